"""Geometric multi-currency, fixed-income and factor attribution, against the formulas worked in plain Python."""

import math
import random

import numpy as np
import polars as pl
import pytest
from running import assert_row, figures, run, warnings_of

import ksrules
from ksrules._run.demos import demo_data
from ksrules.testing import check_methodology

SIDES = ("portfolio", "benchmark")
TENORS = (1, 5, 10, 30)
METHODS = ("geometric_currency", "campisi", "factor")


def book(seed, periods=1):
    """Tables for all three methods, with shorts, a segment off the benchmark, one of no net weight, and fees."""
    chance = random.Random(seed)
    tables = {name: [] for name in ("holdings", "yield_curve", "key_rates", "exposures", "factor_returns")}
    for period in range(1, periods + 1):
        pair = chance.uniform(0.05, 0.2)
        weights = [(f"Core{at % 2}", chance.uniform(-0.1, 0.3), chance.uniform(0.05, 0.2)) for at in range(4)]
        weights += [("Off", 0.1, 0), ("Off", -0.03, 0), ("Pair", pair, 0), ("Pair", -pair, 0), ("Unheld", 0, 0.1)]
        weights.append(("Core0", *(1 - sum(row[side] for row in weights) for side in (1, 2))))
        for at, (segment, wp, wb) in enumerate(weights):
            row = {"period": period, "id": f"S{at}", "segment": segment, "currency": chance.choice(["EUR", "USD"])}
            row |= {"portfolio_weight": wp, "benchmark_weight": wb, "return": chance.gauss(0, 0.03)}
            row |= {
                "income": chance.uniform(0, 0.01),
                "duration": chance.uniform(0.2, 35),
                "convexity": chance.uniform(-50, 400),
            }
            row |= {name: chance.gauss(0, 0.03) for name in ("portfolio_local", "benchmark_local", "benchmark_hedged")}
            row |= {
                "portfolio_hedge": {0: -0.2, 1: 0.2}.get(at, 0.0),
                "spot_end": chance.uniform(0.9, 1.1),
                "portfolio_forward": 1.0,
            }
            tables["holdings"].append(row | {"portfolio_contribution": 0.004 if at == 2 else None})
            if at < 3:
                tables["key_rates"] += [
                    {"period": period, "id": f"S{at}", "tenor": t, "duration": chance.uniform(0, 5)} for t in (2, 7)
                ]
            for name in chance.sample(["Size", "Value", "Quality"], 2):
                tables["exposures"].append(
                    {"period": period, "id": f"S{at}", "factor": name, "exposure": chance.gauss(0, 1)}
                )
        fees = {"period": period, "id": "Fees", "segment": "Fees", "portfolio_contribution": -0.001}
        tables["holdings"].append(fees | {"portfolio_weight": 0.0, "benchmark_weight": 0.0})
        for row in tables["holdings"]:
            row["portfolio_local_contribution"] = {0.004: 0.003, -0.001: -0.001}.get(row["portfolio_contribution"])
        for currency in ("EUR", "USD"):
            tables["yield_curve"] += [
                {"period": period, "currency": currency, "tenor": t, "change": chance.gauss(0, 0.002)} for t in TENORS
            ]
        tables["factor_returns"] += [
            {"period": period, "factor": f, "return": chance.gauss(0, 0.02)} for f in ("Size", "Value", "Quality")
        ]
    return tables


def inputs(method, seed, periods=1):
    tables = book(seed, periods)
    own = {"campisi": ("yield_curve", "key_rates"), "factor": ("exposures", "factor_returns")}.get(method, ())
    return {name: pl.DataFrame(tables[name], infer_schema_length=None) for name in ("holdings", *own)}


def earned(row, side):
    stated = row.get(f"{side}_contribution")
    return row[f"{side}_weight"] * (row["return"] or 0) if stated is None else stated


