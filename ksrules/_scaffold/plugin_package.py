"""A plugin to start from: a package with a methodology, a function, a linker and tests."""

from __future__ import annotations

import keyword
import os
import re
import shutil
import sys
from importlib.util import find_spec
from pathlib import Path

import ksrules
from ksrules._errors import UsageError
from ksrules._registry import registry
from ksrules._scaffold.filling import fill
from ksrules.plugin import API_VERSION

_LONGEST_NAME = 40
_ANOTHER_NAME = "choose another name, such as your firm's followed by the method's"
# The package has a prefix and lies under src/, so that neither ./NAME nor a folder in it can shadow it once installed.
_FILES = {
    "pyproject.toml": "pyproject.toml",
    "README.md": "README.md",
    "src/{package}/__init__.py": "hooks.py",
    "src/{package}/{name}.ksr": "methodology.ksr",
    "src/{package}/demo/holdings.csv": "holdings.csv",
    "tests/test_{name}.py": "tests.py",
}


def write_plugin(name: str) -> list[Path]:
    """Into the new folder ./NAME, whole or not at all."""
    _check_spelling(name)
    folder = Path(name)
    if os.path.lexists(folder):
        raise UsageError("this exists, and is left as it is", place=f"./{name}", hint="move it, or choose another name")
    names = {"name": name, "package": f"ksrules_{name}", "function": f"{name}_cap", "linker": f"{name}_link"}
    _check_free(**names)
    values = {**names, "api_version": API_VERSION, "ksrules_version": ksrules.__version__}
    texts = {folder / path.format(**names): fill(f"plugin/{template}", **values) for path, template in _FILES.items()}
    try:
        folder.mkdir()
        _write_or_remove(folder, texts)
    except OSError as error:
        hint = "go to a folder that you can write in"
        raise UsageError(f"cannot write the plugin: {error.strerror}", place=f"./{name}", hint=hint) from error
    return list(texts)


def _write_or_remove(folder: Path, texts: dict[Path, str]) -> None:
    try:
        for path, text in texts.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(text.encode())
    except BaseException:
        shutil.rmtree(folder, ignore_errors=True)
        raise


def _check_spelling(name: str) -> None:
    if not re.fullmatch(r"[a-z][a-z0-9]*(_[a-z0-9]+)*", name) or len(name) > _LONGEST_NAME:
        hint = f"use up to {_LONGEST_NAME} small letters, digits and single underscores, from a letter on: house_method"
        raise UsageError(f"a plugin cannot be called `{name}`", hint=hint)
    if keyword.iskeyword(name):
        raise UsageError(f"a plugin cannot be called `{name}`, which is a keyword of Python", hint=_ANOTHER_NAME)


def _check_free(name: str, package: str, function: str, linker: str) -> None:
    found = registry()
    for shelf, wanted in ((found.methodologies, name), (found.functions, function), (found.linkers, linker)):
        if wanted in shelf:
            supplier = shelf.claims[wanted][0][1]
            raise UsageError(f"the {shelf.kind} `{wanted}` is already supplied by {supplier}", hint=_ANOTHER_NAME)
    for module in (name, package):
        if module in sys.stdlib_module_names or module in sys.modules or find_spec(module):
            raise UsageError(f"a plugin called `{name}` would shadow the Python module `{module}`", hint=_ANOTHER_NAME)
