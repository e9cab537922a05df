"""The Brinson family's edge rules and options, worked by hand or in plain Python."""

from collections import Counter, defaultdict
from random import Random

import polars as pl
import pytest
from plain_linking import compounded, factors, linked, with_subtotals
from random_books import MONTHS, hedged_holdings, history, holdings, plainly, stacked
from running import HOLDINGS, assert_figures, assert_row, csv, figures, run, warnings_of

import ksrules


def brinson(rows, extra="", **options):
    return run("brinson_fachler", {"holdings": "\n".join([HOLDINGS + extra, *rows])}, **options)


def segment(rows, extra="", **options):
    """The effects of the segment X."""
    row = figures(brinson(rows, extra, **options), "segment")["X",]
    return pytest.approx([row["allocation"], row["selection"], row["interaction"]], abs=1e-12)


@pytest.mark.parametrize("stated", ["0.5", ""])
def test_a_segment_not_held_is_all_allocation_whatever_its_return(stated):
    # B = 3.2%.
    assert segment(["Core,1,0.8,0.03,0.02", f"X,0,0.2,{stated},0.08"]) == [-0.2 * 0.048, 0, 0]


OFF_BENCHMARK = ["Core,0.6,1,0.03,0.02", "X,0.1,0,0.10,0.06", "X,0.3,0,0.02,"]


def test_off_benchmark_rows_use_a_stated_return_or_else_their_own():
    # rb = (0.1 × 6% + 0.3 × 2%) / 0.4 = 3%, and rp = 4%.
    assert segment(OFF_BENCHMARK) == [0.4 * 0.01, 0, 0.4 * 0.01]


def test_off_benchmark_can_be_judged_against_the_whole_benchmark():
    assert segment(OFF_BENCHMARK, set={"off_benchmark": "selection"}) == [0, 0, 0.4 * 0.02]


def test_a_pair_outside_the_benchmark_is_all_selection():
    assert segment(["Core,1,1,0.03,0.02", "X,0.2,0,0.05,", "X,-0.2,0,0.01,"]) == [0, 0.008, 0]


def test_a_pair_inside_the_benchmark_is_an_underweight_plus_selection():
    # B = 2.5%.
    assert segment(["Core,1,0.9,0.03,0.02", "X,0.2,0.1,0.05,0.07", "X,-0.2,0,0.01,"]) == [-0.1 * 0.045, 0.008, 0]


def test_weights_that_cancel_but_for_rounding_are_zero():
    rows = ["Core,1,1,0.03,0.02", "X,0.1,0,0.05,", "X,0.2,0,0.05,", "X,-0.3,0,0.01,"]
    assert segment(rows) == [0, 0.012, 0]
    assert warnings_of(brinson(rows)) == []


def test_a_tiny_net_weight_draws_a_warning():
    (warning,) = warnings_of(brinson(["Core,0.999,1,0.03,0.02", "X,0.2,0,0.05,", "X,-0.199,0,0.01,"]))
    assert "net weight 0.001 is under 1% of its gross" in warning
    assert "segment X" in warning


CONTRIBUTIONS = ",portfolio_contribution,benchmark_contribution"


def test_a_fee_with_no_weight_is_selection():
    assert segment(["Core,1,1,0.03,0.02,,", "X,0,0,,,-0.002,-0.0005"], CONTRIBUTIONS) == [0, -0.0015, 0]


@pytest.mark.parametrize("returns", ["0.9,0.9", ","])
def test_a_contribution_replaces_weight_times_return(returns):
    # rp = 5%, rb = 4% and B = 2.4%.
    rows = ["Core,0.6,0.8,0.03,0.02,,", f"X,0.4,0.2,{returns},0.02,0.008"]
    assert segment(rows, CONTRIBUTIONS) == [0.2 * 0.016, 0.2 * 0.01, 0.2 * 0.01]


def test_a_holding_may_lose_everything():
    table = f"period,{HOLDINGS}\n1,Core,0.9,0.9,0,0\n1,X,0.1,0.1,-1,-0.5\n2,Core,1,1,0.1,0.1"
    found = figures(run("brinson_fachler", {"holdings": table}, link="grap"), "segment")
    assert_row(found["X",], selection=-0.05 * 1.1)


