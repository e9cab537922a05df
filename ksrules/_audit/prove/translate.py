"""Formulas as algebra. Names of rules disappear, so two formulas that are built alike get the same atoms."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace

from ksrules._audit.prove.algebra import ONE, ZERO, Algebra, Poly, Symbol, number, powers, terms, total
from ksrules._parse.tree import Value
from ksrules._resolve.build import source_grain
from ksrules._resolve.model import AGGREGATES, Field, Grain, Node, Param, postorder

# These give a result where an operand is missing, so operands must also be missing in the same places.
_TESTS_PRESENCE = ("or_else", "present", "count", "lowest", "highest", "rank")
# These look beyond the row, so what rows there are matters.
_READS_OTHER_ROWS = ("rank", "previous", "pair", "index", "days_since")
_ALWAYS_THERE = ("const", "param", "has", "rows", "present", "size")
_PROPAGATES = ("+", "neg", "*", "as", "not", "==", "!=", "<", "<=", ">", ">=", "close", "in", "abs", "rule")


@dataclass(frozen=True)
class Meaning:
    """A formula's value; for one that varies by keys, the sums that give it rows; and what can make it missing."""

    value: Poly
    rows: frozenset[Symbol] = frozenset()
    hazards: frozenset[Symbol] = frozenset()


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
                self._known[node] = self._translate(node, [self._known[each] for each in node.inputs])
        return self._known[root]

    def unify(self, node: Node, proved_equal: Node) -> None:
        """From now on, write one formula as the other, which keeps the proofs that build on both short."""
        self._known[node] = replace(self.meaning(node), value=self.meaning(proved_equal).value)

    def _translate(self, node: Node, args: Sequence[Meaning]) -> Meaning:
        if node.op in AGGREGATES:
            return self._aggregate(node, args)
        rows = _rows(node.grain, node.inputs, args)
        if node.op == "rule" and node.ref.kind == "effect":
            rows |= self._every_key(node.grain, node.inputs)
        value = self._value(node, args, rows)
        if node.op in ("pair", "index") or (node.op == "previous" and node.grain.keys):
            rows = frozenset([value])
        return Meaning(value, rows, self._hazards(node, args, value))

    def _value(self, node: Node, args: Sequence[Meaning], rows: frozenset[Symbol]) -> Poly:
        algebra, op, values = self.algebra, node.op, [arg.value for arg in args]
        match op:
            case "const":
                return self._constant(node.ref)
            case "param" if node.ref in self._values:
                return self._constant(self._values[node.ref])
            case "param":
                return algebra.atom(("param", self._identify(node.ref)))
            case "rule" if node.ref.kind == "effect" and not node.ref.formula.additive and node.grain.keys:
                return self._on_own_rows(values[0], rows, node.grain)
            case "rule" | "as":
                return values[0]
            case "+":
                return algebra.add(values)
            case "neg":
                return -values[0]
            case "*":
                return algebra.times(*values)
            case "/":
                return algebra.times(values[0], algebra.inverse(values[1]))
            case "if":
                return algebra.choose(*values)
            case "not":
                return 1 - values[0]
            case "==" | "!=":
                return self._equal(*values) if op == "==" else 1 - self._equal(*values)
            case "<" | ">" | "<=" | ">=":
                gap = values[0] - values[1] if op in (">", "<=") else values[1] - values[0]
                above = algebra.atom((">", gap), algebra.grains(gap))
                return above if op in ("<", ">") else 1 - above
            case "and" | "or" | "min" | "max":
                return algebra.atom((op, frozenset(values)), algebra.grains(*values))
        identity: list[Hashable] = [op, _subject(node), *values]
        if op in _TESTS_PRESENCE:
            identity += [arg.hazards for arg in args]
        if op in _READS_OTHER_ROWS:
            identity += [
                (grain_name(each.grain), arg.rows, each.vanishes) for each, arg in zip(node.inputs, args, strict=True)
            ]
        return algebra.atom(tuple(identity), _varies(node.grain))

    def _every_key(self, grain: Grain, nodes: Sequence[Node]) -> frozenset[Symbol]:
        """The further rows that a formula has when it is not 0 where its sums have none."""
        is_wide = any(node.grain == grain and not node.vanishes for node in nodes)
        return frozenset([self.algebra.atom(("every key", grain_name(grain)))] if is_wide else [])

    def _constant(self, value: Value | bool | None) -> Poly:
        if isinstance(value, bool):
            return ONE if value else ZERO
        if isinstance(value, float) and math.isfinite(value):
            return number(value)
        symbol = self.algebra.atom(("const", value))
        if isinstance(value, str):
            self._texts[symbol] = value
        return symbol

    def _equal(self, left: Poly, right: Poly) -> Poly:
        gap = left - right
        if gap == 0:
            return ONE
        if left in self._texts and right in self._texts and self._texts[left].lower() != self._texts[right].lower():
            return ZERO
        gap = -gap if gap.could_extract_minus_sign() else gap
        return self.algebra.atom(("==", gap), self.algebra.grains(gap), zeroes=gap if gap.is_Symbol else None)

    def _on_own_rows(self, value: Poly, rows: frozenset[Symbol], grain: Grain) -> Poly:
        """An effect is 0 outside its own rows."""
        inside = self.algebra.atom(("inside", rows), [grain])
        return total(term if self._vanishes_outside(term, rows) else term * inside for term in terms(value))

    def _vanishes_outside(self, term: Poly, rows: frozenset[Symbol]) -> bool:
        factors = list(powers(term))
        if any(power < 0 and self.algebra.atoms[symbol].grains for symbol, power in factors):
            return False
        return any(rows & self._zero_outside.get(symbol, set()) for symbol, _ in factors)

    def _aggregate(self, node: Node, args: Sequence[Meaning]) -> Meaning:
        algebra, (subject, condition, *keys) = self.algebra, args
        over, grains = source_grain(node.args, node.span), _varies(node.grain)
        read = _rows(over, node.args, args) | self._every_key(over, node.args)
        grouping = grain_name(over), frozenset(zip(node.ref, (key.value for key in keys), strict=True))
        own_rows = algebra.atom(("rows", grouping, read, condition.value))
        if node.op == "sum":
            value = self._sum(node, subject.value, condition.value, grouping, read, own_rows)
        else:
            value = algebra.atom((node.op, own_rows, subject.value, *(arg.hazards for arg in args)), grains)
        hazards = set()
        for hazard in frozenset().union(*(arg.hazards for arg in args)):
            placed = algebra.atom(("within", grouping, condition.value, hazard), grains or [over])
            if hazard in self.markers or not algebra.atoms[hazard].grains:
                self.markers.add(placed)
                hazards.add(hazard)
            hazards.add(placed)
        if node.op in ("lowest", "highest"):
            hazards.add(value)
        return Meaning(value, frozenset([own_rows] if node.ref else []), frozenset(hazards))

    def _sum(
        self, node: Node, body: Poly, condition: Poly, grouping: Hashable, read: frozenset[Symbol], own_rows: Symbol
    ) -> Poly:
        """A sum is linear: it is taken term by term, and what is constant within a group comes out in front."""
        over, grains = source_grain(node.args, node.span), _varies(node.grain)
        pairs = zip(node.ref, node.args[2:], strict=True)
        plain = {name for name, formula in pairs if formula.op == "key" and formula.ref == name}
        sums = []
        for term in terms(body):
            self.algebra.deadline.check()
            inner = ONE
            for symbol, power in powers(term):
                if not all(_is_constant_within(grain, plain, over) for grain in self.algebra.atoms[symbol].grains):
                    inner *= symbol**power
            counted = None if self._vanishes_outside(inner, read) else read
            identity = "sum", grouping, counted, inner
            # `where not c` is all rows less those `where c`.
            parts = [part.as_coeff_Mul() for part in terms(condition)]
            whole = total(sign * self.algebra.atom((identity, test), grains) for sign, test in parts)
            symbol = whole if whole.is_Symbol else self.algebra.atom((identity, condition), grains, value=whole)
            self._zero_outside.setdefault(symbol, set()).add(own_rows)
            sums.append(term / inner * symbol)
        return self.algebra.add(sums)

    def _hazards(self, node: Node, args: Sequence[Meaning], value: Poly) -> frozenset[Symbol]:
        algebra, op = self.algebra, node.op
        each = [arg.hazards for arg in args]
        inherited = frozenset().union(*each)
        if op in _ALWAYS_THERE:
            return frozenset()
        if op == "rule" and node.grain.table and node.grain.table.key is not None:
            return inherited | {algebra.atom(("no row", node.grain.table.name), [node.grain])}
        if op in _PROPAGATES or (op in ("and", "or", "min", "max", "or_else") and not inherited):
            return inherited
        if op == "/":
            divisors = (symbol for term in terms(algebra.inverse(args[1].value)) for symbol, _ in powers(term))
            return inherited | {algebra.atom(("zero", each), algebra.grains(each)) for each in divisors}
        if op == "if":
            then, otherwise = each[1] - each[2], each[2] - each[1]
            tests = [(args[0].value, then), (1 - args[0].value, otherwise)]
            branches = {
                algebra.atom(("when", test, hazard), algebra.grains(test, hazard))
                for test, hazards in tests
                for hazard in hazards
            }
            return each[0] | (each[1] & each[2]) | branches
        if op == "or_else" and not all(each):
            return frozenset()
        return frozenset([algebra.atom(("missing", value, frozenset(each)), _varies(node.grain))])


def _subject(node: Node) -> Hashable:
    if node.op == "fail":
        return None  # every failure stops the run, however it is worded
    if isinstance(node.ref, Field):
        return node.ref.table.name, node.ref.name
    subject: Hashable = getattr(node.ref, "name", node.ref)
    return subject


def _varies(grain: Grain) -> list[Grain]:
    # A key that is read differs from row to row, whatever the rows are grouped by.
    if grain.needs:
        return [Grain(keys=frozenset([""]))]
    return [grain] if grain != Grain() else []


def _rows(grain: Grain, nodes: Sequence[Node], args: Sequence[Meaning]) -> frozenset[Symbol]:
    return frozenset().union(*(arg.rows for node, arg in zip(nodes, args, strict=True) if node.grain == grain))


def _is_constant_within(grain: Grain, keys: set[str], over: Grain) -> bool:
    if grain_name(grain) == grain_name(over) or (over.table and over.table.spread):
        return False
    own = grain.table.key if grain.table else grain.keys
    return own is not None and set(own) <= keys
