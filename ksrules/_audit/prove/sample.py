"""Small made-up tables for one period, with an account for each trial, and what the evaluator makes of them."""

from __future__ import annotations

import itertools
import math
import random
from collections.abc import Iterable, Mapping, Sequence
from datetime import date

import polars as pl

from ksrules._audit.prove.algebra import Deadline
from ksrules._errors import Log
from ksrules._evaluate.evaluator import Evaluator
from ksrules._evaluate.folding import Folder
from ksrules._evaluate.host import WHEN
from ksrules._evaluate.plan import Plan
from ksrules._evaluate.tables.loading import Tables
from ksrules._operations.node import Node
from ksrules._operations.shapes import SEGMENT
from ksrules._options import Options
from ksrules._parse.tree import Value
from ksrules._read import table as read
from ksrules._read.context import Context
from ksrules._read.engine import POLARS
from ksrules._read.inputs import _Inputs
from ksrules._read.specs import table_specs
from ksrules._resolve.model import Param, Program, Table

TRIAL = "account"
LINE = "made_up_line"  # a key that tells all rows apart, so that a sum by it gives each row's own value
_TRIALS = 32
_MOST_ROWS = 48
_DAY = date(2024, 1, 31)


class Sample:
    """Every table is given and every cell filled. Trials differ in style: signs, sizes, zeros and repeated keys."""

    def __init__(
        self, program: Program, roots: Sequence[Node], params: Mapping[Param, Value], seed: int, deadline: Deadline
    ) -> None:
        self._program, self._params, self._deadline, self.random = program, params, deadline, random.Random(seed)
        self._keys = _plausible_keys(Plan.of(roots, program), Folder(params, {}))
        self.frames = {table: self._frame(table) for table in program.tables.values()}

    def tables(self, trial: str) -> dict[str, pl.DataFrame]:
        """One trial's data, as a run takes it."""
        return {t.name: frame.filter(pl.col(TRIAL) == trial).drop(TRIAL, LINE) for t, frame in self.frames.items()}

    def evaluate(self, sums: Sequence[Node]) -> list[pl.DataFrame]:
        """For each sum, a frame of the trial, its keys and `_value`. Raises where a run would."""
        context, inputs = Context(table_specs(self._program), Options(), Log(), (), ()), {}
        for spec, (table, frame) in zip(context.specs, self.frames.items(), strict=False):
            rows = frame.with_columns(_source=pl.lit(0, pl.Int32), _row=pl.int_range(pl.len()))
            inputs[table.name] = read.Table(spec, table.name, tuple(frame.columns), rows, len(rows), POLARS)
        plan, folder, given = Plan.of(sums, self._program), Folder(self._params, inputs), _Inputs(inputs, context)
        keys = list(dict.fromkeys([SEGMENT, *plan.keys]))
        tables = Tables(list(self.frames), given, plan, keys, folder, context.options, context.log, lambda text: None)
        evaluator, found = Evaluator(tables, folder, (SEGMENT,), ()), []
        for node in plan.nodes:
            self._deadline.check()
            evaluator.warm_up([node])
        for node in sums:
            host = evaluator.home(node)
            trials = tables.calendar.frame[TRIAL].gather(host.frame[WHEN])
            found.append(host.frame.select(trials, *sorted(node.grain.keys), _value=evaluator.value(node, host)))
        return found

    def _frame(self, table: Table) -> pl.DataFrame:
        texts = {name: ["a"] for name, field in table.fields.items() if not field.rule} | self._keys
        names = list(self._keys) if table.key is None else table.key
        rows = [
            {name: self.random.choice(values) for name, values in texts.items()}
            | dict(zip(names, key, strict=True))
            | {name: self._cell(field.kind, trial) for name, field in table.fields.items() if field.rule}
            | {TRIAL: f"{trial:02}", "period": _DAY, LINE: str(line)}
            for trial in range(_TRIALS)
            for line, key in enumerate(self._combinations(texts, names) * (1 + (table.key is None) * (trial % 2)))
        ]
        return pl.DataFrame(rows)

    def _combinations(self, texts: Mapping[str, list[str]], names: Iterable[str]) -> list[tuple[str, ...]]:
        choices = [texts.get(name, ["a"]) for name in names]
        if math.prod(map(len, choices)) <= _MOST_ROWS:
            return list(itertools.product(*choices))
        return sorted({tuple(map(self.random.choice, choices)) for _ in range(_MOST_ROWS)})

    def _cell(self, kind: str, trial: int) -> float | date:
        if kind == "date":
            return _DAY.replace(day=self.random.randint(1, _DAY.day))
        style = trial // 2 % 4
        value = self.random.uniform(-1 if style == 1 else 0.1, 100 if style == 3 else 1)
        return 0.0 if style == 2 and self.random.random() < 0.4 else value


def _plausible_keys(plan: Plan, folder: Folder) -> dict[str, list[str]]:
    """For each key, the texts that the rules look for in it, and others."""
    found: dict[str, dict[str, str]] = {name: {} for name in (SEGMENT, *plan.keys)}
    for node in plan.nodes:
        words = [arg for arg in node.args if arg.type.kind in ("text", "list")]
        # A key is compared with texts, or takes its values from a list alone.
        names = node.grain.keys if len(node.args) == 1 else {name for arg in words for name in arg.grain.needs}
        for name, arg in itertools.product(names & found.keys(), filter(folder.is_known, words)):
            value = folder.value(arg)
            found[name] |= {text.lower(): text for text in ([value] if isinstance(value, str) else value or ()) if text}
    return {name: list(({"a": "a"} | (texts or {"b": "b"})).values()) for name, texts in found.items()}
