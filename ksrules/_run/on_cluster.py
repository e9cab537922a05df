"""The stage before the method, on Spark's workers. The rows that it makes never come to the driver.

Every task sorts all the records, since one account's may say what another's security is. It then works out only its
own share of the accounts.
"""

from __future__ import annotations

import pickle
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import narwhals.stable.v2 as nw
import polars as pl

from ksrules._errors import DataError, KsrulesError, Log, Problem
from ksrules._evaluate.judge.checks import as_from_one_run
from ksrules._evaluate.made import MadeOrigin
from ksrules._provisional import Reshaper
from ksrules._read.context import KEYS, LINEAGE, Context
from ksrules._read.engine import POLARS, Engine
from ksrules._read.joining.left_out import leave_out
from ksrules._read.joining.timeline import STARTS
from ksrules._read.model import Origin, TableSpec
from ksrules._read.sources.spark import SparkEngine
from ksrules._read.sources.spark_tasks import Parcel, Tasks, packed, versions_on_workers
from ksrules._read.table import Known, Table
from ksrules._resolve.model import Program
from ksrules._run.provenance import versions

Stage = Callable[[Mapping[str, Table], Context], dict[str, Table]]
_REPORT = "_report"
_ROWS_IN_A_PARCEL = 100_000
_FILE_ROWS = 2**32  # A made row's number has its place among those made above this, and its record's row below.
_PER_PERIOD = (*KEYS, STARTS)


@dataclass(frozen=True, kw_only=True)
class _MadeFrom(Origin):
    source: Origin | None = field(compare=False)
    is_made: ClassVar[bool] = True

    def place(self, row: int | None = None, column: str | None = None) -> str:
        if row is None or self.source is None:
            return self.label
        return f"`{self.table}` as made from {self.source.place(row % _FILE_ROWS or None)}"


@dataclass
class _Made:
    """What the driver needs to know of one task's rows of a table."""

    spec: TableSpec
    label: str
    schema: pl.Schema
    size: int
    known: list[pl.DataFrame]


@dataclass
class _Report:
    said: list[Problem]
    error: KsrulesError | None = None
    made: dict[str, _Made] = field(default_factory=dict)
    # The tables that are left for the method. None is one that is as the driver has it.
    left: dict[str, Table | None] = field(default_factory=dict)
    cuts: list[tuple[pl.DataFrame, pl.DataFrame, str, str]] = field(default_factory=list)


def has_workers(engine: Engine, log: Log) -> bool:
    assert isinstance(engine, SparkEngine)
    ours = versions()
    if versions_on_workers(engine, ours) == ours:
        return True
    packages = ", ".join(f"{name} {version}" for name, version in ours.items())
    message = f"the records are worked out on the driver, since Spark's workers do not have {packages} and PyArrow"
    log.note(message, hint="install those for the workers' Python, if the driver runs short of memory")
    return False


def made_on_cluster(
    stage: Stage, program: Program, reshaper: Reshaper, given: Mapping[str, Table], context: Context, engine: Engine
) -> dict[str, Table]:
    assert isinstance(engine, SparkEngine)
    records = [given[name] for name in reshaper.called_by if name in given]
    label = " and ".join(table.label for table in records)
    sent = {name: _sent(table, reshaper, records, context) for name, table in given.items() if table.held is None}
    blanks = {name: engine.collect(rows.head(0), label) for name, rows in sent.items()}
    tables = {name: _held(table, blanks.get(name, table.held)) for name, table in given.items()}
    count = min(_accounts(given), int(engine.session.conf.get("spark.sql.shuffle.partitions")))
    task = _Task(stage, program, tables, {*sent} - {*reshaper.reads}, replace(context, log=Log()), count)
    tasks = Tasks(engine, task, count, sent, label)
    reports: list[_Report] = [pickle.loads(each) for each in tasks.fetched(_REPORT)]
    said = [problem for report in reports for problem in report.said]
    context.log.entries |= dict.fromkeys(as_from_one_run(said, [c for each in program.stages for c in each.checks]))
    if errors := [report.error for report in reports if report.error]:
        kind = DataError if any(isinstance(error, DataError) for error in errors) else type(errors[0])
        raise kind(*(problem for error in errors if isinstance(error, kind) for problem in error.problems))
    left = {name: given[name] for name, table in reports[0].left.items() if table is None}
    for cut in reports[0].cuts:
        left = leave_out(left, *cut, context)
    left |= {name: replace(table, engine=engine) for name, table in reports[0].left.items() if table}
    made = _by_table(reports)
    sources = [*context.origins, None]
    context.origins += [
        _MadeFrom(name, made[name][0].label if name in made else "", (), {}, source=source)
        for name in _targets(program)
        for source in sources
    ]
    return left | {name: _table(parts, tasks, engine) for name, parts in made.items()}


def _accounts(tables: Mapping[str, Table]) -> int:
    return max((len(each.distinct(["account"])) for each in tables.values() if "account" in each.columns), default=1)


