"""Reports as plain text in fixed-width columns."""

from __future__ import annotations

import unicodedata
from collections.abc import Iterator, Sequence

from ksrules._errors import counted, printable
from ksrules._frozen import frozen
from ksrules._link.outcome import Outcome, Report
from ksrules._render import captions
from ksrules._render.layout import Block, Grid, GridColumn, arrange, heading_spans, panels

_GAP = "  "
_LABEL_WIDTH = 10
_PROSE_WIDTH = 100


def terminal_text(
    outcome: Outcome, width: int | None = None, styled: bool = False, encoding: str = "utf-8", title: str = ""
) -> str:
    """Everything added here is ASCII. Users' characters that `encoding` lacks are spelled out as escapes."""
    screen = _Screen(width, styled, encoding)
    parts = ["\n".join(_report_lines(outcome, report, screen)) for report in outcome.reports]
    if outcome.skipped:
        lines = [screen.bold(f"Skipped {counted(len(outcome.skipped), 'account')}:")]
        for account in captions.skipped_accounts(outcome):
            lines += screen.prose(account, lead="  ")
        parts.append("\n".join(lines))
    top = "".join(f"{line}\n" for line in [*map(screen.bold, screen.prose(title)), ""]) if title else ""
    return top + "\n\n\n".join(parts) + "\n"


def text_width(text: str) -> int:
    """In character cells: Chinese and Japanese signs take two, accents none."""
    if text.isascii():
        return len(text)
    return sum(
        0 if unicodedata.category(c) in ("Mn", "Me", "Cf") else 2 if unicodedata.east_asian_width(c) in "WF" else 1
        for c in text
    )


@frozen
class _Screen:
    width: int | None
    styled: bool
    encoding: str

    def safe(self, text: str) -> str:
        if text.isascii() and text.isprintable():
            return text
        return printable(text).encode(self.encoding, "backslashreplace").decode(self.encoding)

    def bold(self, text: str) -> str:
        return f"\x1b[1m{text}\x1b[0m" if self.styled else text

    def prose(self, text: str, lead: str = "") -> list[str]:
        room = min(self.width or _PROSE_WIDTH, _PROSE_WIDTH) - len(lead)
        lines = wrap(self.safe(text.replace("\n", " ")), room)
        return [(" " * len(lead) if number else lead) + line for number, line in enumerate(lines)]


def _report_lines(outcome: Outcome, report: Report, screen: _Screen) -> Iterator[str]:
    yield from map(screen.bold, screen.prose(report.title))
    facts = captions.facts(outcome, report)
    lead = max(len(name) for name, _ in facts) + 2
    for name, text in facts:
        yield from screen.prose(text, f"{name}:".ljust(lead))
    grid = arrange(report)
    tables = _panels(grid, screen)
    headlines = captions.headlines(report)
    for block in grid.blocks:
        yield from _headline_lines(block, headlines.get(block.key, []), screen)
        for panel in tables:
            yield ""
            yield from panel.header
            for row in block.rows:
                level = grid.levels[row]
                if level == 0 and len(block.rows) > 1:
                    yield panel.header[-1]
                yield screen.bold(panel.rows[row]) if level < grid.depth else panel.rows[row]
    if not grid.levels:
        yield "(no rows)"
    if sentences := captions.reconciliation(outcome, report):
        yield ""
        for sentence in sentences:
            yield from screen.prose(sentence)


def _headline_lines(block: Block, headlines: list[captions.Headline], screen: _Screen) -> Iterator[str]:
    if block.key or any(each.figures or each.window for each in headlines):
        yield ""
    if block.key:
        span = next((each.span for each in headlines if not each.window and each.span != block.key[-1]), "")
        yield screen.bold(screen.safe(f"{block.name}: {span}" if span else block.name))
    for headline in headlines:
        margin = "  " if headline.window else ""
        if headline.window:
            yield from screen.prose(f"{headline.window}: {headline.span}")
        figures = [f"{name} {headline.style.text(value)}" for name, value in headline.figures]
        line = margin + "   ".join(figures)
        if figures:
            yield from [margin + each for each in figures] if screen.width and len(line) > screen.width else [line]


