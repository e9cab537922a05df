"""Tells which formulas give the very same bits, and are missing in the same places."""

from __future__ import annotations

from collections.abc import Callable, Hashable

from ksrules._operations.aggregates import Aggregate
from ksrules._operations.arithmetic import Add, Cast, Times
from ksrules._operations.logic import Connective, Equal, Unequal
from ksrules._operations.names import Cell, Const, ParamRef, RuleRef
from ksrules._operations.node import Node, postorder
from ksrules._operations.shapes import Grain
from ksrules._resolve.model import Param


def grain_name(grain: Grain) -> Hashable:
    """The same in two programs."""
    return grain.table.name if grain.table else grain.keys


def _is_looked_up(node: RuleRef) -> bool:
    """Whether it can be absent, on rows where its formula has a value."""
    table = node.grain.table
    return node.is_leaf and not (table and (table.key is None or isinstance(node.rule.formula, Cell)))


class Spellings:
    """Formulas get one number if they differ only in the names of their steps, or the order of two operands."""

    def __init__(self, identify: Callable[[Param], Hashable]) -> None:
        self._identify = identify
        self._known: dict[Node, int] = {}
        self._numbers: dict[Hashable, int] = {}

    def of(self, root: Node) -> int:
        for node in postorder([root], lambda node: () if node in self._known else node.inputs):
            if node not in self._known:
                args = [self._known[each] for each in node.inputs]
                if isinstance(node, Cast) or (isinstance(node, RuleRef) and not _is_looked_up(node)):
                    self._known[node] = args[0]
                    continue
                if isinstance(node, Add | Times | Equal | Unequal | Connective):
                    args[:2] = sorted(args[:2])
                spelling = type(node), self._subject(node), grain_name(node.grain), *args
                self._known[node] = self._numbers.setdefault(spelling, len(self._numbers))
        return self._known[root]

    def _subject(self, node: Node) -> Hashable:
        match node:
            case Const():
                return repr(node.value)
            case ParamRef():
                return self._identify(node.param)
            case RuleRef():
                return node.rule.kind
            case Aggregate():
                return node.keys, node.subject
        return node.subject
