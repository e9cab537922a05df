"""Tells a wide table from a long one, by what lies along its top and its side."""

from __future__ import annotations

import re
from collections.abc import Sequence

from ksrules._frozen import frozen
from ksrules._read.cells.dates import read_number, read_span
from ksrules._read.layout.headers import Matcher
from ksrules._read.layout.locate import Row, is_figure
from ksrules._read.model import Wide

# What feeds write for a day without a figure.
NO_ROW = r"(?i)^(?:n\.?/?[ad]\.?|-?nan|null|none|<na>|\\N|#N/?[AV].*|[-–—.]+)$"
_SAMPLE = 40
# A quick first look, which most tickers and figures fail.
_DATE_LIKE = re.compile(r"\d{5}|\d\D+\d+\D+\d|\d{4}\D+\d|\d\D+\d{4}|[^\W\d]{3}.*\d\d|\d\d.*[^\W\d]{3}|[qQ].*\d\d")


@frozen
class Edges:
    """`header` indexes the row along the top. `side` is the column of dates or of keys; `cells` those of figures."""

    header: int
    first: int
    side: int
    cells: Sequence[int]
    dates_down: bool


def find_edges(head: Sequence[Row], wide: Wide, matcher: Matcher) -> Edges | None:
    down, across = _dates_down(head, wide, matcher), _dates_across(head, wide, matcher)
    # Ids such as 45382 can pass for Excel's dates.
    if down and across and not _is_written_date(head[down.first][down.side]):
        return across if _is_written_date(head[across.header][across.cells[0]]) else down
    return down or across


def _is_date(text: str | None) -> bool:
    return bool(
        text and len(text) < 50 and _DATE_LIKE.search(text) and (read_span(text, "dmy") or read_span(text, "mdy"))
    )


def _is_written_date(text: str | None) -> bool:
    return _is_date(text) and not re.fullmatch(r"\d{5,6}(?:[.,]\d+)?", text or "")


def _is_numbered(text: str | None, wide: Wide) -> bool:
    return bool(text and wide.date == "period" and read_number(text))


def _hold_cells(rows: Sequence[Row], positions: Sequence[int], wide: Wide) -> bool:
    """Whether no column has words where figures belong, or dates where labels do."""
    for position in positions[:_SAMPLE]:
        texts = [text for row in rows[:_SAMPLE] if (text := row[position]) and not re.match(NO_ROW, text)]
        odd = [t for t in texts if ("-" in t[1:] or "/" in t) and _is_date(t)]
        odd += [t for t in texts if wide.figure and not is_figure(t) and not t.startswith("#")]
        if 2 * len(odd) > len(texts):
            return False
    return True


def _dates_down(head: Sequence[Row], wide: Wide, matcher: Matcher) -> Edges | None:
    later = [at for at, text in enumerate(head[0][:_SAMPLE]) if at and matcher.input_of(text) == wide.date]
    for side in [*range(min(4, len(head[0]) - 1)), *later]:
        beside = [bool(any(row[side + 1 :]) or (side in later and any(row[:side]))) for row in head]
        named = [at for at, row in enumerate(head[:_SAMPLE]) if matcher.input_of(row[side]) in (wide.date, "date")]
        dated = [
            at
            for at, row in enumerate(head)
            if at
            and beside[at]
            and (_is_date(row[side]) or (named and at > named[0] and _is_numbered(row[side], wide)))
        ]
        if not dated or 2 * len(dated) < sum(bool(head[at][side]) and beside[at] for at in range(dated[0], len(head))):
            continue
        rows = [head[at] for at in dated]
        header = 0 if side in later else _row_of_keys(head[: dated[0]], side)
        if header is None:
            return None
        top = head[header]
        accounts = [at for at in range(min(4, len(top))) if matcher.input_of(top[at]) == "account"]
        cells = [at for at in range(len(top)) if (at > side or (at < side and top[at])) and at not in accounts]
        keys = [top[at] for at in cells if top[at]]
        distinct = {(row[side], *(row[at] for at in accounts)) for row in rows}
        # A few of many tickers may be words such as ID or NAV.
        is_long = 10 * sum(map(matcher.expects, keys)) >= len(keys) or 4 * len(distinct) < 3 * len(rows)
        is_long |= side not in later and cells[0] < side if cells else True
        return None if is_long or not _hold_cells(rows, cells, wide) else Edges(header, dated[0], side, cells, True)
    return None


def _row_of_keys(above: Sequence[Row], side: int) -> int | None:
    """The nearest full row that does not say one word throughout, as a row of `Close` under the tickers does."""
    filled = {at: list(filter(None, row[side + 1 :])) for at, row in enumerate(above)}
    most = max(map(len, filled.values()))
    full = [at for at, texts in filled.items() if texts and 2 * len(texts) > most]
    varied = [at for at in full if len(set(filled[at])) == len(filled[at])]
    return max(varied or full, default=None)


def _dates_across(head: Sequence[Row], wide: Wide, matcher: Matcher) -> Edges | None:
    sample = [row[:_SAMPLE] for row in head[:_SAMPLE]]
    most = max(sum(map(bool, row)) for row in sample)
    full = [at for at, row in enumerate(sample) if 4 * (sum(map(bool, row)) + 1) > 3 * most]
    header = next((at for at in full if _spans_dates(sample[at], wide, matcher)), None)
    if header is None or any(_is_long_header(sample[at], matcher) for at in full if at != header):
        return None
    top, rows = head[header], head[header + 1 :]
    start = next(at for at, text in enumerate(top) if _is_date(text) or _is_numbered(text, wide))
    labels = [at for at in range(start) if any(row[at] for row in rows)]
    # A mistyped date stays among the dates, to be refused there.
    cells = [at for at in range(start, len(top)) if not top[at] or re.search(r"\d", top[at] or "")]
    if not labels or not _hold_cells(rows, cells, wide):
        return None
    keys = [at for at in labels if matcher.input_of(top[at]) == wide.key]
    others = [at for at in labels if matcher.input_of(top[at]) != "account"]
    return Edges(header, header + 1, (keys or others)[0], cells, False) if keys or others else None


def _spans_dates(row: Row, wide: Wide, matcher: Matcher) -> bool:
    """With a number for each date, only a corner that is empty or names the keys tells the row from one of data."""
    texts = [text for text in row[1:] if text and not matcher.expects(text)]
    is_corner = not row[0] or matcher.expects(row[0])
    if any(map(_is_written_date, texts)):
        return sum(map(_is_date, texts)) > (0 if is_corner else 1)
    numbered = all(re.fullmatch(r"\D*\d+", text) and (_is_date(text) or _is_numbered(text, wide)) for text in texts)
    return bool(is_corner and wide.figure and len(texts) > 1 and numbered)


def _is_long_header(row: Row, matcher: Matcher) -> bool:
    names = [text for text in row if text and not text.endswith(":")]
    return any(map(matcher.expects, names[1:])) and not any(map(is_figure, names))
