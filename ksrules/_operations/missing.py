"""Testing for missing values, filling them, and making them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import narwhals.stable.v2 as nw
import polars as pl

from ksrules._operations.names import cell, has
from ksrules._operations.node import Inner, Missing, Node, Opaque, Operation, RowWise, show_value
from ksrules._operations.shapes import (
    ANY,
    TRUTH,
    Grain,
    refuse,
    shared_type,
)
from ksrules._parse import tree
from ksrules._parse.source import Span

if TYPE_CHECKING:
    from ksrules._operations.stages import (
        Atoms,
        Cells,
        Evaluator,
        Folder,
        Formulas,
        Host,
        Lowering,
        Meaning,
        Poly,
        Translator,
    )
    from ksrules._resolve.model import Message


def _not_a_list(args: Sequence[Node]) -> Sequence[Node]:
    if args[0].type.kind == "list":
        raise refuse(args[0].span, "a list is never missing")
    return args


class Present(RowWise, word="present"):
    missing = Missing.NEVER

    @classmethod
    def typed(cls, args: Sequence[Node], span: Span) -> Node:
        return cls.of(_not_a_list(args), TRUTH, span)

    def fold(self, folder: Folder) -> Any:
        return folder.is_complete(self.args[0]) or super().fold(folder)

    def lower(self, lowering: Lowering, args: Sequence[Node]) -> nw.Expr:
        return ~lowering.expression(args[0]).is_null()

    def algebra(self, translator: Translator, args: Sequence[Meaning]) -> Poly:
        return translator.present(self.args[0])

    def in_excel(self, cells: Cells, args: Sequence[Node]) -> str:
        typed = cells.typed(args[0])
        return f"ISNUMBER({typed})" if typed else f"NOT(ISERROR({cells(args[0])}))"


class Given(Present, word="given"):
    """Of a cell as it stands in the file, or of a table."""

    @classmethod
    def read(cls, call: tree.Call, formulas: Formulas) -> Node:
        (name,) = call.arguments
        if field := formulas.column(name):
            return cls.typed([cell(field, name.span)], call.span)
        if table := formulas.table(name):
            return has(table, None, call.span)
        formulas.compile(name)
        raise refuse(name.span, "`given` takes a table, or a column of numbers", "for a formula, use `present`")

    def used(self, value: Callable[[Node], Any]) -> Sequence[Node]:
        return ()


class OrElse(RowWise, word="or_else"):
    arguments = (2, 100)
    missing = Missing.HANDLED
    passes_on = True

    @classmethod
    def typed(cls, args: Sequence[Node], span: Span) -> Node:
        return cls.of(_not_a_list(args), shared_type(args, "choose between"), span)

    @classmethod
    def keeps_zero(cls, zeros: Sequence[bool]) -> bool:
        return all(zeros)

    def operands(self, folder: Folder) -> Sequence[Node]:
        there = [arg for arg in self.args if folder.value(arg) is not None]
        last = next((at for at, arg in enumerate(there) if folder.is_known(arg) or folder.is_complete(arg)), len(there))
        return there[: last + 1] or self.args[:1]

    def lower(self, lowering: Lowering, args: Sequence[Node]) -> nw.Expr:
        return nw.coalesce([lowering.cast(arg, self.type) for arg in args])

    def suspects(self, evaluator: Evaluator, host: Host, rows: pl.Series) -> list[tuple[Node, pl.Series]]:
        given = [arg for arg in self.args if not evaluator.folder.is_known(arg)]
        blamed = self.args[-1] if isinstance(self.args[-1], Fail) else (given or self.args)[0]
        return [(blamed, rows & evaluator.value(blamed, host).is_null())]

    def algebra(self, translator: Translator, args: Sequence[Meaning]) -> Poly:
        """Only a plain default is looked into. The cases of longer chains would swamp a proof, and seldom matter."""
        if len(args) != 2 or args[1].value.number is None:
            return translator.opaque(self, args)
        return translator.algebra.choose(translator.present(self.args[0]), args[0].value, args[1].value)

    def hazards(self, translator: Translator, args: Sequence[Meaning], value: Poly) -> Atoms:
        return super().hazards(translator, args, value) if all(arg.hazards for arg in args) else frozenset()

    def in_excel(self, cells: Cells, args: Sequence[Node]) -> str:
        text = cells(args[-1])
        for arg in reversed(args[:-1]):
            typed = cells.typed(arg)
            text = f"IF(ISNUMBER({typed}),{typed},{text})" if typed else f"IFERROR({cells(arg)},{text})"
        return text

    def is_sure(self, operands: Sequence[bool]) -> bool:
        return any(operands)

    def used(self, value: Callable[[Node], Any]) -> Sequence[Node]:
        return self.args[: next((at for at, arg in enumerate(self.args) if value(arg) is not None), 0) + 1]


@dataclass(eq=False, repr=False)
class Fail(Operation, Opaque, word="fail"):
    """A missing value with its own message. All are alike to the algebra, since each stops the run."""

    message: Message
    hint: str
    arguments = (1, 2)
    missing = Missing.OWN

    @classmethod
    def read(cls, call: tree.Call, formulas: Formulas) -> Node:
        texts = [str(each.value) for each in call.arguments if isinstance(each, tree.Literal)]
        if len(texts) < len(call.arguments):
            return cls.typed((), call.span)
        return cls((), ANY, Grain(), call.span, formulas.message(texts[0], call.span), "".join(texts[1:]))

    @classmethod
    def typed(cls, args: Sequence[Node], span: Span) -> Node:
        raise refuse(span, "`fail` takes a message and a hint, each in double quotes")

    def fold(self, folder: Folder) -> Any:
        return None

    def spell(self, inner: Inner) -> str:
        return f"fail({show_value(self.message.text)})"


class InMoney(Operation, Opaque, word="in_money"):
    """Whether the run shows amounts, which need no capital."""

    arguments = (0, 0)
    missing = Missing.NEVER

    @classmethod
    def typed(cls, args: Sequence[Node], span: Span) -> Node:
        return cls.of(args, TRUTH, span)

    def fold(self, folder: Folder) -> Any:
        return folder.in_money
