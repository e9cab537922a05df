"""Small data on which a real run misses the return, as a user can paste and run it."""

from __future__ import annotations

import shlex
import textwrap
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace

import polars as pl

from ksrules._audit.prove.witness import Witness
from ksrules._errors import CheckError, KsrulesError, Log, Problem
from ksrules._operations.node import show_value
from ksrules._options import Options
from ksrules._read.model import InlineText
from ksrules._resolve.model import Program

Frames = Mapping[str, pl.DataFrame]
_MOST_RUNS = 24  # to make one counterexample smaller


@dataclass(frozen=True)
class Counterexample:
    """`tables` has each table as CSV text. A run on them with `by` and `set` stops with `message`.

    Where no `check` of the rules tests the claim, the run gives figures, and `message` says how they miss.
    """

    rules: str
    tables: dict[str, str]
    by: tuple[str, ...]
    set: dict[str, str]
    message: str = ""
    _stops: bool = True

    @property
    def command(self) -> str:
        words = ["ksrules", "run", self.rules, *(f"{name}={name}.csv" for name in self.tables)]
        words += ["--by", ",".join(self.by)] if self.by else []
        return shlex.join([*words, *(word for pair in self.set.items() for word in ("--set", "=".join(pair)))])

    def __str__(self) -> str:
        files = (f"{name}.csv:\n{textwrap.indent(text, '  ')}" for name, text in self.tables.items())
        return f"{''.join(files)}$ {self.command}\n{'error: ' * self._stops}{self.message}"

    def _plain(self) -> dict[str, object]:
        return {name: getattr(self, name) for name in ("rules", "tables", "by", "set", "message", "command")}


def confirmed(
    program: Program, witness: Witness, by: tuple[str, ...], is_miss: Callable[[Problem], bool]
) -> Counterexample | None:
    """None unless a run reads the very text that is shown, accepts it, and then fails with a miss."""
    from ksrules._run.job import execute

    source = program.root.source
    settings = {param.name: show_value(value).strip('"') for param, value in witness.changed.items()}

    def run(frames: Frames) -> Counterexample | None:
        tables = {name: frame.write_csv() for name, frame in frames.items()}
        data = [(name, InlineText(f"{name}.csv", text)) for name, text in tables.items()]
        try:
            execute(program, data, Options(by=by, set=settings), Log())
        except CheckError as error:
            found = Counterexample(program.root.name if source.from_plugin else source.label, tables, by, settings)
            return next((replace(found, message=each.message) for each in error.problems if is_miss(each)), None)
        except KsrulesError:
            pass
        return None

    frames: Frames = witness.tables
    if (best := run(frames)) is None:
        return None
    cuts = list(_cuts(program, frames))
    for cut in cuts[:_MOST_RUNS]:
        if (smaller := cut(frames)) is not None and (found := run(smaller)):
            frames, best = smaller, found
    return best


def _cuts(program: Program, first: Frames) -> Iterator[Callable[[Frames], Frames | None]]:
    """Ways to make the data smaller, the largest first. Each gives None if there is nothing left for it to cut."""

    def table(name: str) -> Callable[[Frames], Frames | None]:
        return lambda frames: {each: frame for each, frame in frames.items() if each != name}

    def columns(*names: str) -> Callable[[Frames], Frames | None]:
        def cut(frames: Frames) -> Frames | None:
            is_there = any(name in frame for frame in frames.values() for name in names)
            return {each: frame.drop(names, strict=False) for each, frame in frames.items()} if is_there else None

        return cut

    def rows(name: str, value: object) -> Callable[[Frames], Frames | None]:
        def cut(frames: Frames) -> Frames | None:
            kept = {each: f.filter(pl.col(name) != value) if name in f else f for each, f in frames.items()}
            size = sum(map(len, kept.values()))
            return kept if all(map(len, kept.values())) and 2 <= size < sum(map(len, frames.values())) else None

        return cut

    yield from (table(name) for name in list(first)[1:] if program.tables[name].optional)
    yield columns("period")
    fields = [field for name in first for field in program.tables[name].fields.values()]
    names = list(dict.fromkeys(name for frame in first.values() for name in frame.columns))
    spare = [name for name in names if not any(field.name == name and field.required for field in fields)]
    figures = [name for name in spare if any(field.name == name and field.rule for field in fields)]
    yield columns(*figures)
    main = next(iter(first.values()))
    for name in main.select(pl.col(pl.String)).columns:
        yield from (rows(name, value) for value in main[name].unique(maintain_order=True))
    yield from map(columns, spare)
