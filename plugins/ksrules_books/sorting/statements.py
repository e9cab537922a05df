"""Statements: read, and completed with what each of them lacks."""

from __future__ import annotations

import polars as pl

from ksrules._provisional import Records
from ksrules_books.sorting.frames import (
    BOOK,
    CASH,
    HOLDING,
    LINEAGE,
    book_of,
    completed,
    filled,
    for_each,
    nothing,
    own_names,
    without,
)

_SIZES = ["quantity", "market_value", "weight"]
_STATEMENT = [*BOOK, "date"]
_date = pl.col("date")


def read_statements(records: Records, tables: dict[str, pl.DataFrame], accounts: pl.DataFrame) -> pl.DataFrame:
    """A policy has no date."""
    parts = []
    for name, book in (("positions", "portfolio"), ("benchmark_positions", "benchmark")):
        rows = tables.get(name, nothing())
        is_dated = "date" in rows.columns
        rows = completed(rows, "id currency book", "quantity market_value weight price multiplier", "date")
        rows = for_each(rows, accounts).with_columns(own_names(), book=book_of(book))
        rows = filled(records, rows, "id", *["date"] * is_dated)
        message = "`{id}` has no `quantity`, `market_value` or `weight`"
        hint = f"give one, or write 0; if the column has another header, pass --map {name}.quantity=HEADER"
        parts.append(without(records, rows, pl.all_horizontal(pl.col(_SIZES).is_null()), message, hint))
    return pl.concat(parts, how="diagonal")


def one_row_each(records: Records, rows: pl.DataFrame) -> pl.DataFrame:
    """The lots of one holding are added up."""
    keys = [*HOLDING, "date"]
    again = ~pl.struct(keys).is_first_distinct()
    if not len(repeats := rows.filter(again)):
        return rows
    records.warn(repeats, "`{id}` is listed again in one statement", "both count; remove one if it is a copy")
    lots = (pl.when(pl.col(name).null_count().over(keys) == 0).then(pl.col(name).sum().over(keys)) for name in _SIZES)
    return rows.with_columns(lots).filter(~again)


def by_one_measure(records: Records, rows: pl.DataFrame) -> pl.DataFrame:
    """A statement goes by its weights only if it cannot go by quantities and values. Needs `valued_by` and `traded`."""
    counts = pl.col("quantity").is_not_null() & (pl.col("valued_by") != "return")
    is_sized = counts | pl.col("market_value").is_not_null()
    rows = rows.with_columns(
        weighted=(~is_sized).any().over(_STATEMENT) & pl.col("weight").is_not_null().all().over(_STATEMENT)
    )
    weighted = pl.col("weighted")
    rows = without(
        records,
        rows,
        ~weighted & ~is_sized,
        "`{id}` cannot be valued from what this row gives",
        "give it a `market_value`, or a `quantity` and prices; or give every row of the statement a `weight`",
    )
    message = "the book has transactions, so its statements cannot be in weights"
    rows = without(records, rows, weighted & pl.col("traded"), message, "give a `quantity` or a `market_value`")
    rows = rows.with_columns(
        pl.when(weighted).then("weight"), pl.when(~weighted).then(pl.col("quantity", "market_value")).name.keep()
    )
    is_cash = pl.col("valued_by") == "cash"
    amount = pl.when(is_cash).then(pl.coalesce("quantity", "market_value"))
    return rows.with_columns(amount.otherwise(name).alias(name) for name in ("quantity", "market_value"))


def with_implied_cash(rows: pl.DataFrame, base: str) -> pl.DataFrame:
    """A line for Cash with no weight, which takes what the others lack of 1."""
    is_replaced = pl.col("weighted") & (pl.col("id") == CASH) & (pl.col("currency") == base)
    cash = rows.filter("weighted").unique(_STATEMENT, keep="first", maintain_order=True)
    cash = cash.select(*_STATEMENT, *LINEAGE, "weighted", "traded", id=pl.lit(CASH), currency=pl.lit(base))
    stated = rows.filter(is_replaced).select(*_STATEMENT, "valued_by")
    cash = cash.join(stated, on=_STATEMENT, how="left", nulls_equal=True).with_columns(
        pl.col("valued_by").fill_null("cash")
    )
    return pl.concat([rows.filter(~is_replaced), cash], how="diagonal")


def with_departures(rows: pl.DataFrame) -> pl.DataFrame:
    """With a line of 0 for each holding in the first statement that lacks it."""
    days = rows.unique(_STATEMENT, keep="first").sort("date")
    days = days.select(*BOOK, *LINEAGE, _next=_date, date=_date.shift().over(BOOK)).drop_nulls("date")
    later = rows.select(*HOLDING, "date", "valued_by").join(days, on=_STATEMENT).drop("date").rename({"_next": "date"})
    gone = later.join(rows, on=[*HOLDING, "date"], how="anti").with_columns(market_value=0.0, departed=True)
    return pl.concat([rows, gone.with_columns(quantity=0.0)], how="diagonal")


def in_full(rows: pl.DataFrame, holdings: pl.DataFrame) -> pl.DataFrame:
    """With a line of 0 for each of its book's holdings that a statement lacks."""
    days = rows.unique(_STATEMENT, keep="first", maintain_order=True).select(*_STATEMENT, *LINEAGE)
    every = days.join(holdings.select(*HOLDING, "valued_by"), on=BOOK).filter(pl.col("valued_by") != "fees")
    lacking = every.join(rows, on=[*HOLDING, "date"], how="anti").with_columns(market_value=0.0, quantity=0.0)
    return pl.concat([rows, lacking.sort(*HOLDING, "date")], how="diagonal")
