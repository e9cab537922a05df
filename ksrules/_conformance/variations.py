"""Ways to vary a table's numbers, from the boldest to those that keep the most about it true.

Which of them leaves valid data is for the rules to say, by refusing the others.
"""

from __future__ import annotations

import random
from collections.abc import Iterator, Sequence

import polars as pl

from ksrules._operations.shapes import SCOPE

Variation = tuple[str, pl.DataFrame]


def of_column(frame: pl.DataFrame, column: str, labels: Sequence[str], chance: random.Random) -> Iterator[Variation]:
    """`labels` are text columns within which a sum may have to hold."""
    values = frame[column].to_list()

    def changed(about: str, new: Sequence[float | None]) -> Variation:
        return f"`{column}` {about}", frame.with_columns(pl.Series(column, new, pl.Float64))

    def scaled(low: float, high: float, kept: Sequence[float] = ()) -> list[float | None]:
        return [each if each is None or each in kept else each * chance.uniform(low, high) for each in values]

    def moved(keys: Sequence[str], boldly: bool) -> list[float | None]:
        new = list(values)
        for rows in _groups(frame, keys, chance):
            rows = [row for row in rows if values[row] is not None and (boldly or values[row] != 0)]
            for giver, taker in zip(rows[::2], rows[1::2], strict=False):
                share = chance.uniform(0.05, 0.5)
                # Moving all of a value leaves a zero, and moving more leaves its sign changed.
                amount = values[giver] * (chance.choice([share, 1, 1 + share]) if boldly else share)
                new[giver], new[taker] = values[giver] - amount, values[taker] + amount
        return new

    yield changed("scaled at random, with some signs changed", scaled(-0.5, 1.5))
    yield changed("moved between rows, leaving some at or below 0", moved((), boldly=True))
    yield changed("scaled a little", scaled(0.8, 1.2, kept=[1.0]))
    for keys in [(), *([label] for label in labels)]:
        yield changed("moved between rows", moved(keys, boldly=False))


def of_rows(frame: pl.DataFrame, columns: Sequence[str], chance: random.Random) -> Variation:
    """Each row mixed with another of its period. That keeps each column's sum, and any sum across a row."""
    partner = list(range(len(frame)))
    for rows in _groups(frame, (), chance):
        for row, other in zip(rows, [*rows[1:], rows[0]], strict=True):
            partner[row] = other
    share = chance.uniform(0.1, 0.4)
    mixed = [
        (frame[name] * (1 - share) + frame[name].gather(partner) * share).fill_null(frame[name]) for name in columns
    ]
    return f"{', '.join(f'`{name}`' for name in columns)} mixed between rows", frame.with_columns(mixed)


def _groups(frame: pl.DataFrame, keys: Sequence[str], chance: random.Random) -> Iterator[list[int]]:
    """The row numbers of each account, period and key, in random order."""
    columns = [frame[name].to_list() for name in (*SCOPE, *keys) if name in frame.columns]
    groups: dict[tuple[object, ...], list[int]] = {}
    for row in range(len(frame)):
        groups.setdefault(tuple(column[row] for column in columns), []).append(row)
    for rows in groups.values():
        chance.shuffle(rows)
        yield rows
