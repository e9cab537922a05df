"""Queries on a table without a key. It may be huge, so its rows stay lazy and only their sums come back."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import narwhals.stable.v2 as nw
import polars as pl

from ksrules._evaluate.folding import Folder
from ksrules._evaluate.host import WHEN, stored
from ksrules._evaluate.lowering import Lowering
from ksrules._evaluate.tables.calendar import scope_of
from ksrules._evaluate.tables.passes.measures import Measure, Measures, grouped
from ksrules._evaluate.tables.passes.one_pass import summed
from ksrules._evaluate.tables.passes.regrouping import regrouped
from ksrules._operations.node import Node
from ksrules._operations.shapes import SCOPE
from ksrules._provisional import OWNER, PART
from ksrules._read.context import LINEAGE
from ksrules._read.joining.stack import Part, parts_of
from ksrules._read.model import UNCLASSIFIED, Input
from ksrules._resolve.model import Table

MOST_ROWS_SAMPLED = 100_000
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
    return [name for name in dict.fromkeys([*given.columns, *implied]) if name not in (*figures, *SCOPE, PART)]


class Rows:
    def __init__(self, table: Table, given: Input, keys: Iterable[str], folder: Folder) -> None:
        self.table, self.given, self.measures = table, given, Measures(table, folder)
        labels = key_columns(table, given)
        self.keys = [name for name in dict.fromkeys([*labels, *given.columns]) if name in keys and name not in SCOPE]
        self.defaults = {name: text_default(table, given, name) if name in labels else None for name in self.keys}
        self._scope = [name for name in SCOPE if name in given.columns]
        self._stored = [*self._scope, *(name for name in self.keys if name in given.columns)]

    def reduce(self, measures: Sequence[Measure]) -> pl.DataFrame:
        """One pass over each part. Shared rows are added up first, and only their sums are copied for each account."""
        joins = self.measures.joins(measures, PART in self.given.columns)
        parts, keys = parts_of(self.given), [*self._scope, *self.keys]
        sums = [self._reduced(part, measures, joins) for part in parts]
        if len(parts) == 1:
            return parts[0].for_takers(sums[0])
        # The copies can be millions, and codes are smaller and quicker to group than texts.
        frames = [*sums, *(part.takers for part in parts if part.takers is not None)]
        texts = {
            name: [frame[name].unique() for frame in frames if frame.schema.get(name) == pl.String] for name in keys
        }
        codes = {name: pl.Enum(pl.concat(own).unique().drop_nulls().sort()) for name, own in texts.items() if own}

        def coded(frame: pl.DataFrame) -> pl.DataFrame:
            return frame.cast({name: kind for name, kind in codes.items() if name in frame.columns})

        parts = [part if part.takers is None else replace(part, takers=coded(part.takers)) for part in parts]
        copies = [part.for_takers(coded(own)) for part, own in zip(parts, sums, strict=True)]
        whole = regrouped(pl.concat(copies, how="diagonal_relaxed"), keys, joins)
        return whole.cast(dict.fromkeys(codes, pl.String))

    def _reduced(self, part: Part, measures: Sequence[Measure], joins: Mapping[str, str]) -> pl.DataFrame:
        """Grouped by the keys as they are stored. The few values left are cleaned afterwards."""
        stored = self._columns(part, self._stored)
        raw = summed(part, self.table, self.measures, measures, stored)
        labelled = raw.with_columns(_cleaned(part.table, raw[name]) for name in stored)
        cleaned: pl.DataFrame = self._with_defaults(nw.from_native(labelled)).to_native()
        if all(raw[name].n_unique() == cleaned[name].n_unique() for name in stored):
            return cleaned
        return regrouped(cleaned, list(dict.fromkeys([*stored, *self.keys])), joins)

    def reduce_with(self, coarse: Coarse, measures: Sequence[Measure], splits: Sequence[Node]) -> pl.DataFrame:
        """A further pass, for measures that look up coarser values, or are split by a formula on the rows."""
        frame, lowering = self._joined(coarse, [*(node for _, node in measures), *splits], [])
        extra = {f"_split{at}": lowering.expression(node) for at, node in enumerate(splits)}
        parts = self.measures.parts(measures, lowering)
        frame = lowering.prepared(frame).with_columns(**extra) if extra else lowering.prepared(frame)
        return self._placed(grouped(frame, [WHEN, *self.keys, *extra], parts))

    def sample(self, coarse: Coarse, keep: Node, limit: int, largest: Node | None = None) -> pl.DataFrame:
        """Whole rows that meet a condition: the first ones, or those where a formula is largest."""
        figures = [name for name, field in self.table.fields.items() if field.rule and name in self.given.columns]
        labels = [name for name in self.table.distinct[:1] if name in self.given.columns and name not in self.keys]
        frame, lowering = self._joined(coarse, [keep, *filter(None, [largest])], [*figures, *labels])
        wanted, size = lowering.expression(keep), lowering.expression(largest).abs() * -1 if largest else nw.lit(0)
        frame = lowering.prepared(frame).with_columns(_keep=wanted, _size=size).filter(nw.col("_keep"))
        labels += [PART] * (PART in self.given.columns)
        keys = sorted([*self.keys, *labels], key=lambda name: name in self.table.distinct[:1])  # the `id` last
        kept = [nw.col(WHEN, *keys, *LINEAGE), *(nw.col(name).alias(stored(name)) for name in figures)]
        return self._placed(frame.sort("_size", *LINEAGE, WHEN).head(limit).select(kept))

    def without(self, key: str, limit: int) -> pl.DataFrame:
        frame = self.given.cleaned([*self._scope, key]).filter(nw.col(key).is_null())
        return self.given.collect(frame.sort(LINEAGE).head(limit))

    def _placed(self, frame: nw.LazyFrame[Any]) -> pl.DataFrame:
        """Spark has no unsigned numbers, so the calendar's come back wider than they went."""
        return self.given.collect(frame).cast({WHEN: pl.UInt32})

    def _columns(self, part: Part, names: Iterable[str]) -> list[str]:
        return [name for name in dict.fromkeys([*names, *part.on]) if name in part.table.columns]

    def _with_defaults(self, frame: Any) -> Any:
        filled = {
            name: nw.col(name).fill_null(default) if name in self.given.columns else nw.lit(default, nw.String)
            for name, default in self.defaults.items()
            if default is not None
        }
        return frame.with_columns(**filled) if filled else frame

    def _joined(self, coarse: Coarse, nodes: Sequence[Node], more: Sequence[str]) -> tuple[nw.LazyFrame[Any], Lowering]:
        """Shared rows are copied for just the accounts and periods that `coarse` has."""
        values = coarse(self.measures.lookups(nodes))
        values = values.drop(name for name in scope_of(values) if name not in self._scope)
        frames = []
        for part in parts_of(self.given):
            columns = self._columns(part, [*self._stored, *self.measures.fields(nodes), *more, PART])
            frame = self._with_defaults(part.table.cleaned(columns))
            small = values if part.takers is None else values.join(part.takers, on=scope_of(part.takers))
            scope, lifted = self._columns(part, self._scope), part.table.lift(small)
            for name in scope if len(small) else ():  # so that a file is read only where it has these
                first, last = small.select(first=pl.col(name).min(), last=pl.col(name).max()).row(0)
                frame = frame.filter(nw.col(name).is_between(nw.lit(first), nw.lit(last)))
            on = [*scope, *(name for name in self.keys if name in small.columns)]
            frame = frame.join(lifted, on=on) if on else frame.join(lifted, how="cross")
            frames.append(frame.drop(OWNER, strict=False))
        return nw.concat([frame.select(frames[0].columns) for frame in frames]), self.measures.lowering(nodes)


def _cleaned(table: Input, column: pl.Series) -> pl.Series:
    values = column.unique()
    cleaned = table.clean(column.name, values)
    if cleaned.equals(values, check_dtypes=True):
        return column
    pairs = pl.DataFrame({"_stored": values, column.name: cleaned})
    rows = column.to_frame("_stored")
    return rows.join(pairs, on="_stored", how="left", nulls_equal=True, maintain_order="left")[column.name]
