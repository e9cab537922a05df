"""Plugins' rule files are kept compiled, since loading the compiler and running it takes longer than a small run."""

from __future__ import annotations

import pickle
from collections.abc import Callable
from contextlib import suppress

from ksrules._cache import keep, recall
from ksrules._errors import KsrulesError, Log
from ksrules._parse.source import Source
from ksrules._registry import registry
from ksrules._resolve.model import Program
from ksrules._resolve.modules import Finder


def kept_program(root: Source, finder: Finder, log: Log, compiled: Callable[[Log], Program]) -> Program:
    name, key = f"program of {root.label}", _plugins()
    found: Program | None = recall(name, key, pickle.loads)
    if found and _is_current(found, root, finder):
        return found
    said = Log()
    try:
        program = compiled(said)
    finally:
        log.entries |= said.entries
    if not said.entries:  # a warning is to be given each time
        keep(name, key, lambda: pickle.dumps(program))
    return program


def _plugins() -> str:
    """All that the compiler asks of the plugins, beyond their files."""
    files, functions = registry().methodologies.claims, registry().functions.claims
    found: list[object] = [(name, item.path, by) for name, claims in files.items() for item, by in claims]
    found += [(name, item.arguments, item.unit, by) for name, claims in functions.items() for item, by in claims]
    found += [(item.makes, item.reads) for claims in registry().preparers.claims.values() for item, _ in claims]
    return repr(found)


def _is_current(program: Program, root: Source, finder: Finder) -> bool:
    """Whether each `use` still finds the same file, with the same text."""
    with suppress(KsrulesError):  # the compiler will tell of it
        uses = [(module.source, *use) for module in program.modules for use in module.uses]
        pairs = [(root, program.root), *((finder.used(use, user), used) for user, use, used in uses)]
        return all(_facts(source) == _facts(module.source) for source, module in pairs)
    return False


def _facts(source: Source) -> tuple[object, ...]:
    return source.label, source.text, source.path, source.from_plugin
