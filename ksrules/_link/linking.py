"""How the periods of a run are joined: the method's returns, the linker, and each period's factor."""

from __future__ import annotations

import math
from dataclasses import replace

import polars as pl

from ksrules._errors import DataError, Log, PluginError, Problem
from ksrules._evaluate.evaluator import Evaluator
from ksrules._evaluate.host import WHEN
from ksrules._evaluate.tables.calendar import Calendar
from ksrules._link.scheme import DEFAULT_LINKER, PLAIN_SUM, Scheme
from ksrules._link.spans import SPAN, Spans
from ksrules._registry import blame, registry
from ksrules.plugin import Linker

__all__ = ["Linking", "Scheme", "Weighting", "per_year"]
# A linked figure is a sum over pairs: each period's value times the first, added up, times the span's second.
Weighting = list[tuple[pl.Series | None, pl.Series | None]]


def per_year(portfolio: pl.Expr, benchmark: pl.Expr, years: pl.Expr, mode: str) -> pl.Expr:
    """The annualised excess over the cumulative one, in a form that stays accurate as the two returns near."""
    if mode == "sum":
        return 1 / years
    half = ((portfolio - benchmark) / (1 + benchmark)).log1p() / 2
    relative = (
        pl.when(half == 0).then(1 / years).otherwise((half / years - half).exp() * (half / years).sinh() / half.sinh())
    )
    return pl.when(portfolio == -1).then(1.0).otherwise(relative) * (1 + benchmark).pow(1 / years - 1)


