"""Ways to join periods. In each, `p` and `b` are the portfolio's and the benchmark's returns, in period order."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ksrules.plugin import Linker, TermLinker, hookimpl

if TYPE_CHECKING:
    import polars as pl

_TIE = 1e-14


def _over(numerator: pl.Expr, denominator: pl.Expr, limit: float) -> pl.Expr:
    """A quotient that is 0/0 only where it tends to `limit`."""
    return (numerator / denominator).fill_nan(limit)


def _log_ratio(p: pl.Expr, b: pl.Expr) -> pl.Expr:
    """ln(1 + p) - ln(1 + b), without the cancellation as p nears b."""
    return ((p - b) / (1 + b)).log1p()


def _relative_gain(log_ratio: pl.Expr) -> pl.Expr:
    """(exp(x) - 1) / x, in a form that is accurate near 0."""
    half = log_ratio / 2
    return half.exp() * _over(half.sinh(), half, 1.0)


def carino(p: pl.Expr, b: pl.Expr) -> pl.Expr:
    # With x = ln((1 + P) / (1 + B)), k = x / (P - B) = 1 / ((1 + B) (exp(x) - 1) / x).
    x = _log_ratio(p, b)
    return b.log1p().sum().exp() * _relative_gain(x.sum()) / ((1 + b) * _relative_gain(x))


def menchero(p: pl.Expr, b: pl.Expr) -> pl.Expr:
    x, periods, growth = _log_ratio(p, b).sum(), p.len(), b.log1p().sum()
    # The correction does not shrink with d, so rounding noise in periods that tie must not steer it.
    d = (p - b) * ((p - b).abs() > _TIE)
    m = (growth * (periods - 1) / periods).exp() * _relative_gain(x) / _relative_gain(x / periods)
    # GRAP's factors add up to P - B term by term, which keeps the shortfall accurate when each d is tiny.
    shortfall = (d * (grap(p, b) - m)).sum()
    return m + _over(shortfall * d, (d * d).sum(), 0.0)


def grap(p: pl.Expr, b: pl.Expr) -> pl.Expr:
    before = (1 + p).cum_prod().shift(1, fill_value=1.0)
    after = (1 + b).cum_prod(reverse=True).shift(-1, fill_value=1.0)
    return before * after


def _unscaled(p: pl.Expr, b: pl.Expr) -> pl.Expr:
    return p * 0 + 1


def _running_carino(p: pl.Expr, b: pl.Expr) -> list[tuple[pl.Expr, pl.Expr]]:
    x = _log_ratio(p, b)
    return [(1 / ((1 + b) * _relative_gain(x)), b.log1p().cum_sum().exp() * _relative_gain(x.cum_sum()))]


def _running_menchero(p: pl.Expr, b: pl.Expr) -> list[tuple[pl.Expr, pl.Expr]]:
    x, periods, growth = _log_ratio(p, b).cum_sum(), p.cum_count(), b.log1p().cum_sum()
    d = (p - b) * ((p - b).abs() > _TIE)
    m = (growth * (periods - 1) / periods).exp() * _relative_gain(x) / _relative_gain(x / periods)
    ((own, to_date),) = _running_grap(p, b)
    shortfall, squares = (d * own).cum_sum() * to_date - m * d.cum_sum(), (d * d).cum_sum()
    return [(p * 0 + 1, m), (d, _over(shortfall, squares, 0.0))]


def _running_grap(p: pl.Expr, b: pl.Expr) -> list[tuple[pl.Expr, pl.Expr]]:
    benchmark = (1 + b).cum_prod()
    return [((1 + p).cum_prod().shift(1, fill_value=1.0) / benchmark, benchmark)]


def _compound(term: pl.Expr) -> pl.Expr:
    return (1 + term).product() - 1


def _running_compound(term: pl.Expr) -> pl.Expr:
    return (1 + term).cum_prod() - 1


# The same for spreadsheets, as the papers write them. Near a tie, the limit is closer than the quotient.
_LOG_FACTOR = "IF(ABS({p}-{b})<1E-5,2/(2+{p}+{b}),(LN(1+{p})-LN(1+{b}))/({p}-{b}))"
_CARINO = (("k", _LOG_FACTOR), ("K", _LOG_FACTOR.format(p="{P}", b="{B}")), ("factor", "{k}/{K}"))
_MENCHERO = (
    ("d", "IF(ABS({p}-{b})>1E-14,{p}-{b},0)"),
    ("d_squared", "{d}*{d}"),
    (
        "M",
        "IF(ABS({P}-{B})<1E-5,POWER(1+({P}+{B})/2,({n}-1)/{n}),({P}-{B})/{n}/(POWER(1+{P},1/{n})-POWER(1+{B},1/{n})))",
    ),
    ("factor", "{M}+IF({d}=0,0,({P}-{B}-{M}*SUM({d}))*{d}/SUM({d_squared}))"),
)
_GRAP = (("factor", "(1+{p_before})*(1+{b_after})"),)
_PRODUCT = "PRODUCT(1+{term})-1"


@hookimpl
def ksrules_api_version() -> int:
    return 1


@hookimpl
def ksrules_linkers() -> list[Linker | TermLinker]:
    return [
        Linker(
            "carino",
            carino,
            excel=_CARINO,
            running=_running_carino,
            label="Cariño",
            description="Scales each period by its logarithmic factor. The default.",
        ),
        Linker(
            "menchero",
            menchero,
            excel=_MENCHERO,
            running=_running_menchero,
            description="Scales all periods alike, with the smallest correction that adds up.",
        ),
        Linker(
            "grap",
            grap,
            excel=_GRAP,
            running=_running_grap,
            label="GRAP",
            description="Grows an effect with the portfolio before it and the benchmark after it.",
        ),
        # Summed to any date, Frongello's recursion is GRAP's product to that date.
        Linker(
            "frongello",
            grap,
            description="Accrues period by period. Its totals equal GRAP's.",
            excel=_GRAP,
            running=_running_grap,
        ),
        TermLinker(
            "singer",
            _compound,
            excel=_PRODUCT,
            running=_running_compound,
            label="Singer, Gonzalo and Lederman",
            description="Compounds each term of an effect, segment by segment.",
        ),
        TermLinker(
            "davies_laker",
            _compound,
            pooled=True,
            excel=_PRODUCT,
            running=_running_compound,
            label="Davies and Laker",
            description="Compounds notional portfolios. Totals only.",
        ),
        Linker(
            "none", _unscaled, exact=False, running=lambda p, b: [(_unscaled(p, b),) * 2], description="The plain sum."
        ),
    ]
