"""Rows for the keys that have gone from a keyed table, which `previous` still has a value for.

Their cells are empty. Where that leaves a formula with no value, its ratios count as 0, as a sold holding's weight
does. A price cannot, so a row that still has no value is left out, and that is warned of.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import polars as pl

from ksrules._evaluate.host import WHEN, Host, distinct, stored
from ksrules._evaluate.tables.calendar import Calendar
from ksrules._operations.logic import If
from ksrules._operations.missing import Present
from ksrules._operations.names import Const
from ksrules._operations.node import Node, postorder
from ksrules._operations.time import Previous

GONE = "_gone"


class Departed:
    def __init__(self, calendar: Calendar, evaluate: Callable[[Node, Host], pl.Series]) -> None:
        self._calendar, self._evaluate = calendar, evaluate
        self._depths: dict[Node, int] = {}
        self._hosts: dict[tuple[object, ...], Host] = {}
        # By the identity of a formula, the rows that it had no value for.
        self.left_out: dict[object, Host] = {}

    def added(self, host: Host, value: Node, others: Sequence[Node] = (), *, is_sum: bool = True) -> Host:
        """A keyed table's rows, and those gone ones that the value counts for. `others` must have a value there too."""
        depth = max(self._depth(node) for node in (value, *others) if node is value or node.grain.table is host.table)
        if not depth:
            return host
        signature = (host, is_sum, value.identity, *(node.identity for node in others))
        if signature not in self._hosts:
            gone = self._gone(host, depth)
            kept = self._counting(gone, value, others, is_sum) if len(gone) else gone.frame
            frame = pl.concat([host.frame, kept], how="diagonal")
            self._hosts[signature] = _like(host, frame) if len(kept) else host
        return self._hosts[signature]

    def beside_sums(self, host: Host, term: Node, total: Node) -> list[Host]:
        """The gone keys that a term on the table's rows brings to a total with sums by its key."""
        if not (depth := self._depth(term)):
            return []
        gone = distinct(self._gone(host, depth).frame, host.identity)
        return [gone.only((self._evaluate(term, gone) != 0) & self._evaluate(total, gone).is_not_null())]

    def _counting(self, gone: Host, value: Node, others: Sequence[Node], is_sum: bool) -> pl.DataFrame:
        assert gone.table
        # A check is about the cells that are there, and a test for a value follows that value.
        is_test = isinstance(value, If) and all(isinstance(arg, Const) for arg in value.args[1:])
        subject = value.args[0].args[0] if is_test and type(value.args[0]) is Present else value
        if not is_test or subject is not value:
            names = [stored(name) for name, field in gone.table.fields.items() if field.kind == "ratio"]
            zeros = pl.when(self._evaluate(subject, gone).is_null()).then(0.0)
            gone = _like(gone, gone.frame.with_columns(zeros.alias(n) for n in names if n in gone.frame.columns))
        values = self._evaluate(value, gone)
        has_value = values.is_not_null()
        for node in others:
            has_value &= self._evaluate(node, gone).is_not_null()
        if not has_value.all():
            self.left_out[value.identity] = _like(gone, gone.frame.filter(~has_value))
        return gone.frame.filter(has_value & (values != 0) if is_sum and values.dtype.is_float() else has_value)

    def _gone(self, host: Host, depth: int) -> Host:
        """Each keeps the labels and the place of its last row."""
        cells, on = pl.col(f"^{stored('.*')}$"), [WHEN, *host.identity]
        later = [host.frame.with_columns(self._calendar.shifted(host.when, n + 1).alias(WHEN)) for n in range(depth)]
        rows = pl.concat(later).drop_nulls(WHEN).unique(on, keep="first", maintain_order=True)
        rows = rows.join(host.frame, on=on, how="anti", maintain_order="left")
        return _like(host, rows.with_columns(pl.when(False).then(cells).name.keep(), pl.lit(True).alias(GONE)))

    def _depth(self, node: Node) -> int:
        """How many periods back it reads its own table."""

        def own(parent: Node) -> list[Node]:
            is_open = parent.grain.table and (isinstance(parent, Previous) or not parent.reads_other_rows)
            return [arg for arg in parent.inputs if is_open and arg.grain.table is parent.grain.table]

        for each in postorder([node], lambda parent: [] if parent in self._depths else own(parent)):
            below = max((self._depths[arg] for arg in own(each)), default=0)
            self._depths[each] = below + (isinstance(each, Previous) and each.grain.table is not None)
        return self._depths[node]


def _like(host: Host, frame: pl.DataFrame) -> Host:
    return Host(frame, host.keys, host.identity, host.table)
