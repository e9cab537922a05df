"""Finds plugins and keeps what they supply, by name."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any, Generic, TypeVar

import pluggy

from ksrules import plugin
from ksrules._errors import KsrulesError, Log, PluginError
from ksrules._frozen import frozen

T = TypeVar("T")
OURS = "ksrules"
# No plugin can have had these names to itself. Never add to them: any other may be a vendor's already.
_FIRST_RELEASE = {
    "methodology": """ankrim_hensel brinson_base brinson_bottom_up brinson_fachler brinson_hood_beebower
        brinson_selection brinson_top_down four_effect geometric karnosky_singer ks_asset_class ks_brinson ks_currency
        ks_decomposition ks_hedging ks_market_currency ks_markets ks_opportunities ks_three_column process""",
    "function": "exp ln power sqrt",
    "linker": "carino davies_laker frongello grap menchero none singer",
    "preparer": "forwards sides",
}
# Optional columns that released tables have gained. A user's file may have declared them already.
_LATER_COLUMNS = """portfolio.gain benchmark.gain curves.bid curves.ask forwards.against assets.weighted_flow
    holdings.portfolio_local_contribution holdings.benchmark_local_contribution
    portfolio.portfolio_local_contribution benchmark.benchmark_local_contribution"""


@frozen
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

    def give_way(self: Shelf[Any]) -> None:
        """A vendor keeps a name that we took up after the first release, and ours becomes `ksrules_NAME`."""
        for name, claims in list(self.claims.items()):
            theirs = [claim for claim in claims if claim[1].package != OURS]
            if 0 < len(theirs) < len(claims) and name not in _FIRST_RELEASE[self.kind].split():
                self.claims[name], aside = theirs, f"{OURS}_{name}"
                self.claims[aside] = [(replace(item, name=aside), by) for item, by in claims if by.package == OURS]

    def meant(self, name: str, file: Path | None) -> str:
        """What a name is called here when a rule file writes it: our own files always mean ours."""
        return f"{OURS}_{name}" if f"{OURS}_{name}" in self and registry().is_shipped(file) else name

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
        for shelf in (self.methodologies, self.functions, self.linkers, self.preparers):
            shelf.give_way()

    def is_shipped(self, file: Path | None) -> bool:
        ours = (item for claims in self.methodologies.claims.values() for item, by in claims if by.package == OURS)
        return file is not None and any(file.is_relative_to(Path(item.path).parent) for item in ours)

    def gives_way(self, file: Path | None, column: str) -> bool:
        """Whether another file may declare this `table.column` of that file otherwise."""
        return column in _LATER_COLUMNS.split() and self.is_shipped(file)

    def has_table(self, name: str) -> bool:
        """Whether some methodology declares it. The texts are searched, since parsing them all takes seconds."""
        declared = re.compile(rb"^table +%b\b" % re.escape(name.encode()), re.MULTILINE)
        items = (item for claims in self.methodologies.claims.values() for item, _ in claims)
        return any(declared.search(Path(item.path).read_bytes()) for item in items)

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
