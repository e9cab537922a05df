"""Cells to labels: trimmed, and spelt one way across all tables."""

from __future__ import annotations

import polars as pl

from ksrules._errors import SHOWN_OF_A_KIND
from ksrules._read.context import Context, quoted
from ksrules._read.layout.grid import trimmed
from ksrules._read.model import UNCLASSIFIED, FieldSpec

FAULTS = {
    "no account": ("the account is empty", "give every row its account"),
    "no label": ("{value} is a spreadsheet's error value", "correct the formula behind it, or clear the cell"),
}
_ERROR_VALUE = r"^#(?:N/A|NV|REF!|VALUE!|NAME\?|DIV/0!|NUM!|NULL!|SPILL!|CALC!)$"
# GBp is a hundredth of GBP, so its case carries meaning.
_MINOR_UNIT = r"^(?:GBp|GBx|ZAc|ILa|ILs|USc|USd|EUc|EUr|KWf|BWp)$"


def as_text(stored: pl.Series) -> pl.Series:
    """Trimmed text, null where empty. A whole number has no `.0`, whatever type held it."""
    value = pl.col("value")
    if stored.dtype.is_float():
        text = value.fill_nan(None).cast(pl.String).str.strip_suffix(".0")
    elif isinstance(stored.dtype, pl.Datetime):
        text = value.dt.to_string("%Y-%m-%d %H:%M:%S").str.strip_suffix(" 00:00:00")
    else:
        text = value.cast(pl.String)
    return stored.to_frame("value").select(trimmed(text)).to_series().alias(stored.name)


def read_labels(stored: pl.Series, name: str, field: FieldSpec | None, place: str, context: Context) -> pl.Series:
    """Null stays for an empty account or declared column."""
    labels = as_text(stored)
    shared = name == "benchmark" and context.sharing
    if field or shared or name == "account" or name == "id" or name in context.groups:
        distinct = labels.drop_nulls().value_counts(name="count").rename({labels.name: "label"})
        spelt = _spell(distinct, name, field, place, context)
        if not spelt["label"].equals(spelt["spelling"]):
            labels = labels.replace(spelt["label"], spelt["spelling"])
    return labels if field or shared or name == "account" else labels.fill_null(UNCLASSIFIED)


def has_lost_value(stored: pl.Series, labels: pl.Series, field: FieldSpec | None) -> pl.Series:
    """Where an error value stood in a declared column, whose empty cells can stand for a default."""
    lost = labels.is_null() & bool(field and field.name != "id")
    return lost & as_text(stored).is_not_null() if lost.any() else lost


def _spell(distinct: pl.DataFrame, name: str, field: FieldSpec | None, place: str, context: Context) -> pl.DataFrame:
    # ="0012" is how exports keep Excel from dropping zeros.
    text = pl.col("label").str.normalize("NFC").str.replace(r'^="(.+)"$', "$1")
    text = pl.when(~text.str.contains(_ERROR_VALUE)).then(text)
    declared = [field] if field else [f for spec in context.specs for f in spec.fields if f.name == name]
    if any(f.kind == "code" for f in declared):
        code = text.str.normalize("NFKC")
        return distinct.with_columns(
            spelling=pl.when(code.str.contains(_MINOR_UNIT)).then(code).otherwise(code.str.to_uppercase())
        )
    if name == "id":
        return distinct.with_columns(spelling=text)
    key = text.str.normalize("NFKC").str.to_lowercase().str.replace_all(r"\s+", " ")
    key = key.str.replace_all(r"[\u{ad}\u{200b}\u{2060}\u{feff}]|\.$", "")
    distinct = distinct.with_columns(text=text, key=key)
    # The commonest spelling stands; between equals, `Asia` before `ASIA` before `asia`.
    spelling = pl.col("text")
    case = (spelling == spelling.str.to_uppercase()) + 2 * (spelling == spelling.str.to_lowercase())
    ranked = distinct.sort("count", case, "text", descending=[True, False, False]).select("key", spelling="text")
    known = pl.concat([context.spellings.get(name, ranked.clear()), ranked]).unique("key", keep="first")
    context.spellings[name] = known
    spelt = distinct.join(known, on="key", how="left")
    merged = spelt.filter(pl.col("text") != pl.col("spelling")).sort("text").head(SHOWN_OF_A_KIND)
    for variant, spelling in merged.select("text", "spelling").rows():
        hint = "if they are not the same, name them apart by more than case or spacing"
        context.log.warn(f"{quoted(variant)} is taken to be {quoted(spelling)}", place, hint)
    return spelt
