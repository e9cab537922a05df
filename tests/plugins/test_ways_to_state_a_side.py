"""Gains, returns in a table of their own, look-through, implied cash and empty periods. All worked by hand."""

import pytest
import xlsxwriter

import ksrules

pytestmark = pytest.mark.filterwarnings("ignore::ksrules.KsrulesWarning")
INDEX = "period,id,weight,return 2024-01,a,1,0.05 2024-02,a,1,0.01 2024-03,a,1,0.02"
GAINS = (
    "period,id,market_value,gain 2024-01,a,1000,50 2024-01,c,1000,0 2024-02,a,0,20 2024-02,c,2000,0 2024-03,c,2020,0"
)
FUNDS = "id,portfolio_weight,benchmark_weight,return W,0.5,0,0.04 US,0.5,0.5,0.06 EU,0,0.5,0.02"
SHARES = "id,region,share W,America,60% W,Europe,40% US,America, EU,Europe,100%"


@pytest.fixture
def files(tmp_path):
    def write(tables):
        for name, text in tables.items():
            (tmp_path / f"{name}.csv").write_text(text.replace(" ", "\n"))
        return {name: tmp_path / f"{name}.csv" for name in tables}

    return write


@pytest.fixture
def run(files, tmp_path):
    def run(rules="brinson_fachler", by="id", options=None, **tables):
        if "\n" in rules:
            (tmp_path / "own.ksr").write_text(rules)
            rules = tmp_path / "own.ksr"
        return ksrules.run(rules, files(tables), by=by, **options or {})

    return run


def column(result, name):
    return pytest.approx(result.to_polars()[name].to_list(), abs=1e-12)


def said(result):
    return "\n".join(each.message for each in result.warnings)


def test_a_gain_on_no_value_counts(run):
    assert column(run(portfolio=GAINS, benchmark=INDEX), "total").expected[0] == pytest.approx(
        1.025 * 1.01 - 1.05 * 1.01 * 1.02
    )


def test_a_stated_return_comes_before_a_gain(run):
    result = run(portfolio="id,market_value,gain,return a,100,30,0.1", benchmark="id,weight,return a,1,0")
    assert column(result, "total") == [0.1, 0.1]
    assert "the return is used" in said(result)


def test_an_empty_period_is_left_out_of_every_table(run):
    emptied = GAINS.replace("a,0,20", "a,0,0").replace("c,2000", "c,0")
    official = "period,portfolio_return 2024-01,0.025 2024-02,0 2024-03,0"
    result = run(portfolio=emptied, benchmark=INDEX, returns=official)
    assert column(result, "total").expected[0] == pytest.approx(1.025 - 1.05 * 1.02)
    assert "1 period left out" in said(result)
    assert "2024-02-29" in str(result)


def test_another_account_keeps_that_period(run):
    rows = "account,period,id,market_value,return " + " ".join(
        f"{name},2024-0{month},a,{int((name, month) != ('A', 2))},0" for name in "AB" for month in (1, 2, 3)
    )
    totals = run(portfolio=rows, benchmark=INDEX).to_polars().filter(level=0)["total"]
    assert totals.to_list() == pytest.approx([1 - 1.05 * 1.02, 1 - 1.05 * 1.01 * 1.02])


def test_a_gain_with_no_capital_names_its_period(run):
    with pytest.raises(ksrules.DataError, match="a gain and no capital in period 2024-02-29"):
        run(portfolio=GAINS.replace("c,2000", "c,0"), benchmark=INDEX)


APART = {
    "portfolio": "period,id,market_value 1,a,300 1,b,100 2,a,100 2,b,100",
    "benchmark": "id,weight a,0.5 b,0.5",
    "security_returns": "period,id,return 1,a,0.1 1,b,0.02 2,a,0 2,b,0.04 2,z,9",
}


def test_returns_are_looked_up_by_id_for_weights_that_hold_throughout(run):
    assert column(run(**APART), "total").expected[0] == pytest.approx(1.08 * 1.02 - 1.06 * 1.02)


def test_returns_are_looked_up_by_all_shared_labels(run):
    result = run(
        by="sector",
        portfolio="sector,weight,return E,1,0.05",
        benchmark="sector,region,weight E,US,0.25 E,EU,0.75",
        security_returns="sector,region,return E,US,0.08 E,EU,0",
    )
    assert column(result, "selection") == [0.03, 0.03]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (" 2,b,0.04", "", "no return for `b` in period 2"),
        ("2,z,9", "2,b,0.05", "different returns, 0.04 and 0.05, for `b`"),
        ("period,id", "period,name", "no column in common"),
    ],
)
def test_returns_that_cannot_be_looked_up(run, old, new, cause):
    with pytest.raises(ksrules.DataError, match=cause):
        run(**APART | {"security_returns": APART["security_returns"].replace(old, new)})


