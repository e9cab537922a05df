"""The user's tables, as a preparer sees them."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import narwhals.stable.v2 as nw
import polars as pl

from ksrules._errors import SHOWN_OF_A_KIND, DataError, Problem, UsageError
from ksrules._provisional import OWNER, PART, Piece
from ksrules._read.context import KEYS, Context
from ksrules._read.engine import POLARS
from ksrules._read.joining.finer import subperiods
from ksrules._read.joining.left_out import leave_out, leave_out_accounts
from ksrules._read.joining.shares import divided
from ksrules._read.joining.stack import parts_of
from ksrules._read.table import Table


class Workbench:
    """Implements `plugin.Tables` and `_provisional.Workbench`. Columns that it cleans stay clean in `tables`."""

    def __init__(self, tables: dict[str, Table], sources: Sequence[str], context: Context, goes_on: bool) -> None:
        self._goes_on = goes_on and context.options.keep_going
        self.label = tables[sources[0]].label
        self._tables, self._context, self._used = tables, context, dict.fromkeys(sources)
        self._uncut: dict[str, Table] = {}
        # Frames can be joined only if they are on one engine.
        self._engine = next((table.engine for table in tables.values() if not table.engine.is_local), POLARS)

    @property
    def trusted(self) -> tuple[str, ...]:
        return tuple(name for table in self._used for name in self._tables[table].trusted)

    def _table(self, name: str) -> Table:
        if name not in self._tables:
            raise UsageError(f"the table `{name}` is needed", hint=f"add {name}=FILE")
        self._used[name] = None
        return self._tables[name]

    def _rows(self, table: Table, columns: Collection[str]) -> nw.LazyFrame[Any]:
        own = replace(table, engine=self._engine) if table.engine.is_local and not self._engine.is_local else table
        return own.cleaned([name for name in table.columns if name in columns])

    def _settled(self, name: str, columns: Collection[str]) -> Table:
        self._tables[name] = self._table(name).settled(columns)
        return self._tables[name]

    def _read(self, table: str) -> set[str]:
        return {*(field.name for field in self._table(table).spec.fields), *KEYS, *self.groups(table), OWNER, PART}

    def _runner(self, rows: nw.LazyFrame[Any]) -> Table:
        engine = POLARS if rows.implementation.is_polars() else self._engine
        return Table(self._context.specs[0], self.label, (), rows, 0, engine, trusted=self.trusted)

    def given(self, table: str) -> bool:
        return table in self._tables

    def frame(self, table: str) -> nw.LazyFrame[Any]:
        wanted = self._read(table)
        return self._rows(self._settled(table, wanted), wanted)

    def pieces(self, table: str, labels: Collection[str] = ()) -> list[Piece]:
        wanted = {*self._read(table), *labels}
        parts = parts_of(self._settled(table, wanted))
        return [Piece(self._rows(part.table, wanted), part.table.count(), part.takers) for part in parts]

    def labels(self, table: str) -> list[str]:
        found = self._table(table)
        others = {*KEYS, *(field.name for field in found.spec.fields if field.kind not in ("text", "code"))}
        return [name for name in found.columns if name not in others and not name.startswith("_")]

    def groups(self, table: str) -> list[str]:
        return [name for name in self.labels(table) if name in self._context.groups]

    def divided(self, rows: nw.LazyFrame[Any]) -> nw.LazyFrame[Any]:
        return divided(rows, self._engine, self._context)

    def lift(self, frame: pl.DataFrame) -> nw.LazyFrame[Any]:
        return self._engine.lift(frame)

    def collect(self, rows: nw.LazyFrame[Any]) -> pl.DataFrame:
        used = [self._tables[name] for name in self._used]
        is_small = self._engine.is_local and all(table.small is not None for table in used)
        return (used[0] if is_small else self._runner(rows)).collect(rows)

    def leave_out(self, periods: pl.DataFrame, kept: pl.DataFrame, reason: str) -> None:
        self._uncut = self._tables | self._uncut
        self._tables.update(leave_out(self._tables, periods, kept, reason, self.label, self._context))

    def periods(self, table: str) -> nw.LazyFrame[Any]:
        found = self._table(table)
        keys = [name for name in KEYS if name in found.columns]
        return self._engine.lift(found.distinct(keys) if keys else pl.DataFrame())

    def subperiods(self, table: str, of: str) -> pl.DataFrame | None:
        # A period that was left out still ends the one before it.
        finer, owner = (self._uncut.get(name) or self._table(name) for name in (table, of))
        found = self._subperiods(finer, owner)
        if found is None or (gone := self._context.left_out) is None:
            return found
        return found.join(gone, on=gone.columns, how="anti")

    def _subperiods(self, finer: Table, owner: Table) -> pl.DataFrame | None:
        """Of the accounts that are not refused, here or before."""
        said = dict(self._context.log.entries)
        while True:
            refused = {str(problem.account) for problem in self._context.refused}
            try:
                return subperiods(finer, leave_out_accounts(owner, refused) if refused else owner, self._context)
            except DataError as error:
                if all(problem.account in refused for problem in error.problems):
                    raise
                self._refuse(error.problems)
                self._context.log.entries = dict(said)

    def refuse(self, rows: Any, message: str, hint: str = "") -> None:
        self._refuse(self.problems(rows, message, hint, "error"))

    def _refuse(self, problems: Sequence[Problem]) -> None:
        if self._goes_on and all(problem.account for problem in problems):
            known = {problem.account for problem in self._context.refused}
            self._context.refused += [problem for problem in problems if problem.account not in known]
        elif problems:
            raise DataError(*problems)

    def warn(self, rows: Any, message: str, hint: str = "") -> None:
        for problem in self.problems(rows, message, hint, "warning")[:SHOWN_OF_A_KIND]:
            self._context.log.add(problem)

    def problems(self, rows: nw.LazyFrame[Any], message: str, hint: str, severity: str) -> list[Problem]:
        found = self._runner(rows).first_rows(rows, every_account=self._context.options.keep_going)

        def say(row: Mapping[str, Any]) -> str:
            return re.sub(r"\{(\w+)\}", lambda name: self._shown(name[1], row.get(name[1], name[0])), message)

        return self._context.problems(found, say, hint, kind=message, place=self.label, severity=severity)

    def _shown(self, column: str, value: object) -> str:
        if column == "period" and isinstance(value, int):
            return self._context.period_labels.get(value, str(value))
        return f"{value:.10g}" if isinstance(value, float) else "(empty)" if value is None else str(value)
