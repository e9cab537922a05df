"""What a sheet says beyond its values: error cells, formats that change a meaning, merges, hidden rows."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Protocol

import polars as pl

UNCALCULATED = "=(a formula that was never calculated)"
_BUILT_IN_FORMATS = {9: "0%", 10: "0.00%"}
_LITERAL = re.compile(r'"[^"]*"|[\\_*].|\[[^\]]*\]')
# Stands for a percent sign that a format adds as text, and so without multiplying by 100.
_SIGN = "\N{FULLWIDTH PERCENT SIGN}"
_ERROR_CODES = {0: "#NULL!", 7: "#DIV/0!", 15: "#VALUE!", 23: "#REF!", 29: "#NAME?", 36: "#NUM!", 42: "#N/A"}


@dataclass(frozen=True)
class Marks:
    """`cells` has `_row`, `column`, `is_text`, `is_percent`, `digits` (for leading zeros) and `fault`.

    It also has `has_sign`, for a percentage that is stored as shown: 5 under the format `0"%"`.
    `merges` has `column`, `top` and `bottom`. Rows count from 1, and columns from 0.
    """

    cells: pl.DataFrame
    merges: pl.DataFrame
    hidden_rows: pl.Series
    height: int
    width: int
    # The rows of formulas that are stored as 0, where that may not be their result.
    doubtful_rows: pl.Series = field(default_factory=pl.Series)


class Package(Protocol):
    """One format's file."""

    sheets: list[str]
    counts_from_1904: bool

    def marks(self, sheet: str) -> Marks: ...


def marks_of(cells: pl.DataFrame, formats: Sequence[str], merges: pl.DataFrame, hidden_rows: pl.Series) -> Marks:
    """From cells that have a `style`, which indexes `formats`."""
    style = pl.col("style")
    digits = {index: len(code) for index, code in enumerate(formats) if re.fullmatch("00+", code)}
    cells = cells.with_columns(
        is_percent=style.is_in([index for index, code in enumerate(formats) if "%" in code]),
        has_sign=style.is_in([index for index, code in enumerate(formats) if _SIGN in code and "%" not in code]),
        digits=style.replace_strict(digits, default=None, return_dtype=pl.UInt32)
        if digits
        else pl.lit(None, pl.UInt32),
    )
    height, width = cells.select(pl.col("_row").max(), pl.col("column").max() + 1).row(0)
    return Marks(cells, merges, hidden_rows, height or 0, width or 0)


def formats_of(styles: Sequence[int], own: Mapping[int, str]) -> list[str]:
    """Each style's number format, without the text that it merely shows."""
    codes = {**_BUILT_IN_FORMATS, **own}
    return [_LITERAL.sub(lambda text: _SIGN * (text[0].strip('"\\ ') == "%"), codes.get(style, "")) for style in styles]


@dataclass
class Records:
    """Gathers the marks of the binary formats, whose records can only be read one after another."""

    cells: list[tuple[int, int, int, bool, str | None]] = field(default_factory=list)
    merges: list[tuple[int, int, int]] = field(default_factory=list)
    hidden_rows: list[int] = field(default_factory=list)

    def add(self, row: int, column: int, style: int, *, is_text: bool = False, error: int | None = None) -> None:
        self.cells.append(
            (row + 1, column, style, is_text, None if error is None else _ERROR_CODES.get(error, "#VALUE!"))
        )

    def marks(self, formats: Sequence[str]) -> Marks:
        schema = {"_row": pl.Int64, "column": pl.Int64, "style": pl.Int64, "is_text": pl.Boolean, "fault": pl.String}
        merges = pl.DataFrame(self.merges, dict.fromkeys(("column", "top", "bottom"), pl.Int64), orient="row")
        cells = pl.DataFrame(self.cells, schema, orient="row")
        return marks_of(cells, formats, merges, pl.Series(self.hidden_rows, dtype=pl.Int64))


def elements(xml: str, pattern: str) -> pl.DataFrame:
    """Each match, in a column `xml`."""
    return pl.Series("xml", [xml]).str.extract_all(pattern).explode().drop_nulls().to_frame()


def attribute(name: str) -> pl.Expr:
    return pl.col("xml").str.extract(rf"""^[^>]*?\s{name}=["']([^"']*)""")