def test_finer_returns_are_not_sampled(run):
    with pytest.raises(ksrules.DataError, match="no rows in period 2"):
        run(
            portfolio="period,id,weight 1,a,1 3,a,1",
            benchmark="period,id,weight,return 1,a,1,0 3,a,1,0",
            security_returns="period,id,return 1,a,0.1 2,a,0.1 3,a,0.1",
        )


def test_look_through_in_one_table_and_in_two(run):
    # America: wp 0.8, cp 0.042, rb 6%. Europe: wp 0.2, cp 0.008, rb 2%. The benchmark returns 4%.
    sides = {
        "portfolio": "id,market_value,gain W,50,2 US,50,3",
        "benchmark": "region,weight,return America,0.5,0.06 Europe,0.5,0.02",
    }
    for result in (run(by="region", holdings=FUNDS, classes=SHARES), run(by="region", classes=SHARES, **sides)):
        assert column(result, "allocation") == [0.012, 0.006, 0.006]
        assert column(result, "total") == [0.01, 0, 0.01]


def test_a_divided_holding_is_judged_by_its_groups_stated_return(run):
    benchmark = "region,weight,return America,1,0.06 Europe,0,0.01"
    result = run(by="region", portfolio="id,weight,return W,1,0.04", benchmark=benchmark, classes=SHARES)
    assert column(result, "allocation") == [-0.02, 0, 0.4 * (0.01 - 0.06)]


def test_look_through_divides_a_users_own_sums_and_not_rates(run):
    rules = """use brinson_fachler
    table holdings { duration: number  fee: number }
    report own { weight years = sum(portfolio_weight * duration by segment)  weight fees = sum(fee by segment) }"""
    rows = "id,portfolio_weight,benchmark_weight,return,duration,fee W,1,1,0,5,10"
    result = run(rules, "region", holdings=rows, classes=SHARES)
    assert (column(result, "years"), column(result, "fees")) == ([5, 3, 2], [10, 6, 4])
    assert not said(result)


def test_look_through_in_assets_with_shares_that_change(run):
    assets = "period,id,exposure,gain 2024-01,W,100,10 2024-02,W,100,20"
    classes = "id,from,region,share W,,America,0.6 W,,Europe,0.4 W,2024-02-01,America,0.1 W,2024-02-01,Europe,0.9"
    assert column(run("ks_decomposition", "region", {"money": True}, assets=assets, classes=classes), "total") == [
        30,
        8,
        22,
    ]


def test_a_trace_shows_the_share(files):
    trace = ksrules.explain(
        "brinson_fachler",
        files({"holdings": FUNDS, "classes": SHARES}),
        value="allocation",
        where={"region": "Europe"},
        by="region",
        depth=6,
    )
    assert "0.4 * 0.5" in str(trace)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("40%", "30%", "shares of `W` add up to 0.9"),
        ("40%", "", "share is empty"),
        ("40%", "x", "not a number"),
        ("US,America,", "US,America,60%", "shares of `US` add up to 0.6"),
    ],
)
def test_shares_that_do_not_add_up(run, old, new, cause):
    with pytest.raises(ksrules.DataError, match=cause):
        run(by="region", holdings=FUNDS, classes=SHARES.replace(old, new))


@pytest.mark.parametrize("values", ["ABC", (10, 200, 3000)])
def test_a_column_share_that_divides_nothing_is_as_before(run, values):
    classes = "id,region,share W,America,{} US,America,{} EU,Europe,{}".format(*values)
    assert column(run(by="region", holdings=FUNDS, classes=classes), "allocation") == [0.02, 0.01, 0.01]


def test_fractions_that_divide_nothing_are_warned_of_and_not_used(run):
    result = run(by="region", holdings=FUNDS, classes="id,region,share W,America,0.6 US,America,0.9 EU,Europe,1")
    assert column(result, "allocation") == [0.02, 0.01, 0.01]
    assert any("all of `W` counts in its one" in str(each) for each in result.warnings)


def test_implied_cash_on_both_sides_joins_the_datas_own(run):
    sides = {"portfolio": "id,weight,return a,0.7,0.1 CASH,0.1,0", "benchmark": "id,weight,return a,0.9,0.1"}
    result = run(options={"set": {"weights": "cash"}}, **sides)
    assert set(result.to_polars()["id"]) == {None, "a", "CASH"}
    assert sorted(column(result, "allocation").expected) == pytest.approx([-0.02, 0.2 * -0.09, -0.2 * 0.01])


