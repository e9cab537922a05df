"""Amounts, formulas after linking, and --cumulative, each against plain arithmetic; and their traces."""

import math
import random
import statistics
from dataclasses import replace

import polars as pl
import pytest
import random_books
from running import csv

import ksrules
from ksrules._registry import registry

BRIDGE = """unit money
table values { start: money  moved: money  gain: money }
report bridge {
  opening first = start
  amount flows = moved
  amount gains = gain
  closing last = start + moved + gain
  after gap = last - first - flows - gains
}"""
VALUES = csv("""
    period,     segment, start, moved, gain
    2024-01-31, kept,    100,   0,     5
    2024-01-31, sold,    50,    -52,   2
    2024-02-29, kept,    105,   10,    -3
    2024-02-29, new,     0,     40,    1
    2024-03-31, kept,    112,   0,     4
    2024-03-31, new,     41,    0,     2
""")


def test_a_bridge_needs_no_method_and_adds_up(rule_file):
    assert ksrules.run(rule_file(BRIDGE), VALUES).to_polars().drop("level").rows() == [
        (None, 150, -2, 11, 159, 0),
        ("kept", 100, 10, 6, 116, 0),
        ("new", 0, 40, 3, 43, 0),
        ("sold", 50, -52, 2, 0, 0),
    ]


def test_a_bridge_to_each_date_and_over_a_window(rule_file):
    name = rule_file(BRIDGE)
    rows = ksrules.run(name, VALUES, cumulative=True).to_polars().filter(period="2024-02-29")
    assert rows.select("first", "last").rows() == [(150, 153), (100, 112), (0, 41), (50, 0)]
    assert ksrules.run(name, VALUES, windows="2m").to_polars().row(0)[3:] == (105, 50, 4, 159, 0)


PORTFOLIO = [0.02, -0.01, 0.04, 0.0, 0.015, -0.03, 0.01, 0.02, 0.05, -0.02, 0.01, 0.0, 0.03, 0.01]
BENCHMARK = [0.01, -0.02, 0.05, 0.01, 0.0, -0.01, 0.01, 0.0, 0.03, -0.03, 0.02, 0.01, 0.01, 0.02]
MONTHS = [f"{2023 + at // 12}-{at % 12 + 1:02}" for at in range(14)]
FUND = pl.DataFrame({"period": MONTHS, "portfolio_return": PORTFOLIO, "benchmark_return": BENCHMARK}).with_columns(
    portfolio_weight=1.0, benchmark_weight=1.0
)


def growth(returns):
    return math.prod(1 + each for each in returns)


def test_the_summary():
    rows = {row["window"]: row for row in ksrules.run("summary", FUND).to_polars().iter_rows(named=True)}
    assert list(rows) == ["mtd", "qtd", "ytd", "1y", "itd"]
    assert rows["mtd"]["tracking_error"] is rows["mtd"]["information_ratio"] is None
    for window, count in (("qtd", 2), ("1y", 12), ("itd", 14)):
        p, b = PORTFOLIO[-count:], BENCHMARK[-count:]
        error = statistics.stdev(x - y for x, y in zip(p, b, strict=True)) * math.sqrt(12)
        power, yearly = min(12 / count, 1), growth(p) ** (12 / count) - growth(b) ** (12 / count)
        expected = [growth(p) ** power - 1, growth(b) ** power - 1, growth(p) ** power - growth(b) ** power]
        assert list(rows[window].values())[2:] == pytest.approx([*expected, error, yearly / error], abs=1e-12)


def test_the_summary_follows_official_returns_and_has_no_ratio_without_risk():
    official = FUND.select("period", portfolio_return=pl.col("benchmark_return") + 0.001)
    row = ksrules.run("summary", {"holdings": FUND, "returns": official}, windows="mtd,1y").to_polars()
    assert row["excess"][0] == pytest.approx(0.001)
    assert row.select("tracking_error", "information_ratio").row(1) == (0, None)


ACROSS = """use contribution
param target = 1%
report mine {
  after share = earned / overall(earned)
  column earned = total
  held_return rate = total / holding_weight
  after usual = mean(earned)
  after usual_rate = mean(rate)
  after high = best(earned)
  after low = worst(rate)
  after grown = compounded(rate)
  after hits = mean(if rate > target then 1 else 0)
  after length = years()
}"""
HELD = csv("""
    period,  segment, weight, return
    2024-01, a,       1,      0.02
    2024-02, a,       0.5,    -0.04
    2024-02, b,       0.5,    0.10
    2024-03, a,       0.5,    0.06
    2024-03, b,       0.5,    0
""")


