"""Decides whether the figures may be shown: every requirement met, no value missing, every check passed."""

from __future__ import annotations

from collections.abc import Sequence

from ksrules._errors import CheckError, DataError, Log, Problem
from ksrules._evaluate.evaluator import Evaluator
from ksrules._evaluate.host import Host
from ksrules._evaluate.judge.checks import failures
from ksrules._evaluate.judge.diagnosis import Diagnosis
from ksrules._evaluate.judge.doubts import warn_of_doubts
from ksrules._operations.aggregates import Aggregate
from ksrules._operations.node import Node, walk
from ksrules._resolve.model import Check


def judge(
    checks: Sequence[Check],
    outputs: Sequence[Node],
    evaluator: Evaluator,
    keep_going: bool,
    log: Log,
    cells: Sequence[tuple[Node, Host | None]] = (),
) -> None:
    """Faults in the inputs come first, as they are the likely cause of any check that fails.

    `outputs` must have a value in every period, and `cells` in every row of their hosts: with None, they do.
    """
    diagnosis, calendar = Diagnosis(evaluator, keep_going), evaluator.calendar.host

    def failed(kind: str) -> list[Problem]:
        return [problem for check in checks if check.kind == kind for problem in failures(check, evaluator, diagnosis)]

    faults = failed("require")
    # What a failed requirement explains need not be reported again as a division by zero.
    needed = [*((node, calendar) for node in outputs), *cells]
    gaps = [problem for node, host in needed if host is not None for problem in diagnosis.missing(node, host)]
    faults += [problem for problem in gaps if not (faults and problem._excerpt)]
    faults = faults or [problem for check in checks for problem in diagnosis.missing(check.failures, calendar)]
    for check in checks:
        # Beside an error, only what is said of input rows can help to find its cause.
        if check.kind == "warn" and (check.condition.grain.table or not faults):
            log.entries |= dict.fromkeys(failures(check, evaluator, diagnosis))
    summed = (node.over.table for node in walk(node for node, _ in needed) if isinstance(node, Aggregate))
    for table in dict.fromkeys(table for table in summed if table and table.dated):
        evaluator.tables.dated.warn_of_outsiders(table, log)
    if faults:
        raise DataError(*faults)
    warn_of_doubts(outputs, evaluator, diagnosis, log)
    if problems := failed("check"):
        raise CheckError(*problems)
