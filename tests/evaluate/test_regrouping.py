"""Sums that share their keys are joined, however many there are of each."""

import math

import polars as pl
import pytest

from ksrules._evaluate.tables.passes.regrouping import regrouped


@pytest.mark.parametrize("copies", [1, 3, 9])
def test_sums_come_in_the_order_of_their_keys(copies):
    rows = [("b", 1.0), *[("a", 2.0)] * copies, (None, 4.0), ("b", 0.5), ("c", math.nan), ("c", 1.0), (None, 4.0)]
    sums = pl.DataFrame(rows, ["key", "x"], orient="row")
    assert regrouped(sums, ["key"], {"x": "sum"}).fill_nan(-1).rows() == [
        (None, 8),
        ("a", 2 * copies),
        ("b", 1.5),
        ("c", -1),
    ]
    assert regrouped(sums, ["key"], {"x": "min"}).row(2) == ("b", 0.5)
    assert regrouped(sums.clear(), ["key"], {"x": "sum"}).shape == (0, 2)
