"""Inputs that can be read but cannot be right, or look wrong: what the user is told."""

import polars as pl
import pytest
from random_books import ADDITIVE
from running import warnings_of

import ksrules
from ksrules._run.demos import demo_data

FILES = {
    "assets": """period,book,id,currency,exposure,gain
2024-01-31,portfolio,A,USD,500,10
2024-01-31,portfolio,B,EUR,400,41
2024-01-31,benchmark,A,USD,100,2
2024-02-29,portfolio,A,USD,510,11
2024-02-29,portfolio,B,EUR,441,-7
2024-02-29,benchmark,A,USD,102,3
""",
    "rates": """period,currency,spot_start,spot_end,cash_return
2024-01-31,USD,1,1,0.004
2024-01-31,EUR,1.25,1.2,0.003
2024-02-29,USD,1,1,0.0041
2024-02-29,EUR,1.2,1.22,0.0031
""",
    "hedges": """period,id,currency,exposure,gain,value_start,value_rolled
2024-01-31,F,EUR,-250,10,0,1
2024-02-29,F,EUR,-240,-4,10,11
""",
    "holdings": """period,id,segment,portfolio_weight,benchmark_weight,portfolio_return,benchmark_return
2024-01-31,A,X,0.6,0.5,0.01,0.02
2024-01-31,B,Y,0.4,0.5,0.03,0.04
2024-02-29,A,X,1,1,0.05,0.06
""",
    "returns": "period,portfolio_return,benchmark_return\n2024-01-31,0.018,0.03\n2024-02-29,0.051,0.06\n",
    "markets": """period,market,currency,portfolio_weight,benchmark_weight,portfolio_return,benchmark_return
2024-01-31,France,EUR,1,1,0.01,0.02
2024-02-29,France,EUR,1,1,0.03,0.04
""",
    "currencies": "period,currency,cash_return,fx_return\n2024-01-31,EUR,0.003,0.01\n2024-02-29,EUR,0.0031,0.02\n",
}
RUNS = {
    "ks_brinson": ["assets", "rates", "hedges"],
    "brinson_fachler": ["holdings", "returns"],
    "karnosky_singer": ["markets", "currencies"],
}


@pytest.fixture
def edited(tmp_path, monkeypatch):
    """Runs the method that reads a table, with a text replaced in its file."""
    monkeypatch.chdir(tmp_path)

    def run(table, old, new):
        assert old in FILES[table]
        rules = next(rules for rules, tables in RUNS.items() if table in tables)
        for name in RUNS[rules]:
            (tmp_path / f"{name}.csv").write_text(FILES[name].replace(old, new) if name == table else FILES[name])
        return ksrules.run(rules, {name: f"{name}.csv" for name in RUNS[rules]})

    return run


