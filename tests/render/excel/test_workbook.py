import io
import zipfile
from dataclasses import replace

import openpyxl
import pytest
from outcomes import AWKWARD, accounts, flat, listing, outcome, pivoted, report

from ksrules._errors import UsageError
from ksrules._parse.source import Source
from ksrules._read.model import Origin
from ksrules._render.excel import sheets, workbook
from ksrules._render.formats import render


def book(*reports, **changes):
    return openpyxl.load_workbook(io.BytesIO(render(outcome(*reports, **changes), "xlsx")))


def row(sheet, name):
    return next(cells for cells in sheet.iter_rows() if cells[0].value == name)


def values(sheet):
    return [value for cells in sheet.values for value in cells if value is not None]


def test_figures_are_numbers_under_frozen_grouped_headings():
    made = book()
    sheet = made["Report"]
    assert made.sheetnames == ["Report", "Charts", "By period", "Rules and record"]
    assert [cell.value for cell in row(sheet, "France")] == ["France", None, -0.005, 0.00500001, 1e-8]
    assert row(sheet, "Total")[2].number_format == "#,##0.00%"
    first = row(sheet, "Americas")[0].row
    assert sheet.freeze_panes == f"B{first}"
    assert sheet[f"C{first - 2}"].value == "Effects"
    assert f"C{first - 2}:D{first - 2}" in sheet.merged_cells
    assert [sheet.row_dimensions[first + n].outline_level for n in range(6)] == [0, 1, 1, 0, 1, 0]
    assert not sheet.sheet_properties.outlinePr.summaryBelow


def test_basis_points_are_scaled_and_say_so():
    sheet = book(listing())["Report"]
    cell = row(sheet, "Japan")[2]
    assert (cell.value, cell.number_format) == (123, '#,##0.0" bp"')
    assert "12.5 is 0.125%" in sheet["A2"].value


def test_a_pivot():
    sheet = book(replace(pivoted(), headline=None))["Report"]
    assert [cell.value for cell in row(sheet, "JPY")] == ["JPY", 0.03, None, 0.04, 0, 0.07, 0]


def test_users_text_stays_text():
    names = [*AWKWARD, "{=1+1}", "007", "<r><t>x</t></r>", "<r>&</r>"]
    content = render(outcome(flat(names, title="=2+2")), "xlsx")
    made = openpyxl.load_workbook(io.BytesIO(content))
    for sheet in ("Report", "Charts", "By period"):
        assert set(names) <= set(values(made[sheet]))
    cells = [cell for sheet in made for cells in sheet.iter_rows() for cell in cells]
    assert not [cell for cell in cells if cell.data_type == "f" or cell.hyperlink]
    assert sum(name.startswith("xl/charts/chart") for name in zipfile.ZipFile(io.BytesIO(content)).namelist()) == 3


def test_the_sheet_by_period_names_every_key_in_every_row():
    rows = list(book()["By period"].values)
    assert ("2024-02-29", "Americas", "US", 2, -0.1, -0.00375, 0, -0.00375) in rows


@pytest.mark.parametrize(("most", "said"), [(10, "Totals only, as all 18 rows"), (2, "Left out")])
def test_a_shortened_sheet_by_period_says_so(monkeypatch, most, said):
    monkeypatch.setattr(workbook, "MOST_PERIOD_ROWS", most)
    sheet = book()["By period"]
    assert said in sheet["A2"].value
    assert "Canada" not in values(sheet)


def test_accounts_get_a_column_and_a_sheet_of_headlines():
    made = book(accounts(2))
    assert [cell.value for cell in row(made["Report"], "A0001")][:3] == ["A0001", "Energy", 0.5]
    assert [cell.value for cell in row(made["Headline"], "A0001")][2:] == pytest.approx([0.05, 0.03, 0.02])


def test_the_record_holds_hashes_and_the_whole_of_the_rules():
    long = "# " + "x" * 40_000
    source = Source("long.ksr", f"=first\n{long}")
    origin = Origin("holdings", "holdings.csv", (), {})
    found = values(book(sources=(source,), origins=(origin,), input_hashes=lambda: ["abc"])["Rules and record"])
    assert {"abc", source.sha256, "=first", "--from", "0.1.0", "weights were rescaled"} <= set(found)
    assert long in "".join(map(str, found))


def test_sheet_names_fit_and_differ():
    names = book(*(replace(listing(), name=name) for name in ("history", "x" * 40, "X" * 41))).sheetnames
    assert names == ["history 2", "x" * 31, "X" * 29 + " 2", "Rules and record"]


def test_what_excel_cannot_hold_is_refused(monkeypatch):
    with pytest.raises(UsageError, match="40,000 characters"):
        book(flat(["x" * 40_000]))
    monkeypatch.setattr(sheets, "MOST_ROWS", 12)
    with pytest.raises(UsageError, match="Excel allows 12"):
        book(report())
