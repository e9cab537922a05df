"""What a reader is told about each column: its label, format and formula."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import TypeGuard

from ksrules._link import outcome
from ksrules._link.summands import LINKED_KINDS
from ksrules._operations.arithmetic import Cast, Divide, Times
from ksrules._operations.linked import Figure, MethodReturn, SpanCall
from ksrules._operations.names import Cell, RuleRef
from ksrules._operations.node import Node, postorder, show, show_value
from ksrules._parse.tree import Value
from ksrules._resolve.model import Column, Param, Report, Rule

_MOST_WORKINGS = 12


def _degree(node: Node) -> int:
    """1 for an `after` that is a figure like the effects, and so is shown as they are; 0 for a share of one."""
    degrees: dict[Node, int] = {}
    for each in postorder([node], lambda n: [n.column.formula] if _is_after(n) else n.inputs):
        inner = [degrees[arg] for arg in each.inputs if arg.type.kind == "number"]
        if isinstance(each, Figure):
            degrees[each] = degrees[each.column.formula] if _is_after(each) else each.column.kind in LINKED_KINDS
        elif isinstance(each, Times | Divide) and len(inner) == 2:
            degrees[each] = inner[0] + each.power * inner[1]
        else:
            degrees[each] = isinstance(each, MethodReturn) or next(filter(None, inner), 0)
    return degrees[node]


def _is_after(node: Node) -> TypeGuard[Figure]:
    return isinstance(node, Figure) and node.column.kind == "after"


def _format(column: Column, report: Report, money: bool) -> outcome.Format:
    node: Node = column.formula
    while isinstance(node, RuleRef):
        node = node.rule.formula
    scale = _degree(node) if column.kind == "after" else 0
    if column.kind in LINKED_KINDS or (scale == 1 and not node.is_count and not column.formula.type.unit):
        return "money" if money else "bp" if report.units == "bp" else "percent"
    if (
        node.is_count
        or (isinstance(node, SpanCall) and not node.args)
        or (isinstance(node, Cell) and node.field.kind == "number")
    ):
        return "number"
    if unit := column.formula.type.unit:
        return "money" if len(unit) == 1 else "number"
    return "number" if column.kind == "average" and isinstance(node, Cast) else "percent"


def filled(label: str, parameters: Mapping[Param, Value]) -> str:
    """With each `{parameter}` as its value."""
    values = {param.name: each if isinstance(each, str) else show_value(each) for param, each in parameters.items()}
    return re.sub(r"\{(\w+)\}", lambda found: values.get(found[1], found[0]), label)


def describe(column: Column, report: Report, money: bool, hidden: bool) -> outcome.Column:
    def inside(node: Node) -> tuple[Node, ...]:
        """Named rules are opened only while they are sums of effects."""
        return node.inputs if not isinstance(node, RuleRef) or node.rule.formula.additive else ()

    nodes = [n for n in postorder([column.formula], inside) if isinstance(n, RuleRef) and n.rule.kind != "field"]
    rules: list[Rule] = list(dict.fromkeys(node.rule for node in reversed(nodes)))[:_MOST_WORKINGS]
    named = [column.formula.rule.doc] if isinstance(column.formula, RuleRef) else []
    return outcome.Column(
        column.name,
        column.label,
        "return" if column.kind == "held_return" else column.kind,
        _format(column, report, money),
        column.heading,
        show(column.formula) + (f" weighted by {show(column.weight)}" if column.weight else ""),
        tuple(f"{rule.name} = {show(rule.formula)}" for rule in rules),
        "\n".join(filter(None, [column.doc, *named])),
        str(column.span),
        hidden,
    )


def residual(report: Report, money: bool) -> outcome.Column:
    shown: outcome.Format = "money" if money else "bp" if report.units == "bp" else "percent"
    doc = "What the effects leave unexplained: the linker's remainder, and any gap to the official returns."
    return outcome.Column(
        "residual", "Residual", "residual", shown, formula="return to explain - linked total", doc=doc
    )
