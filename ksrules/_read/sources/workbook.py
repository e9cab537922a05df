"""An xlsx sheet, to a grid. fastexcel gives the values; `sheet_marks` gives what it leaves out."""

from __future__ import annotations

import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import fastexcel
import polars as pl

from ksrules import _limits
from ksrules._errors import DataError, KsrulesError, Log
from ksrules._read.context import rows_named
from ksrules._read.layout.grid import Grid, cell, shown_as_percent, stored_number, trimmed
from ksrules._read.sources.sheet_marks import Marks, Package

_DAY_AND_TIME = r"^\d{4}-\d\d-\d\d \d\d:"


class Workbook:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._read: dict[str, tuple[Grid, Marks]] = {}
        with self._readable(), zipfile.ZipFile(path) as archive:
            size = sum(entry.file_size for entry in archive.infolist())
            if size > _limits.WORKBOOK_BYTES:
                raise DataError(
                    f"the workbook unpacks to {size // 10**6:,} MB, "
                    f"and the limit is {_limits.WORKBOOK_BYTES // 10**6} MB",
                    place=str(path),
                    hint="save its tables as CSV or Parquet, which have no limit",
                )
            if "xl/workbook.xml" not in archive.namelist():
                hint = "unpack it if it is an archive; save any other spreadsheet as xlsx or CSV"
                raise DataError("this is a zip file, but no xlsx workbook", place=str(path), hint=hint)
            # Unpacking checks each part against its declared size, before another library trusts it.
            if archive.testzip() is not None:
                raise zipfile.BadZipFile("a part of it is damaged")
            self._package = Package(archive)
        self.sheets = list(self._package.sheets)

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

    def grid(self, name: str) -> Grid:
        return self._sheet(name)[0]

    def warn_of_doubts(self, name: str, label: str, log: Log) -> None:
        grid, marks = self._sheet(name)
        filled = pl.any_horizontal(False, *(pl.col(cell(i)).is_not_null() for i in range(grid.width)))
        if len(hidden := grid.cells.filter(filled & pl.col("_row").is_in(marks.hidden_rows.implode()))["_row"]):
            log.warn("hidden rows are read too", f"{label}, {rows_named(hidden)}", "delete those that should not count")

    def _sheet(self, name: str) -> tuple[Grid, Marks]:
        if name not in self._read:
            with self._readable(), zipfile.ZipFile(self.path) as archive:
                marks = self._package.marks(archive, name)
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
        reader = fastexcel.read_excel(self.path.read_bytes())
        # Text rounds numbers, and numbers take in text that looks like one, so both readings are needed.
        as_text = reader.load_sheet(name, header_row=None, skip_rows=0, dtypes="string")
        texts = as_text.to_polars()
        numbers = reader.load_sheet(name, header_row=None, skip_rows=0, dtypes="float").to_polars()
        rows = pl.DataFrame({"_row": pl.int_range(1, len(texts) + 1, eager=True)})
        columns = [rows]
        for position, info in enumerate(as_text.selected_columns):
            values = rows.with_columns(text=texts[:, position], number=numbers[:, position])
            columns.append(_column(values, marks, info.absolute_index, cell(position)))
        return Grid(pl.DataFrame([series for frame in columns for series in frame]), texts.width)


def _column(values: pl.DataFrame, marks: Marks, index: int, name: str) -> pl.DataFrame:
    text, number = pl.col("text"), pl.col("number")
    own = marks.cells.filter(pl.col("column") == index).unique("_row")
    is_number = ~pl.col("is_text").fill_null(False) & ~text.str.contains(_DAY_AND_TIME) & pl.col("fault").is_null()
    padded = pl.when(is_number & text.str.contains(r"^\d+$")).then(text.str.zfill(pl.col("digits")))
    cells = values.join(own, on="_row", how="left", maintain_order="left").select(
        "_row",
        text=trimmed(pl.coalesce("fault", padded, text.str.strip_suffix(" 00:00:00"))),
        number=pl.when(is_number).then(number),
        percent=pl.col("is_percent").fill_null(False),
    )
    merges = marks.merges.filter(pl.col("column") == index).sort("top")
    if len(merges):
        # A label merged over several rows belongs to each of them.
        tops = merges.join(cells.select(top="_row", label="text"), on="top")
        cells = cells.join_asof(tops.sort("top"), left_on="_row", right_on="top")
        reaches = (pl.col("_row") <= pl.col("bottom")) & text.is_null()
        # A merged figure might be each row's or their sum: as NaN it stays empty where numbers are read.
        cells = cells.with_columns(
            text=pl.when(reaches).then("label").otherwise(text),
            number=pl.when(reaches).then(float("nan")).otherwise(number),
        )
    return cells.select(
        text.alias(name), number.alias(stored_number(name)), pl.col("percent").alias(shown_as_percent(name))
    )
