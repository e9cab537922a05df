"""Opens every atom that can be opened, so that values which are equal come out alike.

What is left are unknowns, sums of one monomial, signs, and folded polynomials under a flag or in a divisor.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable
from dataclasses import replace

from ksrules._audit.algebra.atoms import Algebra, Choice, Folded, Positive, Total
from ksrules._audit.algebra.polynomial import ONE, ZERO, Case, Monomial, Number, Poly, quotient
from ksrules._audit.algebra.sums import Sums
from ksrules._operations.node import postorder


class Normal:
    """Where the case `known` holds. `tidy` may put a sum's body more simply, before it is taken term by term.

    Each of the values `closed` stands for any number, where it is folded.
    """

    def __init__(
        self,
        algebra: Algebra,
        known: Case,
        closed: Collection[Poly],
        tidy: Callable[[Total], Poly] = lambda total: total.body,
    ) -> None:
        self._algebra, self.known, self._tidy, self.sums = algebra, known, tidy, Sums(algebra)
        self._closed = {each / each.terms[each.leading] for each in closed if len(each) > 1}
        self._opened: dict[int, Poly] = {}
        self._powers: dict[tuple[int, int], Poly] = {}

    def of(self, poly: Poly) -> Poly:
        for atom in postorder(sorted(poly.atoms), lambda each: () if each in self._opened else self._below(each)):
            if atom not in self._opened:
                self._opened[atom] = self._open(atom).within(self.known)
        return self._substituted(poly)

    def size(self, polys: Iterable[Poly]) -> int:
        """How many atoms there are to open."""
        return sum(1 for _ in postorder({atom for poly in polys for atom in poly.atoms}, self._below))

    def _below(self, number: int) -> list[int]:
        return [] if self._is_closed(number) else self._algebra.made_of(number)

    def _is_closed(self, number: int) -> bool:
        atom = self._algebra.atoms[number]
        if not (self._closed and isinstance(atom, Folded) and atom.value):
            return False
        return atom.value / atom.value.terms[atom.value.leading] in self._closed

    def reduced(self, poly: Poly, zeros: tuple[int, ...] = ()) -> Poly:
        """Cancels a folded divisor against its own terms. Those folded in `zeros` are known to be 0."""
        done: list[tuple[Monomial, Number]] = []
        while poly:
            self._algebra.spend(len(poly) * (1 + len(zeros)))
            steps = {monomial: self._step(monomial, zeros) for monomial in poly.terms}
            done += [(monomial, poly.terms[monomial]) for monomial, step in steps.items() if step is None]
            poly = Poly.total(step * poly.terms[monomial] for monomial, step in steps.items() if step is not None)
        return Poly(done)

    def cleared(self, poly: Poly) -> Poly:
        """Multiplied by all its divisors. Where none of them is 0, this is 0 just if the value is."""
        lowest: dict[int, int] = {}
        for atom, power in (factor for monomial in poly.terms for factor in monomial if factor[1] < 0):
            lowest[atom] = min(power, lowest.get(atom, 0))
        raised = poly * Poly.term(tuple((atom, -power) for atom, power in sorted(lowest.items())))
        return raised.within(dict.fromkeys(lowest, True))

    def _step(self, monomial: Monomial, zeros: tuple[int, ...]) -> Poly | None:
        times = self._algebra.multiplied_out
        for atom, power in (*reversed(monomial), *((zero, None) for zero in zeros)):
            if not isinstance(folded := self._algebra.atoms[atom], Folded):
                continue
            if power is not None and power > 0:
                return times(Poly.term(quotient(monomial, ((atom, 1),)) or ()), folded.value)
            if (rest := quotient(monomial, lead := folded.value.leading)) is not None:
                whole = ZERO if power is None else Poly.term(((atom, 1),))
                return times(Poly.term(rest), whole - folded.value + Poly.term(lead))
        return None

    def _substituted(self, poly: Poly) -> Poly:
        terms = []
        for monomial, factor in poly.terms.items():
            term = Poly.of(factor)
            for each in monomial:
                if each not in self._powers:
                    self._powers[each] = self._power(self._opened[each[0]], each[1]).within(self.known)
                term = self._algebra.multiplied_out(term, self._powers[each])
            terms.append(term)
        return Poly.total(terms).within(self.known)

    def _open(self, number: int) -> Poly:
        match atom := self._algebra.atoms[number]:
            case Folded(value):
                if self._is_closed(number):
                    scale = value.terms[value.leading]
                    return self._algebra.atom(("any", value / scale), self._algebra.grains(value)) * scale
                return self._substituted(value)
            case Choice():
                return self._either(*map(self._substituted, (atom.condition, atom.then, atom.otherwise)))
            case Positive(value):
                return self._positive(self._substituted(value))
            case Total():
                made = frozenset((name, self._substituted(formula)) for name, formula in atom.made)
                total = replace(atom, body=self._substituted(atom.body), made=made)
                return self.sums.normal(replace(total, body=self._tidy(total)))
        return self._algebra.value(atom)

    def _either(self, condition: Poly, then: Poly, otherwise: Poly) -> Poly:
        return otherwise + self._algebra.multiplied_out(condition, then - otherwise)

    def _power(self, poly: Poly, power: int) -> Poly:
        if power <= 0:
            poly = self._under(poly, -1 if power else 0)
        result = poly
        for _ in range(abs(power) - 1):
            self._algebra.spend(1)
            result = self._algebra.multiplied_out(result, poly)
        return result

    def _by_cases(self, poly: Poly, atom: int, each: Callable[[Poly], Poly]) -> Poly:
        self._algebra.spend(2 * len(poly))
        return self._either(Poly.flag(atom), each(poly.within({atom: True})), each(poly.within({atom: False})))

    def _under(self, poly: Poly, power: int) -> Poly:
        """Its inverse or its flag. Only a polynomial with no flag, divisor or common factor is folded."""
        if len(poly) <= 1:
            return self._algebra.inverse(poly) if power else self._algebra.nonzero(poly)
        if (atom := _newest_flag(poly)) is not None:
            return self._by_cases(poly, atom, lambda each: self._under(each, power))
        powers = [dict(monomial) for monomial in poly.terms]
        lowest = {atom: min(each.get(atom, 0) for each in powers) for atom in sorted(poly.atoms)}
        if common := next(((atom, least) for atom, least in lowest.items() if least), None):
            atom, least = common
            rest = (poly * Poly.term(((atom, -least),))).within({atom: True})
            then = self._under(rest, power) * Poly.term(((atom, least * power),))
            return self._either(Poly.flag(atom), then, self._under(poly.within({atom: False}), power))
        if any(isinstance(self._algebra.atoms[atom], Folded) for atom in lowest):
            return self._under(self.reduced(poly), power)
        scale = poly.terms[poly.leading]
        return self._algebra.value(Folded(poly / scale), power) / (scale if power else 1)

    def _positive(self, poly: Poly) -> Poly:
        if poly.number is not None:
            return self._algebra.positive(poly)
        if (atom := _newest_flag(poly)) is not None:
            return self._by_cases(poly, atom, self._positive)
        scale = poly.terms[poly.leading]
        sign = self._algebra.positive(poly / scale)
        return self._algebra.multiplied_out(self._under(poly, 0), sign if scale > 0 else ONE - sign)


def _newest_flag(poly: Poly) -> int | None:
    return max((atom for monomial in poly.terms for atom, power in monomial if not power), default=None)