def test_one_return_serves_both_sides():
    table = "segment,portfolio_weight,benchmark_weight,return\nX,0.7,0.5,0.1\nY,0.3,0.5,0.02"
    assert_row(figures(run("brinson_fachler", {"holdings": table}), "segment")["X",], allocation=0.008, selection=0)


@pytest.mark.parametrize(
    ("total", "weights", "warns"),
    [(1.0000005, "strict", False), (1.005, "strict", True), (0.995, "strict", True), (0.8, "rescale", True)],
)
def test_weights_that_miss_one_are_rescaled(total, weights, warns):
    result = brinson([f"X,{0.6 * total},0.5,0.10,0.08", f"Y,{0.4 * total},0.5,0.01,0.02"], set={"weights": weights})
    assert_row(figures(result, "segment")[()], allocation=0.006, selection=0.005, interaction=0.003)
    assert [f"add up to {total}, and were rescaled" in each for each in warnings_of(result)] == [True] * warns


def test_returns_in_percent_beside_weights_that_are_not_draw_a_warning():
    (warning,) = warnings_of(brinson(["X,0.6,0.5,2.1,1.5", "Y,0.4,0.5,3.4,2.5"]))
    assert "the benchmark returns 2, which is over 100%" in warning


@pytest.mark.parametrize(("weights", "side"), [("0.994,1", "portfolio"), ("1,0.994", "benchmark")])
def test_weights_that_miss_one_by_more_than_rounding_are_refused(weights, side):
    table = f"period,{HOLDINGS}\n2024-01-31,X,1,1,0,0\n2024-02-29,X,{weights},0,0"
    with pytest.raises(ksrules.DataError, match=rf"{side}'s weights add up to 0.994, not 1 \(period 2024-02-29\)"):
        run("brinson_fachler", {"holdings": table})


def test_segments_finer_than_the_report_are_added_up():
    tables = history(Random(1), holdings)
    fine = linked(plainly("brinson_fachler", tables, ["region", "segment"]))
    result = run("brinson_fachler", stacked(tables), by="region", segment="segment")
    assert_figures(figures(result, "region"), {key: row for key, row in fine.items() if len(key) < 2})


def test_the_report_stops_at_segments_coarser_than_it():
    tables = history(Random(1), holdings)
    result = run("brinson_fachler", stacked(tables), by="region,segment", segment="region")
    assert_figures(figures(result, "region", "segment"), linked(plainly("brinson_fachler", tables, ["region"])))
    assert any("varies by `segment`" in each for each in warnings_of(result))
    with pytest.raises(ksrules.UsageError, match="add it to --segment"):
        run("brinson_fachler", stacked(tables), by="segment", segment="region")


@pytest.mark.parametrize("method", ["brinson_hood_beebower", "four_effect"])
def test_off_benchmark_selection_in_the_other_methods(method):
    tables = history(Random(2), holdings, 6)
    expected = linked(plainly(method, tables, off_benchmark="selection"))
    assert expected != linked(plainly(method, tables))
    assert_figures(figures(run(method, stacked(tables), set={"off_benchmark": "selection"}), "segment"), expected)


@pytest.mark.parametrize(("rules", "column"), [("brinson_top_down", "selection"), ("brinson_bottom_up", "allocation")])
def test_interaction_can_be_folded_into_another_effect(rules, column):
    tables = history(Random(3), holdings)
    expected = linked(plainly("brinson_fachler", tables, ["segment"]))
    for row in expected.values():
        row[column] += row.pop("interaction")
    assert_figures(figures(run(rules, stacked(tables)), "segment"), expected)


@pytest.mark.parametrize(
    ("method", "maker", "shared"),
    [
        ("brinson_fachler", holdings, []),
        ("four_effect", holdings, ["local_return", "currency_return"]),
        ("ankrim_hensel", hedged_holdings, ["spot_start", "spot_end", "forward", "portfolio_hedge", "benchmark_hedge"]),
    ],
)
def test_the_sides_may_come_as_two_tables(method, maker, shared):
    tables = history(Random(4), maker)
    rows = pl.DataFrame(stacked(tables)["holdings"], infer_schema_length=None)
    sides = {
        side: rows.select("period", "id", "segment", *shared, market_value=pl.col(f"{side}_weight") * 1e6).with_columns(
            rows[f"{side}_return"].alias("return")
        )
        for side in ("portfolio", "benchmark")
    }
    assert_figures(figures(run(method, sides), "segment"), linked(plainly(method, tables, ["segment"])))


