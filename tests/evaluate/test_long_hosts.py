"""Long hosts find rows by numbers in place of labels, and spare passes. None of that may change a value."""

import random
from datetime import date, timedelta

import polars as pl
import pytest
from running import figures, run

from ksrules._evaluate import long
from ksrules._evaluate.host import WHEN, Host
from ksrules._evaluate.long import values
from ksrules._evaluate.searching import nearest
from ksrules._read import table


def rows(when, **labels):
    return Host(pl.DataFrame({WHEN: pl.Series(when, dtype=pl.UInt32), **labels}), tuple(labels), tuple(labels))


@pytest.mark.parametrize("last", [2, 500], ids=["dense", "sparse"])
def test_a_row_finds_only_its_own_period_and_labels(any_length, last):
    asking = rows([0, 0, 1, 1, 1, last], book=["p", "b", "p", "p", "b", "p"], id=["A", "A", "A", None, "B", "A"])
    offered = rows([1, 0, 1, 1, 0, 1, 900], book=[*"pbpxpbp"], id=["A", "A", None, "B", "B", "B", "A"])
    assert asking.find(offered).to_list() == [None, 1, 0, None, 5, None]


@pytest.mark.parametrize("seed", range(12))
def test_the_latest_row_is_the_last_of_its_key_on_or_before_the_day(any_length, seed):
    chance = random.Random(seed)
    span, ids = chance.choice([3, 40, 400]), "ABCDEFG"[: chance.randint(1, 7)]

    def some(count, ids, margin):
        return [
            (date(2024, 1, 1) + timedelta(chance.randint(-margin, span + margin)), chance.choice(ids))
            for _ in range(count)
        ]

    offered, asked = sorted(some(60, ids, 0), key=lambda row: row[0]), some(80, ids + "Z", 3)
    wanted = [chance.random() < 0.7 for _ in offered]
    expected = [
        max((at for at, (d, i) in enumerate(offered) if wanted[at] and i == id and d <= day), default=None)
        for day, id in asked
    ]
    asking, searched = (
        (rows([0] * len(each), id=[id for _, id in each]), {"id": "id"}, pl.Series([day for day, _ in each]))
        for each in (asked, offered)
    )
    assert nearest(asking, searched, pl.Series(wanted), True, "latest").to_list() == expected


RULES = """
table lines key id, kind {
  x: ratio
}
let a = x + 1
let b = if kind == "never" then fail("no row takes this branch") else a * 2
let c = if x > 0.25 or kind == "other" then b + a else b - sum(x by kind)
effect e = sum(c * b + a * 1 + 0 by kind)
"""


def test_columns_that_were_dropped_are_worked_out_again(any_length, rule_file, monkeypatch):
    monkeypatch.setattr(values, "_COLUMNS_KEPT", 1)
    monkeypatch.setattr(values, "_CELLS_KEPT", 1)
    lines = [{"id": f"S{n}", "kind": "one" if n < 6 else "other", "x": n / 10} for n in range(8)]
    found = figures(run(rule_file(RULES), {"lines": lines}, by="kind"), "kind")
    one = [(3 * a if a > 1.25 else 2 * a - 1.5) * 2 * a + a for a in (1 + n / 10 for n in range(6))]
    other = [6 * a * a + a for a in (1.6, 1.7)]
    assert [found["one",]["e"], found["other",]["e"]] == pytest.approx([sum(one), sum(other)])


def test_a_made_table_too_big_to_hold_takes_its_classes(monkeypatch):
    """Of 3,000 at the start, oak gains 100 and ore loses 40. Elm was sold before, and has no row."""
    monkeypatch.setattr(long, "LONG", 1)
    monkeypatch.setattr(table, "SMALL_ROWS", 1)
    books = {
        "positions": "date,id,quantity\n2024-01-30,OAK,10\n2024-01-30,ORE,20\n2024-01-30,ELM,1\n2024-01-30,Cash,990",
        "transactions": "date,type,id,quantity,price\n2024-01-31,sell,ELM,1,10",
        "prices": "date,OAK,ORE,ELM\n2024-01-30,100,50,10\n2024-01-31,100,50,10\n2024-02-01,110,48,11",
        "classes": "id,sector\nOAK,Wood\nELM,Wood\nORE,Rock",
    }
    found = figures(run("ks_decomposition", books, by="sector", money=True), "sector")
    assert {key: row["total"] for key, row in found.items()} == pytest.approx(
        {(): 60, ("Wood",): 100, ("Rock",): -40, ("Cash",): 0}
    )
