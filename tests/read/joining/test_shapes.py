from datetime import date

import polars as pl
import pytest
from polars.testing import assert_frame_equal
from reading import BRINSON, CASES, FUND, has, needs_cases, read, refusal

STACKED = "segment portfolio_weight benchmark_weight portfolio_return benchmark_return"
PORTFOLIO = "segment,market_value,return\nUK,300,0.2\nUS,100,0.06\n"
BENCHMARK = "segment,weight,return\nUK,1,0.1\nUS,0,0.08\n"
HOLDINGS = "period,id,weight,return\n2024-01-31,a,0.5,0\n2024-01-31,b,0.5,0\n2024-02-29,a,1,0\n"
ACCOUNTS = "account,benchmark\nA,World\nB,Europe\n"
MANY = "account,period,segment,weight,return\nA,1,UK,1,0.1\nA,2,UK,1,0.1\nB,2,UK,1,0.1\n"
SHARED = "benchmark,period,segment,weight,return\nWorld,1,UK,1,0.01\nWorld,2,UK,1,0.02\n"
SHARED += "Europe,1,UK,1,0.03\nEurope,2,UK,1,0.04\n"


def test_two_sides_are_stacked():
    found = read(specs=BRINSON, portfolio=PORTFOLIO, benchmark=BENCHMARK)
    assert list(found.inputs.tables) == ["holdings"]
    assert found.rows(STACKED) == [
        ("UK", 0.75, 0, 0.2, None),
        ("US", 0.25, 0, 0.06, 0.08),
        ("UK", 0, 1, None, 0.1),
        ("US", 0, 0, None, 0.08),
    ]


@pytest.mark.parametrize(
    ("portfolio", "benchmark", "causes"),
    [
        (PORTFOLIO.replace("300", "-300"), BENCHMARK, ["add up to -200", "portfolio.csv"]),
        (PORTFOLIO.replace("300", ""), BENCHMARK, ["market value is empty", "row 2"]),
        ("segment,return\nUK,0.1\n", BENCHMARK, ["neither", "`weight`"]),
        (PORTFOLIO, "weight,return\n1,0.1\n", ["no column `segment`", "benchmark.csv"]),
        (MANY, "period,segment,weight,return\n1,UK,1,0\n", ["`benchmark` has no rows for account A in period 2"]),
        (MANY, BENCHMARK, ["2 periods", "no column `period`"]),
        (PORTFOLIO, BENCHMARK + "US,0,0.09\n", ["different returns", "`US`"]),
    ],
)
def test_sides_that_do_not_fit(portfolio, benchmark, causes):
    assert has(refusal(specs=BRINSON, portfolio=portfolio, benchmark=benchmark), *causes)


def test_both_sides_or_neither():
    assert "benchmark=FILE" in refusal(specs=BRINSON, portfolio=PORTFOLIO)
    whole = "portfolio_weight,benchmark_weight,return\n1,1,0\n"
    assert "give either" in refusal(whole, specs=BRINSON, portfolio=PORTFOLIO, benchmark=BENCHMARK)


def test_a_group_is_looked_up_on_the_other_side():
    benchmark = "id,segment,weight,return\na,UK,0.5,0\nb,US,0.5,0\n"
    assert read(specs=BRINSON, portfolio="id,weight,return\nb,1,0\n", benchmark=benchmark)["segment"] == [
        "US",
        "UK",
        "US",
    ]
    assert has(refusal(specs=BRINSON, portfolio="id,weight,return\nc,1,0\n", benchmark=benchmark), "`c`", "classes")


def test_one_benchmark_is_shared_over_each_accounts_periods():
    found = read(specs=BRINSON, portfolio=MANY, benchmark="period,segment,weight,return\n1,UK,1,0.01\n2,UK,1,0.02\n")
    assert found.rows("account period benchmark_return")[3:] == [("A", 1, 0.01), ("A", 2, 0.02), ("B", 2, 0.02)]


def test_each_account_takes_its_own_benchmark():
    found = read(specs=BRINSON, portfolio=MANY, benchmark=SHARED, accounts=ACCOUNTS)
    assert found.rows("account period benchmark_return")[3:] == [("A", 1, 0.01), ("A", 2, 0.02), ("B", 2, 0.04)]
    rest = {"specs": BRINSON, "portfolio": MANY, "benchmark": SHARED}
    assert "`B` has no benchmark" in refusal(accounts="account,benchmark\nA,World\n", **rest)
    assert has(refusal(accounts=ACCOUNTS.replace("Europe", "Europa"), **rest), "`Europa`", "did you mean `Europe`")


