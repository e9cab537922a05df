"""What must not change the figures or the refusals, over generated rules and data."""

from random import Random

import polars as pl
import pytest
from polars.testing import assert_frame_equal
from random_rules import CALENDARS, MONTHS, data, outcome, rates, rules

import ksrules

SEEDS = [*range(2), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(2, 25))]


def assert_same(one, other):
    if isinstance(one, pl.DataFrame) and isinstance(other, pl.DataFrame):
        assert_frame_equal(one, other, rel_tol=1e-9, abs_tol=1e-12)
    else:
        assert one is other


@pytest.mark.parametrize("seed", SEEDS)
def test_an_account_fares_the_same_alone_and_among_others(seed, rule_file):
    rng = Random(seed)
    name, options = rule_file(rules(rng)), {"segment": "country", "by": "country", "every": "period"}
    accounts = {
        account: {table: rows.with_columns(account=pl.lit(account)) for table, rows in data(rng, periods).items()}
        for account, periods in CALENDARS.items()
    }
    shared = {"fx": rates(rng, MONTHS)} if seed % 2 else {}
    everyone = {table: pl.concat([each[table] for each in accounts.values()]) for table in ("h", "fx", "fees")}
    together = ksrules.run(name, everyone | shared, keep_going=True, **options)
    assert set(together.skipped) == ({"quarterly"} if shared else set())
    for account, tables in accounts.items():
        among = ksrules.DataError if account in together.skipped else together.to_polars().filter(account=account)
        assert_same(outcome(name, tables | shared, **options), among)


@pytest.mark.parametrize("seed", SEEDS)
def test_from_and_to_are_the_same_as_a_cut_file(seed, rule_file):
    rng = Random(100 + seed)
    name, periods = rule_file(rules(rng, wild=seed % 3 == 2)), CALENDARS["quarterly" if seed % 4 == 3 else "monthly"]
    tables, (first, last) = data(rng, periods), periods[1:3] if len(periods) == 3 else (periods[2], periods[6])
    inside = pl.col("period").is_between(first, last)
    cut = {table: rows.filter(inside) for table, rows in tables.items()}
    # Outside the span: empty weights, a key given twice, and a table that starts late.
    tables["h"] = tables["h"].with_columns(w=pl.when(inside).then("w"))
    tables["fx"] = pl.concat([tables["fx"], tables["fx"].filter(~inside)])
    tables["fees"] = tables["fees"].filter(pl.col("period") >= first)
    expected = outcome(name, cut, by="country")
    assert seed % 3 == 2 or isinstance(expected, pl.DataFrame)
    assert_same(outcome(name, tables, by="country", from_=str(first), to=str(last)), expected)


@pytest.mark.parametrize("seed", SEEDS)
def test_by_never_changes_the_total_row_at_a_fixed_segment(seed, rule_file):
    rng = Random(200 + seed)
    name, tables = rule_file(rules(rng)), data(rng, MONTHS[:4])
    first, *others = (
        ksrules.run(name, tables, segment="country", by=by).to_polars().filter(level=0).select("a", "b", "c", "n")
        for by in ("country", "region", "currency,country", "region,sector,id", "country,tenor")
    )
    for other in others:
        assert_same(other, first)


@pytest.mark.parametrize("seed", SEEDS)
def test_rules_that_compile_never_end_in_a_traceback(seed, rule_file):
    rng = Random(300 + seed)
    for _ in range(3):
        name, tables = rule_file(rules(rng, wild=True)), data(rng, MONTHS[: rng.choice([1, 3])])
        if rng.random() < 0.3:
            del tables["fees"]
        options = rng.choice([{"by": "country"}, {"by": "region,id", "segment": "country"}, {"by": "currency,tenor"}])
        try:
            result = ksrules.run(name, tables, **options)
            assert str(result)
            ksrules.explain(name, tables, value=result.to_polars().columns[-1], depth=6, **options)
        except ksrules.KsrulesError as refusal:
            assert all(problem.message for problem in refusal.problems)
