"""Prices, returns and rates, as one kind of row each."""

from __future__ import annotations

from collections.abc import Collection
from datetime import date

import polars as pl

from ksrules._provisional import Records
from ksrules_books.sorting.frames import (
    BOOK,
    LINEAGE,
    WEEKEND,
    completed,
    filled,
    flag,
    for_each,
    is_minor,
    nothing,
    once_each,
    own_names,
    without,
)

_PAIR = r"^([A-Z]{3})[/ ._-]?([A-Z]{3})(?:=X| CURNCY)?$"
_date, _code = pl.col("date"), pl.col("currency")


def _scope(rows: pl.DataFrame) -> list[str]:
    return ["account"] * ("account" in rows.columns)


class Market:
    """`prices` and `returns` of the securities that the books have, and the `days` on which there are any at all.

    `priced` are the ids that have a price. `prices` has its ids as codes.
    """

    def __init__(self, records: Records, ids: pl.Series, accounts: pl.DataFrame, stated: pl.Series) -> None:
        """`stated` are the days of the statements."""
        self._records, self._accounts = records, accounts
        prices, returns = records.rows("prices", ids), records.rows("security_returns")
        if returns is not None and (returns.schema.get("period") != pl.Date or "id" not in returns.columns):
            if not records.given("portfolio") and not records.given("benchmark"):
                message = "to value positions, `security_returns` needs an `id`, and dates in a column `period`"
                records.refuse(returns.select("_source").head(1), message, "add them, or name them with --map")
            returns = None
        prices = filled(
            records, completed(nothing() if prices is None else prices, "id", "price", "date"), "date", "id"
        )
        returns = completed(
            nothing() if returns is None else returns.rename({"period": "date"}), "id", "return", "date"
        )
        returns = returns.drop_nulls("return").with_columns(own_names())
        priced = records.days("prices") if records.given("prices") else prices
        ends = returns["date"].drop_nulls().unique()
        self._is_monthly = len(ends) > 1 and (ends == ends.dt.month_end()).all()
        if self._is_monthly:
            returns = _to_working_days(records, returns, pl.concat([priced["date"], stated]))
        days = (rows.select(*_scope(rows), "date").unique() for rows in (priced, returns))
        self.days = pl.concat(for_each(each, accounts) for each in days).unique()
        self._codes = pl.Enum(ids.sort())
        prices = prices.cast({"id": self._codes})
        priced_ids = prices.lazy().drop_nulls("price").select(pl.col("id").unique())
        self.priced = priced_ids.collect(engine="streaming").to_series().cast(pl.String)
        named = completed(prices if "currency" in prices.columns else nothing(), "id currency")
        named = named.select("id", "currency", *LINEAGE).unique(["id", "currency"], keep="first")
        self.currencies = named.cast({"id": pl.String}).sort(LINEAGE)
        self.events = (
            completed(prices.drop("price", "accrued", "currency", strict=False), numbers="dividend split")
            .filter((pl.col("dividend") != 0) | ~pl.col("split").is_in([0.0, 1.0]))
            .unique([*_scope(prices), "id", "date", "dividend", "split"], keep="first", maintain_order=True)
            .cast({"id": pl.String})
        )
        message = "`{id}` has a split of {split}"
        self.events = without(records, self.events, pl.col("split") < 0, message, "write 0.5 for one-for-two")
        prices = prices.drop("dividend", "split", "currency", strict=False).drop_nulls("price")
        records.warn(prices.filter(pl.col("price") < 0), "the price of `{id}` on {date} is {price}", "check its sign")
        self.prices = once_each(
            records, prices, [*_scope(prices), "id", "date"], "price", "the price of `{id}` on {date}"
        )
        self._return_days = returns.select(*_scope(returns), "date").unique().sort("date")
        returns = returns.filter(pl.col("id").is_in(ids.implode()), ~pl.col("id").is_in(self.priced.implode()))
        self.returns = once_each(
            records, returns, [*_scope(returns), "id", "date"], "return", "the return of `{id}` for {date}"
        )

    def quotes(self, statements: pl.DataFrame, terms: pl.DataFrame, starts: pl.Series) -> pl.DataFrame:
        """`starts` are days on which a holding may have to be valued before its first return."""
        parts = [self.prices, self._levels(starts), self._of_statements(statements)]
        parts = [part.cast({"id": self._codes}) for part in parts if len(part)] or parts[:1]
        for name, values in (("account", self._accounts), ("book", statements.select("book").unique())):
            if any(name in part.columns for part in parts):
                parts = [part if name in part.columns else part.join(values, how="cross") for part in parts]
        rows = pl.concat(parts, how="diagonal")
        in_pence = terms.filter(is_minor("held_in") == 1)["id"].cast(self._codes, strict=False)
        return rows.with_columns(pence=flag(pl.col("id").is_in(in_pence.implode()))) if len(in_pence) else rows

    def _levels(self, starts: pl.Series) -> pl.DataFrame:
        """Each id's returns, after one of 0 from which they start."""
        scope, rows = _scope(self.returns), self.returns
        if rows.is_empty():
            return rows
        turn, before = pl.int_range(pl.len()), _date.shift()
        days = self._return_days.with_columns(_turn=turn.over(scope or 0), _before=before.over(scope or 0))
        rows = rows.join(days, on=[*scope, "date"]).sort("date")
        rows = rows.with_columns(skipped=(pl.col("_turn") - turn.over(*scope, "id")).cast(pl.Float64))
        firsts = rows.unique([*scope, "id"], keep="first").with_columns(pl.lit(0.0).alias("return"))
        earliest = firsts.filter(pl.col("_before").is_null()).join(starts.unique().to_frame("_start"), how="cross")
        earliest = earliest.filter(pl.col("_start") < _date)
        if self._is_monthly:
            self._records.warn(
                earliest.filter(pl.col("_start") == pl.col("_start").min(), pl.col("_start").dt.day() > WEEKEND)
                .filter(pl.col("_start").dt.month_end() == _date.dt.month_end())
                .filter(_date >= (self._records.window[0] or date.min))
                .head(1),
                "the run opens on {_start}, but the return for {date} seems to be for the whole month",
                "give the return for just those days, or start later with --from",
            )
        earliest = earliest.with_columns(date="_start")
        later = firsts.drop_nulls("_before").with_columns(date="_before")
        return pl.concat([earliest, later, rows], how="diagonal").select(
            *scope, "date", "id", "return", "skipped", *LINEAGE
        )

    def _of_statements(self, statements: pl.DataFrame) -> pl.DataFrame:
        """A book goes by its own statements' prices, then by those of the account's other books."""
        implied = (pl.col("quantity") != 0) & pl.col("market_value").is_not_null()
        rows = statements.filter(
            pl.col("valued_by") == "price", pl.col("price").is_not_null() | implied, _date.is_not_null()
        )
        rows = rows.select(*BOOK, "date", "id", "price", "quantity", "market_value", "multiplier", *LINEAGE)
        if len(self.prices):
            on = [*_scope(self.prices), "id", "date"]
            priced = self.prices.select(on).filter(_date.is_in(rows["date"].unique().implode()))
            priced = priced.cast({"id": pl.String})
            return rows.join(priced, on=on, how="anti").unique(on, keep="first").select(*on, pl.exclude(*on, *BOOK))
        others = rows.rename({"book": "_own"}).join(statements.select(BOOK).unique(), on="account")
        others = others.sort(pl.col("_own") != pl.col("book"), maintain_order=True).drop("_own")
        return others.unique([*BOOK, "id", "date"], keep="first", maintain_order=True)


