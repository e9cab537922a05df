"""Spark reads a table as Polars does."""

import sys
from datetime import date, datetime
from decimal import Decimal
from types import SimpleNamespace

import pandas as pd
import polars as pl
import pyarrow.parquet as pq
import pytest
from reading import BRINSON, has, read, refusal
from test_shapes import ACCOUNTS, MANY, SHARED
from untidy import assert_same, outcome, portfolio

from ksrules._read.sources.spark import SparkEngine

FRAME = pl.DataFrame(
    {"Date": ["2024-01", "2024-02"], "Segment": ["UK ", None], "Weight (%)": [100, 100], "return": [0.1, float("nan")]}
)
NAMES = "_source _row period segment weight return"
pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("spark")]


def on_spark(data, names, **options):
    found = read(data, engine="spark", **options)
    assert found.inputs.tables["holdings"].held is None
    return found.rows(names)


@pytest.mark.parametrize("tail", ["", "*/*/*.parquet"])
def test_parquet_parts(spark, tmp_path, tail):
    folder = tmp_path / "account=above" / ("parts é+" if tail else "parts [1] é+")
    for name in ("period=2024-01/account=0012", "period=2024-02/account=A%2F1.10", "_temporary/0"):
        (folder / name).mkdir(parents=True)
        FRAME.drop("Date").write_parquet(folder / name / "a.parquet")
    found = on_spark(folder / tail, f"account {NAMES}")
    assert found == read(folder / tail).rows(f"account {NAMES}")
    assert found[2] == ("A/1.10", 1, 1, date(2024, 2, 29), "UK", 1, 0.1)


def test_types_that_spark_would_read_in_its_own_way(spark, tmp_path):
    times = pd.to_datetime(["2024-01-31 00:00"]).as_unit("ns")
    columns = {
        "period": pd.period_range("2024-01", periods=1, freq="M"),
        "account": 12345678.0,
        "tokyo": times.tz_localize("Asia/Tokyo").as_unit("us"),
        "nanos": times,
        "code": Decimal("1.50"),
        "kind": pd.Categorical(["x"]),
        "flag": True,
    }
    unused = {"note": "a", "Note": "b", "clock": datetime(2024, 1, 1, 9).time(), "a.b c": 1}
    pd.DataFrame(columns | unused | {"weight": 1, "return": 0.1}).to_parquet(tmp_path / "a.parquet")
    found = on_spark(tmp_path / "a.parquet", " ".join(columns), groups=list(columns)[2:])
    assert found == [(date(2024, 1, 31), "12345678", "2024-01-31", "2024-01-31", "1.50", "x", "true")]


def test_times_as_spark_itself_writes_them(spark, tmp_path):
    frame = FRAME.with_columns(Date=pl.Series([datetime(2024, 1, 31, 23), datetime(2024, 2, 29)]))
    pq.write_table(frame.to_arrow(), tmp_path / "a.parquet", use_deprecated_int96_timestamps=True, store_schema=False)
    assert on_spark(tmp_path / "a.parquet", "period") == [(date(2024, 1, 31),), (date(2024, 2, 29),)]


def test_spark_frames(spark):
    frame = spark.createDataFrame(FRAME.to_arrow(compat_level=pl.CompatLevel.oldest()))
    assert on_spark(frame, NAMES) == read(FRAME).rows(NAMES)
    assert 'engine="spark"' in refusal(frame)
    assert has(refusal(frame.replace("2024-02", "soon"), engine="spark"), "`soon` is not a period", "row 2")


@pytest.mark.parametrize("weight", ["1", "'100%'"])
def test_a_spark_frames_time_is_on_the_day_that_its_session_shows(spark, weight):
    zone = spark.conf.get("spark.sql.session.timeZone")
    spark.conf.set("spark.sql.session.timeZone", "Asia/Tokyo")
    try:
        frame = spark.sql(
            f"select timestamp'2024-01-31' period, 12345678.0d account, {weight} weight, 0.1 return, 1 note, 2 Note"
        )
        assert read(frame, engine="spark").rows("period account weight") == [(date(2024, 1, 31), "12345678", 1)]
    finally:
        spark.conf.set("spark.sql.session.timeZone", zone)


def test_an_active_connect_client_is_used(monkeypatch):
    pytest.importorskip("pyspark")
    client = object()
    connect = SimpleNamespace(SparkSession=SimpleNamespace(active=lambda: client))
    monkeypatch.setitem(sys.modules, "pyspark.sql.connect.session", connect)
    assert SparkEngine([]).session is client


def test_tables_made_from_others(spark):
    tables = {"portfolio": MANY.replace("weight", "market_value"), "benchmark": SHARED, "accounts": ACCOUNTS}
    names = "account period portfolio_weight benchmark_return"
    assert read(engine="spark", specs=BRINSON, **tables).rows(names) == read(specs=BRINSON, **tables).rows(names)


@pytest.mark.parametrize(
    ("seed", "blemish", "as_frame"),
    [(1, "repeat", False), (2, "no return", False), (3, "subtotal", True), (4, "infinite", True), (5, "padded", True)],
)
def test_the_engine_changes_nothing(spark, tmp_path, seed, blemish, as_frame):
    local = portfolio(seed, blemish)
    spread = spark.createDataFrame(local.to_arrow(compat_level=pl.CompatLevel.oldest()))
    if not as_frame:
        local.write_parquet(tmp_path / "p.parquet")
        local = spread = tmp_path / "p.parquet"
    assert_same(outcome(spread, engine="spark"), outcome(local))
