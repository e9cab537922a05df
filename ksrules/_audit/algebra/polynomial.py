"""Exact sums of products of atoms, in an arithmetic where 1 / 0 is 0.

Every value then exists, so every rewriting is true without conditions. The price is that x / x is not 1, but x to
the power 0: a *flag*, which is 1 where x is not 0, and 0 where it is. So powers add up, and are never dropped.
Conditions are made of flags, and `c * c = c` and `(x == 0) * x = 0` need no rules of their own. No algebra library
has this ring.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from fractions import Fraction
from typing import TypeAlias

Number: TypeAlias = int | Fraction
Monomial: TypeAlias = tuple[tuple[int, int], ...]  # each atom with its power, oldest atom first
Case: TypeAlias = Mapping[int, bool]  # for some atoms, whether they are other than 0


def product(left: Monomial, right: Monomial) -> Monomial:
    if not left or not right:
        return left or right
    powers = dict(left)
    for atom, power in right:
        powers[atom] = powers.get(atom, 0) + power
    return tuple(sorted(powers.items()))


def quotient(monomial: Monomial, divisor: Monomial) -> Monomial | None:
    """What gives the monomial when multiplied by the divisor, without a new negative power."""
    powers = dict(monomial)
    for atom, power in divisor:
        if atom not in powers or powers[atom] < power:
            return None
        powers[atom] -= power
        if not powers[atom]:
            del powers[atom]
    return tuple(powers.items())


class Poly:
    __slots__ = ("_hash", "terms")

    def __init__(self, terms: Iterable[tuple[Monomial, Number]] = ()) -> None:
        added: dict[Monomial, Number] = {}
        for monomial, factor in terms:
            added[monomial] = added[monomial] + factor if monomial in added else factor
        self.terms = {
            m: factor.numerator if factor.denominator == 1 else factor for m, factor in added.items() if factor
        }
        self._hash: int | None = None

    @classmethod
    def of(cls, value: Poly | Number) -> Poly:
        return value if isinstance(value, Poly) else cls([((), value)])

    @classmethod
    def term(cls, monomial: Monomial) -> Poly:
        return cls([(monomial, 1)])

    @classmethod
    def flag(cls, atom: int) -> Poly:
        return cls.term(((atom, 0),))

    @classmethod
    def total(cls, parts: Iterable[Poly]) -> Poly:
        return cls(term for part in parts for term in part.terms.items())

    @property
    def number(self) -> Number | None:
        """Its value, if it has no atoms."""
        return self.terms.get(()) if len(self.terms) == 1 else None if self.terms else 0

    @property
    def atoms(self) -> set[int]:
        return {atom for monomial in self.terms for atom, _ in monomial}

    @property
    def leading(self) -> Monomial:
        """The term with the most of the newest atom."""
        return max(self.terms, key=lambda monomial: monomial[::-1])

    def within(self, case: Case) -> Poly:
        if not case:
            return self
        return Poly(
            (tuple(each for each in monomial if each[1] or each[0] not in case), factor)
            for monomial, factor in self.terms.items()
            if all(case.get(atom, True) for atom, _ in monomial)
        )

    def __add__(self, other: Poly | Number) -> Poly:
        return Poly.total([self, Poly.of(other)])

    def __neg__(self) -> Poly:
        return self * -1

    def __sub__(self, other: Poly | Number) -> Poly:
        return self + -other

    def __rsub__(self, other: Number) -> Poly:
        return -self + other

    def __mul__(self, other: Poly | Number) -> Poly:
        theirs = Poly.of(other).terms.items()
        return Poly((product(one, two), a * b) for one, a in self.terms.items() for two, b in theirs)

    def __truediv__(self, divisor: Number) -> Poly:
        return self * (1 / Fraction(divisor))

    def __eq__(self, other: object) -> bool:
        return self.terms == other.terms if isinstance(other, Poly) else self.number == other

    def __hash__(self) -> int:
        if self._hash is None:
            self._hash = hash(frozenset(self.terms.items()) if self.number is None else self.number)
        return self._hash

    def __bool__(self) -> bool:
        return bool(self.terms)

    def __len__(self) -> int:
        return len(self.terms)


ZERO, ONE = Poly(), Poly.of(1)
