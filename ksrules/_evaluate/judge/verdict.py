"""Decides whether the figures may be shown: every requirement met, no value missing, every check passed."""

from __future__ import annotations

from collections.abc import Sequence

from ksrules._errors import CheckError, DataError, Log, Problem
from ksrules._evaluate.evaluator import Evaluator
from ksrules._evaluate.judge.checks import failures
from ksrules._evaluate.judge.diagnosis import Diagnosis
from ksrules._evaluate.judge.doubts import warn_of_doubts
from ksrules._operations.node import Node
from ksrules._resolve.model import Check


def judge(checks: Sequence[Check], outputs: Sequence[Node], evaluator: Evaluator, keep_going: bool, log: Log) -> None:
    """Faults in the inputs come first, as they are the likely cause of any check that fails."""
    diagnosis, calendar = Diagnosis(evaluator, keep_going), evaluator.calendar.host

    def failed(kind: str) -> list[Problem]:
        return [problem for check in checks if check.kind == kind for problem in failures(check, evaluator, diagnosis)]

    faults = failed("require")
    # What a failed requirement explains need not be reported again as a division by zero.
    faults += [p for node in outputs for p in diagnosis.missing(node, calendar) if not (faults and p._excerpt)]
    faults = faults or [problem for check in checks for problem in diagnosis.missing(check.failures, calendar)]
    for check in checks:
        # Beside an error, only what is said of input rows can help to find its cause.
        if check.kind == "warn" and (check.condition.grain.table or not faults):
            log.entries |= dict.fromkeys(failures(check, evaluator, diagnosis))
    if faults:
        raise DataError(*faults)
    warn_of_doubts(outputs, evaluator, diagnosis, log)
    if problems := failed("check"):
        raise CheckError(*problems)
