"""Operations that find a value in other rows: the latest by a day, or between two points."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar

import polars as pl

from ksrules._operations.names import Const, Key, RuleRef, constant
from ksrules._operations.node import VARIES, Inner, Leaf, Missing, Node, Opaque, Operation, postorder
from ksrules._operations.shapes import SEGMENT, expect, finest, refuse, shared_type
from ksrules._parse import tree
from ksrules._parse.source import Span

if TYPE_CHECKING:
    from ksrules._operations.stages import Cells, Evaluator, Folder, Formulas, Host
    from ksrules._resolve.model import Table

Source = tuple[Node, "Host", pl.Series]  # a formula, the rows that it is worked out on, and those of them that count


@dataclass(eq=False, repr=False)
class Reaching(Leaf, Operation, Opaque):
    """Reads rows other than its own. `keys` name the columns of those rows that it goes by."""

    keys: tuple[str, ...] = ()
    missing = Missing.OWN

    @property
    def subject(self) -> Hashable:
        return self.keys

    @abstractmethod
    def sources(self, evaluator: Evaluator, host: Host, rows: pl.Series) -> list[Source]:
        """What the value in these rows is taken from, for traces and for the cause of a missing value."""


def through_time(nodes: Sequence[Node], table: Table, word: str) -> None:
    """A dated row may lie outside every period, so what is read there cannot depend on one."""

    def inside(node: Node) -> Sequence[Node]:
        return node.asked if isinstance(node, LookUp) and node.table.dated else node.inputs

    for node in postorder(nodes, inside):
        is_own = node.grain.table is table and (isinstance(node, Reaching) or not isinstance(node, Operation))
        if (node.is_leaf and not is_own) or (isinstance(node, LookUp) and not node.table.dated):
            message = f"`{word}` reads the rows of `{table.name}` at any date, but {node.brief} belongs to a period"
            raise refuse(node.span, message, "use the row's own columns here, and the period's figures outside")


class LookUp(Reaching):
    """`args` are `taken` formulas on the rows searched, a condition on those, the point, and a formula for each key.

    It is worked out on whichever rows ask, as arithmetic is.
    """

    taken: ClassVar[int]

    @classmethod
    def compile(cls, call: tree.Call, formulas: Formulas) -> Node:
        *taken, point = formulas.each(call.arguments)
        where = expect(formulas.compile(call.where), "truth") if call.where else constant(True, call.span)
        keys = {w.text.lower(): formulas.compile(formula) if formula else formulas.by(w) for w, formula in call.by}
        if len(keys) < len(call.by):
            raise refuse(call.span, "a key is given twice", "remove one")
        return cls.typed([*taken, where, point, *keys.values()], call.span, tuple(keys))

    @classmethod
    def typed(cls, args: Sequence[Node], span: Span, keys: tuple[str, ...] = ()) -> Node:
        searched, asked = args[: cls.taken + 1], args[cls.taken + 1 :]
        table, grain = cls.suited(args, finest(searched, span).table, span), finest(asked, span)
        if table.dated:
            through_time(searched, table, cls.word)
        if grain.table and grain.table.key is None:
            hint = "give that table a `key`, or make it `dated`, or pass one value for each key: highest(x by id)"
            raise refuse(span, f"`{cls.word}` cannot be asked for each {grain}, whose rows are only added up", hint)
        for name, formula in zip(keys, asked[1:], strict=True):
            expect(formula, table.fields[name].type.kind if name in table.fields else "text")
        return cls(tuple(args), replace(args[0].type, loose=False), grain, span, keys)

    @classmethod
    @abstractmethod
    def suited(cls, args: Sequence[Node], table: Table | None, span: Span) -> Table:
        """The table searched. Refuses one, or operands, that do not suit."""

    @property
    def table(self) -> Table:
        return next(arg.grain.table for arg in self.args if arg.grain.table)

    @property
    def asked(self) -> tuple[Node, ...]:
        return self.args[self.taken + 1 :]

    @property
    def is_leaf(self) -> bool:
        return False

    def operands(self, folder: Folder) -> Sequence[Node]:
        return self.asked[:1]

    def fold(self, folder: Folder) -> Any:
        is_empty = folder.value(self.args[0]) is None or folder.value(self.args[self.taken]) in (None, False)
        return VARIES if folder.is_given(self.table) and not is_empty else None

    def suspects(self, evaluator: Evaluator, host: Host, rows: pl.Series) -> list[tuple[Node, pl.Series]]:
        asked = [self.asked[0], *self._keyed(evaluator).values()]
        return [(arg, rows & evaluator.value(arg, host).is_null()) for arg in asked]

    def used(self, value: Callable[[Node], Any]) -> Sequence[Node]:
        return [arg for arg in self.asked if not isinstance(arg, Key)]

    def spell(self, inner: Inner) -> str:
        test, (point, *keys) = self.args[self.taken], self.asked
        where = "" if isinstance(test, Const) and test.value is True else f" where {inner(test, 0)}"
        by = [
            name if isinstance(each, Key) and each.name == name else f"{name} = {inner(each, 0)}"
            for name, each in zip(self.keys, keys, strict=True)
        ]
        shown = ", ".join(inner(arg, 0) for arg in (*self.args[: self.taken], point))
        return f"{self.word}({shown}{where}{' by ' + ', '.join(by) if by else ''})"

    def _keyed(self, evaluator: Evaluator) -> dict[str, Node]:
        """Like `account`, an optional key that the data lacks applies to all."""
        fields, keys = self.table.fields, zip(self.keys, self.asked[1:], strict=True)
        optional = {name for name, field in fields.items() if not field.required}
        return {n: each for n, each in keys if n not in optional or evaluator.folder.is_given(self.table, n)}

    def _nearest(self, evaluator: Evaluator, host: Host, along: Node, backward: bool) -> tuple[Host, pl.Series]:
        """The rows searched, and for each asking row the number of the nearest on one side of its point."""
        keyed, where = self._keyed(evaluator), self.args[self.taken]
        parts = (along, where, self.asked[0], *keyed.values())
        signature = (LookUp, self.table, backward, *keyed, *map(_same, parts))
        rows = evaluator.tables.dated.timeline(self.table) if self.table.dated else evaluator.tables.host(self.table)
        if signature not in host.searches:
            theirs, ours = evaluator.tables.dated.scope(rows, host)
            offered = {n: n if is_label(rows, n) else column_of(evaluator, rows, n, self) for n in keyed} | theirs
            asked = {name: _asked_column(evaluator, host, each) for name, each in keyed.items()} | ours
            wanted = None if evaluator.folder.value(where) is True else evaluator.value(where, rows).fill_null(False)
            points = evaluator.value(self.asked[0], host), evaluator.value(along, rows)
            known_as = (*keyed, _same(where)) if isinstance(self, AsOf) else None
            host.searches[signature] = evaluator.nearest(
                (host, asked, points[0]), (rows, offered, points[1]), wanted, backward, known_as
            )
        return rows, host.searches[signature]

    def _named(self, operands: Sequence[Any]) -> str:
        keys = self.keys if len(operands) > len(self.keys) else ("key",) * (len(operands) - 1)
        return "".join(f", {name} {value}" for name, value in zip(keys, operands[1:], strict=True))


def column_of(evaluator: Evaluator, rows: Host, name: str, at: Node) -> pl.Series:
    field = rows.table.fields.get(name) if rows.table else None
    return evaluator.value(field.rule.reference, rows) if field and field.rule else evaluator.key(name, rows, at)


def is_label(rows: Host, name: str) -> bool:
    field = rows.table.fields.get(name) if rows.table else None
    return name in rows.keys and not (field and field.rule)


def _asked_column(evaluator: Evaluator, host: Host, node: Node) -> str | pl.Series:
    if isinstance(key := _unnamed(node), Key) and (name := evaluator.column_of(key)) in host.keys:
        return name
    return evaluator.value(node, host)


def _unnamed(node: Node) -> Node:
    while isinstance(node, RuleRef) and isinstance(node.rule.formula, RuleRef | Key):
        node = node.rule.formula
    return node


def _same(node: Node) -> object:
    """Equal for the mentions of one key, constant or rule, so that a search is made once for all that it finds."""
    node = _unnamed(node)
    if isinstance(node, Key):
        return (Key, SEGMENT) if node.name == SEGMENT else node.name  # `segment` may stand for another column
    return (node.value,) if isinstance(node, Const) else node.identity


def gathered(values: pl.Series, at: pl.Series, absent: float | None = None) -> pl.Series:
    """`absent` is for the rows that are at no place."""
    if not len(values):
        return pl.repeat(absent, len(at), dtype=values.dtype, eager=True)
    if absent is None or not at.null_count():
        return values.gather(at)
    return pl.concat([values, pl.Series([absent], dtype=values.dtype)], rechunk=True).gather(at.fill_null(len(values)))


def _among(rows: Host, at: pl.Series) -> pl.Series:
    return pl.int_range(len(rows), dtype=pl.UInt32, eager=True).is_in(at.drop_nulls().implode())


class AsOf(LookUp, word="as_of"):
    """The value in the latest row dated on or before a day. Of one day's rows, the last counts."""

    arguments = (2, 2)
    taken = 1

    @classmethod
    def suited(cls, args: Sequence[Node], table: Table | None, span: Span) -> Table:
        expect(args[2], "date")
        if not table or not table.dated:
            hint = "declare its table as in `table prices dated date { ... }`"
            raise refuse(args[0].span, f"{args[0].brief} is not a column of a dated table", hint)
        return table

    def _found(self, evaluator: Evaluator, host: Host) -> tuple[Host, pl.Series]:
        day = self.table.fields[str(self.table.dated)].rule
        assert day
        return self._nearest(evaluator, host, day.reference, backward=True)

    def compute(self, evaluator: Evaluator, host: Host) -> pl.Series:
        rows, at = self._found(evaluator, host)
        return gathered(evaluator.value(self.args[0], rows), at)

    def sources(self, evaluator: Evaluator, host: Host, rows: pl.Series) -> list[Source]:
        searched, at = self._found(evaluator, host)
        return [(self.args[0], searched, _among(searched, at.filter(rows)))]

    def in_excel(self, cells: Cells, args: Sequence[Node]) -> str:
        rows, at = self._found(cells.evaluator, cells.host)
        cells.reach.hold(self.args[1:2], rows, self)
        cells.reach.hold(self.asked, cells.host, self)
        return cells.reach.taken(self.args[0], rows, at)

    def fault(self, operands: Sequence[Any]) -> tuple[str, str]:
        cause = f"finds no row of `{self.table.name}` on or before {operands[0]}{self._named(operands)}"
        return cause, "add one, or give a fallback with `or_else`"


