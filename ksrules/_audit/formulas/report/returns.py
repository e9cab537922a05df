"""Columns of returns: worked out in each period for every level, then compounded."""

from __future__ import annotations

from functools import cached_property, reduce

import polars as pl

from ksrules._audit.formulas.pages import Column
from ksrules._audit.formulas.ranges import group_numbers, only, totals
from ksrules._audit.formulas.report.stages import Stage, Stages
from ksrules._audit.formulas.report.worked import Worked, added, compounded, counted, work
from ksrules._evaluate.host import WHEN
from ksrules._link.returns import NO_WEIGHT
from ksrules._link.spans import SPAN
from ksrules._link.summands import RETURN_KINDS
from ksrules._operations.node import show
from ksrules._resolve import model

# In a period, "" is passed over, and an error leaves the span without a return.
_HAS_WEIGHT = f"ABS({{below}})>={NO_WEIGHT:.0E}"
_WEIGHTED = f"IF({_HAS_WEIGHT},{{above}}/{{below}},IF({{stated}}=1,{{plain}},NA()))"
_HELD = f'IF({_HAS_WEIGHT},{{above}}/{{below}},"")'
_DOUBTED = f'IF({_HAS_WEIGHT},IF(ABS({{below}}-{{doubted}})>={NO_WEIGHT:.0E},{{above}}/{{below}},NA()),"")'


class Returns:
    def __init__(self, stages: Stages) -> None:
        self._stages, self._joining = stages, stages.joining

    def figure(self, column: model.Column) -> Worked:
        held, spans, on = self._by_period(column), self._joining.spans, self._stages.rows.select(SPAN, *self._stages.by)
        assert held.formulas is not None and held.empty is not None
        groups = only(group_numbers(self._stage.rows, on), held.formulas.is_not_null())
        wanted, adds = group_numbers(on, on), self._joining.linking.scheme.mode == "sum"
        total = compounded(held, groups, wanted, adds, has_gaps=column.kind == "held_return")
        if spans.years is not None:
            yearly = self._joining.per_year(total, on[SPAN])
            periods = Worked.numbers(spans.of(spans.frame["periods"], on[SPAN]))
            formula, count = "IF({count}={periods},{yearly},{total})", counted(held, groups, wanted)
            whole = work(formula, count=count, periods=periods, yearly=yearly, total=total)
            has_every_period = totals(groups.is_not_null().cast(pl.Float64), groups, wanted) == periods.values
            total = whole.only(has_every_period).otherwise(total)
        is_plain = column.kind == "return" and not column.weight and spans.years is None
        return total if is_plain else Worked("IFERROR(" + total.text + ',"")', total.values)

    @cached_property
    def _stage(self) -> Stage:
        stages, levels = self._stages, range(len(self._stages.by) + 1)
        parts = [part for column, found in stages.parts.items() if column.kind in RETURN_KINDS for part in found]
        frames = [stages.in_spans(part.labels.select(WHEN, *stages.by[:level])) for part in parts for level in levels]
        note = "A return does not add up, so every subtotal has rows of its own here. The report compounds them."
        return stages.stage("Returns", "The report's returns in each period", note, frames, stages.by)

    def _by_period(self, column: model.Column) -> Column:
        page, words = self._stage.page, show(column.formula)
        if column.kind == "return" and not column.weight:
            return self._summed(column, "value").on(page, column.name, column.label, words)
        sums = {}
        for role in dict.fromkeys(each.role for each in self._stages.summands[column]):
            values = (show(each.total.args[0]) for each in self._stages.summands[column] if each.role == role)
            total = self._summed(column, role)
            held = total.on(page, "", column.label, f"{role}: {' + '.join(values)}", is_ratio=role != "stated")
            sums[role] = Worked.here(held).only(total.text.is_not_null())
        formula = _WEIGHTED if column.weight else _DOUBTED if column.doubt else _HELD
        words += f" weighted by {show(column.weight)}" if column.weight else ""
        held = work(formula, **sums).on(page, column.name, column.label, words)
        held.empty = (sums["below"].values.abs() < NO_WEIGHT).fill_null(False) & (not column.weight)
        return held

    def _summed(self, column: model.Column, role: str) -> Worked:
        """In every row for which the column has any part."""
        rows, by = self._stage.rows, self._stages.by
        levels = rows.select(
            pl.sum_horizontal(pl.col(WHEN) * 0, *(pl.col(key).is_not_null() for key in by))
        ).to_series()
        terms, is_own = [], levels < 0
        for part in self._stages.parts[column]:
            each = (part.summed(rows, by[:level], levels == level) for level in range(len(by) + 1))
            total = reduce(Worked.otherwise, each)
            is_own |= total.text.is_not_null()
            terms += [(1.0, total)] * (part.summand.role == role)
        zero = Worked.number(0.0, len(rows)).only(is_own)
        return added(terms).otherwise(zero) if terms else zero
