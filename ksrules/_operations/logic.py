"""Comparisons, conditions and choices."""

from __future__ import annotations

import operator
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import TYPE_CHECKING, Any, ClassVar

import narwhals.stable.v2 as nw
import polars as pl

from ksrules._errors import suggest
from ksrules._operations.arithmetic import all_additive, balanced, by_grain, gather
from ksrules._operations.names import Const, Key, ParamRef, constant
from ksrules._operations.node import VARIES, Inner, Missing, Node, RowWise
from ksrules._operations.shapes import (
    LIST,
    TRUTH,
    expect,
    refuse,
    shared_type,
)
from ksrules._parse.source import Span

if TYPE_CHECKING:
    from ksrules._operations.stages import Atoms, Cells, Evaluator, Folder, Host, Lowering, Meaning, Poly, Translator

TOLERANCE = 1e-9


class Comparison(RowWise):
    binding = 4
    missing = Missing.SPREADS
    test: ClassVar[Callable[[Any, Any], Any]]

    @classmethod
    def typed(cls, args: Sequence[Node], span: Span) -> Node:
        kind = shared_type(args, "compare")
        if kind.kind == "list" or (issubclass(cls, Order) and kind.kind not in ("number", "date")):
            raise refuse(span, f"{args[0].brief} is {kind}, which cannot be compared with {cls.word}")
        for param, text in (args, args[::-1]):
            if isinstance(param, ParamRef) and isinstance(text, Const):
                choices = [choice.lower() for choice in param.param.choices]
                if choices and text.value.lower() not in choices:
                    hint = suggest(text.value, choices, "it can be")
                    raise refuse(text.span, f"{param.brief} is never {text.brief}", hint)
        return cls.of(args, TRUTH, span)

    def lower(self, lowering: Lowering, args: Sequence[Node]) -> nw.Expr:
        sides = [lowering.expression(arg) for arg in args]
        result: nw.Expr = type(self).test(*(s.str.to_lowercase() if args[0].type.kind == "text" else s for s in sides))
        return result

    def in_excel(self, cells: Cells, args: Sequence[Node]) -> str:
        left, right = (cells(arg, 5) for arg in args)
        if args[0].type.kind != "text":
            return left + {"==": "=", "!=": "<>"}.get(self.word, self.word) + right
        same = f"EXACT(LOWER({left}),LOWER({right}))"  # `=` on texts goes by the computer's language
        return same if self.word == "==" else f"NOT({same})"

    def spell(self, inner: Inner) -> str:
        return f"{inner(self.args[0], 5)} {self.word} {inner(self.args[1], 5)}"


class _OfSameness(Comparison):
    def fold(self, folder: Folder) -> Any:
        for key, other in (self.args, self.args[::-1]):
            if (
                isinstance(key, Key)
                and isinstance(text := folder.value(other), str)
                and folder.is_unused(key.name, text)
            ):
                return isinstance(self, Unequal)
        return super().fold(folder)


class Equal(_OfSameness, word="=="):
    test = operator.eq

    def algebra(self, translator: Translator, args: Sequence[Meaning]) -> Poly:
        return translator.equal(args[0].value, args[1].value)


class Unequal(_OfSameness, word="!="):
    test = operator.ne

    def algebra(self, translator: Translator, args: Sequence[Meaning]) -> Poly:
        return 1 - translator.equal(args[0].value, args[1].value)


class Order(Comparison):
    def algebra(self, translator: Translator, args: Sequence[Meaning]) -> Poly:
        higher, lower = args if self.word in (">", "<=") else args[::-1]
        above = translator.above(higher.value, lower.value)
        return 1 - above if "=" in self.word else above


class Below(Order, word="<"):
    test = operator.lt


class AtMost(Order, word="<="):
    test = operator.le


class Above(Order, word=">"):
    test = operator.gt


class AtLeast(Order, word=">="):
    test = operator.ge


@dataclass(eq=False, repr=False)
class Close(Comparison):
    """`==` in a check."""

    within: float | None = None
    word = "=="

    @property
    def subject(self) -> Hashable:
        return self.within

    def lower(self, lowering: Lowering, args: Sequence[Node]) -> nw.Expr:
        left, right = map(lowering.column, args)
        size = nw.max_horizontal(left.abs(), right.abs(), nw.lit(1.0))
        return (left - right).abs() <= (size * TOLERANCE if self.within is None else self.within)

    def algebra(self, translator: Translator, args: Sequence[Meaning]) -> Poly:
        return translator.close(args[0].value, args[1].value, self.within)

    def in_excel(self, cells: Cells, args: Sequence[Node]) -> str:
        left, right = (cells(arg, 6) for arg in args)
        relative = f"{cells.text(TOLERANCE)}*MAX(ABS({left}),ABS({right}),1)"
        return f"ABS({left}-{right})<={relative if self.within is None else cells.text(self.within)}"


def with_tolerance(condition: Node, within: float | None) -> Node:
    """In a check, numbers are equal when they are close."""
    if isinstance(condition, Equal) and condition.args[0].type.kind == "number":
        return Close(**vars(condition), within=within)
    if isinstance(condition, Connective | If):
        exact = int(isinstance(condition, If))
        claims = (with_tolerance(arg, within) for arg in condition.args[exact:])
        return replace(condition, args=(*condition.args[:exact], *claims))
    return condition


