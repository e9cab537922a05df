"""The Spark engine."""

from __future__ import annotations

import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module
from importlib.util import find_spec
from typing import Any

import narwhals.stable.v2 as nw
import polars as pl

from ksrules._errors import DataError, UsageError
from ksrules._read.sources.frames import is_spark

_SPARK_TYPES: dict[Any, str] = {
    pl.Float64: "double",
    pl.Float32: "float",
    pl.Int8: "tinyint",
    pl.Int16: "smallint",
    pl.Int32: "int",
    pl.Int64: "bigint",
    pl.Boolean: "boolean",
    pl.Date: "date",
    pl.UInt8: "smallint",
    pl.UInt16: "int",
    pl.UInt32: "bigint",
    pl.UInt64: "decimal(20,0)",
    pl.String: "string",
    pl.Categorical: "string",
    pl.Enum: "string",
}


def spark_type(dtype: pl.DataType) -> str | None:
    if isinstance(dtype, pl.Decimal):
        return f"decimal({dtype.precision},{dtype.scale})"
    return _SPARK_TYPES.get(dtype.base_type())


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
            self.session: Any = own or _connect_client() or SparkSession.builder.getOrCreate()
        except Exception as error:
            hint = "check that Java 17 or later is installed, and your Spark configuration"
            raise UsageError(f"Spark did not start: {_cause(error)}", hint=hint) from error

    def lift(self, frame: pl.DataFrame) -> nw.LazyFrame[Any]:
        frame = frame.with_columns(
            pl.selectors.unsigned_integer().cast(pl.Int64), pl.selectors.by_dtype(pl.Null).cast(pl.String)
        )
        if frame.is_empty():
            types = (f"`{name}` {spark_type(dtype) or 'string'}" for name, dtype in frame.schema.items())
            return _wrapped(self.session.createDataFrame([], ", ".join(types)))
        return _wrapped(self.session.createDataFrame(frame.to_arrow(compat_level=pl.CompatLevel.oldest())))

    def collect(self, frame: nw.LazyFrame[Any], label: str) -> pl.DataFrame:
        with computing(label):
            return pl.DataFrame(frame.to_native().toArrow())

    @property
    def functions(self) -> Any:
        """Spark Connect has its own."""
        is_connect = type(self.session).__module__.startswith("pyspark.sql.connect")
        return import_module("pyspark.sql.connect.functions" if is_connect else "pyspark.sql.functions")


def _connect_client() -> Any:
    """The classic builder knows nothing of one, and would start a local Spark beside it."""
    if (connect := sys.modules.get("pyspark.sql.connect.session")) is None:
        return None
    from pyspark.errors import PySparkException

    try:
        return connect.SparkSession.active()
    except PySparkException:
        return None


@contextmanager
def computing(label: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        # By name, since a Spark Connect client comes without py4j.
        if not type(error).__module__.startswith(("pyspark.", "py4j.")):
            raise
        hint = "check that every part of the data is whole, has the same types, and can be reached by the cluster"
        raise DataError(f"Spark could not compute on the data: {_cause(error)}", place=label, hint=hint) from error


def _cause(error: Exception) -> str:
    return " ".join(str(error).strip().splitlines()[:2])[:400]


def _wrapped(frame: Any) -> nw.LazyFrame[Any]:
    wrapped: nw.LazyFrame[Any] = nw.from_native(frame)
    return wrapped
