"""How each kind of column is added up over rows and joined over periods."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import polars as pl

from ksrules._errors import Log, UsageError
from ksrules._evaluate.evaluator import Evaluator
from ksrules._evaluate.host import WHEN
from ksrules._link.linear import base_effects, coefficients
from ksrules._link.linking import Linking, Scheme
from ksrules._link.spans import SPAN, Spans, each_period
from ksrules._link.sums import Part, add_up, in_spans, rows_of, stacked
from ksrules._operations.aggregates import Sum, sum_by
from ksrules._operations.arithmetic import Times
from ksrules._operations.logic import TOLERANCE, Equal, If
from ksrules._operations.missing import Present
from ksrules._operations.names import Const, constant
from ksrules._operations.node import Node
from ksrules._operations.shapes import NUMBER, TRUTH
from ksrules._registry import blame, registry
from ksrules._resolve.model import Column, Rule
from ksrules.plugin import TermLinker

EFFECT_KINDS = ("column", "subtotal")


@dataclass(frozen=True)
class Summand:
    """A sum that a column needs. `role` tells the sums of one column apart; `effect` is the one it belongs to."""

    role: str
    total: Sum
    effect: Rule | None = None
    sign: int = 1


def summands(column: Column, where: Node | None, scheme: Scheme) -> list[Summand]:
    def sums(role: str, formula: Node, effect: Rule | None = None, sign: int = 1) -> list[Summand]:
        return [Summand(role, sum_by(part, (), where), effect, sign) for part in formula.parts]

    formula = column.formula
    if column.kind == "ratio":
        return sums("above", formula.args[0]) + sums("below", formula.args[1])
    if column.kind == "value":
        span = formula.span
        stated = If.typed([Present.typed([formula], span), constant(1.0, span), constant(0.0, span)], span)
        return sums("value", formula) + sums("known", stated)
    if column.kind == "contribution":
        return sums("value", formula) + [Summand("whole", sum_by(part, ())) for part in formula.parts]
    if column.weight:
        return [each for role, node in _weighted(formula, column.weight).items() for each in sums(role, node)]
    if column.kind in EFFECT_KINDS and scheme.mode == "compound":
        wholes = [Summand("whole", sum_by(rule.reference, ()), rule) for rule in base_effects(formula)]
        return wholes + [each for rule in base_effects(formula) for each in sums("value", rule.reference, rule)]
    if column.kind in EFFECT_KINDS and isinstance(scheme.linker, TermLinker):
        found = sums("unlinked", formula)
        for rule in base_effects(formula):
            if not rule.terms:
                message = (
                    f"--link {scheme.linker.name} compounds the terms of each effect, and `{rule.name}` declares none"
                )
                raise UsageError(
                    rule.span.problem(message, "declare its `terms`, or choose a linker that scales periods")
                )
            found += [each for sign, term in rule.terms for each in sums("term", term, rule, sign)]
        return found
    return sums("value", formula)


def _weighted(value: Node, weight: Node) -> dict[str, Node]:
    span, zero, one = value.span, constant(0.0, value.span), constant(1.0, value.span)

    def either(test: Node, then: Node, otherwise: Node) -> Node:
        return If.of([test, then, otherwise], NUMBER, span)

    product = Times.of([weight, value], NUMBER, span)
    is_stated = Present.of([product], TRUTH, span)
    return {
        "above": either(Equal.of([weight, zero], TRUTH, span), zero, product),
        "below": either(is_stated, weight, weight),
        "plain": either(is_stated, value, zero),
        "stated": either(is_stated, one, zero),
    }


class Figures:
    """The figures of some columns, for any spans and keys."""

    def __init__(
        self, columns: dict[Column, list[Summand]], evaluator: Evaluator, linking: Linking, by: Sequence[str]
    ) -> None:
        self.columns, self.linking, self._evaluator, self.by = columns, linking, evaluator, by
        self._filters: dict[tuple[int, int], pl.Series | None] = {}
        self._parts: dict[Node, Part] = {}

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
        linker = self.linking.scheme.linker
        if keys and column.kind in EFFECT_KINDS and isinstance(linker, TermLinker) and linker.pooled:
            return False
        return all(self.part(summand).has(keys) for summand in self.columns[column])

    def at(self, keys: Sequence[str], spans: Spans) -> pl.DataFrame | None:
        """A column for each figure that exists by these keys; None if none does."""
        columns = [column for column in self.columns if self.exists(column, keys)]
        if not columns:
            return None
        slots = {column: f"_column{at}" for at, column in enumerate(columns)}
        parts = [part for column, slot in slots.items() for part in self.linked_parts(column, slot, spans)]
        frames = [add_up(parts, keys, spans)] if parts else []
        for column, slot in slots.items():
            if column.kind == "return":
                frames.append(self._returns(column, slot, keys, spans))
            elif column.kind in EFFECT_KINDS and isinstance(self.linking.scheme.linker, TermLinker):
                frames += [
                    frame.select(SPAN, *keys, pl.col("_term").alias(slot)) for _, frame in self.terms(column, spans)
                ]
                frames.append(
                    spans.labels.select(SPAN, *(pl.lit("").alias(key) for key in keys), **{slot: 0.0}).clear()
                )
        if not keys:
            frames.append(spans.labels.select(SPAN))
        frame = stacked([*frames, frames[0].clear()], keys).join(spans.labels.select(SPAN, _periods="periods"), on=SPAN)
        frame = frame.with_columns(pl.lit(0.0).alias(slot) for slot in slots.values() if slot not in frame.columns)
        return frame.select(
            SPAN, *keys, *((_finished(column, slot) + 0.0).alias(column.name) for column, slot in slots.items())
        )

    def linked_parts(self, column: Column, slot: str, spans: Spans) -> list[Part]:
        linking, found = self.linking, self.columns[column]
        if column.kind in ("ratio", "weight", "value"):
            return [self.part(each, slot + each.role.removeprefix("value")) for each in found]
        if column.kind == "contribution":
            factors = linking.own_factors(spans, self._whole(found))
            return [self.part(each, slot, 1, factors) for each in found if each.role == "value"]
        if column.kind == "return" or isinstance(linking.scheme.linker, TermLinker):
            return []
        if linking.scheme.mode != "compound":
            factors = linking.effect_factors(spans)
            return [self.part(each, slot, 1, factors) for each in found]
        parts = []
        for effect, share in coefficients(column.formula, self._evaluator.folder, "compounding").items():
            own = [each for each in found if each.effect is effect]
            factors = linking.own_factors(spans, self._whole(own))
            parts += [self.part(each, slot, share, factors) for each in own if each.role == "value"]
        return parts

    def terms(self, column: Column, spans: Spans) -> list[tuple[Summand, pl.DataFrame]]:
        """Each term, compounded for each span and segment, with its sign, as `_term`."""
        linker = self.linking.scheme.linker
        assert isinstance(linker, TermLinker)
        self.linking.refuse_total_loss(spans, self.linking.portfolio, self.linking.benchmark)
        shares = coefficients(column.formula, self._evaluator.folder, f"--link {linker.name}")
        found = []
        for summand in self.columns[column]:
            if summand.effect in shares:
                part = self.part(summand)
                # A table's rows are compounded by segment, whatever other keys it happens to be added up by.
                is_rows = part.host.is_reduced and summand.total.args[0].grain.table
                own = self._evaluator.segment if is_rows else part.host.identity
                keys = [] if linker.pooled else [key for key in part.host.keys if key in (*own, *self.by)]
                rows = in_spans(rows_of([part], keys).group_by(WHEN, *keys).sum(), spans).sort(WHEN)
                with blame(registry().linkers, linker.name):
                    linked = linker.compound(pl.col("_part0")) * (summand.sign * shares[summand.effect])
                    found.append((summand, rows.group_by(SPAN, *keys).agg(_term=linked).cast({"_term": pl.Float64})))
        return found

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

    def _whole(self, found: Sequence[Summand]) -> pl.Series:
        calendar = self._evaluator.calendar.host
        wholes = [self._evaluator.value(each.total, calendar) for each in found if each.role == "whole"]
        return sum(wholes[1:], wholes[0])

    def returns_by_period(self, column: Column, keys: Sequence[str]) -> pl.DataFrame:
        frame = add_up([self.part(each, f"_{each.role}") for each in self.columns[column]], keys, self.periods)
        if column.weight:
            # With no weight at all, a single stated return still stands.
            average = pl.when(pl.col("_below").abs() >= 1e-12).then(pl.col("_above") / pl.col("_below"))
            frame = frame.with_columns(_value=average.when(pl.col("_stated") == 1).then("_plain"))
        return frame.select(pl.col(SPAN).alias(WHEN), *keys, "_value")

    def _returns(self, column: Column, slot: str, keys: Sequence[str], spans: Spans) -> pl.DataFrame:
        rows = in_spans(self.returns_by_period(column, keys), spans).sort(WHEN)
        value = pl.col("_value")
        totals = {slot: self.linking.joined(value), f"{slot}known": (value.null_count() == 0).cast(pl.Float64)}
        return rows.group_by(SPAN, *keys).agg(**totals)


def _finished(column: Column, slot: str) -> pl.Expr:
    if column.kind == "ratio":
        return pl.when(pl.col(f"{slot}below") != 0).then(pl.col(f"{slot}above") / pl.col(f"{slot}below"))
    if column.kind in ("return", "value"):
        return pl.when(pl.col(f"{slot}known") > 0).then(pl.col(slot))
    return pl.col(slot) / pl.col("_periods") if column.kind == "weight" else pl.col(slot)
