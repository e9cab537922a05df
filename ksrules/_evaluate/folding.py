"""What is known before any row is read: parameters, columns that were not given, and all that follows from them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import narwhals as nw
import polars as pl

from ksrules._evaluate.lowering import DTYPES, Lowering
from ksrules._parse.tree import Value
from ksrules._read.model import Input
from ksrules._resolve.model import AGGREGATES, Node, Param, Table, postorder

_VARIES: Any = object()
_NEEDS_ROWS = (*AGGREGATES, "index", "key", "rows", "rank", "previous", "pair", "days_since", "period_days")


def identity(node: Node) -> object:
    """The same for every mention of one rule."""
    return node.ref if node.op in ("rule", "cell") else node


class Folder:
    def __init__(self, parameters: Mapping[Param, Value], tables: Mapping[str, Input]) -> None:
        self.parameters, self.tables = parameters, tables
        self._known: dict[Node, Any] = {}

    def is_known(self, node: Node) -> bool:
        return self.value(node) is not _VARIES

    def value(self, node: Node) -> Any:
        """None is a value that is known to be missing."""
        if node not in self._known:
            for each in postorder([node], lambda n: [arg for arg in n.inputs if arg not in self._known]):
                self._known[each] = self._fold(each)
        return self._known[node]

    def source(self, node: Node) -> Node:
        """A node with the same value that is cheaper to compute."""
        return node

    def is_complete(self, node: Node) -> bool:
        """Whether it is sure never to be missing."""
        return False

    def literal(self, node: Node) -> nw.Expr | None:
        return nw.lit(self.value(node), DTYPES[node.type.kind]) if self.is_known(node) else None

    def operands(self, node: Node) -> Sequence[Node]:
        """The inputs that can matter: of an `if` with a known condition, only the branch taken."""
        args = node.inputs
        if node.op == "if" and self.is_known(args[0]):
            return [args[{None: 0, True: 1, False: 2}[self.value(args[0])]]]
        if node.op in ("and", "or"):
            settles = node.op == "or"
            decisive = [arg for arg in args if self.value(arg) is settles]
            return decisive[:1] or [arg for arg in args if self.value(arg) is not (not settles)] or args[:1]
        if node.op == "or_else":
            there = [arg for arg in args if self.value(arg) is not None]
            last = next((at for at, arg in enumerate(there) if self.is_known(arg)), len(there))
            return there[: last + 1] or args[:1]
        return args[:1] if node.op == "pair" else args

    def _given(self, table: Table, column: str | None = None) -> bool:
        given = self.tables.get(table.name)
        return given is not None and (column is None or column in given.columns)

    def _fold(self, node: Node) -> Any:
        op, ref = node.op, node.ref
        if op in ("const", "param", "fail"):
            return {"const": ref, "param": self.parameters.get(ref) if op == "param" else None}.get(op)
        if op == "has":
            return self._given(ref) if isinstance(ref, Table) else self._given(ref.table, ref.name)
        if op == "cell":
            return _VARIES if self._given(ref.table, ref.name) else None
        if op in _NEEDS_ROWS or node.pieces:
            return _VARIES
        args = self.operands(node)
        values = [self._known[arg] for arg in args]
        if op == "rule" and ref.kind == "field" and (table := node.grain.table) and table.key is not None:
            return _VARIES if self._given(table) else None  # looking it up must still find the row
        if op == "rule" and ref.kind == "effect" and node.grain.keys:
            return _VARIES
        if op in ("rule", "if", "and", "or", "or_else", "as") and len(args) == 1:
            return values[0]
        if op in ("+", "*", "/") and any(value is None for value in values):
            return None
        if any(value is _VARIES for value in values):
            return _VARIES
        if op == "size":
            return float(len(values[0]))
        lowering = Lowering(lambda n: self.literal(n) if n is not node else None, self.operands, self.value)
        expression = lowering.expression(node)
        return lowering.prepared(nw.from_native(pl.DataFrame({"_one": [1]}))).select(expression).item()
