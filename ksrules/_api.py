"""The commands, for Python."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import fields
from datetime import date
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, TypedDict, Unpack

from ksrules._errors import KsrulesError, KsrulesWarning, Log, UsageError, describe, suggest
from ksrules._options import Options, split_list
from ksrules._render.files import check_writable, write_whole
from ksrules._render.result import Result
from ksrules._run.job import Data, Run, load_rules, perform

if TYPE_CHECKING:
    from ksrules._audit.trace.tree import Trace
    from ksrules._render.cover import Cover


class _Keywords(TypedDict, total=False):
    report: str | Sequence[str] | None
    by: str | Sequence[str] | None
    segment: str | Sequence[str] | None
    link: str | None
    set: Mapping[str, float | str | Sequence[str]] | None
    map: Mapping[str, str] | None
    from_: str | int | date | None
    to: str | int | date | None
    every: Literal["period", "month", "quarter", "year"] | None
    cumulative: bool
    money: bool
    percent: bool
    dates: Literal["dmy", "mdy"] | None
    decimal: Literal[".", ","] | None
    encoding: str | None
    engine: Literal["polars", "spark"]
    keep_going: bool
    sort: str | None
    top: int | None
    windows: str | Sequence[str] | None
    annualise: bool | None


def run(
    rules: str | os.PathLike[str],
    data: object,
    *,
    record: str | os.PathLike[str] | None = None,
    **options: Unpack[_Keywords],
) -> Result:
    """Run a methodology or a rule file.

    `data` is a path, a pandas, Polars, Arrow or Spark frame, a list of paths, or a dict of these by table name.
    The keywords are the options of `ksrules run`, with `from_` for --from. Raises a KsrulesError.
    """
    with _logging() as log:
        settings, items = _options(options), _items(data)
        program = load_rules(rules, log, settings.encoding)
        done = perform(program, items, settings, log)
        outcome, result = done.outcome, Result(done.outcome, partial(_save_formulas, done))
        if record is not None:
            from ksrules._audit.record.writing import record_bytes

            path = Path(record)
            check_writable(path, result._protected)
            write_whole(path, record_bytes(program, items, settings, outcome, path), result._protected)
        for account, problems in outcome.skipped.items():
            log.warn(f"account {account} was left out: {problems[0].message}", problems[0].place)
    return result


def explain(
    rules: str | os.PathLike[str],
    data: object,
    *,
    value: str,
    where: Mapping[str, object] | None = None,
    depth: int | None = None,
    **options: Unpack[_Keywords],
) -> Trace:
    """Unfold one figure, a report column or an effect, down to the input rows. `where` picks its row."""
    from ksrules._audit.trace.explain import explain_figure

    with _logging() as log:
        settings = _options(options)
        program = load_rules(rules, log, settings.encoding)
        keys = {name: _text(each) for name, each in (where or {}).items()}
        return explain_figure(program, _items(data), settings, log, value, keys, depth)


def _save_formulas(done: Run, path: Path, cover: Cover, protected: Sequence[Path]) -> None:
    from ksrules._audit.formulas.saving import save_formulas

    with _logging() as log:
        save_formulas(done, log, path, cover, protected)


@contextmanager
def _logging() -> Iterator[Log]:
    log = Log()
    try:
        yield log
    except KsrulesError as error:
        error.warnings = tuple(log.entries)
        raise
    for problem in log.entries:
        if problem.severity == "warning":
            warnings.warn(describe([problem]).removeprefix("warning: "), KsrulesWarning, stacklevel=4)


def _text(value: object) -> str:
    return value.isoformat()[:10] if isinstance(value, date) else str(value)


def _options(given: Mapping[str, Any]) -> Options:
    known = [field.name for field in fields(Options)]
    values = {name: value for name, value in given.items() if value is not None}
    for name, value in values.items():
        if name not in known:
            raise UsageError(f"there is no option `{name}`", hint=suggest(name, known, "the options"))
        if name in ("report", "by", "segment", "windows"):
            values[name] = split_list([value]) if isinstance(value, str) else tuple(map(str, value))
        elif name in ("from_", "to"):
            values[name] = _text(value)
        elif name in ("set", "map") and not isinstance(value, Mapping):
            raise UsageError(f"`{name}` takes a dict", hint=f'write {name}={{"name": "value"}}')
    return Options(**values)


def _items(data: object) -> Data:
    if isinstance(data, Mapping):
        return [(str(name), item) for name, given in data.items() for item in _each(given)]
    return [(None, item) for item in _each(data)]


def _each(given: object) -> Sequence[object]:
    return given if isinstance(given, list | tuple) else [given]
