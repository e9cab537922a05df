"""Functions and sets of checks that a rule file defines. Each call becomes a rule, named like the call."""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, NamedTuple

from ksrules import _limits
from ksrules._errors import Problem, RuleError, counted, suggest
from ksrules._frozen import frozen
from ksrules._operations.node import Node, show
from ksrules._operations.shapes import SCOPE, refuse
from ksrules._parse import tree
from ksrules._parse.source import Span
from ksrules._resolve.model import Definition, Field, Module, Rule, define
from ksrules._resolve.modules import defined_twice
from ksrules._resolve.names import (
    definition_of,
    lookup,
    names_in,
    out_of_reach,
    parts_of,
    placeholders,
    unknown,
    visible_definitions,
)

if TYPE_CHECKING:
    from ksrules._resolve.formulas import Formulas


class Bound(NamedTuple):
    """What a name stands for inside one call. `column` and `text` are set if the argument is just that."""

    node: Node
    shown: str
    column: Field | None = None
    text: str | None = None


@dataclass(eq=False)
class Scope:
    """The arguments and workings of one call. `depth` counts the nesting of the bodies that lead to it."""

    depth: int
    names: dict[str, Bound] = field(default_factory=dict)

    def worded(self, text: str) -> str:
        """With each placeholder that stands for a constant text filled in."""

        def filled(found: re.Match[str]) -> str:
            bound = self.names.get(found[1])
            return bound.text if bound and bound.text is not None else found[0]

        return re.sub(r"\{(\w+)\}", filled, text)


@frozen
class _InCall(Span):
    """Rules are told apart by their spans, and one place in a definition gives a rule for every call."""

    serial: int


class Calls:
    """Expands the calls of one program."""

    def __init__(self) -> None:
        self._left = _limits.EXPANDED_SIZE
        self._made: dict[Hashable, Rule] = {}
        # Of each definition found sound: how deeply it nests, and its workings, each after those that it names.
        self._sound: dict[Definition, tuple[int, list[tree.Rule]]] = {}

    def admit(self, definition: Definition, formulas: Formulas) -> None:
        """Finds the faults that no argument could mend, whether or not it is ever called."""
        written = definition.syntax
        workings = [each for each in written.statements if isinstance(each, tree.Rule)]
        problems = [*_misdeclared(written, workings), *_misnamed(definition, formulas)]
        if problems:
            raise RuleError(*problems)
        self._sound[definition] = (max(map(_depth, _formulas(written)), default=0), _in_order(workings))

    def function(self, definition: Definition, call: tree.Call, caller: Formulas) -> Node:
        assert definition.syntax.formula
        same = (definition, caller.module, caller.within, caller.scope, _without_spans(call.arguments))
        if same not in self._made:
            with self._entered(definition, call, caller) as (name, body):
                self._made[same] = self._rule(
                    name, definition.span, body.compile(definition.syntax.formula), definition
                )
        return replace(self._made[same].reference, span=call.span)

    @contextmanager
    def checks(self, call: tree.Call, caller: Formulas) -> Iterator[tuple[list[tree.Check | tree.Apply], Formulas]]:
        """The statements of a set of checks, and what to compile them with."""
        definition = set_of_checks(call, caller.module)
        with self._entered(definition, call, caller) as (name, body):
            assert body.scope
            for working in self._sound[definition][1]:
                word = working.name
                rule = self._rule(f"{name}.{word.text}", word.span, body.compile(working.formula), definition)
                rule.label, rule.doc = working.label, working.doc
                body.scope.names[word.text] = Bound(rule.reference, rule.name)
            yield [each for each in definition.syntax.statements if not isinstance(each, tree.Rule)], body

    def spend(self, size: int, span: Span) -> None:
        """Calls can multiply without any recursion, so their total size is limited."""
        was_spent, self._left = self._left < 0, self._left - size
        if was_spent:
            raise RuleError
        if self._left < 0:
            message = f"written out, the calls are over the limit of {_limits.EXPANDED_SIZE:,} characters"
            raise refuse(span, message, "call less often, and name long arguments with `let`")

    @contextmanager
    def _entered(self, definition: Definition, call: tree.Call, caller: Formulas) -> Iterator[tuple[str, Formulas]]:
        nodes = caller.each(call.arguments)
        if definition not in self._sound:
            raise RuleError
        scope = Scope((caller.scope.depth if caller.scope else 0) + self._sound[definition][0] + 1)
        if scope.depth > _limits.FORMULA_DEPTH:
            message = f"written out, this call is nested more deeply than the limit of {_limits.FORMULA_DEPTH}"
            raise refuse(call.span, message, "name its parts with `let`")
        for word, argument, node in zip(definition.syntax.arguments, call.arguments, nodes, strict=True):
            scope.names[word.text] = _bound(argument, node, caller)
        name = f"{call.function.text}({', '.join(bound.shown for bound in scope.names.values())})"
        self.spend(len(name) + definition.syntax.span.width, call.span)
        try:
            yield name, replace(caller, module=definition.module, within=None, scope=scope)
        except RuleError as error:
            if caller.scope:  # the outermost call is the one that its author can change
                raise
            led = f", in the call of `{call.function.text}` at {call.span}"
            raise RuleError(*(replace(each, message=each.message + led) for each in error.problems)) from None

    def _rule(self, name: str, at: Span, formula: Node, definition: Definition) -> Rule:
        module = definition.module
        span = _InCall(at.source, at.line, at.column, at.width, len(module.calls))
        rule = Rule(name, "let", "", definition.syntax.doc, span, module, public=False)
        define(rule, formula)
        module.calls.append(rule)
        return rule


