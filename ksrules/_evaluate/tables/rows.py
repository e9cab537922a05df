"""Queries on a table without a key. It may be huge, so its rows stay lazy and only their sums come back."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import narwhals.stable.v2 as nw
import polars as pl

from ksrules._evaluate.folding import Folder
from ksrules._evaluate.host import WHEN, stored
from ksrules._evaluate.lowering import Lowering
from ksrules._evaluate.tables.calendar import scope_of
from ksrules._evaluate.tables.measures import ROWS, Measure, Measures, grouped
from ksrules._evaluate.tables.shortcuts import Shortcuts
from ksrules._operations.node import Node
from ksrules._operations.shapes import SCOPE
from ksrules._read.context import LINEAGE
from ksrules._read.model import UNCLASSIFIED, Input
from ksrules._resolve.model import Table

MOST_ROWS_SAMPLED = 100_000
SHORTCUTS_FROM_ROWS = 1_000_000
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
        self.table, self.given, self.measures = table, given, Measures(table, folder)
        self.keys = [name for name in key_columns(table, given) if name in keys]
        self.defaults = {name: text_default(table, given, name) for name in self.keys}
        self._scope = [name for name in SCOPE if name in given.columns]
        self._stored = [*self._scope, *(name for name in self.keys if name in given.columns)]

    def reduce(self, measures: Sequence[Measure]) -> pl.DataFrame:
        """One pass, grouped by the keys as they are stored. The few values left are cleaned afterwards."""
        nodes = [node for _, node in measures]
        frame = self.given.scan([*self._stored, *self.measures.fields(nodes)])
        lowering = self.measures.lowering(nodes)
        parts = self.measures.parts(measures, lowering)
        raw = self._with_shortcuts(frame, measures)
        if raw is None:
            raw = self.given.collect(grouped(lowering.prepared(frame), self._stored, parts))
        labelled = raw.with_columns(self._clean(raw[name]) for name in self._stored)
        cleaned: pl.DataFrame = self._with_defaults(nw.from_native(labelled)).to_native()
        if all(raw[name].n_unique() == cleaned[name].n_unique() for name in self._stored):
            return cleaned
        totals = {name: getattr(pl.col(name), how)() for name, (how, _) in parts.items()}
        return cleaned.group_by([*self._scope, *self.keys]).agg(pl.col(ROWS).sum(), **totals)

    def reduce_with(self, coarse: Coarse, measures: Sequence[Measure], splits: Sequence[Node]) -> pl.DataFrame:
        """A further pass, for measures that look up coarser values, or are split by a formula on the rows."""
        frame, lowering = self._joined(coarse, [*(node for _, node in measures), *splits], [])
        extra = {f"_split{at}": lowering.expression(node) for at, node in enumerate(splits)}
        parts = self.measures.parts(measures, lowering)
        frame = lowering.prepared(frame).with_columns(**extra) if extra else lowering.prepared(frame)
        return self.given.collect(grouped(frame, [WHEN, *self.keys, *extra], parts))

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

    def _with_shortcuts(self, frame: nw.LazyFrame[Any], measures: Sequence[Measure]) -> pl.DataFrame | None:
        """None if the table is too small to gain by them, or turns out not to be like its first rows."""
        nodes = [node for _, node in measures]
        fields = self.measures.fields(nodes)
        if not fields or not frame.implementation.is_polars() or self.given.count() < SHORTCUTS_FROM_ROWS:
            return None
        sample = self.given.collect(frame.select(fields).head(SHORTCUTS_FROM_ROWS // 10))
        shortcuts = Shortcuts(self.measures.folder, self.table, sample)
        quick = Measures(self.table, shortcuts)
        lowering = quick.lowering(nodes)
        parts = {**quick.parts(measures, lowering), "_holds": ("all", shortcuts.holds())}
        raw = self.given.collect(grouped(lowering.prepared(frame), self._stored, parts))
        return self.measures.adopt(quick, measures, raw.drop("_holds")) if raw["_holds"].all() else None

    def _joined(self, coarse: Coarse, nodes: Sequence[Node], more: Sequence[str]) -> tuple[nw.LazyFrame[Any], Lowering]:
        frame = self._with_defaults(self.given.cleaned([*self._stored, *self.measures.fields(nodes), *more]))
        values = coarse(self.measures.lookups(nodes))
        small = self.given.lift(values.drop(name for name in scope_of(values) if name not in self._scope))
        on = [*self._scope, *self.keys]
        return frame.join(small, on=on) if on else frame.join(small, how="cross"), self.measures.lowering(nodes)
