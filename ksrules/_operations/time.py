"""Operations that read the calendar."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, ClassVar

import narwhals.stable.v2 as nw
import polars as pl

from ksrules._operations.aggregates import told_apart
from ksrules._operations.node import Inner, Leaf, Missing, Node, Opaque, Operation, RowWise
from ksrules._operations.shapes import DATE, NUMBER, Type, expect
from ksrules._parse.source import Span

if TYPE_CHECKING:
    from ksrules._operations.stages import Atoms, Cells, Evaluator, Host, Lowering, Meaning, Translator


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
        return True

    def home(self, evaluator: Evaluator, inherited: Callable[[], Host]) -> Host:
        """A key that has gone still has a previous value."""
        now = evaluator.home(self.args[0])
        later = evaluator.calendar.shifted(now.when, 1)
        return evaluator.union([now, now.moved(later).only(later.is_not_null())])

    def compute(self, evaluator: Evaluator, host: Host) -> pl.Series:
        earlier = evaluator.calendar.shifted(host.when, -1)
        for name in evaluator.home(self.args[0]).identity:
            evaluator.borrow(name, host, self)
        found = evaluator.value(self.args[0], host.moved(earlier.fill_null(0)))
        return pl.select(pl.when(earlier.is_not_null()).then(found)).to_series()

    def rows(self, translator: Translator, args: Sequence[Meaning]) -> Atoms:
        return frozenset([self.algebra(translator, args)]) if self.grain.keys else super().rows(translator, args)

    def in_excel(self, cells: Cells, args: Sequence[Node]) -> str:
        earlier = cells.evaluator.calendar.shifted(cells.host.when, -1)
        return cells.elsewhere(
            args[0], cells.host.moved(earlier.fill_null(0)), earlier.is_not_null(), "(a period earlier)"
        )

    def used(self, value: Callable[[Node], Any]) -> Sequence[Node]:
        return ()  # its operand belongs to another period


class _OfThePeriod(_OfTheCalendar):
    arguments = (0, 0)
    gives: ClassVar[Type] = DATE

    @classmethod
    def typed(cls, args: Sequence[Node], span: Span) -> Node:
        return cls.of(args, cls.gives, span)

    def fault(self, operands: Sequence[Any]) -> tuple[str, str]:
        hint = "date the periods, and add a column `period_start`; or give a fallback with `or_else`"
        return "needs an earlier period, or dates", hint


class PeriodDays(_OfThePeriod, word="period_days"):
    gives = NUMBER

    def compute(self, evaluator: Evaluator, host: Host) -> pl.Series:
        return evaluator.calendar.days


class PeriodStart(_OfThePeriod, word="period_start"):
    def compute(self, evaluator: Evaluator, host: Host) -> pl.Series:
        return evaluator.calendar.starts


class PeriodEnd(_OfThePeriod, word="period_end"):
    def compute(self, evaluator: Evaluator, host: Host) -> pl.Series:
        return evaluator.calendar.ends


class _PeriodDate(_OfThePeriod):
    """The day that labels the period, which may be the first of its month."""

    word = "period"

    @property
    def brief(self) -> str:
        return "`days_since`"

    def compute(self, evaluator: Evaluator, host: Host) -> pl.Series:
        calendar = evaluator.calendar
        return calendar.frame["period"] if calendar.frame.schema.get("period") == pl.Date else calendar.ends

    def fault(self, operands: Sequence[Any]) -> tuple[str, str]:
        return "needs periods that are dates", "date the periods, or give a fallback with `or_else`"


class DaysBetween(RowWise, Opaque, word="days_between"):
    arguments = (2, 2)
    missing = Missing.SPREADS

    @classmethod
    def typed(cls, args: Sequence[Node], span: Span) -> Node:
        return cls.of([expect(arg, "date") for arg in args], NUMBER, span)

    def lower(self, lowering: Lowering, args: Sequence[Node]) -> nw.Expr:
        days = [lowering.column(arg).cast(nw.Date) for arg in args]
        since, until = (day.cast(nw.Int32) if lowering.is_local else day_number(day) for day in days)
        return (until - since).cast(nw.Float64)

    def in_excel(self, cells: Cells, args: Sequence[Node]) -> str:
        return f"({cells(args[1], 5)}-{cells(args[0], 6)})"


class DaysSince(DaysBetween, word="days_since"):
    arguments = (1, 1)

    @classmethod
    def typed(cls, args: Sequence[Node], span: Span) -> Node:
        return super().typed([args[0], _PeriodDate.typed((), span)], span)

    def spell(self, inner: Inner) -> str:
        return f"{self.word}({inner(self.args[0], 0)})"

    def used(self, value: Callable[[Node], Any]) -> Sequence[Node]:
        return self.args[:1]


def day_number(day: nw.Expr) -> nw.Expr:
    """Days from the start of the calendar. Engines differ on the difference of two dates, but not on this."""
    years = day.dt.year().cast(nw.Int64) - 1
    return years * 365 + years // 4 - years // 100 + years // 400 + day.dt.ordinal_day()
