"""Geometric attribution in several currencies."""

from __future__ import annotations

from pathlib import Path

from ksrules.plugin import Methodology, hookimpl

_HERE = Path(__file__).parent


@hookimpl
def ksrules_api_version() -> int:
    return 1


@hookimpl
def ksrules_methodologies() -> list[Methodology]:
    return [
        Methodology("geometric_currency", _HERE / "geometric_currency.ksr", demo=_HERE / "demo" / "markets.csv"),
        Methodology("local_returns", _HERE / "local_returns.ksr"),
    ]
