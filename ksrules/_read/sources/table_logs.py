"""Table formats that keep replaced files beside current ones: only their logs tell the two apart."""

from __future__ import annotations

import glob
import json
import os
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import polars as pl

from ksrules._errors import DataError

Live = dict[Path, Mapping[str, str | None]]
_EXPORT = "read it with Spark or its own library and pass the frame to ksrules.run, or export it to plain Parquet"
_COMMIT = re.compile(r"(\d{20})\.json")
_CHECKPOINT = re.compile(r"(\d{20})\.checkpoint(?:\.\d{10}\.(\d{10}))?\.parquet")
# What a Delta table may ask of its reader without changing what its files mean, unless it is put to use.
_HARMLESS = {"timestampNtz", "deletionVectors", "columnMapping", "vacuumProtocolCheck"}


def live_parts(folder: Path) -> Live | None:
    """The current files of the table in this folder, with their partitions' values. None if it keeps no log."""
    if os.path.isdir(folder / ".hoodie"):  # noqa: PTH112 - unlike pathlib's, this passes over a closed folder
        raise _refusal(folder, "a Hudi table, whose folder also holds replaced rows")
    if any(glob.iglob("metadata/*.metadata.json*", root_dir=folder)):  # noqa: PTH207
        raise _refusal(folder, "an Iceberg table, whose folder also holds deleted rows")
    try:
        return _delta(folder) if os.path.isdir(folder / "_delta_log") else None  # noqa: PTH112
    except (OSError, ValueError, LookupError, TypeError, AttributeError, pl.exceptions.PolarsError) as error:
        raise _refusal(folder, "a Delta table whose log is damaged or closed to you") from error


def _refusal(folder: Path, what: str) -> DataError:
    return DataError(f"this is {what}, so it cannot be read as Parquet parts", place=str(folder), hint=_EXPORT)


def _delta(folder: Path) -> Live:
    files: dict[str, Any] = {}
    latest: dict[str, Any] = {}
    for actions in _versions(folder):
        # Within one version, a file that is both removed and added stays.
        for action in actions:
            if action.get("remove"):
                files.pop(unquote(action["remove"]["path"]), None)
        for action in actions:
            if action.get("add"):
                files[unquote(action["add"]["path"])] = action["add"]
            latest |= {kind: action[kind] for kind in ("protocol", "metaData") if action.get(kind)}
    if unknown := sorted({*(latest["protocol"].get("readerFeatures") or ())} - _HARMLESS):
        raise _refusal(folder, f"a Delta table that needs the feature `{unknown[0]}`")
    if _as_dict(latest["metaData"].get("configuration")).get("delta.columnMapping.mode", "none") != "none":
        raise _refusal(folder, "a Delta table whose files have other column names (column mapping)")
    if any(file.get("deletionVector") for file in files.values()):
        raise _refusal(folder, "a Delta table with rows deleted inside its files (deletion vectors)")
    for name in files:
        if not name.endswith(".parquet") or not (folder / name).is_file() or Path(name).is_absolute():
            raise _refusal(folder, f"a Delta table whose file `{name}` is not in its folder")
    return {
        folder / name: {key: value or None for key, value in _as_dict(file.get("partitionValues")).items()}
        for name, file in files.items()
    }


def _versions(folder: Path) -> Iterator[list[dict[str, Any]]]:
    """The actions of the last whole checkpoint, and then of each commit after it."""
    commits: dict[int, Path] = {}
    checkpoints: dict[tuple[int, int], list[Path]] = {}
    entries = sorted((folder / "_delta_log").iterdir())
    for entry in entries:
        if found := _COMMIT.fullmatch(entry.name):
            commits[int(found[1])] = entry
        elif found := _CHECKPOINT.fullmatch(entry.name):
            checkpoints.setdefault((int(found[1]), int(found[2] or 1)), []).append(entry)
    start = max((key for key, parts in checkpoints.items() if len(parts) == key[1]), default=(-1, 0))
    for part in checkpoints.get(start, ()):
        actions = pl.scan_parquet(part, glob=False, hive_partitioning=False)
        yield actions.select(pl.selectors.matches("^(add|protocol|metaData)$")).collect().to_dicts()
    last = max((int(entry.name[:20]) for entry in entries if entry.name[:20].isdigit()), default=0)
    for version in range(start[0] + 1, last + 1):
        if version not in commits:
            raise _refusal(folder, f"a Delta table whose log lacks version {version}")
        yield [json.loads(line) for line in commits[version].read_bytes().splitlines() if line.strip()]


def _as_dict(mapping: Any) -> dict[str, Any]:
    """Parquet stores a map as a list of entries."""
    return {entry["key"]: entry["value"] for entry in mapping} if isinstance(mapping, list) else dict(mapping or {})
