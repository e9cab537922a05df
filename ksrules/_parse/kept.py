"""The syntax trees of plugins' files are kept, so that a file which uses them has only itself to parse."""

from __future__ import annotations

import io
import pickle

from ksrules._cache import keep, recall
from ksrules._parse import tree
from ksrules._parse.source import Source


def syntax_of(source: Source) -> tree.File:
    is_installed, name = source.from_plugin and source.path is not None, f"syntax of {source.label}"
    if is_installed and (found := recall(name, source.text, lambda content: _load(content, source))):
        return found
    from ksrules._parse.parser import parse  # Lark is slow to import

    parsed = parse(source)
    if is_installed:
        keep(name, source.text, lambda: _dump(parsed))
    return parsed


def _dump(parsed: tree.File) -> bytes:
    """Without its source, since a source is told from others by identity."""

    class Pickler(pickle.Pickler):
        def persistent_id(self, obj: object) -> str | None:
            return "source" if obj is parsed.source else None

    Pickler(content := io.BytesIO()).dump(parsed)
    return content.getvalue()


def _load(content: bytes, source: Source) -> tree.File:
    class Unpickler(pickle.Unpickler):
        def persistent_load(self, pid: object) -> Source:
            return source

    parsed: tree.File = Unpickler(io.BytesIO(content)).load()
    return parsed
