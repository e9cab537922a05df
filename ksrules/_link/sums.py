"""Adds up figures by span and keys, a few periods at a time."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import polars as pl

from ksrules._evaluate.host import WHEN, Host
from ksrules._link.spans import SPAN, Spans

_ROWS_AT_ONCE = 500_000


@dataclass(frozen=True, eq=False)
class Part:
    """Figures on the rows of a host, bound for the column `slot`.

    `factors` follow the members of the spans' steps. `by_span` multiplies the sum, and follows the spans.
    """

    slot: str
    host: Host
    values: pl.Series
    counts: pl.Series | None = None
    factors: pl.Series | None = None
    by_span: pl.Series | None = None

    def has(self, keys: Sequence[str]) -> bool:
        return all(key in self.host.keys for key in keys)


def rows_of(parts: Sequence[Part], keys: Sequence[str], periods: tuple[int, int] | None = None) -> pl.DataFrame:
    """Parts that share a host and a filter, as the columns _part0, _part1..."""
    first = parts[0]
    values = [part.values.alias(f"_part{at}") for at, part in enumerate(parts)]
    when, counts = first.host.when, first.counts
    columns = [when, *(first.host.frame[key] for key in keys), *values]
    if periods and when.is_sorted():  # a filter would copy the whole columns first
        start, end = (when < periods[0]).sum(), (when <= periods[1]).sum()
        rows = slice(int(start), int(end))
        columns, counts, periods = [column[rows] for column in columns], None if counts is None else counts[rows], None
    wanted = [] if counts is None else [counts]
    wanted += [when.is_between(*periods)] if periods else []
    return pl.DataFrame(columns).filter(*wanted) if wanted else pl.DataFrame(columns)


def slices(parts: Sequence[Part], spans: Spans) -> Iterator[tuple[int, int] | None]:
    """Ranges of periods whose rows fit in memory, though each comes once for every span that it is in."""
    periods = spans.members[WHEN]
    first, last = spans.extent
    rows = max(len(part.host) for part in parts) * len(periods) // (last - first + 1)
    step = max((last - first + 1) * _ROWS_AT_ONCE // (rows + 1), 1)
    return iter([None]) if rows <= _ROWS_AT_ONCE else ((at, at + step - 1) for at in range(first, last + 1, step))


def in_spans(frame: pl.DataFrame, spans: Spans, factors: Sequence[pl.Series] = ()) -> pl.DataFrame:
    """Each row with its span and factors, once for every span that it is in."""
    members = spans.members.hstack([factor.alias(f"_factor{at}") for at, factor in enumerate(factors)])
    return frame.join(members, on=WHEN, maintain_order="left")


def by_period(parts: Sequence[Part], keys: Sequence[str], periods: tuple[int, int] | None = None) -> pl.DataFrame:
    """A row for each period and key that any part has, and a column for each slot. Nothing is linked."""
    frames = []
    for batch in _batches(parts):
        sums = {slot: [f"_part{at}" for at, p in enumerate(batch) if p.slot == slot] for slot in _slots(batch)}
        rows = rows_of(batch, keys, periods)
        frames.append(rows.select(WHEN, *keys, **{slot: pl.sum_horizontal(names) for slot, names in sums.items()}))
    host = parts[0].host
    is_distinct = host.is_reduced and set(host.keys) <= set(keys) and "_split0" not in host.frame.columns
    if len(frames) == 1 and is_distinct:
        return frames[0]
    return pl.concat(frames, how="diagonal").group_by(WHEN, *keys).sum()


def add_up(parts: Sequence[Part], keys: Sequence[str], spans: Spans) -> pl.DataFrame:
    """A row for each span and key that any part has, and a column for each slot."""
    # Parts that are multiplied by different numbers afterwards are kept apart until then.
    apart = {(part.slot, id(part.by_span)): part for part in parts}
    names = {key: f"_sum{at}" for at, key in enumerate(apart)}
    frames = []
    for batch in _batches(parts):
        factors = {id(part.factors): part.factors for part in batch if part.factors is not None}
        factor = {key: pl.col(f"_factor{at}") for at, key in enumerate(factors)}
        terms: dict[str, list[pl.Expr]] = {}
        for at, part in enumerate(batch):
            value = pl.col(f"_part{at}") if part.factors is None else pl.col(f"_part{at}") * factor[id(part.factors)]
            terms.setdefault(names[part.slot, id(part.by_span)], []).append(value)
        figures = {name: pl.sum_horizontal(values) for name, values in terms.items()}
        for periods in slices(batch, spans.steps):
            rows = rows_of(batch, keys, periods)
            rows = rows.group_by(WHEN, *keys).sum() if spans.steps.overlap else rows
            rows = in_spans(rows, spans.steps, list(factors.values()))
            frames.append(rows.select(SPAN, *keys, **figures).group_by(SPAN, *keys).sum())
    frame = to_date(stacked(frames, keys), keys, spans)
    slots: dict[str, list[pl.Expr]] = {}
    for key, part in apart.items():
        scale = 1.0 if part.by_span is None else pl.lit(spans.of(part.by_span, frame[SPAN]))
        slots.setdefault(part.slot, []).append(pl.col(names[key]) * scale)
    return frame.select(SPAN, *keys, **{slot: sum(each[1:], each[0]) for slot, each in slots.items()})


def to_date(frame: pl.DataFrame, keys: Sequence[str], spans: Spans, carry: bool = False) -> pl.DataFrame:
    """Figures of steps to those of their spans: running sums, or with `carry` the latest. A key stays once there."""
    if not spans.is_running:
        return frame
    ends = spans.frame.select(SPAN, "_from", _end=pl.col(SPAN).max().over("_from"))
    firsts = frame.join(ends, on=SPAN).group_by("_end", *keys).agg(pl.col(SPAN).min())
    rows = firsts.with_columns(pl.int_ranges(SPAN, pl.col("_end") + 1, dtype=pl.UInt32)).explode(SPAN).drop_nulls(SPAN)
    each = pl.col(name for name in frame.columns if name not in (SPAN, *keys))
    figures = (each.forward_fill() if carry else each.fill_null(0).cum_sum()).over("_end", *keys)
    return rows.join(frame, on=[SPAN, *keys], how="left", maintain_order="left").select(SPAN, *keys, figures)


def stacked(frames: Sequence[pl.DataFrame], keys: Sequence[str]) -> pl.DataFrame:
    return frames[0] if len(frames) == 1 else pl.concat(frames, how="diagonal").group_by(SPAN, *keys).sum()


def _batches(parts: Sequence[Part]) -> list[list[Part]]:
    batches: dict[tuple[int, int], list[Part]] = {}
    for part in parts:
        batches.setdefault((id(part.host), id(part.counts)), []).append(part)
    return list(batches.values())


def _slots(parts: Sequence[Part]) -> list[str]:
    return list(dict.fromkeys(part.slot for part in parts))
