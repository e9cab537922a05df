"""A stored rule file may have added a column to a shipped table before we did."""

import polars as pl
import pytest

import ksrules

RULES = """
use brinson_fachler
table portfolio? { gain?: ratio = 0 }
table holdings { gain?: ratio = 0 }
report r { contribution g = sum(gain * portfolio_weight by segment) }
"""


def test_its_own_declaration_stands(rule_file):
    side = pl.DataFrame({"segment": ["A", "B"], "weight": [0.5, 0.5], "return": [0.1, 0.02]})
    data = {"portfolio": side.with_columns(gain=pl.Series(["2%", "4%"])), "benchmark": side}
    assert ksrules.run(rule_file(RULES), data, by="segment").to_polars()["g"][0] == pytest.approx(0.03)


def test_a_column_of_the_first_release_cannot_be_declared_otherwise(rule_file):
    with pytest.raises(ksrules.RuleError, match="declared otherwise"):
        ksrules.check(rule_file(RULES.replace("portfolio? { gain", "portfolio? { market_value")))


def fund(**more):
    rates = pl.DataFrame({"currency": "USD", "spot_start": 1.0, "spot_end": 1.0, "cash_return": 0.0})
    return {"assets": pl.DataFrame({"currency": "USD", "exposure": 200.0, "gain": 10.0, **more}), "rates": rates}


def total(result, name="total"):
    return result.to_polars()[name][0]


@pytest.mark.parametrize("declared", ["weighted_flow?: ratio = 0", "weighted_flow: base = 7"])
def test_the_capital_takes_nothing_from_its_own_weighted_flow(rule_file, declared):
    rules = f"use ks_decomposition\ntable assets {{ {declared} }}\n"
    own = rule_file(rules + "report own { weight flows = sum(weighted_flow / weighted_flow by segment) }", "flows.ksr")
    assets = fund(weighted_flow=50.0)
    assert total(ksrules.run(rule_file(rules), assets)) == pytest.approx(10 / 200)
    assert total(ksrules.run(own, assets, by="currency"), "flows") == 1
    assert total(ksrules.run("ks_decomposition", assets)) == pytest.approx(10 / 250)


def test_the_same_name_in_another_table_is_not_ambiguous(rule_file):
    rules = "use ks_decomposition\ntable hedges? { weighted_flow?: ratio = 0 }\nlet own = sum(weighted_flow) + 1"
    assert total(ksrules.run(rule_file(rules), fund())) == pytest.approx(10 / 200)


def test_the_books_do_not_fill_a_column_that_means_something_else(rule_file):
    rules = rule_file("use ks_decomposition\ntable assets { weighted_flow?: ratio = 0 }")
    with pytest.raises(ksrules.RuleError, match=r"`assets\.weighted_flow` is made with another meaning"):
        ksrules.run(rules, {"positions": pl.DataFrame({"date": "2024-01-31", "id": "A", "quantity": 1})})


def test_four_effect_takes_nothing_from_its_own_local_contribution(rule_file):
    rules = rule_file("use four_effect\ntable holdings { portfolio_local_contribution?: ratio = 0 }")
    weights = {"segment": ["Home", "Abroad"], "portfolio_weight": [0.4, 0.6], "benchmark_weight": 0.5}
    returns = {"portfolio_return": [0.05, 0.09], "benchmark_return": [0.04, 0.08], "local_return": [0.05, 0.07]}
    rows = pl.DataFrame(weights | returns | {"currency_return": [0.0, 0.02], "portfolio_local_contribution": 0.5})
    assert total(ksrules.run(rules, rows), "currency_allocation") == pytest.approx(0.1 * 0.02)


