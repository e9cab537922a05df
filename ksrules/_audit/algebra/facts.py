"""What is true of the data of any run that gives figures: it meets each `require`, and lacks no value that it needs."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import NamedTuple, TypeAlias

from ksrules._audit.algebra.atoms import axes_of
from ksrules._audit.algebra.polynomial import Poly
from ksrules._audit.algebra.prover import Fact
from ksrules._audit.algebra.translate import Translator
from ksrules._operations.aggregates import Aggregate, Sum
from ksrules._operations.arithmetic import Divide
from ksrules._operations.logic import And, If
from ksrules._operations.missing import Fail
from ksrules._operations.names import RuleRef
from ksrules._operations.node import Missing, Node, RowWise, postorder
from ksrules._operations.shapes import Grain
from ksrules._resolve.model import Check, Table

Guards: TypeAlias = frozenset[Poly]


class _Place(NamedTuple):
    """Each row of a table that meets the conditions. With no table: where the value is asked for, if they hold."""

    table: Table | None
    guards: Guards = frozenset()


class Facts:
    """With `main`, that table is taken to have a row in each period."""

    def __init__(self, translator: Translator, main: Table | None = None) -> None:
        self._translator, self._algebra, self._main = translator, translator.algebra, main
        self._risky: dict[Node, bool] = {}
        self._sources: dict[Node, list[_Place]] = {}

    def required(self, check: Check, words: str) -> Iterator[Fact]:
        places = self._members(check.failures) if check.failures.over != Grain() else [_Place(None)]
        for condition in check.condition.args if isinstance(check.condition, And) else [check.condition]:
            yield from (self._fact(place, [self._value(condition)], words) for place in places)

    def needed(self, roots: Iterable[Node]) -> Iterator[Fact]:
        """Where these have a value, no divisor on the way is 0 and no `fail` is reached."""
        roots, risky = list(roots), self._risky
        for node in postorder(roots, lambda each: () if each in risky else each.inputs):
            risky[node] = isinstance(node, Divide | Fail) or any(risky[each] for each in node.inputs)

        def below(visit: tuple[Node, _Place]) -> list[tuple[Node, _Place]]:
            self._algebra.spend(5)
            return [(node, self._widest(node, place)) for node, place in self._needs(*visit) if risky[node]]

        facts = []
        for node, place in postorder([(root, _Place(None)) for root in roots], below):
            if isinstance(node, Divide):
                words = f"{node.args[1].brief} is not 0 where it is divided by, since a run stops there"
                facts.append(self._fact(place, [self._algebra.nonzero(self._value(node.args[1]))], words))
            elif isinstance(node, Fail):
                facts.append(
                    self._fact(place, [], f"the `fail` at {node.span} is not reached, since a run stops there")
                )
        yield from (fact for fact in dict.fromkeys(facts) if 1 not in fact.conditions)

    def _value(self, node: Node) -> Poly:
        return self._translator.meaning(node).value

    def _fact(self, place: _Place, conditions: list[Poly], words: str) -> Fact:
        # In a fixed order, so that the search takes the same steps each time.
        unmet = sorted((1 - guard for guard in place.guards), key=lambda poly: sorted(poly.terms.items()))
        clause = tuple(filter(None, [*conditions, *unmet]))
        is_whole = place.table is self._main and not self._algebra.varies_by(*clause)
        return Fact(clause, words, place.table.name if place.table and not is_whole else None)

    def _widest(self, node: Node, place: _Place) -> _Place:
        """One value for the period is needed outright if a row of the main table needs it."""
        is_whole = not (axes_of(node.grain) or node.grain.needs or self._algebra.varies_by(*place.guards))
        return _Place(None, place.guards) if is_whole and place.table is self._main else place

    def _needs(self, node: Node, place: _Place) -> list[tuple[Node, _Place]]:
        """The operands that must have a value there, if the node has."""
        table, guards = place
        if isinstance(node, If):
            test = self._value(node.args[0])
            cases = [guards, guards | {test}, guards | {1 - test}]
            return [(arg, _Place(table, case)) for arg, case in zip(node.args, cases, strict=True)]
        if isinstance(node, Sum):
            if table is None and not node.keys and not self._algebra.varies_by(*guards):
                return [(node.args[0], _Place(each.table, guards | each.guards)) for each in self._members(node)]
            return self._among(node.args[0], place, self._given_by(node))
        if isinstance(node, RuleRef) and node.effect and node.grain.keys:  # outside its own rows it is just 0
            if table is None:
                inside = self._translator.inside(self._translator.meaning(node).rows, node.grain)
                return [(node.rule.formula, _Place(None, guards | {inside}))]
            return self._among(node.rule.formula, place, self._rows(node))
        is_strict = node.missing is Missing.SPREADS or isinstance(node, Divide)
        is_here = isinstance(node, RowWise | RuleRef) and not node.reads_other_rows
        return [(each, place) for each in node.inputs] if is_strict and is_here else []

    def _among(self, node: Node, place: _Place, rows: Iterable[_Place]) -> list[tuple[Node, _Place]]:
        return [(node, _Place(each.table, place.guards | each.guards)) for each in rows if each.table is place.table]

    def _rows(self, root: Node) -> list[_Place]:
        """Rows of tables whose keys are sure to be among those of a formula."""

        def finest(node: Node) -> list[Node]:
            return [] if node.makes_rows else [each for each in node.inputs if each.grain == node.grain]

        for node in postorder([root], lambda node: [] if node in self._sources else finest(node)):
            if isinstance(node, Aggregate) and node not in self._sources:
                self._sources[node] = self._given_by(node)
            elif node not in self._sources:
                below = [] if node.reads_other_rows else finest(node)
                self._sources[node] = list(dict.fromkeys(place for each in below for place in self._sources[each]))
        return self._sources[root]

    def _given_by(self, node: Aggregate) -> list[_Place]:
        """Its members, if they are grouped by keys of their own."""
        over = node.over
        is_plain = (over.table and over.table.key is None) or set(node.keys) <= axes_of(over)
        return self._members(node) if is_plain and not node.made_keys else []

    def _members(self, node: Aggregate) -> list[_Place]:
        over, where = node.over, {self._value(node.args[1])} - {Poly.of(1)}
        finest = (place for arg in node.args if arg.grain == over and over.keys for place in self._rows(arg))
        places = [_Place(over.table)] if over.table else dict.fromkeys(finest)
        return [_Place(place.table, place.guards | where) for place in places]
