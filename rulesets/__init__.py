"""Presentations: the methodologies' effects, grouped for a reader."""

from pathlib import Path

from ksrules.plugin import Methodology, hookimpl

_FEATURED = ("ks_asset_class", "ks_currency", "ks_hedging")


@hookimpl
def ksrules_api_version() -> int:
    return 1


@hookimpl
def ksrules_methodologies() -> list[Methodology]:
    paths = sorted(Path(__file__).parent.glob("*.ksr"))
    return [Methodology(path.stem, path, featured=path.stem in _FEATURED) for path in paths]
