"""What is known before any row is read: parameters, columns that were not given, and all that follows from them."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import narwhals.stable.v2 as nw
import polars as pl

from ksrules._evaluate.lowering import DTYPES, Lowering
from ksrules._operations.node import VARIES, Node, postorder
from ksrules._parse.tree import Value
from ksrules._read.coded import labels_in
from ksrules._read.model import Input
from ksrules._resolve.model import Param, Table


class Folder:
    def __init__(self, parameters: Mapping[Param, Value], tables: Mapping[str, Input], in_money: bool = False) -> None:
        self.parameters, self.tables, self.in_money = parameters, tables, in_money
        self._known: dict[Node, Any] = {}

    def is_known(self, node: Node) -> bool:
        return self.value(node) is not VARIES

    def value(self, node: Node) -> Any:
        """None is a value that is known to be missing."""
        if node not in self._known:
            for each in postorder([node], lambda n: [arg for arg in n.inputs if arg not in self._known]):
                self._known[each] = VARIES if each.pieces else self._fold(each)
        return self._known[node]

    def source(self, node: Node) -> Node:
        """A node with the same value that is cheaper to compute."""
        return node

    def is_complete(self, node: Node) -> bool:
        """Whether it is sure never to be missing."""
        return False

    def is_unused(self, key: str, text: str) -> bool:
        """Whether it is sure that every row has another label."""
        return False

    def literal(self, node: Node) -> nw.Expr | None:
        return nw.lit(self.value(node), DTYPES[node.type.kind]) if self.is_known(node) else None

    def operands(self, node: Node) -> Sequence[Node]:
        return node.operands(self)

    def is_given(self, table: Table, column: str | None = None) -> bool:
        given = self.tables.get(table.name)
        return given is not None and (column is None or column in given.columns)

    def lowered(self, node: Node) -> Any:
        """The value of an operation whose operands are known."""
        lowering = Lowering(lambda each: self.literal(each) if each is not node else None, self)
        expression = lowering.expression(node)
        return lowering.prepared(nw.from_native(pl.DataFrame({"_one": [1]}))).select(expression).item()

    def _fold(self, node: Node) -> Any:
        return node.fold(self)


class LabelFolder(Folder):
    """Also knows the labels of tables in memory, so that the rules for a kind of row that is absent cost nothing."""

    def __init__(self, parameters: Mapping[Param, Value], tables: Mapping[str, Input], keys: Collection[str]) -> None:
        super().__init__(parameters, tables)
        self._labels = {key: found for key in keys if (found := self._labels_of(key)) is not None}

    def is_unused(self, key: str, text: str) -> bool:
        return key in self._labels and text.lower() not in self._labels[key]

    def _labels_of(self, key: str) -> set[str] | None:
        columns = [
            None if each.small is None else each.small[key] for each in self.tables.values() if key in each.columns
        ]
        texts = [each for each in columns if each is not None and each.dtype in (pl.String, pl.Enum)]
        whole = [each for each in texts if not each.null_count()]
        if not whole or len(whole) < len(columns):
            return None
        return set(pl.concat(labels_in(each) for each in whole).str.to_lowercase())
