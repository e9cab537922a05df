"""Unfolds a cell of a report into its effects, then its periods and their linking factors."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import polars as pl

from ksrules._audit.trace.period import CUT, PeriodTracer, largest, with_rest
from ksrules._audit.trace.tree import Trace, number
from ksrules._errors import counted
from ksrules._evaluate.host import WHEN
from ksrules._link.figures import Figures
from ksrules._link.linear import base_effects
from ksrules._link.report import Tabulation
from ksrules._link.returns import period_returns
from ksrules._link.spans import SPAN, Spans
from ksrules._link.summands import EFFECT_KINDS, RETURN_KINDS, Summand, summands
from ksrules._operations.names import RuleRef
from ksrules._operations.node import Node, show
from ksrules._resolve.model import Column
from ksrules.plugin import TermLinker


class SpanTracer:
    def __init__(self, tabulation: Tabulation, spans: Spans, span: int, keys: Mapping[str, str]) -> None:
        self._tabulation, self._spans, self._span, self._keys = tabulation, spans, span, keys
        self._evaluator, self._linking = tabulation.evaluator, tabulation.linking
        self._inner = PeriodTracer(self._evaluator)
        self._in_span = spans.members[SPAN] == span
        self._periods = spans.members[WHEN].filter(self._in_span)
        self._where = tabulation.report.where
        self._unfolded: set[object] = set()

    def column(self, column: Column, depth: int) -> Trace:
        value, found = self._value(column), self._summands(column)
        trace = Trace(column.name, value, show(column.formula), place=str(column.span), keys=self._keys)
        if column.kind in EFFECT_KINDS:
            if not isinstance(column.formula, RuleRef):
                return replace(self._effects(column.formula, depth), name=column.name, value=value, place=trace.place)
            if show(column.formula) == column.name:
                return replace(self._effects(column.formula, depth), value=value)
            if depth:
                return replace(trace, children=(self._effects(column.formula, depth - 1),))
        if not depth:
            return replace(trace, note=CUT)
        if column.kind == "ratio":
            sides = [
                self._summed(show(side), self._role(found, role), None, depth - 1)
                for side, role in zip(column.formula.args, ("above", "below"), strict=True)
            ]
            return replace(trace, working=" / ".join(number(side.value) for side in sides), children=tuple(sides))
        if column.kind in RETURN_KINDS:
            return self._compounded(trace, column, depth)
        if column.kind in ("opening", "closing"):
            end, when = ("first", self._periods[0]) if column.kind == "opening" else ("last", self._periods[-1])
            inner = self._period(show(column.formula), found, when, value, depth - 1)
            return replace(trace, formula=f"{trace.formula} in the {end} period", children=(inner,))
        factors = self._figures(column).linked_parts(column, "", self._spans)[0].factors
        total = self._summed(show(column.formula), self._role(found, "value"), factors, depth - 1)
        working = f"{number(total.value)} / {len(self._periods)} periods"
        return replace(trace, working=working if column.kind in ("weight", "average") else "", children=(total,))

    def take_all_rows(self) -> None:
        """Those that the report's `where` leaves out too."""
        self._where = None

    def _summands(self, column: Column) -> list[Summand]:
        return summands(column, self._where, self._linking.scheme)

    def _figures(self, column: Column) -> Figures:
        return Figures({column: self._summands(column)}, self._evaluator, self._linking, self._tabulation.by)

    def _role(self, found: Sequence[Summand], role: str) -> list[Summand]:
        return [each for each in found if each.role == role]

    def _cell(self, frame: pl.DataFrame) -> pl.DataFrame:
        return frame.filter(pl.col(SPAN) == self._span, *(pl.col(key) == value for key, value in self._keys.items()))

    def _value(self, column: Column) -> Any:
        frame = self._figures(column).at(list(self._keys), self._spans)
        cell = self._cell(frame) if frame is not None else None
        return None if cell is None else cell[column.name][0] if len(cell) else 0.0

    def _as_column(self, formula: Node) -> Column:
        return Column("_figure", "subtotal", "", "", "", formula, formula.span)

    def _effects(self, node: Node, depth: int) -> Trace:
        """A sum of effects is unfolded after linking, so that each of its parts is itself a figure of a report."""
        rule = node.rule if isinstance(node, RuleRef) else None
        formula, folder = rule.formula if rule else node, self._evaluator.folder
        column = self._as_column(node)
        name, place = show(node), (rule or node).span
        trace = Trace(name, self._value(column), show(formula), place=str(place), keys=self._keys)
        if rule and rule in self._unfolded:
            return replace(trace, formula="", note="unfolded above")
        parts = [] if base_effects(node) == [rule] else self._fixed_parts(formula)
        if not depth:
            return replace(trace, note=CUT)
        self._unfolded.add(node.identity)
        if parts:
            children = {each: self._effects(each, depth - 1) for each in parts}

            def numbers(each: Node) -> str | None:
                if each in children:
                    return number(children[each].value)
                return number(folder.value(each)) if each.symbol and folder.is_known(each) else None

            return replace(trace, working=show(formula, numbers), children=tuple(children.values()))
        if isinstance(self._linking.scheme.linker, TermLinker):
            return self._terms(trace, column, depth)
        linked = self._figures(column).linked_parts(column, "", self._spans)
        total = self._summed(
            name, self._role(self._summands(column), "value"), linked[0].factors if linked else None, depth
        )
        if len(total.children) == 1 and total.children[0].name == name and not total.formula:
            return replace(total.children[0], value=trace.value)
        return replace(trace, formula=total.formula or f"sum of {name} over its rows", children=total.children)

    def _fixed_parts(self, formula: Node) -> list[Node]:
        """The named effects that a formula adds up in fixed shares; none if a share varies with the data."""
        found, pending, folder = list[Node](), [formula], self._evaluator.folder
        while pending:
            node = pending.pop()
            if isinstance(node, RuleRef) and node.additive:
                found.append(node)
            elif node.additive:
                pending += reversed(folder.operands(node))
            elif not folder.is_known(node):
                return []
        return found

    def _rows(self, summand: Summand, keys: Mapping[str, str]) -> tuple[pl.DataFrame, pl.Series]:
        members = self._evaluator.members(summand.total)
        tests = [pl.col(WHEN).is_in(self._periods.implode()), *(pl.col(key) == value for key, value in keys.items())]
        rows = self._evaluator.tables.labelled(members.host).frame.select(pl.all_horizontal(tests)).to_series()
        rows = rows if members.counts is None else rows & members.counts
        return pl.DataFrame({WHEN: members.host.frame[WHEN], "_value": members.values}), rows

    def _by_period(self, found: Sequence[Summand], keys: Mapping[str, str]) -> pl.DataFrame:
        frames = [frame.filter(rows) for frame, rows in (self._rows(each, keys) for each in found)]
        return pl.concat(frames).group_by(WHEN).sum().sort(WHEN)

    def _in_period(self, found: Sequence[Summand], when: int, keys: Mapping[str, str], depth: int) -> tuple[Trace, ...]:
        children: list[Trace] = []
        for summand in found:
            frame, rows = self._rows(summand, keys)
            rows &= frame[WHEN] == when
            children += self._inner.members(summand.total, rows, frame["_value"].filter(rows).sum(), depth)
        return tuple(children)

    def _period(
        self,
        name: str,
        found: Sequence[Summand],
        when: int,
        value: float,
        depth: int,
        keys: Mapping[str, str] | None = None,
    ) -> Trace:
        keys = self._keys if keys is None else keys
        trace = Trace(name, value, keys=self._inner.scope(when) | dict(keys))
        if not depth:
            return replace(trace, note=CUT)
        frame, rows = self._rows(found[0], keys)
        is_single = (
            len(found) == 1
            and (rows & (frame[WHEN] == when)).sum() == 1
            and not self._evaluator.members(found[0].total).host.is_reduced
        )
        children = self._in_period(found, when, keys, depth if is_single else depth - 1)
        return children[0] if len(children) == 1 and children[0].name == name else replace(trace, children=children)

    def _summed(self, name: str, found: Sequence[Summand], factors: pl.Series | None, depth: int) -> Trace:
        periods, money = self._by_period(found, self._keys), self._linking.scheme.money
        if len(self._periods) == 1 and not (money and factors is not None):
            children = self._in_period(found, self._periods[0], self._keys, depth - 1) if depth else ()
            return Trace(
                name, float(periods["_value"].sum()), keys=self._keys, note="" if depth else CUT, children=children
            )
        scale = pl.DataFrame({WHEN: self._periods}).with_columns(
            _factor=1.0 if factors is None else factors.filter(self._in_span)
        )
        periods = periods.join(scale, on=WHEN, maintain_order="left").with_columns(
            _linked=pl.col("_value") * pl.col("_factor")
        )
        total, what = float(periods["_linked"].sum()), "capital" if money else "linking factor"
        formula = f"sum over periods of {f'{what} * ' if factors is not None else ''}{name}"
        if not depth:
            return Trace(name, total, formula, keys=self._keys, note=CUT)
        shown = []
        for at in largest(periods["_linked"], periods[WHEN].is_not_null()):
            when, value, factor, linked = periods.select(WHEN, "_value", "_factor", "_linked").row(at)
            if factors is None:
                shown.append(self._period(name, found, when, value, depth - 1))
                continue
            children = (
                (self._factor(when, factor, depth - 2), self._period(name, found, when, value, depth - 2))
                if depth > 1
                else ()
            )
            keys, working = self._inner.scope(when) | dict(self._keys), f"{number(factor)} * {number(value)}"
            shown.append(
                Trace(
                    "amount" if money else "linked",
                    linked,
                    f"{what} * {name}",
                    working,
                    "",
                    keys,
                    "" if children else CUT,
                    children,
                )
            )
        return Trace(name, total, formula, keys=self._keys, children=with_rest(shown, total, len(periods), "period"))

    def _factor(self, when: int, factor: float, depth: int) -> Trace:
        scheme, keys = self._linking.scheme, self._inner.scope(when)
        if scheme.money and scheme.method and scheme.method.capital:
            return self._inner.unfold(scheme.method.capital, self._evaluator.calendar.host, when, depth)
        own = self._linking.effect_factors(self._spans)
        if own is None or own.filter(self._in_span & (self._spans.members[WHEN] == when))[0] != factor:
            return Trace("linking factor", factor, keys=keys, note="links this figure's own total against zero")
        whole = self._linking.headline(self._spans).filter(pl.col(SPAN) == self._span).row(0, named=True)
        sides = {"portfolio": self._linking.portfolio, "benchmark": self._linking.benchmark}
        returns = [
            f"{side} {number(each[when])} of {number(whole[side])}"
            for side, each in sides.items()
            if whole[side] is not None
        ]
        about = (
            f"{scheme.linker.name if scheme.linker else ''}; this period's return and the span's: {', '.join(returns)}"
        )
        return Trace("linking factor", factor, keys=keys, note=about)

    def _compounded(self, trace: Trace, column: Column, depth: int) -> Trace:
        ends = self._periods[0], self._periods[-1]
        rows = period_returns(column, self._figures(column).return_parts(column), list(self._keys), ends)
        rows = rows.filter("_held", *(pl.col(k) == v for k, v in self._keys.items())).sort(WHEN)
        if (skipped := len(self._periods) - len(rows)) and column.kind == "held_return":
            trace = replace(trace, note=f"without the {counted(skipped, 'period')} in which it has no weight")
        found, shown = self._summands(column), []
        chosen = largest(rows["_value"], rows[WHEN].is_not_null())
        for when, value in rows.select(WHEN, "_value")[chosen].iter_rows():
            if column.kind == "return" and not column.weight:
                shown.append(self._period(show(column.formula), found, when, value, depth - 1))
                continue
            sums = {
                role: self._by_period(self._role(found, role), self._keys).filter(pl.col(WHEN) == when)["_value"][0]
                for role in ("above", "below")
            }
            names = {"above": "sum of weight * return", "below": "sum of weights"}
            names = names if column.weight else dict(zip(names, map(show, column.formula.args), strict=True))
            sides = (
                tuple(
                    self._period(names[role], self._role(found, role), when, total, depth - 2)
                    for role, total in sums.items()
                )
                if depth > 1
                else ()
            )
            working = " / ".join(map(number, sums.values())) if sums["below"] else ""
            shown.append(
                Trace(
                    "weighted average" if column.weight else "return",
                    value,
                    "",
                    working,
                    "",
                    self._inner.scope(when) | dict(self._keys),
                    "",
                    sides,
                )
            )
        return self._joined(trace, shown, rows.with_row_index("_at").filter(~pl.col("_at").is_in(chosen)))

    def _joined(self, trace: Trace, shown: list[Trace], rest: pl.DataFrame) -> Trace:
        if len(rest):
            shown.append(
                Trace(
                    f"{len(rest):,} other periods, together", rest.select(self._linking.joined(pl.col("_value"))).item()
                )
            )
        how = "summed" if self._linking.scheme.mode == "sum" else "compounded"
        return replace(trace, formula=f"{trace.formula}, {how} over periods", children=tuple(shown))

    def _terms(self, trace: Trace, column: Column, depth: int) -> Trace:
        terms = []
        for summand, frame in self._figures(column).terms(column, self._spans):
            cell, text = self._cell(frame).sort(pl.exclude("_term")), show(summand.total.args[0])
            shown = []
            for at in largest(cell["_term"], cell["_term"].is_not_null()) if depth > 1 else ():
                keys = {key: cell[key][at] for key in self._figures(column).keys_of_term(summand)[0]}
                periods = self._by_period([summand], keys)
                chosen = largest(periods["_value"], periods[WHEN].is_not_null()) if depth > 2 else []
                each = [
                    self._period(text, [summand], when, value, depth - 3, keys)
                    for when, value in periods[chosen].iter_rows()
                ]
                rest = periods.with_row_index("_at").filter(~pl.col("_at").is_in(chosen))
                shown.append(self._joined(Trace(text, cell["_term"][at] * summand.sign, text, keys=keys), each, rest))
            total = float(cell["_term"].sum()) * summand.sign
            children = with_rest(shown, total, len(cell), "group") if depth > 1 else ()
            term = Trace(f"[{text}]", total, place=str(summand.total.span), keys=self._keys, children=children)
            terms.append(("-" if summand.sign < 0 else "+", term))
        formula = " ".join(f"{sign} {term.name}" for sign, term in terms).removeprefix("+ ")
        working = " ".join(f"{sign} ({number(term.value)})" for sign, term in terms).removeprefix("+ ")
        return replace(trace, formula=formula, working=working, children=tuple(term for _, term in terms))
