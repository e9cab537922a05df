"""What is wrong with a header, and the --map options that would put all of it right at once."""

from __future__ import annotations

import re
from collections.abc import Sequence
from itertools import combinations
from typing import TYPE_CHECKING

from ksrules._errors import DataError, Problem, nearest
from ksrules._read.context import KEYS, listed, quoted
from ksrules._read.layout.likeness import fits, guess
from ksrules._read.model import column_name

if TYPE_CHECKING:
    from ksrules._read.layout.headers import Matcher

_PERIOD_LIKE = re.compile(
    r"(?:(?:as_?(?:of|at)|valuation|report(?:ing)?|effective|end(?:ing)?|business|position|holdings?|nav|to|thru"
    r"|period|month|quarter|year|week)_?)*(?:dates?|dt|periods?|month|quarter|year|week|day|as_?(?:of|at))"
    r"(?:_?(?:end(?:ing|ed)?|date|id|no|number))*|datum|periode|période|monat|mois|stichtag|fecha|timestamp|yyyymm"
)
_PARTS_OF_A_YEAR = ("quarter", "month", "week", "day")
_MOST_HEADERS = 300


class Complaints:
    """`found` has the positions of each name, before stand-ins are applied."""

    def __init__(
        self, matcher: Matcher, found: dict[str, list[int]], headers: Sequence[str | None], place: str
    ) -> None:
        self.matcher, self.found, self.headers, self.place = matcher, found, headers, place
        self.spec, self.context = matcher.spec, matcher.context
        taken = {*matcher.fields, *matcher.stand_ins, *self.context.groups, *KEYS, *matcher.maps}
        used = {at for name in taken & {*found} for at in found[name]}
        spare = [(name, headers[at[0]] or name) for name, at in found.items() if at[0] not in used]
        self.spare = dict(spare[:_MOST_HEADERS])

    def make(self) -> None:
        """Raises the errors, and logs the warnings."""
        if problems := [*(self._missing() or self._unmapped_date()), *self._doubled(), *self._misread()]:
            raise DataError(*problems)
        self._warn_of_near_misses()

    def _guesses(self) -> dict[str, str]:
        """For all that is absent, so that following one hint leaves nothing to a stand-in by mistake."""
        asked = map(column_name, (*self.context.options.by, *self.context.options.segment))
        names = dict.fromkeys([*self.matcher.fields, *self.matcher.stand_ins, "account", *asked])
        absent = [name for name in names if name not in self.found and name != self.matcher.date_elsewhere]
        guesses = guess(absent, list(self.spare.values()), self.spec.name)
        for name in absent:
            if name in self.matcher.maps and name not in guesses:
                free = [header for header in self.spare.values() if header not in guesses.values()]
                if close := nearest(self.matcher.maps[name][1], free, 0.8):
                    guesses[name] = close
        dates = self._date_like()
        return dates | {name: header for name, header in guesses.items() if header not in dates.values()}

    def _date_like(self) -> dict[str, str]:
        fields = self.matcher.fields
        name = next((field.name for field in self.spec.fields if field.from_title), "period")
        if name in self.found or self.matcher.has_title or (name == "period" and "date" in fields):
            return {}
        if self.spec.name in ("classes", "accounts"):
            return {}
        like = [h for own, h in self.spare.items() if _PERIOD_LIKE.fullmatch(own) or nearest(own, ["period"], 0.8)]
        # `Year` beside `Month` is only part of the period, so either would merge some. A whole date serves.
        if "year" in self.spare and not self.spare.keys().isdisjoint(_PARTS_OF_A_YEAR):
            parts = [self.spare[own] for own in ("year", *_PARTS_OF_A_YEAR) if own in self.spare]
            if not (like := [header for header in like if header not in parts]):
                message = f"the table `{self.spec.name}` has no `{name}`, only {listed([*map(quoted, parts)])}"
                hint = f"add a column `{name}` that joins them, as in 2024-01; if one has it whole, name it with --map"
                raise DataError(message, place=self.place, hint=hint)
        return {name: like[0]} if like else {}

    def _pairs(self, guesses: dict[str, str]) -> list[str]:
        table = "" if self.spec is self.context.specs[0] else f"{self.spec.name}."
        # A --map that was given and names no column is replaced, under the same key.
        keys = {name: key for name, (key, _) in self.matcher.maps.items() if "." in key or not table}
        return [f"{keys.get(name, table + name)}={header}" for name, header in guesses.items()]

    def _options(self, guesses: dict[str, str]) -> str:
        pairs = self._pairs(guesses)
        return " ".join(f"--map {pair}" if re.fullmatch(r"[\w.=-]+", pair) else f'--map "{pair}"' for pair in pairs)

    def _missing(self) -> list[Problem]:
        needed = [f for f in self.spec.fields if f.required and f.name != self.matcher.date_elsewhere]
        missing = [field for field in needed if self.found.keys().isdisjoint([field.name, *field.stand_ins])]
        if not missing:
            return []
        *others, last = (f"`{field.name}`" for field in missing)
        message = f"the table `{self.spec.name}` has no column {', '.join(others)}{' or ' * bool(others)}{last}"
        mistyped = [self.matcher.maps[field.name][1] for field in missing if field.name in self.matcher.maps]
        if mistyped:
            message += f", and no column {listed([*map(quoted, mistyped)])}, which --map names for it"
        guesses = self._guesses()
        unknown = {f.name: "COLUMN" for f in missing if guesses.keys().isdisjoint([f.name, *f.stand_ins])}
        options = self._options(guesses | unknown) + " in place of yours" * bool(mistyped)
        if unknown:
            present = listed([quoted(header) for header in self.headers if header], 20) or "none"
            hint = f"add what is missing, or name the columns with {options}; there are: {present}"
            if any(field.from_title for field in missing):
                hint += f". The date can also be in the file's name, as in {self.spec.name}_2024-01-31"
            return [Problem(message, self.place, hint, _kind="missing column")]
        hint = f"if the columns are what they seem, pass {options}"
        return [Problem(message, self.place, hint, _kind="missing column", _maps=tuple(self._pairs(guesses)))]

    def _unmapped_date(self) -> list[Problem]:
        problems = []
        for name, header in self._date_like().items():
            guesses = {n: h for n, h in self._guesses().items() if n == name or self._has_stand_in(n)}
            message = f"the table `{self.spec.name}` has no `{name}`, but its column {quoted(header)} looks like one"
            hint = f"pass {self._options(guesses)}; if it is no {name}, rename it"
            problems.append(Problem(message, self.place, hint, _maps=tuple(self._pairs(guesses))))
        return problems

    def _has_stand_in(self, name: str) -> bool:
        return name in self.matcher.fields and not self.found.keys().isdisjoint(self.matcher.fields[name].stand_ins)

    def _doubled(self) -> list[Problem]:
        read = {*self.matcher.fields, *self.context.groups, *KEYS}
        read |= {name for field in self.spec.fields if field.name not in self.found for name in field.stand_ins}
        return [
            Problem(
                f"`{name}` is there more than once: " + " and ".join(f"column {i + 1} `{self.headers[i]}`" for i in at),
                self.place,
                "remove or rename all but one",
            )
            for name, at in self.found.items()
            if len(at) > 1 and name in read
        ]

    def _misread(self) -> list[Problem]:
        """One column for both sides' returns is usual. A column of weights that is read as returns is not."""
        figures = [field for field in self.spec.fields if field.kind in ("ratio", "number")]
        problems = []
        for pair in combinations(figures, 2):
            for own, other in (pair, pair[::-1]):
                if own.name not in self.matcher.maps or own.name not in self.found:
                    continue
                header = self.headers[self.found[own.name][0]] or ""
                if own.name.rpartition("_")[2] == other.name.rpartition("_")[2] or fits(
                    own.name, header, self.spec.name
                ):
                    continue
                is_shared = self.found[own.name] == self.found.get(other.name) and own.kind == other.kind == "ratio"
                is_others = fits(other.name, header, self.spec.name) and len(header) > 1
                if is_shared or (is_others and own.kind == other.kind == "ratio"):
                    message = f"--map reads `{own.name}` from the column {quoted(header)}, which "
                    message += f"is `{other.name}` too" if is_shared else f"looks like `{other.name}`"
                    better = guess([own.name], list(self.spare.values()), self.spec.name)
                    hint = f"pass {self._options(better)} in place of yours" if better else "check the column's name"
                    if is_shared and is_others and better:
                        problems.append(Problem(message, self.place, hint, _maps=tuple(self._pairs(better))))
                    else:
                        self.context.log.warn(message, self.place, hint)
        return problems

    def _warn_of_near_misses(self) -> None:
        absent = [name for name in (*self.matcher.fields, "account") if name not in self.found]
        stood_in = [name for name in absent if self._has_stand_in(name) and not self.matcher.fields[name].derived]
        guesses = {header: name for name, header in guess(stood_in, list(self.spare.values()), self.spec.name).items()}
        absent = [name for name in absent if name not in (*stood_in, self.matcher.date_elsewhere)]
        for name, header in self.spare.items():
            # pandas reads the second of two like headers as `Return.1`.
            first = column_name(header.removesuffix(".1"))
            if first != name and first in self.found and first not in self.spare:
                message = f"the column {quoted(header)} is not read, though it seems to be a second `{first}`"
                self.context.log.warn(message, self.place, "if it holds an input, name it with --map INPUT=COLUMN")
                continue
            extended = next((known for known in absent if re.fullmatch(rf"{known}_(id|name|code|no|number)", name)), "")
            bracketed = column_name(re.sub(r"[(\[].*", "", header))
            close = nearest(bracketed, absent, 0.82) or ""
            # `benchmark_distribution` is a few letters from `benchmark_contribution`, and is not it.
            close = close if "_" not in close or fits(close, bracketed, self.spec.name) else ""
            if match := guesses.get(header) or extended or close:
                self.context.log.warn(
                    f"the column {quoted(header)} is not read, though it is close to the optional `{match}`",
                    self.place,
                    f"if that is what it holds, pass {self._options({match: header})}",
                )
