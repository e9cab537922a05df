"""The sheet that tells a reader how to use the workbook."""

from __future__ import annotations

import math
from collections.abc import Sequence

from ksrules._audit.formulas.pages import Book, Page, letters
from ksrules._render.excel.sheets import Sheet

_WIDTH = 110
_HOW = {
    "Follow a figure": (
        "Select it and press Ctrl+[ , or choose Formulas > Trace Precedents. After this guide the sheets run from "
        "the inputs to the linked figures. Over each column stand its label, its name and its rule."
    ),
    "Change an input": (
        "Type over a blue cell. The report follows, and the line under its title says whether the checks still hold."
    ),
    "What is fixed": (
        "Labels, dates, text parameters, and which rows there are and in what order. Do not sort, add or delete rows: "
        "change the data and run ksrules again."
    ),
    "Missing values": (
        "An empty input is missing, not 0, unless its column has a default. A missing value shows as a grey error, "
        "such as #N/A or #DIV/0!, and does no harm unless it reaches the report."
    ),
    "Percentages": "A cell holds the decimal: 1.25%, or 125 bp, is 0.0125.",
}


def write_guide(sheet: Sheet, book: Book, pages: Sequence[Page]) -> None:
    sheet.cells.set_column(0, 0, 34)
    sheet.cells.set_column(1, 1, _WIDTH)
    sheet.cells.set_landscape()
    sheet.text(0, 0, "Guide to this workbook", "title")
    pasted = [
        (
            column.page,
            f"Column {letters(column.at)}, {column.name}, holds the run's values and cannot follow a change: {why}.",
        )
        for column, why in book.pasted.items()
    ]
    sections: dict[str, list[tuple[Page | str, str]]] = {
        "Using it": list(_HOW.items()),
        "Pasted values": [*pasted] or [("None", "Every figure that an input can reach is a formula.")],
        "Sheets": [
            *((page, page.note if page.order else f"The report: {page.title}.") for page in pages),
            (
                "Rules and record",
                "The run's checks, warnings and options, the hashes of its files, and every rule file.",
            ),
        ],
    }
    row = 2
    for title, entries in sections.items():
        sheet.text(row, 0, title, "name")
        sheet.text(row, 1, "", "name")
        for row, (subject, text) in enumerate(entries, row + 1):  # noqa: B020
            if isinstance(subject, Page):
                sheet.cells.write_url(row, 0, f"internal:{subject.prefix}A1")
            sheet.text(
                row,
                0,
                subject if isinstance(subject, str) else subject.name,
                "top",
                "link" if isinstance(subject, Page) else "bold",
            )
            sheet.text(row, 1, text, "top", "wrap", *["pasted"] * (bool(pasted) and title == "Pasted values"))
            sheet.cells.set_row(row, 15 * math.ceil((len(text) + 1) / _WIDTH) + 3)
        row += 2
