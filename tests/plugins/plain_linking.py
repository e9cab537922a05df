"""The linkers as their authors write them, in 60-digit decimals, where near ties need no special care."""

from collections import Counter, defaultdict
from decimal import Decimal, localcontext
from math import prod


def compounded(returns):
    return prod(1 + each for each in returns) - 1


def _carino(p, b):
    def k(ours, theirs):
        return 1 / (1 + ours) if _ties(ours, theirs) else ((1 + ours).ln() - (1 + theirs).ln()) / (ours - theirs)

    return [k(*pair) / k(compounded(p), compounded(b)) for pair in zip(p, b, strict=True)]


def _menchero(p, b):
    ours, theirs, periods = compounded(p), compounded(b), Decimal(len(p))
    if _ties(ours, theirs):
        m = (1 + ours) ** ((periods - 1) / periods)
    else:
        m = (ours - theirs) / periods / ((1 + ours) ** (1 / periods) - (1 + theirs) ** (1 / periods))
    d = [x - y for x, y in zip(p, b, strict=True)]
    squares = sum(each * each for each in d)
    if squares < 1e-28:  # The periods tie, and differ only by the rounding of the floats they came as.
        return [m] * len(d)
    return [m + (ours - theirs - m * sum(d)) * each / squares for each in d]


def _grap(p, b):
    return [(1 + compounded(p[:t])) * (1 + compounded(b[t + 1 :])) for t in range(len(p))]


def _ties(ours, theirs):
    return abs(ours - theirs) < 1e-30


def factors(linker, portfolio, benchmark):
    with localcontext(prec=60):
        formula = {"carino": _carino, "menchero": _menchero, "grap": _grap, "none": lambda p, b: [1] * len(p)}[linker]
        return [float(each) for each in formula([*map(Decimal, portfolio)], [*map(Decimal, benchmark)])]


def with_subtotals(effects):
    rows = defaultdict(Counter)
    for key, row in effects.items():
        for depth in range(len(key) + 1):
            rows[key[:depth]].update(row)
    return {key: dict(row) for key, row in rows.items()}


def frongello_path(periods):
    """The running totals of Frongello's recursion, after each period."""
    so_far, growth = defaultdict(Counter), 1
    for effects, portfolio, benchmark in periods:
        for row in so_far.values():
            row.update({name: benchmark * value for name, value in row.items()})
        for key, row in effects.items():
            so_far[key].update({name: growth * value for name, value in row.items()})
        growth *= 1 + portfolio
        yield with_subtotals(so_far)


def linked(periods, linker="carino"):
    """Every row of the linked report, by key."""
    if linker == "frongello":
        return list(frongello_path(periods))[-1]
    rows = defaultdict(Counter)
    scales = factors(linker, [each.portfolio for each in periods], [each.benchmark for each in periods])
    for period, scale in zip(periods, scales, strict=True):
        for key, row in period.effects.items():
            rows[key].update({name: scale * value for name, value in row.items()})
    return with_subtotals(rows)


def compounded_terms(periods, pooled):
    """Singer's linking or, pooled, Davies and Laker's. Here an effect is a list of (sign, value)."""
    paths = defaultdict(Counter)
    for when, period in enumerate(periods):
        for key, row in period.effects.items():
            for name, terms in row.items():
                for at, (sign, value) in enumerate(terms):
                    paths[() if pooled else key, name, at, sign][when] += value
    rows = defaultdict(Counter)
    for (key, name, _, sign), path in paths.items():
        rows[key][name] += sign * compounded(path.values())
    return with_subtotals(rows)


def excess(periods):
    return compounded(each.portfolio for each in periods) - compounded(each.benchmark for each in periods)