FEBRUARY_RATES = "2024-02-29,USD,1,1,0.0041\n2024-02-29,EUR,1.2,1.22,0.0031\n"
FAULTS = {
    "missing column": ("assets", "exposure", "exposures", "assets.csv, row 1", "--map exposure=exposures"),
    "missing currency": ("assets", "currency", "denomination", "no column `currency`", "--map currency="),
    "text for a number": ("assets", "400,41", "400,tbc", "assets.csv, row 3, column `gain`", "`tbc` is not a number"),
    "no gain": ("assets", "400,41", "400,", "assets.csv, row 3, column `gain`", "has no value"),
    "no return": ("holdings", "0.03,", ",", "holdings.csv, row 3, column `portfolio_return`", "has no value"),
    "no benchmark return": ("markets", "0.04", "", "markets.csv, row 3, column `benchmark_return`", "has no value"),
    "no official return": ("returns", "0.051", "", "returns.csv, row 3, column `portfolio_return`", "has no value"),
    "no rate": ("assets", "B,EUR,441", "B,GBP,441", "no row for currency GBP, period 2024-02-29", "assets.csv, row 6"),
    "no rate for a hedge": ("hedges", "EUR,-240", "GBP,-240", "no row for currency GBP", "hedges.csv, row 3"),
    "no cash for a market": ("markets", "EUR,1,1,0.03", "GBP,1,1,0.03", "currency GBP", "markets.csv, row 3"),
    "rate twice": ("rates", "0.0031", "0.0031\n2024-02-29,EUR,1.2,1.3,0", "twice: also in row 5", "rates.csv, row 6"),
    "rates lack a period": ("rates", FEBRUARY_RATES, "", "period 2024-02-29", "rates.csv"),
    "returns lack a period": ("returns", "2024-02-29,0.051,0.06\n", "", "no rows for period 2024-02-29", "returns.csv"),
    "book lacks a period": ("assets", "2024-02-29,benchmark,A,USD,102,3\n", "", "period 2024-02-29, book benchmark"),
    "spot of zero": ("rates", "1.22", "0", "`spot_end` is 0", "rates.csv, row 5"),
    "negative spot": ("rates", "1.25", "-0.5", "`spot_start` is -0.5", "rates.csv, row 3"),
    "no capital": ("assets", "USD,500", "USD,-600", "capital is -100", "2024-01-31, book portfolio", "assets.csv"),
}
SUSPICIONS = {
    "position twice": ("assets", "B,EUR,441", "A,EUR,441", "id A is listed twice, first in row 5", "assets.csv, row 6"),
    "holding twice": ("holdings", "B,Y", "A,Y", "id A is listed twice, first in row 2", "holdings.csv, row 3"),
    "returns in percent": ("markets", "0.03,0.04", "3,4", "which is over 100% (period 2024-02-29)", "% sign"),
    "annual rate": ("rates", "0.0031", "0.038", "cash return 0.038 looks annual", "rates.csv, row 5"),
    "annual cash": ("currencies", "0.0031", "0.038", "cash return 0.038 looks annual", "currencies.csv, row 3"),
    "inverted quote": ("rates", "1.2,1.22", "0.8333,0.82", "0.8333 is far from the last closing one, 1.2", "row 5"),
    "hedges lack a period": ("hedges", "2024-02-29,F,EUR,-240,-4,10,11\n", "", "no rows for period 2024-02-29"),
    "official in percent": ("returns", "0.06", "6", "600.00% is far", "returns.csv, row 3, column `benchmark_return`"),
    "official for the span": ("returns", FILES["returns"], "portfolio_return\n0.03", "count in every period"),
}


@pytest.mark.parametrize("name", FAULTS)
def test_a_fault_is_refused_and_located(edited, name):
    table, old, new, *words = FAULTS[name]
    with pytest.raises(ksrules.DataError) as refusal:
        edited(table, old, new)
    assert [word for word in words if word not in str(refusal.value)] == [], str(refusal.value)


@pytest.mark.parametrize("name", SUSPICIONS)
def test_what_is_legal_but_suspicious_draws_one_warning(edited, name):
    table, old, new, *words = SUSPICIONS[name]
    (warning,) = warnings_of(edited(table, old, new))
    assert [word for word in words if word not in warning] == [], warning


def test_faults_of_several_kinds_come_together(edited):
    with pytest.raises(ksrules.DataError) as refusal:
        edited("assets", "510,11\n2024-02-29,portfolio,B,EUR", "510,\n2024-02-29,portfolio,B,GBP")
    assert "`gain` has no value" in str(refusal.value)
    assert "no row for currency GBP" in str(refusal.value)


@pytest.mark.parametrize("table", ["assets", "holdings", "markets"])
def test_the_sound_files_draw_no_warning(edited, table):
    assert warnings_of(edited(table, "", "")) == []


def test_a_high_cash_rate_is_ordinary_in_some_currencies(edited):
    assert warnings_of(edited("currencies", "0.02\n", "0.02\n2024-02-29,TRY,0.036,-0.03\n")) == []


@pytest.mark.parametrize("name", [*ADDITIVE, "geometric", "ks_opportunities"])
def test_the_demos_draw_no_warning(name):
    assert warnings_of(ksrules.run(name, demo_data(name))) == []


def test_capital_that_cancels_to_rounding_noise_is_refused():
    assets = pl.DataFrame({"currency": "USD", "exposure": [0.1, 0.2, -0.3], "gain": 0.01})
    rates = pl.DataFrame({"currency": ["USD"], "spot_start": 1.0, "spot_end": 1.0, "cash_return": 0.0})
    with pytest.raises(ksrules.DataError, match="needs capital above zero"):
        ksrules.run("ks_decomposition", {"assets": assets, "rates": rates})
