"""The text of formulas: literals, brackets, and templates that stand for a formula in every row."""

from __future__ import annotations

import re
from datetime import date

import polars as pl

MISSING = "NA()"
_SLOT = re.compile("\ue000(\\d+)\ue001")
_LONGEST_LITERAL = 120  # Excel allows 255, and counts some characters as two
# As `Node.binding` numbers them.
_BINDINGS = {"<": 4, ">": 4, "=": 4, "&": 4, "+": 5, "-": 5, "*": 6, "/": 6, "^": 6}


def literal(value: object) -> str:
    if value is None:
        return MISSING
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, date):
        return f"DATE({value.year},{value.month},{value.day})"
    if not isinstance(value, str):
        return repr(value).removesuffix(".0").upper()
    # A file cannot hold control characters, and reads `_x0041_` as an escape.
    pieces = re.findall(rf"[\x00-\x1f]|_(?=x)|(?:(?!_x)[^\x00-\x1f]){{1,{_LONGEST_LITERAL}}}", value) or [""]
    texts = [f"CHAR({ord(each)})" if "" < each < " " else '"' + each.replace('"', '""') + '"' for each in pieces]
    return texts[0] if len(texts) == 1 else f"({'&'.join(texts)})"


def bracketed(template: str, binding: int) -> str:
    """In brackets if it binds less tightly than that."""
    depth, loosest = 0, 8
    for at, sign in enumerate(template):
        depth += (sign == "(") - (sign == ")")
        if not depth and sign in _BINDINGS and not re.search(r"\dE$", template[max(at - 2, 0) : at]):
            is_leading = not at or template[at - 1] in _BINDINGS
            loosest = min(loosest, 7 if sign == "-" and is_leading else _BINDINGS[sign])
    return f"({template})" if loosest < binding else template


class Slots:
    """In a template, a slot stands for text that differs from row to row, or that must not be read as a formula."""

    def __init__(self, rows: int) -> None:
        self._rows = rows
        self._texts: list[pl.Series] = []
        self._lengths: list[int] = []

    def slot(self, texts: pl.Series | str) -> str:
        series = self._each(texts) if isinstance(texts, str) else texts
        self._texts.append(series)
        self._lengths.append(series.str.len_chars().to_frame().max().item() or 0)
        return f"\ue000{len(self._texts) - 1}\ue001"

    def length(self, template: str) -> int:
        return len(_SLOT.sub("", template)) + sum(self._lengths[int(at)] for at in _SLOT.findall(template))

    def filled(self, template: str) -> pl.Series:
        pieces = _SLOT.split(template)
        parts = [pl.lit(self._texts[int(each)] if at % 2 else each) for at, each in enumerate(pieces) if each]
        return pl.select(pl.concat_str(parts)).to_series() if len(pieces) > 1 else self._each(template)

    def _each(self, text: str) -> pl.Series:
        return pl.repeat(text, self._rows, dtype=pl.String, eager=True)
