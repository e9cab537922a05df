"""karnosky_singer, its presentation files and ks_opportunities."""

from random import Random

import pytest
from plain_linking import linked
from random_books import history, markets, plainly, stacked
from running import assert_figures, assert_row, figures, run

import ksrules

MARKETS = """market,currency,portfolio_weight,benchmark_weight,portfolio_return,benchmark_return
    US,USD,0.4,0.5,0.05,0.05
    France,EUR,0.6,0.3,0.09,0.08
    Italy,EUR,0,0.2,{},0.03"""
CURRENCIES = """currency,cash_return,fx_return,portfolio_cash_return,portfolio_hedge
    USD,0.01,0,,0.2
    EUR,0.02,0.1,0.03,-0.3
    CHF,0,0.05,,0.1"""
TABLES = {"markets": MARKETS.format(0.07), "currencies": CURRENCIES}
# The benchmark's premium is 0.5 × 4% + 0.3 × 6% + 0.2 × 1%, and its cash in base 0.5 × 1% + 0.5 × 12.2%.
PREMIUM, CASH = 0.04, 0.066


def test_shared_currencies_a_currency_with_no_market_and_the_portfolios_own_cash_rate():
    found = figures(run("karnosky_singer", TABLES), "currency", "market")
    assert_row(found["CHF",], currency_allocation=0.1 * (0.05 - CASH), total=0.1 * (0.05 - CASH))
    assert_row(
        found["EUR",],
        currency_allocation=-0.2 * (0.122 - CASH),
        hedge_selection=0.5 * 0.011,
        currency_interaction=-0.2 * 0.011,
    )
    assert_row(found["EUR", "France"], market_allocation=0.3 * (0.06 - PREMIUM), cross_product=0.1 * 0.3 * 0.06)
    assert_row(found["EUR", "France"], currency_allocation=None, total=None)


def test_a_return_is_taken_as_stated_at_zero_weight():
    found = figures(run("karnosky_singer", TABLES, by="market"), "market")
    assert_row(found["Italy",], security_selection=0.2 * 0.03, market_interaction=-0.2 * 0.03)


def test_an_empty_return_at_zero_weight_leaves_only_allocation():
    tables = {"markets": MARKETS.format(""), "currencies": CURRENCIES.replace("0.03", "")}
    found = figures(run("karnosky_singer", tables, by="market"), "market")
    assert_row(found["Italy",], market_allocation=-0.2 * (0.01 - PREMIUM), security_selection=0, market_interaction=0)


def test_weights_follow_brinsons_rules():
    halved = TABLES | {"markets": TABLES["markets"].replace("USD,0.4", "USD,0.2").replace("EUR,0.6", "EUR,0.3")}
    with pytest.raises(ksrules.DataError, match=r"portfolio's weights add up to 0\.5, not 1"):
        run("karnosky_singer", halved)
    found = figures(run("karnosky_singer", halved, by="market", set={"weights": "rescale"}), "market")
    assert_row(found["France",], market_allocation=0.3 * (0.06 - PREMIUM))


def test_hedges_must_add_up_to_nothing():
    tables = stacked(history(Random(1), markets, 2))
    tables["currencies"][-1]["benchmark_hedge"] -= 0.25
    message = r"(?s)benchmark's hedges add up to -0.25, not 0 \(period 2024-02-29\).*base currency's leg"
    with pytest.raises(ksrules.DataError, match=message):
        run("karnosky_singer", tables)


def test_continuous_periods_simply_add():
    tables, options = history(Random(2), markets, 4), {"set": {"returns": "continuous"}}
    periods = plainly("karnosky_singer", tables, returns="continuous")
    found = figures(run("karnosky_singer", stacked(tables), **options), "currency", "market")
    assert_figures(found, linked(periods, "none"))
    assert_row(found[()], cross_product=0, total=sum(each.portfolio - each.benchmark for each in periods))
    assert "residual" not in found[()]
    with pytest.raises(ksrules.UsageError, match="periods simply add"):
        run("karnosky_singer", stacked(tables), link="carino", **options)


def test_the_workings():
    found = figures(run("karnosky_singer", TABLES, report="workings"), "currency", "market")
    ours = 0.4 * 0.05 + 0.6 * (1.09 * 1.1 - 1) + 0.2 * 0.01 - 0.3 * 0.133 + 0.1 * 0.05
    theirs = 0.5 * 0.05 + 0.3 * (1.08 * 1.1 - 1) + 0.2 * (1.03 * 1.1 - 1)
    assert_row(found[()], portfolio=ours, benchmark=theirs, benchmark_premium=PREMIUM, benchmark_cash=CASH)
    assert_row(found["EUR",], portfolio_currency_weight=0.3, portfolio_cash=0.133, benchmark_premium=0.04)
    assert_row(found["EUR", "Italy"], portfolio_weight=0, portfolio_premium=0.04, portfolio_cash=None)


def test_the_presentation_files():
    tables = history(Random(3), markets)
    row = linked(plainly("karnosky_singer", tables))["EUR",]
    selection = row["security_selection"] + row["market_interaction"]
    hedges = row["hedge_selection"] + row["currency_interaction"]
    three = figures(run("ks_three_column", stacked(tables), by="currency"), "currency")["EUR",]
    assert_row(three, stock_selection=selection, hedge_selection=hedges, cross_product=row["cross_product"])
    assert_row(
        figures(run("ks_market_currency", stacked(tables)), "currency")["EUR",],
        market_total=row["market_allocation"] + selection + row["cross_product"],
        currency_total=row["currency_allocation"] + hedges,
    )


def test_opportunities_in_periodic_returns_are_ranked_in_each_period():
    periods = history(Random(4), markets, 2)
    found = figures(run("ks_opportunities", stacked(periods)), "period", "market", "hedge_currency")
    expected = {}
    for period, tables in zip(("2024-01-31", "2024-02-29"), periods, strict=True):
        cash, returns = {row["currency"]: 1 + row["cash_return"] for row in tables["currencies"]}, {}
        for row in tables["markets"]:
            local = row["portfolio_return"] if row["benchmark_return"] is None else row["benchmark_return"]
            for target in tables["currencies"]:
                growth = (1 + local) / cash[row["currency"]] * cash[target["currency"]] * (1 + target["fx_return"])
                returns[period, row["market"], target["currency"]] = growth - 1
        for key, value in returns.items():
            expected[key] = {"hedged_return": value, "rank": 1 + sum(other > value for other in returns.values())}
    assert_figures(found, expected)


def test_opportunities_that_tie_share_a_rank_and_a_market_with_no_return_has_none():
    rows = "\n".join([MARKETS.format("").replace("0.03", "0.08"), "Spain,EUR,0,0,0.5,", "Greece,EUR,0,0,,"])
    found = figures(run("ks_opportunities", TABLES | {"markets": rows}), "market", "hedge_currency")
    ranks = {market: row["rank"] for (market, currency), row in found.items() if currency == "EUR"}
    assert ranks == {"Spain": 1, "France": 4, "Italy": 4, "US": 6}
