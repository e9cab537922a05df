"""Which file, sheet or frame holds each table."""

from __future__ import annotations

import glob
import os
from collections.abc import Collection, Sequence
from itertools import takewhile
from pathlib import Path
from typing import TYPE_CHECKING

from ksrules._errors import DataError, UsageError, nearest, suggest
from ksrules._frozen import frozen
from ksrules._read.context import Context, listed
from ksrules._read.joining.prepare import lookups
from ksrules._read.layout.headers import Matcher
from ksrules._read.model import InlineText, column_name
from ksrules._read.shapes.titles import dates_in_name, without_date
from ksrules._read.sources.workbooks.choosing import choose_sheets, has_columns
from ksrules._registry import registry

if TYPE_CHECKING:
    from ksrules._read.sources.workbooks.book import Workbook

_PARQUET = (".parquet", ".pq", ".parq")
_EXTENSIONS = (".csv", ".tsv", ".txt", ".tab", ".psv", ".xlsx", ".xlsm", ".xls", ".xlsb", ".ods", *_PARQUET)
_SAVE_AS = "save it as CSV, xlsx or Parquet"
_UNREADABLE = {
    b"%PDF": "a PDF file",
    b"\x1f\x8b": "a compressed file",
    b"ARROW1": "an Arrow file",
    b"SQLite format": "a database",
}


@frozen
class TextFile:
    label: str
    path: Path


@frozen
class ParquetFiles:
    label: str
    paths: tuple[Path, ...]
    # The folder or file that holds just these parts, where there is one.
    root: Path | None = None


@frozen
class Sheet:
    label: str
    book: Workbook
    name: str


@frozen
class Frame:
    label: str
    frame: object


@frozen
class Pieces:
    """One table in several files or sheets. `is_guess` if the user named only the workbook that has them."""

    label: str
    parts: tuple[Source, ...]
    # The folder that they are all in. Only the folders below it say anything about them.
    root: Path | None = None
    is_guess: bool = False


Source = TextFile | ParquetFiles | Sheet | Frame | InlineText | Pieces


def find_sources(
    data: Sequence[tuple[str | None, object]], context: Context, substitutes: Collection[str]
) -> dict[str, Source]:
    """`substitutes` are the tables from which the main one can be made."""
    finder = _Finder(context, substitutes)
    unnamed = [item for name, item in data if name is None]
    found: dict[str, list[Source]] = {}
    for item in unnamed:
        for table, source in finder.unnamed(item, alone=len(unnamed) == 1, named=[n for n, _ in data if n]):
            found.setdefault(table, []).append(source)
    for table, sources in found.items():
        # A shell hands over a pattern's files one by one.
        if len(sources) > 1 and not all(dates_in_name(name_of(source), years=True) for source in sources):
            message = f"both {sources[0].label} and {sources[1].label} could be the table `{table}`"
            raise UsageError(
                message, hint=f"keep one of them, or name it: {table}=FILE; name each if they are its pieces"
            )
    named: dict[str, list[Source]] = {}
    for name, item in data:
        if name is not None:
            table = column_name(name)
            if table not in finder.tables:
                hint = suggest(name, finder.tables, "the tables are")
                raise UsageError(f"the rules have no table `{name}`", hint=hint)
            named.setdefault(table, []).append(finder.single(table, item))
    return {table: _together(table, sources) for table, sources in (found | named).items()}


def name_of(source: Source) -> str:
    """Its sheet's name, or its file's without the extension."""
    if isinstance(source, Sheet):
        return source.name
    return path.stem if (path := path_of(source)) else ""


def path_of(source: Source) -> Path | None:
    if isinstance(source, ParquetFiles):
        return source.root
    return source.book.path if isinstance(source, Sheet) else source.path if isinstance(source, TextFile) else None


def _together(table: str, sources: Sequence[Source], label: str = "", root: Path | None = None) -> Source:
    if len(sources) == 1 and root is None:
        return sources[0]
    parts = [part for each in sources for part in (each.parts if isinstance(each, Pieces) else [each])]
    seen = set()
    for index, part in enumerate(parts):
        if isinstance(part, Frame):
            parts[index] = Frame(f"{part.label}, piece {index + 1}", part.frame)
        elif (same := (os.path.realpath(path_of(part) or part.label), name_of(part))) in seen:
            raise UsageError(f"this is given twice for the table `{table}`", place=part.label, hint="give it once")
        else:
            seen.add(same)
    root = root or next((each.root for each in sources if isinstance(each, Pieces)), None)
    return Pieces(label or listed([each.label for each in sources], 3), tuple(parts), root)


def _is_hidden(name: str) -> bool:
    return name.startswith((".", "_", "~$"))


def _parts(folder: Path, extensions: Collection[str] = _PARQUET) -> tuple[Path, ...]:
    files = (path for path in folder.rglob("*") if path.suffix.lower() in extensions and path.is_file())
    return tuple(sorted(path for path in files if not any(map(_is_hidden, path.relative_to(folder).parts))))


def as_path(item: object) -> Path | None:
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


