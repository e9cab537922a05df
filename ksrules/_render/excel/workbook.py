"""Reports as an Excel workbook."""

from __future__ import annotations

import io
from dataclasses import replace

from ksrules._link.outcome import Outcome, Report
from ksrules._render import captions, series
from ksrules._render.cover import Cover, file_name, for_clients, input_files
from ksrules._render.excel.charts import chart_sheet
from ksrules._render.excel.sheets import BP_NOTE, Book, Sheet
from ksrules._render.figures import Style
from ksrules._render.layout import Grid, arrange, heading_spans, key_label
from ksrules._render.terminal import text_width, wrap

# The sheet by period is an extra, and past this size it would make the workbook slow to write and to open.
MOST_PERIOD_ROWS = 100_000
_DEEPEST_OUTLINE = 7


def workbook_bytes(outcome: Outcome, cover: Cover) -> bytes:
    rules, outcome = outcome.rules, for_clients(outcome)
    palette = series.palette(outcome.reports)
    buffer = io.BytesIO()
    book = Book(buffer)
    for report in outcome.reports:
        prefix = f"{report.name} " if len(outcome.reports) > 1 else ""
        grid = arrange(report)
        _report_sheet(book.sheet(report.name if prefix else "Report"), outcome, report, grid, cover)
        if report.headline is not None and report.headline.height > 1:
            _headline_sheet(book.sheet(prefix, "Headline"), report, grid)
        chart_sheet(book, prefix, report, grid, palette[report.name])
        if report.headline is not None and (report.headline["periods"] > 1).any():
            periods = report.headline.height if captions.is_cumulative(report) else report.headline["periods"].sum()
            _period_sheet(book.sheet(prefix, "By period"), report, int(periods))
    record_sheet(book.sheet("Rules and record"), replace(outcome, rules=rules), cover)
    book.close()
    return buffer.getvalue()


def _report_sheet(sheet: Sheet, outcome: Outcome, report: Report, grid: Grid, cover: Cover) -> None:
    facts = captions.facts(outcome, report)
    headlines = [each for block in captions.headlines(report).values() for each in block]
    headline = headlines[0] if len(headlines) == 1 else None
    if len(grid.blocks) == 1:
        facts += [(each.window, each.dates) for each in headlines if each.window]
    if headline and headline.span and grid.block_keys and not headline.window:
        facts.append(("Span", headline.span))
    notes = [f"{name}: {text}." for name, text in facts]
    if outcome.skipped:
        notes.append(f"Accounts left out: {len(outcome.skipped):,}; see Rules and record.")
    row = _title(sheet, cover.title or report.title, [f"{report.title}."] * bool(cover.title) + notes, grid)
    if cover.logo and cover.logo.kind != "svg+xml":
        sheet.picture(0, _last_column(grid), cover.logo.content)
    least = 0
    if headline and headline.figures:
        first = len(grid.block_keys) + len(grid.stubs)
        for column, (name, value) in enumerate(headline.figures, first):
            sheet.text(row, column, name, "note", "right")
            sheet.number(row + 1, column, value, headline.style, "bold")
            least = max(least, len(headline.style.text(value)))
            sheet.cells.set_column(column, column, max(least, 9) + 3)
        row += 3
    row = _table(sheet, row, grid, least)
    for offset, sentence in enumerate(captions.reconciliation(outcome, report), 1):
        sheet.paragraph(row + offset, sentence, _last_column(grid))


def _title(sheet: Sheet, title: str, notes: list[str], grid: Grid) -> int:
    sheet.text(0, 0, title, "title")
    if any(column.style.format == "bp" for column in grid.columns):
        notes = [*notes, BP_NOTE]
    sheet.paragraph(1, "  ".join(notes), _last_column(grid))
    return 2


def _last_column(grid: Grid) -> int:
    """Of a paragraph over or under the table, which should not run off the screen."""
    return min(max(len(grid.block_keys) + len(grid.stubs) + len(grid.columns) - 1, 4), 9)


