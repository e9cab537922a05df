"""The LALR parser. Building it takes longer than a small run does, so it is kept in the user's cache folder."""

from __future__ import annotations

import hashlib
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from importlib.resources import files
from pathlib import Path

import lark
from lark import Lark, Token
from lark.lark import PostLex


class _WholeWords(PostLex):
    """Makes the lexer read a whole word first, so that `letter` is never `let ter`."""

    always_accept = ("NAME",)

    def process(self, stream: Iterator[Token]) -> Iterator[Token]:
        return stream


@cache
def lalr_parser() -> Lark:
    grammar = files("ksrules_grammars").joinpath("ksr.lark").read_text(encoding="utf-8")
    kept = _cache_file(grammar)
    with suppress(Exception):  # absent, damaged or unreadable: it is only a cache
        if kept and (not hasattr(os, "getuid") or kept.stat().st_uid == os.getuid()):
            with kept.open("rb") as file:
                return Lark.load(file)
    parser = Lark(grammar, parser="lalr", propagate_positions=True, postlex=_WholeWords())
    with suppress(OSError):
        if kept:
            kept.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            unfinished = kept.with_suffix(f".{os.getpid()}")
            with unfinished.open("wb") as file:
                parser.save(file)
            unfinished.replace(kept)
    return parser


def _cache_file(grammar: str) -> Path | None:
    home = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or os.path.expanduser("~/.cache")  # noqa: PTH111
    digest = hashlib.sha256(f"{grammar}{lark.__version__}{sys.version}".encode()).hexdigest()[:16]
    return Path(home, "ksrules", f"parser-{digest}.pickle") if Path(home).is_absolute() else None
