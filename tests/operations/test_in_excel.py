"""Each operation's spelling for Excel comes to what it does, also where values are missing."""

import polars as pl
import pytest
from recalculating import Trial, needs_libreoffice, recalculate
from test_every_operation import EVENTS, FORMULAS, ROWS, TABLE

import ksrules
from ksrules._operations import WORDS
from ksrules._operations.levels import OfLevels

pytestmark = [pytest.mark.slow, needs_libreoffice]
# Where Excel's functions and ours part ways unless care is taken. In February, `y` is missing for `a`.
TRAPS = [
    "sum(if y > 9 and x < 0 then 1 else 2)",
    "sum(if y > 6 or x > 0 then 1 else 2)",
    "sum(if y > 9 or x < 0 then 1 else 2)",
    "sum(min(x, y))",
    "sum(y)",
    "lowest(y)",
    "lowest(x where x > 2.5)",
    "count(x / (x - 3))",
    "-sum(x) * -2 - (1 - sum(x)) / -(2 * sum(x))",
    "sum(power(x - 3, 0)) + sum(power(-x, 2))",
    "sum(or_else(ln(x), 5) + or_else(sqrt(x), 7) + exp(x))",
    'sum(if or_else(item(names, x / 2), "") == "A" then 1 else 0)',
    'sum(if key.other in ["p*", "Q"] then x else 0)',
    'sum(x where key.segment != "?")',
    'if highest(key.other where x > 1.5) == "q" then 1 else 2',
    "sum(or_else(previous(y), 9))",
    "sum(or_else(previous(previous(x)), 9) + previous(1 + sum(x by other)))",
    "sum(running_sum(x, y > 6))",
    "sum(running_sum(level by segment) * level)",
    "sum(interpolate(x * x, days_since(day), x))",
    "rank(sum(x))",
    "count(sum(x where x > -9 by other))",
    'sum(abs(sum(x by size = if x > 1.5 then "large" else "small")))',
]
# Levels are written out as plain sums before a run.
ALL = [*(formula for word, (formula, _) in FORMULAS.items() if not issubclass(WORDS[word], OfLevels)), *TRAPS]
# A change that reorders the points of a curve cannot be followed.
CURVES = [formula for formula in ALL if "interpolate(y, x" in formula]


def trial(formulas, changed, path):
    effects = [f"effect e{at} = or_else({formula}, -99)" for at, formula in enumerate(formulas)]
    columns = " ".join(f"column e{at} = e{at}" for at in range(len(formulas)))
    path.write_text("\n".join([TABLE, *effects, f"report r {{ {columns} weight n = sum(x by segment) }}"]))
    tables = [{"t": ROWS, "events": EVENTS}, {"t": changed, "events": EVENTS.with_columns(pl.col("level") * 3)}]
    return Trial.of(*(ksrules.run(path, each, every="period") for each in tables), path.with_suffix(".xlsx"))


def test_each_follows_a_change_of_input(tmp_path):
    formulas = [formula for formula in ALL if formula not in CURVES]
    wild = ROWS.with_columns(x=pl.Series([2.5, 0.5, -3.0, 4.0]), y=pl.Series([None, 1.0, 8.0, 7.0]))
    cases = {
        "all": (formulas, wild),
        "curves": (CURVES, ROWS.with_columns(pl.col("x") * 0.9)),
        "reordered": (CURVES, wild),
    }
    trials = recalculate({name: trial(*case, tmp_path / f"{name}.ksr") for name, case in cases.items()}, tmp_path)
    misses = trials["all"].after.misses(trials["all"].changed)
    assert [(formulas[int(name[1:])], *figures) for _, name, *figures in misses] == []
    trials["all"].assert_follows()
    trials["curves"].assert_follows()
    assert trials["reordered"].after.state.startswith("STALE")
