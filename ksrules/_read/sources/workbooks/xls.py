"""The marks of an xls file. The container is Microsoft's [MS-CFB], and the records are those of [MS-XLS]."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from struct import iter_unpack, unpack_from

from ksrules._read.sources.workbooks.marks import Marks, Records, formats_of

_BEGIN, _END, _DATE_MODE, _PASSWORD, _SHEET, _STYLE, _FORMAT = 0x809, 0x0A, 0x22, 0x2F, 0x85, 0xE0, 0x41E
_ROW, _MERGES, _NUMBER_RUN, _TRUTH_OR_ERROR, _FORMULA = 0x208, 0xE5, 0xBD, 0x205, 0x06
_NUMBERS, _TEXTS = (0x203, 0x27E), (0xFD, 0x204, 0xD6)
_LAST_SECTOR = 0xFFFFFFFA


class Xls:
    def __init__(self, data: bytes) -> None:
        self._stream, self.counts_from_1904 = _workbook_stream(data), False
        self._starts: dict[str, int] = {}
        is_unicode = unpack_from("<H", self._stream, 4)[0] >= 0x600  # since Excel 97
        own, styles = {}, []
        for kind, record in self._records(0):
            if kind == _PASSWORD:
                raise ValueError("it has a password")
            if kind == _DATE_MODE:
                self.counts_from_1904 = record[0] == 1
            elif kind == _SHEET and record[5] == 0:
                self._starts[_text(record[7:], is_unicode)[: record[6]]] = unpack_from("<I", record)[0]
            elif kind == _FORMAT:
                own[unpack_from("<H", record)[0]] = _text(record[3 + is_unicode :], is_unicode)
            elif kind == _STYLE:
                styles.append(unpack_from("<H", record, 2)[0])
        self.sheets = list(self._starts)
        self._formats = formats_of(styles, own)

    def marks(self, sheet: str) -> Marks:
        found = Records()
        for kind, record in self._records(self._starts[sheet]):
            if kind in _NUMBERS or kind in _TEXTS:
                found.add(*unpack_from("<HHH", record), is_text=kind in _TEXTS)
            elif kind == _NUMBER_RUN:
                row, first = unpack_from("<HH", record)
                for column, (style, _) in enumerate(iter_unpack("<HI", record[4:-2]), first):
                    found.add(row, column, style)
            elif kind == _TRUTH_OR_ERROR:
                found.add(*unpack_from("<HHH", record), is_text=True, error=record[6] if record[7] else None)
            elif kind == _FORMULA:
                is_text = record[12:14] == b"\xff\xff"
                error = record[8] if is_text and record[6] == 2 else None
                found.add(*unpack_from("<HHH", record), is_text=is_text, error=error)
            elif kind == _ROW and record[12] & 0x20:
                found.hidden_rows.append(unpack_from("<H", record)[0] + 1)
            elif kind == _MERGES:
                found.merges += [(left, top + 1, end + 1) for top, end, left, _ in iter_unpack("<HHHH", record[2:])]
        return found.marks(self._formats)

    def _records(self, at: int) -> Iterator[tuple[int, bytes]]:
        """Those of the part that starts here, without those of the charts in it."""
        depth = 0
        while at + 4 <= len(self._stream):
            kind, size = unpack_from("<HH", self._stream, at)
            depth += (kind == _BEGIN) - (kind == _END)
            if depth < 1:
                return
            if depth == 1:
                yield kind, self._stream[at + 4 : at + 4 + size]
            at += 4 + size


def _text(data: bytes, is_unicode: bool) -> str:
    if not is_unicode:
        return data.decode("cp1252", errors="replace")
    return data[1:].decode("utf-16-le" if data[0] & 1 else "latin-1", errors="replace")


def _workbook_stream(data: bytes) -> bytes:
    size = 1 << unpack_from("<H", data, 30)[0]
    if size not in (512, 4096):
        raise ValueError("its header is damaged")
    body = data[size:]
    directory, _, cutoff, small_links, _, more, _ = unpack_from("<7I", data, 48)
    tables = _numbers(data[76:512])
    while more < _LAST_SECTOR and len(tables) < len(data) // size:
        *own, more = _numbers(body[more * size : (more + 1) * size])
        tables += own
    links = _numbers(b"".join(body[at * size : (at + 1) * size] for at in dict.fromkeys(tables) if at < _LAST_SECTOR))
    entries = list(iter_unpack("<64sH50xII4x", _chain(body, size, links, directory)))
    streams = {name[: length - 2].decode("utf-16-le", errors="replace").lower(): at for name, length, *at in entries}
    if not (stream := streams.get("workbook") or streams.get("book")):
        raise ValueError("it has a password" if "encryptedpackage" in streams else "it is another kind of Office file")
    start, length = stream
    if length >= cutoff:
        return _chain(body, size, links, start)
    # Short streams are kept in small sectors, inside the first entry's stream.
    return _chain(_chain(body, size, links, entries[0][2]), 64, _numbers(_chain(body, size, links, small_links)), start)


def _numbers(data: bytes) -> list[int]:
    return list(unpack_from(f"<{len(data) // 4}I", data))


def _chain(body: bytes, size: int, links: Sequence[int], at: int) -> bytes:
    sectors: dict[int, bytes] = {}
    while at < len(links) and at not in sectors:
        sectors[at], at = body[at * size : (at + 1) * size], links[at]
    return b"".join(sectors.values())
