"""Long hosts join on numbers in place of labels, which must find the same rows."""

import polars as pl
import pytest

from ksrules._evaluate import long
from ksrules._evaluate.host import WHEN, Host


def rows(when, book, id):
    frame = pl.DataFrame({WHEN: pl.Series(when, dtype=pl.UInt32), "book": book, "id": id})
    return Host(frame, ("book", "id"), ("book", "id"))


@pytest.mark.parametrize("rows_from", [1, 100])
def test_a_row_finds_only_its_own_period_and_labels(monkeypatch, rows_from):
    monkeypatch.setattr(long, "LONG", rows_from)
    asking = rows([0, 0, 1, 1, 1, 2], ["p", "b", "p", "p", "b", "p"], ["A", "A", "A", None, "B", "A"])
    offered = rows([1, 0, 1, 1, 0, 1], ["p", "b", "p", "x", "p", "b"], ["A", "A", None, "B", "B", "B"])
    assert asking.find(offered).to_list() == [None, 1, 0, None, 5, None]
