"""Columns of periods and dates, and making the periods of several tables meet."""

from __future__ import annotations

from collections.abc import Collection
from datetime import date, timedelta
from functools import cached_property

import polars as pl

from ksrules._frozen import frozen
from ksrules._read.cells.dates import Unit, month_end, order_shown, read_dates
from ksrules._read.cells.labels import as_text
from ksrules._read.context import Context


@frozen
class Dated:
    """A column's values, for each cell null or a key of `dates.FAULTS`, and what its labels stood for."""

    values: pl.Series
    faults: pl.Series
    units: frozenset[Unit] = frozenset({"day"})


def order_of(stored: pl.Series) -> str | None:
    return None if stored.dtype.is_temporal() else order_shown(as_text(stored.unique()).drop_nulls())


def read_dated(stored: pl.Series, order: str | None, place: str, context: Context, *, periods: bool) -> Dated:
    empty = "no period" if periods else None
    if stored.dtype == pl.Date:
        return Dated(stored, pl.select(pl.when(stored.is_null()).then(pl.lit(empty, pl.String))).to_series())
    distinct = stored.drop_nulls().unique(maintain_order=True)
    labels = as_text(distinct).to_list()
    reading = read_dates(dict.fromkeys(filter(None, labels)), order, periods=periods)
    for label, value in reading.values.items():
        if isinstance(value, int):
            context.period_labels.setdefault(value, label)
    if reading.abridged and not reading.faults:
        label = min(reading.abridged, key=reading.abridged.__getitem__)
        context.log.note(f"dates are read so that `{label}` is {reading.abridged[label]}", place)
    dtype = pl.Int64 if reading.numbered else pl.Date
    values = pl.Series([reading.values.get(label) for label in labels], dtype=dtype)
    faults = pl.Series([reading.faults.get(label) if label else empty for label in labels], dtype=pl.String)
    places = places_among(stored, distinct)
    found = faults.gather(places)
    if empty:
        found = pl.select(pl.when(stored.is_null()).then(pl.lit(empty)).otherwise(found)).to_series()
    return Dated(values.gather(places), found, frozenset(reading.units))


def places_among(stored: pl.Series, distinct: pl.Series) -> pl.Series:
    """The index in `distinct` of each stored value."""
    lookup = distinct.to_frame("value").with_row_index()
    return stored.to_frame("value").join(lookup, on="value", how="left", maintain_order="left")["index"]


@frozen
class Calendar:
    """The dated periods of one table."""

    days: frozenset[date]
    units: frozenset[Unit]

    @cached_property
    def by_month(self) -> dict[date, date]:
        """Each day under the end of its month; empty if a month has two."""
        if len({(day.year, day.month) for day in self.days}) < len(self.days):
            return {}
        return {month_end(day.year, day.month): day for day in self.days}

    @property
    def is_named(self) -> bool:
        return "day" not in self.units

    @property
    def is_firsts(self) -> bool:
        return all(day.day == 1 for day in self.days)

    @property
    def is_ends(self) -> bool:
        """At the end of each month, or on its last working day."""
        return bool(self.by_month) and all((end - day).days <= 4 for end, day in self.by_month.items())


def respelling(own: Calendar, other: Calendar) -> dict[date, date]:
    """The other table's day for each of this one's, where both can only mean the same months.

    Named months give way to days at the month's end, and first days to both.
    """
    mine, theirs = own.by_month, other.by_month
    if not mine or not theirs or _nested(own.days, other.days):
        return {}
    if own.is_firsts and other.is_ends:
        # The first of February can also stand for the month that ended the day before.
        day_before = {day - timedelta(1) for day in own.days}
        if not _nested(mine, theirs) or (_nested(day_before, theirs) and not other.is_named):
            return {}
    elif not (own.is_named and other.is_ends and not other.is_named):
        return {}
    return {day: theirs.get(month, month) for month, day in mine.items() if theirs.get(month, month) != day}


def _nested(some: Collection[date], others: Collection[date]) -> bool:
    return set(some) <= set(others) or set(others) <= set(some)
