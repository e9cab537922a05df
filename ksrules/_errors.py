"""Problems, the exceptions that carry them, and the log of warnings."""

from __future__ import annotations

import difflib
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field

SHOWN_OF_A_KIND = 5
_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def printable(text: str) -> str:
    """Spell out control characters, so that users' text cannot drive a terminal."""
    return _CONTROL.sub(lambda found: found.group().encode("unicode_escape").decode(), text)


def nearest(name: str, candidates: Iterable[str], cutoff: float = 0.6) -> str | None:
    by_lower = {candidate.lower(): candidate for candidate in candidates}
    found = difflib.get_close_matches(name.lower(), by_lower, n=1, cutoff=cutoff)
    return by_lower[found[0]] if found else None


def suggest(name: str, candidates: Iterable[str], what: str = "") -> str:
    """The nearest candidate as a question; failing that, with `what`, the list of them."""
    known = list(dict.fromkeys(candidates))
    if match := nearest(name, known):
        return f"did you mean `{match}`?"
    return f"{what}: {', '.join(known) or 'none'}" if what else ""


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


@dataclass(frozen=True)
class Excerpt:
    """A line of a rule file with a stretch of it marked."""

    line: int
    text: str
    column: int
    width: int


@dataclass(frozen=True)
class Problem:
    """One fault or warning: what is wrong, where, and what to do."""

    message: str
    place: str = ""
    hint: str = ""
    account: str | None = None
    severity: str = "error"
    _excerpt: Excerpt | None = None
    _kind: str = ""
    # The --map options that the hint offers, from which the command line writes out a whole command.
    _maps: tuple[str, ...] = ()

    def __str__(self) -> str:
        lines = [f"{self.severity}: {self.message}"]
        if self.place:
            lines.append(f"  --> {self.place}")
        if excerpt := self._excerpt:
            start = max(0, excerpt.column - 100)
            text = excerpt.text[start : start + 200].replace("\t", " ")
            column = excerpt.column - start
            gutter = " " * (len(str(excerpt.line)) + 1)
            marker = " " * (column - 1) + "^" * max(1, min(excerpt.width, len(text) - column + 1))
            lines += [f"{gutter} |", f" {excerpt.line} | {text}", f"{gutter} | {marker} {self.hint}".rstrip()]
        elif self.hint:
            lines.append(f"  help: {self.hint}")
        return "\n".join(map(printable, lines))


def describe(problems: Iterable[Problem]) -> str:
    """The first few problems of each kind."""
    seen: Counter[str] = Counter()
    shown = []
    for problem in problems:
        seen[problem._kind] += 1
        if not problem._kind or seen[problem._kind] <= SHOWN_OF_A_KIND:
            shown.append(str(problem))
    if any(kind and count > SHOWN_OF_A_KIND for kind, count in seen.items()):
        shown.append(f"There are more like these; the first {SHOWN_OF_A_KIND} of each kind are shown.")
    return "\n\n".join(shown)


class KsrulesError(Exception):
    """The base of every error that ksrules raises on purpose."""

    def __init__(self, *problems: Problem | str, place: str = "", hint: str = "") -> None:
        made = (Problem(p, place, hint) if isinstance(p, str) else p for p in problems)
        self.problems: tuple[Problem, ...] = tuple(dict.fromkeys(made))
        self.warnings: tuple[Problem, ...] = ()
        super().__init__(*self.problems)

    def __str__(self) -> str:
        return describe(self.problems)


class RuleError(KsrulesError):
    """A rule file does not compile."""


class DataError(KsrulesError):
    """An input cannot be read, or cannot be right."""


class UsageError(KsrulesError):
    """An option is wrong, or does not fit the rules."""


class PluginError(KsrulesError):
    """Plugins clash, or a plugin's code failed."""


class CheckError(KsrulesError):
    """The figures do not add up as the rules say they must."""


class KsrulesWarning(UserWarning):
    """Something legal but suspicious, or a choice made while reading an input."""


@dataclass
class Log:
    """Warnings and notes, each once, in the order they arose."""

    entries: dict[Problem, None] = field(default_factory=dict)

    def add(self, problem: Problem) -> None:
        self.entries[problem] = None

    def warn(self, message: str, place: str = "", hint: str = "") -> None:
        self.add(Problem(message, place, hint, severity="warning"))

    def note(self, message: str, place: str = "", hint: str = "") -> None:
        self.add(Problem(message, place, hint, severity="note"))
