import hashlib
import shutil

import openpyxl
import pytest

import ksrules
from ksrules._run.demos import demo_data


@pytest.mark.parametrize("change", [None, "edit", "remove"])
def test_a_workbook_gives_only_the_hash_of_the_input_that_was_run(tmp_path, change):
    data = shutil.copyfile(demo_data("brinson_fachler"), tmp_path / "h.csv")
    as_run = hashlib.sha256(data.read_bytes()).hexdigest()
    result = ksrules.run("brinson_fachler", data)
    if change == "edit":
        data.write_bytes(data.read_bytes() + b"\n")
    elif change == "remove":
        data.unlink()
    result.save(tmp_path / "report.xlsx")
    book = openpyxl.load_workbook(tmp_path / "report.xlsx")
    text = " ".join(str(cell) for sheet in book for row in sheet.values for cell in row)
    assert ("changed or removed since the run" if change else as_run) in text
