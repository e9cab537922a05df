"""Finds the cell of a report that was asked about, and hands it over to be unfolded."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import polars as pl

from ksrules._audit.trace.linked import CellTracer
from ksrules._audit.trace.tree import Trace
from ksrules._errors import Log, UsageError, suggest
from ksrules._link.outcome import OTHERS
from ksrules._link.report import Tabulation
from ksrules._link.spans import SPAN, Spans, make_spans
from ksrules._operations.shapes import SCOPE
from ksrules._options import NO_WINDOWS, Options
from ksrules._read.model import column_name
from ksrules._resolve.levels import uses_levels
from ksrules._resolve.model import Column, Program, Report, Rule
from ksrules._run.grouping import report_keys
from ksrules._run.job import Data, chosen_reports, perform
from ksrules._run.segments import levelled, segment_names

# Deeper than any methodology, and within Python's own limit on recursion.
_DEEPEST = 60


def explain_figure(
    program: Program, data: Data, options: Options, log: Log, value: str, where: Mapping[str, str], depth: int | None
) -> Trace:
    where = {column_name(key): text for key, text in where.items()}
    if uses_levels(program):
        first, named = (
            chosen_reports(program, options.report)[0],
            tuple(k for k in where if k not in (*SCOPE, "window")),
        )
        program = levelled(program, [first], replace(options, by=options.by or (() if first.by else named)))
    report = _report_with(program, options, value)
    has_windows = (options.windows or report.defaults.windows) not in ((), (NO_WINDOWS,))
    keys = [key for key in where if key not in SCOPE and not (key == "window" and has_windows)]
    by = report_keys(report, options.by) if options.by or report.by or not keys else tuple(keys)
    if options.by and (stray := next((key for key in keys if key not in by), None)):
        hint = suggest(stray, by) or f"add it to --by, which now has {', '.join(by)}"
        raise UsageError(f"--where {stray}: the report is not grouped by that", hint=hint)
    by = tuple(dict.fromkeys([*by, *keys]))
    # The row asked for may skip a level, so its keys go first. The segment stays as it was.
    options = replace(
        options,
        report=(report.name,),
        by=(*(key for key in by if key in keys), *(key for key in by if key not in keys)),
        segment=segment_names(report, options.segment, by)[0],
        # Any row can be explained, whether or not --top shows it.
        top=options.top if OTHERS in where.values() else 0,
        every=options.every or ("period" if "period" in where else None),
        windows=() if "period" in where and "window" not in where else options.windows,
    )
    (tabulation,) = perform(
        replace(program, reports={report.name: report}), data, options, log, traced=True
    ).tabulations
    spans, span = _span(tabulation, where, options)
    row = _row(tabulation, spans, span, {key: where[key] for key in options.by[: len(keys)]})
    if value not in row:
        raise UsageError("this run has no residual", hint="there is one with a `returns` table, or an inexact --link")
    if row[value] is None:
        cause, hint = "it does not exist at that level", "give fewer --where"
        if any(each.name == value and tabulation.exists(each, options.by[: len(keys)]) for each in report.columns):
            cause, hint = "what it rests on is empty, or a divisor is 0", "explain the figures in its formula"
        raise UsageError(f"`{value}` is empty in that row: {cause}", hint=hint)
    cell, own = {key: row[key] for key in options.by[: len(keys)]}, spans.only(spans.frame[SPAN] == span)
    tracer, levels = CellTracer(tabulation, own, cell), _DEEPEST if depth is None else min(max(depth, 0), _DEEPEST)
    column = next((column for column in report.columns if column.name == value), None)
    if column and tabulation.ranking.top and OTHERS in cell.values():
        trace = tracer.others(column, row[value], _left_out(tabulation, own, cell), levels)
    else:
        trace = tracer.column(column, levels) if column else tracer.residual(row[value], levels)
    about = spans.labels.row(span, named=True)
    notes = [f"{about['first']} to {about['last']}, {tabulation.words(spans)}" if about["periods"] > 1 else ""]
    notes.append(f"segment: {', '.join(tabulation.evaluator.decided)}" if tabulation.evaluator.decided else "")
    scope = {name: about[name] for name in spans.columns}
    return replace(
        trace, value=row[value], keys=scope | dict(trace.keys), note="; ".join(filter(None, [*notes, trace.note]))
    )


def _report_with(program: Program, options: Options, value: str) -> Report:
    """The report that has the column; for an effect that it lacks, the same with that effect added."""
    reports = chosen_reports(program, options.report)
    for report in reports:
        if value in (*(column.name for column in report.columns), "residual"):
            return report
    report = reports[0]
    modules = {"": program.root} | {f"{alias}.": module for alias, module in program.root.aliases.items()}
    rules = {prefix + name: symbols[0] for prefix, module in modules.items() for name, symbols in module.names.items()}
    effects = {name: rule for name, rule in rules.items() if isinstance(rule, Rule) and rule.reference.additive}
    if value not in effects or report.is_listing:
        names = [*(column.name for column in report.columns), *effects]
        hint = (
            "it shows in the trace of a figure that uses it" if value in rules else suggest(value, names, "choose from")
        )
        raise UsageError(f"`{value}` is neither an effect nor a column of the report `{report.name}`", hint=hint)
    added = Column(value, "subtotal", "", "", "", effects[value].reference, effects[value].span)
    return replace(report, columns=(*report.columns, added))


def _matching(frame: pl.DataFrame, key: str, text: str) -> pl.DataFrame:
    exact = frame.filter(pl.col(key) == text)
    return exact if len(exact) else frame.filter(pl.col(key).str.to_lowercase() == text.strip().lower())


def _pick(frame: pl.DataFrame, key: str, text: str) -> pl.DataFrame:
    found = _matching(frame, key, text) if key in frame.columns else frame.clear()
    if found.is_empty():
        known = frame[key].drop_nulls().unique(maintain_order=True).to_list() if key in frame.columns else []
        hint = suggest(text, known) or f"it has: {', '.join(known[:20]) or 'none'}{', ...' if len(known) > 20 else ''}"
        raise UsageError(f"--where {key}={text}: the report has no such {key}", hint=hint)
    return found


def _span(tabulation: Tabulation, where: Mapping[str, str], options: Options) -> tuple[Spans, int]:
    spans, calendar, inputs = tabulation.spans, tabulation.evaluator.calendar, tabulation.evaluator.tables.inputs
    period = where.get("period")
    if period is not None and options.every == "period" and _matching(spans.labels, "period", period).is_empty():
        is_dated = calendar.frame["period"].dtype == pl.Date and not tabulation.report.is_listing
        buckets = (
            make_spans(calendar, inputs, every, options.cumulative)
            for every in ("month", "quarter", "year")
            if is_dated
        )
        if longer := next((each for each in buckets if len(_matching(each.labels, "period", period))), None):
            spans = longer
        else:
            period = inputs.period_label(inputs.period(period, "--where period", last=True))
    labels, window = spans.labels, [("window", where.get("window"))] * ("window" in spans.columns)
    for key, text in (("account", where.get("account")), ("period", period), *window):
        if text is not None:
            labels = _pick(labels, key, text)
        elif key in labels.columns and labels[key].n_unique() > 1:
            raise UsageError(
                f"the report has more than one {key}", hint=f"pick one, as in --where {key}={labels[key][0]}"
            )
    return spans, labels[SPAN][0]


def _row(tabulation: Tabulation, spans: Spans, span: int, keys: Mapping[str, str]) -> dict[str, Any]:
    if tabulation.report.is_listing and len(keys) < len(tabulation.by):
        raise UsageError("a listing has no totals", hint=f"give --where for each of {', '.join(tabulation.by)}")
    rows = tabulation.shown(spans, tabulation.by).filter(pl.col("level") == len(keys))
    if keys and (where := tabulation.report.where):
        for key, text in keys.items():
            is_in_data = text.lower() in map(str.lower, tabulation.evaluator.tables.values_of(key))
            if is_in_data and _matching(rows, key, text).is_empty():
                raise UsageError(where.span.problem(f"--where {key}={text}: the report leaves that row out"))
    for key, text in [*((name, spans.labels[name][span]) for name in spans.columns), *keys.items()]:
        rows = _pick(rows, key, text)
    return rows.row(0, named=True)


def _left_out(tabulation: Tabulation, spans: Spans, cell: Mapping[str, str]) -> pl.DataFrame:
    """The rows that make up a row `(others)`."""
    *group, key = cell
    if cell[key] != OTHERS:
        raise UsageError(f"a part of {OTHERS} cannot be explained on its own", hint="give fewer --where")
    mine = [pl.col("level") == len(cell), *(pl.col(name) == cell[name] for name in group)]
    kept = tabulation.shown(spans, tabulation.by).filter(*mine, pl.col(key) != OTHERS)
    return tabulation.table(spans, tabulation.by).filter(mine).join(kept, on=key, how="anti", maintain_order="left")
