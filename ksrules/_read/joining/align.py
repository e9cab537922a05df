"""Makes tables that spell their periods differently agree."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import polars as pl

from ksrules._errors import DataError, Log
from ksrules._read.cells.dates import Unit
from ksrules._read.cells.periods import Calendar, read_dated, respelling
from ksrules._read.context import Context
from ksrules._read.table import Table


def first_period(table: Table) -> pl.Series:
    """Empty only if the table is."""
    if table.held is not None:
        return table.held["period"].head(1)
    return table.clean("period", table.collect(table.lazy.select("period").head(1))["period"])


def align_periods(tables: Mapping[str, Table], context: Context) -> dict[str, Table]:
    aligned = dict(tables)
    timed = [table for table in tables.values() if "period" in table.columns and table.name != "classes"]
    if len(timed) < 2:
        return aligned
    firsts = {table.name: first for table in timed if len(first := first_period(table))}
    dated = [tables[name] for name, first in firsts.items() if first.dtype == pl.Date]
    numbered = [tables[name] for name, first in firsts.items() if first.dtype != pl.Date]
    if dated and numbered:
        raise DataError(
            f"the periods of `{dated[0].name}` are dates, such as {firsts[dated[0].name][0]}, and those of "
            f"`{numbered[0].name}` are numbers, such as {firsts[numbered[0].name][0]}",
            place=f"{dated[0].label} and {numbered[0].label}",
            hint="label the periods alike in both",
        )
    for table in timed:
        if numbered and table.held is not None and table.held.is_empty():  # All its accounts were skipped.
            aligned[table.name] = replace(table, rows=table.held.cast({"period": pl.Int64}))
    calendars = {table.name: _calendar(table, context) for table in dated if table.held is not None}
    for table in dated:
        # A pass over a scanned table is spared where its first period shows that it agrees with the others.
        if table.held is None and not _agrees(firsts[table.name], calendars, firsts):
            calendars[table.name] = _calendar(table, context)
    for name, own in calendars.items():
        for other, theirs in calendars.items():
            if not tables[name].is_prepared and (moves := respelling(own, theirs)):
                aligned[name] = tables[name].recoded("period", pl.Series(list(moves)), pl.Series(list(moves.values())))
                message = f"periods are matched to those of `{other}` by month: {min(moves)} is {moves[min(moves)]}"
                context.log.note(message, tables[name].label)
                break
    return aligned


def _agrees(first: pl.Series, calendars: Mapping[str, Calendar], firsts: Mapping[str, pl.Series]) -> bool:
    if not calendars:
        return all(other[0] == first[0] for other in firsts.values())
    return all(first[0] in calendar.days and not calendar.is_named for calendar in calendars.values())


def _calendar(table: Table, context: Context) -> Calendar:
    if table.held is not None:
        return Calendar(frozenset(table.held["period"].unique()), table.period_units)
    stored = table.collect(table.lazy.select("period").unique())["period"]
    return Calendar(frozenset(table.clean("period", stored)), units_of(stored, context))


def units_of(stored: pl.Series, context: Context) -> frozenset[Unit]:
    """What a scanned table's periods name: days, months or quarters."""
    units = read_dated(stored, "dmy", "", replace(context, log=Log(), period_labels={}), periods=True).units
    return units or frozenset({"day"})
