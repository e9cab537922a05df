"""What the sorting of every table shares. All frames have an `account`, which is empty if the run has none."""

from __future__ import annotations

from collections.abc import Sequence

import polars as pl

from ksrules._provisional import Records

LINEAGE = ["_source", "_row"]
BOOK = ["account", "book"]
HOLDING = [*BOOK, "id", "currency"]
WEEKEND = 4  # days, with a holiday on either side
CASH, FEES = "Cash", "Fees"
_MAJOR = {"GBp": "GBP", "GBx": "GBP", "GBX": "GBP", "ZAc": "ZAR", "ZAC": "ZAR", "ILa": "ILS", "ILA": "ILS"}


def completed(rows: pl.DataFrame, texts: str = "", numbers: str = "", dates: str = "") -> pl.DataFrame:
    """With an empty column for each of these that it lacks."""
    kinds = {name: kind for names, kind in ((texts, pl.String), (numbers, pl.Float64)) for name in names.split()}
    absent = (kinds | dict.fromkeys(dates.split(), pl.Date)).items()
    return rows.with_columns(pl.lit(None, kind).alias(name) for name, kind in absent if name not in rows.columns)


def nothing() -> pl.DataFrame:
    return pl.DataFrame(schema={"_source": pl.Int32, "_row": pl.Int64})


def for_each(rows: pl.DataFrame, accounts: pl.DataFrame) -> pl.DataFrame:
    """A table without the column is shared."""
    return rows if "account" in rows.columns else accounts.join(rows, how="cross", maintain_order="left_right")


def book_of(default: str) -> pl.Expr:
    book = pl.col("book").fill_null(default)
    return (
        pl.when(book.str.to_lowercase().is_in(["portfolio", "benchmark"])).then(book.str.to_lowercase()).otherwise(book)
    )


def own_names() -> pl.Expr:
    """`CASH` is the holding `Cash`."""
    lower = pl.col("id").str.to_lowercase()
    return pl.when(lower == "cash").then(pl.lit(CASH)).otherwise("id").alias("id")


def major(code: str) -> pl.Expr:
    return pl.col(code).replace(_MAJOR)


def is_minor(code: str) -> pl.Expr:
    return flag(pl.col(code).is_in(list(_MAJOR)))


def flag(condition: pl.Expr) -> pl.Expr:
    return pl.when(condition).then(1.0)


def without(records: Records, rows: pl.DataFrame, faulty: pl.Expr, message: str, hint: str) -> pl.DataFrame:
    """Refuses the faulty rows, and gives the others."""
    is_faulty = rows.select(faulty.fill_null(False)).to_series()
    if not is_faulty.any():
        return rows
    records.refuse(rows.filter(is_faulty), message, hint)
    return rows.filter(~is_faulty)


def filled(records: Records, rows: pl.DataFrame, *columns: str) -> pl.DataFrame:
    for name in columns:
        rows = without(records, rows, pl.col(name).is_null(), f"`{name}` is empty", "fill it in")
    return rows


def once_each(records: Records, rows: pl.DataFrame, keys: Sequence[str], figure: str, what: str) -> pl.DataFrame:
    """A row that is repeated counts once. Two that disagree are refused."""
    if _are_distinct(rows, keys):
        return rows
    rows = rows.unique([*keys, figure], keep="first", maintain_order=True)
    rows = rows.with_columns(_first=pl.col(figure).first().over(keys))
    message = f"{what} is given twice, as {{_first}} and as {{{figure}}}"
    return without(records, rows, ~pl.struct(keys).is_first_distinct(), message, "keep one row").drop("_first")


def _are_distinct(rows: pl.DataFrame, keys: Sequence[str]) -> bool:
    """By hashes, so False may be wrong. Rows in the order of their dates need comparing only within each."""
    hashes = rows.select(pl.col(name).to_physical() for name in keys if name != "date").hash_rows()
    days = rows["date"].to_physical().rechunk()
    frame = pl.DataFrame({"date": days.set_sorted() if days.is_sorted() else days, "_hash": hashes})
    return frame.group_by("date").agg(pl.col("_hash").n_unique())["_hash"].sum() == len(rows)


def coded(*frames: pl.DataFrame, names: Sequence[str]) -> list[pl.DataFrame]:
    """With these labels as codes, for rows that are about to be repeated for every period."""
    labels = {name: pl.concat(each[name].unique() for each in frames if name in each.columns) for name in names}
    codes = {name: pl.Enum(found.unique().drop_nulls().sort()) for name, found in labels.items()}
    return [each.cast({name: kind for name, kind in codes.items() if name in each.columns}) for each in frames]


def like(rows: pl.DataFrame, other: pl.DataFrame, names: Sequence[str]) -> pl.DataFrame:
    """So that they join on these. A label that the other's codes lack becomes empty, and meets nothing."""
    return rows.cast({name: other.schema[name] for name in names}, strict=False)


def finished(rows: pl.DataFrame) -> pl.DataFrame:
    """Without empty columns, which the rules then need not look at."""
    has_accounts = "account" in rows.columns and len(rows) and rows["account"][0]
    empty = [name for name in rows.columns if name not in LINEAGE and not rows[name].count()]
    rows = rows.drop(*empty, *(() if has_accounts else ["account"]), strict=False)
    return rows.rechunk()
