"""The decomposition, its presentation files and the methods built on it."""

from collections import Counter, defaultdict
from random import Random

import polars as pl
import pytest
from plain_linking import compounded, linked
from plain_methods import Period, book_parts
from random_books import fund, history, plainly, stacked
from running import assert_figures, assert_row, csv, figures, run, warnings_of

import ksrules

RATES = "currency,spot_start,spot_end,cash_return\nUSD,1,1,0.01\nEUR,1.25,1.2,0.02\nJPY,0.01,0.011,0"
HEDGES = "currency,exposure,gain,value_start,value_rolled"


def in_money(assets, by="currency", **tables):
    result = run("ks_decomposition", {"assets": assets, "rates": RATES} | tables, by=by, money=True)
    return figures(result, *by.split(","))


def test_a_future_ties_up_no_currency_and_earns_no_cash_rate():
    found = in_money("currency,exposure,market_value,gain\nUSD,1000,,0\nEUR,400,0,40")
    assert_row(found["EUR",], ks_local_market=50, ks_fx=0, local_rate=0, cross_product=-2, total=48)


@pytest.mark.parametrize(("cost", "trading"), [("122", -2), ("", 0)])
def test_a_position_bought_in_the_period(cost, trading):
    found = in_money(f"currency,exposure,gain,flow,flow_base\nUSD,1000,0,0,0\nEUR,0,4,100,{cost}")
    assert_row(found["EUR",], ks_local_market=5, cross_product=-0.2, trading_fx=trading, total=4.8 + trading)


CLASSES = """
    asset_class, currency, exposure, market_value, gain
    Cash,        USD,      1000,     ,             0
    Equity,      EUR,      300,      ,             0
    Bonds,       EUR,      -100,     ,             0
    Futures,     EUR,      900,      0,            0
    Futures,     JPY,      900,      0,            0
"""


def test_a_hedge_is_spread_by_absolute_value_and_an_overlay_stands_alone():
    found = in_money(CLASSES, "asset_class", hedges=f"{HEDGES}\nEUR,-250,8,0,0\nJPY,-9,3,0,0")
    expected = {(): 11, ("(unallocated)",): 3, ("Bonds",): 2, ("Cash",): 0, ("Equity",): 6, ("Futures",): 0}
    assert {key: row["total_hedge"] for key, row in found.items()} == pytest.approx(expected)


def test_hedges_with_their_own_group_column_are_not_spread():
    found = in_money(CLASSES, "asset_class", hedges=f"{HEDGES},asset_class\nEUR,-250,8,0,0,Bonds\nEUR,-9,3,0,0,Overlay")
    assert [found[name,]["total_hedge"] for name in ("Bonds", "Equity", "Overlay")] == pytest.approx([8, 0, 3])


def test_capital_includes_the_hedges_opening_value():
    tables = {"assets": "currency,exposure,gain\nUSD,900,50", "rates": RATES, "hedges": f"{HEDGES}\nEUR,-9,10,100,99"}
    assert_row(figures(run("ks_decomposition", tables), "currency")[()], total=0.06, native_roll=-0.001, proxy_hedge=0)


def test_a_named_currency_needs_its_rates():
    with pytest.raises(ksrules.DataError, match="there is no `rates` table"):
        run("ks_decomposition", {"assets": "currency,exposure,gain\nEUR,400,40"})


def test_money_is_summed_over_periods_for_the_book_chosen():
    tables = history(Random(1), fund)
    expected = linked(plainly("ks_decomposition", tables, ["currency"], book="tactical", money=True), "none")
    result = run("ks_decomposition", stacked(tables), money=True, set={"book": "tactical"})
    assert_figures(figures(result, "currency"), expected, 1e-9)


@pytest.mark.parametrize("method", ["ks_brinson", "process", "brinson_fachler"])
def test_money_needs_one_capital(method):
    with pytest.raises(ksrules.UsageError, match="--money needs a method with one capital"):
        run(method, fund(Random(1)), money=True)


VIEWS = {
    "ks_asset_class": {
        "local_market": "ks_local_market",
        "fx_total": "ks_fx cross_product trading_fx total_hedge",
        "total": "total",
    },
    "ks_currency": {
        "local_market": "ks_local_market",
        "local_rate": "local_rate",
        "fx_market": "naive_fx cross_product trading_fx",
        "hedging": "total_hedge",
        "total": "total",
    },
}


@pytest.mark.parametrize("view", VIEWS)
def test_a_presentation_file_regroups_the_effects(view):
    tables, by = history(Random(2), fund), view.removeprefix("ks_")
    expected = {
        key: {column: sum(row[name] for name in parts.split()) for column, parts in VIEWS[view].items()}
        for key, row in linked(plainly("ks_decomposition", tables, [by])).items()
    }
    assert_figures(figures(run(view, stacked(tables)), by), expected)


def test_the_hedging_view_leaves_out_the_base_currency_after_linking():
    tables = history(Random(3), fund, 6)
    foreign = {key: row for key, row in linked(plainly("ks_decomposition", tables, ["currency"])).items() if key}
    del foreign["USD",]
    found = figures(run("ks_hedging", stacked(tables)), "currency")
    assert found.keys() == {(), *foreign}
    for key, row in foreign.items():
        assert_row(found[key], hedged=row["ks_fx"] + row["total_hedge"], proxy_roll=row["proxy_roll"])
    assert_row(found[()], unhedged=sum(row["ks_fx"] for row in foreign.values()))


