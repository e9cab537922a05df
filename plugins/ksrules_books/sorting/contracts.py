"""Forward contracts: a line for each in each period that it is open in, and the points of the curves."""

from __future__ import annotations

import polars as pl

from ksrules._provisional import Records
from ksrules_books.sorting.frames import (
    BOOK,
    CASH,
    LINEAGE,
    book_of,
    completed,
    filled,
    finished,
    for_each,
    nothing,
    without,
)

_period, _start, _delivery = pl.col("period"), pl.col("period_start"), pl.col("delivery_date")


def sort_forwards(records: Records) -> dict[str, pl.DataFrame]:
    """For a run that has its periods from `rates`. The books have sorted their own."""
    if records.given("ledger"):
        return {}
    rates, whole = records.rows("rates"), _whole(records)
    if rates is None:
        records.refuse(whole, "the table `forwards` needs the table `rates` beside it", "add rates=FILE")
        return {}
    periods = _periods(records, rates)
    given = [rates, records.rows("forwards"), records.periods("assets")]
    named = [rows.select("account") for rows in given if rows is not None and "account" in rows.columns]
    accounts = pl.concat(named).unique() if named else pl.DataFrame({"account": [""]})
    contracts = Contracts(records, accounts)
    if periods is None or records.faults:
        return {}
    at_par = completed(rates, numbers="spot_start spot_end").filter(spot_start=1, spot_end=1)["currency"].unique()
    base = str(records.parameters.get("base_currency", "")).upper() or (at_par[0] if len(at_par) == 1 else "")
    rows = contracts.in_periods(_while_invested(records, for_each(periods, accounts), accounts), base)
    return {"contracts": finished(rows), "points": finished(contracts.points)}


def _whole(records: Records) -> pl.DataFrame:
    return (
        next(rows for name in ("forwards", "curves") if (rows := records.rows(name)) is not None)
        .select("_source")
        .head(1)
    )


