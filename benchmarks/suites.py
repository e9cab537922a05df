"""Runs ksrules and its peers in turn as whole processes, checks that they agree, and prints time and peak memory."""

from __future__ import annotations

import argparse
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
from pathlib import Path
from typing import Any

HERE = Path(__file__).parent
Command = Sequence[object]
AGREEMENT = 1e-9


@dataclass(frozen=True)
class Measured:
    seconds: float
    mebibytes: float
    output: bytes


def measure(command: Command) -> Measured:
    with tempfile.TemporaryFile() as output:
        start = time.perf_counter()
        process = subprocess.Popen([sys.executable, *map(str, command)], stdout=output)
        _, status, usage = os.wait4(process.pid, 0)
        seconds, process.returncode = time.perf_counter() - start, status
        if status:
            sys.exit(f"failed: {' '.join(map(str, command))}")
        output.seek(0)
        return Measured(seconds, usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10), output.read())


def apart(function: Callable[..., Any], *arguments: object) -> Any:
    """In another process, since a child's peak memory starts from its parent's."""
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def make(kind: str, *arguments: object) -> Path:
    from benchmarks import data

    return Path(getattr(data, kind)(*arguments))


def largest_difference(ours: bytes, theirs: bytes) -> float:
    import polars as pl

    mine, other = (pl.read_csv(io.BytesIO(text.strip())) for text in (ours, theirs))
    keys = [name for name in other.columns if other[name].dtype == pl.String]
    mine, other = mine.filter(level=1).sort(keys), other.sort(keys)
    if not mine.select(keys).equals(other.select(keys)):
        return float("inf")
    figures = [name for name in other.columns if name not in keys]
    gaps = (mine[figures] - other[figures]).select(pl.all().abs().fill_nan(float("inf")))
    return float(max(gaps.max().row(0)) / max(1, *other.select(pl.col(figures).abs().max()).row(0)))


def compare(title: str, commands: dict[str, Command], repeats: int) -> None:
    rounds = [{name: measure(command) for name, command in commands.items()} for _ in range(repeats)]
    seconds = {name: statistics.median(each[name].seconds for each in rounds) for name in commands}
    peaks = {name: max(each[name].mebibytes for each in rounds) for name in commands}
    print(title)
    for name in commands:
        line = f"  {name:<10}{seconds[name]:8.2f} s{peaks[name]:8.0f} MiB"
        if name != "ksrules":
            gap = apart(largest_difference, rounds[0]["ksrules"].output, rounds[0][name].output)
            if not gap <= AGREEMENT:
                sys.exit(f"{name} and ksrules differ by {gap:.1e}")
            time_ratio, peak_ratio = seconds["ksrules"] / seconds[name], peaks["ksrules"] / peaks[name]
            line += f"   ksrules takes {time_ratio:.3f} x the time, {peak_ratio:.2f} x the memory; agrees to {gap:.0e}"
        print(line, flush=True)


def ksrules(*arguments: object) -> Command:
    return ["-m", "ksrules", "run", *arguments, "--format", "csv"]


def brinson(folder: Path, repeats: int, securities: int, days: int, accounts: int = 1, peer: bool = False) -> None:
    path = apart(make, "holdings", folder, securities, days, accounts)
    commands = {
        "ksrules": ksrules("brinson_fachler", path, "--by", "sector"),
        "by hand": [HERE / "by_hand.py", "brinson", path],
    }
    commands |= {"perfattr": [HERE / "by_perfattr.py", path]} if peer else {}
    compare(f"Brinson-Fachler: {accounts:,} x {days:,} days x {securities:,} holdings", commands, repeats)


def decomposition(folder: Path, repeats: int, securities: int, days: int) -> None:
    path = apart(make, "fund", folder, securities, days)
    commands = {"ksrules": ksrules("ks_decomposition", path), "by hand": [HERE / "by_hand.py", "decomposition", path]}
    compare(f"Decomposition: {days:,} days x {securities:,} positions", commands, repeats)


def timed(title: str, commands: dict[str, Command], repeats: int) -> None:
    seconds = {
        name: statistics.median(measure(each).seconds for _ in range(repeats)) for name, each in commands.items()
    }
    print(f"{title}: " + ", ".join(f"{name} {value:.2f} s" for name, value in seconds.items()), flush=True)


def small(folder: Path, repeats: int) -> None:
    timed("Start-up", {"--help": ["-m", "ksrules", "--help"]}, repeats)
    timed(
        "Demo data",
        {name: ["-m", "ksrules", "demo", name] for name in ("brinson_fachler", "ks_hedging", "process")},
        repeats,
    )


def growth(folder: Path, repeats: int) -> None:
    paths = {days: apart(make, "holdings", folder, 44, days) for days in (2_500, 5_000, 10_000)}
    for linker in ("carino", "menchero", "grap", "frongello", "singer", "davies_laker", "none"):
        runs = {
            f"{days:,}": ksrules("brinson_fachler", path, "--by", "sector", "--link", linker)
            for days, path in paths.items()
        }
        timed(f"Periods, {linker}", runs, repeats)
    rules = {count: apart(make, "many_rules", folder, count) for count in (500, 1_000, 2_000)}
    path = apart(make, "holdings", folder, 44, 12)
    timed("Rules", {f"{count:,}": ksrules(each, path, "--by", "sector") for count, each in rules.items()}, repeats)


def five_million(folder: Path, repeats: int) -> None:
    brinson(folder, repeats, 4_000, 1_260, peer=True)
    decomposition(folder, repeats, 4_000, 1_260)


def fifty_million(folder: Path, repeats: int) -> None:
    brinson(folder, repeats, 40_000, 1_260)
    decomposition(folder, repeats, 40_000, 1_260)


SUITES: dict[str, Callable[[Path, int], None]] = {
    "small": small,
    "5m": five_million,
    "50m": fifty_million,
    "growth": growth,
    "accounts": lambda folder, repeats: brinson(folder, repeats, 200, 252, 1_000),
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("suites", nargs="*", metavar="SUITE", help=f"of {', '.join(SUITES)}; default: all")
    parser.add_argument("--repeats", type=int, default=3, help="times are the median of this many runs")
    parser.add_argument("--data", type=Path, default=HERE / "data", help="where to keep the inputs (4 GB for all)")
    arguments = parser.parse_args()
    if unknown := set(arguments.suites) - set(SUITES):
        parser.error(f"unknown suite {unknown.pop()}")
    arguments.data.mkdir(parents=True, exist_ok=True)
    for name in arguments.suites or SUITES:
        SUITES[name](arguments.data, arguments.repeats)