def _table(sheet: Sheet, top: int, grid: Grid, least_width: int = 0, with_level: bool = False) -> int:
    """Returns the first free row."""
    keys = [[str(block.key[i]) for block in grid.blocks for _ in block.rows] for i in range(len(grid.block_keys))]
    names = [*keys, *grid.stubs]
    labels = [*map(key_label, grid.block_keys), *grid.stub_labels, *(["Level"] if with_level else [])]
    left, tiers = len(labels), len(grid.columns[0].headings) if grid.columns else 0
    header, start = top + tiers, top + tiers + 1
    sheet.require_room(start + len(grid.levels) + 10, left + len(grid.columns))
    for tier in range(tiers):
        for column in range(left):
            sheet.text(top + tier, column, "", "header")
        for heading, first, count in heading_spans(grid.columns, tier):
            sheet.merged(top + tier, left + first, count, heading, "header", *(["heading"] if heading else []))
    for column, label in enumerate(labels):
        sheet.text(header, column, label, "header")
    looks = [("total",) if level == 0 else ("subtotal",) if level < grid.depth else () for level in grid.levels]
    for column, texts in enumerate(names):
        widest = max(map(text_width, {labels[column], *texts}))
        sheet.cells.set_column(column, column, min(max(widest + 2 * grid.depth + 1, 12), 60))
        for row, text in enumerate(texts):
            indent = grid.indent(row) if column == len(keys) else 0
            sheet.text(start + row, column, text, *looks[row], indent=indent)
    if with_level:
        for row, level in enumerate(grid.levels):
            sheet.number(start + row, left - 1, level, Style("number", 0), *looks[row])
    lines = 1
    for column, shown in enumerate(grid.columns, left):
        values = shown.values.to_list()
        figure = shown.style.text(-max((abs(value) for value in values if value is not None), default=0))
        width = max(len(figure), least_width, *map(text_width, shown.label.split(" ")), 9) + 3
        lines = max(lines, len(wrap(shown.label, width - 2)))
        sheet.cells.set_column(column, column, width)
        sheet.text(header, column, shown.label, "header", "right", "wrap")
        for row, value in enumerate(values):
            sheet.number(start + row, column, value, shown.style_of(row), *looks[row])
    sheet.cells.set_row(header, 15 * lines + 4)
    if grid.nested:
        sheet.cells.outline_settings(symbols_below=False)
        for row, level in enumerate(grid.levels):
            if level > 1:
                sheet.cells.set_row(start + row, options={"level": min(level - 1, _DEEPEST_OUTLINE)})
    if with_level:
        sheet.cells.autofilter(header, 0, start + len(grid.levels) - 1, left - 1)
    sheet.cells.freeze_panes(start, left)
    sheet.cells.repeat_rows(top, header)
    if len(grid.columns) > 7:
        sheet.cells.set_landscape()
    return start + len(grid.levels)


def _headline_sheet(sheet: Sheet, report: Report, grid: Grid) -> None:
    headlines = [(key, each) for key, block in captions.headlines(report).items() for each in block]
    names = list(dict.fromkeys(name for _, headline in headlines for name, _ in headline.figures))
    labels = [*map(key_label, grid.block_keys), *["Window"] * bool(report.windows), "Span"]
    for column, label in enumerate([*labels, *names]):
        sheet.text(0, column, label, "header", *(["right"] if column >= len(labels) else []))
        sheet.cells.set_column(column, column, 38 if column == len(labels) - 1 else 18)
    for row, (key, headline) in enumerate(headlines, 1):
        for column, text in enumerate([*key, *[headline.window] * bool(report.windows), headline.span]):
            sheet.text(row, column, str(text))
        for name, value in headline.figures:
            sheet.number(row, len(labels) + names.index(name), value, headline.style)
    sheet.cells.freeze_panes(1, 0)


def _period_sheet(sheet: Sheet, report: Report, periods: int) -> None:
    title = f"{report.title}, period by period"
    remedy = "For every row, run with --every period and write .csv or .parquet."
    if periods > MOST_PERIOD_ROWS:
        sheet.text(0, 0, title, "title")
        sheet.text(1, 0, f"Left out: the accounts' {periods:,} periods are too many for this sheet. {remedy}")
        return
    table = report.by_period()
    notes = ["Each period stands alone, unlinked. Level 0 is the total: filter on one level before adding rows up."]
    if table.height > MOST_PERIOD_ROWS:
        notes.append(f"Totals only, as all {table.height:,} rows are too many for this sheet. {remedy}")
        table = table.filter(level=0)
    grid = arrange(replace(report, table=table, across=None, windows={}, aligned_table=None), nest=False)
    _table(sheet, _title(sheet, title, notes, grid), grid, with_level=True)


def record_sheet(sheet: Sheet, outcome: Outcome, cover: Cover) -> None:
    sections: list[tuple[str, list[tuple[str, ...]]]] = [
        ("Run", [("Rules", outcome.rules), ("Method", outcome.method)]),
        (
            "Accounts left out",
            [(account, p.message, p.place, p.hint) for account, problems in outcome.skipped.items() for p in problems],
        ),
        ("Warnings", [(p.severity, p.message, p.place, p.hint) for p in outcome.warnings]),
        ("Checks passed", [(place, text) for text, place in captions.passed_checks(outcome)]),
        ("Inputs (SHA-256)", [(table, digest, name) for table, name, digest in input_files(outcome, cover)]),
        ("Rule files (SHA-256)", [(file_name(source.label), source.sha256) for source in outcome.sources]),
        ("Options", list(captions.option_texts(outcome))),
        ("Parameters", [(name, captions.setting_text(value)) for name, value in outcome.parameters.items()]),
        ("Versions", list(outcome.versions.items())),
    ]
    for report in outcome.reports:
        formulas = [(c.label, f"{c.name} = {c.formula}", c.place) for c in report.columns if c.formula]
        sections.append((f"Columns of {report.name}", list(formulas)))
    sheet.cells.set_column(0, 0, 32)
    sheet.cells.set_column(1, 1, 115)
    sheet.cells.set_column(2, 3, 32)
    sheet.cells.set_landscape()
    sheet.text(0, 0, "Rules and record", "title")
    listings: list[tuple[str, list[tuple[str, ...]]]] = [
        (file_name(source.label), [(str(n), line) for n, line in enumerate(source.lines, 1)])
        for source in outcome.sources
    ]
    row = 2
    for index, (title, entries) in enumerate([*sections, *listings]):
        sheet.text(row, 0, title, "header")
        sheet.text(row, 1, "", "header")
        row += 1
        look = "code" if index >= len(sections) else "wrap"
        for entry in entries or [("None",)]:
            row += max(sheet.long_text(row, column, text, look) for column, text in enumerate(entry))
        row += 1
