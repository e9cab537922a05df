"""`marked.xls` and `marked.ods` are one sheet, as LibreOffice saves it. `xlsb` below writes its first rows."""

import re
import struct
import zipfile
from datetime import date
from pathlib import Path

import pytest
import xlsxwriter
from dated import JAN, PRICES, read_as
from reading import has, read, refusal, table

HERE = Path(__file__).parent
HEADER = ("segment", "weight", "return")
LENIENT = [table("holdings", "weight:ratio return:ratio id?:text", optional=False)]


def written(path, rows, edit=None, **options):
    """By a program that cannot calculate. A pair is a formula and its stored result; `edit` changes the XML."""
    with xlsxwriter.Workbook(path, options) as book:
        sheet = book.add_worksheet("data")
        for at, row in enumerate(rows):
            for column, value in enumerate(row):
                if isinstance(value, tuple):
                    sheet.write_formula(at, column, value[0], None, value[1])
                elif isinstance(value, date):
                    sheet.write_datetime(at, column, value, book.add_format({"num_format": "yyyy-mm-dd"}))
                else:
                    sheet.write(at, column, value)
    if edit:
        with zipfile.ZipFile(path) as archive:
            parts = {name: archive.read(name).decode() for name in archive.namelist()}
        with zipfile.ZipFile(path, "w") as archive:
            for name, xml in parts.items():
                archive.writestr(name, edit(xml))
    return path


def xlsb(path):
    def record(kind, layout="", *values, texts=()):
        data = struct.pack(f"<{layout}", *values)
        data += b"".join(struct.pack("<I", len(text)) + text.encode("utf-16-le") for text in texts)
        return bytes([kind] if kind < 128 else [kind & 127 | 128, kind >> 7]) + bytes([len(data)]) + data

    def row(index, *cells, hidden=False):
        return record(0, "IIHBB5x", index, 0, 300, 0, 16 * hidden) + b"".join(cells)

    def number(column, value, style=0):
        return record(5, "IId", column, style, value)

    def text(column, value):
        return record(6, "II", column, 0, texts=[value])

    rows = [
        row(1, *(text(at, name) for at, name in enumerate(["date", "id", "weight", "return", "value"], 1))),
        row(
            2,
            number(1, 45322),
            number(2, 123, 2),
            number(3, 0.6, 1),
            number(4, 0.1234567890123, 1),
            record(3, "IIB", 5, 0, 7),
        ),
        row(3, text(2, "007"), number(3, 0.4), number(4, 5)),
        row(4, number(1, 45322), text(2, "x"), number(3, 0.4), record(3, "IIB", 4, 0, 42), hidden=True),
    ]
    sheet = record(148, "4I", 1, 4, 1, 5) + record(145) + b"".join(rows) + record(146) + record(176, "4I", 2, 3, 1, 1)
    styles = record(615, "I", 1) + record(44, "H", 164, texts=["000000"]) + record(617, "I", 3)
    styles += b"".join(record(47, "HH12x", 0, code) for code in (0, 10, 164))
    link = '<Relationship Id="r" Type="http://x/worksheet" Target="worksheets/sheet1.bin"/>'
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr(
            "xl/workbook.bin", record(156, "II", 0, 1, texts=["r", "holdings"]) + record(144) + record(132)
        )
        archive.writestr("xl/_rels/workbook.bin.rels", f"<Relationships>{link}</Relationships>")
        archive.writestr("xl/styles.bin", styles)
        archive.writestr("xl/worksheets/sheet1.bin", sheet)
    return path


@pytest.mark.parametrize("extension", ["xls", "ods", "xlsb"])
def test_other_formats_keep_their_marks(tmp_path, extension):
    path = xlsb(tmp_path / "a.xlsb") if extension == "xlsb" else HERE / f"marked.{extension}"
    found = read(path, specs=LENIENT, percent=True)
    assert found.rows("_row period id weight return") == [
        (3, JAN, "000123", 0.6, 0.1234567890123),
        (4, JAN, "007", 0.004, 0.05),
        (5, JAN, "x", 0.004, None),
    ]
    assert has(found.said, "hidden rows", "row 5")
    assert has(refusal(path), "`#DIV/0!`", "row 3, column `value`")


@pytest.mark.parametrize("row", [("UK", 1, "=B2/10"), ("=B2&B2", 1, 0.1)])
def test_formulas_stored_as_zero(tmp_path, row):
    assert has(refusal(written(tmp_path / "a.xlsx", [HEADER, row])), "never calculated", "row 2", "recalculate")


def test_a_result_of_zero_among_others_is_one(tmp_path):
    found = read(written(tmp_path / "a.xlsx", [HEADER, ("UK", 0.5, ("=1-1", 0)), ("US", 0.5, ("=1/10", 0.1))]))
    assert (found["return"], found.said) == ([0, 0.1], "")


def test_zeros_that_were_saved_again_are_doubted(tmp_path):
    rows = [HEADER, ("UK", 0.5, "=B2/10"), ("US", 0.5, "=B3/10")]
    path = written(tmp_path / "a.xlsx", rows, lambda xml: xml.replace(' fullCalcOnLoad="1"', ""))
    assert has(read(path).said, "warning", "stored as 0", "rows 2, 3")


def test_formulas_that_are_not_needed(tmp_path):
    rows = [(*HEADER, "check"), ("UK", 1, 0.1, "=B2*C2"), ("Total", "=SUM(B2:B2)", "=C2")]
    assert read(written(tmp_path / "a.xlsx", rows)).rows("segment return") == [("UK", 0.1)]


def test_days_counted_from_1904(tmp_path):
    path = written(tmp_path / "a.xlsx", [("date", *HEADER), (43860, "UK", 1, 0), (JAN, "US", 1, 0)], date_1904=True)
    assert read(path)["period"] == [JAN, JAN]
    wide = written(tmp_path / "b.xlsx", [("date", "OAK"), (43860, 43860)], date_1904=True)
    assert read_as(PRICES, wide).rows("date price") == [(JAN, 43860)]


@pytest.mark.parametrize("error", ["#SPILL!", "#CALC!", "#BUSY!"])
def test_newer_error_values(tmp_path, error):
    def saved(header):
        rows = [(*HEADER, header), ("UK", 1, 0.1, ("=A:A", "#REF!"))]
        return written(tmp_path / f"{header}.xlsx", rows, lambda xml: xml.replace("#REF!", error))

    assert read(saved("note"))["return"] == [0.1]
    assert has(refusal(saved("value")), error, "row 2, column `value`")


@pytest.mark.parametrize("addresses", [r' r="[A-Z]+\d+"', r' r="[A-Z]*\d+"', r' r="[BC]\d+"'])
def test_cells_with_no_address(tmp_path, addresses):
    def saved(last):
        rows = [(*HEADER, "value"), ("UK", 0.6, 0.1, 1), ("US", 0.4, 0.2, last)]
        return written(tmp_path / "a.xlsx", rows, lambda xml: re.sub(addresses, "", xml))

    assert read(saved(2)).rows("_row segment return value") == [(2, "UK", 0.1, 1), (3, "US", 0.2, 2)]
    assert "row 3, column `value`" in refusal(saved(("=1/0", "#DIV/0!")))
