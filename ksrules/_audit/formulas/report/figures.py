"""Each kind of report column that adds up, as formulas over the pages of the rules."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import polars as pl

from ksrules._audit.formulas.pages import Column
from ksrules._audit.formulas.ranges import group_numbers
from ksrules._audit.formulas.report.returns import Returns
from ksrules._audit.formulas.report.stages import Part, Stage, Stages
from ksrules._audit.formulas.report.terms import Terms
from ksrules._audit.formulas.report.worked import Worked, added, work
from ksrules._evaluate.host import WHEN
from ksrules._link.linear import coefficients
from ksrules._link.returns import NO_WEIGHT
from ksrules._link.spans import SPAN
from ksrules._link.summands import EFFECT_KINDS, LINKED_KINDS, RETURN_KINDS
from ksrules._operations.node import show
from ksrules._resolve import model
from ksrules.plugin import TermLinker


class Figures:
    def __init__(self, stages: Stages) -> None:
        self.stages, self._joining, self._scheme = stages, stages.joining, stages.tabulation.linking.scheme
        self._returns, self._terms = Returns(stages), Terms(stages)

    def figure(self, column: model.Column) -> Worked | None:
        """For every row, also those that are to stay empty. None if its kind has no formula."""
        stages, kind, spans = self.stages, column.kind, self._joining.spans
        if kind in RETURN_KINDS:
            return self._returns.figure(column)
        if kind in EFFECT_KINDS and isinstance(self._scheme.linker, TermLinker):
            return self._terms.figure(column, self._scheme.linker)
        if kind in LINKED_KINDS:
            figure, how = self._linked(column)
            name = "" if column in stages.tabulation.needs.total else column.name
            held = figure.on(self._stage.page, name, column.label, show(column.formula) + how, not self._scheme.money)
            return stages.by_level(held, self._stage.rows)
        if kind in ("opening", "closing"):
            rows = self._stage.rows
            end = spans.of(spans.frame["_from" if kind == "opening" else "_to"], rows[SPAN])
            return self._plain(column, "value", rows[WHEN] == end)
        if kind in ("value", "amount") or (kind in ("weight", "average") and not spans.is_linked):
            return self._plain(column, "value")
        if kind in ("weight", "average"):
            periods = Worked.numbers(spans.of(spans.frame["periods"], stages.rows[SPAN]))
            return work("{sum}/{periods}", sum=self._plain(column, "value"), periods=periods)
        if kind == "ratio":
            above, below, gross = (self._plain(column, role) for role in ("above", "below", "gross"))
            size = Worked("MAX(1," + gross.text + ")", gross.values.clip(1))
            formula = f'IF(ABS({{below}})>{NO_WEIGHT:.0E}*{{size}},{{above}}/{{below}},"")'
            return work(formula, above=above, below=below, size=size)
        return None

    @cached_property
    def _stage(self) -> Stage:
        stages = self.stages
        parts = (part for column, found in stages.parts.items() if column.kind not in RETURN_KINDS for part in found)
        frames = [stages.in_spans(p.labels.select(WHEN, *stages.by)) for p in parts if p.summand.role != "term"]
        note = "Each row of the report, period by period. The report adds these up."
        return stages.stage("Linked", "The report's figures in each period", note, frames, stages.by)

    def _linked(self, column: model.Column) -> tuple[Worked, str]:
        """In each period, with words for how."""
        joining, parts = self._joining, self.stages.parts[column]
        wholes = [each for each in self.stages.summands[column] if each.role == "whole"]
        if column.kind in EFFECT_KINDS and self._scheme.mode == "compound":
            linked = []
            for effect, share in coefficients(column.formula, joining.workings.evaluator.folder, "compounding").items():
                own = [each.total for each in wholes if each.effect is effect]
                factors = joining.own_factors(own, effect.name, effect.label)
                linked.append((share, self._scaled([part for part in parts if part.summand.effect is effect], factors)))
            return added(linked) if linked else self._scaled([], None), ", linked" * joining.spans.is_linked
        totals = [each.total for each in wholes]
        factors = joining.own_factors(totals, column.name, column.label) if wholes else joining.effect_factors
        return self._scaled(parts, factors), f", times {factors.name}" if factors else ""

    def _scaled(self, parts: Sequence[Part], factors: Column | None) -> Worked:
        rows = self._stage.rows
        if not parts:
            return Worked.number(0.0, len(rows))
        total = added([(1, part.summed(rows, self.stages.by)) for part in parts])
        if factors is None:
            return total
        members = group_numbers(rows, self._joining.spans.members.select(SPAN, WHEN))
        return work("{figure}*{factor}", figure=total, factor=Worked.at(factors, members))

    def _plain(self, column: model.Column, role: str, among: pl.Series | None = None) -> Worked:
        """One of a column's sums, over all periods or those `among` them."""
        parts = [part for part in self.stages.parts[column] if part.summand.role == role]
        words, total = " + ".join(show(part.summand.total.args[0]) for part in parts), self._scaled(parts, None)
        name, is_ratio = column.name + f" ({role})" * (role != "value"), all(p.source.column.is_ratio for p in parts)
        held = (total if among is None else total.only(among)).on(self._stage.page, name, column.label, words, is_ratio)
        return self.stages.by_level(held, self._stage.rows)
