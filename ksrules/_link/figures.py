"""How each kind of column is added up over rows and joined over periods."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import cached_property

import polars as pl

from ksrules._errors import Log
from ksrules._evaluate.evaluator import Evaluator
from ksrules._evaluate.host import WHEN
from ksrules._link.linear import coefficients
from ksrules._link.linking import Linking, Weighting
from ksrules._link.returns import NO_WEIGHT, Returns
from ksrules._link.spans import SPAN, Spans, each_period
from ksrules._link.summands import EFFECT_KINDS, RETURN_KINDS, Summand, summands
from ksrules._link.sums import Part, add_up, in_spans, rows_of, stacked, to_date
from ksrules._operations.logic import TOLERANCE
from ksrules._operations.names import Const
from ksrules._operations.node import Node
from ksrules._registry import blame, registry
from ksrules._resolve.model import Column, Rule
from ksrules.plugin import TermLinker

__all__ = ["EFFECT_KINDS", "RATIO_SUMS", "Figures", "Summand", "quotient", "summands"]
RATIO_SUMS = ("above", "below", "gross")


class Figures:
    """The figures of some columns, for any spans and keys."""

    def __init__(
        self, columns: dict[Column, list[Summand]], evaluator: Evaluator, linking: Linking, by: Sequence[str]
    ) -> None:
        self.columns, self.linking, self._evaluator, self.by = columns, linking, evaluator, by
        self.returns = Returns(linking)
        self._filters: dict[tuple[int, int], pl.Series | None] = {}
        self._parts: dict[Node, Part] = {}
        self._term_keys: dict[Summand, tuple[list[str], list[str]]] = {}

    @cached_property
    def periods(self) -> Spans:
        """Each period as a span of its own."""
        return each_period(self._evaluator.calendar, self._evaluator.tables.inputs)

    def part(self, summand: Summand, slot: str = "", scale: float = 1.0, factors: pl.Series | None = None) -> Part:
        if summand.total not in self._parts:
            members = self._evaluator.members(summand.total)
            where = summand.total.args[1]
            counts = self._filters.setdefault(
                (id(members.host), 0 if isinstance(where, Const) else id(where)), members.counts
            )
            self._parts[summand.total] = Part("", self._evaluator.tables.labelled(members.host), members.values, counts)
        part = self._parts[summand.total]
        return Part(slot, part.host, part.values if scale == 1 else part.values * scale, part.counts, factors)

    def exists(self, column: Column, keys: Sequence[str]) -> bool:
        found = self.columns[column]
        if not all(self.part(summand).has(keys) for summand in found):
            return False
        if column.kind == "average":  # it has no sum over rows
            return set(self.part(found[0]).host.identity) <= set(keys)
        terms = (self.keys_of_term(each) for each in found if each.role == "term")
        return all(set(keys) <= {*own, *labels} for own, labels in terms)

    def at(self, keys: Sequence[str], spans: Spans, only: Collection[Column] | None = None) -> pl.DataFrame | None:
        """A column for each figure that exists by these keys, and the sums behind a ratio; None if none does."""
        columns = [each for each in self.columns if (only is None or each in only) and self.exists(each, keys)]
        if not columns:
            return None
        if spans.is_running and not self.linking.can_run:
            return pl.concat(self._at(columns, keys, batch) for batch in spans.batches())
        return self._at(columns, keys, spans)

    def _at(self, columns: Sequence[Column], keys: Sequence[str], spans: Spans) -> pl.DataFrame:
        slots = {column: f"_column{at}_" for at, column in enumerate(columns)}
        parts: dict[Spans, list[Part]] = {}
        frames = []
        for column, slot in slots.items():
            # A closing value is of its span's last period alone, so nothing runs on from the span before.
            own = spans.steps if column.kind == "closing" else spans
            parts.setdefault(own, []).extend(self.linked_parts(column, slot, own))
            if column.kind in RETURN_KINDS:
                frames.append(self.returns.over(column, self.return_parts(column), keys, spans, slot))
            elif column.kind in EFFECT_KINDS and isinstance(self.linking.scheme.linker, TermLinker):
                terms = [
                    frame.select(SPAN, *keys, pl.col("_term").alias(slot)) for _, frame in self.terms(column, spans)
                ]
                frames += terms
        frames += [add_up(each, keys, own) for own, each in parts.items() if each]
        if not keys:
            frames.append(spans.labels.select(SPAN))
        blank = spans.labels.select(SPAN, *(pl.lit("").alias(key) for key in keys)).clear()
        frame = stacked([*frames, blank], keys).join(spans.labels.select(SPAN, _periods="periods"), on=SPAN)
        frame = frame.with_columns(pl.lit(0.0).alias(slot) for slot in slots.values() if slot not in frame.columns)
        ratios = [column for column in columns if column.kind == "ratio"]
        frame = frame.rename({slots[each] + role: f"_{role}_{each.name}" for each in ratios for role in RATIO_SUMS})
        figures = ((_finished(column, slot) + 0.0).alias(column.name) for column, slot in slots.items())
        return frame.select(SPAN, *keys, *figures, *(f"_{role}_{each.name}" for each in ratios for role in RATIO_SUMS))

    def linked_parts(self, column: Column, slot: str, spans: Spans) -> list[Part]:
        linking, found = self.linking, self.columns[column]

        def linked(weighting: Weighting, effect: Rule | None = None, share: float = 1.0) -> list[Part]:
            values = [self.part(each, slot, share) for each in found if each.role == "value" and each.effect is effect]
            return [replace(part, factors=own, by_span=by_span) for own, by_span in weighting for part in values]

        if column.kind in ("ratio", "weight", "value", "average", "amount"):
            return [self.part(each, slot + each.role.removeprefix("value")) for each in found]
        if column.kind in ("opening", "closing"):
            members = spans.steps.members
            end = spans.of(spans.frame["_from" if column.kind == "opening" else "_to"], members[SPAN])
            return linked([((members[WHEN] == end).cast(pl.Float64), None)])
        if column.kind == "contribution":
            return linked(linking.weighting(spans, self.whole(column)))
        if column.kind in RETURN_KINDS or isinstance(linking.scheme.linker, TermLinker):
            return []
        if linking.scheme.mode != "compound":
            return linked(linking.weighting(spans))
        return [
            part
            for effect, share in coefficients(column.formula, self._evaluator.folder, "compounding").items()
            for part in linked(linking.weighting(spans, self.whole(column, effect)), effect, share)
        ]

    def whole(self, column: Column, effect: Rule | None = None) -> pl.Series:
        """Each period's total of a contribution, or of an effect that compounds on its own."""
        found = [each for each in self.columns[column] if each.role == "whole" and each.effect is effect]
        wholes = [self._evaluator.value(each.total, self._evaluator.calendar.host) for each in found]
        return sum(wholes[1:], wholes[0])

    def return_parts(self, column: Column) -> list[Part]:
        return [self.part(each, f"_{each.role}") for each in self.columns[column]]

    def terms(self, column: Column, spans: Spans) -> list[tuple[Summand, pl.DataFrame]]:
        """Each term, compounded for each span and segment, with its sign, as `_term`."""
        linker = self.linking.scheme.linker
        assert isinstance(linker, TermLinker)
        self.linking.refuse_total_loss(spans, self.linking.portfolio, self.linking.benchmark)
        shares = coefficients(column.formula, self._evaluator.folder, f"--link {linker.name}")
        scale, found = self.linking.annual_scale(spans), []
        for summand in self.columns[column]:
            if summand.effect in shares:
                with blame(registry().linkers, linker.name):
                    frame = self._compounded(linker, summand, spans).cast({"_term": pl.Float64})
                annual = 1.0 if scale is None else pl.lit(spans.of(scale, frame[SPAN]))
                term = pl.col("_term") * (summand.sign * shares[summand.effect]) * annual
                found.append((summand, frame.with_columns(term)))
        return found

    def _compounded(self, linker: TermLinker, summand: Summand, spans: Spans) -> pl.DataFrame:
        """A segment that moves to another group is shown in its last."""
        (own, labels), value = self.keys_of_term(summand), pl.col("_part0")
        rows = rows_of([self.part(summand)], [*own, *labels]).group_by(WHEN, *own, *labels).sum()
        rows, last = in_spans(rows, spans.steps).sort(WHEN), [pl.col(name).last() for name in labels]
        if not spans.is_running:
            return rows.group_by(SPAN, *own).agg(*last, _term=linker.compound(value))
        assert linker.running
        rows = rows.with_columns(_from=spans.of(spans.frame["_from"], rows[SPAN]))
        rows = rows.with_columns(_term=linker.running(value).over("_from", *own))
        return to_date(rows.group_by(SPAN, *own).agg(*last, pl.col("_term").last()), own, spans, carry=True)

    def keys_of_term(self, summand: Summand) -> tuple[list[str], list[str]]:
        """Those that it is compounded by, which --by must not change; and the others that they determine."""
        if summand not in self._term_keys:
            host, linker = self.part(summand).host, self.linking.scheme.linker
            is_rows = host.is_reduced and summand.total.args[0].grain.table
            wanted = (self._evaluator.decided or self.by) if is_rows else host.identity
            own = [key for key in host.keys if key in wanted]
            others = [key for key in self.by if key in host.keys and key not in own]
            labels = [
                key for key in others if host.frame.n_unique([WHEN, *own]) == host.frame.n_unique([WHEN, *own, key])
            ]
            self._term_keys[summand] = ([], []) if isinstance(linker, TermLinker) and linker.pooled else (own, labels)
        return self._term_keys[summand]

    def warn_of_unequal_terms(self, log: Log) -> None:
        for column, found in self.columns.items():
            if terms := [each for each in found if each.role == "term"]:
                shares = coefficients(column.formula, self._evaluator.folder, "--link")
                parts = [
                    self.part(each, "_gap", each.sign * shares[each.effect]) for each in terms if each.effect in shares
                ]
                parts += [self.part(each, "_gap", -1) for each in found if each.role == "unlinked"]
                if (add_up(parts, (), self.periods)["_gap"].abs() > TOLERANCE).any():
                    message = f"in some period the terms of `{column.name}` do not add up to it; it follows the terms"
                    log.warn(
                        message,
                        str(column.span),
                        "check its `terms`; they can also differ where a contribution has no weight",
                    )


def quotient(column: Column) -> pl.Expr:
    """A ratio from its sums. A divisor that is only the rounding noise of amounts that cancel counts as 0."""
    above, below, gross = (pl.col(f"_{role}_{column.name}") for role in RATIO_SUMS)
    return pl.when(below.abs() > NO_WEIGHT * gross.clip(1)).then(above / below)


def _finished(column: Column, slot: str) -> pl.Expr:
    if column.kind == "ratio":
        return quotient(column)
    if column.kind in (*RETURN_KINDS, "value"):
        return pl.when(pl.col(f"{slot}known") > 0).then(pl.col(slot))
    if column.kind == "average":
        return pl.when(pl.col(f"{slot}known") > 0).then(pl.col(slot) / pl.col("_periods"))
    return pl.col(slot) / pl.col("_periods") if column.kind == "weight" else pl.col(slot)
