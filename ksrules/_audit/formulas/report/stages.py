"""The pages between the rules and a report, and how their rows add up to the report's."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce

import polars as pl

from ksrules._audit.formulas.pages import Column, Page
from ksrules._audit.formulas.ranges import group_numbers, only
from ksrules._audit.formulas.report.linking import Joining
from ksrules._audit.formulas.report.worked import Worked
from ksrules._audit.formulas.rules.sums import Source, source
from ksrules._evaluate.host import WHEN
from ksrules._link.outcome import OTHERS
from ksrules._link.ranking import ranked_keys
from ksrules._link.report import Tabulation
from ksrules._link.spans import SPAN
from ksrules._link.summands import Summand
from ksrules._resolve import model

# These sums only tell the run what exists, or are checked against others.
_UNSHOWN = ("whole", "known", "unlinked")


@dataclass(frozen=True)
class Part:
    """The rows that a summand adds up. `labels` has their period and keys, and nulls for keys that they lack."""

    summand: Summand
    source: Source
    labels: pl.DataFrame

    def summed(self, rows: pl.DataFrame, keys: Sequence[str], among: pl.Series | None = None) -> Worked:
        """For each of these rows, or those `among` them, its own of the same period and keys."""
        on = rows.select(WHEN, *keys)
        wanted = group_numbers(on, on)
        groups = group_numbers(self.labels, on)
        return Worked.summed(self.source.column, groups, wanted if among is None else only(wanted, among))


@dataclass(frozen=True)
class Stage:
    """`rows` has each row's span, keys and, if it has one, period."""

    page: Page
    rows: pl.DataFrame


class Stages:
    """`rows` are those to give figures for: `level`, the span and the keys."""

    def __init__(self, tabulation: Tabulation, joining: Joining, rows: pl.DataFrame, prefix: str) -> None:
        self.tabulation, self.joining, self.rows, self.prefix = tabulation, joining, rows, prefix
        self.by, self.book, needs = list(tabulation.by), joining.workings.book, tabulation.needs
        self.summands = needs.columns | (needs.total if tabulation.linking.has_residual else {})

    @cached_property
    def parts(self) -> dict[model.Column, list[Part]]:
        return {
            column: [part for each in found if each.role not in _UNSHOWN and (part := self._part(each))]
            for column, found in self.summands.items()
        }

    def exists(self, column: model.Column) -> pl.Series:
        """Whether each row is at a level that has the figure."""
        levels = [level for level in range(len(self.by) + 1) if self.tabulation.exists(column, self.by[:level])]
        return self.rows["level"].is_in(levels)

    def in_spans(self, frame: pl.DataFrame) -> pl.DataFrame:
        """Each different row, once for every span that has its period."""
        rows, members = frame.drop_nulls(WHEN).unique(), self.joining.spans.members.select(SPAN, WHEN)
        self.book.require_room("Linked", rows.select(WHEN).join(members.group_by(WHEN).len(), on=WHEN)["len"].sum())
        return rows.join(members, on=WHEN)

    def stage(self, name: str, title: str, note: str, frames: Sequence[pl.DataFrame], keys: Sequence[str]) -> Stage:
        """The rows of a report's group lie together, in the order of their periods."""
        frames = [self.joining.spans.members.clear(), *frames]
        rows = pl.concat([with_keys(frame, keys).select(SPAN, WHEN, *keys) for frame in frames]).unique()
        shown = [column.alias(f"_shown_{column.name}") for column in self._shown(rows).select(self.by)]
        rows = rows.sort(SPAN, *map(pl.lit, shown), *keys, WHEN)
        labels = self.joining.rows_labelled(rows[SPAN], rows[WHEN]) | {key: rows[key] for key in keys}
        return Stage(self.book.page(self.prefix + name, title, note, labels, len(rows), 5), rows)

    def by_level(self, column: Column, rows: pl.DataFrame) -> Worked:
        """A column of a stage, added up for each row."""
        found, rows = [Worked.number(0.0, len(self.rows))], self._shown(rows)
        for level in self.rows["level"].unique():
            on = self.rows.select(SPAN, *self.by[:level])
            wanted = only(group_numbers(on, on), self.rows["level"] == level)
            found.insert(0, Worked.summed(column, group_numbers(rows, on), wanted))
        return reduce(Worked.otherwise, found)

    def _part(self, summand: Summand) -> Part | None:
        if (found := source(self.joining.workings, summand.total)) is None:
            return None
        found.guard(found.rows, "the report's `where` keeps the same rows")
        figures = self.tabulation.figures
        keys = [key for at, key in enumerate(self.by, 1) if figures.part(summand).has(self.by[:at])]
        if summand.role == "term":
            keys = [key for each in figures.keys_of_term(summand) for key in each]
        labels = found.labels(keys).with_columns(only(found.cells.host.when, found.counts).alias(WHEN))
        return Part(summand, found, with_keys(labels, self.by))

    def _shown(self, rows: pl.DataFrame) -> pl.DataFrame:
        """With the keys as the report has them, where --top has added some rows together."""
        keys = ranked_keys(self.tabulation.report, self.by)
        if not keys or not (self.rows[keys[-1]] == OTHERS).any():
            return rows
        is_listed, last = group_numbers(rows, self.rows.select(SPAN, *keys)).is_not_null(), pl.col(keys[-1])
        return rows.with_columns(pl.when(is_listed | last.is_null()).then(last).otherwise(pl.lit(OTHERS)))


def with_keys(frame: pl.DataFrame, keys: Sequence[str]) -> pl.DataFrame:
    return frame.with_columns(pl.lit(None, pl.String).alias(key) for key in keys if key not in frame.columns)
