"""Exact algebra on sums of products of atoms, with a bound on the time that it may take.

An atom is a symbol for something that the algebra does not look into, or not until it must. Every step here is small
and looks at the clock, so giving up needs no signal and no second thread.
"""

from __future__ import annotations

import time
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, TypeAlias

import sympy

from ksrules._operations.shapes import Grain

Poly: TypeAlias = Any  # a sympy expression, always multiplied out; powers may be negative
Symbol: TypeAlias = Any
ZERO: Poly = sympy.S.Zero
ONE: Poly = sympy.S.One

# Past these sizes a value is folded into an atom, and multiplied out only if a proof needs it.
_FOLD_TERMS, _FOLD_BITS = 64, 2_500
# Past these a proof stops, as one step could outlast the deadline.
_MOST_TERMS, _MOST_BITS = 20_000, 50_000


class GaveUp(Exception):
    """The formula is too large to decide in the time allowed."""


class Deadline:
    def __init__(self, seconds: float) -> None:
        self._end = time.monotonic() + seconds

    def check(self) -> None:
        if time.monotonic() > self._end:
            raise GaveUp


@dataclass(frozen=True)
class Atom:
    """`grains` is empty for one value a period. An atom is opaque unless it has a `value` or a `choice`."""

    order: int
    grains: frozenset[Grain]
    value: Poly | None = None
    choice: tuple[Symbol, Poly, Poly] | None = None
    # For a condition: the atom that is zero when the condition holds.
    zeroes: Symbol | None = None


def number(value: float) -> Poly:
    """The decimal that was written, so that 0.1 + 0.2 is 0.3."""
    return sympy.Rational(*Fraction(f"{value:.15g}").as_integer_ratio())


def terms(poly: Poly) -> tuple[Poly, ...]:
    return () if poly == 0 else tuple(sympy.Add.make_args(poly))


def powers(term: Poly) -> Iterator[tuple[Symbol, int]]:
    for factor in sympy.Mul.make_args(term):
        if not factor.is_Number:
            base, exponent = factor.as_base_exp()
            yield base, int(exponent)


def total(parts: Iterable[Poly]) -> Poly:
    return sympy.Add(*parts)


def _bits(poly: Poly) -> int:
    coefficients = (term.as_coeff_Mul()[0] for term in terms(poly))
    return max((int(each.p).bit_length() + int(each.q).bit_length() for each in coefficients), default=0)


class Algebra:
    def __init__(self, deadline: Deadline) -> None:
        self.deadline = deadline
        self.atoms: dict[Symbol, Atom] = {}
        self._symbols: dict[Hashable, Symbol] = {}

    def atom(self, identity: Hashable, grains: Iterable[Grain] = (), **meaning: Any) -> Symbol:
        if identity not in self._symbols:
            symbol = self._symbols[identity] = sympy.Symbol(f"a{len(self.atoms)}")
            self.atoms[symbol] = Atom(len(self.atoms), frozenset(grains), **meaning)
        return self._symbols[identity]

    def grains(self, *polys: Poly) -> frozenset[Grain]:
        return frozenset(grain for poly in polys for each in poly.free_symbols for grain in self.atoms[each].grains)

    def add(self, parts: Iterable[Poly]) -> Poly:
        self.deadline.check()
        poly = total(parts)
        return self._fold(poly) if len(terms(poly)) > 4 * _FOLD_TERMS else poly

    def times(self, left: Poly, right: Poly) -> Poly:
        sizes = len(terms(left)), len(terms(right))
        if (min(sizes) > 1 and sizes[0] * sizes[1] > _FOLD_TERMS) or _bits(left) + _bits(right) > _FOLD_BITS:
            left, right = self._fold(left), self._fold(right)
        return self._multiplied_out(left, right)

    def inverse(self, poly: Poly) -> Poly:
        return 1 / (poly if len(terms(poly)) == 1 else self._fold(poly))

    def choose(self, condition: Poly, then: Poly, otherwise: Poly) -> Poly:
        """A condition is 1, 0, an atom, or 1 less an atom."""
        if condition == 1 or then == otherwise:
            return then
        if condition == 0:
            return otherwise
        choice = (condition, then, otherwise) if condition.is_Symbol else (1 - condition, otherwise, then)
        return self.atom(("if", choice), self.grains(*choice), choice=choice)

    def is_zero(self, poly: Poly) -> bool:
        """True only if it is zero in every case in which it has a value. Atoms are opened from the top down."""
        pending: list[tuple[list[Poly], dict[Symbol, Poly]]] = [([poly], {})]
        while pending:
            # After the value itself come the divisors that it was multiplied by, which must not turn out to be zero.
            polys, case = pending.pop()
            while polys[0] != 0:
                self.deadline.check()
                closed = [each for each in polys[0].free_symbols if each in case or self._opens(each)]
                if not closed:
                    return False
                symbol = max(closed, key=lambda each: self.atoms[each].order)
                value = case.get(symbol, self.atoms[symbol].value)
                if value is None and (choice := self.atoms[symbol].choice):
                    if choice[0] not in case:
                        pending.append((polys, {**case, choice[0]: ZERO}))
                        zeroed = self.atoms[choice[0]].zeroes
                        case = {**case, choice[0]: ONE, **({} if zeroed is None else {zeroed: ZERO})}
                    value = choice[1] if case[choice[0]] == 1 else choice[2]
                cleared = [symbol] if any(term.as_coeff_exponent(symbol)[1] < 0 for term in terms(polys[0])) else []
                polys = [self._substitute(each, symbol, value) for each in [*polys, *cleared]]
                if any(divisor == 0 for divisor in polys[1:]):
                    return False
        return True

    def _opens(self, symbol: Symbol) -> bool:
        return self.atoms[symbol].value is not None or self.atoms[symbol].choice is not None

    def _fold(self, poly: Poly) -> Symbol:
        return poly if poly.is_Symbol else self.atom(("fold", poly), self.grains(poly), value=poly)

    def _substitute(self, poly: Poly, symbol: Symbol, value: Poly) -> Poly:
        """Multiplied through by as much of the atom as leaves it in no denominator."""
        by_power: dict[int, list[Poly]] = {0: []}
        for term in terms(poly):
            self.deadline.check()
            power = dict(powers(term)).get(symbol, 0)
            by_power.setdefault(power, []).append(term / symbol**power if power else term)
        result = ZERO
        for power in range(max(by_power), min(by_power) - 1, -1):
            result = total([self._multiplied_out(result, value), *by_power.get(power, ())])
        return result

    def _multiplied_out(self, left: Poly, right: Poly) -> Poly:
        self.deadline.check()
        if len(terms(left)) * len(terms(right)) > _MOST_TERMS or _bits(left) + _bits(right) > _MOST_BITS:
            raise GaveUp
        products = []
        for one in terms(left):
            for other in terms(right):
                self.deadline.check()
                products.append(one * other)
        return total(products)
