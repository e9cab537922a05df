"""Runs a record again, and says what is no longer as it was."""

from __future__ import annotations

import os
from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from pathlib import Path

from pydantic import TypeAdapter, ValidationError

from ksrules._audit.compare.figures import Figures, is_same, row_name, tolerance_scale
from ksrules._audit.plain import as_dicts, as_json
from ksrules._audit.record import record_format as v1
from ksrules._audit.record.writing import file_hash, files_read, folder_of, plain, result
from ksrules._errors import KsrulesError, Log, Problem, RuleError, UsageError, counted, describe
from ksrules._link.outcome import Outcome
from ksrules._options import Options
from ksrules._parse import tree
from ksrules._parse.source import Source, read_source
from ksrules._registry import registry
from ksrules._resolve.compiler import compile_rules
from ksrules._resolve.model import Program
from ksrules._resolve.modules import Files
from ksrules._run.job import Data, execute


@dataclass(frozen=True)
class Verification:
    """It is true if `ok`: there are no differences from the record, which would be its `problems`."""

    record: str
    problems: tuple[Problem, ...]
    warnings: tuple[Problem, ...]
    _counts: dict[str, int]

    @property
    def ok(self) -> bool:
        return not self.problems

    def __bool__(self) -> bool:
        return self.ok

    def to_json(self) -> str:
        found = {"problems": as_dicts(self.problems), "warnings": as_dicts(self.warnings)}
        return as_json("verify", {"record": self.record, "ok": self.ok, **self._counts, **found})

    def __str__(self) -> str:
        if self.problems:
            return describe(self.problems)
        rules, inputs, figures = (counted(n, name[:-1].replace("_", " ")) for name, n in self._counts.items())
        return f"verified: {rules} and {inputs} are as recorded, and the run gives the same {figures}"


def verify(path: Path, log: Log) -> Verification:
    record, folder = v1.read_record(path), folder_of(path)
    options, data = _options(record, path), _data(record, folder, path)
    recorded = _Recorded(record, folder)
    differences = [*_rule_files(record, recorded, options, path), *_inputs(record, folder)]
    try:
        program = compile_rules(recorded.sources[0], recorded, Log())
        if all((folder / file.path).is_file() for file in record.inputs):
            outcome = execute(program, data, options, Log())
            differences += _files_read(record, outcome, folder)
            differences += _attached(record, program, outcome, list(_results(record, outcome)), log)
            differences += _circumstances(record, program, outcome, log)
    except KsrulesError as error:
        differences += [Problem("the recorded run no longer works", str(path)), *error.problems]
    differences = differences or list(_installed_rules(record, recorded, program, data, options, log))
    figures = sum(len(report.table.rows) * len(report.table.figures) for report in record.reports)
    counts = {"rule_files": len(record.rules), "input_files": len(record.inputs), "figures": figures}
    return Verification(str(path), tuple(dict.fromkeys(differences)), tuple(log.entries), counts)


class _Recorded:
    """Finds each used file in the record."""

    def __init__(self, record: v1.Record, folder: Path) -> None:
        # Where a plugin's file lies says whose functions it means.
        homes = {name: Path(claims[0][0].path) for name, claims in registry().methodologies.claims.items()}
        self.sources = [
            Source(
                file.label, file.text, folder / file.path if file.path else homes.get(file.name or ""), not file.path
            )
            for file in record.rules
        ]
        self._uses = {
            (source, use.target, use.is_path): self.sources[use.file]
            for source, file in zip(self.sources, record.rules, strict=True)
            for use in file.uses
        }

    def used(self, use: tree.Use, user: Source) -> Source:
        if found := self._uses.get((user, use.target.text, use.is_path)):
            return found
        raise RuleError(use.target.span.problem(f"the record does not have `{use.target.text}`"))


class _Installed:
    """Finds the user's files in the record, and those of plugins as they are installed now."""

    def __init__(self, recorded: _Recorded) -> None:
        self._recorded, self.files = recorded, Files(Log())

    def used(self, use: tree.Use, user: Source) -> Source:
        if user in self._recorded.sources and not (found := self._recorded.used(use, user)).from_plugin:
            return found
        return self.files.used(use, user)


