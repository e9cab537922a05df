"""Small made-up tables for one period, with an account for each trial, and what the evaluator makes of them."""

from __future__ import annotations

import itertools
import math
import random
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from datetime import date

import polars as pl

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
from ksrules._resolve.model import Field, Param, Program, Table

TRIAL = "account"
LINE = "made_up_line"  # a key that tells all rows apart, so that a sum by it gives each row's own value
_STYLES = ("plain", "zeros", "signs", "zeros", "large", "pairs", "zeros", "pairs")
_TRIALS = 8 * len(_STYLES)
_MOST_ROWS = 48
_DAY = date(2024, 1, 31)


class Sample:
    """Trials differ in style: signs, sizes, zeros, empty cells, and keys that are repeated or left out.

    It has what the rules require, and the optional tables and columns that are among `extras`.
    """

    def __init__(
        self,
        program: Program,
        roots: Sequence[Node],
        params: Mapping[Param, Value],
        extras: Collection[Table | Field],
        seed: int,
        levels: tuple[str, ...] = (),
    ) -> None:
        self._program, self._params, self._extras, self.random = program, params, extras, random.Random(seed)
        self._plan, self.evaluations = Plan.of(roots, program), 0
        self._segment = levels or (SEGMENT,)
        self._keys = _plausible_keys(self._plan, Folder(params, {}), self._segment)
        tables = [table for at, table in enumerate(program.tables.values()) if not (at and table.optional)]
        self.frames = {table: self._frame(table) for table in program.tables.values() if table in (*tables, *extras)}

    def tables(self, trial: str) -> dict[str, pl.DataFrame]:
        """One trial's data, as a run takes it."""
        return {t.name: frame.filter(pl.col(TRIAL) == trial).drop(TRIAL, LINE) for t, frame in self.frames.items()}

    def sizes(self) -> Counter[str]:
        return Counter(pl.concat(frame[TRIAL] for frame in self.frames.values()))

    def evaluate(self, sums: Sequence[Node]) -> list[pl.DataFrame]:
        """For each sum, a frame of the trial, its keys and `_value`. Raises where a run would."""
        context, inputs = Context(table_specs(self._program), Options(), Log(), (), ()), {}
        self.evaluations += 1
        for table, frame in self.frames.items():
            spec = next(each for each in context.specs if each.name == table.name)
            rows = frame.with_columns(_source=pl.lit(0, pl.Int32), _row=pl.int_range(pl.len()))
            inputs[table.name] = read.Table(spec, table.name, tuple(frame.columns), rows, len(rows), POLARS)
        plan, folder, given = Plan.of(sums, self._program), Folder(self._params, inputs), _Inputs(inputs, context)
        keys = list(dict.fromkeys([*self._segment, *plan.keys]))
        declared = list(self._program.tables.values())
        tables = Tables(declared, given, plan, keys, folder, context.options, context.log, lambda text: None)
        evaluator, found = Evaluator(tables, folder, self._segment, ()), []
        evaluator.warm_up(plan.nodes)
        for node in sums:
            host = evaluator.home(node)
            trials = tables.calendar.frame[TRIAL].gather(host.frame[WHEN])
            found.append(
                host.frame.select(trials, *sorted(node.grain.keys & {*host.keys}), _value=evaluator.value(node, host))
            )
        return found

    def _frame(self, table: Table) -> pl.DataFrame:
        fields = {name: field for name, field in table.fields.items() if field.required or field in self._extras}
        # A keyed table lends its columns to others, so it gets only those that it is itself grouped by.
        key = None if table.dated else table.key
        is_main = table is next(iter(self._program.tables.values()))
        own = {*table.fields, *(name for each in self._plan.over_rows_of(table) for name in each.keys)}
        texts = {name: ["A"] for name, field in fields.items() if not field.rule}
        texts |= {name: each for name, each in self._keys.items() if key is None or is_main or name in own}
        texts |= {name: ["1", "2"] for name in texts if name in table.fields and table.fields[name].rule}
        names, rows = list(self._keys) if key is None else key, []
        named = sorted({text for each in self._keys.values() for text in each} - {"A", "B"})
        for trial in range(_TRIALS):
            keys = self._combinations(texts, names) * (
                1 + (key is None and (trial % 4 == 1 or _STYLES[trial // 8] == "pairs"))
            )
            if named and trial % 8 in (2, 4):  # a `require` may forbid a text that the rules name
                keys = [each for each in keys if named[trial // 8 % len(named)] not in each] or keys
            if trial % 4 >= (2 if key is None or is_main else 3):
                keys = [each for each in keys if self.random.random() < 0.6] or keys[:1]
            rows += [
                {name: self.random.choice(values) for name, values in texts.items()}
                | dict(zip(names, each, strict=True))
                | {name: self._cell(field, trial) for name, field in fields.items() if field.rule and name not in texts}
                | {TRIAL: f"{trial:02}", "period": _DAY, LINE: str(line)}
                for line, each in enumerate(keys)
            ]
        numeric = (name for name in texts if name in table.fields and table.fields[name].kind in ("ratio", "number"))
        return pl.DataFrame(rows, infer_schema_length=None).cast(dict.fromkeys(numeric, pl.Float64))

    def _combinations(self, texts: Mapping[str, list[str]], names: Iterable[str]) -> list[tuple[str, ...]]:
        choices = [texts.get(name, ["A"]) for name in names]
        if math.prod(map(len, choices)) <= _MOST_ROWS:
            return list(itertools.product(*choices))
        return sorted({tuple(map(self.random.choice, choices)) for _ in range(_MOST_ROWS)})

    def _cell(self, field: Field, trial: int) -> float | date | None:
        """Round numbers, since a user may have to read them."""
        if field.kind == "date":
            return _DAY.replace(day=self.random.randint(1, _DAY.day - 1))
        style, luck = _STYLES[trial // 8], self.random
        if field.syntax.optional and trial % 8 >= 4 and luck.random() < 0.5:
            return None
        if style == "zeros" and luck.random() < (0.35 if field.kind == "ratio" else 0.15):
            return 0.0
        if style == "pairs" and luck.random() < 0.8:  # longs and shorts that cancel
            return luck.choice([-0.3, 0.3])
        value = luck.randint(-60 if style == "signs" else 1, 60)
        return value / (1 if style == "large" else 100 if field.kind == "ratio" else 10)


def _plausible_keys(plan: Plan, folder: Folder, segment: Iterable[str]) -> dict[str, list[str]]:
    """For each key, the texts that the rules look for in it, and others."""
    found: dict[str, dict[str, str]] = {name: {} for name in (*segment, *plan.keys)}
    for node in plan.nodes:
        words = [arg for arg in node.args if arg.type.kind in ("text", "list")]
        # A key is compared with texts, or takes its values from a list alone.
        names = node.grain.keys if len(node.args) == 1 else {name for arg in words for name in arg.grain.needs}
        for name, arg in itertools.product(names & found.keys(), filter(folder.is_known, words)):
            value = folder.value(arg)
            found[name] |= {text.lower(): text for text in ([value] if isinstance(value, str) else value or ()) if text}
    return {name: [_other_than(texts), *(texts.values() or ["B"])] for name, texts in found.items()}


def _other_than(texts: Collection[str]) -> str:
    return next(text for text in ("A" * size for size in itertools.count(1)) if text.lower() not in texts)
