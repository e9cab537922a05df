"""multi_level, and the levels of `segment` that it is written with."""

import math
import random
from collections import defaultdict
from pathlib import Path

import polars as pl
import pytest
import random_books
from running import figures, frame, run
from test_by_holding import awkward

import ksrules
from ksrules.testing import check_methodology

DATA = Path(__file__).parent / "data"
LEVELS = ("region", "segment", "size", "style", "age")


def test_morningstars_table():
    keys, printed = ("region", "sector", "size"), pl.read_csv(DATA / "printed" / "morningstar.csv")
    found = figures(ksrules.run("multi_level", DATA / "morningstar.csv", by=keys, set={"excess": "geometric"}), *keys)
    for row in printed.iter_rows(named=True):
        cells = {name: value for name, value in row.items() if isinstance(value, float)}
        ours = found[tuple(row[key] for key in keys if row[key])]
        assert {name: ours[name] for name in cells} == pytest.approx(cells, abs=1e-4)


def deep(rng):
    rows = awkward(rng)["holdings"]
    for row in rows:
        labels = {"size": rng.choice("LS"), "style": rng.choice("GV"), "age": rng.choice("ON")}
        row.update(labels if row["segment"] != "Pair" else dict.fromkeys(labels, "P"))
    return {"holdings": rows}


def nodes(rows, depth):
    """wp, wb, cp, cb and rb of each segment, by Brinson's rules."""
    sums = defaultdict(lambda: [0.0] * 5)
    for row in rows:
        wp, wb, rp, rb = (row[f"{side}_{name}"] for name in ("weight", "return") for side in ("portfolio", "benchmark"))
        cp, cb = row["portfolio_contribution"] or wp * (rp or 0), row["benchmark_contribution"] or wb * (rb or 0)
        for at, value in enumerate((wp, wb, cp, cb, wp * ((rp or 0) if rb is None else rb))):
            sums[tuple(row[key] for key in LEVELS[:depth])][at] += value
    found = {}
    for key, (*weights, cp, cb, stand_in) in sums.items():
        wp, wb = (round(each, 12) for each in weights)
        found[key] = (wp, wb, cp, cb, cb / wb if wb else stand_in / wp if wp else 0)
    return found


def plainly(rows, depth, geometric):
    effects, tree = {}, [nodes(rows, at) for at in range(depth + 1)]
    bases = [1 + sum(wp * rb for wp, *_, rb in level.values()) if geometric else 1 for level in tree]
    for at in range(1, depth + 1):
        for key, (wp, wb, cp, cb, rb) in tree[at].items():
            above_wp, above_wb, *_, above = tree[at - 1][key[:-1]]
            k = above_wp / above_wb if above_wb else 0
            effects[key, f"allocation_{LEVELS[at - 1]}"] = (wp * (rb - above) - k * (cb - wb * above)) / bases[at - 1]
            if at == depth:
                effects[key, "selection"] = (cp - wp * rb) / bases[at]
    return effects


RNG = random.Random(14)
HISTORIES = {f"A{at}": random_books.history(RNG, deep, 3) for at in range(25)}
ACCOUNTS = random_books.stacked_accounts(HISTORIES)


@pytest.mark.parametrize("excess", ["arithmetic", "geometric"])
@pytest.mark.parametrize("depth", [1, 2, 5])
def test_each_effect_is_the_plain_formula(depth, excess):
    keys = ("account", "period", *LEVELS[:depth])
    found = figures(run("multi_level", ACCOUNTS, by=LEVELS[:depth], every="period", set={"excess": excess}), *keys)
    periods = pl.DataFrame(ACCOUNTS["holdings"], infer_schema_length=None).partition_by(keys[:2], as_dict=True)
    for scope, rows in periods.items():
        expected = plainly(rows.to_dicts(), depth, excess == "geometric")
        ours = {(key, name): found[*map(str, scope), *key][name] for key, name in expected}
        assert ours == pytest.approx(expected, abs=1e-11)


