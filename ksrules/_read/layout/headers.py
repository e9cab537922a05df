"""Which column of a file is which input."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

from ksrules._errors import DataError, Problem, nearest
from ksrules._read.context import KEYS, Context, listed, quoted
from ksrules._read.model import FieldSpec, TableSpec, column_name

_PERCENT = r"%|pct|per ?cent(?:age)?"
_BASIS_POINTS = r"bps?|basis points?"
_SCALE = re.compile(
    rf"[(\[]\s*(?:in )?(?:{_PERCENT}|(?P<bp>{_BASIS_POINTS}))(?: of (?:nav|total|fund))?\s*[)\]]"
    rf"|(?:\bin )?%|[ _](?:in[ _])?(?:pct|percent|(?P<bare_bp>bps?))$",
    re.IGNORECASE,
)
_PLAIN_UNIT = re.compile(r"[(\[]\s*(?:in )?(?:[A-Z]{3}|[$€£¥]|[Dd]ecimals?)\s*[)\]]$|\*+$")
_PERIOD_LIKE = re.compile(
    r"(?:(?:as_?(?:of|at)|valuation|report(?:ing)?|effective|end(?:ing)?|business|position|holdings?|nav|to|thru"
    r"|period|month|quarter|year|week)_?)*(?:dates?|dt|periods?|month|quarter|year|week|day|as_?(?:of|at))"
    r"(?:_?(?:end(?:ing|ed)?|date|id|no|number))*|datum|periode|période|monat|mois|stichtag|fecha|timestamp|yyyymm"
)


@dataclass(frozen=True)
class Column:
    """An input and where it is. Figures under the header are in units of 10 ** -`shift`."""

    name: str
    position: int
    header: str
    shift: int = 0
    field: FieldSpec | None = None

    @property
    def is_number(self) -> bool:
        return self.field is not None and self.field.kind in ("ratio", "number")

    @property
    def is_date(self) -> bool:
        return self.field is not None and self.field.kind == "date"


def header_shift(header: str) -> int:
    found = _SCALE.search(unicodedata.normalize("NFKC", header))
    return 0 if not found else 4 if found["bp"] or found["bare_bp"] else 2


@lru_cache(maxsize=4096)
def _spellings(header: str) -> tuple[str, str]:
    """The header's name, and its name without a unit; both with no underscores, as `PORTFOLIOWEIGHT` has none."""
    bare = _PLAIN_UNIT.sub("", _SCALE.sub(" ", unicodedata.normalize("NFKC", header)).strip())
    return _squeezed(header), _squeezed(bare)


def _squeezed(header: str) -> str:
    return column_name(header).replace("_", "")


