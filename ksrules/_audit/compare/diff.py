"""What changed in meaning between two versions of the rules. What cannot be shown equal counts as changed."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, TypeAlias

from ksrules._audit.compare.equality import Equality, Verdict
from ksrules._audit.compare.inventory import Item, inventory
from ksrules._audit.document.reach import named
from ksrules._errors import counted, printable
from ksrules._parse.source import Span
from ksrules._resolve.model import Program

Kind: TypeAlias = Literal["changed", "added", "removed", "rewritten", "wording"]
_HEADINGS = {
    "Changes of meaning": ("changed", "added", "removed"),
    "Rewritten, with the same meaning": ("rewritten",),
    "Wording only": ("wording",),
}


@dataclass(frozen=True)
class Change:
    """`details` has, for each aspect that differs, its old and its new text."""

    kind: Kind
    title: str
    place: str
    details: dict[str, tuple[str, str]]
    remark: str = ""
    reaches: tuple[str, ...] = ()

    @property
    def alters_meaning(self) -> bool:
        return self.kind in ("changed", "added", "removed")

    def _plain(self) -> dict[str, object]:
        details = {aspect: {"old": old, "new": new} for aspect, (old, new) in self.details.items()}
        return {**vars(self), "details": details, "alters_meaning": self.alters_meaning}

    def _lines(self) -> Iterator[str]:
        yield f"  {self.kind + ' ' if self.alters_meaning else ''}{self.title}  ({self.place})"
        for aspect, (old, new) in self.details.items():
            name = "" if aspect == "formula" else f"{aspect}: "
            yield from (f"    {sign} {name}{text}" for sign, text in (("-", old), ("+", new)) if text)
        if self.remark:
            yield f"    {self.remark}"
        if self.reaches:
            yield f"    reaches: {', '.join(self.reaches)}"


def describe(changes: Sequence[Change]) -> str:
    lines: list[str] = []
    for heading, kinds in _HEADINGS.items():
        if chosen := [change for change in changes if change.kind in kinds]:
            lines += [heading, *(line for change in chosen for line in change._lines()), ""]
    real = sum(change.alters_meaning for change in changes)
    lines.append(f"{counted(real, 'change')} of meaning." if real else "No change of meaning.")
    return "\n".join(map(printable, lines))


@dataclass(eq=False)
class _Pair:
    old: Item | None
    new: Item | None
    verdicts: dict[str, Verdict] = field(default_factory=dict)

    @property
    def sides(self) -> list[Item]:
        return [item for item in (self.old, self.new) if item]

    @property
    def is_private(self) -> bool:
        return all(item.private for item in self.sides)

    @cached_property
    def edits(self) -> dict[str, tuple[str, str]]:
        return _differences(*(item.summary() if item else {} for item in (self.old, self.new)))

    @cached_property
    def reads(self) -> set[Span]:
        return named(node for item in self.sides for node in item.formulas.values())

    @property
    def marks(self) -> frozenset[Span]:
        return frozenset().union(*(item.marks for item in self.sides))

    @property
    def differs(self) -> bool:
        if not self.old or not self.new:
            return True
        return self.old.facts != self.new.facts or any(each is not Verdict.EQUAL for each in self.verdicts.values())

    @property
    def is_edited(self) -> bool:
        """Whether it differs where its own text does, and not just through what it names."""
        if not self.old or not self.new:
            return True
        return any(self.verdicts.get(aspect) is not Verdict.EQUAL for aspect in self.edits)


def compare(old: Program, new: Program) -> list[Change]:
    pairs = _paired(inventory(old), inventory(new), Equality(old, new))
    public = [pair for pair in pairs if pair.differs and not pair.is_private]
    felt = named(node for pair in public for item in pair.sides for node in item.formulas.values())
    causes = [pair for pair in pairs if pair.is_edited and (not pair.is_private or pair.marks & felt)]
    # A formula can also change through a name that now means another rule. It is then a cause itself.
    blamed = frozenset().union(*(pair.marks for pair in causes))
    for pair in public:
        if not pair.is_edited and not _names_any(pair, blamed):
            causes.append(pair)
        blamed |= pair.marks
    columns = [pair for pair in pairs if pair.sides[0].is_column]
    come_or_gone = {pair.sides[0].title for pair in pairs if len(pair.sides) == 1}
    changes, is_cause = [], set(causes)
    for pair in pairs:
        item = pair.sides[-1]
        if item.parent in come_or_gone:
            continue
        if pair in is_cause:
            changes.append(_change(pair, columns))
        elif pair.edits:
            changes.append(_rewrite(pair))
        if pair.old and pair.new and (wording := _differences(pair.old.wording, pair.new.wording)):
            changes.append(Change("wording", item.title, str(item.span), wording))
    return changes


def _names_any(pair: _Pair, marks: frozenset[Span]) -> bool:
    """Its own text is tried first, which keeps a long chain of rules from being walked once for each."""
    formulas = [node for item in pair.sides for node in item.formulas.values()]
    return bool(named(formulas, through_rules=False) & marks or pair.reads & marks)


def _paired(old: dict[str, Item], new: dict[str, Item], equality: Equality) -> list[_Pair]:
    def judged(before: Item | None, after: Item | None) -> _Pair:
        pair = _Pair(before, after)
        if before and after:
            for aspect in dict.fromkeys([*before.formulas, *after.formulas]):
                one, other = before.formulas.get(aspect), after.formulas.get(aspect)
                pair.verdicts[aspect] = (
                    equality.compare(one, other, after.is_column, (before.beside, after.beside))
                    if one and other
                    else Verdict.DIFFERENT
                )
                is_open = pair.verdicts[aspect] is Verdict.EQUAL and aspect in after.exact
                if is_open and one and other and not equality.is_exactly(one, other):
                    pair.verdicts[aspect] = Verdict.ROUNDED_OTHERWISE
            _match_terms(pair, before, after, equality)
        return pair

    gone = [item for key, item in old.items() if key not in new]
    pairs = []
    for key, item in new.items():
        pair = judged(old.get(key), item)
        if item.is_check and not pair.old:  # it may be an old one, reworded
            reworded = (judged(each, item) for each in gone if each.is_check and each.facts == item.facts)
            pair = next((each for each in reworded if not each.differs), pair)
            gone = [each for each in gone if each is not pair.old]
        pairs.append(pair)
    return [*pairs, *(_Pair(item, None) for item in gone)]


def _match_terms(pair: _Pair, old: Item, new: Item, equality: Equality) -> None:
    """Each of an effect's `terms` is compounded on its own, so they must match one for one, but in any order."""
    unequal = [
        aspect for aspect, verdict in pair.verdicts.items() if " term " in aspect and verdict is not Verdict.EQUAL
    ]
    spare = [aspect for aspect in unequal if aspect in old.formulas]
    for aspect in (aspect for aspect in unequal if aspect in new.formulas):
        same_sign = (each for each in spare if each.split()[0] == aspect.split()[0])
        twins = (
            each for each in same_sign if equality.compare(old.formulas[each], new.formulas[aspect]) is Verdict.EQUAL
        )
        if (twin := next(twins, None)) is None:
            return
        spare.remove(twin)
    if not spare:
        pair.verdicts.update(dict.fromkeys(unequal, Verdict.EQUAL))


