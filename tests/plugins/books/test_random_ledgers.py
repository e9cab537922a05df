"""What must hold of any ledger. Each run has several accounts, and each account is a random ledger."""

import random
from datetime import date, timedelta
from itertools import pairwise

import polars as pl
import pytest
from running import assert_row, figures, run

import ksrules

CURRENCY = {"OAK": "USD", "ELM": "EUR", "FIR": "USD"}
DAYS = [day for n in range(45) if (day := date(2024, 1, 15) + timedelta(n)).weekday() < 5]
ACCOUNTS = [f"A{n}" for n in range(8)]
DAILY, MONTHLY = ({"base_currency": "USD", "valuation": every} for every in ("prices", "month"))


class Fund:
    """Keeps its books as an administrator would: in units, which are issued at the close before a deposit."""

    def __init__(self, account, market, seed):
        self.account, self.market, self.random = account, market, random.Random(seed)
        self.held = {(name, code): float(self.random.randint(-20, 200)) for name, code in CURRENCY.items()}
        self.held |= {("Cash", "USD"): 20_000.0, ("Cash", "EUR"): 3_000.0}
        self.positions, self.trades, self.net_deposits = self.statement(DAYS[0]), [], 0.0
        self.opening = self.units = self.value(DAYS[0])
        self.holdings_by_day = {}
        for before, day in pairwise(DAYS):
            self.deal(before, day)
            self.holdings_by_day[day] = dict(self.held)
        self.closing = self.value(DAYS[-1])
        self.unit_price = self.closing / self.units

    def statement(self, day):
        rows = self.held.items()
        return [{"account": self.account, "date": day, "id": n, "currency": c, "quantity": q} for (n, c), q in rows]

    def value(self, day):
        return sum(q * self.market[day].get(name, 1) * self.market[day][code] for (name, code), q in self.held.items())

    def note(self, day, kind, code, **figures):
        self.trades.append({"account": self.account, "date": day, "type": kind, "currency": code, **figures})

    def deal(self, before, day):
        pick, size = self.random.random, lambda most: float(self.random.randint(1, most))
        name, code = self.random.choice(list(CURRENCY.items()))
        if pick() < 0.2:
            amount = size(5000)
            self.units += amount * self.units / self.value(before)
            self.held["Cash", "USD"] += amount
            self.net_deposits += amount
            self.note(day, "deposit", "USD", amount=amount)
        if pick() < 0.6:
            sign, quantity, price = self.random.choice([1, -1]), size(30), self.market[day][name] * (0.99 + pick() / 50)
            self.held[name, code] += sign * quantity
            self.held["Cash", code] -= sign * quantity * price + 2
            self.note(day, "buy" if sign > 0 else "sell", code, id=name, quantity=quantity, price=price, fees=2.0)
        for kind, sign, extra in (("income", 1, {"id": name}), ("interest", 1, {}), ("fee", -1, {})):
            if pick() < 0.1:
                self.held["Cash", code] += sign * (amount := size(50))
                self.note(day, kind, code, amount=amount, **extra)
        if pick() < 0.1:
            self.held["Cash", "USD"] -= (amount := size(900))
            self.held["Cash", "EUR"] += amount * 0.9
            self.note(day, "exchange", "USD", id="EUR", amount=amount, quantity=amount * 0.9)
        if pick() < 0.2:
            amount = size(2000)
            self.units -= amount * self.units / self.value(day)
            self.held["Cash", "USD"] -= amount
            self.net_deposits -= amount
            self.note(day, "withdrawal", "USD", amount=amount)


@pytest.fixture(scope="module")
def world():
    chance, level, market = random.Random(7), {"OAK": 100.0, "ELM": 40.0, "FIR": 15.0, "EUR": 1.1}, {}
    for day in DAYS:
        level = {name: value * chance.uniform(0.98, 1.02) for name, value in level.items()}
        market[day] = level | {"USD": 1.0}
    funds = [Fund(account, market, seed) for seed, account in enumerate(ACCOUNTS)]
    tables = {
        "positions": [row for fund in funds for row in (*fund.positions, *fund.statement(DAYS[-1]))],
        "transactions": [row for fund in funds for row in fund.trades],
        "prices": [{"date": day, "id": name, "price": market[day][name]} for day in DAYS for name in CURRENCY],
        "fx": [{"date": day, "currency": "EUR/USD", "rate": market[day]["EUR"]} for day in DAYS],
    }
    return funds, {name: pl.DataFrame(rows, infer_schema_length=None) for name, rows in tables.items()}


def totals(tables, settings, rules="contribution", column="contribution", **options):
    found = figures(run(rules, tables, by="currency", set=settings, **options), "account", "currency")
    return [found[account,][column] for account in ACCOUNTS]


@pytest.mark.parametrize("settings", [DAILY, MONTHLY], ids=["daily", "monthly"])
def test_the_gain_is_closing_value_less_opening_value_less_net_deposits(world, settings, any_length):
    funds, tables = world
    gains = [fund.closing - fund.opening - fund.net_deposits for fund in funds]
    assert totals(tables, settings, "ks_decomposition", "total", money=True) == pytest.approx(gains, abs=1e-7)
    assert totals(tables, settings, "bridge", "closing_value") == pytest.approx([fund.closing for fund in funds])


@pytest.mark.parametrize(("rules", "column"), [("contribution", "contribution"), ("ks_decomposition", "total")])
def test_valued_daily_the_return_is_the_change_in_a_unit_price(world, rules, column, any_length):
    funds, tables = world
    assert totals(tables, DAILY, rules, column) == pytest.approx([fund.unit_price - 1 for fund in funds], abs=1e-12)


