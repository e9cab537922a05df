"""Operations that read the calendar."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import polars as pl

from ksrules._operations.aggregates import told_apart
from ksrules._operations.node import Leaf, Missing, Node, Opaque, Operation
from ksrules._operations.shapes import (
    NUMBER,
    expect,
)
from ksrules._parse.source import Span

if TYPE_CHECKING:
    from ksrules._operations.stages import Atoms, Evaluator, Host, Meaning, Translator


class _OfTheCalendar(Leaf, Operation, Opaque):
    missing = Missing.OWN

    def suspects(self, evaluator: Evaluator, host: Host, rows: pl.Series) -> list[tuple[Node, pl.Series]]:
        return []

    def fault(self, operands: Sequence[Any]) -> tuple[str, str]:
        return "needs an earlier period, or dates", "give a fallback with `or_else`"


class Previous(_OfTheCalendar, word="previous"):
    reads_other_rows = True

    @classmethod
    def typed(cls, args: Sequence[Node], span: Span) -> Node:
        return cls.of([told_apart(cls.word, args[0], span)], args[0].type, span)

    @classmethod
    def keeps_zero(cls, zeros: Sequence[bool]) -> bool:
        return zeros[0]

    def is_at_home(self, host: Host) -> bool:
        return not self.grain.table

    def home(self, evaluator: Evaluator, inherited: Callable[[], Host]) -> Host:
        """A key that has gone still has a previous value."""
        now = evaluator.home(self.args[0])
        later = evaluator.calendar.shifted(now.when, 1)
        return evaluator.union([now, now.moved(later).only(later.is_not_null())])

    def compute(self, evaluator: Evaluator, host: Host) -> pl.Series:
        earlier = evaluator.calendar.shifted(host.when, -1)
        before, (value,) = host.moved(earlier.fill_null(0)), self.args
        found = (
            before.look_up(host, evaluator.value(value, host)) if self.grain.table else evaluator.value(value, before)
        )
        return pl.select(pl.when(earlier.is_not_null()).then(found)).to_series()

    def rows(self, translator: Translator, args: Sequence[Meaning]) -> Atoms:
        return frozenset([self.algebra(translator, args)]) if self.grain.keys else super().rows(translator, args)

    def used(self, value: Callable[[Node], Any]) -> Sequence[Node]:
        return ()  # its operand belongs to another period


class DaysSince(_OfTheCalendar, word="days_since"):
    @classmethod
    def typed(cls, args: Sequence[Node], span: Span) -> Node:
        return cls.of([expect(arg, "date") for arg in args], NUMBER, span)

    def compute(self, evaluator: Evaluator, host: Host) -> pl.Series:
        calendar = evaluator.calendar.frame
        if calendar.schema.get("period") != pl.Date:
            return pl.repeat(None, len(host), dtype=pl.Float64, eager=True)
        days = calendar["period"].gather(host.when) - evaluator.value(self.args[0], host)
        return days.dt.total_days().cast(pl.Float64)


class PeriodDays(_OfTheCalendar, word="period_days"):
    arguments = (0, 0)

    @classmethod
    def typed(cls, args: Sequence[Node], span: Span) -> Node:
        return cls.of(args, NUMBER, span)

    def compute(self, evaluator: Evaluator, host: Host) -> pl.Series:
        return evaluator.calendar.days