def side_return(holdings, side, hedged=False):
    rows = holdings.to_dicts()
    forwards = [
        row["portfolio_hedge"] * (row["spot_end"] - 1) if hedged and row["portfolio_hedge"] else 0 for row in rows
    ]
    periods = {row["period"] for row in rows}
    each = (sum(earned(r, side) + f for r, f in zip(rows, forwards, strict=True) if r["period"] == p) for p in periods)
    return math.prod(1 + one for one in each) - 1


@pytest.mark.parametrize("seed", range(3))
def test_campisi_bond_by_bond(seed):
    tables = inputs("campisi", seed)
    bonds = tables["holdings"].filter(pl.col("id") != "Fees").to_dicts()

    def change(bond, years):
        return np.interp(years, TENORS, tables["yield_curve"].filter(currency=bond["currency"])["change"])

    for bond in bonds:
        split = tables["key_rates"].filter(id=bond["id"]).select("duration", "tenor").rows() or [[bond["duration"]] * 2]
        first = -sum(duration * change(bond, tenor) for duration, tenor in split)
        bond["u"] = first + bond["convexity"] * change(bond, bond["duration"]) ** 2 / 2
        bond["x"] = bond["return"] - bond["income"] - bond["u"]
    found = figures(run("campisi", tables, by="segment,id", set={"shift_tenor": 7}), "segment", "id")
    for bond in bonds:
        peers = [each for each in bonds if each["segment"] == bond["segment"]]
        side = "benchmark_weight" if any(each["benchmark_weight"] for each in peers) else "portfolio_weight"
        widening = -sum(each[side] * each["x"] for each in peers) / sum(each[side] * each["duration"] for each in peers)
        active, duration = bond["portfolio_weight"] - bond["benchmark_weight"], bond["duration"]
        shift = -active * duration * change(bond, 7)
        extra = earned(bond, "portfolio") - bond["portfolio_weight"] * bond["return"]
        assert_row(
            found[bond["segment"], bond["id"]],
            income=active * bond["income"],
            shift=shift,
            reshape=active * bond["u"] - shift,
            spread=-active * duration * widening,
            selection=active * (bond["x"] + duration * widening) + extra,
        )
    assert_row(found["Fees",], selection=-0.001, total=-0.001)


@pytest.mark.parametrize("seed", range(3))
def test_factor_by_factor(seed):
    tables = inputs("factor", seed, periods=2)
    active = tables["holdings"].select("period", "id", active=pl.col("portfolio_weight") - pl.col("benchmark_weight"))
    exposures = tables["exposures"].join(active, ["period", "id"]).group_by("period", "factor")
    exposures = exposures.agg(pl.col("exposure").dot("active")).join(tables["factor_returns"], ["period", "factor"])
    found = figures(run("factor", tables, link="none"), "factor")
    for (name,), rows in exposures.group_by("factor"):
        assert_row(
            found[name,], active_exposure=rows["exposure"].sum() / 2, effect=rows["exposure"].dot(rows["return"])
        )
    excess = sum(earned(row, "portfolio") - earned(row, "benchmark") for row in tables["holdings"].to_dicts())
    assert_row(found["Specific",], effect=excess - exposures["exposure"].dot(exposures["return"]), active_exposure=None)
    assert_row(found[()], total=excess, active_exposure=None)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("method", METHODS)
def test_effects_add_up_or_compound_over_rows_and_periods(method, seed):
    tables = inputs(method, seed, periods=3)
    is_geometric = method == "geometric_currency"
    portfolio, benchmark = (
        side_return(tables["holdings"], side, is_geometric and side == "portfolio") for side in SIDES
    )
    table = run(
        method, tables, link=None if is_geometric else ["carino", "menchero", "grap"][seed % 3], top=seed
    ).to_polars()
    effects = table.select(pl.col(pl.Float64).exclude("total", "active_exposure"))
    whole = effects.row(0)
    if is_geometric:
        assert math.prod(1 + each for each in whole) == pytest.approx((1 + portfolio) / (1 + benchmark), abs=1e-12)
        assert effects[1:].sum().row(0)[:2] == pytest.approx(whole[:2], abs=1e-12)
    else:
        assert sum(whole) == pytest.approx(portfolio - benchmark, abs=1e-12)
        assert effects[1:].sum().row(0) == pytest.approx(whole, abs=1e-12)


