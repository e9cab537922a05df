"""Refuses keys that are empty, or given twice."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import polars as pl

from ksrules._errors import DataError, Problem
from ksrules._evaluate.tables.calendar import Calendar, scope_of
from ksrules._evaluate.tables.passes.rows import MOST_ROWS_SAMPLED, Rows
from ksrules._read.model import Inputs
from ksrules._resolve.model import Table


def check_keys(
    frames: Mapping[Table, pl.DataFrame], rows: Mapping[Table, Rows], calendar: Calendar, inputs: Inputs
) -> None:
    """`frames` has each keyed table whole, and the sums of each table in `rows`."""
    problems: list[Problem] = []
    for table, frame in frames.items():
        key = [name for name in table.key or () if name in frame.columns]
        for name in key if table.key is not None else rows[table].keys:
            if frame[name].null_count():
                found = rows[table].without(name, MOST_ROWS_SAMPLED) if table in rows else frame
                for row in calendar.first_few(found.filter(pl.col(name).is_null())).iter_rows(named=True):
                    place = inputs.origins[row["_source"]].place(row["_row"], name)
                    problems.append(Problem(f"`{name}` is empty", place, "fill it in", row.get("account"), _kind=name))
        # Labels come as codes only from a plugin that has repeated its distinct keys for each period.
        if table.key is not None and not any(isinstance(frame.schema[name], pl.Enum) for name in key):
            problems += _doubled(table, key, frame.drop_nulls(key or "_row"), calendar, inputs)
    if problems:
        raise DataError(*problems)


def _doubled(
    table: Table, key: list[str], frame: pl.DataFrame, calendar: Calendar, inputs: Inputs
) -> Iterator[Problem]:
    on = [*scope_of(frame), *key]
    # Hashes take far less memory than the keys. If two collide, the search below finds nothing.
    if (frame.select(on).hash_rows().n_unique() if on and len(frame) else 1) >= len(frame):
        return
    first, is_later = pl.col("_row").first(), pl.int_range(pl.len()) > 0
    again = frame.with_columns(_first=first.over(on) if on else first).filter(is_later.over(on) if on else is_later)
    hint = (
        "keep one row" if "period" in on else "keep one row; if they are for different periods, add a column `period`"
    )
    for row in calendar.first_few(again).iter_rows(named=True):
        what = ", ".join([*calendar.describe(row), *(f"{name} {row[name]}" for name in key)])
        message = f"`{table.name}` gives {what or 'its figures'} twice: also in row {row['_first']}"
        place = inputs.origins[row["_source"]].place(row["_row"])
        yield Problem(message, place, hint, row.get("account"), _kind=f"twice {table.name}")
