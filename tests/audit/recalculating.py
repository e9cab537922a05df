"""Writes workbooks of formulas, types other inputs into them, and has LibreOffice work them out afresh."""

import re
import shutil
import subprocess
import zipfile
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property

import openpyxl
import pytest

INPUT_BLUE = "FFF2F6FF"
MISSING = "#missing"
needs_libreoffice = pytest.mark.skipif(not shutil.which("soffice"), reason="LibreOffice is not installed")


@dataclass
class Workbook:
    """`sheets` has each sheet's values by address, and `inputs` the cells that are to be typed over."""

    sheets: dict = field(default_factory=dict)
    inputs: dict = field(default_factory=dict)

    @classmethod
    def read(cls, path, formulas=False):
        found, book = cls(), openpyxl.load_workbook(path, read_only=True, data_only=not formulas)
        for sheet in (sheet for sheet in book if sheet.title != "Rules and record"):
            cells = [cell for row in sheet.iter_rows() for cell in row if hasattr(cell, "coordinate")]
            values = {cell.coordinate: MISSING if cell.data_type == "e" else cell.value for cell in cells}
            found.sheets[sheet.title] = {at: getattr(v, "text", v) for at, v in values.items() if v not in (None, "")}
            styles = {cell._style_id: cell for cell in cells}
            blue = {style for style, cell in styles.items() if cell.fill.fgColor.rgb == INPUT_BLUE}
            found.inputs |= {(sheet.title, cell.coordinate): cell.value for cell in cells if cell._style_id in blue}
        book.close()
        return found

    @property
    def state(self):
        return next(iter(self.sheets.values()))["A3"]

    def letter(self, sheet, name, row=5):
        """Of the first column with this name."""
        cells = self.sheets[sheet].items()
        return next(
            at.removesuffix(str(row)) for at, value in cells if value == name and re.fullmatch(rf"\D+{row}", at)
        )

    def misses(self, result):
        """The figures of the reports that are not the run's."""
        for sheet, report in zip(self.sheets, result.reports, strict=False):
            table = result.to_polars(report)
            for column in (column for column in table if column.dtype.is_float()):
                letter = self.letter(sheet, column.name, 9)
                for row, theirs in enumerate(column, 11):
                    if not is_close(ours := self.sheets[sheet].get(f"{letter}{row}"), theirs, column.abs().max()):
                        yield sheet, column.name, row, ours, theirs

    def differences(self, stored):
        """The cells, on any sheet of figures, that differ from those stored in another workbook."""
        for sheet in set(stored.sheets) - {"Guide", "Changes"}:
            ours, theirs = self.sheets[sheet], stored.sheets[sheet]
            for at in sorted({*ours, *theirs} - {"A2", "A3"}):
                if not is_close(ours.get(at), theirs.get(at), within=1e-8):
                    yield sheet, at, ours.get(at), theirs.get(at)


def is_close(ours, theirs, size=None, within=1e-10):
    if isinstance(ours, int | float) and isinstance(theirs, int | float):
        return abs(ours - theirs) <= within * max(1, size or abs(theirs))
    return ours == theirs or datetime in (type(ours), type(theirs))


def retyped(source, target, typed):
    """A copy without stored results, so that every formula must be worked out. None in `typed` clears a cell."""
    with zipfile.ZipFile(source) as old, zipfile.ZipFile(target, "w") as new:
        names = re.findall(r'<sheet name="([^"]*)"', old.read("xl/workbook.xml").decode())
        sheets = {f"xl/worksheets/sheet{at}.xml": name for at, name in enumerate(names, 1)}
        for part in old.namelist():
            content = old.read(part)
            if sheet := sheets.get(part):

                def cell(found, sheet=sheet):
                    value = typed.get((sheet, found[2]), ...)
                    return (
                        found[0] if value is ... else found[1] + ("/>" if value is None else f"><v>{value!r}</v></c>")
                    )

                text = re.sub(r"</f><v>[^<]*</v>", "</f>", content.decode())
                content = re.sub(r'(<c r="(\w+)" s="\d+")(?:/>|><v>[^<]*</v></c>)', cell, text).encode()
            new.writestr(part, content)
    return target


@dataclass
class Trial:
    """A run, and another on changed data. The second's inputs are typed into the first's workbook."""

    run: object
    changed: object
    stored: Workbook
    paths: list

    @classmethod
    def of(cls, run, changed, path):
        """`changed` may also be a function that gives the cells to type over."""
        run.save(path, formulas=True)
        stored = Workbook.read(path)
        if callable(changed):
            typed = changed(stored)
        else:
            changed.save(other := path.with_stem(f"{path.stem}_other"), formulas=True)
            typed = Workbook.read(other).inputs
            assert typed.keys() == stored.inputs.keys()
        copies = {"before": {}, "after": typed}
        return cls(
            run, changed, stored, [retyped(path, path.with_stem(f"{path.stem}_{k}"), v) for k, v in copies.items()]
        )

    @cached_property
    def before(self):
        return Workbook.read(self.paths[0].parent / "recalculated" / self.paths[0].name)

    @cached_property
    def after(self):
        return Workbook.read(self.paths[1].parent / "recalculated" / self.paths[1].name)

    def assert_is_the_run(self):
        assert list(self.stored.misses(self.run)) == []
        assert list(self.before.misses(self.run)) == []
        assert list(self.before.differences(self.stored)) == []
        assert self.before.state == self.stored.state

    def assert_follows(self):
        self.assert_is_the_run()
        assert self.stored.state == "The inputs are those of the run, and every check holds."
        assert list(self.after.misses(self.changed)) == []
        assert self.after.state == "An input has been changed. The figures have followed it, and every check holds."
        assert list(self.stored.misses(self.changed)), "the change must move the report"


def recalculate(trials, folder):
    """All in one call, since LibreOffice takes seconds to start."""
    profile = f"-env:UserInstallation={(folder / 'profile').as_uri()}"
    paths = [path for trial in trials.values() for path in trial.paths]
    command = ["soffice", profile, "--headless", "--convert-to", "xlsx", "--outdir", folder / "recalculated", *paths]
    subprocess.run(command, check=True, capture_output=True, timeout=900)
    return trials
