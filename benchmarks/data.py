"""Seeded inputs, made once and kept."""

from __future__ import annotations

from collections.abc import Iterator
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import polars as pl

SECTORS = 11
CURRENCIES = ["USD", "EUR", "JPY", "GBP", "CHF", "CAD", "AUD", "KRW"]
_ROWS_AT_ONCE = 2_000_000


def days_from_1990(count: int) -> pl.Series:
    return pl.Series("period", [date(1990, 1, 1) + timedelta(day) for day in range(count)])


def grid(securities: int, days: int, accounts: int) -> Iterator[pl.DataFrame]:
    """Account, period and security, a few million rows at a time."""
    number = pl.int_range(securities, eager=True).to_frame("_number").with_columns(id=pl.format("S{}", "_number"))
    scope = days_from_1990(days).to_frame()
    if accounts > 1:
        names = pl.Series("account", [f"A{n:04}" for n in range(accounts)]).to_frame()
        scope = names.join(scope, how="cross", maintain_order="left_right")
    for part in scope.iter_slices(max(1, _ROWS_AT_ONCE // securities)):
        yield part.join(number, how="cross", maintain_order="left_right")


def write_parquet(parts: Iterator[pl.DataFrame], path: Path) -> None:
    pieces = []
    for at, part in enumerate(parts):
        pieces.append(path.with_suffix(f".{at}.part"))
        part.write_parquet(pieces[-1], compression="uncompressed")
    unfinished = path.with_suffix(".part")
    pl.scan_parquet(pieces).sink_parquet(unfinished)
    unfinished.rename(path)
    for piece in pieces:
        piece.unlink()


def holdings(folder: Path, securities: int, days: int, accounts: int = 1) -> Path:
    path, random = folder / f"holdings_{accounts}x{days}x{securities}.parquet", np.random.default_rng(1)

    def weights(rows: int) -> pl.Series:
        drawn = random.random((rows // securities, securities))
        return pl.Series((drawn / drawn.sum(axis=1, keepdims=True)).ravel())

    parts = (
        rows.with_columns(
            sector=pl.format("Sector {}", pl.col("_number") % SECTORS),
            portfolio_weight=weights(len(rows)),
            benchmark_weight=weights(len(rows)),
            portfolio_return=random.normal(0.0003, 0.01, len(rows)),
            benchmark_return=random.normal(0.0003, 0.01, len(rows)),
        ).drop("_number")
        for rows in grid(securities, days, accounts)
    )
    if not path.exists():
        write_parquet(parts, path)
    return path


def fund(folder: Path, securities: int, days: int) -> Path:
    path, random = folder / f"fund_{days}x{securities}", np.random.default_rng(2)
    if (path / "assets.parquet").exists():
        return path
    path.mkdir(exist_ok=True)
    spots = np.exp(np.cumsum(random.normal(0, 0.004, (days + 1, len(CURRENCIES))), axis=0))
    spots[:, 0] = 1
    rates = (
        days_from_1990(days)
        .to_frame()
        .join(pl.DataFrame({"currency": CURRENCIES}), how="cross", maintain_order="left_right")
    )
    cash = random.uniform(0, 0.0002, len(rates))
    rates.with_columns(spot_start=spots[:-1].ravel(), spot_end=spots[1:].ravel(), cash_return=cash).write_parquet(
        path / "rates.parquet"
    )
    foreign = rates.filter(pl.col("currency") != CURRENCIES[0])
    amounts = {name: random.normal(0, 1e4, len(foreign)) for name in ("gain", "value_start", "value_rolled")}
    foreign.with_columns(exposure=-1e8, **amounts).write_parquet(path / "hedges.parquet")
    parts = (
        rows.with_columns(
            currency=pl.Series(CURRENCIES).gather(rows["_number"] % len(CURRENCIES)),
            exposure=random.uniform(1e5, 1e6, len(rows)),
            gain=random.normal(200, 5000, len(rows)),
        ).drop("_number")
        for rows in grid(securities, days, 1)
    )
    write_parquet(parts, path / "assets.parquet")
    return path


def many_rules(folder: Path, count: int) -> Path:
    """A chain in which each effect builds on the one before."""
    path = folder / f"rules_{count}.ksr"
    chain = [f"effect e{n} = e{n - 1} * 99.9% + allocation / {count}" for n in range(1, count)]
    report = f"report chain {{ column last = e{count - 1} column rest = total - e{count - 1} explains total }}"
    path.write_text("\n".join(["use brinson_fachler", "effect e0 = selection", *chain, report]))
    return path