class Contracts:
    def __init__(self, records: Records, accounts: pl.DataFrame) -> None:
        self._records = records
        given = {name: records.rows(name) for name in ("forwards", "curves")}
        for name, other in (("forwards", "curves"), ("curves", "forwards")):
            if given[name] is not None and given[other] is None:
                records.refuse(
                    _whole(records), f"the table `{name}` needs the table `{other}` beside it", f"add {other}=FILE"
                )
        forwards, curves = (nothing() if rows is None else rows for rows in given.values())
        self._groups = records.labels("forwards") if len(forwards) else []
        self._rows = for_each(self._checked(self._without_other_against(forwards, curves)), accounts)
        self.points = self._points(curves)
        self.currencies: list[str] = (
            pl.concat([self._rows["currency"], self._rows["against"]]).drop_nulls().unique().to_list()
        )

    def _without_other_against(self, rows: pl.DataFrame, curves: pl.DataFrame) -> pl.DataFrame:
        """An export's own column may name the counterparty. One of codes is kept, as a curve may be missing."""
        if "against" not in rows.columns or self._records.kind("forwards", "against") != "code":
            return rows.drop("against", strict=False)  # The user's rules have declared one of their own.
        texts, known = rows["against"].drop_nulls(), completed(curves, "currency")["currency"].implode()
        if texts.str.contains("^[A-Z]{3}$").all() or texts.is_in(known).any():
            return rows
        message = "the column `against` is not used, as it names no currency that has a curve: here it is `{against}`"
        hint = "for an overlay, give the other currency's code; if the column means something else, rename it"
        self._records.warn(rows.drop_nulls("against").head(1), message, hint)
        return rows.drop("against")

    def _checked(self, rows: pl.DataFrame) -> pl.DataFrame:
        records = self._records
        rows = completed(
            rows, "id book currency contract_currency against", "notional rate", "trade_date delivery_date"
        )
        rows = filled(records, rows, "currency", "notional", "rate", "trade_date", "delivery_date")
        rows = rows.with_columns(pl.col("id").fill_null("(unclassified)"), book=book_of("portfolio"))
        rows = without(
            records,
            rows,
            _delivery < pl.col("trade_date"),
            "the contract `{id}` is delivered on {delivery_date}, before it is traded on {trade_date}",
            "correct the dates, and check the order of day and month",
        )
        hint = "give it in base currency per unit of the contract's"
        rows = without(records, rows, pl.col("rate") <= 0, "the contract `{id}` has a rate of {rate}", hint)
        rows = rows.with_columns(dealt_currency=pl.coalesce("contract_currency", "currency")).drop("contract_currency")
        message, hint = "the contract `{id}` deals {against} against itself", "name the other currency in `against`"
        rows = without(records, rows, pl.col("against") == pl.col("dealt_currency"), message, hint)
        again = ~pl.struct(pl.exclude(LINEAGE)).is_first_distinct()
        records.warn(
            rows.filter(again), "the contract `{id}` is listed again, and counts twice", "list each contract once"
        )
        return rows

    def _points(self, rows: pl.DataFrame) -> pl.DataFrame:
        records, point = self._records, "the {currency} curve of {date} has"
        rows = filled(
            records, completed(rows, "currency", "days forward", "date"), "date", "currency", "days", "forward"
        )
        hint = "give outright rates in base currency per unit, not forward points"
        rows = without(
            records, rows, pl.col("forward") <= 0, f"{point} a forward of {{forward}} at {{days}} days", hint
        )
        hint = "count days from the curve's date; 0 is spot"
        rows = without(records, rows, pl.col("days") < 0, f"{point} a point at {{days}} days", hint)
        twice = pl.struct(*["account"] * ("account" in rows.columns), "date", "currency", "days").is_duplicated()
        rows = without(records, rows, twice, f"{point} the point at {{days}} days twice", "keep one of them")
        if not records.is_read("hedges", "bid_ask_gain"):
            rows = rows.drop("bid", "ask", strict=False)
        if {"bid", "ask"} <= set(rows.columns):
            message = f"{point} a bid of {{bid}}, above its ask of {{ask}}"
            rows = without(records, rows, pl.col("bid") > pl.col("ask"), message, "swap them")
        return rows.drop("period", strict=False)

    def in_periods(self, periods: pl.DataFrame, base: str) -> pl.DataFrame:
        if self._rows.is_empty():
            return nothing()
        periods = periods.with_columns(_first=_start.min().over("account"))
        rows = self._rows.rename({"period": "_listed"}, strict=False).with_row_index("_line")
        is_open = (pl.col("trade_date") <= _period) & (_delivery > _start)
        held = rows.lazy().join(periods.lazy(), on="account").filter(is_open).sort("period", "_line").collect()
        held = self._as_listed(held) if "_listed" in held.columns else held
        if held.is_empty():
            self._records.warn(_whole(self._records), "no contract is open in any period", "check the contracts' dates")
        held = held.with_columns(
            pl.col("against").fill_null(base),
            base_code=pl.lit(base),
            fixed_on=pl.max_horizontal("trade_date", "_first"),
            overlay_leg=pl.lit("own"),
        )
        other = held.filter(pl.col("against") != base).with_columns(currency="against", overlay_leg=pl.lit("against"))
        held = pl.concat([held, other]).with_columns(contract_line=pl.format("{} {}", "_line", "overlay_leg"))
        return held.drop("_line", "_first", "_listed", strict=False)

    def settlements(self, books: pl.DataFrame, base: str) -> pl.DataFrame:
        """A line of base cash on each delivery date, for these books after their `opening`."""
        rows = self._rows.join(books, on=BOOK).filter(_delivery > pl.col("opening"))
        if "period" in rows.columns:
            rows = rows.sort("period").unique([*BOOK, "id"], keep="last", maintain_order=True)
        texts = {"id": CASH, "currency": base, "dealt_in": base, "valued_by": "cash", "type": "settlement"}
        own = {"date": "delivery_date", "security": "id", "security_currency": "dealt_currency", "quantity": "notional"}
        return rows.select(
            *BOOK, "against", *LINEAGE, **own, price="rate", traded=True, **{n: pl.lit(t) for n, t in texts.items()}
        )

    def _as_listed(self, held: pl.DataFrame) -> pl.DataFrame:
        """Contracts that are listed period by period are valued in the periods that list them."""
        listed, keys = held.filter(pl.col("_listed") == _period), [*BOOK, "id", "period"]
        self._records.warn(
            held.join(listed, on=keys, how="anti").unique(keys, keep="first"),
            "the contract `{id}` is open in the period {period}, but is not listed for it and is left out",
            "to value every contract in every period, list each once, with no column `period` or `date`",
        )
        return listed


def _periods(records: Records, rates: pl.DataFrame) -> pl.DataFrame | None:
    whole = rates.select("_source").head(1)
    if rates.schema.get("period") != pl.Date:
        hint = "give `rates` a column `period` with each period's end date"
        records.refuse(whole, "forward contracts can be valued only over dated periods", hint)
        return None
    if "period_start" not in rates.columns:
        hint = "add the date of each period's opening spot rates"
        records.refuse(whole, "to value forward contracts, `rates` needs a column `period_start`", hint)
        return None
    first, last = records.window
    rates = rates.filter(*([_period >= first] if first else []), *([_period <= last] if last else []), pl.lit(True))
    rates = without(
        records,
        filled(records, rates, "period_start"),
        _start >= _period,
        "the period {period} does not end after its start, {period_start}",
        "`period` is the end date, and `period_start` the date of the opening spot rates",
    )
    keys = [name for name in ("account", "period") if name in rates.columns]
    periods = rates.unique([*keys, "period_start"], keep="first", maintain_order=True)
    message = "the period {period} has more than one start: here it is {period_start}"
    records.refuse(periods.filter(pl.struct(keys).is_duplicated()), message, "give all its rows one `period_start`")
    return periods.select(*keys, "period_start")


def _while_invested(records: Records, periods: pl.DataFrame, accounts: pl.DataFrame) -> pl.DataFrame:
    """`rates` may reach back before an account's first period and on past its last."""
    spans = records.periods("assets")
    if spans is None or spans.schema["period"] != pl.Date:
        return periods
    spans = for_each(spans, accounts).group_by("account").agg(_first=_period.min(), _last=_period.max())
    periods = periods.join(spans, on="account", how="left", maintain_order="left")
    return periods.filter(_period.is_between("_first", "_last").fill_null(True)).drop("_first", "_last")
