"""Sums, counts and extremes: the column that each runs over, and which of its rows meet in a cell."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import TYPE_CHECKING

import polars as pl

from ksrules._audit.formulas.pages import Column, numbered
from ksrules._audit.formulas.ranges import by_number, gathered, group_numbers, only, spanned, totals
from ksrules._audit.formulas.text import MISSING, bracketed
from ksrules._evaluate.host import WHEN, Host
from ksrules._evaluate.tables.spreading import SHARE
from ksrules._operations.aggregates import Aggregate
from ksrules._operations.names import Const, RuleRef
from ksrules._operations.node import Node, show
from ksrules._provisional import PART
from ksrules._resolve.model import Table

if TYPE_CHECKING:
    from ksrules._audit.formulas.rules.cells import Cells
    from ksrules._audit.formulas.rules.workings import Workings


@dataclass(frozen=True)
class Source:
    """Only `rows` of the column take part. Of those, the ones that do not `count` hold 0 or no number, for now.

    `test` is the condition, where a change of input can turn it.
    """

    cells: Cells
    column: Column
    rows: pl.Series
    counts: pl.Series
    test: Node | None
    aggregate: Aggregate

    def labels(self, keys: Sequence[str]) -> pl.DataFrame:
        """Null for the rows that take no part."""
        host = self.cells.host
        found = {name: self.cells.evaluator.key(name, host, self.aggregate) for name in keys}
        return pl.DataFrame({WHEN: only(host.when, self.rows), **found})

    def guard(self, rows: pl.Series, message: str) -> None:
        """That the condition stays as it was in these rows."""
        if self.test:
            now = self.cells.slots.filled(self.cells(self.test))
            holds = only(now, self.counts).fill_null("NOT(" + now + ")")
            self.cells.workings.book.guard(self.cells.page, only(holds, rows & self.rows), message)


def source(workings: Workings, aggregate: Aggregate, is_shared_out: bool = True) -> Source | None:
    """None if it has no rows to run over."""
    members, (value, where) = workings.evaluator.members(aggregate), aggregate.args[:2]
    if not len(members.host):
        return None
    table, (cells, share) = aggregate.over.table, _page(workings, aggregate, members.host, is_shared_out)
    rows = (numbered(len(cells.host)) if table else cells.host.find(members.host)).is_not_null()
    wanted, is_big = cells.value(where), workings.inputs.holds_sums(cells)
    is_live = (workings.is_live(where) or wanted.null_count()) and not (is_big and where.grain.table is table)
    if not is_live:
        rows &= wanted.fill_null(True)
        if isinstance(where, RuleRef) and not is_big:
            cells(where)  # so that the reader sees why rows are left out
    text, values, words, column = _each_row(cells, aggregate)
    shares = [share] if share else []
    if PART in cells.host.frame.columns and not is_big:
        shares.append(cells.page.fixed("part", cells.host.frame[PART], "Looked through"))
    for each in shares if aggregate.how == "sum" else ():
        text, values = f"{bracketed(text, 6)}*{cells.slots.slot(each.here)}", values * each.values
        column, words = None, f"{words}, shared"
    if is_live:
        nothing = 0.0 if aggregate.how == "sum" else None
        text = f"IF({cells(where)},{text},{'0' if nothing == 0 else cells.text('')})"
        values = pl.select(pl.when(wanted).then(values).when(~wanted).then(nothing)).to_series()
        column, words = None, f"{words} where {show(where)}"
    if column is None:
        is_ratio = not (aggregate.is_count or value.type.unit or value.type.kind == "text" or isinstance(value, Const))
        formulas = only(cells.slots.filled(text), rows)
        column = cells.page.add("", only(values, rows), formulas, rule=words, is_ratio=is_ratio)
        if is_live and aggregate.how != "sum":
            column.empty = ~wanted.fill_null(True)
    return Source(cells, column, rows, rows & wanted.fill_null(True), where if is_live else None, aggregate)


def _page(workings: Workings, aggregate: Aggregate, host: Host, is_shared_out: bool) -> tuple[Cells, Column | None]:
    """Where the rows that it runs over stand, and their shares if they are spread."""
    table, inputs = aggregate.over.table, workings.inputs
    if table is None:
        return workings.page_of(host), None
    if inputs.is_big(table) or _reads_departed(workings, aggregate, table):
        return inputs.sums(host), None
    if is_shared_out and SHARE in host.frame.columns:
        return inputs.shared_out(table)
    rows = inputs.rows(table)
    assert rows
    return rows, None


def _each_row(cells: Cells, aggregate: Aggregate) -> tuple[str, pl.Series, str, Column | None]:
    """What a row brings to it: the formula, its values, its words, and any column that holds it already."""
    value, words = aggregate.args[0], show(aggregate.args[0])
    if cells.workings.inputs.holds_sums(cells):
        column = _sums_as_input(cells, aggregate, cells.evaluator.members(aggregate).values)
        typed = cells.slots.slot(column.here)
        text = f"IF(ISNUMBER({typed}),{typed},{MISSING})"
        return text, column.values, words, None if column.values.null_count() else column
    if aggregate.is_count:
        text = "1" if cells.is_sure(value) else f"IF(ISERROR({cells(value)}),0,1)"
        return text, cells.value(value).is_not_null().cast(pl.Float64), f"1 for each {words}", None
    if value.type.kind == "text":
        places = cells.value(value).rank("dense")
        text = cells.slots.slot(places.cast(pl.String).fill_null(MISSING))
        return text, places.cast(pl.Float64), f"the place of {words} in the alphabet", None
    text = cells(value)
    return text, cells.value(value), words, cells.held(value, text)


def guard_if_empty(workings: Workings, aggregate: Aggregate) -> None:
    """One that has no group is on no page, yet a change of input could give it one."""
    is_empty = not len(workings.evaluator.members(aggregate).result)
    if is_empty and workings.is_live(aggregate.args[1]) and (found := source(workings, aggregate)):
        found.guard(found.rows, f"{aggregate.brief} has the same groups")


def spelt(cells: Cells, aggregate: Aggregate, function: str) -> str | None:
    """For each row of the aggregate's own page. None unless that comes to what the run found."""
    workings, value, is_sum = cells.workings, aggregate.args[0], aggregate.how == "sum"
    is_zero = is_sum and not aggregate.is_count and cells.folder.value(value) == 0 and cells.is_sure(aggregate.args[1])
    found = None if is_zero or workings.home(aggregate) is None else source(workings, aggregate)
    if found is None:
        return "0" if is_sum else MISSING
    is_big = workings.inputs.holds_sums(found.cells)
    if value.type.kind == "text" and not aggregate.is_count and (is_big or workings.is_live(value)):
        return None
    respelt = cells.evaluator.tables.spellings.respelt
    made = {name: respelt(name, found.cells.value(formula)) for name, formula in aggregate.made_keys.items()}
    labels = found.labels([name for name in cells.host.identity if name not in made]).with_columns(**made)
    result = cells.evaluator.members(aggregate).result
    own = only(numbered(len(cells.host)), cells.host.find(result).is_not_null())
    groups = own.gather(group_numbers(labels, cells.host.frame.select(WHEN, *cells.host.identity)))
    if not _agrees(found, groups, own, aggregate, cells.value(aggregate)):
        return None
    moving = [
        name
        for name, each in aggregate.made_keys.items()
        if workings.is_live(each) and not (is_big and each.grain.table)
    ]
    if moving:
        numbers = _numbers_now(found, cells, aggregate, labels, groups, own)

    def over(name: str, column: Column = found.column) -> pl.Series:
        if moving:
            return by_number(name, column, numbers, found.cells.host.when, cells.host.when, own)
        return gathered(name, column, groups, own)

    if aggregate.keys and (found.test or moving):
        message = f"{aggregate.brief} has the same groups"
        if not moving:
            found.guard(groups.is_null(), message)
        counted = found.cells.slots.filled(f"IF({found.cells(aggregate.args[1])},1,0)" if found.test else "1")
        ones = only(found.counts.cast(pl.Float64), found.rows)
        column = found.cells.page.add("", ones, only(counted, found.rows), rule="1 if the row counts", is_ratio=False)
        workings.book.guard(cells.page, over("SUM", column) + ">0", message)
    formulas = over(function)
    if value.type.kind == "text" and not aggregate.is_count:
        blocks, texts = found.cells.host.when, found.cells.column(value)
        among, places = (spanned(each, blocks, cells.host.when) for each in (texts, found.column))
        formulas = "INDEX(" + among + ",MATCH(" + formulas + "," + places + ",0))"
    elif found.test and not is_sum:
        formulas = "IF(" + over("COUNT") + f"=0,{MISSING}," + formulas + ")"
    return cells.slots.slot(formulas.fill_null("0" if is_sum else MISSING))


