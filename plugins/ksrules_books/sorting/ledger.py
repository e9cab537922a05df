"""The tables of books_records.ksr that are about holdings."""

from __future__ import annotations

from collections.abc import Sequence

import polars as pl

from ksrules._provisional import Records
from ksrules_books.sorting.frames import BOOK, CASH, HOLDING, LINEAGE, coded, completed, flag, is_minor
from ksrules_books.sorting.statements import in_full, with_departures

_ENTRY = """date valued_by type sign other_end security security_currency against dealt_in pence multiplier quantity
    price amount fees accrued fx_rate market_value weight split"""
# Within a day, a split comes first, and the statement is of the close.
_ORDER = {"split": 0, "dividend": 1, "statement": 3}
_SAME_SPLIT_DAYS = 7
_id, _date, _valued_by, _traded, _kind = map(pl.col, ("id", "date", "valued_by", "traded", "type"))


def entries(
    statements: pl.DataFrame, lines: pl.DataFrame, events: pl.DataFrame, terms: pl.DataFrame, base: str
) -> pl.DataFrame:
    first = statements.filter(_traded, _date == _date.min().over(BOOK))
    stated = pl.concat([first, with_departures(statements.filter(~_traded))], how="diagonal")
    stated = stated.drop("price").with_columns(_traded.fill_null(False), type=pl.lit("statement"))
    rows = pl.concat([stated, lines], how="diagonal")
    rows = pl.concat([rows, _from_prices(rows, events, terms)], how="diagonal")
    rows = completed(rows, "against", "split").with_columns(
        pl.col("sign").fill_null(1.0),
        pl.col("other_end").fill_null("outside"),
        pl.col("security").fill_null(_id),
        pl.col("security_currency", "dealt_in").fill_null(pl.col("currency")),
        pl.col("against").fill_null(base),
        _order=_kind.replace_strict(_ORDER, default=2),
    )
    rows = rows.sort("date", "_order", maintain_order=True)
    return rows.select(*HOLDING, *_ENTRY.split(), *LINEAGE, "traded", base_code=pl.lit(base))


def _from_prices(rows: pl.DataFrame, events: pl.DataFrame, terms: pl.DataFrame) -> pl.DataFrame:
    """Splits for every book that has no such transaction, and dividends for those that have no transactions at all."""
    holdings = rows.filter(_valued_by == "price").unique(HOLDING).select(*HOLDING, "valued_by", "traded")
    on = [name for name in ("account", "id") if name in events.columns]
    found = holdings.join(events, on=on).join(terms, on="id").sort(*LINEAGE, *HOLDING)
    splits = found.filter(~pl.col("split").is_in([0.0, 1.0])).drop("dividend")
    dealt = rows.filter(_kind == "split").select(*HOLDING, _dealt=_date)
    same = splits.join(dealt, on=HOLDING).filter((_date - pl.col("_dealt")).dt.total_days().abs() <= _SAME_SPLIT_DAYS)
    splits = splits.join(same, on=[*HOLDING, "date"], how="anti").with_columns(type=pl.lit("split"))
    paid = found.filter(~_traded, pl.col("dividend") != 0).drop("split").rename({"dividend": "price"})
    paid = paid.with_columns(type=pl.lit("dividend"), pence=is_minor("held_in"))
    return pl.concat([splits, paid], how="diagonal")


