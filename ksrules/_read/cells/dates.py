"""Labels to dates and periods. Each distinct label is looked at once."""

from __future__ import annotations

import calendar
import re
import unicodedata
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from datetime import date, timedelta
from typing import Literal

from ksrules._frozen import frozen

Unit = Literal["day", "month", "quarter", "year"]
Order = Literal["dmy", "mdy"]

# English, German, French, Spanish, Italian, Dutch and Portuguese, without accents.
_MONTH_NAMES = (
    "january januar janner janvier enero gennaio januari janeiro",
    "february februar fevrier febrero febbraio februari fevereiro",
    "march marz maerz mrz mars marzo maart mrt marco",
    "april avril abril aprile",
    "may mai mayo maggio mei maio",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
_TIME = re.compile(r"(?:t|,? +)\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)? ?(?:[ap]m)? ?(?:z|utc|gmt|[+-]\d\d(?::?\d\d)?)?$")
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +")
# The usual form, which is spared the search through the others.
_ISO = re.compile("[0-9]{4}-[0-9]{2}-[0-9]{2}")
_YEAR_FIRST = re.compile(r"(\d{4}) ?[-/.年년 ] ?(\d\d?) ?[-/.月월 ] ?(\d\d?)[日일.]?")
_YEAR_LAST = re.compile(r"(\d\d?) ?[-/. ] ?(\d\d?) ?[-/. ] ?(\d{4}|\d\d)")
# 31012024 is no yyyymmdd, as no month is 19 or 20. A spreadsheet drops the first zero; 2024001 is a number.
_RUN_TOGETHER = re.compile(r"([0-3]\d|(?!19|20)\d)([0-3]\d)((?:19|20)\d\d)")
_MONTH = re.compile(r"(?P<y>\d{4}) ?[-/.m年_] ?(?P<m>\d\d?)月?|(?P<m2>\d\d?)[-/.](?P<y2>\d{4})")
_QUARTER = re.compile(r"(?P<y>\d{4})[-/ _]?q(?P<q>[1-4])|(?:q(?P<q2>[1-4])|(?P<q3>[1-4])q)[-/ _']*(?P<y2>\d{4}|\d\d)")
_NUMBERED = re.compile(r"([^\W\d]*)[ .#_-]*?((?<![^ ])-)?(\d{1,15})(?:\.0+)?")
_SERIAL_DAYS = range(20_000, 80_000)
_EXCEL_EPOCH = date(1899, 12, 30)


@frozen
class Span:
    """A day, month, quarter or year, known by its last day."""

    last: date
    unit: Unit = "day"

    @property
    def first(self) -> date:
        if self.unit == "day":
            return self.last
        return date(self.last.year, self.last.month - {"month": 0, "quarter": 2, "year": 11}[self.unit], 1)


def month_end(year: int, month: int) -> date:
    return date(year, month, calendar.monthrange(year, month)[1])


def _year(text: str) -> int:
    return int(text) if len(text) > 2 else int(text) + (2000 if int(text) < 70 else 1900)


def _tidy(label: str) -> str:
    if _ISO.fullmatch(label):
        return label
    text = unicodedata.normalize("NFKC", label).casefold().strip().lstrip("'")
    text = _WEEKDAY.sub("", _TIME.sub("", re.sub("[−–‐]", "-", text)))
    return "/".join(found.groups()) if (found := _RUN_TOGETHER.fullmatch(text)) else text


def read_span(label: str, order: str | None) -> Span | None:
    """The span that a label names, if it names one. Without an `order`, 01/02/2024 names none."""
    try:
        span = Span(date.fromisoformat(label)) if _ISO.fullmatch(label) else _span(_tidy(label), order)
    except (ValueError, OverflowError):
        return None
    return span if span and span.last.year >= 1800 else None


def _span(text: str, order: str | None) -> Span | None:
    if found := _YEAR_FIRST.fullmatch(text) or re.fullmatch(r"((?:19|2[01])\d\d)(\d\d)(\d\d)(?:\.0+)?", text):
        return Span(date(*map(int, found.groups())))
    if found := _YEAR_LAST.fullmatch(text):
        day, month = (found[1], found[2]) if order == "dmy" else (found[2], found[1])
        return Span(date(_year(found[3]), int(month), int(day))) if order else None
    if found := re.fullmatch(r"((?:19|2[01])\d\d)(\d\d)(?:\.0+)?", text):
        return Span(month_end(int(found[1]), int(found[2])), "month")
    if re.fullmatch(r"\d{5}(?:[.,]\d+)?", text):
        return Span(_EXCEL_EPOCH + timedelta(int(text[:5]))) if int(text[:5]) in _SERIAL_DAYS else None
    # 2024.1 may be January, or October with its zero lost.
    if (found := _MONTH.fullmatch(text)) and not re.fullmatch(r"\d{4}\.\d", text):
        return Span(month_end(int(found["y"] or found["y2"]), int(found["m"] or found["m2"])), "month")
    if found := _QUARTER.fullmatch(text):
        quarter = int(found["q"] or found["q2"] or found["q3"])
        return Span(month_end(_year(found["y"] or found["y2"]), 3 * quarter), "quarter")
    return _with_month_name(text)


def _with_month_name(text: str) -> Span | None:
    plain = re.sub(r"[\u0300-\u036f]|(?<=\d)(?:st|nd|rd|th|er)\b|\b(?:of|de)\b", "", unicodedata.normalize("NFD", text))
    words, figures = re.findall(r"[^\W\d_]+", plain), re.findall(r"\d+", plain)
    if len(words) != 1 or len(words[0]) < 3:
        return None
    months = [i for i, names in enumerate(_MONTH_NAMES, 1) if any(name.startswith(words[0]) for name in names.split())]
    if len(months) != 1 or not figures:
        return None
    *day, year = reversed(figures) if len(figures[0]) == 4 else figures
    if len(year) not in (2, 4) or len(day) > 1:
        return None
    return Span(date(_year(year), months[0], int(day[0]))) if day else Span(month_end(_year(year), months[0]), "month")


def read_number(label: str) -> tuple[str, int] | None:
    """`P10` as its prefix and its number."""
    found = _NUMBERED.fullmatch(_tidy(label))
    return (found[1], -int(found[3]) if found[2] else int(found[3])) if found else None


def order_shown(labels: Iterable[str]) -> Order | None:
    """The order of day and month that most labels allow, where it makes a difference."""
    pairs = [(int(found[1]), int(found[2])) for label in labels if (found := _YEAR_LAST.fullmatch(_tidy(label)))]
    day_first, month_first = sum(a > 12 >= b for a, b in pairs), sum(b > 12 >= a for a, b in pairs)
    return "dmy" if day_first > month_first else "mdy" if month_first else None


FAULTS = {
    "order": ("{value} can be read day first or month first", "say which, with --dates dmy or --dates mdy"),
    "other order": (
        "{value} does not have day and month in the order that the column is read in",
        "write all the column's dates one way, and check --dates if you pass it",
    ),
    "date": ("{value} is not a date", "write it as 2024-01-31"),
    "period": (
        "{value} is not a period that can be put in order",
        "use dates (2024-01-31), months (2024-01), quarters (2024-Q1) or numbers (3, P10), one kind in a column",
    ),
    "year": (
        "{value} has no four-digit year, and as a period it would lie years ahead",
        "write the year in full, as in 2024-01-31",
    ),
    "no period": ("the period is empty", "give every row its period"),
    "time": ("{value} is one of several times on its day, and periods are whole days", "number the periods instead"),
}


@dataclass
class Reading:
    """What each label of a column stands for, or a key of FAULTS."""

    values: dict[str, date | int] = field(default_factory=dict)
    faults: dict[str, str] = field(default_factory=dict)
    units: set[Unit] = field(default_factory=set)
    numbered: bool = False
    # Labels that do not spell out their year.
    abridged: dict[str, date] = field(default_factory=dict)


def read_dates(labels: Collection[str], order: str | None, *, periods: bool) -> Reading:
    """Dates are days. Periods are spans, or else numbers that share a prefix."""
    spans = {label: read_span(label, order) for label in labels}
    if periods and (numbered := _numbered(spans)):
        return numbered
    reading, next_year = Reading(), date.today().year + 1
    times: dict[date, str] = {}
    for label, span in spans.items():
        either = [] if span else [read_span(label, "dmy"), read_span(label, "mdy")]
        if either and either[0] == either[1]:
            span = either[0]
        if span and (periods or span.unit == "day"):
            reading.values[label] = span.last
            reading.units.add(span.unit)
            time = ":" in label and _TIME.search(label.casefold())
            if periods and time and times.setdefault(span.last, time[0]) != time[0]:
                reading.faults[label] = "time"
            # `31-Jan` and `24-01-31` are not in 2031.
            if periods and span.last.year > next_year and not re.search(r"\d{4}", label):
                reading.faults[label] = "year"
            if str(span.last.year) not in label:
                reading.abridged[label] = span.last
        elif any(either):
            reading.faults[label] = "other order" if order else "order"
        else:
            reading.faults[label] = "period" if periods else "date"
    return reading


def _numbered(spans: dict[str, Span | None]) -> Reading | None:
    if all(spans.values()):
        return None
    numbers = {label: number for label in spans if (number := read_number(label))}
    undated = [label for label in numbers if not spans[label]]
    # A long count from 1 reaches Excel's dates; a mistyped 20240231 does not turn other dates into numbers.
    counts_up = len(numbers) == len(spans) and len(undated) > 100
    if 2 * len(undated) <= len(spans) and not counts_up:
        return None
    prefixes = [prefix for prefix, _ in numbers.values()]
    usual = max(dict.fromkeys(prefixes), key=prefixes.count)
    reading = Reading(numbered=True)
    for label in spans:
        if label in numbers and numbers[label][0] == usual:
            reading.values[label] = numbers[label][1]
        else:
            reading.faults[label] = "period"
    return reading
