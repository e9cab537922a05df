"""What a result says of where it came from: versions, and the hashes of its inputs."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Callable, Sequence
from importlib import metadata
from pathlib import Path

from ksrules._read.model import Origin
from ksrules._registry import registry

CHANGED = "changed or removed since the run"


def versions() -> dict[str, str]:
    packages = {supplier.package: supplier.version for supplier in registry().suppliers}
    return {"ksrules": packages.get("ksrules") or metadata.version("ksrules")} | packages


def hasher(origins: Sequence[Origin]) -> Callable[[], list[str]]:
    """Hashing waits until it is asked for. A file that was edited by then must not pass as the one that was run."""
    paths = [[path.absolute() for path in origin.paths] for origin in origins]
    stamps = [_stamps(each) for each in paths]
    return lambda: [_hash(each) if _stamps(each) == then else CHANGED for each, then in zip(paths, stamps, strict=True)]


def _files(paths: Sequence[Path]) -> list[Path]:
    found = (each for path in paths for each in (sorted(path.rglob("*")) if path.is_dir() else [path]))
    return list(filter(os.path.isfile, found))


def _stamps(paths: Sequence[Path]) -> list[tuple[Path, int, int]]:
    return [(file, (status := file.stat()).st_size, status.st_mtime_ns) for file in _files(paths)]


def _hash(paths: Sequence[Path]) -> str:
    """The SHA-256 of a file, or of a folder's files one after another. A frame has none."""
    digest = hashlib.sha256()
    for each in _files(paths):
        with each.open("rb") as file:
            while chunk := file.read(1 << 20):
                digest.update(chunk)
    return digest.hexdigest() if paths else ""
