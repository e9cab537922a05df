"""A row's return in each period, and those returns compounded over spans."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import polars as pl

from ksrules._errors import Problem
from ksrules._evaluate.host import WHEN
from ksrules._link.linking import Linking
from ksrules._link.spans import SPAN, Spans
from ksrules._link.sums import Part, by_period, in_spans, slices, stacked, to_date
from ksrules._read.cells.labels import in_order
from ksrules._resolve.model import Column

NO_WEIGHT = 1e-12


def period_returns(
    column: Column, parts: Sequence[Part], keys: Sequence[str], periods: tuple[int, int] | None = None
) -> pl.DataFrame:
    """`_value` for each period and key. A period that is not `_held` is passed over; a null spoils its span."""
    frame, above, below = by_period(parts, keys, periods), pl.col("_above"), pl.col("_below")
    value, held, has_weight = pl.col("_value"), pl.lit(True), below.abs() >= NO_WEIGHT
    if column.kind == "held_return":
        is_sound = (below - pl.col("_doubted")).abs() >= NO_WEIGHT if column.doubt else has_weight
        value, held = pl.when(is_sound).then(above / below), has_weight
    elif column.weight:
        # With no weight at all, a single stated return still stands.
        value = pl.when(has_weight).then(above / below).when(pl.col("_stated") == 1).then("_plain")
    return frame.select(WHEN, *keys, _value=value, _held=held)


def log_growth(returns: pl.Expr) -> dict[str, pl.Expr]:
    """What `grown` needs the sums of. Unlike products, sums are quick to take by group and to run on."""
    size = pl.when(returns >= -1).then(returns.log1p()).otherwise((-1 - returns).log())
    return {
        "_growth": size,
        "_flips": (returns < -1).cast(pl.Int64),
        "_sum": returns,
        "_count": returns.is_not_null().cast(pl.Int64),
    }


def grown(mode: str) -> pl.Expr:
    compounded = pl.col("_growth").exp() * (1 - pl.col("_flips") % 2 * 2) - 1
    return pl.when((pl.col("_count") == 1) | (mode == "sum")).then("_sum").otherwise(compounded)


class Returns:
    """Remembers, for the report's notes, which returns it left empty or did not annualise."""

    def __init__(self, linking: Linking) -> None:
        self._linking = linking
        self._doubted: dict[Column, pl.DataFrame] = {}
        self._partly_held = False

    def over(self, column: Column, parts: Sequence[Part], keys: Sequence[str], spans: Spans, slot: str) -> pl.DataFrame:
        """The return as `slot`, and whether there is one as `{slot}known`."""
        value, held, frames = pl.col("_value"), pl.col("_held"), []
        sums = log_growth(pl.when(held).then(value)) | {"_gaps": (held & value.is_null()).cast(pl.Int64)}
        for periods in slices(parts, spans.steps):
            rows = in_spans(period_returns(column, parts, keys, periods), spans.steps)
            frames.append(rows.select(SPAN, *keys, **sums).group_by(SPAN, *keys).sum())
        frame = to_date(stacked(frames, keys), keys, spans)
        result: pl.Expr = pl.when(pl.col("_count") > 0, pl.col("_gaps") == 0).then(grown(self._linking.scheme.mode))
        if column.doubt and len(doubted := frame.filter(pl.col("_gaps") > 0)):
            self._doubted[column] = doubted.select(SPAN, *keys)
        if spans.years is not None:
            years = pl.lit(spans.of(spans.years, frame[SPAN]))
            throughout = pl.col("_count") == pl.lit(spans.of(spans.frame["periods"], frame[SPAN]))
            if len(frame.filter(years.is_not_null(), ~throughout, result.is_not_null())):
                self._partly_held = True
            result = self._linking.annualised(result, pl.when(throughout).then(years))
        return frame.select(
            SPAN, *keys, result.alias(slot), result.is_not_null().cast(pl.Float64).alias(f"{slot}known")
        )

    def notes(self, spans: Spans) -> Iterator[Problem]:
        """For each account, the first row whose return was in doubt."""
        accounts = [name for name in spans.columns if name == "account"]
        for column, found in self._doubted.items():
            assert column.doubt
            keys, group = [*accounts, *found.columns[1:]], pl.col("account") if accounts else pl.lit("")
            rows = in_order(found.join(spans.labels.select(SPAN, *accounts), on=SPAN).unique(keys or None), *keys)
            firsts = rows.group_by(_account=group, maintain_order=True).agg(pl.col(keys).first(), _more=pl.len() - 1)
            for row in firsts.iter_rows(named=True):
                what = ", ".join(f"{key} {row[key]}" for key in keys) or "the total"
                more = f" and {row['_more']:,} more" if row["_more"] else ""
                message = f"`{column.name}` is left empty for {what}{more}: {column.doubt[1]}"
                yield Problem(message, account=row.get("account"), severity="note", _kind=column.name)
        if self._partly_held:
            message = "the return of a row that was held for only part of a span is not annualised"
            yield Problem(message, severity="note")
