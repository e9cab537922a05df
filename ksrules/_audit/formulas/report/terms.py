"""Effects under a linker that compounds each of their terms."""

from __future__ import annotations

from functools import cached_property

import polars as pl

from ksrules._audit.formulas.ranges import ARRAY, group_numbers, in_order, only, spanned
from ksrules._audit.formulas.report.stages import Stage, Stages, with_keys
from ksrules._audit.formulas.report.worked import Worked, added, work
from ksrules._audit.formulas.text import Slots
from ksrules._evaluate.host import WHEN
from ksrules._link.linear import coefficients
from ksrules._link.spans import SPAN
from ksrules._link.summands import Summand
from ksrules._operations.node import show
from ksrules._registry import blame, registry
from ksrules._resolve import model
from ksrules.plugin import TermLinker


class Terms:
    def __init__(self, stages: Stages) -> None:
        self._stages, self._joining, self._keys_of = stages, stages.joining, stages.tabulation.figures.keys_of_term

    def figure(self, column: model.Column, linker: TermLinker) -> Worked:
        stages, (terms, wholes), signed = self._stages, self._pages, []
        shares = coefficients(column.formula, self._joining.workings.evaluator.folder, "--link")
        for part in stages.parts[column]:
            if (effect := part.summand.effect) is None or effect not in shares:
                continue
            rows, words = self._rows[part.summand], show(part.summand.total.args[0])
            is_own = group_numbers(terms.rows, with_keys(rows, terms.rows.columns)).is_not_null()
            term = part.summed(terms.rows, self._keys_of(part.summand)[0], is_own).on(terms.page, "", "", words)
            groups, wanted = (
                only(group_numbers(terms.rows, wholes.rows), is_own),
                group_numbers(wholes.rows, wholes.rows),
            )
            slots, cells = Slots(len(wanted)), spanned(term, groups, wanted)
            with blame(registry().linkers, linker.name):
                each = pl.DataFrame({"group": groups, "term": term.values}).drop_nulls().group_by("group")
                values = in_order(each.agg(term=linker.compound(pl.col("term"))), wanted)["term"].cast(pl.Float64)
                formula = linker.excel.format(term=slots.slot(cells))
            if formula:
                whole = Worked(slots.filled(ARRAY + formula), values).on(wholes.page, "", "", words)
            else:
                why = f"the linker `{linker.name}` has no formula in Excel"
                whole = stages.book.paste(wholes.page, "", values.fill_null(0.0), why, rule=words)
            signed.append((part.summand.sign * shares[effect], Worked.here(whole).only(cells.is_not_null())))
        total = added(signed) if signed else Worked.number(0.0, len(wholes.rows))
        if scale := self._joining.annual_scale:
            total = work("{total}*{scale}", total=total, scale=self._joining.of_span(scale, wholes.rows[SPAN]))
        name = "" if column in stages.tabulation.needs.total else column.name
        held = total.on(wholes.page, name, column.label, f"the terms of {show(column.formula)}")
        return stages.by_level(held, wholes.rows)

    @cached_property
    def _rows(self) -> dict[Summand, pl.DataFrame]:
        """A segment that moves to another group is shown in its last."""
        found = {}
        for part in (part for parts in self._stages.parts.values() for part in parts if part.summand.role == "term"):
            own, labels = self._keys_of(part.summand)
            rows = self._stages.in_spans(part.labels.select(WHEN, *own, *labels)).sort(WHEN)
            found[part.summand] = rows.with_columns(pl.col(name).last().over(SPAN, *own) for name in labels)
        return found

    @cached_property
    def _pages(self) -> tuple[Stage, Stage]:
        stages, frames = self._stages, list(self._rows.values())
        names = dict.fromkeys([*stages.by, *(name for frame in frames for name in frame.columns)])
        keys = [name for name in names if name not in (SPAN, WHEN)]
        terms = stages.stage(
            "Terms", "The terms in each period", "Each term of an effect, without its sign.", frames, keys
        )
        rows = terms.rows.select(SPAN, *keys).unique(maintain_order=True)
        labels = self._joining.labels(rows[SPAN]) | {key: rows[key] for key in keys}
        note = "Each term is compounded on its own. An effect is the sum of its terms, with their signs."
        page = stages.book.page(stages.prefix + "Compounded", "The terms, compounded", note, labels, len(rows), 6)
        return terms, Stage(page, rows)
