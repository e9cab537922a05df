"""The commands that describe: list and show."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ksrules._cli.common import Rules, logging, say
from ksrules._errors import KsrulesError, Log, PluginError, Problem, printable

if TYPE_CHECKING:
    from ksrules._resolve.model import Field, Program
    from ksrules.plugin import Methodology

_METHODS = "Methods (try one with `ksrules demo NAME`)"
_PRESENTATIONS = "Presentations (a method's figures in another layout; run them the same way)"
_BLOCKS = "Building blocks (for rule files to `use`; they cannot be run)"


def _aligned(rows: Iterable[Sequence[str]], indent: int = 2) -> Iterator[str]:
    table = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    for row in table:
        yield (" " * indent + "  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True))).rstrip()


def list_all() -> None:
    """List the methods, presentations, building blocks, linkers and functions, and the package that supplies each."""
    from ksrules._registry import Shelf, registry

    found = registry()
    groups: dict[str, list[tuple[str, str, str]]] = {heading: [] for heading in (_METHODS, _PRESENTATIONS, _BLOCKS)}
    shelves: list[Shelf[Any]] = [found.methodologies, found.linkers, found.functions, found.preparers]
    clashes: list[Problem] = []
    with logging() as log:
        log.entries |= found.log.entries
        for shelf in shelves:
            for name in shelf:
                for item, by in shelf.claims[name]:
                    is_file = shelf is found.methodologies
                    heading, about = _placed(item, log) if is_file else (f"{shelf.kind.title()}s", item.description)
                    groups.setdefault(heading, []).append((name, f"{by.package} {by.version}", about))
                try:
                    shelf.supplier(name)
                except PluginError as error:
                    clashes += error.problems
        for heading, rows in groups.items():
            say("\n".join([heading, *_aligned(rows)]))
            say("")
    if clashes:
        raise PluginError(*clashes)


def _placed(item: Methodology, log: Log) -> tuple[str, str]:
    """The heading that a rule file goes under, and its first line."""
    from ksrules._parse import tree
    from ksrules._parse.source import read_source
    from ksrules._resolve.compiler import compile_rules
    from ksrules._resolve.modules import Files

    source = read_source(Path(item.path), f"{item.name}.ksr", log, from_plugin=True)
    about = source.doc.partition("\n")[0]
    try:
        program = compile_rules(source, Files(Log()), Log())
    except KsrulesError:
        return _BLOCKS, f"(has errors: see `ksrules check {item.name}`) {about}"
    if not (program.reports and program.tables and (program.method or program.root.reports)):
        return _BLOCKS, about
    file = program.root.file
    computes = file.all(tree.Method) or any(rule.is_effect for rule in file.all(tree.Rule))
    return _METHODS if computes or not file.all(tree.Use) else _PRESENTATIONS, about


def show(
    rules: Rules,
    source: Annotated[bool, typer.Option("--source", help="Print the rule file itself, to read or to copy.")] = False,
) -> None:
    """Show the tables, columns, parameters, effects and reports of a methodology or a rule file."""
    from ksrules._resolve.compiler import load_rules

    with logging() as log:
        program = load_rules(rules, log)
    say("\n".join(map(printable, program.root.source.lines) if source else _summary(program)))


def _field(field: Field) -> tuple[str, str, str]:
    kind = str(field.type) if field.type.unit else field.kind
    notes = [field.syntax.label, f"or give `{'`, `'.join(field.stand_ins)}`" if field.stand_ins else ""]
    return field.name + ("" if field.required else "?"), kind, "; ".join(filter(None, notes))


def _summary(program: Program) -> Iterator[str]:
    from ksrules._operations.node import show as formula
    from ksrules._operations.node import show_value
    from ksrules._read.specs import sorted_out
    from ksrules._resolve.model import Rule
    from ksrules._run.attaching import serving

    root = program.root
    yield from map(printable, [root.name, *root.source.doc.splitlines()])
    yield "\nTables (? is optional; any may also have `period`, `account` and columns to group by)"
    for table in (table for name, table in program.declared.items() if name not in sorted_out(program)):
        key = f", one row for each {' and '.join(table.key)}" if table.key and not table.dated else ""
        label = f": {printable(table.label)}" if table.label else ""
        yield f"  {table.name}{'?' if table.optional else ''}{key}{label}"
        yield from _aligned(map(_field, table.fields.values()), 4)
    yield "  Any run may add `returns`, `classes` and `accounts`."
    if any(each.describes for each in serving(program)):
        yield "  It also runs from statements, transactions and prices: see `ksrules show books`."
    if program.makes:
        yield f"  From these it makes: {', '.join(dict.fromkeys(make.name for make in program.makes))}."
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
    if program.reports:
        yield "\nReports (choose with --report NAME; the first is the default)"
    for report in (
        program.reports | {n: r for n, r in program.other_reports.items() if n not in program.reports}
    ).values():
        yield printable(
            f"  {report.name}{f': {report.label}' if report.label else ''}, by {', '.join(report.by) or 'segment'}"
        )
        yield from _aligned([(each.name, each.kind, f"= {formula(each.formula)}") for each in report.columns], 4)
