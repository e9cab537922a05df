"""Cells to numbers."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import polars as pl

from ksrules._frozen import frozen
from ksrules._options import Options
from ksrules._read.layout.grid import cell, shown_as_percent, stored_number, trimmed
from ksrules._read.layout.headers import Column

_EMPTY = r"(?i)^(?:n\.?/?a\.?|-?nan|null|none|<na>|\\N)$"
# Excel's error values in several languages, and the dash that means either zero or nothing.
_NO_VALUE = r"^(?:#[\p{Lu}¡¿/_0 .]+[!?]?|#N/A.*|(?:\p{Sc} ?)?-{1,2}(?: ?\p{Sc})?)$"
_CURRENCY = r"(?:[A-Z]{0,2}\p{Sc}|[A-Z]{3}|kr\.?|zł|Kč|Fr\.)"
_PARTS = (
    rf"^'?(?<a>[-+(]?) ?(?<before>{_CURRENCY})? ?(?<b>[-+(]?) ?(?<digits>[\d.,](?:[\d.,' ]*[\d.,])?)"
    rf"(?<exponent>[eE][-+]?\d+)? ?(?<c>[-)]?) ?(?:(?<scale>%|bps?)|(?<after>{_CURRENCY}))? ?(?<d>[-)]?)$"
)
_MARK_NAMES = {".": "point", ",": "comma"}

# For each kind of fault, its message and its remedy.
FAULTS = {
    "text": ("{value} is not a number", "correct it, or leave the cell empty"),
    "no value": ("{value} is not a number, and an empty cell has a meaning here", "give the figure, or clear the cell"),
    "ambiguous": (
        "{value} can be read with a decimal point or with a decimal comma",
        "say which mark is the decimal one, with --decimal . or --decimal ,",
    ),
    "other mark": (
        "{value} does not have the decimal mark that the column is read with",
        "write all the column's numbers one way, and check --decimal if you pass it",
    ),
    "bare": (
        "{value} has no percent sign, and others in its column have",
        "give all of them the sign or none; if it is a percentage too, pass --percent",
    ),
}


def _valid_with(mark: str) -> pl.Expr:
    point, group = (r"\.", "[,' ]") if mark == "." else (",", "[.' ]")
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:{group}\d{{3}})+|[1-9]\d?(?:,\d\d)+,\d{{3}})"
    return pl.col("digits").str.contains(rf"^(?:{whole}(?:{point}\d*)?|{point}\d+)$").fill_null(False)


def shift_of(column: Column, options: Options) -> int:
    is_ratio = column.field is not None and column.field.kind == "ratio"
    return column.shift or (2 if options.percent and is_ratio else 0)


@frozen
class Numbers:
    """A column's values, and for each cell null or a key of FAULTS."""

    values: pl.Series
    faults: pl.Series


def read_numbers(
    rows: pl.DataFrame, columns: Sequence[Column], options: Options, separator: str | None
) -> dict[str, Numbers]:
    if all(rows.schema[cell(column.position)].is_numeric() for column in columns):
        return _typed(rows, columns, options)
    texts = {column.name: _text(rows, column) for column in columns}
    casts = {name: plain(text, options) for name, text in texts.items()}
    # In a comma-separated file with no comma in any number, 1.234 has a decimal point.
    taken_as_point = separator in (",", None) and all(values is not None for values in casts.values())
    parts: dict[str, pl.DataFrame] = {}
    marks: dict[str, str | None] = {}
    for column in columns:
        text = texts[column.name]
        shows_point = casts[column.name] is not None and (taken_as_point or _shows_point(text))
        if shift_of(column, options) or not shows_point:
            parts[column.name] = parts_of(text, column)
        marks[column.name] = "." if shows_point else mark_shown(parts.get(column.name))
    marks = marks_of(marks, options, taken_as_point)
    found = {}
    for column in columns:
        values = casts[column.name]
        if values is not None and column.name not in parts:
            numbers = Numbers(values, pl.repeat(None, len(values), dtype=pl.String, eager=True))
        else:
            numbers = assemble(parts[column.name], column, marks[column.name], shift_of(column, options))
        found[column.name] = _with_stored(numbers, rows, column, shift_of(column, options))
    return found


def marks_of(shown: Mapping[str, str | None], options: Options, taken_as_point: bool) -> dict[str, str | None]:
    """The decimal mark is the one given, else the one that the column shows, else the one that the others show."""
    kinds = set(shown.values()) - {None}
    common = kinds.pop() if len(kinds) == 1 else "." if taken_as_point else None
    return {name: options.decimal or mark or common for name, mark in shown.items()}


def _typed(rows: pl.DataFrame, columns: Sequence[Column], options: Options) -> dict[str, Numbers]:
    """Columns that hold nothing but numbers, all in one query."""
    stored = {column.name: pl.col(cell(column.position)).cast(pl.Float64).fill_nan(None) for column in columns}
    shifts = {
        c.name: 0 if shown_as_percent(cell(c.position)) in rows.columns else shift_of(c, options) for c in columns
    }
    values = rows.select((value / 10 ** shifts[name]).alias(name) for name, value in stored.items())
    faults = values.select(pl.when(pl.col(name).is_infinite()).then(pl.lit("text")).alias(name) for name in stored)
    return {name: Numbers(values[name], faults[name]) for name in stored}


