"""Rows that total the others. The label makes a row a suspect; only its figures convict it."""

from __future__ import annotations

from collections.abc import Sequence

import polars as pl

from ksrules._read.context import KEYS

_WORDS = (
    r"(?:grand |sub-? ?|sous-)?(?:totals?|totale|totaal|totalt|totaux)|sum|summe|summa|gesamt\w*|insgesamt"
    r"|zwischensumme|(?:teil)?ergebnis|suma|razem|итого|всего|合計|合计|総計|总计|小計|小计|합계"
)
_BY_POSITION = ("above", "below", "whole")
_WITHIN_PERIOD = ("period above", "period below", "period whole")
_MENTIONS_TOTAL = rf"(?i)^\W*(?:{_WORDS})\b|\b(?:{_WORDS})\W*$|^(?:all|overall|net assets)$"
_AROUND_A_GROUP = rf"(?i)^\W*(?:{_WORDS})\b[\s:-]*|[\s:-]*\b(?:{_WORDS})\W*$"
_SAYS_TOTAL = rf"(?i)^\W*(?:{_WORDS})(?: (?:fund|portfolio|for .*))?\W*$|\b(?:sub-?)?total\W*$"


def declares_total(labels: pl.Series) -> pl.Series:
    """`Total` and `Energy total` do. `Total Energy` does only beside a label `Energy`: it may be a name."""
    distinct = labels.drop_nulls().unique()
    mentions = distinct.filter(distinct.str.contains(_MENTIONS_TOTAL))
    if mentions.is_empty():
        return pl.repeat(False, len(labels), eager=True)
    group = mentions.str.replace(_AROUND_A_GROUP, "")
    says = mentions.str.contains(_SAYS_TOTAL) | ((group != mentions) & group.is_in(distinct.implode()))
    return labels.is_in(mentions.filter(says).implode()).fill_null(False)


def _declared(labels: pl.DataFrame) -> pl.Series:
    return pl.select(pl.any_horizontal(declares_total(column) for column in labels)).to_series()


def labelled_as_total(labels: pl.DataFrame) -> pl.Series:
    """Not a row that is named Total and has all its other labels, as a company of that name does."""
    names = [name for name in labels.columns if name not in KEYS]
    is_described = pl.all_horizontal(len(names) > 2, *(pl.col(name).is_not_null() for name in names))
    if not labels.select(_mentions_total(labels).any()).item():
        return pl.repeat(False, len(labels), eager=True)
    return labels.select(~is_described & _declared(labels)).to_series()


def unlabelled(names: Sequence[str]) -> pl.Expr:
    return pl.all_horizontal(bool(names), *(pl.col(name).is_null() for name in names))


def has_no_suspects(stored: Sequence[pl.Series]) -> bool:
    """A quick look that clears most tables: every label is filled in, and none has a word for total."""
    if any(column.null_count() or column.dtype.is_float() for column in stored):
        return False
    words = [column.unique().cast(pl.String).alias("label") for column in stored if not column.dtype.is_temporal()]
    # An id that repeats another label can mark a subtotal.
    labels = pl.concat([pl.Series("label", [], pl.String), *words])
    return labels.n_unique() == len(labels) and not labels.str.contains(rf"{_MENTIONS_TOTAL}|^\W*$").any()


def _mentions_total(labels: pl.DataFrame) -> pl.Expr:
    """The pattern is slow, and labels repeat, so it is tried on the distinct ones."""
    distinct = pl.concat([column.unique().alias("label") for column in labels])
    found = distinct.filter(distinct.str.contains(_MENTIONS_TOTAL))
    return pl.any_horizontal(pl.all().is_in(found.implode()).fill_null(False)) if len(found) else pl.lit(False)


def _is_thin(labels: pl.DataFrame, names: Sequence[str]) -> pl.Expr:
    """A row that names a group and no member of it, as a subtotal without the word does."""
    usual = [name for name in names if 3 * labels[name].count() >= len(labels)]
    if "id" not in usual:
        return pl.any_horizontal(False, *(pl.col(name).is_null() for name in usual))
    repeats = [pl.col("id").eq_missing(pl.col(name)) for name in usual if name != "id"]
    return pl.any_horizontal(pl.col("id").is_null(), *(repeat & ~repeat.all() for repeat in repeats))


def find_totals(
    labels: pl.DataFrame, numbers: pl.DataFrame, scopes: Sequence[Sequence[str]], *, thin_rows: bool = True
) -> pl.Series:
    """Which rows are totals of the rows just above or below, of those that share a scope's labels, or of all.

    With `thin_rows`, those that name a group and no id are suspects too.
    """
    names = [name for name in labels.columns if name not in KEYS]
    keyed = [name for name in labels.columns if name in KEYS]
    bare = unlabelled(names) & ~unlabelled(names).all()
    marks = labels.with_columns(_suspect=_mentions_total(labels) | bare, _thin=_is_thin(labels, names) & thin_rows)
    suspect, thin = marks["_suspect"], marks["_thin"] & ~marks["_suspect"]
    found = pl.repeat(False, len(numbers), eager=True)
    if not (suspect | thin).any():
        return found

    def numbered(scope: Sequence[str]) -> pl.Series:
        return labels.select(pl.struct(scope).rank("dense")).to_series()

    figures = [f"n{i}" for i in range(numbers.width)]
    frame = numbers.rename(dict(zip(numbers.columns, figures, strict=True))).with_columns(
        declared=_declared(labels) if suspect.any() else False,
        anchored=labels.select(pl.all_horizontal(pl.col(keyed).is_not_null())).to_series() if keyed else False,
        whole=pl.lit(0),
        **{"period whole": numbered(keyed) if keyed else pl.lit(0)},
    )
    if suspect.any():
        shared = {f"s{i}": numbered(scope) for i, scope in enumerate(scopes)}
        runs = ["above", "below", *(_WITHIN_PERIOD[:2] if keyed else ())]
        found = _search(
            frame.with_columns(**shared), suspect, found, runs, ["whole", *shared], rounding_steps(frame, figures)
        )
        found &= frame["declared"] | _recurs(labels.select(names), found)
    if (thin & ~found).any() and _are_many(_near_a_sum(frame, figures, suspect | thin, found), thin):
        steps = rounding_steps(frame, figures)
        more = _search(frame, suspect | thin, found, _WITHIN_PERIOD[:2], _WITHIN_PERIOD[2:], steps)
        if _are_many(more, thin):
            found = more | _among_themselves(frame, thin & ~more, steps)
    return found


