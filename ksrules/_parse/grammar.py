"""The LALR parser. Building it takes longer than a small run does, so it is kept in the user's cache folder."""

from __future__ import annotations

import io
from collections.abc import Iterator
from functools import cache

import lark
from lark import Lark, Token
from lark.lark import PostLex

from ksrules._cache import grammar, keep, recall


class _WholeWords(PostLex):
    """Makes the lexer read a whole word first, so that `letter` is never `let ter`."""

    always_accept = ("NAME",)

    def process(self, stream: Iterator[Token]) -> Iterator[Token]:
        return stream


@cache
def lalr_parser() -> Lark:
    if found := recall("parser", lark.__version__, lambda content: Lark.load(io.BytesIO(content))):
        return found
    parser = Lark(grammar(), parser="lalr", propagate_positions=True, postlex=_WholeWords())
    keep("parser", lark.__version__, lambda: _dump(parser))
    return parser


def _dump(parser: Lark) -> bytes:
    parser.save(content := io.BytesIO())
    return content.getvalue()
