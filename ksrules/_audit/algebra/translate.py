"""Formulas as algebra. Names of rules disappear, so two formulas that are built alike get the same atoms.

A formula's value here is its value in a run wherever it has one. Where it is missing, it is some number.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

from ksrules._audit.algebra.atoms import Algebra, Choice, Folded, Positive, Total, Unknown, axes_of, is_rows
from ksrules._audit.algebra.polynomial import ONE, ZERO, Poly
from ksrules._audit.algebra.spelling import Spellings, grain_name
from ksrules._operations.aggregates import Aggregate
from ksrules._operations.logic import TOLERANCE
from ksrules._operations.missing import OrElse
from ksrules._operations.node import Missing, Node, postorder
from ksrules._operations.shapes import Grain
from ksrules._parse.tree import Value
from ksrules._resolve.model import Param

Atoms = frozenset[Poly]
GUARD = Fraction("1e-12")
_ROWS = Grain(keys=frozenset([""]))  # a hazard within a sum depends on its rows, also if it has no keys


@dataclass(frozen=True)
class Meaning:
    """A formula's value; for one that varies by keys, the sums that give it rows; and what can make it missing."""

    value: Poly
    rows: Atoms = frozenset()
    hazards: Atoms = frozenset()


@dataclass(frozen=True)
class Group:
    """How an aggregate groups, the sums that give it rows to run over, and the atom for its own rows."""

    grouping: Hashable
    read: Atoms
    rows: Poly
    is_merged: bool


