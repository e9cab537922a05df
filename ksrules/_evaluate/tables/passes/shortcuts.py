"""Simpler formulas for a big table whose columns are complete, or never negative.

That is guessed from its first rows, and verified in the pass that relies on it.
"""

from __future__ import annotations

import operator
from collections.abc import Sequence
from functools import reduce
from typing import Any

import narwhals.stable.v2 as nw
import polars as pl

from ksrules._evaluate.folding import Folder
from ksrules._operations.arithmetic import Abs, Times
from ksrules._operations.logic import Equal, If
from ksrules._operations.names import Cell
from ksrules._operations.node import Node
from ksrules._resolve.model import Table


class Shortcuts(Folder):
    def __init__(self, plain: Folder, table: Table, sample: pl.DataFrame) -> None:
        super().__init__(plain.parameters, plain.tables)
        self._table = table
        numbers = [column for column in sample if column.dtype == pl.Float64]
        self._complete = [column.name for column in numbers if column.is_finite().fill_null(False).all()]
        self._unsigned = [name for name in self._complete if (sample[name] >= 0).all()]
        self._relied_on_sign: set[str] = set()
        self._sources: dict[Node, Node] = {}

    def holds(self) -> nw.Expr:
        """True for each row that is as the sample was. Ask once the formulas are lowered."""
        tests = [nw.col(name) >= 0 for name in sorted(self._relied_on_sign)]
        if self._complete:
            tests.append(reduce(operator.add, map(nw.col, self._complete)).is_finite())
        return reduce(operator.and_, tests, nw.lit(True)).fill_null(False)

    def source(self, node: Node) -> Node:
        self.value(node)
        return self._sources.get(node, node)

    def is_complete(self, node: Node) -> bool:
        source = self.source(node)
        return all(
            self._column(each) in self._complete for each in (source.args if isinstance(source, Times) else [source])
        )

    def operands(self, node: Node) -> Sequence[Node]:
        args = super().operands(node)
        return args[2:] if isinstance(node, If) and len(args) == 3 and self._guards_a_product(*args) else args

    def _column(self, node: Node) -> str | None:
        source = self.source(node)
        return source.field.name if isinstance(source, Cell) and source.field.table is self._table else None

    def _guards_a_product(self, test: Node, then: Node, otherwise: Node) -> bool:
        """`if x == 0 then 0 else x * y` is `x * y`, when y is never missing."""
        test, product = self.source(test), self.source(otherwise)
        if not isinstance(test, Equal) or not isinstance(product, Times) or not self.is_complete(product):
            return False
        zeros = self.value(test.args[1]) == 0 and self.value(then) == 0
        return zeros and self.source(test.args[0]).identity in (self.source(arg).identity for arg in product.args)

    def _fold(self, node: Node) -> Any:
        if isinstance(node, Abs) and (name := self._column(node.args[0])) in self._unsigned:
            self._relied_on_sign.add(str(name))
            self._sources[node] = self.source(node.args[0])
        elif node.passes_on and node.grain.table is self._table and len(args := self.operands(node)) == 1:
            self._sources[node] = self.source(args[0])
        return super()._fold(node)