def open_workbook(path: Path) -> Workbook | None:
    if path.is_dir() or not _opening(path).startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return None
    from ksrules._read.sources.workbooks.book import Workbook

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
        path = as_path(item)
        if path is None or _pattern_matches(path):
            return [(self.main, self.single(self.main, item))]
        overridden = {column_name(name) for name in named}
        if path.is_dir() and (found := self._folder(path, overridden)) is not None:
            return found
        stem = column_name(path.stem)
        stem = stem if stem in self.tables or alone else self._dated_table(path.stem, ()) or stem
        if book := open_workbook(path):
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
        path = as_path(item)
        if path is None:
            return Frame(f"the frame `{table}`", item)
        if matches := _pattern_matches(path):
            if all(match.suffix.lower() in _PARQUET for match in matches):
                return ParquetFiles(str(path), matches)
            matches = tuple(match for match in matches if not _is_hidden(match.name)) or matches
            if len(matches) > 1:
                root = Path(*takewhile(lambda part: not any(mark in part for mark in "*?["), path.parts))
                return _together(table, [self.single(table, match) for match in matches], str(path), root)
            path = matches[0]
        if path.is_dir():
            if parts := _parts(path):
                return ParquetFiles(str(path), parts, path)
            if files := _parts(path, _EXTENSIONS):
                return _together(table, [self.single(table, file) for file in files], str(path), path)
            raise UsageError("the folder has no data files", place=str(path), hint=f"name a file: {table}=FILE")
        if book := open_workbook(path):
            names = [name for name in book.sheets if column_name(name) == table]
            others = [name for name in book.sheets if self._dated_table(name, ()) == table]
            return self._on_sheets(book, names[:1] or others or choose_sheets(book, book.sheets, self._matcher(table)))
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
        exact = {*tables.values(), *overridden}
        for entry, stem in stems.items():
            # A folder of text files is a table only where it cannot be an archive beside the table itself.
            if entry.is_dir() and stem in self.tables and self._may_be_in_pieces(stem, exact):
                tables |= {entry: stem} if _parts(entry, _EXTENSIONS) else {}
            elif entry.is_file() and (table := self._dated_table(entry.stem, exact)):
                tables[entry] = stems[entry] = table
        if not tables:
            if _parts(folder) or (entries and all(dates_in_name(entry.stem, years=True) for entry in entries)):
                return None
            hint = f"name its files after the tables ({', '.join(self.tables)}), or pass TABLE=FILE"
            there = listed([entry.name for entry in entries]) or "no data files"
            raise UsageError(
                f"no file in the folder is named after a table; it has {there}", place=str(folder), hint=hint
            )
        self._warn_of_near_names({str(e): stem for e, stem in stems.items()}, {*tables.values(), *overridden})
        return [(table, self.single(table, entry)) for entry, table in tables.items() if table not in overridden]

    def _dated_table(self, name: str, exact: Collection[str]) -> str | None:
        """`positions` for `positions_2024-01-31`. `exact` are the tables that are there under their bare names."""
        table = column_name(without_date(name) or "")
        return table if table in self.tables and self._may_be_in_pieces(table, exact) else None

    def _may_be_in_pieces(self, table: str, exact: Collection[str]) -> bool:
        """Beside a whole set of tables, `returns_2023.csv` is an old file, and stays unread."""
        is_dated = any(field.name == "date" for field in self.tables[table].fields)
        return table not in exact and (is_dated or self.main_or_substitutes.isdisjoint(exact))

    def _sheets(self, book: Workbook, table: str, needs_table: bool) -> list[tuple[str, Source]]:
        names = {name: column_name(name) for name in book.sheets}
        exact = self.tables.keys() & names.values()
        if self.main_or_substitutes.isdisjoint(self._dated_table(name, ()) for name in names):
            exact.add(self.main)
        names = {name: self._dated_table(name, exact) or own for name, own in names.items()}
        if self.main_or_substitutes.isdisjoint(names.values()):
            names |= {
                name: "" for name, own in names.items() if self._only_named_so(book, name, own, table, needs_table)
            }
        found: list[tuple[str, Source]]
        found = [(names[name], self._sheet(book, name)) for name in book.sheets if names[name] in self.tables]
        others = [name for name in book.sheets if names[name] not in self.tables]
        given = {name for name, _ in found}
        if not found or (needs_table and others and not given & self.main_or_substitutes):
            chosen = choose_sheets(book, others, self._matcher(table))
            found.append((table, self._on_sheets(book, chosen)))
            others = [name for name in others if name not in chosen]
        self._warn_of_near_names({self._sheet(book, n).label: names[n] for n in others}, {n for n, _ in found})
        return found

    def _only_named_so(self, book: Workbook, sheet: str, named: str, table: str, needs_table: bool) -> bool:
        """Whether a sheet with a look-up table's name may hold `table`, having nothing beside it to look it up."""
        if named == table or named not in (spec.name for spec in lookups(self.context.specs)):
            return False
        return needs_table or (len(book.sheets) == 1 and has_columns(book, sheet, self._matcher(table)))

    def _matcher(self, table: str) -> Matcher:
        return Matcher(self.tables[table], self.context)

    def _on_sheets(self, book: Workbook, names: Sequence[str]) -> Source:
        sheets = tuple(self._sheet(book, name) for name in names)
        return sheets[0] if len(sheets) == 1 else Pieces(str(book.path), sheets, is_guess=True)

    @staticmethod
    def _sheet(book: Workbook, name: str) -> Sheet:
        return Sheet(f"{book.path}, sheet `{name}`", book, name)

    def _warn_of_near_names(self, names: dict[str, str], given: Collection[str]) -> None:
        absent = [table for table in self.tables if table not in given]
        for place, name in names.items():
            within = next((table for table in absent if table in name.split("_")), None)
            # `factor_returns` is another method's table, and not a misnamed `returns`.
            if within and registry().has_table(name):
                continue
            if name not in self.tables and (table := within or nearest(name, absent, 0.8)):
                hint = f"if it holds that table, rename it or pass {table}=FILE"
                self.context.log.warn(f"this is not read, though its name is close to the table `{table}`", place, hint)
