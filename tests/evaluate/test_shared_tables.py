"""Rows that accounts share are added up once, with the figures, refusals and traces of rows copied for each."""

import re
from contextlib import contextmanager

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import ksrules
from ksrules._evaluate.tables.passes import detail, one_pass
from ksrules._read.sources import scans

pytestmark = pytest.mark.filterwarnings("ignore::ksrules.KsrulesWarning")
IDS = [f"S{n}" for n in range(12)]
CLASSES = pl.DataFrame({"id": IDS, "sector": [f"G{n % 3}" for n in range(12)]})
MONTHS = pl.date_range(pl.date(2024, 1, 1), pl.date(2024, 9, 1), "1mo", eager=True).dt.month_end()
ROW_RULES = """use brinson_fachler
report rows {
  weight big = sum(portfolio_weight where portfolio_weight > 20% by segment)
  weight squares = sum(portfolio_weight * portfolio_weight + benchmark_weight by segment)
  weight ahead = sum(if benchmark_weight == 0 then 0 else benchmark_weight * (benchmark_return - rb + cp) by segment)
}"""


def side(seed, ids, periods=MONTHS, amount="weight"):
    random = np.random.default_rng(seed)
    rows = periods.to_frame("period").join(pl.DataFrame({"id": ids}), how="cross")
    rows = rows.with_columns(x=random.uniform(1, 9, len(rows)), **{"return": random.normal(0, 0.05, len(rows))})
    return rows.with_columns(pl.col("x") / (pl.col("x").sum().over("period") if amount == "weight" else 1)).rename(
        {"x": amount}
    )


def firm(kind):
    """The tables of three accounts, and the benchmark that each has."""
    spans = {"A": MONTHS, "B": MONTHS[3:], "C": MONTHS[2::3] if "quarterly" in kind else MONTHS[:4]}
    own = {name: side(at, IDS[at : at + 6], spans[name], "market_value") for at, name in enumerate(spans)}
    world = side(
        7, [each for each in IDS if int(each[1:]) % 3], amount="market_value" if "values" in kind else "weight"
    )
    if "quarterly" not in kind:
        stated = MONTHS.to_frame("period").with_columns(id=pl.lit("S3"), **{world.columns[2]: 0.0, "return": 0.07})
        world = pl.concat([world, stated])
    theirs = dict.fromkeys(spans, world)
    tables = {"portfolio": pl.concat(rows.with_columns(account=pl.lit(name)) for name, rows in own.items())}
    tables |= {"benchmark": world, "classes": CLASSES}
    if "named" in kind:
        theirs["B"] = side(8, IDS[4:], amount=world.columns[2])
        named = [theirs[name].with_columns(benchmark=pl.lit(label)) for name, label in (("A", "World"), ("B", "Asia"))]
        tables["benchmark"] = pl.concat(named)
        tables["accounts"] = pl.DataFrame({"account": list(spans), "benchmark": ["World", "Asia", "World"]})
    return tables, own, theirs


@contextmanager
def as_big():
    """Gives the number of rows in each pass."""
    passes, summed = [], one_pass._summed

    def counting(part, *rest):
        sums = summed(part, *rest)
        passes.append(sums["_rows"].sum())
        return sums

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("ksrules._read.table.SMALL_ROWS", 20)
        patch.setattr(scans, "SCAN_FROM_ROWS", 20)
        patch.setattr(one_pass, "SHORTCUTS_FROM_ROWS", 30)
        patch.setattr(one_pass, "_summed", counting)
        yield passes


def without_noise(trace):
    """Streamed sums are added in no fixed order."""
    return re.sub(r"-?[\d.]+e-(1[5-9]|[2-9]\d)", "0", str(trace))


def same(one, other):
    assert_frame_equal(one, other, rel_tol=0, abs_tol=1e-13)


@pytest.mark.parametrize("kind", ["plain", "values", "named values", "quarterly", "named quarterly values"])
@pytest.mark.sampled(2)
def test_each_account_has_the_figures_that_it_has_alone(kind):
    tables, own, theirs = firm(kind)
    with as_big():
        together = ksrules.run("brinson_fachler", tables, by="sector").to_polars()
    for name, rows in own.items():
        index = theirs[name].filter(
            pl.col("period").is_between(rows["period"].min() if name == "B" else MONTHS[0], rows["period"].max())
        )
        alone = ksrules.run("brinson_fachler", {"portfolio": rows, "benchmark": index, "classes": CLASSES}, by="sector")
        same(together.filter(account=name).drop("account"), alone.to_polars())


@pytest.mark.parametrize("kind", ["plain", "named"])
def test_shared_rows_are_read_once(kind):
    tables = firm(kind)[0]
    with as_big() as passes:
        ksrules.run("brinson_fachler", tables, by="sector")
    assert passes == [len(tables["portfolio"]), len(tables["benchmark"])]


