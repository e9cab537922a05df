"""The careful path: a table in memory, with every cell that the run reads judged."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import polars as pl

from ksrules._errors import DataError, Problem
from ksrules._frozen import frozen
from ksrules._read.cells import dates, numbers
from ksrules._read.cells.dates import Unit
from ksrules._read.cells.doubts import warn_of_doubts
from ksrules._read.cells.labels import FAULTS as LABEL_FAULTS
from ksrules._read.cells.labels import has_lost_value, read_labels
from ksrules._read.cells.periods import order_of, read_dated
from ksrules._read.context import KEYS, LINEAGE, Context, quoted
from ksrules._read.layout.grid import cell
from ksrules._read.layout.headers import Column
from ksrules._read.layout.total_rows import total_rows

_FAULTS = {**numbers.FAULTS, **dates.FAULTS, **LABEL_FAULTS}


@frozen
class Cleaned:
    frame: pl.DataFrame
    period_units: frozenset[Unit] = frozenset()


def clean_rows(
    rows: pl.DataFrame,
    columns: Sequence[Column],
    context: Context,
    separator: str | None,
    *,
    is_keyed: bool,
    find_totals: bool = True,
) -> Cleaned:
    """`rows` has `_source`, `_row` and a column `cell(i)` for each position."""
    origin = context.origins[rows["_source"][0]]
    numeric = [column for column in columns if column.is_number]
    figures = numbers.read_numbers(rows, numeric, context.options, separator)
    values = {name: read.values for name, read in figures.items()}
    keep = ~total_rows(rows, columns, values if find_totals else {}, context, is_keyed)
    by_name = {column.name: column for column in columns}
    if context.skip_accounts and (account := by_name.get("account")):
        accounts = read_labels(rows[cell(account.position)], "account", None, origin.place(None, "account"), context)
        keep &= ~accounts.is_in(list(context.skip_accounts)).fill_null(False)
    values = {name: read.values.filter(keep) for name, read in figures.items()}
    faults = {name: read.faults.filter(keep) for name, read in figures.items()}
    rows = rows.filter(keep)
    if not keep.all() and any(found.count() for found in faults.values()):
        # The rows set aside may be what made the others look wrong, as a total in percent does.
        figures = numbers.read_numbers(rows, numeric, context.options, separator)
        values = {name: read.values for name, read in figures.items()}
        faults = {name: read.faults for name, read in figures.items()}

    for column in numeric:
        if column.field and column.field.spare_beside in by_name and faults[column.name].count():
            message = f"the column {quoted(column.header)} is not used, as not all of it can be read as numbers"
            context.log.warn(message, origin.label, f"`{column.field.spare_beside}` is used; correct it or rename it")
            values[column.name] = values[column.name].clear(len(rows))
            del faults[column.name]

    dated = {c.name: rows[cell(c.position)] for c in columns if c.is_date or c.name == "period"}
    orders = {name: order_of(stored) for name, stored in dated.items()}
    shown = set(orders.values()) - {None}
    common = shown.pop() if len(shown) == 1 else None
    units: frozenset[Unit] = frozenset()
    for name, stored in dated.items():
        order = context.options.dates or orders[name] or common
        read = read_dated(stored, order, origin.place(None, name), context, periods=name == "period")
        values[name], faults[name] = read.values, read.faults
        units = read.units if name == "period" else units

    for column in columns:
        if column.name not in values:
            stored, place = rows[cell(column.position)], origin.place(None, column.name)
            values[column.name] = read_labels(stored, column.name, column.field, place, context)
            faults[column.name] = _marked(has_lost_value(stored, values[column.name], column.field), "no label")
    frame = rows.select(*LINEAGE, **{column.name: values[column.name] for column in columns})
    if "account" in by_name:
        ownerless = frame["account"].is_null()
        if context.sharing and "benchmark" in by_name:
            ownerless &= frame["benchmark"].is_null()
        faults["account"] = _marked(ownerless, "no account")
    earlier = context.unjudged.get(origin.table, lambda cut_off: [])

    def judged(cut_off: pl.DataFrame) -> list[Problem]:
        used = ~frame.select(pl.struct(LINEAGE).is_in(cut_off.to_struct().implode())).to_series()
        return earlier(cut_off) + [
            problem
            for name, found in faults.items()
            for problem in _problems(
                frame.filter(used), rows[cell(by_name[name].position)].filter(used), found.filter(used), name, context
            )
        ]

    if any(found.count() for found in faults.values()):
        is_narrowed = context.options.from_ is not None or context.options.to is not None
        if not is_narrowed or "period" not in faults or any(faults[name].count() for name in KEYS if name in faults):
            raise DataError(*judged(frame.select(LINEAGE).clear()))
        context.unjudged[origin.table] = judged  # once it is known which rows --from and --to leave
    warn_of_doubts(rows, columns, origin, context)
    return Cleaned(frame, units)


def _marked(where: pl.Series, fault: str) -> pl.Series:
    return pl.select(pl.when(where).then(pl.lit(fault))).to_series()


def _problems(frame: pl.DataFrame, stored: pl.Series, faults: pl.Series, name: str, context: Context) -> list[Problem]:
    if faults.null_count() == len(faults):
        return []
    faulty = frame.select(*LINEAGE, pl.selectors.by_name("account", require_all=False), _value=stored, _fault=faults)
    problems = []
    for (kind,), rows in faulty.drop_nulls("_fault").group_by("_fault", maintain_order=True):
        message, hint = _FAULTS[kind]
        if kind in ("order", "ambiguous"):
            # One option settles these for the whole file, so they are no account's own fault.
            rows = rows.head(1).drop("account", strict=False)

        def say(row: Mapping[str, object], message: str = message) -> str:
            return message.format(value=quoted(row["_value"]))

        problems += context.problems(rows, say, hint, kind=kind, column=name)
    return problems
