"""A run kept as a TOML file, to be repeated next month."""

from __future__ import annotations

import glob
import json
import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import field, replace
from datetime import date
from pathlib import Path
from typing import Any

from ksrules._cli.common import LISTS, OUTPUT_OPTIONS, PAIRS, RUN_OPTIONS, option_kind, pair_key
from ksrules._errors import Log, UsageError, suggest
from ksrules._frozen import frozen
from ksrules._options import Options, split_list

_PATHS = ("output", "record", "logo")
_ALL_OPTIONS = RUN_OPTIONS | OUTPUT_OPTIONS
_KEYS = {name.rstrip("_"): name for name in _ALL_OPTIONS}
_OPENING = """\
# A ksrules job. To repeat it:
#   ksrules run --job {name}
# Data and options on the command line win over those here. Paths start from this file's folder.
"""


@frozen
class Job:
    """`settings` holds just the options that were given, of the run and of its output."""

    rules: str = ""
    data: list[tuple[str | None, str]] = field(default_factory=list)
    settings: dict[str, Any] = field(default_factory=dict)

    @property
    def options(self) -> Options:
        return Options(**{name: value for name, value in self.settings.items() if name in RUN_OPTIONS})

    def overridden(self, typed: Job, log: Log) -> Job:
        """TABLE=PATH replaces one table, and other data all of them. --set and --map replace one key each."""
        data = [item for item in self.data if not item[0] or item[0].lower() not in _tables(typed)]
        if any(table is None for table, _ in typed.data):
            if len(data) > 1:
                hint = "to replace one table and keep the others, write TABLE=PATH"
                log.warn(f"the job's data is not read: {', '.join(path for _, path in data)}", hint=hint)
            data = []
        settings = dict(self.settings)
        if typed.settings.keys() & {"format", "output"}:
            settings = {name: value for name, value in settings.items() if name not in ("format", "output", "formulas")}
        for name, value in typed.settings.items():
            if name in PAIRS:
                again = {pair_key(name, key) for key in value}
                value = {
                    key: old for key, old in settings.get(name, {}).items() if pair_key(name, key) not in again
                } | value
            settings[name] = value
        return Job(typed.rules or self.rules, [*data, *typed.data], settings)


def _tables(job: Job) -> set[str]:
    return {table.lower() for table, _ in job.data if table}


def names_rules(argument: str) -> bool:
    return argument.lower().endswith(".ksr") or _is_named(argument)


def _is_named(rules: str) -> bool:
    from ksrules._registry import registry

    return rules in registry().methodologies


def read_job(path: Path) -> Job:
    import tomllib

    try:
        content = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except OSError as error:
        hint = "`ksrules run RULES DATA --save-job FILE.toml` writes one"
        raise UsageError(f"cannot read the job: {error.strerror}", place=str(path), hint=hint) from error
    except UnicodeDecodeError as error:
        raise UsageError("the job is not UTF-8 text", place=str(path), hint="save it as UTF-8") from error
    except tomllib.TOMLDecodeError as error:
        hint = 'write each line as name = "value", and paths with forward slashes'
        raise UsageError(f"the job is not valid TOML: {error}", place=str(path), hint=hint) from error
    try:
        job = _job(content, _folder_of(path))
        job.options  # noqa: B018 (so that a bad value is blamed on this file)
    except UsageError as error:
        raise UsageError(*(replace(problem, place=str(path)) for problem in error.problems)) from error
    return job


def job_text(job: Job, path: Path) -> str:
    from ksrules._audit.record.writing import relative_path

    folder = Path(os.path.realpath(path)).parent

    def relative(item: str | Path) -> str:
        target = Path(os.path.expanduser(item))  # noqa: PTH111 (Path.expanduser raises on a name such as ~draft.csv)
        if target.exists() and not target.is_file() and not target.is_dir():
            raise UsageError("a job cannot read a pipe again", place=str(item), hint="save the data as a file")
        return re.sub("^~", "./~", relative_path(target, folder))

    rules = job.rules if _is_named(job.rules) else relative(job.rules)
    entries: list[tuple[str, Any, str]] = [
        ("rules", rules, "A name that `ksrules list` shows, or a .ksr file."),
        ("data", [relative(item) for table, item in job.data if not table], "Files, folders of tables, or workbooks."),
        ("tables", {table: relative(item) for table, item in job.data if table}, "Which file holds which table."),
    ]
    for key, name in _KEYS.items():
        if name in job.settings:
            value = relative(job.settings[name]) if name in _PATHS else job.settings[name]
            entries.append((key, value, _ALL_OPTIONS[name][1].replace(" Can be repeated.", "")))
    # In TOML, a table takes in every line after it.
    entries.sort(key=lambda entry: isinstance(entry[1], Mapping))
    parts = ["\n".join([f"# {about}", *_lines(key, value)]) for key, value, about in entries if value not in ([], {})]
    name = path.name if re.fullmatch(r"[\w.-]+", path.name) else _toml(path.name)
    return _OPENING.format(name=name) + "".join(f"\n{part}\n" for part in parts)


