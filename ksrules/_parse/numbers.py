"""Numbers as rule files and --set write them."""

from __future__ import annotations

import math
import re
from decimal import Decimal

_NUMBER = re.compile(r"([-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]{1,3})?) ?(%|bps?)?")
_SCALE = {None: 0, "%": -2, "bp": -4, "bps": -4}


def parse_number(text: str) -> float | None:
    """`0.5`, `50%` or `5bp`. Scaled in decimal, so that 1.1% is the same number as 0.011."""
    found = _NUMBER.fullmatch(text.strip())
    value = float(Decimal(found[1]).scaleb(_SCALE[found[2]])) if found else math.inf
    return value if math.isfinite(value) else None
