"""Tries a linker on generated returns, against exact arithmetic."""

from __future__ import annotations

import math
import random
from collections.abc import Iterator, Sequence
from fractions import Fraction
from itertools import chain
from typing import NamedTuple

import polars as pl

from ksrules._errors import KsrulesError, describe, suggest
from ksrules._registry import blame, registry
from ksrules.plugin import Linker, TermLinker

_TOLERANCE = 1e-10
_RUNNING_TOLERANCE = 1e-8
_LENGTHS = (2, 3, 5, 12, 60)


class _Case(NamedTuple):
    about: str
    portfolio: list[float]
    benchmark: list[float]

    def __str__(self) -> str:
        return f"{self.about}\n  portfolio: {self.portfolio}\n  benchmark: {self.benchmark}"


def first_fault(name: str, seed: int) -> str | None:
    shelf = registry().linkers
    if name not in shelf:
        missing = f"there is no linker `{name}`; is its plugin installed? {suggest(name, shelf, 'The linkers')}"
        return "\n\n".join(filter(None, [missing, describe(registry().log.entries)]))
    cases = list(_cases(random.Random(seed)))
    try:
        linker = shelf[name]
        with blame(shelf, name):
            faults = _factor_faults(linker, cases) if isinstance(linker, Linker) else _term_faults(linker, cases)
            fault = next(chain(faults, _running_faults(linker, cases)), None)
    except KsrulesError as error:
        return str(error)
    return fault and f"the linker `{name}` {fault}"


def _cases(chance: random.Random) -> Iterator[_Case]:
    """The shortest first, so that a failure is easy to follow."""
    for periods in _LENGTHS:

        def returns(low: float = -0.1, high: float = 0.12, periods: int = periods) -> list[float]:
            return [round(chance.uniform(low, high), 4) for _ in range(periods)]

        p, b, flat = returns(), returns(), [0.0] * periods
        yield _Case("with ordinary returns", p, b)
        yield _Case("with large returns", returns(-0.6, 0.9), returns(-0.6, 0.9))
        yield _Case("with a benchmark of 0", p, flat)
        yield _Case("with a tie in the first period", p, [p[0], *b[1:]])
        yield _Case("with a tie in the last period", p, [*b[:-1], p[-1]])
        yield _Case("with a near tie in one period", p, [p[0] + 1e-13, *b[1:]])
        yield _Case("with a tie over the whole span", p, [*p[1:], p[0]])
        yield _Case("with a near tie over the whole span", p, [*p[1:], p[0] + 1e-13])
        yield _Case("with a tie in every period", p, p)
        yield _Case("with returns of 0", flat, flat)


def _factor_faults(linker: Linker, cases: Sequence[_Case]) -> Iterator[str]:
    frames = [pl.DataFrame({"span": at, "p": case.portfolio, "b": case.benchmark}) for at, case in enumerate(cases)]
    factor = linker.factor(pl.col("p"), pl.col("b")).cast(pl.Float64)
    for case, frame in zip(cases, frames, strict=True):
        if fault := _misfit(linker, case, frame.with_columns(factor=factor)["factor"].to_list()):
            yield f"{fault}, {case}"
    # A run with several accounts, or with --every, links all its spans in one query.
    together = pl.concat(frames).with_columns(factor=factor.over("span")).partition_by("span")
    for case, frame in zip(cases, together, strict=True):
        if fault := _misfit(linker, case, frame["factor"].to_list()):
            yield f"{fault} when several spans are linked at once, {case}"


def _misfit(linker: Linker, case: _Case, factors: Sequence[float | None]) -> str | None:
    if not all(map(_is_finite, factors)):
        return f"gives a factor that is not finite ({factors})"
    p, b = ([Fraction(each) for each in side] for side in (case.portfolio, case.benchmark))
    growths = [math.prod(1 + each for each in side) for side in (p, b)]
    linked = sum(Fraction(factor or 0) * (one - other) for factor, one, other in zip(factors, p, b, strict=True))
    residual = float(growths[0] - growths[1] - linked)
    if linker.exact and abs(residual) > _TOLERANCE * max(1, *growths):
        return f"leaves a residual of {residual:.3g} although it is declared exact"
    return None


def _term_faults(linker: TermLinker, cases: Sequence[_Case]) -> Iterator[str]:
    for case in cases:
        for values in (case.portfolio[:1], case.portfolio, case.benchmark):
            frame = pl.DataFrame({"span": 0, "term": values})
            joined = frame.group_by("span").agg(joined=linker.compound(pl.col("term")))["joined"].to_list()[0]
            if not _is_finite(joined):
                yield f"gives {joined} for the term {values}, where one finite number is needed"
            elif len(values) == 1 and abs(joined - values[0]) > _TOLERANCE:
                yield f"turns {values[0]} into {joined}, although a single period needs no linking"


def _running_faults(linker: Linker | TermLinker, cases: Sequence[_Case]) -> Iterator[str]:
    """In the span to the second period, to the middle one and to the last."""
    p, b = pl.col("p"), pl.col("b")
    for case in cases:
        frame = pl.DataFrame({"p": case.portfolio, "b": case.benchmark})
        for last in {1, len(frame) // 2, len(frame) - 1}:
            if isinstance(linker, Linker) and linker.running:
                running = sum((own * so_far.gather(last) for own, so_far in linker.running(p, b)), pl.lit(0.0))
                found = frame.with_columns(value=running)["value"].head(last + 1)
                wanted = frame.head(last + 1).with_columns(value=linker.factor(p, b))["value"]
            elif isinstance(linker, TermLinker) and linker.running:
                found = frame.select(linker.running(p)).to_series().slice(last, 1)
                wanted = frame.head(last + 1).select(linker.compound(p)).to_series()
            else:
                return
            if not ((found - wanted).abs() <= _RUNNING_TOLERANCE * wanted.abs().clip(1)).fill_null(False).all():
                yield f"has a `running` form that gives {found.to_list()} for {wanted.to_list()}, {case}"


def _is_finite(value: object) -> bool:
    return isinstance(value, int | float) and math.isfinite(value)
