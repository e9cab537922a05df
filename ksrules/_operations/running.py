"""Values carried through time: down the rows of a dated table, or from period to period."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar

import polars as pl

from ksrules._operations.aggregates import told_apart
from ksrules._operations.lookups import Reaching, Source, column_of, gathered, is_label, through_time
from ksrules._operations.node import VARIES, Inner, Node
from ksrules._operations.shapes import ENTRY, expect, finest, refuse
from ksrules._parse import tree
from ksrules._parse.source import Span

if TYPE_CHECKING:
    from ksrules._operations.stages import Cells, Evaluator, Folder, Formulas, Host


class Running(Reaching):
    """`args` are the value and, if given, the condition on which it starts again with that row."""

    arguments = (1, 2)
    reads_other_rows = True
    cumulate: ClassVar[Callable[[pl.Expr], pl.Expr]]

    @classmethod
    def compile(cls, call: tree.Call, formulas: Formulas) -> Node:
        if call.where or any(formula for _, formula in call.by):
            raise refuse(call.span, f"`{cls.word}` takes no `where`, and only columns after `by`", "use `if`")
        return cls.typed(formulas.each(call.arguments), call.span, tuple(word.text.lower() for word, _ in call.by))

    @classmethod
    def typed(cls, args: Sequence[Node], span: Span, keys: tuple[str, ...] = ()) -> Node:
        value = expect(args[0], "number")
        if value.type.unit and cls is RunningProduct:
            raise refuse(value.span, f"{value.brief} is in {value.type}, so it cannot be multiplied up")
        table = finest([value, *(expect(arg, "truth") for arg in args[1:])], span).table
        if table and table.dated:
            through_time(args, table, cls.word)
        elif keys:
            raise refuse(span, "only the rows of a dated table run `by` keys", f"write {cls.word}(sum(... by ...))")
        for arg in () if table and table.dated else args:
            told_apart(cls.word, replace(arg, type=value.type), span)
        return cls.of(args, replace(value.type, loose=False), span, keys=keys)

    @classmethod
    def keeps_zero(cls, zeros: Sequence[bool]) -> bool:
        return zeros[0]

    def fold(self, folder: Folder) -> Any:
        value = folder.value(self.args[0])
        return value if value is None or value == self.neutral else VARIES

    @property
    def neutral(self) -> float:
        return float(isinstance(self, RunningProduct))

    def is_at_home(self, host: Host) -> bool:
        return host.table is self.grain.table or not self.grain.table

    def home(self, evaluator: Evaluator, inherited: Callable[[], Host]) -> Host:
        """A key that has come stays."""
        return evaluator.tables.dated.onwards(inherited(), whole=False)

    def compute(self, evaluator: Evaluator, host: Host) -> pl.Series:
        rows, runs, at = self._runs(evaluator, host)
        if rows is not host and self.grain.table:
            return gathered(evaluator.value(self, rows), at)
        value = type(self).cumulate(pl.col("_value").fill_null(math.nan)).over(runs.columns)
        values = runs.with_columns(_value=evaluator.value(self.args[0], rows))
        if len(self.args) > 1:
            values = values.with_columns(
                _value=pl.when(evaluator.value(self.args[1], rows).is_not_null()).then("_value")
            )
        found = values.select(value).select(pl.when(pl.first().is_finite()).then(pl.first())).to_series()
        return found if rows is host else gathered(found, at)

    def _runs(self, evaluator: Evaluator, host: Host) -> tuple[Host, pl.DataFrame, pl.Series]:
        """The rows that it runs down, in order; what tells their runs apart; and the place of each asking row."""
        dated, table = evaluator.tables.dated, self.grain.table
        if table and table.dated:
            rows, names, at = dated.timeline(table), self.keys, host.coded[ENTRY]
        elif table:
            rows, names, at = host, host.identity, host.find(host)
        else:
            own = evaluator.home(self)
            asking = host.known_by([evaluator.key(name, host, self).alias(name) for name in own.identity])
            rows, names = dated.onwards(asking, whole=True), own.identity
            at = asking.find(rows)
        plain = {name: name for name in names if rows.is_long and is_label(rows, name)}
        keys = {"_labels": rows.numbering(plain).numbers} if plain else {}
        others = (name for name in names if name not in plain)
        keys |= {f"_key{n}": column_of(evaluator, rows, name, self) for n, name in enumerate(others)}
        runs = pl.DataFrame({"_account": dated.accounts(rows), **keys})
        if len(self.args) > 1 and evaluator.folder.value(self.args[1]) is not False:
            again = evaluator.value(self.args[1], rows).fill_null(False)
            runs = runs.with_columns(_run=again).with_columns(pl.col("_run").cum_sum().over(runs.columns))
        return rows, runs, at

    def sources(self, evaluator: Evaluator, host: Host, rows: pl.Series) -> list[Source]:
        down, runs, at = self._runs(evaluator, host)
        numbered = runs.with_row_index("_at")
        ends = numbered[at.filter(rows).drop_nulls()].group_by(runs.columns).agg(_last=pl.col("_at").max())
        reached = numbered.join(ends, on=runs.columns, how="left", maintain_order="left", nulls_equal=True)
        earlier = (reached["_at"] <= reached["_last"]).fill_null(False)
        unsure = [(arg, down, earlier & evaluator.value(arg, down).is_null()) for arg in self.args[1:]]
        return [(self.args[0], down, earlier & evaluator.value(self.args[0], down).ne_missing(self.neutral)), *unsure]

    def suspects(self, evaluator: Evaluator, host: Host, rows: pl.Series) -> list[tuple[Node, pl.Series]]:
        return []

    def used(self, value: Callable[[Node], Any]) -> Sequence[Node]:
        return ()

    def in_excel(self, cells: Cells, args: Sequence[Node]) -> str:
        rows, runs, at = self._runs(cells.evaluator, cells.host)
        return cells.reach.carried(self, "*" if self.neutral else "+", rows, runs.drop("_run", strict=False), at)

    def spell(self, inner: Inner) -> str:
        return super().spell(inner)[:-1] + (f" by {', '.join(self.keys)})" if self.keys else ")")


class RunningSum(Running, word="running_sum"):
    cumulate = pl.Expr.cum_sum


class RunningProduct(Running, word="running_product"):
    cumulate = pl.Expr.cum_prod
