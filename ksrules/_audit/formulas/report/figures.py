"""Each kind of report column, as formulas over the pages of the rules."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce

import polars as pl

from ksrules._audit.formulas.pages import Column, Page
from ksrules._audit.formulas.ranges import ARRAY, group_numbers, only, spanned, totals
from ksrules._audit.formulas.report.linking import Joining, compounded
from ksrules._audit.formulas.report.worked import Worked, added, work
from ksrules._audit.formulas.rules.sums import Source, source
from ksrules._audit.formulas.text import Slots
from ksrules._evaluate.host import WHEN
from ksrules._link.figures import EFFECT_KINDS, Summand
from ksrules._link.linear import coefficients
from ksrules._link.outcome import OTHERS
from ksrules._link.report import Tabulation
from ksrules._link.spans import SPAN
from ksrules._operations.node import show
from ksrules._registry import blame, registry
from ksrules._resolve import model
from ksrules.plugin import TermLinker


@dataclass(frozen=True)
class Part:
    """The rows that a summand adds up. `labels` has their period and keys, and nulls for keys that they lack."""

    summand: Summand
    source: Source
    labels: pl.DataFrame


@dataclass(frozen=True)
class Stage:
    """A page between the rules and the report. `rows` has each row's span, keys and, if it has one, period."""

    page: Page
    rows: pl.DataFrame

    def summed(self, part: Part, keys: Sequence[str]) -> Worked:
        wanted = self.rows.select(WHEN, *keys)
        return Worked.summed(part.source.column, group_numbers(part.labels, wanted), group_numbers(wanted, wanted))


