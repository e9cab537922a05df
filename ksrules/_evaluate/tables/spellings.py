"""The labels that each key has in the data, so that those made by formulas, or from numbers, meet them."""

from __future__ import annotations

import polars as pl

from ksrules._errors import Log, counted
from ksrules._read.cells.labels import as_text, ordered, sameness
from ksrules._read.coded import labels_in

_label = pl.col("label")


def as_labels(values: pl.Series) -> pl.Series:
    """A column of numbers or dates as a key: 2.0 is `2`."""
    if values.dtype == pl.String:
        return values
    return as_text(values.set(values == 0, 0.0) if values.dtype.is_float() else values)


def from_labels(labels: pl.Series, kind: type[pl.DataType]) -> pl.Series:
    return labels.str.to_date("%Y-%m-%d") if kind is pl.Date else labels.cast(kind)


class Spellings:
    def __init__(self) -> None:
        self._read: dict[str, pl.DataFrame] = {}
        self._made: dict[str, pl.Series] = {}

    def add(self, key: str, labels: pl.Series, place: str) -> None:
        found = labels_in(labels).drop_nulls().sort().to_frame("label").with_columns(place=pl.lit(place))
        self._read[key] = pl.concat([self._read[key], found]) if key in self._read else found

    def labels(self, key: str) -> list[str]:
        return ordered(self._read[key]["label"]) if key in self._read else []

    def has(self, key: str, text: str) -> bool:
        return key in self._read and self._read[key].select((sameness(_label) == sameness(pl.lit(text))).any()).item()

    def respelt(self, key: str, texts: pl.Series) -> pl.Series:
        """Texts from the rules, as the data writes them; failing that, as the rules first did."""
        fresh = texts.unique().drop_nulls().sort().rename("label")
        read = self._read[key]["label"] if key in self._read else fresh.clear()
        fresh = fresh.filter(~fresh.is_in(read.implode()))
        if fresh.is_empty():
            return texts
        made = self._made[key] = pl.concat([self._made.get(key, fresh.clear()), fresh]).unique(maintain_order=True)
        known = pl.concat([read, made]).to_frame().select(_label, spelling=_label.first().over(sameness(_label)))
        known = known.tail(len(made))
        return texts.replace(known["label"], known["spelling"])

    def warn_of_near_misses(self, log: Log) -> None:
        """Labels that stay apart and are likely one: ids in another case, and numbers with other zeros."""
        for key, found in self._read.items():
            if key != "id" and found["place"].n_unique() == 1:
                continue
            digits = pl.when(_label.str.contains(r"^\d+(\.\d+)?$")).then(_label.str.strip_chars_start("0"))
            number = digits.str.replace(r"(\.\d*?)0+$", "$1").str.strip_suffix(".")
            like = pl.coalesce(number, sameness(_label) if key == "id" else _label)
            labels = found.group_by("label", maintain_order=True).agg(pl.col("place").first())
            groups = labels.group_by(like.alias("like"), maintain_order=True).agg("label", "place")
            is_across = pl.col("place").list.n_unique() > 1
            pairs = groups.filter(_label.list.len() > 1, is_across | (key == "id"))
            for _, (one, other, *_), (here, there, *_) in pairs.head(1).rows():
                more = f"; and so for {counted(len(pairs) - 1, 'more pair')}" if len(pairs) > 1 else ""
                message = f"{key} `{other}` and `{one}` count as different, so their rows do not meet{more}"
                log.warn(message, " and ".join(dict.fromkeys([there, here])), "if they are the same, spell them alike")
