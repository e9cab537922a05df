"""The days on which each account is valued."""

from __future__ import annotations

from datetime import date

import polars as pl

from ksrules._provisional import Records
from ksrules_books.sorting.frames import BOOK, WEEKEND, for_each

_EVERY = {"month": "1mo", "quarter": "1q", "year": "1y"}
_date, _period, _start = pl.col("date"), pl.col("period"), pl.col("period_start")


def openings(statements: pl.DataFrame, transactions: pl.DataFrame) -> pl.DataFrame:
    """Each book's first statement; without one, the day before its first transaction, when it is empty."""
    stated = statements.group_by(BOOK).agg(opening=_date.min(), opens_empty=False)
    dealt = transactions.group_by(BOOK).agg(opening=_date.min().dt.offset_by("-1d"), opens_empty=True)
    return pl.concat([stated, dealt]).drop_nulls().unique(BOOK, keep="first")


class Periods:
    """`rows` has each account's `period` and `period_start`. `resets` are the days on which a policy is reset."""

    def __init__(self, records: Records, opened: pl.DataFrame, days: pl.DataFrame, stated: pl.DataFrame) -> None:
        """`days` are those with prices, and `stated` those of the statements of books without transactions."""
        self._records, self._accounts = records, days.select("account").unique()
        own = opened.sort(pl.col("book") != "portfolio", "opening").unique("account", keep="first").drop("book")
        side = next((name for name in ("portfolio", "benchmark") if records.given(name)), "")
        theirs = records.periods(side) if side else None
        if theirs is not None and theirs.schema["period"] != pl.Date:
            message = f"the periods of `{side}` must be dates, for the other side to be valued over them"
            records.refuse(pl.DataFrame({"side": [side]}), message, "label each with its last day, or its month")
            theirs = None
        has_policy = stated["date"].has_nulls()
        stated = stated.drop_nulls()
        if theirs is None:
            ends = _last_in_each(days, str(records.parameters["valuation"]).lower())
        else:
            ends, own = self._of_other_side(side, theirs, own, days, stated)
        own = own.select("account", "opening")
        rebalance = str(records.parameters["rebalance"]).lower()
        resets = (
            days.clear() if rebalance == "never" else ends if rebalance == "period" else _last_in_each(days, rebalance)
        )
        if theirs is not None and rebalance in _EVERY:
            resets = _last_in_each(ends, rebalance)
        forced = pl.concat([stated, resets if has_policy else days.clear()])
        if side == "benchmark" and theirs is not None:
            self._warn_of_resets(forced, ends, own)
            forced = forced.clear()
        forced = forced.join(ends.group_by("account").agg(_last=_date.max()), on="account")
        ends = pl.concat([ends, forced.filter(_date <= pl.col("_last")).drop("_last")]).unique()
        ends = ends.join(own, on="account").filter(_date > pl.col("opening")).sort("account", "date")
        rows = ends.select(
            "account", period=_date, period_start=_date.shift().over("account").fill_null(pl.col("opening"))
        )
        resets = resets.join(own, on="account").filter(_date > pl.col("opening")).drop("opening")
        self.resets = pl.concat([own.rename({"opening": "date"}), resets])
        self.whole = rows
        first, last = records.window
        if first and theirs is not None:  # a finer period belongs to the one that it falls in
            cut = for_each(theirs, self._accounts).filter(_period >= first).group_by("account").agg(_cut=_start.min())
            rows = rows.join(cut, on="account").filter((_period > pl.col("_cut")).fill_null(True)).drop("_cut")
        elif first:
            rows = rows.filter(_period >= first)
        self.rows = rows if last is None else rows.filter(_period <= last)

    def _of_other_side(
        self, side: str, theirs: pl.DataFrame, own: pl.DataFrame, days: pl.DataFrame, stated: pl.DataFrame
    ) -> tuple[pl.DataFrame, pl.DataFrame]:
        shared = for_each(theirs, self._accounts)
        if side == "portfolio":
            firsts = shared.sort("period").unique("account", keep="first")
            before = pl.concat([days, stated]).join(firsts, on="account").filter(_date < _period)
            firsts = firsts.join(before.group_by("account").agg(_date.max()), on="account", how="left")
            own = firsts.select("account", opening=pl.coalesce(_start, _date))
            message = "nothing says on which day the first period of `portfolio` starts"
            self._records.refuse(own.filter(pl.col("opening").is_null()), message, "add a column `period_start`")
            return shared.select("account", date=_period), own.drop_nulls()
        spans = shared.join(own, on="account").join(days.group_by("account").agg(_last=_date.max()), on="account")
        is_long = (_period - _start).dt.total_days() > 7
        late = (_period - pl.col("_last")).dt.total_days()
        # A month that is opened on its last business day has nothing left in it.
        is_begun = (_period - pl.col("opening")).dt.total_days() > pl.when(is_long).then(WEEKEND).otherwise(0)
        kept = spans.filter(is_begun, late <= pl.when(is_long).then(WEEKEND).otherwise(0))
        firsts = kept.sort("period").unique("account", keep="first")
        early = (_start - pl.col("opening")).dt.total_days()
        self._records.warn(
            firsts.filter(early < -WEEKEND, _period >= (self._records.window[0] or date.min)),
            "the portfolio opens on {opening}, but the benchmark's return for {period} runs from {period_start}",
            "give the benchmark's return for just those days, or start later with --from",
        )
        # The portfolio is compared from where the benchmark starts. One that opens empty was empty then too.
        moves = (early > 0) | ((early < -WEEKEND) & pl.col("opens_empty"))
        own = firsts.select("account", opening=pl.when(moves).then(_start).otherwise("opening"))
        keys = [name for name in ("account", "period") if name in theirs.columns]
        if len(outside := theirs.select(keys).join(kept, on=keys, how="anti")) and len(kept):
            self._records.leave_out(outside, kept.select(keys).unique(), "the portfolio's records do not cover them")
        return kept.select("account", date=_period), own

    def _warn_of_resets(self, forced: pl.DataFrame, ends: pl.DataFrame, own: pl.DataFrame) -> None:
        inside = forced.join(own, on="account").filter(_date > pl.col("opening")).sort("date")
        closes = ends.with_columns(period=_date).sort("date")
        inside = inside.join_asof(closes, on="date", by="account", strategy="forward", check_sortedness=False)
        self._records.warn(
            inside.filter((_period - _date).dt.total_days() > WEEKEND).head(1),
            "the statement of {date} takes effect only on {period}, when the benchmark's period ends",
            "give the benchmark a period that ends on that day, or give it as `benchmark_positions`",
        )


def _last_in_each(days: pl.DataFrame, every: str) -> pl.DataFrame:
    if every not in _EVERY:
        return days
    return days.group_by("account", _span=_date.dt.truncate(_EVERY[every])).agg(_date.max()).drop("_span")