def _text(rows: pl.DataFrame, column: Column) -> pl.Series:
    """The cells that have to be parsed."""
    name = cell(column.position)
    if rows.schema[name].is_numeric():
        return pl.repeat(None, len(rows), dtype=pl.String, eager=True)
    text = trimmed(pl.col(name).cast(pl.String))
    if stored_number(name) in rows.columns:
        text = pl.when(pl.col(stored_number(name)).is_null()).then(text)
    return rows.select(text).to_series()


def plain(text: pl.Series, options: Options) -> pl.Series | None:
    values = text.cast(pl.Float64, strict=False)
    fits = values.null_count() == text.null_count() and values.is_finite().all()
    return values if fits and options.decimal != "," else None


def _shows_point(text: pl.Series) -> bool:
    return bool((text.str.contains(".", literal=True) & ~text.str.contains(r"^[-+]?[1-9]\d{0,2}\.\d{3}$")).any())


def parts_of(text: pl.Series, column: Column) -> pl.DataFrame:
    # Superscripts are marks of footnotes, which NFKC would turn into digits.
    tidy = pl.col("text").str.replace_all(r"\p{No}", "?").str.normalize("NFKC")
    tidy = tidy.str.replace_all("[−–—‒‐]", "-").str.replace_all("’", "'").str.replace(r'^="(.*)"$', "$1")
    frame = text.to_frame("text").select(text=tidy.str.replace_all(r"\s+", " "))
    frame = frame.with_columns(parts=pl.col("text").str.extract_groups(_PARTS)).unnest("parts")
    signs = pl.concat_str("a", "b", "c", "d")
    sound = signs.is_in(["", "+", "-", "()"])
    if column.field and column.field.kind == "ratio":
        sound &= pl.col("before").is_null() & pl.col("after").is_null()
    return frame.with_columns(
        negative=signs.is_in(["-", "()"]),
        point=sound.fill_null(False) & _valid_with("."),
        comma=sound.fill_null(False) & _valid_with(","),
    )


def mark_shown(parts: pl.DataFrame | None) -> str | None:
    if parts is None:
        return None
    points, commas = (parts["point"] & ~parts["comma"]).sum(), (parts["comma"] & ~parts["point"]).sum()
    return "," if commas > points else "." if points else None


def assemble(parts: pl.DataFrame, column: Column, mark: str | None, shift: int) -> Numbers:
    text, digits, scale = pl.col("text"), pl.col("digits"), pl.col("scale")
    bare = digits.str.replace_all("[.' ]" if mark == "," else "[,' ]", "").str.replace(",", ".", literal=True)
    own_shift = pl.when(scale == "%").then(2).when(scale.is_not_null()).then(4).otherwise(shift)
    # Scaling in the exponent makes 8.3% the very same number as 0.083.
    exponent = pl.col("exponent").str.slice(1).cast(pl.Float64).fill_null(0).clip(-9999, 9999).cast(pl.Int64)
    size = pl.concat_str(bare, pl.lit("e"), exponent - own_shift).cast(pl.Float64, strict=False)
    parts = parts.with_columns(value=pl.when("negative").then(-size).otherwise(size))
    value = pl.col("value")
    has_meaning = column.field is not None and column.field.empty_has_meaning
    fault = (
        pl.when(text.is_null() | text.str.contains(_EMPTY))
        .then(pl.lit(None, pl.String))
        .when(text.str.contains(_NO_VALUE))
        .then(pl.lit("no value" if has_meaning else None, pl.String))
        .when(~pl.col("point") & ~pl.col("comma"))
        .then(pl.lit("text"))
        .when(~pl.col(_MARK_NAMES[mark]) if mark else digits.str.contains("[.,]"))
        .then(pl.lit("other mark" if mark else "ambiguous"))
        .when(~value.is_finite().fill_null(False))
        .then(pl.lit("text"))
        .when(pl.lit(shift == 0) & scale.is_null() & scale.is_not_null().any() & (value != 0))
        .then(pl.lit("bare"))
    )
    read = parts.select(value=pl.when(fault.is_null() | (fault == "bare")).then(value), fault=fault)
    return Numbers(read["value"], read["fault"])


def _with_stored(numbers: Numbers, rows: pl.DataFrame, column: Column, shift: int) -> Numbers:
    """Add the cells that a sheet or a frame holds as numbers."""
    name = cell(column.position)
    source = name if rows.schema[name].is_numeric() else stored_number(name)
    if source not in rows.columns:
        return numbers
    stored = pl.col(source).cast(pl.Float64).fill_nan(None)
    scaled = stored / 10**shift if shift else stored
    if shown_as_percent(name) in rows.columns:
        scaled = pl.when(shown_as_percent(name)).then(stored).otherwise(scaled)
    read = rows.select(
        value=pl.coalesce(scaled, numbers.values),
        fault=pl.when(stored.is_infinite()).then(pl.lit("text")).otherwise(numbers.faults),
    )
    return Numbers(read["value"], read["fault"])
