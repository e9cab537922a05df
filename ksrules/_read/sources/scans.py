"""The fast path: a big table is never held, and its labels are cleaned after they are grouped."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import narwhals.stable.v2 as nw
import polars as pl

from ksrules._errors import DataError
from ksrules._read.cells.dates import FAULTS
from ksrules._read.cells.labels import FAULTS as LABEL_FAULTS
from ksrules._read.cells.labels import has_lost_value, read_labels
from ksrules._read.cells.numbers import shift_of
from ksrules._read.cells.periods import order_of, read_dated
from ksrules._read.context import LINEAGE, Context, quoted
from ksrules._read.engine import POLARS, Engine
from ksrules._read.layout.grid import cell
from ksrules._read.layout.headers import Column, Matcher
from ksrules._read.model import NeedsCare, Origin
from ksrules._read.sources.finding import TextFile
from ksrules._read.sources.frames import Typed, readable
from ksrules._read.streaming.local import LocalRows
from ksrules._read.streaming.survey import Survey, survey
from ksrules._read.streaming.text import open_text
from ksrules._read.table import Cleaner, Known, Table

SCAN_FROM_BYTES = 4_000_000
SCAN_FROM_ROWS = 100_000


def scan_text(source: TextFile, matcher: Matcher) -> Table | None:
    """None if the file is small, or has to be read whole."""
    if source.path.stat().st_size <= SCAN_FROM_BYTES:
        return None
    context, first = matcher.context, len(matcher.context.origins)
    said = dict(context.log.entries)
    if (typed := open_text(source, matcher)) and (table := _scanned(typed, matcher)):
        return table
    context.log.entries = said
    del context.origins[first:]
    return None


def scan_typed(typed: Typed, matcher: Matcher) -> Table | None:
    return _scanned(typed, matcher) if typed.size > SCAN_FROM_ROWS else None


def surveyed(typed: Typed, matcher: Matcher) -> Survey | None:
    with readable(typed.label):
        rows = LocalRows(typed)
        return survey(rows, typed.columns, typed.label, matcher) if typed.size and rows.has_only_numbers() else None


def _scanned(typed: Typed, matcher: Matcher) -> Table | None:
    if (found := surveyed(typed, matcher)) is None:
        return None
    schema = typed.rows.collect_schema()
    values = []
    for column in found.columns:
        value = pl.col(cell(column.position))
        if column.is_number and not typed.is_text:
            is_float = schema[cell(column.position)].is_float()
            value = value.cast(pl.Float64)
            value = pl.when(value.is_not_nan()).then(value) if is_float else value
            if shift := shift_of(column, matcher.context.options):
                value /= 10**shift
        values.append(value.alias(column.name))
    table = as_table(nw.from_native(typed.rows.select(*values, *LINEAGE)), found, typed.label, matcher, POLARS)
    return with_cleaners(replace(table, known=Known(table.rows, found.distinct)), found.columns, matcher.context)


def as_table(rows: nw.LazyFrame[Any], found: Survey, label: str, matcher: Matcher, engine: Engine) -> Table:
    if len(found.set_aside):
        rows = rows.join(engine.lift(found.set_aside), on=list(LINEAGE), how="anti")
    names, size = tuple(column.name for column in found.columns), found.size - len(found.set_aside)
    return Table(matcher.spec, label, names, rows, size, engine, trusted=(matcher.spec.name,))


def with_cleaners(
    table: Table, columns: Sequence[Column], context: Context, restores: Mapping[str, Cleaner] = {}
) -> Table:
    """`restores` turn what an engine has stored into the column's own type."""
    cleaners = {c.name: _cleaner(table, c, context, restores.get(c.name, _same)) for c in columns if not c.is_number}
    return replace(table, cleaners=cleaners)


def _same(stored: pl.Series) -> pl.Series:
    return stored


def _cleaner(table: Table, column: Column, context: Context, restore: Cleaner) -> Cleaner:
    place = Origin(table.name, table.label, (), {column.name: column.header}).place(None, column.name)

    def give_up(message: str, hint: str) -> Exception:
        return NeedsCare(table.name) if table.trusted else DataError(message, place=place, hint=hint)

    def clean_labels(stored: pl.Series) -> pl.Series:
        labels = read_labels(stored, column.name, column.field, place, context)
        if column.name == "account" and labels.null_count() and not (context.sharing and "benchmark" in table.columns):
            raise give_up(*LABEL_FAULTS["no account"])
        if len(lost := stored.filter(has_lost_value(stored, labels, column.field))):
            message, hint = LABEL_FAULTS["no label"]
            raise give_up(message.format(value=quoted(lost[0])), hint)
        return labels

    @cache
    def whole_order() -> str | None:
        return order_of(restore(table.stored([column.name])[column.name]))

    def clean_dates(stored: pl.Series) -> pl.Series:
        is_period = column.name == "period"
        read = read_dated(stored, context.options.dates or order_of(stored), place, context, periods=is_period)
        if (read.faults == "order").any():
            read = read_dated(stored, whole_order(), place, context, periods=is_period)
        if read.faults.count():
            at = read.faults.is_not_null().arg_true()[0]
            message, hint = FAULTS[read.faults[at]]
            raise give_up(message.format(value=quoted(stored[at])), hint)
        return read.values

    clean = clean_dates if column.is_date or column.name == "period" else clean_labels
    return lambda stored: clean(restore(stored))
