"""The least that Polars needs for the same figures, with no validation. Prints them as CSV."""

import sys
from pathlib import Path

import polars as pl


def _carino(p: pl.Expr, b: pl.Expr) -> pl.Expr:
    whole_p, whole_b = (1 + p).product() - 1, (1 + b).product() - 1
    return (p.log1p() - b.log1p()) / (p - b) / ((whole_p.log1p() - whole_b.log1p()) / (whole_p - whole_b))


def _effects(segments: pl.DataFrame) -> pl.DataFrame:
    """From each segment's wp, wb, cp and cb."""
    c, account = pl.col, [name for name in segments.columns if name == "account"]
    when, factor = [*account, "period"], _carino(c("p"), c("b"))
    periods = segments.group_by(when).agg(p=c("cp").sum(), b=c("cb").sum())
    periods = periods.with_columns(k=factor.over(account) if account else factor)
    active, rb = c("wp") - c("wb"), c("cb") / c("wb")
    skill = (c("cp") / c("wp") - rb).fill_nan(0)
    effects = {"allocation": active * (rb - c("b")), "selection": c("wb") * skill, "interaction": active * skill}
    linked = {name: (effect * c("k")).sum() for name, effect in effects.items()}
    return segments.join(periods, on=when).group_by(*account, "sector").agg(**linked)


def _segments(rows: pl.LazyFrame) -> pl.DataFrame:
    c, account = pl.col, [name for name in rows.collect_schema() if name == "account"]
    sums = rows.group_by(*account, "period", "sector").agg(
        wp=c("portfolio_weight").sum(),
        wb=c("benchmark_weight").sum(),
        cp=(c("portfolio_weight") * c("portfolio_return")).sum(),
        cb=(c("benchmark_weight") * c("benchmark_return")).sum(),
    )
    return sums.collect()


def brinson(path: str) -> pl.DataFrame:
    return _effects(_segments(pl.scan_parquet(path)))


def detail(path: str) -> pl.DataFrame:
    """Each holding's share of selection."""
    c, rows = pl.col, pl.scan_parquet(path)
    segments = _segments(rows)
    periods = segments.group_by("period").agg(p=c("cp").sum(), b=c("cb").sum()).with_columns(k=_carino(c("p"), c("b")))
    rates = segments.join(periods, on="period").select(
        "period", "sector", "k", rb=c("cb") / c("wb"), tilt=c("wp") / c("wb")
    )
    own, theirs = (c(f"{side}_weight") * (c(f"{side}_return") - c("rb")) for side in ("portfolio", "benchmark"))
    shares = rows.join(rates.lazy(), on=["period", "sector"]).group_by("sector", "id")
    return shares.agg(selection=((own - c("tilt") * theirs) * c("k")).sum()).collect()


def two_files(folder: str) -> pl.DataFrame:
    def scan(name: str) -> pl.LazyFrame:
        path = next(Path(folder).glob(f"{name}.*"))
        return pl.scan_csv(path) if path.suffix == ".csv" else pl.scan_parquet(path)

    c, own, classes = pl.col, scan("portfolio"), scan("classes")
    when = [name for name in own.collect_schema() if name in ("account", "period")]
    value, weight = c("market_value"), c("weight")
    ours = own.join(classes, on="id").group_by(*when, "sector").agg(wp=value.sum(), cp=(value * c("return")).sum())
    index = scan("benchmark").join(classes, on="id").group_by("period", "sector")
    theirs = index.agg(wb=weight.sum(), cb=(weight * c("return")).sum()).collect()
    held = ours.collect().with_columns(c("wp", "cp") / c("wp").sum().over(when))
    segments = held.select(when).unique().join(theirs, on="period").join(held, on=[*when, "sector"], how="left")
    return _effects(segments.fill_null(0))


def decomposition(folder: str) -> pl.DataFrame:
    c, keys = pl.col, ["period", "currency"]
    assets = pl.scan_parquet(f"{folder}/assets.parquet").group_by(keys).agg(v=c("exposure").sum(), g=c("gain").sum())
    rows = assets.collect().join(pl.read_parquet(f"{folder}/rates.parquet"), on=keys)
    rows = rows.join(pl.read_parquet(f"{folder}/hedges.parquet"), on=keys, how="left").fill_null(0)
    move, rate = c("spot_end") - c("spot_start"), c("v") * c("spot_start") * c("cash_return")
    capital = (c("v") * c("spot_start") + c("value_start")).sum().over("period")
    effects = {
        "ks_local_market": c("g") * c("spot_start") - rate,
        "ks_fx": c("v") * move + rate,
        "cross_product": c("g") * move,
        "total_hedge": c("gain"),
    }
    rows = rows.select(*keys, **{name: amount / capital for name, amount in effects.items()})
    periods = rows.group_by("period").agg(p=pl.sum_horizontal(*effects).sum())
    periods = periods.with_columns(k=_carino(c("p"), c("p") * 0))
    return rows.join(periods, on="period").group_by("currency").agg((c(name) * c("k")).sum() for name in effects)


def books(folder: str) -> pl.DataFrame:
    """Trades settle in their own currency's cash, so a currency's gain is the change in what is held in it."""
    prices, spots, opening, trades = (
        pl.scan_parquet(f"{folder}/{name}.parquet") for name in ("prices", "fx", "positions", "transactions")
    )
    c, account = pl.col, [name for name in opening.collect_schema() if name == "account"]
    when, money, keys = [*account, "date"], [*account, "currency"], [*account, "date", "currency"]
    units = pl.when(c("type") == "buy").then(c("quantity")).otherwise(-c("quantity"))
    dealt = trades.group_by(*when, "id").agg(units=units.sum(), paid=(units * c("price") + c("fees")).sum())
    rows = prices.join(opening.drop("date"), on="id", maintain_order="left")
    rows = rows.join(dealt, on=[*when, "id"], how="left", maintain_order="left").fill_null(0)
    rows = rows.with_columns(value=(c("quantity") + c("units").cum_sum().over(*account, "id")) * c("price"))
    days = rows.group_by(keys).agg(c("value", "paid").sum()).join(spots, on=["date", "currency"], how="left")
    days = days.join(opening.filter(id="Cash").select(*money, cash="quantity"), on=money).sort("date")
    days = days.select(*keys, v1=c("value") + c("cash") - c("paid").cum_sum().over(money), x1=c("rate").fill_null(1))
    days = days.with_columns(v0=c("v1").shift().over(money), x0=c("x1").shift().over(money)).drop_nulls()
    gain, move, capital = c("v1") - c("v0"), c("x1") - c("x0"), (c("v0") * c("x0")).sum().over(when)
    effects = {"ks_local_market": gain * c("x0"), "ks_fx": c("v0") * move, "cross_product": gain * move}
    shares = days.select(*keys, **{name: amount / capital for name, amount in effects.items()}).collect()
    periods, factor = shares.group_by(when).agg(p=pl.sum_horizontal(*effects).sum()), _carino(c("p"), c("p") * 0)
    periods = periods.with_columns(k=factor.over(account) if account else factor)
    return shares.join(periods, on=when).group_by(money).agg((c(name) * c("k")).sum() for name in effects)


if __name__ == "__main__":
    print(globals()[sys.argv[1]](sys.argv[2]).write_csv())
