"""Operations that look across the rows of one period."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import narwhals.stable.v2 as nw
import polars as pl

from ksrules._operations.arithmetic import Add
from ksrules._operations.names import Const, EachRow, Key, constant, key
from ksrules._operations.node import VARIES, Inner, Leaf, Missing, Node, Opaque, Operation, RowWise
from ksrules._operations.shapes import (
    NUMBER,
    SEGMENT,
    Grain,
    expect,
    finest,
    refuse,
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

_RANK_DECIMALS = 12


@dataclass(eq=False, repr=False)
class Aggregate(Leaf, Operation):
    """`args` are the value, the condition, then a formula for each of `keys`. A missing value spoils its group."""

    keys: tuple[str, ...]
    how: ClassVar[str]  # what joins the values of rows, and then those of groups: sum, min or max
    makes_rows = True
    missing = Missing.OWN

    @classmethod
    def compile(cls, call: tree.Call, formulas: Formulas) -> Node:
        (subject,) = call.arguments
        table = formulas.table(subject) if cls.is_count else None
        value = EachRow((), NUMBER, Grain(table), subject.span, table) if table else formulas.compile(subject)
        if not cls.is_count and (cls.how == "sum" or value.type.kind != "text"):
            expect(value, "number")
        where = expect(formulas.compile(call.where), "truth") if call.where else constant(True, call.span)
        keys: dict[str, Node] = {}
        for word, formula in call.by:
            plain = formulas.key(*word) if formula else formulas.by(word)
            if plain.name in keys or (formula and plain.name == SEGMENT):
                raise refuse(word.span, f"the key `{word.text}` is taken", "choose another name")
            keys[plain.name] = expect(formulas.compile(formula), "text") if formula else plain
        for unit, _ in value.type.unit:
            if not cls.is_count and (by := formulas.units[unit]) and by not in keys:
                message = f"{value.brief} is in {value.type}, which differs by {by}, so it cannot be added up"
                raise refuse(call.span, f"{message} across them", f"convert it first, or add `by {by}`")
        return cls.typed([value, where, *keys.values()], call.span, tuple(keys))

    @classmethod
    def typed(cls, args: Sequence[Node], span: Span, keys: tuple[str, ...] = ()) -> Node:
        value = args[0]
        kind = NUMBER if cls.is_count else replace(value.type, loose=False)
        node = cls(tuple(args), kind, Grain(keys=frozenset(keys)), span, keys, reads_effects=value.reads_effects)
        over = node.over
        if over != value.grain and value.grain != Grain() and cls is Sum:
            message = f"{value.brief} varies by {value.grain}, so it would be counted again for each {over}"
            raise refuse(span, message, "sum a value that varies as finely as the condition and the keys")
        if not over.table and not over.keys and (keys or over.needs):
            by = ", ".join(keys) or over
            raise refuse(span, f"{value.brief} has one value for each period, so it cannot be split by {by}")
        lacking = sorted({*keys} - {*node.made_keys, *over.keys, SEGMENT})
        if not over.table and SEGMENT not in over.keys and lacking:
            raise refuse(span, f"{value.brief} varies by {over}, not by `{lacking[0]}`", "add it to the inner `by`")
        return node

    @cached_property
    def over(self) -> Grain:
        """The grain that it runs over."""
        return finest([arg for at, arg in enumerate(self.args) if at < 2 or not isinstance(arg, Key)], self.span)

    @property
    def likeness(self) -> object:
        """The same wherever this aggregate of a name is written, so that it is worked out once."""
        if self.over.table and self.over.table.key is not None:
            return self  # each is warned of the gone keys that it leaves out

        def likeness(arg: Node) -> object:
            if isinstance(arg, Const):
                return repr(arg.value)
            return (type(arg), arg.subject) if isinstance(arg, Key | EachRow) else arg.identity

        return type(self), self.keys, *map(likeness, self.args)

    @property
    def by(self) -> dict[str, Node]:
        return dict(zip(self.keys, self.args[2:], strict=True))

    @property
    def made_keys(self) -> dict[str, Node]:
        """Those that formulas make, rather than columns of the data."""
        return {name: each for name, each in self.by.items() if not (isinstance(each, Key) and each.name == name)}

    @property
    def absent_as(self) -> float | None:
        return 0.0 if self.how == "sum" else None

    def home(self, evaluator: Evaluator, inherited: Callable[[], Host]) -> Host:
        return evaluator.members(self).result

    def compute(self, evaluator: Evaluator, host: Host) -> pl.Series:
        return evaluator.members(self).joined(self.how)

    def fault(self, operands: Sequence[Any]) -> tuple[str, str]:
        return "has no rows to choose from", ""

    def algebra(self, translator: Translator, args: Sequence[Meaning]) -> Poly:
        return translator.summary(self, args)

    def rows(self, translator: Translator, args: Sequence[Meaning]) -> Atoms:
        return frozenset([translator.group(self, args).rows] if self.keys else [])

    def hazards(self, translator: Translator, args: Sequence[Meaning], value: Poly) -> Atoms:
        return translator.hazards_within(self, args) | frozenset([] if self.how == "sum" else [value])

    def in_excel(self, cells: Cells, args: Sequence[Node]) -> str | None:
        return cells.gathered(self, self.how.upper())

    def is_sure(self, operands: Sequence[bool]) -> bool:
        return self.how == "sum" and all(operands)

    def spell(self, inner: Inner) -> str:
        value, test = self.args[:2]
        where = "" if isinstance(test, Const) and test.value is True else f" where {inner(test, 0)}"
        keys = [f"{name} = {inner(each, 0)}" if name in self.made_keys else name for name, each in self.by.items()]
        return f"{self.word}({inner(value, 0)}{where}{' by ' + ', '.join(keys) if keys else ''})"


class Sum(Aggregate, word="sum"):
    how = "sum"

    @classmethod
    def typed(cls, args: Sequence[Node], span: Span, keys: tuple[str, ...] = ()) -> Node:
        """A sum of mixed parts is the sum of each part's sum."""
        if pieces := args[0].pieces:
            return Add.of([cls.typed([piece, *args[1:]], span, keys) for piece in pieces], args[0].type, span)
        return super().typed(args, span, keys)

    def fault(self, operands: Sequence[Any]) -> tuple[str, str]:
        return "is too large to compute", ""

    def algebra(self, translator: Translator, args: Sequence[Meaning]) -> Poly:
        return translator.linear_sum(self, args)


