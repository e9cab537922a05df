"""The tables that a program reads, as the reading stage wants them described."""

from __future__ import annotations

from dataclasses import replace
from typing import cast

from ksrules._parse import tree
from ksrules._read.joining.prepare import lookups, reshapers_of
from ksrules._read.model import FieldSpec, Kind, TableSpec, Wide
from ksrules._resolve.making import tables_read
from ksrules._resolve.model import DISPLACED, Program, Table

RETURNS = TableSpec(
    "returns",
    (
        FieldSpec("portfolio_return", "ratio", "The portfolio's official return"),
        FieldSpec("benchmark_return", "ratio", "The benchmark's official return", required=False),
    ),
    "Official returns. They drive the linking, and the gap to them shows as the residual",
    optional=True,
    key=(),
)
ACCOUNTS = TableSpec(
    "accounts",
    (FieldSpec("benchmark", "text", "The name of the account's benchmark"),),
    "Gives each account one of several shared benchmarks",
    optional=True,
    key=(),
)
CLASSES = TableSpec(
    "classes",
    (
        FieldSpec("id", "text", "The security"),
        FieldSpec("from", "date", "The day the row applies from", required=False),
    ),
    "Maps each id to columns to group by",
    optional=True,
    wide=Wide("from", "id"),
)


def spec_of(table: Table) -> TableSpec:
    stand_ins = {name for field in table.fields.values() for name in field.stand_ins}
    fields = tuple(
        FieldSpec(
            name,
            cast(Kind, field.kind),
            field.syntax.label,
            str(field.type) if field.type.unit else "",
            field.required,
            field.syntax.if_empty is not None or (field.syntax.optional and name not in stand_ins),
            field.stand_ins,
            derived=not isinstance(field.syntax.if_absent, tree.Name | None),
            spellings=field.syntax.spellings,
            from_title=name in table.wide[:1],
        )
        for name, field in table.fields.items()
        if not name.endswith(DISPLACED)
    )
    key = None if table.dated else table.key
    wide = Wide(*table.wide) if table.wide else None
    return TableSpec(table.name, fields, table.label, table.optional, key, wide, tuple(table.distinct))


def sorted_out(program: Program) -> set[str]:
    """The tables that a plugin gives it, and that users do not bring."""
    return {name for each in reshapers_of(program.declared) for name in each.gives}


def table_specs(program: Program) -> list[TableSpec]:
    """The main table first. If the rules always make theirs, it is the first that they make it from."""
    tables = {name: table for name, table in program.declared.items() if name not in sorted_out(program)}
    more = spec_of(tables.pop("classes")).fields if "classes" in tables else ()
    if any(make.name == next(iter(tables), "") and not make.optional for make in program.makes):
        read = tables_read(node for make in program.makes for node in make.formulas)
        tables = {name: table for name, table in program.feeders.items() if name in tables and table in read} | tables
    declared = [*map(spec_of, tables.values())]
    brought = [spec for spec in lookups(declared) if spec.name not in tables]
    return [*declared, *brought, RETURNS, ACCOUNTS, replace(CLASSES, fields=(*CLASSES.fields, *more))]
