"""Runs the rules' checks on the data, and looks for what is legal but suspicious."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

import polars as pl

from ksrules._errors import Problem, counted
from ksrules._evaluate.evaluator import Evaluator
from ksrules._evaluate.host import AT, WHEN, Host
from ksrules._evaluate.judge.diagnosis import Diagnosis
from ksrules._evaluate.judge.unmatched import warn_of_unmatched_texts as warn_of_unmatched_texts
from ksrules._operations.logic import And, Close, If, Not, Or, Order
from ksrules._operations.missing import OrElse
from ksrules._operations.names import Const, constant
from ksrules._operations.node import Node, postorder
from ksrules._resolve.model import Check

_WARNINGS_SHOWN = 3
_MORE = re.compile(r"; and so in ([\d,]+) more places?$")


def failures(check: Check, evaluator: Evaluator, diagnosis: Diagnosis) -> list[Problem]:
    """Where the condition is false. Its missing values are for `Diagnosis.missing`."""
    members = evaluator.members(check.failures)
    if not (members.values > 0).any():
        return []
    host, failed = members.host, (members.values > 0).fill_null(False)
    if evaluator.folder.is_known(check.condition) and check.kind != "warn":  # it is about parameters, not any period
        first = {AT: 0, WHEN: 0}
        return [check.span.problem(diagnosis.filled(check.message, host, first), check.hint)]
    table, total = check.condition.grain.table, round(members.values.sum())
    if table and table.key is None:
        is_false = Not.typed([check.condition], check.span)
        keep = OrElse.typed([is_false, constant(False, check.span)], check.span)
        host = evaluator.tables.sample(host.frame.filter(failed), keep, table, evaluator.value, diagnosis.sample_size)
        failed = pl.repeat(True, len(host), eager=True)
    problems = []
    for row in diagnosis.first_few(host, failed):
        text = diagnosis.filled(check.message, host, row)
        text = f"the check `{text}` failed" if check.kind == "check" else text
        text += diagnosis.where(host, row)
        if check.kind == "check" or not check.message.values:
            text += "".join(_gaps(check, evaluator, host, row[AT]))
        place = diagnosis.place(row) or _inputs_read(check, evaluator)
        problem = (
            Problem(text, place, check.hint)
            if place and check.kind != "check"
            else check.span.problem(text, check.hint)
        )
        if check.kind == "check" and "_row" in row:
            problem = replace(problem, message=f"{text}, at {place}")
        severity = "warning" if check.kind == "warn" else "error"
        account = evaluator.calendar.account(row[WHEN])
        problems.append(replace(problem, account=account, severity=severity, _kind=str(check.span)))
    if check.kind == "warn" and total > _WARNINGS_SHOWN:
        return [_with_more(problems[0], total - 1)]
    return problems


def as_from_one_run(said: Sequence[Problem], checks: Sequence[Check]) -> list[Problem]:
    """What was said of several shares of the accounts, with each check's warnings counted together."""
    kinds = {str(check.span): list[Problem]() for check in checks}
    found = [problem for problem in said if problem._kind not in kinds]
    for problem in (problem for problem in said if problem._kind in kinds):
        kinds[problem._kind].append(problem)
    for alike in kinds.values():
        more = (_MORE.search(problem.message) for problem in alike)
        total = len(alike) + sum(int(each[1].replace(",", "")) for each in more if each)
        found += [_with_more(alike[0], total - 1)] if total > _WARNINGS_SHOWN else alike
    return found


def _with_more(problem: Problem, count: int) -> Problem:
    return replace(problem, message=f"{_MORE.sub('', problem.message)}; and so in {counted(count, 'more place')}")


def largest_gap(check: Check, evaluator: Evaluator) -> float | None:
    condition = check.condition
    if not isinstance(condition, Close) or (condition.grain.table and condition.grain.table.key is None):
        return None
    left, right = (evaluator.value(arg, evaluator.home(condition)) for arg in condition.args)
    gap = (left - right).abs().max()
    return gap if isinstance(gap, float) else None


def _gaps(check: Check, evaluator: Evaluator, host: Host, row: int) -> Iterator[str]:
    def logical(node: Node) -> tuple[Node, ...]:
        """In `exempt or claim`, the figures worth quoting are the claim's."""
        return node.args[-1:] if isinstance(node, Or) else node.args if isinstance(node, And | If) else ()

    for node in postorder([check.condition], logical):
        if isinstance(node, Close | Order) and evaluator.value(node, host)[row] is False:
            left, right = (evaluator.value(arg, host)[row] for arg in node.args)
            if isinstance(left, float):
                gap = f", a gap of {left - right:.4g}" if isinstance(node, Close) or check.kind == "check" else ""
                yield f": {left:.10g}" + (
                    f" against {right:.10g}{gap}" if gap or not isinstance(node.args[1], Const) else ""
                )
                return


def _inputs_read(check: Check, evaluator: Evaluator) -> str:
    tables = evaluator.tables.inputs.tables
    read = (node.grain.table for node in postorder([check.condition], lambda node: node.inputs))
    labels = (tables[table.name].label for table in read if table and table.name in tables)
    # A table that is made from several files has all their names.
    return " and ".join(dict.fromkeys(name for label in labels for name in label.split(" and ")))
