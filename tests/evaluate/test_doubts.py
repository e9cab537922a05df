"""Rules that compile either run, or say what is unlikely to be meant."""

import pytest
from running import run, warnings_of

import ksrules

HOLDINGS = """
period,segment,portfolio_weight,benchmark_weight,return
1,A,0.75,0.5,0.1
1,B,0.25,0.5,0.02
2,A,0.75,0.5,-0.04
2,B,0.25,0.5,0.02
"""


@pytest.fixture
def warnings(rule_file):
    def of(text, **options):
        return warnings_of(run(rule_file(f"use brinson_fachler\n{text}"), {"holdings": HOLDINGS}, **options))

    return of


@pytest.mark.parametrize("formula", ["total - fee", "(cp - 10bp) * 2", "cp - benchmark_total * fee"])
def test_a_constant_that_is_charged_for_each_segment(warnings, formula):
    (warning,) = warnings(f"param fee = 10bp\neffect net = {formula}")
    assert "`net` counts it for each segment" in warning


@pytest.mark.parametrize("formula", ["total - wp * 10bp", "wp * (rp - 10bp)", "(1 + cp) / (1 + cb) - 1"])
def test_a_constant_that_is_weighted_is_not(warnings, formula):
    assert warnings(f"effect net = {formula}") == []


def test_a_filter_that_keeps_a_row_in_only_some_periods(warnings):
    text = "report r { where rank(cp) <= 1  contribution c = cp }"
    assert "`where` keeps segment" in warnings(text)[0]
    assert warnings(text, every="period") == warnings(text.replace("cp) <=", "wp) <=")) == []


def test_a_report_of_whole_portfolio_figures(rule_file):
    plain = rule_file("table h { w: ratio }\nreport r { weight all = sum(w) }")
    assert run(plain, {"h": "w\n1\n2"}).to_polars().rows() == [(0, 3)]
    by_segment = rule_file("use brinson_fachler\nreport r { weight active = sum(abs(wp - wb)) / 2 }")
    assert run(by_segment, {"holdings": HOLDINGS}).to_polars().rows() == [(0, 0.25)]


def test_a_message_that_quotes_a_finer_value_names_it(rule_file):
    rules = rule_file('table h key id { w: ratio }\neffect e = w\nwarn "{w} adds up to more": sum(w) < 1')
    assert "`w` adds up to more" in warnings_of(run(rules, {"h": "id,w\na,2"}, by="id"))[0]


@pytest.mark.parametrize("name", ["period", "account"])
def test_no_hint_says_to_declare_the_period(rule_file, name):
    with pytest.raises(ksrules.RuleError, match=f"written for one {name}") as raised:
        run(rule_file(f"table h {{ w: ratio }}\neffect e = w * {name}"), {"h": "w\n1"})
    assert "ratio" not in raised.value.problems[0].hint


def test_a_ratio_over_weights_that_cancel_is_empty(rule_file):
    rules = rule_file("table h { w: ratio  r: ratio }\nreport r { ratio average = (w * r) / w }")
    held = "segment,w,r\nPairs,0.3,0.01\nPairs,-0.1,0.02\nPairs,-0.2,0.05\nLong,1,0.01"
    assert run(rules, {"h": held}).to_polars()["average"].to_list() == pytest.approx([0.001, 0.01, None])


def test_a_report_with_no_figure_for_its_rows_is_refused(rule_file):
    rules = rule_file("table h { x: ratio }\neffect e = sum(x by segment)\nreport r { value all = sum(x) }")
    with pytest.raises(ksrules.UsageError, match="no column of the report `r` has a figure for each country"):
        run(rules, {"h": "country,x\nUK,0.1\nUS,0.2"}, by="country")
