"""The pages that join periods: each period's returns and factors, and each span's returns."""

from __future__ import annotations

from functools import cached_property

import polars as pl

from ksrules._audit.formulas.pages import Column, Page, numbered
from ksrules._audit.formulas.ranges import ARRAY, group_numbers, only, spanned
from ksrules._audit.formulas.report.worked import Worked, added, agrees, work
from ksrules._audit.formulas.rules.workings import Workings
from ksrules._evaluate.host import WHEN
from ksrules._link.linking import DEFAULT_LINKER, PLAIN_SUM, Linking
from ksrules._link.spans import SPAN, Spans
from ksrules._operations.node import Node, show
from ksrules._registry import registry
from ksrules.plugin import Linker

SIDES = {"portfolio": "Portfolio return", "benchmark": "Benchmark return"}


def compounded(column: Column, groups: pl.Series, wanted: pl.Series) -> Worked:
    """Over groups whose rows lie together."""
    growth = pl.DataFrame({"group": groups, "value": column.values + 1}).drop_nulls("group")
    value = pl.col("value")
    each = growth.group_by("group").agg(pl.when(value.null_count() == 0).then(value.product() - 1), rows=pl.len())
    each = wanted.to_frame("group").join(each, on="group", how="left", maintain_order="left")
    cells = spanned(column, groups, wanted)
    return Worked(
        cells.zip_with(each["rows"].fill_null(0) == 1, f"{ARRAY}PRODUCT(1+" + cells + ")-1"), each["value"], False
    )


