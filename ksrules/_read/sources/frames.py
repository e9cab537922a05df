"""Sources whose columns have types: Parquet files and data frames."""

from __future__ import annotations

import re
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import accumulate
from typing import Any

import polars as pl

from ksrules._errors import DataError, UsageError
from ksrules._read.context import KEYS, LINEAGE
from ksrules._read.layout.grid import cell
from ksrules._read.layout.headers import Column, Matcher
from ksrules._read.model import Origin, column_name
from ksrules._read.sources.finding import Frame, ParquetFiles


@dataclass(frozen=True)
class Typed:
    """`rows` has `_source`, `_row` and a column `cell(i)` for each position that is read."""

    label: str
    columns: Sequence[Column]
    rows: pl.LazyFrame
    size: int

    def collect(self) -> pl.DataFrame:
        with readable(self.label):
            return self.rows.collect()


@contextmanager
def readable(label: str) -> Iterator[None]:
    try:
        yield
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        cause = str(error).partition("\n")[0]
        hint = "check that it is whole, and that all its parts have the same columns and types"
        raise DataError(f"the data cannot be read: {cause}", place=label, hint=hint) from error


def is_spark(frame: object) -> bool:
    return type(frame).__module__.startswith("pyspark.sql")


def open_parquet(source: ParquetFiles, matcher: Matcher) -> Typed:
    with readable(source.label):
        paths = list(source.paths)
        counts = pl.collect_all(pl.scan_parquet(path, glob=False).select(pl.len()) for path in paths)
        starts = list(accumulate((count.item() for count in counts), initial=0))
        is_folder = source.paths != (source.root,)
        rows = pl.scan_parquet(paths, glob=False, hive_partitioning=is_folder)
        columns, rows = _positional(rows, source.label, matcher)
    headers = {column.name: column.header for column in columns}
    first = len(matcher.context.origins)
    for path in paths:
        matcher.context.add_origin(Origin(matcher.spec.name, str(path), (path,), headers))
    index = pl.col("_row").cast(pl.Int64)
    if len(paths) == 1:
        rows = rows.with_columns(_source=pl.lit(first, pl.Int32), _row=index + 1)
    else:
        offsets = pl.Series(starts[:-1], dtype=pl.Int64)
        part = index.map_batches(lambda at: offsets.search_sorted(at, "right") - 1, pl.UInt32, is_elementwise=True)
        start = part.replace_strict(range(len(paths)), offsets, return_dtype=pl.Int64)
        rows = rows.with_columns(_source=part.cast(pl.Int32) + first, _row=index - start + 1)
    return Typed(source.label, columns, rows, starts[-1])


def open_frame(source: Frame, matcher: Matcher) -> Typed:
    with readable(source.label):
        frame = _as_polars(source, matcher).lazy()
        columns, rows = _positional(frame, source.label, matcher)
        size = frame.select(pl.len()).collect().item()
    origin = Origin(matcher.spec.name, source.label, (), {column.name: column.header for column in columns})
    index = pl.lit(matcher.context.add_origin(origin), pl.Int32)
    return Typed(source.label, columns, rows.with_columns(_source=index, _row=pl.col("_row").cast(pl.Int64) + 1), size)


def _positional(rows: pl.LazyFrame, label: str, matcher: Matcher) -> tuple[list[Column], pl.LazyFrame]:
    schema = rows.collect_schema()
    types = schema.dtypes()
    columns, cells = [], {}
    for column in matcher.columns(schema.names(), label):
        dtype = types[column.position]
        if (values := _readable_values(pl.nth(column.position), dtype)) is not None:
            columns.append(column)
            cells[column.position] = values.alias(cell(column.position))
        elif column.field or column.name in (*KEYS, *matcher.context.groups):
            message = f"the column `{column.header}` is of the type {dtype}"
            raise DataError(message, place=label, hint="convert it to numbers, dates or text")
    return columns, rows.select(cells[position] for position in sorted(cells)).with_row_index(LINEAGE[1])


def _readable_values(values: pl.Expr, dtype: pl.DataType) -> pl.Expr | None:
    if not isinstance(dtype, pl.BaseExtension):
        return None if dtype.is_nested() or dtype in (pl.Object, pl.Binary, pl.Duration) else values
    # pandas stores a Period in Arrow and Parquet as the number of such periods since 1970.
    frequency = re.search(r'"freq": ?"([^"]*)"', dtype.ext_metadata() or "")
    if dtype.ext_name() != "pandas.period" or not frequency:
        return None
    count = values.ext.storage()
    return {
        "D": count.cast(pl.Date),
        "M": pl.format("{}-{}", 1970 + count // 12, count % 12 + 1),
        "Q-DEC": pl.format("{}-Q{}", 1970 + count // 4, count % 4 + 1),
        "Y-DEC": 1970 + count,
    }.get(frequency[1])


def _as_polars(source: Frame, matcher: Matcher) -> pl.DataFrame | pl.LazyFrame:
    frame: Any = source.frame
    if type(frame).__module__.startswith("narwhals"):
        frame = frame.to_native()
    if isinstance(frame, pl.DataFrame | pl.LazyFrame):
        return frame
    if is_spark(frame):
        if matcher.context.options.engine != "spark":
            raise UsageError("a Spark frame needs the Spark engine", place=source.label, hint='pass engine="spark"')
        return pl.DataFrame(frame.toArrow())
    if "pandas" in sys.modules and isinstance(frame, sys.modules["pandas"].DataFrame):
        return _from_pandas(frame, source.label)
    if hasattr(frame, "__arrow_c_stream__"):
        return pl.DataFrame(frame)
    hint = "give a path, or a pandas, Polars, Arrow or Spark frame"
    raise UsageError(f"a {type(frame).__name__} is not a table", place=source.label, hint=hint)


def _from_pandas(frame: Any, label: str) -> pl.DataFrame:
    if levels := [name for name in frame.index.names if name is not None and name not in frame.columns]:
        frame = frame.reset_index(levels)
    has_dated_index = frame.index.name is None and type(frame.index).__name__ in ("DatetimeIndex", "PeriodIndex")
    if has_dated_index and not {"period", "date"} & {column_name(str(name)) for name in frame.columns}:
        frame = frame.rename_axis("date").reset_index()
    names = [" ".join(map(str, name)).strip() if isinstance(name, tuple) else str(name) for name in frame.columns]
    if doubled := next((name for name in names if names.count(name) > 1), None):
        raise DataError(f"`{doubled}` is there more than once", place=label, hint="remove or rename all but one")
    columns = []
    for position, name in enumerate(names):
        values = frame.iloc[:, position]
        if str(values.dtype).startswith("period[") and not str(values.dtype).endswith(("[M]", "-DEC]")):
            values = values.dt.end_time.dt.normalize()  # The label of a fiscal quarter would pass for a calendar one.
        if getattr(values.dtype, "kind", "O") in "fiuM" and type(values.dtype).__module__.startswith("numpy"):
            columns.append(pl.Series(name, values.to_numpy("datetime64[us]" if values.dtype.kind == "M" else None)))
        else:
            # Objects can mix numbers, dates and text; as text they are read as a file's cells are.
            text = values.astype(str).to_numpy(dtype=object, copy=True)
            text[values.isna().to_numpy()] = None
            columns.append(pl.Series(name, text.tolist(), dtype=pl.String))
    return pl.DataFrame(columns)
