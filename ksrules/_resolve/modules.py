"""Loads a rule file and those it uses, and says what each name means in each."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Protocol

from ksrules import _limits
from ksrules._errors import Log, Problem, RuleError, UsageError, suggest
from ksrules._parse import tree
from ksrules._parse.kept import syntax_of
from ksrules._parse.source import Source, Span, read_source
from ksrules._registry import registry
from ksrules._resolve.model import Definition, Module, Param, Rule


class Finder(Protocol):
    def used(self, use: tree.Use, user: Source) -> Source:
        """The file that a `use` means: the same object each time."""


class Files:
    """Finds rule files on disk and in plugins."""

    def __init__(self, log: Log, encoding: str | None = None) -> None:
        self._log, self._encoding = log, encoding
        self._read: dict[Path, Source] = {}

    def root(self, rules: str | os.PathLike[str]) -> Source:
        text, shelf = os.fspath(rules), registry().methodologies
        if isinstance(rules, str) and text in shelf:
            return self._named(text)
        path = Path(text)
        if path.suffix.lower() in (".csv", ".tsv", ".xlsx", ".parquet") or os.path.isdir(path):  # noqa: PTH112
            hint = "name the rules first, as in `ksrules run RULES data.csv`"
            raise UsageError(f"`{text}` is not a rule file", hint=hint)
        if not os.path.exists(path):  # noqa: PTH110 (Path.exists raises on an overlong name)
            hint = suggest(text, [*shelf, *map(str, Path().glob("*.ksr"))]) or "`ksrules list` shows the names"
            raise UsageError(f"there is no methodology or rule file `{text}`", hint=hint)
        return self._file(path, text)

    def used(self, use: tree.Use, user: Source) -> Source:
        target, span = use.target
        folder = user.path.parent if user.path else Path()
        if not use.is_path:
            if target in registry().methodologies:
                return self._named(registry().methodologies.meant(target, user.path))
            beside = os.path.isfile(folder / f"{target}.ksr")  # noqa: PTH113
            hint = f'for the file beside this one, write use "{target}.ksr"' if beside else ""
            hint = hint or suggest(target, registry().methodologies) or "`ksrules list` shows the names"
            raise RuleError(span.problem(f"there is no methodology `{target}`", hint))
        relative = target.replace("\\", "/")
        if not relative.lower().endswith(".ksr"):
            hint = f"write use {target}, without quotes" if target in registry().methodologies else ""
            raise RuleError(span.problem("a file that is used must end in .ksr", hint))
        if not os.path.isfile(folder / relative):  # noqa: PTH113
            raise RuleError(span.problem(f"there is no file `{target}`", "a path starts from this file's folder"))
        label = Path(os.path.normpath(Path(user.label).parent / relative)).as_posix()
        return self._file(folder / relative, label, user.from_plugin)

    def _named(self, name: str) -> Source:
        return self._file(Path(registry().methodologies[name].path), f"{name}.ksr", from_plugin=True)

    def _file(self, path: Path, label: str, from_plugin: bool = False) -> Source:
        real = path.resolve()
        if real not in self._read:
            self._read[real] = read_source(path, label, self._log, self._encoding, from_plugin)
        return self._read[real]


def load(root: Source, finder: Finder) -> list[Module]:
    """Every file once, each after those that it uses."""
    done: dict[Source, Module] = {}
    problems: list[Problem] = []

    def visit(source: Source, users: list[Source]) -> Module:
        module = Module(Path(source.label).stem, syntax_of(source))
        chain = [*users, source]
        for use in module.file.all(tree.Use):
            try:
                used = finder.used(use, source)
                if used in chain:
                    circle = " -> ".join(each.label for each in [*chain[chain.index(used) :], used])
                    raise RuleError(use.target.span.problem(f"these files use one another: {circle}"))
                if len(chain) > _limits.USE_DEPTH:
                    message = f"`use` goes deeper than the limit of {_limits.USE_DEPTH} files"
                    raise RuleError(use.target.span.problem(message, "use the shared files directly"))
                module.uses.append((use, done.get(used) or visit(used, chain)))
            except RuleError as error:
                problems.extend(error.problems)
        done[source] = module
        return module

    visit(root, [])
    if problems:
        raise RuleError(*problems)
    return list(done.values())


def defined_twice(name: str, span: Span, first: Span) -> Problem:
    return span.problem(f"`{name}` is defined twice", f"the first is on line {first.line}; rename one")


def declare_names(module: Module, log: Log) -> list[Problem]:
    problems: list[Problem] = []
    for use, used in module.uses:
        if use.alias:
            if module.aliases.setdefault(use.alias.text, used) is not used or use.alias.text == "key":
                problems.append(use.alias.span.problem(f"the name `{use.alias.text}` is taken", "choose another"))
            continue
        for name in used.names:
            if offered := used.offered(name):
                module.names[name] = list(dict.fromkeys([*module.names.get(name, []), *offered]))
    for statement in module.file.statements:
        symbol: Rule | Param
        if isinstance(statement, tree.Param):
            name, span = statement.name
            symbol = Param(name, statement.label, statement.doc, statement.value.value, statement.choices, span, module)
        elif isinstance(statement, tree.Rule):
            name, span = statement.name
            kind = "effect" if statement.is_effect else "let"
            symbol = Rule(
                name, kind, statement.label, statement.doc, span, module, statement.public, internal=statement.internal
            )
        else:
            continue
        if name in module.own:
            problems.append(defined_twice(name, span, module.own[name].span))
            continue
        if name in module.names and not module.source.from_plugin:
            hidden = module.names[name][0].span
            hint = f"what {hidden.source.label} computes is unchanged; rename this one to use both"
            log.add(span.problem(f"`{name}` hides the one at {hidden}", hint, "warning"))
        module.own[name] = symbol
        module.names[name] = [symbol]
    for written in module.file.all(tree.Define):
        name, span = written.name
        if name in module.definitions:
            problems.append(defined_twice(name, span, module.definitions[name].span))
        module.definitions.setdefault(name, Definition(name, span, module, written))
    return problems