def _recurs(labels: pl.DataFrame, found: pl.Series) -> pl.Series:
    """The ticker ALL matches a sum once in a thousand days. A row of that name that is a total does so throughout."""
    if not labels.width:
        return found
    share = pl.col("_found").mean().over(labels.columns)
    return labels.with_columns(_found=found).select((3 * share >= 1) | unlabelled(labels.columns)).to_series()


def _are_many(matches: pl.Series, thin: pl.Series) -> bool:
    """Subtotals come throughout a table. One match among many rows with no id is chance."""
    return 3 * (matches & thin).sum() >= thin.sum()


def _near_a_sum(frame: pl.DataFrame, figures: Sequence[str], suspect: pl.Series, known: pl.Series) -> pl.Series:
    """A cheap first look, which spares the full search to a table that merely has cash with no id."""
    frame = frame.with_columns(
        above=suspect.cum_sum(reverse=True), below=suspect.cum_sum(), plain=~suspect, kept=~known
    )
    value = pl.col(figures)
    sums = [(value * pl.col("plain")).sum().over("period whole", side) for side in _BY_POSITION]
    sums.append((value * pl.col("kept")).sum().over("period whole") - value)
    near = pl.any_horizontal((value - total).abs() < 0.01 * value.abs() for total in sums)
    return frame.select(near.fill_null(False)).to_series()


def _among_themselves(frame: pl.DataFrame, rows: pl.Series, steps: dict[str, float]) -> pl.Series:
    """Cash has no id, so it looks like its own subtotal. That is the last row of a run of them, or else the first."""
    frame = frame.with_columns(counts=rows).with_columns(run=pl.struct("counts", "period whole").rle_id())
    last, first = (
        _matching(frame.with_columns(suspect=pl.col("counts") & is_end), ["run"], steps, fewest=1)
        for is_end in (pl.col("run").is_last_distinct(), pl.col("run").is_first_distinct())
    )
    return last | (first & ~frame["run"].is_in(frame["run"].filter(last).implode()))


def _search(
    frame: pl.DataFrame,
    suspect: pl.Series,
    known: pl.Series,
    runs: Sequence[str],
    groups: Sequence[str],
    steps: dict[str, float],
) -> pl.Series:
    """The `known` totals, and the suspects that total a run of rows beside them or a group that they are in."""
    ends = {"above": suspect.cum_sum(reverse=True), "below": suspect.cum_sum()}
    period = pl.col("period whole").cast(pl.Int64) * (len(frame) + 1)
    frame = frame.with_columns(
        **ends, **{f"period {side}": period + run for side, run in ends.items()}, suspect=suspect, counts=~suspect
    )
    found = known | _matching(frame, [*runs, *groups], steps)
    if (found & ~known & ~frame["declared"]).any() and (suspect & ~found).any():
        # Where such rows total other groups, one that repeats a single row totals a group of one.
        found |= _matching(frame, runs, steps, fewest=1)
    if (suspect & ~found).any():
        # A suspect that proved to be an ordinary row is part of what the real totals add up.
        found |= _matching(frame.with_columns(counts=~found), groups, steps)
    return found


def rounding_steps(frame: pl.DataFrame, figures: Sequence[str]) -> dict[str, float]:
    return {name: _last_digit(frame[name]) for name in figures}


def _last_digit(values: pl.Series) -> float:
    """The step to which a column was rounded."""
    sample = values.drop_nulls().head(1000)
    value = pl.first()
    fits = sample.to_frame().select(((value - value.round(d)).abs() < 1e-12).all().alias(str(d)) for d in range(9))
    return next((10.0**-d for d, is_fit in enumerate(fits.row(0)) if is_fit), 0.0)


def _matching(frame: pl.DataFrame, keys: Sequence[str], steps: dict[str, float], fewest: int = 2) -> pl.Series:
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
        .filter(verdict, pl.col("declared") | _is_credible(key, fewest))
        .select("index")
        for key in keys
    ]
    return pl.int_range(len(frame), dtype=pl.UInt32, eager=True).is_in(pl.concat(queries).collect()["index"].implode())


def _is_credible(key: str, fewest: int) -> pl.Expr:
    """A row that does not call itself a total must match enough rows, and of its own period and account."""
    return (pl.col("rows") >= fewest) & (pl.lit(key not in _BY_POSITION) | ~pl.col("anchored"))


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