class Translator:
    """`values` are the parameters to take as fixed; all others stand for any value.

    With `drops_guards`, a comparison with a number no larger than GUARD is one with 0, and sets `dropped_a_guard`.
    """

    def __init__(
        self,
        algebra: Algebra,
        values: Mapping[Param, Value] | None = None,
        identify: Callable[[Param], Hashable] = lambda param: param,
        drops_guards: bool = False,
    ) -> None:
        self.algebra, self._values, self._identify = algebra, values or {}, identify
        self._drops_guards, self.dropped_a_guard = drops_guards, False
        self.spellings = Spellings(identify)
        self._known: dict[Node, Meaning] = {}
        self._texts: dict[str, int] = {}
        self._tables: dict[Poly, str] = {}  # whose rows, all of them, give a sum its own
        self._placed: dict[Poly, Poly] = {}  # for a hazard of such a sum, that of its rows
        self._outside: dict[Atoms, dict[int, bool]] = {}
        # A hazard that cannot strike unless one of some others does, as that of a value with a fallback.
        self.causes: dict[Poly, Atoms] = {}

    def meaning(self, root: Node) -> Meaning:
        for node in postorder([root], lambda node: () if node in self._known else node.inputs):
            if node not in self._known:
                self._known[node] = self.translated(node, [self._known[each] for each in node.inputs])
        return self._known[root]

    def translated(self, node: Node, args: Sequence[Meaning]) -> Meaning:
        value, rows = node.algebra(self, args), node.rows(self, args)
        if node.is_leaf and not node.makes_rows:
            rows |= self.every_key(node.grain, node.inputs)
        return Meaning(value, rows, node.hazards(self, args, value))

    def unify(self, node: Node, proved_equal: Node) -> None:
        """From now on, write one formula as the other, which keeps the proofs that build on both short."""
        self._known[node] = replace(self.meaning(node), value=self.meaning(proved_equal).value)

    # Values

    def parameter(self, param: Param) -> Poly:
        if param in self._values:
            return self.constant(self._values[param])
        return self.algebra.atom(("param", self._identify(param)))

    def constant(self, value: Value | bool | None) -> Poly:
        """A number is the decimal that was written, so that 0.1 + 0.2 is 0.3."""
        if isinstance(value, str):
            return self.text(value.lower())
        if isinstance(value, bool):
            return ONE if value else ZERO
        if isinstance(value, float) and math.isfinite(value):
            return Poly.of(Fraction(repr(value)))
        return self.algebra.atom(("const", value))

    def text(self, text: str) -> Poly:
        """Each text is a number of its own, since texts are only ever compared."""
        return Poly.of(self._texts.setdefault(text, len(self._texts) + 1))

    def length(self, items: Poly) -> Poly:
        return self.algebra.value(Unknown(("length", items), most=ZERO))

    def place(self, node: Node, items: Poly) -> Poly:
        """In a list, counting from 1; 0 for what is not in it."""
        return self.algebra.value(Unknown(("place", node.subject, items), node.grain.keys, self.length(items)))

    def opaque(self, node: Node, args: Sequence[Meaning]) -> Poly:
        identity: Hashable = (type(node), node.subject, *(arg.value for arg in args))
        # One that can tell where its operands are missing, or has rows of its own, goes by more than their values.
        if node.missing in (Missing.NEVER, Missing.HANDLED) or node.reads_other_rows or node.is_leaf:
            identity = "as written", self.spellings.of(node)
        grains = [node.grain, *self.algebra.grains(*(arg.value for arg in args))]
        return self.algebra.atom(identity, grains, 0 if node.type.kind == "truth" else 1)

    # Conditions

    def present(self, node: Node) -> Poly:
        grains = [node.grain, *self.algebra.grains(self._known[node].value)]
        return self.algebra.atom(("present", self.spellings.of(node)), grains, 0)

    def equal(self, left: Poly, right: Poly) -> Poly:
        return 1 - self.algebra.nonzero(left - right)

    def above(self, higher: Poly, lower: Poly) -> Poly:
        for side, other, sign in ((lower, higher, 1), (higher, lower, -1)):
            if self._drops_guards and side.number and -GUARD <= side.number <= GUARD and other.number is None:
                self.dropped_a_guard = True
                is_strict = (side.number > 0) == (sign > 0)
                return self.algebra.positive(other * sign) if is_strict else 1 - self.algebra.positive(other * -sign)
        return self.algebra.positive(higher - lower)

    def close(self, left: Poly, right: Poly, within: float | None) -> Poly:
        """A tolerance that is only for rounding counts as none."""
        if within is None or within <= TOLERANCE:
            return self.equal(left, right)
        beyond = [self.algebra.positive((left - right) * sign - self.constant(within)) for sign in (1, -1)]
        return self.algebra.choose(beyond[0], ZERO, 1 - beyond[1])

    # Rows and sums

    def rows(self, grain: Grain, nodes: Sequence[Node], args: Sequence[Meaning]) -> Atoms:
        return frozenset().union(*(arg.rows for node, arg in zip(nodes, args, strict=True) if node.grain == grain))

    def every_key(self, grain: Grain, nodes: Sequence[Node]) -> Atoms:
        """The further rows that a formula has when it is not 0 where its sums have none."""
        is_wide = any(node.grain == grain and not node.vanishes for node in nodes)
        return frozenset([self.algebra.atom(("every key", grain_name(grain)))] if is_wide else [])

    def inside(self, rows: Atoms, grain: Grain) -> Poly:
        return self.algebra.atom(("inside", rows), [Grain(keys=grain.keys)], 0)

    def on_own_rows(self, value: Poly, rows: Atoms, grain: Grain) -> Poly:
        """The value, but 0 outside these rows."""
        known = self._outside.setdefault(rows, {})

        def below(atom: int) -> list[int]:
            return [] if atom in known or isinstance(self.algebra.atoms[atom], Total) else self.algebra.made_of(atom)

        for atom in postorder(sorted(value.atoms), below):
            if atom not in known:
                known[atom] = self._is_zero_outside(atom, rows, known)
        wide = Poly((m, factor) for m, factor in value.terms.items() if not any(known[atom] for atom, _ in m))
        return value - wide + wide * self.inside(rows, grain)

    def _is_zero_outside(self, number: int, rows: Atoms, known: Mapping[int, bool]) -> bool:
        def outside(poly: Poly) -> Poly:
            return poly.within({atom: False for atom in poly.atoms if known[atom]})

        match atom := self.algebra.atoms[number]:
            case Total():
                return atom.rows in rows
            case Folded(value):
                return not outside(value)
            case Positive(value):
                return not self.algebra.positive(outside(value))
            case Choice():
                return not self.algebra.choose(*map(outside, (atom.condition, atom.then, atom.otherwise)))
            case Unknown(identity=("inside", frozenset() as own)):
                return own <= rows
        return False

    def group(self, node: Aggregate, args: Sequence[Meaning]) -> Group:
        over = node.over
        read = self.rows(over, node.args, args) | self.every_key(over, node.args)
        grouping = grain_name(over), frozenset(zip(node.keys, (key.value for key in args[2:]), strict=True))
        where, is_plain = args[1].value, not node.made_keys
        # A sum of one table's sums has the rows that a sum of the table itself has.
        table = self._tables.get(next(iter(read))) if len(read) == 1 else None
        if table and is_plain and set(node.keys) | self.algebra.varies_by(where) <= over.keys:
            grouping, own = (table, grouping[1]), Atoms()
        else:
            table = over.table.name if over.table and over.table.key is None and not read else None
            own = read
        rows = self.algebra.atom(("rows", grouping, own, where))
        if table and is_plain and where == 1:
            self._tables[rows] = table
        return Group(grouping, read, rows, is_merged=own != read)

    def summary(self, node: Aggregate, args: Sequence[Meaning]) -> Poly:
        value = self.spellings.of(node.args[0]) if node.is_count else args[0].value
        return self.algebra.atom((type(node), self.group(node, args).rows, value), [node.grain])

    def linear_sum(self, node: Aggregate, args: Sequence[Meaning]) -> Poly:
        """Term by term. Its body is 0 outside the rows that it runs over."""
        over, group, body = axes_of(node.over), self.group(node, args), args[0].value
        if not (node.over.table or node.over.keys or node.keys):
            return self.algebra.times(body, args[1].value)
        if (table := node.over.table) and table.key is not None:
            body *= self.algebra.value(Unknown(("has a row", table.name), over, table=table.name), 0)
        elif node.over.keys:
            body = self.on_own_rows(body, group.read, node.over)
        # Its grain also has any keys that its own determine, as a segment does its levels.
        plain = node.grain.keys - set(node.made_keys)
        kept = plain if is_rows(over) else plain & over
        made = frozenset((name, key.value) for name, key in zip(node.keys, args[2:], strict=True) if name not in kept)
        self.algebra.spend(len(body))
        return Poly.total(
            self.algebra.value(Total(over, kept, Poly.term(monomial) * args[1].value, made, group.rows)) * factor
            for monomial, factor in body.terms.items()
        )

    # What can make a value missing

    def own_hazard(self, node: Node, args: Sequence[Meaning], value: Poly) -> Atoms:
        each = frozenset(arg.hazards for arg in args)
        hazard = self.algebra.atom(("missing", value, each), [node.grain])
        if isinstance(node, OrElse):
            self.causes[hazard] = frozenset().union(*(self.causes.get(last, [last]) for last in args[-1].hazards))
        return frozenset([hazard])

    def zero_hazards(self, divisor: Poly) -> Atoms:
        flags = [Poly.flag(atom) for atom in self.algebra.nonzero(divisor).atoms] if divisor else [ZERO]
        return frozenset(self.algebra.atom(("zero", each), self.algebra.grains(each)) for each in flags)

    def hazards_within(self, node: Aggregate, args: Sequence[Meaning]) -> Atoms:
        algebra, group, table = self.algebra, self.group(node, args), node.over.table
        has_rows = table is not None and not table.optional and args[1].value == 1

        def placed(hazard: Poly) -> Poly:
            if has_rows and not algebra.varies_by(hazard):
                return hazard
            cause = self._placed.get(hazard, hazard) if group.is_merged else hazard
            atom = algebra.atom(("within", group.grouping, args[1].value, cause), [node.grain, _ROWS])
            if group.rows in self._tables:
                self._placed[atom] = cause
            return atom

        hazards = sorted(frozenset().union(*(arg.hazards for arg in args)), key=lambda each: each.leading)
        self.causes |= {placed(h): frozenset(map(placed, self.causes[h])) for h in hazards if h in self.causes}
        return frozenset(map(placed, hazards))
