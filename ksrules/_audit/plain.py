"""What the review tools give to a program."""

from __future__ import annotations

import json
from collections.abc import Iterable, Mapping
from typing import Any

from ksrules._errors import Problem


def as_dicts(problems: Iterable[Problem]) -> list[dict[str, str]]:
    return [{"severity": p.severity, "message": p.message, "place": p.place, "hint": p.hint} for p in problems]


def as_json(tool: str, fields: Mapping[str, Any]) -> str:
    return json.dumps({"format": f"ksrules-{tool}", "version": 1, **fields}, indent=2, default=str)
