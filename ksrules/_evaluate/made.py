"""Works out the tables of `make` blocks, with the evaluator that the method's rules use."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import ClassVar

import narwhals.stable.v2 as nw
import polars as pl

from ksrules._errors import DataError, Log, UsageError
from ksrules._evaluate.evaluator import Evaluator
from ksrules._evaluate.folding import Folder, LabelFolder
from ksrules._evaluate.host import WHEN, Host
from ksrules._evaluate.judge.verdict import judge
from ksrules._evaluate.members import only
from ksrules._evaluate.plan import Plan
from ksrules._evaluate.tables.loading import Tables
from ksrules._operations.logic import And, If
from ksrules._operations.missing import OrElse
from ksrules._operations.names import constant
from ksrules._operations.node import Node
from ksrules._operations.shapes import SCOPE, TRUTH, Grain
from ksrules._parse.tree import Value
from ksrules._read import table as read
from ksrules._read.coded import distinct
from ksrules._read.context import LINEAGE, Context
from ksrules._read.engine import Engine
from ksrules._read.inputs import stage_inputs
from ksrules._read.joining.timeline import STARTS, periods_of
from ksrules._read.model import UNCLASSIFIED, Origin, TableSpec
from ksrules._resolve.making import tables_read
from ksrules._resolve.model import Check, Made, Make, Param, Program, Stage, Table


@dataclass(frozen=True, kw_only=True)
class MadeOrigin(Origin):
    """A made row's number is its place in `host`, so that a trace can go on into the formula behind a cell."""

    make: Make = field(compare=False)
    evaluator: Evaluator = field(compare=False)
    host: Host = field(compare=False)
    is_made: ClassVar[bool] = True

    def places(self, rows: pl.Series) -> pl.DataFrame:
        """The `_source` and `_row` of the records that these were made from, if they have any."""
        blank = pl.DataFrame(schema={"_source": pl.Int32, "_row": pl.Int64})
        return self.host.coded.select(LINEAGE)[rows] if "_row" in self.host.columns else blank.clear(len(rows))

    def place(self, row: int | None = None, column: str | None = None) -> str:
        if row is None or "_row" not in self.host.columns:
            return self.label
        source, number = self.host.coded.select(LINEAGE).row(row)
        return f"`{self.table}` as made from {self.evaluator.tables.inputs.origins[source].place(number)}"

    def column(self, name: str) -> Made | None:
        """A preparer that stacks tables puts each one's name before its columns."""
        return next((each for each in self.make.columns if name in (each.name, f"{self.table}_{each.name}")), None)