def _to_working_days(records: Records, returns: pl.DataFrame, days: pl.Series) -> pl.DataFrame:
    """A month's return ends on its last price or statement, if no more than a weekend and a holiday follow that."""
    ends = days.drop_nulls().unique().to_frame("_day").group_by(date=pl.col("_day").dt.month_end()).max()
    ends = ends.filter((_date - pl.col("_day")).dt.total_days().is_between(1, WEEKEND))
    rows = returns.join(ends, on="date", how="left", maintain_order="left")
    records.note(rows.drop_nulls("_day"), "the month that ends on {date} is taken to end on {_day}, as in the books")
    return rows.with_columns(date=pl.coalesce("_day", "date")).drop("_day")


def spots(records: Records, base: str, needed: Collection[str], blamed: pl.DataFrame) -> pl.DataFrame | None:
    """The rates of these currencies against one other, which has a rate of 1. None if they cannot be read."""
    rows = records.rows("fx")
    if not (foreign := sorted({*needed} - {base})):
        return nothing()
    if rows is None:
        message = f"{', '.join(foreign)} must be turned into {base}, but there is no table `fx`"
        records.refuse(blamed, message, "pass fx=FILE, with date, currency and rate")
        return None
    rows = filled(records, rows.drop_nulls("rate"), "date", "currency")
    rows = rows.with_columns(_one=_code.str.extract(_PAIR, 1), _other=_code.str.extract(_PAIR, 2))
    against = str(records.parameters["fx_against"]).strip().upper() or _common_to_pairs(rows, base)
    one, other, quote = pl.col("_one"), pl.col("_other"), str(records.parameters["fx_quote"]).lower()
    rows = rows.with_columns(
        currency=pl.when(one.is_null()).then(_code).when(other == against).then(one).when(one == against).then(other),
        quote=pl.when(one.is_null())
        .then(pl.lit(quote))
        .when(one == against)
        .then(pl.lit("units"))
        .otherwise(pl.lit("price")),
    )
    if len(own := rows.filter(_code == against, pl.col("rate") != 1)):
        message = f"`fx` has a rate of {{rate}} for {against}, so it is not quoted against that"
        hint = "say what it is quoted against: for the ECB's rates, --set fx_against=EUR --set fx_quote=units"
        records.refuse(own.head(1).drop("account", strict=False), message, hint)
        return None
    rows = rows.filter(_code.is_in([base, *foreign]), _code != against)
    if len(unsaid := rows.filter(pl.col("quote") == "")):
        code, rate = unsaid.select("currency", "rate").row(0)
        hint = f"if one {code} costs {rate:g} {against}, pass --set fx_quote=price; "
        hint += f"if one {against} buys {rate:g} {code}, pass --set fx_quote=units"
        records.refuse(unsaid.head(1).drop("account", strict=False), "`fx` does not say which way it is quoted", hint)
        return None
    rows = without(
        records, rows, pl.col("rate") <= 0, "the rate of {currency} is {rate}", "leave it empty if there is none"
    )
    # A pair that is given both ways round counts once.
    scope = _scope(rows)
    rows = rows.filter(pl.col("quote") == pl.col("quote").first().over(*scope, "currency", "date"))
    rows = once_each(records, rows, [*scope, "currency", "date"], "rate", "the rate of {currency} on {date}")
    par = rows.unique([*scope, "date"], keep="first").with_columns(
        currency=pl.lit(against), rate=1.0, quote=pl.lit("price")
    )
    return pl.concat([rows, par]).select(*scope, "date", "currency", "rate", "quote", *LINEAGE)


def _common_to_pairs(rows: pl.DataFrame, base: str) -> str:
    pairs = [set(pair) for pair in rows.select("_one", "_other").unique().rows()]
    common = set.intersection(*pairs) - {None} if pairs else set()
    return base if base in common or not common else str(min(common))


def cash_rates(records: Records) -> pl.DataFrame:
    rows = records.rows("cash_rates")
    if rows is None:
        return nothing()
    rows = filled(records, rows.drop_nulls("rate"), "date", "currency")
    records.warn(
        rows.filter(pl.col("rate") > 1).head(1),
        "the cash rate of {currency} is {rate}, which is over 100%",
        "if it is in percent, write it with a % sign",
    )
    return once_each(
        records, rows, [*_scope(rows), "currency", "date"], "rate", "the cash rate of {currency} from {date}"
    )