def function_called(call: tree.Call, module: Module) -> Definition | None:
    """None for a function that no rule file defines."""
    definition = definition_of(call.function, module)
    if definition and not definition.syntax.formula:
        hint = f"apply it on a line of its own: check {call.function.text}(...)"
        raise refuse(call.function.span, f"`{call.function.text}` is a set of checks, and has no value", hint)
    return definition and _suited(definition, call)


def set_of_checks(call: tree.Call, module: Module) -> Definition:
    name, span = call.function
    definition = definition_of(call.function, module)
    if definition and not definition.syntax.formula:
        return _suited(definition, call)
    sets = [each for each, found in visible_definitions(module).items() if not found[0].syntax.formula]
    hint = out_of_reach(name, module) or suggest(name, sets)
    hint = hint or f'for one check, write its message first: check "what should hold": {name}(...)'
    raise refuse(span, f"there is no set of checks `{name}`", hint)


def _suited(definition: Definition, call: tree.Call) -> Definition:
    name, wanted = call.function.text, [word.text for word in definition.syntax.arguments]
    if len(call.arguments) != len(wanted):
        message = f"`{name}` takes {counted(len(wanted), 'argument')}, not {len(call.arguments)}"
        raise refuse(call.span, message, f"write {name}({', '.join(wanted)})")
    if call.where or call.by:
        raise refuse(call.span, f"`{name}` takes no `where` or `by`", "pass the condition or the key as an argument")
    return definition


def needs(definition: Definition) -> Iterator[tree.Name | tree.Call]:
    """The names and calls in its body that refer to something outside it."""
    written = definition.syntax
    own = {word.text for word in written.arguments}
    own |= {each.name.text for each in written.statements if isinstance(each, tree.Rule)}
    for part in (part for formula in _formulas(written) for part in parts_of(formula)):
        if isinstance(part, tree.Call) or (isinstance(part, tree.Name) and part.text not in own):
            yield part


def _formulas(written: tree.Define) -> Iterator[tree.Expr]:
    if written.formula:
        yield written.formula
    for statement in written.statements:
        if isinstance(statement, tree.Check):
            yield statement.condition
            yield from (tree.Name(name, statement.message.span) for name in placeholders(statement.message.text))
        else:
            yield statement.formula if isinstance(statement, tree.Rule) else statement.call


def _misdeclared(written: tree.Define, workings: list[tree.Rule]) -> Iterator[Problem]:
    first: dict[str, Span] = {}
    for name, span in (*written.arguments, *(working.name for working in workings)):
        if first.setdefault(name, span) is not span:
            yield defined_twice(name, span, first[name])
    for working in workings:
        if working.public or working.internal:
            yield working.name.span.problem("a `let` inside a definition belongs to it alone", "write just `let`")


def _misnamed(definition: Definition, formulas: Formulas) -> Iterator[Problem]:
    written, module = definition.syntax, definition.module
    applied = [each.call for each in written.statements if isinstance(each, tree.Apply)]
    parts = (part for formula in _formulas(written) for part in parts_of(formula))
    # An undeclared name that is compared with a text is a column to group by.
    compared = [part.operands for part in parts if isinstance(part, tree.Operation) and _may_compare_texts(part)]
    keys = {operand.span for operands in compared for operand in operands}
    for part in needs(definition):
        try:
            if isinstance(part, tree.Call):
                set_of_checks(part, module) if part in applied else formulas.check_call(part)
            elif part.span in keys or part.text in (*SCOPE, *module.tables) or part.text.startswith("key."):
                continue
            elif lookup(part, module) is None:
                close = suggest(part.text, (word.text for word in written.arguments))
                raise refuse(part.span, f"unknown name `{part.text}`", close) if close else unknown(part, module)
        except RuleError as error:
            yield from error.problems


def _may_compare_texts(operation: tree.Operation) -> bool:
    numbers = (isinstance(each, tree.Literal) and isinstance(each.value, float) for each in operation.operands)
    return operation.operator in ("==", "!=", "in") and not any(numbers)


def _in_order(workings: list[tree.Rule]) -> list[tree.Rule]:
    import networkx as nx

    named = {working.name.text: working for working in workings}
    reads = {name: [n.text for n in names_in(each.formula) if n.text in named] for name, each in named.items()}
    graph = nx.DiGraph(reads)
    if not nx.is_directed_acyclic_graph(graph):
        circle = [name for name, _ in nx.find_cycle(graph)]
        message = f"these rules form a cycle: {' -> '.join([*circle, circle[0]])}"
        raise refuse(named[circle[0]].name.span, message, "a rule cannot depend on itself")
    return [named[name] for name in nx.topological_sort(graph.reverse())]


def _bound(argument: tree.Expr, node: Node, caller: Formulas) -> Bound:
    if isinstance(argument, tree.Literal) and isinstance(argument.value, str):
        return Bound(node, show(node), text=argument.value)
    if not isinstance(argument, tree.Name):
        return Bound(node, show(node))
    if passed_on := caller.bound(argument.text):
        return passed_on
    symbol = lookup(argument, caller.module, caller.within)
    return Bound(node, argument.text, symbol if isinstance(symbol, Field) else None)


def _depth(formula: tree.Expr) -> int:
    return 1 + max(map(_depth, tree.operands(formula)), default=0)


def _without_spans(written: object) -> Hashable:
    if isinstance(written, tuple):
        return type(written), *(_without_spans(part) for part in written if not isinstance(part, Span))
    return repr(written)
