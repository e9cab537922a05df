"""What polynomials are made of: values that are not looked into, or not until a proof needs it."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field
from typing import TypeAlias

from ksrules._audit.algebra.polynomial import Poly
from ksrules._operations.shapes import Grain

# What a value varies by: the names of keys, and `rows_of` a table that has no key.
Axes: TypeAlias = frozenset[str]
# Past these sizes a value is folded into an atom, and multiplied out only if a proof needs it.
_FOLD_TERMS, _FOLD_BITS = 64, 2_500
_BITS_A_STEP = 500
# For one proof. A step is roughly a product of two terms.
STEPS = 800_000


class GaveUp(Exception):
    """The formula is too large to decide in the steps allowed."""


def rows_of(table: str) -> str:
    return f"row of {table}"


def is_rows(axes: Axes) -> bool:
    return any(axis.startswith(rows_of("")) for axis in axes)


def axes_of(grain: Grain) -> Axes:
    """Without the keys that it only reads."""
    if grain.table:
        return frozenset([rows_of(grain.table.name)] if grain.table.key is None else grain.table.key)
    return grain.keys


@dataclass(frozen=True)
class Unknown:
    """With `most`, it is a whole number from 0 to that. With `table`, it is 0 where that keyed table has no row."""

    identity: Hashable
    axes: Axes = frozenset()
    most: Poly | None = None
    table: str | None = None


@dataclass(frozen=True)
class Folded:
    value: Poly


@dataclass(frozen=True)
class Choice:
    condition: Poly
    then: Poly
    otherwise: Poly


@dataclass(frozen=True)
class Positive:
    """1 where the value is above 0, and else 0."""

    value: Poly


@dataclass(frozen=True)
class Total:
    """The sum of `body` over all values of `over`, for each value of the keys in `kept` and `made`.

    A made key comes with its formula. `rows` is an atom that stands for the groups that have members.
    """

    over: Axes
    kept: Axes
    body: Poly
    made: frozenset[tuple[str, Poly]] = frozenset()
    rows: Poly | None = None


Atom: TypeAlias = Unknown | Folded | Choice | Positive | Total


@dataclass
class Algebra:
    """Numbers the atoms, so that each comes after those that it is made of, and counts the work done.

    Work is counted in `steps` and not in seconds, so a verdict is the same on any machine.
    """

    steps: int
    atoms: list[Atom] = field(default_factory=list)
    axes: list[Axes] = field(default_factory=list)
    _numbers: dict[Atom, int] = field(default_factory=dict)

    def spend(self, steps: int) -> None:
        self.steps -= steps
        if self.steps < 0:
            raise GaveUp

    def number(self, atom: Atom) -> int:
        if atom not in self._numbers:
            self._numbers[atom] = len(self.atoms)
            self.atoms.append(atom)
            if isinstance(atom, Total):
                self.axes.append(atom.kept | {name for name, _ in atom.made})
            else:
                self.axes.append(atom.axes if isinstance(atom, Unknown) else self.varies_by(*parts(atom)))
        return self._numbers[atom]

    def value(self, atom: Atom, power: int = 1) -> Poly:
        return Poly.term(((self.number(atom), power),))

    def atom(self, identity: Hashable, grains: Iterable[Grain] = (), power: int = 1) -> Poly:
        return self.value(Unknown(identity, frozenset().union(*(axes_of(g) | g.needs for g in grains))), power)

    def varies_by(self, *polys: Poly) -> Axes:
        return frozenset().union(*(self.axes[atom] for poly in polys for atom in poly.atoms))

    def grains(self, *polys: Poly) -> list[Grain]:
        return [Grain(keys=self.varies_by(*polys))]

    def add(self, addends: Iterable[Poly]) -> Poly:
        poly = Poly.total(addends)
        self.spend(len(poly))
        return self.fold(poly) if len(poly) > 4 * _FOLD_TERMS else poly

    def times(self, left: Poly, right: Poly) -> Poly:
        is_long = min(len(left), len(right)) > 1 and len(left) * len(right) > _FOLD_TERMS
        if is_long or _bits(left) + _bits(right) > _FOLD_BITS:
            left, right = self.fold(left), self.fold(right)
        return self.multiplied_out(left, right)

    def multiplied_out(self, left: Poly, right: Poly) -> Poly:
        self.spend(len(left) * len(right) * (1 + (_bits(left) + _bits(right)) // _BITS_A_STEP) ** 2)
        return left * right

    def inverse(self, poly: Poly) -> Poly:
        if len(poly) > 1:
            return self.value(Folded(poly), -1)
        return Poly.total(Poly.term(tuple((a, -power) for a, power in m)) / factor for m, factor in poly.terms.items())

    def nonzero(self, poly: Poly) -> Poly:
        if len(poly) > 1:
            return self.value(Folded(poly / poly.terms[poly.leading]), 0)
        return Poly((tuple((atom, 0) for atom, _ in monomial), 1) for monomial in poly.terms)

    def positive(self, poly: Poly) -> Poly:
        return self.value(Positive(poly), 0) if poly.number is None else Poly.of(int(poly.number > 0))

    def choose(self, condition: Poly, then: Poly, otherwise: Poly) -> Poly:
        """A condition is 1 where it holds, and else 0."""
        if condition == 1 or then == otherwise:
            return then
        return otherwise if condition == 0 else self.value(Choice(condition, then, otherwise))

    def fold(self, poly: Poly) -> Poly:
        return self.value(Folded(poly))

    def made_of(self, number: int) -> list[int]:
        return sorted({each for part in parts(self.atoms[number]) for each in part.atoms})


def parts(atom: Atom) -> list[Poly]:
    match atom:
        case Folded(value) | Positive(value):
            return [value]
        case Choice():
            return [atom.condition, atom.then, atom.otherwise]
        case Total():
            return [atom.body, *(formula for _, formula in atom.made)]
    return []


def _bits(poly: Poly) -> int:
    return max((each.numerator.bit_length() + each.denominator.bit_length() for each in poly.terms.values()), default=0)