def to_check(records: Records, statements: pl.DataFrame, every: pl.DataFrame, lines: pl.DataFrame) -> pl.DataFrame:
    """The statements of books with transactions, and what each line of them is good for."""
    stated = statements.filter(_traded)
    holdings = pl.concat([each.select(*HOLDING, "valued_by") for each in (stated, every.filter(_traded))]).unique()
    rows = in_full(stated, holdings)
    is_dealt = _kind.is_in(["buy", "sell", "deposit", "withdrawal"]) & (_id != CASH)
    uncounted = pl.concat(
        [each.filter(pl.col("quantity").is_null()).select(HOLDING) for each in (stated, lines.filter(is_dealt))]
    )
    rows = rows.join(uncounted.unique().with_columns(_uncounted=True), on=HOLDING, how="left", maintain_order="left")
    by_value = _valued_by == "value"
    # A line that was refused would make its account's statements seem wrong too.
    is_spoilt = pl.col("account").is_in([fault.account or "" for fault in records.faults])
    role = (
        pl.when(is_spoilt | (_date == _date.min().over(BOOK)) | (by_value & pl.col("_uncounted"))).then(pl.lit("value"))
        .when((_id == CASH) & by_value.any().over(BOOK)).then(pl.lit("tally"))
        .otherwise(pl.lit("check"))
    )  # fmt: skip
    # A statement of just after the last period is checked within that.
    last = pl.col("_last").max().over(*BOOK, "date")
    figures = ("pence", "multiplier", "quantity", "market_value")
    before = pl.when(by_value).then(pl.col("market_value").shift().over(HOLDING, order_by="date"))
    dates = {"date": pl.coalesce(last, _date), "stated_on": _date}
    return rows.select(*HOLDING, "valued_by", *figures, *LINEAGE, **dates, role=role, value_before=before)


def ledger(
    records: Records,
    statements: pl.DataFrame,
    every: pl.DataFrame,
    checked: pl.DataFrame,
    periods: pl.DataFrame,
    terms: pl.DataFrame,
    base: str,
) -> pl.DataFrame:
    """A book with transactions has each holding from its first line on. Any other has those of its last statement."""
    columns = [*HOLDING, "valued_by", *LINEAGE]
    valued = checked.filter(_valued_by.is_in(["value", "cash"]), pl.col("market_value") != 0)
    named = pl.concat([every.filter(_traded).select(*columns, "date"), valued.select(*columns, "date")])
    firsts = named.sort("date", maintain_order=True).unique(HOLDING, keep="first", maintain_order=True)
    is_stated = (_id == CASH) & (_valued_by == "value").any().over(BOOK)
    firsts = firsts.with_columns(valued_by=pl.when(is_stated).then(pl.lit("value")).otherwise(_valued_by), traded=1.0)
    # A book's first holding is there throughout, so that no period of it goes missing.
    firsts = firsts.with_columns(pl.when(~pl.struct(BOOK).is_first_distinct()).then(_date))
    untraded = statements.filter(~_traded)
    scaled = terms.drop_nulls("multiplier").filter(_id != CASH).select("id", "multiplier")
    firsts, untraded = (
        rows.drop("multiplier", strict=False).join(scaled, on="id", how="left", maintain_order="left")
        for rows in (firsts.sort(LINEAGE, maintain_order=True), untraded)
    )
    periods = periods.with_columns(base_code=pl.lit(base))
    firsts, untraded, periods = coded(firsts, untraded, periods, names=[*HOLDING, "valued_by", "base_code"])
    parts = [_dealt(firsts, periods), _held(records, untraded, periods)]
    return pl.concat([part for part in parts if len(part)] or parts, how="diagonal")


def _dealt(firsts: pl.DataFrame, periods: pl.DataFrame) -> pl.DataFrame:
    """Rows are paired by their numbers first, so that the millions of pairs are written out only once."""
    lines = firsts.lazy().select("account", "date").with_row_index("_line")
    pairs = periods.lazy().with_row_index("_period").join(lines, on="account", maintain_order="left_right")
    found = pairs.filter((pl.col("period") >= _date).fill_null(True)).select("_period", "_line")
    at = found.collect(engine="streaming").rechunk()
    unused = ["account", "date", *["multiplier"] * (not firsts["multiplier"].count())]
    return periods[at["_period"]].hstack(firsts.drop(unused)[at["_line"]])


def warn_of_what_is_left_out(
    records: Records, statements: pl.DataFrame, every: pl.DataFrame, periods: pl.DataFrame
) -> None:
    late = every.filter(_traded, ~_kind.is_in(["statement", "split", "settlement"])).join(
        periods.group_by("account").agg(_last=pl.col("period").max()), on="account"
    )
    if records.window[1] is None:
        message = "transactions after {_last}, the last day that can be valued, are left out; the first is of {date}"
        records.warn(late.filter(_date > pl.col("_last")).unique("account", keep="first"), message, "add later prices")
    if records.given("transactions"):
        _warn_of_undealt_changes(records, statements)


