"""Formulas that carry their values, so that each can be held against the run before it is written."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

import polars as pl

from ksrules._audit.formulas.pages import Column, Page
from ksrules._audit.formulas.ranges import ARRAY, gathered, in_order, only, spanned, totals
from ksrules._audit.formulas.text import MISSING, Slots, literal
from ksrules._evaluate.evaluator import finite

_NAME = re.compile(r"(?:(?<=SUM\()\{(\w+)\}(?=\)))|\{(\w+)\}")


@dataclass(frozen=True)
class Worked:
    """`text` is null in a row that has no such figure. With `is_bare`, it needs no brackets as an operand."""

    text: pl.Series
    values: pl.Series
    is_bare: bool = True
    column: Column | None = None

    @classmethod
    def here(cls, column: Column) -> Worked:
        return cls(column.here, column.values, column=column)

    @classmethod
    def at(cls, column: Column, rows: pl.Series) -> Worked:
        return cls(column.cells(rows), column.values.gather(rows))

    @classmethod
    def number(cls, value: float, rows: int) -> Worked:
        return cls(pl.repeat(literal(value), rows, eager=True), pl.repeat(value, rows, eager=True), value >= 0)

    @classmethod
    def numbers(cls, values: pl.Series) -> Worked:
        """Counts and lengths of time."""
        return cls(values.cast(pl.String).str.strip_suffix(".0"), values.cast(pl.Float64))

    @classmethod
    def summed(cls, column: Column, groups: pl.Series, wanted: pl.Series) -> Worked:
        return cls(gathered("SUM", column, groups, wanted), totals(column.values.fill_null(0.0), groups, wanted))

    @property
    def operand(self) -> pl.Series:
        return self.text if self.is_bare else "(" + self.text + ")"

    def only(self, rows: pl.Series) -> Worked:
        return Worked(only(self.text, rows), only(self.values, rows), self.is_bare)

    def otherwise(self, other: Worked) -> Worked:
        has = self.text.is_not_null()
        text, values = self.text.zip_with(has, other.text), self.values.zip_with(has, other.values)
        return Worked(text, values, self.is_bare and other.is_bare)

    def or_missing(self) -> Worked:
        """With an error where the cell holds no number."""
        return Worked("IF(ISNUMBER(" + self.text + ")," + self.text + f",{MISSING})", self.values)

    def on(self, page: Page, name: str, label: str = "", rule: str = "", is_ratio: bool = True) -> Column:
        values = only(self.values, self.text.is_not_null())
        column = page.add(name, values, self.text, "rule", label, rule, is_ratio)
        column.empty = values.is_null()
        return column


def work(formula: str, spans: pl.Series | None = None, /, **parts: Worked) -> Worked:
    """`formula` has parts in braces, and `""` or `NA()` for no value. `SUM({part})` runs over one of the `spans`.

    Arithmetic, IF, ABS, LN, EXP, POWER and SUM are spelt alike in Excel and in SQL, so Polars can work it out.
    """
    slots, places = Slots(len(next(iter(parts.values())).text)), {name: f"c{at}" for at, name in enumerate(parts)}

    def spelt(found: re.Match[str]) -> str:
        if found[2]:
            return slots.slot(parts[found[2]].operand)
        column = parts[found[1]].column
        if column is None or spans is None:
            raise LookupError(found[1])
        return slots.slot(spanned(column, spans, spans, column.page))

    text = slots.filled(_NAME.sub(spelt, formula))
    expression = pl.sql_expr(formula.format(**places).replace('""', "NULL").replace(MISSING, "NULL"))
    frame = pl.DataFrame({places[name]: part.values for name, part in parts.items()})
    values = frame.with_columns(result=expression if spans is None else expression.over(pl.lit(spans)))["result"]
    return Worked(text, finite(values.cast(pl.Float64)), is_bare=False)


def words(formula: str) -> str:
    return formula.replace("{", "").replace("}", "")


def compounded(column: Column, groups: pl.Series, wanted: pl.Series, adds: bool, has_gaps: bool = False) -> Worked:
    """Returns over groups whose rows lie together. With `has_gaps`, the `empty` cells are passed over."""
    cells, value = spanned(column, groups, wanted), pl.col("value")
    counts = only(groups, ~column.empty) if has_gaps and column.empty is not None else groups
    rows = pl.DataFrame({"group": counts, "value": column.values}).drop_nulls("group").group_by("group")
    total = pl.when(value.null_count() == 0).then(value.sum() if adds else (1 + value).product() - 1)
    growth = "IF(" + cells + '="",1,1+' + cells + ")" if has_gaps else "1+" + cells
    text = "SUM(" + cells + ")" if adds else f"{ARRAY}PRODUCT(" + growth + ")-1"
    if has_gaps:
        text = "IF(COUNT(" + cells + f")=0,{MISSING}," + text + ")"
    else:
        text = text.zip_with(cells.str.contains(":", literal=True).fill_null(False), cells)
    return Worked(text, in_order(rows.agg(value=total), wanted)["value"], is_bare=adds or has_gaps)


def counted(column: Column, groups: pl.Series, wanted: pl.Series) -> Worked:
    numbers = totals(column.values.is_not_null().cast(pl.Float64), groups, wanted)
    return Worked("COUNT(" + spanned(column, groups, wanted) + ")", numbers)


def added(terms: Sequence[tuple[float, Worked]]) -> Worked:
    """Each term times its share, in the rows that have it."""
    texts, values = [], []
    for share, term in terms:
        scale = "" if abs(share) == 1 else f"{literal(abs(float(share)))}*"
        texts.append(("-" if share < 0 else "+") + scale + (term.text if share == 1 else term.operand))
        values.append(only(term.values * share, term.text.is_not_null()))
    joined = pl.select(pl.concat_str(map(pl.lit, texts), ignore_nulls=True).str.strip_prefix("+")).to_series()
    total = sum((each.fill_null(0.0) for each in values[1:]), values[0].fill_null(0.0))
    is_bare = len(terms) == 1 and terms[0][0] == 1 and terms[0][1].is_bare
    return Worked(joined, total, is_bare).only(joined != "")


def agrees(ours: pl.Series, theirs: pl.Series, within: float) -> pl.Series:
    size = max(theirs.abs().to_frame().max().item() or 0.0, 1.0)
    return ((ours - theirs).abs() <= within * size).fill_null(ours.is_null() & theirs.is_null())