class Joining:
    def __init__(self, workings: Workings, linking: Linking, spans: Spans) -> None:
        self.workings, self.linking, self.spans, self._scheme = workings, linking, spans, linking.scheme
        self.span_of, self.when = spans.members[SPAN], spans.members[WHEN]
        self._each_span = spans.labels[SPAN]
        self._own: dict[str, Column] = {}

    def labels(self, span: pl.Series) -> dict[str, pl.Series]:
        """What tells spans apart, beside a column of periods."""
        rows = group_numbers(span.to_frame(SPAN), self._each_span.to_frame())
        return {
            "span" if name == "period" else name: self.spans.labels[name].gather(rows) for name in self.spans.columns
        }

    def rows_labelled(self, span: pl.Series, when: pl.Series) -> dict[str, pl.Series]:
        labels = self.labels(span)
        return {
            name: each for name, each in labels.items() if name != "span" or self.spans.is_linked
        } | self.workings.scope(when)

    @cached_property
    def periods(self) -> Page:
        words = self.linking.words(self.spans)
        note = (
            f"Periods are {words}. " * bool(words)
            + "A period's figures are multiplied by its factor, then added up. In the rules for a factor, p and b are a period's returns, P and B the span's, and n its periods."
        )
        labels = self.rows_labelled(self.span_of, self.when)
        return self.workings.book.page("Linking", "Linking", note, labels, len(self.when), 4)

    @cached_property
    def totals(self) -> Page:
        labels = self.labels(self._each_span)
        if self.spans.labels["first"].null_count() == 0:
            labels |= {name: self.spans.labels[name] for name in ("first", "last", "periods")}
        note = "A row for each stretch of periods that the report joins."
        return self.workings.book.page("Spans", "Returns over each span", note, labels, len(self._each_span), 4.5)

    @cached_property
    def headline(self) -> dict[str, Column]:
        found = {}
        for side in list(SIDES)[: 1 + self.linking.has_benchmark]:
            column, label, is_money = self.sides[side].column, SIDES[side], self._scheme.money
            assert column
            if is_money:
                gain = work("{side}*{capital}", side=self.sides[side], capital=Worked.here(self.capital))
                label = f"{side.capitalize()} gain"
                column = gain.on(self.periods, f"{side}_gain", label, f"{side} * capital", is_ratio=False)
            found[side] = self.joined(column, side, label, is_money or self._scheme.mode == "sum")
        if self.linking.has_benchmark:
            formula = (
                "(1+{portfolio})/(1+{benchmark})-1" if self._scheme.mode == "compound" else "{portfolio}-{benchmark}"
            )
            excess = work(formula, **{side: Worked.here(column) for side, column in found.items()})
            found["excess"] = excess.on(self.totals, "excess", "Excess", _words(formula), not self._scheme.money)
        return found

    def joined(self, column: Column, name: str, label: str, is_sum: bool = False) -> Column:
        total = (Worked.summed if is_sum else compounded)(column, self.span_of, self._each_span)
        return total.on(
            self.totals, name, label, f"{column.name}, {'summed' if is_sum else 'compounded'}", column.is_ratio
        )

    @cached_property
    def sides(self) -> dict[str, Worked]:
        method, found = self._scheme.method, {}
        given = self.workings.evaluator.tables.inputs.tables.get("returns")
        for side, label in SIDES.items():
            if (node := getattr(method, side, None)) is None:
                found[side] = Worked.number(0.0, len(self.when))
            elif given and f"{side}_return" in given.columns:
                official = Worked.at(self.workings.inputs.official(side, getattr(self.linking, side)), self.when)
                read = "IF(ISNUMBER(" + official.text + ")," + official.text + ",NA())"
                found[side] = Worked.here(
                    Worked(read, official.values).on(self.periods, side, label, "official, as given")
                )
            else:
                found[side] = Worked.here(self.by_period([node]).on(self.periods, side, label, show(node)))
        return found

    @cached_property
    def capital(self) -> Column:
        method = self._scheme.method
        assert method and method.capital
        return self.by_period([method.capital]).on(self.periods, "capital", "Capital", show(method.capital), False)

    def by_period(self, nodes: list[Node]) -> Worked:
        cells = self.workings.page_of(self.workings.evaluator.calendar.host)
        return added([(1, Worked.at(cells.beneath(node), self.when)) for node in nodes])

    @cached_property
    def effect_factors(self) -> Column | None:
        """None where effects simply add."""
        linker = self._scheme.linker
        if self._scheme.money:
            return self.capital
        if not (self.spans.is_linked and isinstance(linker, Linker)) or linker.name == PLAIN_SUM:
            return None
        over_span = {side: Worked.at(self.headline[side], self._span_rows) for side in SIDES if side in self.headline}
        return self._factors(linker, self.sides, over_span, self.linking.effect_factors(self.spans), "")

    def own_factors(self, wholes: list[Node], name: str, label: str) -> Column | None:
        """Those that make the parts of a return add up to its own compounded total."""
        if self._scheme.money or self._scheme.mode in ("sum", "none") or not self.spans.is_linked:
            return self.effect_factors
        if name not in self._own:
            linker, evaluator = self._scheme.linker, self.workings.evaluator
            if not (isinstance(linker, Linker) and linker.exact):
                linker = registry().linkers[DEFAULT_LINKER]
            assert isinstance(linker, Linker)
            whole = self.by_period(wholes).on(self.periods, name, label, "over all rows")
            values = [evaluator.value(node, evaluator.calendar.host) for node in wholes]
            theirs = self.linking.own_factors(self.spans, sum(values[1:], values[0]))
            sides = {"portfolio": Worked.here(whole), "benchmark": Worked.number(0.0, len(self.when))}
            over_span = {"portfolio": Worked.at(self.joined(whole, name, label), self._span_rows)}
            self._own[name] = self._factors(linker, sides, over_span, theirs, label or name)
        return self._own[name]

    @cached_property
    def _span_rows(self) -> pl.Series:
        return group_numbers(self.span_of.to_frame(), self._each_span.to_frame())

    def _factors(
        self, linker: Linker, sides: dict[str, Worked], over_span: dict[str, Worked], theirs: pl.Series | None, of: str
    ) -> Column:
        assert theirs is not None
        page, zero = self.periods, Worked.number(0.0, len(self.when))
        lengths = self.spans.labels["periods"].gather(self._span_rows).cast(pl.Float64)
        parts = {"p": sides["portfolio"], "b": sides["benchmark"], "P": over_span["portfolio"]}
        parts |= {"B": over_span.get("benchmark", zero), "n": Worked(lengths.cast(pl.Int64).cast(pl.String), lengths)}
        label, before = f"{linker.name.capitalize()} factor" + f" for {of}" * bool(of), len(page.columns)
        steps = dict(linker.excel)
        try:
            for name, side, step in (("p_before", "p", 1), ("b_after", "b", -1)):
                if any(f"{{{name}}}" in formula for formula in steps.values()):
                    parts[name] = Worked.here(self._so_far(name, parts[side], step))
            for at, (name, formula) in enumerate(steps.items(), 1):
                found = work(formula, self.span_of, **parts)
                if at < len(steps):
                    parts[name] = Worked.here(found.on(page, name, of, _words(formula), is_ratio=False))
                    continue
                found = found.only(lengths > 1).otherwise(Worked.number(1.0, len(lengths)))
                if agrees(found.values, theirs, 1e-9).all():
                    return Worked(found.text, theirs).on(page, name, label, _words(formula), is_ratio=False)
        except (KeyError, IndexError, ValueError, pl.exceptions.PolarsError):
            pass  # a vendor's formula that cannot be read is treated as one that is wrong
        del page.columns[before:]
        why = f"the linker `{linker.name}` has " + (
            "a formula that misses its factors" if steps else "no formula in Excel"
        )
        return self.workings.book.paste(page, "factor", theirs, why, label, is_ratio=False)

    def _so_far(self, name: str, returns: Worked, step: int) -> Column:
        """The compounded return of the periods before each one in its span; with a step of -1, of those after."""
        frame = pl.DataFrame(
            {SPAN: self.span_of, "return": returns.values, "cell": returns.text, "row": numbered(len(self.when))}
        )
        growth = (1 + pl.col("return")).cum_prod(reverse=step < 0).shift(step, fill_value=1.0)
        frame = frame.select((growth - 1).over(SPAN), pl.col("cell", "row").shift(step).over(SPAN))
        words = "the portfolio's return before this period" if step > 0 else "the benchmark's return after this period"
        column = self.periods.add(name, frame["return"], rule=words)
        formulas = "(1+" + column.local(frame["row"]) + ")*(1+" + frame["cell"] + ")-1"
        column.formulas = only(formulas, frame["row"].is_not_null()).fill_null("0")
        return column


def _words(formula: str) -> str:
    return formula.replace("{", "").replace("}", "")
