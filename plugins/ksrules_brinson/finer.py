"""Compounds a benchmark whose periods are finer than an account's, as a monthly one is for a quarterly account."""

from __future__ import annotations

from typing import Any

import narwhals.stable.v2 as nw

from ksrules.plugin import Tables

Frame = nw.LazyFrame[Any]
_ROUNDING = 0.005000000001


def compounded(tables: Tables, benchmark: Frame) -> Frame | None:
    """The benchmark's weighted rows, in the portfolio's accounts and periods. None if its own periods are not finer.

    A row keeps its weight only in the first subperiod. Its contribution grows with the whole benchmark before it, so
    the contributions add up to the compounded return, and a security that is just held earns its own.
    """
    parts = tables.subperiods("benchmark", "portfolio")
    if parts is None:
        return None
    scope = [name for name in ("account", "period") if name in parts.columns]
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
    _refuse_faults(tables, gathered, scope)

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


def _refuse_faults(tables: Tables, rows: Frame, scope: list[str]) -> None:
    """The rules see only the sums, so what they would refuse in one subperiod is refused here."""
    finer = "in {subperiod}, which is compounded into period {period}"
    hint = "or give the benchmark for the portfolio's own periods"
    tables.refuse(rows.filter(nw.col("_earned").is_null()), f"the return is empty {finer}", f"fill it in, {hint}")
    sums = rows.group_by(*scope, "subperiod").agg(nw.col("_total", "_source").min(), nw.col("_earned").sum())
    message = f"the benchmark's weights add up to {{_total}}, not 1, {finer}"
    tables.refuse(
        sums.filter((nw.col("_total") - 1).abs() > _ROUNDING), message, f"correct them or pass --percent, {hint}"
    )
    message = f"the benchmark returns {{_earned}} {finer}"
    tables.refuse(sums.filter(nw.col("_earned") <= -1), message, "if returns are in percent, pass --percent")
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
        tables.refuse(rows.filter(~nw.col(others[0]).is_null()), message, hint.removeprefix("or "))
