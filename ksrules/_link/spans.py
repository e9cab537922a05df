"""Stretches of periods that are each linked on their own."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import polars as pl

from ksrules._errors import UsageError
from ksrules._evaluate.host import WHEN
from ksrules._evaluate.tables.calendar import Calendar
from ksrules._read.model import Inputs

SPAN = "_span"
_BUCKETS = {"month": "%Y-%m", "quarter": "%Y-Q%q", "year": "%Y"}
_CHART_POINTS = 120
_MEMBERS_AT_ONCE = 100_000


@dataclass(eq=False)
class Spans:
    """`frame` has a row for each span, in order: its labels, and its first and last period as `_from` and `_to`.

    In `is_running` spans, each is the one before it and some more periods, until the next account.
    `years`, with --annualise, has the length of each span that is over a year long.
    """

    frame: pl.DataFrame
    is_running: bool = False
    years: pl.Series | None = None
    factors: pl.Series | None = None

    @cached_property
    def labels(self) -> pl.DataFrame:
        return self.frame.drop("_from", "_to")

    @cached_property
    def members(self) -> pl.DataFrame:
        """A row for each period of each span, in order. Running spans are better served by `steps`."""
        periods = pl.int_ranges("_from", pl.col("_to") + 1, dtype=pl.UInt32)
        return self.frame.select(SPAN, periods.alias(WHEN)).explode(WHEN)

    @cached_property
    def steps(self) -> Spans:
        """Of running spans, just the periods that each adds. Any others are their own steps."""
        if not self.is_running:
            return self
        return Spans(
            self.frame.with_columns(_from=(pl.col("_to").shift() + 1).over("_from").fill_null(pl.col("_from")))
        )

    @cached_property
    def step_ends(self) -> pl.Series:
        """Where each span's last period is among the members of `steps`."""
        return self.steps.members[WHEN].search_sorted(self.frame["_to"].cast(pl.UInt32))

    @cached_property
    def together(self) -> pl.Series:
        """For each member of `steps`, a number that is the same for the periods that are linked with it."""
        spans = self.steps.members[SPAN]
        return self.of(self.frame["_from"], spans) if self.is_running else spans

    @property
    def columns(self) -> list[str]:
        """Those that tell spans apart in a result."""
        return [name for name in ("account", "period", "window") if name in self.frame.columns]

    @cached_property
    def overlap(self) -> bool:
        return bool((self.frame["_from"] <= self.frame["_to"].shift()).any())

    @cached_property
    def is_linked(self) -> bool:
        return bool((self.frame["periods"] > 1).any())

    @cached_property
    def extent(self) -> tuple[int, int]:
        """The first and last period of any span."""
        first, last = self.frame.select(pl.col("_from").min(), pl.col("_to").max()).row(0)
        return first, last

    def along(self, by_period: pl.Series) -> pl.Series:
        """A value for each period of the calendar, laid out as `members` is."""
        return by_period.gather(self.members[WHEN])

    def of(self, by_span: pl.Series, spans: pl.Series) -> pl.Series:
        """A value for each row of `frame`, looked up for these spans."""
        return by_span.gather(self.frame[SPAN].search_sorted(spans))

    def only(self, rows: pl.Series) -> Spans:
        """Some of them, each linked afresh."""
        return Spans(self.frame.filter(rows), years=None if self.years is None else self.years.filter(rows))

    def batches(self) -> Iterator[Spans]:
        """So few at a time that their members fit in memory."""
        batch = self.frame["periods"].cum_sum() // _MEMBERS_AT_ONCE
        return (self.only(batch == each) for each in batch.unique(maintain_order=True))


def period_labels(calendar: Calendar, inputs: Inputs) -> pl.Series:
    if "period" not in calendar.scope:
        return pl.repeat(None, len(calendar.frame), dtype=pl.String, eager=True)
    periods = calendar.frame["period"].unique()
    labels = periods.cast(pl.String) if periods.dtype == pl.Date else [inputs.period_label(p) for p in periods]
    return calendar.frame["period"].replace_strict(periods, labels, return_dtype=pl.String)


def between(ranges: pl.DataFrame, labels: pl.Series, is_running: bool = False) -> Spans:
    """`ranges` has the columns that tell spans apart, with `_from` and `_to`."""
    first, last = ranges["_from"].cast(pl.Int64), ranges["_to"].cast(pl.Int64)
    frame = ranges.drop("_from", "_to").with_columns(
        first=labels.gather(first), last=labels.gather(last), periods=last - first + 1, _from=first, _to=last
    )
    return Spans(frame.with_row_index(SPAN), is_running)


def _bucket(calendar: Calendar, every: str) -> pl.Expr:
    if "period" not in calendar.scope:
        raise UsageError("--every and --cumulative need periods, and the data has none", hint="add a column `period`")
    if every == "period":
        return pl.col("_label")
    if calendar.frame["period"].dtype != pl.Date:
        raise UsageError(f"--every {every} needs periods that are dates", hint="use --every period")
    return pl.col("period").dt.strftime(_BUCKETS[every])


def _spans(frame: pl.DataFrame, labels: pl.Series, by: list[str], cumulative: bool = False) -> Spans:
    run = (pl.struct(by).rle_id() if by else pl.lit(0)).alias(SPAN)
    ranges = frame.with_columns(run).group_by(SPAN, maintain_order=True)
    ends = ranges.agg(*(pl.col(name).first() for name in by), _from=pl.col(WHEN).first(), _to=pl.col(WHEN).last())
    if cumulative:
        start = pl.col("_from").first()
        ends = ends.with_columns(start.over("account") if "account" in by else start)
    return between(ends.drop(SPAN), labels, cumulative)


def make_spans(calendar: Calendar, inputs: Inputs, every: str | None = None, cumulative: bool = False) -> Spans:
    frame = calendar.frame.with_columns(_label=period_labels(calendar, inputs))
    by = [name for name in calendar.scope if name == "account"]
    if every or cumulative:
        frame, by = frame.with_columns(period=_bucket(calendar, every or "period")), [*by, "period"]
    return _spans(frame, frame["_label"], by, cumulative)


def each_period(calendar: Calendar, inputs: Inputs) -> Spans:
    return make_spans(calendar, inputs, "period" if "period" in calendar.scope else None)


def chart_spans(calendar: Calendar, inputs: Inputs, shown: Spans) -> Spans:
    """From the start of the spans `shown` to each of a limited number of periods, the last among them."""
    if "period" not in calendar.scope:
        return make_spans(calendar, inputs)
    point = calendar.each_account((pl.int_range(1, pl.len() + 1) * _CHART_POINTS - 1) // pl.len())
    labels, is_shown = period_labels(calendar, inputs), pl.col(WHEN).is_in(shown.steps.members[WHEN].implode())
    frame = calendar.frame.with_columns(_label=labels).filter(is_shown).with_columns(_point=point)
    accounts = [name for name in calendar.scope if name == "account"]
    frame = frame.with_columns(period=pl.col("_label").last().over(*accounts, "_point"))
    return _spans(frame, labels, [*accounts, "period"], cumulative=True)
