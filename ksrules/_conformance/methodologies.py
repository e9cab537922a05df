"""Tries a rule file on data made by varying a valid sample."""

from __future__ import annotations

import math
import os
import random
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import polars as pl

from ksrules import _api
from ksrules._audit.prove.check import check_program
from ksrules._conformance import variations
from ksrules._errors import DataError, KsrulesError, Log, UsageError, describe
from ksrules._link.linking import Scheme
from ksrules._link.outcome import Outcome
from ksrules._options import Options
from ksrules._read.context import LINEAGE
from ksrules._read.inputs import read_inputs
from ksrules._read.specs import RETURNS, table_specs
from ksrules._registry import registry
from ksrules._resolve.model import Program
from ksrules._resolve.parameters import parameter_values
from ksrules._run.demos import demo_data
from ksrules._run.job import Data, chosen_reports, execute, load_rules
from ksrules.plugin import Linker

_TOLERANCE = 1e-9
_PERIODS = (1, 2, 3)
Frames = dict[str, pl.DataFrame]


class _Fault(Exception):
    pass


@contextmanager
def _blaming(what: str) -> Iterator[None]:
    try:
        yield
    except KsrulesError as error:
        raise _Fault(f"{what}\n\n{error}") from error


def first_fault(rules: str | os.PathLike[str], data: object, seed: int, given: Mapping[str, Any]) -> str | None:
    options = _api._options({"report": "all", **given})
    try:
        with _blaming("does not compile"):
            program = load_rules(rules, Log(), options.encoding)
        if problems := check_program(program, Log()).problems:
            raise _Fault(f"fails `ksrules check`\n\n{describe(problems)}")
        with _blaming("does not run on the sample data"):
            items = _api._items(_demo(rules) if data is None else data)
            outcome = execute(program, items, options, Log())
            trial = _Trial(program, _as_frames(program, items, options, outcome), options, seed)
        trial.run()
    except _Fault as fault:
        # A plugin that did not load is the likely cause of a name that is not found.
        return "\n\n".join(filter(None, [f"{os.fspath(rules)} {fault}", describe(registry().log.entries)]))
    return None


def _demo(rules: str | os.PathLike[str]) -> object:
    try:
        return demo_data(rules if isinstance(rules, str) else os.path.abspath(rules))  # noqa: PTH100
    except UsageError as error:
        raise _Fault("has no demo data to vary: pass a small valid sample as `data`") from error


def _as_frames(program: Program, data: Data, options: Options, outcome: Outcome) -> Frames:
    """The declared tables as they were given, before any preparer, so that preparers are tried too.

    `classes` and `accounts` have been applied, and official `returns` would not fit varied data.
    """
    given = {origin.table for origin in outcome.origins}
    specs = [spec for spec in table_specs(program) if spec.name in given]
    groups = [*options.map, *(key for report in outcome.reports for key in (*report.by, *report.segment))]
    # A folder may hold tables that are not asked for now, which is worth no warning.
    tables = read_inputs(specs, data, options, Log(), groups=groups, careful=given).tables
    return {
        name: table.collect(table.cleaned(table.columns)).drop(LINEAGE)
        for name, table in tables.items()
        if name in program.tables and name != RETURNS.name
    }


