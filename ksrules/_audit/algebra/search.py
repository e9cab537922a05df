"""Whether any data can fit a case and some clauses. Parts that share nothing are searched apart, and remembered."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

from ksrules._audit.algebra.atoms import Algebra, Folded, Positive, Unknown
from ksrules._audit.algebra.linear import is_possible
from ksrules._audit.algebra.polynomial import Case, Poly


@dataclass(frozen=True)
class Clause:
    """At least one of these conditions holds, for the reason in `words`."""

    conditions: tuple[Poly, ...]
    words: str

    @cached_property
    def flags(self) -> set[int]:
        return {atom for each in self.conditions for atom in each.atoms}


_Part: TypeAlias = tuple[tuple[tuple[int, bool], ...], tuple[Clause, ...]]


class Search:
    def __init__(self, algebra: Algebra) -> None:
        self._algebra = algebra
        self._found: dict[_Part, frozenset[str] | None] = {}
        self._ties: dict[int, tuple[set[Hashable], set[int]]] = {}

    def open(self, clauses: Iterable[Clause], case: Case) -> list[Clause]:
        """What the clauses still ask in this case."""
        left = []
        for clause in clauses:
            if clause.flags.isdisjoint(case):
                left.append(clause)
                continue
            self._algebra.spend(sum(map(len, clause.conditions)))
            conditions = tuple(filter(None, (each.within(case) for each in clause.conditions)))
            if 1 not in conditions:
                left.append(Clause(conditions, clause.words))
        return left

    def near(self, case: Case, clauses: list[Clause], atoms: Iterable[int]) -> list[Clause]:
        """Those that can bear on these atoms."""
        part = next(self._parts(case, [clause for clause in clauses if clause.conditions], atoms))
        return [*part[1], *(clause for clause in clauses if not clause.conditions)]

    def conflict(self, case: Case, clauses: list[Clause]) -> frozenset[str] | None:
        """The words of the clauses that rule the case out; None if it may hold. The clauses are those still open."""
        if broken := [clause.words for clause in clauses if not clause.conditions]:
            return frozenset(broken[:1])
        for part in self._parts(case, clauses):
            if part not in self._found:
                self._found[part] = self._conflict(dict(part[0]), part[1])
            if self._found[part] is not None:
                return self._found[part]
        return None

    def _conflict(self, case: Case, clauses: tuple[Clause, ...]) -> frozenset[str] | None:
        if not is_possible(self._algebra, case):
            return frozenset()
        if not clauses:
            return None
        atom, words = min(min(clause.flags) for clause in clauses), frozenset[str]()
        for holds in (True, False):
            found = self.conflict({**case, atom: holds}, self.open(clauses, {atom: holds}))
            if found is None:
                return None
            words |= found
        return words

    def _parts(self, case: Case, clauses: list[Clause], first: Iterable[int] = ()) -> Iterator[_Part]:
        """The first has all that is tied to the atoms in `first`."""

        def ties(atoms: Iterable[int]) -> set[Hashable]:
            found: set[Hashable] = set()
            for firm, factors in map(self._tied, atoms):
                found |= firm | {((factor, 1),) for factor in factors if not case.get(factor)}
            return found

        entries = sorted(case.items())
        items = dict(enumerate([*(ties([atom]) for atom, _ in entries), *(ties(clause.flags) for clause in clauses)]))
        self._algebra.spend(len(items))
        tied = ties(first)
        while True:
            members = []
            while more := [each for each, others in items.items() if not tied.isdisjoint(others)]:
                tied = tied.union(*map(items.pop, more))
                members += more
            members.sort()
            yield (
                tuple(entries[each] for each in members if each < len(entries)),
                tuple(clauses[each - len(entries)] for each in members if each >= len(entries)),
            )
            if not items:
                return
            tied = next(iter(items.values()))

    def _tied(self, number: int) -> tuple[set[Hashable], set[int]]:
        """The variables that a flag is about; and the factors of those, which matter only where they are 0."""
        if number not in self._ties:
            firm: set[Hashable] = {((number, 1),)}
            factors: set[int] = set()
            atom = self._algebra.atoms[number]
            if isinstance(atom, Folded | Positive):
                firm, factors = firm | set(filter(None, atom.value.terms)), atom.value.atoms
            for each in (self._algebra.atoms[one] for one in {number, *factors}):
                firm |= set(each.most.terms) if isinstance(each, Unknown) and each.most else set()
            self._ties[number] = firm, factors
        return self._ties[number]
