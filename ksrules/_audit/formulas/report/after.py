"""`after` columns: formulas on a row's linked figures, and on its figures in each period."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import narwhals.stable.v2 as nw
import polars as pl

from ksrules._audit.formulas.pages import Column, numbered
from ksrules._audit.formulas.ranges import group_numbers, in_order, only, spanned
from ksrules._audit.formulas.report.figures import Figures
from ksrules._audit.formulas.report.linking import Joining
from ksrules._audit.formulas.report.stages import Stages
from ksrules._audit.formulas.report.worked import Worked, compounded, counted, work
from ksrules._audit.formulas.rules.cells import Cells
from ksrules._audit.formulas.text import MISSING
from ksrules._evaluate.evaluator import finite
from ksrules._evaluate.host import WHEN, Host
from ksrules._evaluate.lowering import Lowering
from ksrules._link.outcome import OTHERS
from ksrules._link.spans import SPAN
from ksrules._link.summands import SUMMED_KINDS
from ksrules._operations.linked import OF_ALL_PERIODS, OVERALL, Figure, MethodReturn, OfSpan
from ksrules._operations.node import Node, show
from ksrules._resolve import model

_LINKED = ("After linking", "Formulas on the linked figures of each row of the report.")
_UNLINKED = ("Each period", "Each row of the report, in each of its periods alone.")
_value = pl.col("value")
_ACROSS = {
    "mean": ("AVERAGE({0})", _value.mean()),
    "stdev": ("IF(STDEV({0})>1E-14,STDEV({0}),0)", _value.std() * (_value.std() > 1e-14)),
    "best": ("IF(COUNT({0})=0,NA(),MAX({0}))", _value.max()),
    "worst": ("IF(COUNT({0})=0,NA(),MIN({0}))", _value.min()),
}


class After(Cells):
    """A page with the rows of `stages`. `figure` gives any other column of the report for them."""

    def __init__(self, stages: Stages, figure: Callable[[model.Column], Worked | None], outer: After | None = None):
        joining, rows = stages.joining, stages.rows
        self._stages, self._figure, self._leaves = stages, figure, dict[object, Column]()
        labels = joining.labels(rows[SPAN])
        # The span that each row is, or is one period of.
        self._outer, self._within = outer, outer._stages.rows[SPAN].gather(outer._each[1]) if outer else rows[SPAN]
        if outer:
            labels = outer._stages.joining.rows_labelled(self._within, rows[SPAN])
        keys = {key: rows[key] for key in stages.by}
        name, note = _UNLINKED if outer else _LINKED
        page = stages.book.page(
            (outer._stages if outer else stages).prefix + name,
            name,
            note,
            labels | keys,
            len(rows),
            7 - bool(outer) / 2,
        )
        ends = joining.spans.of(joining.spans.frame["_to"], rows[SPAN]).cast(pl.UInt32)
        super().__init__(joining.workings, page, Host(ends.to_frame(WHEN), (), ()))

    def __call__(self, node: Node, binding: int = 0) -> str:
        node = self._source(node)
        return self.slots.slot(self._leaf(node).here) if isinstance(node, OfSpan) else super().__call__(node, binding)

    def value(self, node: Node) -> pl.Series:
        columns: dict[Column, pl.Series] = {}

        def leaf(each: Node) -> nw.Expr | None:
            if not isinstance(each, OfSpan):
                return self.evaluator.folder.literal(each)
            column = self._leaf(each)
            return nw.col(columns.setdefault(column, column.values.alias(f"_leaf{column.at}")).name)

        lowering = Lowering(leaf, self.evaluator.folder)
        expression = lowering.expression(node)
        frame = lowering.prepared(nw.from_native(pl.DataFrame([self.host.when, *columns.values()])))
        values: pl.Series = frame.with_columns(_result=expression).to_native()["_result"]
        return finite(values) if values.dtype == pl.Float64 else values

    def named(self, column: model.Column) -> Column:
        """A column of the report, with an error where the report is empty."""
        if column not in self._leaves:
            if column.kind == "after":
                found = self._worked(column.formula)
            else:
                found = self._figure(column) or self._nothing
                found = found if column.kind in SUMMED_KINDS else found.or_missing()
            is_ratio = not (column.formula.type.unit or column.formula.is_count)
            self._leaves[column] = self._held(found, column.name, column.label, show(column.formula), is_ratio)
        return self._leaves[column]

    def _leaf(self, node: OfSpan) -> Column:
        if isinstance(node, Figure):
            return self.named(node.column)
        if (words := show(node)) not in self._leaves:
            self._leaves[words] = self._held(self._of_span(node), "", "", words, bool(node.args) or "." in node.name)
        return self._leaves[words]

    def _of_span(self, node: OfSpan) -> Worked:
        stages, rows = self._stages, self._stages.rows
        joining, lengths = stages.joining, stages.tabulation.lengths
        if isinstance(node, MethodReturn):
            headline, name = joining.headline, node.name.removeprefix("method.")
            column = headline.get(name, headline["portfolio"] if name == "excess" else None)
            return joining.of_span(column, rows[SPAN]) if column else self._nothing
        if node.name == OVERALL:
            column = self._held(self._worked(node.args[0]), "", "", show(node.args[0]))
            spans = rows.select(SPAN, _within=self._within)
            totals = group_numbers(spans, spans.with_columns(only(rows[SPAN], rows["level"] == 0).alias(SPAN)))
            return Worked(column.local(totals), column.values.gather(totals))
        if self._outer and node.name in OF_ALL_PERIODS:
            return Worked.at(self._outer._leaf(node), self._outer._each[1])
        if not node.args:
            each = (
                joining.spans.frame["periods"] if node.name == "periods" else getattr(lengths, node.name)(joining.spans)
            )
            return Worked.numbers(joining.spans.of(each, rows[SPAN]))
        (periods, groups), wanted = self._each_period, numbered(len(rows))
        found = periods._worked(node.args[0])
        column = Worked("IFERROR(" + found.text + ',"")', found.values).on(periods.page, "", "", show(node.args[0]))
        if node.name in _ACROSS:
            formula, value = _ACROSS[node.name]
            each = pl.DataFrame({"group": groups, "value": column.values}).group_by("group").agg(value)
            text = self.slots.filled(formula.format(self.slots.slot(spanned(column, groups, wanted))))
            return Worked(text, in_order(each, wanted)["value"])
        total = compounded(column, groups, wanted, joining.linking.scheme.mode == "sum", has_gaps=True)
        if node.name != "per_year":
            return total if node.name == "compounded" else self._nothing
        total = Worked.here(self._held(total, "", "", f"compounded({show(node.args[0])})"))
        years = Worked.numbers(joining.spans.of(lengths.years(joining.spans), rows[SPAN]))
        parts = {"count": counted(column, groups, wanted), "yearly": joining.yearly(total, years)}
        length = Worked.numbers(joining.spans.of(joining.spans.frame["periods"], rows[SPAN]))
        return work("IF({count}={periods},{yearly},NA())", periods=length, **parts)

    @cached_property
    def _each(self) -> tuple[pl.DataFrame, pl.Series]:
        """Each row in every period of its span, and which row it is. Rows that --top has merged have no periods."""
        stages = self._stages
        rows = stages.rows.with_row_index("_row").filter(
            ~pl.any_horizontal(False, pl.col(stages.by).eq_missing(OTHERS))
        )
        stages.book.require_room(
            "Each period", stages.joining.spans.of(stages.joining.spans.frame["periods"], rows[SPAN]).sum()
        )
        rows = rows.join(stages.joining.spans.members, on=SPAN).sort("_row", WHEN)
        return rows.select("level", *stages.by, pl.col(WHEN).alias(SPAN)), rows["_row"]

    @cached_property
    def _each_period(self) -> tuple[After, pl.Series]:
        outer, (rows, groups) = self._stages, self._each
        joining = Joining(self.workings, outer.joining.linking, outer.tabulation.figures.periods, "Unlinked ")
        figures = Figures(Stages(outer.tabulation, joining, rows, f"{outer.prefix}Unlinked "))

        def figure(column: model.Column) -> Worked | None:
            found = figures.figure(column)
            return found and found.only(figures.stages.exists(column))

        return After(figures.stages, figure, self), groups

    def _worked(self, node: Node) -> Worked:
        return Worked(self.slots.filled(self(node)), self.value(node))

    def _held(self, found: Worked, name: str, label: str, rule: str, is_ratio: bool = True) -> Column:
        values = only(found.values, found.text.is_not_null())
        return self.page.add(name, values, found.text.fill_null(MISSING), "rule", label, rule, is_ratio)

    @property
    def _nothing(self) -> Worked:
        return Worked.numbers(pl.repeat(None, len(self.page), dtype=pl.Float64, eager=True))
