"""Algebra that allows for rounding: what can jump when a last bit changes must be fed the very same bits."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from fractions import Fraction

from ksrules._audit.algebra.polynomial import Poly
from ksrules._audit.algebra.translate import Meaning, Translator
from ksrules._operations.arithmetic import Add, Cast, Divide, Negate, Times
from ksrules._operations.logic import Comparison
from ksrules._operations.names import Const, RuleRef
from ksrules._operations.node import Node, Opaque, postorder
from ksrules._parse.tree import Value

# Adding a number this large rounds away digits that a report shows.
_SWAMPING = 10_000


class Rounded(Translator):
    """`w - 0.1 >= 0.2` is not `w >= 0.3`: at 0.3 the first is false."""

    def translated(self, node: Node, args: Sequence[Meaning]) -> Meaning:
        swamps = isinstance(node, Add) and any(abs(Fraction(arg.value.terms.get((), 0))) >= _SWAMPING for arg in args)
        if isinstance(node, Comparison | Opaque):
            args = [replace(arg, value=self._bits(each)) for each, arg in zip(node.inputs, args, strict=True)]
        meaning = super().translated(node, args)
        if isinstance(node, Divide):
            factors = (each for each in postorder([node.args[1]], _factors) if not _factors(each))
            zeros = (self.zero_hazards(self._bits(each)) for each in factors)
            return replace(meaning, hazards=args[0].hazards.union(args[1].hazards, *zeros))
        return replace(meaning, value=self._bits(node)) if swamps else meaning

    def constant(self, value: Value | bool | None) -> Poly:
        """A text that is not compared may be shown, so its case counts."""
        return self.text(f'"{value}"') if isinstance(value, str) else super().constant(value)

    def close(self, left: Poly, right: Poly, within: float | None) -> Poly:
        return self.algebra.atom(("close", frozenset([left, right]), within), self.algebra.grains(left, right), 0)

    def _bits(self, node: Node) -> Poly:
        if isinstance(node, Const):
            return super().constant(node.value)
        return self.algebra.atom(("bits", self.spellings.of(node)), [node.grain])


def _factors(node: Node) -> Iterable[Node]:
    """It is 0 just if one of these is."""
    if isinstance(node, Times | Negate | Cast) or (isinstance(node, RuleRef) and not node.is_leaf):
        return node.inputs
    return node.args[:1] if isinstance(node, Divide) else ()
