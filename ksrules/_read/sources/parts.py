"""Which Parquet files in a folder are the table, and the columns that their folders' names give."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from functools import cache
from itertools import takewhile
from pathlib import Path
from urllib.parse import unquote

from ksrules._errors import DataError, Log
from ksrules._read.sources.finding import ParquetFiles
from ksrules._read.sources.table_logs import live_parts

Partition = Mapping[str, str | None]
_NO_VALUE = "__HIVE_DEFAULT_PARTITION__"


def current_parts(source: ParquetFiles, log: Log) -> dict[Path, Partition]:
    """Each file that holds current rows, with its partition's values as text."""
    if source.paths == (source.root,):
        return {source.paths[0]: {}}
    root = source.root or _fixed_start(Path(source.label))
    paths = [path for path in source.paths if not any(map(_is_set_aside, path.relative_to(root).parts))]
    logged = cache(live_parts)
    parts: dict[Path, Partition] = {}
    for path in paths:
        whole = Path(os.path.abspath(path))  # noqa: PTH100 - a link must keep its place in the table
        live = next((found for folder in whole.parents if (found := logged(folder)) is not None), None)
        if live is None or whole in live:
            parts[path] = (live[whole] if live else None) or _partition(path, root)
    if not parts:
        hint = "give the table's own folder, once it has been written in full"
        raise DataError("none of these files holds current rows of a table", place=source.label, hint=hint)
    if replaced := len(paths) - len(parts):
        log.note(f"set aside, as the table's log does not list them as current: {replaced} of its files", source.label)
    if (root / "_temporary").is_dir() and not (root / "_SUCCESS").exists():
        message = "a job has not finished writing here, and its parts in `_temporary` are not read"
        log.warn(message, source.label, "check that the table is whole")
    _check_alike(parts, source.label)
    return parts


def _fixed_start(pattern: Path) -> Path:
    return Path(*takewhile(lambda name: not any(mark in name for mark in "*?["), pattern.parent.parts))


def _is_set_aside(name: str) -> bool:
    return name.startswith((".", "_", "~$"))


def _partition(path: Path, root: Path) -> Partition:
    """A folder that is itself a partition, as `period=2024-01/` is, counts as inside the table."""
    own = [*takewhile(lambda name: "=" in name, reversed(root.parts))]
    folders: Sequence[str] = [*reversed(own), *path.parent.relative_to(root).parts]
    pairs = (name.split("=", 1) for name in folders if "=" in name)
    return {unquote(key): None if value in ("", _NO_VALUE) else unquote(value) for key, value in pairs if key}


def _check_alike(parts: Mapping[Path, Partition], label: str) -> None:
    fullest = max(parts, key=lambda path: len(parts[path]))
    for path, partition in parts.items():
        if lacking := [key for key in parts[fullest] if key not in partition]:
            raise DataError(
                f"{path} is in no folder `{lacking[0]}=...`, as {fullest} is",
                place=label,
                hint="move it into one, or out of the table's folder",
            )
