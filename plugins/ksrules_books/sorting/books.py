"""Sorts a team's records into a line for each holding in each period, and a line for each thing that happened."""

from __future__ import annotations

from datetime import date

import polars as pl

from ksrules._provisional import Records
from ksrules_books.sorting import statements as stating
from ksrules_books.sorting.contracts import Contracts
from ksrules_books.sorting.frames import (
    BOOK,
    CASH,
    FEES,
    HOLDING,
    WEEKEND,
    coded,
    finished,
    for_each,
    is_minor,
    major,
    nothing,
)
from ksrules_books.sorting.ledger import deals, entries, ledger, monies, to_check, warn_of_what_is_left_out
from ksrules_books.sorting.markets import Market, cash_rates, spots
from ksrules_books.sorting.periods import Periods, openings
from ksrules_books.sorting.securities import FORWARDS, Securities
from ksrules_books.sorting.transactions import both_ends, read_transactions

RECORDS = ("positions", "transactions", "benchmark_positions")
_id, _date, _valued_by, _traded = map(pl.col, ("id", "date", "valued_by", "traded"))


def sort_books(records: Records) -> dict[str, pl.DataFrame]:
    tables = {name: rows for name in RECORDS if (rows := records.rows(name)) is not None}
    accounts = _accounts(records, tables)
    whole = next(iter(tables.values())).select("_source").head(1)
    statements = stating.read_statements(records, tables, accounts)
    listed = for_each(tables.get("transactions", nothing()), accounts)
    transactions = read_transactions(records, listed)
    contracts = Contracts(records, accounts)
    ids = pl.concat([statements["id"], transactions["id"]]).drop_nulls().unique()
    market = Market(records, ids, accounts, statements["date"])
    securities = Securities(records, statements, transactions, market.currencies, contracts.currencies)
    if (base := securities.base) is None:
        return {}
    if (rates := spots(records, base, securities.currencies, whole)) is None:
        return {}
    opened = openings(statements, transactions)
    traded = _books_with_transactions(records, statements, transactions, market)
    statements = _with_terms(statements, securities, base, traded)
    lines = _lines(records, transactions, statements, opened, securities, base)
    valued_by = _valuations(statements, lines, market)
    statements, lines = (rows.join(valued_by, on=[*BOOK, "id"], maintain_order="left") for rows in (statements, lines))
    if not _can_be_valued(records, valued_by, market, statements, whole):
        return {}
    statements = stating.one_row_each(records, statements)
    priced, statements = statements, stating.by_one_measure(records, statements)
    if str(records.parameters["weights"]).lower() == "cash":
        statements = stating.with_implied_cash(statements, base)

    days = _days(market, statements)
    periods = Periods(records, opened, days, statements.filter(~_traded).select("account", "date").unique())
    if not _has_periods(records, periods, accounts, whole):
        return {}
    trailing, statements = _trailing(records, statements, periods), _dated(statements, periods)
    with_cash = lines.filter(_id == CASH, pl.col("has_cash")).select(BOOK)
    with_cash = pl.concat([with_cash, statements.filter(_traded, _id == CASH).select(BOOK)]).unique()
    lines = pl.concat([lines, contracts.settlements(with_cash.join(opened, on=BOOK), base)], how="diagonal")
    every = entries(statements, lines, market.events, securities.terms, base)
    checked = to_check(records, pl.concat([statements, trailing], how="diagonal"), every, lines)
    warn_of_what_is_left_out(records, statements, every, periods.rows)
    own = records.share_of(periods.rows)
    held = ledger(records, statements, every, checked, own, securities.terms, base)
    groups = list(dict.fromkeys(n for name in tables for n in records.labels(name) if n not in (*HOLDING, "type")))
    labelled = pl.concat([statements, lines.filter(_id == pl.col("security"))], how="diagonal")
    starts = pl.concat([periods.resets["date"], statements["date"]])
    quotes = market.quotes(priced, securities.terms, starts)
    holdings = securities.described(securities.grouped(held, labelled, groups), statements)
    open_contracts = contracts.in_periods(periods.rows, base)
    if len(open_contracts) and not records.is_read("hedges"):  # Those are shared among the groups that they hedge.
        unlabelled = (name for name in groups if name not in open_contracts.columns)
        open_contracts = open_contracts.with_columns(pl.lit(FORWARDS).alias(name) for name in unlabelled)
    _warn_of_what_is_lacking(records, statements, open_contracts, whole)
    own_contracts = (
        open_contracts.filter(pl.col("account").is_in(own["account"].implode()))
        if len(open_contracts)
        else open_contracts
    )
    found = {
        "ledger": holdings,
        "monies": monies([every, open_contracts], own, base, whole),
        "entries": coded(every.drop("traded"), names=every.select(pl.col(pl.String)).drop("account").columns)[0],
        "statements": checked,
        "quotes": quotes,
        "deals": deals(every, quotes),
        "spots": rates,
        "deposit_rates": cash_rates(records),
        # Like cash, a contract has no duration, nor any other figure of a security's.
        "contracts": own_contracts.with_columns(
            pl.lit(0.0).alias(name) for name in records.figures if name in holdings.columns
        ),
        "points": contracts.points,
    }
    return {name: finished(rows) for name, rows in found.items()} | _for_the_method(
        records, securities, accounts, groups
    )


