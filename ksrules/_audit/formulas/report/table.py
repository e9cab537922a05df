"""A report's own page. A figure is a formula only where that comes to what the run found."""

from __future__ import annotations

from dataclasses import dataclass

import polars as pl

from ksrules._audit.formulas.pages import Column, Page, numbered
from ksrules._audit.formulas.ranges import group_numbers
from ksrules._audit.formulas.report.after import After
from ksrules._audit.formulas.report.figures import Figures
from ksrules._audit.formulas.report.linking import Joining
from ksrules._audit.formulas.report.stages import Stages
from ksrules._audit.formulas.report.worked import Worked, agrees, work
from ksrules._link import outcome
from ksrules._link.report import Tabulation
from ksrules._link.spans import SPAN
from ksrules._resolve import model

# Above a report's figures stand also the state of the workbook, and the headline.
_TOP = 10
_RATIOS = ("percent", "bp")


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
    stages = Stages(tabulation, joining, rows, "" if is_alone else f"{report.name[:12]} ")
    labels = {name: table[name] for name in (*spans.columns, *by)} | {
        key: table[key].fill_null("Total") for key in by[:1]
    }
    page = book.page("Report" if is_alone else report.name, report.title, note, labels, len(table), 0)
    page.top = _TOP
    headline = joining.headline if report.headline is not None else {}
    held = {
        each.name: page.add(each.name, table[each.name], None, "rule", each.label, each.formula, each.format in _RATIOS)
        for each in report.columns
    }

    def settle(column: Column, figure: Worked | None, may_appear: pl.Series | bool = False) -> None:
        figure = figure and figure.only(column.values.is_not_null() | (figure.values.is_null() & may_appear))
        if figure and agrees(figure.values, column.values, 1e-10).all():
            column.formulas, column.empty = figure.text, column.values.is_null()
        else:
            column.role, book.pasted[column] = "pasted", "no formula here comes to this figure of the report"

    def shown(column: model.Column) -> Worked:
        return Worked.at(held[column.name], numbered(len(page))).only(stages.exists(column))

    figures, declared = Figures(stages), tabulation.report.columns
    for column in (column for column in declared if column.kind != "after"):
        settle(held[column.name], figures.figure(column), stages.exists(column))
    after = After(stages, shown) if tabulation.report.has_after else None
    for column in (column for column in declared if column.kind == "after"):
        assert after
        found = Worked.at(after.named(column), numbered(len(page)))
        settle(held[column.name], Worked("IFERROR(" + found.text + ',"")', found.values), stages.exists(column))
    for each in (each for each in report.columns if each.kind == "residual"):
        total = figures.figure(next(iter(tabulation.needs.total)))
        excess = Worked.at(headline.get("excess", headline["portfolio"]), span_rows)
        settle(held[each.name], total and work("{excess}-{total}", excess=excess, total=total))
    columns = {held[each.name]: each for each in report.columns}
    return Table(page, table["level"], columns, list(headline.values()) if len(spans.labels) == 1 else [])
