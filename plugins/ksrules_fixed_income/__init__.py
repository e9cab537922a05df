"""Fixed-income attribution."""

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
        Methodology("campisi", _HERE / "campisi.ksr", demo=_HERE / "demo" / "bonds"),
        Methodology("bond_inputs", _HERE / "bond_inputs.ksr"),
    ]
