"""What a survey asks of a big table, answered by Polars."""

from __future__ import annotations

import math
from collections.abc import Sequence

import polars as pl

from ksrules._read.layout.grid import cell, shown_as_percent, trimmed
from ksrules._read.sources.frames import Typed

_HEAD_ROWS = 500
# Rows this close together are read in one go, as a file stores them in runs of about this length.
_NEAR = 100_000


class LocalRows:
    """Implements `BigRows`."""

    def __init__(self, typed: Typed) -> None:
        self._typed, self._rows = typed, typed.rows
        self._schema = typed.rows.collect_schema()
        self._numbers = sorted({cell(column.position) for column in typed.columns if column.is_number})

    def has_only_numbers(self) -> bool:
        """Whether the number columns hold neither text nor infinities."""
        if not all(self._schema[name].is_numeric() or self._schema[name] == pl.Null for name in self._numbers):
            return False
        floats = [name for name in self._numbers if self._schema[name].is_float() and not self._typed.is_text]
        # Parquet's statistics answer an equality without the rows being read.
        tests = [pl.col(name) == limit for name in floats for limit in (math.inf, -math.inf)]
        return not tests or _run(self._rows.select(floats).filter(pl.any_horizontal(tests)).head(1)).is_empty()

    def first_filled(self, names: Sequence[str]) -> pl.DataFrame:
        def first(rows: pl.LazyFrame, names: Sequence[str]) -> pl.DataFrame:
            return _run(rows.select(self._filled(name).drop_nulls().first().alias(name) for name in names))

        found = first(self._rows.head(_HEAD_ROWS), names)
        blank = [name for name in names if not found[name].count()]
        return found.with_columns(first(self._rows, blank)) if blank else found

    def groups(self, keys: Sequence[str], labels: Sequence[str]) -> pl.DataFrame:
        hashes = [pl.col(name).hash(seed) for seed, name in enumerate(labels) if self._schema[name] != pl.Null]
        lineup = hashes[0] if len(hashes) == 1 else pl.struct(hashes).hash() if hashes else pl.lit(0)
        rows = self._rows.with_row_index("_at").select(*keys, "_at", _lineup=lineup)
        if len(keys) == 1 and self._ascends(keys[0]):
            rows = rows.set_sorted(keys[0])  # Polars then groups without hashing, in half the time
        at = pl.col("_at")
        sums = {"_rows": pl.len(), "_lineup": pl.col("_lineup").sum(), "_first": at.min(), "_last": at.max()}
        return _run(rows.group_by(keys).agg(**sums) if keys else rows.select(**sums)).sort("_first")

    def rows_of(self, groups: pl.DataFrame, keys: Sequence[str]) -> pl.DataFrame:
        first, last = pl.col("_first").cast(pl.Int64), pl.col("_last").cast(pl.Int64)
        run = (first - last.cum_max().shift() > _NEAR).fill_null(False).cum_sum().alias("run")
        runs = groups.group_by(run, maintain_order=True).agg(first.min(), last.max())
        # Under a filter a file's other columns are decoded for just the rows that pass.
        likely = [pl.col(name).is_in(groups[name].unique().implode(), nulls_equal=True) for name in keys[-1:]]
        rows = pl.concat(
            self._rows.slice(start, end - start + 1).filter(*likely, True) for _, start, end in runs.rows()
        )
        wanted = groups.lazy().select(*keys, "_copies")
        found = _run(rows.join(wanted, on=keys, nulls_equal=True) if keys else rows.with_columns(_copies=1))
        # A text file's figures were scaled as they were parsed.
        return found.with_columns(**{shown_as_percent(name): True for name in self._numbers if self._typed.is_text})

    def _ascends(self, name: str) -> bool:
        """Stops at the first row that is out of order. Texts take too long to compare."""
        if not (self._schema[name].is_temporal() or self._schema[name].is_integer()):
            return False
        follows = (pl.col(name) >= pl.col(name).shift()).fill_null(False)
        column = self._rows.select(name)
        return len(_run(column.filter(~follows).head(2))) == 1  # the first row follows none

    def _filled(self, name: str) -> pl.Expr:
        if self._schema[name].is_float():
            return pl.col(name).fill_nan(None)
        return trimmed(pl.col(name).cast(pl.String)) if self._typed.is_text else pl.col(name)


def _run(query: pl.LazyFrame) -> pl.DataFrame:
    return query.collect(engine="streaming")
