"""Which inputs some unknown headers probably are. These guesses go into hints, and are never acted on."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from difflib import SequenceMatcher
from functools import lru_cache

from ksrules._read.model import column_name

# Short forms and other words that do not follow from the spelling.
_ALSO = {
    "portfolio": ("fund", "fd", "fnd", "strategy", "manager"),
    "benchmark": ("index", "idx", "ix", "reference", "ref"),
    "return": ("performance", "perf", "ror", "tr"),
    "weight": ("wt", "allocation", "alloc", "gewicht", "poids"),
    "price": ("px",),
    "id": ("ticker", "symbol", "isin", "cusip", "sedol"),
    "account": ("acct",),
}
# Words that a header may add without becoming another figure, as it does with `end` or `active`.
_ASIDES = {
    *("pct", "percent", "in", "bp", "bps", "of", "the", "total", "start", "begin", "beginning", "beg", "opening"),
    *("bop", "average", "avg", "daily", "monthly", "quarterly", "period", "name", "code", "id", "no", "number"),
}


def guess(names: Sequence[str], headers: Sequence[str], table: str) -> dict[str, str]:
    """The header for each name that one fits best. No header serves two names, and a tie gives no guess."""
    costs = {(name, header): cost for name in names for header in headers if (cost := _cost(name, header, table))}
    found: dict[str, str] = {}
    for (name, header), cost in costs.items():
        rivals = (c for (n, h), c in costs.items() if (n == name) != (h == header))
        if all(cost < rival for rival in rivals):
            found[name] = header
    return found


def fits(name: str, header: str, table: str) -> bool:
    return bool(_cost(name, header, table))


@lru_cache(maxsize=4096)
def _cost(name: str, header: str, table: str) -> int:
    """0 unless the header has every word of the name, in any order, and nothing else that matters."""
    words = name.split("_")
    tokens = column_name(re.sub(r"(?<=[a-z])(?=[A-Z])|\((?:[A-Z]{3}|.)\)$", " ", header)).split("_")
    if len(tokens) > len(words) + 3 or len(header) > 80:
        return 0
    return _covers(words, tokens, () if table in words else (table,))


def _covers(words: Sequence[str], tokens: Sequence[str], idle: Collection[str]) -> int:
    if not tokens:
        return int(not words)
    token, rest = tokens[0], list(tokens[1:])
    options = []
    for word in words:
        others = [each for each in words if each != word]
        if _stands_for(token, word):
            options.append(_covers(others, rest, idle))
        # `portwt` is two words, but `port` is not `po` and `rt`.
        if others and not any(len(token) > 2 and each.startswith(token) for each in words):
            cuts = (cut for cut in range(1, len(token)) if _is_short_for(token[:cut], word))
            options += [_covers(others, [token[cut:], *rest], idle) for cut in cuts]
    if token in _ASIDES or any(_stands_for(token, word) for word in idle):
        options.append((cost := _covers(words, rest, idle)) and cost + 1)
    return min(filter(None, options), default=0)


def _stands_for(token: str, word: str) -> bool:
    is_misspelt = len(token) > 3 and token[0] == word[0] and SequenceMatcher(None, token, word).ratio() >= 0.8
    return is_misspelt or _is_short_for(token, word)


def _is_short_for(token: str, word: str) -> bool:
    """Its beginning, or its first letter and some of its consonants: `bench`, `bmk`, `ptf`."""
    if not token or not word:
        return False
    if word.startswith(token) or token in (*_ALSO.get(word, ()), f"{word}s"):
        return True
    letters = iter(word[1:])
    return token[0] == word[0] and all(letter not in "aeiou" and letter in letters for letter in token[1:])
