"""Which file, sheet or frame holds each table."""

from __future__ import annotations

import glob
import os
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from ksrules._errors import DataError, UsageError, nearest, suggest
from ksrules._read.context import Context, listed, quoted
from ksrules._read.layout.headers import Matcher
from ksrules._read.layout.locate import find_header
from ksrules._read.model import InlineText, column_name

if TYPE_CHECKING:
    from ksrules._read.sources.workbook import Workbook

_PARQUET = (".parquet", ".pq", ".parq")
_EXTENSIONS = (".csv", ".tsv", ".txt", ".tab", ".psv", ".xlsx", ".xlsm", ".xls", ".xlsb", ".ods", *_PARQUET)
_SAVE_AS = "save it as CSV, xlsx or Parquet"
_UNREADABLE = {
    b"\xd0\xcf\x11\xe0": "an old Excel workbook, or one with a password",
    b"%PDF": "a PDF file",
    b"\x1f\x8b": "a compressed file",
    b"ARROW1": "an Arrow file",
    b"SQLite format": "a database",
}


@dataclass(frozen=True)
class TextFile:
    label: str
    path: Path


@dataclass(frozen=True)
class ParquetFiles:
    label: str
    paths: tuple[Path, ...]
    # The folder or file that holds just these parts, where there is one.
    root: Path | None = None


@dataclass(frozen=True)
class Sheet:
    label: str
    book: Workbook
    name: str


@dataclass(frozen=True)
class Frame:
    label: str
    frame: object


Source = TextFile | ParquetFiles | Sheet | Frame | InlineText


def find_sources(
    data: Sequence[tuple[str | None, object]], context: Context, substitutes: Collection[str]
) -> dict[str, Source]:
    """`substitutes` are the tables from which the main one can be made."""
    finder = _Finder(context, substitutes)
    unnamed = [item for name, item in data if name is None]
    found: dict[str, Source] = {}
    for item in unnamed:
        for table, source in finder.unnamed(item, alone=len(unnamed) == 1, named=[n for n, _ in data if n]):
            _add(found, table, source)
    named: dict[str, Source] = {}
    for name, item in data:
        if name is not None:
            table = column_name(name)
            if table not in finder.tables:
                hint = suggest(name, finder.tables, "the tables are")
                raise UsageError(f"the rules have no table `{name}`", hint=hint)
            _add(named, table, finder.single(table, item))
    return found | named


def _add(found: dict[str, Source], table: str, source: Source) -> None:
    if table in found:
        message = f"both {found[table].label} and {source.label} could be the table `{table}`"
        raise UsageError(message, hint=f"keep one of them, or name it: {table}=FILE")
    found[table] = source


def _is_hidden(name: str) -> bool:
    return name.startswith((".", "_", "~$"))


def _parts(folder: Path) -> tuple[Path, ...]:
    files = (path for path in folder.rglob("*") if path.suffix.lower() in _PARQUET and path.is_file())
    return tuple(sorted(path for path in files if not any(map(_is_hidden, path.relative_to(folder).parts))))


def _as_path(item: object) -> Path | None:
    return Path(os.path.expanduser(item)) if isinstance(item, str | os.PathLike) else None  # noqa: PTH111


def _opening(path: Path) -> bytes:
    try:
        if not path.is_file() and path.exists():
            return b""  # A pipe can be read only once.
        with path.open("rb") as file:
            return file.read(16)
    except FileNotFoundError:
        beside = [entry.name for entry in path.parent.iterdir()] if path.parent.is_dir() else []
        hint = suggest(path.name, beside) or "check the name, and the folder that you are in"
        raise UsageError("there is no such file or folder", place=str(path), hint=hint) from None
    except OSError as error:
        raise unreadable(path, error) from error


def unreadable(path: Path, error: OSError) -> DataError:
    hint = "check that you may read it, and that no other program has it locked"
    return DataError(f"the file cannot be read: {error.strerror or error}", place=str(path), hint=hint)


def _open_workbook(path: Path) -> Workbook | None:
    if path.is_dir() or not _opening(path).startswith(b"PK\x03\x04"):
        return None
    from ksrules._read.sources.workbook import Workbook

    return Workbook(path)


def _pattern_matches(path: Path) -> tuple[Path, ...]:
    if not any(mark in str(path) for mark in "*?[") or path.exists():
        return ()
    return tuple(sorted(map(Path, glob.glob(str(path), recursive=True))))  # noqa: PTH207


