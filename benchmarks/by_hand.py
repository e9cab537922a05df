"""The least that Polars needs for the same figures, with no validation. Prints them as CSV."""

import sys

import polars as pl


def _carino(p: pl.Expr, b: pl.Expr) -> pl.Expr:
    whole_p, whole_b = (1 + p).product() - 1, (1 + b).product() - 1
    return (p.log1p() - b.log1p()) / (p - b) / ((whole_p.log1p() - whole_b.log1p()) / (whole_p - whole_b))


def brinson(path: str) -> pl.DataFrame:
    rows, c = pl.scan_parquet(path), pl.col
    account = [name for name in rows.collect_schema() if name == "account"]
    when = [*account, "period"]
    sums = rows.group_by(*when, "sector").agg(
        wp=c("portfolio_weight").sum(),
        wb=c("benchmark_weight").sum(),
        cp=(c("portfolio_weight") * c("portfolio_return")).sum(),
        cb=(c("benchmark_weight") * c("benchmark_return")).sum(),
    )
    segments = sums.collect()
    factor = _carino(c("p"), c("b"))
    periods = segments.group_by(when).agg(p=c("cp").sum(), b=c("cb").sum())
    periods = periods.with_columns(k=factor.over(account) if account else factor)
    active, rb, skill = c("wp") - c("wb"), c("cb") / c("wb"), c("cp") / c("wp") - c("cb") / c("wb")
    effects = {"allocation": active * (rb - c("b")), "selection": c("wb") * skill, "interaction": active * skill}
    linked = {name: (effect * c("k")).sum() for name, effect in effects.items()}
    return segments.join(periods, on=when).group_by(*account, "sector").agg(**linked)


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


if __name__ == "__main__":
    print({"brinson": brinson, "decomposition": decomposition}[sys.argv[1]](sys.argv[2]).write_csv())