def _folder_of(path: Path) -> Path:
    return Path(os.path.realpath(path)).parent if path.is_symlink() else path.parent


def _job(content: dict[str, Any], folder: Path) -> Job:
    def located(item: str) -> str:
        path = folder / os.path.expanduser(item)  # noqa: PTH111
        is_pattern = glob.escape(item) != item and not os.path.exists(path)  # noqa: PTH110 (never raises)
        return str(Path(glob.escape(str(folder)), os.path.expanduser(item)) if is_pattern else path)  # noqa: PTH111

    known = ["rules", "data", "tables", *_KEYS]
    content = {key.replace("-", "_"): value for key, value in content.items()}
    if unknown := next((key for key in content if key not in known), None):
        raise UsageError(f"a job has no setting `{unknown}`", hint=suggest(unknown, known, "the settings"))
    rules = _text("rules", content.get("rules", ""))
    data: list[tuple[str | None, str]] = [(None, located(item)) for item in _texts("data", content.get("data", []))]
    data += [
        (table, located(_text(table, item))) for table, item in _table("tables", content.get("tables", {})).items()
    ]
    settings = {_KEYS[key]: _setting(key, value) for key, value in content.items() if key in _KEYS}
    settings |= {name: folder / os.path.expanduser(settings[name]) for name in _PATHS if name in settings}  # noqa: PTH111
    return Job(rules if _is_named(rules) or not re.search(r"[./\\]", rules) else located(rules), data, settings)


def _setting(key: str, value: Any) -> Any:
    name = _KEYS[key]
    if name in LISTS:
        return split_list(_texts(key, value))
    if name in PAIRS:
        pairs = _table(key, value).items()
        return {each: item if name == "set" and isinstance(item, list) else _text(each, item) for each, item in pairs}
    if (kind := option_kind(name)) not in (bool, int):
        return _text(key, value)
    if type(value) is not kind:
        hint = f"write {key} = true or {key} = false" if kind is bool else "give a whole number, with no quotes"
        raise UsageError(f"`{key}` cannot be {_toml(value)}", hint=hint)
    return value


def _text(key: str, value: Any) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int | float | date):
        raise UsageError(f"`{key}` cannot be {_toml(value)}", hint=f'give one text, as in {key} = "..."')
    if re.search("[\x00-\x1f]", str(value)):
        raise UsageError(f"`{key}` has a control character", hint="write paths with forward slashes, not backslashes")
    return str(value)


def _texts(key: str, value: Any) -> list[str]:
    return [_text(key, item) for item in (value if isinstance(value, list) else [value])]


def _table(key: str, value: Any) -> dict[str, Any]:
    """TOML reads `portfolio.weight = "x"` as a table inside this one."""
    if not isinstance(value, dict):
        raise UsageError(f"`{key}` cannot be {_toml(value)}", hint=f'write [{key}], and under it lines name = "value"')
    flat: dict[str, Any] = {}
    for name, item in value.items():
        inner = _table(name, item) if isinstance(item, dict) else None
        flat |= {name: item} if inner is None else {f"{name}.{each}": found for each, found in inner.items()}
    return flat


def _lines(key: str, value: Any) -> Iterator[str]:
    if not isinstance(value, Mapping):
        yield f"{key} = {_toml(value)}"
        return
    yield f"[{key}]"
    for name, item in value.items():
        yield f"{name if re.fullmatch(r'[A-Za-z0-9_-]+', name) else _toml(name)} = {_toml(item)}"


def _toml(value: Any) -> str:
    """JSON's texts, numbers, truths and lists are TOML's too."""
    return json.dumps(value, ensure_ascii=False, default=str).replace("\x7f", "\\u007f")
