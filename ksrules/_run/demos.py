"""Finds the example data that goes with a rule file."""

from __future__ import annotations

import shutil
from pathlib import Path

from ksrules._errors import Log, UsageError
from ksrules._registry import registry
from ksrules._resolve.compiler import load_rules


def featured() -> list[str]:
    shelf = registry().methodologies
    return [name for name in shelf if any(item.featured for item, _ in shelf.claims[name])]


def demo_data(rules: str) -> Path:
    """Its own, or else that of the nearest file that it uses."""
    shelf = registry().methodologies
    if rules in shelf and (own := shelf[rules].demo):
        return Path(own)
    demos = {
        Path(item.path).resolve(): item.demo for claims in shelf.claims.values() for item, _ in claims if item.demo
    }
    for module in reversed(load_rules(rules, Log()).modules):
        if module.source.path and (found := demos.get(module.source.path.resolve())):
            return Path(found)
    raise UsageError(f"`{rules}` has no example data", hint="run it on your own with `ksrules run`")


def save_demo_data(rules: str, folder: Path) -> list[Path]:
    """Each file is named after its table, so that the folder can be run as it is."""
    data, main = demo_data(rules), next(iter(load_rules(rules, Log()).tables))
    copies = {data: folder / f"{main}{data.suffix}"}
    if data.is_dir():
        copies = {path: folder / path.name for path in sorted(data.iterdir())}
    try:
        if taken := next((path for path in copies.values() if path.exists()), None):
            raise UsageError("this file exists", place=str(taken), hint="choose another folder")
        folder.mkdir(parents=True, exist_ok=True)
        for source, target in copies.items():
            shutil.copyfile(source, target)
    except OSError as error:
        raise UsageError(
            f"cannot write here: {error.strerror}", place=str(folder), hint="choose another folder"
        ) from error
    return list(copies.values())
