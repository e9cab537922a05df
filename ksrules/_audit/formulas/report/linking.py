"""The pages that join periods: each period's returns and factors, and each span's returns."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import polars as pl

from ksrules._audit.formulas.pages import Column, Page, numbered
from ksrules._audit.formulas.report.factors import linker_factors
from ksrules._audit.formulas.report.worked import Worked, added, compounded, words, work
from ksrules._audit.formulas.rules.workings import Workings
from ksrules._evaluate.host import WHEN
from ksrules._link.linking import Linking
from ksrules._link.scheme import DEFAULT_LINKER, PLAIN_SUM
from ksrules._link.spans import SPAN, Spans
from ksrules._operations.node import Node, show
from ksrules._registry import registry
from ksrules.plugin import Linker

_SIDES = ("portfolio", "benchmark")
_LEGEND = "In a factor's rule, p and b are a period's returns, P and B the span's, and n its number of periods."
# Near a tie, the limit is closer than the quotient.
_ANNUAL_SCALE = (
    "IF(ABS({P}-{B})<1E-5,POWER(1+({P}+{B})/2,1/{years}-1)/{years},"
    "(POWER(1+{P},1/{years})-POWER(1+{B},1/{years}))/({P}-{B}))"
)


class Joining:
    def __init__(self, workings: Workings, linking: Linking, spans: Spans, prefix: str = "") -> None:
        workings.book.require_room("Linking", spans.frame["periods"].sum())
        self.workings, self.linking, self._scheme, self._prefix = workings, linking, linking.scheme, prefix
        # Each is linked afresh here, even where the run carries one on from another.
        self.spans = Spans(spans.frame, years=spans.years)
        self._span, self._when, self._each = self.spans.members[SPAN], self.spans.members[WHEN], spans.frame[SPAN]
        self._own: dict[tuple[object, ...], Column | None] = {}

    def labels(self, span: pl.Series) -> dict[str, pl.Series]:
        return {name: self.spans.of(self.spans.frame[name], span) for name in self.spans.columns}

    def rows_labelled(self, span: pl.Series, when: pl.Series) -> dict[str, pl.Series]:
        labels = self.labels(span)
        if "period" in labels and self.spans.is_linked:
            labels["span"] = labels.pop("period")
        return labels | self.workings.scope(when)

    def of_span(self, column: Column, span: pl.Series) -> Worked:
        """A figure on the page of spans, for rows elsewhere."""
        return Worked.at(column, self.spans.of(numbered(len(self._each)), span))

    @cached_property
    def headline(self) -> dict[str, Column]:
        found = dict(self._returns)
        for side, column in found.items() if self.spans.years is not None else ():
            total = Worked.here(column)
            yearly = self.per_year(total, self._each).otherwise(total)
            found[side] = yearly.on(self._totals, side, column.label, "per year, if the span is longer than one")
        if self.linking.has_benchmark:
            is_geometric = self._scheme.mode == "compound"
            formula = "(1+{portfolio})/(1+{benchmark})-1" if is_geometric else "{portfolio}-{benchmark}"
            excess = work(formula, **{side: Worked.here(column) for side, column in found.items()})
            found["excess"] = excess.on(self._totals, "excess", "Excess", words(formula), not self._scheme.money)
        return found

    def yearly(self, total: Worked, years: Worked) -> Worked:
        formula = "{total}/{years}" if self._scheme.mode == "sum" else "POWER(1+{total},1/{years})-1"
        return work(formula, total=total, years=years)

    def per_year(self, total: Worked, span: pl.Series) -> Worked:
        """Only for the spans that are annualised."""
        years = self.of_span(self._years, span)
        return self.yearly(total, years).only(years.values.is_not_null())

    @cached_property
    def annual_scale(self) -> Column | None:
        return self._scale(self._returns, "") if self.spans.years is not None else None

    @cached_property
    def effect_factors(self) -> Column | None:
        """None where effects simply add."""
        linker, factors = self._scheme.linker, self._capital if self._scheme.money else None
        if self.spans.is_linked and isinstance(linker, Linker) and linker.name != PLAIN_SUM:
            factors = self._factors(linker, self._sides, self._returns, self.linking.effect_factors(self.spans), "")
        return self._annualised(factors, self.annual_scale, "")

    def own_factors(self, wholes: Sequence[Node], name: str, label: str) -> Column | None:
        """Those that make the parts of a return add up to its own compounded total."""
        is_plain = not self.spans.is_linked and self.spans.years is None
        if self._scheme.money or self._scheme.mode in ("sum", "none") or is_plain:
            return self.effect_factors
        if (known := tuple(node.args[0].identity for node in wholes)) not in self._own:
            linker, evaluator, of = self._scheme.linker, self.workings.evaluator, f" for {label or name}"
            if not (isinstance(linker, Linker) and linker.exact):
                linker = registry().linkers[DEFAULT_LINKER]
            assert isinstance(linker, Linker)
            whole = self._by_period(wholes).on(self._periods, name, label, "over all rows")
            values = [evaluator.value(node, evaluator.calendar.host) for node in wholes]
            theirs = self.linking.own_factors(self.spans, sum(values[1:], values[0]))
            over_span = {"portfolio": self._joined(whole, name, label)}
            factors = self._factors(linker, {"portfolio": whole}, over_span, theirs, of)
            self._own[known] = self._annualised(factors, self._scale(over_span, of), of)
        return self._own[known]

    @cached_property
    def _periods(self) -> Page:
        note = f"A period's figures are multiplied by its factor, then added up. {_LEGEND}"
        labels = self.rows_labelled(self._span, self._when)
        return self.workings.book.page(self._prefix + "Linking", "Linking", note, labels, len(self._when), 4)

    @cached_property
    def _totals(self) -> Page:
        labels, frame = self.labels(self._each), self.spans.frame
        if not frame["first"].null_count():
            labels |= {name: frame[name] for name in ("first", "last", "periods")}
        note = "The returns over each stretch of periods that the report joins."
        return self.workings.book.page(self._prefix + "Spans", "Spans", note, labels, len(frame), 4.5)

    @cached_property
    def _years(self) -> Column:
        assert self.spans.years is not None
        return self._totals.fixed("years", self.spans.years, "If annualised")

    @cached_property
    def _sides(self) -> dict[str, Column]:
        method, found = self._scheme.method, {}
        given = self.workings.evaluator.tables.inputs.tables.get("returns")
        for side in _SIDES[: 1 + self.linking.has_benchmark]:
            if given and f"{side}_return" in given.columns:
                typed = Worked.at(self.workings.inputs.official(side, getattr(self.linking, side)), self._when)
                returns, rule = typed.or_missing(), "official, as given"
            elif node := getattr(method, side, None):
                returns, rule = self._by_period([node]), show(node)
            else:
                returns, rule = Worked.number(0.0, len(self._when)), ""
            found[side] = returns.on(self._periods, side, f"{side.capitalize()} return", rule)
        return found

    @cached_property
    def _returns(self) -> dict[str, Column]:
        """Over each span, before any annualising. With --money they are gains."""
        found = {}
        for side, column in self._sides.items():
            if self._scheme.money:
                gain = work("{side}*{capital}", side=Worked.here(column), capital=Worked.here(self._capital))
                column = gain.on(self._periods, f"{side}_gain", f"{side.capitalize()} gain", f"{side} * capital", False)
            found[side] = self._joined(column, side, column.label)
        return found

    @cached_property
    def _capital(self) -> Column:
        method = self._scheme.method
        assert method and method.capital
        return self._by_period([method.capital]).on(self._periods, "capital", "Capital", show(method.capital), False)

    def _by_period(self, nodes: Sequence[Node]) -> Worked:
        cells = self.workings.page_of(self.workings.evaluator.calendar.host)
        return added([(1, Worked.at(cells.beneath(node), self._when)) for node in nodes])

    def _joined(self, column: Column, name: str, label: str) -> Column:
        adds = self._scheme.money or self._scheme.mode == "sum"
        rule = f"{column.name}, {'summed' if adds else 'compounded'}"
        return compounded(column, self._span, self._each, adds).on(self._totals, name, label, rule, column.is_ratio)

    def _factors(
        self, linker: Linker, sides: dict[str, Column], over_span: dict[str, Column], theirs: pl.Series | None, of: str
    ) -> Column:
        assert theirs is not None
        parts = dict.fromkeys("pbPB", Worked.number(0.0, len(self._when)))
        parts |= {side[0]: Worked.here(column) for side, column in sides.items()}
        parts |= {side[0].upper(): self.of_span(column, self._span) for side, column in over_span.items()}
        parts["n"] = Worked.numbers(self.spans.of(self.spans.frame["periods"], self._span))
        return linker_factors(self._periods, linker, self._span, parts, theirs, of)

    def _scale(self, over_span: dict[str, Column], of: str) -> Column | None:
        """The excess return per year, over that of the whole span."""
        if self.spans.years is None:
            return None
        parts = {"B": Worked.number(0.0, len(self._each)), "years": Worked.here(self._years)}
        parts |= {side[0].upper(): Worked.here(column) for side, column in over_span.items()}
        formula = "1/{years}" if self._scheme.mode in ("sum", "none") else _ANNUAL_SCALE
        scale = (
            work(formula, **parts).only(self.spans.years.is_not_null()).otherwise(Worked.number(1.0, len(self._each)))
        )
        return scale.on(self._totals, "scale", f"To a year{of}", words(formula), is_ratio=False)

    def _annualised(self, factors: Column | None, scale: Column | None, of: str) -> Column | None:
        if scale is None:
            return factors
        found = self.of_span(scale, self._span)
        found = work("{factor}*{scale}", factor=Worked.here(factors), scale=found) if factors else found
        rule = "factor * scale" if factors else "scale"
        return found.on(self._periods, "annual_factor", f"Factor per year{of}", rule, is_ratio=False)
