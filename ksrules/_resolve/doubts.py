"""Warns of formulas that compile, and are unlikely to be meant."""

from __future__ import annotations

from collections.abc import Iterator

from ksrules._errors import Problem
from ksrules._operations.arithmetic import Add, Divide, Negate, Times
from ksrules._operations.names import Const, RuleRef
from ksrules._operations.node import Node, postorder
from ksrules._operations.shapes import Grain
from ksrules._resolve.model import Rule


def repeated_charges(effect: Rule) -> Iterator[Problem]:
    """`total - fee` takes the whole fee from every segment, so the total row depends on how many there are."""
    if effect.span.source.from_plugin:
        return
    for node in postorder([effect.formula], _scaled):
        if not isinstance(node, Add) or node.additive or node.grain == Grain():
            continue
        has_effects = any(arg.additive for arg in node.args)
        for arg in (arg.args[0] if isinstance(arg, Negate) else arg for arg in node.args):
            is_growth = isinstance(arg, Const) and arg.value == 1 and not has_effects  # as in (1 + a) / (1 + b) - 1
            if arg.grain == Grain() and not (arg.grain.needs or arg.is_zero or is_growth):
                message = (
                    f"{arg.brief} is one value for the period, but `{effect.name}` counts it for each {node.grain}"
                )
                yield arg.span.problem(message, "to count it once, make it an effect; or share it by weight", "warning")


def _scaled(node: Node) -> list[Node]:
    """The operands that it just passes on, adds up or scales by a value for the period."""
    if isinstance(node, RuleRef):
        return [node.rule.formula] if node.rule.kind == "let" and not node.rule.span.source.from_plugin else []
    if isinstance(node, Times | Divide):
        finer = [arg for arg in node.args if arg.grain != Grain()]
        return finer if len(finer) == 1 and (isinstance(node, Times) or finer[0] is node.args[0]) else []
    return list(node.args) if isinstance(node, Add | Negate) else []
