"""Which column of a file is which input."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache

from ksrules._frozen import frozen
from ksrules._read.context import KEYS, Context, quoted
from ksrules._read.layout.complaints import Complaints
from ksrules._read.model import FieldSpec, TableSpec, column_name

_PERCENT = r"%|pct|per ?cent(?:age)?"
_BASIS_POINTS = r"bps?|basis points?"
_SCALE = re.compile(
    rf"[(\[]\s*(?:in )?(?:{_PERCENT}|(?P<bp>{_BASIS_POINTS}))(?: of (?:nav|total|fund))?\s*[)\]]"
    rf"|(?:\bin )?%|[ _](?:in[ _])?(?:pct|percent|(?P<bare_bp>bps?))$",
    re.IGNORECASE,
)
_PLAIN_UNIT = re.compile(r"[(\[]\s*(?:in )?(?:[A-Z]{3}|[$€£¥]|[Dd]ecimals?)\s*[)\]]$|\*+$")


@frozen
class Column:
    """An input and where it is. Figures under the header are in units of 10 ** -`shift`."""

    name: str
    position: int
    header: str
    shift: int = 0
    field: FieldSpec | None = None
    # Where a label is empty, it is that of the first of these positions to have one.
    fallbacks: tuple[int, ...] = ()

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
    """Matches headers to the inputs of one table. `date_elsewhere` is a column that a title or a name may supply."""

    def __init__(
        self, spec: TableSpec, context: Context, date_elsewhere: str | None = None, *, has_title: bool = False
    ) -> None:
        self.date_elsewhere, self.has_title = date_elsewhere, has_title
        self.spec = spec
        self.context = context
        self.fields = {field.name: field for field in spec.fields}
        self.stand_ins = [name for field in spec.fields for name in field.stand_ins]
        self.maps = self._maps()
        names = [*context.groups, *KEYS, "date", *self.stand_ins, *self.fields]
        self.known = {_squeezed(name): name for name in names}
        usual = {_squeezed(header): field.name for field in spec.fields for header in field.spellings}
        self._expected = usual | self.known | {_squeezed(header): name for name, (_, header) in self.maps.items()}
        self._expects_digits = any(map(str.isdigit, self._expected))

    def _maps(self) -> dict[str, tuple[str, str]]:
        """For each input that --map can set here, the option's key and the header it names."""
        elsewhere = {field.name for spec in self.context.specs for field in spec.fields}
        elsewhere -= {*self.fields, *self.stand_ins, *self.context.groups, *KEYS}
        maps = {}
        for key, header in sorted(self.context.options.map.items(), key=lambda item: "." in item[0]):
            table, _, name = key.rpartition(".")
            name = column_name(name)
            if column_name(table) == self.spec.name or not (table or name in elsewhere):
                maps[name] = (key, header)
        return maps

    def expects(self, header: str | None) -> bool:
        return self.input_of(header) is not None

    def input_of(self, header: str | None) -> str | None:
        """The input that a header would be, by itself."""
        if not header or len(header) >= 200 or (not self._expects_digits and not header.strip("0123456789.,-")):
            return None
        whole, bare = _spellings(header)
        return self._expected.get(whole) or self._expected.get(bare)

    def score(self, headers: Sequence[str | None]) -> int:
        return len({_spellings(header)[0] for header in headers if header and self.expects(header)})

    def is_satisfied(self, headers: Sequence[str | None]) -> bool:
        names = {self._name(header) for header in headers if header}
        names |= {name for name, (_, header) in self.maps.items() if self._find(header, headers)}
        names |= {f.name for f in self.spec.fields if f.spellings and f.name in map(self.input_of, headers)}
        needed = [field for field in self.spec.fields if field.required and not field.from_title]
        return all(names & {field.name, *field.stand_ins} for field in needed)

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
        fallbacks = self._apply_spellings(found, headers, place)
        Complaints(self, found, headers, place).make()
        self._apply_stand_ins(found)
        columns = []
        for name, (position, *_) in found.items():
            header = headers[position] or ""
            shift = header_shift(header) or (units[position] if units else 0)
            columns.append(Column(name, position, header, shift, self.fields.get(name), fallbacks.get(name, ())))
        return columns

    def _apply_spellings(
        self, found: dict[str, list[int]], headers: Sequence[str | None], place: str
    ) -> dict[str, tuple[int, ...]]:
        """Reads absent columns under their other usual headers. Gives the runners-up for each label."""
        fallbacks, said = {}, []
        for field in self.spec.fields:
            if field.name in found or field.name in self.maps or not (field.spellings or field.from_title):
                continue
            taken = {at for name in (*self.fields, *self.maps) for at in found.get(name, ())}
            spellings = [*field.spellings, *["period"] * field.from_title]
            usual = [at for header in spellings for at in self._find(header, headers) if at not in taken]
            usual = [at for at in usual if field.kind != "number" or not header_shift(headers[at] or "")]
            if usual:
                for name in [name for name, at in found.items() if at == usual[:1] and name not in self.context.groups]:
                    del found[name]
                found[field.name] = usual[:1]
                fallbacks[field.name] = tuple(dict.fromkeys(usual[1:])) if field.name == "id" else ()
                said.append(f"{quoted(headers[usual[0]])} as `{field.name}`")
        if said:
            self.context.log.note(f"read {', '.join(said)}", place, "name other columns with --map")
        return fallbacks

    def _part_from_percentages(self, found: dict[str, list[int]], headers: Sequence[str | None]) -> None:
        """`Gain %` is not the gain: an amount of money is no percentage."""
        for field in self.spec.fields:
            at = found.get(field.name, []) if field.kind == "number" else []
            scaled = [position for position in at if header_shift(headers[position] or "")]
            if scaled and (field.unit or field.spellings or scaled != at):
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
