"""Makes `hedges` by valuing forward contracts on forward curves, period by period.

A period runs from s to e, and a contract is delivered on T. It is held from a = max(s, trade date) to
b = min(e, T). F(d, n) is the forward for n days on the latest curve dated d or earlier. Values are undiscounted.
"""

from __future__ import annotations

from typing import Any

import narwhals.stable.v2 as nw
import polars as pl

from ksrules import UsageError
from ksrules.plugin import Tables

_OLDEST_CURVE_DAYS = 7
_LINEAGE = ("_source", "_row")


def value_forwards(tables: Tables) -> nw.LazyFrame[Any]:
    contracts = _contracts(tables)
    curves = _curves(tables)
    held = _held(tables, contracts)

    s, a, b, delivery = pl.col("period_start"), pl.col("_a"), pl.col("_b"), pl.col("delivery_date")
    is_open = pl.col("trade_date") <= s
    is_proxy = pl.col("contract_currency") != pl.col("currency")
    points = {"opening": (a, delivery - a), "rolled": (a, delivery - b), "closing": (b, delivery - b)}
    wanted = {name: ("contract_currency", *point, pl.lit(True)) for name, point in points.items()}
    wanted |= {f"twin {name}": ("currency", *point, is_proxy) for name, point in points.items()}
    wanted["spot"] = ("contract_currency", s, s - s, is_open)
    requests = pl.concat(
        held.filter(needed).select(
            "_index",
            "id",
            *_LINEAGE,
            *_account(held),
            _name=pl.lit(name),
            currency=currency,
            _on=on,
            days=term.dt.total_days(),
        )
        for name, (currency, on, term, needed) in wanted.items()
    )
    quotes = _forwards(tables, requests, curves)
    for name in wanted:
        found = quotes.filter(pl.col("_name") == name).select("_index", pl.col("forward").alias(f"F {name}"))
        held = held.join(found, on="_index", how="left", maintain_order="left")

    notional, rate, opening = pl.col("notional"), pl.col("rate"), pl.col("F opening")
    value_start = pl.when(is_open).then(notional * (opening - rate)).otherwise(0.0)
    gain = notional * (pl.col("F closing") - rate) - value_start
    value_rolled = value_start + notional * (pl.col("F rolled") - opening)
    # The twin has the same base notional, in the currency that is hedged.
    twin_opening = pl.col("F twin opening")
    twin = notional * opening / twin_opening
    labels = [name for name in ("period", "account", "id", "book", "currency") if name in held.columns]
    hedges = held.select(
        *dict.fromkeys([*labels, *tables.groups("forwards"), *_LINEAGE]),
        exposure=pl.when(is_open).then(notional * pl.col("F spot")).otherwise(0.0),
        gain=gain,
        value_start=value_start,
        value_rolled=value_rolled,
        native_gain=pl.when(is_proxy).then(twin * (pl.col("F twin closing") - twin_opening)).otherwise(gain),
        native_value_start=pl.when(is_proxy).then(0.0).otherwise(value_start),
        native_value_rolled=pl.when(is_proxy)
        .then(twin * (pl.col("F twin rolled") - twin_opening))
        .otherwise(value_rolled),
    )
    return nw.from_native(hedges.lazy())


def _collect(rows: nw.LazyFrame[Any]) -> pl.DataFrame:
    return rows.collect(backend="polars").to_polars()


def _refuse(tables: Tables, rows: pl.DataFrame, message: str, hint: str) -> None:
    if len(rows):
        tables.refuse(nw.from_native(rows.lazy()), message, hint)


def _refuse_empty(tables: Tables, rows: pl.DataFrame, *columns: str) -> None:
    for name in columns:
        _refuse(tables, rows.filter(pl.col(name).is_null()), f"`{name}` is empty", "fill it in")


def _account(*frames: pl.DataFrame) -> list[str]:
    return ["account"] if all("account" in frame.columns for frame in frames) else []