def test_shared_rows_among_the_accounts_own():
    text = "account,benchmark,weight,return\nA,,1,0.1\nB,,1,0.2\n,World,1,0.3\n,Europe,1,0.4\n,Asia,1,0.5\n"
    found = read(text, accounts=ACCOUNTS)
    assert found.rows("account return") == [("A", 0.1), ("B", 0.2), ("A", 0.3), ("B", 0.4)]
    assert "`Asia`" in found.said


def test_classes():
    found = read(HOLDINGS, classes="id,segment\na,UK\nz,US\n")
    assert found["segment"] == ["UK", "(unclassified)", "UK"]
    assert has(found.said, "warning", "`b`")
    assert has(refusal(HOLDINGS, classes="id,segment\na,UK\na,US\n"), "more than once", "row 3")
    assert "no id" in refusal(HOLDINGS, classes="id,segment\nz,UK\n")


def test_classes_from_a_date():
    found = read(HOLDINGS, classes="id,from,segment\na,2024-02-29,US\na,,UK\nb,2024-02-01,Asia\n")
    assert found["segment"] == ["UK", "(unclassified)", "US"]
    assert "`b`" in found.said


CONTRACTS = {
    "assets": "period,currency,exposure,gain\n2024-01-31,EUR,1,0\n",
    "rates": "period,period_start,currency,spot_start\n2024-01-31,2024-01-01,EUR,1\n",
    "forwards": "id,currency,notional,rate,trade_date,delivery_date\nF,EUR,-100,1.01,2023-12-01,2024-03-01\n",
    "curves": "date,currency,days,forward\n"
    "2024-01-01,EUR,0,1.0\n2024-01-01,EUR,90,1.09\n2024-01-31,EUR,0,1.1\n2024-01-31,EUR,90,1.19\n",
}


def test_a_forward_is_valued_on_the_curves():
    # 60 days at the start, at 1.06; 30 at the end, at 1.03 on the old curve and 1.13 on the new.
    (row,) = read(specs=FUND, **CONTRACTS).rows("hedges.period exposure value_start value_rolled gain native_gain")
    assert row[0] == date(2024, 1, 31)
    assert row[1:] == pytest.approx((-100, -5, -2, -7, -7))


@pytest.mark.parametrize(
    ("table", "old", "new", "cause"),
    [
        ("curves", "2024-01-31", "2024-01-20", "more than a week old"),
        ("curves", ",90,", ",45,", "past its last point"),
        ("curves", "EUR", "GBP", "there is none"),
        ("curves", ",90,", ",0,", "twice"),
        ("curves", "1.09", "0", "forward of 0"),
        ("rates", "period_start", "opened", "needs a column `period_start`"),
        ("forwards", "2024-03-01", "2023-11-01", "before it is traded"),
        ("forwards", "-100", "", "`notional` is empty"),
    ],
)
def test_forwards_that_cannot_be_valued(table, old, new, cause):
    assert cause in refusal(specs=FUND, **CONTRACTS | {table: CONTRACTS[table].replace(old, new)})


def test_forwards_are_valued_only_while_there_are_assets():
    longer = CONTRACTS["rates"] + "2024-02-29,2024-01-31,EUR,1\n"
    assert read(specs=FUND, **CONTRACTS | {"rates": longer})["hedges.period"] == [date(2024, 1, 31)]


def test_a_contract_left_out_of_a_period_that_it_is_open_in():
    listed = CONTRACTS["forwards"].replace("id,", "date,id,").replace("F,", "2023-12-31,F,")
    assert has(read(specs=FUND, **CONTRACTS | {"forwards": listed}).said, "`F` is open in the period 2024-01-31")


def test_forwards_need_dated_periods():
    numbered = {name: CONTRACTS[name].replace("2024-01-31", "1") for name in ("assets", "rates")}
    assert "dated periods" in refusal(specs=FUND, **CONTRACTS | numbered)


@needs_cases
def test_the_funds_hedges_come_from_its_contracts():
    files = {name: CASES / "fund" / f"{name}.csv" for name in ("assets", "rates")}
    files |= {name: CASES / "fund_contracts" / f"{name}.csv" for name in ("forwards", "curves")}
    made = read(specs=FUND, **files).inputs.tables["hedges"].small
    expected = pl.read_csv(CASES / "fund" / "hedges.csv", try_parse_dates=True).sort("period", "id")
    assert_frame_equal(made.select(expected.columns).sort("period", "id"), expected, rel_tol=1e-9, abs_tol=1e-6)


def test_classes_may_repeat_themselves():
    found = read("id,weight,return\na,1,0\n", classes="id,segment\na,UK\na,UK\n")
    assert found["segment"] == ["UK"]
