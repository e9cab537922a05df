"""A workbook's sheets, to grids."""

from __future__ import annotations

import io
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path

import fastexcel
import polars as pl

from ksrules import _limits
from ksrules._errors import DataError, KsrulesError, Log
from ksrules._read.context import rows_named
from ksrules._read.layout.grid import Grid, cell, shown_as_percent, stored_number, trimmed
from ksrules._read.sources.workbooks.marks import UNCALCULATED, Marks, Package
from ksrules._read.sources.workbooks.ods import Ods
from ksrules._read.sources.workbooks.xls import Xls
from ksrules._read.sources.workbooks.xlsb import Xlsb
from ksrules._read.sources.workbooks.xlsx import Xlsx

RECALCULATE = "open the workbook in a spreadsheet program, recalculate all of it (Ctrl+Shift+Alt+F9), and save it"
_DAY_AND_TIME = r"^\d{4}-\d\d-\d\d \d\d:"
_KNOWN_FAULTS = ["#NULL!", "#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!", "#N/A", UNCALCULATED]


class Workbook:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._read: dict[str, tuple[Grid, Marks]] = {}
        with self._readable():
            self._data = path.read_bytes()
            self._package: Package = self._unzipped() if self._data.startswith(b"PK") else Xls(self._data)
        self.sheets = list(self._package.sheets)
        self.counts_from_1904 = self._package.counts_from_1904

    def _unzipped(self) -> Package:
        archive = zipfile.ZipFile(io.BytesIO(self._data))
        size, parts = sum(entry.file_size for entry in archive.infolist()), archive.namelist()
        if size > _limits.WORKBOOK_BYTES:
            raise DataError(
                f"the workbook unpacks to {size // 10**6:,} MB, and the limit is {_limits.WORKBOOK_BYTES // 10**6} MB",
                place=str(self.path),
                hint="save its tables as CSV or Parquet, which have no limit",
            )
        # Unpacking checks each part against its declared size, before another library trusts it.
        if archive.testzip() is not None:
            raise zipfile.BadZipFile("a part of it is damaged")
        if "xl/workbook.xml" in parts:
            return Xlsx(archive)
        if "xl/workbook.bin" in parts:
            return Xlsb(archive)
        if "mimetype" in parts and b"opendocument.spreadsheet" in archive.read("mimetype"):
            return Ods(archive)
        hint = "unpack it if it is an archive; save any other spreadsheet as xlsx or CSV"
        raise DataError("this is a zip file, but no workbook", place=str(self.path), hint=hint)

    @contextmanager
    def _readable(self) -> Iterator[None]:
        try:
            yield
        except (KsrulesError, KeyboardInterrupt, SystemExit):
            raise
        except BaseException as error:  # A panic in the reader is no Exception.
            cause = str(error).partition("\n")[0]
            hint = "open it in a spreadsheet program and save it again as xlsx"
            raise DataError(f"the workbook cannot be read: {cause}", place=str(self.path), hint=hint) from error

    @cached_property
    def _reader(self) -> fastexcel.ExcelReader:
        return fastexcel.read_excel(self._data)

    def grid(self, name: str) -> Grid:
        return self._sheet(name)[0]

    def warn_of_doubts(self, name: str, read: pl.Series, label: str, log: Log) -> None:
        """`read` has the numbers of the rows that are data."""
        marks = self._sheet(name)[1]
        zeros = "formulas are all stored as 0, and may never have been calculated"
        for rows, message, hint in (
            (marks.hidden_rows, "hidden rows are read too", "delete those that should not count"),
            (marks.doubtful_rows, zeros, RECALCULATE),
        ):
            if len(rows) and len(found := rows.filter(rows.is_in(read.implode()))):
                log.warn(message, f"{label}, {rows_named(found)}", hint)

    def _sheet(self, name: str) -> tuple[Grid, Marks]:
        if name not in self._read:
            with self._readable():
                marks = self._package.marks(name)
                if marks.height * marks.width > _limits.WORKBOOK_CELLS:
                    raise DataError(
                        f"the sheet spans {marks.height:,} rows and {marks.width:,} columns, "
                        f"and the limit is {_limits.WORKBOOK_CELLS:,} cells",
                        place=f"{self.path}, sheet `{name}`",
                        hint="delete stray cells far from the table, or save it as CSV",
                    )
                self._read[name] = (self._grid(name, marks), marks)
        return self._read[name]

    def _grid(self, name: str, marks: Marks) -> Grid:
        if isinstance(self._package, Xlsx) and not marks.cells["fault"].is_in(_KNOWN_FAULTS).all():
            reader = fastexcel.read_excel(self._package.with_errors_as_text(name))
        else:
            reader = self._reader
        # Text rounds numbers, and numbers take in text that looks like one, so both readings are needed.
        as_text = reader.load_sheet(name, header_row=None, skip_rows=0, dtypes="string")
        texts = as_text.to_polars()
        numbers = reader.load_sheet(name, header_row=None, skip_rows=0, dtypes="float").to_polars()
        height, width = texts.shape
        columns = [pl.int_range(1, height + 1, eager=True).alias("_row")]
        if height and width:
            values = pl.DataFrame({"text": pl.concat(texts.get_columns()), "number": pl.concat(numbers.get_columns())})
            cells = _cells(values, marks, height, as_text.selected_columns[0].absolute_index)
            for position in range(width):
                names = (cell(position), stored_number(cell(position)), shown_as_percent(cell(position)))
                columns += map(pl.Series.alias, cells.slice(position * height, height), names)
        return Grid(pl.DataFrame(columns), width)


def _cells(values: pl.DataFrame, marks: Marks, height: int, first_column: int) -> pl.DataFrame:
    """The text, stored number and percent format of every cell. `values` has the columns one under another."""
    text, number, row = pl.col("text"), pl.col("number"), pl.col("_row")

    def index(row: pl.Expr) -> pl.Expr:
        return (pl.col("column") - first_column) * height + row - 1

    own = marks.cells.filter(row <= height).select(
        "is_text", "is_percent", "has_sign", "digits", "fault", index=index(row)
    )
    is_number = ~pl.col("is_text").fill_null(False) & ~text.str.contains(_DAY_AND_TIME) & pl.col("fault").is_null()
    padded = pl.when(is_number & text.str.contains(r"^\d+$")).then(text.str.zfill(pl.col("digits")))
    values = values.with_columns(index=pl.int_range(pl.len()))
    cells = values.join(own.unique("index"), on="index", how="left", maintain_order="left").select(
        "index",
        text=trimmed(pl.coalesce("fault", padded, text.str.strip_suffix(" 00:00:00"))),
        number=pl.when(is_number).then(pl.when("has_sign").then(number / 100).otherwise(number)),
        percent=(pl.col("is_percent") | pl.col("has_sign")).fill_null(False),
    )
    top, bottom = pl.col("top"), pl.col("bottom").clip(upper_bound=height)
    merges = marks.merges.filter(bottom > top).select(index=index(top), last=index(bottom))
    if len(merges):
        # A label merged over several rows belongs to each of them.
        tops = merges.join(cells.select("index", label="text"), on="index")
        cells = cells.join_asof(tops.sort("index"), on="index")
        reaches = (pl.col("index") <= pl.col("last")) & text.is_null()
        # A merged figure might be each row's or their sum: as NaN it stays empty where numbers are read.
        cells = cells.with_columns(
            text=pl.when(reaches).then("label").otherwise(text),
            number=pl.when(reaches).then(float("nan")).otherwise(number),
        )
    return cells.select("text", "number", "percent").rechunk()
