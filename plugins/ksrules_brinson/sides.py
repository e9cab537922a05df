"""Makes `holdings` from separate `portfolio` and `benchmark` tables.

The rows are stacked, not joined: each keeps its own file and row, and the sides need not list the same things.
A benchmark that accounts share is not copied for them.
"""

from __future__ import annotations

from dataclasses import replace

import narwhals.stable.v2 as nw
import polars as pl

from ksrules._provisional import OWNER, PART, Piece, Workbench
from ksrules_brinson.closing_values import warn_of_closing_values
from ksrules_brinson.finer import in_portfolio_periods
from ksrules_brinson.one_side import Side, scope, small, surveyed, weighted, within, without_empty_periods
from ksrules_brinson.security_returns import over_periods, refuse_finer_returns, with_returns

_SIDES = ("portfolio", "benchmark")
_FIGURES = ("weight", "market_value", "return", "contribution", PART)


def stack_sides(tables: Workbench) -> list[Piece]:
    portfolio = surveyed(tables, "portfolio")
    refuse_finer_returns(portfolio)
    portfolio = _complete(without_empty_periods(portfolio), None)
    benchmark = _complete(surveyed(tables, "benchmark"), portfolio.totals if "period" in portfolio.keys else None)
    benchmark = _for_each_account(portfolio, benchmark)
    groups = list(dict.fromkeys(name for side in _SIDES for name in tables.groups(side)))
    sides = _with_groups(portfolio, benchmark, groups), _with_groups(benchmark, portfolio, groups)
    portfolio, benchmark = (replace(side, rows=tables.divided(side.rows)) for side in sides)
    ids = ["id"] if "id" in portfolio.rows.columns and "id" in benchmark.rows.columns else []
    portfolio = _with_off_benchmark_returns(portfolio, benchmark, ids or groups)
    return _pieces([portfolio, benchmark], list(dict.fromkeys([*groups, *ids])))


def portfolio_alone(tables: Workbench) -> list[Piece]:
    portfolio = surveyed(tables, "portfolio")
    refuse_finer_returns(portfolio)
    portfolio = _complete(without_empty_periods(portfolio), None)
    portfolio = replace(portfolio, rows=tables.divided(portfolio.rows))
    ids = ["id"] if "id" in portfolio.rows.columns else []
    return _pieces([portfolio], list(dict.fromkeys([*tables.groups("portfolio"), *ids])))


def _complete(side: Side, periods: pl.DataFrame | None) -> Side:
    complete = with_returns(over_periods(weighted(side), periods))
    warn_of_closing_values(side if "return" in side.rows.columns else complete)
    return complete


def _pieces(sides: list[Side], labels: list[str]) -> list[Piece]:
    schema = {name: kind for side in sides for name, kind in side.rows.collect_schema().items()}
    # Figures that a method declares on top of Brinson's, such as a currency's return, go along unchanged.
    others = [name for name, kind in schema.items() if kind == nw.Float64 and name not in (*_FIGURES, "_stated")]
    pieces = []
    for own in sides:
        sources = {f"{own.name}_{name}": name for name in ("weight", "return", "contribution")}
        sources |= {name: name for name in (*others, PART)} | (
            {"benchmark_return": "_stated"} if own is sides[0] else {}
        )
        columns = {name: nw.col(source) for name, source in sources.items() if source in own.rows.columns}
        absent: dict[str, float | None] = dict.fromkeys(others) | ({PART: 1.0} if PART in schema else {})
        for side in sides:
            absent |= {f"{side.name}_weight": 0.0, f"{side.name}_return": None}
            absent |= {f"{side.name}_contribution": None} if "contribution" in side.rows.columns else {}
        rows = own.rows.select(*own.keys, *labels, "_source", "_row", **columns)
        fixed = {name: value for name, value in absent.items() if name not in columns}
        totals = own.totals.select(*own.keys, pl.col("_total").alias(f"{own.name}_weight")) if own.is_in_money else None
        pieces.append(Piece(rows, own.size, own.takers, fixed, totals))
    return pieces


