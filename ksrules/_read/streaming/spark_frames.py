"""A Spark frame's rows: numbered, and brought to the driver only a few periods at a time."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import accumulate
from typing import Any

import polars as pl

from ksrules._read.layout.grid import cell
from ksrules._read.layout.headers import Column, Matcher
from ksrules._read.model import Origin
from ksrules._read.sources.finding import Frame
from ksrules._read.sources.frames import is_read, wrong_type
from ksrules._read.sources.spark import SparkEngine, computing

# The most rows that are ever brought to the driver at once.
DRIVER_ROWS = 5_000_000
_HEAD_ROWS = 500
_PARTITION_BITS = 33  # Spark's row ids hold the partition above these, and the place within it below.
_NUMBERS = ("byte", "short", "integer", "long", "float", "double", "decimal", "void")
_LABELS = (*_NUMBERS, "string", "char", "varchar", "boolean", "date", "timestamp", "timestamp_ntz")


def on_driver(frame: Any, label: str) -> pl.DataFrame:
    with computing(label):
        cells = pl.DataFrame(_positional(frame).toArrow())
    # Names that are alike would not survive the journey.
    names = [name + " " * frame.columns[:at].count(name) for at, name in enumerate(frame.columns)]
    return cells.rename(dict(zip(cells.columns, names, strict=True)))


def _positional(frame: Any) -> Any:
    """With a column `cell(i)` for each position. A time is as the session shows it, whatever zone it travels in."""
    kinds = [field.dataType.typeName() for field in frame.schema.fields]
    casts = {"timestamp": "timestamp_ntz", "void": "double"}
    cells = (f"cast({cell(i)} as {casts[k]}) as {cell(i)}" if k in casts else cell(i) for i, k in enumerate(kinds))
    return frame.toDF(*map(cell, range(len(kinds)))).selectExpr(*cells)


class SparkRows:
    """Implements `BigRows`. `unparsed` are the number columns of other types."""

    def __init__(self, source: Frame, matcher: Matcher, engine: SparkEngine) -> None:
        frame: Any = source.frame
        self._functions, self._label, self._log = engine.functions, source.label, matcher.context.log
        types = [field.dataType for field in frame.schema.fields]
        self.columns: list[Column] = []
        for column in matcher.columns(frame.columns, source.label):
            if types[column.position].typeName() in _LABELS:
                self.columns.append(column)
            elif is_read(column, matcher.context):
                raise wrong_type(column, types[column.position].simpleString(), source.label)
        self.unparsed = [c for c in self.columns if c.is_number and types[c.position].typeName() not in _NUMBERS]
        self._floats = [cell(at) for at, kind in enumerate(types) if kind.typeName() in ("float", "double")]
        headers = {column.name: column.header for column in self.columns}
        origin = matcher.context.add_origin(Origin(matcher.spec.name, source.label, (), headers))
        cells = _positional(frame).select(*dict.fromkeys(cell(column.position) for column in self.columns))
        self._cells = cells
        self.frame, self.size = self._numbered(cells.withColumn("_source", self._functions.lit(origin)))

    def first_filled(self, names: Sequence[str]) -> pl.DataFrame:
        def first(frame: Any, names: Sequence[str]) -> pl.DataFrame:
            return _collected(frame.select(*(functions.max(filled(name)).alias(name) for name in names)))

        def filled(name: str) -> Any:
            return functions.nanvl(name, functions.lit(None)) if name in self._floats else functions.col(name)

        functions = self._functions
        found = first(self._cells.limit(_HEAD_ROWS), names)
        blank = [name for name in names if not found[name].count()]
        return found.with_columns(first(self._cells, blank)) if blank else found

    def groups(self, keys: Sequence[str], labels: Sequence[str]) -> pl.DataFrame:
        functions = self._functions
        numbers = {cell(column.position) for column in self.columns if column.is_number}
        infinities = (functions.abs(name) == math.inf for name in self._floats if name in numbers)
        has_infinity = functions.lit(False)
        for is_infinite in infinities:  # A period that has one must be looked at, whatever its ids.
            has_infinity = has_infinity | functions.coalesce(is_infinite, functions.lit(False))
        lineup = functions.sum(functions.hash(has_infinity, *labels)).alias("_lineup")
        sums = [functions.count("*").alias("_rows"), lineup, functions.min("_row").alias("_first")]
        groups = _collected(self.frame.groupBy(*keys, self._group(keys).alias("_group")).agg(*sums)).sort("_first")
        is_too_big = groups["_rows"] > DRIVER_ROWS
        if is_too_big.any():
            message = f"periods of over {DRIVER_ROWS:,} rows are not searched for totals or repeated positions"
            self._log.warn(message, self._label, "check that it has none")
        return groups.filter(~is_too_big)

    def rows_of(self, groups: pl.DataFrame, keys: Sequence[str]) -> pl.DataFrame:
        frame = self.frame.withColumn("_group", self._group(keys))
        rows = _collected(frame.filter(f"_group in ({', '.join(map(str, groups['_group']))})"))
        return rows.join(groups.select("_group", "_copies"), on="_group")

    def _group(self, keys: Sequence[str]) -> Any:
        return self._functions.xxhash64(self._functions.lit(0), *keys)

    def _numbered(self, frame: Any) -> tuple[Any, int]:
        """With `_row` counting from 1 through all partitions, and the count."""
        functions = self._functions
        counts = dict(frame.groupBy(functions.spark_partition_id()).count().collect())
        starts = list(accumulate((counts.get(part, 0) for part in range(max(counts, default=0) + 1)), initial=0))
        before = functions.expr(f"get(array({', '.join(f'{start}L' for start in starts)}), spark_partition_id())")
        within = functions.monotonically_increasing_id() % (1 << _PARTITION_BITS)
        return frame.withColumn("_row", functions.coalesce(before, functions.lit(0)) + within + 1), starts[-1]


def _collected(frame: Any) -> pl.DataFrame:
    return pl.DataFrame(frame.toArrow())
