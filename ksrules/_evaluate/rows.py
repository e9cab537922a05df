"""Queries on a table without a key. It may be huge, so its rows stay lazy and only their sums come back."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import narwhals as nw
import polars as pl

from ksrules._evaluate.calendar import scope_of
from ksrules._evaluate.folding import Folder, identity
from ksrules._evaluate.host import WHEN, stored
from ksrules._evaluate.lowering import Lowering
from ksrules._read.model import UNCLASSIFIED, Input
from ksrules._resolve.model import SCOPE, Node, Table, postorder

LINEAGE = ["_source", "_row"]
ROWS = "_rows"
Measure = tuple[str, Node]
# Gives a frame of keys, with the values of some coarser formulas as the columns _coarse0, _coarse1...
Coarse = Callable[[Sequence[Node]], pl.DataFrame]


def text_default(table: Table, given: Input, name: str) -> str | None:
    """What an empty cell of a key column stands for. None if it may not be empty."""
    field = table.fields.get(name)
    if field is None or name in (table.key or ()):
        return field.if_empty if field else None
    if name not in given.columns and field.if_absent is not None:
        return field.if_absent
    return field.if_empty or (UNCLASSIFIED if field.syntax.optional else None)


def key_columns(table: Table, given: Input) -> list[str]:
    """What rows can be grouped by: the columns that hold no declared figure, and those with a default."""
    figures = {name for name, field in table.fields.items() if field.rule and name not in (table.key or ())}
    implied = [name for name, field in table.fields.items() if (field.if_absent or field.if_empty) is not None]
    return [name for name in dict.fromkeys([*given.columns, *implied]) if name not in figures and name not in SCOPE]


class Rows:
    def __init__(self, table: Table, given: Input, keys: Iterable[str], folder: Folder) -> None:
        self.table, self.given, self._folder = table, given, folder
        self.keys = [name for name in key_columns(table, given) if name in keys]
        self._scope = [name for name in SCOPE if name in given.columns]
        self.defaults = {name: text_default(table, given, name) for name in self.keys}
        self._names: dict[tuple[str, object], str] = {}

    def column(self, measure: Measure) -> str:
        """The name of a measure's column in what `reduce` gives."""
        return self._names.setdefault((measure[0], identity(measure[1])), f"_measure{len(self._names)}")

    def is_own(self, node: Node) -> bool:
        return node.grain.table is self.table

    def lookups(self, nodes: Iterable[Node]) -> list[Node]:
        """The coarser values that formulas on these rows read."""
        found = (node for node in self._reach(nodes) if not self.is_own(node) or node.op == "days_since")
        return list({identity(node): node for node in found if not self._folder.is_known(node)}.values())

    def reduce(self, measures: Sequence[Measure]) -> pl.DataFrame:
        """One pass, grouped by the keys as they are stored. The few values left are cleaned afterwards."""
        present = [*self._scope, *(name for name in self.keys if name in self.given.columns)]
        nodes = [node for _, node in measures]
        frame = self.given.scan([*present, *self._fields(nodes)])
        raw = self._grouped(frame, present, measures, self._lowering([], nodes), {})
        labelled = raw.with_columns(self._clean(raw[name]) for name in present)
        cleaned: pl.DataFrame = self._with_defaults(nw.from_native(labelled)).to_native()
        if all(raw[name].n_unique() == cleaned[name].n_unique() for name in present):
            return cleaned
        totals = {ROWS: pl.col(ROWS).sum()} | {
            name: getattr(pl.col(name), how)() for m in measures for name, (how, _) in self._parts(m, nw.lit(0)).items()
        }
        return cleaned.group_by([*self._scope, *self.keys]).agg(**totals)

    def reduce_with(self, coarse: Coarse, measures: Sequence[Measure], splits: Sequence[Node]) -> pl.DataFrame:
        """A further pass, for measures that look up coarser values, or are split by a formula on the rows."""
        nodes = [*(node for _, node in measures), *splits]
        frame, lowering = self._joined(coarse, nodes, [])
        extra = {f"_split{at}": lowering.expression(node) for at, node in enumerate(splits)}
        return self._grouped(frame, [WHEN, *self.keys], measures, lowering, extra)

    def sample(self, coarse: Coarse, keep: Node, limit: int, largest: Node | None = None) -> pl.DataFrame:
        """Whole rows that meet a condition: the first ones, or those where a formula is largest."""
        figures = [name for name, field in self.table.fields.items() if field.rule and name in self.given.columns]
        labels = [name for name in self.table.distinct[:1] if name in self.given.columns and name not in self.keys]
        frame, lowering = self._joined(coarse, [keep, *filter(None, [largest])], [*figures, *labels])
        wanted, size = lowering.expression(keep), lowering.expression(largest).abs() * -1 if largest else nw.lit(0)
        frame = lowering.prepared(frame).with_columns(_keep=wanted, _size=size).filter(nw.col("_keep"))
        kept = [nw.col(WHEN, *self.keys, *labels, *LINEAGE), *(nw.col(name).alias(stored(name)) for name in figures)]
        return self.given.collect(frame.sort("_size", *LINEAGE, WHEN).head(limit).select(kept))

    def without(self, key: str, limit: int) -> pl.DataFrame:
        frame = self.given.cleaned([*self._scope, key]).filter(nw.col(key).is_null())
        return self.given.collect(frame.sort(LINEAGE).head(limit))

    def _clean(self, column: pl.Series) -> pl.Series:
        values = column.unique()
        cleaned = self.given.clean(column.name, values)
        if cleaned.equals(values, check_dtypes=True):
            return column
        pairs = pl.DataFrame({"_stored": values, column.name: cleaned})
        rows = column.to_frame("_stored")
        return rows.join(pairs, on="_stored", how="left", nulls_equal=True, maintain_order="left")[column.name]

    def _with_defaults(self, frame: Any) -> Any:
        filled = {
            name: nw.col(name).fill_null(default) if name in self.given.columns else nw.lit(default, nw.String)
            for name, default in self.defaults.items()
            if default is not None
        }
        return frame.with_columns(**filled) if filled else frame

    def _reach(self, nodes: Iterable[Node]) -> Iterable[Node]:
        def inside(node: Node) -> Sequence[Node]:
            return self._folder.operands(node) if self.is_own(node) and not self._folder.is_known(node) else ()

        return postorder(nodes, inside)

    def _fields(self, nodes: Iterable[Node]) -> list[str]:
        cells = [node for node in self._reach(nodes) if node.op == "cell" and self.is_own(node)]
        return list(dict.fromkeys(node.ref.name for node in cells if node.ref.name in self.given.columns))

    def _lowering(self, lookups: Sequence[Node], nodes: Sequence[Node]) -> Lowering:
        columns = {identity(node): f"_coarse{at}" for at, node in enumerate(lookups)}

        def leaf(node: Node) -> nw.Expr | None:
            if self._folder.is_known(node):
                return self._folder.literal(node)
            if identity(node) in columns:
                return nw.col(columns[identity(node)])
            if node.op == "rule" and node.ref.formula.op == "cell":
                return nw.col(node.ref.name)
            return nw.col(node.ref.name) if node.op == "cell" else nw.lit(1.0) if node.op == "rows" else None

        lowering = Lowering(leaf, self._folder.operands, self._folder.value)
        for node in self._reach(nodes):  # inputs first, so that a long chain of rules needs no deep recursion
            if node.op == "rule":
                lowering.expression(node)
        return lowering

    def _joined(self, coarse: Coarse, nodes: Sequence[Node], more: Sequence[str]) -> tuple[nw.LazyFrame[Any], Lowering]:
        lookups = self.lookups(nodes)
        present = [name for name in self.keys if name in self.given.columns]
        frame = self._with_defaults(self.given.cleaned([*self._scope, *present, *self._fields(nodes), *more]))
        values = coarse(lookups)
        values = values.drop(name for name in scope_of(values) if name not in self._scope)
        on = [*self._scope, *self.keys]
        small = self.given.lift(values)
        return frame.join(small, on=on) if on else frame.join(small, how="cross"), self._lowering(lookups, nodes)

    def _parts(self, measure: Measure, value: nw.Expr) -> dict[str, tuple[str, nw.Expr]]:
        """The columns that a measure needs. A missing value must spoil it, where engines would skip one."""
        (op, node), name = measure, self.column(measure)
        if self._folder.is_known(node) or node.op == "rows":
            return {}
        if op == "sum":
            return {name: ("sum", value.fill_null(math.nan))}
        if op == "count":
            return {name: ("sum", (~value.is_null()).cast(nw.Int64))}
        return {
            name: ("min" if op == "lowest" else "max", value),
            f"{name}_gaps": ("sum", value.is_null().cast(nw.Int64)),
        }

    def finished(self, measure: Measure, frame: pl.DataFrame) -> pl.Series:
        """A measure's value for each group, missing where any of its rows' is."""
        (op, node), name = measure, self.column(measure)
        if self._folder.is_known(node) or node.op == "rows":
            value = 1.0 if node.op == "rows" else self._folder.value(node)
            each = pl.lit(float(value is not None) if op == "count" else value)
            result = each * pl.col(ROWS) if op in ("sum", "count") else each
        elif op in ("sum", "count"):
            result = pl.when(pl.col(name).cast(pl.Float64).is_finite()).then(pl.col(name).cast(pl.Float64))
        else:
            result = pl.when(pl.col(f"{name}_gaps") == 0).then(pl.col(name))
        kind = pl.String if op != "count" and node.type.kind == "text" else pl.Float64
        return frame.with_columns(_result=result.cast(kind))["_result"]

    def _grouped(
        self,
        frame: nw.LazyFrame[Any],
        keys: Sequence[str],
        measures: Sequence[Measure],
        lowering: Lowering,
        splits: dict[str, nw.Expr],
    ) -> pl.DataFrame:
        parts = {name: part for m in measures for name, part in self._parts(m, lowering.expression(m[1])).items()}
        frame = lowering.prepared(frame)
        if columns := {name: value for name, (_, value) in parts.items()} | splits:
            frame = frame.with_columns(**columns)
        totals = {name: getattr(nw.col(name), how)() for name, (how, _) in parts.items()} | {ROWS: nw.len()}
        by = [*keys, *splits]
        return self.given.collect(frame.group_by(by).agg(**totals) if by else frame.select(**totals))
