"""Runs the plugins that make one table from others."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from typing import Any

import narwhals.stable.v2 as nw
import polars as pl

from ksrules._errors import SHOWN_OF_A_KIND, DataError, Problem, UsageError
from ksrules._read.context import KEYS, LINEAGE, Context
from ksrules._read.engine import POLARS, Engine
from ksrules._read.model import NeedsCare, TableSpec
from ksrules._read.table import Table
from ksrules._registry import blame, registry
from ksrules.plugin import Preparer


def preparers_for(specs: Collection[TableSpec]) -> list[Preparer]:
    """Those whose tables the rules declare."""
    shelf, declared = registry().preparers, {spec.name for spec in specs}
    fitting = [name for name in shelf if any({p.makes, *p.reads} <= declared for p, _ in shelf.claims[name])]
    return [shelf[name] for name in fitting]


def is_wanted(preparer: Preparer, tables: Mapping[str, Table]) -> bool:
    given = [name for name in preparer.reads if name in tables]
    if not given:
        return False
    reads = " and ".join(f"`{name}`" for name in preparer.reads)
    if preparer.makes in tables:
        raise UsageError(
            f"both `{preparer.makes}` and `{given[0]}` are given, and `{preparer.makes}` is made from {reads}",
            place=f"{tables[preparer.makes].label} and {tables[given[0]].label}",
            hint=f"give either `{preparer.makes}`, or {reads}",
        )
    for name in (*preparer.reads, *preparer.needs):
        if name not in tables:
            message = f"the table `{given[0]}` needs the table `{name}` beside it"
            raise UsageError(message, place=tables[given[0]].label, hint=f"add {name}=FILE")
    return True


def prepare(preparer: Preparer, tables: Mapping[str, Table], context: Context, engine: Engine) -> Table:
    spec = next(spec for spec in context.specs if spec.name == preparer.makes)
    reads = [tables[name] for name in preparer.reads]
    view = _Tables(tables, preparer, context)
    outcome: Table | NeedsCare
    with blame(registry().preparers, preparer.name):
        try:
            rows: Any = preparer.prepare(view)  # of either namespace
            names = rows.collect_schema().names()
            needed = [f.name for f in spec.fields if f.required and not (f.stand_ins and {*f.stand_ins} <= {*names})]
            absent = [name for name in (*needed, *LINEAGE) if name not in names]
            if absent:
                raise ValueError(f"its table `{spec.name}` has no column `{absent[0]}`")
            if rows.implementation.is_polars() and not engine.is_local:
                rows = engine.lift(POLARS.collect(rows, view.label))
            label = " and ".join(table.label for table in reads)
            made = Table(spec, label, (), rows, 0, engine, trusted=view.trusted, is_prepared=True)
            outcome = made.remade(rows, _size(made, reads))
        except NeedsCare as signal:
            outcome = signal  # No fault of the plugin's.
    if isinstance(outcome, NeedsCare):
        raise outcome
    return outcome


def _size(made: Table, reads: Collection[Table]) -> int | Callable[[], int]:
    if made.trusted or not made.engine.is_local:
        return lambda: sum(table.count() for table in reads)
    return int(made.collect(made.lazy.select(nw.len())).item())


class _Tables:
    """Implements `plugin.Tables`."""

    def __init__(self, tables: Mapping[str, Table], preparer: Preparer, context: Context) -> None:
        sources = [tables[name] for name in (*preparer.reads, *preparer.needs)]
        self.label = sources[0].label
        self.trusted = tuple(name for table in sources for name in table.trusted)
        self._context = context
        # Frames can be joined only if they are on one engine.
        self._engine = next((table.engine for table in sources if not table.engine.is_local), POLARS)
        self._tables = {
            name: replace(table, engine=self._engine) if table.engine.is_local else table
            for name, table in tables.items()
        }
        self._frames: dict[str, nw.LazyFrame[Any]] = {}

    def _table(self, name: str) -> Table:
        if name not in self._tables:
            raise UsageError(f"the table `{name}` is needed", hint=f"add {name}=FILE")
        return self._tables[name]

    def frame(self, table: str) -> nw.LazyFrame[Any]:
        if table not in self._frames:
            found = self._table(table)
            wanted = {*(field.name for field in found.spec.fields), *KEYS, *self.groups(table)}
            self._frames[table] = found.cleaned([name for name in found.columns if name in wanted])
        return self._frames[table]

    def groups(self, table: str) -> list[str]:
        found = self._table(table)
        others = {*KEYS, *(field.name for field in found.spec.fields if field.kind not in ("text", "code"))}
        return [name for name in found.columns if name in self._context.groups and name not in others]

    def periods(self, table: str) -> nw.LazyFrame[Any]:
        found = self._table(table)
        keys = [name for name in KEYS if name in found.columns]
        return self._engine.lift(found.distinct(keys) if keys else pl.DataFrame())

    def refuse(self, rows: Any, message: str, hint: str = "") -> None:
        if problems := self._problems(rows, message, hint, "error"):
            raise DataError(*problems)

    def warn(self, rows: Any, message: str, hint: str = "") -> None:
        for problem in self._problems(rows, message, hint, "warning")[:SHOWN_OF_A_KIND]:
            self._context.log.add(problem)

    def _problems(self, rows: nw.LazyFrame[Any], message: str, hint: str, severity: str) -> list[Problem]:
        engine = POLARS if rows.implementation.is_polars() else self._engine
        runner = Table(self._context.specs[0], self.label, (), rows, 0, engine, trusted=self.trusted)
        found = runner.first_rows(rows, every_account=self._context.options.keep_going)

        def say(row: Mapping[str, Any]) -> str:
            return re.sub(r"\{(\w+)\}", lambda name: self._shown(name[1], row.get(name[1], name[0])), message)

        return self._context.problems(found, say, hint, kind=message, place=self.label, severity=severity)

    def _shown(self, column: str, value: object) -> str:
        if column == "period" and isinstance(value, int):
            return self._context.period_labels.get(value, str(value))
        return f"{value:.10g}" if isinstance(value, float) else "(empty)" if value is None else str(value)
