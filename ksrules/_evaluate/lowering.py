"""Formulas to Narwhals expressions: the one lowering, for small frames and big ones, on any engine.

Null stands for a missing value. It is what a division by zero gives, and it spreads through arithmetic.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any, TypeVar

import narwhals as nw

from ksrules._registry import blame, registry
from ksrules._resolve.model import Node

Frame = TypeVar("Frame", nw.DataFrame[Any], nw.LazyFrame[Any])
TOLERANCE = 1e-9
DTYPES: dict[str, Any] = {
    "number": nw.Float64,
    "text": nw.String,
    "truth": nw.Boolean,
    "date": nw.Date,
    "any": nw.Float64,
}
_UNARY: dict[str, Callable[[nw.Expr], nw.Expr]] = {
    "neg": lambda x: x * -1.0,
    "not": lambda x: ~x,
    "abs": lambda x: x.abs(),
    "present": lambda x: ~x.is_null(),
}
_BINARY: dict[str, Callable[[Any, Any], nw.Expr]] = {
    "+": operator.add,
    "*": operator.mul,
    "and": operator.and_,
    "or": operator.or_,
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}


class Lowering:
    """Builds expressions over one frame. A value that is needed twice becomes a column, in generations.

    `leaf` gives the expression for a node that is not worked out here; `operands` those of a node that matter;
    `items` the value of a list.
    """

    def __init__(
        self,
        leaf: Callable[[Node], nw.Expr | None],
        operands: Callable[[Node], Sequence[Node]],
        items: Callable[[Node], Sequence[str]],
    ) -> None:
        self._leaf, self._operands, self._items = leaf, operands, items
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
        return self._column(node) if node.op == "rule" else self._operation(node)

    def _column(self, node: Node) -> nw.Expr:
        if (leaf := self._leaf(node)) is not None:
            return leaf
        identity = node.ref if node.op == "rule" else node
        if identity not in self._named:
            outer, self._depth = self._depth, 0
            expression = self.expression(node.ref.formula) if node.op == "rule" else self._operation(node)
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
        op, args = node.op, self._operands(node)
        if op in ("if", "and", "or", "or_else", "as", "pair") and len(args) == 1:
            return self.expression(args[0])
        if op in _BINARY:
            operands = [self.expression(arg) for arg in args]
            if args[0].type.kind == "text":
                operands = [operand.str.to_lowercase() for operand in operands]
            return _balanced(_BINARY[op], operands)
        if op == "if":
            test = self._column(args[0])
            then, otherwise = (self.expression(arg).cast(DTYPES[node.type.kind]) for arg in args[1:])
            return nw.when(test).then(then).otherwise(nw.when(~test).then(otherwise))
        if op == "/":
            below = self._column(args[1])
            return self.expression(args[0]) / nw.when(below != 0).then(below)
        if op == "or_else":
            return nw.coalesce([self.expression(arg).cast(DTYPES[node.type.kind]) for arg in args])
        if op == "in":
            text = self._column(args[0])
            return nw.when(~text.is_null()).then(
                text.str.to_lowercase().is_in([i.lower() for i in self._items(args[1])])
            )
        if op == "item":
            place = self._column(args[1])
            picks = [nw.when(place == at).then(nw.lit(item)) for at, item in enumerate(self._items(args[0]), 1)]
            return nw.coalesce(picks) if picks else nw.lit(None, nw.String)
        if op in ("close", "min", "max", "plugin"):
            return _of_numbers(node, [self._column(arg) for arg in args])
        return _UNARY[op](self.expression(args[0]))


def _of_numbers(node: Node, args: list[nw.Expr]) -> nw.Expr:
    if node.op == "close":
        size = nw.max_horizontal(args[0].abs(), args[1].abs(), nw.lit(1.0))
        return (args[0] - args[1]).abs() <= (size * TOLERANCE if node.ref is None else node.ref)
    whole = reduce(operator.and_, (~arg.is_null() for arg in args), nw.lit(True))
    if node.op != "plugin":
        return nw.when(whole).then((nw.min_horizontal if node.op == "min" else nw.max_horizontal)(args))
    functions = registry().functions
    with blame(functions, node.ref):
        result = functions[node.ref].apply(*args).cast(nw.Float64)
        return nw.when(whole & result.is_finite()).then(result)


def _balanced(join: Callable[[Any, Any], nw.Expr], operands: list[nw.Expr]) -> nw.Expr:
    """Pairwise, so that a sum of thousands is not nested thousands deep."""
    if len(operands) <= 8:
        return reduce(join, operands)
    half = len(operands) // 2
    return join(_balanced(join, operands[:half]), _balanced(join, operands[half:]))
