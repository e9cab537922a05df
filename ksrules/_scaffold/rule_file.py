"""A commented rule file to start from."""

from __future__ import annotations

import os
import textwrap
from collections.abc import Iterator, Sequence
from pathlib import Path

from ksrules._errors import Log, RuleError, UsageError
from ksrules._operations.node import show_value
from ksrules._parse.source import Source
from ksrules._render.files import write_whole
from ksrules._resolve.compiler import compile_rules, load_rules
from ksrules._resolve.model import Param, Program, Rule
from ksrules._resolve.modules import Files
from ksrules._run.job import chosen_reports
from ksrules._scaffold.filling import fill
from ksrules._scaffold.restating import Restatement

_WIDTH = 110


def write_rule_file(path: Path, use: str, log: Log) -> None:
    if path.suffix.lower() != ".ksr":
        raise UsageError("the name of a rule file ends in .ksr", place=str(path), hint="add .ksr, as in desk.ksr")
    if os.path.lexists(path):
        raise UsageError("this file exists, and is left as it is", place=str(path), hint="choose another name")
    write_whole(path, _text(load_rules(use, log), use, path).encode(), [])


def _text(program: Program, use: str, path: Path) -> str:
    report, root = chosen_reports(program, ())[0], program.root
    symbols = [found[0] for name in root.names if len(found := root.exported(name)) == 1]
    rules = [symbol for symbol in symbols if isinstance(symbol, Rule)]
    free = [symbol for symbol in symbols if isinstance(symbol, Param) and symbol not in program.fixed]
    values = {
        "file": f'"{path.name}"' if " " in path.name else path.name,
        "name": root.name,
        "use": use if root.source.from_plugin else f'"{_path_from(path.parent, use)}"',
        "effects": list(_described([rule for rule in rules if rule.kind == "effect"])),
        "others": textwrap.wrap(", ".join(rule.name for rule in rules if rule.kind == "let"), _WIDTH),
        "params": [(param.name, show_value(param.default), _about(param)) for param in free],
        "report": report,
        "title": report.label or "My report",
        "restated": Restatement(program, report),
    }
    text = fill("rules.ksr", **values)
    try:
        compile_rules(Source(str(path), text, path), Files(Log()), Log())
    except RuleError as error:
        if not path.parent.is_dir():
            return text  # A used path cannot be found from there, and writing will say why.
        hint = f"write the file yourself: `use {values['use']}`, then a report of the names that `ksrules show` lists"
        message = f"the report `{report.name}` reads something that another file cannot: {error.problems[0].message}"
        raise UsageError(message, place=str(report.span), hint=hint) from error
    return text


def _path_from(folder: Path, target: str) -> str:
    try:
        return Path(os.path.relpath(os.path.realpath(target), os.path.realpath(folder))).as_posix()
    except ValueError:  # on another drive
        return Path(target).resolve().as_posix()


def _described(effects: Sequence[Rule]) -> Iterator[str]:
    width = max((len(effect.name) for effect in effects), default=0) + 2
    for effect in effects:
        about = " ".join(line for line in effect.doc.splitlines() if not line.startswith("Source:")) or effect.label
        lines = textwrap.wrap(about, max(_WIDTH - width, 40)) or [""]
        yield from (((effect.name if at == 0 else "").ljust(width) + line).rstrip() for at, line in enumerate(lines))


def _about(param: Param) -> list[str]:
    choices = f" One of: {', '.join(map(show_value, param.choices))}." if param.choices else ""
    return textwrap.wrap((param.doc or param.label) + choices, _WIDTH)