def _options(record: v1.Record, path: Path) -> Options:
    names = {field.name.rstrip("_"): field.name for field in fields(Options)}
    if unknown := [name for name in record.options if name not in names]:
        message = f"the run had the option `{unknown[0]}`, which this ksrules does not know"
        raise UsageError(message, place=str(path), hint="upgrade ksrules")
    try:
        return TypeAdapter(Options).validate_python({names[name]: value for name, value in record.options.items()})
    except ValidationError as error:
        message = f"the record is damaged at options.{error.errors()[0]['loc'][0]}"
        raise UsageError(message, place=str(path), hint="restore it from a copy") from error


def _data(record: v1.Record, folder: Path, path: Path) -> list[tuple[str | None, object]]:
    for argument in record.data:
        if argument.path is None:
            what = f"the table `{argument.table}`" if argument.table else "its data"
            hint = "save the data to a file, such as Parquet, and record a run on that"
            message = f"this run cannot be replayed: {what} came from a frame or a pipe, not from a file"
            raise UsageError(message, place=str(path), hint=hint)
    return [(argument.table, Path(os.path.normpath(folder / str(argument.path)))) for argument in record.data]


def _rule_files(record: v1.Record, recorded: _Recorded, options: Options, path: Path) -> Iterator[Problem]:
    for file, source in zip(record.rules, recorded.sources, strict=True):
        if source.sha256 != file.sha256:
            message = f"the record was altered: its text of {file.label} does not have the recorded hash"
            yield Problem(message, str(path), "restore the record from a copy")
        if source.from_plugin or source.path is None:
            continue
        try:
            now = read_source(source.path, file.label, Log(), options.encoding)
        except RuleError:
            state = "cannot be read" if source.path.exists() else "is missing"
            yield Problem(f"the rule file {file.path} {state}", str(source.path), "the record has its text")
            continue
        if now.text != source.text:
            same = os.path.commonprefix([now.text, source.text]).count("\n")  # noqa: RUF071
            hint = "the record has the text that was run; `ksrules diff` says whether the meaning changed"
            yield Problem(f"the rule file {file.path} differs from the record", f"{source.path}:{same + 1}", hint)


def _installed_rules(
    record: v1.Record, recorded: _Recorded, program: Program, data: Data, options: Options, log: Log
) -> Iterator[Problem]:
    """Plugins' rule files may grow or be rewritten, so long as they still give every recorded figure."""
    finder, name = _Installed(recorded), record.rules[0].name
    hint = "the recorded rules still give the recorded figures, but a new run would not; to repeat it, install "
    hint += ", ".join(f"{package} {version}" for package, version in record.versions.items())
    try:
        now = compile_rules(finder.files.root(name) if name else recorded.sources[0], finder, Log())
    except KsrulesError as error:
        yield Problem(f"a plugin's rule file is missing, or no longer fits: {error.problems[0].message}", hint=hint)
        return
    before, after = ({module.source.label: module.source.text for module in p.modules} for p in (program, now))
    if not (edited := ", ".join(label for label in before | after if before.get(label) != after.get(label))):
        return
    try:
        what, problems = "give other figures", list(_results(record, execute(now, data, options, Log()), may_grow=True))
    except KsrulesError as error:
        what, problems = "refuse this run", list(error.problems)
    if problems:
        yield from [Problem(f"the installed rules {what}", edited, hint), *problems]
    else:
        log.note(f"the installed rules differ from the record ({edited}), and give the same figures for this run")


def _attached(record: v1.Record, program: Program, outcome: Outcome, found: list[Problem], log: Log) -> list[Problem]:
    """The files that a run takes by itself are replayed as installed. `found` are the differences in the results."""
    own, now = {module.source.label for module in program.modules}, {each.label: each.text for each in outcome.sources}
    edited = ", ".join(f.label for f in record.rules if f.label not in own and now.get(f.label) != f.text)
    if edited and not found:
        log.note(f"the installed rules differ from the record ({edited}), and give the same figures for this run")
    hint = "the record has the text that was run; to repeat the run, install the versions that it names"
    return [Problem("the installed rules give other figures", edited, hint), *found] if edited and found else found


def _inputs(record: v1.Record, folder: Path) -> Iterator[Problem]:
    for file in record.inputs:
        path = folder / file.path
        if not path.is_file():
            hint = "paths start from the record's folder, so move the record and its data together"
            yield Problem(f"the input {file.path} is missing", str(path), hint, _kind="missing input")
        elif file_hash(path) != file.sha256:
            hint = "its bytes have changed since the run"
            yield Problem(f"the input {file.path} differs from the record", str(path), hint, _kind="changed input")


