"""Formulas as algebra. Names of rules disappear, so two formulas that are built alike get the same atoms."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace

from ksrules._audit.prove.algebra import ONE, ZERO, Algebra, Poly, Symbol, number, powers, terms, total
from ksrules._operations.aggregates import Aggregate
from ksrules._operations.node import Missing, Node, postorder
from ksrules._operations.shapes import Grain
from ksrules._parse.tree import Value
from ksrules._resolve.model import Param

Atoms = frozenset[Symbol]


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
    rows: Symbol


def grain_name(grain: Grain) -> Hashable:
    """The same in two programs."""
    return grain.table.name if grain.table else grain.keys


class Translator:
    """`values` are the parameters to take as fixed; all others stand for any value."""

    def __init__(
        self,
        algebra: Algebra,
        values: Mapping[Param, Value] | None = None,
        identify: Callable[[Param], Hashable] = lambda param: param,
    ) -> None:
        self.algebra, self._values, self._identify = algebra, values or {}, identify
        self._known: dict[Node, Meaning] = {}
        self._texts: dict[Symbol, str] = {}
        # For a sum's atom: sources of rows, outside any one of which it is 0.
        self._zero_outside: dict[Symbol, set[Symbol]] = {}
        # Hazards that only say where another one sits, which matters just to a test of presence.
        self.markers: set[Symbol] = set()

    def meaning(self, root: Node) -> Meaning:
        for node in postorder([root], lambda node: () if node in self._known else node.inputs):
            if node not in self._known:
                self.algebra.deadline.check()
                args = [self._known[each] for each in node.inputs]
                value = node.algebra(self, args)
                self._known[node] = Meaning(value, node.rows(self, args), node.hazards(self, args, value))
        return self._known[root]

    def unify(self, node: Node, proved_equal: Node) -> None:
        """From now on, write one formula as the other, which keeps the proofs that build on both short."""
        self._known[node] = replace(self.meaning(node), value=self.meaning(proved_equal).value)

    def parameter(self, param: Param) -> Poly:
        if param in self._values:
            return self.constant(self._values[param])
        return self.algebra.atom(("param", self._identify(param)))

    def above(self, higher: Poly, lower: Poly) -> Poly:
        return self.algebra.atom((">", higher - lower), self.algebra.grains(higher - lower))

    def unordered(self, node: Node, args: Sequence[Meaning]) -> Poly:
        values = frozenset(arg.value for arg in args)
        return self.algebra.atom((type(node), values), self.algebra.grains(*values))

    def opaque(self, node: Node, args: Sequence[Meaning]) -> Poly:
        identity: list[Hashable] = [type(node), node.subject, *(arg.value for arg in args)]
        if node.missing in (Missing.NEVER, Missing.HANDLED) or node.reads_other_rows:
            identity += [arg.hazards for arg in args]  # it can tell where its operands are missing
        if node.reads_other_rows or node.is_leaf:
            identity += [(grain_name(n.grain), arg.rows, n.vanishes) for n, arg in zip(node.inputs, args, strict=True)]
        return self.algebra.atom(tuple(identity), _varies(node.grain))

    def own_hazard(self, node: Node, args: Sequence[Meaning], value: Poly) -> Atoms:
        each = frozenset(arg.hazards for arg in args)
        return frozenset([self.algebra.atom(("missing", value, each), _varies(node.grain))])

    def zero_hazards(self, divisor: Poly) -> Atoms:
        factors = (symbol for term in terms(self.algebra.inverse(divisor)) for symbol, _ in powers(term))
        return frozenset(self.algebra.atom(("zero", each), self.algebra.grains(each)) for each in factors)

    def rows(self, grain: Grain, nodes: Sequence[Node], args: Sequence[Meaning]) -> Atoms:
        return frozenset().union(*(arg.rows for node, arg in zip(nodes, args, strict=True) if node.grain == grain))

    def every_key(self, grain: Grain, nodes: Sequence[Node]) -> Atoms:
        """The further rows that a formula has when it is not 0 where its sums have none."""
        is_wide = any(node.grain == grain and not node.vanishes for node in nodes)
        return frozenset([self.algebra.atom(("every key", grain_name(grain)))] if is_wide else [])

    def constant(self, value: Value | bool | None) -> Poly:
        if isinstance(value, bool):
            return ONE if value else ZERO
        if isinstance(value, float) and math.isfinite(value):
            return number(value)
        symbol = self.algebra.atom(("const", value))
        if isinstance(value, str):
            self._texts[symbol] = value
        return symbol

    def equal(self, left: Poly, right: Poly) -> Poly:
        gap = left - right
        if gap == 0:
            return ONE
        if left in self._texts and right in self._texts and self._texts[left].lower() != self._texts[right].lower():
            return ZERO
        gap = -gap if gap.could_extract_minus_sign() else gap
        return self.algebra.atom(("==", gap), self.algebra.grains(gap), zeroes=gap if gap.is_Symbol else None)

    def on_own_rows(self, value: Poly, rows: Atoms, grain: Grain) -> Poly:
        """An effect is 0 outside its own rows."""
        inside = self.algebra.atom(("inside", rows), [grain])
        return total(term if self._vanishes_outside(term, rows) else term * inside for term in terms(value))

    def _vanishes_outside(self, term: Poly, rows: Atoms) -> bool:
        factors = list(powers(term))
        if any(power < 0 and self.algebra.atoms[symbol].grains for symbol, power in factors):
            return False
        return any(rows & self._zero_outside.get(symbol, set()) for symbol, _ in factors)

    def group(self, node: Aggregate, args: Sequence[Meaning]) -> Group:
        over = node.over
        read = self.rows(over, node.args, args) | self.every_key(over, node.args)
        grouping = grain_name(over), frozenset(zip(node.keys, (key.value for key in args[2:]), strict=True))
        return Group(grouping, read, self.algebra.atom(("rows", grouping, read, args[1].value)))

    def summary(self, node: Aggregate, args: Sequence[Meaning]) -> Poly:
        identity = type(node), self.group(node, args).rows, args[0].value, *(arg.hazards for arg in args)
        return self.algebra.atom(identity, _varies(node.grain))

    def hazards_within(self, node: Aggregate, args: Sequence[Meaning]) -> Atoms:
        algebra, grouping, hazards = self.algebra, self.group(node, args).grouping, set()
        for hazard in frozenset().union(*(arg.hazards for arg in args)):
            placed = algebra.atom(("within", grouping, args[1].value, hazard), _varies(node.grain) or [node.over])
            if hazard in self.markers or not algebra.atoms[hazard].grains:
                self.markers.add(placed)
                hazards.add(hazard)
            hazards.add(placed)
        return frozenset(hazards)

    def linear_sum(self, node: Aggregate, args: Sequence[Meaning]) -> Poly:
        """Taken term by term, and what is constant within a group comes out in front."""
        body, condition, group = args[0].value, args[1].value, self.group(node, args)
        over, grains, plain = node.over, _varies(node.grain), set(node.keys) - set(node.made_keys)
        sums = []
        for term in terms(body):
            self.algebra.deadline.check()
            inner = ONE
            for symbol, power in powers(term):
                if not all(_is_constant_within(grain, plain, over) for grain in self.algebra.atoms[symbol].grains):
                    inner *= symbol**power
            counted = None if self._vanishes_outside(inner, group.read) else group.read
            identity = "sum", group.grouping, counted, inner
            # `where not c` is all rows less those `where c`.
            parts = [part.as_coeff_Mul() for part in terms(condition)]
            whole = total(sign * self.algebra.atom((identity, test), grains) for sign, test in parts)
            symbol = whole if whole.is_Symbol else self.algebra.atom((identity, condition), grains, value=whole)
            self._zero_outside.setdefault(symbol, set()).add(group.rows)
            sums.append(term / inner * symbol)
        return self.algebra.add(sums)


def _varies(grain: Grain) -> list[Grain]:
    # A key that is read differs from row to row, whatever the rows are grouped by.
    if grain.needs:
        return [Grain(keys=frozenset([""]))]
    return [grain] if grain != Grain() else []


def _is_constant_within(grain: Grain, keys: set[str], over: Grain) -> bool:
    if grain_name(grain) == grain_name(over) or (over.table and over.table.spread):
        return False
    own = grain.table.key if grain.table else grain.keys
    return own is not None and set(own) <= keys
