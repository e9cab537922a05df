"""A report's own page. A figure is a formula only where that comes to what the run found."""

from __future__ import annotations

from dataclasses import dataclass

import polars as pl

from ksrules._audit.formulas.pages import Column, Page
from ksrules._audit.formulas.ranges import group_numbers
from ksrules._audit.formulas.report.figures import Figures
from ksrules._audit.formulas.report.linking import Joining
from ksrules._audit.formulas.report.worked import Worked, agrees, work
from ksrules._link import outcome
from ksrules._link.report import Tabulation
from ksrules._link.spans import SPAN

# Above a report's figures stand also the state of the workbook, and the headline.
_TOP = 10


@dataclass(frozen=True)
class Table:
    """`columns` are the page's figures, each with what the report says of it."""

    page: Page
    levels: pl.Series
    columns: dict[Column, outcome.Column]
    headline: list[Column]


def report_table(tabulation: Tabulation, report: outcome.Report, joining: Joining, note: str, is_alone: bool) -> Table:
    spans, book, table, by = joining.spans, joining.workings.book, report.table, list(report.by)
    span_rows = group_numbers(table, spans.labels.select(spans.columns)) if spans.columns else table["level"] * 0
    rows = table.select("level", *by).with_columns(spans.labels[SPAN].gather(span_rows))
    figures = Figures(tabulation, joining, rows, "" if is_alone else f"{report.name[:19]} ")
    labels = {name: table[name] for name in (*spans.columns, *by)}
    if by:
        labels[by[0]] = table[by[0]].fill_null("Total")
    page = book.page("Report" if is_alone else report.name, report.title, note, labels, len(table), 0)
    page.top = _TOP
    headline = joining.headline if report.headline is not None else {}
    declared, columns = {column.name: column for column in tabulation.report.columns}, {}
    for shown in report.columns:
        theirs, figure = table[shown.name], None
        if shown.kind != "residual":
            column = declared[shown.name]
            if figure := figures.figure(column):
                levels = [level for level in range(len(by) + 1) if tabulation.figures.exists(column, by[:level])]
                may_appear = rows["level"].is_in(levels) & figure.values.is_null()
                figure = figure.only(theirs.is_not_null() | may_appear)
        elif total := figures.figure(next(iter(tabulation.needs.total))):
            excess = Worked.at(headline.get("excess", headline["portfolio"]), span_rows)
            figure = work("{excess}-{total}", excess=excess, total=total).only(theirs.is_not_null())
        is_ratio = shown.format in ("percent", "bp")
        if figure and agrees(figure.values, theirs, 1e-10).all():
            held = Worked(figure.text, theirs).on(page, shown.name, shown.label, shown.formula, is_ratio)
        else:
            why = "this kind of figure has no formula in Excel"
            held = book.paste(page, shown.name, theirs, why, shown.label, shown.formula, is_ratio)
            held.formulas = None
        columns[held] = shown
    return Table(page, table["level"], columns, list(headline.values()) if len(spans.labels) == 1 else [])
