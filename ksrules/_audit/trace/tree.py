"""A figure and all that it was computed from, as a tree."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from ksrules._errors import printable


def number(value: object) -> str:
    if isinstance(value, bool) or value is None:
        return {True: "true", False: "false", None: "empty"}[value]
    return f"{value + 0.0:.10g}" if isinstance(value, float) else str(value)


@dataclass(frozen=True, repr=False)
class Trace:
    """One figure. `working` is its `formula` with numbers; `place` is a rule file and line, or an input file and row.

    `keys` say which account, period and group it is for. `note` says why `children` are cut short, if they are.
    """

    name: str
    value: float | str | bool | None
    formula: str = ""
    working: str = ""
    place: str = ""
    keys: Mapping[str, str] = field(default_factory=dict)
    note: str = ""
    children: tuple[Trace, ...] = ()

    def to_json(self) -> str:
        return json.dumps({"format": "ksrules-trace", "version": 1, **self._plain()}, indent=2)

    def __repr__(self) -> str:
        return "\n".join(self._lines("", "", {}))

    def _plain(self) -> dict[str, Any]:
        return vars(self) | {"keys": dict(self.keys), "children": [child._plain() for child in self.children]}

    def _lines(self, lead: str, indent: str, known: Mapping[str, str]) -> Iterator[str]:
        keys = ", ".join(f"{name} {value}" for name, value in self.keys.items() if known.get(name) != value)
        remarks = "; ".join(filter(None, [self.place, self.note]))
        head = f"{self.name}{f' [{keys}]' if keys else ''} = {number(self.value)}{f'  ({remarks})' if remarks else ''}"
        yield lead + printable(head)
        for step in dict.fromkeys([self.formula, self.working]):
            if step not in ("", self.name, number(self.value)):
                yield f"{indent}{'|' if self.children else ' '}   = {printable(step)}"
        for at, child in enumerate(self.children, 1):
            yield from child._lines(f"{indent}+- ", indent + ("   " if at == len(self.children) else "|  "), self.keys)
