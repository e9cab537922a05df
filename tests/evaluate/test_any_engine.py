"""Whatever the rules say, a table gives the same figures and refusals held, streamed and on Spark."""

from random import Random

import pytest
from polars.testing import assert_frame_equal
from random_rules import data, rules
from untidy import pretend_big

import ksrules
from ksrules._evaluate import long


def drawn(seed, rule_file, form):
    rng = Random(500 + seed)
    name, files = rule_file(rules(rng, wild=seed % 3 == 2)), {}
    for table, rows in data(rng).items():
        files[table] = f"{table}.{form}"
        getattr(rows, f"write_{form}")(files[table])
    return name, files


def outcome(name, files, **options):
    try:
        result = ksrules.run(name, files, segment="country", by="country", every="period", **options)
    except ksrules.KsrulesError as refusal:
        return None, str(refusal)
    return result.to_polars(), sorted(map(str, result.warnings))


def assert_same(one, other):
    assert one[1] == other[1]
    if one[0] is not None:
        assert_frame_equal(one[0], other[0], rel_tol=1e-9, abs_tol=1e-12)


@pytest.mark.parametrize("seed", [*range(4), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(4, 30))])
def test_held_and_streamed(seed, rule_file, monkeypatch):
    name, files = drawn(seed, rule_file, ["csv", "parquet"][seed % 2])
    held = outcome(name, files)
    pretend_big(monkeypatch)
    assert_same(outcome(name, files), held)


@pytest.mark.sampled(4)
@pytest.mark.parametrize("seed", range(30))
def test_short_and_long(seed, rule_file, monkeypatch):
    name, files = drawn(seed, rule_file, "parquet")
    short = outcome(name, files)
    monkeypatch.setattr(long, "LONG", 1)
    assert_same(outcome(name, files), short)


@pytest.mark.slow
@pytest.mark.xdist_group("spark")
@pytest.mark.parametrize("seed", range(9))
def test_polars_and_spark(spark, seed, rule_file):
    name, files = drawn(seed, rule_file, "parquet")
    assert_same(outcome(name, files, engine="spark"), outcome(name, files))
