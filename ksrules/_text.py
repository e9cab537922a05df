"""Bytes to text, for rule files and data files alike."""

from __future__ import annotations

import codecs
import re

from ksrules._errors import DataError, Log

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp1253", "cp932", "gbk", "cp949")
_HIGH_WORD = re.compile(rb"[A-Za-z\x80-\xff]*[\x80-\xff][A-Za-z\x80-\xff]*")
_UNDECODED = re.compile("[\udc80-\udcff]")
# What Western European text has outside ASCII: letters, and signs that stand beside words.
_LETTERS = set("ÀÁÂÃÄÅÆÇÈÉÊËÌÍÎÏÐÑÒÓÔÕÖØÙÚÛÜÝÞßàáâãäåæçèéêëìíîïðñòóôõöøùúûüýþÿŒœŠšŽž")
_SIGNS = set("€£¥¢§©®°±²³µ·«»¿¡ªº½¼¾×…‘’‚“”„•–—™†‰´\xa0")


def decode(data: bytes, place: str, log: Log, encoding: str | None = None) -> str:
    """Decode by the file's own mark, else as UTF-8, else by `encoding`, else as Western European."""
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None) or _unmarked_utf16(data)
    data = data.removeprefix(codecs.BOM_UTF8)
    if not marked:
        try:
            return data.decode("utf-8")
        except UnicodeDecodeError:
            pass
    if name := marked or encoding:
        try:
            return data.decode(name)
        except UnicodeError as error:
            hint = "save the file again as UTF-8, or pass the right --encoding"
            raise DataError(f"the file is not valid {name} text", place=place, hint=hint) from error
    return _western(data, place, log)


def _unmarked_utf16(data: bytes) -> str | None:
    head = data[:400]
    for zeros, others, name in ((head[1::2], head[::2], "utf-16-le"), (head[::2], head[1::2], "utf-16-be")):
        if len(head) > 3 and zeros.count(0) > len(zeros) * 0.6 and not others.count(0):
            return name
    return None


def _western(data: bytes, place: str, log: Log) -> str:
    words = list(dict.fromkeys(_HIGH_WORD.findall(data)))
    foreign = [word for word in words if not _looks_western(_mixed(word))]
    if foreign:
        line = data[: data.index(foreign[0])].count(b"\n") + 1
        readings = ", ".join(f"{page} `{foreign[0][:24].decode(page, 'replace')}`" for page in _CODE_PAGES)
        raise DataError(
            "the file is not UTF-8, and its encoding cannot be told from its text",
            place=f"{place}, line {line}",
            hint=f"save it as UTF-8, or name the code page with --encoding; there it reads: {readings}",
        )
    log.note(
        f"not UTF-8: read in the Western European encoding cp1252, as in `{_mixed(words[0])}`",
        place,
        "if that is misspelt, pass --encoding",
    )
    return _mixed(data)


def _mixed(data: bytes) -> str:
    """UTF-8 where valid and cp1252 elsewhere, as in a file that was edited on two systems."""
    text = data.decode("utf-8", "surrogateescape")
    return _UNDECODED.sub(lambda found: bytes([ord(found.group()) - 0xDC00]).decode("cp1252", "replace"), text)


def _looks_western(word: str) -> bool:
    high = [char for char in word if not char.isascii()]
    letters = sum(char in _LETTERS for char in high)
    inside = any(char in "³¹£¥¿¾¼" for char in word[1:-1])  # Polish and Slovak letters in cp1250
    return set(high) <= _LETTERS | _SIGNS and letters <= max(1, len(word) - len(high) + 1) and not inside
