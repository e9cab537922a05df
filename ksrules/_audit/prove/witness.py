"""Looks for data on which a report's columns miss what they explain. Nothing is called disproved without it."""

from __future__ import annotations

import random
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass

import polars as pl

from ksrules._audit.prove.algebra import Deadline
from ksrules._audit.prove.sample import LINE, TRIAL, Sample
from ksrules._audit.prove.shares import parts_of
from ksrules._errors import RuleError, UsageError
from ksrules._operations.aggregates import Sum
from ksrules._operations.arithmetic import Add, Negate
from ksrules._operations.logic import Close
from ksrules._operations.names import Cell, ParamRef, constant, key
from ksrules._operations.node import Node, walk
from ksrules._operations.shapes import NUMBER, SEGMENT, Grain
from ksrules._parse.tree import Value
from ksrules._resolve.model import Check, Param, Program, Report
from ksrules._resolve.parameters import parameter_values

_VARIED_ALONE = 12
_REPAIRS = 6
_VALUE = pl.col("_value")


@dataclass(frozen=True)
class Witness:
    """`admissible` data is known to pass every `require` and `check`. `changed` are off their defaults."""

    admissible: bool
    changed: dict[Param, Value]
    tables: dict[str, pl.DataFrame]


def witnesses(
    program: Program, report: Report, explained: Node, grains: Collection[Grain], deadline: Deadline
) -> Iterator[Witness]:
    """`grains` are those whose pieces did not cancel."""
    signed = [(1, piece) for column in parts_of(report) for piece in column.formula.parts]
    signed += [(-1, piece) for piece in explained.parts]
    signed = [(sign, piece) for sign, piece in signed if piece.grain in grains and piece.additive]
    checks = [check for check in program.checks if check.kind != "warn"]
    defaults = parameter_values(program, {})
    read = dict.fromkeys(node.param for node in walk(piece for _, piece in signed) if isinstance(node, ParamRef))
    free = [param for param in read if param not in program.fixed]
    # Effects of different grains meet only on the keys that they share.
    keys = {*report.by, SEGMENT}
    for _, piece in signed:
        keys &= set(piece.grain.table.key or keys) if piece.grain.table else piece.grain.keys
    # The simplest instance first: the defaults, then one parameter off its default, then all.
    for seed, chosen in enumerate([[], *([param] for param in (free * 2)[:_VARIED_ALONE]), *[free] * 2 * bool(free)]):
        varied = _varied(chosen, random.Random(seed))
        changed = {param: value for param, value in varied.items() if value != defaults[param]}
        with suppress(RuleError, UsageError):  # what a run would refuse is no evidence
            sums = [(sign, _sum(piece, keys, report.where)) for sign, piece in signed]
            roots = [*(node for _, node in sums), *(check.failures for check in checks)]
            sample = Sample(program, roots, defaults | varied, seed, deadline)
            if gaps := _gaps(sample, sums):
                yield Witness(False, changed, sample.tables(min(gaps)))
            for repairs in range(_REPAIRS + 1):
                failing = _failing(sample, checks) if gaps else {}
                passing = gaps.difference(*failing.values())
                if found := passing & _gaps(sample, sums) if passing and repairs else passing:
                    yield Witness(True, changed, sample.tables(min(found)))
                gaps -= passing
                for check, trials in failing.items() if repairs < _REPAIRS else ():
                    for equality in (node for node in walk([check.condition]) if isinstance(node, Close)):
                        _repair(sample, equality, trials & gaps)


def _varied(params: list[Param], dice: random.Random) -> dict[Param, Value]:
    varied: dict[Param, Value] = {}
    for param in params:
        if isinstance(param.default, float):
            varied[param] = dice.randrange(1, 100) / 100
        elif isinstance(param.default, str) and param.choices:
            varied[param] = dice.choice(param.choices)
    return varied


def _sum(value: Node, keys: Iterable[str], where: Node | None = None) -> Node:
    by = {name: key(name, value.span) for name in sorted(keys)}
    return Sum.typed([value, where or constant(True, value.span), *by.values()], value.span, tuple(by))


def _gaps(sample: Sample, sums: Sequence[tuple[int, Node]]) -> set[str]:
    """The trials with a gap in a row that the report can show. A missing value is never evidence."""
    if not sums:
        return set()
    frames = zip(sums, sample.evaluate([node for _, node in sums]), strict=True)
    rows = pl.concat(frame.with_columns(_VALUE * sign) for (sign, _), frame in frames)
    is_gap = (_VALUE.null_count() == 0) & (_VALUE.sum().abs() > 1e-9 * _VALUE.abs().max().clip(1.0))
    return set(rows.group_by(pl.exclude("_value")).agg(is_gap).filter(_VALUE)[TRIAL])


def _failing(sample: Sample, checks: Sequence[Check]) -> dict[Check, set[str]]:
    frames = zip(checks, sample.evaluate([check.failures for check in checks]), strict=True)
    return {check: set(frame.filter(_VALUE.ne_missing(0))[TRIAL]) for check, frame in frames}


def _repair(sample: Sample, equality: Node, trials: set[str]) -> None:
    """Where a condition asks for an equality, as that weights add up to 1, move one cell so that it holds."""
    own = equality.grain.table
    fields = [node.field for node in walk([equality]) if isinstance(node, Cell) and node.field.kind != "date"]
    if not trials or not (fields := [field for field in fields if own in (None, field.table)]):
        return
    table, keys = sample.random.choice(fields).table, [LINE] if own else sorted(equality.grain.keys)
    left, right = equality.args
    miss = _sum(Add.of([left, Negate.of([right], NUMBER, right.span)], NUMBER, left.span), keys)
    start, names = sample.frames[table], [field.name for field in fields if field.table is table]
    on = [TRIAL, *(name for name in keys if name in start.columns)]
    # One row for each place where it must hold, and for each trial a column of its own.
    picked = pl.int_range(pl.len()).shuffle(sample.random.getrandbits(32)).over(on) == 0
    columns = {trial: sample.random.choice(names) for trial in sorted(trials)}

    def move(by: pl.Series | float) -> None:
        column = pl.col(TRIAL).replace_strict(columns, default="")
        sample.frames[table] = start.with_columns(pl.col(n) + (picked & (column == n)) * pl.lit(by) for n in set(names))

    def missed() -> pl.Series:
        return start.join(sample.evaluate([miss])[0].unique(on, keep="first"), on, "left", maintain_order="left")[
            "_value"
        ]

    before = missed()
    move(1.0)
    slope = missed() - before
    move(pl.select(pl.when(slope.abs() > 1e-9).then(-before / slope).otherwise(0.0)).to_series())
