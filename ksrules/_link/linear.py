"""A column as a weighted sum of the effects that it is made of."""

from __future__ import annotations

from collections import Counter

from ksrules._errors import UsageError
from ksrules._evaluate.folding import Folder
from ksrules._resolve.build import brief
from ksrules._resolve.model import Node, Rule, postorder


def _is_base(node: Node) -> bool:
    return node.op == "rule" and node.ref.kind == "effect" and (bool(node.ref.terms) or not node.ref.formula.additive)


def _additive_inputs(node: Node) -> list[Node]:
    return [] if _is_base(node) else [arg for arg in node.inputs if arg.additive]


def base_effects(formula: Node) -> list[Rule]:
    """The effects that declare terms, or are not themselves made of effects."""
    return list(dict.fromkeys(node.ref for node in postorder([formula], _additive_inputs) if _is_base(node)))


def coefficients(formula: Node, folder: Folder, purpose: str) -> dict[Rule, float]:
    weights: Counter[Node] = Counter({formula: 1})
    found: dict[Rule, float] = {}
    for node in reversed(list(postorder([formula], _additive_inputs))):
        weight = weights[node]
        if _is_base(node):
            found[node.ref] = found.get(node.ref, 0) + weight
            continue
        operands = folder.operands(node)
        factors = [folder.value(arg) for arg in operands if not arg.additive and node.op in ("*", "/", "if")]
        if not all(isinstance(factor, float) for factor in factors) or (node.op == "/" and not factors[0]):
            message = f"{purpose} needs fixed shares of effects, but those in {brief(node)} vary with the data"
            raise UsageError(node.span.problem(message, "declare it as an effect of its own"))
        if node.op in ("*", "/"):
            weight *= factors[0] if node.op == "*" else 1 / factors[0]
        for arg in operands:
            weights[arg] += -weight if node.op == "neg" else weight
    return {rule: weight for rule, weight in found.items() if weight}
