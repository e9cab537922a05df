"""Fixed sets of rows that values are worked out on, and how one set looks up another."""

from __future__ import annotations

from collections.abc import Mapping, MutableMapping, Sequence
from functools import cached_property
from typing import Any

import polars as pl

from ksrules._evaluate import long
from ksrules._evaluate.long.numbering import Numbering, as_they_are, found_in
from ksrules._evaluate.long.values import Values
from ksrules._operations.lookups import gathered
from ksrules._read.coded import as_texts, decoded
from ksrules._resolve.model import Table

# A row's place in the calendar: it stands for the account and the period.
WHEN = "_when"
AT = "_at"


def stored(field_name: str) -> str:
    """Where a host keeps an input column. Users' own columns never start with an underscore."""
    return f"_in_{field_name}"


class Host:
    """`keys` are the columns of `frame` that rows can be grouped by; `identity` those that tell rows apart.

    With `table`, the rows are that table's own, or with `is_reduced` its rows added up by `keys`.
    `coded` is the frame as it is kept: many rows may have their labels as codes, which take far less room.
    """

    def __init__(
        self,
        frame: pl.DataFrame,
        keys: tuple[str, ...],
        identity: tuple[str, ...],
        table: Table | None = None,
        is_reduced: bool = False,
    ) -> None:
        self.keys, self.identity, self.table, self.is_reduced = keys, identity, table, is_reduced
        self.is_long = len(frame) >= long.LONG
        self.coded = frame if self.is_long else decoded(frame)
        self.values: MutableMapping[object, pl.Series] = Values(len(frame)) if self.is_long and not is_reduced else {}
        # What look-ups from these rows have found, and what has been prepared for those that search them.
        self.searches: dict[object, Any] = {}
        self.whole = self  # the rows that these stand for, if they are `coarser` ones
        self._positions: dict[Host, pl.Series] = {}
        self._coarser: dict[frozenset[str], Host] = {}

    def __len__(self) -> int:
        return self.coded.height

    @cached_property
    def frame(self) -> pl.DataFrame:
        return decoded(self.coded) if self.is_long else self.coded

    @property
    def columns(self) -> list[str]:
        return self.coded.columns

    @property
    def when(self) -> pl.Series:
        return self.coded[WHEN]

    def cells(self, field_name: str) -> pl.Series:
        return self.coded[stored(field_name)]

    def labels(self, name: str) -> pl.Series:
        return as_texts(self.coded[name])

    def borrow(self, labels: pl.Series) -> None:
        self.coded = self.coded.with_columns(labels)
        vars(self).pop("frame", None)

    def moved(self, when: pl.Series) -> Host:
        """The same keys in other periods."""
        keys = tuple(name for name in self.frame.columns if not name.startswith("_"))  # borrowed ones too
        return Host(self.frame.select(when.alias(WHEN), *keys), keys, self.identity)

    def known_by(self, labels: Sequence[pl.Series]) -> Host:
        keys = tuple(each.name for each in labels)
        return Host(pl.DataFrame([self.when, *labels]), keys, keys)

    def only(self, rows: pl.Series) -> Host:
        return Host(self.coded.filter(rows), self.keys, self.identity)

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
        if not len(self) or not len(other):
            return pl.repeat(None, len(self), dtype=pl.UInt32, eager=True)
        if other not in self._positions:
            is_by_number = self.is_long or other.is_long or not other.identity
            self._positions[other] = self._by_number(other) if is_by_number else self._by_label(other)
        return self._positions[other]

    def _by_label(self, other: Host) -> pl.Series:
        on = [WHEN, *other.identity]
        ours, theirs = self.frame[on], other.frame[on]
        if ours.equals(theirs, null_equal=False):
            return pl.int_range(len(self), dtype=pl.UInt32, eager=True)
        return ours.join(theirs.with_row_index(AT), on=on, how="left", maintain_order="left")[AT]

    def _by_number(self, other: Host) -> pl.Series:
        ours, width, size = self._cells(other.identity)
        theirs = other.when
        if names := as_they_are(other.identity):
            theirs = other.numbering(names).as_in(self.numbering(names)).cells(theirs, width, 2**64)
        return found_in(ours, theirs, size)

    def _cells(self, names: Sequence[str]) -> tuple[pl.Series, int, int]:
        """Each row's place in a grid of periods by labels, and that grid's width and size."""
        periods = int(self.when.max() or 0) + 1  # type: ignore[arg-type]
        if not names or (width := len(numbering := self.numbering(as_they_are(names)))) == 1:
            return self.when, 1, periods
        return numbering.cells(self.when, width, periods * width), width, periods * width

    def numbering(self, names: Mapping[str, str]) -> Numbering:
        """`names` has the column behind each name."""
        if self.is_long and {*names.values()} <= {*self.keys}:
            return self._numbering.narrowed(names)
        return Numbering.of_rows(pl.DataFrame({name: self.coded[column] for name, column in names.items()}))

    @cached_property
    def _numbering(self) -> Numbering:
        return Numbering.of_rows(self.coded.select(self.keys))

    def is_far_finer_than(self, names: Sequence[str]) -> bool:
        """A quick guess at whether `coarser` gives at most half as many rows."""
        labels = len(self.numbering(as_they_are(names))) if names else 1
        return not names or 2 * labels <= max(len(self._numbering), len(self) // self._period_count)

    @cached_property
    def _period_count(self) -> int:
        return (self.when.set_sorted() if self.when.is_sorted() else self.when).n_unique()

    def coarser(self, names: Sequence[str]) -> Host:
        """Each period's distinct labels in these columns, in the order in which they come."""
        if frozenset(names) not in self._coarser:
            ours, _, size = self._cells(names)
            firsts = (ours.set_sorted() if ours.is_sorted() else ours).arg_unique()
            found = Host(self.coded.select(WHEN, *names)[firsts], tuple(names), tuple(names))
            found.whole = self.whole
            self._coarser[frozenset(names)], self._positions[found] = found, found_in(ours, ours.gather(firsts), size)
        return self._coarser[frozenset(names)]

    def forget(self) -> None:
        """Frees the room of all that can be worked out again."""
        self.values.clear()
        self.searches.clear()
        self._positions = {host: at for host, at in self._positions.items() if host.whole is not host}

    def look_up(self, other: Host, values: pl.Series, absent: float | None = None) -> pl.Series:
        return values if other is self else gathered(values, self.find(other), absent)


def distinct(frame: pl.DataFrame, keys: Sequence[str]) -> Host:
    return Host(frame.select(WHEN, *keys).unique(maintain_order=True), tuple(keys), tuple(keys))


def union(hosts: Sequence[Host]) -> Host:
    """Every key that any of the hosts has. One that has them all already is used as it is."""
    largest = max(hosts, key=len)
    if all(host is largest or not host.find(largest).null_count() for host in hosts):
        return largest
    return distinct(pl.concat([host.frame.select(WHEN, *largest.identity) for host in hosts]), largest.identity)
