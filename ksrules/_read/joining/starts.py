"""Where each account's periods start, and which of them another table's rows fall in.

A period runs from the close of its START to the close of the day that labels it.
"""

from __future__ import annotations

from collections.abc import Collection

import polars as pl

from ksrules._read.context import KEYS

START = "_start"
PREVIOUS = "_previous"  # the end of the account's period before, among those of the run
STATED = "_stated"  # the data gives the start
GUESSED = "_guessed"
FIRM = "_firm"  # the start is sure enough to refuse or compound another table's rows on
WHOLE = "_whole"  # no period of the account's own can be missing after the start
GAP = "_gap"  # one seems to be missing before this one
USUAL = "_usual"  # the length of most of the account's periods
OPENS = "_opens"  # the account's periods are months, labelled by their first days
END, INNER = "_end", "_inner"
# Days by which weekends and holidays move the end of a period.
SLACK = 4
_MONTH_DAYS = 30.44
_NAMED_MONTHS = {"month": 1, "quarter": 3, "year": 12}
_period = pl.col("period")


def scope_of(frame: pl.DataFrame) -> list[str]:
    return [name for name in KEYS if name in frame.columns]


def joined(left: pl.DataFrame, right: pl.DataFrame) -> pl.DataFrame:
    """On the account and period that both have. A table without one applies to all."""
    if on := [name for name in scope_of(left) if name in right.columns]:
        return left.join(right, on=on, how="inner", maintain_order="left")
    return left.join(right, how="cross", maintain_order="left")


def each_account(frame: pl.DataFrame, expression: pl.Expr) -> pl.Expr:
    return expression.over("account") if "account" in frame.columns else expression


def days_between(start: str | pl.Expr, end: str | pl.Expr) -> pl.Expr:
    start, end = (pl.col(each) if isinstance(each, str) else each for each in (start, end))
    return end.cast(pl.Int64) - start.cast(pl.Int64)


def inferred(periods: pl.DataFrame, unused: pl.DataFrame | None = None, units: Collection[str] = ()) -> pl.DataFrame:
    """The periods in order, each with the columns above.

    `unused` are the accounts' periods that the run leaves out, and `units` what the labels name, such as months.
    """
    scope, is_dated = scope_of(periods), periods.schema["period"] == pl.Date
    frame = periods.select(*scope, _used=pl.lit(True))
    if unused is not None and len(unused) and unused.schema["period"] == periods.schema["period"]:
        frame = pl.concat([frame, unused.select(*scope, _used=pl.lit(False))]).unique(scope, keep="first")
    frame = frame.sort(scope).with_columns(each_account(frame, _period.shift()).alias(START))
    frame = frame.with_columns(_step=days_between(START, "period"))
    step, lower, higher, usual = map(pl.col, ("_step", "_lower", "_higher", USUAL))
    frame = frame.with_columns(
        each_account(frame, step.quantile(0.5, way)).alias(f"_{way}") for way in ("lower", "higher")
    )
    # Beside a part month, at the start or the end, a whole one is no gap.
    frame = frame.with_columns(_usual=pl.when(higher.is_between(26, 35) & is_dated).then(higher).otherwise(lower))
    is_gap = ((step > usual * 1.5) & (step > usual + SLACK * is_dated)).fill_null(False)
    follows = each_account(frame, pl.col("_used").shift(fill_value=False))
    frame = frame.with_columns(is_gap.alias(GAP), pl.when(follows).then(START).alias(PREVIOUS))
    if is_dated:
        frame = _dated(frame, _NAMED_MONTHS.get(next(iter(units))) if len(units) == 1 else None)
    else:
        frame = frame.with_columns(follows.alias(FIRM), **dict.fromkeys([WHOLE, GUESSED, OPENS], False))
    gap = pl.col(GAP) & pl.col(PREVIOUS).is_not_null()
    kept = [*scope, START, PREVIOUS, GUESSED, FIRM, WHOLE, OPENS, USUAL]
    return frame.filter("_used").select(*kept, gap, **{STATED: False})