def total(value: Node, span: Span) -> Node:
    return Sum.typed([value, constant(True, span)], span)


def sum_by(value: Node, keys: Sequence[str], where: Node | None = None) -> Sum:
    """A sum that the engine asks for, by columns that it knows to be there."""
    args = (value, where or constant(True, value.span), *(key(name, value.span) for name in keys))
    return Sum(args, value.type, Grain(keys=frozenset(keys)), value.span, tuple(keys), reads_effects=True)


class Count(Aggregate, word="count"):
    how, is_count = "sum", True


class Lowest(Aggregate, word="lowest"):
    how = "min"


class Highest(Aggregate, word="highest"):
    how = "max"


def told_apart(word: str, value: Node, span: Span) -> Node:
    grain = finest([expect(value, "number")], span)
    if (grain.table and grain.table.key is None) or (grain == Grain() and grain.needs):
        raise refuse(span, f"`{word}` needs values that keys tell apart", f"write {word}(sum(... by ...))")
    return value


class Rank(Leaf, Operation, Opaque, word="rank"):
    is_count = reads_other_rows = True
    missing = Missing.OWN

    @classmethod
    def typed(cls, args: Sequence[Node], span: Span) -> Node:
        return cls.of([told_apart(cls.word, args[0], span)], NUMBER, span)

    @classmethod
    def keeps_zero(cls, zeros: Sequence[bool]) -> bool:
        return True

    def compute(self, evaluator: Evaluator, host: Host) -> pl.Series:
        value = pl.col("_value")
        place = pl.when(value.null_count() == 0).then(value.round(_RANK_DECIMALS).rank("min", descending=True))
        frame = pl.DataFrame({"_period": host.when, "_value": evaluator.value(self.args[0], host)})
        return frame.select(place.over("_period").cast(pl.Float64)).to_series()

    def suspects(self, evaluator: Evaluator, host: Host, rows: pl.Series) -> list[tuple[Node, pl.Series]]:
        return [(self.args[0], evaluator.value(self.args[0], host).is_null())]

    def fault(self, operands: Sequence[Any]) -> None:
        return None

    def in_excel(self, cells: Cells, args: Sequence[Node]) -> str:
        rounded, rule = cells.value(args[0]).round(_RANK_DECIMALS), f"{args[0].brief}, rounded"
        own, peers = cells.in_period(self, f"ROUND({cells(args[0])},{_RANK_DECIMALS})", rounded, rule)
        return f"1+SUMPRODUCT(ISNUMBER({peers})*({peers}>{own}))"


class Pair(RowWise, Opaque, word="pair"):
    arguments = (2, 2)
    makes_rows = reads_other_rows = passes_on = True
    missing = Missing.OWN

    @classmethod
    def typed(cls, args: Sequence[Node], span: Span) -> Node:
        left, right = (finest([expect(arg, "number")], span).keys for arg in args)
        if not left or not right or left & right:
            raise refuse(span, "`pair` takes two sums that have no key in common")
        return cls(tuple(args), args[0].type, Grain(keys=left | right), span)

    def fold(self, folder: Folder) -> Any:
        return VARIES

    def operands(self, folder: Folder) -> Sequence[Node]:
        return self.args[:1]

    def home(self, evaluator: Evaluator, inherited: Callable[[], Host]) -> Host:
        return evaluator.home(self.args[0]).paired(evaluator.home(self.args[1]))

    def lower(self, lowering: Lowering, args: Sequence[Node]) -> nw.Expr:
        return lowering.expression(args[0])

    def suspects(self, evaluator: Evaluator, host: Host, rows: pl.Series) -> list[tuple[Node, pl.Series]]:
        return super().suspects(evaluator, host, rows)[:1]

    def used(self, value: Callable[[Node], Any]) -> Sequence[Node]:
        return self.args[:1]
