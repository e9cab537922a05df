"""The Karnosky-Singer family of methodologies."""

from __future__ import annotations

from pathlib import Path

from ksrules.plugin import Methodology, hookimpl

_HERE = Path(__file__).parent
_DEMOS = {
    "ks_decomposition": "fund",
    "ks_brinson": "fund",
    "process": "fund",
    "ks_execution": "execution",
    "karnosky_singer": "global",
    "ks_opportunities": "global",
}


@hookimpl
def ksrules_api_version() -> int:
    return 1


@hookimpl
def ksrules_methodologies() -> list[Methodology]:
    return [
        Methodology(path.stem, path, demo=_HERE / "demo" / _DEMOS[path.stem] if path.stem in _DEMOS else None)
        for path in sorted(_HERE.glob("*.ksr"))
    ]
