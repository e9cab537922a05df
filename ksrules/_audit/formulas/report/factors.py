"""A linker's factors, in the steps that it gives for Excel. They are pasted unless those come to the run's own."""

from __future__ import annotations

import polars as pl

from ksrules._audit.formulas.pages import Column, Page, numbered
from ksrules._audit.formulas.report.worked import Worked, agrees, words, work
from ksrules.plugin import Linker

# Compounded returns that a step may read: of which side, in which direction, and in words.
_SO_FAR = {
    "p_before": ("p", 1, "the portfolio's return before this period"),
    "b_after": ("b", -1, "the benchmark's return after this period"),
}


def linker_factors(
    page: Page, linker: Linker, spans: pl.Series, parts: dict[str, Worked], theirs: pl.Series, of: str
) -> Column:
    label, steps = f"{linker.label or linker.name} factor{of}", list(linker.excel)
    for name, (side, step, rule) in _SO_FAR.items():
        if any(f"{{{name}}}" in formula for _, formula in steps):
            parts = parts | {name: Worked.here(_so_far(page, name, rule, parts[side], spans, step))}
    try:
        for name, formula in steps[:-1]:
            column = work(formula, spans, **parts).on(page, name, of.strip(), words(formula), is_ratio=False)
            parts = parts | {name: Worked.here(column)}
        for _, formula in steps[-1:]:
            found = work(formula, spans, **parts).only(parts["n"].values > 1).otherwise(Worked.number(1.0, len(page)))
            if agrees(found.values, theirs, 1e-9).all():
                return Worked(found.text, theirs).on(page, "factor", label, words(formula), is_ratio=False)
        why = "has a formula that misses its factors" if steps else "has no formula in Excel"
    except (LookupError, ValueError, pl.exceptions.PolarsError):
        why = "has a formula that cannot be read"
    return page.book.paste(page, "factor", theirs, f"the linker `{linker.name}` {why}", label, is_ratio=False)


def _so_far(page: Page, name: str, rule: str, returns: Worked, spans: pl.Series, step: int) -> Column:
    frame = pl.DataFrame({"span": spans, "return": returns.values, "cell": returns.text, "row": numbered(len(page))})
    growth = (1 + pl.col("return")).cum_prod(reverse=step < 0).shift(step, fill_value=1.0)
    frame = frame.select((growth - 1).over("span"), pl.col("cell", "row").shift(step).over("span"))
    column = page.add(name, frame.to_series(), rule=rule)
    column.formulas = ("(1+" + column.local(frame["row"]) + ")*(1+" + frame["cell"] + ")-1").fill_null("0")
    return column
