"""Fixed sets of rows that values are worked out on, and how one set looks up another."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import polars as pl

from ksrules._evaluate.numbering import NUMBER, Numbering
from ksrules._evaluate.values import LONG, Values
from ksrules._resolve.model import Table

# A row's place in the calendar: it stands for the account and the period.
WHEN = "_when"
AT = "_at"


def stored(field_name: str) -> str:
    """Where a host keeps an input column. Users' own columns never start with an underscore."""
    return f"_in_{field_name}"


@dataclass(eq=False, repr=False)
class Host:
    """`keys` are the columns of `frame` that rows can be grouped by; `identity` those that tell rows apart.

    With `table`, the rows are that table's own, or with `is_reduced` its rows added up by `keys`.
    """

    frame: pl.DataFrame
    keys: tuple[str, ...]
    identity: tuple[str, ...]
    table: Table | None = None
    is_reduced: bool = False
    values: dict[object, pl.Series] = field(default_factory=Values)
    positions: dict[Host, pl.Series] = field(default_factory=dict)
    _numberings: dict[frozenset[object], Numbering] = field(default_factory=dict, init=False)

    def __len__(self) -> int:
        return self.frame.height

    @property
    def when(self) -> pl.Series:
        return self.frame[WHEN]

    def cells(self, field_name: str) -> pl.Series:
        return self.frame[stored(field_name)]

    def moved(self, when: pl.Series) -> Host:
        """The same keys in other periods."""
        keys = tuple(name for name in self.frame.columns if not name.startswith("_"))  # borrowed ones too
        return Host(self.frame.select(when.alias(WHEN), *keys), keys, self.identity)

    def only(self, rows: pl.Series) -> Host:
        return Host(self.frame.filter(rows), self.keys, self.identity)

    def crossed(self, rows: pl.DataFrame, keys: tuple[str, ...]) -> Host:
        return Host(self.frame.join(rows, how="cross", maintain_order="left_right"), keys, keys)

    def paired(self, other: Host) -> Host:
        """Each of these keys with each of the other's, in the same period."""
        keys = tuple(dict.fromkeys([*self.identity, *other.identity]))
        on = [WHEN, *(name for name in self.identity if name in other.identity)]
        left, right = (each.frame.select(WHEN, *each.identity) for each in (self, other))
        return Host(left.join(right, on=on, maintain_order="left_right"), keys, keys)

    def find(self, other: Host) -> pl.Series:
        """For each row, the number of its row in `other`; null where there is none."""
        if other not in self.positions:
            labels = (each.frame.select(other.identity) for each in (self, other))
            ours, theirs = self.to_join(other.identity, *labels)
            ours, theirs = pl.DataFrame([self.when, *ours]), pl.DataFrame([other.when, *theirs])
            if NUMBER in ours.columns:
                both = (pl.col(WHEN).cast(pl.UInt64) * 2**32 + pl.col(NUMBER)).alias(NUMBER)
                ours, theirs = ours.select(both), theirs.select(both)
            found = ours.join(theirs.with_row_index(AT), on=ours.columns, how="left", maintain_order="left")
            self.positions[other] = found[AT]
        return self.positions[other]

    def to_join(self, meant: Iterable[object], ours: pl.DataFrame, theirs: pl.DataFrame) -> tuple[pl.DataFrame, ...]:
        """Labels of these rows and of others, or numbers that join as they do. `meant` says what each column is."""
        if len(ours) < LONG or not ours.width:
            return ours, theirs
        signature = frozenset(zip(ours.columns, meant, strict=True))
        if signature not in self._numberings:
            self._numberings[signature] = Numbering(ours)
        numbering = self._numberings[signature]
        return numbering.numbers.to_frame(), numbering.of(theirs).to_frame()

    def look_up(self, other: Host, values: pl.Series, absent: float | None = None) -> pl.Series:
        if other is self:
            return values
        at = self.find(other)
        found = values.gather(at) if len(values) else pl.repeat(None, len(self), dtype=values.dtype, eager=True)
        if absent is None or not at.null_count():
            return found
        return pl.select(pl.when(at.is_null()).then(absent).otherwise(found)).to_series()


def distinct(frame: pl.DataFrame, keys: Sequence[str]) -> Host:
    return Host(frame.select(WHEN, *keys).unique(maintain_order=True), tuple(keys), tuple(keys))


def union(hosts: Sequence[Host]) -> Host:
    """Every key that any of the hosts has. One that has them all already is used as it is."""
    largest = max(hosts, key=len)
    if all(host is largest or not host.find(largest).null_count() for host in hosts):
        return largest
    return distinct(pl.concat([host.frame.select(WHEN, *largest.identity) for host in hosts]), largest.identity)