@pytest.mark.parametrize("excess", ["arithmetic", "geometric"])
def test_over_periods_effects_add_up_or_compound_and_rows_add_up(excess):
    by = [*LEVELS[:3], "id"]
    rows = run("multi_level", ACCOUNTS, by=by, top=1, set={"excess": excess}).to_polars()
    names = [*(f"allocation_{key}" for key in by[:3]), "selection"]
    assert rows.columns[-5:] == [*names, "total"]
    for row in rows.filter(level=0).iter_rows(named=True):
        history = [period["holdings"] for period in HISTORIES[row["account"]]]
        p, b = (math.prod(1 + nodes(each, 0)[()][at] for each in history) for at in (2, 3))
        joined = math.prod(1 + row[name] for name in names) - 1 if excess == "geometric" else sum(map(row.get, names))
        assert [joined, row["total"]] == pytest.approx([p / b - 1 if excess == "geometric" else p - b] * 2, abs=1e-11)
    for depth, name in enumerate(names, 1):
        added = rows.filter(level=depth).group_by("account", maintain_order=True).agg(pl.col(name).sum())[name]
        assert added.to_list() == pytest.approx(rows.filter(level=0)[name].to_list(), abs=1e-11)
        assert rows.filter(pl.col("level") > depth)[name].count() == 0


SIDES = {
    "portfolio": "region,sector,id,weight,return\nAsia,Banks,a,0.4,0.09\nAsia,Oil,b,0.2,0.04\nEurope,Banks,c,0.4,0.01",
    "benchmark": "region,sector,id,weight,return\nAsia,Banks,a,0.25,0.08\n"
    "Asia,Oil,b,0.25,0.04\nEurope,Banks,c,0.5,0.02",
}


def test_two_files_with_id_in_the_segment():
    keys = ("region", "sector", "id")
    rows = figures(run("multi_level", SIDES, by=keys, segment=keys), *keys)
    assert "allocation_id" not in rows[()]
    assert [rows[()]["allocation_region"], rows["Asia", "Banks", "a"]["selection"]] == pytest.approx([0.004, 0.004])


def test_a_trace_shows_the_level_above():
    data, where = {name: frame(rows) for name, rows in SIDES.items()}, {"region": "Asia", "sector": "Banks"}
    trace = ksrules.explain("multi_level", data, value="allocation_sector", where=where, by="region,sector")
    (tilt,) = trace.children
    above = {each.name: each.value for each in tilt.children if each.keys == {"region": "Asia"}}
    assert trace.value == pytest.approx(0.002)
    assert [above["k"], above["rb"]] == pytest.approx([1.2, 0.06])


def test_a_user_can_write_a_method_with_levels(rule_file):
    rules = rule_file("""use brinson_base
        let share = wb / parent(wb)
        effect tilt = each_level((wp - share * parent(wp)) * (rb - parent(rb)))
        effect total = tilt + picking
        effect picking = cp - wp * rb
        method { portfolio = portfolio_total  benchmark = benchmark_total }
        report mine { column tilt = tilt  column picking = picking  explains total  after half = tilt / 2 }""")
    total = figures(run(rules, SIDES, by="region,sector"), "region", "sector")[()]
    assert [total[name] for name in ("tilt_region", "tilt_sector", "half")] == pytest.approx([0.004] * 3)


def test_levels_cannot_be_added_up_outside_an_effect(rule_file):
    rules = rule_file("use brinson_fachler\neffect twice = 2 * each_level(wp * rb)")
    with pytest.raises(ksrules.KsrulesError, match="only as an effect"):
        run(rules, SIDES, by="region,sector")


@pytest.mark.slow
@pytest.mark.parametrize("excess", ["arithmetic", "geometric"])
def test_it_conforms(excess):
    check_methodology("multi_level", by="region,segment,id", set={"excess": excess})


@pytest.mark.slow
@pytest.mark.usefixtures("spark")
def test_spark_gives_the_same():
    local, cluster = (run("multi_level", SIDES, by="region,sector,id", engine=each) for each in ("polars", "spark"))
    assert cluster.to_polars().rows() == [pytest.approx(row, abs=1e-14) for row in local.to_polars().rows()]