class Linking:
    def __init__(self, scheme: Scheme, evaluator: Evaluator, log: Log) -> None:
        self.scheme, self._calendar = scheme, evaluator.calendar
        method, host = scheme.method, evaluator.calendar.host
        nodes = (method.portfolio, method.benchmark, method.capital) if method else (None, None, None)
        zero = pl.repeat(0.0, len(host), eager=True)
        self.portfolio, self.benchmark, self.capital = (evaluator.value(n, host) if n else zero for n in nodes)
        self.has_benchmark, self.is_official = nodes[1] is not None, "returns" in evaluator.tables.inputs.tables
        if self.is_official:
            self._take_official(evaluator, log)

    @property
    def has_residual(self) -> bool:
        linker = self.scheme.linker
        return self.scheme.mode != "none" and (self.is_official or bool(linker and not getattr(linker, "exact", False)))

    def words(self, spans: Spans) -> str:
        if not spans.is_linked:
            return ""
        if (linker := self.scheme.linker) and linker.name != PLAIN_SUM:
            return f"linked with {linker.name}"
        return "compounded" if self.scheme.mode == "compound" else "summed over periods"

    def effect_factors(self, spans: Spans) -> pl.Series | None:
        """What each period's effects are multiplied by."""
        if spans.factors is None and self.scheme.money:
            spans.factors = spans.along(self.capital)
        if spans.factors is None and isinstance(self.scheme.linker, Linker):
            spans.factors = self._factors(self.scheme.linker, spans, self.portfolio, self.benchmark)
        return spans.factors

    def own_factors(self, spans: Spans, returns: pl.Series) -> pl.Series | None:
        """Factors that make the parts of these returns add up to their own compounded total."""
        if self.scheme.money or self.scheme.mode in ("sum", "none"):
            return self.effect_factors(spans)
        return self._factors(self._own_linker, spans, returns, returns * 0)

    @property
    def can_run(self) -> bool:
        """Whether running spans can be linked in one go."""
        return self.scheme.linker is None or self.scheme.linker.running is not None

    def weighting(self, spans: Spans, own: pl.Series | None = None) -> Weighting:
        """How effects are linked and annualised; or else the parts of the returns `own`."""
        scheme, pairs = self.scheme, Weighting()
        linker = scheme.linker if own is None else self._own_linker
        if scheme.money or scheme.mode in ("sum", "none") or not isinstance(linker, Linker):
            pairs = [(spans.steps.along(self.capital) if scheme.money else None, None)]
        elif spans.is_running:
            pairs = self._running(linker, spans, *((self.portfolio, self.benchmark) if own is None else (own, own * 0)))
        else:
            pairs = [(self.effect_factors(spans) if own is None else self.own_factors(spans, own), None)]
        if (scale := self.annual_scale(spans, own)) is None:
            return pairs
        return [(factors, scale if by_span is None else by_span * scale) for factors, by_span in pairs]

    def annual_scale(self, spans: Spans, own: pl.Series | None = None) -> pl.Series | None:
        """What --annualise multiplies each span's linked effects by; or else the parts of the returns `own`."""
        if spans.years is None:
            return None
        sides = (self.portfolio, self.benchmark) if own is None else (own, own * 0)
        p, b = (pl.lit(self.compounded(spans, side)) for side in sides)
        mode = "sum" if self.scheme.mode == "none" else self.scheme.mode
        scale = pl.when(pl.lit(spans.years).is_null()).then(1.0).otherwise(per_year(p, b, pl.lit(spans.years), mode))
        return pl.select(scale).to_series()

    def annualised(self, returns: pl.Expr, years: pl.Expr) -> pl.Expr:
        """Left as they are where `years` is null."""
        each_year = returns / years if self.scheme.mode == "sum" else (returns.log1p() / years).exp() - 1
        return pl.when(years.is_null()).then(returns).otherwise(each_year.fill_nan(None))

    def compounded(self, spans: Spans, returns: pl.Series, adds: bool = False) -> pl.Series:
        """Each span's return, from those of the calendar's periods."""
        value, adds = pl.col("_value"), adds or self.scheme.mode == "sum"
        frame = spans.steps.members.with_columns(_value=spans.steps.along(returns), _together=spans.together)
        if not spans.is_running:
            return frame.group_by(SPAN, maintain_order=True).agg(value.sum() if adds else self.joined(value))["_value"]
        so_far = (
            value.cum_sum()
            if adds
            else pl.when(value.cum_count() == 1).then(value).otherwise((1 + value).cum_prod() - 1)
        )
        return frame.select(so_far.over("_together")).to_series().gather(spans.step_ends)

    def joined(self, values: pl.Expr) -> pl.Expr:
        """A return over a span, from those of its periods."""
        if self.scheme.mode == "sum":
            return values.sum()
        return pl.when(values.len() == 1).then(values.first()).otherwise((1 + values).product() - 1)

    def headline(self, spans: Spans) -> pl.DataFrame:
        money, p, b = self.scheme.money, pl.col("portfolio"), pl.col("benchmark")
        frame = spans.labels.with_columns(
            self.compounded(spans, side * self.capital if money else side, money).alias(name)
            for name, side in (("portfolio", self.portfolio), ("benchmark", self.benchmark))
        )
        if spans.years is not None:
            years = pl.lit(spans.years)
            frame = frame.with_columns(portfolio=self.annualised(p, years), benchmark=self.annualised(b, years))
        frame = frame.with_columns(excess=(1 + p) / (1 + b) - 1 if self.scheme.mode == "compound" else p - b)
        frame = frame.with_columns(b if self.has_benchmark else pl.lit(None, pl.Float64).alias("benchmark"))
        return frame if spans.years is None else frame.with_columns(annualised=spans.years.is_not_null())

    def refuse_total_loss(self, spans: Spans, *returns: pl.Series) -> None:
        if not any((each <= _ALL_LOST).any() for each in returns):
            return
        worst = pl.min_horizontal(spans.steps.along(each) for each in returns)
        frame = spans.steps.members.with_columns(_worst=worst, _together=spans.together)
        ruined = frame.filter((pl.col("_worst") <= _ALL_LOST) & (pl.len().over("_together") > 1))
        ruined = ruined.unique(WHEN, maintain_order=True)
        problems = [
            _at(self._calendar, row[WHEN], f"a return of {row['_worst']:.2%} cannot be linked", "", _TOTAL_LOSS)
            for row in self._calendar.first_few(ruined).iter_rows(named=True)
        ]
        if problems:
            raise DataError(*problems)

    @property
    def _own_linker(self) -> Linker:
        linker = self.scheme.linker
        linker = linker if isinstance(linker, Linker) and linker.exact else registry().linkers[DEFAULT_LINKER]
        assert isinstance(linker, Linker)
        return linker

    def _running(self, linker: Linker, spans: Spans, portfolio: pl.Series, benchmark: pl.Series) -> Weighting:
        assert linker.running
        if linker.name != PLAIN_SUM:
            self.refuse_total_loss(spans, portfolio, benchmark)
        steps = spans.steps
        frame = steps.members.with_columns(p=steps.along(portfolio), b=steps.along(benchmark), _together=spans.together)
        found = Weighting()
        with blame(registry().linkers, linker.name):
            for at, pair in enumerate(linker.running(pl.col("p"), pl.col("b"))):
                # An account with one period has nothing to link, whatever its return.
                both = (pl.when(pl.len() == 1).then(float(at == 0)).otherwise(each.cast(pl.Float64)) for each in pair)
                own, so_far = (frame.with_columns(_value=each.over("_together"))["_value"] for each in both)
                self._refuse_infinite(linker, own * so_far, frame[WHEN])
                found.append((own, so_far.gather(spans.step_ends)))
        return found

    def _factors(self, linker: Linker, spans: Spans, portfolio: pl.Series, benchmark: pl.Series) -> pl.Series:
        if not spans.is_linked:
            return pl.repeat(1.0, len(spans.members), eager=True)
        if linker.name != PLAIN_SUM:
            self.refuse_total_loss(spans, portfolio, benchmark)
        frame = spans.members.with_columns(p=spans.along(portfolio), b=spans.along(benchmark))
        with blame(registry().linkers, linker.name):
            factor = linker.factor(pl.col("p"), pl.col("b")).cast(pl.Float64)
            factor = pl.when(pl.len() == 1).then(1.0).otherwise(factor)
            factors = frame.with_columns(_factor=factor.over(SPAN) if len(spans.labels) > 1 else factor)["_factor"]
        self._refuse_infinite(linker, factors, frame[WHEN])
        return factors

    def _refuse_infinite(self, linker: Linker, factors: pl.Series, periods: pl.Series) -> None:
        if not factors.null_count() and math.isfinite(factors.sum()):
            return
        if len(wrong := periods.filter(~factors.is_finite().fill_null(False))):
            hint = "check the returns; if they are right, choose another --link"
            raise PluginError(
                _at(self._calendar, wrong[0], f"the linker `{linker.name}` gives no finite factor", "", hint)
            )

    def _take_official(self, evaluator: Evaluator, log: Log) -> None:
        inputs = evaluator.tables.inputs
        given = inputs.tables["returns"]
        assert given.small is not None
        rows = self._calendar.place(given.small).sort(WHEN)
        sides = [name for name in ("portfolio_return", "benchmark_return") if name in given.columns]
        if len(sides) > 1 and not self.has_benchmark:
            log.note("this method has no benchmark, so `benchmark_return` is not used", given.label)
            sides.pop()
        problems = [
            _at(
                self._calendar,
                row[WHEN],
                f"`{side}` has no value",
                inputs.origins[row["_source"]].place(row["_row"], side),
                "fill it in",
            )
            for side in sides
            for row in self._calendar.first_few(rows.filter(pl.col(side).is_null())).iter_rows(named=True)
        ]
        if problems:
            raise DataError(*problems)
        periods = self._calendar.frame["period"].n_unique() if "period" in self._calendar.scope else 1
        if periods > 1 and "period" not in given.columns:
            hint = "if they are for the whole span, give each period's instead"
            log.warn("`returns` has no column `period`, so its figures count in every period", given.label, hint)
        for side, implied in zip(sides, (self.portfolio, self.benchmark), strict=False):
            far = rows.with_columns(_implied=implied).filter((pl.col(side) - implied).abs() > _FAR_FROM_HOLDINGS)
            for row in far.head(1).iter_rows(named=True):
                message = f"the official return {row[side]:.2%} is far from the {row['_implied']:.2%} of the positions"
                place = inputs.origins[row["_source"]].place(row["_row"], side)
                hint = "check that it is for the same period, and in the same units"
                log.add(replace(_at(self._calendar, row[WHEN], message, place, hint), severity="warning"))
        self.portfolio = rows[sides[0]]
        self.benchmark = rows[sides[1]] if len(sides) > 1 else self.benchmark


_FAR_FROM_HOLDINGS = 0.05
_ALL_LOST = -1 + 1e-12
_TOTAL_LOSS = (
    "nothing is left to compound; use --every period, or end the span before it. "
    "If returns are in percent, say so with a % sign or --percent"
)


def _at(calendar: Calendar, when: int, message: str, place: str, hint: str) -> Problem:
    where = ", ".join(calendar.describe({WHEN: when}))
    return Problem(f"{message} ({where})" if where else message, place, hint, calendar.account(when), _kind=hint)
