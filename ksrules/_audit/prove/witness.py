"""Looks for data on which sums that should cancel do not. Nothing is called disproved without it."""

from __future__ import annotations

import random
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass

import polars as pl

from ksrules._audit.prove.sample import LINE, TRIAL, Sample
from ksrules._audit.prove.shares import parts_of
from ksrules._errors import KsrulesError
from ksrules._evaluate.folding import Folder
from ksrules._operations.aggregates import Sum
from ksrules._operations.arithmetic import Add, Negate
from ksrules._operations.logic import TOLERANCE, Close
from ksrules._operations.names import Cell, Has, ParamRef, constant, key
from ksrules._operations.node import Node, walk
from ksrules._operations.shapes import NUMBER, SEGMENT, Grain
from ksrules._parse.tree import Value
from ksrules._resolve.levels import uses_levels, with_levels
from ksrules._resolve.model import Check, Field, Param, Program, Report, Table
from ksrules._resolve.parameters import parameter_values

Signed = Sequence[tuple[int, Node]]
LEVELS = ("level_1", "level_2", "level_3")
_VARIED_ALONE = 12
_REPAIRS = 4
_OFFERED = 2  # of each sample's trials
# Evaluations, weighted by the size of the rules; not seconds, so that a verdict is the same on any machine.
_MOST_WORK, _LEAST_SIZE = 16_000, 300
_VALUE = pl.col("_value")


@dataclass(frozen=True)
class Witness:
    """`admissible` data is known to pass the checks. `changed` are off their defaults."""

    admissible: bool
    changed: dict[Param, Value]
    tables: dict[str, pl.DataFrame]


def report_witnesses(program: Program, report: Report, explained: Node, grains: Collection[Grain]) -> Iterator[Witness]:
    """`grains` are those whose pieces did not cancel."""
    levels = LEVELS[:2] if uses_levels(program) else ()
    if levels:
        program = with_levels(program, levels, Folder(parameter_values(program, {}), {}))
        report = program.reports[report.name]
        explained = report.explains or explained
    signed = [(1, piece) for column in parts_of(report) for piece in column.formula.parts]
    signed += [(-1, piece) for piece in explained.parts]
    signed = [(sign, piece) for sign, piece in signed if (levels or piece.grain in grains) and piece.additive]
    # Effects of different grains meet only on the keys that they share.
    keys = set() if levels else {*report.by, SEGMENT}
    for _, piece in signed:
        keys &= set(piece.grain.table.key or keys) if piece.grain.table else piece.grain.keys
    with suppress(KsrulesError):
        sums = [(sign, summed(piece, keys, report.where)) for sign, piece in signed]
        yield from witnesses(program, sums, [check for check in program.checks if check.kind != "warn"], levels=levels)


def witnesses(
    program: Program,
    sums: Signed,
    checks: Sequence[Check],
    shown: Sequence[Node] = (),
    levels: tuple[str, ...] = (),
    is_brief: bool = False,
) -> Iterator[Witness]:
    """The simplest first. The data also has the keys that the `shown` formulas need. A brief search has one sample."""
    defaults, claimed = parameter_values(program, {}), list(walk(node for _, node in sums))
    roots = [*(node for _, node in sums), *(check.failures for check in checks), *shown]
    read = dict.fromkeys(node.param for node in walk(roots) if isinstance(node, ParamRef))
    free = [param for param in read if param not in program.fixed and _varied([param], random.Random(0))]
    tables: set[Table | Field] = {node.table for node in claimed if isinstance(node, Has)}
    tables |= {node.grain.table for node in claimed if node.grain.table}
    columns = tables | {node.field for node in claimed if isinstance(node, Cell)}
    tries: list[tuple[Collection[Table | Field], list[Param]]] = [(extras, []) for extras in ((), tables, columns)]
    tries += [(columns, each) for each in [*([param] for param in (free * 2)[:_VARIED_ALONE]), free, free]]
    left, size = _MOST_WORK, max(_LEAST_SIZE, sum(1 for _ in walk(roots)))
    tries = [(tables, [])] if is_brief else tries
    for seed, (extras, chosen) in enumerate(tries if sums else ()):
        varied = _varied(chosen, random.Random(seed))
        changed = {param: value for param, value in varied.items() if value != defaults[param]}
        sample = Sample(program, roots, defaults | varied, extras, seed, levels)
        with suppress(KsrulesError):  # what a run would refuse is no evidence
            for admissible, trial in _trials(sample, sums, checks):
                yield Witness(admissible, changed, sample.tables(trial))
        if (left := left - size * sample.evaluations) < 0:
            return


