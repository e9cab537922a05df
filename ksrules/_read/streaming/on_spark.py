"""Parquet files and Spark frames, as tables that Spark computes on.

Spark is never asked what a label means. It groups by the values as they are stored, and the few that come back are
read by the same code as on Polars.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any
from urllib.parse import unquote, urlparse

import narwhals.stable.v2 as nw
import polars as pl

from ksrules._errors import DataError
from ksrules._read.cells.numbers import shift_of
from ksrules._read.context import LINEAGE, quoted
from ksrules._read.engine import Engine
from ksrules._read.layout.grid import cell
from ksrules._read.layout.headers import Matcher
from ksrules._read.sources.finding import Frame, ParquetFiles
from ksrules._read.sources.frames import Files, is_read, open_parquet, readable_values
from ksrules._read.sources.scans import as_table, surveyed, with_cleaners
from ksrules._read.sources.spark import SparkEngine, computing, spark_type
from ksrules._read.streaming.spark_frames import DRIVER_ROWS, SparkRows
from ksrules._read.streaming.survey import Survey, survey
from ksrules._read.table import Cleaner, Table


def scan_on_spark(source: ParquetFiles | Frame, matcher: Matcher, engine: Engine) -> Table | None:
    """None for a table that is read on the driver."""
    assert isinstance(engine, SparkEngine)
    origins, first = matcher.context.origins, len(matcher.context.origins)
    with computing(source.label):
        table = _frame(source, matcher, engine) if isinstance(source, Frame) else _parquet(source, matcher, engine)
    if table is None:
        del origins[first:]
    return table


def _frame(source: Frame, matcher: Matcher, engine: SparkEngine) -> Table | None:
    rows = SparkRows(source, matcher, engine)
    must_stream = rows.size > DRIVER_ROWS
    if rows.unparsed and must_stream:
        message = f"the column {quoted(rows.unparsed[0].header)} does not hold numbers as numbers"
        raise DataError(message, place=source.label, hint="cast it to double")
    if rows.unparsed or not (found := survey(rows, rows.columns, source.label, matcher, must_stream)):
        return None
    return _table(rows.frame, found, source.label, matcher, engine, {}, is_trusted=not must_stream)


def _parquet(source: ParquetFiles, matcher: Matcher, engine: SparkEngine) -> Table | None:
    typed = open_parquet(source, matcher)
    files = typed.files
    if files is None or not files.have_one_schema:
        return None
    names, types = files.schema.names(), _spark_types(files)
    lacking = [c for c in typed.columns if c.position < len(names) and names[c.position] not in types]
    if any(is_read(column, matcher.context) for column in lacking) or not (found := surveyed(typed, matcher)):
        return None
    functions, frame = engine.functions, _read(files, types, engine)
    cells, restores = [], {}
    for position, (name, dtype) in enumerate(files.schema.items()):
        value = frame[_spelt(name)] if name in types else functions.lit(None).cast("string")
        if name in types and isinstance(dtype, pl.Datetime | pl.BaseExtension):
            restores[position] = _restore(dtype, is_micros=types[name] == "timestamp")
            value = functions.unix_micros(value) if types[name] == "timestamp" else value
        cells.append(value.alias(cell(position)))
    frame = frame.select(*cells, (functions.col("_metadata.row_index") + 1).alias("_row"), "_metadata.file_path")
    return _table(_with_files(frame, files, engine), found, source.label, matcher, engine, restores, is_trusted=True)


def _spelt(name: str) -> str:
    return "`" + name.replace("`", "``") + "`"


def _spark_types(files: Files) -> dict[str, str]:
    """For the columns that Spark can read. It takes `note` and `Note` for one, and a time is read as a count."""
    from pyarrow import parquet

    with files.paths[0].open("rb") as file:
        legacy = {column.path for column in parquet.read_metadata(file).schema if column.physical_type == "INT96"}
    folded = [name.lower() for name in files.schema]
    types = {}
    for name, dtype in files.schema.items():
        is_count = isinstance(dtype, pl.Datetime) or (
            isinstance(dtype, pl.BaseExtension) and dtype.ext_storage() == pl.Int64
        )
        kind = "timestamp" if name in legacy else "bigint" if is_count else spark_type(dtype)
        if kind and folded.count(name.lower()) == 1 and name != "_metadata":
            types[name] = kind
    return types


def _restore(dtype: pl.DataType, is_micros: bool) -> Cleaner:
    def restore(counts: pl.Series) -> pl.Series:
        if isinstance(dtype, pl.Datetime):
            return counts.cast(pl.Datetime("us" if is_micros else dtype.time_unit, dtype.time_zone))
        assert isinstance(dtype, pl.BaseExtension)
        values = readable_values(pl.first().ext.to(dtype), dtype)
        return counts if values is None else counts.to_frame().select(values).to_series().alias(counts.name)

    return restore


def _read(files: Files, types: Mapping[str, str], engine: SparkEngine) -> Any:
    schema = ", ".join(f"{_spelt(name)} {kind}" for name, kind in types.items())
    # Spark takes every path as a pattern. The option keeps it from reading folders' names in its own way.
    escapes = {ord(mark): f"\\{mark}" for mark in "[]{}*?"}
    reader = engine.session.read.schema(schema).option("recursiveFileLookup", "true")
    return reader.parquet(*(path.resolve().as_posix().translate(escapes) for path in files.paths))


def _with_files(frame: Any, files: Files, engine: SparkEngine) -> Any:
    """With each row's `_source`, and the values of its file's partition."""
    functions = engine.functions
    about = files.partitions.rename(
        {name: cell(at) for at, name in enumerate(files.partitions.columns, len(files.schema))}
    )
    sources = pl.int_range(files.first_origin, files.first_origin + len(files.paths), dtype=pl.Int32, eager=True)
    about = pl.DataFrame([*about, sources.alias("_source")])
    places = {_path_in(path.resolve().as_uri()): at for at, path in enumerate(files.paths)}
    # Spark writes a local file's address with one slash or with three.
    tails = {uri.removeprefix("file:").lstrip("/"): places[_path_in(uri)] for uri in frame.inputFiles()}
    if len(tails) != len(files.paths):
        hint = "give files whose names do not start with `_` or `.`, at a path that the whole cluster has"
        raise DataError("Spark does not see every part", place=str(files.paths[0]), hint=hint)
    lookup = pl.concat(
        about[list(tails.values())].with_columns(file_path=pl.Series([start + tail for tail in tails]))
        for start in ("file:/", "file:///")
    )
    frame = frame.join(functions.broadcast(engine.lift(lookup).to_native()), "file_path", "left")
    lost = functions.raise_error(functions.concat(functions.lit("an unknown file: "), "file_path"))
    return frame.withColumn("_source", functions.coalesce("_source", lost))


def _path_in(uri: str) -> str:
    return unquote(urlparse(uri).path)


def _table(
    frame: Any,
    found: Survey,
    label: str,
    matcher: Matcher,
    engine: SparkEngine,
    restores: Mapping[int, Cleaner],
    is_trusted: bool,
) -> Table:
    functions, values = engine.functions, []
    for column in found.columns:
        value = functions.col(cell(column.position))
        if column.is_number:
            value = functions.nanvl(value.cast("double"), functions.lit(None).cast("double"))
            value = value / 10**shift if (shift := shift_of(column, matcher.context.options)) else value
        values.append(value.alias(column.name))
    table = as_table(nw.from_native(frame.select(*values, *LINEAGE)), found, label, matcher, engine)
    by_name = {column.name: restores[column.position] for column in found.columns if column.position in restores}
    return with_cleaners(table if is_trusted else replace(table, trusted=()), found.columns, matcher.context, by_name)
