"""Two months in which Banks are sold and Health is bought. Figures are worked by hand."""

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import ksrules
from ksrules._run.demos import demo_data

HOLDINGS = pl.DataFrame(
    {
        "period": [1, 1, 1, 2, 2, 2],
        "region": ["Am", "Am", "Eu", "Am", "Am", "Eu"],
        "sector": ["Tech", "Banks", "Tech", "Tech", "Health", "Tech"],
        "portfolio_weight": [0.5, 0.2, 0.3] * 2,
        "benchmark_weight": [0.3, 0.4, 0.3] * 2,
        "return": [0.10, 0.00, 0.05] * 2,
    }
)


@pytest.fixture
def run(rule_file):
    return lambda text, **options: ksrules.run(rule_file(f"use brinson_fachler\n{text}"), HOLDINGS, **options)


def test_previous_keeps_a_segment_that_has_gone_and_gives_a_new_one_zero(run):
    text = """report r {
      weight turnover = sum(abs(wp - or_else(previous(wp), wp))) / 2
      weight w = or_else(previous(wp), 0)
    }"""
    table = run(text, by="sector", every="period").to_polars().filter(period="2")
    assert table["turnover"][0] == pytest.approx(0.2)
    assert dict(table.select("sector", "w").rows()) == pytest.approx({None: 1, "Banks": 0.2, "Health": 0, "Tech": 0.8})


def test_a_key_that_a_rule_makes_leaves_the_column_of_that_name_in_the_segment(run):
    text = 'warn "big": sum(portfolio_weight by sector = if sector == "Tech" then "Tech" else "Other") < 1'
    table = run(text, by="region", segment="region,sector", to=1).to_polars()
    assert table["allocation"][0] == pytest.approx(0.2 * 0.10)


def test_a_listing_is_empty_where_it_has_no_value(run):
    text = 'report r { value worst = lowest(portfolio_return where region == "Eu" by segment) }'
    assert dict(run(text, by="sector", to=1).to_polars().select("sector", "worst").rows()) == {
        "Banks": None,
        "Tech": 0.05,
    }


def test_segment_means_its_column_under_a_coarser_by(rule_file):
    rules = rule_file('use brinson_fachler\nreport r { column a = if segment == "Banks" then allocation else 0 }')
    data = HOLDINGS.with_columns(style=pl.col("sector") == "Tech")
    total = ksrules.run(rules, data, segment="sector", by="style", to=1).to_polars()["a"][0]
    assert total == pytest.approx(-0.2 * (0 - 0.045))


@pytest.mark.parametrize("link", ["carino", "singer"])
def test_a_report_is_the_same_alone_and_among_others(run, link):
    text = """
    let held = portfolio_weight * portfolio_return
    effect c = held terms held
    report a { by region  column c = c  column allocation = allocation }
    report b { by sector  where sector != "Banks"  column c = c  column allocation = allocation }
    """
    together = run(text, report="all", link=link)
    for name in "ab":
        assert_frame_equal(together.to_polars(name), run(text, report=name, link=link).to_polars())


def test_official_returns_for_one_account_must_cover_every_period():
    official = pl.DataFrame({"account": ["Fund"], "period": [1], "portfolio_return": [0.065]})
    with pytest.raises(ksrules.DataError, match="`returns` has no rows for period 2"):
        ksrules.run("brinson_fachler", {"holdings": HOLDINGS, "returns": official}, by="sector")


def test_an_account_that_hedges_late_still_has_every_period():
    data = {path.stem: pl.read_csv(path) for path in demo_data("ks_currency").iterdir()}
    late = data["hedges"].filter(pl.col("period") > "2024-07")
    classes = pl.concat(
        [data["hedges"].with_columns(account=pl.lit("Full")), late.with_columns(account=pl.lit("Late"))]
    )
    together = ksrules.run("ks_currency", data | {"hedges": classes}).to_polars().filter(account="Late")
    assert_frame_equal(together.drop("account"), ksrules.run("ks_currency", data | {"hedges": late}).to_polars())