@pytest.mark.parametrize("kind", ["values", "named"])
def test_rules_on_rows_and_traces_see_each_accounts_copy(kind, tmp_path):
    tables, rules = firm(kind)[0], tmp_path / "rows.ksr"
    rules.write_text(ROW_RULES)

    def results():
        where = {"account": "B", "sector": "G1", "period": "2024-05-31"}
        trace = ksrules.explain("brinson_fachler", tables, value="allocation", where=where, depth=6, by="sector")
        return ksrules.run(rules, tables, by="sector").to_polars(), without_noise(trace)

    with as_big():
        figures, trace = results()
    expected = results()
    same(figures, expected[0])
    assert trace == expected[1]
    assert "the frame `benchmark`, row" in trace


def test_a_fault_in_a_named_benchmark_is_its_takers_alone():
    tables = firm("named")[0]
    for column in ("weight", "return"):
        broken = tables["benchmark"].with_columns(
            tables["benchmark"][column].scatter(len(tables["benchmark"]) - 1, None)
        )
        with as_big():
            big = ksrules.run("brinson_fachler", tables | {"benchmark": broken}, by="sector", keep_going=True)
        held = ksrules.run("brinson_fachler", tables | {"benchmark": broken}, by="sector", keep_going=True)
        assert list(big.skipped) == ["B"]
        assert str(big.skipped) == str(held.skipped)


def test_shared_books_in_assets_are_read_once():
    tables = firm("named")[0]
    own = tables["portfolio"].with_columns(book=pl.lit("portfolio")).rename({"market_value": "exposure"})
    shared = tables["benchmark"].with_columns(book=pl.lit("benchmark")).rename({"weight": "exposure"})
    given = {"assets": pl.concat([own, shared], how="diagonal"), "accounts": tables["accounts"], "classes": CLASSES}
    with as_big() as passes:
        big = ksrules.run("ks_brinson", given, by="sector")
    assert passes == [len(own), len(shared)]
    same(big.to_polars(), ksrules.run("ks_brinson", given, by="sector").to_polars())


def test_accounts_that_are_bad_in_different_ways_cost_one_more_pass(monkeypatch):
    surveyed, survey = [], scans.surveyed
    monkeypatch.setattr(scans, "surveyed", lambda typed, rest: surveyed.append(typed.label) or survey(typed, rest))
    days = pl.date_range(pl.date(2024, 1, 1), pl.date(2024, 1, 9), eager=True)
    good = side(1, IDS, days, "market_value")
    bad = {
        "no value": good.with_columns(good["market_value"].scatter(5, None)),
        "no capital": good.with_columns(-pl.col("market_value")),
        "no return": good.with_columns(good["return"].scatter(5, None)),
        "no day": good.filter(pl.col("period") != days[3]),
    }
    tables = {"benchmark": side(2, IDS, days), "classes": CLASSES}
    rows = pl.concat(own.with_columns(account=pl.lit(name)) for name, own in {**bad, "good": good}.items())
    with as_big() as passes:
        result = ksrules.run("brinson_fachler", {"portfolio": rows, **tables}, by="sector", keep_going=True)
    assert (len(surveyed), len(passes)) == (2, 2 * 2)
    assert sorted(result.skipped) == sorted(bad)
    alone = ksrules.run("brinson_fachler", {"portfolio": good, **tables}, by="sector")
    same(result.to_polars().drop("account"), alone.to_polars())


DETAIL = """use brinson_fachler
warn "the same sum as a column's": sum(portfolio_weight) > 0
report detail {
  weight stated = portfolio_weight
  weight held = portfolio_weight * portfolio_scale
  contribution picked = if portfolio_weight == 0 then 0 else portfolio_weight * (portfolio_return - rb)
  column allocation = allocation
}"""


@pytest.mark.parametrize("kind", ["plain", "named values"])
@pytest.mark.sampled(1)
def test_a_report_by_id_is_the_same_when_the_rules_run_without_it(kind, tmp_path, monkeypatch):
    tables, rules, options = firm(kind)[0], tmp_path / "detail.ksr", {"by": "sector,id", "segment": "sector"}
    rules.write_text(DETAIL)
    monkeypatch.setattr(detail, "ROWS_AT_ONCE", 150)

    def results():
        where = {"account": "B", "sector": "G1", "id": "S4"}
        trace = ksrules.explain(rules, tables, value="picked", where=where, **options)
        return ksrules.run(rules, tables, **options).to_polars(), without_noise(trace)

    with as_big():
        figures, trace = results()
    expected = results()
    same(figures, expected[0])
    assert figures["id"].n_unique() > 6
    assert trace == expected[1]
