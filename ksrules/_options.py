"""The options of a run, as every stage sees them."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any

from ksrules._errors import UsageError, suggest

_CHOICES = {
    "every": ("period", "month", "quarter", "year"),
    "dates": ("dmy", "mdy"),
    "decimal": (".", ","),
    "engine": ("polars", "spark"),
}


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

    def given(self) -> dict[str, Any]:
        """The options that differ from their defaults."""
        plain = Options()
        return {f.name: getattr(self, f.name) for f in fields(self) if getattr(self, f.name) != getattr(plain, f.name)}


def split_list(texts: Iterable[str]) -> tuple[str, ...]:
    """`--by a,b` and `--by a --by b` are the same."""
    return tuple(item.strip() for text in texts for item in text.split(","))
