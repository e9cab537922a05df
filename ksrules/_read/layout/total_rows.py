"""Sets aside a table's total rows, and says so."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import polars as pl

from ksrules._errors import Log
from ksrules._read.cells.labels import as_text
from ksrules._read.context import KEYS, LINEAGE, Context, rows_named
from ksrules._read.layout.grid import cell
from ksrules._read.layout.headers import Column
from ksrules._read.layout.stated_totals import has_half_at_an_end, stated_totals
from ksrules._read.layout.totals import find_totals, has_no_suspects, labelled_as_total
from ksrules._read.model import FieldSpec, Origin

_OFFER = "to tie the result to its returns as the official `returns`"
_HINT = "if it is a total, delete the row"


def total_rows(
    rows: pl.DataFrame, columns: Sequence[Column], figures: Mapping[str, pl.Series], context: Context, is_keyed: bool
) -> pl.Series:
    """Which rows are not data."""
    found = pl.repeat(False, len(rows), eager=True)
    if (official := _official_rows(rows, context)) is not None:
        return ~official
    texts = [c for c in columns if not c.is_number and _may_hold_words(rows[cell(c.position)], c)]
    dated = next((c.field for c in columns if c.field and (c.field.from_title or c.name == "date")), None)
    # Nobody adds up prices, and a deposit that pays for the purchases above it is no subtotal.
    is_quoted = bool(dated and dated.from_title and any(c.is_number and c.field and c.field.required for c in columns))
    is_events = bool(dated and not dated.from_title)
    if not figures or not texts or is_quoted:
        return found
    values = pl.DataFrame(dict(figures))
    names = {c.name: "period" if dated and dated.from_title and c.field is dated else c.name for c in texts}
    stored = pl.DataFrame({names[column.name]: rows[cell(column.position)] for column in texts})
    fields = [replace(column.field, name=column.name) for column in columns if column.field]
    if context.sharing:  # Each benchmark's rows add up on their own.
        fields.append(FieldSpec("benchmark", "text"))
    has_suspects = not has_no_suspects(stored.get_columns())
    if not has_suspects and not has_half_at_an_end(stored, values, fields):
        return found
    labels = pl.DataFrame([as_text(column) for column in stored])
    if has_suspects:
        found = find_totals(labels, values, _scopes(texts, labels, context), thin_rows=not is_events)
    stated = stated_totals(labels, values, fields, found, by_name_only=is_keyed or is_events)
    if stated.found.any() and has_suspects:
        # With the grand total gone, subtotals that it hid may add up.
        rest = find_totals(labels.filter(~stated.found), values.filter(~stated.found), [], thin_rows=not is_events)
        found = found | found.clone().scatter((~stated.found).arg_true(), rest)
    found = found | stated.found
    if found.any():
        hint = _offer(rows, labels, values, found, stated.found, context)
        context.log.note("set aside as a total of other rows", _place(rows.filter(found), context), hint)
    if (kept := labelled_as_total(labels) & ~found).any():
        message = "a row is labelled like a total but is kept as data, since its figures are not the others' totals"
        context.log.warn(message, _place(rows.filter(kept), context), _HINT)
    if (doubted := stated.doubted & ~kept & ~found).any():
        message = "a row is kept as data, though its figures are the totals of the others"
        context.log.warn(message, _place(rows.filter(doubted), context), _HINT)
    return found


def _origin(rows: pl.DataFrame, context: Context) -> Origin:
    return context.origins[int(rows["_source"][0])]


def _place(rows: pl.DataFrame, context: Context) -> str:
    first = rows.filter(pl.col("_source") == rows["_source"][0])
    more = f", and {len(rows) - len(first):,} in other pieces" if len(rows) > len(first) else ""
    return f"{_origin(rows, context).label}, {rows_named(first['_row'])}{more}"


def _offer(
    rows: pl.DataFrame,
    labels: pl.DataFrame,
    values: pl.DataFrame,
    found: pl.Series,
    stated: pl.Series,
    context: Context,
) -> str:
    """Remembers each period's grand total, so that the same file can be given as `returns`."""
    origin = _origin(rows, context)
    column = next((name for name in ("portfolio_return", "return") if name in values.columns), None)
    if column is None or origin.table in ("benchmark", "returns"):
        return ""
    keys = [name for name in KEYS if name in labels.columns]
    scope = labels.select(pl.struct(keys).rank("dense") if keys else pl.repeat(0, pl.len())).to_series()
    size = values.drop(name for name in values.columns if name.endswith("return")).select(pl.coalesce(pl.all(), 0))
    frame = rows.select(*LINEAGE, found=found, stated=stated, scope=scope, size=size.to_series(), own=values[column])
    whole = (pl.col("size") * ~pl.col("found")).sum().over("scope")
    grand = frame.filter("found", (pl.col("size") - whole).abs() <= 0.05 * whole.abs(), whole != 0)
    grand = grand.drop_nulls("own").unique("scope", keep="last")
    for (source,), own in grand.group_by("_source"):
        context.origins[source].totals[:] = own["_row"]
    if not grand["stated"].any():
        return ""
    maps = f' --map "returns.portfolio_return={origin.headers[column]}"' if column == "return" else ""
    name = origin.paths[0] if origin.paths and rows["_source"].n_unique() == 1 else "FILE"
    pair = f'"returns={name}"' if " " in str(name) else f"returns={name}"
    return f"{_OFFER}, give the same data as that table too: {pair}{maps}"


def withdraw_offer(log: Log) -> None:
    """For a run that has `returns`."""
    log.entries = {replace(entry, hint="") if entry.hint.startswith(_OFFER) else entry: None for entry in log.entries}


def _official_rows(rows: pl.DataFrame, context: Context) -> pl.Series | None:
    """Where `returns` is read from a file of positions, its rows are that file's totals."""
    if "_source" not in rows.columns or rows.is_empty() or _origin(rows, context).table != "returns":
        return None
    known = {origin.label: origin.totals for origin in context.origins if origin.totals}
    totals = [
        pl.DataFrame({"_row": known[label]}).with_columns(_source=pl.lit(source, pl.Int32))
        for source in rows["_source"].unique()
        if (label := context.origins[source].label) in known
    ]
    if not totals:
        return None
    official = rows.select(pl.struct("_row", "_source").is_in(pl.concat(totals).to_struct().implode())).to_series()
    context.log.note("the table `returns` is read from the total rows", _place(rows.filter(official), context))
    return official


def _scopes(texts: Sequence[Column], labels: pl.DataFrame, context: Context) -> list[list[str]]:
    """The sets of labels that a total may share with the rows that it adds up."""
    keys = [name for name in labels.columns if name in KEYS]
    groups = [c.name for c in texts if (c.field or c.name in context.groups) and c.name != "id" and not c.is_date]
    return [scope for scope in (keys, *([*keys, name] for name in groups if name not in keys)) if scope]


def _may_hold_words(stored: pl.Series, column: Column) -> bool:
    """Whether a column labels its rows. One of figures that the rules do not read is filled in a total row too."""
    if column.field or column.name in KEYS:
        return True
    sample = as_text(stored.head(50)).drop_nulls()
    return not stored.dtype.is_float() and not (len(sample) and sample.str.contains(r"^[^\p{L}]*[.,%][^\p{L}]*$").all())
