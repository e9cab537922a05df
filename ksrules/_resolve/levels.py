"""Writes out `parent` and `each_level` for the columns of one run's segment, as ordinary sums by those columns.

So nothing later knows of levels: they are evaluated, traced and proved as any other rules are.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import fields, replace
from typing import Any, Protocol

from ksrules._operations.aggregates import Aggregate, Sum, total
from ksrules._operations.arithmetic import Add
from ksrules._operations.levels import EachLevel, OfLevels, Parent
from ksrules._operations.linked import Figure
from ksrules._operations.logic import If
from ksrules._operations.missing import Fail, OrElse
from ksrules._operations.names import Key, RuleRef, constant, key
from ksrules._operations.node import Node, Operation, postorder, walk
from ksrules._operations.shapes import SEGMENT, TEXT, Grain, covers, refuse
from ksrules._resolve.model import Check, Column, Message, Method, Module, Param, Program, Report, Rule, define
from ksrules._resolve.reporting.reports import title

Place = tuple[Node, int]  # a formula, with how many of the columns `segment` stands for there
_COMMON = {field.name for field in fields(Node)}


class Known(Protocol):
    def value(self, node: Node) -> Any:
        """What the parameters alone settle."""


def uses_levels(program: Program) -> bool:
    return any(isinstance(node, OfLevels) for node in walk(_roots(program)))


def with_levels(program: Program, keys: Sequence[str], known: Known) -> Program:
    """A choice between effects that `known` settles is made here, so that the other's rows leave no cell empty."""
    levels = _Levels(tuple(keys), known)
    modules = [replace(module, checks=list(map(levels.check, module.checks))) for module in program.modules]
    modules[-1] = levels.root(modules[-1])
    return replace(
        program,
        modules=modules,
        method=program.method and levels.method(program.method),
        reports={name: levels.report(report) for name, report in program.reports.items()},
        other_reports={name: levels.report(report) for name, report in program.other_reports.items()},
    )


def _roots(program: Program) -> Iterator[Node]:
    yield from (rule.reference for found in program.root.names.values() for rule in found if isinstance(rule, Rule))
    yield from (check.condition for check in program.checks)
    holders: list[object] = [program.method, *program.reports.values(), *program.other_reports.values()]
    holders += [column for each in holders if isinstance(each, Report) for column in each.columns]
    yield from (node for each in holders if each for node in vars(each).values() if isinstance(node, Node))


