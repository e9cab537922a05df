"""One report of a run: what it needs evaluated, that it adds up, and its table."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import polars as pl

from ksrules._errors import CheckError, DataError, Log, PluginError, UsageError
from ksrules._evaluate.evaluator import Evaluator
from ksrules._evaluate.host import WHEN
from ksrules._link import describe, outcome
from ksrules._link.figures import Figures, Summand, summands
from ksrules._link.linking import Linking, Scheme
from ksrules._link.outcome import Across
from ksrules._link.spans import SPAN, Spans, chart_spans, make_spans
from ksrules._link.sums import add_up
from ksrules._operations.aggregates import sum_by
from ksrules._operations.logic import TOLERANCE
from ksrules._operations.names import Key
from ksrules._operations.node import Node, show
from ksrules._options import Options
from ksrules._resolve.model import Column, Report
from ksrules._resolve.reports import title
from ksrules.plugin import TermLinker


class Needs:
    """The sums behind a report. They are known before the data is read, so that one pass can gather them all."""

    def __init__(self, report: Report, scheme: Scheme) -> None:
        self.report = report
        self.columns = {column: summands(column, report.where, scheme) for column in report.columns}
        self.total: dict[Column, list[Summand]] = {}
        if scheme.method and scheme.method.total and not report.is_listing:
            total = Column("total", "subtotal", "", "", "", scheme.method.total, scheme.method.span)
            self.total = {total: summands(total, None, scheme)}
        self.balance: list[Summand] = []
        # Terms are linked one by one, so columns that add up in each period need not once they are linked.
        self.explained: dict[Column, list[Summand]] = {}
        if report.explains and isinstance(scheme.linker, TermLinker):
            whole = Column("_whole", "subtotal", "", "", "", report.explains, report.explains.span)
            self.explained = {whole: summands(whole, report.where, scheme)}
        if report.explains:
            parts = [part for column in report.columns if column.kind == "column" for part in column.formula.parts]
            self.balance = [Summand("_columns", sum_by(part, ())) for part in parts]
            self.balance += [Summand("_whole", sum_by(part, ())) for part in report.explains.parts]

    @property
    def roots(self) -> list[Node]:
        groups = [*self.columns.values(), *self.total.values(), *self.explained.values(), self.balance]
        return [summand.total for group in groups for summand in group]


class Tabulation:
    def __init__(
        self, needs: Needs, by: Sequence[str], evaluator: Evaluator, linking: Linking, options: Options
    ) -> None:
        self.needs, self.report, self.by = needs, needs.report, tuple(by)
        self.evaluator, self.linking, self._options = evaluator, linking, options
        self._calendar, self._inputs = evaluator.calendar, evaluator.tables.inputs
        grouping = [*by, *filter(None, [self.report.across])]
        self.figures = Figures(needs.columns, evaluator, linking, grouping)
        self.total = Figures(needs.total, evaluator, linking, grouping)

    @cached_property
    def spans(self) -> Spans:
        options = self._options
        if not self.report.is_listing:
            spans = make_spans(self._calendar, self._inputs, options.every, options.cumulative)
            if spans.is_linked and self.linking.scheme.mode == "none" and options.link is None:
                hint = "declare a `method` with the returns it explains; or pass --every period, or --link none"
                raise UsageError("there are several periods, but the rules give no returns to link them by", hint=hint)
            return spans
        if options.cumulative or options.every not in (None, "period"):
            raise UsageError(
                f"the report `{self.report.name}` is a listing, period by period",
                hint="leave out --every and --cumulative",
            )
        return self.figures.periods

    def verify(self) -> float | None:
        """That the columns add up to what the report explains, in every row and period. Gives the largest gap."""
        if not self.report.explains:
            return None
        parts = [self.figures.part(summand, summand.role) for summand in self.needs.balance]
        keys = [key for key in self.by if all(part.has([key]) for part in parts)]
        rows = add_up(parts, keys, self.figures.periods).rename({SPAN: WHEN})
        rows = rows.with_columns(_gap=pl.col("_columns") - pl.col("_whole"))
        wrong = rows.filter(pl.col("_gap").abs() > TOLERANCE * pl.max_horizontal(pl.col("_whole").abs(), 1))
        problems = []
        for row in self._calendar.first_few(wrong.sort(WHEN, *keys)).iter_rows(named=True):
            where = ", ".join([*self._calendar.describe(row), *(f"{key} {row[key]}" for key in keys)])
            message = (
                f"the columns of the report `{self.report.name}` do not add up to `{show(self.report.explains)}`"
                f"{f' ({where})' if where else ''}: "
                f"{row['_columns']:.10g} against {row['_whole']:.10g}, a gap of {row['_gap']:.4g}"
            )
            problem = self.report.explains.span.problem(message, "`ksrules check` can name the effect at fault")
            problems.append(replace(problem, account=self._calendar.account(row[WHEN]), _kind="explains"))
        if problems:
            raise CheckError(*problems)
        gap = rows["_gap"].abs().max()
        return gap if isinstance(gap, float) else 0.0

    def table(self, spans: Spans, by: Sequence[str], across: str | None = None) -> pl.DataFrame:
        depths = [len(by)] if self.report.is_listing else range(len(by) + 1)
        frames = []
        for depth in depths:
            groupings = [[*by[:depth], across]] if across else []
            if not (across and self.report.is_listing):  # a listing has no total across
                groupings.append([*by[:depth]])
            for keys in groupings:
                if (frame := self.figures.at(keys, spans)) is not None:
                    frames.append(self._with_residual(frame, keys, spans).with_columns(level=pl.lit(depth, pl.Int64)))
        keys = [*by, *filter(None, [across])]
        names = [column.name for column in self.report.columns] + ["residual"] * self._has_residual
        blank = pl.DataFrame(schema=dict.fromkeys(keys, pl.String) | dict.fromkeys(names, pl.Float64))
        rows = pl.concat([*frames, blank], how="diagonal").join(spans.labels.select(SPAN, *spans.columns), on=SPAN)
        if not rows.select(pl.all_horizontal(pl.col(name).is_finite().all() for name in names)).item():
            raise DataError(
                "the figures grow too large to compute when linked", hint="check that returns are not in percent"
            )
        return rows.sort(SPAN, *keys).select("level", *spans.columns, *keys, *names)

    def outcome(self, log: Log) -> outcome.Report:
        report, spans, money = self.report, self.spans, self.linking.scheme.money
        self._check_levels(log)
        self.figures.warn_of_unequal_terms(log)
        table = self.table(spans, self.by)
        self._verify_linked(table)
        columns = [
            describe.describe(column, report, money, column.hide_zero and not (table[column.name].abs() > 1e-14).any())
            for column in report.columns
        ]
        method = self.linking.scheme.method
        explains_total = bool(
            report.explains and method and method.total and report.explains.symbol is method.total.symbol
        )
        return outcome.Report(
            name=report.name,
            title=report.label or title(report.name),
            doc=report.doc,
            by=self.by,
            segment=self.evaluator.decided,
            columns=(*columns, *[describe.residual(report, money)] * self._has_residual),
            table=table,
            headline=self.linking.headline(spans).drop(SPAN) if self.needs.total else None,
            across=self._across(),
            money=money,
            linking=self.linking.words(spans),
            explains=show(report.explains) if report.explains else "",
            where=show(report.where, lambda node: node.name if isinstance(node, Key) else None) if report.where else "",
            adds_up=explains_total and not report.where,
            by_period=lambda: self.table(self.figures.periods, self.by),
            cumulative=lambda: self.table(chart_spans(self._calendar, self._inputs), ()).drop("level"),
        )

    @property
    def _has_residual(self) -> bool:
        return self.linking.has_residual and bool(self.needs.total)

    def _with_residual(self, frame: pl.DataFrame, keys: Sequence[str], spans: Spans) -> pl.DataFrame:
        """Where there should be none, that is checked."""
        total = None if keys or not self.needs.total else self.total.at((), spans)
        if total is None:
            return frame
        rows = (
            self.linking.headline(spans).join(total, on=SPAN).with_columns(residual=pl.col("excess") - pl.col("total"))
        )
        if self._has_residual:
            return frame.join(rows.select(SPAN, "residual"), on=SPAN)
        size = pl.max_horizontal(pl.col("portfolio", "benchmark").abs(), 1) * pl.col("periods")
        wrong = rows.filter(pl.col("residual").abs() > TOLERANCE * size)
        if len(wrong) and (linker := self.linking.scheme.linker):
            message = f"the linker `{linker.name}` should leave no residual, but leaves {wrong['residual'][0]:.4g}"
            raise PluginError(message, hint="choose another --link, and report this to the plugin's author")
        return frame

    def _verify_linked(self, table: pl.DataFrame) -> None:
        whole = Figures(self.needs.explained, self.evaluator, self.linking, self.figures.by).at((), self.spans)
        if whole is None or not (explains := self.report.explains):
            return
        parts = pl.sum_horizontal(column.name for column in self.report.columns if column.kind == "column")
        gaps = table.filter(level=0).select(parts).to_series() - whole.sort(SPAN)["_whole"]
        if len(wrong := gaps.filter(gaps.abs() > TOLERANCE * whole.sort(SPAN)["_whole"].abs().clip(1))):
            message = f"once linked, the columns of `{self.report.name}` miss `{show(explains)}` by {wrong[0]:.4g}"
            hint = "their effects' `terms` must together be the same as its own; or choose another --link"
            raise CheckError(explains.span.problem(message, hint))

    def _check_levels(self, log: Log) -> None:
        for depth, key in enumerate(self.by, 1):
            hosts = [[self.figures.part(each) for each in found] for found in self.needs.columns.values()]
            if not any(all(part.has(self.by[:depth]) for part in parts) for parts in hosts):
                message = f"no figure of the report `{self.report.name}` varies by `{key}`"
                known = ", ".join(dict.fromkeys(name for parts in hosts for part in parts for name in part.host.keys))
                hint = (
                    f"add it to --segment; now they vary by {known}"
                    if self.evaluator.segment
                    else f"they vary by: {known}"
                )
                if any(part.has(self.by[:depth]) for parts in hosts for part in parts):
                    message = (
                        f"every figure of the report `{self.report.name}` has a part that does not vary by `{key}`"
                    )
                    hint = "give that part a column of its own, or share it out by weight"
                elif depth == 1 or self.report.is_listing:
                    raise UsageError(message, hint=hint)
                log.warn(f"{message}, so it has no rows at that level", hint=hint)
                return
        for column, found in self.needs.columns.items() if self.report.is_listing else ():
            host = self.figures.part(found[0]).host
            table = column.formula.grain.table
            shown = host.frame.select(WHEN, *(key for key in self.by if key in host.keys))
            if (table and table.key is None) or shown.is_duplicated().any():
                hint = f"add the keys that tell them apart to --by: {', '.join(host.identity)}"
                raise UsageError(f"`{column.name}` has more than one value in a row of this listing", hint=hint)

    def _across(self) -> Across | None:
        key, report = self.report.across, self.report
        if not key or not any(self.figures.exists(column, [key]) for column in report.columns):
            return None
        table = self.table(self.spans, [name for name in self.by if name != key], key)
        order = (
            [item.lower() for item in self.evaluator.folder.value(report.across_order)] if report.across_order else []
        )
        values = sorted(
            table[key].drop_nulls().unique(),
            key=lambda v: (order.index(v.lower()) if v.lower() in order else len(order), v),
        )
        labels = {value: title(value) if order and value.islower() else value for value in values}
        if report.across_last and values:
            labels[values[-1]] = report.across_last
        return Across(key, labels, table)
