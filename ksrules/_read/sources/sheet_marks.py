"""What a sheet's XML says beyond its values: error cells, formats that change a meaning, merges, hidden rows."""

from __future__ import annotations

import posixpath
import re
import zipfile
from dataclasses import dataclass
from xml.etree import ElementTree

import polars as pl

_BUILT_IN_FORMATS = {"9": "0%", "10": "0.00%"}
_LITERAL = re.compile(r'"[^"]*"|[\\_*].|\[[^\]]*\]')
_TAG = r"<(?:\w+:)?"
_CELL = rf"(?s){_TAG}c(?:\s[^>]*[^/>])?>.*?</(?:\w+:)?c>"
UNCALCULATED = "=(a formula that was never calculated)"


@dataclass(frozen=True)
class Marks:
    """`cells` has `_row`, `column`, `is_text`, `is_percent`, `digits` (for leading zeros) and `fault`."""

    cells: pl.DataFrame
    merges: pl.DataFrame
    hidden_rows: pl.Series
    height: int
    width: int


class Package:
    """The parts of an xlsx file."""

    def __init__(self, archive: zipfile.ZipFile) -> None:
        links = _parse(archive, "xl/_rels/workbook.xml.rels")
        parts = {
            link.get("Id"): posixpath.normpath(posixpath.join("/xl", link.get("Target", ""))).lstrip("/")
            for link in links
            if link.get("Type", "").endswith("/worksheet")
        }
        self.sheets: dict[str, str] = {}
        for sheet in _parse(archive, "xl/workbook.xml").iterfind("{*}sheets/{*}sheet"):
            link_id = next((value for key, value in sheet.items() if key.endswith("}id")), None)
            if link_id in parts:
                self.sheets[sheet.get("name", "")] = parts[link_id]
        self._formats = _formats(archive)

    def marks(self, archive: zipfile.ZipFile, sheet: str) -> Marks:
        xml = pl.Series("xml", [archive.read(self.sheets[sheet]).decode("utf-8")])
        element, kind, style = pl.col("xml"), _attribute("t"), _attribute("s").cast(pl.Int64).fill_null(0)
        percents = [index for index, code in enumerate(self._formats) if "%" in code]
        digits = {index: len(code) for index, code in enumerate(self._formats) if re.fullmatch("00+", code)}
        value = element.str.extract(rf"{_TAG}v>([^<]+)<")
        uncalculated = element.str.contains(rf"{_TAG}f[\s>/]") & value.is_null() & kind.ne_missing("str")
        cells = _all(xml, _CELL).select(
            _row=_attribute("r").str.extract(r"(\d+)").cast(pl.Int64),
            column=_column_index(_attribute("r")),
            is_text=kind.is_in(["s", "str", "inlineStr", "b", "d"]),
            is_percent=style.is_in(percents),
            digits=style.replace_strict(digits, default=None, return_dtype=pl.UInt32)
            if digits
            else pl.lit(None, pl.UInt32),
            fault=pl.when(kind == "e").then(value).when(uncalculated).then(pl.lit(UNCALCULATED)),
        )
        if cells["_row"].null_count():
            raise ValueError("its cells have no addresses")
        merges = _all(xml, rf"{_TAG}mergeCell\s[^>]*>").select(
            column=_column_index(_attribute("ref")),
            top=_attribute("ref").str.extract(r"(\d+):").cast(pl.Int64),
            bottom=_attribute("ref").str.extract(r"(\d+)$").cast(pl.Int64),
        )
        hidden = _all(xml, rf'{_TAG}row\s[^>]*hidden="(?:1|true)"[^>]*>').select(_attribute("r").cast(pl.Int64))
        height, width = cells.select(pl.col("_row").max(), pl.col("column").max() + 1).row(0)
        return Marks(
            cells, merges.filter(pl.col("bottom") > pl.col("top")), hidden.to_series(), height or 0, width or 0
        )


def _parse(archive: zipfile.ZipFile, part: str) -> ElementTree.Element:
    return ElementTree.fromstring(archive.read(part))


def _formats(archive: zipfile.ZipFile) -> list[str]:
    """Each style's number format, without the text that it merely shows."""
    if "xl/styles.xml" not in archive.namelist():
        return []
    styles = _parse(archive, "xl/styles.xml")
    own = {f.get("numFmtId", ""): f.get("formatCode", "") for f in styles.iterfind("{*}numFmts/{*}numFmt")}
    codes = _BUILT_IN_FORMATS | own
    return [_LITERAL.sub("", codes.get(xf.get("numFmtId", ""), "")) for xf in styles.iterfind("{*}cellXfs/{*}xf")]


def _all(xml: pl.Series, pattern: str) -> pl.DataFrame:
    return xml.str.extract_all(pattern).explode().drop_nulls().to_frame()


def _attribute(name: str) -> pl.Expr:
    return pl.col("xml").str.extract(rf"""^[^>]*?\s{name}=["']([^"']*)""")


def _column_index(address: pl.Expr) -> pl.Expr:
    """A is 0 and AA is 26. In base 36, A is 10."""
    letters = address.str.extract("^([A-Z]+)").str.pad_start(3, "9")
    places = [(letters.str.slice(i, 1).str.to_integer(base=36) - 9) * 26 ** (2 - i) for i in range(3)]
    return pl.sum_horizontal(places) - 1
