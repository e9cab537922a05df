"""How each kind of cell looks. Inputs are blue, as in financial models."""

from __future__ import annotations

from typing import IO, Any

from ksrules._render.excel.sheets import Book

_DARK = {"font_color": "#FFFFFF", "bg_color": "#1F3A52"}
_LOOKS: dict[str, dict[str, Any]] = {
    "input": {"font_color": "#1F4FD8", "bg_color": "#F2F6FF"},
    "pasted": {"font_color": "#7A4A00", "bg_color": "#FFE9B8", "italic": True},
    "state": {"bold": True, "font_color": "#1E6B3A"},
    "link": {"font_color": "#1F4FD8", "underline": 1},
    "caption": {"font_color": "#56616E", "align": "right"},
    "band": {"bold": True, "font_size": 9},
    "fixed band": {"font_color": "#56616E", "bg_color": "#E2E7ED"},
    "input band": {"font_color": "#1F4FD8", "bg_color": "#D9E4FF"},
    "rule band": {"font_color": "#1F3A52", "bg_color": "#C9D4E0"},
    "pasted band": {"font_color": "#7A4A00", "bg_color": "#FFD479"},
    "check band": {"font_color": "#1E6B3A", "bg_color": "#D8EEDF"},
    "label": {**_DARK, "text_wrap": True, "valign": "bottom"},
    "name": {**_DARK, "bold": True},
    "rule text": {
        "font_size": 8,
        "font_color": "#3C4654",
        "bg_color": "#F1F3F6",
        "text_wrap": True,
        "valign": "top",
        "bottom": 1,
        "left": 1,
        "left_color": "#FFFFFF",
    },
}


class Looks(Book):
    looks = Book.looks | _LOOKS

    def __init__(self, file: IO[bytes]) -> None:
        super().__init__(file)
        self.alarm = self._book.add_format({"font_color": "#B3261E", "bold": True})
        self.faint = self._book.add_format({"font_color": "#9AA3AE"})
