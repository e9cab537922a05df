import polars as pl
import pytest
from reading import BRINSON, FUND, has, read, refusal
from test_shapes import ACCOUNTS, CONTRACTS, HOLDINGS, MANY, SHARED

from ksrules import DataError

FRAME = pl.DataFrame(
    {"Date": ["2024-01", "2024-02"], "Segment": ["UK ", None], "Weight (%)": [100, 100], "return": [0.1, float("nan")]}
)
NAMES = "_source _row period segment weight return"
pytestmark = pytest.mark.xdist_group("spark")


def test_parquet_parts(spark, tmp_path):
    folder = tmp_path / "parts [1] é+"
    folder.mkdir()
    for name in "ab":
        FRAME.write_parquet(folder / f"{name}.parquet")
    found = read(folder, engine="spark")
    table = found.inputs.tables["holdings"]
    assert table.small is None
    assert table.scan(["weight"]).implementation.is_pyspark()
    assert found.rows(NAMES) == read(folder).rows(NAMES)


def test_spark_frames(spark):
    frame = spark.createDataFrame(FRAME.to_pandas()).coalesce(1)
    assert read(frame, engine="spark").rows(NAMES) == read(FRAME).rows(NAMES)
    assert 'engine="spark"' in refusal(frame)
    with pytest.raises(DataError, match="`soon` is not a period"):
        read(frame.replace("2024-02", "soon"), engine="spark").rows(NAMES)


@pytest.mark.parametrize(
    ("tables", "names"),
    [
        ({"holdings": HOLDINGS, "classes": "id,from,segment\na,2024-02-29,US\na,,UK\n"}, "period id segment"),
        (
            {
                "specs": BRINSON,
                "portfolio": MANY.replace("weight", "market_value"),
                "benchmark": SHARED,
                "accounts": ACCOUNTS,
            },
            "account period portfolio_weight benchmark_return",
        ),
        ({"specs": FUND, **CONTRACTS}, "hedges.period gain"),
    ],
)
def test_tables_made_from_others(spark, tables, names):
    assert read(engine="spark", **tables).rows(names) == read(**tables).rows(names)


def test_a_preparers_error(spark):
    short = "period,segment,weight,return\n1,UK,1,0\n"
    assert has(refusal(specs=BRINSON, portfolio=MANY, benchmark=short, engine="spark"), "account B in period 2")
