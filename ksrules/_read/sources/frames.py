"""Sources whose columns have types: Parquet files and data frames."""

from __future__ import annotations

import re
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import accumulate
from pathlib import Path
from typing import Any

import polars as pl

from ksrules._errors import DataError, UsageError
from ksrules._frozen import frozen
from ksrules._read.cells.dates import read_span
from ksrules._read.context import KEYS, Context
from ksrules._read.layout.grid import cell
from ksrules._read.layout.headers import Column, Matcher
from ksrules._read.model import Origin, column_name
from ksrules._read.sources.finding import Frame, ParquetFiles
from ksrules._read.sources.parts import current_parts

_INDEX = "ksrules:index"


@frozen
class Files:
    """The Parquet files behind a table, for another engine to read. `partitions` has a row for each."""

    paths: Sequence[Path]
    first_origin: int
    schema: pl.Schema
    partitions: pl.DataFrame
    have_one_schema: bool


@frozen
class Typed:
    """`rows` has `_source`, `_row` and a column `cell(i)` for each position that is read."""

    label: str
    columns: Sequence[Column]
    rows: pl.LazyFrame
    size: int
    files: Files | None = None
    # From a text file: its figures are scaled already.
    is_text: bool = False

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
    parts = current_parts(source, matcher.context.log)
    paths = list(parts)
    with readable(source.label):
        scans = [_scan([path]) for path in paths]
        counts = [count.item() for count in pl.collect_all(scan.select(pl.len()) for scan in scans)]
        schemas = [scan.collect_schema() for scan in scans]
    for path, schema in zip(paths, schemas, strict=True):
        if schema != schemas[0]:
            with readable(str(path)):  # Now, and not when a query happens to need the column that differs.
                _scan([paths[0], path]).slice(counts[0], 1).collect()
    row, first = pl.col("_row").cast(pl.Int64), len(matcher.context.origins)
    starts = pl.Series(accumulate(counts[:-1], initial=0), dtype=pl.Int64)

    def of_part(values: pl.Series, index: pl.Expr) -> pl.Expr:
        """For each row, the value that goes with its file."""
        if len(values) == 1:
            return pl.lit(values[0], values.dtype)
        return index.map_batches(
            lambda at: values.gather(starts.search_sorted(at, "right") - 1), values.dtype, is_elementwise=True
        )

    # A column that the files have themselves says more than a folder's name, which may be cut to the month.
    stored = {column_name(name) for name in schemas[0]}
    keys = [key for key in parts[paths[0]] if column_name(key) not in stored]
    partitions = pl.DataFrame(
        {key: [parts[path][key] for path in paths] for key in keys}, dict.fromkeys(keys, pl.String)
    )
    with readable(source.label):
        added = {values.name: of_part(values, pl.col(_INDEX).cast(pl.Int64)) for values in partitions}
        # Only with the scan's own index can a filter skip what the file's statistics rule out.
        columns, rows = _positional(_scan(paths, _INDEX), source.label, matcher, added)
    headers = {column.name: column.header for column in columns}
    for path in paths:
        matcher.context.add_origin(Origin(matcher.spec.name, str(path), (path,), headers))
    sources = pl.int_range(first, first + len(paths), dtype=pl.Int32, eager=True)
    rows = rows.with_columns(_source=of_part(sources, row), _row=row - of_part(starts, row) + 1)
    is_uniform = all(schema == schemas[0] for schema in schemas)
    return Typed(source.label, columns, rows, sum(counts), Files(paths, first, schemas[0], partitions, is_uniform))


def _scan(paths: list[Path], index: str | None = None) -> pl.LazyFrame:
    return pl.scan_parquet(paths, glob=False, hive_partitioning=False, row_index_name=index)


def open_frame(source: Frame, matcher: Matcher) -> Typed:
    with readable(source.label):
        frame = _as_polars(source, matcher).lazy()
        columns, rows = _positional(frame.with_row_index(_INDEX), source.label, matcher)
        size = frame.select(pl.len()).collect().item()
    origin = Origin(matcher.spec.name, source.label, (), {column.name: column.header for column in columns})
    index = pl.lit(matcher.context.add_origin(origin), pl.Int32)
    return Typed(source.label, columns, rows.with_columns(_source=index, _row=pl.col("_row").cast(pl.Int64) + 1), size)


def _positional(
    rows: pl.LazyFrame, label: str, matcher: Matcher, added: Mapping[str, pl.Expr] = {}
) -> tuple[list[Column], pl.LazyFrame]:
    """`rows` open with an index, which the further columns of text in `added` may read."""
    schema = rows.drop(_INDEX).collect_schema()
    types = [*schema.dtypes(), *(pl.String() for _ in added)]
    stored = [*(pl.nth(position + 1) for position in range(len(schema))), *added.values()]
    columns, cells = [], {}
    for column in matcher.columns([*schema.names(), *added], label):
        dtype = types[column.position]
        if (values := readable_values(stored[column.position], dtype)) is not None:
            columns.append(column)
            cells[column.position] = values.alias(cell(column.position))
        elif is_read(column, matcher.context):
            raise wrong_type(column, str(dtype), label)
    return columns, rows.select(*(cells[position] for position in sorted(cells)), _row=_INDEX)


def is_read(column: Column, context: Context) -> bool:
    return column.field is not None or column.name in (*KEYS, *context.groups)


def wrong_type(column: Column, dtype: str, label: str) -> DataError:
    message = f"the column `{column.header}` is of the type {dtype}"
    return DataError(message, place=label, hint="convert it to numbers, dates or text")


def readable_values(values: pl.Expr, dtype: pl.DataType) -> pl.Expr | None:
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
        from ksrules._read.streaming.spark_frames import on_driver

        return on_driver(frame, source.label)
    if "pandas" in sys.modules and isinstance(frame, sys.modules["pandas"].DataFrame):
        return _from_pandas(frame, source.label)
    if hasattr(frame, "__arrow_c_stream__"):
        return pl.DataFrame(frame)
    hint = "give a path, or a pandas, Polars, Arrow or Spark frame"
    raise UsageError(f"a {type(frame).__name__} is not a table", place=source.label, hint=hint)


def _are_dates(names: Any) -> bool:
    return all(read_span(str(name), "dmy") or read_span(str(name), "mdy") for name in names)


def _from_pandas(frame: Any, label: str) -> pl.DataFrame:
    if levels := [name for name in frame.index.names if name is not None and name not in frame.columns]:
        frame = frame.reset_index(levels)
    elif frame.index.nlevels == 1 and frame.index.inferred_type == "string" and _are_dates(frame.columns):
        frame = frame.rename_axis("").reset_index()  # A wide table, with its keys down the side.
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
    return pl.DataFrame(dict(zip(names, columns, strict=True)))
