import pytest
from reading import BRINSON, has, read, refusal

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


def test_classes_may_repeat_themselves():
    found = read("id,weight,return\na,1,0\n", classes="id,segment\na,UK\na,UK\n")
    assert found["segment"] == ["UK"]