class _Levels:
    def __init__(self, keys: tuple[str, ...], known: Known) -> None:
        self._keys, self._known, self._last = keys, known, len(keys)
        self._written: dict[Place, Node] = {}
        self._rules: dict[tuple[Rule, int], Node] = {}
        self._effects: dict[Rule, dict[str, Rule]] = {}  # of each `effect x = each_level(...)`, by column
        self._columns: dict[Column, list[Column]] = {}

    def node(self, node: Node) -> Node:
        for place in postorder([(node, self._last)], lambda each: [] if each in self._written else self._below(*each)):
            if place not in self._written:
                self._written[place] = self._rewritten(*place, [self._written[each] for each in self._below(*place)])
        return self._written[node, self._last]

    def check(self, check: Check) -> Check:
        if (condition := self.node(check.condition)) is check.condition:
            return check
        failures = self.node(check.failures)
        assert isinstance(failures, Sum)
        message = Message(check.message.text, tuple((name, self.node(each)) for name, each in check.message.values))
        return replace(check, condition=condition, failures=failures, message=message)

    def method(self, method: Method) -> Method:
        return replace(method, **self._formulas(method))

    def root(self, module: Module) -> Module:
        def written(symbol: Rule | Param) -> Rule | Param:
            return (self.node(symbol.reference).symbol or symbol) if isinstance(symbol, Rule) else symbol

        names = {name: list(map(written, found)) for name, found in module.names.items()}
        visible = [
            self._effects.get(rule, {}) for found in module.names.values() for rule in found if isinstance(rule, Rule)
        ]
        each: dict[str, list[Rule | Param]] = {rule.name: [rule] for found in visible for rule in found.values()}
        return replace(module, names=each | names, own={name: written(own) for name, own in module.own.items()})

    def report(self, report: Report) -> Report:
        for column in sorted(report.columns, key=lambda each: each.kind == "after"):
            self._columns[column] = self._columns.get(column) or self._column(column)
        columns = [each for column in report.columns for each in self._columns[column]]
        names = [column.name for column in columns]
        if twice := next((column for column in columns if names.count(column.name) > 1), None):
            raise refuse(twice.span, f"a level's column `{twice.name}` has the name of another", "rename that one")
        return replace(report, columns=tuple(columns), **self._formulas(report))

    def _formulas(self, holder: object) -> dict[str, Any]:
        return {name: self.node(each) for name, each in vars(holder).items() if isinstance(each, Node)}

    def _column(self, column: Column) -> list[Column]:
        doubt = column.doubt and (self.node(column.doubt[0]), column.doubt[1])
        written, effect = replace(column, doubt=doubt, **self._formulas(column)), column.formula.effect
        if effect not in self._effects or column.kind not in ("column", "subtotal"):
            return [written]
        return [
            replace(written, name=f"{column.name}_{name}", label=_label(name, column.label), formula=rule.reference)
            for name, rule in self._effects[effect].items()
        ]

    def _below(self, node: Node, depth: int) -> list[Place]:
        if isinstance(node, Parent):
            return [(node.args[0], max(depth - 1, 0))]
        if isinstance(node, EachLevel):
            return [(node.args[0], each) for each in range(1, self._last + 1)]
        if isinstance(node, RuleRef):
            formulas = [node.rule.formula, *(term for _, term in node.rule.terms)]
            if node.effect and isinstance(formulas[0], EachLevel):
                formulas[0] = formulas[0].args[0]
                return [(each, at) for at in range(1, self._last + 1) for each in formulas]
            return [(each, depth) for each in formulas]
        if isinstance(node, If) and node.additive and isinstance(test := self._known.value(node.args[0]), bool):
            return [(node.args[1 if test else 2], depth)]
        quoted = [each for _, each in node.message.values] if isinstance(node, Fail) else []
        return [(each, depth) for each in (*node.args, *quoted)]

    def _rewritten(self, node: Node, depth: int, args: list[Node]) -> Node:
        span = node.span
        if isinstance(node, Parent) or (isinstance(node, If) and len(args) == 1):
            return args[0]
        if isinstance(node, EachLevel):
            if any(arg.grain != Grain() for arg in args):
                hint = "write `effect NAME = each_level(...)`, or each_level(sum(...))"
                raise refuse(span, "the segments of different levels can be added up only as an effect", hint)
            return Add.of(args, node.type, span) if args else constant(0.0, span)
        if isinstance(node, Figure):
            each = [replace(node, name=column.name, column=column) for column in self._columns[node.column]]
            return each[0] if len(each) == 1 else Add.of(each, node.type, span) if each else constant(0.0, span)
        if isinstance(node, Key) and node.name == SEGMENT:
            return key(self._keys[depth - 1], span) if depth else constant("", span)
        is_split = isinstance(node, RuleRef) and isinstance(node.rule.formula, EachLevel)
        if args == [each for each, _ in self._below(node, depth)] and SEGMENT not in node.grain.keys and not is_split:
            return node
        if isinstance(node, RuleRef):
            if (node.rule, depth) not in self._rules:
                self._rules[node.rule, depth] = self._rule(node.rule, args).reference
            return replace(self._rules[node.rule, depth], span=span)
        if isinstance(node, Fail):
            values = tuple((name, arg) for (name, _), arg in zip(node.message.values, args, strict=True))
            return replace(node, message=Message(node.message.text, values))
        if isinstance(node, Aggregate):
            sums = [self._aggregate(node, depth, [part, *args[1:]]) for part in args[0].parts]
            return (
                sums[0]
                if len(sums) == 1
                else Add.of(sums, node.type, span)
                if isinstance(node, Sum)
                else node.typed(args, span)
            )
        return self._operation(node, depth, args)

    def _rule(self, rule: Rule, args: list[Node]) -> Rule:
        def copy(formulas: Sequence[Node], name: str = rule.name, label: str = rule.label) -> Rule:
            made = Rule(name, rule.kind, label, rule.doc, rule.span, rule.module, rule.public, internal=rule.internal)
            made.terms = tuple((sign, term) for (sign, _), term in zip(rule.terms, formulas[1:], strict=False))
            define(made, formulas[0])
            return made

        if not (rule.kind == "effect" and isinstance(rule.formula, EachLevel)):
            return copy(args)
        step = 1 + len(rule.terms)
        effects = self._effects.setdefault(rule, {})
        for at, name in enumerate(self._keys):
            label = _label(name, rule.label or rule.name)
            effects.setdefault(name, copy(args[at * step : (at + 1) * step], f"{rule.name}_{name}", label))
        parts = [each.reference for each in effects.values()]
        return copy([Add.typed(parts, rule.span) if parts else total(constant(0.0, rule.span), rule.span)])

    def _aggregate(self, node: Aggregate, depth: int, args: list[Node]) -> Node:
        by: dict[str, Node] = {}
        for name, written in zip(node.keys, args[2:], strict=True):
            if name != SEGMENT or depth == self._last:
                by[name] = written if name in node.made_keys else node.by[name]
                continue
            for level in self._keys[:depth]:
                # In a `by`, a column that is itself called `segment` must be read as a formula.
                plain = key(level, node.span)
                by.setdefault(level, OrElse.of([plain], TEXT, node.span) if level == SEGMENT else plain)
        return replace(node, args=(*args[:2], *by.values()), keys=tuple(by), grain=self._grain(node.grain, depth))

    def _operation(self, node: Node, depth: int, args: list[Node]) -> Node:
        if isinstance(node, Operation) and (node.additive or any(arg.pieces for arg in args)):
            return node.typed(args, node.span)
        is_plain = any(arg.grain == node.grain for arg in node.args) and all(
            covers(node.grain, a.grain) for a in node.args
        )
        if isinstance(node, Operation) and is_plain and not node.makes_rows:
            own = {field.name: getattr(node, field.name) for field in fields(node) if field.name not in _COMMON}
            return node.of(args, node.type, node.span, **own)
        if SEGMENT in getattr(node, "keys", ()):
            raise refuse(node.span, f"{node.brief} cannot be taken level by level", "name the columns in its `by`")
        return replace(node, args=tuple(args), grain=self._grain(node.grain, depth))

    def _grain(self, grain: Grain, depth: int) -> Grain:
        """The last level keeps `segment` beside its columns, and so covers those above it."""
        if SEGMENT not in grain.keys:
            return grain
        return replace(
            grain, keys=(grain.keys - {SEGMENT} if depth < self._last else grain.keys) | {*self._keys[:depth]}
        )


def _label(column: str, label: str) -> str:
    return f"{title(column)} {label[:1].lower()}{label[1:]}"
