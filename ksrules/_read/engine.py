"""Where a table's rows are computed on."""

from __future__ import annotations

from typing import Any, Protocol

import narwhals.stable.v2 as nw
import polars as pl


class Engine(Protocol):
    @property
    def is_local(self) -> bool: ...

    def lift(self, frame: pl.DataFrame) -> nw.LazyFrame[Any]: ...

    def collect(self, frame: nw.LazyFrame[Any], label: str) -> pl.DataFrame: ...


class PolarsEngine:
    is_local = True

    def lift(self, frame: pl.DataFrame) -> nw.LazyFrame[Any]:
        return nw.from_native(frame.lazy())

    def collect(self, frame: nw.LazyFrame[Any], label: str) -> pl.DataFrame:
        query: pl.LazyFrame = frame.to_native()
        return query.collect(engine="streaming")


POLARS = PolarsEngine()
