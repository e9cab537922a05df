"""Which spans a report covers, from the options and its own defaults."""

from __future__ import annotations

from collections.abc import Sequence

from ksrules._errors import Log, UsageError
from ksrules._evaluate.evaluator import Evaluator
from ksrules._link.spans import Spans, each_period, make_spans, period_labels
from ksrules._link.windows import Lengths, window_label
from ksrules._options import NO_WINDOWS, Options
from ksrules._resolve.model import Report


class Choice:
    """`notes` say which windows were left out."""

    def __init__(self, report: Report, by: Sequence[str], evaluator: Evaluator, options: Options) -> None:
        self._report, self._by, self._options = report, by, options
        self._calendar, self._inputs = evaluator.calendar, evaluator.tables.inputs
        self.lengths, self.notes = Lengths(self._calendar), Log()

    def spans(self) -> Spans:
        options = self._options
        if self._report.is_listing:
            is_joined = options.cumulative or options.every not in (None, "period")
            if is_joined or self._asks_for_windows or options.annualise:
                message = f"the report `{self._report.name}` is a listing, period by period"
                raise UsageError(message, hint="leave out --every, --cumulative, --windows and --annualise")
            return each_period(self._calendar, self._inputs)
        spans = self._windows() or make_spans(self._calendar, self._inputs, options.every, options.cumulative)
        if options.annualise and options.money:
            raise UsageError("--annualise is for returns, and --money shows amounts", hint="leave one of them out")
        if options.annualise and not self.lengths.is_dated:
            raise UsageError("--annualise needs periods that are dates", hint="give each period's last day")
        by_default = self._report.defaults.annualise and self.lengths.is_dated and not options.money
        wanted = by_default if options.annualise is None else options.annualise
        return self.lengths.annualising(spans) if wanted else spans

    def headings(self, spans: Spans) -> dict[str, str]:
        """Of the windows that are there."""
        there = set(spans.frame["window"]) if "window" in spans.columns else set()
        return {name: window_label(name) for name in self._window_names if name in there}

    @property
    def _asks_for_windows(self) -> bool:
        return self._options.windows not in ((), (NO_WINDOWS,))

    @property
    def _window_names(self) -> list[str]:
        options = self._options
        # A report's own windows give way to any other choice of spans.
        by_default = not (options.windows or options.every or options.cumulative) and self.lengths.is_dated
        names = options.windows if self._asks_for_windows else self._report.defaults.windows if by_default else ()
        return [name.lower() for name in names]

    def _windows(self) -> Spans | None:
        if not (names := self._window_names):
            return None
        if self._options.every or self._options.cumulative:
            raise UsageError("--windows cannot be used with --every or --cumulative", hint="leave one of them out")
        if "window" in (*self._by, self._report.across, *(column.name for column in self._report.columns)):
            hint = "give the other one another name, as in --map group=window"
            raise UsageError("with --windows, `window` is a column of the result", hint=hint)
        spans = self.lengths.windows(names, period_labels(self._calendar, self._inputs), self.notes)
        if spans is None and self._asks_for_windows:
            causes = "; ".join(dict.fromkeys(problem.message for problem in self.notes.entries))
            raise UsageError(f"the data covers none of --windows ({causes})", hint="add itd, which is all of it")
        return spans
