"""Outcomes built by hand, so that rendering is tested apart from the stages before it."""

from __future__ import annotations

from dataclasses import replace

import polars as pl

from ksrules._errors import Problem
from ksrules._link.outcome import Across, Column, Outcome, PassedCheck, Report
from ksrules._parse.source import Source

AWKWARD = ("<script>alert(1)</script>", "=1+1", "[red]x", "$a$", "_under", "日本株式", "http://example.invalid/x")
COLUMNS = (
    Column("weight", "Portfolio weight", "weight", "percent", formula="wp"),
    Column("mix", "Mix", "column", "percent", "Effects", "mix", ("mix = (wp - wb) * rb",), "Of weights.", "a.ksr:3"),
    Column("picks", "Picks", "column", "percent", "Effects", "picks"),
    Column("total", "Total", "subtotal", "percent", formula="mix + picks"),
)


def headline(excess=0.02, **keys):
    row = {"first": "2024-01-31", "last": "2024-03-31", "periods": 3}
    return pl.DataFrame([{**keys, **row, "portfolio": 0.03 + excess, "benchmark": 0.03, "excess": excess}])


def report(**changes) -> Report:
    table = pl.DataFrame(
        [
            (0, None, None, 1.0, 0.015, 0.005, 0.02),
            (1, "Americas", None, 0.6, 0.02, -0.00000001, 0.01999999),
            (2, "Americas", "Canada", 0.2, 0.005, -0.00000001, 0.00499999),
            (2, "Americas", "US", 0.4, 0.015, -0.0, 0.015),
            (1, "Europe", None, 0.4, -0.005, 0.00500001, 0.00000001),
            (2, "Europe", "France", None, -0.005, 0.00500001, 0.00000001),
        ],
        ["level", "region", "country", "weight", "mix", "picks", "total"],
        orient="row",
    )
    periods = ["2024-01-31", "2024-02-29", "2024-03-31"]
    table = changes.get("table", table)
    figures = [column.name for column in changes.get("columns", COLUMNS)]

    def scaled(rows, shares):
        return pl.concat(
            rows.select("level", pl.lit(period).alias("period"), pl.exclude("level", "period")).with_columns(
                pl.col(figures) * share
            )
            for period, share in zip(periods, shares, strict=True)
        )

    plain = Report(
        name="main",
        title="Sources of return",
        doc="",
        by=("region", "country"),
        segment=("region", "country"),
        columns=COLUMNS,
        table=table,
        headline=headline(),
        across=None,
        money=False,
        linking="linked with carino",
        explains="total",
        where="",
        adds_up=True,
        by_period=lambda: scaled(table, (0.5, -0.25, 0.75)),
        cumulative=lambda: scaled(table.filter(level=0), (0.5, 0.25, 1.0)).drop("level"),
    )
    return replace(plain, **changes)


def flat(names, **changes) -> Report:
    """One level of groups, the n-th with a mix of n% and picks of -0.5%."""
    rows = [(1, name, 1 / len(names), 0.01 * n, -0.005, 0.01 * n - 0.005) for n, name in enumerate(names, 1)]
    total = (0, None, *(sum(row[index] for row in rows) for index in range(2, 6)))
    table = pl.DataFrame([total, *rows], ["level", "sector", "weight", "mix", "picks", "total"], orient="row")
    return report(
        **{"by": ("sector",), "segment": ("sector",), "table": table, "headline": headline(total[-1]), **changes}
    )


def accounts(count) -> Report:
    one, names = flat(["Energy", "Banks"]), [f"A{number:04}" for number in range(count)]

    def each(table):
        joined = pl.DataFrame({"account": names}).join(table, how="cross", maintain_order="left_right")
        return joined.select(*(["level"] if "level" in table.columns else []), pl.exclude("level"))

    return replace(
        one,
        table=each(one.table),
        headline=each(one.headline),
        by_period=lambda: each(one.by_period()),
        cumulative=lambda: each(one.cumulative()),
    )


def pivoted() -> Report:
    schema = ["level", "currency", "step", "mix", "picks"]
    rows = [
        (0, None, None, 0.10, 0.01),
        (0, None, "tactical", 0.04, 0.01),
        (0, None, "portfolio", 0.06, 0.0),
        (1, "EUR", None, 0.03, 0.01),
        (1, "EUR", "portfolio", 0.02, 0.0),
        (1, "EUR", "tactical", 0.01, 0.01),
        (1, "JPY", None, 0.07, 0.0),
        (1, "JPY", "portfolio", 0.04, 0.0),
        (1, "JPY", "tactical", 0.03, None),
    ]
    wide = pl.DataFrame(rows, schema, orient="row")
    long = wide.filter((pl.col("level") == 1) | pl.col("step").is_null())
    return report(
        by=("currency", "step"),
        columns=tuple(replace(column, heading="") for column in COLUMNS[1:3]),
        table=long.with_columns(pl.col("level") + pl.col("step").is_not_null()),
        headline=headline(0.11),
        across=Across("step", {"tactical": "Tactical", "portfolio": "Implementation"}, wide),
    )


def listing() -> Report:
    rows = [(2, "Japan", "EUR", 0.0123, 1.0), (2, "Japan", "USD", -0.004, 2.0)]
    return report(
        by=("market", "target"),
        segment=(),
        columns=(Column("gain", "Gain", "value", "bp"), Column("rank", "Rank", "value", "number")),
        table=pl.DataFrame(rows, ["level", "market", "target", "gain", "rank"], orient="row"),
        headline=None,
        linking="",
        explains="",
        adds_up=False,
    )


def with_residual(size) -> Report:
    table = report().table.with_columns(residual=pl.when(level=0).then(size))
    columns = (*COLUMNS, Column("residual", "Residual", "residual", "percent"))
    return report(table=table, columns=columns, headline=headline(0.02 + size))


def outcome(*reports, **changes) -> Outcome:
    plain = Outcome(
        rules="house.ksr",
        method="two_part",
        reports=reports or (report(),),
        checks=(PassedCheck("check", "effects explain the excess return", "a.ksr:9", 1e-17),),
        warnings=(Problem("weights were rescaled", "holdings.csv", severity="warning"),),
        skipped={},
        sources=(Source("house.ksr", "use two_part\n=not a formula\n"),),
        origins=(),
        options={"by": ("region", "country"), "from_": "2024-01"},
        parameters={"share": 0.5},
        versions={"ksrules": "0.1.0"},
        input_hashes=list,
    )
    return replace(plain, **changes)