class _Finder:
    def __init__(self, context: Context, substitutes: Collection[str]) -> None:
        self.context = context
        self.tables = {spec.name: spec for spec in context.specs}
        self.main = context.specs[0].name
        self.main_or_substitutes = {self.main, *substitutes}

    def unnamed(self, item: object, alone: bool, named: Sequence[str]) -> list[tuple[str, Source]]:
        path = _as_path(item)
        if path is None or _pattern_matches(path):
            return [(self.main, self.single(self.main, item))]
        overridden = {column_name(name) for name in named}
        if path.is_dir() and (found := self._folder(path, overridden)) is not None:
            return found
        stem = column_name(path.stem)
        if book := _open_workbook(path):
            table = stem if stem in self.tables and not alone else self.main
            return self._sheets(book, table, needs_table=alone and not overridden & self.main_or_substitutes)
        if stem in self.tables and (not alone or overridden & self.main_or_substitutes):
            return [(stem, self.single(stem, item))]
        if not alone and (close := nearest(stem, self.tables, 0.8)) not in (None, self.main):
            raise UsageError("the file's name is not that of a table", place=str(path), hint=f"write {close}={path}")
        return [(self.main, self.single(self.main, item))]

    def single(self, table: str, item: object) -> Source:
        if isinstance(item, InlineText):
            return item
        path = _as_path(item)
        if path is None:
            return Frame(f"the frame `{table}`", item)
        if matches := _pattern_matches(path):
            if all(match.suffix.lower() in _PARQUET for match in matches):
                return ParquetFiles(str(path), matches)
            if len(matches) > 1:
                hint = "only Parquet parts are read as one table: join the files into one"
                raise UsageError(f"{len(matches)} files match", place=str(path), hint=hint)
            path = matches[0]
        if path.is_dir():
            if parts := _parts(path):
                return ParquetFiles(str(path), parts, path)
            raise UsageError("the folder has no Parquet parts", place=str(path), hint=f"name a file: {table}=FILE")
        if book := _open_workbook(path):
            name = next((name for name in book.sheets if column_name(name) == table), None)
            return self._sheet(book, name or self._choose_sheet(book, book.sheets, table))
        opening = _opening(path)
        if opening.startswith(b"PAR1"):
            return ParquetFiles(str(path), (path,), path)
        if what := next((what for mark, what in _UNREADABLE.items() if opening.startswith(mark)), None):
            raise DataError(f"this is {what}, which cannot be read", place=str(path), hint=_SAVE_AS)
        return TextFile(str(path), path)

    def _folder(self, folder: Path, overridden: Collection[str]) -> list[tuple[str, Source]] | None:
        """None for a folder that holds the parts of one table."""
        try:
            entries = sorted(entry for entry in folder.iterdir() if not _is_hidden(entry.name))
        except OSError as error:
            raise unreadable(folder, error) from error
        entries = [entry for entry in entries if entry.is_dir() or entry.suffix.lower() in _EXTENSIONS]
        stems = {entry: column_name(entry.stem) for entry in entries}
        tables = {e: stem for e, stem in stems.items() if stem in self.tables and (e.is_file() or _parts(e))}
        if not tables:
            if _parts(folder):
                return None
            hint = f"name its files after the tables ({', '.join(self.tables)}), or pass TABLE=FILE"
            there = listed([entry.name for entry in entries]) or "no data files"
            raise UsageError(
                f"no file in the folder is named after a table; it has {there}", place=str(folder), hint=hint
            )
        self._warn_of_near_names({str(e): stem for e, stem in stems.items()}, {*tables.values(), *overridden})
        return [(table, self.single(table, entry)) for entry, table in tables.items() if table not in overridden]

    def _sheets(self, book: Workbook, table: str, needs_table: bool) -> list[tuple[str, Source]]:
        names = {name: column_name(name) for name in book.sheets}
        found = [(names[name], self._sheet(book, name)) for name in book.sheets if names[name] in self.tables]
        others = [name for name in book.sheets if names[name] not in self.tables]
        given = {name for name, _ in found}
        if not found or (needs_table and others and not given & self.main_or_substitutes):
            chosen = self._choose_sheet(book, others, table)
            found.append((table, self._sheet(book, chosen)))
            others.remove(chosen)
        self._warn_of_near_names({self._sheet(book, n).label: names[n] for n in others}, {n for n, _ in found})
        return list(found)

    def _choose_sheet(self, book: Workbook, names: Sequence[str], table: str) -> str:
        """The only sheet that has the table's columns."""
        if len(names) == 1:
            return names[0]
        matcher = Matcher(self.tables[table], self.context)
        filled = [name for name in names if any(map(any, book.grid(name).head()))]
        fitting = [name for name in filled if matcher.is_satisfied(find_header(book.grid(name).head(), matcher).cells)]
        if len(choice := fitting or filled) != 1:
            raise DataError(
                f"cannot tell which sheet holds the table `{table}`: {listed([quoted(n) for n in choice or names])}",
                place=str(book.path),
                hint=f"name that sheet `{table}`",
            )
        if len(filled) > 1:
            self.context.log.note(f"the table `{table}` is read from the sheet {quoted(choice[0])}", str(book.path))
        return choice[0]

    @staticmethod
    def _sheet(book: Workbook, name: str) -> Sheet:
        return Sheet(f"{book.path}, sheet `{name}`", book, name)

    def _warn_of_near_names(self, names: dict[str, str], given: Collection[str]) -> None:
        absent = [table for table in self.tables if table not in given]
        for place, name in names.items():
            within = next((table for table in absent if table in name.split("_")), None)
            if name not in self.tables and (table := within or nearest(name, absent, 0.8)):
                hint = f"if it holds that table, rename it or pass {table}=FILE"
                self.context.log.warn(f"this is not read, though its name is close to the table `{table}`", place, hint)
