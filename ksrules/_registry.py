"""Finds plugins and keeps what they supply, by name."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any, Generic, TypeVar

import pluggy

from ksrules import plugin
from ksrules._errors import KsrulesError, Log, PluginError

T = TypeVar("T")


@dataclass(frozen=True)
class Supplier:
    module: str
    package: str
    version: str

    def __str__(self) -> str:
        return f"{self.package} {self.version} ({self.module})"


@dataclass
class Shelf(Generic[T]):
    """Things of one kind. A name claimed twice is an error when it is asked for."""

    kind: str
    claims: dict[str, list[tuple[T, Supplier]]] = field(default_factory=dict)

    def __contains__(self, name: str) -> bool:
        return name in self.claims

    def __iter__(self) -> Iterator[str]:
        return iter(sorted(self.claims))

    def __getitem__(self, name: str) -> T:
        return self._only(name)[0]

    def supplier(self, name: str) -> Supplier:
        return self._only(name)[1]

    def _only(self, name: str) -> tuple[T, Supplier]:
        first, *others = self.claims[name]
        if others:
            names = " and ".join(str(supplier) for _, supplier in self.claims[name])
            raise PluginError(f"the {self.kind} `{name}` is claimed by both {names}", hint="uninstall one of them")
        return first


class Registry:
    def __init__(self, entry_points: Iterable[metadata.EntryPoint]) -> None:
        self.methodologies: Shelf[plugin.Methodology] = Shelf("methodology")
        self.functions: Shelf[plugin.Function] = Shelf("function")
        self.linkers: Shelf[plugin.Linker | plugin.TermLinker] = Shelf("linker")
        self.preparers: Shelf[plugin.Preparer] = Shelf("preparer")
        self.suppliers: list[Supplier] = []
        self.log = Log()
        versions: dict[int, tuple[str, str]] = {}
        for entry in sorted(entry_points, key=lambda entry: entry.value):
            if id(entry.dist) not in versions:
                about = entry.dist.metadata if entry.dist else None
                versions[id(entry.dist)] = (about["Name"], about["Version"]) if about else (entry.name, "")
            supplier = Supplier(entry.value, *versions[id(entry.dist)])
            try:
                self._add(entry.load(), supplier)
            except (Exception, SystemExit) as error:
                cause = str(error) if isinstance(error, _Unfit) else f"{type(error).__name__}: {error}"
                self.log.warn(
                    f"the plugin `{entry.name}` from {supplier} was not loaded: {cause}",
                    hint="upgrade or uninstall it; the other plugins work without it",
                )

    def _add(self, module: object, supplier: Supplier) -> None:
        # A manager for each plugin keeps its failure from the others, and says who supplied what.
        manager = pluggy.PluginManager("ksrules")
        manager.add_hookspecs(plugin._Hooks)
        manager.register(module)
        wanted = manager.hook.ksrules_api_version()
        if not wanted:
            raise _Unfit(f"it has no hook `ksrules_api_version`, which should return {plugin.API_VERSION}")
        if wanted[0] not in range(1, plugin.API_VERSION + 1):
            raise _Unfit(f"it is written for plugin API version {wanted[0]}, and this ksrules has {plugin.API_VERSION}")
        manager.check_pending()
        hooks: list[tuple[Shelf[Any], Any, tuple[type, ...]]] = [
            (self.methodologies, manager.hook.ksrules_methodologies, (plugin.Methodology,)),
            (self.functions, manager.hook.ksrules_functions, (plugin.Function,)),
            (self.linkers, manager.hook.ksrules_linkers, (plugin.Linker, plugin.TermLinker)),
            (self.preparers, manager.hook.ksrules_preparers, (plugin.Preparer,)),
        ]
        supplied = [(shelf, item, types) for shelf, hook, types in hooks for items in hook() for item in items]
        for shelf, item, types in supplied:
            if not isinstance(item, types):
                raise _Unfit(f"it offers {item!r} as a {shelf.kind}, where a `{types[0].__name__}` is needed")
            if isinstance(item, plugin.Methodology) and not Path(item.path).is_file():
                raise _Unfit(f"its rule file {item.path} is not there")
        for shelf, item, _ in supplied:
            shelf.claims.setdefault(item.name, []).append((item, supplier))
        self.suppliers.append(supplier)


class _Unfit(Exception):
    pass


@cache
def registry() -> Registry:
    return Registry(metadata.entry_points(group="ksrules"))


@contextmanager
def blame(shelf: Shelf[Any], name: str) -> Iterator[None]:
    """Turn a crash in a plugin's code into an error that names the plugin."""
    try:
        yield
    except KsrulesError:
        raise
    except Exception as error:
        raise PluginError(
            f"the {shelf.kind} `{name}` from {shelf.supplier(name)} failed: {type(error).__name__}: {error}",
            hint="report this to the plugin's author",
        ) from error
