"""Runs the rules' checks on the data, and looks for what is legal but suspicious."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import polars as pl

from ksrules._errors import Log, Problem, counted
from ksrules._evaluate.evaluator import Evaluator
from ksrules._evaluate.host import AT, WHEN, Host
from ksrules._evaluate.judge.diagnosis import Diagnosis
from ksrules._evaluate.judge.unmatched import warn_of_unmatched_texts as warn_of_unmatched_texts
from ksrules._operations.logic import And, Close, If, Not, Or, Order
from ksrules._operations.missing import OrElse
from ksrules._operations.names import Const, constant
from ksrules._operations.node import Node, postorder
from ksrules._operations.shapes import SCOPE
from ksrules._read.context import LINEAGE
from ksrules._read.model import Inputs
from ksrules._resolve.model import Check, Table

_WARNINGS_SHOWN = 3


def failures(check: Check, evaluator: Evaluator, diagnosis: Diagnosis) -> list[Problem]:
    """Where the condition is false. Its missing values are for `Diagnosis.missing`."""
    members = evaluator.members(check.failures)
    host, failed = members.host, (members.values > 0).fill_null(False)
    if not failed.any():
        return []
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
        return [replace(problems[0], message=f"{problems[0].message}; and so in {counted(total - 1, 'more place')}")]
    return problems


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
    return " and ".join(dict.fromkeys(tables[table.name].label for table in read if table and table.name in tables))


def warn_of_repeats(table: Table, inputs: Inputs, log: Log) -> None:
    """Rows with the same `distinct` columns; in a file without them, rows that are the same throughout."""
    given = inputs.tables.get(table.name)
    if given is None or given.small is None or not table.distinct:
        return
    named = table.distinct[0] in given.columns
    on = [name for name in given.columns if not named or name in (*SCOPE, *table.distinct)]
    rows = given.small.drop_nulls(table.distinct[0]) if named else given.small
    again = rows.filter(~pl.struct(*on, "_source").is_first_distinct())
    if len(again):
        row = again.row(0, named=True)
        first = rows.filter(pl.col(name).eq_missing(row[name]) for name in (*on, "_source")).sort(LINEAGE)["_row"][0]
        what = f"{table.distinct[0]} {row[table.distinct[0]]} is listed twice" if named else "a row is listed twice"
        more = f"; and so in {counted(len(again) - 1, 'more place')}" if len(again) > 1 else ""
        place = inputs.origins[row["_source"]].place(row["_row"])
        log.warn(f"{what}, first in row {first}{more}", place, "both count; remove one if it is a copy")
