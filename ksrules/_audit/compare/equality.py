"""Whether a formula in one version of the rules means the same as one in another."""

from __future__ import annotations

from collections.abc import Hashable
from enum import Enum

from ksrules import _limits
from ksrules._audit.compare.inventory import stable_names
from ksrules._audit.document.reach import symbols
from ksrules._audit.prove.algebra import Algebra, Deadline, GaveUp, Symbol
from ksrules._audit.prove.shares import Ledger, is_basic
from ksrules._audit.prove.translate import Translator, grain_name
from ksrules._operations.logic import If
from ksrules._operations.names import ParamRef, RuleRef
from ksrules._operations.node import Node, postorder, show
from ksrules._resolve.model import Program, Rule

# One comparison may take PROOF_SECONDS; once this many have run out of time, no more are tried.
_HARD_AT_MOST = 3


class Verdict(Enum):
    """Each but the first counts as a change, for the reason given."""

    EQUAL = ""
    DIFFERENT = "not shown to be equal"
    OTHER_ROWS = "equal by algebra, but for other rows or in another unit"
    LESS_DEFINED = "equal by algebra, but the new one can lack a value where the old one has one"
    LINKED_OTHERWISE = "equal in each period, but made of other effects, and those may be compounded one by one"
    UNDECIDED = "too large to decide by algebra, so counted as a change"


class Equality:
    def __init__(self, old: Program, new: Program) -> None:
        names = stable_names(old) | stable_names(new)
        self._algebra = Algebra(Deadline(0))
        self._translator = Translator(self._algebra, identify=names.__getitem__)
        self._effects = [rule.formula for rule in symbols(old) if isinstance(rule, Rule) and rule.kind == "effect"]
        self._old_hazards: frozenset[Symbol] | None = None
        self._hard = 0
        self._names = {symbol.span: name for symbol, name in names.items()}
        self._ledger = Ledger(self._translator, lambda node: is_basic(node) or _has_terms(node))
        self._may_compound = old.method is not None and _may_compound(old.method.linking)

    def compare(self, old: Node, new: Node, is_linked: bool = False) -> Verdict:
        self._algebra.deadline = Deadline(_limits.PROOF_SECONDS)
        try:
            before, after = ({grain_name(part.grain): part for part in node.parts} for node in (old, new))
            if before.keys() != after.keys():
                return Verdict.DIFFERENT
            verdicts = [self._compare(before[grain], after[grain]) for grain in before]
            if is_linked and old.additive and new.additive and not self._links_alike(old, new):
                verdicts.append(Verdict.LINKED_OTHERWISE)
        except GaveUp:
            self._hard += 1
            return Verdict.UNDECIDED
        return next((verdict for verdict in verdicts if verdict is not Verdict.EQUAL), Verdict.EQUAL)

    def _compare(self, old: Node, new: Node) -> Verdict:
        before, after = self._translator.meaning(old), self._translator.meaning(new)
        if before.value != after.value:
            if self._hard >= _HARD_AT_MOST:
                raise GaveUp
            if not self._algebra.is_zero(before.value - after.value):
                return Verdict.DIFFERENT
        if _shape(old) != _shape(new) or (before.rows != after.rows and not (old.additive and new.additive)):
            return Verdict.OTHER_ROWS
        fresh = after.hazards - before.hazards - self._translator.markers
        if fresh and not (new.additive and fresh <= self._hazards_of_old_effects()):
            return Verdict.LESS_DEFINED
        self._translator.unify(new, old)
        return Verdict.EQUAL

    def _links_alike(self, old: Node, new: Node) -> bool:
        """Compounding is not linear, so where it can apply a column must keep its shares of the same effects."""
        if not self._may_compound and not all(rule.terms for rule in self._ledger.shares(old)):
            return True
        before, after = ({self._names[rule.span]: n for rule, n in self._ledger.shares(x).items()} for x in (old, new))
        return before.keys() == after.keys() and all(self._algebra.is_zero(before[n] - after[n]) for n in before)

    def _hazards_of_old_effects(self) -> frozenset[Symbol]:
        """A sum of effects may be regrouped to name others, such as two parts for their whole."""
        if self._old_hazards is None:
            self._old_hazards = frozenset().union(*(self._translator.meaning(each).hazards for each in self._effects))
        return self._old_hazards


def _may_compound(linking: Node) -> bool:
    modes = postorder([linking], lambda node: node.args[1:] if isinstance(node, If) else node.inputs)
    return any(isinstance(node, ParamRef) or show(node).lower() == '"compound"' for node in modes)


def _has_terms(node: Node) -> bool:
    return isinstance(node, RuleRef) and bool(node.rule.terms)


def _shape(node: Node) -> Hashable:
    return node.type.kind, node.type.unit