def _contracts(tables: Tables) -> pl.DataFrame:
    contracts = _collect(tables.frame("forwards"))
    _refuse_empty(tables, contracts, "currency", "notional", "rate", "trade_date", "delivery_date")
    _refuse(
        tables,
        contracts.filter(pl.col("delivery_date") < pl.col("trade_date")),
        "the contract `{id}` is delivered on {delivery_date}, before it is traded on {trade_date}",
        "correct the dates, and check the order of day and month",
    )
    hint = "give it in base currency per unit of the contract's"
    _refuse(tables, contracts.filter(pl.col("rate") <= 0), "the contract `{id}` has a rate of {rate}", hint)
    own = ["contract_currency"] if "contract_currency" in contracts.columns else []
    contracts = contracts.with_columns(contract_currency=pl.coalesce(*own, "currency"))
    terms = contracts.select(pl.struct(pl.exclude(_LINEAGE)).is_first_distinct()).to_series()
    message = "the contract `{id}` is listed again, and counts twice"
    tables.warn(nw.from_native(contracts.filter(~terms).lazy()), message, "list each contract once")
    return contracts


def _curves(tables: Tables) -> pl.DataFrame:
    curves = _collect(tables.frame("curves"))
    _refuse_empty(tables, curves, "date", "currency", "days", "forward")
    point = "the {currency} curve of {date} has"
    hint = "give outright rates in base currency per unit, not forward points"
    _refuse(tables, curves.filter(pl.col("forward") <= 0), f"{point} a forward of {{forward}} at {{days}} days", hint)
    hint = "count days from the curve's date; 0 is spot"
    _refuse(tables, curves.filter(pl.col("days") < 0), f"{point} a point at {{days}} days", hint)
    twice = pl.struct(*_account(curves), "date", "currency", "days").is_duplicated()
    _refuse(tables, curves.filter(twice), f"{point} the point at {{days}} days twice", "keep one of them")
    return curves


def _periods(tables: Tables) -> pl.DataFrame:
    rates = _collect(tables.frame("rates"))
    whole = rates.select(pl.col("_source").min())
    if rates.schema.get("period") != pl.Date:
        hint = "give `rates` a column `period` with each period's end date"
        _refuse(tables, whole, "forward contracts can be valued only over dated periods", hint)
    if "period_start" not in rates.columns:
        hint = "add the date of each period's opening spot rates"
        _refuse(tables, whole, "to value forward contracts, `rates` needs a column `period_start`", hint)
    _refuse_empty(tables, rates, "period_start")
    _refuse(
        tables,
        rates.filter(pl.col("period_start") >= pl.col("period")),
        "the period {period} does not end after its start, {period_start}",
        "`period` is the end date, and `period_start` the date of the opening spot rates",
    )
    keys = [*_account(rates), "period"]
    periods = rates.unique([*keys, "period_start"], keep="first", maintain_order=True)
    message = "the period {period} has more than one start: here it is {period_start}"
    _refuse(tables, periods.filter(pl.struct(keys).is_duplicated()), message, "give all its rows one `period_start`")
    return periods.select(*keys, "period_start")


def _held(tables: Tables, contracts: pl.DataFrame) -> pl.DataFrame:
    """A row for each contract in each period that it is open in."""
    periods = _periods(tables)
    keys = _account(contracts, periods)
    pairs = (
        contracts.lazy()
        .rename({"period": "_listed"}, strict=False)
        .join(periods.lazy(), on=keys or None, how="inner" if keys else "cross")
    )
    is_open = (pl.col("trade_date") <= pl.col("period")) & (pl.col("delivery_date") > pl.col("period_start"))
    held = _while_invested(tables, pairs.filter(is_open).sort("period", *_LINEAGE).collect())
    if "period" in contracts.columns:
        held = _as_listed(tables, held)
    if held.is_empty():
        message = "no contract is open in any period"
        tables.warn(nw.from_native(contracts.select("_source").head(1).lazy()), message, "check the contracts' dates")
    return held.with_row_index("_index").with_columns(
        _a=pl.max_horizontal("period_start", "trade_date"), _b=pl.min_horizontal("period", "delivery_date")
    )