def _warn_of_undealt_changes(records: Records, statements: pl.DataFrame) -> None:
    """An account that `transactions` leaves out is not reconciled, and may have been left out by mistake."""
    rows = statements.filter(~_traded, ~pl.col("weighted"), pl.col("book") == "portfolio").sort("date")
    rows = with_departures(rows).sort("date", maintain_order=True)
    before = pl.col("quantity").shift().over(HOLDING).fill_null(0.0)
    changed = rows.filter(_date > _date.min().over(BOOK), pl.col("quantity") != before)
    records.warn(
        changed.unique("account", keep="first", maintain_order=True),
        "the quantity of `{id}` changes on {date}, but `transactions` has no row for this portfolio",
        "add its transactions; without them it is taken to deal on that day, at closing prices",
    )


def _held(records: Records, statements: pl.DataFrame, periods: pl.DataFrame) -> pl.DataFrame:
    days = statements.unique([*BOOK, "date"], keep="first").select(*BOOK, "date", *LINEAGE).sort("date")
    books = days.unique(BOOK, keep="first").rename({"date": "_first"})
    spans = periods.join(books, on="account").sort("period_start")
    spans = spans.join_asof(
        days.drop(LINEAGE), left_on="period_start", right_on="date", by=BOOK, check_sortedness=False
    )
    records.refuse(
        spans.filter(_date.is_null()).unique(BOOK, keep="first"),
        "the {book}'s first statement is of {_first}, and it needs one for {period_start}",
        "add one for that day or earlier, or start later with --from",
    )
    spans = spans.drop("_first", *LINEAGE)
    lines = statements.select(*HOLDING, "date", "valued_by", "multiplier", *LINEAGE, weighted=flag(pl.col("weighted")))
    held = spans.join(lines, on=[*BOOK, "date"], maintain_order="left_right").drop("date")
    # What a statement brings in at a period's end is worth nothing in it, but is part of the closing value.
    closing = spans.drop_nulls("date").join(lines.rename({"date": "period"}), on=[*BOOK, "period"])
    return pl.concat([held, closing.join(lines, on=[*HOLDING, "date"], how="anti").drop("date")], how="diagonal")


def monies(tables: Sequence[pl.DataFrame], periods: pl.DataFrame, base: str, whole: pl.DataFrame) -> pl.DataFrame:
    used = [rows.select("account", "currency").unique() for rows in tables if len(rows)]
    used.append(periods.select("account", currency=pl.lit(base)))
    rows = periods.join(pl.concat(used).unique().sort("currency"), on="account", maintain_order="left_right")
    return rows.with_columns(
        one=1.0, base_code=pl.lit(base), _source=whole["_source"].first(), _row=pl.lit(None, pl.Int64)
    ).cast({"_source": pl.Int32})


def deals(every: pl.DataFrame, quotes: pl.DataFrame) -> pl.DataFrame:
    """The trades and transfers of holdings that have no price yet."""
    has_price = pl.col("price").is_not_null() | (pl.col("amount").is_not_null() & (pl.col("quantity") != 0))
    rows = every.filter(_valued_by == "price", _kind.is_in(["buy", "sell", "deposit", "withdrawal"]), has_price)
    on = [name for name in (*BOOK, "id") if name in quotes.columns]
    firsts = quotes.lazy().group_by(on).agg(_first=_date.min()).collect(engine="streaming").cast({"id": pl.String})
    rows = rows.join(firsts, on=on, how="left", maintain_order="left")
    rows = rows.filter((_date < pl.col("_first")).fill_null(True), pl.col("dealt_in") == pl.col("currency"))
    return rows.select(*BOOK, "date", "id", "pence", "price", "quantity", "amount", "multiplier", *LINEAGE)
