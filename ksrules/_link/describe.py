"""What a reader is told about each column: its label, format and formula."""

from __future__ import annotations

from ksrules._link import outcome
from ksrules._operations.names import Cell, RuleRef
from ksrules._operations.node import Node, postorder, show
from ksrules._resolve.model import Column, Report, Rule

_MOST_WORKINGS = 12


def _format(column: Column, report: Report, money: bool) -> outcome.Format:
    node: Node = column.formula
    while isinstance(node, RuleRef):
        node = node.rule.formula
    if column.kind in ("column", "subtotal", "contribution"):
        return "money" if money else "bp" if report.units == "bp" else "percent"
    if node.is_count or (isinstance(node, Cell) and node.field.kind == "number"):
        return "number"
    if unit := column.formula.type.unit:
        return "money" if len(unit) == 1 else "number"
    return "percent"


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
        column.kind,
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
