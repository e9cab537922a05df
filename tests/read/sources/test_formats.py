import zipfile
from datetime import date

import openpyxl
import pandas as pd
import polars as pl
import pytest
from reading import BRINSON, SIMPLE, has, read, refusal

from ksrules import UsageError, _limits
from ksrules._errors import Log
from ksrules._options import Options
from ksrules._read.inputs import read_inputs
from ksrules._read.model import InlineText
from ksrules._scaffold.input_workbook import template_workbook

TEXT = "segment,weight,return\nZürich,0.6,0.1\nNA,0.4,-0.05\n"
ROWS = [("Zürich", 0.6, 0.1), ("NA", 0.4, -0.05)]
HEADER = ("segment", "weight", "return")
NAMES = "segment weight return"
FRAME = pl.DataFrame(ROWS, schema=HEADER, orient="row")
RATES = "currency,spot\nEUR,1.1\n"


def saved(path, content):
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def workbook(path, edit=None, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    if edit:
        edit(book.worksheets[0])
    book.save(path)
    return path


@pytest.mark.parametrize("separator", [",", ";", "\t", "|", ", "])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_separators_and_line_ends(tmp_path, separator, line_end):
    path = saved(tmp_path / "a.csv", TEXT.replace(",", separator).replace("\n", line_end))
    assert read(path).rows(NAMES) == ROWS


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_encodings(tmp_path, encoding):
    assert read(saved(tmp_path / "a.txt", TEXT.encode(encoding))).rows(NAMES) == ROWS


def test_other_code_pages_are_asked_for(tmp_path):
    path = saved(tmp_path / "a.csv", TEXT.replace("Zürich", "Москва").encode("cp1251"))
    assert has(refusal(path), "--encoding", "line 2")
    assert read(path, encoding="cp1251")["segment"] == ["Москва", "NA"]


@pytest.mark.parametrize("frame", [FRAME, FRAME.lazy(), FRAME.to_arrow(), FRAME.to_pandas().set_index("segment")])
def test_frames(frame):
    assert read(frame).rows(NAMES) == ROWS


def test_pandas_columns_of_mixed_objects_and_gaps():
    frame = pd.DataFrame(
        {
            "Date": pd.to_datetime(["2024-01-31"] * 2).tz_localize("Asia/Tokyo"),
            "id": [12.0, None],
            "weight": ["60%", "40%"],
            "return": [0.1, float("nan")],
        }
    )
    day = date(2024, 1, 31)
    assert read(frame).rows("period id weight return") == [(day, "12", 0.6, 0.1), (day, None, 0.4, None)]


def test_parquet_parts_keep_their_own_file_and_row(tmp_path):
    for month in ("2024-01-31", "2024-02-29"):
        (tmp_path / f"period={month}").mkdir()
        FRAME.write_parquet(tmp_path / f"period={month}" / "part.parquet")
    found = read(tmp_path)
    assert found["period"] == [date(2024, 1, 31)] * 2 + [date(2024, 2, 29)] * 2
    assert found.rows("_source _row") == [(0, 1), (0, 2), (1, 1), (1, 2)]
    assert "period=2024-02-29" in found.inputs.origins[1].label
    assert len(read(str(tmp_path / "*" / "*.parquet"))["weight"]) == 4


def test_inline_text_has_the_lines_of_its_file():
    assert "own.ksr, row 12" in refusal(InlineText("own.ksr", "weight,return\n1,0\n1,x", 10))


def test_a_folder_and_a_table_that_overrides_it(tmp_path):
    saved(tmp_path / "Holdings.CSV", TEXT)
    saved(tmp_path / "rates.csv", RATES)
    assert read(tmp_path)["rates.spot"] == [1.1]
    assert read(tmp_path, rates="currency,spot\nEUR,1.2\n")["rates.spot"] == [1.2]
    assert read(tmp_path / "rates.csv", tmp_path / "Holdings.CSV")["rates.spot"] == [1.1]
    FRAME.write_parquet(tmp_path / "holdings.parquet")
    assert has(refusal(tmp_path), "Holdings.CSV", "holdings.parquet")


def test_a_file_that_nearly_names_a_table(tmp_path):
    saved(tmp_path / "holdings.csv", TEXT)
    saved(tmp_path / "rate.csv", RATES)
    assert has(read(tmp_path).said, "rate.csv", "not read", "`rates`")


def test_unknown_and_missing_tables(tmp_path):
    with pytest.raises(UsageError, match="did you mean `rates`"):
        read_inputs(SIMPLE, [("rate", FRAME)], Options(), Log())
    assert "holdings=FILE" in refusal(rates=RATES)
    assert "no such file" in refusal(tmp_path / "none.csv")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b"weight,return\n", "no rows"),
        (b"%PDF-1.4", "PDF"),
        (b"\xd0\xcf\x11\xe0 and so on", "cannot be read"),
        (b"PK\x03\x04 cut short", "cannot be read"),
        (b"PAR1 cut short", "cannot be read"),
        (b"<html><table>", "HTML"),
    ],
)
def test_what_is_no_table(tmp_path, content, cause):
    assert has(refusal(saved(tmp_path / "a.csv", content)), cause, "a.csv")


