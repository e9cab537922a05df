"""One report of a run: what it needs evaluated, that it adds up, and its table."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import polars as pl

from ksrules._errors import CheckError, DataError, Log, PluginError, Problem, UsageError
from ksrules._evaluate.evaluator import Evaluator
from ksrules._evaluate.host import WHEN
from ksrules._link import describe, outcome
from ksrules._link.after import After
from ksrules._link.figures import Figures
from ksrules._link.linking import Linking
from ksrules._link.outcome import Across
from ksrules._link.ranking import Ranking, in_every_window, others, ranked_keys
from ksrules._link.spans import SPAN, Spans, chart_spans, make_spans, period_labels
from ksrules._link.spoken import spoken
from ksrules._link.summands import AMOUNT_KINDS, LINKED_KINDS, Needs
from ksrules._link.sums import add_up
from ksrules._link.windows import Lengths, window_label
from ksrules._operations.logic import TOLERANCE
from ksrules._operations.names import Key
from ksrules._operations.node import show
from ksrules._options import NO_WINDOWS, Options
from ksrules._read.cells.labels import in_order, ordered
from ksrules._resolve.model import Column
from ksrules._resolve.reports import title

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
        self.lengths = Lengths(self._calendar)
        self.after = After(self.figures, self.lengths, evaluator.folder)
        self._notes = Log()

    @cached_property
    def spans(self) -> Spans:
        options, defaults = self._options, self.report.defaults
        if self.report.is_listing:
            if (
                options.cumulative
                or options.every not in (None, "period")
                or self._asks_for_windows
                or options.annualise
            ):
                message = f"the report `{self.report.name}` is a listing, period by period"
                raise UsageError(message, hint="leave out --every, --cumulative, --windows and --annualise")
            return self.figures.periods
        spans = self._windows() or make_spans(self._calendar, self._inputs, options.every, options.cumulative)
        if spans.is_linked and self.linking.scheme.mode == "none" and options.link is None and self.links:
            hint = "declare a `method` with the returns it explains; or pass --every period, or --link none"
            raise UsageError("there are several periods, but the rules give no returns to link them by", hint=hint)
        if options.annualise and options.money:
            raise UsageError("--annualise is for returns, and --money shows amounts", hint="leave one of them out")
        if options.annualise and not self.lengths.is_dated:
            raise UsageError("--annualise needs periods that are dates", hint="give each period's last day")
        by_default = options.annualise is None and defaults.annualise and self.lengths.is_dated and not options.money
        return self.lengths.annualising(spans) if options.annualise or by_default else spans

    @cached_property
    def ranking(self) -> Ranking:
        return Ranking.chosen(self.report, self.by, self._options, self.exists)

    @property
    def links(self) -> bool:
        """False for a report of amounts, which are simply added."""
        kinds = {column.kind for column in self.report.columns}
        return bool(kinds & {*LINKED_KINDS}) or not kinds & {*AMOUNT_KINDS}

    def exists(self, column: Column, keys: Sequence[str]) -> bool:
        return (self.after if column.kind == "after" else self.figures).exists(column, keys)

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
        self._check_levels(log)
        self.figures.warn_of_unequal_terms(log)
        levels, ranking = self._levels(spans, self.by), self.ranking
        whole = self._laid_out(levels, spans, self.by)
        table = self._laid_out(self.trimmed(levels, spans, self.by), spans, self.by) if ranking.top else whole
        windows = dict.fromkeys(spans.frame["window"]) if "window" in spans.columns else {}
        aligned = self.trimmed(levels, spans, self.by, aligned=True) if windows and ranking.top else None
        self._note_returns()
        log.entries |= self._notes.entries
        self._verify_linked(table)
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
            cumulative=lambda: self.table(chart_spans(self._calendar, self._inputs), ()).drop("level"),
            windows={name: window_label(name) for name in self._window_names if name in windows},
            sort=ranking.figure if ranking.depths else "",
            top=ranking.top,
            whole_table=whole if ranking.top else None,
            aligned_table=self._laid_out(aligned, spans, self.by) if aligned else None,
            extent=self.lengths.extent(spans),
            spoken=spoken(report, self.linking.scheme.linker if self.links else None),
        )

    def words(self, spans: Spans) -> str:
        return self.linking.words(spans) if self.links else "summed over periods" * spans.is_linked

    @property
    def _asks_for_windows(self) -> bool:
        return self._options.windows not in ((), (NO_WINDOWS,))

    @property
    def _window_names(self) -> list[str]:
        options = self._options
        # A report's own windows give way to any other choice of spans.
        by_default = not (options.windows or options.every or options.cumulative) and self.lengths.is_dated
        names = options.windows if self._asks_for_windows else self.report.defaults.windows if by_default else ()
        return [name.lower() for name in names]

    def _windows(self) -> Spans | None:
        if not (names := self._window_names):
            return None
        if self._options.every or self._options.cumulative:
            raise UsageError("--windows cannot be used with --every or --cumulative", hint="leave one of them out")
        if "window" in (*self.by, self.report.across, *(column.name for column in self.report.columns)):
            hint = "give the other one another name, as in --map group=window"
            raise UsageError("with --windows, `window` is a column of the result", hint=hint)
        spans = self.lengths.windows(names, period_labels(self._calendar, self._inputs), self._notes)
        if spans is None and self._asks_for_windows:
            causes = "; ".join(dict.fromkeys(problem.message for problem in self._notes.entries))
            raise UsageError(f"the data covers none of --windows ({causes})", hint="add itd, which is all of it")
        return spans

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

    def _note_returns(self) -> None:
        returns, spans = self.figures.returns, self.spans
        for column, rows in returns.doubted.items():
            assert column.doubt
            keys, accounts = rows.columns[1:], [name for name in spans.columns if name == "account"]
            rows = in_order(
                rows.join(spans.labels.select(SPAN, *accounts), on=SPAN).drop(SPAN).unique(), *accounts, *keys
            )
            count = (pl.len().over(accounts) if accounts else pl.len()).alias("_count")
            firsts = (
                rows.with_columns(count).filter(pl.col("account").is_first_distinct())
                if accounts
                else rows.with_columns(count).head(1)
            )
            for row in firsts.iter_rows(named=True):
                what = ", ".join(f"{key} {row[key]}" for key in (*accounts, *keys)) or "the total"
                more = f" and {row['_count'] - 1:,} more" if row["_count"] > 1 else ""
                message = f"{column.label} is left empty for {what}{more}: {column.doubt[1]}"
                self._notes.add(Problem(message, account=row.get("account"), severity="note", _kind=column.name))
        if returns.partly_held:
            self._notes.note("the return of a row that was held for only part of a span is not annualised")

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
        if self.by and self.report.is_whole:
            log.warn(f"the figures of the report `{self.report.name}` are of the whole portfolio, so --by adds no rows")
            return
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
