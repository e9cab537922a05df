"""Multi-level attribution, on the Brinson family's tables."""

from __future__ import annotations

from pathlib import Path

from ksrules.plugin import Methodology, hookimpl

_HERE = Path(__file__).parent


@hookimpl
def ksrules_api_version() -> int:
    return 1


@hookimpl
def ksrules_methodologies() -> list[Methodology]:
    return [Methodology("multi_level", _HERE / "multi_level.ksr", demo=_HERE / "demo" / "stocks.csv")]