class _Trial:
    def __init__(self, program: Program, frames: Frames, options: Options, seed: int) -> None:
        self._program, self._frames, self._seed, self._chance = program, frames, seed, random.Random(seed)
        # What is only about reading files has been done.
        self._options = replace(options, map={}, percent=False, decimal=None, keep_going=False)
        self._scheme = Scheme.choose(program.method, parameter_values(program, options.set), options)

    def run(self) -> None:
        is_listing = all(report.is_listing for report in chosen_reports(self._program, self._options.report))
        if not is_listing and not (self._program.method and self._program.method.total):
            raise _Fault("declares no `method` with a `portfolio` return, so its effects have nothing to add up to")
        if self._scheme.linker:
            self._lengthen()
        self._ignores_order("the sample data")
        self._vary()
        self._ignores_order(f"generated data (seed {self._seed})")
        if self._scheme.linker:
            self._links()

    def _outcome(self, frames: Frames, **changes: Any) -> Outcome:
        return execute(self._program, list(frames.items()), replace(self._options, **changes), Log())

    def _lengthen(self) -> None:
        """One period would put no linker to work."""
        dated = [name for name, frame in self._frames.items() if "period" in frame.columns]
        if any(self._frames[name]["period"].n_unique() > 1 for name in dated):
            return
        self._options = replace(self._options, from_=None, to=None)
        for name, frame in self._frames.items():
            self._frames[name] = pl.concat(frame.with_columns(period=pl.lit(at, pl.Int64)) for at in _PERIODS)
        with _blaming("does not run when its one period is repeated: pass `data` with several periods"):
            self._outcome(self._frames)

    def _vary(self) -> None:
        """Changes pile up, one column at a time. Each run checks that the effects add up."""
        before = dict(self._frames)
        for name in before:
            fields = [f for f in self._program.tables[name].fields.values() if f.name in before[name].columns]
            labels = [field.name for field in fields if field.kind in ("text", "code")]
            tied = [
                field.name
                for field in fields
                if field.kind in ("ratio", "number")
                and not self._take(name, variations.of_column(self._frames[name], field.name, labels, self._chance))
            ]
            if tied:
                self._take(name, [variations.of_rows(self._frames[name], tied, self._chance)])
        if all(frame.equals(before[name]) for name, frame in self._frames.items()):
            raise _Fault("refuses every variation of the sample data, so nothing was tried: pass a richer `data`")

    def _take(self, table: str, offers: Iterable[variations.Variation]) -> bool:
        """Keep the first variation that the rules do not refuse as bad data."""
        for about, frame in offers:
            if frame.equals(self._frames[table]):
                continue
            frames = self._frames | {table: frame}
            try:
                self._outcome(frames)
            except DataError:
                continue
            except KsrulesError as error:
                advice = "If such data is not valid, refuse it with a `require`."
                what = f"fails on generated data (seed {self._seed}), once `{table}` has {about}. {advice}"
                raise _Fault(f"{what}\n\n{error}\n\n{frame}") from error
            self._frames = frames
            return True
        return False

    def _ignores_order(self, data: str) -> None:
        with _blaming(f"does not run on {data}, read as frames"):
            expected = self._outcome(self._frames)
        orders = {
            "reversed": {name: frame.reverse() for name, frame in self._frames.items()},
            "shuffled": {
                name: frame[self._chance.sample(range(len(frame)), len(frame))] for name, frame in self._frames.items()
            },
        }
        for order, frames in orders.items():
            what = f"depends on the order of rows: on {data}, {order},"
            with _blaming(f"{what} it does not run"):
                found = self._outcome(frames)
            for one, other in zip(expected.reports, found.reports, strict=True):
                if difference := _difference(one.table, other.table):
                    raise _Fault(f"{what} the report `{one.name}` has {difference}")

    def _links(self) -> None:
        """A run with an exact linker fails if that leaves a residual."""
        for name, claims in sorted(registry().linkers.claims.items()):
            if any(isinstance(linker, Linker) and linker.exact for linker, _ in claims):
                with _blaming(f"does not link with `{name}` on generated data (seed {self._seed})"):
                    self._outcome(self._frames, link=name, every=None)


def _difference(expected: pl.DataFrame, found: pl.DataFrame) -> str | None:
    if len(expected) != len(found):
        return f"{len(found)} rows in place of {len(expected)}"
    for one, other in zip(expected.iter_rows(named=True), found.iter_rows(named=True), strict=True):
        for name, value in one.items():
            are_figures = isinstance(value, float) and isinstance(other[name], float)
            if value != other[name] and not (
                are_figures and math.isclose(value, other[name], rel_tol=_TOLERANCE, abs_tol=_TOLERANCE)
            ):
                row = ", ".join(each for each in one.values() if isinstance(each, str)) or "the total"
                return f"{other[name]} in place of {value} for `{name}` ({row})"
    return None