class StageRun:
    def __init__(
        self,
        program: Program,
        parameters: Mapping[Param, Value],
        given: Mapping[str, read.Table],
        context: Context,
        engine: Engine,
    ) -> None:
        self._program, self._parameters, self._context, self._engine = program, parameters, context, engine
        self._given, self._specs = dict(given), {spec.name: spec for spec in context.specs}

    def run(self, wanted: Collection[str]) -> dict[str, read.Table]:
        """Those of the wanted tables that have any rows."""
        wanted, made = {*wanted}, dict[str, read.Table]()
        for make in self._program.makes[::-1]:
            wanted |= {table.name for table in _reads(make)} if make.name in wanted else set()
        for stage in self._program.stages:
            makes = [self._as_declared(m) for m in stage.makes if m.name in wanted and self._has_rows(m)]
            # A table that has none of an optional block's columns only shares its name.
            makes = [make for make in makes if make.columns or not make.optional]
            if makes or (stage.checks and made):
                made |= self._stage(stage, makes)
                self._given |= made
        return made

    def _has_rows(self, make: Make) -> bool:
        sources = [make.source] if make.source else _reads(make)
        return make.name in self._specs and any(table.name in self._given for table in sources)

    def _as_declared(self, make: Make) -> Make:
        names = {field.name for field in self._specs[make.name].fields}
        return replace(make, columns=[c for c in make.columns if c.name in names or not make.optional])

    def _stage(self, stage: Stage, makes: Sequence[Make]) -> dict[str, read.Table]:
        context, folder = self._context, Folder(self._parameters, self._given)
        checks = [check for check in [*stage.checks, *(c for m in makes for c in m.checks)] if _may_fail(check, folder)]
        quoted = [node for check in checks for _, node in check.message.values]
        formulas = [node for make in makes for node in make.formulas]
        roots = [*formulas, *(check.failures for check in checks), *quoted]
        plan = Plan.of(roots, self._program)
        declared = self._in_order({*tables_read(roots), *(make.source for make in makes if make.source)})
        given = {table.name: self._given[table.name] for table in declared if table.name in self._given}
        is_sorted_out = next(iter(given.values())).is_prepared
        inputs = stage_inputs(given, None if is_sorted_out else self._given.get("classes"), plan.keys, context)
        keys = list(dict.fromkeys([*plan.keys, *(name for make in makes for name in make.by), *context.groups]))
        plain = _plain_keys(plan, declared) if is_sorted_out else ()
        folder = LabelFolder(self._parameters, inputs.tables, plain)
        options = replace(context.options, by=(), segment=())
        # A plugin answers for the periods of its own tables, and a contract need not be open in all of them.
        log = Log() if is_sorted_out else context.log
        tables = Tables(declared, inputs, plan, keys, folder, options, log, lambda text: None)
        evaluator = Evaluator(tables, folder, (), ())
        hosts = [self._rows(make, evaluator) for make in makes]
        for check in checks:  # first, while no column of the result takes up room
            evaluator.value(check.failures, evaluator.calendar.host)
        blocks = [
            (make, host, {node: evaluator.value(node, host) for node in _wanted(make)})
            for make, host in zip(makes, hosts, strict=True)
        ]
        needed = [(node, host if gaps else None) for make, host, cells in blocks for node, gaps in _needed(make, cells)]
        judge(checks, [], evaluator, options.keep_going, context.log, needed)
        evaluator.forget()
        frames: dict[str, list[pl.DataFrame]] = {}
        for make, host, values in blocks:
            if len(rows := self._frame(make, host, values, evaluator)):
                frames.setdefault(make.name, []).append(rows)
        return {name: self._table(self._specs[name], parts) for name, parts in frames.items()}

    def _in_order(self, tables: Collection[Table]) -> list[Table]:
        """The first owns the calendar: the first declared, unless a plugin has sorted out one with more periods."""

        def periods(table: Table) -> int:
            given = self._given.get(table.name)
            is_sorted_out = given and given.is_prepared and "period" in given.columns
            return len(periods_of(given)) if given and is_sorted_out else 0

        return sorted(
            (table for table in self._program.declared.values() if table in tables), key=lambda t: -periods(t)
        )

    def _rows(self, make: Make, evaluator: Evaluator) -> Host:
        if make.source:
            return evaluator.tables.host(make.source)
        grain = Grain(keys=frozenset(make.by))
        hosts = [evaluator.home(node) for node in make.formulas if node.grain == grain]
        keyed = (table for table in _reads(make) if table.key and set(table.key) == grain.keys)
        hosts += [evaluator.tables.host(table) for table in keyed]
        frames = [host.frame.select(WHEN, *make.by) for host in hosts]
        return Host(pl.concat(frames).unique().sort(WHEN, *make.by), make.by, make.by)

    def _frame(self, make: Make, host: Host, values: dict[Node, pl.Series], evaluator: Evaluator) -> pl.DataFrame:
        """Takes the columns out of `values` one at a time, so that a long table is never held twice."""
        calendar, tables, kept = evaluator.calendar, evaluator.tables.inputs.tables, values[make.where]
        when, uses = _among(host.when, kept), Counter(_wanted(make))

        def taken(node: Node) -> pl.Series:
            uses[node] -= 1
            return _among(values[node] if uses[node] else values.pop(node), kept)

        columns = {name: calendar.frame[name].gather(when) for name in calendar.scope}
        if calendar.starts.count() == len(calendar.starts) and not calendar.guessed.any():
            columns[STARTS] = calendar.starts.gather(when)
        columns |= {name: _among(labels, kept) for name, labels in self._labels(make, host, evaluator)}
        columns |= {column.name: only(taken(column.formula), taken(column.where)) for column in make.columns}
        sources = [make.source] if make.source else sorted(_reads(make), key=lambda table: table.name)
        label = " and ".join(dict.fromkeys(tables[table.name].label for table in sources if table.name in tables))
        origin = MadeOrigin(make.name, label, (), {}, make=make, evaluator=evaluator, host=host)
        source = pl.lit(self._context.add_origin(origin), pl.Int32)
        rows = pl.DataFrame({**columns, "_row": kept.arg_true().cast(pl.Int64)})
        return rows.with_columns(_source=source).select(*columns, *LINEAGE)

    def _labels(self, make: Make, host: Host, evaluator: Evaluator) -> Iterator[tuple[str, pl.Series]]:
        """The keys of its rows, and the columns to group by that come along from the tables that it reads."""
        spec, made = self._specs[make.name], {column.name for column in make.columns}
        texts = [field.name for field in spec.fields if field.kind in ("text", "code")]
        for name in (f.name for f in spec.fields if f.kind in ("ratio", "number") and f.name not in made):
            if name in host.keys:
                yield name, host.labels(name).cast(pl.Float64, strict=False)
        for name in dict.fromkeys([*make.by, *texts, *(spec.key or ()), *self._context.groups]):
            if name in made:
                continue
            if name in host.keys:
                yield name, host.coded[name]
            elif not make.source and (labels := _lent(name, make, host, evaluator)) is not None:
                yield name, labels

    def _table(self, spec: TableSpec, parts: Sequence[pl.DataFrame]) -> read.Table:
        label = self._context.origins[parts[0]["_source"][0]].label
        if spec.name in self._given:
            message = f"the table `{spec.name}` is given, and is also made from {label}"
            raise UsageError(message, place=self._given[spec.name].label, hint="give one or the other")
        size, filled = sum(map(len, parts)), Counter[str]()
        for part in parts:
            filled.update({name: len(part) - gaps for name, gaps in part.null_count().row(0, named=True).items()})
        for each in (f for f in spec.fields if f.required and filled.keys().isdisjoint([f.name, *f.stand_ins])):
            message = f"the method needs `{each.name}` for each row of `{spec.name}`, and the records have none"
            raise DataError(message, place=label, hint="add that column to them, or to `classes`")
        declared = {field.name for field in spec.fields}
        groups = [name for name in self._context.groups if filled.get(name, size) < size and name not in declared]
        # An optional column with nothing in it is not there.
        empty = [f.name for f in spec.fields if not f.required and filled.get(f.name) == 0]
        query = pl.concat([part.lazy().cast({pl.Enum: pl.String}) for part in parts], how="diagonal").drop(empty)
        query = query.with_columns(pl.col(groups).fill_null(UNCLASSIFIED))
        columns = tuple(name for name in filled if name not in (*LINEAGE, *empty))
        table = partial(read.Table, spec, label, columns, size=size, engine=self._engine, is_prepared=True)
        if size <= read.SMALL_ROWS or spec.key is not None or not self._engine.is_local:
            return table(query.collect(engine="in-memory"))
        # Its labels stay codes until a pass reads them.
        scopes = (distinct(part.select(name for name in (*SCOPE, STARTS) if name in filled)) for part in parts)
        rows = nw.from_native(query)
        return table(rows, known=read.Known(rows, [pl.concat(scopes)]))


