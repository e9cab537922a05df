import io
import json

import openpyxl
import polars as pl
import pytest

import ksrules
from ksrules._render.formats import render

HOLDINGS = pl.DataFrame(
    {
        "period": ["2024-01-31", "2024-01-31", "2024-02-29", "2024-02-29"],
        "segment": ["Energy", "=Banks", "Energy", "=Banks"],
        "portfolio_weight": [0.6, 0.4, 0.5, 0.5],
        "benchmark_weight": [0.5, 0.5, 0.3, 0.7],
        "portfolio_return": [0.10, 0.0, 0.02, 0.04],
        "benchmark_return": [0.08, 0.02, 0.01, 0.03],
    }
)
EXCESS = 1.06 * 1.03 - 1.05 * 1.024


def test_every_format_agrees_on_the_total():
    result = ksrules.run("brinson_fachler", {"holdings": HOLDINGS})
    outcome = result._outcome
    sheet = openpyxl.load_workbook(io.BytesIO(render(outcome, "xlsx")))["Report"]
    totals = [
        pl.read_csv(render(outcome, "csv"))["total"][0],
        json.loads(render(outcome, "json"))["reports"][0]["rows"][0]["total"],
        next(row for row in sheet.values if row[0] == "Total")[4],
        result.plot().axes[0].patches[-1].get_width(),
    ]
    assert totals == pytest.approx([EXCESS] * 4)
    assert f"Excess {EXCESS:.2%}" in str(result)
    assert f"<dd>{EXCESS:.2%}</dd>" in render(outcome, "html").decode()


def test_what_the_columns_explain_is_said_once():
    reconciled = " ".join(str(ksrules.run("brinson_fachler", {"holdings": HOLDINGS})).split("Reconciled")[1].split())
    assert "Allocation + Selection + Interaction = total" in reconciled
    assert "add up to" not in reconciled


@pytest.mark.parametrize(("options", "said"), [({"cumulative": True}, True), ({"every": "month"}, False)])
def test_overlapping_tables_are_called_cumulative(options, said):
    assert ("Cumulative:" in str(ksrules.run("brinson_fachler", {"holdings": HOLDINGS}, **options))) == said


def test_a_geometric_excess_is_named_and_charted_as_one():
    result = ksrules.run("multi_level", HOLDINGS, set={"excess": "geometric"})
    excess = 1.06 * 1.03 / (1.05 * 1.024) - 1
    assert f"Geometric excess {excess:.2%}" in str(result)
    assert " + " not in str(result)
    bars = [bar.get_width() for bar in result.plot().axes[0].patches]
    assert [(1 + bars[0]) * (1 + bars[1]) - 1, bars[2]] == pytest.approx([excess] * 2)


@pytest.mark.parametrize("link", ["carino", "menchero", "frongello"])
def test_the_cumulative_chart_covers_the_longest_window(link):
    earlier = HOLDINGS.head(2).with_columns(period=pl.lit("2023-12-31"), portfolio_return=0.5)
    result = ksrules.run("brinson_fachler", pl.concat([earlier, HOLDINGS]), windows="mtd,ytd", link=link)
    whole = result.plot("cumulative").axes[0].lines[3]
    assert list(whole.get_ydata()) == pytest.approx([0, 0.01, EXCESS])