def test_the_hedge_ratio_is_recomputed_at_each_level_and_empty_over_nothing():
    assets = """
        period, currency, exposure, gain
        1,      USD,      1000,     0
        1,      EUR,      400,      0
        1,      JPY,      0.1,      0
        1,      JPY,      0.2,      0
        1,      JPY,      -0.3,     0
        2,      EUR,      1200,     0
    """
    hedges = f"period,{HEDGES}\n1,EUR,-500,0,0,0\n1,JPY,-100,0,0,0\n2,EUR,-300,0,0,0"
    found = figures(run("ks_hedging", {"assets": assets, "rates": RATES, "hedges": hedges}), "currency")
    assert {key: row["hedge_ratio"] for key, row in found.items()} == {(): 0.45, ("EUR",): 0.4, ("JPY",): None}


PEGGED = {
    "assets": "currency,exposure,gain\nUSD,600,0\nPAB,400,0",
    "rates": "currency,spot_start,spot_end,cash_return\nUSD,1,1,0.01\nPAB,1,1,0.02",
}


def test_a_peg_needs_the_base_currency_named_only_where_it_matters():
    assert_row(figures(run("ks_currency", PEGGED), "currency")[()], local_rate=0.014)
    with pytest.raises(ksrules.DataError, match="--set base_currency"):
        run("ks_hedging", PEGGED)
    found = figures(run("ks_hedging", PEGGED, set={"base_currency": "usd"}), "currency")
    assert {key: row["unhedged"] for key, row in found.items()} == pytest.approx({(): 0.008, ("PAB",): 0.008})


def test_the_base_currency_must_have_spots_of_one():
    with pytest.raises(ksrules.DataError, match="no row with spots of 1 for the base currency EUR"):
        run("ks_hedging", {"assets": CLASSES, "rates": RATES}, set={"base_currency": "EUR"})


@pytest.mark.parametrize("linker", ["carino", "grap"])
@pytest.mark.parametrize("method", ["ks_brinson", "process"])
def test_each_sides_contribution_is_linked_on_its_own(method, linker):
    tables = history(Random(4), fund, 4)
    found = figures(run(method, stacked(tables), by="currency", link=linker), "currency")
    for side in ("portfolio", "benchmark"):
        periods = []
        for parts, whole in (book_parts(each, ["currency"], side) for each in tables):
            rows = {key: {side: row["local"] + row["fx"] + row["hedging"]} for key, row in parts.items()}
            periods.append(Period(rows, whole, 0))
        expected = defaultdict(Counter, linked(periods, linker))
        for key, row in found.items():
            assert_row(row, **{side: expected[key][side]})
        assert_row(found[()], **{side: compounded(period.portfolio for period in periods)})


def test_process_walks_any_chain_of_books():
    tables, stages = history(Random(5), fund), ("tactical", "benchmark", "strategic")
    result = run("process", stacked(tables), by="step,asset_class", set={"stages": stages})
    expected = linked(plainly("process", tables, ["step", "asset_class"], stages=stages))
    assert_figures(figures(result, "step", "asset_class"), expected)


def test_process_heads_its_last_step_implementation():
    page = repr(run("process", fund(Random(6))))
    assert page.index("Strategic") < page.index("Tactical") < page.index("Implementation")


WEIGHTS = csv("""
    book,  segment, weight, return
    index, Equity,  0.5,    0.08
    index, Bonds,   0.5,    0.02
    model, Equity,  0.6,    0.08
    model, Bonds,   0.4,    0.02
    live,  Equity,  0.6,    0.10
    live,  Bonds,   0.4,    0.01
    live,  Gold,    0,
""")
IN_MONEY = WEIGHTS.select("book", exposure=pl.col("weight") * 500, gain=pl.col("weight") * pl.col("return") * 500)


@pytest.mark.parametrize(
    ("assets", "percent"),
    [
        (WEIGHTS, False),
        (WEIGHTS.with_columns(pl.col("weight", "return") * 100), True),
        (WEIGHTS.with_columns(exposure=pl.col("weight") * 500).drop("weight"), False),
        (IN_MONEY.drop_nulls().with_columns(currency=pl.lit("EUR")), False),
    ],
    ids=["weights", "percent", "exposures and returns", "money"],
)
def test_process_in_one_currency_needs_no_rates(assets, percent):
    result = run("process", {"assets": assets}, by="step", set={"stages": "index,model,live"}, percent=percent)
    found = figures(result, "step")
    assert_row(found[()], portfolio=0.064, benchmark=0.05, total=0.014, fx=0)
    assert_row(found["model",], local_market=0.006)
    assert_row(found["live",], local_market=0.008)
    assert warnings_of(result) == []


@pytest.mark.parametrize(
    ("scale", "stages", "message"),
    [
        (100, "index,live", "--percent"),
        (0.9, "index,live", r"add up to 0.9, not 1 \(book index\)"),
        (1, "live", "two books or more"),
        (1, "index,modle,live", r"no rows for this book \(book modle\)\n"),
        (1, "index,live,index", "twice"),
    ],
)
def test_process_refuses_a_chain_that_cannot_be_right(scale, stages, message):
    with pytest.raises(ksrules.KsrulesError, match=message):
        run("process", {"assets": WEIGHTS.with_columns(pl.col("weight") * scale)}, set={"stages": stages})
