"""--sort and --top: the order of a report's rows, and which of them are added into `(others)`."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import polars as pl

from ksrules._errors import UsageError, suggest
from ksrules._frozen import frozen
from ksrules._link.figures import RATIO_SUMS, quotient
from ksrules._link.outcome import OTHERS
from ksrules._link.spans import SPAN, Spans
from ksrules._link.summands import SUMMED_KINDS
from ksrules._options import Options
from ksrules._read.model import column_name
from ksrules._resolve.model import Column, Report

_TIE_DECIMALS = 14


@frozen
class Ranking:
    """`figure` picks the `top` rows. It orders the rows at the depths in `depths`; others go by key."""

    figure: str = ""
    top: int = 0
    depths: tuple[int, ...] = ()

    @classmethod
    def chosen(
        cls, report: Report, by: Sequence[str], options: Options, exists: Callable[[Column, Sequence[str]], bool]
    ) -> Ranking:
        sort = options.sort if options.sort is not None else report.defaults.sort
        top = options.top if options.top is not None else report.defaults.top
        if not by or not (sort or top):
            return cls()
        columns, keys = {column.name: column for column in report.columns}, ranked_keys(report, by)
        named = sort and next((name for name in (sort, column_name(sort)) if name in (*columns, *by)), None)
        if sort and not named:
            hint = suggest(sort, [*columns, *by], "it has")
            raise UsageError(f"--sort {sort}: the report `{report.name}` has no such column", hint=hint)
        there = [column for column in report.columns if exists(column, keys)]
        if named in columns:
            if top and there and columns[named] not in there:
                message = f"--top ranks the rows by `{named}`, which is empty for each {keys[-1]}"
                raise UsageError(message, hint=f"give --sort one of: {', '.join(column.name for column in there)}")
            return cls(named, top, tuple(range(1, len(by) + 1)))
        if not (top and there):
            return cls()
        usual = [column for column in there if column.kind in ("column", "contribution") and not column.hide_zero]
        if not usual:
            hint = f"give --sort one of: {', '.join(column.name for column in there)}"
            raise UsageError(f"--top needs a figure to rank the rows of the report `{report.name}` by", hint=hint)
        return cls(usual[-1].name, top, () if named else (len(keys),))

    def kept(self, frame: pl.DataFrame, keys: Sequence[str]) -> pl.DataFrame:
        """The span and keys of the rows that stay, from those of one level in the order of their keys."""
        group, value = [SPAN, *keys[:-1]], pl.col(self.figure).round(_TIE_DECIMALS)
        rows = frame.filter(pl.col(keys[-1]) != OTHERS).sort(
            value, descending=True, nulls_last=True, maintain_order=True
        )
        place, ranked = pl.int_range(pl.len()).over(group), value.count().cast(pl.Int64).over(group)
        is_extreme = (place < ranked) & ((place < self.top) | (place >= ranked - self.top))
        return rows.filter(is_extreme | (pl.len().over(group) <= 2 * self.top)).select(SPAN, *keys)

    def ordered(self, rows: pl.DataFrame, by: Sequence[str], across: str | None) -> pl.DataFrame:
        """`rows` come depth first, in the order of their keys."""
        if not self.figure:
            return rows
        order = [pl.col(SPAN)]
        for depth, key in enumerate(by, 1):
            group = [SPAN, *by[:depth]]
            is_head = (pl.col("level") == depth) & (pl.col(across).is_null() if across else True)
            order += [pl.col(key).is_not_null(), pl.col(key).eq_missing(OTHERS)]
            if depth in self.depths:
                order.append(-pl.when(is_head).then(self.figure).max().over(group).round(_TIE_DECIMALS))
            order.append(pl.col("_at").min().over(group))
        return rows.with_row_index("_at").sort(*order, "_at", nulls_last=True).drop("_at")


def ranked_keys(report: Report, by: Sequence[str]) -> tuple[str, ...]:
    """Those of the level that --top trims: the last that runs down the side."""
    is_across = len(by) > 1 and by[-1] == report.across and not report.is_listing
    return tuple(by[:-1] if is_across else by)


def in_every_window(kept: pl.DataFrame, spans: Spans) -> pl.DataFrame:
    """A row that stays in one of an account's windows stays in all of them."""
    ends = spans.frame.select(SPAN, "_to")
    return kept.join(ends, on=SPAN).drop(SPAN).unique().join(ends, on="_to").drop("_to")


def others(rest: pl.DataFrame, keys: Sequence[str], key: str, columns: Sequence[Column]) -> pl.DataFrame:
    """Rows added up under one value of `key`. Returns, and values that are only listed, have no sum."""
    there = [column for column in columns if column.name in rest.columns]
    ratios = [column for column in there if column.kind == "ratio"]
    sums = [column.name for column in there if column.kind in SUMMED_KINDS]
    sums += [f"_{role}_{column.name}" for column in ratios for role in RATIO_SUMS]
    rows = rest.with_columns(pl.lit(OTHERS).alias(key)).group_by(SPAN, *keys).agg(pl.col(name).sum() for name in sums)
    return rows.with_columns(quotient(column).alias(column.name) for column in ratios)
