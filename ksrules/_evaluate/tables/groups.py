"""Gives rows the columns to group by that their own table lacks. Two tables that disagree on one are an error."""

from __future__ import annotations

from collections.abc import Sequence

import polars as pl

from ksrules._errors import DataError, Problem
from ksrules._evaluate.host import WHEN, Host
from ksrules._evaluate.tables.calendar import Calendar
from ksrules._evaluate.tables.spreading import SHARE
from ksrules._read.model import UNCLASSIFIED, Inputs

__all__ = ["SHARE", "Groups", "with_labels"]


class Groups:
    """A column comes from the keyed tables whose key the rows have, or else goes with their segment."""

    def __init__(self, keyed: Sequence[Host], calendar: Calendar, inputs: Inputs) -> None:
        self._keyed, self._calendar, self._inputs = keyed, calendar, inputs
        self._segment: tuple[str, ...] = ()
        self._tables: Sequence[Host] = ()
        self._of_segments: dict[str, pl.DataFrame | None] = {}

    def follow(self, segment: tuple[str, ...], tables: Sequence[Host]) -> None:
        self._segment, self._tables, self._of_segments = segment, tables, {}

    def by_key(self, host: Host, name: str) -> pl.Series | None:
        lenders = [each for each in self._keyed if name in each.keys and set(each.identity) <= set(host.keys)]
        found: pl.Series | None = None
        offers = [host.look_up(lender, lender.frame[name]).replace(UNCLASSIFIED, None) for lender in lenders]
        for lender, labels in zip(lenders, offers, strict=True):
            if found is not None and (differs := (found != labels).fill_null(False)).any():
                at = differs.arg_true()
                first = next(each for each, offer in zip(lenders, offers, strict=True) if offer[at[0]] is not None)
                keys = list(dict.fromkeys([*first.identity, *lender.identity]))
                rows = host.frame.select(WHEN, *keys, _one=found, _other=labels)[at]
                raise self._disagreement(name, rows, keys, first, lender)
            found = labels if found is None else found.fill_null(labels)
        return None if found is None else found.fill_null(UNCLASSIFIED).alias(name)

    def by_segment(self, host: Host, name: str) -> pl.Series | None:
        """As a country has its region. A segment that has gone keeps the one that it last had."""
        if not self._segment or not set(self._segment) <= set(host.keys):
            return None
        if name not in self._of_segments:
            self._of_segments[name] = self._labels_of_segments(name)
        if (labels := self._of_segments[name]) is None:
            return None
        by = [*self._segment, *(["account"] if "account" in self._calendar.scope else [])]
        rows = host.frame.select(WHEN, *self._segment).with_row_index("_place")
        rows, labels = (each.join(self._calendar.frame, on=WHEN).sort(WHEN) for each in (rows, labels))
        found = rows.join_asof(labels.select(WHEN, *by, name), on=WHEN, by=by, check_sortedness=False)
        return found.sort("_place")[name].fill_null(UNCLASSIFIED)

    def _labels_of_segments(self, name: str) -> pl.DataFrame | None:
        on = [WHEN, *self._segment]
        offers = {
            host: host.frame.select(*on, name).unique() for host in self._tables if {*on[1:], name} <= {*host.keys}
        }
        if not offers or any(offer.n_unique(on) < len(offer) for offer in offers.values()):
            return None
        stated = [(host, offer.filter(pl.col(name) != UNCLASSIFIED)) for host, offer in offers.items()]
        for at, (second, other) in enumerate(stated):
            for first, one in stated[:at]:
                both = one.rename({name: "_one"}).join(other.rename({name: "_other"}), on=on)
                if len(rows := both.filter(pl.col("_one") != pl.col("_other")).sort(on)):
                    raise self._disagreement(name, rows, self._segment, first, second)
        return pl.concat([*(offer for _, offer in stated), *offers.values()]).unique(on, keep="first")

    def _disagreement(self, name: str, rows: pl.DataFrame, keys: Sequence[str], first: Host, second: Host) -> DataError:
        one, other = (host.table.name for host in (first, second) if host.table)
        place = " and ".join(self._inputs.tables[table].label for table in (one, other))
        hint = f"make them agree, or rename the column `{name}` in the one that is not meant"
        problems = []
        for row in self._calendar.first_few(rows).iter_rows(named=True):
            where = ", ".join([*self._calendar.describe(row), *(f"{key} {row[key]}" for key in keys)])
            message = f"`{one}` gives the {name} {row['_one']}, and `{other}` gives {row['_other']} ({where})"
            problems.append(Problem(message, place, hint, self._calendar.account(row[WHEN]), _kind=f"two {name}"))
        return DataError(*problems)


def with_labels(host: Host, columns: Sequence[pl.Series]) -> Host:
    """The same rows, with more to group them by."""
    if not columns:
        return host
    keys = (*host.keys, *(column.name for column in columns))
    identity = keys if host.is_reduced else host.identity
    return Host(host.frame.with_columns(columns), keys, identity, host.table, host.is_reduced)
