"""An empty input workbook for a set of rules."""

from __future__ import annotations

import io
from collections.abc import Sequence
from typing import Any

from ksrules._read.joining.prepare import preparers_for
from ksrules._read.model import FieldSpec, TableSpec

_PERIOD = FieldSpec(
    "period", "date", "The period's end date, or its number. Leave empty for one period", required=False
)
_ACCOUNT = FieldSpec("account", "text", "Leave empty for one account, or where all share the rows", required=False)
_KINDS = {
    "ratio": "a percentage or decimal: 5% or 0.05",
    "number": "a number",
    "text": "text",
    "code": "a code",
    "date": "a date",
}
_FORMATS = {"ratio": "0.00%", "number": "General", "text": "@", "code": "@", "date": "yyyy-mm-dd"}
_ADVICE = (
    "Fill in the sheets under their headers. Bold, dark headers are required; the others may stay empty.",
    "An optional sheet that is left empty counts as not given.",
    "Add columns of your own, such as a sector or a country, to group by them.",
)


def template_workbook(specs: Sequence[TableSpec], title: str, groups: Sequence[str] = ()) -> bytes:
    """A sheet for each table, then one of notes. `groups` are what the reports group by."""
    import xlsxwriter

    file = io.BytesIO()
    options = {"in_memory": True, "strings_to_formulas": False, "strings_to_urls": False}
    with xlsxwriter.Workbook(file, options) as book:
        grouped = {specs[0].name, *(name for p in preparers_for(specs) if p.makes == specs[0].name for name in p.reads)}
        grouped = {"classes"} if specs[0].optional and specs[0].wide else grouped
        declared = {field.name for spec in specs for field in spec.fields}
        own = [name for name in groups if name not in declared]
        columns = {spec.name: _columns(spec, own if spec.name in grouped else ()) for spec in specs}
        for spec in specs:
            _write_table(book, spec, columns[spec.name])
        _write_notes(book, title, specs, columns)
    return file.getvalue()


def _columns(spec: TableSpec, groups: Sequence[str]) -> list[FieldSpec]:
    declared = {field.name for field in spec.fields}
    if spec.name == "accounts":
        keys = [FieldSpec("account", "text", "The account, as the other sheets name it")]
    elif spec.name == "classes":
        keys = []
    else:
        keys = [_ACCOUNT] if "date" in declared else [_PERIOD, _ACCOUNT]
    own = [FieldSpec(name, "text", "The group to report by") for name in groups]
    return [*(field for field in (*keys, *own) if field.name not in declared), *spec.fields]


def _holds(field: FieldSpec) -> str:
    return _KINDS[field.kind] + (f", in {field.unit}" if field.kind == "number" and field.unit else "")


def _write_table(book: Any, spec: TableSpec, fields: Sequence[FieldSpec]) -> None:
    sheet = book.add_worksheet(spec.name[:31])
    required = book.add_format({"bold": True, "font_color": "white", "bg_color": "#1F3864"})
    optional = book.add_format({"italic": True, "bg_color": "#D9E1F2"})
    for position, field in enumerate(fields):
        # A period's number must not be shown as a date.
        cells = book.add_format({"num_format": "General" if field is _PERIOD else _FORMATS[field.kind]})
        sheet.set_column(position, position, max(14, len(field.name) + 4), cells)
        sheet.write_string(0, position, field.name, required if field.required else optional)
        about = [field.label, f"{'Required' if field.required else 'Optional'}: {_holds(field)}"]
        sheet.write_comment(0, position, "\n".join(filter(None, about)), {"x_scale": 2})
    sheet.freeze_panes(1, 0)
    sheet.set_tab_color("#D9E1F2" if spec.optional else "#1F3864")


def _write_notes(book: Any, title: str, specs: Sequence[TableSpec], columns: dict[str, list[FieldSpec]]) -> None:
    sheet = book.add_worksheet("Notes on this workbook")
    bold = book.add_format({"bold": True})
    for position, width in enumerate((24, 12, 36, 80)):
        sheet.set_column(position, position, width)
    sheet.write_string(0, 0, title, book.add_format({"bold": True, "font_size": 14}))
    sheet.write_column(1, 0, _ADVICE)
    row = len(_ADVICE) + 2
    for spec in specs:
        sheet.write_row(row, 0, [f"Sheet {spec.name}", "optional" if spec.optional else "required", spec.label], bold)
        for field in columns[spec.name]:
            row += 1
            sheet.write_row(
                row, 0, [field.name, "required" if field.required else "optional", _holds(field), field.label]
            )
        row += 2