def _files_read(record: v1.Record, outcome: Outcome, folder: Path) -> Iterator[Problem]:
    before, now = {file.path for file in record.inputs}, files_read(outcome, folder)
    known = {os.path.realpath(folder / name) for name in before}
    for name, tables in now.items():
        if os.path.realpath(folder / name) not in known:
            message = f"the input {name} is new: the recorded run did not read it"
            yield Problem(message, str(folder / name), f"it is now read as the table `{tables[0]}`", _kind="new input")


def _results(record: v1.Record, outcome: Outcome, may_grow: bool = False) -> Iterator[Problem]:
    """With `may_grow`, reports and figures that the record lacks are passed over."""
    names = [each.name for each in record.reports]
    made = {each.name: each for each in outcome.reports if each.name in names or not may_grow}
    if sorted(names) != sorted(made):
        given = ", ".join(each.name for each in outcome.reports)
        yield Problem(f"the record has the reports [{', '.join(names)}], and the run gives [{given}]")
        return
    for before in record.reports:
        now = result(report := made[before.name])
        money = {column.name for column in report.columns if column.format == "money"}
        yield from _table(before.table, now.table, f"report `{report.name}`", money, may_grow)
        if before.headline and now.headline:
            money = set(now.headline.figures if report.money else ())
            yield from _table(before.headline, now.headline, f"headline of `{report.name}`", money, may_grow)
        elif before.headline or (now.headline and not may_grow):
            yield Problem(f"only one of the record and the run has a headline for `{report.name}`")


def _table(recorded: v1.Table, replayed: v1.Table, place: str, money: set[str], may_grow: bool) -> Iterator[Problem]:
    gained = set(replayed.figures) - set(recorded.figures) if may_grow else set()
    kept = [[name for name in names if name not in gained] for names in (replayed.columns, replayed.figures)]
    if [recorded.columns, recorded.figures] != kept:
        columns = f"{', '.join(recorded.columns)} in the record, and {', '.join(replayed.columns)} now"
        yield Problem(f"the columns differ: {columns}", place)
        return
    before, now = (Figures.from_rows(table.columns, table.figures, table.rows) for table in (recorded, replayed))
    if len(before.rows) < len(recorded.rows) and len(recorded.rows) != len(replayed.rows):
        yield Problem("the record has a row twice", place)
    scale = tolerance_scale(before if gained else now)
    for key in before.rows | now.rows:
        if key not in before.rows or key not in now.rows:
            where = "only in the record" if key in before.rows else "not in the record"
            yield Problem(f"the row ({row_name(key)}) is {where}", place, _kind="row")
            continue
        for name, was in before.rows[key].items():
            if not is_same(was, value := now.rows[key][name], scale if name in money else 1.0):
                figures = f"{'empty' if was is None else was} in the record, {'empty' if value is None else value} now"
                yield Problem(f"the figure `{name}` ({row_name(key)}) differs: {figures}", place, _kind="figure")


def _circumstances(record: v1.Record, program: Program, outcome: Outcome, log: Log) -> Iterator[Problem]:
    """Another release may word its own checks and warnings differently, so those give only notes."""
    for package, version in record.versions.items():
        if (now := outcome.versions.get(package)) != version:
            log.note(f"the run was recorded with {package} {version}, and replayed with {now or 'none'}")
    if sorted(record.skipped) != sorted(outcome.skipped):
        yield Problem(
            f"other accounts are left out: {', '.join(sorted(record.skipped.keys() ^ outcome.skipped.keys()))}"
        )
    if record.parameters != plain(outcome.parameters):
        yield Problem("the parameters' values differ from those in the record")
    checks = {(each.kind, each.message) for each in record.checks} ^ {(c.kind, c.message) for c in outcome.checks}
    for kind, message in sorted(checks):
        problem = Problem(f'only one of the record and the run has the {kind} "{message}"', _kind="check")
        if any(check.message.text == message for check in program.checks):
            yield problem
        else:
            log.add(replace(problem, severity="note"))
    if len(record.warnings) != len(outcome.warnings):
        log.note(
            f"the record has {counted(len(record.warnings), 'warning')}, and the run gives {len(outcome.warnings)}"
        )
