"""The Spark engine, and scans of Parquet paths and Spark frames on it."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urlparse

import narwhals.stable.v2 as nw
import polars as pl

from ksrules._errors import DataError, UsageError
from ksrules._read.cells.numbers import shift_of
from ksrules._read.context import KEYS, LINEAGE, Context, quoted
from ksrules._read.engine import Engine
from ksrules._read.layout.headers import Column, Matcher
from ksrules._read.model import Origin
from ksrules._read.sources.finding import Frame, ParquetFiles
from ksrules._read.sources.frames import is_spark, open_parquet
from ksrules._read.sources.scans import is_clean, with_cleaners
from ksrules._read.table import Table

_SPARK_TYPES: dict[Any, str] = {
    pl.Float64: "double",
    pl.Float32: "float",
    pl.Int8: "tinyint",
    pl.Int16: "smallint",
    pl.Int32: "int",
    pl.Int64: "bigint",
    pl.Boolean: "boolean",
    pl.Date: "date",
    pl.String: "string",
}


class SparkEngine:
    """On the session of the first Spark frame among the data, else on the user's own or a new one."""

    is_local = False

    def __init__(self, data: Sequence[Any]) -> None:
        if "pyspark" not in sys.modules and find_spec("pyspark") is None:
            raise UsageError(
                "--engine spark needs PySpark, which is not installed", hint="pip install 'ksrules[spark]'"
            )
        from pyspark.sql import SparkSession

        try:
            own = next((item.sparkSession for item in data if is_spark(item)), None)
            self.session: Any = own or SparkSession.builder.getOrCreate()
        except Exception as error:
            hint = "check that Java 17 or later is installed, and your Spark configuration"
            raise UsageError(f"Spark did not start: {_cause(error)}", hint=hint) from error

    def lift(self, frame: pl.DataFrame) -> nw.LazyFrame[Any]:
        frame = frame.with_columns(
            pl.selectors.unsigned_integer().cast(pl.Int64), pl.selectors.by_dtype(pl.Null).cast(pl.String)
        )
        if frame.is_empty():
            types = (f"`{name}` {_SPARK_TYPES.get(dtype, 'string')}" for name, dtype in frame.schema.items())
            return _wrapped(self.session.createDataFrame([], ", ".join(types)))
        return _wrapped(self.session.createDataFrame(frame.to_arrow(compat_level=pl.CompatLevel.oldest())))

    def collect(self, frame: nw.LazyFrame[Any], label: str) -> pl.DataFrame:
        from py4j.protocol import Py4JError  # type: ignore[import-untyped, import-not-found, unused-ignore]
        from pyspark.errors import PySparkException

        try:
            return pl.DataFrame(frame.to_native().toArrow())
        except (PySparkException, Py4JError) as error:
            hint = "check that every part of the data is whole, has the same types, and can be reached by the cluster"
            raise DataError(f"Spark could not compute on the data: {_cause(error)}", place=label, hint=hint) from error


def _cause(error: Exception) -> str:
    return " ".join(str(error).strip().splitlines()[:2])[:400]


def _wrapped(frame: Any) -> nw.LazyFrame[Any]:
    wrapped: nw.LazyFrame[Any] = nw.from_native(frame)
    return wrapped


def scan_on_spark(source: ParquetFiles | Frame, matcher: Matcher, engine: Engine) -> Table | None:
    """None for Parquet files that need care: those are read on the driver."""
    from pyspark.sql import functions

    assert isinstance(engine, SparkEngine)
    context, name = matcher.context, matcher.spec.name
    first = len(context.origins)
    frame: Any
    if isinstance(source, ParquetFiles):
        typed = open_parquet(source, matcher)
        if not typed.size or not is_clean(typed):
            del context.origins[first:]
            return None
        frame = _read_parquet(source, engine.session)
        lineage = [_part(frame, source.paths) + first, functions.col("_metadata.row_index") + 1]
    else:
        frame = source.frame
        # A Spark frame's rows have no numbers of their own: these count from 1 in its first partition.
        lineage = [functions.lit(first), functions.monotonically_increasing_id() + 1]
    columns = matcher.columns(frame.columns, source.label)
    if isinstance(source, Frame):
        context.add_origin(Origin(name, source.label, (), {column.name: column.header for column in columns}))
    values = {c.name: value for c in columns if (value := _value(frame, c, source.label, context)) is not None}
    rows = frame.select(
        *(value.alias(name) for name, value in values.items()),
        lineage[0].cast("int").alias(LINEAGE[0]),
        lineage[1].cast("bigint").alias(LINEAGE[1]),
    )
    is_file = isinstance(source, ParquetFiles)
    size = typed.size if is_file else cache(frame.count)
    table = Table(matcher.spec, source.label, tuple(values), _wrapped(rows), size, engine, trusted=(name,) * is_file)
    return with_cleaners(table, [column for column in columns if column.name in values], context)


def _read_parquet(source: ParquetFiles, session: Any) -> Any:
    reader = session.read
    if source.root and source.root.is_dir():
        reader = reader.option("basePath", str(source.root.resolve()))
    # Spark takes every path as a pattern.
    escapes = {ord(mark): f"\\{mark}" for mark in "[]{}*?"}
    return reader.parquet(*(path.resolve().as_posix().translate(escapes) for path in source.paths))


def _part(frame: Any, paths: Sequence[Path]) -> Any:
    """The index in `paths` of each row's file."""
    from pyspark.sql import functions

    if len(paths) == 1:
        return functions.lit(0)
    indexes = {path.resolve().as_uri(): index for index, path in enumerate(paths)}
    pairs = [functions.lit(item) for uri, index in indexes.items() for item in (unquote(urlparse(uri).path), index)]
    address = functions.regexp_replace("_metadata.file_path", "^file:/*", "/")
    path = functions.url_decode(functions.regexp_replace(address, r"\+", "%2B"))
    return functions.coalesce(functions.try_element_at(functions.create_map(*pairs), path), functions.lit(0))


def _value(frame: Any, column: Column, label: str, context: Context) -> Any:
    """None for a column of a type that cannot be a label, if the run does not read it."""
    from pyspark.sql import functions, types

    dtype = frame.schema.fields[column.position].dataType
    value = frame["`" + column.header.replace("`", "``") + "`"]
    is_nested = isinstance(dtype, types.ArrayType | types.MapType | types.StructType | types.BinaryType)
    if is_nested and not (column.field or column.name in (*KEYS, *context.groups)):
        return None
    if is_nested or (column.is_number and not isinstance(dtype, types.NumericType | types.NullType)):
        raise DataError(
            f"the column {quoted(column.header)} is of the type {dtype.simpleString()}",
            place=label,
            hint=f"cast it to {'double' if column.is_number else 'string'}",
        )
    if column.is_number:
        number = functions.nanvl(value.cast("double"), functions.lit(None).cast("double"))
        return number / 10**shift if (shift := shift_of(column, context.options)) else number
    # As text, a time keeps the day that the session shows, whatever zone it is collected in.
    return value if isinstance(dtype, types.DateType | types.IntegralType) else value.cast("string")
