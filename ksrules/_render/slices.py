"""One window or one account of a run, as if it had been run alone."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import fields, replace
from functools import cache, partial
from typing import Any

import polars as pl

from ksrules._errors import Problem
from ksrules._link.outcome import Outcome, Report
from ksrules._render.layout import block_keys

# How a rule's warning counts its other occurrences, which may lie in any account.
_ELSEWHERE = "; and so in "
_WITHHELD = "the run also printed warnings, which are left out here because they may concern other accounts"


def one_window(report: Report, window: str) -> Report:
    """With no column `window`, so that it reads as a report without any."""

    def cut(frame: pl.DataFrame) -> pl.DataFrame:
        return frame.filter(window=window).drop("window") if "window" in frame.columns else frame

    return replace(_with_frames(report, cut), windows={})


def accounts_of(outcome: Outcome) -> list[str]:
    tables = [each.table for each in outcome.reports if "account" in block_keys(each, each.table)]
    return list(dict.fromkeys(account for table in tables for account in table["account"].unique(maintain_order=True)))


def each_account(outcome: Outcome) -> Iterator[tuple[str, Outcome]]:
    """What cannot be told to be an account's own is withheld: a warning may quote any row of a file."""
    reports = [_remembering(report) for report in outcome.reports]
    hashes = cache(outcome.input_hashes)
    for account in accounts_of(outcome):
        own = [_own_words(problem) for problem in outcome.warnings if problem.account == account]
        if any(p.severity == "warning" and (p.account is None or _ELSEWHERE in p.message) for p in outcome.warnings):
            own.append(Problem(_WITHHELD, severity="note"))
        yield (
            account,
            replace(
                outcome,
                reports=tuple(_one_account(report, account) for report in reports),
                checks=tuple(replace(check, largest_gap=None) for check in outcome.checks),
                warnings=tuple(own),
                skipped={},
                input_hashes=hashes,
            ),
        )


def _own_words(problem: Problem) -> Problem:
    """A place may name another account's file, and a hint its labels."""
    return replace(problem, message=problem.message.partition(_ELSEWHERE)[0], place="", hint="", _excerpt=None)


def _one_account(report: Report, account: str) -> Report:
    report = _with_frames(report, lambda frame: frame.filter(account=account))
    if across := report.across:
        own = set(across.table[across.key].cast(pl.String).unique())
        labels = {value: label for value, label in across.labels.items() if value in own}
        report = replace(report, across=replace(across, labels=labels))
    covered = set(report.table["window"].unique()) if report.windows else set()
    return replace(report, windows={name: heading for name, heading in report.windows.items() if name in covered})


def _remembering(report: Report) -> Report:
    """So that what is worked out on demand is worked out once for all accounts."""
    lazy: dict[str, Any] = {name: cache(value) for name, value in _values(report) if callable(value)}
    return replace(report, **lazy)


def _with_frames(report: Report, change: Callable[[pl.DataFrame], pl.DataFrame]) -> Report:
    """Every frame, whichever field holds it, so that a new field cannot carry another account's figures."""
    changed: dict[str, Any] = {}
    for name, value in _values(report):
        if isinstance(value, pl.DataFrame):
            changed[name] = change(value)
        elif callable(value):
            changed[name] = partial(lambda get: change(get()), value)
    if report.across:
        changed["across"] = replace(report.across, table=change(report.across.table))
    return replace(report, **changed)


def _values(report: Report) -> Iterator[tuple[str, Any]]:
    return ((field.name, getattr(report, field.name)) for field in fields(report))