def test_across_periods_an_absent_row_earns_0_and_has_no_return(rule_file):
    rows = ksrules.run(rule_file(ACROSS), HELD, link="grap").to_polars()
    assert rows["length"].to_list() == [0.25, None, None]
    share = 0.05 * 1.02 / (1.02 * 1.03 * 1.03 - 1)
    expected = {
        "share": share,
        "usual": 0.05 / 3,
        "usual_rate": 0.05,
        "high": 0.05,
        "low": 0,
        "grown": 0.1,
        "hits": 0.5,
    }
    assert rows.filter(segment="b").select(*expected).row(0, named=True) == pytest.approx(expected)


FAMA = """use brinson_fachler
report fama {
  contribution p = cp
  contribution b = cb
  after beta = mean((p - mean(p)) * overall(b - mean(b))) * periods() / (periods() - 1) / overall(stdev(b) * stdev(b))
  after own_risk = stdev(p - beta * overall(b))
}"""


@pytest.mark.parametrize("spans", [{"windows": "3m,itd"}, {"cumulative": True}])
def test_inside_a_function_across_periods_another_is_still_of_the_whole_span(rule_file, spans):
    earned = {"a": [0.03, -0.01, 0.02, 0.005], "b": [0.0, 0.01, -0.02, 0.015]}
    index = [0.02, -0.02, 0.01, 0.03]
    holdings = pl.DataFrame(
        {"period": f"2024-0{at + 1}", "segment": name, "portfolio_return": 2 * each[at], "benchmark_return": index[at]}
        for name, each in earned.items()
        for at in range(4)
    ).with_columns(portfolio_weight=0.5, benchmark_weight=0.5)
    rules = rule_file(FAMA)
    rows = ksrules.run(rules, holdings, **spans).to_polars().filter(segment="a").tail(2)
    for row, part in zip(rows.to_dicts(), [slice(1, 4) if "windows" in spans else slice(3), slice(4)], strict=True):
        beta = statistics.linear_regression(index[part], earned["a"][part]).slope
        risk = statistics.stdev(p - beta * b for p, b in zip(earned["a"][part], index[part], strict=True))
        assert (row["beta"], row["own_risk"]) == pytest.approx((beta, risk))
    where = {"segment": "a"} | {name: row[name] for name in ("window", "period") if name in row}
    (spread,) = ksrules.explain(rules, holdings, value="own_risk", where=where, depth=4, **spans).children
    assert spread.value == pytest.approx(risk)
    assert [each.value for each in spread.children[0].children if each.name == "beta"] == pytest.approx([beta])


@pytest.mark.parametrize(
    ("lines", "said"),
    [
        ("after x = wp * 2", "belongs to one period"),
        ("after x = interaction", "make it a column"),
        ("after x = a / sum(a)", r"overall\(x\)"),
        ("after x = y  after y = a", "comes later"),
        ("after x = stdev(a, a)", "takes 1 argument"),
        ("default top = 1.5", "default top = 5"),
        ("default sort = b", "no column `b`"),
        ('default windows = ["week"]', "not a window"),
        ("default top = 1  default top = 2", "one `default top`"),
        ('doubt a "why" = wp < 0', "names a `held_return`"),
    ],
)
def test_faulty_lines_are_refused(rule_file, lines, said):
    with pytest.raises(ksrules.KsrulesError, match=said):
        ksrules.run(rule_file(f"use brinson_fachler\nreport r {{ column a = allocation  {lines} }}"), FUND)


def assert_the_same(found, expected):
    assert found.select(pl.col(pl.String)).equals(expected.select(pl.col(pl.String)))
    for name in found.select(pl.col(pl.Float64)).columns:
        assert found[name].to_list() == pytest.approx(expected[name].to_list(), abs=1e-12), name


