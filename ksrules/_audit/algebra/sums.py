"""One form for a sum, however its parts were grouped on the way: term by term, and one key at a time."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from ksrules._audit.algebra.atoms import Algebra, Axes, Total, is_rows
from ksrules._audit.algebra.polynomial import Monomial, Poly, product


class Sums:
    """A sum by keys runs over every value that they can take, which is sound since an absent sum is 0.

    A row fixes every key. Elsewhere, a key that is read but not summed over *follows* from those that are, as a
    region does from a segment. A sum that reads one is not regrouped, since it may mean another thing on other rows.
    """

    def __init__(self, algebra: Algebra) -> None:
        self._algebra = algebra

    def normal(self, total: Total) -> Poly:
        return Poly((self._term(total, monomial), factor) for monomial, factor in total.body.terms.items())

    def _term(self, total: Total, monomial: Monomial) -> Monomial:
        self._algebra.spend(4 * len(monomial) + 1)
        outside, inside = self._split(monomial, lambda axes: axes <= total.kept)
        over, kept = total.over, total.kept
        own, by_keys = self._split(inside, is_rows)
        if total.made or (by_keys and not is_rows(over) and not self._axes(inside) <= over):
            found = self._atom(total, inside)
        elif not is_rows(over):
            found = self._nested(*self._flattened(over, kept, inside), kept)
        elif by_keys:
            keys = kept | self._axes(by_keys)
            found = self._term(replace(total, over=keys), product(by_keys, self._atom(replace(total, kept=keys), own)))
        else:
            found = self._atom(total, own)
        return product(outside, found)

    def _flattened(self, over: Axes, kept: Axes, monomial: Monomial) -> tuple[Axes, Monomial]:
        """Sums by keys that are factors of the monomial become part of the sum over it."""
        for at, (atom, power) in enumerate(monomial):
            inner, rest = self._algebra.atoms[atom], monomial[:at] + monomial[at + 1 :]
            if power != 1 or not isinstance(inner, Total) or is_rows(inner.over):
                continue
            # Each member has just one value of a made key, so summing over that key is leaving it out.
            made, bound = {name for name, _ in inner.made}, inner.over - inner.kept
            is_free = not made & (kept | self._axes(rest)) and not bound & (over - made)
            if is_free and self._axes(inner.body.leading) <= inner.over:
                return self._flattened((over - made) | bound, kept, product(rest, inner.body.leading))
        return over, monomial

    def _nested(self, over: Axes, monomial: Monomial, kept: Axes) -> Monomial:
        """Keys that divisors and conditions vary by are summed last, so that what cancels them can meet them."""
        groups = {key: tuple(f for f in monomial if key in self._algebra.axes[f[0]]) for key in sorted(over - kept)}
        if not groups:
            return monomial
        group = min(groups.values(), key=lambda factors: (any(power <= 0 for _, power in factors), len(factors)))
        gone = frozenset(key for key, factors in groups.items() if factors == group)
        only = self._algebra.atoms[group[0][0]] if len(group) == 1 and group[0][1] == 1 else None
        if isinstance(only, Total):
            made = frozenset(each for each in only.made if each[0] not in gone)
            inner = self._term(replace(only, kept=only.kept - gone, made=made), only.body.leading)
        else:
            span = self._axes(group) | gone
            inner = self._atom(Total(span, span - gone, Poly()), group)
        return self._nested(over - gone, product(tuple(f for f in monomial if f not in group), inner), kept)

    def _atom(self, total: Total, body: Monomial) -> Monomial:
        return ((self._algebra.number(Total(total.over, total.kept, Poly.term(body), total.made)), 1),)

    def _axes(self, monomial: Monomial) -> Axes:
        return frozenset().union(*(self._algebra.axes[atom] for atom, _ in monomial))

    def _split(self, monomial: Monomial, test: Callable[[Axes], bool]) -> tuple[Monomial, Monomial]:
        chosen = tuple(factor for factor in monomial if test(self._algebra.axes[factor[0]]))
        return chosen, tuple(factor for factor in monomial if factor not in chosen)
