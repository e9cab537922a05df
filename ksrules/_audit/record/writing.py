"""Writes down a run: its rules, inputs, options and results."""

from __future__ import annotations

import hashlib
import json
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import fields
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ksrules._audit.record import record_format as v1
from ksrules._errors import DataError, Problem
from ksrules._link.outcome import Outcome, Report
from ksrules._options import Options
from ksrules._parse.source import Source
from ksrules._registry import registry
from ksrules._resolve.model import Module, Program

if TYPE_CHECKING:
    import polars as pl

_HEADLINE_FIGURES = ("portfolio", "benchmark", "excess")


def record_bytes(
    program: Program, data: Sequence[tuple[str | None, object]], options: Options, outcome: Outcome, path: Path
) -> bytes:
    """`path` is where the record will be kept, since paths in it start from there."""
    folder, modules = folder_of(path), program.modules[::-1]
    own = {module.source.label for module in modules}
    attached = {each.label: _rule_file(each, [], folder) for each in outcome.sources if each.label not in own}.values()
    record = v1.Record(
        format="ksrules-record",
        version=1,
        versions=dict(outcome.versions),
        options={field.name.rstrip("_"): plain(getattr(options, field.name)) for field in fields(options)},
        parameters=plain(outcome.parameters),
        data=[v1.Argument(table=table, path=_argument(item, folder)) for table, item in data],
        inputs=[
            v1.InputFile(path=name, tables=tables, sha256=file_hash(folder / name))
            for name, tables in files_read(outcome, folder).items()
        ],
        warnings=remarks(outcome.warnings),
        checks=[v1.CheckResult(**vars(check)) for check in outcome.checks],
        skipped={account: remarks(reasons) for account, reasons in outcome.skipped.items()},
        reports=[result(report) for report in outcome.reports],
        rules=[*(_rule_file(m.source, _uses(m, modules), folder) for m in modules), *attached],
    )
    # A file name that is not valid Unicode becomes a JSON escape.
    return (json.dumps(record.model_dump(), indent=1, ensure_ascii=False) + "\n").encode(errors="backslashreplace")


def folder_of(record: Path) -> Path:
    return Path(os.path.realpath(record)).parent


def files_read(outcome: Outcome, folder: Path) -> dict[str, list[str]]:
    """Each file, with the tables that it held."""
    found: dict[str, dict[str, None]] = {}
    for origin in outcome.origins:
        for path in filter(Path.is_file, origin.paths):
            found.setdefault(relative_path(path, folder), {})[origin.table] = None
    return {name: list(tables) for name, tables in sorted(found.items())}


def file_hash(path: Path) -> str:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise DataError(f"the file cannot be read: {error.strerror}", place=str(path)) from error


def result(report: Report) -> v1.Result:
    headline = None if report.headline is None else _table(report.headline, _HEADLINE_FIGURES)
    return v1.Result(name=report.name, table=_table(report.table, [c.name for c in report.columns]), headline=headline)


def remarks(problems: Iterable[Problem]) -> list[v1.Remark]:
    return [v1.Remark(severity=each.severity, message=each.message, place=each.place) for each in problems]


def plain(value: Any) -> Any:
    """As JSON holds it."""
    if isinstance(value, Mapping):
        return {str(key): plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [plain(each) for each in value]
    if value is None or isinstance(value, bool | int | str):
        return value
    return float(value) if isinstance(value, Real) else str(value)


def _table(frame: pl.DataFrame, figures: Sequence[str]) -> v1.Table:
    present = [name for name in figures if name in frame.columns]
    return v1.Table(columns=frame.columns, figures=present, rows=plain(frame.rows()))


def _uses(module: Module, modules: Sequence[Module]) -> list[v1.Use]:
    return [v1.Use(target=use.target.text, is_path=use.is_path, file=modules.index(to)) for use, to in module.uses]


def _rule_file(source: Source, uses: list[v1.Use], folder: Path) -> v1.RuleFile:
    is_named = source.from_plugin and source.label.removesuffix(".ksr") in registry().methodologies
    return v1.RuleFile(
        label=source.label,
        path=None if source.from_plugin or not source.path else relative_path(source.path, folder),
        name=source.label.removesuffix(".ksr") if is_named else None,
        sha256=source.sha256,
        uses=uses,
        text=source.text,
    )


def _argument(item: object, folder: Path) -> str | None:
    if not isinstance(item, str | os.PathLike):
        return None
    path = Path(os.path.expanduser(item))  # noqa: PTH111 (Path.expanduser raises on a name such as ~draft.csv)
    is_pipe = path.exists() and not path.is_file() and not path.is_dir()
    return None if is_pipe else relative_path(path, folder)


def relative_path(path: Path, folder: Path) -> str:
    """As it was written if that leads to the same place, so that a link which moves with the folder still works."""
    real = os.path.realpath(path)
    try:
        written = os.path.relpath(path, folder)
        fits = os.path.realpath(folder / written) == real and not written.startswith("..")
        # The last part keeps its name even if it is a link, since a file's name says which table it holds.
        through_links = os.path.relpath(Path(os.path.realpath(path.parent), path.name), folder)
        return Path(written if fits else through_links).as_posix()
    except ValueError:  # on another Windows drive
        return Path(real).as_posix()
