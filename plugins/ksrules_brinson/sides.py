"""Makes `holdings` from separate `portfolio` and `benchmark` tables.

The rows are stacked, not joined: each keeps its own file and row, and the sides need not list the same things.
"""

from __future__ import annotations

from typing import Any

import narwhals.stable.v2 as nw

from ksrules.plugin import Tables

Frame = nw.LazyFrame[Any]
_SIDES = ("portfolio", "benchmark")
_FIGURES = ("weight", "market_value", "return", "contribution")


def stack_sides(tables: Tables) -> Frame:
    portfolio, benchmark = (_weighted(tables, side) for side in _SIDES)
    benchmark = _for_each_account(tables, benchmark)
    portfolio, benchmark = _with_groups(tables, portfolio, benchmark), _with_groups(tables, benchmark, portfolio)
    groups = list(dict.fromkeys(name for side in _SIDES for name in tables.groups(side)))
    has_ids = "id" in portfolio.columns and "id" in benchmark.columns
    labels = list(dict.fromkeys([*_keys(portfolio), *groups, *(["id"] if has_ids else [])]))
    nothing = nw.lit(None, nw.Float64)
    # Figures that a method declares on top of Brinson's, such as a currency's return, go along unchanged.
    schema = {**tables.frame("portfolio").collect_schema(), **tables.frame("benchmark").collect_schema()}
    others = [name for name, kind in schema.items() if kind == nw.Float64 and name not in _FIGURES]
    portfolio, benchmark = _with_off_benchmark_returns(tables, portfolio, benchmark, ["id"] if has_ids else groups)
    frames = dict(zip(_SIDES, (portfolio, benchmark), strict=True))

    def columns(own: str) -> dict[str, nw.Expr]:
        made = {}
        for side in _SIDES:
            made[f"{side}_weight"] = nw.col("weight") if side == own else nw.lit(0.0, nw.Float64)
            made[f"{side}_return"] = nw.col("return") if side == own else nothing
            if "contribution" in frames[side].columns:
                made[f"{side}_contribution"] = nw.col("contribution") if side == own else nothing
        made |= {name: nw.col(name) if name in frames[own].columns else nothing for name in others}
        return made | ({"benchmark_return": nw.col("_stated")} if own == "portfolio" else {})

    return nw.concat([frames[side].select(*labels, "_source", "_row", **columns(side)) for side in _SIDES])


def _keys(rows: Frame) -> list[str]:
    return [name for name in ("account", "period") if name in rows.columns]


def _within(keys: list[str]) -> str:
    return "".join(f" {'for account' if name == 'account' else 'in period'} {{{name}}}" for name in keys)


def _first(rows: Frame) -> Frame:
    """One row, to point at a table that is wrong as a whole."""
    return rows.select(nw.col("_source").min())


def _weighted(tables: Tables, side: str) -> Frame:
    rows = tables.frame(side)
    if "weight" in rows.columns:
        tables.refuse(rows.filter(nw.col("weight").is_null()), "the weight is empty", "give it, or write 0")
        return rows
    if "market_value" not in rows.columns:
        message = f"the table `{side}` has neither a column `weight` nor a column `market_value`"
        tables.refuse(_first(rows), message, f"add one, or name it with --map {side}.weight=COLUMN")
    value, keys = nw.col("market_value"), _keys(rows)
    tables.refuse(rows.filter(value.is_null()), "the market value is empty", "give it, or write 0")
    rows = rows.with_columns(_all=nw.lit(0))
    totals = rows.group_by(*keys, "_all").agg(
        _total=value.sum(), _gross=value.abs().sum(), _source=nw.col("_source").min()
    )
    tables.refuse(
        totals.filter(nw.col("_total") <= 1e-12 * nw.col("_gross")),
        f"the market values of `{side}` add up to {{_total}}{_within(keys)}, so they give no weights",
        "include the cash that backs short positions, or give a column `weight`",
    )
    rows = rows.join(totals.drop("_gross", "_source"), on=[*keys, "_all"])
    return rows.with_columns(weight=value / nw.col("_total")).drop("_total", "_all")