def two_sided(holdings):
    for side, other in (SIDES, SIDES[::-1]):
        own = holdings.select(pl.exclude(f"^{other}_.*$"))
        own = own.rename({f"{side}_weight": "weight", f"{side}_contribution": "contribution"}, strict=False)
        yield side, own.filter((pl.col("weight") != 0) | ((pl.col("id") == "Fees") & (side == "portfolio")))


@pytest.mark.parametrize("method", METHODS)
def test_two_files_and_many_accounts_give_the_same_figures(method):
    tables = inputs(method, 5, periods=2)
    # A benchmark's file has no returns for what it does not hold.
    unlisted = pl.when(pl.col("benchmark_weight") != 0).then(pl.col("benchmark_local", "benchmark_hedged"))
    holdings = tables.pop("holdings").with_columns(unlisted)
    expected = run(method, tables | {"holdings": holdings}).to_polars()
    sides = dict(two_sided(holdings))
    other = dict(two_sided(holdings.with_columns(pl.col("return") * 2)))["portfolio"]
    sides["portfolio"] = pl.concat(
        rows.with_columns(account=pl.lit(name)) for name, rows in (("A", sides["portfolio"]), ("B", other))
    )
    found = run(method, tables | sides).to_polars().filter(account="A").drop("account")
    assert found.to_dicts() == [pytest.approx(row, abs=1e-12) for row in expected.to_dicts()]


def test_a_stated_local_contribution_takes_the_place_of_weight_times_local_return():
    holdings = """
        segment, portfolio_weight, benchmark_weight, return, portfolio_local, benchmark_local, portfolio_contribution, portfolio_local_contribution
        Away,    1,                1,                0.1,    0.05,            0.05,            0.12,                   0.08
    """  # noqa: E501
    found = figures(run("geometric_currency", {"holdings": holdings}), "segment")
    assert_row(found[()], allocation=0, selection=0.03 / 1.05, currency_effect=1.12 / 1.08 * 1.05 / 1.1 - 1)


def test_a_benchmark_file_can_state_the_local_return_of_a_market_that_it_does_not_hold():
    portfolio = "segment,weight,return,portfolio_local\nHome,0.9,0.02,0.02\nAway,0.1,0.1,0.07"
    benchmark = "segment,weight,return,benchmark_local\nHome,1,0.02,0.02\nAway,0,0.08,0.05"
    found = figures(run("geometric_currency", {"portfolio": portfolio, "benchmark": benchmark}), "segment")
    assert_row(found["Away",], allocation=0.1 * 0.03 / 1.02, selection=0.1 * 0.02 / 1.023)


@pytest.mark.parametrize(
    ("method", "table", "change", "told"),
    [
        ("geometric_currency", "holdings", {"portfolio_contribution": 0.001}, "pass for currency"),
        ("geometric_currency", "holdings", {"benchmark_local_contribution": 0.001}, "states no contribution"),
        ("geometric_currency", "holdings", {"portfolio_hedge": 0.1}, "hedges add up to"),
        ("geometric_currency", "holdings", {"portfolio_forward": 0.0}, "`portfolio_forward`, both above zero"),
        ("campisi", "holdings", {"id": pl.lit("Same")}, "differ in duration"),
        ("campisi", "holdings", {"currency": pl.lit("JPY")}, "JPY"),
        ("factor", "factor_returns", {"factor": pl.col("factor").replace("Size", "Growth")}, "Size"),
        ("factor", "exposures", {"factor": pl.col("factor").replace("Size", "specific")}, "called Specific"),
    ],
)
def test_bad_inputs_are_refused(method, table, change, told):
    tables = inputs(method, 0)
    with pytest.raises(ksrules.DataError, match=told):
        run(method, tables | {table: tables[table].with_columns(**change)})


