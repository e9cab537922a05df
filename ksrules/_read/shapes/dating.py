"""Gives each piece without a date column the date of its title or its name."""

from __future__ import annotations

import re
from collections.abc import Sequence
from datetime import date

from ksrules._errors import DataError, Problem, counted
from ksrules._read.cells.dates import FAULTS, Span, order_shown, read_span
from ksrules._read.context import Context, listed, quoted
from ksrules._read.layout.headers import Column
from ksrules._read.model import TableSpec
from ksrules._read.shapes.block import Block


def date_column(spec: TableSpec, *, in_pieces: bool) -> str | None:
    """The column that a title or a name can fill. A lone file is no period just because its name has a date."""
    if declared := next((field.name for field in spec.fields if field.from_title), None):
        return declared
    if not in_pieces or spec.name == "accounts" or any(f.kind == "date" and f.required for f in spec.fields):
        return None
    return spec.wide.date if spec.wide else "period"


def dated(blocks: Sequence[Block], spec: TableSpec, context: Context, *, in_pieces: bool) -> list[Block]:
    name = date_column(spec, in_pieces=in_pieces)
    lacking = [block for block in blocks if not block.has(name)]
    if name is None or not lacking:
        return list(blocks)
    field = next((field for field in spec.fields if field.name == name), None)
    undated = [block for block in lacking if not block.titled and not block.named]
    is_series = len(blocks) > 1 and all(block.is_named_as_a_period for block in blocks)
    if len(undated) == len(blocks) and not is_series and not (field and field.required):
        return list(blocks)
    if undated:
        message = f"there is no column `{name}`, and no date in the name or in an `as of` line above the header"
        hint = f"add the column, or put the whole date in the name, as in {spec.name}_2024-01-31"
        raise DataError(*(Problem(message, block.label, hint, _kind="undated") for block in undated))
    order = context.options.dates or order_shown(text for block in lacking for text in (*block.titled, *block.named))
    chosen = {id(block): _choose(block, order, context) for block in lacking}
    written, span = chosen[id(lacking[0])]
    where = " or ".join(dict.fromkeys("the title" if block.titled else "the name" for block in lacking))
    others = f", and so for {counted(len(lacking) - 1, 'more piece')}" if len(lacking) > 1 else ""
    context.log.note(f"`{name}` is taken from {where}: {quoted(written)} is {span.last}{others}", lacking[0].label)
    column = Column(name, 0, "", field=field)
    return [
        block.with_constant(column, _text(chosen[id(block)][1], name)) if id(block) in chosen else block
        for block in blocks
    ]


def _text(span: Span, name: str) -> str:
    """A month stays a month in `period`, so that it meets other tables' months."""
    if name != "period" or span.unit in ("day", "year"):
        return span.last.isoformat()
    return f"{span.last:%Y-%m}" if span.unit == "month" else f"{span.last.year}-Q{span.last.month // 3}"


def _choose(block: Block, order: str | None, context: Context) -> tuple[str, Span]:
    """The title comes first: a name often has the day of the download."""
    spans = {text: _read(text, order, block.label) for text in block.titled or block.named}
    if block.titled:
        named = [span for text in block.named for way in ("dmy", "mdy") if (span := read_span(text, way))]
        agreed = {text: span for text, span in spans.items() if any(n.first <= span.last <= n.last for n in named)}
        if named and not agreed:
            message = (
                f"the date {quoted(block.titled[0])} of the title is used, not {quoted(block.named[0])} of the name"
            )
            context.log.warn(message, block.label, "if the name is right, correct the title")
        spans = agreed or spans
    if len(set(spans.values())) > 1:
        message = f"its {'titles give' if block.titled else 'name gives'} several dates: "
        raise DataError(message + listed([*map(quoted, spans)]), place=block.label, hint="keep one, or add a column")
    return next(iter(spans.items()))


def _read(text: str, order: str | None, place: str) -> Span:
    if re.fullmatch(r"\d{4}", text):
        return Span(date(int(text), 12, 31), "year")
    spans = {read_span(text, way) for way in ([order] if order else ["dmy", "mdy"])}
    if len(spans) > 1 or None in spans:
        message, hint = FAULTS["other order" if order else "order"]
        raise DataError(message.format(value=quoted(text)), place=place, hint=hint.replace("the column's", "the"))
    return next(filter(None, spans))
