"""Puts a value more simply by going through its cases, and leaving out those that the facts rule out."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TypeAlias

from ksrules._audit.algebra.atoms import Algebra, Folded
from ksrules._audit.algebra.normal import Normal
from ksrules._audit.algebra.polynomial import ZERO, Case, Poly
from ksrules._audit.algebra.search import Clause, Search

_Branch: TypeAlias = tuple[Case, list[Clause]]


class Cases:
    """For values in normal form. `used` gathers the words of the clauses that ruled a case out."""

    def __init__(self, algebra: Algebra, normal: Normal, search: Search, used: set[str]) -> None:
        self._algebra, self._normal, self._search, self._used = algebra, normal, search, used

    def simplified(self, poly: Poly, case: Case, clauses: list[Clause]) -> Poly:
        """Equal to the value wherever the case and the clauses hold."""
        return self._normal.reduced(self._joined(poly, *self._start(poly, case, clauses))).within(self._normal.known)

    def is_zero(self, poly: Poly, clauses: list[Clause]) -> bool:
        pending = [(poly, self._start(poly, {}, clauses))]
        while pending:
            poly, branch = pending.pop()
            poly, _, branches = self._split(poly, *branch)
            if poly and not branches:
                return False
            pending += [(poly, branch) for branch in reversed(branches)]
        return True

    def _start(self, poly: Poly, case: Case, clauses: list[Clause]) -> _Branch:
        case = {**self._normal.known, **case}
        return case, self._search.near(case, self._search.open(clauses, case), poly.atoms)

    def _joined(self, poly: Poly, case: Case, clauses: list[Clause]) -> Poly:
        poly, atom, branches = self._split(poly, case, clauses)
        if not branches:
            return poly
        then, otherwise = (self._joined(poly, *each) for each in branches)
        return otherwise + (then - otherwise) * Poly.flag(atom)

    def _split(self, poly: Poly, case: Case, clauses: list[Clause]) -> tuple[Poly, int, list[_Branch]]:
        """The value in this case; and an atom that it still turns on, with its two cases, unless there is none."""
        atoms, normal = self._algebra.atoms, self._normal
        while True:
            self._algebra.spend(2 * len(poly) + 1)
            zeros = tuple(atom for atom, holds in case.items() if not holds and isinstance(atoms[atom], Folded))
            poly = normal.reduced(poly.within(case), zeros).within(case) if zeros else poly.within(case)
            flags = {atom for monomial in poly.terms for atom, power in monomial if power <= 0} - case.keys()
            # What the facts settle comes first, since it makes every later case smaller.
            asked = {each for clause in clauses for each in clause.flags}
            equations = list(self._equations(poly, asked - flags))
            # An equation may hold only where a factor is not 0, as in `w == 0 or r == a + b`.
            if not flags and any(isinstance(atoms[each], Folded) for each in equations):
                flags = asked & poly.atoms
            tried = [*sorted(flags & asked), *equations, *sorted(flags)[:1]]
            branches: list[_Branch] = []
            for atom in tried:
                if len(branches := self._branches(case, clauses, atom)) < 2:
                    break
            else:
                if flags:
                    return poly, min(flags), branches
                return poly if normal.reduced(normal.cleared(poly), zeros).within(case) else ZERO, 0, []
            if not branches:
                return ZERO, 0, []
            case, clauses = branches[0]

    def _equations(self, poly: Poly, asked: set[int]) -> Iterator[int]:
        """What a clause may hold at 0, and so put another value for a part of this one."""
        present = poly.atoms
        for atom in sorted(asked):
            folded = self._algebra.atoms[atom]
            if atom in present or (isinstance(folded, Folded) and folded.value.leading[-1][0] in present):
                yield atom

    def _branches(self, case: Case, clauses: list[Clause], atom: int) -> list[_Branch]:
        branches: list[_Branch] = []
        for holds in (True, False):
            branch = {**case, atom: holds}, self._search.open(clauses, {atom: holds})
            if (words := self._search.conflict(*branch)) is None:
                branches.append(branch)
            else:
                self._used |= words
        return branches
