"""The values that an aggregate runs over, and their sum, least or greatest for each group."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import polars as pl

from ksrules._evaluate.host import AT, Host


@dataclass(frozen=True)
class Members:
    """What an aggregate runs over: a value for each row of `host`, and which rows count (all, if None).

    `group` is the row of `result` that each counts towards. A row that counts may have a missing value.
    """

    host: Host
    values: pl.Series
    counts: pl.Series | None
    result: Host
    group: pl.Series
    _joined: dict[str, pl.Series] = field(default_factory=dict, init=False, compare=False)

    def joined(self, how: str) -> pl.Series:
        """Each group's sum, min or max."""
        if how not in self._joined:
            self._joined[how] = self._join(how)
        return self._joined[how]

    def _join(self, how: str) -> pl.Series:
        if self.result is self.host:
            return self.values
        value = pl.col("_value")
        if how == "sum":
            if not self.values.null_count() and self.values.min() == self.values.max() in (0, None):
                return _repeated(0.0, len(self.result), pl.Float64())  # most checks, and all that was not given
            values, total = self.values.fill_null(math.nan) if self.values.null_count() else self.values, value.sum()
        else:
            values, total = self.values, pl.when(value.null_count() == 0).then(getattr(value, how)())
        is_in_runs = self.host.is_long and self.group.is_sorted()
        frame = pl.DataFrame({AT: self.group.set_sorted() if is_in_runs else self.group, "_value": values})
        totals = (frame if self.counts is None else frame.filter(self.counts)).group_by(AT).agg(total)
        result = _repeated(0.0 if how == "sum" else None, len(self.result), totals["_value"].dtype)
        if result.dtype == pl.Float64:
            return finite(result.scatter(totals[AT], totals["_value"]))
        places = pl.int_range(len(result), dtype=pl.UInt32, eager=True).to_frame(AT)
        return places.join(totals, on=AT, how="left", maintain_order="left")["_value"]


def _repeated(value: object, count: int, dtype: pl.DataType) -> pl.Series:
    """As `pl.repeat`, without the cost of a query."""
    return pl.Series([value], dtype=dtype).new_from_index(0, count)


def finite(values: pl.Series) -> pl.Series:
    """Overflow and NaN are missing too."""
    total = values.sum()
    return values if math.isfinite(total) else only(values, values.is_finite())


def only(values: pl.Series, kept: pl.Series) -> pl.Series:
    return values if kept.all() else pl.select(pl.when(kept).then(values)).to_series()