def test_execution_is_each_trade_against_the_close_and_an_overlay_at_bid_and_ask(world):
    """Each account has sold euros for pounds, which stay at 1.25. Spreads widen by the day."""
    funds, tables = world
    market, first, last = funds[0].market, DAYS[0], DAYS[-1]
    half = {day: 1e-4 * (at + 1) for at, day in enumerate(DAYS)}
    curves = [
        {"date": day, "currency": code, "days": n, "forward": mid, "bid": mid - half[day], "ask": mid + half[day]}
        for day in DAYS
        for code, mid in (("EUR", market[day]["EUR"]), ("GBP", 1.25))
        for n in (0, 200)
    ]
    sold = {account: 1000.0 * (at + 1) for at, account in enumerate(ACCOUNTS)}
    terms = {"id": "F", "currency": "EUR", "against": "GBP", "rate": 0.9, "trade_date": first}
    forwards = [terms | {"account": a, "notional": -n, "delivery_date": last + timedelta(30)} for a, n in sold.items()]
    pounds = pl.DataFrame({"date": DAYS, "currency": "GBP/USD", "rate": 1.25})
    more = {"curves": pl.DataFrame(curves), "forwards": pl.DataFrame(forwards), "fx": pl.concat([tables["fx"], pounds])}
    found = figures(run("ks_execution", tables | more, set=DAILY, money=True), "account", "currency")
    for fund in funds:
        deals = [(row, market[row["date"]]) for row in fund.trades if row["type"] in ("buy", "sell")]
        cost = -sum(row["fees"] * close[row["currency"]] for row, close in deals)
        timing = sum(
            (1 if row["type"] == "buy" else -1)
            * row["quantity"]
            * (close[row["id"]] - row["price"])
            * close[row["currency"]]
            for row, close in deals
        )
        gain = fund.closing - fund.opening - fund.net_deposits
        hedge = sold[fund.account] * (market[first]["EUR"] - market[last]["EUR"])
        spread = sold[fund.account] * (1 + 0.9) * (half[first] - half[last])
        assert_row(
            found[fund.account,],
            1e-7,
            holding=gain - cost - timing,
            dealing_cost=cost,
            trade_timing=timing,
            hedge_at_mid=hedge,
            bid_ask=spread,
            total=gain + hedge + spread,
        )


def test_the_order_of_rows_changes_no_return(world):
    _, tables = world
    shuffled = {name: rows.sample(fraction=1, shuffle=True, seed=3) for name, rows in tables.items()}
    assert totals(shuffled, MONTHLY) == pytest.approx(totals(tables, MONTHLY), abs=1e-13)


def test_a_split_changes_no_return(world):
    _, tables = world
    is_after = (pl.col("id") == "OAK") & (pl.col("date") >= DAYS[12])
    factor = pl.when(is_after).then(3).otherwise(1)
    on_the_day = pl.when(is_after & (pl.col("date") == DAYS[12])).then(3.0)
    split = tables | {
        "positions": tables["positions"].with_columns(pl.col("quantity") * factor),
        "transactions": tables["transactions"].with_columns(pl.col("quantity") * factor, pl.col("price") / factor),
        "prices": tables["prices"].with_columns(pl.col("price") / factor, split=on_the_day),
    }
    assert totals(split, MONTHLY) == pytest.approx(totals(tables, MONTHLY), abs=1e-13)


def test_a_deposit_spread_pro_rata_changes_no_return(world):
    """At one day's close every holding is doubled from outside, and all that follows is twice the size."""
    funds, tables = world
    day, settings = DAYS[15], DAILY | {"flow_timing": "end"}
    doubled = pl.col("quantity", "amount", "fees") * pl.when(pl.col("date") > day).then(2).otherwise(1)
    arrivals = [
        {"account": fund.account, "date": day, "type": "deposit" if q > 0 else "withdrawal", "id": name}
        | {"currency": code, "amount" if name == "Cash" else "quantity": abs(q)}
        for fund in funds
        for (name, code), q in fund.holdings_by_day[day].items()
    ]
    larger = tables | {
        "positions": tables["positions"].filter(date=DAYS[0]),
        "transactions": pl.concat(
            [tables["transactions"].with_columns(doubled), pl.DataFrame(arrivals)], how="diagonal"
        ),
    }
    assert totals(larger, settings) == pytest.approx(totals(tables, settings), abs=1e-12)


def test_from_is_the_same_as_opening_later_and_an_account_is_the_same_alone(world):
    funds, tables = world
    fund, day = funds[2], DAYS[20]
    opening = [{"date": day, "id": n, "currency": c, "quantity": q} for (n, c), q in fund.holdings_by_day[day].items()]
    alone = tables | {"positions": opening, "transactions": tables["transactions"].filter(account="A2").drop("account")}
    found = figures(run("contribution", alone, by="currency", set=DAILY), "currency")[()]["contribution"]
    assert totals(tables, DAILY, from_=DAYS[21])[2] == pytest.approx(found, abs=1e-13)


@pytest.mark.slow
@pytest.mark.xdist_group("spark")
def test_spark_gives_the_same_from_its_workers(world, spark, monkeypatch):
    funds, tables = world
    monkeypatch.delattr("ksrules_books.sorting.books.sort_books")
    frames = {name: spark.createDataFrame(rows.to_arrow()) for name, rows in tables.items()}
    found = figures(ksrules.run("contribution", frames, by="id", set=DAILY, engine="spark"), "account", "id")
    assert [found[a,]["contribution"] for a in ACCOUNTS] == pytest.approx([fund.unit_price - 1 for fund in funds])
