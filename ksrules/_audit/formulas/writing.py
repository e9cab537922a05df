"""Writes the pages, cell by cell, and a guide to them."""

from __future__ import annotations

import io
import math
from collections.abc import Sequence
from datetime import date
from itertools import groupby

import polars as pl

from ksrules._audit.formulas.guide import write_guide
from ksrules._audit.formulas.looks import Looks
from ksrules._audit.formulas.pages import Book, Column, Page, letters
from ksrules._audit.formulas.ranges import ARRAY
from ksrules._audit.formulas.report.table import Table
from ksrules._link.outcome import Outcome
from ksrules._render.cover import Cover
from ksrules._render.excel.sheets import Sheet
from ksrules._render.excel.workbook import record_sheet
from ksrules._render.figures import largest_of
from ksrules._render.terminal import text_width

_DAY_0 = date(1899, 12, 30)
_BANDS = {"fixed": "Fixed", "input": "Inputs", "rule": "Formulas", "pasted": "Pasted values", "check": "Checks"}
_NOT_TO_CHANGE = {
    "validate": "custom",
    "value": "=FALSE",
    "ignore_blank": False,
    "error_title": "This is fixed",
    "error_message": "Labels and dates decided which rows each formula reads. Change the data, and run ksrules again.",
}
_NUMBERS_ONLY = {
    "validate": "decimal",
    "criteria": ">",
    "value": -1e300,
    "error_message": "Type a number, or clear it.",
}


def written(book: Book, tables: Sequence[Table], state: tuple[str, str], outcome: Outcome, cover: Cover) -> bytes:
    buffer = io.BytesIO()
    looks = Looks(buffer)
    for table in tables:
        _report(looks, table, state, cover)
    used = (page for page in book.pages if page.order and len(page) and len(page.columns) > page.labels)
    pages = sorted(used, key=lambda page: page.order)
    write_guide(looks.sheet("Guide"), book, [*(table.page for table in tables), *pages])
    for page in pages:
        sheet = looks.sheet(page.name)
        sheet.text(1, 0, page.note, "note")
        _page(looks, sheet, page, [_BANDS[column.role] for column in page.columns], [()] * len(page))
        if any(column.role == "input" for column in page.columns):
            sheet.cells.set_tab_color("#1F4FD8")
    record_sheet(looks.sheet("Rules and record"), outcome, cover)
    looks.close()
    return buffer.getvalue()


def _report(looks: Looks, table: Table, state: tuple[str, str], cover: Cover) -> None:
    page, depth = table.page, table.levels.max()
    sheet = looks.sheet(page.name)
    sheet.text(1, 0, page.note, "note")
    sheet.cells.write_formula(2, 0, state[0], looks.format(("state",), "General"), state[1])
    alarm = {"type": "formula", "criteria": '=OR(LEFT($A$3,5)="STALE",LEFT($A$3,6)="FAILED")', "format": looks.alarm}
    sheet.cells.conditional_format("A3", alarm)
    first = next(iter(table.columns)).at
    for at, column in enumerate(table.headline, first):
        sheet.text(3, at, column.label, "caption")
        format = looks.format(("bold",), _pattern(column))
        sheet.cells.write_formula(4, at, column.whole.partition(":")[0], format, column.values[0])
        sheet.cells.set_column(at, at, 16)
    rows = [("total",) if not level else ("subtotal",) if level != depth else () for level in table.levels]
    bands = [
        _BANDS["pasted"]
        if column.role == "pasted"
        else table.columns[column].heading
        if column in table.columns
        else ""
        for column in page.columns
    ]
    _page(looks, sheet, page, bands, rows)
    if cover.title:
        sheet.text(0, 0, f"{cover.title}: {page.title}", "title")
    if cover.logo and cover.logo.kind != "svg+xml":
        sheet.picture(0, max(len(page.columns) - 1, 4), cover.logo.content)


