"""`make` blocks, and the stages in which their tables are worked out before the method's."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace

from ksrules._errors import RuleError, suggest
from ksrules._operations.names import Has, Key, constant
from ksrules._operations.node import Node, postorder, walk
from ksrules._operations.shapes import SEGMENT, Grain, covers, expect, finest, refuse
from ksrules._parse import tree
from ksrules._resolve.formulas import Formulas
from ksrules._resolve.model import Check, Made, Make, Program, Rule, Stage, Table
from ksrules._resolve.modules import defined_twice


def compile_make(written: tree.Make, formulas: Formulas, checks: list[Check], tables: Mapping[str, Table]) -> Make:
    name, span = written.table
    if name not in tables and not written.optional:
        hint = suggest(name, tables) or f"`use` the file that reads it, or write `make {name}?`"
        raise refuse(span, f"no file declares a table `{name}`", hint)
    source, by = _source(written, formulas), tuple(formulas.key(*word).name for word in written.by)
    rows = Grain(source, frozenset(by))

    seen: set[Node] = set()

    def on_rows(formula: tree.Expr) -> Node:
        node = replace(formulas, within=source).compile(formula)
        if not covers(rows, finest([node], node.span)):
            hint = f"write sum(... by {', '.join(by)})" if by else "sum it by that table's key"
            raise refuse(node.span, f"{node.brief} varies by {node.grain}, but there is a row for each {rows}", hint)
        for each in postorder([node], lambda parent: [arg for arg in parent.inputs if arg not in seen]):
            seen.add(each)
            if isinstance(each, Key) and each.name == SEGMENT and SEGMENT not in by:
                raise refuse(node.span, "a table is made before the run's segments are", "name the columns to sum by")
        return node

    def condition(formula: tree.Expr | None) -> Node:
        return expect(on_rows(formula), "truth") if formula else constant(True, span)

    columns: dict[str, Made] = {}
    for item in (item for item in written.items if isinstance(item, tree.Made)):
        word, at = item.name
        if word in columns:
            raise RuleError(defined_twice(word, at, columns[word].span))
        columns[word] = Made(word, on_rows(item.formula), condition(item.where), item.doc, at)
    make = Make(
        name, written.optional, source, by, condition(written.where), [*columns.values()], checks, written.doc, span
    )
    if by and not any(covers(node.grain, rows) for node in make.formulas):
        raise refuse(span, f"no column varies by {rows}, so there are no rows", f"write sum(... by {', '.join(by)})")
    if name in tables:
        _refuse_misfits(make, tables[name])
    return make


def _source(written: tree.Make, formulas: Formulas) -> Table | None:
    if bool(written.source) == bool(written.by):
        hint = "write either `from TABLE`, for one in each of its rows, or `by KEYS`"
        raise refuse(written.table.span, "say which rows the table has", hint)
    if not written.source:
        return None
    (name, span), tables = written.source, formulas.module.tables
    if name not in tables:
        raise refuse(span, f"unknown table `{name}`", suggest(name, tables, "the tables"))
    if tables[name].key is None:
        hint = f"give it a `key`, or write `make {written.table.text} by id` and sum its rows"
        raise refuse(span, f"`{name}` has no key, so its rows are only ever added up", hint)
    return tables[name]


def _refuse_misfits(make: Make, table: Table) -> None:
    for column in make.columns:
        kind, field = column.formula.type, table.fields.get(column.name)
        if field is None and kind.kind != "text" and not make.optional:
            hint = suggest(column.name, table.fields, "its columns")
            raise refuse(column.span, f"`{table.name}` has no column `{column.name}`", hint)
        if field and expect(column.formula, field.type.kind) and kind.unit not in ((), field.type.unit):
            raise refuse(column.span, f"`{column.name}` is in {field.type}, and this is in {kind}", "convert it first")
    made = {*make.by, *(column.name for column in make.columns)}
    made |= {name for name, field in make.source.fields.items() if not field.rule} if make.source else set()
    for name, field in () if make.optional else table.fields.items():
        if field.required and name not in made and not (field.stand_ins and made.issuperset(field.stand_ins)):
            raise refuse(make.span, f"`{table.name}` needs a column `{name}`", f"add `{name} = ...`")


def tables_read(formulas: Iterable[Node]) -> set[Table]:
    found = (node.table if isinstance(node, Has) else node.grain.table for node in walk(formulas))
    return {table for table in found if table}


def staged(program: Program) -> Program:
    """With its `make` blocks in order, and the tables that only they read set apart."""
    import networkx as nx

    makes = [make for module in program.modules for make in module.makes]
    reads = {make: {*tables_read(make.formulas), *filter(None, [make.source])} for make in makes}
    graph = nx.DiGraph()
    graph.add_nodes_from(makes)
    graph.add_edges_from((a, b) for a in makes for b in makes if a.name in (table.name for table in reads[b]))
    if not nx.is_directed_acyclic_graph(graph):
        circle = [make for make, _ in nx.find_cycle(graph)]
        message = f"these tables are made from one another: {' -> '.join(m.name for m in [*circle, circle[0]])}"
        raise refuse(circle[0].span, message, "make a table only from others")
    stages = [Stage(sorted(each, key=makes.index)) for each in nx.topological_generations(graph)]
    level = {make.name: at for at, stage in enumerate(stages, 1) for make in stage.makes}

    kept = {table.name for table in tables_read(_of_the_method(program))}
    fed = {name for module in program.modules if module.makes for name in module.tables} | {"classes"}
    feeders = {name: table for name, table in program.tables.items() if name in fed and name not in kept}
    stages += [Stage()] if stages else []
    for check in program.checks if stages else ():
        names = {table.name for table in tables_read([check.failures])}
        if names & set(feeders):
            stages[max(level.get(name, 0) for name in names)].checks.append(check)
    tables = {name: table for name, table in program.tables.items() if name not in feeders}
    return replace(program, tables=tables, feeders=feeders, stages=[s for s in stages if s.makes or s.checks])


def _of_the_method(program: Program) -> list[Node]:
    """The formulas that a run may show."""
    found: list[Node] = []
    for module in program.modules:
        found += [rule.reference for rule in module.own.values() if isinstance(rule, Rule) and rule.kind == "effect"]
        for report in module.reports.values():
            found += filter(None, [report.where, *(n for c in report.columns for n in (c.formula, c.weight))])
        if method := module.method:
            found += filter(None, [method.portfolio, method.benchmark, method.capital])
    return found
