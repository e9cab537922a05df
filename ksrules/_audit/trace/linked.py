"""Unfolds what is done to figures once they are linked: annualising, `after` formulas, and the row `(others)`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import polars as pl

from ksrules._audit.trace.period import CUT, PeriodTracer, largest, with_rest
from ksrules._audit.trace.span import SpanTracer
from ksrules._audit.trace.tree import Trace, number
from ksrules._errors import counted
from ksrules._link.figures import Figures
from ksrules._link.linear import coefficients
from ksrules._link.report import Tabulation
from ksrules._link.spans import SPAN, Spans
from ksrules._link.summands import EFFECT_KINDS, LINKED_KINDS, RETURN_KINDS, SUMMED_KINDS, summands
from ksrules._link.table.after import WITHIN
from ksrules._operations.linked import OF_ALL_PERIODS, OVERALL, Figure, MethodReturn, OfSpan
from ksrules._operations.names import ParamRef, RuleRef
from ksrules._operations.node import Node, postorder, show
from ksrules._resolve.model import Column

_PERIODS_LISTED = 60
_ACROSS = {
    "mean": "the mean",
    "stdev": "the sample standard deviation",
    "best": "the highest",
    "worst": "the lowest",
    "compounded": "the compounded return",
    "per_year": "the compounded return per year",
}


class CellTracer:
    """For one row of a report. `spans` has just that row's span; or one period of it, and `outer` the span."""

    def __init__(
        self, tabulation: Tabulation, spans: Spans, keys: Mapping[str, str], outer: Spans | None = None
    ) -> None:
        self._tabulation, self._spans, self._keys, self._outer = tabulation, spans, dict(keys), outer
        self._linking, self._plain = tabulation.linking, Spans(spans.frame)
        self._years: float | None = None if spans.years is None else spans.years[0]
        self._linked = SpanTracer(tabulation, self._plain, spans.frame[SPAN][0], keys)
        self._unfolded: set[str] = set()

    def column(self, column: Column, depth: int) -> Trace:
        if column.kind == "after":
            return replace(self._formula(column.formula, depth), name=column.name, place=str(column.span))
        if self._years is None or column.kind not in (*LINKED_KINDS, *RETURN_KINDS):
            return self._linked.column(column, depth)
        if column.kind in RETURN_KINDS:
            value = self._row(Figure((), column.formula.type, column.formula.grain, column.span, column.name, column))
            if (whole := self._linked.column(column, max(depth - 1, 0))).value == value[column.name][0]:
                return replace(self._linked.column(column, depth), note="held for part of the span, so not annualised")
            return self._per_year(whole, value[column.name][0], depth)
        if column.kind in EFFECT_KINDS and self._linking.scheme.mode == "compound":
            return self._compounding(column, depth)
        return self._scaled(
            column, self._tabulation.figures.whole(column) if column.kind == "contribution" else None, depth
        )

    def residual(self, value: float, depth: int) -> Trace:
        (total,) = self._tabulation.needs.total
        self._linked.take_all_rows()
        parts = (
            replace(self._headline("excess", max(depth - 1, 0)), name="return to explain"),
            self.column(total, max(depth - 1, 0)),
        )
        working = f"{number(parts[0].value)} - {number(parts[1].value)}"
        return Trace(
            "residual", value, "return to explain - total", working, keys=self._keys, children=parts if depth else ()
        )

    def others(self, column: Column, value: float, rows: pl.DataFrame, depth: int) -> Trace:
        """`rows` are those that --top added up."""
        ranking, key = self._tabulation.ranking, list(self._keys)[-1]
        note = f"the {counted(len(rows), 'row')} not among the {ranking.top} highest and lowest by {ranking.figure}"
        trace = Trace(column.name, value, show(column.formula), "", str(column.span), self._keys, note)
        if column.kind not in SUMMED_KINDS:
            return replace(trace, note=f"from the sums over {note}")
        shown = [
            CellTracer(self._tabulation, self._spans, self._keys | {key: rows[key][at]}).column(column, depth - 1)
            for at in (largest(rows[column.name], rows[column.name].is_not_null()) if depth else ())
        ]
        return replace(
            trace,
            formula=f"sum of {column.name} over those rows",
            children=with_rest(shown, value, len(rows), "row") if depth else (),
        )

    def _per_year(self, whole: Trace, value: float, depth: int) -> Trace:
        form = "{} / {}" if self._linking.scheme.mode == "sum" else "(1 + {}) ^ (1 / {}) - 1"
        formula, working = form.format("cumulative", "years"), form.format(number(whole.value), number(self._years))
        children = (replace(whole, name="cumulative"), self._length("years", self._years)) if depth else ()
        return Trace(whole.name, value, formula, working, whole.place, self._keys, "annualised", children)

    def _scaled(self, column: Column, own: pl.Series | None, depth: int) -> Trace:
        linking, whole = self._linking, self._linked.column(column, max(depth - 1, 0))
        scales = linking.annual_scale(self._spans, own)
        assert scales is not None
        assert isinstance(whole.value, float)
        if own is None:
            what, sides = (
                "excess",
                (
                    self._headline("excess", depth - 2),
                    CellTracer(self._tabulation, self._plain, {})._headline("excess", 0),
                ),
            )
        else:
            total = linking.compounded(self._plain, own)[0]
            what, sides = (
                "total",
                (self._per_year(Trace("total", total), total * scales[0], depth - 2), Trace("total", total)),
            )
        names = f"annualised {what}", f"cumulative {what}"
        working = " / ".join(number(side.value) for side in sides) if sides[1].value else "its limit as both near 0"
        parts = (
            tuple(replace(side, name=name, keys={}) for side, name in zip(sides, names, strict=True))
            if depth > 1
            else ()
        )
        scale = Trace("scale", scales[0], " / ".join(names), working, children=parts)
        children = (scale, replace(whole, name="cumulative")) if depth else ()
        working = f"{number(scale.value)} * {number(whole.value)}"
        return Trace(
            column.name,
            scales[0] * whole.value,
            "scale * cumulative",
            working,
            whole.place,
            self._keys,
            "annualised",
            children,
        )

    def _compounding(self, column: Column, depth: int) -> Trace:
        """Effects that compound are each annualised on their own."""
        evaluator, scheme = self._tabulation.evaluator, self._linking.scheme
        figures = Figures({column: summands(column, None, scheme)}, evaluator, self._linking, ())
        shares = coefficients(column.formula, evaluator.folder, "compounding")
        is_one = list(shares.values()) == [1]
        parts = [
            self._scaled(
                replace(column, name=effect.name, formula=effect.reference),
                figures.whole(column, effect),
                max(depth - (not is_one), 0),
            )
            for effect in shares
        ]
        if is_one:
            return replace(parts[0], name=column.name)
        value = sum(
            share * part.value
            for share, part in zip(shares.values(), parts, strict=True)
            if isinstance(part.value, float)
        )
        return Trace(
            column.name,
            value,
            show(column.formula),
            "",
            str(column.span),
            self._keys,
            "",
            tuple(parts) if depth else (),
        )

    def _headline(self, side: str, depth: int) -> Trace:
        linking, mode = self._linking, self._linking.scheme.mode
        value = linking.headline(self._spans)[side][0]
        if side == "excess":
            sides = tuple(
                self._headline(each, depth - 1) for each in ("portfolio", "benchmark")[: 1 + linking.has_benchmark]
            )
            form = "{}" if len(sides) == 1 else "(1 + {}) / (1 + {}) - 1" if mode == "compound" else "{} - {}"
            formula, working = form.format(*(s.name for s in sides)), form.format(*(number(s.value) for s in sides))
            return Trace(side, value, formula, working, children=sides if depth > 0 else ())
        if value is not None and self._years is not None:
            whole = CellTracer(self._tabulation, self._plain, {})._headline(side, depth - 1)
            return replace(self._per_year(whole, value, max(depth, 0)), keys={})
        trace = Trace(side, value, note="official" if linking.is_official else "implied by the positions")
        return trace if depth <= 0 or value is None else self._periods_of(trace, depth)

    def _periods_of(self, side: Trace, depth: int) -> Trace:
        linking, evaluator = self._linking, self._tabulation.evaluator
        periods, inner, money = self._plain.members.to_series(1), PeriodTracer(evaluator), linking.scheme.money
        node, returns = getattr(linking.scheme.method, side.name), getattr(linking, side.name)
        values = (returns * linking.capital if money else returns).gather(periods)
        chosen = largest(values, values.is_not_null())
        shown = [
            Trace(side.name, values[at], keys=inner.scope(periods[at]))
            if linking.is_official or money
            else inner.unfold(node, evaluator.calendar.host, periods[at], depth - 1)
            for at in chosen
        ]
        rest = values.filter(~pl.int_range(len(values), eager=True).is_in(chosen))
        if len(rest):
            together = rest.sum() if money else pl.select(linking.joined(pl.lit(rest))).item()
            shown.append(Trace(f"{len(rest):,} other periods, together", together))
        how = "summed" if money or linking.scheme.mode == "sum" else "compounded"
        return replace(side, formula=f"{show(node)}, {how} over periods", children=tuple(shown))

    def _row(self, node: Node) -> pl.DataFrame:
        row = self._spans.labels.select(SPAN, **{key: pl.lit(text) for key, text in self._keys.items()})
        found = self._tabulation.after.rows(node, list(self._keys), self._spans)
        row = row.join(found, on=[name for name in row.columns if name in found.columns], how="left")
        amounts = [each.name for each in self._tabulation.report.columns if each.kind in SUMMED_KINDS]
        return row.with_columns(pl.col(name).fill_null(0) for name in amounts if name in row.columns)

    def _value(self, node: Node) -> Any:
        folder = self._tabulation.evaluator.folder
        if folder.is_known(node):
            return folder.value(node)
        row = self._row(node).with_columns((self._outer or self._spans).frame[SPAN].alias(WITHIN))
        return self._tabulation.after.value(node, row, list(self._keys), self._spans, outer=self._outer)[0]

    def _formula(self, node: Node, depth: int) -> Trace:
        def is_named(each: Node) -> bool:
            return isinstance(each, OfSpan | RuleRef | ParamRef)

        operands = [each for each in postorder([node], lambda n: () if is_named(n) else n.args) if is_named(each)]
        numbers = {each: number(self._value(each)) for each in operands}
        trace = Trace(show(node), self._value(node), show(node), show(node, numbers.get), keys=self._keys)
        if operands and not depth:
            return replace(trace, note=CUT)
        return replace(
            trace, children=tuple(self._operand(each, depth - 1) for each in {show(n): n for n in operands}.values())
        )

    def _operand(self, node: Node, depth: int) -> Trace:
        name = show(node)
        if isinstance(node, ParamRef):
            return Trace(name, self._value(node), place=str(node.param.span), note="a parameter")
        if name in self._unfolded:
            return Trace(name, self._value(node), note="unfolded above")
        self._unfolded |= {name} if depth else set()
        if isinstance(node, RuleRef):
            return replace(self._formula(node.rule.formula, depth), name=name, place=str(node.rule.span))
        if isinstance(node, Figure):
            return self.column(node.column, depth)
        if isinstance(node, MethodReturn):
            return replace(self._headline(name.removeprefix("method."), depth), name=name)
        assert isinstance(node, OfSpan)
        if node.name == OVERALL:
            total = CellTracer(self._tabulation, self._spans, {}, self._outer)._whole_formula(node.args[0], depth)
            return replace(total, name=name, note="; ".join(filter(None, ["in the total row", total.note])))
        if self._outer and node.name in OF_ALL_PERIODS:
            return CellTracer(self._tabulation, self._outer, self._keys)._operand(node, depth)
        return self._across(node, depth) if node.args else self._length(name, self._value(node))

    def _whole_formula(self, node: Node, depth: int) -> Trace:
        return self._operand(node, depth) if isinstance(node, OfSpan) else self._formula(node, depth)

    def _length(self, name: str, value: float | None) -> Trace:
        first, last = self._tabulation.lengths.extent(self._spans).select("first_day", "last_day").row(0)
        about = counted(self._spans.frame["periods"][0], "period") + (f", {first} to {last}" if first else "")
        return Trace(name, value, note="over all of the account's periods" if name == "periods_per_year()" else about)

    def _across(self, node: OfSpan, depth: int) -> Trace:
        tabulation, (each,) = self._tabulation, node.args
        rows = tabulation.after.each_period(each, self._row(each), list(self._keys), self._spans).drop_nulls("_value")
        formula = f"{_ACROSS[node.name]} of {show(each)} over {counted(len(rows), 'period')}"
        trace = Trace(show(node), self._value(node), formula, keys=self._keys)
        if not depth:
            return replace(trace, note=CUT)
        values, periods, shown = rows["_value"], tabulation.figures.periods, []
        # The extreme that was asked for is the one to show.
        order = (
            {"best": values - values.min(), "worst": values - values.max()}.get(node.name, values)
            if len(rows)
            else values
        )
        chosen = largest(order, values.is_not_null())
        for at in chosen:
            period = periods.only(periods.frame[SPAN] == rows[SPAN][at])
            found = CellTracer(tabulation, period, self._keys, self._spans)._whole_formula(each, depth - 1)
            shown.append(replace(found, keys={name: period.frame[name][0] for name in period.columns} | self._keys))
        if len(rest := values.filter(~pl.int_range(len(values), eager=True).is_in(chosen))):
            listed = ", ".join(map(number, rest.head(_PERIODS_LISTED))) + ", ..." * (len(rest) > _PERIODS_LISTED)
            shown.append(Trace(counted(len(rest), "other period"), listed))
        return replace(trace, children=tuple(shown))
