"""Seeded inputs in the shapes that firms have: a portfolio file, an index file and a classification."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.data import CURRENCIES, SECTORS, days_from_1990, grid, write_parquet


def two_files(folder: Path, securities: int, days: int, held: int, accounts: int = 1, form: str = "parquet") -> Path:
    """`form` is parquet, csv, or dirty: CSV whose index has semicolons, decimal commas and percent signs."""
    path = folder / f"two_files_{accounts}x{days}x{held}_of_{securities}_{form}"
    if any(path.glob("classes.*")):
        return path
    path.mkdir(exist_ok=True)
    if form != "parquet":
        _as_csv(two_files(folder, securities, days, held, accounts), path, is_dirty=form == "dirty")
        return path
    random = np.random.default_rng(3)
    returns = random.normal(0.0003, 0.01, (days, securities)).round(8)
    # Each day's opening prices, so that weights and values drift as real ones do.
    prices = np.cumprod(np.vstack([random.uniform(1, 9, securities), 1 + returns[:-1]]), axis=0)
    weights = (prices / prices.sum(axis=1, keepdims=True)).round(12)
    index = pl.concat(grid(securities, days, 1)).drop("_number")
    write_parquet(
        iter([index.with_columns(weight=weights.ravel(), **{"return": returns.ravel()})]), path / "benchmark.parquet"
    )
    ids = index["id"].head(securities)

    def portfolios() -> Iterator[pl.DataFrame]:
        for account in range(accounts):
            own = np.sort(random.choice(securities, held, replace=False))
            values = prices[:, own] * random.uniform(1e4, 1e5, held)
            rows = (
                days_from_1990(days)
                .to_frame()
                .join(ids.gather(own).to_frame(), how="cross", maintain_order="left_right")
            )
            rows = rows.with_columns(market_value=values.round(2).ravel(), **{"return": returns[:, own].ravel()})
            yield rows.select(pl.lit(f"A{account:04}").alias("account"), pl.all()) if accounts > 1 else rows

    write_parquet(portfolios(), path / "portfolio.parquet")
    sectors = [f"Sector {number % SECTORS}" for number in range(securities)]
    pl.DataFrame({"id": ids, "sector": sectors}).write_parquet(path / "classes.parquet")
    return path


def _as_csv(source: Path, path: Path, is_dirty: bool) -> None:
    index = pl.scan_parquet(source / "benchmark.parquet")
    if is_dirty:
        percent = (pl.col("weight", "return") * 100).cast(pl.Decimal(20, 10)).cast(pl.String)
        index = index.with_columns(percent.str.replace(".", ",", literal=True) + "%")
    index.sink_csv(path / "benchmark.csv", separator=";" if is_dirty else ",")
    for name in ("portfolio", "classes"):
        pl.scan_parquet(source / f"{name}.parquet").sink_csv(path / f"{name}.csv")


def with_bad_accounts(source: Path) -> Path:
    """The portfolio file with an empty value, an empty return, negative capital and a period too few."""
    path = source.with_name(f"{source.name}_bad.parquet")
    if not path.exists():
        rows, value = pl.scan_parquet(source / "portfolio.parquet"), pl.col("market_value")
        day = days_from_1990(2)[1]
        bad = [(pl.col("account") == f"A{number:04}") & (pl.col("period") == day) for number in range(4)]
        rows.filter(~bad[3]).with_columns(
            pl.when(bad[2]).then(-value).when(~bad[0]).then(value), pl.when(~bad[1]).then(pl.col("return"))
        ).sink_parquet(path)
    return path


def books(folder: Path, securities: int, days: int, trades_a_day: int) -> Path:
    """An opening statement that holds all the securities; trades, daily prices and spots."""
    path, random = folder / f"books_{days}x{securities}x{trades_a_day}", np.random.default_rng(4)
    if (path / "transactions.parquet").exists():
        return path
    path.mkdir(exist_ok=True)
    dates = days_from_1990(days + 1).rename("date")
    walk = np.exp(np.cumsum(random.normal(0.0003, 0.01, (days + 1, securities)), axis=0))
    prices = pl.concat(grid(securities, days + 1, 1)).select(date="period", id="id", price=(50 * walk).round(4).ravel())
    write_parquet(iter([prices]), path / "prices.parquet")
    spots = np.exp(np.cumsum(random.normal(0, 0.004, (days + 1, len(CURRENCIES) - 1)), axis=0))
    foreign = dates.to_frame().join(
        pl.DataFrame({"currency": CURRENCIES[1:]}), how="cross", maintain_order="left_right"
    )
    foreign.with_columns(rate=spots.ravel()).write_parquet(path / "fx.parquet")
    codes = pl.Series(CURRENCIES).gather(np.arange(securities) % len(CURRENCIES))
    opening = prices.head(securities).select("date", "id", currency=codes, quantity=50_000.0)
    cash = pl.DataFrame({"date": dates[0], "id": "Cash", "currency": CURRENCIES, "quantity": 1e8})
    pl.concat([opening, cash]).write_parquet(path / "positions.parquet")
    count = days * trades_a_day
    dealt = prices[np.sort(random.integers(1, days + 1, count) * securities + random.integers(0, securities, count))]
    dealt.with_columns(
        (pl.col("price") * random.uniform(0.995, 1.005, count)).round(4),
        type=random.choice(["buy", "sell"], count),
        quantity=random.integers(1, 500, count).astype(float),
        fees=5.0,
    ).write_parquet(path / "transactions.parquet")
    return path


def books_of_accounts(folder: Path, securities: int, days: int, trades_a_day: int, accounts: int) -> Path:
    """Each account holds a quarter of the securities, and has their trades."""
    source = books(folder, securities, days, trades_a_day)
    path = source.with_name(f"{source.name}_in_{accounts}")
    if (path / "transactions.parquet").exists():
        return path
    path.mkdir(exist_ok=True)
    random, ids = np.random.default_rng(5), pl.read_parquet(source / "positions.parquet")["id"].head(securities)
    held = pl.concat(
        pl.DataFrame({"account": f"A{at:04}", "id": [*random.choice(ids, securities // 4, replace=False), "Cash"]})
        for at in range(accounts)
    )
    for name in ("prices", "fx", "positions", "transactions"):
        rows = pl.read_parquet(source / f"{name}.parquet")
        rows = rows if name in ("prices", "fx") else held.join(rows, on="id", maintain_order="left_right")
        write_parquet(iter([rows]), path / f"{name}.parquet")
    return path
