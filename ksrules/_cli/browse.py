"""The commands that describe: list and show."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ksrules._cli.common import Rules, logging, say
from ksrules._errors import PluginError, Problem, printable

if TYPE_CHECKING:
    from ksrules._resolve.model import Field, Program


def _aligned(rows: Iterable[Sequence[str]], indent: int = 2) -> Iterator[str]:
    table = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    for row in table:
        yield (" " * indent + "  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True))).rstrip()


def list_all() -> None:
    """List the methodologies, linkers and functions, and the package that supplies each."""
    from ksrules._parse.source import read_source
    from ksrules._registry import Shelf, registry

    found = registry()
    with logging() as log:
        log.entries |= found.log.entries

        def about(item: Any) -> str:
            if hasattr(item, "path"):
                return read_source(Path(item.path), item.name, log).doc.partition("\n")[0]
            return str(item.description)

        shelves: dict[str, Shelf[Any]] = {
            "Rules": found.methodologies,
            "Linkers": found.linkers,
            "Functions": found.functions,
            "Preparers": found.preparers,
        }
        clashes: list[Problem] = []
        for heading, shelf in shelves.items():
            rows = []
            for name in shelf:
                rows += [(name, f"{by.package} {by.version}", about(item)) for item, by in shelf.claims[name]]
                try:
                    shelf.supplier(name)
                except PluginError as error:
                    clashes += error.problems
            say("\n".join([heading, *_aligned(rows)]))
            say("")
    if clashes:
        raise PluginError(*clashes)


def show(rules: Rules) -> None:
    """Show the tables, columns, parameters, effects and reports of a methodology or a rule file."""
    from ksrules._resolve.compiler import load_rules

    with logging() as log:
        program = load_rules(rules, log)
    say("\n".join(_summary(program)))


def _field(field: Field) -> tuple[str, str, str]:
    kind = str(field.type) if field.type.unit else field.kind
    notes = [field.syntax.label, f"or give `{'`, `'.join(field.stand_ins)}`" if field.stand_ins else ""]
    return field.name + ("" if field.required else "?"), kind, "; ".join(filter(None, notes))


def _summary(program: Program) -> Iterator[str]:
    from ksrules._resolve.model import Rule
    from ksrules._resolve.printing import show as formula
    from ksrules._resolve.printing import show_value

    root = program.root
    yield from map(printable, [root.name, *root.source.doc.splitlines()])
    yield "\nTables (? is optional; any may also have `period`, `account` and columns to group by)"
    for table in program.tables.values():
        key = f", one row for each {' and '.join(table.key)}" if table.key else ""
        label = f": {printable(table.label)}" if table.label else ""
        yield f"  {table.name}{'?' if table.optional else ''}{key}{label}"
        yield from _aligned(map(_field, table.fields.values()), 4)
    yield "  Any run may add `returns`, `classes` and `accounts`."
    if program.params:
        yield "\nParameters (change with --set NAME=VALUE)"
        rows = []
        for param in program.params:
            value = show_value(program.fixed[param][0] if param in program.fixed else param.default)
            choices = f" One of: {', '.join(param.choices)}." if param.choices else ""
            about = " ".join((param.label or param.doc).split()) + (
                " Fixed by `set`." if param in program.fixed else choices
            )
            rows.append((param.name, value, about.strip()))
        yield from _aligned(rows)
    visible = [symbol for name in root.names for symbol in root.exported(name) if isinstance(symbol, Rule)]
    for heading, kind in (("Effects", "effect"), ("Other names that your rules can use", "let")):
        if chosen := [(rule.name, f"= {formula(rule.formula)}") for rule in visible if rule.kind == kind]:
            yield f"\n{heading}"
            yield from _aligned(chosen)
    yield "\nReports (choose with --report NAME; the first is the default)"
    for report in (
        program.reports | {n: r for n, r in program.other_reports.items() if n not in program.reports}
    ).values():
        yield printable(
            f"  {report.name}{f': {report.label}' if report.label else ''}, by {', '.join(report.by) or 'segment'}"
        )
        yield from _aligned([(each.name, each.kind, f"= {formula(each.formula)}") for each in report.columns], 4)
