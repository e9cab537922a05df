"""A result table as figures by row, so that two of them can be compared."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

from ksrules._link.outcome import Report

Key: TypeAlias = tuple[tuple[str, object], ...]
# Sums taken in another order differ in their last few bits; this is a ten-millionth of a basis point.
TOLERANCE = 1e-11


@dataclass(frozen=True)
class Figures:
    keys: tuple[str, ...]
    rows: dict[Key, dict[str, float | None]]

    @classmethod
    def of(cls, report: Report) -> Figures:
        return cls.from_rows(report.table.columns, [column.name for column in report.columns], report.table.rows())

    @classmethod
    def from_rows(cls, names: Sequence[str], figures: Sequence[str], rows: Iterable[Sequence[Any]]) -> Figures:
        keys = tuple(name for name in names if name not in figures)
        named = (dict(zip(names, row, strict=True)) for row in rows)
        return cls(keys, {_key(row, keys): {name: row[name] for name in figures} for row in named})


def _key(row: dict[str, Any], keys: Sequence[str]) -> Key:
    return tuple((name, row[name]) for name in keys if row[name] is not None)


def row_name(key: Key) -> str:
    named = [f"{name} = {value}" for name, value in key if name != "level"]
    return ", ".join([*named, "total"] if dict(key).get("level") == 0 else named) or "total"


def tolerance_scale(*tables: Figures) -> float:
    """Amounts of money that cancel keep the rounding error of the largest."""
    return max(
        [1.0, *(abs(value) for table in tables for row in table.rows.values() for value in row.values() if value)]
    )


def is_same(one: float | None, other: float | None, scale: float = 1.0) -> bool:
    if one is None or other is None:
        return one is other
    return abs(one - other) <= TOLERANCE * max(scale, min(abs(one), abs(other)))
