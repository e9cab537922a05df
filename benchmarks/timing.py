"""Runs commands in turn as whole processes, checks that their figures agree, and words the result."""

from __future__ import annotations

import io
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from multiprocessing import get_context
from typing import Any

Command = Sequence[object]
AGREEMENT = 1e-9


@dataclass(frozen=True)
class Measured:
    seconds: float
    mebibytes: float
    output: bytes

    def __str__(self) -> str:
        return f"{self.seconds:.2f} s, {self.mebibytes:,.0f} MiB"


def measure(command: Command, exits: Sequence[int] = (0,)) -> Measured:
    with tempfile.TemporaryFile() as output, tempfile.TemporaryFile() as said:
        start = time.perf_counter()
        process = subprocess.Popen([sys.executable, *map(str, command)], stdout=output, stderr=said)
        _, status, usage = os.wait4(process.pid, 0)
        seconds, process.returncode = time.perf_counter() - start, os.waitstatus_to_exitcode(status)
        for file in (output, said):
            file.seek(0)
        if process.returncode not in exits:
            sys.exit(f"failed: {' '.join(map(str, command))}\n{said.read().decode()[-3000:]}")
        return Measured(seconds, usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10), output.read())


def in_turn(commands: Sequence[Command], repeats: int, exits: Sequence[int] = (0,)) -> list[Measured]:
    """The median time and the largest peak of each."""
    rounds = [[measure(command, exits) for command in commands] for _ in range(repeats)]
    return [
        Measured(statistics.median(run.seconds for run in runs), max(run.mebibytes for run in runs), runs[0].output)
        for runs in zip(*rounds, strict=True)
    ]


def apart(function: Callable[..., Any], *arguments: object) -> Any:
    """In another process, since a child's peak memory starts from its parent's."""
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def largest_difference(ours: bytes, theirs: bytes) -> float:
    import polars as pl

    mine, other = (pl.read_csv(io.BytesIO(text.strip()), infer_schema_length=None) for text in (ours, theirs))
    keys = [name for name in other.columns if other[name].dtype == pl.String]
    mine, other = mine.filter(pl.col("level") == pl.col("level").max()).sort(keys), other.sort(keys)
    if not mine.select(keys).equals(other.select(keys)):
        return float("inf")
    figures = [name for name in other.columns if name not in keys]
    gaps = (mine[figures] - other[figures]).select(pl.all().abs().fill_nan(None).fill_null(float("inf")))
    return float(max(gaps.max().row(0)) / max(1, *other.select(pl.col(figures).abs().max()).row(0)))


def agree(title: str, ours: Measured, theirs: Measured) -> None:
    if not (gap := apart(largest_difference, ours.output, theirs.output)) <= AGREEMENT:
        sys.exit(f"{title}: the figures differ by {gap:.1e}")


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def heading(*cells: str) -> None:
    print()
    row(*cells)
    print("|---" * len(cells) + "|", flush=True)
