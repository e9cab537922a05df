"""Adds up figures by span and keys."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import polars as pl

from ksrules._evaluate.host import WHEN, Host
from ksrules._link.spans import SPAN, Spans, limit_cumulative

_ROWS_AT_ONCE = 1_000_000


@dataclass(frozen=True, eq=False)
class Part:
    """Figures on the rows of a host, bound for the column `slot`. `factors` follow the members of the spans."""

    slot: str
    host: Host
    values: pl.Series
    counts: pl.Series | None = None
    factors: pl.Series | None = None

    def has(self, keys: Sequence[str]) -> bool:
        return all(key in self.host.keys for key in keys)


def rows_of(parts: Sequence[Part], keys: Sequence[str]) -> pl.DataFrame:
    """Parts that share a host and a filter, as the columns _part0, _part1..."""
    first = parts[0]
    values = [part.values.alias(f"_part{at}") for at, part in enumerate(parts)]
    frame = first.host.frame.select(WHEN, *keys).hstack(values)
    return frame if first.counts is None else frame.filter(first.counts)


def _slices(frame: pl.DataFrame, spans: Spans, factors: Sequence[pl.Series] = ()) -> Iterator[pl.DataFrame]:
    """Each row with its span and factors. Where spans overlap it comes once for each, so in slices that fit memory."""
    members = spans.members.hstack([factor.alias(f"_factor{at}") for at, factor in enumerate(factors)])
    if not spans.overlap:
        yield frame.hstack(members.drop(WHEN)[frame[WHEN]])
        return
    rows_a_period = len(frame) // members[WHEN].n_unique() + 1
    for some in members.iter_slices(_ROWS_AT_ONCE // rows_a_period + 1):
        yield frame.join(some, on=WHEN, maintain_order="left")


def in_spans(frame: pl.DataFrame, spans: Spans) -> pl.DataFrame:
    """Each row with its span, all at once."""
    if spans.overlap:
        limit_cumulative(len(frame) * len(spans.members) // spans.members[WHEN].n_unique())
    return pl.concat(_slices(frame, spans))


def add_up(parts: Sequence[Part], keys: Sequence[str], spans: Spans) -> pl.DataFrame:
    """A row for each span and key that any part has, and a column for each slot."""
    batches: dict[tuple[int, int], list[Part]] = {}
    for part in parts:
        batches.setdefault((id(part.host), id(part.counts)), []).append(part)
    frames = []
    for batch in batches.values():
        frame = rows_of(batch, keys)
        if spans.overlap:
            frame = frame.group_by(WHEN, *keys).sum()
        factors = {id(part.factors): part.factors for part in batch if part.factors is not None}
        names = {key: f"_factor{at}" for at, key in enumerate(factors)}
        slots: dict[str, list[pl.Expr]] = {}
        for at, part in enumerate(batch):
            value = pl.col(f"_part{at}")
            slots.setdefault(part.slot, []).append(
                value if part.factors is None else value * pl.col(names[id(part.factors)])
            )
        figures = {slot: pl.sum_horizontal(values) for slot, values in slots.items()}
        for rows in _slices(frame, spans, list(factors.values())):
            frames.append(rows.select(SPAN, *keys, **figures).group_by(SPAN, *keys).sum())
    return stacked(frames, keys)


def stacked(frames: Sequence[pl.DataFrame], keys: Sequence[str]) -> pl.DataFrame:
    return frames[0] if len(frames) == 1 else pl.concat(frames, how="diagonal").group_by(SPAN, *keys).sum()