def _dated(frame: pl.DataFrame, named: int | None) -> pl.DataFrame:
    step, usual, months, start = map(pl.col, ("_step", USUAL, "_months", START))
    ends_month = days_between("period", _period.dt.month_end()) <= SLACK
    frame = frame.with_columns(_months=(usual / _MONTH_DAYS).round().cast(pl.Int64), _ends_month=ends_month)
    # A first or last period may be part of a month.
    is_monthly = (usual >= 26) & each_account(frame, pl.col("_ends_month").sum() >= 2)
    ends_quarters = each_account(frame, (~pl.col("_ends_month") | (_period.dt.month() % 3 == 0)).all())
    is_customary = (is_monthly & ((months == 1) | (months.is_in([3, 6, 12]) & ends_quarters))) | (usual == 7)
    is_even = each_account(frame, (step.count() > 1) & (step.min() > SLACK + 1) & (step.max() - step.min() <= SLACK))
    # The first of a month may label the period that it opens.
    is_firsts = each_account(frame, (_period.dt.day() == 1).all())
    is_whole = (is_customary | is_even) & ~pl.col(GAP) & ~is_firsts
    frame = frame.with_columns((is_firsts & (months == 1)).fill_null(False).alias(OPENS))
    frame = frame.with_columns(is_whole.fill_null(False).alias(WHOLE), _monthly=is_monthly & pl.col("_ends_month"))
    # Quarters are often named by their last month, so a name settles the length only where the steps agree.
    by_steps = pl.when(pl.col("_monthly") & pl.col(WHOLE)).then(months)
    length = pl.coalesce(by_steps, pl.lit(named, pl.Int64)) if named in (None, 1) else pl.lit(named, pl.Int64)
    frame = frame.with_columns(_length=length)
    opening = _period.dt.offset_by(pl.format("-{}mo", "_length")).dt.month_end()
    like_the_next = (_period.cast(pl.Int64) - each_account(frame, step.shift(-1))).cast(pl.Date)
    is_daily = (usual <= SLACK) & each_account(frame, (_period.dt.weekday() <= 5).all())
    day_before = pl.when(is_daily).then(_period.dt.add_business_days(-1, roll="forward"))
    is_first, is_cut = start.is_null(), pl.col(PREVIOUS).is_null()
    is_named = is_first & pl.col("_length").eq_missing(named) & (named is not None)
    return frame.with_columns(
        pl.coalesce(start, opening, day_before, like_the_next).alias(START),
        pl.when(is_first).then(pl.col("_length").is_null()).otherwise(is_cut & pl.col(GAP)).alias(GUESSED),
        (is_named | ~is_cut | (~is_first & pl.col(WHOLE))).alias(FIRM),
        (is_named | pl.col(WHOLE)).alias(WHOLE),
    )


def restated(bounds: pl.DataFrame, stated: pl.DataFrame, is_own: bool) -> pl.DataFrame:
    """With the starts that a table states, where none is stated yet. Only the accounts' own table makes them firm."""
    given = falling(bounds, stated.rename({START: "_given"})).filter((_period == pl.col(END)) | pl.col(INNER))
    given = given.group_by(*scope_of(bounds)[:-1], period=END).agg(pl.col("_given").min())
    frame = bounds.join(given, on=scope_of(bounds), how="left", maintain_order="left")
    start, after = pl.col("_given"), days_between(PREVIOUS, "_given")
    # Some write the period's first day, and not the close before it.
    opens = pl.when(after.is_null()).then(
        (start.dt.day() == 1) & (days_between(start, "period") >= 26) | (start == _period)
    )
    is_inclusive = pl.when(after.count() > 0).then((after == 1).any() & (after != 0).all()).otherwise(opens.any())
    frame = frame.with_columns((start.cast(pl.Int64) - each_account(frame, is_inclusive).cast(pl.Int64)).cast(pl.Date))
    holds = ((start < _period) & (after >= 0).fill_null(True) & ~pl.col(STATED)).fill_null(False)
    changes = {START: start, STATED: pl.lit(True), GUESSED: pl.lit(False), GAP: (after > SLACK).fill_null(False)}
    changes |= dict.fromkeys([FIRM, WHOLE], pl.lit(True)) if is_own else {}
    return frame.with_columns(
        pl.when(holds).then(value).otherwise(name).alias(name) for name, value in changes.items()
    ).drop("_given")


def falling(bounds: pl.DataFrame, rows: pl.DataFrame) -> pl.DataFrame:
    """Each row, for each account that it applies to, with the next period to end, as END, and that period's columns.

    A row is INNER if it is dated within that period, before its end, and so shows its table to be finer. It is not
    if the account has a gap there, and the table's last period before the end is as long as the account's usually are.
    """
    accounts = scope_of(bounds)[:-1]
    rows = joined(rows, bounds.select(accounts).unique()) if accounts else rows.drop("account", strict=False)
    ends = bounds.rename({"period": END}).sort(END)
    rows = rows.sort("period").join_asof(
        ends, left_on="period", right_on=END, by=accounts or None, strategy="forward", check_sortedness=False
    )
    rows = rows.with_columns(((_period > pl.col(START)) & (_period < pl.col(END))).fill_null(False).alias(INNER))
    last_step = days_between(_period, END).filter(INNER).min().over(*accounts, END)
    is_in_gap = pl.col(GAP) & ~pl.col(WHOLE) & (last_step >= 0.75 * pl.col(USUAL))
    rows = rows.with_columns(pl.col(INNER) & ~is_in_gap.fill_null(False))
    # A start that is only inferred counts once a firm one has shown the table to be finer.
    is_finer = each_account(rows, (pl.col(INNER) & pl.col(FIRM)).any())
    return rows.with_columns(pl.col(INNER) & (pl.col(FIRM) | (is_finer & pl.col(WHOLE)))).sort(*accounts, "period")
