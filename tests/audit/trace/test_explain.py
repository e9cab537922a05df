"""A trace's root is the report's cell, and each step of it can be recomputed from the next."""

import json
import re

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ksrules
from ksrules._run.demos import demo_data

RUNS = [
    ("brinson_fachler", {}),
    ("brinson_fachler", {"link": "singer"}),
    ("brinson_hood_beebower", {"link": "davies_laker"}),
    ("brinson_top_down", {"link": "menchero", "every": "quarter"}),
    ("brinson_bottom_up", {"link": "frongello", "cumulative": True}),
    ("geometric", {}),
    ("four_effect", {"link": "none"}),
    ("ankrim_hensel", {"link": "grap"}),
    ("ks_decomposition", {"by": ["currency", "asset_class"], "money": True}),
    ("ks_asset_class", {}),
    ("ks_hedging", {}),
    ("ks_brinson", {}),
    ("process", {}),
    ("karnosky_singer", {"link": "singer"}),
    ("karnosky_singer", {"report": "workings"}),
    ("ks_opportunities", {}),
]
ARITHMETIC = re.compile(r"[-+*/() .\de]+")


def every(trace):
    yield trace
    for child in trace.children:
        yield from every(child)


def assert_sound(trace):
    for step in every(trace):
        if ARITHMETIC.fullmatch(step.working):
            size = max(abs(float(number)) for number in re.findall(r"\d[\d.]*(?:e[-+]\d+)?", step.working))
            assert eval(step.working) == pytest.approx(step.value, rel=1e-6, abs=1e-8 * size), step
        if step.children and step.formula.startswith("sum") and not step.working and "compounded" not in step.formula:
            assert sum(child.value for child in step.children) == pytest.approx(step.value, rel=1e-12, abs=1e-12), step


@pytest.mark.parametrize(("rules", "options"), RUNS)
@pytest.mark.sampled(3)
def test_the_root_is_the_reports_cell(rules, options):
    data = demo_data(rules)
    table = ksrules.run(rules, data, **options).to_polars()
    names = [name for name in table.columns if table[name].dtype == pl.Float64]
    keys = [name for name in table.columns if table[name].dtype == pl.String]

    @settings(max_examples=4, derandomize=True, deadline=None, database=None)
    @given(st.sampled_from([(row, name) for row in table.to_dicts() for name in names if row[name] is not None]))
    def holds(cell):
        row, name = cell
        where = {key: row[key] for key in keys if row[key] is not None}
        trace = ksrules.explain(rules, data, value=name, where=where, depth=6, **options)
        assert trace.value == pytest.approx(row[name], rel=1e-12, abs=1e-15)
        assert_sound(trace)

    holds()


HOLDINGS = """segment,portfolio_weight,benchmark_weight,portfolio_return,benchmark_return
Equity,0.6,0.5,0.10,0.08
Bonds,0.4,0.5,0.01,0.02
"""


@pytest.fixture
def holdings(rule_file):
    return rule_file(HOLDINGS, "holdings.csv")


def test_a_figure_unfolds_down_to_file_and_row(holdings):
    trace = ksrules.explain("brinson_fachler", holdings, value="allocation", where={"segment": "bonds"})
    assert trace.formula == "(wp - wb) * (rb - benchmark_total)"
    assert trace.working == "(0.4 - 0.5) * (0.02 - 0.05)"
    assert re.fullmatch(r"brinson_fachler\.ksr:\d+", trace.place)
    inputs = {(step.place, step.value) for step in every(trace)}
    assert ("holdings.csv, row 3, column `portfolio_weight`", 0.4) in inputs
    assert json.loads(trace.to_json())["children"][0]["name"] == "wp"


def test_depth_limits_the_tree(holdings):
    trace = ksrules.explain("brinson_fachler", holdings, value="total", depth=1)
    assert [(child.name, child.children) for child in trace.children] == [
        (name, ()) for name in ("allocation", "selection", "interaction")
    ]


def test_a_big_sum_shows_its_largest_parts_and_the_rest():
    rows = pl.DataFrame({"segment": "a", "portfolio_weight": [n / 55 for n in range(1, 11)], "benchmark_weight": 0.1})
    trace = ksrules.explain("brinson_fachler", rows.with_columns(**{"return": 0.01}), value="allocation")
    parts = next(step for step in every(trace) if step.name == "sum(portfolio_weight by segment)").children
    assert [part.value * 55 for part in parts] == pytest.approx([10, 9, 8, 28])
    assert parts[-1].name == "7 other rows"


def test_an_effect_outside_the_report_and_a_single_period():
    data = demo_data("brinson_fachler")
    where = {"period": "2024-03-31", "segment": "Energy"}
    row = pl.read_csv(data).filter(**where).row(0, named=True)
    expected = (row["portfolio_weight"] - row["benchmark_weight"]) * (row["portfolio_return"] - row["benchmark_return"])
    assert ksrules.explain("brinson_top_down", data, value="interaction", where=where).value == pytest.approx(expected)


@pytest.mark.parametrize(
    ("asked", "told"),
    [
        ({"value": "alocation"}, "did you mean `allocation`"),
        ({"value": "total", "where": {"segment": "Bond"}}, "did you mean `Bonds`"),
        ({"value": "total", "where": {"country": "UK"}, "by": "segment"}, "not grouped by that"),
        ({"value": "residual"}, "has no residual"),
    ],
)
def test_a_figure_that_is_not_there(holdings, asked, told):
    with pytest.raises(ksrules.UsageError, match=told):
        ksrules.explain("brinson_fachler", holdings, **asked)
