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
