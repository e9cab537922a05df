"""Whether conditions can hold together, by Fourier-Motzkin elimination with each monomial as a variable."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from fractions import Fraction
from typing import TypeAlias

from ksrules._audit.algebra.atoms import Algebra, Folded, Positive, Unknown
from ksrules._audit.algebra.polynomial import Case, Poly

Bound: TypeAlias = tuple[Poly, bool]  # at least 0; and whether strictly


def is_possible(algebra: Algebra, case: Case) -> bool:
    """False only if no numbers fit the case."""
    bounds: list[Bound] = []
    unequal: list[Poly] = []
    for number, holds in case.items():
        match algebra.atoms[number]:
            case Positive(value):
                bounds.append((value.within(case), True) if holds else (-value.within(case), False))
            case Folded(value) if holds:
                unequal.append(value.within(case))
            case Folded(value):
                bounds += [(value.within(case), False), (-value.within(case), False)]
    for number in sorted({atom for poly in (*unequal, *(poly for poly, _ in bounds)) for atom in poly.atoms}):
        value, atom = Poly.term(((number, 1),)), algebra.atoms[number]
        if case.get(number):
            unequal.append(value)
        if isinstance(atom, Unknown) and atom.most is not None:
            bounds += [(value, False), *([((atom.most - value).within(case), False)] if atom.most else [])]
    return _fits(algebra, bounds, unequal)


def _fits(algebra: Algebra, bounds: Sequence[Bound], unequal: Sequence[Poly]) -> bool:
    if not _has_solution(algebra, [_tightened(algebra, bound) for bound in bounds]):
        return False
    # Only what the bounds pin down can be forced to 0.
    bounded = {(), *(monomial for poly, _ in bounds for monomial in poly.terms)}
    tied = [poly for poly in unequal if poly.terms.keys() <= bounded]
    return not tied or any(_fits(algebra, [*bounds, (tied[0] * sign, True)], tied[1:]) for sign in (1, -1))


def _tightened(algebra: Algebra, bound: Bound) -> Bound:
    """A whole number above 0 is at least 1."""
    poly, is_strict = bound
    factors = [(algebra.atoms[atom], power) for monomial in poly.terms for atom, power in monomial]
    is_whole = all(isinstance(atom, Unknown) and atom.most is not None and power > 0 for atom, power in factors)
    is_whole = is_whole and all(factor.denominator == 1 for factor in poly.terms.values())
    return (poly - 1, False) if is_strict and is_whole else bound


def _has_solution(algebra: Algebra, bounds: list[Bound]) -> bool:
    while signs := Counter((m, factor > 0) for poly, _ in bounds for m, factor in poly.terms.items() if m):
        algebra.spend(len(bounds))
        # A variable that is bounded on one side only can meet every bound that it is in.
        if free := {monomial for monomial, sign in signs if (monomial, not sign) not in signs}:
            bounds = [bound for bound in bounds if free.isdisjoint(bound[0].terms)]
            continue
        variable = min((monomial for monomial, _ in signs), key=lambda m: signs[m, True] * signs[m, False])
        scaled = [
            (poly / abs(Fraction(poly.terms[variable])), strict) for poly, strict in bounds if variable in poly.terms
        ]
        below, above = ([each for each in scaled if each[0].terms[variable] == sign] for sign in (1, -1))
        algebra.spend(2 * len(below) * len(above))
        bounds = [bound for bound in bounds if variable not in bound[0].terms]
        bounds += dict.fromkeys((low + high, one or other) for low, one in below for high, other in above)
    return all(poly.terms.get((), 0) > 0 or not (poly or strict) for poly, strict in bounds)
