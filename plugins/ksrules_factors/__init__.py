"""Attribution to the user's own factors."""

from __future__ import annotations

from pathlib import Path

from ksrules.plugin import Methodology, hookimpl

_HERE = Path(__file__).parent


@hookimpl
def ksrules_api_version() -> int:
    return 1


@hookimpl
def ksrules_methodologies() -> list[Methodology]:
    return [Methodology("factor", _HERE / "factor.ksr", demo=_HERE / "demo" / "stocks")]
