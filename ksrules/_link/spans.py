"""Stretches of periods that are each linked on their own."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import polars as pl

from ksrules import _limits
from ksrules._errors import Log, UsageError, counted
from ksrules._evaluate.host import WHEN
from ksrules._evaluate.tables.calendar import Calendar
from ksrules._read.model import Inputs

SPAN = "_span"
_BUCKETS = {"month": "%Y-%m", "quarter": "%Y-Q%q", "year": "%Y"}
_CHART_POINTS = 120


@dataclass(eq=False)
class Spans:
    """`members` has a row for each period of each span, in order; `labels` a row for each span."""

    members: pl.DataFrame
    labels: pl.DataFrame
    factors: pl.Series | None = None

    @property
    def columns(self) -> list[str]:
        """Those that tell spans apart in a result."""
        return [name for name in ("account", "period") if name in self.labels.columns]

    @cached_property
    def overlap(self) -> bool:
        return len(self.members) > self.members[WHEN].n_unique()

    @property
    def is_linked(self) -> bool:
        return len(self.members) > len(self.labels)

    def along(self, by_period: pl.Series) -> pl.Series:
        """A value for each period of the calendar, laid out as `members` is."""
        return by_period.gather(self.members[WHEN])


def _labelled(calendar: Calendar, inputs: Inputs) -> pl.DataFrame:
    frame = calendar.frame
    if "period" not in calendar.scope:
        return frame.with_columns(_label=pl.lit(None, pl.String))
    periods = frame["period"].unique()
    labels = periods.cast(pl.String) if periods.dtype == pl.Date else [inputs.period_label(p) for p in periods]
    return frame.with_columns(_label=pl.col("period").replace_strict(periods, labels, return_dtype=pl.String))


def _bucket(calendar: Calendar, every: str) -> pl.Expr:
    if "period" not in calendar.scope:
        raise UsageError("--every and --cumulative need periods, and the data has none", hint="add a column `period`")
    if every == "period":
        return pl.col("_label")
    if calendar.frame["period"].dtype != pl.Date:
        raise UsageError(f"--every {every} needs periods that are dates", hint="use --every period")
    return pl.col("period").dt.strftime(_BUCKETS[every])


def _spans(frame: pl.DataFrame, by: list[str], cumulative: bool = False) -> Spans:
    frame = frame.with_columns((pl.struct(by).rle_id() if by else pl.lit(0)).cast(pl.UInt32).alias(SPAN))
    label, when = pl.col("_label"), pl.col(WHEN).cast(pl.Int64)
    labels = frame.group_by(SPAN, maintain_order=True).agg(
        *(pl.col(name).first() for name in by),
        first=label.first(),
        last=label.last(),
        _from=when.first(),
        _to=when.last(),
    )
    if cumulative:
        starts = pl.col("first", "_from").first()
        labels = labels.with_columns(starts.over("account") if "account" in by else starts)
    labels = labels.with_columns(periods=pl.col("_to") - pl.col("_from") + 1)
    limit_cumulative(int(labels["periods"].sum()) if cumulative else 0)
    members = labels.select(SPAN, pl.int_ranges("_from", pl.col("_to") + 1, dtype=pl.UInt32).alias(WHEN)).explode(WHEN)
    return Spans(members, labels.drop("_from", "_to"))


def limit_cumulative(rows: int) -> None:
    if rows > _limits.CUMULATIVE_ROWS:
        message = (
            f"--cumulative links the span to each date afresh, which here takes over {_limits.CUMULATIVE_ROWS:,} rows"
        )
        raise UsageError(message, hint="add --every month, quarter or year")


def make_spans(calendar: Calendar, inputs: Inputs, every: str | None = None, cumulative: bool = False) -> Spans:
    frame, by = _labelled(calendar, inputs), [name for name in calendar.scope if name == "account"]
    if every or cumulative:
        frame, by = frame.with_columns(period=_bucket(calendar, every or "period")), [*by, "period"]
    return _spans(frame, by, cumulative)


def each_period(calendar: Calendar, inputs: Inputs) -> Spans:
    return make_spans(calendar, inputs, "period" if "period" in calendar.scope else None)


def chart_spans(calendar: Calendar, inputs: Inputs) -> Spans:
    """From the start to each of a limited number of periods, the last among them."""
    if "period" not in calendar.scope:
        return make_spans(calendar, inputs)
    point = calendar.each_account((pl.int_range(1, pl.len() + 1) * _CHART_POINTS - 1) // pl.len())
    frame = _labelled(calendar, inputs).with_columns(_point=point)
    accounts = [name for name in calendar.scope if name == "account"]
    frame = frame.with_columns(period=pl.col("_label").last().over(*accounts, "_point"))
    return _spans(frame, [*accounts, "period"], cumulative=True)


def warn_of_gaps(calendar: Calendar, log: Log) -> None:
    if "period" not in calendar.scope:
        return
    is_dated = calendar.frame["period"].dtype == pl.Date
    step = pl.col("period").diff().dt.total_days() if is_dated else pl.col("period").diff()
    frame = calendar.frame.with_columns(_step=calendar.each_account(step))
    lower = calendar.each_account(pl.col("_step").quantile(0.5, "lower"))
    higher = calendar.each_account(pl.col("_step").quantile(0.5, "higher"))
    # Beside a part month, at the start or the end, a whole one is no gap.
    usual = pl.when(higher.is_between(26, 35) & is_dated).then(higher).otherwise(lower)
    # Weekends and holidays are no gap in daily data.
    gaps = frame.filter((pl.col("_step") > usual * 1.5) & (pl.col("_step") > usual + (4 if is_dated else 0)))
    if len(gaps):
        when = gaps[WHEN][0]
        before, after = calendar.describe({WHEN: when - 1}), calendar.describe({WHEN: when})
        more = f", and {counted(len(gaps) - 1, 'more gap')}" if len(gaps) > 1 else ""
        message = f"there is a gap between {', '.join(before)} and {after[-1]}{more}"
        log.warn(message, hint="linking joins only the periods that are there; add any that are missing")
