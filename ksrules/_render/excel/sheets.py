"""Worksheets that keep text as text and lose nothing to Excel's limits."""

from __future__ import annotations

import io
import math
import re
import struct
from functools import cache
from typing import IO, Any

import xlsxwriter
from xlsxwriter.exceptions import XlsxWriterException
from xlsxwriter.image import Image

from ksrules._errors import UsageError
from ksrules._render.figures import Style

MOST_ROWS, MOST_COLUMNS = 1_048_576, 16_384
BP_NOTE = "Cells in bp hold basis points: 12.5 is 0.125%."
_PICTURE_PIXELS = 48
_LONGEST_TEXT, _LONGEST_NAME = 32_767, 31
_OTHER_FORMATS = "write .csv or .parquet, which have no such limit"
_LOOKS: dict[str, dict[str, Any]] = {
    "title": {"bold": True, "font_size": 15},
    "note": {"font_color": "#56616E"},
    "bold": {"bold": True},
    "right": {"align": "right"},
    "wrap": {"text_wrap": True},
    "top": {"valign": "top"},
    "code": {"font_name": "Consolas", "font_size": 10},
    "header": {"bold": True, "font_color": "#FFFFFF", "bg_color": "#1F3A52"},
    "heading": {"align": "center", "text_wrap": True, "bottom": 1, "left": 1, "right": 1, "border_color": "#FFFFFF"},
    "subtotal": {"bold": True, "bg_color": "#F1F3F6"},
    "total": {"bold": True, "bg_color": "#E2E7ED", "top": 1},
}


class Book:
    looks = _LOOKS

    def __init__(self, file: IO[bytes]) -> None:
        self._book = xlsxwriter.Workbook(file, {"in_memory": True})
        self._formats: dict[tuple[Any, ...], Any] = {}
        # Excel keeps this name for itself.
        self._names = {"history"}

    def sheet(self, name: str, ending: str = "") -> Sheet:
        """A name too long for Excel is cut before its `ending`, and one that is taken gets a number."""
        name = re.sub(r"[\[\]:*?/\\']", "_", name)
        number, tail = 1, ending
        while (chosen := name[: _LONGEST_NAME - len(tail)] + tail).casefold() in self._names:
            number += 1
            tail = f"{ending} {number}"
        self._names.add(chosen.casefold())
        return Sheet(self, chosen, self._book.add_worksheet(chosen))

    def chart(self, options: dict[str, str]) -> Any:
        return self._book.add_chart(options)

    def format(self, looks: tuple[str, ...], number_format: str, indent: int = 0) -> Any:
        key = (looks, number_format, indent)
        if key not in self._formats:
            properties = {name: value for look in looks for name, value in self.looks[look].items()}
            self._formats[key] = self._book.add_format({**properties, "num_format": number_format, "indent": indent})
        return self._formats[key]

    def close(self) -> None:
        self._book.close()


class Sheet:
    def __init__(self, book: Book, name: str, cells: Any) -> None:
        self._book, self.name, self.cells = book, name, cells
        cells.hide_gridlines(2)
        cells.fit_to_pages(1, 0)
        cells.ignore_errors({"number_stored_as_text": "A1:XFD1048576"})

    def require_room(self, rows: int, columns: int) -> None:
        for needed, most, what in ((rows, MOST_ROWS, "rows"), (columns, MOST_COLUMNS, "columns")):
            if needed > most:
                message = f"the sheet `{self.name}` needs {needed:,} {what}, and Excel allows {most:,}"
                raise UsageError(message, hint=_OTHER_FORMATS)

    def text(self, row: int, column: int, text: str, *looks: str, indent: int = 0) -> None:
        if len(text) > _LONGEST_TEXT:
            message = f"`{text[:30]}...` has {len(text):,} characters, and a cell in Excel holds {_LONGEST_TEXT:,}"
            raise UsageError(message, hint=f"shorten it, or {_OTHER_FORMATS}")
        # In the text format, `=1+1` stays text even when someone edits the cell; Excel hides long text in it.
        format = self._book.format(looks, "@" if len(text) < 255 else "General", indent)
        if not text:
            self.cells.write_blank(row, column, None, format)
        elif text.startswith("<r>") and text.endswith("</r>"):
            # XlsxWriter would take this for its own markup, and copy it into the file unescaped.
            self.cells.write_rich_string(row, column, text[0], text[1], text[2:], format)
        else:
            self.cells.write_string(row, column, text, format)

    def long_text(self, row: int, column: int, text: str, *looks: str) -> int:
        """Runs on in the cells below when one cannot hold it. Returns the number of rows used."""
        # Excel counts a character outside the basic plane as two.
        size = _LONGEST_TEXT // 2
        pieces = [text[start : start + size] for start in range(0, len(text), size)] or [""]
        self.require_room(row + len(pieces), column)
        for offset, piece in enumerate(pieces):
            self.text(row + offset, column, piece, "top", *looks)
        return len(pieces)

    def merged(self, row: int, column: int, count: int, text: str, *looks: str) -> None:
        if count > 1:
            self.cells.merge_range(row, column, row, column + count - 1, "", self._book.format(looks, "@"))
        self.text(row, column, text, *looks)

    def paragraph(self, row: int, text: str, last_column: int) -> None:
        self.merged(row, 0, last_column + 1, text, "note", "wrap", "top")
        # Excel does not fit a row's height to merged cells.
        self.cells.set_row(row, min(15 * math.ceil((len(text) + 1) / (12 * (last_column + 1))) + 3, 400))

    def picture(self, row: int, column: int, content: bytes) -> None:
        """Scaled to a fixed height, which the row takes."""
        try:
            image = Image(io.BytesIO(content))
            scale = _PICTURE_PIXELS * image.y_dpi / (96 * image.height)
        except (XlsxWriterException, struct.error, ZeroDivisionError) as error:
            raise UsageError("the logo is damaged", hint="save it again as PNG") from error
        self.cells.set_row_pixels(row, _PICTURE_PIXELS + 4)
        self.cells.insert_image(row, column, image, {"x_scale": scale, "y_scale": scale, "decorative": True})

    def number(self, row: int, column: int, value: float | None, style: Style, *looks: str) -> None:
        """A percent format scales by itself. Excel has none for basis points, so those cells are scaled here."""
        if value is None:
            if looks:
                self.cells.write_blank(row, column, None, self._book.format(looks, "General"))
            return
        pattern = number_pattern(style)
        stored = value * style.scale if style.format == "bp" else value
        half = 0.5 * 10**-style.decimals / (100 if style.format == "percent" else 1)
        if -half < stored < 0:
            # Shown as 0.00, not -0.00; a loss typed over it later still gets its sign.
            pattern = f"[<=-{half:.9f}]-{pattern};[<0]{pattern};{pattern}"
        self.cells.write_number(row, column, stored + 0.0, self._book.format(looks, pattern))


@cache
def number_pattern(style: Style) -> str:
    unit = {"percent": "%", "bp": '" bp"'}.get(style.format, "")
    return "#,##0" + ("." + "0" * style.decimals if style.decimals else "") + unit