class Matcher:
    """Matches headers to the inputs of one table."""

    def __init__(self, spec: TableSpec, context: Context) -> None:
        self.spec = spec
        self.context = context
        self.fields = {field.name: field for field in spec.fields}
        self.maps = self._maps()
        self.stand_ins = [name for field in spec.fields for name in field.stand_ins]
        names = [*context.groups, *KEYS, "date", *self.stand_ins, *self.fields]
        self.known = {_squeezed(name): name for name in names}
        self._expected = {*self.known, *(_squeezed(header) for _, header in self.maps.values())}

    def _maps(self) -> dict[str, tuple[str, str]]:
        """For each input that --map can set here, the option's key and the header it names."""
        elsewhere = {field.name for spec in self.context.specs for field in spec.fields}
        elsewhere -= {*self.fields, *self.context.groups, *KEYS}
        maps = {}
        for key, header in sorted(self.context.options.map.items(), key=lambda item: "." in item[0]):
            table, _, name = key.rpartition(".")
            name = column_name(name)
            if column_name(table) == self.spec.name or not (table or name in elsewhere):
                maps[name] = (key, header)
        return maps

    def expects(self, header: str | None) -> bool:
        return header is not None and len(header) < 200 and not self._expected.isdisjoint(_spellings(header))

    def score(self, headers: Sequence[str | None]) -> int:
        return len({_spellings(header)[0] for header in headers if header and self.expects(header)})

    def is_satisfied(self, headers: Sequence[str | None]) -> bool:
        names = {self._name(header) for header in headers if header}
        names |= {name for name, (_, header) in self.maps.items() if self._find(header, headers)}
        return all(names & {field.name, *field.stand_ins} for field in self.spec.fields if field.required)

    def columns(self, headers: Sequence[str | None], place: str, units: Sequence[int] = ()) -> list[Column]:
        """`units` has the shift that a row of units gives each position."""
        found: dict[str, list[int]] = {}
        for position, header in enumerate(headers):
            if header and (name := self._name(header)):
                found.setdefault(name, []).append(position)
        self._part_from_percentages(found, headers)
        self._apply_maps(found, headers)
        for field in self.spec.fields:
            # In the table `portfolio`, `Portfolio return` is the return.
            if field.kind in ("ratio", "number") and field.name not in found:
                long = f"{self.spec.name}_{field.name}"
                if at := self._find(long, headers) if long not in self.fields else []:
                    found = {name: own for name, own in found.items() if own != at} | {field.name: at}
        if "period" not in found and "date" in found and "date" not in {*self.fields, *self.maps}:
            found["period"] = found["date"] if "date" in self.context.groups else found.pop("date")
        self._apply_stand_ins(found)
        problems = [*self._missing(found, headers, place), *self._doubled(found, headers, place)]
        if problems := problems or self._unmapped_period(found, headers, place):
            raise DataError(*problems)
        self._warn_of_near_misses(found, headers, place)
        columns = []
        for name, (position, *_) in found.items():
            header = headers[position] or ""
            shift = header_shift(header) or (units[position] if units else 0)
            columns.append(Column(name, position, header, shift, self.fields.get(name)))
        return columns

    def _part_from_percentages(self, found: dict[str, list[int]], headers: Sequence[str | None]) -> None:
        """`Gain %` is not the gain: an amount of money is no percentage."""
        for field in self.spec.fields:
            at = found.get(field.name, []) if field.kind == "number" else []
            scaled = [position for position in at if header_shift(headers[position] or "")]
            if scaled and (field.unit or scaled != at):
                found[f"{field.name}_percent"] = scaled
                found[field.name] = [position for position in at if position not in scaled]
                if not found[field.name]:
                    del found[field.name]

    def _name(self, header: str) -> str:
        whole, bare = _spellings(header)
        if whole in self.known:
            return self.known[whole]
        for field in self.spec.fields:
            if field.unit and whole == _squeezed(f"{field.name} {field.unit}"):
                return field.name
        # A unit belongs to a number: `Sector (%)` is not the sector.
        name = self.known.get(bare, "")
        is_number = name in self.stand_ins or (name in self.fields and self.fields[name].kind in ("ratio", "number"))
        return name if is_number or (name and header.endswith("*")) else column_name(header)

    @staticmethod
    def _find(wanted: str, headers: Sequence[str | None]) -> list[int]:
        named = [(position, header) for position, header in enumerate(headers) if header]
        return (
            [position for position, header in named if header == wanted.strip()]
            or [position for position, header in named if _spellings(header)[0] == _squeezed(wanted)]
            or [position for position, header in named if _spellings(header)[1] == _squeezed(wanted)]
        )

    def _apply_maps(self, found: dict[str, list[int]], headers: Sequence[str | None]) -> None:
        mapped = {name: at for name, (_, header) in self.maps.items() if (at := self._find(header, headers))}
        self.context.maps_used.update(self.maps[name][0] for name in mapped)
        wanted = {*self.fields, *self.stand_ins, *self.context.groups}
        for name in [name for name, at in found.items() if at in mapped.values() and name not in wanted]:
            del found[name]
        found.update(mapped)

    def _apply_stand_ins(self, found: dict[str, list[int]]) -> None:
        used = set()
        for field in self.spec.fields:
            stand_in = next((name for name in field.stand_ins if name in found), None)
            if field.name not in found and stand_in and not field.derived:
                found[field.name] = found[stand_in]
                used.add(stand_in)
        for name in used - {*self.fields, *self.context.groups}:
            del found[name]

    def _spare(self, found: dict[str, list[int]], headers: Sequence[str | None]) -> dict[str, str]:
        taken = {*self.fields, *self.stand_ins, *self.context.groups, *KEYS}
        return {name: headers[at[0]] or name for name, at in found.items() if name not in taken}

    def _map_option(self, name: str, header: str) -> str:
        table = "" if self.spec is self.context.specs[0] else f"{self.spec.name}."
        pair = f"{table}{name}={header}"
        return f"--map {pair}" if re.fullmatch(r"[\w.=-]+", pair) else f'--map "{pair}"'

    def _missing(self, found: dict[str, list[int]], headers: Sequence[str | None], place: str) -> list[Problem]:
        spare = self._spare(found, headers)
        present = listed([quoted(header) for header in headers if header], 20) or "none"
        problems = []
        for field in self.spec.fields:
            if not field.required or not found.keys().isdisjoint([field.name, *field.stand_ins]):
                continue
            message = f"the table `{self.spec.name}` has no column `{field.name}`"
            if field.name in self.maps:
                message += f", and no column {quoted(self.maps[field.name][1])}, which --map names for it"
            if match := nearest(field.name, spare):
                hint = f"did you mean {quoted(spare[match])}? If so, pass {self._map_option(field.name, spare[match])}"
            else:
                hint = f"add it, or name its column with {self._map_option(field.name, 'COLUMN')}; there are: {present}"
            problems.append(Problem(message, place, hint, _kind="missing column"))
        return problems

    def _doubled(self, found: dict[str, list[int]], headers: Sequence[str | None], place: str) -> list[Problem]:
        return [
            Problem(
                f"`{name}` is there more than once: " + " and ".join(f"column {i + 1} `{headers[i]}`" for i in at),
                place,
                "remove or rename all but one",
            )
            for name, at in found.items()
            if len(at) > 1 and name in {*self.fields, *self.context.groups, *KEYS}
        ]

    def _unmapped_period(self, found: dict[str, list[int]], headers: Sequence[str | None], place: str) -> list[Problem]:
        if "period" in found or self.spec.name in ("classes", "accounts") or "date" in self.fields:
            return []
        return [
            Problem(
                f"the table `{self.spec.name}` has no `period`, but its column {quoted(header)} looks like one",
                place,
                f"pass {self._map_option('period', header)}; if it is no period, rename it",
            )
            for name, header in self._spare(found, headers).items()
            if name not in self.maps and (_PERIOD_LIKE.fullmatch(name) or nearest(name, ["period"], 0.8))
        ][:1]

    def _warn_of_near_misses(self, found: dict[str, list[int]], headers: Sequence[str | None], place: str) -> None:
        absent = [name for name in (*self.fields, "account") if name not in found]
        for name, header in self._spare(found, headers).items():
            extended = next((known for known in absent if re.fullmatch(rf"{known}_(id|name|code|no|number)", name)), "")
            bracketed = column_name(re.sub(r"[(\[].*", "", header))
            if match := extended or nearest(bracketed, absent, 0.82):
                self.context.log.warn(
                    f"the column {quoted(header)} is not read, though it is close to the optional `{match}`",
                    place,
                    f"if that is what it holds, pass {self._map_option(match, header)}",
                )
