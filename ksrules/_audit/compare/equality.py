"""Whether a formula in one version of the rules means the same as one in another."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from contextlib import suppress
from enum import Enum

from ksrules._audit.algebra import atoms
from ksrules._audit.algebra.atoms import Algebra, GaveUp
from ksrules._audit.algebra.facts import Facts
from ksrules._audit.algebra.polynomial import ZERO
from ksrules._audit.algebra.prover import Prover
from ksrules._audit.algebra.spelling import grain_name
from ksrules._audit.algebra.translate import Atoms, Meaning, Translator
from ksrules._audit.compare.inventory import stable_names
from ksrules._audit.compare.rounding import Rounded
from ksrules._audit.prove.shares import Ledger, is_basic
from ksrules._operations.logic import If
from ksrules._operations.names import ParamRef, RuleRef
from ksrules._operations.node import Node, postorder, show
from ksrules._resolve.model import Program

# Once this many comparisons have run out of steps, no more are tried.
_HARD_AT_MOST = 3
Beside = tuple[tuple[Node, ...], tuple[Node, ...]]


class Verdict(Enum):
    """Each but the first counts as a change, for the reason given."""

    EQUAL = ""
    DIFFERENT = "not shown to be equal"
    OTHER_ROWS = "equal by algebra, but for other rows or in another unit"
    LESS_DEFINED = "equal by algebra, but one can lack a value where the other has one"
    ROUNDED_OTHERWISE = "equal by algebra, but rounded otherwise, which can tip a comparison or a function at its edge"
    LINKED_OTHERWISE = "equal in each period, but made of other effects, and those may be compounded one by one"
    UNDECIDED = "too large to decide by algebra, so counted as a change"


class Equality:
    def __init__(self, old: Program, new: Program) -> None:
        names = stable_names(old) | stable_names(new)
        self._algebra = Algebra(0)
        self._translator = Rounded(self._algebra, identify=names.__getitem__)
        self._unrounded = Translator(self._algebra, identify=names.__getitem__)
        self._prover, self._hard = Prover(self._algebra), 0
        self._facts = {each: Facts(each) for each in (self._translator, self._unrounded)}
        self._together: dict[tuple[Node, ...], Meaning] = {}
        self._names = {symbol.span: name for symbol, name in names.items()}
        self._ledger = Ledger(self._translator, lambda node: is_basic(node) or _has_terms(node))
        self._may_compound = old.method is not None and _may_compound(old.method.linking)

    def compare(self, old: Node, new: Node, is_linked: bool = False, beside: Beside = ((), ())) -> Verdict:
        """`beside` has, for each version, the sums of effects that any run of this formula works out too."""
        self._algebra.steps = atoms.STEPS // 2
        try:
            before, after = ({grain_name(part.grain): part for part in node.parts} for node in (old, new))
            if before.keys() != after.keys():
                return Verdict.DIFFERENT
            verdicts = [self._compare(before[grain], after[grain], beside) for grain in before]
            if is_linked and old.additive and new.additive and not self._links_alike(old, new):
                verdicts.append(Verdict.LINKED_OTHERWISE)
        except GaveUp:
            self._hard += 1
            self._algebra.steps = atoms.STEPS // 20
            with suppress(GaveUp):
                if old.additive and new.additive and not self._has_same_shares(old, new):
                    return Verdict.DIFFERENT
            return Verdict.UNDECIDED
        return next((verdict for verdict in verdicts if verdict is not Verdict.EQUAL), Verdict.EQUAL)

    def is_exactly(self, old: Node, new: Node) -> bool:
        """Whether they give the very same bits."""
        return self._translator.spellings.of(old) == self._translator.spellings.of(new)

    def _compare(self, old: Node, new: Node, beside: Beside) -> Verdict:
        translator = self._translator
        before, after = translator.meaning(old), translator.meaning(new)
        if not self._are_equal(translator, old, new):
            with suppress(GaveUp):
                self._algebra.steps //= 10
                if self._are_equal(self._unrounded, old, new):
                    is_alike = self._unrounded.meaning(old).hazards == self._unrounded.meaning(new).hazards
                    return Verdict.ROUNDED_OTHERWISE if is_alike else Verdict.DIFFERENT
            return Verdict.DIFFERENT
        # A sum of effects may be regrouped to name others, such as two parts for their whole.
        sides = [self._with(nodes if old.additive and new.additive else ()) for nodes in beside]
        if (
            _shape(old) != _shape(new)
            or before.rows - after.rows - sides[1].rows
            or after.rows - before.rows - sides[0].rows
        ):
            return Verdict.OTHER_ROWS
        if not (self._covers(after, sides[1], before.hazards) and self._covers(before, sides[0], after.hazards)):
            return Verdict.LESS_DEFINED
        translator.unify(new, old)
        return Verdict.EQUAL

    def _are_equal(self, translator: Translator, old: Node, new: Node) -> bool:
        """Where both have a value."""
        gap = translator.meaning(old).value - translator.meaning(new).value
        if gap and self._hard >= _HARD_AT_MOST:
            raise GaveUp
        return self._prover.is_zero(gap, self._facts[translator].needed([old, new]))

    def _covers(self, own: Meaning, others: Meaning, hazards: Atoms) -> bool:
        """Whether each of the hazards stops a run of the other version too."""
        fresh = hazards - own.hazards
        causes = (self._translator.causes.get(hazard, [hazard]) for hazard in fresh - others.hazards)
        return all(cause in own.hazards or cause in others.hazards for each in causes for cause in each)

    def _with(self, nodes: tuple[Node, ...]) -> Meaning:
        if nodes not in self._together:
            each: Sequence[Meaning] = [self._translator.meaning(part) for node in nodes for part in node.parts]
            rows, hazards = (frozenset().union(*(getattr(one, name) for one in each)) for name in ("rows", "hazards"))
            self._together[nodes] = Meaning(ZERO, rows, hazards)
        return self._together[nodes]

    def _links_alike(self, old: Node, new: Node) -> bool:
        """Compounding is not linear, so where it can apply a column must keep its shares of the same effects."""
        if not self._may_compound and not all(rule.terms for rule in self._ledger.shares(old)):
            return True
        return self._has_same_shares(old, new)

    def _has_same_shares(self, old: Node, new: Node) -> bool:
        before, after = ({self._names[rule.span]: n for rule, n in self._ledger.shares(x).items()} for x in (old, new))
        return before.keys() == after.keys() and all(self._prover.is_zero(before[n] - after[n]) for n in before)


def _may_compound(linking: Node) -> bool:
    modes = postorder([linking], lambda node: node.args[1:] if isinstance(node, If) else node.inputs)
    return any(isinstance(node, ParamRef) or show(node).lower() == '"compound"' for node in modes)


def _has_terms(node: Node) -> bool:
    return isinstance(node, RuleRef) and bool(node.rule.terms)


def _shape(node: Node) -> Hashable:
    return node.type.kind, node.type.unit, node.vanishes or not node.grain.keys
