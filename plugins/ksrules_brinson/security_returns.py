"""Gives a side that has no `return` the ones in `security_returns`."""

from __future__ import annotations

from dataclasses import replace

import narwhals.stable.v2 as nw
import polars as pl

from ksrules._provisional import OWNER
from ksrules_brinson.one_side import Side, joined, scope, small, within

TABLE = "security_returns"


def over_periods(side: Side, periods: pl.DataFrame | None) -> Side:
    """Weights with no period hold at the start of each one: these, or else those that have returns."""
    tables = side.tables
    if "return" in side.rows.columns or "period" in side.keys or "period" not in tables.frame(TABLE).columns:
        return side
    periods = tables.collect(tables.periods(TABLE)) if periods is None else periods
    periods = periods.select("period").unique()
    rows = side.rows.join(tables.lift(periods), how="cross")
    return replace(side, rows=rows, totals=side.totals.join(periods, how="cross"))


def with_returns(side: Side) -> Side:
    tables, rows = side.tables, side.rows
    if "return" in rows.columns:
        return side
    labels = [name for name in tables.labels(TABLE) if name in rows.columns]
    labels = ["id"] if "id" in labels else labels
    if not labels:
        message = f"`{side.name}` has no `return`, and no column in common with `{TABLE}` to look it up by"
        side.refuse_whole(message, f"give both an `id`, or name it with --map {TABLE}.id=COLUMN")
    rows = rows if labels == ["id"] else tables.divided(rows)
    offered = tables.pieces(TABLE, labels)[0].rows
    keys = [*_shared_scope(side, scope(offered.columns)), *labels]
    which = ", ".join(f"`{{{name}}}`" for name in labels) + within([n for n in keys if n in ("account", "period")])

    found = rows.join(offered.select(*keys, "return"), on=keys, how="left")
    is_lacking = nw.col("return").is_null() & (nw.col("weight") != 0)
    if "contribution" in rows.columns:
        is_lacking &= nw.col("contribution").is_null()
    count, lacking = tables.collect(found.select(nw.len(), _lacking=is_lacking.any())).row(0)
    if count != side.size:  # some are there twice
        ranges = offered.group_by(keys).agg(
            nw.col("_source", "_row").max(), nw.col("return").min(), _other=nw.col("return").max()
        )
        tables.refuse(
            ranges.filter(nw.col("return") != nw.col("_other")).join(rows.select(keys), on=keys, how="semi"),
            f"`{TABLE}` has different returns, {{return}} and {{_other}}, for {which}",
            "keep one of them, or give both tables an `id`",
        )
        found = rows.join(ranges.select(*keys, "return"), on=keys, how="left")
    if lacking:
        hint = "add it there, or spell it the same way in both tables"
        side.refuse(found.filter(is_lacking), f"`{TABLE}` has no return for {which}", hint)
    return replace(side, rows=found)


def _shared_scope(side: Side, theirs: list[str]) -> list[str]:
    for name in theirs:
        if name not in side.keys:
            name = "benchmark" if name == OWNER else name
            message = f"`{TABLE}` has a column `{name}`, and `{side.name}` has none"
            side.refuse_whole(message, "give both that column, or neither")
    if "period" in side.keys and "period" not in theirs and (count := side.totals["period"].n_unique()) > 1:
        message = f"`{side.name}` has {count} periods, and `{TABLE}` has no column `period`"
        side.refuse_whole(message, f"add it, or name it with --map {TABLE}.period=COLUMN")
    return theirs


def refuse_finer_returns(side: Side) -> None:
    """A month's weights must not be paired with the return of its last day."""
    tables = side.tables
    if (
        {"return", "gain"} & set(side.rows.columns)
        or "period" not in side.keys
        or "period" not in tables.frame(TABLE).columns
    ):
        return
    spans, offered = side.spans, tables.collect(tables.periods(TABLE))
    ends = [pl.col("period").min().alias("_first"), pl.col("period").max().alias("_last")]
    ranges = spans.group_by("account").agg(ends) if "account" in spans.columns else spans.select(ends)
    inside = joined(ranges, offered).filter(pl.col("period").is_between("_first", "_last"))
    tables.refuse(
        small(inside.join(spans, on=spans.columns, how="anti").select(spans.columns)),
        f"`{side.name}` has no rows{within(spans.columns)}, which `{TABLE}` has, so returns would be skipped",
        "give both the same periods, or give the holdings as `positions`, which drift between their dates",
    )
