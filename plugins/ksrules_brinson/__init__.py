"""The Brinson family of methodologies."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

from ksrules.plugin import Methodology, Preparer, Tables, hookimpl

if TYPE_CHECKING:
    import narwhals.stable.v2 as nw

_HERE = Path(__file__).parent
_DEMOS = {
    "brinson_fachler": "sectors.csv",
    "brinson_hood_beebower": "sectors.csv",
    "geometric": "sectors.csv",
    "four_effect": "countries.csv",
    "ankrim_hensel": "hedged_countries.csv",
}


def _stack_sides(tables: Tables) -> nw.LazyFrame[Any]:
    from ksrules_brinson.sides import stack_sides

    return stack_sides(tables)


@hookimpl
def ksrules_api_version() -> int:
    return 1


@hookimpl
def ksrules_methodologies() -> list[Methodology]:
    return [
        Methodology(path.stem, path, demo=_HERE / "demo" / _DEMOS[path.stem] if path.stem in _DEMOS else None)
        for path in sorted(_HERE.glob("*.ksr"))
    ]


@hookimpl
def ksrules_preparers() -> list[Preparer]:
    about = "Holdings from separate portfolio and benchmark tables."
    return [Preparer("sides", _stack_sides, makes="holdings", reads=("portfolio", "benchmark"), description=about)]
