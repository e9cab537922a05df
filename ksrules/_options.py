"""The options of a run, as every stage sees them."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any

from ksrules._errors import UsageError, suggest

_CHOICES = {
    "every": ("period", "month", "quarter", "year"),
    "dates": ("dmy", "mdy"),
    "decimal": (".", ","),
    "engine": ("polars", "spark"),
}
TO_DATE = {"mtd": "Month to date", "qtd": "Quarter to date", "ytd": "Year to date", "itd": "Since inception"}
NO_WINDOWS = "none"


def flag(option: str) -> str:
    return "--" + option.rstrip("_").replace("_", "-")


@dataclass(frozen=True)
class Options:
    report: tuple[str, ...] = ()
    by: tuple[str, ...] = ()
    segment: tuple[str, ...] = ()
    link: str | None = None
    set: Mapping[str, Any] = field(default_factory=dict)
    map: Mapping[str, str] = field(default_factory=dict)
    from_: str | None = None
    to: str | None = None
    every: str | None = None
    cumulative: bool = False
    money: bool = False
    percent: bool = False
    dates: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    engine: str = "polars"
    keep_going: bool = False
    # A report can have defaults for these four, which apply while they are unset.
    sort: str | None = None
    top: int | None = None
    windows: tuple[str, ...] = ()
    annualise: bool | None = None

    def __post_init__(self) -> None:
        for option, choices in _CHOICES.items():
            value = getattr(self, option)
            if value is not None and value not in choices:
                hint = suggest(str(value), choices) or "choose " + " or ".join(f"`{choice}`" for choice in choices)
                raise UsageError(f"{flag(option)} cannot be `{value}`", hint=hint)
        try:
            "".encode(self.encoding or "utf-8")
        except LookupError:
            hint = "name a code page such as cp1252, cp1250 or cp932"
            raise UsageError(f"--encoding `{self.encoding}` is not known", hint=hint) from None
        if self.top is not None and (type(self.top) is not int or self.top < 0):
            raise UsageError(f"--top cannot be `{self.top}`", hint="give a whole number; 0 keeps every row")
        if self.annualise not in (None, True, False):
            raise UsageError(f"--annualise cannot be `{self.annualise}`", hint="it is on or off: True or False")
        if self.windows != (NO_WINDOWS,) and (fault := window_fault(self.windows)):
            raise UsageError(f"--windows {fault}", hint=WINDOWS_HINT)

    def given(self) -> dict[str, Any]:
        """The options that differ from their defaults."""
        plain = Options()
        return {f.name: getattr(self, f.name) for f in fields(self) if getattr(self, f.name) != getattr(plain, f.name)}


WINDOWS_HINT = "choose from mtd, qtd, ytd and itd, or count months or years, as in 3m or 5y"


def window_months(name: str) -> int | None:
    """The length of a window such as `3m` or `5y`."""
    found = re.fullmatch(r"([1-9][0-9]{0,2})([my])", name.lower())
    return int(found[1]) * (12 if found[2] == "y" else 1) if found else None


def window_fault(names: Sequence[str]) -> str:
    for at, name in enumerate(each.lower() for each in names):
        if name not in TO_DATE and not window_months(name):
            return f"has `{name}`, which is not a window"
        if name in map(str.lower, names[:at]):
            return f"has `{name}` twice"
    return ""


def split_list(texts: Iterable[str]) -> tuple[str, ...]:
    """`--by a,b` and `--by a --by b` are the same."""
    return tuple(item.strip() for text in texts for item in text.split(","))