def _for_each_account(portfolio: Side, benchmark: Side) -> Side:
    """The benchmark, for just the accounts and periods of the portfolio."""
    tables, spans, offered = portfolio.tables, portfolio.spans, benchmark.spans
    own, theirs = scope(spans.columns), scope(offered.columns)
    for name in theirs:
        if name not in own:
            message = f"`benchmark` has a column `{name}`, and `portfolio` has none"
            portfolio.refuse_whole(message, f"add it, or name it with --map portfolio.{name}=COLUMN")
    if "period" in own and "period" not in theirs and (count := spans["period"].n_unique()) > 1:
        # One period's returns must not be repeated over several.
        message = f"`portfolio` has {count} periods, and `benchmark` has no column `period`"
        portfolio.refuse_whole(message, "add it, or name it with --map benchmark.period=COLUMN")
    if compounded := in_portfolio_periods(benchmark):
        return compounded
    if theirs:
        hint = "give both sides the same periods"
        tables.refuse(small(spans.join(offered, on=theirs, how="anti")), f"`benchmark` has no rows{within(own)}", hint)
        if own == theirs or "account" not in own:
            unmatched = small(offered.join(spans, on=theirs, how="anti"))
            tables.refuse(unmatched, f"`portfolio` has no rows{within(theirs)}", hint)
    if benchmark.takers is not None:
        return replace(
            benchmark, takers=spans.join(benchmark.takers, on=[n for n in own if n in benchmark.takers.columns])
        )
    return benchmark if own == theirs else replace(benchmark, takers=spans)


def _with_groups(side: Side, other: Side, groups: list[str]) -> Side:
    """Add the groups that only the other side has, by `id`."""
    for name in (name for name in groups if name not in side.rows.columns):
        hint = f"add the column, or give a table `classes` with `id` and `{name}`"
        if name == "id":
            hint = "add the column, or name it with --map id=COLUMN; or group by columns that both sides have"
            side.refuse_whole("this table has no column `id`, which the other side has", hint)
        if "id" not in side.rows.columns or "id" not in other.rows.columns:
            side.refuse_whole(
                f"this table has no column `{name}`, which the other side has, and no `id` joins the two", hint
            )
        if side.takers is not None:  # each account may class its rows differently
            totals = (
                side.takers.join(side.totals, on=side.keys) if side.keys else side.takers.join(side.totals, how="cross")
            )
            side = replace(side, rows=side.copied(side.rows), totals=totals, takers=None)
        rows, keys = side.rows, [*other.keys, "id"]
        if other.takers is not None and OWNER in keys:
            rows = rows.join(side.tables.lift(other.takers), on=side.keys)
        known = other.rows.join(rows.select(keys), on=keys, how="semi")
        rows = rows.join(known.group_by(keys).agg(nw.col(name).min(), _last=nw.col(name).max()), on=keys, how="left")
        rows, message = rows.drop(OWNER, strict=False), f"`{{id}}` has no `{name}` here, and"
        side.refuse(rows.filter(nw.col(name) != nw.col("_last")), f"{message} several on the other side", hint)
        side.refuse(rows.filter(nw.col(name).is_null()), f"{message} the other side does not list it", hint)
        side = replace(side, rows=rows.drop("_last"))
    return side


def _with_off_benchmark_returns(portfolio: Side, benchmark: Side, labels: list[str]) -> Side:
    """A benchmark row with no weight states the return to judge the portfolio's matching rows against."""
    if not labels or not benchmark.totals.select((pl.col("_least") == 0).any()).item():
        return portfolio
    tables, rows, keys = portfolio.tables, benchmark.rows, [*benchmark.keys, *labels]
    stated = rows.filter((nw.col("weight") == 0) & ~nw.col("return").is_null())
    returns = stated.group_by(keys).agg(
        nw.col("_source", "_row").min(), _stated=nw.col("return").min(), _highest=nw.col("return").max()
    )
    # Where the benchmark has weight, its own return is used and the stated ones play no part.
    doubtful = returns.filter(nw.col("_stated") != nw.col("_highest"))
    if len(tables.collect(doubtful.head(1))):
        doubtful = doubtful.join(rows.filter(nw.col("weight") != 0).select(keys), on=keys, how="anti")
        held = [*portfolio.keys, *labels]
        tables.refuse(
            benchmark.copied(doubtful).join(portfolio.rows.select(held), on=held, how="semi"),
            "rows with no weight state different returns, {_stated} and {_highest}, for "
            + ", ".join(f"`{{{name}}}`" for name in labels),
            "keep one of them, or give both sides an `id`",
        )
    own = portfolio.rows
    if benchmark.takers is not None and OWNER in keys:
        own = own.join(tables.lift(benchmark.takers), on=portfolio.keys)
    own = own.join(returns.select(*keys, "_stated"), on=keys, how="left")
    return replace(portfolio, rows=own.drop(OWNER, strict=False))
