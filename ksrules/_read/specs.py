"""The tables that a program reads, as the reading stage wants them described."""

from __future__ import annotations

from typing import cast

from ksrules._parse import tree
from ksrules._read.joining.prepare import lookups
from ksrules._read.model import FieldSpec, Kind, TableSpec, Wide
from ksrules._resolve.model import Program, Table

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


def _spec(table: Table) -> TableSpec:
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
    )
    key = None if table.dated else table.key
    wide = Wide(*table.wide) if table.wide else None
    return TableSpec(table.name, fields, table.label, table.optional, key, wide, tuple(table.distinct))


def table_specs(program: Program) -> list[TableSpec]:
    """The main table first."""
    declared = [*map(_spec, program.tables.values())]
    brought = [spec for spec in lookups(declared) if spec.name not in program.tables]
    return [*declared, *brought, RETURNS, ACCOUNTS, CLASSES]