@pytest.mark.parametrize(
    ("rules", "link"),
    [
        *(("brinson_detail", link) for link in ("carino", "menchero", "grap", "none", "singer", "davies_laker")),
        ("geometric", None),
    ],
)
@pytest.mark.sampled(3)
def test_cumulative_is_the_run_that_ends_at_each_date(rules, link):
    rng = random.Random(4)
    histories = {name: random_books.history(rng, random_books.holdings, 4) for name in "abcdef"}
    data = pl.DataFrame(random_books.stacked_accounts(histories)["holdings"], infer_schema_length=None)
    running = ksrules.run(rules, data, link=link, cumulative=True).to_polars()
    day = random_books.MONTHS[2]
    assert_the_same(running.filter(period=day).drop("period"), ksrules.run(rules, data, link=link, to=day).to_polars())


def test_a_linker_with_no_running_form_gives_the_same(monkeypatch):
    data, options = FUND.with_columns(segment=pl.lit("a")), {"link": "menchero", "cumulative": True, "annualise": True}
    expected = ksrules.run("brinson_detail", data, **options).to_polars()
    claims = registry().linkers.claims
    monkeypatch.setitem(claims, "menchero", [(replace(each, running=None), by) for each, by in claims["menchero"]])
    monkeypatch.setattr("ksrules._link.spans._MEMBERS_AT_ONCE", 40)
    monkeypatch.setattr("ksrules._link.sums._ROWS_AT_ONCE", 20)
    assert_the_same(ksrules.run("brinson_detail", data, **options).to_polars(), expected)


def test_cumulative_has_no_limit():
    data = FUND.head(1).drop("period").join(pl.DataFrame({"period": range(1, 20_001)}), how="cross")
    data = data.with_columns(segment=pl.lit("a"), portfolio_return=2e-5, benchmark_return=1e-5)
    rows = ksrules.run("brinson_fachler", data, cumulative=True).to_polars()
    assert rows["total"][-1] == pytest.approx(1.00002**20_000 - 1.00001**20_000, abs=1e-10)


def every_node(trace):
    return [trace, *(each for child in trace.children for each in every_node(child))]


def test_a_trace_of_the_information_ratio_reaches_the_input_rows():
    trace = ksrules.explain("summary", FUND, value="information_ratio", where={"window": "itd"})
    nodes = {each.name: each for each in reversed(every_node(trace))}
    assert trace.value == pytest.approx(eval(trace.working.removesuffix(" as number")))
    excesses = [x - y for x, y in zip(PORTFOLIO, BENCHMARK, strict=True)]
    assert nodes["stdev(method.excess)"].value == pytest.approx(statistics.stdev(excesses))
    assert "column `portfolio_return`" in nodes["portfolio_return"].place


@pytest.mark.parametrize("value", ["selection", "portfolio_contribution", "portfolio_return"])
def test_a_trace_shows_the_annualising(value):
    data, options = FUND.with_columns(segment=pl.lit("a")), {"windows": "qtd,itd", "annualise": True}
    trace = ksrules.explain("brinson_detail", data, value=value, where={"window": "itd"}, depth=3, **options)
    assert trace.value == pytest.approx(eval(trace.working.replace("^", "**")))
    cumulative = growth(PORTFOLIO) - (growth(BENCHMARK) if value == "selection" else 1)
    assert {each.name: each.value for each in trace.children}["cumulative"] == pytest.approx(cumulative)


def test_a_trace_of_others_lists_its_rows():
    data = pl.DataFrame({"id": [*"abcd"], "weight": 0.25, "return": [0.4, 0.08, 0.04, -0.2]})
    trace = ksrules.explain("contribution", data, value="contribution", where={"id": "(others)"}, by="id", top=1)
    assert trace.value == pytest.approx(0.03)
    assert {each.keys["id"]: each.value for each in trace.children} == pytest.approx({"b": 0.02, "c": 0.01})


@pytest.mark.parametrize(
    ("rules", "data", "value", "expected"),
    [
        (BRIDGE, VALUES, "first", 150),
        (BRIDGE, VALUES, "gap", 0),
        (ACROSS, HELD, "share", 1),
        (ACROSS, HELD, "hits", 1),
        (ACROSS, HELD, "length", 0.25),
    ],
    ids=lambda each: each if isinstance(each, str) and len(each) < 9 else "",
)
def test_every_kind_unfolds(rule_file, rules, data, value, expected):
    trace = ksrules.explain(rule_file(rules), data, value=value)
    assert trace.value == pytest.approx(expected)
    assert trace.children
