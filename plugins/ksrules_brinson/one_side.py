"""Brings `portfolio` or `benchmark` to weights and returns, whichever way it states them."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import narwhals.stable.v2 as nw
import polars as pl

from ksrules._provisional import OWNER, Piece, Workbench

Frame = nw.LazyFrame[Any]


@dataclass(frozen=True)
class Side:
    """`totals` has a row for each value of `keys`. With `takers`, the rows are shared and have no `account`."""

    name: str
    tables: Workbench
    rows: Frame
    totals: pl.DataFrame
    takers: pl.DataFrame | None
    # `weight` is still the market value: dividing the sums by `_total` is cheaper than dividing the rows.
    is_in_money: bool = False

    @property
    def keys(self) -> list[str]:
        return scope(self.rows.columns)

    @property
    def size(self) -> int:
        return round(self.totals["_rows"].sum())

    @property
    def spans(self) -> pl.DataFrame:
        """Its accounts and periods."""
        if self.takers is None:
            return self.totals.select(self.keys)
        return joined(self.takers, self.totals.select(self.keys)).drop(OWNER, strict=False)

    def copied(self, rows: Frame) -> Frame:
        """Some of its rows, once for each account that takes them."""
        if self.takers is None:
            return rows
        on, takers = [name for name in self.takers.columns if name in rows.columns], self.tables.lift(self.takers)
        return (rows.join(takers, on=on) if on else rows.join(takers, how="cross")).drop(OWNER, strict=False)

    def refuse(self, rows: Frame, message: str, hint: str) -> None:
        """A fault in a named benchmark is that of the accounts that take it, and of no others."""
        self.tables.refuse(self.copied(rows) if OWNER in rows.columns else rows, message, hint)

    def refuse_totals(self, faulty: pl.Expr, message: str, hint: str) -> None:
        if len(found := self.totals.filter(faulty)):
            keys = ["account" if name == OWNER else name for name in self.keys]
            self.refuse(self.tables.lift(found), message.replace("{when}", within(keys)), hint)

    def refuse_whole(self, message: str, hint: str) -> None:
        self.tables.refuse(small(self.totals.select(pl.col("_source").min())), message, hint)


def scope(columns: list[str]) -> list[str]:
    return [name for name in ("account", OWNER, "period") if name in columns]


def within(keys: list[str]) -> str:
    return "".join(f" {'for account' if name == 'account' else 'in period'} {{{name}}}" for name in keys)


def small(frame: pl.DataFrame) -> Frame:
    return nw.from_native(frame.lazy())


def joined(left: pl.DataFrame, right: pl.DataFrame) -> pl.DataFrame:
    on = [name for name in left.columns if name in right.columns]
    return left.join(right, on=on) if on else left.join(right, how="cross") if right.width else left


def surveyed(tables: Workbench, name: str) -> Side:
    """One pass, which tells whether any check has rows to look for."""
    labels = []
    if tables.given("security_returns") and "return" not in tables.frame(name).columns:
        labels = [label for label in tables.labels(name) if label in tables.labels("security_returns")]
    piece, *others = tables.pieces(name, ["id"] if "id" in labels else labels)
    if others or (piece.takers is not None and name == "portfolio"):
        piece = Piece(tables.frame(name), piece.size)
    rows, columns = piece.rows, piece.rows.columns
    if "weight" not in columns and "market_value" not in columns:
        message = f"the table `{name}` has neither a column `weight` nor a column `market_value`"
        first = rows.select(nw.col("_source").min())
        tables.refuse(first, message, f"add one, or name it with --map {name}.weight=COLUMN")
    amount, keys = nw.col("weight" if "weight" in columns else "market_value"), scope(columns)
    totals = _plain_totals(tables, name, piece) if "weight" in columns and piece.takers is None else None
    totals = _totals(tables, rows, amount) if totals is None else totals
    if piece.takers is not None:
        totals = totals.join(piece.takers, on=[key for key in keys if key in piece.takers.columns], how="semi")
    side = Side(name, tables, rows, totals, piece.takers)
    if totals["_blank"].any():
        what = "weight" if "weight" in columns else "market value"
        side.refuse(rows.filter(amount.is_null()), f"the {what} is empty", "give it, or write 0")
    return side


def _plain_totals(tables: Workbench, name: str, piece: Piece) -> pl.DataFrame | None:
    """Where no weight is empty or 0, which one column shows, there is nothing to find period by period."""
    weight, keys = nw.col("weight"), scope(piece.rows.columns)
    figures = piece.rows.select(least=weight.abs().min(), filled=weight.count(), rows=nw.len())
    least, filled, count = tables.collect(figures).row(0)
    if not keys or not least or filled < count:
        return None
    spans, source = tables.collect(tables.periods(name)), tables.collect(piece.rows.select("_source").head(1))
    totals = spans.with_columns(_gross=least, _least=least, _gained=0.0, _blank=False, _rows=count / len(spans))
    return totals.join(source, how="cross")


def _totals(tables: Workbench, rows: Frame, amount: nw.Expr) -> pl.DataFrame:
    gains = [nw.col(name).abs().fill_null(0.0) for name in ("gain", "contribution") if name in rows.columns]
    # An empty amount makes the sum NaN.
    rows = rows.with_columns(_size=amount.abs().fill_null(math.nan), _gained=sum(gains, nw.lit(0.0)))
    figures = {"_total": amount.sum(), "_gross": nw.col("_size").sum(), "_least": nw.col("_size").min()}
    figures |= {"_rows": nw.len(), "_source": nw.col("_source").min()}
    figures |= {"_gained": nw.col("_gained").sum()} if gains else {}
    keys = scope(rows.columns)
    totals = tables.collect(rows.group_by(keys).agg(**figures) if keys else rows.select(**figures))
    return totals.with_columns(_blank=pl.col("_gross").is_nan(), **({} if gains else {"_gained": 0.0}))


def without_empty_periods(side: Side) -> Side:
    """A period with no capital and no gain has no return, so the other tables must not count it either."""
    is_empty = pl.col("_gross") == 0
    side.refuse_totals(
        is_empty & (pl.col("_gained") > 0),
        f"`{side.name}` has a gain and no capital{{when}}, so it has no return",
        "give the value that earned it, or move the gain to the period before",
    )
    if "period" not in side.keys or not len(empty := side.totals.filter(is_empty).select(side.keys)):
        return side
    always = is_empty.all().over("account") if "account" in side.keys else is_empty.all()
    side.refuse_totals(always, f"`{side.name}` has no capital{{when}}, nor in any other period", "check its figures")
    kept = side.totals.filter(~is_empty)
    side.tables.leave_out(empty, kept.select(side.keys), f"`{side.name}` has no capital and no gain")
    return replace(side, rows=side.rows.join(side.tables.lift(empty), on=side.keys, how="anti"), totals=kept)


def weighted(side: Side) -> Side:
    """With `weight`, and with what `gain` says as `return` and `contribution`."""
    rows = side.rows
    if "weight" in rows.columns:
        if "gain" in rows.columns and "return" not in rows.columns:
            if "market_value" not in rows.columns:
                message = f"the table `{side.name}` has a `gain`, and no `market_value` that it was earned on"
                side.refuse_whole(message, "add that column, or give a column `return`")
            rows = _with_gains(side, rows, _capital(side))
        return replace(side, rows=rows)
    side.refuse_totals(
        pl.col("_total") <= 1e-12 * pl.col("_gross"),
        f"the market values of `{side.name}` add up to {{_total}}{{when}}, so they give no weights",
        "include the cash that backs short positions, or give a column `weight`",
    )
    if "gain" in rows.columns:
        rows = _with_gains(side, rows, side.tables.lift(side.totals.select(*side.keys, "_total")))
    return replace(side, rows=rows.with_columns(weight=nw.col("market_value")), is_in_money=True)


def in_weights(side: Side) -> Side:
    if not side.is_in_money:
        return side
    rows = _beside(side.rows, side.tables.lift(side.totals.select(*side.keys, "_total")), side.keys)
    rows = rows.with_columns(nw.col("weight") / nw.col("_total")).drop("_total")
    return replace(side, rows=rows, is_in_money=False)


def _capital(side: Side) -> Frame:
    total = nw.col("market_value").sum()
    return side.rows.group_by(side.keys).agg(_total=total) if side.keys else side.rows.select(_total=total)


def _beside(rows: Frame, totals: Frame, keys: list[str]) -> Frame:
    return rows.join(totals, on=keys) if keys else rows.join(totals, how="cross")


def _with_gains(side: Side, rows: Frame, totals: Frame) -> Frame:
    """A stated return or contribution comes first. A gain on no value, such as a late dividend, has no return."""
    value, gain, nothing = nw.col("market_value"), nw.col("gain"), nw.lit(None, nw.Float64)
    stated, contribution = (nw.col(name) if name in rows.columns else nothing for name in ("return", "contribution"))
    if "return" in rows.columns:
        side.tables.warn(
            rows.filter((value != 0) & ((gain - value * stated).abs() > 0.01 + 1e-4 * value.abs()))
            .sort("_source", "_row")
            .head(1),
            "the gain {gain} is not the market value {market_value} × the return {return}, and the return is used",
            "to use the gains, remove the column `return`",
        )
    return (
        _beside(rows, totals, side.keys)
        .with_columns(
            nw.coalesce(stated, nw.when(value != 0).then(gain / value)).alias("return"),
            contribution=nw.coalesce(contribution, nw.when((value == 0) & (gain != 0)).then(gain / nw.col("_total"))),
        )
        .drop("_total")
    )
