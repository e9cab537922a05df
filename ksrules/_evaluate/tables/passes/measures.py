"""Aggregates of formulas on one table's rows, as a single lazy group-by."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import narwhals.stable.v2 as nw
import polars as pl

from ksrules._evaluate.folding import Folder
from ksrules._evaluate.lowering import Lowering
from ksrules._operations.aggregates import Aggregate, Sum
from ksrules._operations.names import Cell, EachRow, RuleRef
from ksrules._operations.node import Node, postorder
from ksrules._provisional import PART
from ksrules._resolve.model import Table

ROWS = "_rows"
# Where rows are looked through: the sum of their parts, which is what they count for.
COUNTED = "_counted"
Measure = tuple[type[Aggregate], Node]
Parts = Mapping[str, tuple[str, nw.Expr]]  # each column of the result: how it is aggregated, and from what


class Measures:
    def __init__(self, table: Table, folder: Folder) -> None:
        self._table, self.folder = table, folder
        self._names: dict[tuple[object, object], str] = {}

    def column(self, measure: Measure) -> str:
        key = (measure[0], self.folder.source(measure[1]).identity)
        return self._names.setdefault(key, f"_measure{len(self._names)}")

    def lookups(self, nodes: Iterable[Node]) -> list[Node]:
        """The coarser values that formulas on these rows read."""
        found = (node for node in self._reach(nodes) if not self._is_own(node))
        return list({node.identity: node for node in found if not self.folder.is_known(node)}.values())

    def fields(self, nodes: Iterable[Node]) -> list[str]:
        cells = (node for node in self._reach(nodes) if isinstance(node, Cell) and self._is_own(node))
        return list(dict.fromkeys(node.field.name for node in cells if not self.folder.is_known(node)))

    def lowering(self, nodes: Sequence[Node]) -> Lowering:
        """For a frame with the `fields`, and the `lookups` as the columns _coarse0, _coarse1..."""
        columns = {node.identity: f"_coarse{at}" for at, node in enumerate(self.lookups(nodes))}

        def leaf(node: Node) -> nw.Expr | None:
            if self.folder.is_known(node):
                return self.folder.literal(node)
            if node.identity in columns:
                return nw.col(columns[node.identity])
            source = self.folder.source(node.rule.formula if isinstance(node, RuleRef) else node)
            return (
                nw.col(source.field.name)
                if isinstance(source, Cell)
                else nw.lit(1.0)
                if isinstance(node, EachRow)
                else None
            )

        lowering = Lowering(leaf, self.folder)
        for node in self._reach(nodes):  # inputs first, so that a long chain of rules needs no deep recursion
            if isinstance(node, RuleRef):
                lowering.expression(node)
        return lowering

    def parts(self, measures: Sequence[Measure], lowering: Lowering) -> Parts:
        """Engines skip a missing value, so each measure carries its own trace of one."""
        parts = {}
        for op, node in (measure for measure in measures if not self._is_constant(measure[1])):
            name, value = self.column((op, node)), lowering.expression(node)
            if op is Sum:
                parts[name] = ("sum", value if self.folder.is_complete(node) else value.fill_null(math.nan))
            elif op.is_count:
                parts[name] = ("sum", (~value.is_null()).cast(nw.Int64))
            else:
                parts[name] = (op.how, value)
                parts[f"{name}_gaps"] = ("sum", value.is_null().cast(nw.Int64))
        return parts

    def joins(self, measures: Sequence[Measure], is_divided: bool) -> dict[str, str]:
        """How each column of a reduced table is joined over groups."""
        joins = {ROWS: "sum"} | ({COUNTED: "sum"} if is_divided else {})
        for measure in (measure for measure in measures if not self._is_constant(measure[1])):
            name, how = self.column(measure), measure[0].how
            joins |= {name: how} | ({} if how == "sum" else {f"{name}_gaps": "sum"})
        return joins

    def finished(self, measure: Measure, frame: pl.DataFrame) -> pl.Series:
        """A measure's value for each group, missing where any of its rows' is."""
        (op, node), name = measure, self.column(measure)
        if self._is_constant(node):
            value = 1.0 if isinstance(node, EachRow) else self.folder.value(node)
            each = pl.lit(float(value is not None) if op.is_count else value)
            result = each * pl.col(COUNTED if COUNTED in frame.columns else ROWS) if op.how == "sum" else each
        elif op.how == "sum" and frame.schema[name] == pl.Float64 and math.isfinite(frame[name].sum()):
            return frame[name]
        elif op.how == "sum":
            result = pl.when(pl.col(name).cast(pl.Float64).is_finite()).then(pl.col(name))
        else:
            result = pl.when(pl.col(f"{name}_gaps") == 0).then(pl.col(name))
        kind = pl.String if not op.is_count and node.type.kind == "text" else pl.Float64
        return frame.with_columns(_result=result.cast(kind))["_result"]

    def adopt(self, other: Measures, measures: Sequence[Measure], frame: pl.DataFrame) -> pl.DataFrame:
        """What other measures of the same formulas gave, under this one's column names."""
        columns = {}
        for measure in (measure for measure in measures if not self._is_constant(measure[1])):
            name, values = self.column(measure), other.finished(measure, frame)
            columns[name] = values.fill_null(math.nan) if measure[0] is Sum else values
            if measure[0].how != "sum":
                columns[f"{name}_gaps"] = values.is_null().cast(pl.Int64)
        return frame.select(pl.exclude("^_measure.*$")).with_columns(**columns)

    def _is_own(self, node: Node) -> bool:
        return node.grain.table is self._table

    def _is_constant(self, node: Node) -> bool:
        return self.folder.is_known(node) or isinstance(node, EachRow)

    def _reach(self, nodes: Iterable[Node]) -> Iterable[Node]:
        def inside(node: Node) -> Sequence[Node]:
            is_open = self._is_own(node) and not self.folder.is_known(node)
            return self.folder.operands(node) if is_open else ()

        return postorder(nodes, inside)


def grouped(frame: nw.LazyFrame[Any], keys: Sequence[str], parts: Parts) -> nw.LazyFrame[Any]:
    if PART in frame.columns:
        part = nw.col(PART)
        shared = {n: (how, v * part) for n, (how, v) in parts.items() if how == "sum" and not n.endswith("_gaps")}
        parts = {**parts, **shared, COUNTED: ("sum", part)}
    if parts:
        frame = frame.with_columns(**{name: value for name, (_, value) in parts.items()})
    totals = {name: getattr(nw.col(name), how)() for name, (how, _) in parts.items()} | {ROWS: nw.len()}
    return frame.group_by(keys).agg(**totals) if keys else frame.select(**totals)
