"""Whether a big table can be streamed and still be read as a small one is.

Total rows and repeated positions show in which ids a period lists, its line-up, and most periods have the line-up of
another. So one pass over the ids finds the line-ups, and one period of each goes through the careful reader.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import dataclass, field, fields, replace
from typing import Any, Protocol

import polars as pl

from ksrules._errors import DataError, Log
from ksrules._frozen import frozen
from ksrules._read.cells.careful import clean_rows
from ksrules._read.cells.labels import read_labels
from ksrules._read.cells.periods import order_of, read_dated
from ksrules._read.context import KEYS, LINEAGE, Context
from ksrules._read.layout.blanks import without_blank
from ksrules._read.layout.grid import cell
from ksrules._read.layout.headers import Column, Matcher
from ksrules._read.repeats import distinct_of, repeated_rows, warn_of_repeated

CHUNK_ROWS = 500_000
# Up to this size a table that gives cause for a note or a warning is held, so that it lists every row concerned.
HELD_IN_DOUBT_ROWS = 1_000_000


class BigRows(Protocol):
    """Rows with `_source`, `_row` and a column `cell(i)` for each position, on some engine."""

    def first_filled(self, names: Sequence[str]) -> pl.DataFrame:
        """For each column a value that is not blank, if it has one."""

    def groups(self, keys: Sequence[str], labels: Sequence[str]) -> pl.DataFrame:
        """In the table's order: the keys, the count `_rows`, and `_lineup`, a sum of the hashes of the labels."""

    def rows_of(self, groups: pl.DataFrame, keys: Sequence[str]) -> pl.DataFrame:
        """The rows of some of those groups, each with its group's `_copies`."""


@frozen
class Survey:
    columns: Sequence[Column]
    size: int
    # The `_source` and `_row` of the total rows.
    set_aside: pl.DataFrame
    # Every combination of stored values that some sets of columns have.
    distinct: Sequence[pl.DataFrame]


def survey(
    rows: BigRows, columns: Sequence[Column], label: str, matcher: Matcher, must_stream: bool = False
) -> Survey | None:
    """None if the table is better held. Nothing is logged then."""
    log = Log()
    names = list(dict.fromkeys(cell(column.position) for column in columns))
    columns = without_blank(columns, rows.first_filled(names), label, replace(matcher.context, log=log))
    surveyor = _Surveyor(rows, columns, matcher)
    size = int(surveyor.groups["_rows"].sum())
    try:
        found = surveyor.examined(surveyor.one_of_each_lineup())
        if size <= HELD_IN_DOUBT_ROWS and (found.set_aside or found.is_in_doubt or not size):
            return None
        if found.set_aside or found.has_lookalikes:
            found = surveyor.examined(surveyor.wanted.with_columns(_copies=1))
    except DataError:
        if must_stream:
            raise
        return None
    context = matcher.context
    context.log.entries |= log.entries | (found.context.log.entries if found.set_aside or found.is_in_doubt else {})
    context.spellings |= found.context.spellings
    if found.repeats:
        warn_of_repeated(pl.concat(found.repeats), found.repeat_count, surveyor.distinct, context)
    none = pl.DataFrame(schema={LINEAGE[0]: pl.Int32, LINEAGE[1]: pl.Int64})
    return Survey(columns, size, pl.concat([none, *found.set_aside]), [] if found.set_aside else surveyor.seen(found))


@dataclass
class _Findings:
    context: Context
    set_aside: list[pl.DataFrame] = field(default_factory=list)
    repeats: list[pl.DataFrame] = field(default_factory=list)
    repeat_count: int = 0
    # With no id, a repeat is a row that is the same throughout, and rows with the same labels might be.
    has_lookalikes: bool = False
    ids: pl.Series | None = None

    @property
    def is_in_doubt(self) -> bool:
        return any(entry.severity == "warning" for entry in self.context.log.entries)


