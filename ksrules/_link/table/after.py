"""Works out `after` columns: formulas on a row's linked figures, and on its figures in each period."""

from __future__ import annotations

from collections.abc import Sequence

import narwhals.stable.v2 as nw
import polars as pl

from ksrules._errors import UsageError
from ksrules._evaluate.evaluator import finite
from ksrules._evaluate.folding import Folder
from ksrules._evaluate.lowering import Lowering
from ksrules._link.figures import Figures
from ksrules._link.returns import grown, log_growth
from ksrules._link.spans import SPAN, Spans
from ksrules._link.summands import SUMMED_KINDS
from ksrules._link.windows import Lengths
from ksrules._operations.linked import OF_ALL_PERIODS, OVERALL, Figure, MethodReturn, OfSpan, SpanCall
from ksrules._operations.node import Node, postorder
from ksrules._resolve.model import Column

# A spread this small is the rounding noise of figures that are all the same.
_NO_SPREAD = 1e-14
# In a row for one period, the span whose periods are being gone through.
WITHIN = "_within"


def _opened(node: Node) -> Sequence[Node]:
    if isinstance(node, Figure):
        return [node.column.formula] if node.column.kind == "after" else []
    return node.inputs


def _run(node: Node) -> pl.Expr:
    """Spans that share a start share a formula's values in each period, unless those depend on the whole span."""
    calls = (each for each in postorder([node], _opened) if isinstance(each, SpanCall))
    return pl.col(SPAN if any(each.name in OF_ALL_PERIODS for each in calls) else "_from").cast(pl.UInt32).alias(WITHIN)


def figures_read(node: Node) -> list[Column]:
    """The columns of its own row that a formula rests on, through other `after` columns."""

    def inside(each: Node) -> Sequence[Node]:
        return [] if isinstance(each, SpanCall) and each.name == OVERALL else _opened(each)

    return [
        each.column for each in postorder([node], inside) if isinstance(each, Figure) and each.column.kind != "after"
    ]