def summed(value: Node, keys: Iterable[str] = (), where: Node | None = None) -> Node:
    by = {name: key(name, value.span) for name in sorted(keys)}
    return Sum.typed([value, where or constant(True, value.span), *by.values()], value.span, tuple(by))


def _varied(params: list[Param], dice: random.Random) -> dict[Param, Value]:
    varied: dict[Param, Value] = {}
    for param in params:
        if isinstance(param.default, float):
            varied[param] = dice.randrange(1, 100) / 100
        elif isinstance(param.default, str) and (others := [each for each in param.choices if each != param.default]):
            varied[param] = dice.choice(others)
    return varied


def _trials(sample: Sample, sums: Signed, checks: Sequence[Check]) -> Iterator[tuple[bool, str]]:
    """Those with a gap, and whether they pass the checks. Those that fail are repaired, and tried again."""
    sizes, offered = sample.sizes(), set[str]()
    for repairs in range(_REPAIRS + 1):
        frames = sample.evaluate([*(node for _, node in sums), *(check.failures for check in checks)])
        rows = pl.concat(frame.with_columns(_VALUE * sign) for (sign, _), frame in zip(sums, frames, strict=False))
        # A missing value is never evidence.
        is_gap = (_VALUE.null_count() == 0) & (_VALUE.sum().abs() > TOLERANCE * _VALUE.abs().max().clip(1.0))
        gaps = set(rows.group_by(pl.exclude("_value")).agg(is_gap).filter(_VALUE)[TRIAL]) - offered
        if gaps and not repairs:
            yield False, min(gaps)
        failing = [set(frame.filter(_VALUE.ne_missing(0))[TRIAL]) for frame in frames[len(sums) :]]
        # Rules may treat a single row as a special case, and it shows a reader little.
        passing = sorted(gaps.difference(*failing), key=lambda trial: (sizes[trial] < 2, sizes[trial], trial))
        yield from ((True, trial) for trial in passing[:_OFFERED])
        offered.update(passing)
        wanted = [(check, trials & gaps) for check, trials in zip(checks, failing, strict=True) if trials & gaps]
        equalities = [(n, trials) for check, trials in wanted for n in walk([check.condition]) if isinstance(n, Close)]
        if not equalities or repairs == _REPAIRS:
            return
        for equality, trials in equalities:
            _repair(sample, equality, trials)


def _repair(sample: Sample, equality: Close, trials: set[str]) -> None:
    """Where a condition asks for an equality, as that weights add up to 1, move one cell so that it holds."""
    own = equality.grain.table
    fields = [node.field for node in walk([equality]) if isinstance(node, Cell) and node.field.kind != "date"]
    fields = [f for f in fields if own in (None, f.table) and f.name in sample.frames.get(f.table, ())]
    if not fields:
        return
    table, keys = sample.random.choice(fields).table, [LINE] if own else sorted(equality.grain.keys)
    left, right = equality.args
    miss = summed(Add.of([left, Negate.of([right], NUMBER, right.span)], NUMBER, left.span), keys)
    start, names = sample.frames[table], [field.name for field in fields if field.table is table]
    on = [TRIAL, *(name for name in keys if name in start.columns)]
    # One row for each place where it must hold, and for each trial a column of its own.
    picked = pl.int_range(pl.len()).shuffle(sample.random.getrandbits(32)).over(on) == 0
    columns = {trial: sample.random.choice(names) for trial in sorted(trials)}

    def move(by: pl.Series | float) -> None:
        column = pl.col(TRIAL).replace_strict(columns, default="")
        moved = ((pl.col(n) + (picked & (column == n)) * pl.lit(by)).round(12) for n in sorted(set(names)))
        sample.frames[table] = start.with_columns(moved)

    def missed() -> pl.Series:
        found = sample.evaluate([miss])[0].unique(on, keep="first")
        return start.join(found, on, "left", maintain_order="left")["_value"]

    before = missed()
    move(1.0)
    slope = missed() - before
    # Some trials use most of what tolerance there is.
    slack = (start[TRIAL].cast(pl.Int32) % 3 == 2) * float(f"{0.8 * (equality.within or 0):.1g}")
    move(pl.select(pl.when(slope.abs() > 1e-9).then((slack - before) / slope).otherwise(0.0)).to_series())