def _accounts(records: Records, tables: dict[str, pl.DataFrame]) -> pl.DataFrame:
    own = [tables.get(name) for name in RECORDS[:2]]
    for frames in (own, [records.periods("portfolio")], [tables.get("benchmark_positions")]):
        if found := [rows.select("account") for rows in frames if rows is not None and "account" in rows.columns]:
            return pl.concat(found).unique().sort("account")
    return pl.DataFrame({"account": [""]})


def _books_with_transactions(
    records: Records, statements: pl.DataFrame, transactions: pl.DataFrame, market: Market
) -> pl.DataFrame:
    """Where there are only values, an account that has no row in `transactions` had none."""
    quiet = statements.filter(pl.col("book") == "portfolio", pl.col("price").is_null())
    has_values_only = records.given("transactions") and market.days.is_empty()
    return pl.concat([transactions.select(BOOK), quiet.select(BOOK).head(len(quiet) * has_values_only)]).unique()


def _with_terms(statements: pl.DataFrame, securities: Securities, base: str, traded: pl.DataFrame) -> pl.DataFrame:
    rows = statements.drop("multiplier").join(securities.terms, on="id", maintain_order="left")
    rows = rows.join(traded.with_columns(traded=True), on=BOOK, how="left", maintain_order="left")
    rows = rows.with_columns(_traded.fill_null(False), currency=pl.coalesce("currency", "held_in"))
    return rows.with_columns(major("currency"), pence=is_minor("currency")).drop("held_in")


def _lines(
    records: Records,
    transactions: pl.DataFrame,
    statements: pl.DataFrame,
    opened: pl.DataFrame,
    securities: Securities,
    base: str,
) -> pl.DataFrame:
    is_of_cash = pl.col("type").is_in(["deposit", "withdrawal"]) & _id.is_null()
    with_cash = pl.concat([statements.filter(_id == CASH).select(BOOK), transactions.filter(is_of_cash).select(BOOK)])
    rows = transactions.drop("multiplier").join(opened, on=BOOK, maintain_order="left")
    message = "transactions up to {opening} are taken to be in that day's statement already"
    records.note(rows.filter(_date <= pl.col("opening")), message)
    rows = rows.filter(_date > pl.col("opening")).join(securities.terms, on="id", how="left", maintain_order="left")
    rows = rows.with_columns(currency=pl.coalesce("currency", "held_in", pl.lit(base)), traded=True)
    return both_ends(records, rows, with_cash.unique())


def _valuations(statements: pl.DataFrame, lines: pl.DataFrame, market: Market) -> pl.DataFrame:
    """How each book values each id."""
    rows = pl.concat([statements, lines.select(*BOOK, "id", "traded")], how="diagonal")
    has_value, has_price = pl.col("market_value").is_not_null(), pl.col("price").is_not_null()
    rows = rows.group_by(*BOOK, "id").agg(_traded.any(), _value=has_value.any(), _price=has_price.any())
    is_priced = _id.is_in(market.priced.implode()) | pl.col("_price")
    has_returns = _id.is_in(market.returns["id"].unique().implode())
    is_security = ~_id.is_in([CASH, FEES])
    # In a book of values alone, a holding that is bought and sold between statements is in none of them.
    only_values = pl.col("_value").any().over(BOOK) & ~((is_priced | has_returns) & is_security).any().over(BOOK)
    way = (
        pl.when((_id == CASH) & (_traded | ~has_returns)).then(pl.lit("cash"))
        .when((_id == FEES) & _traded).then(pl.lit("fees"))
        .when(has_returns & ~(pl.col("_price") & _traded)).then(pl.lit("return"))
        .when(~is_priced & _traded & (pl.col("_value") | only_values)).then(pl.lit("value"))
        .otherwise(pl.lit("price"))
    )  # fmt: skip
    return rows.select(*BOOK, "id", valued_by=way)


