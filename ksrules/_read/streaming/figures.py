"""A big text file's numbers, a block at a time, in the style that its first rows show."""

from __future__ import annotations

from collections.abc import Sequence

import polars as pl

from ksrules._frozen import frozen
from ksrules._options import Options
from ksrules._read.cells import numbers
from ksrules._read.layout.grid import cell, trimmed
from ksrules._read.layout.headers import Column


@frozen
class Style:
    column: Column
    mark: str | None
    shift: int
    has_percent_signs: bool
    # No cell showed the decimal mark, and the point holds only for as long as every number is plain.
    is_presumed: bool

    @property
    def is_plain(self) -> bool:
        """Whether a number that any program can parse means what it says."""
        return self.mark == "." and not self.shift and not self.has_percent_signs

    def read(self, cells: pl.Series) -> tuple[pl.Series, pl.Series]:
        """The values, and where there is a cell that only the careful reader can judge."""
        values = cells.cast(pl.Float64, strict=False) if self.is_plain else cells.clear(len(cells)).cast(pl.Float64)
        left = cells.is_not_null() & ~values.is_finite().fill_null(False)
        doubtful = pl.repeat(False, len(cells), eager=True)
        if self.is_presumed and not self.shift:
            return values, left & ~values.is_nan().fill_null(False)
        if left.any() and self.mark:
            usual = left & self._are_usual(cells)
            if usual.all():
                return self._usual(cells), doubtful
            if usual.any():
                values, left = values.scatter(usual.arg_true(), self._usual(cells.filter(usual))), left & ~usual
        if left.any():
            rest, unsure = self._unusual(cells.filter(left))
            values, doubtful = values.scatter(left.arg_true(), rest), doubtful.scatter(left.arg_true(), unsure)
        return values, doubtful

    def _are_usual(self, cells: pl.Series) -> pl.Series:
        point, group = (r"\.", r"[,' \xa0\u202f]") if self.mark == "." else (",", r"[.' \xa0\u202f]")
        whole = "[0-9]+" if self.is_presumed else f"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:{group}[0-9]{{3}})+)"
        size = f"{whole}(?:{point}[0-9]+)?"
        if self.has_percent_signs:
            size += r"[ \xa0\u202f]?%"
        elif self.column.field and self.column.field.kind == "number" and not self.is_presumed:
            size = rf"(?:[$€£]{size}|{size}(?:[ \xa0]?€)?)"
        form = f"-?{size}" if self.is_presumed else rf"(?:-?{size}|\({size}\))"
        # One long text is searched several times as fast as many short ones.
        lines = cells.str.join("\n")
        if lines.str.contains(rf"\A{form}(?:\n{form})*\z").item() and lines[0].count("\n") == cells.count() - 1:
            return cells.is_not_null()
        return cells.str.contains(rf"\A{form}\z").fill_null(False)

    def _usual(self, cells: pl.Series) -> pl.Series:
        kept = f"0123456789-(\n{self.mark}".encode()
        text = cells.str.join("\n").cast(pl.Binary)[0] + b"\n"
        text = text.translate(bytes.maketrans(b"(,", b"-."), bytes(byte for byte in range(256) if byte not in kept))
        if shift := 2 if self.has_percent_signs else self.shift:
            text = text.replace(b"\n", b"e-%d\n" % shift)
        return pl.read_csv(text, has_header=False, schema={cells.name: pl.Float64}).to_series()

    def _unusual(self, cells: pl.Series) -> tuple[pl.Series, pl.Series]:
        text = cells.to_frame("text").select(trimmed(pl.col("text"))).to_series()
        distinct = text.unique()
        parts = numbers.parts_of(distinct, self.column)
        is_scaled = parts["scale"].is_not_null()
        # A column may not mix numbers with a sign and without. Each is read here as if the other kind were absent.
        read = numbers.assemble(parts, self.column, self.mark, self.shift)
        unsure = read.faults.is_not_null() & (read.faults != "bare")
        if not self.shift:
            unsure |= ~is_scaled & (read.values != 0).fill_null(False) if self.has_percent_signs else is_scaled
        if self.is_presumed:
            unsure |= distinct.is_not_null() & distinct.cast(pl.Float64, strict=False).is_null()
        known = pl.DataFrame({"text": distinct, "value": read.values, "unsure": unsure})
        found = text.to_frame("text").join(known, on="text", how="left", nulls_equal=True, maintain_order="left")
        return found["value"], found["unsure"]


def styles_of(sample: pl.DataFrame, columns: Sequence[Column], options: Options, separator: str) -> list[Style]:
    texts = {column.name: sample[cell(column.position)] for column in columns}
    parts = {column.name: numbers.parts_of(texts[column.name], column) for column in columns}
    shown = {name: numbers.mark_shown(each) for name, each in parts.items()}
    is_presumed = separator == "," and not options.decimal and not any(shown.values())
    is_presumed = is_presumed and all(numbers.plain(text, options) is not None for text in texts.values())
    marks = numbers.marks_of(shown, options, is_presumed)
    return [
        Style(c, marks[c.name], numbers.shift_of(c, options), bool(parts[c.name]["scale"].count()), is_presumed)
        for c in columns
    ]
