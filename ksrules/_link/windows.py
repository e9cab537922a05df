"""--windows and --annualise: which periods a window holds, and how many years a span is."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import polars as pl

from ksrules._errors import Log, Problem, UsageError, counted
from ksrules._evaluate.host import WHEN
from ksrules._evaluate.tables.calendar import Calendar
from ksrules._link.spans import SPAN, Spans, between
from ksrules._options import TO_DATE, window_months

_YEAR_DAYS = 365.25
# A weekend, a holiday or a week that straddles a window's start makes it no other window.
_SLACK_DAYS = 6
_TO_DATE_MONTHS = {"mtd": 1, "qtd": 3, "ytd": 12}
_start, _end, _month, _step = map(pl.col, ("_start", "_end", "_month", "_step"))


def window_label(name: str) -> str:
    return TO_DATE.get(name) or counted(int(name[:-1]), "year" if name[-1] == "y" else "month")


class Lengths:
    """The calendar's periods in time."""

    def __init__(self, calendar: Calendar) -> None:
        self._calendar = calendar
        self.is_dated = calendar.frame.schema.get("period") == pl.Date

    @cached_property
    def _periods(self) -> pl.DataFrame:
        """Where an account's periods are whole months or quarters, `_step` is their length and `_month` their last."""
        calendar, each = self._calendar, self._calendar.each_account
        frame = calendar.frame.with_columns(_start=calendar.starts, _end=calendar.ends, _guessed=calendar.guessed)
        months = (_end - _start).dt.total_days() * 12 / _YEAR_DAYS
        frame = frame.with_columns(_month=_end.dt.year() * 12 + _end.dt.month() - 1, _months=months)
        frame = frame.with_columns(
            _step=each(pl.coalesce(_month.diff().min(), pl.col("_months").first().round().cast(pl.Int32))),
            _weekends=each((_end.dt.weekday() > 5).any()),
        )
        is_whole = ((pl.col("_months") - _step).abs() * _YEAR_DAYS / 12 <= _SLACK_DAYS) | pl.col("_guessed")
        is_regular = (_month.diff() % _step == 0).all() & is_whole.first() & is_whole.last()
        frame = frame.with_columns(pl.when(each(is_regular), _step.is_in([1, 3, 6, 12])).then(_step))
        # A quarter or a year that is labelled by its first day.
        opens = each(((_end.dt.day() == 1) & (_month % _step == 0)).all() & pl.col("_guessed").first())
        return frame.with_columns(pl.when(opens).then(_month + _step - 1).otherwise(_month).alias("_month"))

    def years(self, spans: Spans) -> pl.Series:
        """Each span's length; null where the periods do not show it."""
        days = (pl.col("_last") - _start).dt.total_days()
        years = pl.when(_step.is_null()).then(days / _YEAR_DAYS).otherwise(pl.col("periods") * _step / 12)
        return self._ends(spans).select(years).to_series()

    def periods_per_year(self, spans: Spans) -> pl.Series:
        """Over all of the account's periods, since a few days are a poor sample."""
        years = (_end.last() - _start.first()).dt.total_days() / _YEAR_DAYS
        rate = pl.coalesce(12 / _step, self._calendar.each_account(pl.len() / years))
        return self._periods.select(rate).to_series().gather(spans.frame["_to"])

    def annualising(self, spans: Spans) -> Spans:
        """Twelve months or less are never annualised."""
        year_before = _months_back(pl.col("_last"), 12)
        is_longer = (_end <= year_before) | ((year_before - _start).dt.total_days() > _SLACK_DAYS)
        years = pl.lit(self.years(spans))
        found = self._ends(spans).select(pl.when(years > 1, _step.is_not_null() | is_longer).then(years)).to_series()
        self.warn_of_guesses("--annualise", spans.frame["_from"].filter(found.is_not_null()))
        return Spans(spans.frame, spans.is_running, found)

    def warn_of_guesses(self, reader: str, firsts: pl.Series) -> None:
        """Months are counted, so only a length in days rests on the start of its first period."""
        if len(by_days := firsts.filter(self._periods["_step"].gather(firsts).is_null())):
            self._calendar.warn_of_guesses(reader, by_days.cast(pl.UInt32))

    def extent(self, spans: Spans) -> pl.DataFrame:
        ends = self._ends(spans).select(first_day=_start.dt.offset_by("1d"), last_day="_last")
        annualised = pl.lit(False) if spans.years is None else spans.years.is_not_null()
        return (
            pl.concat([spans.labels.select(SPAN, *spans.columns), ends], how="horizontal")
            .with_columns(annualised=annualised)
            .drop(SPAN)
        )

    def windows(self, names: Sequence[str], labels: pl.Series, log: Log) -> Spans | None:
        """Those that the data covers, for each account; None if it covers none."""
        accounts, found = [name for name in self._calendar.scope if name == "account"], []
        for name in names:
            ranges = self._window(name, accounts)
            lacking = ranges.filter(~pl.col("_covered"))
            is_general = len(lacking) == len(ranges)
            for row in lacking.head(1 if is_general else len(lacking)).iter_rows(named=True):
                account = None if is_general else row["account"]
                cause = "the periods do not make it up" if row["_reaches"] else "the data starts too late"
                message = f"the window {name} is left out{f' for account {account}' if account else ''}: {cause}"
                log.add(Problem(message, account=account, severity="note", _kind=f"window {name}"))
            found.append(ranges.filter("_covered").select(*accounts, "_from", "_to", window=pl.lit(name)))
        ranges = pl.concat(found).sort("_to", maintain_order=True)
        return between(ranges, labels) if len(ranges) else None

    def _ends(self, spans: Spans) -> pl.DataFrame:
        """Each span's first period, with the day that its last one ends."""
        first = self._periods.select("_start", "_end", "_step", "_weekends")[spans.frame["_from"]]
        return first.with_columns(spans.frame["periods"], _last=self._periods["_end"].gather(spans.frame["_to"]))

    def _window(self, name: str, accounts: list[str]) -> pl.DataFrame:
        """A row for each account."""
        frame, each, when = self._periods, self._calendar.each_account, pl.col(WHEN)
        inside = covered = reaches = pl.lit(True)
        if name != "itd":
            if not self.is_dated:
                raise UsageError(f"the window {name} needs periods that are dates", hint="use --from and --to")
            count = window_months(name)
            months = pl.lit(count) if count else _month.last() % _TO_DATE_MONTHS[name] + 1
            opening = _end.last().dt.truncate(f"{_TO_DATE_MONTHS.get(name, 1)}mo").dt.offset_by("-1d")
            frame = frame.with_columns(_last=each(_end.last()), _length=each(months), _since=each(opening))
            frame = frame.with_columns(_since=_months_back(pl.col("_last"), count)) if count else frame
            since, length, by_months = pl.col("_since"), pl.col("_length"), _step.first().is_not_null()
            inside = pl.when(_step.is_null()).then(_end > since).otherwise(_month > each(_month.last()) - length)
            start, since = _start.filter("_inside").first(), since.first()
            is_early = ((since - start).dt.total_days() > _SLACK_DAYS) & (start < since)
            by_days = ~is_early & (_trading_days(since, start) == 0)
            covered = (
                pl.when(by_months).then(pl.col("_inside").sum() * _step.first() == length.first()).otherwise(by_days)
            )
            months_there = _month.last() - _month.first() + _step.first()
            reaches = pl.when(by_months).then(months_there >= length.first()).otherwise(_start.first() <= since)
        ends = {"_from": when.filter("_inside").first(), "_to": when.last()}
        ends |= {"_covered": covered.fill_null(False), "_reaches": reaches.fill_null(False)}
        frame = frame.with_columns(_inside=inside)
        return frame.group_by(accounts, maintain_order=True).agg(**ends) if accounts else frame.select(**ends)


def _months_back(day: pl.Expr, months: int) -> pl.Expr:
    """From a month's last trading day to a month's end."""
    left = pl.business_day_count(day.dt.offset_by("1d"), day.dt.month_end().dt.offset_by("1d"))
    ends_month = (day == day.dt.month_end()) | ((left == 0) & ~pl.col("_weekends"))
    earlier = day.dt.offset_by(f"-{months}mo")
    return pl.when(ends_month).then(earlier.dt.month_end()).otherwise(earlier)


def _trading_days(after: pl.Expr, until: pl.Expr) -> pl.Expr:
    """New Year's Day is none, nor is the Monday that stands in for it."""
    weekdays = pl.business_day_count(after.dt.offset_by("1d"), until.dt.offset_by("1d"))
    holiday = (after.dt.month() == 12) & (after.dt.day() == 31) & (after.dt.weekday() != 5)
    days = pl.when(pl.col("_weekends").first()).then((until - after).dt.total_days())
    return days.otherwise(weekdays - holiday.cast(pl.Int32)).clip(0)
