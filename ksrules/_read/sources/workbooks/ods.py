"""The marks of an OpenDocument spreadsheet."""

from __future__ import annotations

import html
import re
import zipfile

import polars as pl

from ksrules import _limits
from ksrules._read.sources.workbooks.marks import UNCALCULATED, Marks, attribute, elements

_CELL = r"table:(?:covered-)?table-cell"
_ROW_OR_CELL = rf"(?s)<table:table-row(?:[\s/][^>]*)?>|<{_CELL}(?:\s[^>]*)?/>|<{_CELL}(?:\s[^>]*[^/>])?>.*?</{_CELL}>"


class Ods:
    def __init__(self, archive: zipfile.ZipFile) -> None:
        settings, *tables = re.split(r"<table:table(?=\s)", archive.read("content.xml").decode("utf-8"))
        names = (re.search(r"""table:name=(["'])(.*?)\1""", table) for table in tables)
        self._tables = {html.unescape(name[2]): table for name, table in zip(names, tables, strict=True) if name}
        self.sheets = list(self._tables)
        self.counts_from_1904 = bool(re.search(r"<table:null-date[^>]*1904-01-01", settings))

    def marks(self, sheet: str) -> Marks:
        element, is_row, rows, columns = pl.col("xml"), pl.col("is_row"), pl.col("rows"), pl.col("columns")
        found = elements(self._tables[sheet], _ROW_OR_CELL).with_columns(
            is_row=element.str.starts_with("<table:table-row")
        )
        # One element stands for a run of equal rows or cells.
        found = found.with_columns(
            rows=pl.when(is_row).then(_count("rows-repeated")).forward_fill(),
            columns=pl.when(is_row).then(0).otherwise(_count("columns-repeated")),
            line=is_row.cum_sum(),
        ).with_columns(_row=(rows * is_row).cum_sum() - rows + 1, column=columns.cum_sum().over("line") - columns)
        kind, shown = attribute("office:value-type"), element.str.extract(r"<text:p>([^<]*)</text:p>\s*</[^>]*>$")
        is_formula = attribute("table:formula").is_not_null()
        cells = found.filter(~is_row & (kind.is_not_null() | is_formula)).select(
            "_row",
            "column",
            "rows",
            "columns",
            spans=_count("rows-spanned"),
            is_text=~kind.is_in(["float", "percentage", "currency"]),
            is_percent=kind == "percentage",
            has_sign=(kind == "float") & shown.str.ends_with("%"),
            digits=shown.str.extract(r"^(0\d+)$").str.len_chars(),
            fault=pl.when(is_formula & shown.str.contains(r"^(?:#|Err:\d)"))
            .then(shown.str.replace(r"^Err:.*", "#VALUE!"))
            .when(shown.is_in(["TRUE", "FALSE"]))
            .then(shown)
            .when(kind.is_null() & shown.is_null() & ~element.str.contains("<text:p"))
            .then(pl.lit(UNCALCULATED)),
        )
        row, column = pl.col("_row"), pl.col("column")
        height, width = (end or 0 for end in cells.select((row + rows).max() - 1, (column + columns).max()).row(0))
        merges = cells.select("column", top=row, bottom=row + pl.col("spans") - 1)
        if height * width > _limits.WORKBOOK_CELLS:
            return Marks(cells, merges, pl.Series(), height, width)  # It is refused, so its runs are not spelt out.
        hidden = found.filter(is_row & attribute("table:visibility").is_in(["collapse", "filter"]))
        hidden = hidden.select(pl.int_ranges(row, pl.min_horizontal(row + rows, height + 1)))
        cells = cells.with_columns(_row=pl.int_ranges(row, row + rows)).explode("_row")
        cells = cells.with_columns(column=pl.int_ranges(column, column + columns)).explode("column")
        return Marks(cells, merges, hidden.to_series().explode().drop_nulls(), height, width)


def _count(what: str) -> pl.Expr:
    return attribute(f"table:number-{what}").cast(pl.Int64).fill_null(1)