def _reads_departed(workings: Workings, aggregate: Aggregate, table: Table) -> bool:
    if table.key is None:
        return False
    evaluator, others = workings.evaluator, [aggregate.args[1], *aggregate.made_keys.values()]
    host = evaluator.tables.host(table)
    return evaluator.departed.added(host, aggregate.args[0], others, is_sum=False) is not host


def _agrees(found: Source, groups: pl.Series, own: pl.Series, aggregate: Aggregate, expected: pl.Series) -> bool:
    if expected.dtype == pl.String:
        return True
    counted, values = only(groups, found.counts), found.column.values
    ours, size = totals(values, counted, own, aggregate.how), totals(values.abs(), counted, own)
    if aggregate.how == "sum":
        ours = only(ours.fill_null(0.0), totals(values.is_null().cast(pl.Float64), counted, own).fill_null(0.0) == 0)
    is_close = (ours - expected).abs() <= 1e-11 * size.fill_null(0.0)
    return bool(is_close.fill_null(ours.is_null() & expected.is_null()).all())


def _numbers_now(
    found: Source, cells: Cells, aggregate: Aggregate, labels: pl.DataFrame, groups: pl.Series, own: pl.Series
) -> Column:
    """Where a key is made from figures, a row finds its group afresh: the number of its row on the sum's page, or 0."""
    theirs, when = found.cells, cells.host.when
    numbers = cells.page.fixed("number", (own + 1).fill_null(0), rule="The rows of this group have this number.")
    tests = [spanned(numbers, when, theirs.host.when)]
    for name in cells.host.identity:
        if name in aggregate.made_keys:
            label = theirs.slots.filled(theirs(aggregate.made_keys[name]))
        else:
            label = theirs.page.fixed(name, labels[name]).here
        among = spanned(cells.page.fixed(name, cells.host.frame[name]), when, theirs.host.when)
        tests.append("EXACT(LOWER(" + among + "),LOWER(" + label + "))")
    formulas = ("IFERROR(SUMPRODUCT(" + reduce(lambda a, b: a + "*" + b, tests) + "),0)").fill_null("0")
    values, rule = only((groups + 1).fill_null(0), found.rows), f"its group in {aggregate.brief}"
    column = theirs.page.add("", values, only(formulas, found.rows), rule=rule, is_ratio=False)
    holds = column.here + ">0"
    if found.test:
        holds = "IF(" + theirs.slots.filled(theirs(found.test)) + "," + holds + ",TRUE)"
    cells.workings.book.guard(theirs.page, only(holds, found.rows), f"{aggregate.brief} has the same groups")
    return column


def _sums_as_input(cells: Cells, aggregate: Aggregate, values: pl.Series) -> Column:
    workings, (value, *others) = cells.workings, aggregate.args
    known = (cells.page, type(aggregate), value.identity)
    if known not in workings.columns:
        table, book = aggregate.over.table, workings.book
        name = value.rule.name if isinstance(value, RuleRef) else "rows' value"
        about = {"label": f"{aggregate.word.capitalize()} of", "rule": f"{aggregate.word}({show(value)})"}
        is_ratio = not (aggregate.is_count or value.type.unit)
        on_rows = [value, *(each for each in others if each.grain.table is table)]
        if not cells.host.is_reduced:
            why = "it has rows for keys that have gone, which the inputs lack"
            workings.columns[known] = book.paste(cells.page, name, values, why, rule=show(value), is_ratio=is_ratio)
        elif SHARE in cells.host.frame.columns or workings.reads_beyond(on_rows, table):
            why = "its rows are not in the workbook, and they read figures that are"
            workings.columns[known] = book.paste(cells.page, name, values, why, is_ratio=is_ratio, **about)
        else:
            workings.columns[known] = book.input(cells.page, known[1:], name, values, None, is_ratio=is_ratio, **about)
    return workings.columns[known]
