"""Decides whether a value is 0: by its normal form alone, and then with the facts that hold where each sum runs."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace

from ksrules._audit.algebra.atoms import Algebra, Axes, Total, Unknown, is_rows, rows_of
from ksrules._audit.algebra.cases import Cases
from ksrules._audit.algebra.normal import Normal
from ksrules._audit.algebra.polynomial import Case, Monomial, Poly, quotient
from ksrules._audit.algebra.search import Clause, Search

# In atoms. Larger facts cost much to open and are seldom needed, so they come last.
_SMALL_FACT = 25
# A value that varies by keys has its sums regrouped only if it is this short; else failing would take long.
_FEW_TERMS = 8


@dataclass(frozen=True)
class Fact:
    """At least one of the conditions holds: at each row of `table`, or with none, where the value is asked for."""

    conditions: tuple[Poly, ...]
    words: str
    table: str | None = None


class Prover:
    """A proof must hold whatever the values `closed` are, where they are folded. They are not multiplied out."""

    def __init__(self, algebra: Algebra, closed: Collection[Poly] = ()) -> None:
        self._closed = closed
        self.algebra, self._normal, self._search = algebra, Normal(algebra, {}, closed), Search(algebra)
        self._normals = {frozenset[tuple[int, bool]](): self._normal}
        self.used: set[str] = set()

    def is_zero(self, poly: Poly, facts: Iterable[Fact] = ()) -> bool:
        """True only if it is 0 wherever the facts hold. `used` then has the words of those that may have served."""
        self.used = set()
        if not poly:
            return True
        listed = list(facts)
        small = [fact for fact in listed if self._normal.size(fact.conditions) <= _SMALL_FACT]
        return self._follows(poly, small) or (len(small) < len(listed) and self._follows(poly, listed))

    def _follows(self, poly: Poly, listed: Sequence[Fact]) -> bool:
        known = self._settled([fact for fact in listed if not (fact.table or self.algebra.varies_by(*fact.conditions))])
        normal = self._normals.setdefault(frozenset(known.items()), Normal(self.algebra, known, self._closed))
        if not normal.of(poly):
            return True
        attempt = _Attempt(self.algebra, normal, self._search, listed, self.used)
        if attempt.is_zero(normal.of(poly)):
            return True
        # What is left may lie deep in sums of sums, so the second try tidies each sum as it is made.
        thorough = Normal(self.algebra, known, self._closed, attempt.tidied)
        return _Attempt(self.algebra, thorough, self._search, listed, self.used).is_zero(thorough.of(poly))

    def _settled(self, facts: Sequence[Fact]) -> Case:
        """The figures of the period that cannot be 0, as a sum of weights. Knowing them first spares many cases."""
        known: dict[int, bool] = {}
        for fact in facts:
            clause = self._search.open(_clauses(self._normal, [fact]).values(), known)
            for atom in sorted(set().union(*(each.flags for each in clause)) - known.keys()):
                case = {**known, atom: False}
                if (words := self._search.conflict(case, self._search.open(clause, case))) is not None:
                    known[atom] = True
                    self.used |= words
        return known

    def can_hold(self, facts: Sequence[Fact]) -> bool:
        """False if the small facts contradict one another, when anything would follow from them."""
        clauses = _clauses(self._normal, (f for f in facts if self._normal.size(f.conditions) <= _SMALL_FACT))
        for table in dict.fromkeys(fact.table for fact in clauses):
            there = [clause for fact, clause in clauses.items() if fact.table in (None, table)]
            if self._search.conflict({}, there) is not None:
                return False
        return True


def _clauses(normal: Normal, facts: Iterable[Fact]) -> dict[Fact, Clause]:
    conditions = {fact: tuple(filter(None, map(normal.of, fact.conditions))) for fact in facts}
    return {fact: Clause(each, fact.words) for fact, each in conditions.items() if 1 not in each}


class _Attempt:
    def __init__(self, algebra: Algebra, normal: Normal, search: Search, facts: Sequence[Fact], used: set[str]) -> None:
        self._algebra, self._normal, self._cases = algebra, normal, Cases(algebra, normal, search, used)
        self._clauses = _clauses(normal, facts)
        self._axes = {fact: algebra.varies_by(*fact.conditions) for fact in self._clauses}

    def is_zero(self, poly: Poly) -> bool:
        here, tried = [clause for fact, clause in self._clauses.items() if fact.table is None], set()
        while not self._cases.is_zero(poly, here):
            found = (self._algebra.atoms[atom] for atom in sorted(poly.atoms))
            ranges = [(t.over, t.kept) for t in found if isinstance(t, Total) and (t.over, t.kept) not in tried]
            ranges = [(over, kept) for over, kept in ranges if not kept or len(poly) <= _FEW_TERMS]
            if not ranges:
                return False
            tried.add(chosen := min(ranges, key=lambda each: (is_rows(each[0]), -len(each[0]))))
            poly = self._regrouped(poly, *chosen)
        return True

    def tidied(self, total: Total) -> Poly:
        """A sum's body. A term that is 0 unless a table has a row there may rely on the facts of that table."""
        groups: dict[tuple[int, ...], list[Poly]] = {}
        for monomial, factor in self._normal.reduced(total.body).terms.items():
            groups.setdefault(self._evidence(monomial), []).append(Poly([(monomial, factor)]))
        parts = []
        for evidence, terms in groups.items():
            shown = [each for atom in evidence for each in self._shown(atom)]
            clauses = [
                self._clauses[fact]
                for fact, axes in self._axes.items()
                if (fact.table is None and not axes)
                or (fact.table and rows_of(fact.table) in total.over)
                or any(rows == rows_of(fact.table or "") and axes <= keys for rows, keys in shown)
            ]
            simple = self._cases.simplified(Poly.total(terms), dict.fromkeys(evidence, True), clauses)
            parts.append(simple * Poly.term(tuple((atom, 0) for atom in evidence)))
        return Poly.total(parts)

    def _regrouped(self, poly: Poly, over: Axes, kept: Axes) -> Poly:
        """Its sums over one range are put together again, so that their cases can be set against one another."""
        bodies, others = [], []
        for monomial, factor in poly.terms.items():
            for atom, _ in reversed(monomial):
                total, rest = self._algebra.atoms[atom], quotient(monomial, ((atom, 1),))
                is_match = isinstance(total, Total) and (total.over, total.kept) == (over, kept) and not total.made
                if is_match and rest is not None and self._algebra.varies_by(Poly.term(rest)) <= kept:
                    assert isinstance(total, Total)
                    bodies.append(total.body * Poly([(rest, factor)]))
                    break
            else:
                others.append((monomial, factor))
        whole = Total(over, kept, Poly.total(bodies))
        return Poly(others) + self._normal.sums.normal(replace(whole, body=self.tidied(whole)))

    def _evidence(self, monomial: Monomial) -> tuple[int, ...]:
        """Factors that show a row to be there. A sum's flag serves only if nothing else does, as it may cancel."""
        showing = [(atom, power) for atom, power in monomial if self._algebra.axes[atom] and self._shown(atom)]
        firm = [atom for atom, power in showing if power > 0 or isinstance(self._algebra.atoms[atom], Unknown)]
        return tuple(firm or [atom for atom, _ in showing])

    def _shown(self, number: int) -> list[tuple[str, Axes]]:
        """Where the atom is not 0, each of these tables has a row with the same values of these keys."""
        atom = self._algebra.atoms[number]
        if isinstance(atom, Unknown):
            return [(rows_of(atom.table), atom.axes)] if atom.table else []
        if not isinstance(atom, Total):
            return []
        if is_rows(atom.over):
            return [(rows, atom.kept) for rows in atom.over]
        return [(rows, keys & atom.kept) for each in sorted(atom.body.atoms) for rows, keys in self._shown(each)]
