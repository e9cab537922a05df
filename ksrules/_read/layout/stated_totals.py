"""Totals that only part of their figures give away: with official returns, or under the fund's own name."""

from __future__ import annotations

from collections.abc import Sequence

import polars as pl

from ksrules._frozen import frozen
from ksrules._read.context import KEYS
from ksrules._read.layout.totals import labelled_as_total, rounding_steps
from ksrules._read.model import FieldSpec

_FUND = r"(?i)\b(?:fund|fonds?|portfolio|account|composite|plan|scheme|mandate|strategy|trust|sicav)\b"
_SCOPE = "_scope"


@frozen
class Verdict:
    """For each row, whether it is a total; and whether it has a total's sums but may as well be a holding."""

    found: pl.Series
    doubted: pl.Series


def _scope(labels: pl.DataFrame, fields: Sequence[FieldSpec]) -> list[str]:
    """A declared text, such as a book, parts rows as an account does."""
    parting = {*KEYS, *(field.name for field in fields if field.kind == "text" and field.name != "id")}
    return [name for name in labels.columns if name in parting]


def has_half_at_an_end(labels: pl.DataFrame, numbers: pl.DataFrame, fields: Sequence[FieldSpec]) -> bool:
    """A quick look that clears most tables: a period's total is half of the period's sum."""
    keys = _scope(labels, fields)
    ends = [(value, end) for value in map(pl.col, numbers.columns) for end in (value.first(), value.last())]
    is_half = pl.any_horizontal((2 * end - value.sum()).abs() < 0.01 * end.abs() for value, end in ends)
    groups = numbers.hstack([labels[name] for name in keys]).group_by(keys or pl.lit(0).alias(_SCOPE))
    return bool(groups.agg(_found=is_half & (pl.len() > 2))["_found"].any())


def stated_totals(
    labels: pl.DataFrame, numbers: pl.DataFrame, fields: Sequence[FieldSpec], known: pl.Series, *, by_name_only: bool
) -> Verdict:
    """Among the rows that are not `known` totals."""
    # A ratio may add up to a whole, 1 or 100.
    ratios = [field.name for field in fields if field.kind == "ratio"]
    keys = _scope(labels, fields)
    names = [name for name in labels.columns if name not in keys]
    frame = numbers.rename({name: f"n{i}" for i, name in enumerate(numbers.columns)})
    judge = _Judge(rounding_steps(frame, frame.columns), [f"n{numbers.columns.index(name)}" for name in ratios])
    frame = frame.with_columns(
        **{_SCOPE: labels.select(pl.struct(keys).rank("dense")).to_series() if keys else pl.lit(0)},
        _called=labelled_as_total(labels),
        _index=pl.int_range(pl.len()),
    ).filter(~known)
    found = judge.called_totals(frame) if frame["_called"].any() else frame["_index"].clear()
    doubted = frame["_index"].clear()
    if names and not by_name_only:
        for is_end in (pl.col(_SCOPE).is_last_distinct(), pl.col(_SCOPE).is_first_distinct()):
            rest = frame.filter(~pl.col("_index").is_in(found.implode()))
            named, unsure = judge.edge_totals(rest, is_end, labels.select(names))
            found, doubted = pl.concat([found, named]), pl.concat([doubted, unsure])
    every = pl.int_range(len(numbers), eager=True)
    return Verdict(every.is_in(found.implode()), every.is_in(doubted.implode()))