@frozen
class _Panel:
    """The columns that fit side by side, with the names of the rows repeated at the left."""

    header: list[str]
    rows: list[str]


def _panels(grid: Grid, screen: _Screen) -> list[_Panel]:
    stub_label, *stubs = _stub(grid, screen)
    cells, natural = {column: column.cells() for column in grid.columns}, {}
    for column in grid.columns:
        figures = max(map(len, cells[column]), default=0)
        label = wrap(screen.safe(column.label), max(figures, _LABEL_WIDTH))
        natural[column] = max(figures, *map(text_width, label))

    def widths_of(columns: list[GridColumn]) -> list[int]:
        return _widen(columns, [natural[column] for column in columns], screen)

    def fits(columns: list[GridColumn]) -> bool:
        needed = text_width(stub_label) + sum(widths_of(columns)) + len(_GAP) * len(columns)
        return screen.width is None or needed <= screen.width

    made = []
    for columns in panels(grid, fits):
        widths = widths_of(columns)
        padded = [[text.rjust(size) for text in cells[each]] for each, size in zip(columns, widths, strict=True)]
        rows = [_GAP.join(row).rstrip() for row in zip(stubs, *padded, strict=True)]
        made.append(_Panel(_header(stub_label, columns, widths, screen), rows))
    return made


def _stub(grid: Grid, screen: _Screen) -> list[str]:
    """The names of the rows under their heading, all of one width."""
    columns = []
    for label, names in zip(grid.stub_labels, grid.stubs, strict=True):
        texts = [screen.safe(label), *("  " * grid.indent(row) + screen.safe(name) for row, name in enumerate(names))]
        size = max(map(text_width, texts))
        columns.append([text + " " * (size - text_width(text)) for text in texts])
    return [_GAP.join(row) for row in zip(*columns, strict=True)]


def _widen(columns: Sequence[GridColumn], natural: Sequence[int], screen: _Screen) -> list[int]:
    """Make room for headings that are wider than the columns under them."""
    widths = list(natural)
    for tier in reversed(range(len(columns[0].headings) if columns else 0)):
        for heading, first, count in heading_spans(columns, tier):
            widths[first] += max(0, text_width(screen.safe(heading)) - _spanned(widths[first : first + count]))
    return widths


def _spanned(widths: Sequence[int]) -> int:
    return sum(widths) + len(_GAP) * (len(widths) - 1)


def _header(stub_label: str, columns: Sequence[GridColumn], widths: Sequence[int], screen: _Screen) -> list[str]:
    margin = " " * text_width(stub_label)
    lines = []
    for tier in range(len(columns[0].headings) if columns else 0):
        titles, rules = [margin], [margin]
        for heading, first, count in heading_spans(columns, tier):
            size, text = _spanned(widths[first : first + count]), screen.safe(heading)
            spare = size - text_width(text)
            titles.append(" " * (spare // 2) + text + " " * (spare - spare // 2))
            rules.append(("-" if heading else " ") * size)
        if any(title.strip() for title in titles):
            lines += [_GAP.join(titles), _GAP.join(rules)]
    labels = [wrap(screen.safe(column.label), size) for column, size in zip(columns, widths, strict=True)]
    for left in range(max(map(len, labels), default=1), 0, -1):
        texts = [label[-left] if left <= len(label) else "" for label in labels]
        aligned = (" " * (size - text_width(text)) + text for text, size in zip(texts, widths, strict=True))
        lines.append(_GAP.join([stub_label if left == 1 else margin, *aligned]))
    return [*(line.rstrip() for line in lines), "-" * _spanned([len(margin), *widths])]


def wrap(text: str, width: int) -> list[str]:
    """At spaces only, so that no figure or name is ever cut."""
    first, *words = text.split(" ")
    lines = [first]
    for word in words:
        if text_width(lines[-1]) + 1 + text_width(word) <= width:
            lines[-1] += " " + word
        else:
            lines.append(word)
    return lines
