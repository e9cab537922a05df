"""Times ksrules beside hand-written Polars queries whose figures agree, and prints Markdown tables."""

from __future__ import annotations

import argparse
import importlib
import json
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from benchmarks.timing import Command, Measured, agree, apart, heading, in_turn, measure, row

HERE = Path(__file__).parent
DAYS, STOCKS = 1_260, 4_000
_COMPARISON = ("job", "ksrules", "by hand", "time against by hand", "aim")


def ksrules(*arguments: object) -> Command:
    return ["-m", "ksrules", "run", *arguments, "--format", "csv"]


def by_sector(*data: object) -> Command:
    return ksrules("brinson_fachler", *data, "--by", "sector")


def by_hand(query: str, path: Path) -> Command:
    return [HERE / "by_hand.py", query, path]


def _make(maker: str, *arguments: object) -> Path:
    module, _, name = maker.partition(".")
    return Path(getattr(importlib.import_module(f"benchmarks.{module}"), name)(*arguments))


@dataclass(frozen=True)
class Bench:
    folder: Path
    repeats: int
    scale: float

    def data(self, maker: str, securities: int, days: int, *more: object) -> Path:
        path: Path = apart(_make, maker, self.folder, securities, max(2, round(days * self.scale)), *more)
        return path

    def compare(self, title: str, ours: Command, theirs: Command, aim: str = "", is_long: bool = False) -> Measured:
        mine, other = in_turn([ours, theirs], 1 if is_long else self.repeats)
        agree(title, mine, other)
        row(title, mine, other, f"{mine.seconds / other.seconds:.2f} ×", aim)
        return mine


def one_table(bench: Bench, securities: int, rows: str, aim: str) -> None:
    heading(*_COMPARISON)
    path = bench.data("data.holdings", securities, DAYS)
    bench.compare(f"Brinson-Fachler, {rows} rows", by_sector(path), by_hand("brinson", path), aim)
    path = bench.data("data.fund", securities, DAYS)
    bench.compare(f"Decomposition, {rows} rows", ksrules("ks_decomposition", path), by_hand("decomposition", path), aim)


def peer(bench: Bench) -> None:
    heading("job", "ksrules", "perfattr", "time against perfattr", "aim")
    path = bench.data("data.holdings", STOCKS, DAYS)
    bench.compare("Brinson-Fachler, 5 million rows", by_sector(path), [HERE / "by_perfattr.py", path], is_long=True)


def two_files(bench: Bench) -> None:
    heading(*_COMPARISON)
    paths = {
        form: bench.data("data_of_firms.two_files", STOCKS, DAYS, 400, 1, form) for form in ("parquet", "csv", "dirty")
    }
    for form, label in (("parquet", "Parquet"), ("csv", "CSV")):
        query = by_hand("two_files", paths[form])
        clean = bench.compare(f"Two files and classes, {label}", by_sector(paths[form]), query, "1.75 ×, 600 MiB")
    dirty, theirs = in_turn([by_sector(paths["dirty"])], bench.repeats)[0], measure(query)
    agree("CSV to clean", dirty, theirs)
    row("The same, index with `;` and `1,5%`", dirty, "", f"{dirty.seconds / clean.seconds:.2f} × clean CSV", "2 ×")


def accounts(bench: Bench) -> None:
    heading(*_COMPARISON)
    path = bench.data("data_of_firms.two_files", STOCKS, 252, 200, 100)
    good = bench.compare("100 accounts on one index", by_sector(path), by_hand("two_files", path), "2 ×, 700 MiB")
    spoilt = f"portfolio={apart(_make, 'data_of_firms.with_bad_accounts', path)}"
    (bad,) = in_turn([[*by_sector(path, spoilt), "--keep-going"]], bench.repeats, exits=(2,))
    row("The same, 4 bad in 4 ways, `--keep-going`", bad, "", f"{bad.seconds / good.seconds:.2f} × none bad", "2 ×")
    path = bench.data("data_of_firms.two_files", STOCKS, 252, 200, 1_000)
    bench.compare("1,000 accounts on one index", by_sector(path), by_hand("two_files", path), "3 GiB", is_long=True)


def detail(bench: Bench) -> None:
    heading(*_COMPARISON)
    path = bench.data("data.holdings", STOCKS, DAYS)
    ours = ksrules("brinson_detail", path, "--by", "sector,id")
    bench.compare("`brinson_detail --by sector,id`, 5 million rows", ours, by_hand("detail", path), "1 GiB")


