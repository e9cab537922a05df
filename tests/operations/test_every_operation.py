"""Each operation has all of its parts, and they agree with one another."""

import inspect
from pathlib import Path

import polars as pl
import pytest

import ksrules
from ksrules._audit.compare.diff import compare
from ksrules._errors import Log
from ksrules._operations import WORDS
from ksrules._operations.node import Leaf, Missing, Opaque, RowWise, show, walk
from ksrules._resolve.compiler import load_rules

TABLE = 'table t key segment { x: ratio  y?: ratio  day: date }\nparam names = ["a", "b"]\n'
TABLE += "table events dated on { on: date  level: number }\n"
EVENTS = pl.DataFrame(
    {"on": ["2024-02-28", "2024-02-27", "2024-01-01", "2024-02-28"], "segment": [*"aaab"], "level": [9, 20, 1, 300]}
)
ROWS = pl.DataFrame(
    {
        "period": ["2024-01-31", "2024-01-31", "2024-02-29", "2024-02-29"],
        "segment": ["a", "b", "a", "b"],
        "other": ["p", "q", "p", "q"],
        "x": [1.0, 2.0, 3.0, -4.0],
        "y": [5.0, 6.0, None, 7.0],
        "day": ["2024-01-01", "2024-01-01", "2024-02-27", "2024-02-28"],
    }
)
# A formula with each word, and its value in February, worked by hand.
FORMULAS = {
    "+": ("sum(x + 1)", 1),
    "unary -": ("sum(-x)", 1),
    "*": ("sum(x * x)", 25),
    "/": ("sum(12 / x)", 1),
    "abs": ("sum(abs(x))", 7),
    "min": ("sum(min(x, 0))", -4),
    "max": ("sum(max(x, 0))", 3),
    "==": ("sum(x where x == 3)", 3),
    "!=": ("sum(x where x != 3)", -4),
    "<": ("sum(x where x < 3)", -4),
    "<=": ("sum(x where x <= 3)", -1),
    ">": ("sum(x where x > -4)", 3),
    ">=": ("sum(x where x >= -4)", -1),
    "not": ("sum(x where not x > 0)", -4),
    "and": ("sum(x where x < 0 and y > 0)", -4),
    "or": ("sum(x where x > 0 or y > 9)", 3),
    "if": ("sum(if x > 0 then 1 else y)", 8),
    "present": ("sum(x where present(y))", -4),
    "given": ("sum(x where given(y))", -4),
    "or_else": ("sum(or_else(y, x))", 10),
    "fail": ('sum(if x < 9 then x else fail("too large"))', -1),
    "in": ('sum(x where key.segment in ["B"])', -4),
    "size": ("size(names)", 2),
    "item": ('sum(x where key.other == item(["q"], 1))', -4),
    "index": ('sum(index(["q", "p"] by other) * sum(x by other))', 2),
    "sum": ("sum(x)", -1),
    "count": ("count(y)", 1),
    "lowest": ("lowest(x)", -4),
    "highest": ("highest(x)", 3),
    "rank": ("sum(rank(sum(x by other)) * sum(x by other))", -5),
    "pair": ("sum(pair(sum(x by segment), sum(x by other)))", -2),
    "parent": ("sum(parent(sum(x by segment)) * sum(x * x by segment))", -25),
    "each_level": ("each_level(sum(abs(sum(x by segment))))", 7),
    "previous": ("previous(sum(x))", 3),
    "days_since": ("sum(days_since(day))", 3),
    "days_between": ("sum(days_between(day, period_end()))", 3),
    "period_start": ("sum(days_between(period_start(), day))", 55),
    "period_end": ("days_since(period_end()) + 1", 1),
    "period_days": ("period_days()", 29),
    "in_money": ("if in_money() then 1 else 2", 2),
    "running_sum": ("sum(running_sum(sum(x by other) * sum(x by other)))", 1 + 9 + 4 + 16),
    "running_product": ("sum(running_product(x))", 1 * 3 + 2 * -4),
    "as_of": ("sum(as_of(level, day by segment))", 20 + 300),
    "interpolate": ("interpolate(y, x, 1.25 where present(y)) + interpolate(x * x, x, 0)", 7 + 16 - 7 * 4 / 7),
}


def rules(formula):
    report = "report r { column e = e  weight n = sum(1 + 0 * x by segment) }"
    return f"{TABLE}let it = {formula}\neffect e = or_else(it, 0)\n{report}"


@pytest.mark.parametrize("word", WORDS)
def test_it_lacks_no_part(word):
    op = WORDS[word]
    assert not inspect.isabstract(op), op.__abstractmethods__
    assert isinstance(op.missing, Missing)
    assert word in FORMULAS, "give it a formula here, worked by hand"
    manual = (Path(__file__).parents[2] / "docs" / "language.md").read_text(encoding="utf-8")
    assert not word.isidentifier() or f"`{word}" in manual or f" {word} " in manual


@pytest.mark.parametrize("family", [RowWise, Leaf])
def test_one_that_lacks_a_part_is_found_out(family):
    class Half(family, Opaque):
        missing = Missing.SPREADS

    assert inspect.isabstract(Half)


@pytest.mark.parametrize("word", FORMULAS)
def test_it_runs_traces_and_reads_back(word, rule_file):
    formula, value = FORMULAS[word]
    name = rule_file(rules(formula))
    program = load_rules(name, Log())
    node = program.root.own["it"].formula
    assert any(type(each) is WORDS[word] for each in walk([node]))
    trace = ksrules.explain(
        name, {"t": ROWS, "events": EVENTS}, value="e", where={"period": "2024-02-29"}, every="period"
    )
    assert trace.value == pytest.approx(value)
    reread = load_rules(rule_file(rules(show(node)), "reread.ksr"), Log())
    assert not [change for change in compare(program, reread) if change.alters_meaning]
    doubled = load_rules(rule_file(rules(f"2 * ({formula})"), "doubled.ksr"), Log())
    assert [change for change in compare(program, doubled) if change.alters_meaning]