def _while_invested(tables: Tables, held: pl.DataFrame) -> pl.DataFrame:
    """`rates` may reach back before an account's first period and on past its last."""
    try:
        spans = _collect(tables.periods("assets"))
    except UsageError:  # Other rules may use these contracts, and have no such table.
        return held
    if "period" not in spans.columns:
        return held
    keys, period = _account(held, spans), pl.col("period")
    spans = spans.group_by(*keys, _all=pl.lit(0)).agg(_first=period.min(), _last=period.max())
    held = held.with_columns(_all=pl.lit(0)).join(spans, on=[*keys, "_all"], how="left", maintain_order="left")
    return held.filter(period.is_between("_first", "_last").fill_null(True))


def _as_listed(tables: Tables, held: pl.DataFrame) -> pl.DataFrame:
    """Contracts that are listed period by period are valued in the periods that list them."""
    listed = held.filter(pl.col("_listed") == pl.col("period"))
    keys = [name for name in ("account", "book", "id", "period") if name in held.columns]
    left_out = held.join(listed, on=keys, how="anti", nulls_equal=True).unique(keys, keep="first")
    message = "the contract `{id}` is open in the period {period}, but is not listed for it and is left out"
    hint = "to value every contract in every period, list each once, with no column `period` or `date`"
    tables.warn(nw.from_native(left_out.lazy()), message, hint)
    return listed


def _forwards(tables: Tables, requests: pl.DataFrame, curves: pl.DataFrame) -> pl.DataFrame:
    """F(`_on`, `days`) for each request's currency."""
    if _account(curves) and not _account(requests):
        message = "`curves` has a column `account`, and `forwards` has none"
        _refuse(tables, curves.select("_source").head(1), message, "remove it, or add it to `forwards`")
    by = [*_account(curves), "currency"]

    def refuse(rows: pl.DataFrame, message: str, hint: str) -> None:
        _refuse(
            tables, rows.unique(_LINEAGE, keep="first", maintain_order=True), f"the contract `{{id}}` {message}", hint
        )

    dates = curves.select(*by, "date").unique().sort("date")
    dated = requests.sort("_on").join_asof(dates, left_on="_on", right_on="date", by=by, check_sortedness=False)
    needs, hint = "needs a {currency} curve for {_on}", "add that day's curve to `curves`"
    refuse(dated.filter(pl.col("date").is_null()), f"{needs}, and there is none of that date or earlier", hint)
    stale = (pl.col("_on") - pl.col("date")).dt.total_days() > _OLDEST_CURVE_DAYS
    refuse(dated.filter(stale), f"{needs}, and the latest, of {{date}}, is more than a week old", hint)

    found = dated.with_columns(pl.col("days").cast(pl.Float64)).sort("days")
    for side in ("below", "above"):
        points = curves.select(*by, "date", "days", **{f"days {side}": "days", side: "forward"}).sort("days")
        found = found.join_asof(
            points,
            on="days",
            by=[*by, "date"],
            strategy="backward" if side == "below" else "forward",
            check_sortedness=False,
        )
    needs = "needs the {currency} forward for {days} days on the curve of {date}"
    refuse(found.filter(pl.col("above").is_null()), f"{needs}, which is past its last point", "add a longer point")
    refuse(found.filter(pl.col("below").is_null()), f"{needs}, which is before its first point", "add spot, at 0 days")
    share = (pl.col("days") - pl.col("days below")) / (pl.col("days above") - pl.col("days below"))
    return found.with_columns(forward=pl.col("below") + share.fill_nan(0.0) * (pl.col("above") - pl.col("below")))