def _change(pair: _Pair, columns: list[_Pair]) -> Change:
    item = pair.sides[-1]
    governed = {title for side in pair.sides for title in side.governs}
    # A changed formula reaches only the columns that do not come out equal all the same.
    by_formula = not pair.old or not pair.new or pair.old.facts == pair.new.facts
    by_formula = by_formula and any(side.formulas for side in pair.sides) and not item.title.startswith("table")
    by_formula = by_formula and not any(" term " in aspect for aspect in pair.edits)
    reached = [
        column.sides[0].title.removeprefix("column ")
        for column in columns
        if column.sides[0].title in governed or (column.reads & pair.marks and (column.differs or not by_formula))
    ]
    kind: Kind = "changed" if pair.old and pair.new else "added" if pair.new else "removed"
    details = pair.edits
    if kind != "changed":
        details = {aspect: texts for aspect, texts in details.items() if aspect != "kind" and "no" not in texts}
    remarks = [each.value for each in pair.verdicts.values() if each not in (Verdict.EQUAL, Verdict.DIFFERENT)]
    remarks += [] if pair.edits or kind != "changed" else ["it reads the same, but is no longer shown to be equal"]
    return Change(kind, item.title, str(item.span), details, next(iter(remarks), ""), tuple(reached))


def _rewrite(pair: _Pair) -> Change:
    item = pair.sides[-1]
    remark = "algebraically equal"
    if pair.differs:
        what = "changed" if pair.old and pair.new else "added" if pair.new else "removed"
        remark = (
            f"a private step, {what} with no effect on anything else"
            if pair.is_private
            else "equal, but for other changes"
        )
    details = {aspect: texts for aspect, texts in pair.edits.items() if aspect != "kind"}
    return Change("rewritten", item.title, str(item.span), details, remark)


def _differences(old: dict[str, str], new: dict[str, str]) -> dict[str, tuple[str, str]]:
    texts = {aspect: (old.get(aspect, ""), new.get(aspect, "")) for aspect in old | new}
    return {aspect: pair for aspect, pair in texts.items() if pair[0] != pair[1]}
