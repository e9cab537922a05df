"""A holding that is divided over groups is one input, which every group follows."""

import polars as pl
import pytest
from recalculating import Trial, needs_libreoffice, recalculate

import ksrules

CLASSES = pl.DataFrame(
    {"id": ["Fund", "Fund", "A", "B"], "region": ["East", "West", "East", "West"], "share": [0.7, 0.3, 1.0, 1.0]}
)


def run(earned):
    weights = {"portfolio_weight": [0.4, 0.6, 0.0], "benchmark_weight": [0.0, 0.5, 0.5]}
    holdings = pl.DataFrame({"id": ["Fund", "A", "B"], **weights, "return": [earned, 0.05, 0.01]})
    return ksrules.run("brinson_fachler", {"holdings": holdings, "classes": CLASSES}, by="region")


@pytest.mark.slow
@needs_libreoffice
def test_every_group_follows_the_one_input(tmp_path):
    trial = Trial.of(run(0.03), run(-0.02), tmp_path / "funds.xlsx")
    recalculate({"funds": trial}, tmp_path)
    trial.assert_follows()
    assert len(trial.stored.inputs) == 3 * 3
