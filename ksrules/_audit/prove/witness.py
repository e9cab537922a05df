"""Looks for data on which a report's columns miss what they explain. Nothing is called disproved without it."""

from __future__ import annotations

import random
from collections.abc import Collection, Iterator
from dataclasses import dataclass

from ksrules._audit.prove.algebra import Deadline
from ksrules._audit.prove.sample import Row, Sample, only
from ksrules._audit.prove.shares import parts_of
from ksrules._parse.tree import Value
from ksrules._resolve.model import SEGMENT, Grain, Node, Param, Program, Report, walk
from ksrules._resolve.parameters import parameter_values

_TRIES = 32
_REPAIRS = 6


@dataclass(frozen=True)
class Witness:
    """`admissible` data also passes every `require` and `check`. `changed` are parameters off their defaults."""

    admissible: bool
    changed: dict[Param, Value]


def witnesses(
    program: Program, report: Report, explained: Node, grains: Collection[Grain], deadline: Deadline
) -> Iterator[Witness]:
    """`grains` are those whose pieces did not cancel."""
    signed = [(1, piece) for column in parts_of(report) for piece in column.formula.parts]
    signed += [(-1, piece) for piece in explained.parts]
    signed = [(sign, piece) for sign, piece in signed if piece.grain in grains and piece.additive]
    conditions = [check.condition for check in program.checks if check.kind != "warn"]
    roots = [*(piece for _, piece in signed), *conditions, *filter(None, [report.where])]
    defaults = parameter_values(program, {})
    read = dict.fromkeys(node.ref for node in walk(piece for _, piece in signed) if node.op == "param")
    free = [param for param in read if param not in program.fixed]
    for seed in range(_TRIES):
        # The simplest instance first: the defaults, then one parameter off its default, then all.
        chosen = [] if seed < 4 else free[seed % len(free) :][:1] if free and seed < _TRIES * 0.7 else free
        varied = _varied(chosen, random.Random(seed))
        sample = Sample(roots, defaults | varied, seed, deadline)
        if _has_gap(sample, report, signed):
            for condition in conditions:
                _repair(sample, condition)
            admissible = all(holds is True for each in conditions for holds in sample.values(each).values())
            admissible = admissible and _has_gap(sample, report, signed)
            yield Witness(admissible, {param: value for param, value in varied.items() if value != defaults[param]})


def _varied(params: list[Param], dice: random.Random) -> dict[Param, Value]:
    varied: dict[Param, Value] = {}
    for param in params:
        if isinstance(param.default, float):
            varied[param] = dice.randrange(1, 100) / 100
        elif isinstance(param.default, str) and param.choices:
            varied[param] = dice.choice(param.choices)
    return varied


def _has_gap(sample: Sample, report: Report, signed: list[tuple[int, Node]]) -> bool:
    """In a row that the report can show. Effects of different grains meet only on the keys that they share."""
    keys = {*report.by, SEGMENT}
    for _, piece in signed:
        table = piece.grain.table
        keys &= set(table.key or keys) if table else piece.grain.keys
    groups: dict[Row, list[float | None]] = {}
    for sign, piece in signed:
        for row, value in sample.values(piece).items():
            shown = sample.at(report.where, row) if report.where else True
            if shown is not False:
                groups.setdefault(only(row, keys), []).append(sign * value if shown and value is not None else None)
    for values in groups.values():
        known = [value for value in values if value is not None]
        if len(known) == len(values) and abs(sum(known)) > 1e-9 * max(1.0, *map(abs, known)):
            return True
    return False


def _repair(sample: Sample, condition: Node) -> None:
    """Where a condition asks for an equality, as that weights add up to 1, move one cell until it holds."""
    for equality in (node for node in walk([condition]) if node.op == "close"):
        fields = [node.ref for node in walk([equality]) if node.op == "cell"]
        for row in list(sample.values(equality)) if fields else ():
            for _ in range(_REPAIRS):
                if sample.at(equality, row) is not False or all(sample.values(condition).values()):
                    break
                field = sample.random.choice(fields)
                rows = sample.rows(field.table)
                moved = sample.random.choice([each for each in rows if row <= each] or rows)
                start, before = sample.cells[field, moved], _miss(sample, equality, row)
                sample.put(field, moved, start + 1)
                slope = _miss(sample, equality, row) - before
                sample.put(field, moved, start - before / slope if abs(slope) > 1e-9 else start)


def _miss(sample: Sample, equality: Node, row: Row) -> float:
    left, right = (sample.at(side, row) for side in equality.args)
    return float("nan") if left is None or right is None else float(left - right)