class Interpolate(LookUp, word="interpolate"):
    """Linear between the two nearest points, and flat beyond the first and the last."""

    arguments = (3, 3)
    taken = 2

    @classmethod
    def suited(cls, args: Sequence[Node], table: Table | None, span: Span) -> Table:
        expect(args[0], "number")
        shared_type([expect(args[1], "number"), args[3]], "compare")
        if not table or table.key is None or args[1].grain.table is not table:
            hint = "declare it as in `table curve key tenor { tenor: number ... }`"
            raise refuse(span, "the points must be the rows of one table that has a key", hint)
        return table

    def compute(self, evaluator: Evaluator, host: Host) -> pl.Series:
        (rows, below), (_, above) = (self._nearest(evaluator, host, self.args[1], side) for side in (True, False))
        below, above = below.fill_null(above), above.fill_null(below)
        points = (evaluator.value(arg, rows) for arg in self.args[:2])
        (y0, y1), (x0, x1) = ([gathered(each, at) for at in (below, above)] for each in points)
        share = pl.when(x1 != x0).then((evaluator.value(self.asked[0], host) - x0) / (x1 - x0)).otherwise(0.0)
        return pl.select(y0 + share * (y1 - y0)).to_series()

    def sources(self, evaluator: Evaluator, host: Host, rows: pl.Series) -> list[Source]:
        (curve, below), (_, above) = (self._nearest(evaluator, host, self.args[1], side) for side in (True, False))
        ends = _among(curve, pl.concat([below.filter(rows), above.filter(rows)]))
        return [(self.args[0], curve, ends), (self.args[1], curve, ends)]

    def in_excel(self, cells: Cells, args: Sequence[Node]) -> str:
        evaluator, (y, x, where, point, *keys) = cells.evaluator, self.args
        (rows, below), (_, above) = (self._nearest(evaluator, cells.host, x, side) for side in (True, False))
        labels = {name: column_of(evaluator, rows, name, self) for name in self._keyed(evaluator)}
        curves = rows.when.to_frame().with_columns(**labels).with_row_index("_at").filter(evaluator.value(where, rows))
        cells.reach.hold([where], rows, self)
        cells.reach.hold([x], rows, self, only_gaps=True)
        cells.reach.hold(keys, cells.host, self)
        cells.reach.hold([point], cells.host, self, only_gaps=True)
        return cells.reach.between(y, x, point, rows, curves, below.fill_null(above))

    def fault(self, operands: Sequence[Any]) -> tuple[str, str]:
        return f"finds no points in `{self.table.name}`{self._named(operands).replace(',', ' for', 1)}", "add them"
