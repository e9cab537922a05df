"""Rows that total the others. The label makes a row a suspect; only its figures convict it."""

from __future__ import annotations

from collections.abc import Sequence

import polars as pl

from ksrules._read.context import KEYS

_WORDS = (
    r"(?:grand |sub-? ?|sous-)?(?:totals?|totale|totaal|totalt|totaux)|sum|summe|summa|gesamt\w*|insgesamt"
    r"|zwischensumme|suma|razem|итого|всего|合計|合计|総計|总计|小計|小计|합계"
)
_BY_POSITION = ("above", "below", "whole")
_MENTIONS_TOTAL = rf"(?i)^\W*(?:{_WORDS})\b|\b(?:{_WORDS})\W*$|^(?:all|overall)$"
SAYS_TOTAL = rf"(?i)^\W*(?:{_WORDS})(?: (?:fund|portfolio|for .*))?\W*$|\b(?:sub-?)?total\W*$"


def any_label(labels: Sequence[str], pattern: str) -> pl.Expr:
    return pl.any_horizontal(False, *(pl.col(name).str.contains(pattern).fill_null(False) for name in labels))


def labelled_as_total(labels: Sequence[str]) -> pl.Expr:
    """Not a row that is named Total and has all its other labels, as a company of that name does."""
    names = [name for name in labels if name not in KEYS]
    is_described = pl.all_horizontal(len(names) > 2, *(pl.col(name).is_not_null() for name in names))
    return any_label(labels, SAYS_TOTAL) & ~is_described


def unlabelled(names: Sequence[str]) -> pl.Expr:
    return pl.all_horizontal(bool(names), *(pl.col(name).is_null() for name in names))


def find_totals(labels: pl.DataFrame, numbers: pl.DataFrame, scopes: Sequence[Sequence[str]]) -> pl.Series:
    """Which rows are totals of the rows just above or below, of those that share a scope's labels, or of all."""
    names = [name for name in labels.columns if name not in KEYS]
    keyed = [name for name in labels.columns if name in KEYS]
    bare = unlabelled(names) & ~unlabelled(names).all()
    suspect = labels.select(any_label(labels.columns, _MENTIONS_TOTAL) | bare).to_series()
    if len(suspect) != len(numbers) or not suspect.any():
        return pl.repeat(False, len(numbers), eager=True)
    figures = [f"n{i}" for i in range(numbers.width)]
    frame = numbers.rename(dict(zip(numbers.columns, figures, strict=True))).with_columns(
        *(labels.select(pl.struct(scope).rank("dense")).to_series().alias(f"s{i}") for i, scope in enumerate(scopes)),
        suspect=suspect,
        declared=labels.select(any_label(labels.columns, SAYS_TOTAL)).to_series(),
        anchored=labels.select(pl.all_horizontal(pl.col(keyed).is_not_null())).to_series() if keyed else False,
        below=suspect.cum_sum(),
        above=suspect.cum_sum(reverse=True),
        whole=pl.lit(0),
    )
    keys = [*_BY_POSITION, *(f"s{i}" for i in range(len(scopes)))]
    steps = {name: _last_digit(frame[name]) for name in figures}
    found = _matching(frame.with_columns(counts=~suspect), keys, steps)
    if (suspect & ~found).any():
        # A suspect that proved to be an ordinary row is part of what the real totals add up.
        found |= _matching(frame.with_columns(counts=~found), keys[2:], steps)
    return found


def is_total_of_rest(numbers: pl.DataFrame) -> bool:
    """Whether the last row, whatever its label, has the totals of three or more rows above it."""
    if len(numbers) < 4 or not any(_last_is_sum(numbers[name]) for name in numbers.columns):
        return False
    frame = numbers.rename({name: f"n{i}" for i, name in enumerate(numbers.columns)})
    steps = {name: _last_digit(frame[name]) for name in frame.columns}
    frame = frame.with_columns(
        suspect=pl.int_range(pl.len()) == pl.len() - 1, counts=True, whole=0, declared=True, anchored=False
    )
    return bool(_matching(frame, ["whole"], steps).any())


def _last_is_sum(values: pl.Series) -> bool:
    return bool(values[-1]) and abs(values.sum() - 2 * values[-1]) <= 0.005 * abs(values[-1])


def _last_digit(values: pl.Series) -> float:
    """The step to which a column was rounded."""
    sample = values.drop_nulls().head(1000)
    return next((10.0**-d for d in range(9) if ((sample - sample.round(d)).abs() < 1e-12).all()), 0.0)


def _matching(frame: pl.DataFrame, keys: Sequence[str], steps: dict[str, float]) -> pl.Series:
    terms = {"rows": pl.lit(1.0)}
    for name in steps:
        value = pl.col(name).fill_null(0.0)
        terms |= {f"sum {name}": value, f"gross {name}": value.abs()}
        terms |= {f"{name} by {weight}": value * pl.col(weight).fill_null(0.0) for weight in steps if weight != name}
    counted = frame.lazy().with_row_index().with_columns(**{t: e * pl.col("counts") for t, e in terms.items()})
    verdict = _verdict(steps)
    queries = [
        counted.filter("suspect")
        .join(counted.group_by(key).agg(pl.col(list(terms)).sum()), on=key, suffix=" in scope")
        .with_columns(pl.col(f"{term} in scope").sub(pl.col(term)).alias(term) for term in terms)
        .filter(verdict, pl.col("declared") | _is_credible(key))
        .select("index")
        for key in keys
    ]
    return pl.int_range(len(frame), dtype=pl.UInt32, eager=True).is_in(pl.concat(queries).collect()["index"].implode())


def _is_credible(key: str) -> pl.Expr:
    """A row that does not call itself a total must match two rows or more, and of its own period and account."""
    return (pl.col("rows") > 1) & (pl.lit(key not in _BY_POSITION) | ~pl.col("anchored"))


def _verdict(steps: dict[str, float]) -> pl.Expr:
    """Every figure is a sum or an average of the others', and one at least is a sum that is not zero."""
    fits, sums = [], []
    rows = pl.col("rows")
    for name, step in steps.items():
        value, gross = pl.col(name), pl.col(f"gross {name}")
        rounding = pl.min_horizontal(step * (rows + 1) / 2, 0.005 * gross) + 1e-9 * gross
        is_sum = (value - pl.col(f"sum {name}")).abs() <= rounding
        slack = min(step, 0.001) + 0.005 * gross / rows
        averages = [pl.col(f"{name} by {weight}") / pl.col(f"sum {weight}") for weight in steps if weight != name]
        averages.append(pl.col(f"sum {name}") / rows)
        is_average = pl.any_horizontal(((value - average).abs() <= slack) & average.is_finite() for average in averages)
        fits.append(value.is_null() | is_sum | is_average)
        sums.append(is_sum & (value != 0))
    return (rows > 0) & pl.all_horizontal(fits) & pl.any_horizontal(sums)
