"""The user's tables, as a plugin sees them when it sorts them for `make` blocks."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from datetime import date
from typing import Any

import narwhals.stable.v2 as nw
import polars as pl

from ksrules._errors import SHOWN_OF_A_KIND, Problem
from ksrules._read.cells.labels import in_order
from ksrules._read.context import KEYS, LINEAGE, Context
from ksrules._read.joining.starts import START
from ksrules._read.joining.timeline import Timeline, periods_of
from ksrules._read.joining.workbench import Workbench
from ksrules._read.table import Table


class Records:
    """Implements `_provisional.Records`. Refusals are gathered in `faults`, so that all are reported in one go."""

    def __init__(
        self,
        tables: dict[str, Table],
        called_by: Collection[str],
        context: Context,
        parameters: Mapping[str, Any],
        window: tuple[date | None, date | None],
    ) -> None:
        self._tables, self._context = tables, context
        self._bench = Workbench(tables, [name for name in called_by if name in tables], context, False)
        self.parameters, self.window, self.groups = parameters, window, list(context.groups)
        self.figures: list[str] = []
        self.faults: list[Problem] = []
        self.kept: set[str] = set()

    def rows(self, table: str, ids: pl.Series | None = None) -> pl.DataFrame | None:
        if (found := self._tables.get(table)) is None:
            return None
        if judge := self._context.unjudged.get(table):
            self.faults += judge(found.held)
        if table == "classes":
            return found.held
        wanted = {*(field.name for field in found.spec.fields), *KEYS, *self._bench.groups(table)}
        frame = found.cleaned([name for name in found.columns if name in wanted])
        rows = found.collect(frame) if ids is None else _of_ids(found, frame, ids)
        is_in_order = found.held is not None or (rows["_source"].n_unique() == 1 and rows["_row"].is_sorted())
        return rows if is_in_order else rows.sort(LINEAGE)

    def days(self, table: str) -> pl.DataFrame:
        found = self._tables[table]
        return found.distinct([name for name in ("account", "date") if name in found.columns]).drop_nulls("date")

    def given(self, table: str) -> bool:
        return table in self._tables

    def is_read(self, table: str, *columns: str) -> bool:
        specs = (spec for spec in self._context.specs if spec.name == table)
        return any({*columns} <= {field.name for field in spec.fields} for spec in specs)

    def kind(self, table: str, column: str) -> str | None:
        fields = (field for spec in self._context.specs if spec.name == table for field in spec.fields)
        return next((field.kind for field in fields if field.name == column), None)

    def labels(self, table: str) -> list[str]:
        return self._bench.groups(table)

    def periods(self, table: str) -> pl.DataFrame | None:
        found = self._tables.get(table)
        if found is None or "period" not in found.columns:
            return None
        bounds = Timeline({table: found}, self._context).bounds(periods_of(found), [found])
        return bounds.select(pl.selectors.by_name(*KEYS, require_all=False), period_start=START)

    def keep(self, table: str) -> None:
        self.kept.add(table)

    def leave_out(self, periods: pl.DataFrame, kept: pl.DataFrame, reason: str) -> None:
        self._context.cuts.append((periods, kept, reason, self._bench.label))
        self._bench.leave_out(periods, kept, reason)

    def share_of(self, periods: pl.DataFrame) -> pl.DataFrame:
        number, count = self._context.share
        if count == 1:
            return periods
        accounts = in_order(periods.select("account").unique(), "account")["account"]
        start, end = (-(-len(accounts) * at // count) for at in (number, number + 1))
        return periods.filter(pl.col("account").is_in(accounts[start:end].implode()))

    def refuse(self, rows: pl.DataFrame, message: str, hint: str = "") -> None:
        self.faults += self._problems(rows, message, hint, "error")

    def warn(self, rows: pl.DataFrame, message: str, hint: str = "") -> None:
        self._log(self._problems(rows, message, hint, "warning")[:SHOWN_OF_A_KIND])

    def note(self, rows: pl.DataFrame, message: str) -> None:
        self._log(self._problems(rows, message, "", "note")[:1])

    def _log(self, problems: list[Problem]) -> None:
        self._context.log.entries |= dict.fromkeys(problems)

    def _problems(self, rows: pl.DataFrame, message: str, hint: str, severity: str) -> list[Problem]:
        if rows.is_empty():
            return []
        if "account" in rows.columns and not rows["account"][0]:
            rows = rows.drop("account")
        return self._bench.problems(nw.from_native(rows.lazy()), message, hint, severity)


def _of_ids(table: Table, frame: nw.LazyFrame[Any], ids: pl.Series) -> pl.DataFrame:
    codes, is_faulty = pl.Enum(ids.sort()), nw.col("id").is_null() | nw.col("date").is_null()
    if not frame.implementation.is_polars():
        rows = table.collect(frame.filter(nw.col("id").is_in(ids.to_list()) | is_faulty))
        return rows.with_columns(pl.col("id").cast(codes, strict=False))
    frame = nw.from_native(frame.to_native().with_columns(_code=pl.col("id").cast(codes, strict=False)))
    return table.collect(frame.filter(~nw.col("_code").is_null() | is_faulty).with_columns(id="_code").drop("_code"))
