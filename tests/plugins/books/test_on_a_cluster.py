"""On Spark the workers share the accounts among them. The figures and all that is said are those of one process."""

import polars as pl
import pytest
from polars.testing import assert_frame_equal
from running import csv, figures

import ksrules
from ksrules._run import on_cluster

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("spark")]

# Only A's statement says that ELM is in euros, and only a security that nobody holds has a price on 15 February.
TABLES = {
    "positions": """account,date,id,currency,quantity
        A,2024-01-31,ELM,EUR,10
        A,2024-01-31,Cash,EUR,1000
        B,2024-01-31,Cash,USD,1000
        C,2024-01-31,Cash,USD,2000""",
    "transactions": """account,date,type,id,quantity,price
        A,2024-02-29,buy,ELM,1,70
        A,2024-02-29,buy,ELM,1,71
        B,2024-02-29,buy,ELM,2,72
        C,2024-02-29,buy,ELM,1,73
        C,2024-02-29,buy,ELM,1,74""",
    "prices": "date,id,price\n2024-01-31,ELM,100\n2024-02-15,YEW,7\n2024-02-29,ELM,110",
    "fx": "date,currency,rate\n2024-01-31,EUR/USD,2\n2024-02-29,EUR/USD,2",
    "classes": "id,sector\nELM,Wood",
}
SETTINGS = {"base_currency": "USD", "stale_days": 30}


@pytest.fixture
def outcomes(spark):
    def on_both(rules, tables, **options):
        local = {
            name: pl.read_csv(csv(text).write_csv().encode(), try_parse_dates=True) for name, text in tables.items()
        }
        remote = {name: spark.createDataFrame(rows.to_arrow()) for name, rows in local.items()}
        for frames, engine in ((local, "polars"), (remote, "spark")):
            try:
                yield ksrules.run(rules, frames, engine=engine, set=SETTINGS, **options)
            except ksrules.DataError as error:
                yield error

    return on_both


def said(problems):
    return [(each.message, each.place.rpartition(", row")[2] if ", row" in each.place else "") for each in problems]


def assert_same(local, spread):
    assert_frame_equal(spread.to_polars(), local.to_polars(), rel_tol=0, abs_tol=1e-12)
    assert said(spread.warnings) == said(local.warnings)


def test_an_account_has_what_the_others_records_say_and_every_day_of_the_market(outcomes):
    local, spread = outcomes("ks_decomposition", TABLES, by="sector", every="period", money=True)
    assert_same(local, spread)
    rows = spread.to_polars().filter(account="B", level=0)
    assert rows["total"].to_list() == pytest.approx([0, 2 * (110 - 72) * 2])
    assert any("and so in 4 more places" in each.message for each in spread.warnings)


def test_the_faults_of_all_shares_come_in_one_go(outcomes):
    later = (
        "\nA,2024-02-29,Cash,EUR,859\nA,2024-02-29,ELM,EUR,13\nC,2024-02-29,Cash,USD,2000\nC,2024-02-29,Cash,EUR,-147"
    )
    tables = TABLES | {"positions": TABLES["positions"] + later}
    local, spread = outcomes("contribution", tables, by="id")
    assert [each.account for each in spread.problems] == ["A", "C"]
    assert said(spread.problems) == said(local.problems)
    local, spread = outcomes("contribution", tables, by="id", keep_going=True)
    assert_same(local, spread)
    assert set(spread.to_polars()["account"]) == {"B"}


def test_a_benchmark_by_period_loses_the_periods_that_the_books_lack(outcomes):
    benchmark = "period,id,weight,return\n2024-01-31,ELM,1,0.5\n2024-02-29,ELM,1,0.1\n2024-03-31,ELM,1,0.5"
    local, spread = outcomes("brinson_fachler", TABLES | {"benchmark": benchmark}, by="sector")
    assert_same(local, spread)
    assert figures(spread, "account", "sector")["B",]["total"] == pytest.approx(152 / 1000 - 0.1)


def test_workers_without_ksrules_leave_it_to_the_driver(outcomes, monkeypatch):
    monkeypatch.setattr(on_cluster, "versions_on_workers", lambda engine, packages: {"ksrules": "0.1.0"})
    _, spread = outcomes("contribution", TABLES, by="id")
    assert figures(spread, "account", "id")["B",]["contribution"] == pytest.approx(152 / 1000)
    assert any("worked out on the driver" in each.message for each in spread.warnings)


def test_a_trace_goes_on_into_the_records(spark):
    frames = {name: csv(text) for name, text in TABLES.items()}
    where = {"account": "B", "id": "ELM"}
    trace = ksrules.explain(
        "contribution", frames, value="contribution", where=where, by="id", set=SETTINGS, engine="spark"
    )
    assert "made for `portfolio`" in trace.to_json()
