"""Transactions: their types and signs, and the two ends of each."""

from __future__ import annotations

import polars as pl

from ksrules._provisional import Records
from ksrules_books.sorting.frames import (
    BOOK,
    CASH,
    FEES,
    book_of,
    completed,
    filled,
    is_minor,
    major,
    own_names,
    without,
)

_SPELLINGS = {
    "buy": "b, bought, you bought, purchase, purchased, cover, buy to cover, buy to open, buy to close, reinvestment",
    "sell": "s, sold, you sold, sale, short, short sale, short sell, sell short, sell to open, sell to close, maturity",
    "income": "div, dividend, dividends, cash dividend, dividend income, coupon, distribution",
    "interest": "int, interest income, credit interest, cash interest",
    "deposit": "dep, contribution, subscription, cash in, transfer in, inflow, wire in, cash deposit",
    "withdrawal": "withdraw, wd, redemption, cash out, transfer out, outflow, wire out, cash withdrawal",
    "exchange": "fx, fx trade, forex, currency exchange, conversion",
    "fee": "fees, management fee, mgmt fee, custody fee, advisory fee, charge, expense, commission, debit interest",
    "split": "stock split, reverse split",
}
_TYPES = {word: kind for kind, words in _SPELLINGS.items() for word in (kind, *words.split(", "))}
_REVERSAL = r"\b(?:reversal(?: of)?|reversed|rev|cancel(?:l?ed|lation)?|cxl|storno|refund|rebate)\b"
_FIGURES = ["quantity", "amount", "fees", "accrued"]
_kind, _id = pl.col("type"), pl.col("id")


def _is(*kinds: str) -> pl.Expr:
    return _kind.is_in(kinds)


def _lacks(*columns: str) -> pl.Expr:
    return pl.any_horizontal(pl.col(columns).is_null())


def read_transactions(records: Records, rows: pl.DataFrame) -> pl.DataFrame:
    """With a known `type`, and figures that are negative only in a reversal or a split."""
    rows = completed(
        rows, "type id currency settle_currency book", "quantity price amount fees accrued fx_rate multiplier", "date"
    )
    rows = filled(records, rows.with_columns(own_names(), book=book_of("portfolio")), "date")
    if (last := records.window[1]) is not None:
        rows = rows.filter(pl.col("date") <= last)
    rows = _unsigned(records, _typed(records, filled(records, rows, "type")))
    rows = rows.with_columns(pl.when((_id != CASH) | _is("buy", "sell", "split")).then(_id))
    rows = rows.with_columns(
        pl.when(_is("interest") & _id.is_not_null()).then(pl.lit("income")).otherwise(_kind).alias("type"),
        pl.when(_is("fee")).then(pl.coalesce("amount", "fees")).otherwise("amount").alias("amount"),
        pl.when(_is("exchange")).then(_id.str.to_uppercase()).otherwise(_id).alias("id"),
    )
    unpriced = _lacks("amount") & _lacks("quantity", "price")
    for faulty, message, hint in [
        (_is("buy", "sell", "split") & (_id == CASH), "is of Cash", "use the type deposit, withdrawal or exchange"),
        (_is("buy", "sell", "split") & _lacks("id"), "has no `id`", "name the security"),
        (_is("income") & _lacks("id"), "has no `id`", "name the security; for interest on cash, use the type interest"),
        (_is("buy", "sell", "income") & unpriced, "has no amount", "give `quantity` and `price`, or `amount`"),
        (_is("fee", "interest") & _lacks("amount"), "has no `amount`", "fill it in"),
        (_is("deposit", "withdrawal") & _lacks("amount") & _lacks("id", "quantity"), "has no `amount`", "fill it in"),
        (_is("split") & _lacks("quantity"), "has no `quantity`", "give the number of further units"),
        (
            _is("exchange") & _lacks("id", "quantity", "amount"),
            "is not complete",
            "give `amount` paid, for `quantity` of the currency `id`",
        ),
        (pl.col("price") < 0, "has a price of {price}", "write it without a sign"),
        (pl.col("fx_rate") <= 0, "has an `fx_rate` of {fx_rate}", "leave it empty to take the day's spot"),
    ]:
        rows = without(records, rows, faulty, f"this {{written}} {message}", hint)
    charged = rows.filter(_is("deposit", "withdrawal", "exchange") & (pl.col("fees") != 0))
    records.note(
        charged, "the `fees` of a deposit, a withdrawal or an exchange are taken as a fee on top of its amount"
    )
    fees = charged.with_columns(type=pl.lit("fee"), amount="fees").drop("id", "quantity", "price")
    rows = pl.concat([rows, fees], how="diagonal")
    return rows.with_columns(pl.when(_is("buy", "sell", "income", "interest")).then("fees"))


