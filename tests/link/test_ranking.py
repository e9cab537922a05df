"""--sort and --top."""

import pytest
from running import csv

import ksrules

# Contributions, in percent: a 1, b -2, c 3, d 1, e 0.5, f 1; x -1, y 2.
HELD = csv("""
    sector, id, weight, return
    One,    a,  0.1,    0.10
    One,    b,  0.1,    -0.20
    One,    c,  0.1,    0.30
    One,    d,  0.2,    0.05
    One,    e,  0.1,    0.05
    One,    f,  0.2,    0.05
    Alone,  x,  0.1,    -0.10
    Alone,  y,  0.1,    0.20
""")


def table(rules="contribution", data=HELD, **options):
    return ksrules.run(rules, data, **{"by": "sector,id"} | options).to_polars()


def order(rows):
    return " ".join(row["id"] or row["sector"] or "total" for row in rows.iter_rows(named=True))


def test_sort_orders_each_level_and_ties_go_by_key():
    assert order(table(sort="contribution")) == "total One c a d f e b Alone y x"


def test_top_keeps_both_ends_and_adds_up_the_rest():
    rows = table(top=2)
    assert order(rows) == "total Alone y x One c a e b (others)"
    assert rows.row(-1)[3:] == (pytest.approx(0.4), None, pytest.approx(0.02))


def test_top_ranks_by_sort_and_a_key_orders_by_name():
    assert order(table(top=1, sort="weight")) == "total One d e (others) Alone x y"
    assert order(table(top=1, sort="id")) == "total Alone x y One b c (others)"


def test_others_recompute_ratios_and_formulas(rule_file):
    rules = rule_file("""use contribution
        report mine {
          default top = 1
          column earned = total
          ratio rate = total / holding_weight
          after share = earned / overall(earned)
          after usual = mean(earned)
        }""")
    assert table(rules).row(-1)[2:] == pytest.approx(("(others)", 0.035, 0.035 / 0.6, 0.035 / 0.055, None))
    assert len(table(rules, top=0)) == 11


def test_each_window_is_ranked_on_its_own():
    data = csv("""
        period,     id, weight, return
        2024-01-31, a,  0.25,   0.5
        2024-01-31, b,  0.25,   0
        2024-01-31, c,  0.25,   0.1
        2024-01-31, d,  0.25,   -0.3
        2024-02-29, a,  0.25,   0
        2024-02-29, b,  0.25,   0.1
        2024-02-29, c,  0.25,   0.01
        2024-02-29, d,  0.25,   -0.1
    """)
    rows = table(data=data, by="id", top=1, windows="mtd,ytd")
    assert rows["id"].to_list() == [None, "b", "d", "(others)", None, "a", "d", "(others)"]


@pytest.mark.parametrize(
    ("rules", "options", "said"),
    [
        ("contribution", {"sort": "contributon"}, "did you mean `contribution`"),
        ("contribution", {"top": -1}, "whole number"),
        ("brinson_detail", {"top": 1, "sort": "allocation"}, "empty for each id"),
    ],
)
def test_what_cannot_be_ranked_is_refused(rules, options, said):
    data = HELD.rename({"weight": "portfolio_weight"}).with_columns(benchmark_weight=0.125)
    with pytest.raises(ksrules.KsrulesError, match=said):
        table(rules, data, **options)
