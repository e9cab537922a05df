"""Reads a run's inputs, and narrows them when accounts or periods turn out to have no figures."""

from __future__ import annotations

from collections.abc import Callable, Collection

from ksrules._errors import DataError, Log
from ksrules._evaluate.evaluator import Evaluator
from ksrules._evaluate.host import WHEN
from ksrules._read.inputs import RefusedAccounts, without_accounts, without_periods
from ksrules._read.model import Inputs
from ksrules._resolve.model import Method


class Rereader:
    """With --keep-going, the tables that were read serve again without the accounts at fault."""

    def __init__(self, log: Log) -> None:
        self._log, self._said = log, dict(log.entries)
        self._kept: tuple[Inputs, set[str]] | None = None

    def inputs(self, read: Callable[[], Inputs], careful: Collection[str], skipped: Collection[str]) -> Inputs:
        if self._kept and self._kept[1] == set(careful) and (rest := without_accounts(self._kept[0], skipped)):
            self._log.entries = {entry: None for entry in self._said if entry.account not in skipped}
            return rest
        try:
            inputs = read()
        except RefusedAccounts as error:
            self._kept, self._said = (error.inputs, set(careful)), dict(self._log.entries)
            raise DataError(*error.problems) from None
        self._kept, self._said = (inputs, set(careful)), dict(self._log.entries)
        return inputs


def without_empty_periods(method: Method | None, evaluator: Evaluator) -> Inputs | None:
    """None if the method finds no period empty. An account that is empty throughout is for the rules to refuse."""
    calendar = evaluator.calendar
    if not (method and method.empty) or "period" not in calendar.scope:
        return None
    frame = calendar.frame.select(WHEN, *calendar.scope)
    is_empty = evaluator.value(method.empty, calendar.host).fill_null(False)
    empty, kept = frame.filter(is_empty).drop(WHEN), frame.filter(~is_empty).drop(WHEN)
    empty = empty.join(kept, on="account", how="semi") if "account" in calendar.scope else empty
    if empty.is_empty() or kept.is_empty():
        return None
    return without_periods(evaluator.tables.inputs, empty, frame.drop(WHEN).join(empty, on=calendar.scope, how="anti"))