class _Judge:
    def __init__(self, steps: dict[str, float], ratios: Sequence[str]) -> None:
        self.steps, self.ratios = steps, ratios

    def called_totals(self, frame: pl.DataFrame) -> pl.Series:
        """A row that is called a total and has one total's sum, whatever its returns. Not a holding called Total."""
        called = pl.col("_called")
        frame = frame.with_columns(_above=called.cum_sum(reverse=True), _below=called.cum_sum())
        whole, above, below = (
            self._against(frame.filter(called), frame.filter(~called), on)
            for on in ([_SCOPE], [_SCOPE, "_above"], [_SCOPE, "_below"])
        )
        is_sum, rows = pl.col("is_sum"), pl.col("rows")
        # Where the weights add up to 1 only with this row, it is a holding.
        holdings = whole.filter("completes")["_index"].implode()
        found = [whole.filter(pl.col("is_whole") | (pl.col("is_about") & pl.col("is_near") & (rows > 1)))]
        for run in (above, below):
            matches = run.filter(is_sum & pl.col("is_near"))
            found.append(matches.filter((rows > 1).any()))
        return pl.concat(found).filter(~pl.col("_index").is_in(holdings))["_index"]

    def edge_totals(self, frame: pl.DataFrame, is_end: pl.Expr, labels: pl.DataFrame) -> tuple[pl.Series, pl.Series]:
        """The first or last row of each period, where it is the sum of the others in most periods that have it."""
        figures = list(self.steps)
        sums = frame.group_by(_SCOPE).agg(
            pl.col(figures).sum().name.prefix("all "), pl.col(figures).abs().sum().name.prefix("gross "), rows=pl.len()
        )
        is_half = ((2 * pl.col(n) - pl.col(f"all {n}")).abs() < 0.01 * pl.col(n).abs() for n in figures)
        edges = frame.filter(is_end)
        near = edges.join(sums, on=_SCOPE).filter(pl.any_horizontal(is_half), pl.col("rows") > 2)
        # A quick look, with more leeway than `is_sum` has, clears the rows that are near by chance.
        may_be_sum = (
            (2 * pl.col(n) - pl.col(f"all {n}")).abs() <= step * pl.col("rows") + 2e-9 * pl.col(f"gross {n}")
            for n, step in self.steps.items()
        )
        if near.filter(pl.any_horizontal(may_be_sum)).is_empty():
            return near["_index"].clear(), near["_index"].clear()
        near = near.select(frame.columns)
        others = frame.filter(~pl.col("_index").is_in(near["_index"].implode()))
        judged = self._against(near, others, [_SCOPE]).filter("is_sum", ~pl.col("completes"))
        label = labels.select(label=pl.concat_str(pl.all(), separator=" ", ignore_nulls=True)).to_series()
        # A row with a different word in each of several labels, such as an id and a sector, is a holding.
        words = pl.concat_list(pl.all()).list.drop_nulls().list.n_unique()
        own = labels[judged["_index"]].select(is_described=(words == labels.width) & (labels.width > 1))
        judged = judged.with_columns(label.gather(judged["_index"]), *own).join(label.value_counts(), on="label")
        judged = judged.filter(2 * pl.len().over("label") > pl.col("count"))
        # Round amounts add up by chance: 100, 100, 200.
        is_telling = (
            pl.col("is_odd") | pl.col("label").str.contains(_FUND) | (pl.col("is_average") & (pl.col("rows") > 2))
        )
        is_telling = pl.col("is_whole") | (is_telling & ~pl.col("is_described") & ~pl.col("is_copy"))
        is_total = (is_telling & pl.col("is_near")) | (pl.col("is_whole") & pl.col("label").str.contains(_FUND))
        is_total = is_total.any().over("label")
        # Its rows in the other periods are totals too, though a row may be missing from their sum.
        totals = edges["_index"].filter(label.gather(edges["_index"]).is_in(judged.filter(is_total)["label"].implode()))
        return totals, judged.filter(~is_total, pl.col("rows") > 2)["_index"]

    def _against(self, suspects: pl.DataFrame, others: pl.DataFrame, on: Sequence[str]) -> pl.DataFrame:
        """How each suspect's figures compare with those of the other rows that share `on`."""
        figures = list(self.steps)
        totals = others.group_by(on).agg(
            pl.col(figures).sum().name.prefix("sum "),
            pl.col(figures).abs().sum().name.prefix("gross "),
            pl.col(figures).abs().max().name.prefix("most "),
            pl.col(figures).std().name.prefix("spread "),
            *((pl.col(a) * pl.col(b)).sum().alias(f"{a} by {b}") for a in figures for b in figures if a != b),
            rows=pl.len(),
        )
        rows = pl.col("rows")
        sums, about, odd, copies, near, exact, varied, whole, completes = (list[pl.Expr]() for _ in range(9))
        for name, step in self.steps.items():
            value, total, gross = pl.col(name), pl.col(f"sum {name}"), pl.col(f"gross {name}")
            is_sum = (value - total).abs() <= pl.min_horizontal(step * (rows + 1) / 2, 0.005 * gross) + 1e-9 * gross
            averages = [
                total / rows,
                *(pl.col(f"{name} by {by}") / pl.col(f"sum {by}") for by in figures if by != name),
            ]
            gap = pl.min_horizontal((value - average).abs().fill_nan(None) for average in averages)
            sums.append(is_sum & (value != 0))
            # A total may be rounded more than its rows, or include what has accrued.
            is_about = is_sum | ((value - total).abs() <= 0.001 * gross)
            about.append(is_about & (value != 0))
            odd.append(is_sum & (value != value.round_sig_figs(3 if len(figures) > 1 else 5)))
            copies.append(is_sum & (value != 0) & (value.abs() == pl.col(f"most {name}")))
            near.append(value.is_null() | is_about | (gap <= 0.01 + 0.25 * gross / rows))
            exact.append(value.is_null() | is_sum | (gap <= min(step, 0.001) + 0.005 * gross / rows))
            varied.append(~is_sum & (pl.col(f"spread {name}") > 0.01 * gross / rows))
            for one in (1, 100) if name in self.ratios else ():
                whole.append(((value - one).abs() <= 0.005 * one) & total.is_between(0.5 * one, 1.5 * one))
                completes.append(((value + total - one).abs() <= 0.005 * one) & (value.abs() > 0.01 * one))
        return suspects.join(totals, on=on).select(
            "_index",
            "rows",
            is_sum=_any(sums),
            is_about=_any(about),
            is_odd=_any(odd),
            is_copy=_any(copies),
            is_near=pl.all_horizontal(near).fill_null(False),
            is_average=pl.all_horizontal(exact).fill_null(False) & _any(varied),
            is_whole=_any(whole),
            completes=_any(completes) & ~_any(whole),
        )


def _any(conditions: Sequence[pl.Expr]) -> pl.Expr:
    return pl.any_horizontal(False, *conditions).fill_null(False)