def test_four_effect_refuses_returns_that_compound_in_a_held_row_only():
    table = f"{HOLDINGS},local_return,currency_return\nX,{{}},0.5,0.0504,0.03,0.04,0.01\nY,{{}},0.5,0.02,0.02,0.02,0"
    with pytest.raises(ksrules.DataError, match=r"(?s)additive.*segment X.*0.0504 against 0.05.*karnosky_singer"):
        run("four_effect", {"holdings": table.format(0.5, 0.5)})
    found = figures(run("four_effect", {"holdings": table.format(0, 1)}), "segment")
    assert_row(found["X",], currency_allocation=-0.5 * 0.005, security_selection=0)


FORWARDS = f"""{HOLDINGS},spot_start,spot_end,forward,portfolio_hedge
    Home,1,1,0.03,0.03,1,1,1,{{}}
    X,0,0,,,2,2.1,2.02,0.2"""


def test_ankrim_hensel_takes_a_currency_held_only_through_forwards():
    found = figures(run("ankrim_hensel", {"holdings": FORWARDS.format(-0.2)}), "segment")
    assert_row(found["X",], currency_management=0.2 * 0.04 / 1.01, allocation=0, total=0.2 * 0.04 / 1.01)


def test_ankrim_hensel_asks_for_the_base_leg_of_the_hedges():
    with pytest.raises(ksrules.DataError, match=r"(?s)hedges add up to 0.2, not 0.*base currency's leg"):
        run("ankrim_hensel", {"holdings": FORWARDS.format(0)})


def test_ankrim_hensel_refuses_a_segment_of_several_currencies():
    rows = csv(FORWARDS.format(-0.2)).with_columns(region=pl.lit("All"))
    with pytest.raises(ksrules.DataError, match=r"(?s)different exchange rates.*--segment"):
        run("ankrim_hensel", {"holdings": rows}, by="region")
    found = figures(run("ankrim_hensel", {"holdings": rows}, by="region", segment="segment"), "region")
    assert_row(found["All",], total=0.2 * 0.04 / 1.01)


def geometrically(periods):
    rows = defaultdict(Counter)
    for name in ("allocation", "selection"):
        totals = [sum(row[name] for row in period.effects.values()) for period in periods]
        for period, factor in zip(periods, factors("carino", totals, [0] * len(totals)), strict=True):
            for key, row in period.effects.items():
                rows[key][name] += factor * row[name]
    rows = {key: row | {"total": None} for key, row in with_subtotals(rows).items()}
    ours, theirs = (1 + compounded(period[side] for period in periods) for side in (1, 2))
    rows[()]["total"] = ours / theirs - 1
    return rows


@pytest.mark.parametrize("off_benchmark", ["allocation", "selection"])
def test_geometric_effects_compound(off_benchmark):
    tables = history(Random(5), holdings, 6)
    found = figures(run("geometric", stacked(tables), set={"off_benchmark": off_benchmark}), "segment")
    assert_figures(found, geometrically(plainly("geometric", tables, ["segment"], off_benchmark=off_benchmark)))
    assert_row(found[()], total=(1 + found[()]["allocation"]) * (1 + found[()]["selection"]) - 1)


def test_geometric_compounds_each_quarter_on_its_own():
    tables = history(Random(6), holdings, len(MONTHS))
    periods = plainly("geometric", tables, ["segment"])
    quarters = {"2024-Q1": geometrically(periods[:3]), "2024-Q2": geometrically(periods[3:])}
    expected = {(label, *key): row for label, rows in quarters.items() for key, row in rows.items()}
    assert_figures(figures(run("geometric", stacked(tables), every="quarter"), "period", "segment"), expected)


@pytest.mark.parametrize("linker", ["carino", "none"])
def test_geometric_refuses_a_linker(linker):
    with pytest.raises(ksrules.UsageError, match="its effects compound"):
        run("geometric", holdings(Random(7)), link=linker)


def test_geometric_refuses_a_benchmark_that_loses_everything():
    with pytest.raises(ksrules.DataError, match="the benchmark returns -1"):
        run("geometric", {"holdings": f"{HOLDINGS}\nX,1,1,0.1,-1"})
