"""The stage before the method: plugins sort the records, and `make` blocks work out the method's tables from them."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from copy import copy
from dataclasses import replace
from functools import partial
from typing import Any

from ksrules._errors import DataError, Log, Problem, UsageError
from ksrules._evaluate.made import StageRun
from ksrules._options import Options
from ksrules._parse.tree import Value
from ksrules._provisional import Reshaper
from ksrules._read.context import LINEAGE, Context
from ksrules._read.engine import POLARS, Engine
from ksrules._read.inputs import day_of
from ksrules._read.joining.accounts import names_benchmarks, share_benchmarks
from ksrules._read.joining.prepare import preparers_for, reshapers_of
from ksrules._read.joining.records import Records
from ksrules._read.model import FieldSpec, NeedsCare, TableSpec
from ksrules._read.specs import sorted_out, spec_of, table_specs
from ksrules._read.table import Table
from ksrules._registry import blame, registry
from ksrules._resolve.making import tables_read
from ksrules._resolve.model import Make, Param, Program
from ksrules._resolve.parameters import misfit, parameter_values
from ksrules._run.attaching import rules_of, serving


class Making:
    """`programs` are the run's rules, and then those attached to them."""

    def __init__(
        self, programs: list[Program], options: Options, progress: Callable[[str], None], traced: bool
    ) -> None:
        self._programs, self._options, self._progress, self._is_traced = programs, options, progress, traced
        self._reshapers = {p: reshapers_of(p.declared) for p in programs}
        self.parameters = self._shared_parameters()
        specs = {spec.name: spec for spec in input_specs(programs)}
        self._figures = _further_figures(specs, [make for program in programs for make in program.makes])
        for name in (name for found in self._reshapers.values() for each in found for name in each.describes):
            known = {field.name for field in specs[name].fields}
            more = (replace(field, required=False) for field in self._figures if field.name not in known)
            specs[name] = replace(specs[name], fields=(*specs[name].fields, *more))
        self.specs = list(specs.values())
        self.called_by = [name for found in self._reshapers.values() for each in found for name in each.called_by]
        self.called_by += [name for name in programs[0].feeders if name in (spec.name for spec in self.specs[:1])]
        self.targets = {make.name for program in programs for make in program.makes}

    def reads(self, name: str) -> bool:
        """Whether a parameter may matter to it."""
        return any(p.stages and _has(p, name) for p in self._programs)

    def _shared_parameters(self) -> dict[Program, dict[Param, Value]]:
        """One name is one parameter, in the run's rules and in those attached."""
        main, *others = self._programs
        settings = self._options.set
        own = own_settings(main, others, settings)
        values, theirs = {main: parameter_values(main, own)}, settings.keys() - own.keys()
        known = {param.name: value for param, value in values[main].items()}
        for each in others:
            fitting = {p.name: known[p.name] for p in each.params if p.name in known and not misfit(p, known[p.name])}
            values[each] = parameter_values(each, fitting | {n: settings[n] for n in theirs if _has(each, n)})
        return values

    def __call__(self, given: Mapping[str, Table], context: Context, engine: Engine) -> dict[str, Table]:
        staged = [each for each in self._programs if each.stages]
        if staged:
            self._progress("Working out the inputs")
        if not engine.is_local and not self._is_traced and len(staged) == 1:
            from ksrules._run.on_cluster import has_workers, made_on_cluster

            reshaper = self._by_account(staged[0], given)
            if reshaper and has_workers(engine, context.log):
                quiet = copy(self)
                quiet._progress = print
                return made_on_cluster(partial(quiet._made, engine=POLARS), staged[0], reshaper, given, context, engine)
        return self._made(given, context, engine)

    def _by_account(self, program: Program, given: Mapping[str, Table]) -> Reshaper | None:
        """The one that gives all that the blocks read, if it can do so for a share of the accounts."""
        called = [each for each in self._reshapers[program] if not given.keys().isdisjoint(each.called_by)]
        read = {table.name for make in program.makes for table in tables_read(make.formulas)}
        return next((each for each in called[:1] if each.takes_a_share and read <= {*each.gives}), None)

    def _made(self, given: Mapping[str, Table], context: Context, engine: Engine) -> dict[str, Table]:
        tables, main = dict(given), self._programs[0]
        used_up: set[str] = set()
        for program in (each for each in self._programs[::-1] if each.stages):
            faults, own = list[Problem](), dict[str, Table]()
            for reshaper in self._reshapers[program]:
                if not tables.keys().isdisjoint(reshaper.called_by):
                    records = self._sort(reshaper, program, tables, own, context)
                    faults += records.faults
                    used_up |= set(reshaper.reads) - records.kept
            stages = StageRun(program, self.parameters[program], {**tables, **own}, context, engine)
            try:
                made = stages.run(self._wanted(program, context))
            except DataError as error:
                raise DataError(*faults, *error.problems) from None
            if faults:
                raise DataError(*faults)
            tables |= made
        wanted = self._wanted(main, context)
        used_up |= {name for name in main.feeders if name not in wanted and name not in self._kept(context)}
        return {name: table for name, table in tables.items() if name not in used_up}

    def _kept(self, context: Context) -> set[str]:
        return {"classes", *(name for each in self._reshapers[self._programs[0]] for name in each.reads)}

    def _wanted(self, program: Program, context: Context) -> set[str]:
        """The tables that the method reads, or that a preparer turns into those."""
        main = self._programs[0]
        sources = {name for each in preparers_for(context.specs) if each.makes in main.tables for name in each.reads}
        return {
            *main.tables,
            *sources,
            *(make.name for each in (main, program) for make in each.makes if not make.optional),
        }

    def _sort(
        self, reshaper: Reshaper, program: Program, tables: dict[str, Table], found: dict[str, Table], context: Context
    ) -> Records:
        """Adds the tables that the plugin gives to `found`, and amends `tables`."""
        owned = [tables[name] for name in reshaper.called_by if name in tables and "account" in tables[name].columns]
        if context.skip_accounts and owned and not any(table.count() for table in owned):
            raise DataError("no account is left to run", place=owned[0].label)
        if "accounts" in tables and any(names_benchmarks(tables[name]) for name in reshaper.reads if name in tables):
            shared = share_benchmarks(tables, context)
            tables |= {name: shared[name] for name in reshaper.reads if name in tables}
            if not any(names_benchmarks(t) for name, t in tables.items() if name not in (*reshaper.reads, "accounts")):
                del tables["accounts"]
        options, view = context.options, {**tables, **found}
        ends = [(options.from_, "--from", False), (options.to, "--to", True)]
        first, last = (
            None if text is None else day_of(text, option, is_last, options) for text, option, is_last in ends
        )
        values = {param.name: value for param, value in self.parameters[program].items()}
        records = Records(view, reshaper.called_by, context, values, (first, last))
        records.figures = [field.name for field in self._figures]
        label = " and ".join(tables[name].label for name in reshaper.called_by if name in tables)
        frames: Any
        with blame(registry().preparers, reshaper.name):
            try:
                frames = reshaper.prepare(records)
            except NeedsCare as signal:
                frames = signal  # No fault of the plugin's.
            except DataError as error:
                raise DataError(*records.faults, *error.problems) from None
        if isinstance(frames, NeedsCare):
            raise frames
        if records.faults and not frames:
            raise DataError(*records.faults)
        tables |= {name: view[name] for name in tables}
        own = program.declared
        for name, rows in frames.items():
            columns = tuple(column for column in rows.columns if column not in LINEAGE)
            spec = spec_of(own[name]) if name in reshaper.gives else next(s for s in context.specs if s.name == name)
            table = partial(Table, spec, columns=columns, rows=rows, size=len(rows), engine=POLARS)
            if name not in reshaper.gives:
                tables[name] = table(label=tables[name].label if name in tables else label)
            elif len(rows):
                found[name] = table(label=label, is_prepared=True)
        return records


