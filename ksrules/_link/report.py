"""One report of a run: its figures at each level, laid out as a table."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import polars as pl

from ksrules._errors import DataError, Log, PluginError, UsageError
from ksrules._evaluate.evaluator import Evaluator
from ksrules._link import outcome
from ksrules._link.figures import Figures
from ksrules._link.linking import Linking
from ksrules._link.outcome import Across
from ksrules._link.ranking import Ranking, in_every_window, others, ranked_keys
from ksrules._link.spans import SPAN, Spans, chart_spans
from ksrules._link.spoken import spoken
from ksrules._link.summands import AMOUNT_KINDS, LINKED_KINDS, Needs
from ksrules._link.table import describe, soundness
from ksrules._link.table.after import After
from ksrules._link.table.choice import Choice
from ksrules._operations.logic import TOLERANCE
from ksrules._operations.names import Key
from ksrules._operations.node import show
from ksrules._options import Options
from ksrules._read.cells.labels import in_order, ordered
from ksrules._resolve.model import Column
from ksrules._resolve.reporting.reports import title

__all__ = ["Needs", "Tabulation"]
Levels = dict[tuple[str, ...], pl.DataFrame]  # the rows for each list of keys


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
        self._choice = Choice(self.report, self.by, evaluator, options)
        self.lengths = self._choice.lengths
        self.after = After(self.figures, self.lengths, evaluator.folder)

    @cached_property
    def spans(self) -> Spans:
        spans = self._choice.spans()
        if spans.is_linked and self.linking.scheme.mode == "none" and self._options.link is None and self.links:
            hint = "declare a `method` with the returns it explains; or pass --every period, or --link none"
            raise UsageError("there are several periods, but the rules give no returns to link them by", hint=hint)
        return spans

    @cached_property
    def ranking(self) -> Ranking:
        return Ranking.chosen(self.report, self.by, self._options, self.exists)

    @property
    def links(self) -> bool:
        """False for a report of amounts, or a summary: neither has effects to link."""
        kinds = {column.kind for column in self.report.columns}
        return bool(kinds & {*LINKED_KINDS}) or not kinds & {*AMOUNT_KINDS, "after"}

    def exists(self, column: Column, keys: Sequence[str]) -> bool:
        return (self.after if column.kind == "after" else self.figures).exists(column, keys)

    def verify(self) -> float | None:
        return soundness.largest_gap(self)

    def table(self, spans: Spans, by: Sequence[str], across: str | None = None) -> pl.DataFrame:
        """With every row."""
        return self._laid_out(self._levels(spans, by, across), spans, by, across)

    def trimmed(self, levels: Levels, spans: Spans, by: Sequence[str], aligned: bool = False) -> Levels:
        """With the rows that --top leaves out added into one."""
        keys = ranked_keys(self.report, by)
        if not self.ranking.top or not keys or keys not in levels or self.ranking.figure not in levels[keys].columns:
            return levels
        kept = self.ranking.kept(in_order(levels[keys], SPAN, *keys), keys)
        kept = in_every_window(kept, spans) if aligned else kept
        found = dict(levels)
        for own, rows in levels.items():
            if own[: len(keys)] == keys and len(rest := rows.join(kept, on=[SPAN, *keys], how="anti")):
                merged = self._with_after(others(rest, own, keys[-1], self.report.columns), own, spans, merged=True)
                found[own] = pl.concat([rows.join(kept, on=[SPAN, *keys], how="semi"), merged], how="diagonal")
        return found

    def shown(self, spans: Spans, by: Sequence[str]) -> pl.DataFrame:
        """With the rows that --top keeps."""
        return self._laid_out(self.trimmed(self._levels(spans, by), spans, by), spans, by)

    def outcome(self, log: Log) -> outcome.Report:
        report, spans, money = self.report, self.spans, self.linking.scheme.money
        soundness.check_levels(self, log)
        self.figures.warn_of_unequal_terms(log)
        levels, ranking = self._levels(spans, self.by), self.ranking
        if not levels:
            message = f"no column of the report `{report.name}` has a figure for each {', '.join(self.by)}"
            raise UsageError(report.span.problem(message, "add `by` to its sums, or group by other columns"))
        whole = self._laid_out(levels, spans, self.by)
        table = self._laid_out(self.trimmed(levels, spans, self.by), spans, self.by) if ranking.top else whole
        windows = self._choice.headings(spans)
        aligned = self.trimmed(levels, spans, self.by, aligned=True) if windows and ranking.top else None
        log.entries |= self._choice.notes.entries | dict.fromkeys(self.figures.returns.notes(spans))
        soundness.verify_linked(self, table)
        columns = [
            describe.describe(column, report, money, column.hide_zero and not (whole[column.name].abs() > 1e-14).any())
            for column in report.columns
        ]
        parameters = self.evaluator.folder.parameters
        columns = [replace(column, label=describe.filled(column.label, parameters)) for column in columns]
        method = self.linking.scheme.method
        explains_total = bool(
            report.explains and method and method.total and report.explains.symbol is method.total.symbol
        )
        return outcome.Report(
            name=report.name,
            title=describe.filled(report.label, parameters) or title(report.name),
            doc=report.doc,
            by=self.by,
            segment=self.evaluator.decided,
            columns=(*columns, *[describe.residual(report, money)] * self._has_residual),
            table=table,
            headline=self.linking.headline(spans).drop(SPAN) if self.needs.total else None,
            across=self._across(),
            money=money,
            linking=self.words(spans),
            explains=show(report.explains) if report.explains else "",
            where=show(report.where, lambda node: node.name if isinstance(node, Key) else None) if report.where else "",
            adds_up=explains_total and not report.where,
            by_period=lambda: self.table(self.figures.periods, self.by),
            cumulative=lambda: self.table(chart_spans(self._calendar, self._inputs, spans), ()).drop("level"),
            compounds=self.linking.scheme.mode == "compound",
            windows=windows,
            sort=ranking.figure if ranking.depths else "",
            top=ranking.top,
            whole_table=whole if ranking.top else None,
            aligned_table=self._laid_out(aligned, spans, self.by) if aligned else None,
            extent=self.lengths.extent(spans),
            spoken=spoken(report, self.linking.scheme.linker if self.links else None),
        )

    def words(self, spans: Spans) -> str:
        if self.links or not spans.is_linked:
            return self.linking.words(spans)
        has_amounts = any(column.kind in AMOUNT_KINDS for column in self.report.columns)
        adds = has_amounts or self.linking.scheme.mode == "sum" or self.linking.scheme.money
        return "summed over periods" if adds else "compounded"

    def _levels(self, spans: Spans, by: Sequence[str], across: str | None = None) -> Levels:
        groupings = []
        for depth in [len(by)] if self.report.is_listing else range(len(by) + 1):
            groupings += [(*by[:depth], across)] if across else []
            if not (across and self.report.is_listing):  # a listing has no total across
                groupings.append(tuple(by[:depth]))
        levels = {}
        for keys in groupings:
            frame = self.figures.at(keys, spans)
            frame = spans.labels.select(SPAN) if frame is None and not keys else frame
            if frame is not None:
                levels[keys] = self._with_residual(self._with_after(frame, keys, spans), keys, spans)
        return levels

    def _with_after(self, rows: pl.DataFrame, keys: Sequence[str], spans: Spans, merged: bool = False) -> pl.DataFrame:
        for column in self.report.columns:
            if column.kind == "after" and self.after.exists(column, keys):
                rows = rows.with_columns(self.after.value(column.formula, rows, keys, spans, merged).alias(column.name))
        return rows

    def _laid_out(self, levels: Levels, spans: Spans, by: Sequence[str], across: str | None = None) -> pl.DataFrame:
        frames = [rows.with_columns(level=pl.lit(len({*keys} - {across}), pl.Int64)) for keys, rows in levels.items()]
        keys = [*by, *filter(None, [across])]
        names = [column.name for column in self.report.columns] + ["residual"] * self._has_residual
        blank = pl.DataFrame(schema=dict.fromkeys(keys, pl.String) | dict.fromkeys(names, pl.Float64))
        rows = pl.concat([*frames, blank], how="diagonal").join(spans.labels.select(SPAN, *spans.columns), on=SPAN)
        if not rows.select(pl.all_horizontal(pl.col(name).is_finite().all() for name in names)).item():
            raise DataError(
                "the figures grow too large to compute when linked", hint="check that returns are not in percent"
            )
        rows = self.ranking.ordered(in_order(rows, SPAN, *keys), by, across)
        return rows.select("level", *spans.columns, *keys, *names)

    @property
    def _has_residual(self) -> bool:
        return self.linking.has_residual and bool(self.needs.total) and self.links

    def _with_residual(self, frame: pl.DataFrame, keys: Sequence[str], spans: Spans) -> pl.DataFrame:
        """Where there should be none, that is checked."""
        total = None if keys or not self.needs.total or not self.links else self.total.at((), spans)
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

    def _across(self) -> Across | None:
        key, report = self.report.across, self.report
        if not key or not any(self.exists(column, [key]) for column in report.columns):
            return None
        by, spans = [name for name in self.by if name != key], self.spans
        levels = self.trimmed(self._levels(spans, by, key), spans, by, aligned="window" in spans.columns)
        table = self._laid_out(levels, spans, by, key)
        order = (
            [item.lower() for item in self.evaluator.folder.value(report.across_order)] if report.across_order else []
        )
        values = sorted(
            ordered(table[key].drop_nulls()), key=lambda v: order.index(v.lower()) if v.lower() in order else len(order)
        )
        labels = {value: title(value) if order and value.islower() else value for value in values}
        if report.across_last and values:
            labels[values[-1]] = report.across_last
        return Across(key, labels, table)
