"""The fast path: a big, clean table is never held, and its labels are cleaned after they are grouped."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path

import narwhals.stable.v2 as nw
import polars as pl

from ksrules._errors import DataError, KsrulesError, Log
from ksrules._read.cells.dates import FAULTS
from ksrules._read.cells.labels import FAULTS as LABEL_FAULTS
from ksrules._read.cells.labels import as_text, has_lost_value, read_labels
from ksrules._read.cells.numbers import is_plain, shift_of
from ksrules._read.cells.periods import order_of, read_dated
from ksrules._read.context import KEYS, LINEAGE, Context, quoted
from ksrules._read.engine import POLARS
from ksrules._read.layout.grid import cell
from ksrules._read.layout.headers import Column, Matcher
from ksrules._read.layout.locate import find_header, locate
from ksrules._read.layout.totals import declares_total, find_totals, has_no_suspects, labelled_as_total, unlabelled
from ksrules._read.model import NeedsCare, Origin
from ksrules._read.sources.delimited import split_text
from ksrules._read.sources.finding import TextFile
from ksrules._read.sources.frames import Typed, readable
from ksrules._read.table import Cleaner, Table

SCAN_FROM_BYTES = 4_000_000
SCAN_FROM_ROWS = 100_000
_SAMPLE_BYTES = 64_000
_SAMPLE_ROWS = 500
_BLOCK_BYTES = 1 << 22
_QUOTED = re.compile(rb'"[^"]*"')


def scan_text(source: TextFile, matcher: Matcher) -> Table | None:
    """A scan, if the file is big and both its ends are clean."""
    context = matcher.context
    size = source.path.stat().st_size
    if size <= SCAN_FROM_BYTES:
        return None
    with source.path.open("rb") as file:
        head = file.read(min(_SAMPLE_BYTES, size // 2)).rpartition(b"\n")[0]
        file.seek(max(size - _SAMPLE_BYTES, size // 2))
        sample = head + b"\n" + file.read().partition(b"\n")[2]
    # What the sample has to say is said only if the scan goes ahead.
    trial = Matcher(matcher.spec, replace(context, log=Log()))
    try:
        whole = sample.decode("utf-8-sig")
        text = whole.rstrip("\r\n")
        grid = split_text(text, source.label, lambda rows: find_header(rows, trial).score)
        columns, rows = locate(grid, trial, source.label)
    except (UnicodeDecodeError, KsrulesError):
        return None
    separator = grid.separator or ","
    numbers = [rows[cell(column.position)] for column in columns if column.is_number]
    if (
        len(rows) != len(grid.cells) - 1
        or (grid.cells["_width"] != grid.width).any()
        or any(mark in text for mark in ("\x00", "\x1b", f'{separator} "'))
        or not is_plain(pl.concat([pl.Series(dtype=pl.String), *numbers]), context.options, separator)
        or needs_care(rows, columns)
    ):
        return None
    for entry in trial.context.log.entries:
        context.log.add(entry)
    origin = Origin(matcher.spec.name, source.label, (source.path,), {c.name: c.header for c in columns})
    figures = {column.position for column in columns if column.is_number}
    schema = {cell(i): pl.Float64() if i in figures else pl.String() for i in range(grid.width)}
    scan = _scan_csv(source.path, separator, schema)
    if whole[len(text) :].count("\n") > 1:
        scan = scan.filter(pl.any_horizontal(pl.col(*schema).is_not_null()))  # Blank lines end the file.
    scan = scan.with_columns(
        _source=pl.lit(context.add_origin(origin), pl.Int32), _row=pl.col("_row").cast(pl.Int64) + 2
    )
    return _scanned(Typed(source.label, columns, scan, len(rows) * size // len(sample)), matcher)


def _scan_csv(path: Path, separator: str, schema: Mapping[str, pl.DataType]) -> pl.LazyFrame:
    """A scan that reads only some columns overlooks a row with a cell too many, so one more column is watched."""
    scan = pl.scan_csv(
        path,
        separator=separator,
        has_header=False,
        skip_rows=1,
        schema={**schema, "_beyond": pl.String()},
        missing_columns="insert",
        row_index_name="_row",
        glob=False,
    )
    fails_unless_empty = (pl.col("_beyond") + "?").cast(pl.Int8, strict=True)
    is_whole = cache(lambda: _has_every_cell(path, separator, len(schema)))

    def watch(ends_empty: pl.Series) -> pl.Series:
        # A row that is short of a cell looks like one that ends in an empty cell, so only then is the text counted.
        if ends_empty.any() and not is_whole():
            raise pl.exceptions.ComputeError("a row has too few cells")
        return ends_empty | True

    watched = pl.col(list(schema)[-1]).is_null().map_batches(watch, pl.Boolean, is_elementwise=True)
    return scan.filter(fails_unless_empty.is_null() & watched)


def _has_every_cell(path: Path, separator: str, width: int) -> bool:
    with path.open("rb") as file:
        while block := file.read(_BLOCK_BYTES) + file.readline():
            block = (_QUOTED.sub(b"q", block) if b'"' in block else block).strip(b"\r\n")
            if block and block.count(separator.encode()) < (block.count(b"\n") + 1) * (width - 1):
                return False
    return True


def scan_typed(typed: Typed, matcher: Matcher) -> Table | None:
    return _scanned(typed, matcher) if typed.size > SCAN_FROM_ROWS and is_clean(typed) else None


def is_clean(typed: Typed) -> bool:
    schema = typed.rows.collect_schema()
    if not all(schema[cell(column.position)].is_numeric() for column in typed.columns if column.is_number):
        return False
    with readable(typed.label):
        cells = typed.rows.drop(LINEAGE)
        last = cells.slice(max(0, typed.size - _SAMPLE_ROWS), _SAMPLE_ROWS)
        ends = pl.concat([cells.head(_SAMPLE_ROWS).collect(), last.collect()])
    return not needs_care(ends, typed.columns)


def needs_care(sample: pl.DataFrame, columns: Sequence[Column]) -> bool:
    """Whether a sample has what may be a total row, or a column that may be blank throughout."""
    if has_no_suspects([sample[cell(c.position)] for c in columns if not c.is_number]):
        return False
    labels = pl.DataFrame({c.name: as_text(sample[cell(c.position)]) for c in columns if not c.is_number})
    names = [name for name in labels.columns if name not in KEYS]
    if "period" in labels.columns and labels["period"].null_count():
        return True
    if labelled_as_total(labels).any() or labels.select(unlabelled(names).any()).item():
        return True
    figures = sample.select(
        pl.col(cell(c.position)).cast(pl.Float64, strict=False).alias(c.name) for c in columns if c.is_number
    )
    return bool(figures.width and find_totals(labels, figures.fill_nan(None), []).any())


def _scanned(typed: Typed, matcher: Matcher) -> Table:
    schema = typed.rows.collect_schema()
    values = []
    for column in typed.columns:
        value = pl.col(cell(column.position))
        if column.is_number:
            is_float = schema[cell(column.position)].is_float()
            value = value.cast(pl.Float64)
            value = pl.when(value.is_not_nan()).then(value) if is_float else value
            if shift := shift_of(column, matcher.context.options):
                value /= 10**shift
        values.append(value.alias(column.name))
    rows = nw.from_native(typed.rows.select(*values, *LINEAGE))
    names = tuple(column.name for column in typed.columns)
    table = Table(matcher.spec, typed.label, names, rows, typed.size, POLARS, trusted=(matcher.spec.name,))
    return with_cleaners(table, typed.columns, matcher.context)


def with_cleaners(table: Table, columns: Sequence[Column], context: Context) -> Table:
    cleaners = {column.name: _cleaner(table, column, context) for column in columns if not column.is_number}
    return replace(table, cleaners=cleaners)


def _cleaner(table: Table, column: Column, context: Context) -> Cleaner:
    place = f"{table.label}, column `{column.header}`"

    def give_up(message: str, hint: str) -> Exception:
        return NeedsCare(table.name) if table.trusted else DataError(message, place=place, hint=hint)

    def clean_labels(stored: pl.Series) -> pl.Series:
        labels = read_labels(stored, column.name, column.field, place, context)
        if column.name == "account" and labels.null_count() and not (context.sharing and "benchmark" in table.columns):
            raise give_up(*LABEL_FAULTS["no account"])
        if len(lost := stored.filter(has_lost_value(stored, labels, column.field))):
            message, hint = LABEL_FAULTS["no label"]
            raise give_up(message.format(value=quoted(lost[0])), hint)
        # The scan keeps the quotation marks of a cell that starts with a space.
        if table.trusted and stored.dtype == pl.String and stored.str.contains(r'^ +"').any():
            raise NeedsCare(table.name)
        if declares_total(labels).any():
            if table.trusted and table.engine.is_local:
                raise NeedsCare(table.name)
            context.log.warn("a row is labelled like a total, and is kept as data", place, "if it is one, remove it")
        return labels

    if column.is_date or column.name == "period":
        return _date_cleaner(table, column.name, context, give_up)
    return clean_labels


def _date_cleaner(table: Table, name: str, context: Context, give_up: Callable[[str, str], Exception]) -> Cleaner:
    @cache
    def whole_order() -> str | None:
        return order_of(table.collect(table.lazy.select(name).unique())[name])

    def clean(stored: pl.Series) -> pl.Series:
        read = read_dated(
            stored, context.options.dates or order_of(stored), table.label, context, periods=name == "period"
        )
        if (read.faults == "order").any():
            read = read_dated(stored, whole_order(), table.label, context, periods=name == "period")
        if read.faults.null_count() < len(stored):
            at = read.faults.is_not_null().arg_true()[0]
            message, hint = FAULTS[read.faults[at]]
            raise give_up(message.format(value=quoted(stored[at])), hint)
        return read.values

    return clean