def _page(looks: Looks, sheet: Sheet, page: Page, bands: Sequence[str], rows: Sequence[tuple[str, ...]]) -> None:
    top, last = page.top, page.top + len(page) - 1
    sheet.text(0, 0, page.title, "title")
    sheet.cells.set_row(0, 24)
    for band, members in groupby(page.columns, lambda column: bands[column.at]):
        for at, column in enumerate(members):
            sheet.text(top - 4, column.at, "" if at else band, "band", f"{column.role} band")
    label_lines = rule_lines = 1
    for column in page.columns:
        width, side = _width(column), () if column.values.dtype == pl.String else ("right",)
        sheet.cells.set_column(column.at, column.at, width)
        sheet.text(top - 3, column.at, column.label, "label", *side)
        sheet.text(top - 2, column.at, column.name, "name", *side)
        sheet.text(top - 1, column.at, "" if column.rule == column.name else column.rule[:2000], "rule text")
        label_lines = max(label_lines, math.ceil(len(column.label) / (width - 2)))
        rule_lines = max(rule_lines, math.ceil(len(column.rule) / (width * 1.05)))
        _cells(looks, sheet, column, rows)
        if column.role in ("fixed", "input"):
            rule = _NOT_TO_CHANGE if column.role == "fixed" else _NUMBERS_ONLY
            sheet.cells.data_validation(top, column.at, last, column.at, dict(rule))
        elif column.role == "check":
            failed = {"type": "cell", "criteria": ">", "value": 0, "format": looks.alarm}
            sheet.cells.conditional_format(top, column.at, last, column.at, failed)
    sheet.cells.conditional_format(top, 0, last, len(page.columns) - 1, {"type": "errors", "format": looks.faint})
    sheet.cells.set_row(top - 3, 15 * min(label_lines, 3))
    sheet.cells.set_row(top - 1, 11 * min(rule_lines, 7) + 4)
    keys = next((column.at for column in page.columns if column.role != "fixed"), 0)
    widths = [_width(column) for column in page.columns[:keys]]
    sheet.cells.freeze_panes(top, sum(sum(widths[: at + 1]) <= 60 for at in range(keys)))
    sheet.cells.repeat_rows(top - 4, top - 1)
    sheet.cells.set_landscape()
    sheet.cells.fit_to_pages(math.ceil(sum(map(_width, page.columns)) / 220), 0)
    # Every sum leaves out the next group's cells, on purpose. Excel allows one such rule for a cell.
    ranges: dict[str, list[str]] = {}
    for is_text, members in groupby(page.columns, lambda column: column.values.dtype == pl.String):
        first, *_, final = [column.at for column in members] * 2
        kind = "number_stored_as_text" if is_text else "formula_range"
        ranges.setdefault(kind, []).append(f"{letters(first)}{top + 1}:{letters(final)}{max(last, top) + 1}")
    sheet.cells.ignore_errors({kind: " ".join(each) for kind, each in ranges.items()})


def _cells(looks: Looks, sheet: Sheet, column: Column, rows: Sequence[tuple[str, ...]]) -> None:
    pattern, cells, at, own = _pattern(column), sheet.cells, column.at, ("pasted",) * (column.role == "pasted")
    formats = {each: looks.format((*each, *own), pattern) for each in set(rows)}
    typed = looks.format(("input",), pattern) if column.role == "input" else None
    nothing = [None] * len(rows)
    formulas = nothing if column.formulas is None else column.formulas.to_list()
    empty = nothing if column.empty is None else column.empty.to_list()
    contents = zip(column.values.to_list(), formulas, empty, rows, strict=True)
    for row, (value, formula, is_empty, look) in enumerate(contents, column.page.top):
        if formula is not None:
            value = (value - _DAY_0).days if isinstance(value, date) else value
            stored = value if value is not None else "" if is_empty or typed else "#N/A"
            text = f"{{={formula.replace(ARRAY, '')}}}" if ARRAY in formula else formula
            cells.write_formula(row, at, text, formats[look], stored)
        elif isinstance(value, str):
            sheet.text(row, at, value, *look, *own)
        elif value is not None or (typed and not is_empty) or look:
            cells.write(row, at, value, typed or formats[look])


def _pattern(column: Column) -> str:
    values = column.values
    if not values.dtype.is_float():
        return "yyyy-mm-dd" if values.dtype == pl.Date else "General"
    largest = largest_of([values])
    if column.is_ratio and largest < 100:
        return "0.0000%"
    if (values == values.round()).all() and column.role != "input":
        return "#,##0"
    return "#,##0.00" if largest >= 1000 else "0.000000"


def _width(column: Column) -> float:
    if column.values.dtype == pl.String:
        longest = column.values.drop_nulls().unique().to_frame("text").top_k(20, by=pl.col("text").str.len_bytes())
        shown = max(map(text_width, longest["text"]), default=0)
    else:
        shown = len(f"{-largest_of([column.values]):,.2f}") if column.values.dtype.is_float() else 8
    words = max(map(len, column.label.split()), default=0)
    return min(
        max(shown, len(column.name), words, min(len(column.rule) / 4, 30), 9 if column.role == "fixed" else 12) + 2.5,
        80,
    )
