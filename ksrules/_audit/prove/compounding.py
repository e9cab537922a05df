"""Breaks the claim that effects compound to the geometric excess into equations with one divisor each.

Multiplied out as a whole, a product of several such effects is far too large.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import reduce
from itertools import combinations, pairwise, permutations
from typing import NamedTuple

from ksrules._audit.algebra import atoms
from ksrules._audit.algebra.atoms import Algebra, GaveUp
from ksrules._audit.algebra.facts import Facts
from ksrules._audit.algebra.polynomial import Poly
from ksrules._audit.algebra.prover import Fact, Prover
from ksrules._audit.algebra.translate import Meaning, Translator
from ksrules._audit.document.reach import named
from ksrules._operations.aggregates import Aggregate
from ksrules._operations.arithmetic import Add, Divide, Negate
from ksrules._operations.names import constant
from ksrules._operations.node import Node, walk
from ksrules._operations.shapes import NUMBER, Grain
from ksrules._parse.tree import Value
from ksrules._resolve.model import Method, Param


class Equation(NamedTuple):
    """`left`, times any `factor`, is `right`."""

    left: Node
    right: Node
    factor: Node | None = None


def steps_of(method: Method, shares: Sequence[Node], settings: Mapping[Param, Value]) -> tuple[Equation, ...]:
    """`shares` are the effects' sums. Empty if they have no such form. Where all these hold, the effects compound."""
    span, one = method.span, constant(1.0, method.span)
    start, end = (Add.of([one, side], NUMBER, span) if side else one for side in (method.benchmark, method.portfolio))
    if not all(divisors := [_divisors(share) for share in shares]):
        return ()

    def leads(share: Node, at: Node, to: Node) -> Equation:
        """That 1 + share is to / at."""
        return Equation(share, Add.of([to, Negate.of([at], NUMBER, span)], NUMBER, span), at)

    stops = [each[-1] for each in divisors]
    if not any(map(_is_whole, shares)):  # each leads from its own divisor to the next one's
        return Equation(start, stops[0]), *(
            leads(s, *way) for s, way in zip(shares, pairwise([*stops, end]), strict=True)
        )
    with suppress(GaveUp):
        ends = _matched(shares, stops, start, end, [each for found in divisors for each in found], settings)
        ways = [(share, at, ends[share]) for share, at in zip(shares, stops, strict=True) if share in ends]
        nonzero = (Equation(Divide.of([one, at], NUMBER, span), one, at) for _, at, _ in ways)
        return *(leads(*way) for way in ways), *nonzero
    return ()


def _matched(
    shares: Sequence[Node],
    stops: Sequence[Node],
    start: Node,
    end: Node,
    divisors: Sequence[Node],
    settings: Mapping[Param, Value],
) -> dict[Node, Node]:
    """For each effect with segments, a figure that it would have to lead to, for the product to cancel."""
    translator = _Shallow(algebra := Algebra(atoms.STEPS // 4), settings)

    def value(node: Node) -> Poly:
        return translator.meaning(node).value

    figures = {value(node): node for node in [*divisors, end] if len(value(node)) > 1}
    needed = [
        Fact((algebra.nonzero(value(node)),), "")
        for node, share in zip(stops, shares, strict=True)
        if not _is_whole(share)
    ]
    needed += [Fact((algebra.nonzero(value(start)),), "")]  # the excess itself is divided by it
    needed += Facts(translator).needed(share.args[0] for share in shares if _is_whole(share))
    whole, opened = value(start), list[Node]()
    for share, stop in zip(shares, stops, strict=True):
        if _is_whole(share):
            whole = algebra.times(whole, value(share.args[0]) + 1)
        else:
            whole, opened = algebra.times(whole, algebra.inverse(value(stop))), [*opened, share]
    prover = Prover(algebra)
    for chosen in combinations(figures, len(opened)):
        if prover.is_zero(reduce(algebra.times, chosen, whole) - value(end), needed):
            # The product is the same in any order, so each goes with the effect that names most of its rules.
            orders = (dict(zip(opened, each, strict=True)) for each in permutations(figures[one] for one in chosen))
            return min(orders, key=lambda order: sum(len(named([to]) - named([at])) for at, to in order.items()))
    return {}


class _Shallow(Translator):
    """Does not look into sums."""

    def linear_sum(self, node: Aggregate, args: Sequence[Meaning]) -> Poly:
        return self.opaque(node, args)


def _is_whole(share: Node) -> bool:
    return isinstance(share, Aggregate) and share.over == Grain()


def _divisors(share: Node) -> list[Node]:
    """Those that are one figure for the period, the outermost last."""
    found = (node.args[1] for node in walk([share]) if isinstance(node, Divide))
    return [each for each in found if each.grain == Grain() and not each.grain.needs]