def test_cash_may_be_borrowed_but_does_not_hide_percent(run):
    rules, rows = 'use brinson_fachler\nset weights = "cash"', "id,portfolio_weight,benchmark_weight,return a,{},1,0.1"
    result = run(rules, holdings=rows.format(1.2))
    assert column(result, "total").expected[0] == pytest.approx(0.02)
    assert "borrowed" in said(result)
    with pytest.raises(ksrules.DataError, match="percent"):
        run(rules, holdings=rows.format(100))


@pytest.mark.parametrize("amount", ["market_value", "weight"])
@pytest.mark.parametrize("is_closing", [True, False])
def test_closing_values_are_told_from_opening_ones(run, amount, is_closing):
    values, rows = [500.0, 300.0, 200.0], [f"period,id,{amount},return"]
    for month, returns in enumerate([(0.2, -0.1, 0.03), (0.1, 0.04, -0.2), (-0.15, 0.1, 0.02)], 1):
        closing = [value * (1 + each) for value, each in zip(values, returns, strict=True)]
        shown = closing if is_closing else values
        scale, values = sum(shown) if amount == "weight" else 1, closing
        rows += [
            f"2024-0{month},{name},{value / scale},{each}"
            for name, value, each in zip("abc", shown, returns, strict=True)
        ]
    assert ("closing" in said(run(portfolio=" ".join(rows), benchmark=INDEX))) == is_closing


def test_an_empty_period_of_assets_is_left_out(run):
    books = {"portfolio": [(100, 10), (0, 0), (50, 1)], "benchmark": [(1, 0.05), (1, 0.5), (1, 0.01)]}
    rows = [f"2024-0{at},{book},a,{value},{gain}" for book in books for at, (value, gain) in enumerate(books[book], 1)]
    assets = " ".join(["period,book,id,exposure,gain", *rows])
    for rules, total in (("ks_decomposition", 1.1 * 1.02 - 1), ("ks_brinson", 1.1 * 1.02 - 1.05 * 1.01)):
        result = run(rules, assets=assets)
        assert column(result, "total") == [total, total]
        assert said(result) == "1 period left out, as there is no capital and no gain: 2024-02-29"
        with pytest.raises(ksrules.DataError, match="2024-02-29"):
            run(rules, assets=assets.replace(",0,0", ",0,3"))


def test_implied_cash_with_no_benchmark(run):
    result = run("contribution", options={"set": {"weights": "cash"}}, portfolio="id,weight,return a,0.7,0.1")
    assert sorted(column(result, "weight").expected) == pytest.approx([0.3, 0.7, 1])


def test_a_users_own_parameter_weights_adds_no_cash(run):
    rules = """table holdings { portfolio_weight: ratio }
    param weights = "cash"
    report own { weight held = sum(portfolio_weight by segment) }"""
    assert column(run(rules, holdings="id,portfolio_weight a,0.7"), "held") == [0.7, 0.7]


def test_what_the_sides_do_not_need_stops_nothing(run):
    held = "id,market_value,return,gain a,600,0.1,60 b,400,0,-"
    result = run(portfolio=held, benchmark="id,weight,return a,1,0.05", security_returns="note,x hello,1")
    assert result.to_polars()["total"][0] == pytest.approx(0.01)
    assert "`gain` is not used" in said(result)
    assert "`security_returns` is not used" in said(result)
    with pytest.raises(ksrules.DataError, match="`-` is not a number"):
        run(portfolio="id,market_value,gain a,600,60 b,400,-", benchmark="id,weight,return a,1,0.05")


def test_a_sheet_of_holdings_comes_before_sheets_that_are_named_like_records(tmp_path):
    sheets = {"Positions": "date,id,quantity 2024-01-31,X,5", "Prices": "date,id,price 2024-01-31,X,5", "Q1": FUNDS}
    with xlsxwriter.Workbook(tmp_path / "fund.xlsx") as book:
        for name, text in sheets.items():
            sheet = book.add_worksheet(name)
            for at, line in enumerate(text.split()):
                sheet.write_row(at, 0, line.split(","))
    result = ksrules.run("brinson_fachler", tmp_path / "fund.xlsx", by="id")
    assert result.to_polars()["total"][0] == pytest.approx(0.01)


def test_a_header_that_pandas_told_from_its_twin_is_warned_of(run):
    assert "a second `return`" in said(run(holdings="id,portfolio_weight,benchmark_weight,Return,Return.1 a,1,1,0.1,0"))