class _OfConditions(RowWise):
    @classmethod
    def typed(cls, args: Sequence[Node], span: Span) -> Node:
        return cls.of([expect(arg, "truth") for arg in args], TRUTH, span)


class Not(_OfConditions, word="not"):
    excel = "NOT"
    binding = 3
    missing = Missing.SPREADS

    def lower(self, lowering: Lowering, args: Sequence[Node]) -> nw.Expr:
        return ~lowering.expression(args[0])

    def algebra(self, translator: Translator, args: Sequence[Meaning]) -> Poly:
        return 1 - args[0].value

    def spell(self, inner: Inner) -> str:
        return "not " + inner(self.args[0], 3)


class Connective(_OfConditions):
    missing = Missing.HANDLED
    passes_on = True
    settled_by: ClassVar[bool]

    def operands(self, folder: Folder) -> Sequence[Node]:
        decisive = [arg for arg in self.args if folder.value(arg) is self.settled_by]
        undecided = [arg for arg in self.args if folder.value(arg) is not (not self.settled_by)]
        return decisive[:1] or undecided or self.args[:1]

    def lower(self, lowering: Lowering, args: Sequence[Node]) -> nw.Expr:
        return balanced(operator.or_ if self.settled_by else operator.and_, list(map(lowering.expression, args)))

    def algebra(self, translator: Translator, args: Sequence[Meaning]) -> Poly:
        choose, settled = translator.algebra.choose, translator.constant(self.settled_by)
        values = (arg.value for arg in args)
        return reduce(lambda a, b: choose(a, settled, b) if self.settled_by else choose(a, b, settled), values)

    def in_excel(self, cells: Cells, args: Sequence[Node]) -> str:
        """Excel's own gives an error if any operand is one, even where another settles it."""
        name, settled, unsettled = self.word.upper(), cells.text(self.settled_by), cells.text(not self.settled_by)
        texts = list(map(cells, args))
        plain = f"{name}({','.join(texts)})"
        if all(map(cells.is_sure, args)):
            return plain
        known = f"{name}({','.join(f'IFERROR({text},{unsettled})' for text in texts)})"
        return f"IF({known},{settled},{plain})" if self.settled_by else f"IF({known},{plain},{settled})"

    def spell(self, inner: Inner) -> str:
        return f" {self.word} ".join(inner(arg, self.binding + 1) for arg in self.args)


class And(Connective, word="and"):
    binding, settled_by = 2, False


class Or(Connective, word="or"):
    binding, settled_by = 1, True


class If(RowWise, word="if"):
    """The branch that is not taken does no harm."""

    excel = "IF"
    binding = 0
    missing = Missing.HANDLED
    passes_on = True

    @classmethod
    def typed(cls, args: Sequence[Node], span: Span) -> Node:
        condition, branches = expect(args[0], "truth"), args[1:]
        kind = shared_type(branches, "choose between")
        if kind == LIST:
            raise refuse(span, "`if` cannot choose between lists", "make the list a parameter")
        if all_additive(branches) and not condition.reads_effects:
            zero, grains = [constant(0.0, span)], list(by_grain(branches))
            sides = [by_grain([branch]) for branch in branches]
            pieces = [
                cls.of([condition, *(side.get(grain, zero)[0] for side in sides)], kind, span, additive=True)
                for grain in grains
            ]
            if [piece.grain for piece in pieces] == grains:
                return gather(cls, args, kind, span, pieces)
        return cls.of(args, kind, span)

    @classmethod
    def keeps_zero(cls, zeros: Sequence[bool]) -> bool:
        return all(zeros[1:])

    def operands(self, folder: Folder) -> Sequence[Node]:
        test = folder.value(self.args[0])
        return self.args if test is VARIES else [self.args[{None: 0, True: 1, False: 2}[test]]]

    def lower(self, lowering: Lowering, args: Sequence[Node]) -> nw.Expr:
        test, then, otherwise = lowering.column(args[0]), *(lowering.cast(arg, self.type) for arg in args[1:])
        return nw.when(test).then(then).otherwise(nw.when(~test).then(otherwise))

    def suspects(self, evaluator: Evaluator, host: Host, rows: pl.Series) -> list[tuple[Node, pl.Series]]:
        test = evaluator.value(self.args[0], host)
        masks = [test.is_null(), test.fill_null(False), ~test.fill_null(True)]
        return [(arg, rows & mask) for arg, mask in zip(self.args, masks, strict=True)]

    def algebra(self, translator: Translator, args: Sequence[Meaning]) -> Poly:
        return translator.algebra.choose(*(arg.value for arg in args))

    def hazards(self, translator: Translator, args: Sequence[Meaning], value: Poly) -> Atoms:
        algebra, (test, then, otherwise) = translator.algebra, args
        cases = [(test.value, then.hazards - otherwise.hazards), (1 - test.value, otherwise.hazards - then.hazards)]
        own = {algebra.atom(("when", case, h), algebra.grains(case, h)) for case, hazards in cases for h in hazards}
        return test.hazards | (then.hazards & otherwise.hazards) | own

    def spell(self, inner: Inner) -> str:
        return f"if {inner(self.args[0], 1)} then {inner(self.args[1], 1)} else {inner(self.args[2], 0)}"

    def used(self, value: Callable[[Node], Any]) -> Sequence[Node]:
        return [self.args[0], self.args[1 if value(self.args[0]) else 2]]
