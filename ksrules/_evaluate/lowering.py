"""Formulas to Narwhals expressions: the one lowering, for small frames and big ones, on any engine.

Null stands for a missing value. It is what a division by zero gives, and it spreads through arithmetic.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, TypeVar

import narwhals.stable.v2 as nw
import polars as pl

from ksrules._operations.names import RuleRef
from ksrules._operations.node import Node, RowWise
from ksrules._operations.shapes import Type

if TYPE_CHECKING:
    from ksrules._evaluate.folding import Folder

Frame = TypeVar("Frame", nw.DataFrame[Any], nw.LazyFrame[Any])
DTYPES: dict[str, Any] = {
    "number": nw.Float64,
    "text": nw.String,
    "truth": nw.Boolean,
    "date": nw.Date,
    "any": nw.Float64,
}


def dtype_of(node: Node) -> type[pl.DataType]:
    return {"text": pl.String, "truth": pl.Boolean, "date": pl.Date}.get(node.type.kind, pl.Float64)


class Lowering:
    """Builds expressions over one frame. A value that is needed twice becomes a column, in generations.

    `leaf` gives the expression for a node that is not worked out here. With `is_local`, the frame is Polars'.
    """

    def __init__(self, leaf: Callable[[Node], nw.Expr | None], folder: Folder, is_local: bool = False) -> None:
        self._leaf, self._folder, self.is_local = leaf, folder, is_local
        self._generations: list[dict[str, nw.Expr]] = []
        self._named: dict[object, tuple[nw.Expr, int]] = {}
        self._depth = 0

    def prepared(self, frame: Frame) -> Frame:
        """The frame with the columns that the expressions made so far rely on."""
        for generation in self._generations:
            frame = frame.with_columns(**generation)
        return frame

    def expression(self, node: Node) -> nw.Expr:
        if (leaf := self._leaf(node)) is not None:
            return leaf
        return self.column(node) if isinstance(node, RuleRef) else self._operation(node)

    def cast(self, node: Node, kind: Type) -> nw.Expr:
        return self.expression(node).cast(DTYPES[kind.kind])

    def items(self, node: Node) -> Sequence[str]:
        items: Sequence[str] = self._folder.value(node)
        return items

    def column(self, node: Node) -> nw.Expr:
        """For a value that the caller uses more than once."""
        if (leaf := self._leaf(node)) is not None:
            return leaf
        identity = node.identity
        if identity not in self._named:
            outer, self._depth = self._depth, 0
            expression = self._operation(node)
            if self._depth == len(self._generations):
                self._generations.append({})
            name = f"_step{len(self._named)}"
            self._generations[self._depth][name] = expression
            self._named[identity] = (nw.col(name), self._depth + 1)
            self._depth = outer
        column, depth = self._named[identity]
        self._depth = max(self._depth, depth)
        return column

    def _operation(self, node: Node) -> nw.Expr:
        args = self._folder.operands(node)
        if node.passes_on and len(args) == 1:
            return self.expression(args[0])
        assert isinstance(node, RowWise)
        return node.lower(self, args)
