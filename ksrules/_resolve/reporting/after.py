"""Compiles a formula on the linked figures of a report's row."""

from __future__ import annotations

from collections.abc import Iterable

from ksrules._errors import counted, suggest
from ksrules._operations import linked
from ksrules._operations.linked import AsNumber, Figure, MethodReturn, SpanCall
from ksrules._operations.names import Key
from ksrules._operations.node import Node, walk
from ksrules._operations.shapes import NUMBER, Grain, Type, expect, refuse
from ksrules._parse import tree
from ksrules._parse.source import Span
from ksrules._resolve.definitions import Bound, Scope
from ksrules._resolve.formulas import Formulas
from ksrules._resolve.model import Column
from ksrules._resolve.names import definition_of, lookup

_FUNCTIONS = (linked.OVERALL, *linked.ACROSS_PERIODS, *linked.OF_THE_SPAN)
_OVER_ROWS = {
    "sum": "for the total row's figure, write overall(x)",
    "count": "for the number of periods, write periods()",
    "highest": "for the highest of the periods, write best(x)",
    "lowest": "for the lowest of the periods, write worst(x)",
}


def compile_after(formula: tree.Expr, columns: Iterable[Column], formulas: Formulas) -> Node:
    """The names of `columns` come before any other meaning."""
    span = formula.span
    nodes: list[linked.OfSpan] = [MethodReturn((), NUMBER, Grain(), span, name) for name in linked.METHOD_RETURNS]
    nodes += [Figure((), _type(column), Grain(), span, column.name, column) for column in columns]
    scope = Scope(0, {node.name: Bound(node, node.name) for node in nodes})
    return expect(_After(formulas.module, formulas.units, formulas.calls, scope=scope).compile(formula), "number")


def _type(column: Column) -> Type:
    return Type("number", column.formula.type.unit)


class _After(Formulas):
    def compile(self, formula: tree.Expr) -> Node:
        if isinstance(formula, tree.Cast) and formula.unit.text == "number":
            return AsNumber.typed([self.compile(formula.operand)], formula.span)
        if isinstance(formula, tree.Call) and not definition_of(formula.function, self.module):
            name = formula.function.text
            if name in _FUNCTIONS:
                return self._of_span(name, formula)
            if name in _OVER_ROWS:
                raise refuse(
                    formula.span, f"`{name}` runs over rows of data, and an `after` has none", _OVER_ROWS[name]
                )
        if isinstance(formula, tree.Name) and not self.bound(formula.text) and not lookup(formula, self.module):
            hint = suggest(formula.text, self.scope.names if self.scope else (), "it can name")
            message = f"`{formula.text}` is not a column of this report, or is an `after` that comes later"
            raise refuse(formula.span, message, hint)
        return _without_data(super().compile(formula), formula.span)

    def _of_span(self, name: str, call: tree.Call) -> Node:
        wanted = 0 if name in linked.OF_THE_SPAN else 1
        if len(call.arguments) != wanted or call.where or call.by:
            raise refuse(call.span, f"`{name}` takes {counted(wanted, 'argument')}, and no `where` or `by`")
        args = tuple(expect(arg, "number") for arg in self.each(call.arguments))
        if name in ("compounded", "per_year") and args[0].type.unit:
            raise refuse(call.span, f"`{name}` takes a return, and {args[0].brief} is in {args[0].type}")
        return SpanCall(args, args[0].type if args else NUMBER, Grain(), call.span, name)


def _without_data(node: Node, span: Span) -> Node:
    if any(each.is_leaf or each.effect or isinstance(each, Key) for each in walk([node])):
        hint = "make it a column of the report, and name that column here"
        raise refuse(span, f"{node.brief} belongs to one period, and an `after` reads linked figures", hint)
    return node
