"""What a result says of where it came from: versions, and the hashes of its inputs."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Callable, Sequence
from importlib import metadata
from pathlib import Path

from ksrules._read.model import Origin
from ksrules._registry import registry


def versions() -> dict[str, str]:
    packages = {supplier.package: supplier.version for supplier in registry().suppliers}
    return {"ksrules": packages.get("ksrules") or metadata.version("ksrules")} | packages


def hasher(origins: Sequence[Origin]) -> Callable[[], list[str]]:
    paths = [[path.absolute() for path in origin.paths] for origin in origins]
    return lambda: [_hash(each) for each in paths]


def _hash(paths: Sequence[Path]) -> str:
    """The SHA-256 of a file, or of a folder's files one after another. A frame has none."""
    digest = hashlib.sha256()
    for path in paths:
        for each in sorted(filter(os.path.isfile, path.rglob("*"))) if path.is_dir() else [path]:
            with each.open("rb") as file:
                while chunk := file.read(1 << 20):
                    digest.update(chunk)
    return digest.hexdigest() if paths else ""
