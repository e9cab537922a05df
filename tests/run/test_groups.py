"""A column to group by may be in any table."""

import polars as pl
import pytest

import ksrules
from ksrules._run.demos import demo_data

REGIONS = {"USD": "Home", "EUR": "Europe", "GBP": "Europe"}


def test_a_column_with_no_labels_is_pointed_out():
    holdings = pl.read_csv(demo_data("brinson_fachler")).with_columns(style=pl.lit(None, pl.String))
    with pytest.warns(ksrules.KsrulesWarning, match="`style` is empty in every row"):
        ksrules.run("brinson_fachler", holdings, by="style")


@pytest.mark.parametrize(("rules", "table"), [("ks_currency", "rates"), ("karnosky_singer", "currencies")])
def test_a_column_of_a_keyed_table_groups_the_rows_that_look_it_up(rules, table):
    data = {path.stem: pl.read_csv(path) for path in demo_data(rules).iterdir()}
    region = pl.col("currency").replace_strict(REGIONS, default="Other").alias("region")
    by_currency = ksrules.run(rules, data, by="currency").to_polars().filter(level=1)
    expected = dict(by_currency.group_by(region).agg(pl.col("total").sum()).rows())
    data[table] = data[table].with_columns(region)
    found = ksrules.run(rules, data, by="region").to_polars().filter(level=1)
    assert dict(found.select("region", "total").rows()) == pytest.approx(expected)
    trace = ksrules.explain(rules, data, by="region", value="total", where={"region": "Europe"}, depth=5)
    assert trace.value == pytest.approx(expected["Europe"])
