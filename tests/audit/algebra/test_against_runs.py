"""What the algebra calls equal is equal in the evaluator, on random formulas and awkward rows."""

import os
import random
from collections import Counter

import polars as pl
from auditing import compiled

from ksrules._audit.algebra.atoms import Algebra, GaveUp
from ksrules._audit.algebra.facts import Facts
from ksrules._audit.algebra.prover import Prover
from ksrules._audit.algebra.translate import Translator
from ksrules._audit.prove.sample import Sample
from ksrules._audit.prove.witness import summed
from ksrules._errors import KsrulesError

TABLES = "table t { x: ratio  y?: ratio }\ntable u { v: ratio }\ntable k key region { e: ratio }\n"
ROWS = ["x", "x * e", "or_else(y, 0)", "abs(x)", "1", "x / sum(x by segment)", "(if x > 0 then y else x)"]
SUMS = [
    "sum({row} + 0 * x by segment)",
    "sum(x where x > 0 by segment)",
    "sum(v by segment)",
    "sum(sum(x by segment, region) * e by segment)",
    'sum(sum(v by segment, region) where key.region != "A" by segment)',
    "count(v by segment)",
    "highest(x by segment)",
]
STEPS = ["({a} + {b})", "({a} * {b})", "({a} / {b})", "({a} + 1)", "max({a}, {b})", "(if {a} == 0 then 1 else {b})"]
STEPS += ["(if {a} > 0 then {b} else 0)", "({a} / sum({b}))", "or_else({a}, 0)"]
# Each holds for some formulas, and fails for others where a segment is absent or a divisor is 0.
LAWS = [
    ("sum(a + b)", "sum(a) + sum(b)"),
    ("sum(a * b / b)", "sum(a)"),
    ("sum(as_effect * b)", "sum(a * b)"),
    ("sum(as_effect + b * 0)", "sum(a + b * 0)"),
    ("sum(if b > 0 then a else 0)", "sum(a + 0 * b where b > 0)"),
    ("sum(if b == 0 then 0 else a / b * b)", "sum(a)"),
    ("sum(x * a)", "sum(sum(x by segment) * a)"),
    ("sum(v * as_effect)", "sum(sum(v by segment) * a)"),
    ("sum(a * sum(x / a by segment))", "sum(x)"),
    ("sum(b * sum(v / sum(v by segment) by segment))", "sum(b)"),
    ("sum(a / sum(a))", "1"),
    ('sum(sum(a by side = if b > 0 then "up" else "down"))', "sum(a)"),
]


def formula(dice, depth):
    if not depth or dice.random() < 0.4:
        return dice.choice(SUMS).format(row=dice.choice(ROWS))
    return dice.choice(STEPS).format(a=formula(dice, depth - 1), b=formula(dice, depth - 1))


def is_proved(program, left, right):
    translator = Translator(Algebra(30_000))
    gap = translator.meaning(left).value - translator.meaning(right).value
    try:
        return Prover(translator.algebra).is_zero(gap, Facts(translator, program.tables["t"]).needed([left, right]))
    except GaveUp:
        return False


def test_no_law_is_proved_that_a_run_breaks(tmp_path):
    found = Counter()
    for seed in range(int(os.environ.get("LAWS", "48"))):
        dice, (one, other) = random.Random(seed), LAWS[seed % len(LAWS)]
        text = f"{TABLES}let a = {formula(dice, 2)}\nlet b = {formula(dice, 1)}\neffect as_effect = a\n"
        text += f"let left = {one}\nlet right = {other}"
        try:
            program = compiled(tmp_path / "law.ksr", text)
            sides = [program.root.own[name].reference for name in ("left", "right")]
            sums = list(map(summed, sides))
            left, right = Sample(program, sums, {}, [program.tables["t"].fields["y"]], seed).evaluate(sums)
        except KsrulesError:
            continue
        both = left.join(right, on="account").drop_nulls().filter(pl.col("_value").abs() < 1e6)
        holds = ((both["_value"] - both["_value_right"]).abs() < 1e-6).all()
        proved = is_proved(program, *sides)
        assert holds or not proved, text
        found[proved, holds] += 1
    assert found[True, True] >= 10 and found[False, False] >= 5, found