class After:
    def __init__(self, figures: Figures, lengths: Lengths, folder: Folder) -> None:
        self._figures, self._lengths, self._folder, self._linking = figures, lengths, folder, figures.linking

    def exists(self, column: Column, keys: Sequence[str]) -> bool:
        """One that reads nothing of its own row is shown in the total row alone."""
        read = figures_read(column.formula)
        return all(self._figures.exists(each, keys) for each in read) and bool(read or not keys)

    def value(
        self,
        node: Node,
        rows: pl.DataFrame,
        keys: Sequence[str],
        spans: Spans,
        merged: bool = False,
        outer: Spans | None = None,
    ) -> pl.Series:
        """For rows that have SPAN, `keys` and the linked figures. Those `merged` by --top have no periods.

        With `outer`, each row is one period of the span of those that WITHIN names.
        """
        columns: dict[Node, pl.Series] = {}

        def leaf(each: Node) -> nw.Expr | None:
            if not isinstance(each, OfSpan):
                return self._folder.literal(each)
            if each not in columns:
                found = self._leaf(each, rows, keys, spans, merged, outer)
                columns[each] = found.cast(pl.Float64).alias(f"_leaf{len(columns)}")
            return nw.col(columns[each].name)

        lowering = Lowering(leaf, self._folder)
        expression = lowering.expression(node)
        frame = lowering.prepared(nw.from_native(pl.DataFrame([rows[SPAN], *columns.values()])))
        result: pl.Series = frame.with_columns(_result=expression).to_native()["_result"]
        return finite(result + 0.0) if result.dtype == pl.Float64 else result

    def rows(self, node: Node, keys: Sequence[str], spans: Spans) -> pl.DataFrame:
        """With the figures that a formula reads."""
        frame = self._figures.at(keys, spans, figures_read(node))
        return spans.labels.select(SPAN) if frame is None else frame

    def each_period(self, node: Node, rows: pl.DataFrame, keys: Sequence[str], spans: Spans) -> pl.DataFrame:
        """A formula's `_value` in every period, as SPAN, of each run of spans, as WITHIN. An absent amount is 0."""
        ends = rows.select(SPAN, *keys).join(spans.frame.select(SPAN, _run(node), "_from", "_to"), on=SPAN)
        ends = ends.group_by(WITHIN, "_from", *keys).agg(pl.col("_to").max())
        every = ends.select(WITHIN, *keys, pl.int_ranges("_from", pl.col("_to") + 1, dtype=pl.UInt32).alias(SPAN))
        found = self.rows(node, keys, self._figures.periods)
        frame = every.explode(SPAN).join(
            found, on=[SPAN, *(k for k in keys if k in found.columns)], how="left", maintain_order="left"
        )
        amounts = (each.name for each in figures_read(node) if each.kind in SUMMED_KINDS and each.name in found.columns)
        frame = frame.with_columns(pl.col(name).fill_null(0) for name in set(amounts))
        return frame.select(
            WITHIN, SPAN, *keys, _value=self.value(node, frame, keys, self._figures.periods, outer=spans)
        )

    def _leaf(
        self, node: OfSpan, rows: pl.DataFrame, keys: Sequence[str], spans: Spans, merged: bool, outer: Spans | None
    ) -> pl.Series:
        empty = pl.repeat(None, len(rows), dtype=pl.Float64, eager=True)
        if isinstance(node, Figure):
            if node.name in rows.columns:
                return rows[node.name]
            is_after = node.column.kind == "after"
            return self.value(node.column.formula, rows, keys, spans, merged, outer) if is_after else empty
        if isinstance(node, MethodReturn):
            if self._linking.scheme.mode == "none":
                message = f"`{node.name}` needs a method with returns to explain, and these rules have none"
                raise UsageError(node.span.problem(message, "`use` a methodology, or declare a `method`"))
            return spans.of(self._linking.headline(spans)[node.name.removeprefix("method.")], rows[SPAN])
        if node.name == OVERALL:
            on = [SPAN, WITHIN] if outer else [SPAN]
            totals = rows.select(on).unique().join(self.rows(node.args[0], (), spans), on=SPAN, how="left")
            totals = totals.select(*on, _value=self.value(node.args[0], totals, (), spans, outer=outer))
            return rows.select(on).join(totals, on=on, how="left", maintain_order="left")["_value"]
        if outer and node.name in OF_ALL_PERIODS:
            rows, spans = rows.select(pl.col(WITHIN).alias(SPAN), *keys), outer
        if not node.args:
            lengths = {"years": self._lengths.years, "periods_per_year": self._lengths.periods_per_year}
            return spans.of(lengths[node.name](spans) if node.name in lengths else spans.frame["periods"], rows[SPAN])
        return empty if merged else self._across(node, rows, keys, spans)

    def _across(self, node: OfSpan, rows: pl.DataFrame, keys: Sequence[str], spans: Spans) -> pl.Series:
        """Run on from each start, so that spans can share the work. Empty periods are passed over."""
        if node.name in ("compounded", "per_year") and self._linking.scheme.money:
            message = f"`{node.name}` takes returns, and --money shows amounts"
            raise UsageError(node.span.problem(message, "leave --money out"))
        group, value, count = [WITHIN, *keys], pl.col("_value"), pl.col("_count")
        frame = self.each_period(node.args[0], rows, keys, spans)
        # Measured from the first value, squares do not cancel.
        frame = frame.with_columns(_shifted=value - value.drop_nulls().first().over(group))
        sums = log_growth(value) | {"_shifted": pl.col("_shifted"), "_squares": pl.col("_shifted") ** 2}
        so_far = {name: each.fill_null(0).cum_sum() for name, each in sums.items()}
        so_far |= {"_best": value.cum_max().forward_fill(), "_worst": value.cum_min().forward_fill()}
        frame = frame.select(
            *group, _to=pl.col(SPAN).cast(pl.Int64), **{name: each.over(group) for name, each in so_far.items()}
        )
        wanted = rows.select(SPAN, *keys).join(
            spans.frame.select(SPAN, _run(node.args[0]), "_to", _periods="periods"), on=SPAN, maintain_order="left"
        )
        frame = wanted.join(frame, on=[*group, "_to"], how="left", maintain_order="left")
        spread = ((pl.col("_squares") - pl.col("_shifted") ** 2 / count).clip(0) / (count - 1)).sqrt()
        compounded = grown(self._linking.scheme.mode)
        results = {
            "mean": pl.col("_sum") / count,
            "stdev": pl.when(count > 1).then(spread * (spread > _NO_SPREAD)),
            "best": pl.col("_best"),
            "worst": pl.col("_worst"),
            "compounded": compounded,
        }
        if node.name == "per_year":
            years = pl.lit(spans.of(self._lengths.years(spans), rows[SPAN]))
            is_whole = years.is_not_null() & (count == pl.col("_periods"))
            results["per_year"] = pl.when(is_whole).then(self._linking.annualised(compounded, years))
        return frame.select(pl.when(count > 0).then(results[node.name])).to_series()
