"""The same plan on Spark gives the same figures and the same errors as on Polars."""

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import ksrules
from ksrules._read.sources.spark import SparkEngine
from ksrules._run.demos import demo_data

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("spark")]

# Spark only sums rows, so one method stands for all that share its tables.
METHODS = {
    "brinson_fachler": {},
    "four_effect": {},
    "ks_decomposition": {"by": ["currency", "asset_class"]},
    "karnosky_singer": {},
}
ON_ROWS = """
use ks_decomposition
let size = if assets.exposure * spot_start > 5e6 then "large" else "small"
let held = sum(assets.gain * spot_end where key.book == book and assets.gain > 0 by class = size)
effect winners = ln(1 + held / capital) + min(held / capital, 1%) + sqrt(power(held / capital, 2))
report own { by class  column winners = winners }
"""


def as_parquet(name, folder, change=lambda table, frame: frame):
    source = demo_data(name)
    for path in sorted(source.iterdir()) if source.is_dir() else [source]:
        table = path.stem if source.is_dir() else "holdings"
        change(table, pl.read_csv(path, try_parse_dates=True)).write_parquet(folder / f"{table}.parquet")
    return folder


def assert_same(rules, data, **options):
    local, spread = (ksrules.run(rules, data, engine=engine, **options) for engine in ("polars", "spark"))
    assert local.to_polars().height > 1
    assert_frame_equal(spread.to_polars(), local.to_polars(), rel_tol=0, abs_tol=1e-10)
    assert spread.warnings == local.warnings


@pytest.mark.parametrize("name", METHODS)
def test_a_methodology_matches_polars(spark, tmp_path, name):
    assert_same(name, as_parquet(name, tmp_path), **METHODS[name])


def test_formulas_on_rows_that_look_up_other_tables_match(spark, tmp_path, rule_file):
    (tmp_path / "data").mkdir()
    assert_same(rule_file(ON_ROWS), as_parquet("ks_decomposition", tmp_path / "data"))


def at_row(number, column, value):
    return lambda frame: frame.with_columns(
        pl.when(pl.int_range(pl.len()) == number).then(pl.lit(value)).otherwise(column).alias(column)
    )


@pytest.mark.parametrize(
    ("name", "table", "spoil", "told"),
    [
        ("four_effect", "holdings", at_row(2, "local_return", 0.5), "row 3"),
        ("ks_currency", "assets", at_row(0, "currency", None), "`currency` is empty"),
    ],
)
def test_bad_data_gets_the_same_errors(spark, tmp_path, name, table, spoil, told):
    data = as_parquet(name, tmp_path, lambda each, frame: spoil(frame) if each == table else frame)
    messages = []
    for engine in ("polars", "spark"):
        with pytest.raises(ksrules.DataError) as raised:
            ksrules.run(name, data, engine=engine)
        messages.append(str(raised.value))
    assert told in messages[0]
    assert messages[1] == messages[0]


def test_a_spark_frame_is_summed_on_the_cluster(spark, monkeypatch):
    positions = spark.range(40_000).selectExpr(
        "id % 2 + 1 as period",
        "concat('S', id % 3) as segment",
        "floor(id / 2) as id",
        "1 / 20000 as portfolio_weight",
        "1 / 20000 as benchmark_weight",
        "double(0.02) as portfolio_return",
        "double(0.01) as benchmark_return",
    )
    sizes, collect = [], SparkEngine.collect

    def counting(*arguments):
        frame = collect(*arguments)
        sizes.append(len(frame))
        return frame

    monkeypatch.setattr(SparkEngine, "collect", counting)
    total = ksrules.run("brinson_fachler", positions, engine="spark").to_polars()["total"][0]
    assert total == pytest.approx(1.02**2 - 1.01**2, abs=1e-10)
    assert max(sizes) == 6