def hedged(forwards={}, curves={}):  # noqa: B006
    """EUR 100 worth 110 gains 10 on the currency. EUR 50 were sold at 1.1, which loses 5."""
    period = {"period": "2024-01-31", "currency": "EUR"}
    rates = {"period_start": "2023-12-31", "spot_start": 1.1, "spot_end": 1.2, "cash_return": 0.0}
    deal = {"id": "F", "currency": "EUR", "notional": -50.0, "rate": 1.1, "trade_date": "2023-12-31"}
    curve = {"date": ["2023-12-31"] * 2 + ["2024-01-31"] * 2, "currency": "EUR", "days": [0, 90] * 2}
    return {
        "assets": pl.DataFrame(period | {"exposure": 100.0, "gain": 0.0}),
        "rates": pl.DataFrame(period | rates),
        "forwards": pl.DataFrame(deal | {"delivery_date": "2024-02-29"} | forwards),
        "curves": pl.DataFrame(curve | {"forward": [1.1, 1.1, 1.2, 1.2]} | curves),
    }


@pytest.mark.parametrize("value", ["Big Bank", 12345])
def test_a_column_against_that_names_no_currency(value):
    with pytest.warns(ksrules.KsrulesWarning, match="`against` is not used"):
        assert total(ksrules.run("ks_decomposition", hedged({"against": value}))) == pytest.approx(5 / 110)


@pytest.mark.parametrize(("declared", "value"), [("against?: text", "UBS"), ("against?: ratio = 0", 0.5)])
def test_its_own_against_makes_no_overlay(rule_file, declared, value):
    rules = rule_file(f"use ks_decomposition\ntable forwards? {{ {declared} }}")
    assert total(ksrules.run(rules, hedged({"against": value}))) == pytest.approx(5 / 110)


def test_an_overlay_whose_curve_is_missing_is_refused():
    with pytest.raises(ksrules.DataError, match="JPY"):
        ksrules.run("ks_decomposition", hedged({"against": "JPY"}))


@pytest.mark.filterwarnings("ignore::ksrules.KsrulesWarning")
@pytest.mark.parametrize("curves", [{"bid": "firm", "ask": 1.3}, {"bid": 9.0, "ask": 1.0}])
def test_bid_and_ask_are_judged_only_by_the_method_that_reads_them(curves):
    assert total(ksrules.run("ks_decomposition", hedged(curves=curves))) == pytest.approx(5 / 110)
    with pytest.raises(ksrules.DataError, match=r"`firm` is not a number|a bid of 9"):
        ksrules.run("ks_execution", hedged(curves=curves))


@pytest.mark.parametrize("is_alone", [True, False])
def test_a_lone_sheet_named_security_returns_is_the_main_table(tmp_path, is_alone):
    rows = pl.DataFrame({"id": ["a", "b"], "portfolio_weight": [0.7, 0.3], "benchmark_weight": 0.5, "return": [0.1, 0]})
    rows.write_excel(tmp_path / "fund.xlsx", worksheet="Security returns")
    (tmp_path / "classes.csv").write_text("id,sector\na,X\nb,Y\n")
    files = [tmp_path / "fund.xlsx", *([] if is_alone else [tmp_path / "classes.csv"])]
    assert total(ksrules.run("brinson_fachler", files, by="id")) == pytest.approx(0.07 - 0.05)


def test_an_account_with_two_uneven_periods_says_where_they_start():
    """Taking March's 1% for February and March would be wrong."""
    side = {"segment": "X", "weight": 1.0}
    own = pl.DataFrame({"account": "A", "period": ["2024-01-31", "2024-03-31"], **side, "return": 0.05})
    index = pl.DataFrame({"period": ["2024-01-31", "2024-02-29", "2024-03-31"], **side, "return": 0.01})
    with pytest.raises(ksrules.DataError, match="period_start"):
        ksrules.run("brinson_fachler", {"portfolio": own, "benchmark": index})
    own = own.with_columns(period_start=pl.Series(["2023-12-31", "2024-01-31"]))
    assert total(ksrules.run("brinson_fachler", {"portfolio": own, "benchmark": index})) == pytest.approx(
        1.05**2 - 1.01**3
    )
