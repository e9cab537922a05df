"""Compounds a benchmark whose periods are finer than an account's, as a monthly one is for a quarterly account."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import narwhals.stable.v2 as nw
import polars as pl

from ksrules._provisional import OWNER
from ksrules.plugin import Tables
from ksrules_brinson.one_side import Frame, Side, in_weights

Refuse = Callable[[Frame, str, str], None]
_ROUNDING = 0.005000000001


def in_portfolio_periods(side: Side) -> Side | None:
    """None if the benchmark's own periods are not finer. Accounts that have a period in common share its rows."""
    tables = side.tables
    if (parts := tables.subperiods("benchmark", "portfolio")) is None:
        return None
    side = in_weights(replace(side, rows=side.rows.drop("gain", strict=False)))

    def compounded(parts: pl.DataFrame, takers: pl.DataFrame | None = None) -> Frame:
        wanted = parts.select(pl.selectors.by_name("account", require_all=False), period="subperiod")
        own = side if side.takers is None else replace(side, takers=side.takers.join(wanted, on=wanted.columns))

        def refuse(rows: Frame, message: str, hint: str) -> None:
            if takers is not None:  # one account stands for those that are like it
                rows = rows.rename({"account": OWNER}).join(tables.lift(takers), on=[OWNER, "period"])
            tables.refuse(rows, message, hint)

        return _compounded(tables, refuse, own.copied(side.rows), tables.lift(parts))

    def totals(spans: pl.DataFrame) -> pl.DataFrame:
        rows = pl.lit(side.size // len(spans) + 1)
        return spans.with_columns(_rows=rows, _least=0.0, _source=pl.lit(side.totals["_source"].min(), pl.Int32))

    spans = parts.filter(place=1).drop("place")
    if "account" not in parts.columns or "account" in side.keys:
        return replace(side, rows=compounded(parts), totals=totals(spans.drop("subperiod")))
    if side.takers is not None:
        spans = spans.join(side.takers.select("account", OWNER).unique(), on="account")
    alike = [name for name in spans.columns if name != "account"]
    takers = spans.select("account", "period", pl.col("account").min().over(alike).alias(OWNER))
    firsts = takers.select("period", account=OWNER).unique()
    rows = compounded(parts.join(firsts, on=firsts.columns), takers)
    rename = {"account": OWNER}
    return replace(side, rows=rows.rename(rename), totals=totals(firsts.rename(rename)), takers=takers)


def _compounded(tables: Tables, refuse: Refuse, benchmark: Frame, parts: Frame) -> Frame:
    """The benchmark's weighted rows, in the portfolio's accounts and periods.

    A row keeps its weight only in the first subperiod. Its contribution grows with the whole benchmark before it, so
    the contributions add up to the compounded return, and a security that is just held earns its own.
    """
    scope: list[str] = [name for name in ("account", "period") if name in parts.columns]
    shared = [*(name for name in scope[:-1] if name in benchmark.columns), "subperiod"]
    weight, earned, total, place = map(nw.col, ("weight", "_earned", "_total", "place"))
    stated = nw.col("contribution") if "contribution" in benchmark.columns else nw.lit(None, nw.Float64)
    rows = benchmark.rename({"period": "subperiod"}).with_columns(_stated=stated)
    rows = rows.drop("account", strict=False) if "account" not in scope else rows
    rows = rows.join(rows.group_by(shared).agg(_total=weight.sum()), on=shared)
    rows = rows.with_columns(
        _earned=nw.coalesce("_stated", nw.when(weight == 0).then(0.0).otherwise(weight * nw.col("return") / total))
    )
    parts = parts.with_columns(_parts=place.max().over(scope))
    gathered = rows.join(parts.filter(nw.col("_parts") > 1), on=shared)
    _refuse_faults(tables, refuse, gathered, scope)

    returns = rows.group_by(shared).agg(_log=earned.sum()).with_columns(_log=(1 + nw.col("_log")).log())
    before = nw.col("_log").cum_sum().over(scope, order_by="place") - nw.col("_log")
    growth = parts.join(returns, on=shared).with_columns(_growth=before).drop("_log")
    is_gathered, is_later = nw.col("_parts") > 1, place > 1
    return (
        rows.join(growth, on=shared)
        .with_columns(
            contribution=nw.when(is_gathered).then(earned * nw.col("_growth").exp()).otherwise("_stated"),
            weight=nw.when(is_later).then(0.0).otherwise(weight),
            # A return without a weight would be read as the one to judge off-benchmark holdings by.
            **{"return": nw.when(~is_gathered).then(nw.col("return"))},
        )
        .drop("subperiod", "place", "_parts", "_stated", "_total", "_earned", "_growth")
    )


def _refuse_faults(tables: Tables, refuse: Refuse, rows: Frame, scope: list[str]) -> None:
    """The rules see only the sums, so what they would refuse in one subperiod is refused here."""
    finer = "in {subperiod}, which is compounded into period {period}"
    hint = "or give the benchmark for the portfolio's own periods"
    refuse(rows.filter(nw.col("_earned").is_null()), f"the return is empty {finer}", f"fill it in, {hint}")
    sums = rows.group_by(*scope, "subperiod").agg(nw.col("_total", "_source").min(), nw.col("_earned").sum())
    message = f"the benchmark's weights add up to {{_total}}, not 1, {finer}"
    refuse(sums.filter((nw.col("_total") - 1).abs() > _ROUNDING), message, f"correct them or pass --percent, {hint}")
    message = f"the benchmark returns {{_earned}} {finer}"
    refuse(sums.filter(nw.col("_earned") <= -1), message, "if returns are in percent, pass --percent")
    unweighted = rows.filter((nw.col("weight") == 0) & ~nw.col("return").is_null() & nw.col("_stated").is_null())
    tables.warn(
        unweighted.group_by("_source").agg(nw.col("_row").min()),
        "the returns of rows with no weight are not compounded, so off-benchmark holdings are not judged by them",
        hint.removeprefix("or "),
    )
    schema = rows.collect_schema()
    known = ("weight", "market_value", "return", "contribution")
    if others := [name for name, kind in schema.items() if kind == nw.Float64 and name not in known and name[0] != "_"]:
        message = (
            f"the benchmark's `{others[0]}` cannot be compounded: it is given for {{subperiod}}, inside {{period}}"
        )
        refuse(rows.filter(~nw.col(others[0]).is_null()), message, hint.removeprefix("or "))
