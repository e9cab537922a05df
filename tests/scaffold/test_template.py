"""A template that is filled in runs with no options."""

import subprocess
import sys

import openpyxl
import pytest

import ksrules


def filled(tmp_path, rules, **sheets):
    path = tmp_path / "input.xlsx"
    subprocess.run([sys.executable, "-m", "ksrules", "template", rules, "-o", path], check=True, capture_output=True)
    book = openpyxl.load_workbook(path)
    for name, (names, *rows) in sheets.items():
        headers = [cell.value for cell in book[name][1]]
        for row in rows:
            book[name].append({headers.index(n) + 1: value for n, value in zip(names.split(), row, strict=True)})
    book.save(path)
    return ksrules.run(rules, path).to_polars()


def test_one_return_for_both_sides(tmp_path):
    holdings = ["segment portfolio_weight benchmark_weight return", ("UK", 0.6, 0.5, 0.1), ("US", 0.4, 0.5, 0)]
    assert filled(tmp_path, "brinson_fachler", holdings=holdings)["total"].to_list() == pytest.approx(
        [0.01, 0.005, 0.005]
    )


def test_two_sides(tmp_path):
    portfolio = ["segment market_value return", ("UK", 60, 0.1), ("US", 40, 0)]
    benchmark = ["segment weight return", ("UK", 0.5, 0.1), ("US", 0.5, 0)]
    assert filled(tmp_path, "brinson_fachler", portfolio=portfolio, benchmark=benchmark)["total"][0] == pytest.approx(
        0.01
    )


@pytest.mark.parametrize(("names", "figures"), [("exposure gain", (200, 10)), ("weight return", (1, 0.05))])
def test_asset_classes(tmp_path, names, figures):
    assets = [f"asset_class currency {names}", ("Equity", "USD", *figures)]
    rates = ["currency spot_start spot_end cash_return", ("USD", 1, 1, 0.01)]
    found = filled(tmp_path, "ks_asset_class", assets=assets, rates=rates)
    assert found.select("asset_class", "local_market").row(1) == ("Equity", pytest.approx(0.04))
