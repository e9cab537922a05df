"""Keeps what is slow to work out from installed files in the user's cache folder. Nothing of the user's goes there."""

from __future__ import annotations

import hashlib
import os
import sys
from collections.abc import Callable
from contextlib import suppress
from importlib.resources import files
from pathlib import Path
from typing import TypeVar

T = TypeVar("T")
_PACKAGE = Path(__file__).parent
# All the code that has a say in what a rule file compiles to.
_CODE = ("*.py", "_parse/*.py", "_operations/*.py", "_resolve/*.py", "_resolve/*/*.py")


def grammar() -> str:
    return files("ksrules_grammars").joinpath("ksr.lark").read_text(encoding="utf-8")


def _version() -> bytes:
    """By content, since an editable install changes while its number does not. Empty if there is no source."""
    with suppress(OSError):
        if code := [path.read_bytes() for pattern in _CODE for path in sorted(_PACKAGE.glob(pattern))]:
            return hashlib.sha256(b"\0".join([*code, grammar().encode()])).digest()
    return b""


_VERSION = _version()


def recall(name: str, key: str, load: Callable[[bytes], T]) -> T | None:
    """What this very code kept under the name and the key."""
    with suppress(Exception):  # absent, damaged or unreadable: it is only a cache
        if path := _file(name):
            with path.open("rb") as file:
                is_own = not hasattr(os, "getuid") or os.fstat(file.fileno()).st_uid == os.getuid()
                seal, content = file.read(hashlib.sha256().digest_size), file.read()
            if is_own and seal == _seal(key, content):
                return load(content)
    return None


def keep(name: str, key: str, dump: Callable[[], bytes]) -> None:
    """In place of whatever had the name."""
    path = _file(name)
    if not path or _version() != _VERSION:  # upgraded while it runs, so its modules may be of either version
        return
    unfinished = path.with_suffix(f".{os.urandom(6).hex()}")
    try:
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        with unfinished.open("xb") as file:
            content = dump()
            file.write(_seal(key, content) + content)
        unfinished.replace(path)
    except (OSError, RecursionError):
        pass
    finally:
        with suppress(OSError):
            unfinished.unlink()


def _seal(key: str, content: bytes) -> bytes:
    return hashlib.sha256(b"\0".join([_VERSION, ascii(key).encode(), content])).digest()


def _file(name: str) -> Path | None:
    """Each installation has its own, so that two do not keep replacing one another's."""
    home = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or os.path.expanduser("~/.cache")  # noqa: PTH111
    digest = hashlib.sha256(ascii((name, _PACKAGE, sys.version)).encode()).hexdigest()[:24]
    return Path(home, "ksrules", f"{digest}.pickle") if _VERSION and Path(home).is_absolute() else None
