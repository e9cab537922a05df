"""Compiles a rule file and all that it uses, reporting as many errors as it can in one go."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial

from ksrules._errors import Log, Problem, RuleError, suggest
from ksrules._operations.aggregates import Sum, total
from ksrules._operations.arithmetic import Add, Negate
from ksrules._operations.logic import And, If, with_tolerance
from ksrules._operations.missing import OrElse
from ksrules._operations.names import Cell, Key, cell, constant, has
from ksrules._operations.node import Node, postorder, walk
from ksrules._operations.shapes import TRUTH, Grain, expect, refuse
from ksrules._parse import tree
from ksrules._parse.source import Source, Span
from ksrules._registry import registry
from ksrules._resolve.definitions import Calls, needs
from ksrules._resolve.doubts import repeated_charges
from ksrules._resolve.formulas import Formulas
from ksrules._resolve.kept import kept_program
from ksrules._resolve.making import compile_make, staged
from ksrules._resolve.model import (
    Check,
    Definition,
    Field,
    Message,
    Method,
    Module,
    Param,
    Program,
    Report,
    Rule,
    Table,
    define,
)
from ksrules._resolve.modules import Files, Finder, declare_names, defined_twice, load
from ksrules._resolve.names import definition_of, lookup, names_in, parts_of, unknown
from ksrules._resolve.parameters import misfit
from ksrules._resolve.reporting.reports import compile_report, implied_report
from ksrules._resolve.tables import Units, declare_tables

_METHOD_SETTINGS = ("portfolio", "benchmark", "capital", "linking", "empty")


def load_rules(rules: str | os.PathLike[str], log: Log, encoding: str | None = None) -> Program:
    """A name that `ksrules list` shows, or a path."""
    log.entries |= registry().log.entries
    files = Files(log, encoding)
    root = files.root(rules)
    compiled = partial(compile_rules, root, files)
    return kept_program(root, files, log, compiled) if root.from_plugin else compiled(log)


def compile_rules(root: Source, finder: Finder, log: Log) -> Program:
    return _Compiler(load(root, finder), log).program()


def make_check(kind: str, message: Message, hint: str, doc: str, condition: Node, span: Span) -> Check:
    # A warning is about what is there; a value that is missing is not its business.
    judged = OrElse.of([condition, constant(True, span)], TRUTH, span) if kind == "warn" else condition
    failed = If.typed([judged, constant(0.0, span), constant(1.0, span)], span)
    failures = total(failed, span)
    assert isinstance(failures, Sum)
    return Check(kind, message, hint, doc, condition, failures, span)


class _Compiler:
    def __init__(self, modules: list[Module], log: Log) -> None:
        import networkx as nx  # slow to import, and a program that was kept needs none of it

        self._modules, self._log = modules, log
        self._problems: list[Problem] = []
        self._tables: dict[str, Table] = {}
        self._units: Units = {}
        self._fixed: dict[Param, tuple[tree.Value, Span]] = {}
        self._written: dict[Rule, tree.Rule | Field] = {}
        self._graph = nx.DiGraph()
        self._calls = Calls()

    @contextmanager
    def _noting(self) -> Iterator[None]:
        try:
            yield
        except RuleError as error:
            self._problems += error.problems

    def program(self) -> Program:
        for module in self._modules:
            self._problems += declare_names(module, self._log) + declare_tables(module, self._tables, self._units)
        self._connect()
        self._define_rules()
        for module in self._modules:
            for statement in module.file.statements:
                with self._noting():
                    self._statement(statement, module)
        if self._problems:
            order = {module.source.label: at for at, module in enumerate(self._modules)}
            raise RuleError(*sorted(self._problems, key=lambda p: _position(p, order)))
        offered: dict[Module, dict[str, Report]] = {}
        for module in self._modules:
            module.method = module.method or _inherited_method(module)
            offered[module] = module.reports or _inherited_reports(module, offered)
        root = self._modules[-1]
        others = {name: report for used in _unaliased(root) for name, report in used.reports.items()}
        return staged(Program(self._modules, self._tables, self._fixed, root.method, offered[root], others))

    def _connect(self) -> None:
        for table in self._tables.values():
            self._written.update({field.rule: field for field in table.fields.values() if field.rule})
        for module in self._modules:
            for statement in module.file.all(tree.Rule):
                rule = module.own[statement.name.text]
                if isinstance(rule, Rule) and rule.span is statement.name.span:
                    self._written[rule] = statement
        for rule, written in self._written.items():
            if isinstance(written, Field):
                within, formulas = written.table, (written.syntax.if_absent, written.syntax.if_empty)
            else:
                within, formulas = None, (written.formula, written.terms)
            self._depend(rule, (part for formula in formulas for part in parts_of(formula)), within)
        for definition in (each for module in self._modules for each in module.definitions.values()):
            self._depend(definition, needs(definition))
            definition.reads = [each for each in self._graph.pred[definition] if not isinstance(each, Definition)]

    def _depend(self, user: Rule | Definition, parts: Iterable[tree.Expr], within: Table | None = None) -> None:
        self._graph.add_node(user)
        for part in parts:
            with suppress(RuleError):  # reported when the formula is compiled
                if isinstance(part, tree.Call) and (definition := definition_of(part.function, user.module)):
                    self._graph.add_edge(definition, user)
                elif isinstance(part, tree.Name):
                    symbol = lookup(part, user.module, within)
                    if used := symbol.rule if isinstance(symbol, Field) else symbol:
                        self._graph.add_edge(used, user)

    def _define_rules(self) -> None:
        import networkx as nx

        knots = nx.condensation(self._graph)
        for knot in nx.topological_sort(knots):
            members = sorted(knots.nodes[knot]["members"], key=lambda rule: rule.span.line)
            first = members[0]
            if len(members) > 1 or self._graph.has_edge(first, first):
                edges = nx.find_cycle(self._graph.subgraph(members).reverse(), first)
                circle = " -> ".join(rule.name for rule in [edges[0][0], *(to for _, to in edges)])
                hint = "a rule cannot depend on itself; to build on a used one, choose a new name"
                if isinstance(edges[0][0], Definition):
                    hint = "a definition cannot call itself, or name a rule that calls it"
                self._problems.append(edges[0][0].span.problem(f"these rules form a cycle: {circle}", hint))
            elif isinstance(first, Definition):
                with self._noting():
                    self._calls.admit(first, Formulas(first.module, self._units, self._calls))
            elif isinstance(first, Rule):
                with self._noting():
                    written = self._written[first]
                    self._field(first, written) if isinstance(written, Field) else self._rule(first, written)

    def _rule(self, rule: Rule, written: tree.Rule) -> None:
        formulas = Formulas(rule.module, self._units, self._calls)
        formula = formulas.compile(written.formula)
        if rule.kind == "effect":
            if expect(formula, "number").type.unit:
                message = f"an effect is a share of return, but `{rule.name}` is in {formula.type}"
                raise refuse(written.formula.span, message, "divide it by the capital")
            if formula.grain == Grain() and formula.grain.needs and not formula.pieces:
                raise refuse(written.formula.span, f"`{rule.name}` reads a key, but no figure that varies by it")
        if written.terms:
            terms = expect(formulas.compile(written.terms), "number")
            signed = [
                (-1, t.args[0]) if isinstance(t, Negate) else (1, t)
                for t in (terms.args if isinstance(terms, Add) else [terms])
            ]
            for _, term in signed:
                if term.pieces or formula.pieces or term.grain != formula.grain or term.type.unit:
                    raise refuse(term.span, f"each term must be a ratio that varies as `{rule.name}` does")
            rule.terms = tuple(signed)
        define(rule, formula)
        self._log.entries |= dict.fromkeys(repeated_charges(rule) if rule.kind == "effect" else ())

    def _field(self, rule: Rule, field: Field) -> None:
        formulas, span = Formulas(rule.module, self._units, self._calls, field.table), rule.span
        formula = raw = cell(field, span)
        if field.syntax.if_absent:
            instead = formulas.compile(field.syntax.if_absent)
            formula = If.typed([has(field.table, field.name, span), raw, instead], span)
            named = (lookup(name, rule.module, field.table) for name in names_in(field.syntax.if_absent))
            field.stand_ins = tuple(each.name for each in named if isinstance(each, Field) and each.syntax.optional)
        if field.syntax.if_empty:
            formula = OrElse.typed([formula, formulas.compile(field.syntax.if_empty)], span)
        if formula.grain != raw.grain:
            raise refuse(span, f"the default of `{field.name}` varies by {formula.grain}, not by its own rows")
        define(rule, formula)

    def _statement(self, statement: tree.Statement, module: Module) -> None:
        formulas = Formulas(module, self._units, self._calls)
        if isinstance(statement, tree.Param):
            param = module.own[statement.name.text]
            if isinstance(param, Param) and (problem := misfit(param, param.default)):
                raise refuse(statement.value.span, *problem)
        elif isinstance(statement, tree.Set):
            self._set(statement, module)
        elif isinstance(statement, tree.Check | tree.Apply):
            module.checks += _checks(statement, formulas)
        elif isinstance(statement, tree.Method):
            if module.method:
                raise RuleError(defined_twice("method", statement.span, module.method.span))
            module.method = _method(statement, formulas)
        elif isinstance(statement, tree.Spread):
            _spread(statement, formulas)
        elif isinstance(statement, tree.Make):
            written = [each for each in statement.items if not isinstance(each, tree.Made)]
            checks = [check for each in written for check in _checks(each, formulas)]
            module.makes.append(compile_make(statement, formulas, checks, self._tables))
        elif isinstance(statement, tree.Report):
            name, span = statement.name
            if name in module.reports:
                raise RuleError(defined_twice(name, span, module.reports[name].span))
            if name == "all":
                raise refuse(span, "a report cannot be called `all`, which --report takes to mean every one")
            module.reports[name] = compile_report(statement, formulas)

    def _set(self, statement: tree.Set, module: Module) -> None:
        name, value = statement.name, statement.value.value
        param = lookup(name, module)
        if param is None:
            raise unknown(name, module)
        if not isinstance(param, Param):
            raise refuse(name.span, f"`{name.text}` is not a parameter", "only a `param` can be set")
        if problem := misfit(param, value):
            raise refuse(statement.value.span, *problem)
        users = [used for _, used in module.uses if param.module in postorder([used], lambda m: [u for _, u in m.uses])]
        if "." in name.text and len(set(users)) > 1:
            message = f"this sets `{param.name}` for {' and '.join(used.source.label for used in users)}"
            self._log.add(name.span.problem(message, f"they share {param.span.source.label}", "warning"))
        earlier, span = self._fixed.setdefault(param, (value, name.span))
        if earlier != value:
            raise refuse(name.span, f"`{param.name}` is already fixed at {span}", "remove one `set`")


def _position(problem: Problem, order: dict[str, int]) -> tuple[int, int]:
    return order.get(problem.place.rsplit(":", 2)[0], 0), problem._excerpt.line if problem._excerpt else 0


def _checks(statement: tree.Check | tree.Apply, formulas: Formulas) -> list[Check]:
    if isinstance(statement, tree.Apply):
        with formulas.calls.checks(statement.call, formulas) as (statements, body):
            return [check for each in statements for check in _checks(each, body)]
    text, span = statement.message
    condition = with_tolerance(expect(formulas.compile(statement.condition), "truth"), statement.within)
    if condition.grain == Grain() and (labels := condition.grain.needs):
        rows = Grain(_labelled(statement, labels, formulas.module), needs=labels)
        condition = replace(And.of([condition], TRUTH, condition.span), grain=rows)
    message, hint = formulas.message(text, span), formulas.worded(statement.hint)
    return [make_check(statement.kind, message, hint, statement.doc, condition, span)]


def _labelled(statement: tree.Check, labels: frozenset[str], module: Module) -> Table:
    """The table whose rows a check is about, when all that it reads of them is labels."""
    tables = list(module.tables.values())
    written = (lookup(name, module) for name in names_in(statement.condition) if "." in name.text)
    found = list(dict.fromkeys(each.table for each in written if isinstance(each, Field)))
    found = found or [table for table in tables if labels & set(table.fields)] or tables
    if len(found) != 1:
        label, table = min(labels), found[0].name if found else "NAME"
        hint = f"declare `{label}: text` in one table, and write its name first, as in {table}.{label}"
        raise refuse(statement.condition.span, f"it is not clear which table's `{label}` this is about", hint)
    return found[0]


def _method(statement: tree.Method, formulas: Formulas) -> Method:
    span = replace(statement.span, width=len("method"))
    given: dict[str, Node] = {}
    for (name, at), formula in statement.settings:
        if name not in _METHOD_SETTINGS or name in given:
            hint = "it is given twice" if name in given else suggest(name, _METHOD_SETTINGS, "the settings")
            raise refuse(at, f"a method has no further setting `{name}`", hint)
        node = given[name] = expect(
            formulas.compile(formula), {"linking": "text", "empty": "truth"}.get(name, "number")
        )
        if node.pieces or node.grain != Grain() or node.grain.needs:
            raise refuse(node.span, f"`{name}` must be one value for each period", f"write sum(...) of {node.brief}")
        if name in ("portfolio", "benchmark") and node.type.unit:
            raise refuse(node.span, f"`{name}` must be a return, but is in {node.type}", "divide it by the capital")
    linking = given.get("linking") or constant("additive", span)
    if any(isinstance(node, Cell | Key) for node in walk([linking])):
        raise refuse(linking.span, "`linking` can depend on parameters, but not on data")
    total = None
    if "portfolio" in given:
        if "total" not in formulas.module.names:
            raise refuse(span, "a method needs an effect called `total`", "add `effect total = ...`")
        total = formulas.compile(tree.Name("total", span))
        if not total.additive:
            raise refuse((total.symbol or total).span, "`total` must be an effect")
    elif "benchmark" in given:
        raise refuse(span, "a method with a `benchmark` needs a `portfolio` too")
    portfolio, benchmark, capital = map(given.get, _METHOD_SETTINGS[:3])
    return Method(statement.label, span, portfolio, benchmark, capital, linking, total, given.get("empty"))


def _spread(statement: tree.Spread, formulas: Formulas) -> None:
    (name, span), tables = statement.table, formulas.module.tables
    if name not in tables:
        raise refuse(span, f"unknown table `{name}`", suggest(name, tables, "the tables"))
    weight = expect(formulas.compile(statement.weight), "number")
    over = weight.grain.table
    if tables[name].key is not None or tables[name].spread:
        raise refuse(span, f"`{name}` has a key or is already spread, so it cannot be spread")
    plain = all(node.grain in (Grain(over), Grain()) and not isinstance(node, Sum | Key) for node in walk([weight]))
    if not over or over is tables[name] or over.spread or over.key is not None or not plain:
        raise refuse(weight.span, "the weight must come from the rows of one other table, which has no key")
    tables[name].spread = (weight, tuple(word.text for word in statement.by))


def _unaliased(module: Module) -> list[Module]:
    """The files whose names this one has taken in, furthest first."""
    found: dict[Module, None] = {}
    pending = [module]
    while pending:
        fresh = [used for use, used in pending.pop(0).uses if not use.alias and used not in found]
        found.update(dict.fromkeys(fresh))
        pending += fresh
    return list(found)[::-1]


def _nearest_uses(module: Module) -> list[tuple[tree.Use, Module]]:
    with_method = [(use, used) for use, used in module.uses if used.method]
    return [(use, used) for use, used in with_method if not use.alias] or with_method


def _inherited_method(module: Module) -> Method | None:
    methods = {used.method: use for use, used in _nearest_uses(module) if used.method}
    if len(methods) > 1:
        first, second, *_ = methods
        message = f"this file uses two methods, from {first.span} and {second.span}"
        raise refuse(
            methods[second].target.span,
            message,
            "write `as NAME` on all but one: that one gives the returns to explain",
        )
    return next(iter(methods), None)


def _inherited_reports(module: Module, offered: dict[Module, dict[str, Report]]) -> dict[str, Report]:
    inherited = next((offered[used] for _, used in [*_nearest_uses(module), *module.uses] if offered[used]), {})
    first = implied_report(module, next(iter(inherited.values()), None))
    return {**inherited, first.name: first} if first else {}
