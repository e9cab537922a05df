"""Puts a value more simply by going through its cases, and leaving out those that the facts rule out."""

from __future__ import annotations

from collections.abc import Iterator

from ksrules._audit.algebra.atoms import Algebra, Folded
from ksrules._audit.algebra.normal import Normal
from ksrules._audit.algebra.polynomial import ZERO, Case, Poly
from ksrules._audit.algebra.search import Clause, Search


class Cases:
    """For values in normal form. `used` gathers the words of the clauses that ruled a case out."""

    def __init__(self, algebra: Algebra, normal: Normal, search: Search, used: set[str]) -> None:
        self._algebra, self._normal, self._search, self._used = algebra, normal, search, used

    def simplified(self, poly: Poly, case: Case, clauses: list[Clause]) -> Poly:
        """Equal to the value wherever the case and the clauses hold."""
        case = {**self._normal.known, **case}
        near = self._search.near(case, self._search.open(clauses, case), poly.atoms)
        return self._normal.reduced(self._split(poly, case, near)).within(self._normal.known)

    def _split(self, poly: Poly, case: Case, clauses: list[Clause]) -> Poly:
        self._algebra.spend(2 * len(poly) + 1)
        poly, atoms = poly.within(case), self._algebra.atoms
        zeros = tuple(atom for atom, holds in case.items() if not holds and isinstance(atoms[atom], Folded))
        poly = self._normal.reduced(poly, zeros).within(case) if zeros else poly
        flags = {atom for monomial in poly.terms for atom, power in monomial if power <= 0} - case.keys()
        # What the facts settle comes first, since it makes every later case smaller.
        for atom in [*sorted(flags), *self._equations(poly, flags, clauses)]:
            if len(branches := self._branches(case, clauses, atom)) < 2:
                return self._split(poly, *branches[0]) if branches else ZERO
        if not flags:
            return poly if self._normal.reduced(self._normal.cleared(poly), zeros).within(case) else ZERO
        then, otherwise = (self._split(poly, *each) for each in self._branches(case, clauses, min(flags)))
        return otherwise + (then - otherwise) * Poly.flag(min(flags))

    def _equations(self, poly: Poly, flags: set[int], clauses: list[Clause]) -> Iterator[int]:
        """What a clause may hold at 0, and so put another value for a part of this one."""
        present = poly.atoms
        for atom in sorted({each for clause in clauses for each in clause.flags} - flags):
            folded = self._algebra.atoms[atom]
            if atom in present or (isinstance(folded, Folded) and folded.value.leading[-1][0] in present):
                yield atom

    def _branches(self, case: Case, clauses: list[Clause], atom: int) -> list[tuple[Case, list[Clause]]]:
        branches: list[tuple[Case, list[Clause]]] = []
        for holds in (True, False):
            branch = {**case, atom: holds}, self._search.open(clauses, {atom: holds})
            if (words := self._search.conflict(*branch)) is None:
                branches.append(branch)
            else:
                self._used |= words
        return branches