def _can_be_valued(
    records: Records, valued_by: pl.DataFrame, market: Market, statements: pl.DataFrame, whole: pl.DataFrame
) -> bool:
    implies_price = pl.col("price").is_not_null() | (
        pl.col("quantity").is_not_null() & pl.col("market_value").is_not_null()
    )
    if len(market.days) or (valued_by["valued_by"] == "value").any() or len(statements.filter(implies_price)):
        return True
    if records.given("transactions"):
        message, hint = (
            "there is nothing to value the holdings by",
            "pass prices=FILE, or statements with a `market_value`",
        )
    else:
        message = "positions alone, with neither `prices` nor `transactions`, cannot tell gain from dealing"
        hint = "pass prices=FILE or security_returns=FILE; or, with market values, transactions=FILE"
    records.refuse(whole, message, hint)
    return False


def _days(market: Market, statements: pl.DataFrame) -> pl.DataFrame:
    """An account that has a holding known only by its value can be valued only on the days of its statements."""
    by_value = statements.filter((_valued_by == "value").any().over(BOOK)).select("account", "date").unique()
    priced = market.days.join(by_value, on="account", how="anti")
    ours = pl.col("book") == "portfolio"
    stated = statements.filter(ours | ~ours.any().over("account")).select("account", "date").unique().drop_nulls()
    return pl.concat([by_value, priced, stated.join(pl.concat([by_value, priced]), on="account", how="anti")])


def _has_periods(records: Records, periods: Periods, accounts: pl.DataFrame, whole: pl.DataFrame) -> bool:
    message = "there is no day after the opening on which the book can be valued"
    idle = accounts.join(periods.whole, on="account", how="anti").join(whole, how="cross")
    records.refuse(idle, message, "the first statement earns no return: add later prices, or a later statement")
    if periods.rows.is_empty() and len(periods.whole):
        first, last = periods.whole["period"].sort().gather([0, -1])
        records.refuse(whole, "no period is within --from and --to", f"the data runs from {first} to {last}")
    return not periods.rows.is_empty()


def _dated(statements: pl.DataFrame, periods: Periods) -> pl.DataFrame:
    """A policy of weights becomes a statement on each day that it is reset. Any other is held from the opening."""
    policy = statements.filter(_date.is_null()).drop("date").join(periods.resets, on="account", maintain_order="left")
    policy = policy.filter(pl.col("weighted") | (_date == _date.min().over("account")))
    rows = pl.concat([statements.drop_nulls("date"), policy], how="diagonal")
    return (
        rows.join(
            periods.rows.group_by("account").agg(_last=pl.col("period").max()), on="account", maintain_order="left"
        )
        .filter((_date <= pl.col("_last")) | (_date == _date.min().over(BOOK)))
        .drop("_last")
    )


def _trailing(records: Records, statements: pl.DataFrame, periods: Periods) -> pl.DataFrame:
    """A month's statement is often dated on the weekend after its last prices, and is checked all the same."""
    lasts = periods.rows.group_by("account").agg(_last=pl.col("period").max())
    rows = statements.filter(_traded, ~(_valued_by == "value").any().over(BOOK), _date > _date.min().over(BOOK))
    rows = rows.join(lasts, on="account", maintain_order="left").filter(_date > pl.col("_last"))
    rows = rows.filter(_date <= (records.window[1] or date.max))
    is_near = (_date - pl.col("_last")).dt.total_days() <= WEEKEND
    if records.window[1] is None:
        records.note(rows.filter(~is_near), "the statement of {date} is not checked, as the run ends on {_last}")
    return rows.filter(is_near)


def _warn_of_what_is_lacking(
    records: Records, statements: pl.DataFrame, contracts: pl.DataFrame, whole: pl.DataFrame
) -> None:
    has_premium = records.is_read("holdings", "forward")
    if (has_premium or records.is_read("rates", "cash_return")) and not records.given("cash_rates"):
        message = "there is no table `cash_rates`, so the local cash rate is not set apart from the market's return"
        records.warn(whole, message, "pass cash_rates=FILE, with date, currency and rate")
    if has_premium and len(contracts):
        message = "this method takes hedges as weights, and cannot use the contracts in `forwards`"
        records.refuse(contracts.head(1), message, "run geometric_currency, four_effect or ks_brinson")
    if records.is_read("valuations", "opening_value"):
        shown = statements.filter("weighted", book="portfolio")
        message = "the statement is in weights, so the amounts are those of a book worth 1"
        records.warn(shown.head(1), message, "give a `quantity` or a `market_value`")


def _for_the_method(
    records: Records, securities: Securities, accounts: pl.DataFrame, done: list[str]
) -> dict[str, pl.DataFrame]:
    """What the run goes on to read: the classes to group by, and the returns of a side that comes by period."""
    has_side = records.given("portfolio") or records.given("benchmark")
    if has_side:
        records.keep("security_returns")
    listed = () if securities.classes is None else securities.classes.columns
    groups = [name for name in records.groups if name in listed and name not in HOLDING]
    if not listed or not (has_side or {*groups} - {*done}):
        return {}
    records.keep("classes")
    return {"classes": securities.with_own_classes(accounts, groups)}
