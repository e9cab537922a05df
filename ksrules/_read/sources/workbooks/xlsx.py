"""The marks of an xlsx file."""

from __future__ import annotations

import io
import posixpath
import re
import zipfile
from dataclasses import replace
from xml.etree import ElementTree

import polars as pl

from ksrules._read.sources.workbooks.marks import UNCALCULATED, Marks, attribute, elements, formats_of, marks_of

_TAG = r"<(?:\w+:)?"
_ROW_OR_CELL = rf"(?s){_TAG}row(?:[\s/][^>]*)?>|{_TAG}c(?:\s[^>]*)?/>|{_TAG}c(?:\s[^>]*[^/>])?>.*?</(?:\w+:)?c>"


class Xlsx:
    def __init__(self, archive: zipfile.ZipFile) -> None:
        self._archive = archive
        parts = worksheet_parts(archive, "xl/_rels/workbook.xml.rels")
        book = _parse(archive, "xl/workbook.xml")
        self._parts: dict[str, str] = {}
        for sheet in book.iterfind("{*}sheets/{*}sheet"):
            link_id = next((value for key, value in sheet.items() if key.endswith("}id")), "")
            if link_id in parts:
                self._parts[sheet.get("name", "")] = parts[link_id]
        self.sheets = list(self._parts)
        self.counts_from_1904 = _is_set(book, "workbookPr", "date1904")
        self._awaits_calculation = _is_set(book, "calcPr", "fullCalcOnLoad")
        self._formats = _formats(archive)

    def marks(self, sheet: str) -> Marks:
        xml = self._archive.read(self._parts[sheet]).decode("utf-8")
        element, kind = pl.col("xml"), attribute("t")
        found = _addressed(elements(xml, _ROW_OR_CELL))
        value, is_formula = element.str.extract(rf"{_TAG}v>([^<]+)<"), element.str.contains(rf"{_TAG}f[\s>/]")
        cells = found.filter(~pl.col("is_row") & ~element.str.ends_with("/>")).select(
            "_row",
            "column",
            style=attribute("s").cast(pl.Int64, strict=False).fill_null(0),
            is_text=kind.is_in(["s", "str", "inlineStr", "b", "d"]),
            is_zero=pl.when(is_formula).then(value.is_in(["0", "0.0"])),
            fault=pl.when(kind == "e")
            .then(value)
            .when(is_formula & value.is_null() & kind.ne_missing("str"))
            .then(pl.lit(UNCALCULATED)),
        )
        # A program that cannot calculate stores 0 for each formula, and asks Excel to calculate on opening.
        zero = pl.col("is_zero")
        if self._awaits_calculation:
            fault = pl.when(zero & zero.all()).then(pl.lit(UNCALCULATED)).otherwise("fault")
            cells = cells.with_columns(fault=fault)
        is_doubtful = zero.all().over("column") if self._awaits_calculation else zero.all() & (zero.count() > 1)
        doubtful = cells.filter(zero & is_doubtful & pl.col("fault").is_null())["_row"].unique().sort()
        merges = elements(xml, rf"{_TAG}mergeCell\s[^>]*>").select(
            column=_column_index(attribute("ref")),
            top=attribute("ref").str.extract(r"(\d+):").cast(pl.Int64),
            bottom=attribute("ref").str.extract(r"(\d+)$").cast(pl.Int64),
        )
        hidden = found.filter("is_row").filter(attribute("hidden").is_in(["1", "true"]))["_row"]
        return replace(marks_of(cells, self._formats, merges, hidden), doubtful_rows=doubtful)

    def with_errors_as_text(self, sheet: str) -> bytes:
        """The file for fastexcel, which gives up on a sheet that has a newer error value such as #SPILL!."""
        copy = io.BytesIO()
        with zipfile.ZipFile(copy, "w") as archive:
            for part in {*self._archive.namelist()} - {*self._parts.values()}:
                archive.writestr(part, self._archive.read(part))
            xml = self._archive.read(self._parts[sheet])
            archive.writestr(self._parts[sheet], re.sub(rb"""\st=["']e["']""", b' t="str"', xml))
        return copy.getvalue()


def worksheet_parts(archive: zipfile.ZipFile, links: str) -> dict[str, str]:
    return {
        link.get("Id", ""): posixpath.normpath(posixpath.join("/xl", link.get("Target", ""))).lstrip("/")
        for link in _parse(archive, links)
        if link.get("Type", "").endswith("/worksheet")
    }


def _parse(archive: zipfile.ZipFile, part: str) -> ElementTree.Element:
    return ElementTree.fromstring(archive.read(part))


def _is_set(book: ElementTree.Element, tag: str, name: str) -> bool:
    return any(element.get(name) in ("1", "true") for element in book.iterfind(f"{{*}}{tag}"))


def _formats(archive: zipfile.ZipFile) -> list[str]:
    if "xl/styles.xml" not in archive.namelist():
        return []
    styles = _parse(archive, "xl/styles.xml")
    own = {int(f.get("numFmtId", 0)): f.get("formatCode", "") for f in styles.iterfind("{*}numFmts/{*}numFmt")}
    return formats_of([int(xf.get("numFmtId", 0)) for xf in styles.iterfind("{*}cellXfs/{*}xf")], own)


def _addressed(found: pl.DataFrame) -> pl.DataFrame:
    """A row or cell with no address follows the one before it."""
    is_row, address, index = pl.col("is_row"), pl.col("address"), pl.int_range(pl.len())
    found = found.with_columns(is_row=pl.col("xml").str.contains(rf"^{_TAG}row"), address=attribute("r"))
    count, row = is_row.cum_sum().cast(pl.Int64), address.str.extract(r"(\d+)").cast(pl.Int64)
    column = pl.when(is_row).then(-1).when(address.is_not_null()).then(_column_index(address))
    return found.with_columns(
        _row=(row - count).forward_fill().fill_null(0) + count, column=(column - index).forward_fill() + index
    )


def _column_index(address: pl.Expr) -> pl.Expr:
    """A is 0 and AA is 26. In base 36, A is 10."""
    letters = address.str.extract("^([A-Z]+)").str.pad_start(3, "9")
    places = [(letters.str.slice(i, 1).str.to_integer(base=36) - 9) * 26 ** (2 - i) for i in range(3)]
    return pl.sum_horizontal(places) - 1
