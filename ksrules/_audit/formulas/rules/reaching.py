"""Formulas that read rows other than their own: one found by a date, the points of a curve, the row before."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import polars as pl

from ksrules._audit.formulas.pages import numbered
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

    def is_settled(self, nodes: Sequence[Node]) -> bool:
        """Whether no input can change these, and so the rows that they choose."""
        return not any(map(self._workings.is_live, nodes))

    def taken(self, node: Node, rows: Host, at: pl.Series) -> str:
        return self._cells.slots.slot(self._page(rows).beneath(node).cells(at).fill_null(MISSING))

    def between(self, y: Node, x: Node, point: Node, rows: Host, curves: pl.DataFrame, at: pl.Series) -> str:
        """Linear between points, and flat beyond them. `curves` numbers the rows that are points, with their labels."""
        cells, source = self._cells, self._page(rows)
        names = [name for name in curves.columns if name != "_at"]
        points = curves.with_columns(_x=source.value(x).gather(curves["_at"])).drop_nulls("_x").sort(*names, "_x")
        if points.is_empty():
            return MISSING
        curve = group_numbers(points, points.select(names)) if names else numbered(len(points)) * 0
        known = (rows, show(y), show(x), str(points["_at"].to_list()), y.span.source)
        if known not in self._workings.curves:
            labels = {each.name: each.values.gather(points["_at"]) for each in source.page.columns if each.is_key}
            name, note = (
                source.page.name,
                "The points in order, each with the slope to the next. Beyond them it is flat.",
            )
            page = self._workings.book.page(
                f"{name} in order", f"{show(y)} by {show(x)}", note, labels, len(points), 2.5
            )
            xs, held = page.fixed(show(x), points["_x"]), source.beneath(y)
            ys = page.add(held.name or "value", held.values.gather(points["_at"]), held.cells(points["_at"]))
            goes_on = ((curve.shift(-1) == curve) & (xs.values.shift(-1) > xs.values)).fill_null(False)
            rise, run = ("(" + each.here.shift(-1) + "-" + each.here + ")" for each in (ys, xs))
            slope = (ys.values.diff() / xs.values.diff()).shift(-1).zip_with(goes_on, xs.values * 0)
            slopes = page.add("slope", slope, only(rise + "/" + run, goes_on).fill_null("0"), is_ratio=False)
            self._workings.curves[known] = xs, ys, slopes
        xs, ys, slopes = self._workings.curves[known]
        wanted = curve.gather(group_numbers(at.to_frame("_at"), points.select("_at")))
        among, values, rises = (cells.slots.slot(spanned(each, curve, wanted)) for each in (xs, ys, slopes))
        where = f"MAX({cells(point)},{cells.slots.slot(xs.cells(wanted))})"
        found = f"MATCH({where},{among},1)"
        text = f"INDEX({values},{found})+INDEX({rises},{found})*({where}-INDEX({among},{found}))"
        return cells.slots.slot(("(" + cells.slots.filled(text) + ")").fill_null(MISSING))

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

    def _page(self, rows: Host) -> Cells:
        cells, inputs = self._cells, self._workings.inputs
        if rows is cells.host:
            return cells
        if not rows.table:
            return self._workings.own_page(rows)
        found = inputs.timeline(rows.table) if rows.table.dated else inputs.rows(rows.table)
        assert found
        return found
