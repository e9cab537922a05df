"""Formulas on a long host, with as few passes over its rows as they allow.

What reads only some of the rows' labels is worked out once for each of their combinations. What turns out the same
in every row counts as known, so a branch that no row takes costs nothing.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import polars as pl

from ksrules._evaluate.folding import Folder
from ksrules._evaluate.host import Host
from ksrules._evaluate.long.values import Values, the_one
from ksrules._evaluate.lowering import dtype_of
from ksrules._operations.arithmetic import Add, Times
from ksrules._operations.logic import Connective, If
from ksrules._operations.lookups import LookUp, gathered
from ksrules._operations.names import Key, RuleRef
from ksrules._operations.node import VARIES, Leaf, Node, RowWise, postorder
from ksrules._operations.shapes import SEGMENT

if TYPE_CHECKING:
    from ksrules._evaluate.evaluator import Evaluator

_NEUTRAL: dict[type[Node], float] = {Add: 0.0, Times: 1.0}


class _OnTheHost(Folder):
    def __init__(self, folder: Folder, values: Values) -> None:
        super().__init__(folder.parameters, folder.tables, folder.in_money)
        self._folder, self._same = folder, values.same

    def value(self, node: Node) -> Any:
        return self._same[node.identity][0] if node.identity in self._same else self._folder.value(node)

    def operands(self, node: Node) -> Sequence[Node]:
        args, neutral = super().operands(node), _NEUTRAL.get(type(node), VARIES)
        return args if neutral is VARIES else [arg for arg in args if self.value(arg) != neutral] or args[:1]


class Sparing:
    def __init__(self, evaluator: Evaluator, host: Host, values: Values) -> None:
        self._evaluator, self._host, self._values = evaluator, host, values
        self._folder = _OnTheHost(evaluator.folder, values)
        self._labels: dict[object, frozenset[str] | None] = {}
        self._hosts: dict[frozenset[str], Host | None] = {}
        self._spent: object = None  # a column that has had its one use, and goes when the next has

    def value(self, node: Node) -> pl.Series:
        tests = {node}
        for each in postorder([node], lambda parent: self._pending(parent, tests)):
            if each.identity not in self._values and (each is node or not self._folder.is_known(each)):
                self._settle(each, is_wanted=each in tests or isinstance(each, Leaf))
        values = self._values[node.identity]
        if node.identity not in self._evaluator.tables.plan.shared and node.identity is not self._spent:
            self._values.drop(self._spent)
            self._spent = node.identity
        return values

    def _pending(self, node: Node, tests: set[Node]) -> Iterator[Node]:
        """Each is settled before the next is chosen, so a condition decides what else is needed."""
        if node.identity in self._values or node.is_leaf or self._folder.is_known(node) or self._coarser(node):
            return
        for test in node.args[:1] if isinstance(node, If) else node.args if isinstance(node, Connective) else ():
            if test in self._folder.operands(node):
                tests.add(test)
                yield test
        if not isinstance(node, LookUp):
            yield from (arg for arg in self._folder.operands(node) if arg.type.kind != "list")

    def _settle(self, node: Node, is_wanted: bool) -> None:
        one = self._folder.value(node)
        if one is VARIES and (coarser := self._coarser(node)):
            values = self._evaluator.value(node, coarser)
            if (one := the_one(values)) is VARIES:
                self._values[node.identity] = gathered(values, self._host.find(coarser))
                return
        elif one is VARIES and node.is_leaf and (home := self._evaluator.leaf_home(node, self._host)) is not self._host:
            if not len(home) or the_one(self._evaluator.value(node, home)) == node.absent_as:
                one = node.absent_as
        elif one is VARIES and isinstance(node, RowWise | RuleRef) and not node.is_leaf:
            one = node.fold(self._folder)
        if one is not VARIES:
            self._values.same[node.identity] = (one, dtype_of(node)())
        elif is_wanted:
            self._values[node.identity] = self._evaluator.computed(node, self._host, self._folder)

    def is_worked_out_apart(self, node: Node) -> bool:
        return node.identity in self._values or self._coarser(node) is not None

    def _coarser(self, node: Node) -> Host | None:
        """Far fewer rows that tell all that the formula reads."""
        if node.identity not in self._labels:
            for each in postorder([node], lambda n: [arg for arg in self._read(n) if arg.identity not in self._labels]):
                self._labels[each.identity] = self._labels_read(each)
        host, names = self._host, self._labels[node.identity]
        if names is None or not names <= {*host.keys} or names >= {*host.identity}:
            return None
        if names not in self._hosts:
            columns = [name for name in host.keys if name in names]
            is_far_fewer = host.is_far_finer_than(columns) and 2 * len(host.coarser(columns)) <= len(host)
            self._hosts[names] = host.coarser(columns) if is_far_fewer else None
        return self._hosts[names]

    def _read(self, node: Node) -> Sequence[Node]:
        if node.is_leaf or self._evaluator.folder.is_known(node):
            return ()
        return node.asked if isinstance(node, LookUp) else self._evaluator.folder.operands(node)

    def _labels_read(self, node: Node) -> frozenset[str] | None:
        """None if it needs the rows themselves."""
        if self._evaluator.folder.is_known(node):
            return frozenset()
        if isinstance(node, Key):
            return frozenset([self._evaluator.column_of(node)])
        if node.reads_other_rows or SEGMENT in node.grain.keys:
            return None
        if not node.is_leaf:
            found = [self._labels[arg.identity] for arg in self._read(node)]
            return None if None in found else frozenset().union(*filter(None, found))
        if not (table := node.grain.table):
            return node.grain.keys
        is_looked_up = table is not self._host.table and table.key is not None and not table.dated
        return frozenset(self._evaluator.tables.host(table).identity) if is_looked_up else None
