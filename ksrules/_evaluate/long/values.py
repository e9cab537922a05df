"""The values that a long host keeps: one figure where all its rows agree, and only the latest of its columns."""

from __future__ import annotations

from collections.abc import Iterator, MutableMapping
from typing import Any

import polars as pl

from ksrules._operations.node import VARIES

_COLUMNS_KEPT = 7
_CELLS_KEPT = 12_000_000


def the_one(values: pl.Series) -> Any:
    """The value that every row has, or else VARIES."""
    if values.null_count():
        return None if values.null_count() == len(values) else VARIES
    is_likely = len(values) and values[0] == values[len(values) // 2] == values[-1]
    return values[0] if is_likely and (values == values.head(1)).all() else VARIES


class Values(MutableMapping[object, pl.Series]):
    """A column that is dropped is worked out again if it is asked for. Conditions take little room, and all stay."""

    def __init__(self, length: int) -> None:
        self._length, self._most = length, max(_COLUMNS_KEPT, _CELLS_KEPT // max(length, 1))
        self.same: dict[object, tuple[Any, pl.DataType]] = {}
        self._conditions: dict[object, pl.Series] = {}
        self._columns: dict[object, pl.Series] = {}

    def __contains__(self, key: object) -> bool:
        return key in self._columns or key in self.same or key in self._conditions

    def __getitem__(self, key: object) -> pl.Series:
        if key in self.same:
            return pl.repeat(self.same[key][0], self._length, dtype=self.same[key][1], eager=True)
        if key in self._conditions:
            return self._conditions[key]
        self._columns[key] = self._columns.pop(key)
        return self._columns[key]

    def __setitem__(self, key: object, values: pl.Series) -> None:
        if (one := the_one(values)) is not VARIES:
            self.same[key] = (one, values.dtype)
        elif values.dtype == pl.Boolean:
            self._conditions[key] = values
        else:
            self._columns[key] = values
            while len({id(each) for each in self._columns.values()}) > self._most:
                del self._columns[next(iter(self._columns))]

    def __delitem__(self, key: object) -> None:
        for kept in (self.same, self._conditions, self._columns):
            kept.pop(key, None)

    def __iter__(self) -> Iterator[object]:
        return iter([*self.same, *self._conditions, *self._columns])

    def __len__(self) -> int:
        return len(self.same) + len(self._conditions) + len(self._columns)

    def drop(self, key: object) -> None:
        self._columns.pop(key, None)

    def clear(self) -> None:
        self._columns.clear()
