"""One source, to one table."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import polars as pl

from ksrules._errors import DataError
from ksrules._read.cells.careful import clean_rows
from ksrules._read.context import KEYS, LINEAGE, Context, rows_named
from ksrules._read.engine import POLARS, Engine
from ksrules._read.layout.grid import Grid, cell
from ksrules._read.layout.headers import Column, Matcher
from ksrules._read.layout.locate import find_header, locate
from ksrules._read.model import InlineText, Origin, TableSpec
from ksrules._read.sources import scans
from ksrules._read.sources.delimited import split_text
from ksrules._read.sources.finding import Frame, ParquetFiles, Sheet, Source, TextFile, unreadable
from ksrules._read.sources.frames import Typed, is_spark, open_frame, open_parquet
from ksrules._read.table import Table
from ksrules._text import decode


def load(spec: TableSpec, source: Source, context: Context, engine: Engine, careful: bool) -> Table | None:
    """None if the source has a header and no rows."""
    matcher = Matcher(spec, context)
    is_lookup = spec.key is not None or spec.name == "classes"
    engine = POLARS if is_lookup else engine
    may_scan = not careful and not is_lookup
    match source:
        case InlineText():
            return _from_grid(
                _split(source.text, source.label, matcher, source.first_line), source, (), matcher, engine
            )
        case Sheet():
            source.book.warn_of_hidden_rows(source.name, source.label, context.log)
            return _from_grid(source.book.grid(source.name), source, (source.book.path,), matcher, engine)
        case TextFile():
            if may_scan and engine.is_local and (table := scans.scan_text(source, matcher)):
                return table
            return _from_grid(
                _split(_text(source, context), source.label, matcher), source, (source.path,), matcher, engine
            )
    is_remote = isinstance(source, Frame) and is_spark(source.frame)
    if not engine.is_local and (is_remote or (may_scan and isinstance(source, ParquetFiles))):
        from ksrules._read.sources.spark import scan_on_spark

        if table := scan_on_spark(source, matcher, engine):
            return table
    typed = open_parquet(source, matcher) if isinstance(source, ParquetFiles) else open_frame(source, matcher)
    if may_scan and engine.is_local and (table := scans.scan_typed(typed, matcher)):
        return table
    return _from_typed(typed, matcher, engine)


def _text(source: TextFile, context: Context) -> str:
    try:
        data = source.path.read_bytes()
    except OSError as error:
        raise unreadable(source.path, error) from error
    text = decode(data, source.label, context.log, context.options.encoding)
    opening = text[:200].lstrip().lower()
    if opening.startswith(("<!doctype", "<html", "<?xml", "<table", '{"', "[{", "{\n", "[\n")):
        what = "HTML or XML" if opening[0] == "<" else "JSON"
        raise DataError(f"this is {what}, not a table", place=source.label, hint="save it as CSV, xlsx or Parquet")
    if not opening and not text.strip():
        raise DataError("the file is empty", place=source.label, hint="check the export that wrote it")
    return text


def _split(text: str, label: str, matcher: Matcher, first_line: int = 1) -> Grid:
    return split_text(text, label, lambda rows: find_header(rows, matcher).score, first_line)


def _from_grid(grid: Grid, source: Source, paths: tuple[Path, ...], matcher: Matcher, engine: Engine) -> Table | None:
    context = matcher.context
    if isinstance(source, Sheet) and not any(map(any, grid.head())):
        return None
    columns, rows = locate(grid, matcher, source.label)
    if rows.is_empty():
        return None
    columns = _without_blank(columns, rows, source.label, context)
    origin = Origin(matcher.spec.name, source.label, paths, {column.name: column.header for column in columns})
    rows = rows.with_columns(_source=pl.lit(context.add_origin(origin), pl.Int32))
    return _held(rows, columns, source.label, matcher, engine, grid.separator or "")


def _without_blank(columns: Sequence[Column], rows: pl.DataFrame, label: str, context: Context) -> list[Column]:
    """An optional column with nothing in it is not there, as in a template that was filled in only in part."""
    filled = {column.name: column for column in columns if not _is_blank(rows[cell(column.position)])}
    kept, blank = [], []
    for column in columns:
        field = column.field
        stand_in = next((filled[name] for name in field.stand_ins if name in filled), None) if field else None
        is_optional = (not field.required or stand_in is not None) if field else column.name in KEYS
        if column.name in filled or column.name in context.groups or not is_optional:
            kept.append(column)
            continue
        blank.append(f"`{column.header}`")
        if field and stand_in and not field.derived:
            kept.append(replace(stand_in, name=column.name, field=field))
    if blank:
        context.log.note(f"set aside as blank: {', '.join(blank)}", label)
    return kept


def _is_blank(cells: pl.Series) -> bool:
    return not (cells.fill_nan(None) if cells.dtype.is_float() else cells).count()


def _from_typed(typed: Typed, matcher: Matcher, engine: Engine) -> Table | None:
    rows = typed.collect()
    # A frame that was read from a sheet has the sheet's blank rows and columns.
    cells = rows.drop(LINEAGE).fill_nan(None)
    if cells.width and all(cells.null_count().row(0)):
        blank = cells.select(pl.all_horizontal(pl.all().is_null())).to_series()
        if blank.any():
            matcher.context.log.note("set aside as blank", f"{typed.label}, {rows_named(rows['_row'].filter(blank))}")
            rows = rows.filter(~blank)
    if rows.is_empty():
        return None
    columns = _without_blank(typed.columns, rows, typed.label, matcher.context)
    return _held(rows, columns, typed.label, matcher, engine, None)


def _held(
    rows: pl.DataFrame, columns: Sequence[Column], label: str, matcher: Matcher, engine: Engine, separator: str | None
) -> Table:
    cleaned = clean_rows(rows, columns, matcher.context, separator, is_keyed=matcher.spec.key is not None)
    names = tuple(column.name for column in columns)
    frame = cleaned.frame.rechunk()
    return Table(matcher.spec, label, names, frame, len(frame), engine, period_units=cleaned.period_units)
