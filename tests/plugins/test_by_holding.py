"""brinson_detail and contribution."""

import random

import polars as pl
import pytest
import random_books
from running import assert_row, figures, run

from ksrules.testing import check_methodology


def awkward(rng):
    """With a fee, a future and a pair beside the shorts and unheld rows."""
    rows = random_books.holdings(rng)["holdings"]
    blank = dict.fromkeys(rows[0]) | {"region": "East", "portfolio_weight": 0.0, "benchmark_weight": 0.0}
    pair = {"segment": "Pair", "portfolio_return": 0.03}
    rows += [
        blank | {"id": "Fee", "segment": "Fees", "portfolio_contribution": -0.001},
        blank | {"id": "Future", "segment": "A", "benchmark_contribution": rng.choice([0.002, 0.0])},
        blank | pair | {"id": "Long", "portfolio_weight": 0.1},
        blank | pair | {"id": "Short", "portfolio_weight": -0.1, "portfolio_return": 0.01},
    ]
    return {"holdings": [{"portfolio_contribution": None, "benchmark_contribution": None} | row for row in rows]}


RNG = random.Random(13)
ACCOUNTS = random_books.stacked_accounts({f"A{at}": random_books.history(RNG, awkward, 4) for at in range(40)})
SUMMED = [f"{side}_{name}" for side in ("portfolio", "benchmark") for name in ("weight", "contribution")]


@pytest.mark.parametrize("link", ["carino", "menchero", "grap", "frongello"])
@pytest.mark.parametrize("top", [0, 1])
def test_holdings_add_up_to_their_segment(link, top):
    rows = run("brinson_detail", ACCOUNTS, by="segment,id", link=link, top=top).to_polars()
    segments, keys = rows.filter(level=1), ["account", "segment"]
    sums = rows.filter(level=2).drop("id").group_by(keys).sum()
    added = segments.select(keys).join(sums, on=keys, maintain_order="left")
    for name in (*SUMMED, "selection"):
        assert added[name].to_list() == pytest.approx(segments[name].to_list(), abs=1e-12), name
    assert rows.filter(level=2).select(pl.col("allocation", "total").count()).row(0) == (0, 0)
    totals = rows.filter(level=0)
    for side in ("portfolio", "benchmark"):
        assert totals[f"{side}_contribution"].to_list() == pytest.approx(totals[f"{side}_return"].to_list(), abs=1e-12)
    excess = totals["portfolio_return"] - totals["benchmark_return"]
    assert (totals["allocation"] + totals["selection"]).to_list() == pytest.approx(excess.to_list(), abs=1e-12)


@pytest.mark.parametrize("link", ["carino", "davies_laker", "singer"])
def test_listing_the_holdings_changes_no_other_row(link):
    plain, listed = (run("brinson_detail", ACCOUNTS, by=by, link=link).to_polars() for by in ("segment", "segment,id"))
    for name in ("allocation", "selection"):
        assert listed.filter(pl.col("level") < 2)[name].to_list() == pytest.approx(plain[name].to_list(), abs=1e-12)


TWO_MONTHS = """
    period,     segment, weight, return, contribution, unsound_weight
    2024-01-31, Kept,    1,      0.10,   ,             0
    2024-01-31, Late,    0,      0.50,   ,             0
    2024-02-29, Kept,    0.51,   0.02,   ,             0
    2024-02-29, Late,    0.5,    0.04,   ,             0
    2024-02-29, Sold,    -0.01,  -3,     ,             1
    2024-02-29, Fees,    0,      ,       -0.001,       0
"""


@pytest.mark.parametrize("table", ["holdings", "portfolio"])
def test_a_return_covers_the_periods_held_and_the_total_has_the_fees(table):
    result = run("contribution", {table: TWO_MONTHS})
    rows = figures(result, "segment")
    whole = 1.1 * (1 + 0.0102 + 0.02 + 0.03 - 0.001) - 1
    assert_row(rows[()], weight=1, contribution=whole, **{"return": whole})
    assert_row(rows["Late",], weight=0.25, **{"return": 0.04})
    assert rows["Fees",]["return"] is rows["Sold",]["return"] is None
    assert any("`return` is left empty for segment Sold" in each.message for each in result.warnings)


def test_contribution_from_market_values_and_gains():
    rows = figures(run("contribution", {"portfolio": "id,market_value,gain\na,300,30\nb,100,-2"}, by="id"), "id")
    assert_row(rows["a",], weight=0.75, contribution=0.075, **{"return": 0.1})
    assert_row(rows[()], contribution=0.07)


@pytest.mark.parametrize("table", ["holdings", "portfolio"])
def test_contribution_with_implied_cash(table):
    rows = figures(run("contribution", {table: "segment,weight,return\na,0.8,0.1"}, set={"weights": "cash"}), "segment")
    assert_row(rows["Cash",], weight=0.2, contribution=0)
    assert_row(rows[()], contribution=0.08)


def test_the_detail_from_two_files_beside_its_summary():
    sides = {
        "portfolio": "sector,id,weight,return\nEnergy,Oil,0.6,0.1\nBanks,Bank,0.4,0.02",
        "benchmark": "sector,id,weight,return\nEnergy,Oil,0.2,0.1\nEnergy,Gas,0.3,0\nBanks,Bank,0.5,0.02",
    }
    result = run("brinson_detail", sides, by="sector,id", report="detail,summary", sort="selection")
    assert_row(figures(result, "sector", "id")["Energy", "Gas"], selection=0.0144, benchmark_weight=0.3)
    assert result.to_polars("summary")["excess"].to_list() == pytest.approx([0.038])


@pytest.mark.slow
@pytest.mark.parametrize("name", ["brinson_detail", "contribution", "summary"])
def test_they_conform(name):
    check_methodology(name)
