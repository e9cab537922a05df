"""One folder may hold the tables of several methods."""

import warnings

import pytest

import ksrules

HOLDINGS = "segment,portfolio_weight,benchmark_weight,return\nA,1,1,0.1\n"


@pytest.mark.parametrize(
    ("name", "close_to"),
    [("factor_returns", []), ("official_returns", ["`returns`"]), ("retruns", ["`returns`"]), ("notes", [])],
)
def test_a_file_that_is_not_read_is_warned_of_only_if_it_seems_misnamed(tmp_path, name, close_to):
    (tmp_path / "holdings.csv").write_text(HOLDINGS)
    (tmp_path / f"{name}.csv").write_text("factor,return\nValue,0.01\n")
    with warnings.catch_warnings(action="ignore"):
        result = ksrules.run("brinson_fachler", tmp_path)
    assert [each.message.split()[-1] for each in result.warnings] == close_to
