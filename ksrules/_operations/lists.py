"""Lists of texts, which are always known before the data is read."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import narwhals.stable.v2 as nw
import polars as pl

from ksrules._errors import UsageError
from ksrules._operations.node import Inner, Leaf, Missing, Node, Opaque, Operation, RowWise, show_value
from ksrules._operations.shapes import (
    NUMBER,
    SEGMENT,
    TEXT,
    TRUTH,
    Grain,
    expect,
    refuse,
)
from ksrules._parse import tree
from ksrules._parse.source import Span

if TYPE_CHECKING:
    from ksrules._operations.stages import Cells, Evaluator, Folder, Formulas, Host, Lowering, Meaning, Poly, Translator


def _a_list(node: Node) -> Node:
    if node.type.kind != "list":
        raise refuse(node.span, f"{node.brief} is not a list", 'write one as ["a", "b"]')
    return node


class In(RowWise, Opaque, word="in"):
    binding = 4
    missing = Missing.SPREADS

    @classmethod
    def typed(cls, args: Sequence[Node], span: Span) -> Node:
        return cls.of([expect(args[0], "text"), _a_list(args[1])], TRUTH, span)

    def lower(self, lowering: Lowering, args: Sequence[Node]) -> nw.Expr:
        text, items = lowering.column(args[0]), [item.lower() for item in lowering.items(args[1])]
        return nw.when(~text.is_null()).then(text.str.to_lowercase().is_in(items))

    def in_excel(self, cells: Cells, args: Sequence[Node]) -> str:
        text, items = f"LOWER({cells(args[0])})", cells.folder.value(args[1])
        listed = ",".join(f"EXACT({text},{cells.text(item.lower())})" for item in items)
        return f"OR({listed})" if items else f"LEN({text})<0"

    def spell(self, inner: Inner) -> str:
        return f"{inner(self.args[0], 5)} in {inner(self.args[1], 5)}"


class Size(Operation, word="size"):
    is_count = True
    missing = Missing.NEVER

    @classmethod
    def typed(cls, args: Sequence[Node], span: Span) -> Node:
        return cls.of([_a_list(args[0])], NUMBER, span)

    def fold(self, folder: Folder) -> Any:
        return float(len(folder.value(self.args[0])))

    def algebra(self, translator: Translator, args: Sequence[Meaning]) -> Poly:
        return translator.length(args[0].value)


class Item(RowWise, Opaque, word="item"):
    arguments = (2, 2)
    missing = Missing.OWN

    @classmethod
    def typed(cls, args: Sequence[Node], span: Span) -> Node:
        return cls.of([_a_list(args[0]), expect(args[1], "number")], TEXT, span)

    def lower(self, lowering: Lowering, args: Sequence[Node]) -> nw.Expr:
        place = lowering.column(args[1])
        picks = [nw.when(place == at).then(nw.lit(item)) for at, item in enumerate(lowering.items(args[0]), 1)]
        return nw.coalesce(picks) if picks else nw.lit(None, nw.String)

    def in_excel(self, cells: Cells, args: Sequence[Node]) -> str:
        place, items = cells(args[1], 5), cells.folder.value(args[0])
        chosen = f"CHOOSE({place},{','.join(map(cells.text, items))})" if items else "NA()"
        return f"IF({place}=INT({place}),{chosen},NA())"  # CHOOSE would round it down

    def fault(self, operands: Sequence[Any]) -> tuple[str, str]:
        return f"has no value for {show_value(operands[0])}", "rule that out with `if`"


@dataclass(eq=False, repr=False)
class Index(Leaf, Operation, word="index"):
    key: str
    is_count = makes_rows = reads_other_rows = True
    missing = Missing.OWN
    absent_as = 0.0

    @classmethod
    def compile(cls, call: tree.Call, formulas: Formulas) -> Node:
        if call.where:
            return super().compile(call, formulas)
        items = formulas.each(call.arguments)
        is_plain = len(call.by) == 1 and not call.by[0].formula
        return cls.typed(items, call.span, formulas.by(call.by[0].name).name if is_plain else SEGMENT)

    @classmethod
    def typed(cls, args: Sequence[Node], span: Span, key: str = SEGMENT) -> Node:
        items = _a_list(args[0])
        if key == SEGMENT:
            raise refuse(span, "`index` needs one key", "write index(list by key)")
        return cls((items,), NUMBER, Grain(keys=frozenset([key])), span, key)

    @property
    def subject(self) -> Hashable:
        return self.key

    def home(self, evaluator: Evaluator, inherited: Callable[[], Host]) -> Host:
        items = evaluator.folder.value(self.args[0])
        if len({item.lower() for item in items}) < len(items):
            message = f"{self.args[0].brief} names one {self.key} twice: {', '.join(items)}"
            raise UsageError(self.span.problem(message, "name each once"))
        listed = pl.Series(self.key, [evaluator.tables.spelling(self.key, item) for item in items], pl.String)
        return evaluator.calendar.host.crossed(listed.to_frame().with_row_index("_place", 1), (self.key,))

    def compute(self, evaluator: Evaluator, host: Host) -> pl.Series:
        return host.frame["_place"].cast(pl.Float64)

    def algebra(self, translator: Translator, args: Sequence[Meaning]) -> Poly:
        return translator.place(self, args[0].value)

    def spell(self, inner: Inner) -> str:
        return f"index({inner(self.args[0], 0)} by {self.key})"
