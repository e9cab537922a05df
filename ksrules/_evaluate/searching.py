"""For each row that asks, the nearest row of another host that has its labels."""

from __future__ import annotations

from collections.abc import Hashable, Mapping

import polars as pl

from ksrules._evaluate.host import Host
from ksrules._evaluate.long.latest import Latest
from ksrules._evaluate.long.numbering import Numbering

Labels = Mapping[str, str | pl.Series]  # each is one of the host's columns, or has a value for each of its rows
Side = tuple[Host, Labels, pl.Series]  # with each row's point


def nearest(asking: Side, searched: Side, wanted: pl.Series | None, backward: bool, search: Hashable) -> pl.Series:
    """`search` is None, unless it is for the latest by a day. It is then the same for all that search these rows."""
    (host, asked, point), (rows, offered, along) = asking, searched
    if not len(rows) or not len(host):
        return _none(len(host))
    if (host.is_long or rows.is_long) and asked:
        ours, theirs = _numbered(host, asked), _numbered(rows, offered)
        if search is not None and search not in rows.searches:
            rows.searches[search] = Latest(along, theirs, wanted)
        if search is not None and (latest := rows.searches[search]).suits(len(host)):
            found: pl.Series = latest.on(point, ours)
            return found
        left, right = {"_key": ours.as_in(theirs).numbers}, {"_key": theirs.numbers}
    else:
        left, right = _columns(host, asked), _columns(rows, offered)
    points = pl.DataFrame({"_point": along, **right}).with_row_index("_at")
    points = points if wanted is None else points.filter(wanted)
    return _matched(pl.DataFrame({"_point": point, **left}), points, backward)


def _columns(host: Host, labels: Labels) -> dict[str, pl.Series]:
    return {name: host.labels(each) if isinstance(each, str) else each for name, each in labels.items()}


def _numbered(host: Host, labels: Labels) -> Numbering:
    own = {name: each for name, each in labels.items() if isinstance(each, str)}
    others = [each.alias(name) for name, each in labels.items() if not isinstance(each, str)]
    return host.numbering(own).beside(others) if own else Numbering.of_rows(pl.DataFrame(others))


def _matched(left: pl.DataFrame, right: pl.DataFrame, backward: bool) -> pl.Series:
    by, none = left.columns[1:], _none(len(left))
    right = right.drop_nulls("_point")
    if left["_point"].null_count() == len(left) or right.is_empty():
        return none
    left = left.with_row_index("_asker")
    is_ordered = not left["_point"].null_count() and left["_point"].is_sorted()
    found = (left if is_ordered else left.drop_nulls("_point").sort("_point")).join_asof(
        right if right["_point"].is_sorted() else right.sort("_point", maintain_order=True),
        on="_point",
        by=by or None,
        strategy="backward" if backward else "forward",
        check_sortedness=False,
    )
    return found["_at"] if is_ordered else none.scatter(found["_asker"], found["_at"])


def _none(length: int) -> pl.Series:
    return pl.repeat(None, length, dtype=pl.UInt32, eager=True)
