"""Gives rows the columns to group by that their own table lacks. Two tables that disagree on one are an error."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence

import polars as pl

from ksrules._errors import DataError, Problem
from ksrules._evaluate.host import WHEN, Host
from ksrules._evaluate.tables.calendar import Calendar
from ksrules._evaluate.tables.spreading import SHARE
from ksrules._read.coded import as_texts
from ksrules._read.model import UNCLASSIFIED, Inputs
from ksrules._resolve.model import Table

__all__ = ["SHARE", "Groups"]


class Groups:
    """A column comes from the `keyed` tables whose key the rows have, or else goes with their segment.

    `lent` are the columns that only keyed tables have, and `asked` those that a report is grouped by.
    """

    def __init__(
        self, keyed: Sequence[Host], lent: Sequence[str], asked: Collection[str], calendar: Calendar, inputs: Inputs
    ) -> None:
        self._keyed, self._lent, self._asked, self._calendar, self._inputs = keyed, lent, asked, calendar, inputs
        self._disputed: dict[tuple[Table | None, str], DataError] = {}
        self.follow((), (), ())

    def follow(self, segment: tuple[str, ...], implied: Sequence[str], tables: Iterable[Host]) -> None:
        """From now on, rows that have a segment are `labelled` with its `implied` columns, as the tables give them."""
        self._segment, self._implied = segment, implied
        self._tables = [host for host in tables if host.table and host.table.name in self._inputs.tables]
        self._of_segments: dict[str, pl.DataFrame | None] = {}
        self._labelled: dict[Host, Host] = {}

    def labelled(self, host: Host) -> Host:
        """The same rows, with the columns to group by that other tables give them."""
        if host not in self._labelled:
            names = [name for name in dict.fromkeys([*self._lent, *self._implied]) if name not in host.keys]
            found = [labels for name in names if (labels := self._offered(host, name)) is not None]
            keys = (*host.keys, *(labels.name for labels in found))
            identity = keys if host.is_reduced else host.identity
            wider = Host(host.coded.with_columns(found), keys, identity, host.table, host.is_reduced)
            self._labelled[host] = wider if found else host
        return self._labelled[host]

    def labels(self, host: Host, name: str) -> pl.Series | None:
        """A key's value for each row, from whichever table has it."""
        if name in host.keys or name in self.labelled(host).keys:
            return (host if name in host.keys else self.labelled(host)).labels(name)
        if (host.table, name) in self._disputed:
            raise self._disputed[host.table, name]
        return None if host.is_reduced else self._by_segment(host, name)

    def _offered(self, host: Host, name: str) -> pl.Series | None:
        try:
            labels = self._by_segment(host, name) if name in self._implied else None
            return self._by_key(host, name) if labels is None and name in self._lent else labels
        except DataError as disagreement:
            if name in self._asked:
                raise
            self._disputed[host.table, name] = disagreement  # it matters only if a formula reads it on these rows
            return None

    def _by_key(self, host: Host, name: str) -> pl.Series | None:
        lenders = [each for each in self._keyed if name in each.keys and set(each.identity) <= set(host.keys)]
        found: pl.Series | None = None
        offers = [as_texts(host.look_up(each, each.coded[name])).replace(UNCLASSIFIED, None) for each in lenders]
        for lender, labels in zip(lenders, offers, strict=True):
            if found is not None and (differs := (found != labels).fill_null(False)).any():
                at = differs.arg_true()
                first = next(each for each, offer in zip(lenders, offers, strict=True) if offer[at[0]] is not None)
                keys = list(dict.fromkeys([*first.identity, *lender.identity]))
                rows = host.frame.select(WHEN, *keys, _one=found, _other=labels)[at]
                raise self._disagreement(name, rows, keys, first, lender)
            found = labels if found is None else found.fill_null(labels)
        return None if found is None else found.fill_null(UNCLASSIFIED).alias(name)

    def _by_segment(self, host: Host, name: str) -> pl.Series | None:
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
