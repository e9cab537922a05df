import io
import re
from datetime import date

import openpyxl
import polars as pl
import pytest

import ksrules
from ksrules._render.formats import render
from ksrules._render.layout import arrange, panels

MONTHS = pl.date_range(date(2023, 1, 1), date(2024, 6, 1), "1mo", eager=True)
# The portfolio earns 1% a month and the benchmark nothing. Old is sold before the last quarter, and New bought in it.
HOLDINGS = pl.DataFrame(
    [
        (month, *row, 0.5, 0.5, 0.01, 0.0)
        for month in MONTHS
        for row in [("North", "Kept"), ("South", "Old") if month < date(2024, 4, 1) else ("North", "New")]
    ],
    ["period", "region", "country", "portfolio_weight", "benchmark_weight", "portfolio_return", "benchmark_return"],
    orient="row",
)


@pytest.fixture(scope="module")
def result():
    return ksrules.run("brinson_fachler", HOLDINGS, by="region,country", windows="qtd,itd", annualise=True)


def test_windows_stand_side_by_side_over_the_rows_of_all(result):
    lines = str(result).splitlines()
    assert any(re.fullmatch(r" +Quarter to date +Since inception \(p\.a\.\)", line) for line in lines)
    rows = {
        line.split()[0]: line.split()[1:] for line in lines if re.match(r" *(North|South|Old|New|Kept|Total) ", line)
    }
    assert list(rows) == ["North", "Kept", "New", "South", "Old", "Total"]
    assert len(rows["Old"]) == 4
    assert (rows["Total"][3], rows["Total"][7]) == (f"{1.01**3 - 1:.2%}", f"{1.01**12 - 1:.2%}")


def test_a_table_that_must_be_cut_keeps_each_figures_windows_together(result):
    tables = panels(arrange(result._outcome.reports[0]), lambda columns: len(columns) <= 5)
    assert [[each.column.name for each in table] for table in tables] == [
        ["allocation", "selection"] * 2,
        ["interaction", "total"] * 2,
    ]


def test_a_workbook_has_them_side_by_side_too(result):
    book = openpyxl.load_workbook(io.BytesIO(render(result._outcome, "xlsx")))
    total = next(row for row in book["Report"].values if row[0] == "Total")
    assert (total[4], total[8]) == pytest.approx((1.01**3 - 1, 1.01**12 - 1))
    assert [row[0] for row in book["Headline"].values] == ["Window", "Quarter to date", "Since inception"]


def test_a_page_is_as_of_the_last_day_covered_whichever_day_labels_the_month(result):
    page = render(result._outcome, "html").decode()
    assert "As of 30 June 2024" in page
    assert "1 April 2024 to 30 June 2024" in page


def test_figures_of_the_whole_portfolio_run_down_the_side():
    accounts = pl.concat([HOLDINGS.with_columns(account=pl.lit("A")), HOLDINGS[-12:].with_columns(account=pl.lit("B"))])
    lines = str(ksrules.run("summary", accounts, windows="qtd,1y")).splitlines()
    quarter, year = f"{1.01**3 - 1:.2%}", f"{1.01**12 - 1:.2%}"
    assert [line.split() for line in lines if line.startswith("Return")] == [
        ["Return", quarter, year],
        ["Return", quarter],
    ]
