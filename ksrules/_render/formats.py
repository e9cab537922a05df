"""The output formats, and which file extension means which."""

from __future__ import annotations

import codecs
from pathlib import Path

from ksrules._errors import UsageError, suggest
from ksrules._link.outcome import Outcome
from ksrules._render.cover import Cover

_BY_EXTENSION = {
    ".txt": "table",
    ".csv": "csv",
    ".json": "json",
    ".html": "html",
    ".htm": "html",
    ".xlsx": "xlsx",
    ".parquet": "parquet",
}
FORMATS = tuple(dict.fromkeys(_BY_EXTENSION.values()))
_HOLD_ONE_TABLE = {"csv": "CSV", "parquet": "Parquet"}


def format_for(path: Path) -> str:
    if format := _BY_EXTENSION.get(path.suffix.lower()):
        return format
    cause = f"cannot write `{path.suffix}` files" if path.suffix else "the name has no extension to tell the format by"
    raise UsageError(cause, place=str(path), hint="end the name in .html, .xlsx, .csv, .json, .parquet or .txt")


def check_format(format: str, reports: int) -> None:
    if format not in FORMATS:
        raise UsageError(f"there is no format `{format}`", hint=suggest(format, FORMATS, "the formats are"))
    if format in _HOLD_ONE_TABLE and reports > 1:
        raise UsageError(
            f"{_HOLD_ONE_TABLE[format]} holds one table, but {reports} reports were asked for",
            hint="choose one with --report, or write .xlsx, .html or .json, which hold several",
        )


def render(outcome: Outcome, format: str, to_file: bool = False, cover: Cover | None = None) -> bytes:
    """With `to_file`, a CSV that is not all ASCII gets the byte-order mark without which Excel misreads it."""
    check_format(format, len(outcome.reports))
    cover = cover or Cover()
    if format == "table":
        from ksrules._render.terminal import terminal_text

        return terminal_text(outcome, title=cover.title).encode()
    if format == "html":
        from ksrules._render.page.html import page_html

        return page_html(outcome, cover).encode(errors="backslashreplace")
    if format == "xlsx":
        from ksrules._render.excel.workbook import workbook_bytes

        return workbook_bytes(outcome, cover)
    from ksrules._render.data_files import csv_bytes, json_bytes, parquet_bytes

    if format == "json":
        return json_bytes(outcome)
    if format == "parquet":
        return parquet_bytes(outcome.reports[0])
    content = csv_bytes(outcome.reports[0])
    return codecs.BOM_UTF8 + content if to_file and not content.isascii() else content
