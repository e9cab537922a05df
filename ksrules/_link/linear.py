"""A column as a weighted sum of the effects that it is made of."""

from __future__ import annotations

from collections import Counter

from ksrules._errors import UsageError
from ksrules._evaluate.folding import Folder
from ksrules._operations.arithmetic import Divide, Negate, Times
from ksrules._operations.logic import If
from ksrules._operations.node import Node, postorder
from ksrules._resolve.model import Rule


def _base(node: Node) -> Rule | None:
    rule = node.effect
    return rule if rule and (rule.terms or not rule.formula.additive) else None


def _additive_inputs(node: Node) -> list[Node]:
    return [] if _base(node) else [arg for arg in node.inputs if arg.additive]


def base_effects(formula: Node) -> list[Rule]:
    """The effects that declare terms, or are not themselves made of effects."""
    return list(dict.fromkeys(filter(None, map(_base, postorder([formula], _additive_inputs)))))


def coefficients(formula: Node, folder: Folder, purpose: str) -> dict[Rule, float]:
    weights: Counter[Node] = Counter({formula: 1})
    found: dict[Rule, float] = {}
    for node in reversed(list(postorder([formula], _additive_inputs))):
        weight = weights[node]
        if rule := _base(node):
            found[rule] = found.get(rule, 0) + weight
            continue
        operands = folder.operands(node)
        factors = [folder.value(arg) for arg in operands if not arg.additive and isinstance(node, Times | Divide | If)]
        if not all(isinstance(factor, float) for factor in factors) or (isinstance(node, Divide) and not factors[0]):
            message = f"{purpose} needs fixed shares of effects, but those in {node.brief} vary with the data"
            raise UsageError(node.span.problem(message, "declare it as an effect of its own"))
        if isinstance(node, Times | Divide):
            weight *= factors[0] ** node.power
        for arg in operands:
            weights[arg] += -weight if isinstance(node, Negate) else weight
    return {rule: weight for rule, weight in found.items() if weight}
