"""Arithmetic, which keeps track of what is linear in effects, and functions of numbers."""

from __future__ import annotations

import operator
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import TYPE_CHECKING, Any, ClassVar

import narwhals.stable.v2 as nw

from ksrules._operations.names import Const
from ksrules._operations.node import Inner, Missing, Node, Opaque, RowWise, show_value
from ksrules._operations.shapes import (
    NUMBER,
    Grain,
    Type,
    expect,
    product_unit,
    refuse,
    shared_type,
)
from ksrules._parse import tree
from ksrules._parse.source import Span
from ksrules._registry import blame, registry

if TYPE_CHECKING:
    from ksrules._operations.stages import Atoms, Cells, Folder, Formulas, Lowering, Meaning, Poly, Translator


def gather(op: type[RowWise], args: Sequence[Node], kind: Type, span: Span, pieces: Sequence[Node]) -> Node:
    """An additive formula, from its piece for each grain."""
    if len(pieces) == 1:
        return op.of(args, kind, span, additive=True)
    return op(tuple(args), kind, Grain(), span, additive=True, reads_effects=True, pieces=tuple(pieces))


def by_grain(args: Sequence[Node]) -> dict[Grain, list[Node]]:
    groups: dict[Grain, list[Node]] = {}
    for arg in args:
        for part in () if arg.is_zero else arg.parts:
            groups.setdefault(part.grain, []).append(part)
    return groups


def all_additive(args: Sequence[Node]) -> bool:
    return any(arg.additive for arg in args) and all(arg.additive or arg.is_zero for arg in args)


def balanced(join: Callable[[Any, Any], nw.Expr], operands: list[nw.Expr]) -> nw.Expr:
    """Pairwise, so that a sum of thousands is not nested thousands deep."""
    if len(operands) <= 8:
        return reduce(join, operands)
    half = len(operands) // 2
    return join(balanced(join, operands[:half]), balanced(join, operands[half:]))


class _Arithmetic(RowWise):
    missing = Missing.SPREADS

    @classmethod
    def keeps_zero(cls, zeros: Sequence[bool]) -> bool:
        return all(zeros)

    @classmethod
    def scaled(cls, args: Sequence[Node], at: int, kind: Type, span: Span) -> Node | None:
        """An additive operand times a factor stays additive, if the factor is no finer and reads no effect."""
        subject, factors = args[at], [*args[:at], *args[at + 1 :]]
        if not subject.additive or any(factor.reads_effects for factor in factors):
            return None
        pieces = [cls.of([*args[:at], part, *args[at + 1 :]], kind, span, additive=True) for part in subject.parts]
        if any(piece.grain != part.grain for piece, part in zip(pieces, subject.parts, strict=True)):
            return None
        return gather(cls, args, kind, span, pieces)

    def fold(self, folder: Folder) -> Any:
        return None if any(folder.value(arg) is None for arg in self.args) else super().fold(folder)


class Add(_Arithmetic, word="+"):
    binding = 5

    @classmethod
    def typed(cls, args: Sequence[Node], span: Span) -> Node:
        kind = shared_type([expect(arg, "number") for arg in args], "add", literals_adapt=False)
        if all_additive(args):
            pieces = [cls.of(same, kind, span, additive=True) for same in by_grain(args).values()]
            return gather(cls, args, kind, span, pieces)
        node = cls.of(args, kind, span)
        for arg in args:
            if arg.additive and arg.grain != node.grain:
                message = f"{arg.brief} varies by {arg.grain}, so it would be counted again for each {node.grain}"
                raise refuse(arg.span, message, "make the other parts effects too, and add the effects")
        return node

    def lower(self, lowering: Lowering, args: Sequence[Node]) -> nw.Expr:
        return balanced(operator.add, [lowering.expression(arg) for arg in args])

    def algebra(self, translator: Translator, args: Sequence[Meaning]) -> Poly:
        return translator.algebra.add(arg.value for arg in args)

    def in_excel(self, cells: Cells, args: Sequence[Node]) -> str:
        return cells.chain(args)

    def spell(self, inner: Inner) -> str:
        rest = (f" - {inner(a.args[0], 6)}" if isinstance(a, Negate) else f" + {inner(a, 6)}" for a in self.args[1:])
        return inner(self.args[0], 5) + "".join(rest)


class Negate(_Arithmetic, word="unary -"):
    binding = 7

    @classmethod
    def typed(cls, args: Sequence[Node], span: Span) -> Node:
        kind = expect(args[0], "number").type
        return cls.scaled(args, 0, kind, span) or cls.of(args, kind, span)

    def lower(self, lowering: Lowering, args: Sequence[Node]) -> nw.Expr:
        return lowering.expression(args[0]) * -1.0

    def algebra(self, translator: Translator, args: Sequence[Meaning]) -> Poly:
        return -args[0].value

    def in_excel(self, cells: Cells, args: Sequence[Node]) -> str:
        text = cells(args[0], 6)
        return text if text == "0" else f"-({text})" if text.startswith("-") else f"-{text}"

    def spell(self, inner: Inner) -> str:
        return "-" + inner(self.args[0], 7)


