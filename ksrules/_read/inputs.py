"""The reading stage: what the user gave, to tables that are ready to compute on."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from datetime import date
from typing import Any, Protocol

import polars as pl

from ksrules._errors import DataError, KsrulesError, Log, Problem, UsageError, nearest, suggest
from ksrules._frozen import frozen
from ksrules._options import Options
from ksrules._read.cells.dates import Span, read_number, read_span
from ksrules._read.context import KEYS, Context
from ksrules._read.engine import POLARS, Engine
from ksrules._read.joining.accounts import share_benchmarks
from ksrules._read.joining.align import align_periods, first_period
from ksrules._read.joining.classes import add_classes
from ksrules._read.joining.left_out import leave_out, leave_out_accounts
from ksrules._read.joining.prepare import adapted, is_wanted, lookups, prepare_all, preparers_for
from ksrules._read.joining.shares import divide
from ksrules._read.joining.timeline import Timeline, narrowed
from ksrules._read.load import load
from ksrules._read.model import Inputs, NeedsCare, Origin, TableSpec, column_name
from ksrules._read.repeats import warn_of_repeats
from ksrules._read.sources.finding import Sheet, Source, find_sources
from ksrules._read.table import Table
from ksrules.plugin import Preparer


class Making(Protocol):
    """Works out some tables from others, once those are read."""

    called_by: list[str]
    targets: set[str]

    def __call__(self, given: Mapping[str, Table], context: Context, engine: Engine) -> dict[str, Table]: ...


def read_inputs(
    specs: Sequence[TableSpec],
    data: Sequence[tuple[str | None, object]],
    options: Options,
    log: Log,
    *,
    groups: Collection[str] = (),
    careful: Collection[str] = (),
    skip_accounts: Collection[str] = (),
    parameters: Mapping[str, object] | None = None,
    making: Making | None = None,
) -> Inputs:
    """`specs[0]` is the main table, `groups` the columns that the run groups by, `careful` tables not to scan."""
    while True:
        try:
            context = Context(specs, options, log, groups, skip_accounts, parameters=parameters or {})
            return _read(context, data, careful, making)
        except NeedsCare as signal:
            if signal.table in careful:
                raise
            careful = {*careful, signal.table}


def _read(
    context: Context, data: Sequence[tuple[str | None, object]], careful: Collection[str], making: Making | None
) -> Inputs:
    preparers = preparers_for(context.specs)
    substitutes = [name for p in preparers if p.makes == context.specs[0].name for name in p.reads]
    sources = find_sources(data, context, [*substitutes, *(making.called_by if making else ())])
    declared, context.specs = context.specs, adapted(context.specs, sources)
    engine = _engine(context.options, data)
    is_from_records = making is not None and not sources.keys().isdisjoint(making.called_by)
    tables = _load_all(sources, () if is_from_records else declared, context, engine, careful)
    later = {*making.targets, *(p.makes for p in preparers if set(p.reads) & making.targets)} if making else set()
    _check_required([spec for spec in context.specs if spec.name not in later], tables, sources, preparers)
    _check_maps(tables, context)
    tables = align_periods({name: _without_skipped(table, context) for name, table in tables.items()}, context)
    if making:
        tables = making(tables, context, engine)
        if any(table.is_prepared for table in tables.values()):  # Their periods are known only now.
            tables = align_periods(tables, context)
        _check_required([spec for spec in context.specs if spec.name in later], tables, sources, preparers)
    wanted = [preparer for preparer in preparers if is_wanted(preparer, tables)]
    tables = narrowed(tables, context, _Inputs(tables, context).period)
    for table in (table for table in tables.values() if not table.is_prepared):
        warn_of_repeats(table, context)
    tables = add_classes(share_benchmarks(tables, context), context)
    try:
        tables = divide(prepare_all(wanted, tables, context, engine), context)
    except KsrulesError:
        if not context.refused:
            raise
        raise DataError(*context.refused) from None  # It may be no more than their consequence.
    inputs = _Inputs({spec.name: tables[spec.name] for spec in context.specs if spec.name in tables}, context)
    if context.refused:
        raise RefusedAccounts(inputs, context.refused)
    return inputs


class RefusedAccounts(DataError):
    """With --keep-going. The tables were made all the same, and serve for the other accounts."""

    def __init__(self, inputs: Inputs, problems: Sequence[Problem]) -> None:
        super().__init__(*problems)
        self.inputs = inputs


def without_accounts(inputs: Inputs, accounts: Collection[str]) -> Inputs | None:
    """None where the tables had better be read again: they are small, or something shared was made from them."""
    assert isinstance(inputs, _Inputs)
    tables = inputs.tables.values()
    if all(table.small is not None for table in tables) or any(
        t.is_prepared and "account" not in t.columns for t in tables
    ):
        return None
    return replace(inputs, tables={name: leave_out_accounts(table, accounts) for name, table in inputs.tables.items()})


def without_periods(inputs: Inputs, periods: pl.DataFrame, kept: pl.DataFrame) -> Inputs:
    assert isinstance(inputs, _Inputs)
    place, reason = next(iter(inputs.tables.values())).label, "there is no capital and no gain"
    return replace(inputs, tables=leave_out(inputs.tables, periods, kept, reason, place, inputs.context))


def stage_inputs(tables: Mapping[str, Table], classes: Table | None, keys: Collection[str], context: Context) -> Inputs:
    """What `make` blocks read, on a calendar of its own. `keys` are the columns that their formulas go by."""
    own = replace(context, specs=[table.spec for table in tables.values()], groups=keys, timeline=None)
    tables = narrowed(tables, own, _Inputs(tables, own).period)
    wanted = {*keys} - {"id", *(name for table in tables.values() for name in table.columns)}
    if classes and not wanted.isdisjoint(classes.columns):
        tables = add_classes({**tables, "classes": classes}, own)
    return _Inputs(tables, own)


def day_of(text: str, option: str, last: bool, options: Options) -> date:
    """The first or `last` day of `2024-Q1`."""
    spans = {span for way in ([options.dates] if options.dates else ["dmy", "mdy"]) if (span := read_span(text, way))}
    if re.fullmatch(r"[12]\d{3}", text.strip()):
        spans = {Span(date(int(text), 12, 31), "year")}
    if len(spans) != 1:
        problem = "can be read day first or month first" if spans else "is not a date, month, quarter or year"
        raise UsageError(f"{option} `{text}` {problem}", hint="write it as 2024-01-31, 2024-01, 2024-Q1 or 2024")
    span = spans.pop()
    return span.last if last else span.first


def _engine(options: Options, data: Sequence[tuple[str | None, object]]) -> Engine:
    if options.engine != "spark":
        return POLARS
    from ksrules._read.sources.spark import SparkEngine

    return SparkEngine([item for _, item in data])


def _load_all(
    sources: Mapping[str, Source],
    declared: Sequence[TableSpec],
    context: Context,
    engine: Engine,
    careful: Collection[str],
) -> dict[str, Table]:
    """The faults of all tables are reported together.

    `declared` are the specs before any was adapted. A look-up table among them is read only if another needs it.
    """
    tables: dict[str, Table] = {}
    problems: list[Problem] = []
    # `accounts` comes first, since it decides how the others' `benchmark` and `account` columns are read.
    for spec in sorted(context.specs, key=lambda spec: spec.name != "accounts"):
        if (source := sources.get(spec.name)) is None:
            continue
        if spec in lookups(declared) and not problems and not _lacks_a_column(tables, declared):
            context.log.warn(f"the table `{spec.name}` is not used: nothing is looked up in it", source.label)
            continue
        try:
            table = load(spec, source, context, engine, spec.name in careful)
        except DataError as error:
            problems += error.problems
            context.sharing |= spec.name == "accounts"
            continue
        if table is not None:
            tables[spec.name] = table
            context.sharing |= spec.name == "accounts"
        elif spec.optional and not isinstance(source, Sheet):
            context.log.warn(f"the table `{spec.name}` has no rows, and counts as not given", source.label)
    if problems:
        raise DataError(*problems)
    return tables


def _lacks_a_column(tables: Mapping[str, Table], declared: Sequence[TableSpec]) -> bool:
    needed = ((spec, field) for spec in declared if spec.name in tables for field in spec.fields if field.required)
    return any({field.name, *field.stand_ins}.isdisjoint(tables[spec.name].columns) for spec, field in needed)


def _check_required(
    specs: Sequence[TableSpec],
    tables: Mapping[str, Table],
    sources: Mapping[str, Source],
    preparers: Sequence[Preparer],
) -> None:
    given = {
        *tables,
        *(p.makes for p in preparers if p.makes in (spec.name for spec in specs) and is_wanted(p, tables)),
    }
    absent = [spec.name for spec in specs if not spec.optional and spec.name not in given]
    if empty := [name for name in absent if name in sources]:
        hint = "put its rows under the header"
        raise DataError(*(Problem(f"the table `{name}` has no rows", sources[name].label, hint) for name in empty))
    problems = []
    for name in absent:
        others = [" and ".join(f"{read}=FILE" for read in p.reads) for p in preparers if p.makes == name and p.reads]
        hint = ", or ".join([f"pass {name}=FILE", *others, f"a folder with {name}.csv", "a workbook with that sheet"])
        problems.append(Problem(f"the rules need the table `{name}`", hint=hint))
    if problems:
        raise UsageError(*problems)


def _check_maps(tables: Mapping[str, Table], context: Context) -> None:
    declared = {field.name for spec in context.specs for field in spec.fields}
    stand_ins = {name for spec in context.specs for field in spec.fields for name in field.stand_ins}
    known = {*declared, *stand_ins, *context.groups, *KEYS}
    for key, header in context.options.map.items():
        table, _, name = key.rpartition(".")
        option = f"--map {key}={header}"
        if table and column_name(table) not in tables:
            raise UsageError(f"{option}: there is no table `{table}`", hint=suggest(table, tables, "the tables are"))
        if key not in context.maps_used:
            origins = [origin for origin in context.origins if origin.table == column_name(table) or not table]
            headers = [written for origin in origins for written in origin.headers.values()]
            hint = suggest(header, headers, "the columns are")
            if column_name(name) in map(column_name, headers) and column_name(header) in known:
                hint = f"the input comes first: --map {header}={name}"
            raise UsageError(f"{option} applies nowhere: no table that has `{name}` has a column `{header}`", hint=hint)
        if column_name(name) not in known and (close := nearest(name, sorted(known), 0.8)):
            context.log.warn(f"{option} makes a column that this run does not read", hint=f"did you mean `{close}`?")


def _without_skipped(table: Table, context: Context) -> Table:
    """A table in memory has lost those rows already."""
    if not context.skip_accounts or table.held is not None or "account" not in table.columns:
        return table
    return leave_out_accounts(table, context.skip_accounts)


@frozen
class _Inputs:
    tables: Mapping[str, Table]
    context: Context

    @property
    def origins(self) -> list[Origin]:
        return self.context.origins

    @property
    def timeline(self) -> Timeline:
        return self.context.timeline or Timeline(self.tables, self.context)

    def period(self, text: str, option: str, last: bool) -> Any:
        option = option if option.startswith("-") else f"--{option}"
        timed = next((table for table in self.tables.values() if "period" in table.columns), None)
        if timed is None:
            raise UsageError(f"{option} needs periods, and the data has none", hint="add a column `period`")
        if first_period(timed).dtype != pl.Date:
            if number := read_number(text):
                return number[1]
            raise UsageError(f"{option} `{text}` is not a period's number", hint="the data's periods are numbered")
        return day_of(text, option, last, self.context.options)

    def period_label(self, value: Any) -> str:
        return value.isoformat() if isinstance(value, date) else self.context.period_labels.get(value, str(value))