def _sent(table: Table, reshaper: Reshaper, records: Sequence[Table], context: Context) -> nw.LazyFrame[Any]:
    """What a task needs of a table that is on the cluster."""
    if table.name not in reshaper.reads:  # its periods alone
        names = [name for name in _PER_PERIOD if name in table.columns]
        return table.cleaned(names).unique(names) if names else table.cleaned([]).head(1)
    wanted = {*(each.name for each in table.spec.fields), *KEYS, *context.groups, "benchmark"}
    rows = table.cleaned([name for name in table.columns if name in wanted])
    if table.name not in reshaper.picks:
        return rows
    ids = pl.concat([pl.DataFrame({"id": [""]}), *(each.distinct(["id"]) for each in records if "id" in each.columns)])
    rows = rows.join(table.lift(ids.drop_nulls().unique().with_columns(_is=True)), on="id", how="left")
    is_needed = ~nw.col("_is").is_null() | nw.col("id").is_null() | nw.col("date").is_null()
    days: list[str] = [name for name in ("account", "benchmark", "date") if name in rows.columns]
    others = rows.filter(~is_needed).unique(days)  # so that no day of the market goes missing
    return nw.concat([rows.filter(is_needed), others.select(rows.columns)]).drop("_is")


def _held(table: Table, rows: pl.DataFrame | None) -> Table:
    assert rows is not None
    columns = tuple(name for name in table.columns if name in rows.columns)
    units, is_prepared = table.period_units, table.is_prepared
    return Table(table.spec, table.label, columns, rows, len(rows), POLARS, period_units=units, is_prepared=is_prepared)


def _targets(program: Program) -> list[str]:
    return sorted({make.name for make in program.makes})


def _by_table(reports: Sequence[_Report]) -> dict[str, list[_Made]]:
    names = dict.fromkeys(name for report in reports for name in report.made)
    return {name: [report.made[name] for report in reports if name in report.made] for name in names}


def _table(parts: Sequence[_Made], tasks: Tasks, engine: Engine) -> Table:
    spec, label, size = parts[0].spec, parts[0].label, sum(part.size for part in parts)
    schema = {name: kind for part in parts for name, kind in part.schema.items()}
    columns = tuple(name for name in schema if name not in LINEAGE)
    if spec.key is not None:
        held = pl.concat(map(pl.read_ipc, tasks.fetched(spec.name)), how="diagonal", rechunk=True)
        return Table(spec, label, columns, held, size, engine, is_prepared=True)
    rows = tasks.frame(spec.name, schema)
    known = [pl.concat(each, how="diagonal").unique() for each in zip(*(part.known for part in parts), strict=True)]
    return Table(spec, label, columns, rows, size, engine, is_prepared=True, known=Known(rows, known))


@dataclass
class _Task:
    """It is sent to the workers. Of the tables that are `outlined`, they get only the periods."""

    stage: Stage
    program: Program
    tables: dict[str, Table]
    outlined: set[str]
    context: Context
    count: int

    def __call__(self, number: int, sent: dict[str, pl.DataFrame]) -> Iterator[Parcel]:
        first = len(self.context.origins)
        context = replace(self.context, log=Log(), origins=[*self.context.origins], cuts=[], share=(number, self.count))
        given = self.tables | {name: _held(self.tables[name], sent.pop(name).sort(LINEAGE)) for name in [*sent]}
        try:
            found = self.stage(given, context)
        except KsrulesError as error:
            yield _REPORT, pickle.dumps(_Report([*context.log.entries], error))
            return
        report = _Report([*context.log.entries], cuts=context.cuts)
        for name, table in found.items():
            if name in given:
                is_as_it_was = name in self.outlined or table is given[name]
                whole = None if is_as_it_was or number else table.collect(table.cleaned(table.columns))
                report.left[name] = None if whole is None else _held(table, whole)
                continue
            known = [[each for each in names if each in table.columns] for names in (_PER_PERIOD, ["id"])]
            for start in range(0, table.count(), _ROWS_IN_A_PARCEL):
                rows = table.lazy.to_native().slice(start, _ROWS_IN_A_PARCEL).collect()
                yield name, packed(rows := self._with_places(rows, context.origins, first))
            distinct = [table.distinct(names) if names else pl.DataFrame() for names in known]
            report.made[name] = _Made(table.spec, table.label, rows.schema, table.count(), distinct)
        yield _REPORT, pickle.dumps(report)

    def _with_places(self, rows: pl.DataFrame, origins: Sequence[Origin], first: int) -> pl.DataFrame:
        """A made row's place is known only here, so it takes along that of the record which it was made from."""
        parts = []
        for (source,), part in rows.group_by("_source", maintain_order=True):
            origin = origins[source]
            assert isinstance(origin, MadeOrigin)
            start = first + _targets(self.program).index(origin.table) * (first + 1)
            places = origin.places(part["_row"])
            number = part["_row"] * _FILE_ROWS + places["_row"].fill_null(0)
            parts.append(part.with_columns(places["_source"].fill_null(first) + start, number))
        return pl.concat(parts)