class _Product(_Arithmetic):
    binding = 6
    power: ClassVar[int]

    @classmethod
    def typed(cls, args: Sequence[Node], span: Span) -> Node:
        left, right = (expect(arg, "number").type for arg in args)
        kind = Type("number", product_unit(left.unit, right.unit, cls.power), left.loose and right.loose)
        scaled = cls.scaled(args, 0, kind, span) or (cls.scaled(args, 1, kind, span) if cls.power > 0 else None)
        return scaled or cls.of(args, kind, span)

    @classmethod
    def keeps_zero(cls, zeros: Sequence[bool]) -> bool:
        return any(zeros) if cls.power > 0 else zeros[0]

    def in_excel(self, cells: Cells, args: Sequence[Node]) -> str:
        return f"{cells(args[0], 6)}{self.word}{cells(args[1], 7)}"

    def spell(self, inner: Inner) -> str:
        return f"{inner(self.args[0], 6)} {self.word} {inner(self.args[1], 7)}"


class Times(_Product, word="*"):
    power = 1

    def lower(self, lowering: Lowering, args: Sequence[Node]) -> nw.Expr:
        return balanced(operator.mul, [lowering.expression(arg) for arg in args])

    def algebra(self, translator: Translator, args: Sequence[Meaning]) -> Poly:
        return translator.algebra.times(args[0].value, args[1].value)


class Divide(_Product, word="/"):
    power = -1
    missing = Missing.OWN

    def lower(self, lowering: Lowering, args: Sequence[Node]) -> nw.Expr:
        below = lowering.column(args[1])
        return lowering.expression(args[0]) / nw.when(below != 0).then(below)

    def fault(self, operands: Sequence[Any]) -> tuple[str, str] | None:
        if operands[1] == 0:
            return "divides by zero", f"{self.args[1].brief} is 0; say with `if` what should happen then"
        return super().fault(operands)

    def algebra(self, translator: Translator, args: Sequence[Meaning]) -> Poly:
        return translator.algebra.times(args[0].value, translator.algebra.inverse(args[1].value))

    def hazards(self, translator: Translator, args: Sequence[Meaning], value: Poly) -> Atoms:
        return args[0].hazards | args[1].hazards | translator.zero_hazards(args[1].value)


class Cast(_Arithmetic):
    """`x as UNIT`."""

    binding = 7
    passes_on = True

    @classmethod
    def typed(cls, args: Sequence[Node], span: Span, kind: Type = NUMBER) -> Node:
        return cls.of([expect(args[0], "number")], kind, span)

    def lower(self, lowering: Lowering, args: Sequence[Node]) -> nw.Expr:
        return lowering.expression(args[0])

    def algebra(self, translator: Translator, args: Sequence[Meaning]) -> Poly:
        return args[0].value

    def spell(self, inner: Inner) -> str:
        return f"{inner(self.args[0], 8)} as {self.type}"


class _OfAmounts(_Arithmetic):
    @classmethod
    def typed(cls, args: Sequence[Node], span: Span) -> Node:
        return cls.of(args, shared_type([expect(arg, "number") for arg in args], "compare"), span)


class Abs(_OfAmounts, word="abs"):
    excel = "ABS"

    def lower(self, lowering: Lowering, args: Sequence[Node]) -> nw.Expr:
        return lowering.expression(args[0]).abs()

    def algebra(self, translator: Translator, args: Sequence[Meaning]) -> Poly:
        value = args[0].value
        return translator.algebra.choose(translator.algebra.positive(value), value, -value)


class Min(_OfAmounts, word="min"):
    excel = "MIN"
    arguments = (2, 100)

    def lower(self, lowering: Lowering, args: Sequence[Node]) -> nw.Expr:
        columns = [lowering.column(arg) for arg in args]
        return nw.when(_all_there(columns)).then(getattr(nw, f"{self.word}_horizontal")(columns))

    def algebra(self, translator: Translator, args: Sequence[Meaning]) -> Poly:
        algebra, sign = translator.algebra, 1 if self.word == "max" else -1
        return reduce(lambda a, b: algebra.choose(algebra.positive((a - b) * sign), a, b), (arg.value for arg in args))


class Max(Min, word="max"):
    excel = "MAX"


@dataclass(eq=False, repr=False)
class PluginCall(RowWise, Opaque):
    function: str
    missing = Missing.OWN

    @classmethod
    def read(cls, call: tree.Call, formulas: Formulas) -> Node:
        name = registry().functions.meant(call.function.text, call.span.source.path)
        return cls.typed(formulas.each(call.arguments), call.span, name)

    @classmethod
    def typed(cls, args: Sequence[Node], span: Span, function: str = "") -> Node:
        plain = [] if registry().functions[function].unit == "same" else [Const((), NUMBER, Grain(), span, 1.0)]
        kind = shared_type([*plain, *(expect(arg, "number") for arg in args)], f"give `{function}`") if args else NUMBER
        return cls.of(args, kind, span, function=function)

    @property
    def subject(self) -> Hashable:
        return self.function

    def lower(self, lowering: Lowering, args: Sequence[Node]) -> nw.Expr:
        functions, columns = registry().functions, [lowering.column(arg) for arg in args]
        with blame(functions, self.function):
            result = functions[self.function].apply(*columns).cast(nw.Float64)
            return nw.when(_all_there(columns) & result.is_finite()).then(result)

    def fault(self, operands: Sequence[Any]) -> tuple[str, str]:
        return f"has no value for {', '.join(map(show_value, operands))}", "rule that out with `if`"

    def in_excel(self, cells: Cells, args: Sequence[Node]) -> str | None:
        functions = registry().functions
        with blame(functions, self.function):
            formula = functions[self.function].excel
            return formula.format(*(cells(arg, 8) for arg in args)) if formula else None

    def spell(self, inner: Inner) -> str:
        return f"{self.function}({', '.join(inner(arg, 0) for arg in self.args)})"


def _all_there(columns: Sequence[nw.Expr]) -> nw.Expr:
    return reduce(operator.and_, (~column.is_null() for column in columns), nw.lit(True))