def _reads(make: Make) -> set[Table]:
    return {*tables_read(make.formulas), *filter(None, [make.source])}


def _plain_keys(plan: Plan, tables: Collection[Table]) -> set[str]:
    """Those compared with a text, and whose labels come from the data alone."""
    filled = {name for table in tables for name, f in table.fields.items() if (f.if_absent or f.if_empty) is not None}
    return {key.name for key in plan.comparisons} - plan.made_keys - filled


def _may_fail(check: Check, folder: Folder) -> bool:
    table, value = check.condition.grain.table, folder.value(check.condition)
    return (not table or folder.is_given(table)) and value is not True and (value is not None or check.kind != "warn")


def _wanted(make: Make) -> list[Node]:
    return [make.where, *(node for column in make.columns for node in (column.formula, column.where))]


def _among(values: pl.Series, kept: pl.Series) -> pl.Series:
    return values if kept.sum() == len(kept) else values.filter(kept)


def _needed(make: Make, values: Mapping[Node, pl.Series]) -> Iterator[tuple[Node, bool]]:
    """Formulas that are missing just where a cell that the table must have is, and whether they may be anywhere."""
    yield make.where, bool(values[make.where].null_count())
    kept = OrElse.of([make.where, constant(False, make.span)], TRUTH, make.span)
    for column in make.columns:
        value, test = column.formula, And((kept, column.where), TRUTH, Grain(), column.span)
        nothing = constant({"text": "", "truth": False}.get(value.type.kind, 0.0), column.span)
        if value.type.kind != "date":
            has_gaps = values[value].null_count() or values[column.where].null_count()
            yield If((test, value, nothing), value.type, Grain(), column.span), bool(has_gaps)


def _lent(name: str, make: Make, host: Host, evaluator: Evaluator) -> pl.Series | None:
    on, tables = [WHEN, *make.by], evaluator.tables
    others = [tables.host(table) for table in _reads(make) if table.name in tables.inputs.tables]
    offers = [other.frame.select(*on, name) for other in others if {name, *make.by} <= set(other.keys)]
    if not offers:
        return None
    labels = pl.concat(offers).filter(pl.col(name) != UNCLASSIFIED).unique().sort(*on, name)
    for row in labels.filter(pl.struct(on).is_duplicated()).head(1).iter_rows(named=True):
        what = ", ".join([*(f"{key} {row[key]}" for key in make.by), *evaluator.calendar.describe(row)])
        problem = make.span.problem(
            f"{what} has more than one `{name}`", f"add `{name}` to the `by`, or correct the data"
        )
        raise DataError(replace(problem, account=evaluator.calendar.account(row[WHEN])))
    return host.frame.select(on).join(labels, on=on, how="left", maintain_order="left")[name].fill_null(UNCLASSIFIED)
