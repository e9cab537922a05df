"""A source, to its blocks of rows: one for each file, sheet, frame or section."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import polars as pl

from ksrules._errors import DataError, Log, Problem, counted
from ksrules._read.context import KEYS, Context
from ksrules._read.layout.grid import Grid
from ksrules._read.layout.headers import Column, Matcher
from ksrules._read.layout.locate import find_header, locate
from ksrules._read.model import InlineText, TableSpec, column_name
from ksrules._read.shapes.block import Block
from ksrules._read.shapes.dating import date_column
from ksrules._read.shapes.sections import sections
from ksrules._read.shapes.titles import dates_in_name, dates_in_titles, lacks_only_a_year
from ksrules._read.shapes.wide import unpivot_frame, unpivot_grid
from ksrules._read.sources import frames
from ksrules._read.sources.delimited import split_text
from ksrules._read.sources.finding import (
    Frame,
    ParquetFiles,
    Pieces,
    Sheet,
    Source,
    TextFile,
    name_of,
    path_of,
    unreadable,
)
from ksrules._text import decode


def opened(source: Source, matcher: Matcher) -> Source:
    """A frame that is looked at twice is converted once."""
    if not isinstance(source, Frame) or not matcher.spec.wide or frames.is_spark(source.frame):
        return source
    with frames.readable(source.label):
        return Frame(source.label, frames._as_polars(source, matcher))


def takes_date_from_name(source: Source, spec: TableSpec) -> bool:
    return bool(date_column(spec, in_pieces=False) and dates_in_name(name_of(source), years=False))


def in_pieces(source: Source, matcher: Matcher) -> Source:
    """Parquet parts that have their dates only in their names are pieces, like text files."""
    if not isinstance(source, ParquetFiles) or any("=" in path.parent.name for path in source.paths):
        return source
    is_several = len(source.paths) > 1
    name = date_column(matcher.spec, in_pieces=is_several)
    named = [tuple(dates_in_name(path.stem, years=False)) for path in source.paths]
    if not name or not all(named) or (is_several and len(set(named)) < 2):
        return source
    with frames.readable(source.label):
        headers = pl.read_parquet_schema(source.paths[0])
    if not {name, "date", "period"}.isdisjoint(map(matcher.input_of, headers)):
        return source
    return Pieces(source.label, tuple(ParquetFiles(str(path), (path,), path) for path in source.paths))


def wide_frame(source: Frame | ParquetFiles, matcher: Matcher) -> Block | None:
    if not matcher.spec.wide:
        return None
    paths = source.paths if isinstance(source, ParquetFiles) else ()
    frame = source.frame if isinstance(source, Frame) else pl.scan_parquet(paths[0], glob=False)
    if not isinstance(frame, pl.DataFrame | pl.LazyFrame):
        return None
    with frames.readable(source.label):
        block = unpivot_frame(frame.lazy(), matcher, source.label)
    if block and len(paths) > 1:
        hint = f"name each file: {matcher.spec.name}=FILE {matcher.spec.name}=FILE"
        raise DataError("wide tables cannot be Parquet parts", place=source.label, hint=hint)
    return block and replace(block, paths=paths)


def blocks_of(source: Source, spec: TableSpec, context: Context) -> list[Block]:
    """The faults of all pieces are reported together, and what many of them have to say is said once."""
    if not isinstance(source, Pieces):
        return list(_Piece(source, spec, context, None).blocks())
    own = replace(context, log=Log())
    blocks: list[Block] = []
    problems: list[Problem] = []
    for part in source.parts:
        try:
            blocks += _Piece(part, spec, own, source).blocks()
        except DataError as error:
            problems += error.problems
    context.log.note(f"the table `{spec.name}` is read from {counted(len(source.parts), 'piece')}", source.label)
    for entry in _condensed(list(own.log.entries)):
        context.log.add(entry)
    if problems:
        raise DataError(*_condensed(problems))
    return blocks


def _condensed(problems: Sequence[Problem]) -> Iterator[Problem]:
    alike: dict[Problem, list[Problem]] = {}
    for problem in problems:
        alike.setdefault(replace(problem, place=""), []).append(problem)
    for first, *others in alike.values():
        yield replace(first, place=f"{first.place}, and {counted(len(others), 'more place')}") if others else first


class _Piece:
    def __init__(self, source: Source, spec: TableSpec, context: Context, among: Pieces | None) -> None:
        self.spec, self.context, self.label, self.among = spec, context, source.label, among
        self.matcher = Matcher(spec, context)
        self.source = opened(source, self.matcher)
        path = path_of(source)
        self.paths = source.paths if isinstance(source, ParquetFiles) else (path,) if path else ()
        root = among.root if among else None
        self.folders = path.relative_to(root).parts[:-1] if path and root and path.is_relative_to(root) else ()

    def blocks(self) -> Iterator[Block]:
        source = self.source
        if isinstance(source, Frame | ParquetFiles):
            found = [wide_frame(source, self.matcher) or self._typed(source)]
        else:
            grid = self._grid()
            wide = unpivot_grid(grid, self.matcher, self.label)
            found = [wide] if wide else self._sections(grid)
        if self.among and not any(len(block.rows) for block in found):
            self.context.log.warn("this piece has no rows", self.label, "check the export that wrote it")
        for block in found:
            if isinstance(source, Sheet):
                from ksrules._read.shapes.sheet_cells import calculated, from_1904

                source.book.warn_of_doubts(source.name, block.rows["_row"], self.label, self.context.log)
                block = calculated(block, self.context)
                block = from_1904(block, self.context) if source.book.counts_from_1904 else block
            block = replace(block, paths=self.paths, is_named_as_a_period=lacks_only_a_year(name_of(source)))
            yield self._with_folders(replace(block, named=self._named()))

    def _named(self) -> list[str]:
        """The nearest name that has a date: the sheet's, the file's, or a folder's."""
        files = [path.stem for path in self.paths[:1]]
        names = [name_of(self.source), *files, *reversed(self.folders)]
        if len(self.folders) > 1 and all(map(str.isdigit, self.folders[-2:])):
            names.append("-".join(part for part in (*self.folders, *files) if part.isdigit()))  # 2024/01/31
        found = (dates_in_name(name, years=years) for years in (False, bool(self.among)) for name in names)
        return next(filter(None, found), [])

    def _with_folders(self, block: Block) -> Block:
        """A folder `account=A` gives a column, as it does for Parquet."""
        for header, _, text in (folder.partition("=") for folder in self.folders):
            name = column_name(header)
            if text and not block.has(name) and name in (*KEYS, *self.context.groups):
                block = block.with_constant(Column(name, 0, "", field=self.matcher.fields.get(name)), text)
        return block

    def _lenient(self, is_among_others: bool, has_title: bool = False) -> Matcher:
        name = date_column(self.spec, in_pieces=is_among_others)
        is_supplied = bool(has_title or self._named())
        return Matcher(self.spec, self.context, name if is_supplied else None, has_title=bool(name) and has_title)

    def _typed(self, source: Frame | ParquetFiles) -> Block:
        self.context = replace(self.context, origins=[])  # Those of a block are added when it is joined.
        matcher = self._lenient(True)
        typed = (
            frames.open_frame(source, matcher) if isinstance(source, Frame) else frames.open_parquet(source, matcher)
        )
        return Block(self.label, (), typed.columns, typed.collect().drop("_source"), None)

    def _sections(self, grid: Grid) -> list[Block]:
        if isinstance(self.source, Sheet) and not any(map(any, grid.head())):
            return []
        parts, titled, blocks = sections(grid, self.matcher), list[str](), []
        if len(parts) > 1:
            self.context.log.note(f"read as {len(parts)} sections, each with its own header", self.label)
        for part in parts:
            head = part.head()
            titled = dates_in_titles(head[: find_header(head, self.matcher).row]) or titled
            matcher = self._lenient(bool(self.among) or len(parts) > 1, bool(titled))
            columns, rows = locate(part, matcher, self.label)
            blocks.append(Block(self.label, (), columns, rows, grid.separator or "", titled))
        return blocks

    def _grid(self) -> Grid:
        source = self.source
        if isinstance(source, Sheet):
            return source.book.grid(source.name)
        assert isinstance(source, InlineText | TextFile)
        text = source.text if isinstance(source, InlineText) else self._text(source.path)
        first_line = source.first_line if isinstance(source, InlineText) else 1
        return split_text(text, self.label, lambda rows: find_header(rows, self.matcher).score, first_line)

    def _text(self, path: Path) -> str:
        try:
            data = path.read_bytes()
        except OSError as error:
            raise unreadable(path, error) from error
        text = decode(data, self.label, self.context.log, self.context.options.encoding)
        opening = text[:200].lstrip().lower()
        if opening.startswith(("<!doctype", "<html", "<?xml", "<table", '{"', "[{", "{\n", "[\n")):
            what = "HTML or XML" if opening[0] == "<" else "JSON"
            raise DataError(f"this is {what}, not a table", place=self.label, hint="save it as CSV, xlsx or Parquet")
        if not opening and not text.strip():
            raise DataError("the file is empty", place=self.label, hint="check the export that wrote it")
        return text
