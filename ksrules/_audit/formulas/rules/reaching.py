"""Formulas that read rows other than their own: one found by a date, the points of a curve, the row before."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import polars as pl

from ksrules._audit.formulas.pages import Column
from ksrules._audit.formulas.ranges import group_numbers, only, spanned
from ksrules._audit.formulas.text import MISSING
from ksrules._evaluate.host import Host
from ksrules._operations.node import Node, show

if TYPE_CHECKING:
    from ksrules._audit.formulas.rules.cells import Cells


class Reach:
    """In each, `at` has a row of `rows` for every row that asks, or null."""

    def __init__(self, cells: Cells) -> None:
        self._cells, self._workings = cells, cells.workings

    def hold(self, nodes: Sequence[Node], rows: Host, chooser: Node, only_gaps: bool = False) -> None:
        """These chose the rows that a formula reads, so the workbook must say if a change of input alters them."""
        for node in filter(self._workings.is_live, nodes):
            cells = self._page(rows)
            now, values = cells.slots.filled(cells(node, 8)), cells.value(node)
            same = pl.repeat(None, len(values), dtype=pl.String, eager=True)
            if not only_gaps:
                then = cells.page.fixed("in the run", values, rule=show(node)).here
                same = "ABS(" + now + "-" + then + ")<1E-9" if values.dtype.is_float() else now + "=" + then
            holds = same.zip_with(values.is_not_null(), "ISERROR(" + now + ")")
            self._workings.book.guard(cells.page, holds, f"{chooser.brief} reads the same rows")

    def taken(self, node: Node, rows: Host, at: pl.Series) -> str:
        return self._cells.slots.slot(self._page(rows).beneath(node).cells(at).fill_null(MISSING))

    def between(self, y: Node, x: Node, point: Node, rows: Host, curves: pl.DataFrame, at: pl.Series) -> str:
        """Linear between points, and flat beyond them. `curves` numbers the rows that are points, with their labels."""
        cells, source = self._cells, self._page(rows)
        names = [name for name in curves.columns if name != "_at"]
        points = (
            curves.with_columns(_x=source.value(x).gather(curves["_at"])).drop_nulls("_x").sort(*names, "_x", "_at")
        )
        if points.is_empty():
            return MISSING
        curve = group_numbers(points, points.select(names))
        xs, ys, slopes = self._in_order(source.beneath(x), source.beneath(y), points["_at"], curve)
        wanted = curve.gather(group_numbers(at.to_frame("_at"), points.select("_at")))
        among, values, rises = (cells.slots.slot(spanned(each, curve, wanted)) for each in (xs, ys, slopes))
        asked, (first_x, first_y) = cells(point, 6), (cells.slots.slot(each.cells(wanted)) for each in (xs, ys))
        found = f"MATCH({asked},{among},1)"
        line = f"INDEX({values},{found})+INDEX({rises},{found})*({asked}-INDEX({among},{found}))"
        return cells.slots.slot(cells.slots.filled(f"IF({asked}<{first_x},{first_y},{line})").fill_null(MISSING))

    def carried(self, node: Node, sign: str, rows: Host, runs: pl.DataFrame, at: pl.Series) -> str:
        """Its first operand, joined by the sign to its own value in the run's row before, unless the second is true."""
        source = self._page(rows)
        before = runs.with_row_index("_at").select(pl.col("_at").shift().over(runs.columns)).to_series()
        value, restart = (source(arg, 6) for arg in (node.args[0], node.args[-1]))
        # The column refers to itself, so it must stand before its formulas can be written.
        column = source.page.add("", source.value(node), rule=show(node), is_ratio=not node.type.unit)
        joined = source.slots.filled(source.slots.slot(column.local(before)) + sign + value)
        text = source.slots.slot(joined.fill_null(source.slots.filled(value)))
        column.formulas = source.slots.filled(f"IF({restart},{value},{text})" if len(node.args) > 1 else text)
        return self._cells.slots.slot(column.here if source is self._cells else column.cells(at).fill_null(MISSING))

    def _in_order(self, x: Column, y: Column, rows: pl.Series, curve: pl.Series) -> tuple[Column, Column, Column]:
        """The points of each curve, with the slope from each to the next."""
        known, book, source = (x, y, tuple(rows), tuple(curve)), self._workings.book, x.page
        if known not in self._workings.curves:
            labels = {each.name: each.values.gather(rows) for each in source.columns if each.is_key}
            name, note = f"{source.name} in order", "Each point has the slope to the next. Beyond the ends it is flat."
            page = book.page(name, name, note, labels, len(rows), 2.5)
            xs, ys = (
                page.add(each.name or "value", each.values.gather(rows), each.cells(rows), is_ratio=each.is_ratio)
                for each in (x, y)
            )
            has_next, steps = (curve.shift(-1) == curve).fill_null(False), xs.values.diff().shift(-1)
            rises = has_next & (steps > 0).fill_null(False)
            rise, run = ("(" + each.here.shift(-1) + "-" + each.here + ")" for each in (ys, xs))
            slope = (ys.values.diff().shift(-1) / steps).zip_with(rises, xs.values * 0)
            slopes = page.add("slope", slope, only(rise + "/" + run, rises).fill_null("0"), is_ratio=False)
            if x.role != "fixed":
                holds = only(run + ">0", rises).fill_null(run + "=0")
                book.guard(page, only(holds, has_next), f"the points of `{source.name}` are in the same order")
            self._workings.curves[known] = xs, ys, slopes
        return self._workings.curves[known]

    def _page(self, rows: Host) -> Cells:
        cells, inputs = self._cells, self._workings.inputs
        if rows is cells.host:
            return cells
        if not rows.table:
            return self._workings.own_page(rows)
        found = inputs.timeline(rows.table) if rows.table.dated else inputs.rows(rows.table)
        assert found
        return found
