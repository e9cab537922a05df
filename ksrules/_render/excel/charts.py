"""The workbook's sheet of native charts."""

from __future__ import annotations

from dataclasses import replace

from ksrules._link.outcome import Report
from ksrules._render import series
from ksrules._render.excel.sheets import BP_NOTE, Book, Sheet, number_pattern
from ksrules._render.layout import Grid, block_keys, window_headings
from ksrules._render.series import Chart, Colours
from ksrules._render.slices import one_window

_ROW_PIXELS = 20


def chart_sheet(book: Book, prefix: str, report: Report, grid: Grid, colours: Colours) -> None:
    if not series.parts(report) or not grid.levels:
        return
    bars = [series.by_block(report, colours)] if len(grid.blocks) > 1 or len(report.windows) > 1 else []
    for window, heading in (window_headings(report) or {"": ""}).items() if len(grid.blocks) == 1 else ():
        part = one_window(report, window) if window else report
        for make in (series.in_total, series.by_across, series.by_group):
            chart = make(part, grid.blocks[0].key, colours)
            bars.append(chart and replace(chart, title=chart.title + f": {heading}" * bool(window)))
    charts = [(chart, "bar") for chart in bars if chart]
    one_account = "account" not in block_keys(report, report.table) or report.table["account"].n_unique() == 1
    has_history = one_account and series.has_history(report)
    if has_history and (history := series.over_time(report, report.cumulative(), colours)):
        charts.append((history, "line"))
    if not charts:
        return
    sheet, row = book.sheet(prefix, "Charts"), 0
    # A subtotal between two groups would break a chart's range, so each chart has its figures beside it.
    sheet.cells.set_column_pixels(0, 0, 740)
    sheet.cells.set_column(1, 1, 30)
    sheet.cells.set_column(2, 10, 16)
    sheet.cells.fit_to_pages(1, 1)
    for chart, kind in charts:
        row += _chart(book, sheet, row, chart, kind) + 2


def _chart(book: Book, sheet: Sheet, top: int, chart: Chart, kind: str) -> int:
    """Returns the number of rows used."""
    last = top + len(chart.names)
    shown = [*chart.series, *([chart.whole] if chart.whole and kind == "line" else [])]
    stacked = kind == "bar" and chart.stacked and len(shown) > 1
    drawing = book.chart({"type": kind, **({"subtype": "stacked"} if stacked else {})})
    for row, name in enumerate(["", *chart.names], top):
        sheet.text(row, 1, name, *(["header"] if row == top else []))
    for column, part in enumerate(shown, 2):
        sheet.text(top, column, part.label, "header", "right", "wrap")
        for row, value in enumerate(part.values, top + 1):
            sheet.number(row, column, value, chart.style)
        paint = {"line": {"color": part.colour, "width": 2}} if kind == "line" else {"fill": {"color": part.colour}}
        drawing.add_series(
            {
                "name": [sheet.name, top, column],
                "categories": [sheet.name, top + 1, 1, last, 1],
                "values": [sheet.name, top + 1, column, last, column],
                "gap": 50,
                "points": [{"fill": {"color": colour}} for colour in chart.colours],
                **paint,
            }
        )
    sheet.text(last + 1, 1, " ".join(filter(None, [chart.note, BP_NOTE * (chart.style.format == "bp")])), "note")
    names = {"label_position": "low", "line": {"color": series.GREY}, "major_tick_mark": "none", "text_axis": True}
    values = {
        "major_gridlines": {"visible": True, "line": {"color": "#E6E9ED"}},
        "line": {"none": True},
        "num_format": number_pattern(chart.style),
    }
    if kind == "bar":
        drawing.set_y_axis({**names, "reverse": True, "interval_unit": 1})
        drawing.set_x_axis(values)
    else:
        drawing.set_x_axis(names)
        drawing.set_y_axis(values)
    drawing.set_title({"name": chart.title, "name_font": {"size": 12}})
    drawing.set_legend({"position": "bottom"} if len(shown) > 1 else {"none": True})
    rows = max(16, len(chart.names) + 6) if kind == "bar" else 18
    drawing.set_size({"width": 720, "height": rows * _ROW_PIXELS})
    sheet.cells.insert_chart(top, 0, drawing, {"description": chart.title, "object_position": 2})
    return max(rows, len(chart.names) + 2)
