"""A table that is ready to compute on, whether it is in memory, scanned or made from others."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import narwhals.stable.v2 as nw
import polars as pl

from ksrules._errors import SHOWN_OF_A_KIND
from ksrules._read.cells.dates import Unit
from ksrules._read.coded import distinct
from ksrules._read.context import KEYS, LINEAGE
from ksrules._read.engine import Engine
from ksrules._read.model import NeedsCare, TableSpec

_UNCLEAN = (pl.exceptions.ComputeError, pl.exceptions.InvalidOperationError, pl.exceptions.SchemaError, OSError)
# Up to this size a table is computed on in memory, in a fixed order.
SMALL_ROWS = 1_000_000
# More values than this are looked up by a join, which sorts them out once and not for each batch of rows.
MOST_INLINE = 20_000
Cleaner = Callable[[pl.Series], pl.Series]


@dataclass(frozen=True, eq=False)
class Known:
    """Every combination of values that some sets of columns have in `rows`. It says nothing of any other rows."""

    rows: object
    frames: Sequence[pl.DataFrame]


@dataclass(frozen=True)
class Table:
    """Implements `Input`. `rows` has every column; those that have a cleaner are still as stored."""

    spec: TableSpec
    label: str
    columns: tuple[str, ...]
    rows: pl.DataFrame | nw.LazyFrame[Any]
    size: int | Callable[[], int]
    engine: Engine
    cleaners: Mapping[str, Cleaner] = field(default_factory=dict)
    # The tables that these rows are scanned from on trust.
    trusted: tuple[str, ...] = ()
    period_units: frozenset[Unit] = frozenset({"day"})
    is_prepared: bool = False
    known: Known | None = None
    _lifted: list[nw.LazyFrame[Any]] = field(default_factory=list, init=False, compare=False)

    @property
    def name(self) -> str:
        return self.spec.name

    @property
    def held(self) -> pl.DataFrame | None:
        return self.rows if isinstance(self.rows, pl.DataFrame) else None

    @property
    def small(self) -> pl.DataFrame | None:
        if self.held is None or self.spec.key is not None:
            return self.held
        return self.held if self.engine.is_local and len(self.held) <= SMALL_ROWS else None

    @property
    def lazy(self) -> nw.LazyFrame[Any]:
        if not isinstance(self.rows, pl.DataFrame):
            return self.rows
        if not self._lifted:
            self._lifted.append(self.lift(self.rows))
        return self._lifted[0]

    def count(self) -> int:
        return self.size if isinstance(self.size, int) else self.size()

    def scan(self, columns: Collection[str]) -> nw.LazyFrame[Any]:
        return self.lazy.select(*dict.fromkeys([*columns, *LINEAGE]))

    def clean(self, column: str, stored: pl.Series) -> pl.Series:
        return self.cleaners[column](stored).alias(stored.name) if column in self.cleaners else stored

    def cleaned(self, columns: Collection[str]) -> nw.LazyFrame[Any]:
        return self.settled(columns).scan(columns)

    def collect(self, frame: nw.LazyFrame[Any]) -> pl.DataFrame:
        if self.small is not None and self.engine.is_local:
            # Streamed sums are added in no fixed order, so their last digit can change from run to run.
            query: pl.LazyFrame = frame.to_native()
            return query.collect(engine="in-memory")
        try:
            return self.engine.collect(frame, self.label)
        except _UNCLEAN as error:
            if self.trusted:
                raise NeedsCare(self.trusted[0]) from error
            raise

    def lift(self, frame: pl.DataFrame) -> nw.LazyFrame[Any]:
        return self.engine.lift(frame)

    def distinct(self, columns: Collection[str]) -> pl.DataFrame:
        """The cleaned combinations of these columns."""
        if self.held is not None:
            return distinct(self.held.select(*columns))
        stored = self.stored(columns)
        return pl.DataFrame([self.clean(name, stored[name]) for name in columns]).unique()

    def stored(self, columns: Collection[str]) -> pl.DataFrame:
        """The combinations of these columns as they are in the rows. It takes a pass, unless they are known."""
        known = next((frame for frame in self._known() if set(columns) <= set(frame.columns)), None)
        return self.collect(self.lazy.select(*columns).unique()) if known is None else known.select(*columns).unique()

    def first_rows(self, rows: nw.LazyFrame[Any], every_account: bool) -> pl.DataFrame:
        """Enough of some faulty rows to report them, however many there are."""
        names = rows.collect_schema().names()
        order = [name for name in (*LINEAGE, *KEYS) if name in names]
        if every_account and "account" in names:
            return self.collect(rows.unique("account", keep="first", order_by=order))
        return self.collect((rows.sort(order) if order else rows).head(SHOWN_OF_A_KIND + 1))

    def settled(self, columns: Collection[str]) -> Table:
        """The same table with these columns cleaned in its rows."""
        dirty = [name for name in self.cleaners if name in columns]
        if not dirty:
            return self
        rows, known = self.lazy, self._known()
        for name in dirty:
            stored = self.stored([name])[name]
            cleaned = self.clean(name, stored)
            rows = self._recoded(rows, stored, cleaned)
            known = known if any(name in frame.columns for frame in known) else [*known, stored.to_frame()]
            known = [_replaced(frame, stored, cleaned) if name in frame.columns else frame for frame in known]
        cleaners = {name: cleaner for name, cleaner in self.cleaners.items() if name not in dirty}
        return replace(self, rows=rows, cleaners=cleaners, known=Known(rows, known))

    def recoded(self, column: str, old: pl.Series, new: pl.Series) -> Table:
        """With some of a column's cleaned values replaced."""
        if self.held is not None:
            return replace(self, rows=self.held.with_columns(pl.col(column).replace(old, new)))
        return replace(self, cleaners={**self.cleaners, column: lambda s: self.clean(column, s).replace(old, new)})

    def remade(self, rows: nw.LazyFrame[Any], size: int | Callable[[], int] | None = None) -> Table:
        """With other rows, made from these. They are brought into memory if they are few."""
        columns = tuple(name for name in rows.collect_schema().names() if name not in LINEAGE)
        table = replace(self, rows=rows, columns=columns, size=self.size if size is None else size)
        is_few = self.engine.is_local and not self.trusted and table.count() <= SMALL_ROWS
        if self.spec.key is None and not (is_few and not self.cleaners):
            return table
        held = table.collect(table.cleaned(columns)).sort(LINEAGE, maintain_order=True)
        return replace(table, rows=held, size=len(held), cleaners={}, trusted=())

    def filtered(self, column: str, is_kept: nw.Expr) -> Table:
        """By a condition on one column. What is known together with that column stays known."""
        own = self.settled([column])
        made = own.remade(own.lazy.filter(is_kept))
        known = [nw.from_native(each).filter(is_kept).to_native() for each in own._known() if column in each.columns]
        return replace(made, known=Known(made.rows, known))

    def _known(self) -> Sequence[pl.DataFrame]:
        return self.known.frames if self.known and self.known.rows is self.rows else ()

    def _recoded(self, rows: nw.LazyFrame[Any], stored: pl.Series, cleaned: pl.Series) -> nw.LazyFrame[Any]:
        name = stored.name
        if stored.equals(cleaned, check_dtypes=True):
            return rows
        if self.engine.is_local and stored.dtype in (pl.String, pl.Categorical) and len(stored) <= MOST_INLINE:
            return with_looked_up(rows, stored, [cleaned])
        pairs = pl.DataFrame({name: stored, "_clean": cleaned})
        rows = rows.join(self.lift(pairs.drop_nulls(name)), on=name, how="left")
        value = nw.col("_clean")
        if (for_empty := pairs.filter(pl.col(name).is_null())["_clean"].drop_nulls()).len():
            value = value.fill_null(for_empty[0])
        return rows.with_columns(value.alias(name)).drop("_clean")


def with_looked_up(rows: nw.LazyFrame[Any], keys: pl.Series, columns: Sequence[pl.Series]) -> nw.LazyFrame[Any]:
    """For rows on Polars. Unlike a join, this costs nothing in the passes that do not read the columns."""
    native: pl.LazyFrame = rows.to_native()
    found = (pl.col(keys.name).replace_strict(keys, each, default=None).alias(each.name) for each in columns)
    return nw.from_native(native.with_columns(found))


def _replaced(frame: pl.DataFrame, stored: pl.Series, cleaned: pl.Series) -> pl.DataFrame:
    pairs = pl.DataFrame({stored.name: stored, "_clean": cleaned})
    return frame.join(pairs, on=stored.name, nulls_equal=True).drop(stored.name).rename({"_clean": stored.name})
