"""The date that a file's name, a sheet's name or a title line gives."""

from __future__ import annotations

import re
from collections.abc import Sequence

from ksrules._read.cells.dates import read_span
from ksrules._read.layout.locate import Row

_YEAR, _MONTH = r"(?:19|20)\d\d", r"(?<![^\W\d_])[^\W\d_]{3,10}\.?"
_DAY = r"\d\d?(?:st|nd|rd|th|er)?"
# Days come before months, and months before quarters, so that the longest reading is taken.
_FORMS = [
    rf"(?i)(?<!\d){form}(?!\d)"
    for form in (
        rf"{_YEAR}([-/. ])\d\d?\1\d\d?",
        rf"\d\d?([-/. ])\d\d?\1{_YEAR}",
        rf"{_YEAR}\d{{4}}",
        rf"\d{{4}}{_YEAR}",
        rf"{_DAY}[-. ]{{0,2}}{_MONTH}[-, ]{{0,2}}{_YEAR}",
        rf"{_MONTH}[- ]?{_DAY}[-, ]{{1,2}}{_YEAR}",
        rf"{_YEAR}[- ]?{_MONTH}[- ]?\d\d?",
        rf"\d\d?[- ]?{_MONTH}[- ]?\d\d",
        r"\d\d?([-/.])\d\d?\1\d\d",
        rf"{_YEAR}[-. m]?\d\d",
        rf"\d\d[-./ ]{_YEAR}",
        rf"{_MONTH}[- ]?{_YEAR}",
        rf"{_YEAR}[- ]?{_MONTH}",
        rf"{_MONTH}-?\d\d",
        rf"{_YEAR}[- ]?q[1-4]",
        rf"(?<![a-z])(?:q[1-4]|[1-4]q)[- ]?(?:{_YEAR}|\d\d)",
    )
]
AS_OF = (
    r"(?i)\b(?:as[ _-]?(?:of|at|on)|(?:valuation|holdings?|positions?|statement|effective) date|stichtag"
    r"|(?:month|quarter|period|year) end(?:ed|ing)?|(?:holdings|positions|valuation) (?:at|on))\b"
    r"|^(?:date|datum|period|month|stand|per|au)\b"
)


def dates_in(text: str) -> tuple[list[str], str]:
    """The parts of a text that name a day, month or quarter, and what is left of it."""
    found = {}
    rest = re.sub(rf"(?<!\d)({_YEAR}\d{{4}})\d{{6}}(?!\d)", r"\1", text.replace("_", " "))  # Without its time of day.
    for form in map(re.compile, _FORMS):
        at = 0
        while match := form.search(rest, at):
            at = match.start() + 1
            label = re.sub(r"^(\d{4}) (\d\d)$|^(\d\d) (\d{4})$", lambda month: month[0].replace(" ", "-"), match[0])
            if read_span(label, "dmy") or read_span(label, "mdy"):
                found[match.start()] = label
                rest = rest[: match.start()] + "/" * len(match[0]) + rest[match.end() :]
    return [found[start] for start in sorted(found)], rest


def dates_in_name(name: str, *, years: bool) -> list[str]:
    """A bare year counts only among several pieces: `Russell 2000` is no date."""
    found = dates_in(name)[0]
    return found or (re.findall(rf"(?<!\d){_YEAR}(?!\d)", name) if years else [])


def without_date(name: str) -> str | None:
    """`positions` for `positions_2024-01-31`; None for a name with no date."""
    found, rest = dates_in(name)
    bare = rest if found else re.sub(rf"(?<!\d){_YEAR}(?!\d)", "", name)
    return bare if bare != name else None


def dates_in_titles(titles: Sequence[Row]) -> list[str]:
    """Those that follow words such as "as of", or have a line to themselves. An inception date is neither."""
    found = []
    for row in titles:
        cells = [text for text in row if text and len(text) < 200]
        for text, following in zip(cells, [*cells[1:], ""], strict=False):
            if words := re.search(AS_OF, text):
                found += (dates_in(text[words.end() :])[0] or dates_in(following)[0])[-1:]
        if len(cells) == 1 and (alone := dates_in(cells[0]))[0] and not re.search(r"[^\W\d]", alone[1]):
            found += alone[0][-1:]
    return list(dict.fromkeys(found))


def lacks_only_a_year(name: str) -> bool:
    return any(dates_in(f"{word} 2000")[0] for word in re.findall(r"q[1-4]|[^\W\d_]+", name, re.IGNORECASE))
