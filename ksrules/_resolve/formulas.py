"""A formula as written to a typed formula."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

from ksrules._errors import Problem, RuleError, counted, suggest
from ksrules._operations import WORDS
from ksrules._operations.arithmetic import Cast, PluginCall
from ksrules._operations.names import Key, ParamRef, constant, key, type_of
from ksrules._operations.node import Node, Operation
from ksrules._operations.shapes import (
    SCOPE,
    Grain,
    Type,
    finest,
    refuse,
)
from ksrules._parse import tree
from ksrules._parse.source import Span
from ksrules._registry import registry
from ksrules._resolve.definitions import Bound, Calls, Scope, function_called
from ksrules._resolve.model import Definition, Field, Message, Module, Param, Table
from ksrules._resolve.names import lookup, out_of_reach, placeholders, unknown, visible_definitions
from ksrules._resolve.tables import Units, unit_of

BUILT_IN = {word: op for word, op in WORDS.items() if word.isidentifier() and op.binding == Node.binding}
# A function that came after these gives way to a plugin's of the same name. Never add to them.
_FIRST_RELEASE = """sum count lowest highest index abs present given size rank previous min max or_else item pair fail
    days_since period_days"""
_FROM_SPREADSHEETS = {
    "if": "write `if CONDITION then A else B`",
    "iferror": "write or_else(A, B)",
    "sumif": "write sum(VALUE where CONDITION)",
    "sumifs": "write sum(VALUE where CONDITION and CONDITION)",
    "sumproduct": "write sum(A * B)",
}


@dataclass
class Formulas:
    """Compiles the formulas of one file. A RuleError without problems means that the cause is reported elsewhere."""

    module: Module
    units: Units
    calls: Calls
    within: Table | None = None
    scope: Scope | None = None

    def bound(self, name: str) -> Bound | None:
        """Inside a definition, its arguments and workings come before any other meaning."""
        return self.scope.names.get(name) if self.scope else None

    def worded(self, text: str) -> str:
        return self.scope.worded(text) if self.scope else text

    def compile(self, formula: tree.Expr) -> Node:
        if isinstance(formula, tree.Literal):
            return constant(formula.value, formula.span)
        if isinstance(formula, tree.Name):
            return self._name(formula)
        if isinstance(formula, tree.Call):
            return self._call(formula)
        if isinstance(formula, tree.Cast):
            operand = self.compile(formula.operand)
            return Cast.typed([operand], formula.span, Type("number", unit_of((formula.unit,), self.units)))
        args = self._compared(formula) if formula.operator in ("==", "!=", "in") else self.each(formula.operands)
        return WORDS[formula.operator].typed(args, formula.span)

    def each(self, formulas: Sequence[tree.Expr]) -> list[Node]:
        nodes, problems, failed = [], list[Problem](), False
        for formula in formulas:
            try:
                nodes.append(self.compile(formula))
            except RuleError as error:
                problems += error.problems
                failed = True
        if failed:
            raise RuleError(*problems)
        return nodes

    def message(self, text: str, span: Span) -> Message:
        written, values = placeholders(text), dict[str, Node]()
        text = self.worded(text)
        for name in dict.fromkeys(written):
            bound = self.bound(name)
            if bound and bound.text is not None:
                continue
            node = key(name, span) if name in SCOPE and not bound else self._name(tree.Name(name, span))
            finest([node], span)
            # Lists of checks show the message unfilled, where the caller's name for the value says more.
            if bound and bound.shown.isidentifier() and bound.shown not in (*written, *values, *SCOPE):
                text, name = text.replace(f"{{{name}}}", f"{{{bound.shown}}}"), bound.shown
            values[name] = node
        return Message(text, tuple(values.items()))

    def _name(self, name: tree.Name) -> Node:
        if bound := self.bound(name.text):
            self.calls.spend(len(bound.shown), name.span)
            return bound.node
        if name.text.startswith("key.") and name.text.count(".") == 1:
            return self.key(name.text[4:], name.span)
        symbol = lookup(name, self.module, self.within)
        if symbol is None:
            raise unknown(name, self.module)
        if isinstance(symbol, Param):
            return ParamRef((), type_of(symbol.default), Grain(), name.span, symbol)
        rule = symbol.rule if isinstance(symbol, Field) else symbol
        if rule is None:
            return self.key(symbol.name, name.span)
        if not hasattr(rule, "reference"):
            raise RuleError
        return replace(rule.reference, span=name.span)

    def key(self, name: str, span: Span) -> Key:
        if name in SCOPE:
            raise refuse(span, f"a rule is written for one {name}, and cannot name it", f"remove `{name}`")
        return key(name.lower(), span)

    def by(self, word: tree.Word) -> Key:
        node = bound.node if (bound := self.bound(word.text)) else self.key(*word)
        if not isinstance(node, Key):
            raise refuse(word.span, f"`{word.text}` is {node.brief}, which is not a key", "pass one as key.NAME")
        return node

    def table(self, name: tree.Expr) -> Table | None:
        is_free = isinstance(name, tree.Name) and not self.bound(name.text)
        return self.module.tables.get(name.text) if isinstance(name, tree.Name) and is_free else None

    def column(self, name: tree.Expr) -> Field | None:
        """The column of numbers or dates that a formula is the name of."""
        if not isinstance(name, tree.Name):
            return None
        symbol = bound.column if (bound := self.bound(name.text)) else lookup(name, self.module, self.within)
        return symbol if isinstance(symbol, Field) and symbol.rule else None

    def _is_known(self, name: tree.Name) -> bool:
        return bool(self.bound(name.text) or lookup(name, self.module, self.within))

    def _compared(self, formula: tree.Operation) -> list[Node]:
        """An undeclared name that is compared with a text is a column to group by, such as `sector`."""
        left, right = formula.operands
        for at, (name, other) in enumerate([(left, right), (right, left)]):
            if isinstance(name, tree.Name) and "." not in name.text and not self._is_known(name):
                known = self.compile(other)
                is_misspelt = suggest(name.text, (p for p, s in self.module.names.items() if _is_text_param(s[0])))
                if known.type.kind in ("text", "list") and not is_misspelt:
                    return [self.key(name.text, name.span), known][:: -1 if at else 1]
        return self.each(formula.operands)

    def check_call(self, call: tree.Call) -> Definition | type[Operation]:
        """What is called. Refuses an unknown function, or the wrong number of arguments."""
        if definition := function_called(call, self.module):
            return definition
        functions = registry().functions
        name = functions.meant(call.function.text, call.span.source.path)
        if name not in BUILT_IN and name not in functions:
            hint = out_of_reach(name, self.module) or _FROM_SPREADSHEETS.get(name.lower())
            hint = hint or suggest(name, [*BUILT_IN, *functions, *visible_definitions(self.module)], "the functions")
            raise refuse(call.function.span, f"unknown function `{name}`", hint)
        is_ours = (
            name in _FIRST_RELEASE.split() or name not in functions or registry().is_shipped(call.span.source.path)
        )
        op = BUILT_IN.get(name, PluginCall) if is_ours else PluginCall
        fewest, most = (functions[name].arguments,) * 2 if op is PluginCall else op.arguments
        if not fewest <= len(call.arguments) <= most:
            wanted = counted(fewest, "argument") + (" or more" if most > 2 else " or 2" if most > fewest else "")
            hint = "add values with +" if name == "sum" else ""
            raise refuse(call.span, f"`{name}` takes {wanted}, not {len(call.arguments)}", hint)
        return op

    def _call(self, call: tree.Call) -> Node:
        called = self.check_call(call)
        return self.calls.function(called, call, self) if isinstance(called, Definition) else called.compile(call, self)


def _is_text_param(symbol: object) -> bool:
    return isinstance(symbol, Param) and isinstance(symbol.default, str)