# A euro bond of 1,000 dollars gains 4%, and the euro 10%. A fee takes 10, and a forward sale of 400 euros loses 50.
HEDGED_BOOK = {
    "positions": "date,id,quantity,currency\n2024-01-31,BUND,8,EUR\n2024-01-31,Cash,1000,USD",
    "benchmark_positions": "id,weight,currency\nBUND,1,EUR",
    "transactions": "date,type,amount\n2024-02-29,fee,10",
    "prices": "date,id,price\n2024-01-31,BUND,100\n2024-02-29,BUND,104",
    "fx": "date,currency,rate\n2024-01-31,EURUSD,1.25\n2024-02-29,EURUSD,1.375",
    "classes": "id,sector,duration\nBUND,Bonds,4",
    "forwards": "id,currency,notional,rate,trade_date,delivery_date\nF,EUR,-400,1.25,2024-01-31,2024-03-31",
    "curves": "date,currency,days,forward\n"
    + "\n".join(f"{day},EUR,{n},{x}" for day, x in (("2024-01-31", 1.25), ("2024-02-29", 1.375)) for n in (0, 90)),
}


def test_from_the_books_a_fee_is_selection_and_a_forward_is_currency():
    found = figures(run("geometric_currency", HEDGED_BOOK, by="sector", set={"base_currency": "USD"}), "sector")
    assert_row(found["Fees",], allocation=0, selection=-0.005 / 1.02)
    assert_row(found["Forwards",], allocation=0, selection=0)
    currency = (1 + (144 - 10 - 50) / 2000) / 1.015 / 1.1 - 1
    assert_row(found[()], allocation=1.02 / 1.04 - 1, hedge_cost=0, currency_effect=currency)


def test_campisi_takes_the_books_forwards_and_warns_of_foreign_bonds():
    tables = HEDGED_BOOK | {"yield_curve": "tenor,change\n5,-0.01"}
    result = run("campisi", tables, by="sector", set={"base_currency": "USD"})
    found = figures(result, "sector")
    assert_row(found["Forwards",], income=0, shift=0, spread=0, selection=-0.025)
    assert_row(found["Bonds",], shift=-0.02, spread=-0.5 * 0.104)
    assert "a move of 0.1 in its currency, which passes for spread" in warnings_of(result)[0]


def test_a_held_security_without_exposures_is_warned_of():
    tables = inputs("factor", 0)
    (said,) = warnings_of(run("factor", tables | {"exposures": tables["exposures"].filter(pl.col("id") != "S3")}))
    assert "no exposure at all" in said
    assert "S3" in said


@pytest.mark.slow
@pytest.mark.parametrize(("method", "value"), [*zip(METHODS, ("currency_effect", "reshape", "effect"), strict=True)])
def test_a_windows_figure_can_be_explained(method, value):
    row = ksrules.run(method, demo_data(method), windows="mtd,qtd").to_polars().filter(level=0, window="qtd")
    trace = ksrules.explain(method, demo_data(method), windows="mtd,qtd", value=value, where={"window": "qtd"})
    assert trace.value == pytest.approx(row[value].item())
    assert ".csv, row" in str(trace)


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_conformance(method):
    check_methodology(method)


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_on_spark(method, spark, tmp_path):
    tables = inputs(method, 1, periods=2)
    for name, frame in tables.items():
        frame.write_parquet(tmp_path / f"{name}.parquet")
    found = ksrules.run(method, tmp_path, engine="spark").to_polars()
    assert found.to_dicts() == [pytest.approx(row, abs=1e-12) for row in run(method, tables).to_polars().to_dicts()]
