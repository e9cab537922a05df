"""Warns where a figure may not mean what it seems to: it rests on a guess, or on a choice that nobody made."""

from __future__ import annotations

from collections.abc import Sequence

import polars as pl

from ksrules._errors import Log, counted
from ksrules._evaluate.evaluator import Evaluator
from ksrules._evaluate.host import WHEN
from ksrules._evaluate.judge.diagnosis import Diagnosis
from ksrules._evaluate.judge.unmatched import warn_of_unmatched_rows
from ksrules._operations.aggregates import Aggregate
from ksrules._operations.node import Node, postorder, walk
from ksrules._operations.running import Running
from ksrules._operations.time import PeriodDays, PeriodStart, Previous


def warn_of_doubts(outputs: Sequence[Node], evaluator: Evaluator, diagnosis: Diagnosis, log: Log) -> None:
    folder, calendar = evaluator.folder, evaluator.calendar
    nodes = list(postorder(outputs, lambda node: () if folder.is_known(node) else folder.operands(node)))
    for node in nodes:
        if isinstance(node, PeriodDays | PeriodStart):
            calendar.warn_of_guesses(node.brief, to_the_day=True)
        is_dated = node.grain.table and node.grain.table.dated
        if calendar.is_cut and isinstance(node, Previous | Running) and not is_dated:
            message = f"`{node.word}` does not see the periods before --from"
            log.add(node.span.problem(message, "start earlier", "warning"))
        if rows := evaluator.departed.left_out.get(node.identity):
            where = diagnosis.where(rows, rows.frame.row(0, named=True))
            more = f"; and so in {counted(len(rows) - 1, 'more place')}" if len(rows) > 1 else ""
            message = f"{node.brief} has no value for a key that has gone{where}, which is left out{more}"
            hint = "say what its columns are once it has gone, as in or_else(quantity, 0)"
            log.add(node.span.problem(message, hint, "warning"))
    warn_of_unmatched_rows(nodes, evaluator, diagnosis, log)


def warn_of_shifting_filter(where: Node | None, sums: Sequence[Node], evaluator: Evaluator, log: Log) -> None:
    """A report's `where` that reads figures may keep a row in only some of the periods that are joined."""
    if where is None or not any(node.is_leaf and node.type.kind == "number" for node in walk([where])):
        return
    calendar = evaluator.calendar
    filtered = (evaluator.members(each) for each in sums if isinstance(each, Aggregate) and each.args[1] is where)
    for host, members in {each.host: each for each in filtered}.items():
        if members.counts is None:
            continue
        rows = host.frame.select(WHEN, *host.identity, _kept=members.counts).join(calendar.frame, on=WHEN)
        on = [name for name in rows.columns if name in ("account", *host.identity)]
        varies = pl.col("_kept").n_unique() > 1
        for row in rows.filter(varies.over(on) if on else varies).sort(WHEN).head(1).iter_rows(named=True):
            what = ", ".join(f"{name} {row[name]}" for name in on) or "the total"
            message = f"`where` keeps {what} in some periods and not in others, so its figures cover only those"
            log.add(where.span.problem(message, "pass --every period, or choose rows by their keys", "warning"))
            return
