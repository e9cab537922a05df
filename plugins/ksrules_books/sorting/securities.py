"""What is known of each security: its currency, its multiplier, how it is valued, and its groups."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import date

import polars as pl

from ksrules._provisional import UNCLASSIFIED, Records
from ksrules_books.sorting.frames import BOOK, CASH, FEES, LINEAGE, coded, completed, like, major, nothing

FORWARDS = "Forwards"
_SAME_CODES = {"GBX": "GBp", "GBx": "GBp", "ZAC": "ZAc", "ILA": "ILa"}
_id = pl.col("id")
_is_security = ~_id.is_in([CASH, FEES])


class Securities:
    """`terms` has `held_in` and `multiplier` for each id that the records have. `base` is None if it is not known."""

    def __init__(
        self,
        records: Records,
        statements: pl.DataFrame,
        transactions: pl.DataFrame,
        quoted: pl.DataFrame,
        others: Sequence[str],
    ) -> None:
        """`quoted` has the currencies that the prices state, and `others` are those of the forwards."""
        self._records = records
        self.classes = records.rows("classes")
        listed = completed(nothing() if self.classes is None else self.classes, "id currency", "multiplier")
        is_exchange = pl.col("type") == "exchange"
        dealt = transactions.filter(pl.col("type").is_in(["buy", "sell", "deposit", "withdrawal"]))
        named = pl.concat([statements, transactions.filter(~is_exchange)], how="diagonal").drop_nulls("id")
        ids = named.unique("id", keep="first", maintain_order=True).select("id", *LINEAGE)
        sources = [listed.join(ids, on="id", how="semi"), statements.filter(_is_security), quoted.filter(_is_security)]
        sources.append(
            dealt.filter(_is_security, pl.col("multiplier").is_not_null()).select("id", "multiplier", *LINEAGE)
        )
        stated = pl.concat(sources, how="diagonal").with_columns(pl.col("currency").replace(_SAME_CODES))
        currencies = pl.concat([self._agreed(stated, "currency"), dealt.filter(_is_security).select("id", "currency")])
        terms = ids.join(currencies.drop_nulls().unique("id", keep="first"), on="id", how="left", maintain_order="left")
        terms = terms.join(self._agreed(stated, "multiplier"), on="id", how="left", maintain_order="left")
        records.refuse(terms.filter(pl.col("multiplier") <= 0), "`{id}` has a multiplier of {multiplier}", "correct it")
        codes = [terms["currency"], statements["currency"], transactions["currency"], transactions["settle_currency"]]
        codes += [transactions.filter(is_exchange)["id"], pl.Series(others, dtype=pl.String)]
        used = pl.concat(each.alias("code") for each in codes).unique().to_frame().select(major("code"))["code"]
        self.currencies: list[str] = used.drop_nulls().unique().sort().to_list()
        self.base = self._base(named)
        if len({*self.currencies, self.base}) > 1:
            message = f"`{{id}}` has no currency, and is taken to be in {self.base}"
            records.warn(terms.filter(_is_security, pl.col("currency").is_null()), message, "give it one in `classes`")
        self.terms = terms.select("id", "multiplier", held_in=pl.col("currency").fill_null(self.base or ""))

    def _agreed(self, stated: pl.DataFrame, name: str) -> pl.DataFrame:
        rows = stated.drop_nulls(name).unique(["id", name], keep="first", maintain_order=True)
        rows = rows.with_columns(_first=pl.col(name).first().over("id"))
        message = f"`{{id}}` has the {name} {{{name}}} here, and {{_first}} elsewhere"
        self._records.refuse(
            rows.filter(~_id.is_first_distinct()), message, "give it one, or give each line its own id"
        )
        return rows.unique("id", keep="first").select("id", name)

    def _base(self, named: pl.DataFrame) -> str | None:
        if base := str(self._records.parameters["base_currency"]).strip().upper():
            return base
        if len(self.currencies) > 1:
            message = f"the records have several currencies: {', '.join(self.currencies)}"
            self._records.refuse(
                named.select("_source").head(1), message, "name the base with --set base_currency=CODE"
            )
            return None
        return next(iter(self.currencies), "BASE")

    def grouped(self, ledger: pl.DataFrame, labelled: pl.DataFrame, groups: Sequence[str]) -> pl.DataFrame:
        """With the groups that the records themselves have: by the book's latest row, else by any row for the id."""
        for name in groups:
            known = labelled.filter(pl.col(name) != UNCLASSIFIED).select(*BOOK, "id", "date", name).sort("date")
            known = known.filter(pl.col(name).ne_missing(pl.col(name).shift().over(*BOOK, "id")))
            firsts = [
                known.unique([*BOOK, "id"], keep="first").drop("date"),
                known.unique(["account", "id"], keep="first").select("account", "id", name),
            ]
            if self.classes is not None and name in self.classes.columns:
                firsts.append(self.classes.unique("id", keep="last").select("id", name))
            labels = ledger.select(*BOOK, "id").unique().cast(pl.String)
            for at, first in enumerate(firsts):
                labels = labels.join(first.rename({name: f"_{at}"}), on=first.columns[:-1], how="left")
            own_name = pl.when(~_is_security).then(_id).otherwise(pl.lit(UNCLASSIFIED))
            labels = labels.select(
                *BOOK, "id", pl.coalesce(*(f"_{at}" for at in range(len(firsts))), own_name).alias(name)
            )
            labels, changes = coded(*(like(each, ledger, [*BOOK, "id"]) for each in (labels, known)), names=[name])
            ledger = ledger.join(labels, on=[*BOOK, "id"], how="left", maintain_order="left")
            if len(known) > len(firsts[0]):
                changes = changes.rename({name: "_then", "date": "period_start"})
                ledger = ledger.sort("period_start").join_asof(
                    changes, on="period_start", by=[*BOOK, "id"], check_sortedness=False
                )
                ledger = ledger.with_columns(pl.coalesce("_then", name).alias(name)).drop("_then")
        return ledger

    def described(self, ledger: pl.DataFrame, statements: pl.DataFrame) -> pl.DataFrame:
        """With the further figures that the method reads: each id's latest by the period's start, or else its first."""
        listed = completed(nothing() if self.classes is None else self.classes, "id", dates="from")
        listed = listed.with_columns(date=pl.col("from").fill_null(date.min))
        for name in self._records.figures:
            parts = [rows.select("id", "date", name) for rows in (listed, statements) if name in rows.columns]
            if parts:
                known = pl.concat(parts).drop_nulls().sort("date", maintain_order=True).rename({"date": "period_start"})
                known = like(known, ledger, ["id"]).drop_nulls("id")
                firsts = known.unique("id", keep="first")
                ledger = ledger.sort("period_start").join_asof(
                    known, on="period_start", by="id", check_sortedness=False
                )
                first = _id.replace_strict(firsts["id"], firsts[name], default=None, return_dtype=pl.Float64)
                of_cash = pl.when(_id.cast(pl.String).is_in([CASH, FEES])).then(0.0)
                ledger = ledger.with_columns(pl.coalesce(name, first, of_cash))
        return ledger

    def with_own_classes(self, accounts: pl.DataFrame, groups: Sequence[str]) -> pl.DataFrame:
        """`classes`, in which Cash, Fees and Forwards take their own name as every group unless they are listed."""
        assert self.classes is not None
        classes = self.classes.with_columns(
            pl.when(_id.str.to_lowercase() == "cash").then(pl.lit(CASH)).otherwise(_id).alias("id")
        )
        own = pl.DataFrame({"id": [CASH, FEES, FORWARDS]}).join(classes, on="id", how="anti")
        own = own.with_columns(*(_id.alias(name) for name in groups), _source=pl.lit(classes["_source"][0], pl.Int32))
        own = own.with_columns(share=pl.lit(1).cast(classes["share"].dtype)) if "share" in classes.columns else own
        own = own.join(accounts, how="cross") if "account" in classes.columns else own
        return pl.concat([classes, own], how="diagonal")
