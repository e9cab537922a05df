"""The dependency graph of a statement: laid out in generations for SVG, or as Mermaid text."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from statistics import fmean

WIDTH, BOX_HEIGHT = 1000, 24
_CHARACTER, _PADDING, _GAP, _LINE, _GENERATION = 6.7, 14, 10, 34, 62
_LONGEST_LABEL = 40


@dataclass(eq=False)
class Box:
    """`kind` is input, parameter, let, effect or column. `x` is the centre, `y` the top."""

    anchor: str
    name: str
    kind: str
    inputs: list[Box] = field(default_factory=list)
    x: float = 0
    y: float = 0

    @property
    def label(self) -> str:
        return self.name if len(self.name) <= _LONGEST_LABEL else self.name[: _LONGEST_LABEL - 1] + "…"

    @property
    def width(self) -> float:
        return round(len(self.label) * _CHARACTER + _PADDING)

    def curve_from(self, source: Box) -> str:
        top = source.y + BOX_HEIGHT
        bend = (top + self.y) / 2
        return f"M{source.x:.0f} {top:.0f}C{source.x:.0f} {bend:.0f} {self.x:.0f} {bend:.0f} {self.x:.0f} {self.y:.0f}"


def lay_out(boxes: Sequence[Box]) -> float:
    """Place boxes, given each after its inputs, and return the height."""
    users: dict[Box, list[Box]] = {box: [] for box in boxes}
    depth: dict[Box, int] = {}
    for box in boxes:
        depth[box] = max((depth[source] + 1 for source in box.inputs), default=0)
        for source in box.inputs:
            users[source].append(box)
    last = max(depth.values(), default=0)
    # Each sits just above its first user, which keeps lines short.
    for box in reversed(boxes):
        depth[box] = last if box.kind == "column" else min((depth[user] - 1 for user in users[box]), default=depth[box])
    generations = [[box for box in boxes if depth[box] == at] for at in range(last + 1)]
    height = _place(generations)
    for _ in range(4):  # each pass moves a box towards its neighbours, so that fewer lines cross
        for generation in generations[-2::-1] + generations[1:-1]:
            generation.sort(key=lambda box: fmean(each.x for each in [*box.inputs, *users[box]] or [box]))
            height = _place(generations)
    return height


def _place(generations: Sequence[Sequence[Box]]) -> float:
    y = 4
    for generation in generations:
        length = sum(box.width + _GAP for box in generation)
        count = int(length // (WIDTH * 0.8)) + 1 if length > WIDTH else 1
        lines = [generation[at::count] for at in range(count)]
        while any(sum(box.width + _GAP for box in line) > WIDTH for line in lines):
            count += 1
            lines = [generation[at::count] for at in range(count)]
        for line in filter(None, lines):
            gap = (WIDTH - sum(box.width for box in line)) / len(line)
            x = gap / 2
            for box in line:
                box.x, box.y = round(x + box.width / 2), y
                x += box.width + gap
            y += _LINE
        y += _GENERATION - _LINE
    return y - _GENERATION + BOX_HEIGHT + 4


def mermaid(boxes: Sequence[Box]) -> str:
    """Names are identifiers, so they need no escaping inside quotes."""
    shapes = {
        "input": '[/"{}"/]',
        "parameter": '{{{{"{}"}}}}',
        "let": '("{}")',
        "effect": '["{}"]',
        "column": '[["{}"]]',
    }
    lines = [box.anchor + shapes[box.kind].format(box.label) for box in boxes]
    lines += [f"{source.anchor} --> {box.anchor}" for box in boxes for source in box.inputs]
    return "\n  ".join(["flowchart TD", *lines])