class _Surveyor:
    def __init__(self, rows: BigRows, columns: Sequence[Column], matcher: Matcher) -> None:
        self._rows, self._columns, self._context = rows, columns, matcher.context
        self._cells = cells = {column.name: cell(column.position) for column in columns}
        self.distinct = distinct_of(matcher.spec, matcher.context)
        self._is_named = (self.distinct or ["id"])[0] in cells
        self._labels = [column.name for column in columns if not column.is_number]
        self._keys = [name for name in (*KEYS, "benchmark") if name in self._labels]
        if "period" not in cells:
            self._keys += [c.name for c in columns if c.is_date and (not self.distinct or c.name in self.distinct)][:1]
        self._by = list(dict.fromkeys(cells[name] for name in self._keys))
        lineup = (self.distinct or ["id"]) if self._is_named else self._labels
        self.groups = rows.groups(self._by, sorted({cells[name] for name in lineup if name in cells} - {*self._by}))
        self.wanted = self.groups
        if self._context.skip_accounts and "account" in cells:
            accounts = read_labels(self.groups[cells["account"]], "account", None, "", self._trial())
            self.wanted = self.groups.filter(~accounts.is_in(list(self._context.skip_accounts)).fill_null(False))

    def one_of_each_lineup(self) -> pl.DataFrame:
        # A row with no period or account is a line-up of its own.
        # So is each part of a period whose account or date is written in two ways.
        place = pl.when(self._is_split()).then(pl.int_range(pl.len())).alias("_place")
        lineup = pl.struct("_lineup", "_rows", "_place", *(pl.col(name).is_null() for name in self._by))
        groups = self.wanted.with_columns(place).with_columns(_copies=pl.len().over(lineup))
        return groups.filter(lineup.is_first_distinct()).drop("_place")

    def _is_split(self) -> pl.Series:
        trial, keys = self._trial(), {}
        for name in self._keys:
            stored = self.wanted[self._cells[name]]
            if name in ("account", "benchmark"):
                keys[name] = read_labels(stored, name, None, "", trial)
            else:
                keys[name] = read_dated(stored, trial.options.dates, "", trial, periods=name == "period").values
        return pl.DataFrame(keys).is_duplicated() if keys else pl.repeat(False, len(self.wanted), eager=True)

    def examined(self, groups: pl.DataFrame) -> _Findings:
        found = _Findings(self._trial())
        totals: dict[int, set[int]] = {}
        for rows in self._chunks(groups):
            frame = clean_rows(rows, self._columns, found.context, None, is_keyed=False).frame
            for source in rows["_source"].unique():  # Each chunk's grand totals replace those of the one before.
                own = found.context.origins[source].totals
                own[:] = sorted(totals.setdefault(source, set()).union(own))
                totals[source].update(own)
            if len(frame) < len(rows):
                found.set_aside.append(rows.select(LINEAGE).join(frame, on=LINEAGE, how="anti"))
            if self.distinct and len(again := repeated_rows(frame, self.distinct)):
                found.repeats.append(again.head(1))
                found.repeat_count += int(rows.join(again, on=LINEAGE, how="semi")["_copies"].sum())
            if self.distinct and not self._is_named:
                found.has_lookalikes |= not self._labels or frame.n_unique(self._labels) < len(frame)
            if self._is_named and "id" in (self.distinct or ["id"]) and "id" in self._cells:
                ids = rows[self._cells["id"]].unique()
                found.ids = ids if found.ids is None else pl.concat([found.ids, ids]).unique()
        return found

    def seen(self, found: _Findings) -> list[pl.DataFrame]:
        keys = self.groups.select(**{name: self._cells[name] for name in self._keys})
        is_whole = len(self.wanted) == len(self.groups)
        return [keys] if found.ids is None or not is_whole else [keys, found.ids.to_frame("id")]

    def _chunks(self, groups: pl.DataFrame) -> Iterator[pl.DataFrame]:
        chunk = (pl.col("_rows").cast(pl.Int64).cum_sum() - pl.col("_rows")) // CHUNK_ROWS
        for _, some in groups.filter(pl.col("_rows") > 0).group_by(chunk, maintain_order=True):
            yield self._rows.rows_of(some, self._by).sort(LINEAGE)

    def _trial(self) -> Context:
        """A context in which a few periods are read as all would be."""
        context = self._context
        dated = [self.groups[self._cells[name]] for name in self._keys if name not in ("account", "benchmark")]
        order = context.options.dates or next(map(order_of, dated), None)
        options = replace(context.options, dates=order, from_=None, to=None)  # No fault is put off until the cut.
        return replace(traceless(context), options=options, skip_accounts=())


def traceless(context: Context) -> Context:
    """A copy to try a reading in."""
    values = {each.name: getattr(context, each.name) for each in fields(context)}
    own: dict[str, Any] = {name: copy(value) for name, value in values.items() if isinstance(value, dict | list)}
    return replace(context, log=Log(), **own)
