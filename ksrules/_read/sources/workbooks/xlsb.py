"""The marks of an xlsb file. The records are those of Microsoft's [MS-XLSB]."""

from __future__ import annotations

import zipfile
from collections.abc import Iterator
from struct import unpack_from

from ksrules._read.sources.workbooks.marks import Marks, Records, formats_of
from ksrules._read.sources.workbooks.xlsx import worksheet_parts

_ROW, _FORMAT, _STYLE, _PROPERTIES, _SHEET, _MERGE, _CELL_STYLES = 0, 44, 47, 153, 156, 176, 617
_NUMBERS, _ERRORS, _TEXTS = (2, 5, 9), (3, 11), (4, 6, 7, 8, 10, 62)


class Xlsb:
    def __init__(self, archive: zipfile.ZipFile) -> None:
        self._archive, self._parts, self.counts_from_1904 = archive, dict[str, str](), False
        parts = worksheet_parts(archive, "xl/_rels/workbook.bin.rels")
        for kind, data in self._records("xl/workbook.bin"):
            if kind == _PROPERTIES:
                self.counts_from_1904 = bool(data[0] & 1)
            elif kind == _SHEET and (link := _text(data, 8)) in parts:
                self._parts[_text(data, 12 + 2 * len(link))] = parts[link]
        self.sheets = list(self._parts)
        own, styles = {}, list[int]()
        for kind, data in self._records("xl/styles.bin") if "xl/styles.bin" in archive.namelist() else ():
            if kind == _FORMAT:
                own[unpack_from("<H", data)[0]] = _text(data, 2)
            elif kind == _CELL_STYLES:
                styles.clear()  # Those before are the named styles.
            elif kind == _STYLE:
                styles.append(unpack_from("<H", data, 2)[0])
        self._formats = formats_of(styles, own)

    def marks(self, sheet: str) -> Marks:
        found, row = Records(), 0
        for kind, data in self._records(self._parts[sheet]):
            if kind == _ROW:
                row = unpack_from("<I", data)[0]
                found.hidden_rows += [row + 1] if data[11] & 0x10 else []
            elif kind == _MERGE:
                top, bottom, column = unpack_from("<III", data)
                found.merges.append((column, top + 1, bottom + 1))
            elif kind in _NUMBERS or kind in _TEXTS or kind in _ERRORS:
                column, style = unpack_from("<II", data)
                error = data[8] if kind in _ERRORS else None
                found.add(row, column, style & 0xFFFFFF, is_text=kind in _TEXTS, error=error)
        return found.marks(self._formats)

    def _records(self, part: str) -> Iterator[tuple[int, bytes]]:
        data, at = self._archive.read(part), 0
        while at < len(data):
            kind, at = _number(data, at)
            size, at = _number(data, at)
            yield kind, data[at : at + size]
            at += size


def _number(data: bytes, at: int) -> tuple[int, int]:
    """Seven bits to a byte, for as long as the eighth is set."""
    value = 0
    for shift in (0, 7, 14, 21):
        value, at = value | (data[at] & 0x7F) << shift, at + 1
        if data[at - 1] < 0x80:
            break
    return value, at


def _text(data: bytes, at: int) -> str:
    return data[at + 4 : at + 4 + 2 * unpack_from("<I", data, at)[0]].decode("utf-16-le", errors="replace")