def test_one_sheet_away_from_the_corner(tmp_path):
    rows = [[], [None, "Fund"], [], *([None, *row] for row in [HEADER, *ROWS])]
    found = read(workbook(tmp_path / "a.xlsx", Sheet1=rows, Sheet2=[]))
    assert found.rows(NAMES) == ROWS
    assert found["_row"] == [5, 6]


def test_a_sheet_for_each_table(tmp_path):
    rates = [("Currency", "Spot"), ("eur", 1.1234567890123)]
    found = read(workbook(tmp_path / "a.xlsx", Cover=[["Report"]], Rates=rates, Holdings=[HEADER, *ROWS]))
    assert found.rows("rates.currency spot") == [("EUR", 1.1234567890123)]


def test_two_sheets_that_both_fit(tmp_path):
    path = workbook(tmp_path / "a.xlsx", Jan=[HEADER, *ROWS], Feb=[HEADER, *ROWS])
    assert has(refusal(path), "`Jan`, `Feb`", "name that sheet `holdings`")


def test_a_percent_format_is_not_scaled_again(tmp_path):
    def edit(sheet):
        sheet["B2"].number_format = "0.00%"
        sheet["B3"].number_format = '0.00"%"'

    rows = [("Weight", "Return (%)"), (50, 0.05), (50, 5)]
    found = read(workbook(tmp_path / "a.xlsx", edit, data=rows), percent=True)
    assert found.rows("weight return") == [(0.5, 0.05), (0.5, 0.05)]


@pytest.mark.parametrize("code", ['0.00"%"', "0.00\\%", '0.0" %";-0.0" %"'])
def test_a_percent_sign_that_the_format_adds_as_text_counts(tmp_path, code):
    def edit(sheet):
        sheet["B2"].number_format = code
        sheet["A2"].number_format = "0.00_%"

    found = read(workbook(tmp_path / "a.xlsx", edit, data=[("Weight", "Return"), (1, 2)]))
    assert found.rows("weight return") == [(1, 0.02)]


def test_cells_of_every_type(tmp_path):
    def edit(sheet):
        sheet["B2"].number_format = "000000"
        sheet.merge_cells("A2:A3")

    rows = [
        ("date", "id", "weight", "return", "value"),
        (date(2024, 1, 31), 123, "0,5", "#N/A", "1.234"),
        (None, "007", 0.5, 0.1, "1.234,5"),
    ]
    day = date(2024, 1, 31)
    assert read(workbook(tmp_path / "a.xlsx", edit, data=rows)).rows("period id weight return value") == [
        (day, "000123", 0.5, None, 1234),
        (day, "007", 0.5, 0.1, 1234.5),
    ]


@pytest.mark.parametrize(
    ("value", "cause"),
    [("#DIV/0!", "#DIV/0!"), ("=1+1", "never calculated"), (True, "true"), (date(2024, 1, 2), "2024")],
)
def test_cells_that_must_not_pass_as_empty_or_as_numbers(tmp_path, value, cause):
    path = workbook(tmp_path / "a.xlsx", data=[("weight", "return", "value"), (1, 0.1, value)])
    assert has(refusal(path), cause, "sheet `data`, row 2, column `value`")


def test_a_merged_figure_is_not_repeated(tmp_path):
    path = workbook(tmp_path / "a.xlsx", lambda sheet: sheet.merge_cells("B2:B3"), data=[HEADER, *ROWS])
    assert read(path)["weight"] == [0.6, None]


def test_hidden_rows_are_read_with_a_warning(tmp_path):
    def edit(sheet):
        sheet.row_dimensions[3].hidden = True

    found = read(workbook(tmp_path / "a.xlsx", edit, data=[HEADER, *ROWS]))
    assert found.rows(NAMES) == ROWS
    assert has(found.said, "hidden", "row 3")


def test_workbook_limits(tmp_path, monkeypatch):
    def edit(sheet):
        sheet["XFD1000000"] = 1

    path = workbook(tmp_path / "a.xlsx", edit, data=[HEADER, *ROWS])
    assert has(refusal(path), "16,384 columns", "limit")
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("padding", bytes(3_000_000))
    monkeypatch.setattr(_limits, "WORKBOOK_BYTES", 2_000_000)
    assert has(refusal(path), "3 MB", "limit is 2 MB")


def test_a_filled_template_is_read(tmp_path):
    path = saved(tmp_path / "a.xlsx", template_workbook(BRINSON, "Brinson", ["segment"]))
    assert "`holdings` has no rows" in refusal(path, specs=BRINSON)
    book = openpyxl.load_workbook(path)
    assert book.sheetnames[:3] == ["holdings", "portfolio", "benchmark"]
    book["holdings"].append([None, None, "UK", 1, 1, 0.2, 0.1])
    book.save(path)
    found = read(path, specs=BRINSON)
    assert list(found.inputs.tables) == ["holdings"]
    assert found.rows("segment portfolio_return") == [("UK", 0.2)]
    assert "period" not in found.inputs.tables["holdings"].columns
    assert "warning" not in found.said


def test_a_cell_that_lost_its_percent_format(tmp_path):
    book = openpyxl.Workbook()
    for row in (["weight", "Return (%)"], [0.5, 0.1], [0.5, 0.2]):
        book.active.append(row)
    book.active["B2"].number_format = "0%"
    book.save(tmp_path / "a.xlsx")
    assert has(read(tmp_path / "a.xlsx").said, "no percent format", "row 3")
