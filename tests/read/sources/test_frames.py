"""Frames as pandas leaves them."""

from datetime import date

import pandas as pd
import pytest
from reading import has, read, refusal

DAYS = [date(2024, 3, 31), date(2024, 12, 31)]
FRAME = pd.DataFrame({"period": pd.to_datetime(DAYS), "weight": 1.0, "return": [0.1, 0.2]})


def with_periods(frequency):
    return FRAME.assign(period=FRAME["period"].dt.to_period(frequency))


def test_times_in_seconds():
    assert read(FRAME.astype({"period": "datetime64[s]"}))["period"] == DAYS


def test_an_index_of_dates_needs_no_name():
    assert read(FRAME.set_index("period").rename_axis(None))["period"] == DAYS


@pytest.mark.parametrize("frequency", ["D", "M", "Q"])
def test_periods_saved_as_parquet(tmp_path, frequency):
    with_periods(frequency).to_parquet(tmp_path / "a.parquet")
    assert read(tmp_path / "a.parquet")["period"] == DAYS


def test_a_fiscal_quarter_is_not_a_calendar_one(tmp_path):
    assert read(with_periods("Q-JUN"))["period"] == DAYS
    with_periods("Q-JUN").to_parquet(tmp_path / "a.parquet")
    assert has(refusal(tmp_path / "a.parquet"), "`period` is of the type", "convert it")


def test_blank_rows_and_columns():
    found = read(FRAME.reindex([0, 7, 1]).assign(account=float("nan")))
    assert found.rows("_row return") == [(1, 0.1), (3, 0.2)]
    assert "account" not in found.inputs.tables["holdings"].columns