def _typed(records: Records, rows: pl.DataFrame) -> pl.DataFrame:
    words = _kind.str.to_lowercase().str.replace_all(r"[^\p{L}]+", " ")
    bare = words.str.replace_all(_REVERSAL, "").str.replace_all(" +", " ").str.strip_chars()
    rows = rows.with_columns(written=_kind, bare=bare, is_reversal=words.str.contains(_REVERSAL))
    rows = rows.with_columns(type=pl.col("bare").replace_strict(_TYPES, default=None, return_dtype=pl.String))
    hint = f"use one of: {', '.join(_SPELLINGS)}"
    rows = without(records, rows, _kind.is_null(), "`{written}` is not a known type of transaction", hint)
    return without(
        records,
        rows,
        pl.col("bare").is_in(["subscription", "redemption"]) & (_id != CASH),
        "a `{written}` of `{id}` may be a trade, or money from or to the client",
        "write buy or sell; or deposit or withdrawal",
    )


def _unsigned(records: Records, rows: pl.DataFrame) -> pl.DataFrame:
    judged = ~pl.col("is_reversal") & ~_is("split")
    for name in _FIGURES:
        sign = pl.when(judged & (pl.col(name) != 0)).then(pl.col(name).sign())
        balance, first = sign.sum().over("account", "type"), sign.drop_nulls().first().over("account", "type")
        message = f"this {{written}} has the {name} {{{name}}}, whose sign differs from the rest of its type"
        hint = "correct the sign or the type; if it undoes another, write its type as in `buy reversal`"
        rows = without(
            records, rows, sign != pl.when(balance != 0).then(balance.sign()).otherwise(first), message, hint
        )
    records.warn(
        rows.filter(judged & _is("deposit", "income", "interest") & (pl.col("amount") < 0)).head(1),
        "every {written} has a negative amount, and is taken as money that was received",
        "if it was paid, add `reversal` to its type, as in `interest reversal`",
    )
    direction = 1 - 2 * (pl.col("is_reversal") | (pl.col("bare") == "reverse split"))
    keeps_sign = _is("split") & (direction == 1)
    return rows.with_columns(
        pl.when(keeps_sign).then(name).otherwise(pl.col(name).abs() * direction) for name in _FIGURES
    ).drop("bare", "is_reversal")


def both_ends(records: Records, rows: pl.DataFrame, with_cash: pl.DataFrame) -> pl.DataFrame:
    """A line for each end that is in the book. Needs `currency` filled in, and the security's as `held_in`."""
    rows = rows.join(with_cash.with_columns(has_cash=True), on=BOOK, how="left", maintain_order="left")
    has_cash = pl.col("has_cash").fill_null(False)
    rows = rows.with_columns(dealt_in=major("currency"), pence=is_minor("currency"))
    rows = without(
        records,
        rows,
        _is("exchange") & (_id == pl.col("dealt_in")),
        "this exchange buys {id} with {id}",
        "give the currency paid in `currency`",
    )
    message, hint = "this exchange is left out, as the book has no cash", "add the holding Cash to its statement"
    records.warn(rows.filter(_is("exchange") & ~has_cash), message, hint)
    rows = rows.filter(has_cash | ~_is("exchange"))
    cash_in = pl.when(_is("exchange")).then("dealt_in").otherwise(pl.coalesce(major("settle_currency"), "dealt_in"))
    is_of_cash = _id.is_null() | _is("exchange")
    # Without cash, interest leaves the book as income does.
    kind = pl.when(_is("interest") & ~has_cash).then(pl.lit("income")).otherwise(_kind)
    rows = rows.with_columns(
        type=kind,
        cash_in=cash_in,
        id=pl.when(_is("fee")).then(pl.lit(FEES)).when(is_of_cash).then(pl.lit(CASH)).otherwise(_id),
        currency=pl.when(_is("fee"))
        .then("dealt_in")
        .when(_is("exchange"))
        .then(_id)
        .when(is_of_cash)
        .then(cash_in)
        .otherwise(major("held_in")),
    )
    touches_cash = has_cash & _is("buy", "sell", "income", "fee", "exchange")
    own = rows.with_columns(
        sign=pl.when(_is("sell", "income", "withdrawal")).then(-1.0).otherwise(1.0),
        other_end=pl.when(touches_cash).then(pl.lit("cash")).otherwise(pl.lit("outside")),
        security=_id,
        security_currency="currency",
    )
    cash = own.filter(touches_cash).with_columns(
        -pl.col("sign"), other_end=pl.lit("holding"), id=pl.lit(CASH), currency="cash_in"
    )
    return pl.concat([own, cash])
