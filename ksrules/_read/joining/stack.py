"""A table in parts that are added up one by one, so that rows which many accounts share are read once."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import narwhals.stable.v2 as nw
import polars as pl

from ksrules._frozen import frozen
from ksrules._provisional import Piece
from ksrules._read.context import KEYS, LINEAGE
from ksrules._read.model import Input
from ksrules._read.table import Known, Table


@frozen
class Part:
    """As `_provisional.Piece`. `base` has the `fixed` columns, and is not yet divided."""

    base: Table
    takers: pl.DataFrame | None = None
    fixed: Mapping[str, float | None] = field(default_factory=dict)
    divisors: pl.DataFrame | None = None

    @cached_property
    def table(self) -> Table:
        if self.divisors is None:
            return self.base
        *on, name = self.divisors.columns
        rows, divisors = self.base.lazy, self.base.lift(self.divisors.rename({name: "_divisor"}))
        rows = rows.join(divisors, on=on) if on else rows.join(divisors, how="cross")
        return with_rows(self.base, rows.with_columns(nw.col(name) / nw.col("_divisor")).drop("_divisor"))

    @property
    def on(self) -> list[str]:
        return [] if self.takers is None else [name for name in self.takers.columns if name in self.table.columns]

    def count(self) -> int:
        if self.takers is None:
            return self.table.count()
        return self.table.count() * len(self.takers) // max(1, self.takers.n_unique(self.on) if self.on else 1)

    def for_takers(self, frame: pl.DataFrame) -> pl.DataFrame:
        """A frame that has the columns `on`, with a copy of each row for every account that takes it."""
        if self.takers is None:
            return frame
        copies = self.takers.join(frame, on=self.on) if self.on else self.takers.join(frame, how="cross")
        return copies.drop(name for name in self.takers.columns if name not in KEYS)

    def copied(self) -> nw.LazyFrame[Any]:
        if self.takers is None:
            return self.table.lazy
        rows, takers = self.table.lazy, self.table.lift(self.takers)
        copies = rows.join(takers, on=self.on) if self.on else rows.join(takers, how="cross")
        return copies.drop(name for name in self.takers.columns if name not in KEYS)


@dataclass(frozen=True)
class Stack(Table):
    """`rows` has every copy, for whoever does not know of parts. A stack that is given other rows has none."""

    parts: list[Part] = field(default_factory=list, init=False, compare=False)

    def settled(self, columns: Collection[str]) -> Table:
        if not self.parts or self.cleaners.keys().isdisjoint(columns):
            return super().settled(columns)
        return in_each_part(self, lambda table: table.settled(columns))

    def distinct(self, columns: Collection[str]) -> pl.DataFrame:
        if not self.parts:
            return super().distinct(columns)
        found = []
        for part in self.parts:
            own = [name for name in dict.fromkeys([*columns, *part.on]) if name in part.table.columns]
            found.append(part.for_takers(part.base.distinct(own or ["_source"])).select(*columns))
        return pl.concat(found).unique()


def parts_of(table: Input) -> list[Part]:
    assert isinstance(table, Table)
    return table.parts if isinstance(table, Stack) and table.parts else [Part(table)]


def stacked(parts: Sequence[Part]) -> Table:
    """The parts are on one engine, and have the same columns to clean. A few rows are simply brought into memory."""
    first = parts[0].table
    if len(parts) == 1 and parts[0].takers is None and parts[0].divisors is None:
        return first.remade(first.lazy) if first.is_prepared and first.held is None else first
    frames = [part.copied() for part in parts]
    names = frames[0].collect_schema().names()
    rows = nw.concat([frame.select(names) for frame in frames])
    trusted = tuple(dict.fromkeys(name for part in parts for name in part.table.trusted))
    whole = replace(first, trusted=trusted).remade(rows, lambda: sum(part.count() for part in parts))
    if whole.held is not None:
        return whole
    stack = Stack(**{name: getattr(whole, name) for name, each in Table.__dataclass_fields__.items() if each.init})
    stack.parts.extend(parts)
    return stack


def in_each_part(table: Table, change: Callable[[Table], Table]) -> Table:
    """For a change to labels that treats all accounts alike."""
    return stacked([replace(part, base=change(part.base)) for part in parts_of(table)])


def with_rows(table: Table, rows: nw.LazyFrame[Any], size: int | None = None) -> Table:
    """Like `Table.remade`, but nothing is computed yet."""
    columns = tuple(name for name in rows.collect_schema().names() if name not in LINEAGE)
    return replace(table, rows=rows, columns=columns, size=table.size if size is None else size)


def with_more_columns(table: Table, rows: nw.LazyFrame[Any]) -> Table:
    """The same rows, so what is known of their keys still holds."""
    made, known = table.remade(rows), table.known
    return replace(made, known=Known(made.rows, known.frames)) if known and known.rows is table.rows else made


def extended(table: Table, pieces: Sequence[Piece]) -> Table:
    """With more rows, in which the columns that a piece lacks are empty. Those that the run reads must be clean."""
    if not pieces:
        return table
    parts = [replace(part, base=_cleaned_only(part.base)) for part in parts_of(table)]
    schema = parts[0].copied().collect_schema()
    for piece in pieces:
        empty = {name: nw.lit(None, kind) for name, kind in schema.items() if name not in piece.rows.columns}
        rows = piece.rows.with_columns(**empty) if empty else piece.rows
        parts.append(Part(with_rows(parts[0].table, rows, piece.size)))
    return stacked(parts)


def _cleaned_only(table: Table) -> Table:
    return replace(with_rows(table, table.lazy.drop(*table.cleaners)), cleaners={}) if table.cleaners else table