def own_settings(main: Program, others: list[Program], settings: Mapping[str, Any]) -> dict[str, Any]:
    """Without those that are only for the attached rules."""
    return {n: value for n, value in settings.items() if _has(main, n) or not any(_has(each, n) for each in others)}


def _has(program: Program, name: str) -> bool:
    return any(param.name == name.rpartition(".")[2] for param in program.params)


def input_specs(programs: list[Program]) -> list[TableSpec]:
    """What a user may bring. A table that several declare has the columns of all."""
    specs = {spec.name: spec for spec in table_specs(programs[0])}
    own = programs[0].declared
    for program in programs[1:]:
        for table in (table for table in program.feeders.values() if table.name not in sorted_out(program)):
            theirs = spec_of(table)
            ours = specs.setdefault(table.name, theirs)
            if table.name in own or table.name == "classes":
                more = (field for field in theirs.fields if field.name not in (each.name for each in ours.fields))
                specs[table.name] = replace(ours, fields=(*ours.fields, *more))
    preparers = [item for claims in registry().preparers.claims.values() for item, _ in claims]
    fullest = sorted((make for program in programs for make in program.makes), key=lambda make: -len(make.columns))
    for make in (make for make in fullest if make.name not in specs):
        takers = [each for each in preparers if make.name in each.reads and each.makes in own]
        if takers and own.keys().isdisjoint(name for each in takers for name in each.reads):
            specs[make.name] = _implied(make)
    return list(specs.values())


def _further_figures(specs: Mapping[str, TableSpec], makes: Sequence[Make]) -> list[FieldSpec]:
    """Those that a method adds to a made table, such as a duration, and that no formula makes."""
    made = {column.name for make in makes for column in make.columns}
    targets = [specs[make.name] for make in makes if make.optional and make.name in specs]
    others = {name for spec in targets for field in spec.fields for name in field.stand_ins}
    fields = (field for spec in targets for field in spec.fields if field.kind in ("ratio", "number"))
    return list({f.name: f for f in fields if f.name not in {*made, *others, "market_value"}}.values())


def _implied(make: Make) -> TableSpec:
    """For rules that declare only the table which a preparer makes from this one."""
    fields = [FieldSpec(column.name, "ratio", required=False) for column in make.columns]
    return TableSpec(make.name, (*fields, FieldSpec("id", "text", required=False)), optional=True)


def record_specs(program: Program, log: Log) -> list[TableSpec]:
    """The tables that a user brings to have the rules' main table made from records."""
    ours = reshapers_of(program.declared)
    reshaper = next((each for each in (*ours, *serving(program)) if each.describes), None)
    if reshaper is None:
        raise UsageError(f"{program.root.source.label} cannot be run from the books", hint="leave --books out")
    making = Making([program] if reshaper in ours else [program, rules_of(reshaper, log)], Options(), print, False)
    specs = {spec.name: spec for spec in making.specs if spec.name not in {*making.targets, *reshaper.serves}}
    return [specs[name] for name in dict.fromkeys([*reshaper.reads, *specs]) if name in specs]