def _from_books(path: Path) -> Command:
    return ksrules("ks_decomposition", path, "--set", "base_currency=USD", "--set", "fx_quote=price")


def books(bench: Bench) -> None:
    heading(*_COMPARISON)
    path = bench.data("data_of_firms.books", STOCKS, DAYS, 159)
    bench.compare("Decomposition from the books", _from_books(path), by_hand("books", path), "2.5 ×, 1.5 GiB")
    path = bench.data("data_of_firms.books_of_accounts", STOCKS // 4, DAYS, 40, 16)
    bench.compare("The same rows and trades, in 16 accounts", _from_books(path), by_hand("books", path))


def spark(bench: Bench) -> None:
    heading("job", "rows", "time", "driver's Python", "driver's Java")
    days = max(2, round(126 * bench.scale))
    for times, longer in ((1, 1), (10, 1), (10, 4)):
        path = bench.data("data_of_firms.two_files", STOCKS * times, 126 * longer, 200 * times, 20)
        rows = 2 * STOCKS * times * days * longer
        _on_spark(f"20 accounts on an index of {STOCKS * times:,}", rows, by_sector(path), by_hand("two_files", path))
    for times in (1, 10):
        path = bench.data("data_of_firms.books_of_accounts", STOCKS // 2 * times, 126, 16 * times, 16)
        _on_spark("The books of 16 accounts", 2 * STOCKS * times * days, _from_books(path), by_hand("books", path))


def _on_spark(title: str, rows: int, ours: Command, theirs: Command) -> None:
    found = json.loads(measure([HERE / "on_spark.py", *ours[2:]]).output)
    agree(title, Measured(0, 0, found["output"].encode()), measure(theirs))
    row(title, f"{rows:,}", f"{found['seconds']:.0f} s", *(f"{found[name]:,.0f} MiB" for name in ("python", "java")))


def small(bench: Bench) -> None:
    heading("command", "time")
    commands = [["--help"], *(["demo", name] for name in ("brinson_fachler", "ks_hedging", "process"))]
    for words, found in zip(
        commands, in_turn([["-m", "ksrules", *each] for each in commands], bench.repeats), strict=True
    ):
        row(f"`ksrules {' '.join(words)}`", f"{found.seconds:.2f} s")


def growth(bench: Bench) -> None:
    heading("periods", "2,500", "10,000", "2,500, `--cumulative`", "10,000, `--cumulative`")
    paths = [bench.data("data.holdings", 44, days) for days in (2_500, 10_000)]
    for linker in ("carino", "menchero", "grap", "frongello", "singer", "davies_laker"):
        runs = [[*by_sector(path), "--link", linker, *more] for more in ([], ["--cumulative"]) for path in paths]
        row(f"`{linker}`", *(f"{found.seconds:.2f} s" for found in in_turn(runs, 1)))
    heading("effects in a chain", "500", "1,000", "2,000")
    rules, path = (
        (apart(_make, "data.many_rules", bench.folder, n) for n in (500, 1_000, 2_000)),
        bench.data("data.holdings", 44, 12),
    )
    row(
        "time",
        *(f"{found.seconds:.2f} s" for found in in_turn([ksrules(each, path, "--by", "sector") for each in rules], 1)),
    )


SUITES: dict[str, Callable[[Bench], None]] = {
    "small": small,
    "5m": lambda bench: one_table(bench, STOCKS, "5 million", "1.75 ×"),
    "50m": lambda bench: one_table(bench, 10 * STOCKS, "50 million", "1.4 ×"),
    "two_files": two_files,
    "accounts": accounts,
    "detail": detail,
    "books": books,
    "growth": growth,
    "perfattr": peer,
    "spark": spark,
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument(
        "suites", nargs="*", metavar="SUITE", help=f"of {', '.join(SUITES)}; default: all but the last two"
    )
    parser.add_argument("--repeats", type=int, default=3, help="times are the median of this many runs")
    parser.add_argument("--scale", type=float, default=1, help="use this fraction of the periods, for a quick look")
    parser.add_argument("--data", type=Path, default=HERE / "data", help="where to keep the inputs (4 GB for all)")
    arguments = parser.parse_args()
    if unknown := set(arguments.suites) - set(SUITES):
        parser.error(f"unknown suite {unknown.pop()}")
    arguments.data.mkdir(parents=True, exist_ok=True)
    for name in arguments.suites or list(SUITES)[:-2]:
        SUITES[name](Bench(arguments.data, arguments.repeats, arguments.scale))