def _for_each_account(tables: Tables, benchmark: Frame) -> Frame:
    """The benchmark's rows for just the accounts and periods of the portfolio."""
    portfolio = tables.frame("portfolio")
    own, theirs = _keys(portfolio), _keys(benchmark)
    for name in theirs:
        if name not in own:
            message = f"`benchmark` has a column `{name}`, and `portfolio` has none"
            tables.refuse(_first(portfolio), message, f"add it, or name it with --map portfolio.{name}=COLUMN")
    if not own:
        return benchmark
    spans = tables.periods("portfolio")
    if "period" in own and "period" not in theirs:
        # One period's returns must not be repeated over several.
        several = spans.select(periods=nw.col("period").n_unique()).filter(nw.col("periods") > 1)
        message = "`portfolio` has {periods} periods, and `benchmark` has no column `period`"
        tables.refuse(several, message, "add it, or name it with --map benchmark.period=COLUMN")
    if not theirs:
        return benchmark.join(spans, how="cross")
    offered = tables.periods("benchmark")
    hint = "give both sides the same periods"
    tables.refuse(spans.join(offered, on=theirs, how="anti"), f"`benchmark` has no rows{_within(own)}", hint)
    if own == theirs or "account" not in own:
        tables.refuse(offered.join(spans, on=theirs, how="anti"), f"`portfolio` has no rows{_within(theirs)}", hint)
    return benchmark if own == theirs else benchmark.join(spans, on=theirs)


def _with_groups(tables: Tables, rows: Frame, other: Frame) -> Frame:
    """Add the groups that only the other side has, by `id`."""
    for name in dict.fromkeys(name for side in _SIDES for name in tables.groups(side)):
        if name in rows.columns:
            continue
        hint = f"add the column, or give a table `classes` with `id` and `{name}`"
        if "id" not in rows.columns or "id" not in other.columns:
            message = f"this table has no column `{name}`, which the other side has, and no `id` joins the two"
            tables.refuse(_first(rows), message, hint)
        keys = [*_keys(rows), "id"]
        known = other.group_by(keys).agg(nw.col(name).min(), _last=nw.col(name).max())
        rows = rows.join(known, on=keys, how="left")
        message = f"`{{id}}` has no `{name}` here, and"
        tables.refuse(rows.filter(nw.col(name) != nw.col("_last")), f"{message} several on the other side", hint)
        tables.refuse(rows.filter(nw.col(name).is_null()), f"{message} the other side does not list it", hint)
        rows = rows.drop("_last")
    return rows


def _with_off_benchmark_returns(
    tables: Tables, portfolio: Frame, benchmark: Frame, labels: list[str]
) -> tuple[Frame, Frame]:
    """A benchmark row with no weight states the return to judge the portfolio's matching rows against."""
    stated = benchmark.filter((nw.col("weight") == 0) & ~nw.col("return").is_null())
    if not labels:
        return portfolio.with_columns(_stated=nw.lit(None, nw.Float64)), benchmark
    keys = [*_keys(portfolio), *labels]
    returns = stated.group_by(keys).agg(
        nw.col("_source", "_row").min(), _stated=nw.col("return").min(), _highest=nw.col("return").max()
    )
    # Where the benchmark has weight, its own return is used and the stated ones play no part.
    weighted = benchmark.filter(nw.col("weight") != 0).select(keys)
    tables.refuse(
        returns.filter(nw.col("_stated") != nw.col("_highest"))
        .join(weighted, on=keys, how="anti")
        .join(portfolio.select(keys), on=keys, how="semi"),
        "rows with no weight state different returns, {_stated} and {_highest}, for "
        + ", ".join(f"`{{{name}}}`" for name in labels),
        "keep one of them, or give both sides an `id`",
    )
    return portfolio.join(returns.select(*keys, "_stated"), on=keys, how="left"), benchmark