class Figures:
    """`rows` are the report's: `level`, the span and the keys."""

    def __init__(self, tabulation: Tabulation, joining: Joining, rows: pl.DataFrame, prefix: str) -> None:
        self._tabulation, self._joining, self._rows, self._prefix = tabulation, joining, rows, prefix
        self._workings, self._scheme, self._by = joining.workings, tabulation.linking.scheme, list(tabulation.by)
        self._summands = tabulation.needs.columns | (tabulation.needs.total if tabulation.linking.has_residual else {})
        linker = self._scheme.linker
        self._term_linker = linker if isinstance(linker, TermLinker) else None

    def figure(self, column: model.Column) -> Worked | None:
        """For every row of the report, also those that are to stay empty. None if it has no formula."""
        name, kind, joining = column.name, column.kind, self._joining
        if kind in EFFECT_KINDS and self._term_linker:
            return self._terms(column)
        if kind in EFFECT_KINDS and self._scheme.mode == "compound":
            linked = []
            for effect, share in coefficients(column.formula, self._workings.evaluator.folder, "compounding").items():
                own = [each for each in self._summands[column] if each.effect is effect]
                factors = joining.own_factors(
                    [each.total for each in own if each.role == "whole"], effect.name, effect.label
                )
                parts = [part for part in self._parts[column] if part.summand.effect is effect]
                linked.append((share, self._scaled(parts, factors)))
            return self._added_up(column, added(linked) if linked else self._scaled([], None), "linked")
        if kind in (*EFFECT_KINDS, "contribution"):
            wholes = [each.total for each in self._summands[column] if each.role == "whole"]
            factors = joining.own_factors(wholes, name, column.label) if wholes else joining.effect_factors
            how = f"times {factors.name}" if factors else ""
            return self._added_up(column, self._scaled(self._parts[column], factors), how)
        if kind in ("weight", "value"):
            total = self._role(column, "value")
            return (
                work("{sum}/{periods}", sum=total, periods=self._periods)
                if kind == "weight" and joining.spans.is_linked
                else total
            )
        if kind == "ratio":
            return work(
                'IF({below}=0,"",{above}/{below})', **{role: self._role(column, role) for role in ("above", "below")}
            )
        return self._returns(column) if kind == "return" else None

    @cached_property
    def _parts(self) -> dict[model.Column, list[Part]]:
        return {
            column: [
                part for each in found if each.role not in ("whole", "known", "unlinked") and (part := self._part(each))
            ]
            for column, found in self._summands.items()
        }

    def _part(self, summand: Summand) -> Part | None:
        if (found := source(self._workings, summand.total)) is None:
            return None
        found.guard(found.rows, "the report's `where` keeps the same rows")
        host = self._tabulation.figures.part(summand).host
        keys = [key for at, key in enumerate(self._by, 1) if set(self._by[:at]) <= set(host.keys)]
        if summand.role == "term" and self._term_linker:
            is_rows = host.is_reduced and summand.total.args[0].grain.table
            own = self._workings.evaluator.segment if is_rows else host.identity
            grouping = (*own, *self._tabulation.figures.by)
            keys = [] if self._term_linker.pooled else [key for key in host.keys if key in grouping]
        labels = found.labels(keys).with_columns(only(found.cells.host.when, found.counts).alias(WHEN))
        return Part(summand, found, _with_keys(labels, self._by))

    def _stage(self, name: str, title: str, note: str, frames: Sequence[pl.DataFrame], keys: Sequence[str]) -> Stage:
        """The rows of a report's group lie together, in the order of their periods."""
        members = self._joining.spans.members.select(SPAN, WHEN)
        frames = [members.select(WHEN).clear(), *(frame.drop_nulls(WHEN) for frame in frames)]
        rows = (
            pl.concat([_with_keys(frame, keys).select(WHEN, *keys) for frame in frames]).unique().join(members, on=WHEN)
        )
        shown = self._shown(rows).select(self._by).rename(lambda key: f"_shown_{key}")
        rows = rows.with_columns(shown).sort(SPAN, *shown.columns, *keys, WHEN).drop(shown.columns)
        labels = self._joining.rows_labelled(rows[SPAN], rows[WHEN]) | {key: rows[key] for key in keys}
        return Stage(self._workings.book.page(self._prefix + name, title, note, labels, len(rows), 5), rows)

    def _shown(self, rows: pl.DataFrame) -> pl.DataFrame:
        """With the last key as the report has it, where --top has added some rows together."""
        if not self._by or not (self._rows[self._by[-1]] == OTHERS).any():
            return rows
        is_listed = group_numbers(rows, self._rows.select(SPAN, *self._by)).is_not_null()
        last = pl.col(self._by[-1])
        return rows.with_columns(
            pl.when(is_listed | last.is_null()).then(last).otherwise(pl.lit(OTHERS)).alias(self._by[-1])
        )

    @cached_property
    def _linked(self) -> Stage:
        parts = (part for column, found in self._parts.items() if column.kind != "return" for part in found)
        note = "Each row of the report, period by period. The report adds these up."
        frames = [part.labels for part in parts if part.summand.role != "term"]
        return self._stage("Linked", "The report's figures in each period", note, frames, self._by)

    @cached_property
    def _periods(self) -> Worked:
        labels = self._joining.spans.labels
        count = labels["periods"].gather(group_numbers(self._rows, labels.select(SPAN)))
        return Worked(count.cast(pl.String), count.cast(pl.Float64))

    def _scaled(self, parts: Sequence[Part], factors: Column | None) -> Worked:
        stage = self._linked
        if not parts:
            return Worked.number(0.0, len(stage.rows))
        total = added([(1, stage.summed(part, self._by)) for part in parts])
        if factors is None:
            return total
        members = group_numbers(stage.rows, self._joining.spans.members.select(SPAN, WHEN))
        return work("{figure}*{factor}", figure=total, factor=Worked.at(factors, members))

    def _role(self, column: model.Column, role: str) -> Worked:
        parts = [part for part in self._parts[column] if part.summand.role == role]
        words = " + ".join(show(part.summand.total.args[0]) for part in parts)
        name, is_ratio = (
            column.name + f" ({role})" * (role != "value"),
            not any(p.summand.total.type.unit for p in parts),
        )
        is_ratio &= all(part.source.column.is_ratio for part in parts)
        return self._by_level(
            self._scaled(parts, None).on(self._linked.page, name, column.label, words, is_ratio), self._linked.rows
        )

    def _added_up(self, column: model.Column, figure: Worked, how: str) -> Worked:
        words = ", ".join(filter(None, [show(column.formula), how]))
        is_extra = column in self._tabulation.needs.total
        held = figure.on(
            self._linked.page, "" if is_extra else column.name, column.label, words, not self._scheme.money
        )
        return self._by_level(held, self._linked.rows)

    def _by_level(self, column: Column, rows: pl.DataFrame) -> Worked:
        found, rows = [Worked.number(0.0, len(self._rows))], self._shown(rows)
        for level in self._rows["level"].unique():
            on = self._rows.select(SPAN, *self._by[:level])
            wanted = only(group_numbers(on, on), self._rows["level"] == level)
            found.insert(0, Worked.summed(column, group_numbers(rows, on), wanted))
        return reduce(Worked.otherwise, found)

    @cached_property
    def _each_level(self) -> Stage:
        parts = [part for column, found in self._parts.items() if column.kind == "return" for part in found]
        frames = [part.labels.select(WHEN, *self._by[:level]) for part in parts for level in range(len(self._by) + 1)]
        note = "A return does not add up, so every subtotal has rows of its own here. The report compounds them."
        return self._stage("Returns", "The report's returns in each period", note, frames, self._by)

    def _in_each_level(self, parts: Sequence[Part]) -> Worked:
        stage, terms = self._each_level, []
        levels = stage.rows.select(
            pl.sum_horizontal(pl.lit(0), *(pl.col(key).is_not_null() for key in self._by))
        ).to_series()
        for part in parts:
            found = []
            for level in range(len(self._by) + 1):
                on = stage.rows.select(WHEN, *self._by[:level])
                wanted = only(group_numbers(on, on), levels == level)
                found.append(Worked.summed(part.source.column, group_numbers(part.labels, on), wanted))
            terms.append((1.0, reduce(Worked.otherwise, found)))
        return added(terms) if terms else Worked.number(0.0, len(stage.rows))

    def _returns(self, column: model.Column) -> Worked:
        stage, parts = self._each_level, self._parts[column]
        roles = dict.fromkeys(each.role for each in self._summands[column])
        sums = {role: self._in_each_level([part for part in parts if part.summand.role == role]) for role in roles}
        formula = 'IF(ABS({below})>=1E-12,{above}/{below},IF({stated}=1,{plain},""))'
        words = show(column.formula) + (f" weighted by {show(column.weight)}" if column.weight else "")
        held = (work(formula, **sums) if column.weight else sums["value"]).on(
            stage.page, column.name, column.label, words
        )
        on = self._rows.select(SPAN, *self._by)
        groups, wanted = only(group_numbers(stage.rows, on), held.formulas.is_not_null()), group_numbers(on, on)
        total = (Worked.summed if self._scheme.mode == "sum" else compounded)(held, groups, wanted)
        if not column.weight:
            return total
        is_whole = totals(held.values, groups, wanted).is_not_null()
        text = "IF(COUNTBLANK(" + spanned(held, groups, wanted) + ')>0,"",' + total.text + ")"
        return Worked(text, only(total.values, is_whole))

    @cached_property
    def _term_stages(self) -> tuple[Stage, Stage]:
        frames = [part.labels for found in self._parts.values() for part in found if part.summand.role == "term"]
        keys = list(dict.fromkeys([*self._by, *(key for frame in frames for key in frame.columns if key != WHEN)]))
        terms = self._stage(
            "Terms", "The terms of the effects in each period", "Each term, before its sign.", frames, keys
        )
        rows = terms.rows.select(SPAN, *keys).unique(maintain_order=True)
        labels = self._joining.labels(rows[SPAN]) | {key: rows[key] for key in keys}
        note = "Each term is compounded on its own. An effect is the sum of its terms, with their signs."
        page = self._workings.book.page(
            self._prefix + "Compounded", "The terms, compounded", note, labels, len(rows), 6
        )
        return terms, Stage(page, rows)

    def _terms(self, column: model.Column) -> Worked:
        linker, (terms, wholes) = self._term_linker, self._term_stages
        assert linker
        shares = coefficients(column.formula, self._workings.evaluator.folder, "--link")
        keys, signed = wholes.rows.columns[1:], []
        for part in (part for part in self._parts[column] if part.summand.effect in shares):
            words = show(part.summand.total.args[0])
            term = terms.summed(Part(part.summand, part.source, _with_keys(part.labels, keys)), keys).on(
                terms.page, "", "", words
            )
            groups, wanted = (
                only(group_numbers(terms.rows, wholes.rows), term.values.is_not_null()),
                group_numbers(wholes.rows, wholes.rows),
            )
            slots, cells = Slots(len(wanted)), spanned(term, groups, wanted)
            with blame(registry().linkers, linker.name):
                each = (
                    pl.DataFrame({"group": groups, "term": term.values})
                    .group_by("group")
                    .agg(term=linker.compound(pl.col("term")))
                )
                values = (
                    wanted.to_frame("group")
                    .join(each, on="group", how="left", maintain_order="left")["term"]
                    .cast(pl.Float64)
                )
                formula = linker.excel.format(term=slots.slot(cells))
            if formula:
                whole = Worked(slots.filled(ARRAY + formula), values).on(wholes.page, "", "", words)
            else:
                why = f"the linker `{linker.name}` has no formula in Excel"
                whole = self._workings.book.paste(wholes.page, "", values.fill_null(0.0), why, rule=words)
            assert part.summand.effect
            signed.append(
                (part.summand.sign * shares[part.summand.effect], Worked.here(whole).only(cells.is_not_null()))
            )
        total = added(signed) if signed else Worked.number(0.0, len(wholes.rows))
        name = "" if column in self._tabulation.needs.total else column.name
        return self._by_level(
            total.on(wholes.page, name, column.label, f"the terms of {show(column.formula)}"), wholes.rows
        )


def _with_keys(frame: pl.DataFrame, keys: Sequence[str]) -> pl.DataFrame:
    return frame.with_columns(pl.lit(None, pl.String).alias(key) for key in keys if key not in frame.columns)
