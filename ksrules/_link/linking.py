"""How the periods of a run are joined: the method's returns, the linker, and each period's factor."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import polars as pl

from ksrules._errors import DataError, Log, PluginError, Problem, RuleError, UsageError, suggest
from ksrules._evaluate.evaluator import Evaluator
from ksrules._evaluate.folding import Folder
from ksrules._evaluate.host import WHEN
from ksrules._evaluate.tables.calendar import Calendar
from ksrules._link.spans import SPAN, Spans
from ksrules._operations.aggregates import total
from ksrules._operations.arithmetic import Add, Divide, Negate
from ksrules._operations.logic import Close
from ksrules._operations.names import constant
from ksrules._operations.node import Node, walk
from ksrules._operations.shapes import TRUTH
from ksrules._options import Options
from ksrules._parse.tree import Value
from ksrules._registry import blame, registry
from ksrules._resolve.compiler import make_check
from ksrules._resolve.model import Check, Message, Method, Param
from ksrules.plugin import Linker, TermLinker

DEFAULT_LINKER = "carino"
PLAIN_SUM = "none"
_MODES = {
    "additive": "",
    "compound": "its effects compound, each on its own",
    "sum": "its returns are continuous, so periods simply add",
    "none": "it has no returns to link",
}


@dataclass(frozen=True)
class Scheme:
    """What can be settled before the data is read. `linker` is None where periods are not joined by one."""

    method: Method | None
    mode: str
    linker: Linker | TermLinker | None
    money: bool

    @classmethod
    def choose(cls, method: Method | None, parameters: Mapping[Param, Value], options: Options) -> Scheme:
        linkers = registry().linkers
        mode = str(Folder(parameters, {}).value(method.linking)) if method else "none"
        if method and mode not in _MODES:
            raise RuleError(
                method.linking.span.problem(f"`linking` cannot be `{mode}`", suggest(mode, _MODES, "it can be"))
            )
        mode = mode if method and method.portfolio else "none"
        if options.link is not None and options.link not in linkers:
            raise UsageError(f"there is no linker `{options.link}`", hint=suggest(options.link, linkers, "the linkers"))
        if options.money and not (method and method.capital and mode == "additive"):
            raise UsageError("--money needs a method with one capital, and this has none", hint="leave --money out")
        if mode == "additive" and not options.money:
            return cls(method, mode, linkers[options.link or DEFAULT_LINKER], False)
        if options.link is not None and (options.link != PLAIN_SUM or mode == "compound"):
            why = "--money adds up amounts" if options.money else _MODES[mode]
            raise UsageError(f"--link {options.link} cannot serve these rules: {why}", hint="leave --link out")
        return cls(method, mode, None, options.money)

    @property
    def returns(self) -> list[Node]:
        method = self.method
        return [n for n in (method.portfolio, method.benchmark, method.capital) if n] if method else []

    def refuse_foreign(self, formulas: Iterable[Node], parameters: Mapping[Param, Value]) -> None:
        """Effects of another method, which joins periods another way."""
        for rule in (node.effect for node in walk(formulas) if node.effect):
            method = rule.module.method
            if (
                method
                and method is not self.method
                and (mode := Folder(parameters, {}).value(method.linking)) != self.mode
            ):
                message = f"`{rule.name}` belongs to a method whose linking is {mode}, and this run's is {self.mode}"
                raise UsageError(rule.span.problem(message, "run that method on its own, or pass --every period"))

    def identity(self) -> Check | None:
        """That the effects add up to the return which the method explains."""
        method = self.method
        if not (method and method.total and method.portfolio):
            return None
        span, excess, one = method.span, method.portfolio, constant(1.0, method.span)
        if method.benchmark and self.mode == "compound":
            growths = [Add.typed([one, side], span) for side in (excess, method.benchmark)]
            excess = Add.typed([Divide.typed(growths, span), Negate.typed([one], span)], span)
        elif method.benchmark:
            excess = Add.of([excess, Negate.typed([method.benchmark], span)], excess.type, span)
        condition = Close.of([total(method.total, span), excess], TRUTH, span)
        text = f"total equals the {'excess ' if method.benchmark else ''}return"
        return make_check("check", Message(text), "", "", condition, span)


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
        linker = self.scheme.linker
        if not (isinstance(linker, Linker) and linker.exact):
            linker = registry().linkers[DEFAULT_LINKER]
        assert isinstance(linker, Linker)
        return self._factors(linker, spans, returns, returns * 0)

    def joined(self, values: pl.Expr) -> pl.Expr:
        """A return over a span, from those of its periods."""
        if self.scheme.mode == "sum":
            return values.sum()
        return pl.when(values.len() == 1).then(values.first()).otherwise((1 + values).product() - 1)

    def headline(self, spans: Spans) -> pl.DataFrame:
        scale = spans.along(self.capital) if self.scheme.money else 1.0
        frame = spans.members.with_columns(
            portfolio=spans.along(self.portfolio) * scale, benchmark=spans.along(self.benchmark) * scale
        )
        p, b = pl.col("portfolio"), pl.col("benchmark")
        if spans.is_linked:
            totals = (
                side.sum() if self.scheme.money else self.joined(side).alias(side.meta.output_name()) for side in (p, b)
            )
            frame = frame.group_by(SPAN).agg(totals)
        frame = frame.with_columns(excess=(1 + p) / (1 + b) - 1 if self.scheme.mode == "compound" else p - b)
        frame = frame.with_columns(b if self.has_benchmark else pl.lit(None, pl.Float64).alias("benchmark"))
        return spans.labels.join(frame.drop(WHEN, strict=False), on=SPAN, maintain_order="left")

    def refuse_total_loss(self, spans: Spans, *returns: pl.Series) -> None:
        frame = spans.members.with_columns(_worst=pl.min_horizontal(spans.along(each) for each in returns))
        ruined = frame.filter((pl.col("_worst") <= -1 + 1e-12) & (pl.len().over(SPAN) > 1)).unique(
            WHEN, maintain_order=True
        )
        problems = [
            _at(self._calendar, row[WHEN], f"a return of {row['_worst']:.2%} cannot be linked", "", _TOTAL_LOSS)
            for row in self._calendar.first_few(ruined).iter_rows(named=True)
        ]
        if problems:
            raise DataError(*problems)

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
        if factors.null_count() or not factors.is_finite().all():
            when = spans.members[WHEN].filter(~factors.is_finite().fill_null(False))[0]
            hint = "check the returns; if they are right, choose another --link"
            raise PluginError(_at(self._calendar, when, f"the linker `{linker.name}` gives no finite factor", "", hint))
        return factors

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
_TOTAL_LOSS = (
    "nothing is left to compound; use --every period, or end the span before it. "
    "If returns are in percent, say so with a % sign or --percent"
)


def _at(calendar: Calendar, when: int, message: str, place: str, hint: str) -> Problem:
    where = ", ".join(calendar.describe({WHEN: when}))
    return Problem(f"{message} ({where})" if where else message, place, hint, calendar.account(when), _kind=hint)
