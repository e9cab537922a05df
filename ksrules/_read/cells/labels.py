"""Cells to labels: when two are the same, how they are then spelt across all tables, and their order."""

from __future__ import annotations

from collections.abc import Iterable

import polars as pl

from ksrules._errors import SHOWN_OF_A_KIND
from ksrules._read.cells.dates import order_shown, read_span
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
_LEADING_NUMBER = r"^[<>≤≥]?\s*(-?\d+(?:\.\d+)?)"
_TERM = r"^[\d.]+\s*([dwmy])(?:ays?|eeks?|ks?|o|ths?|onths?|ears?|rs?)?\+?$"
_TERM_YEARS = {"d": 1 / 365, "w": 7 / 365, "m": 1 / 12, "y": 1.0}


def sameness(text: pl.Expr) -> pl.Expr:
    """Equal for labels that differ only in case, spacing, a last full stop, or the `.0` of a whole number."""
    key = text.str.normalize("NFKC").str.to_lowercase().str.replace_all(r"\s+", " ").str.strip_chars()
    return key.str.replace_all(r"[\u{ad}\u{200b}\u{2060}\u{feff}]|\.$", "").str.replace(r"^(-?\d+)\.0+$", "$1")


def ordered(labels: Iterable[str] | pl.Series) -> list[str]:
    """Each once. Numbers in them count by their value, so 2 comes before 10, and 6M before 1Y."""
    label = pl.col("label")
    frame = pl.Series("label", labels if isinstance(labels, pl.Series) else list(labels), pl.String).to_frame()
    unit = label.str.to_lowercase().str.extract(_TERM).replace_strict(_TERM_YEARS, default=1.0)
    size = label.str.extract(_LEADING_NUMBER).cast(pl.Float64, strict=False) * unit
    # Labels that open with a number stand together, where digits do.
    block = pl.when(size.is_not_null()).then(1).when(label < "0").then(0).otherwise(2)
    padded = label.str.replace_all(r"(\d+)", "0" * 20 + "${1}").str.replace_all(r"0*(\d{20})", "${1}")
    return frame.drop_nulls().unique().sort(block, size, ~label.str.starts_with("<"), padded, label)["label"].to_list()


def in_order(frame: pl.DataFrame, *columns: str) -> pl.DataFrame:
    """Sorted by these columns, those of labels as `ordered`. Empty cells come first."""
    keys = [
        pl.col(name).cast(pl.Enum(ordered(frame[name].unique()))) if frame.schema[name] == pl.String else pl.col(name)
        for name in columns
    ]
    return frame.sort(keys, maintain_order=True) if keys else frame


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


def _as_numbers(labels: pl.Series) -> pl.Series:
    # 1,500 may be either number, and stays as it is.
    plain = labels.str.replace(r"^(-?\d+),(\d{1,2})$", "$1.$2")
    numbers = plain.str.strip_suffix("%").str.strip_chars().cast(pl.Float64, strict=False)
    return as_text(pl.select(pl.when(plain.str.ends_with("%")).then(numbers / 100).otherwise(numbers)).to_series())


def _as_dates(labels: pl.Series, context: Context) -> pl.Series:
    order = context.options.dates or order_shown(labels)
    spans = (read_span(label, order) for label in labels)
    return pl.Series([str(span.last) if span and span.unit == "day" else None for span in spans], dtype=pl.String)


def _spell(distinct: pl.DataFrame, name: str, field: FieldSpec | None, place: str, context: Context) -> pl.DataFrame:
    # ="0012" is how exports keep Excel from dropping zeros.
    text = pl.col("label").str.normalize("NFC").str.replace(r'^="(.+)"$', "$1")
    text = pl.when(~text.str.contains(_ERROR_VALUE)).then(text)
    # What one table declares of a key holds for the others, or their rows would not meet.
    declared = [f for spec in context.specs for f in spec.fields if f.name == name]
    kinds = {f.kind for f in ([field] if field and name not in context.groups else declared)}
    if kinds & {"number", "ratio", "date"} and name not in ("id", "account", "benchmark"):
        typed = _as_dates(distinct["label"], context) if "date" in kinds else _as_numbers(distinct["label"])
        if typed.count():
            return distinct.with_columns(spelling=pl.coalesce(typed, text))
    if "code" in kinds:
        code = text.str.normalize("NFKC")
        return distinct.with_columns(
            spelling=pl.when(code.str.contains(_MINOR_UNIT)).then(code).otherwise(code.str.to_uppercase())
        )
    if name == "id":
        return distinct.with_columns(spelling=text)
    distinct = distinct.with_columns(text=text, key=sameness(text))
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
