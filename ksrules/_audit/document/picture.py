"""The dependency graph of a statement: laid out in generations for SVG, or as Mermaid text."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from statistics import fmean

_WIDTH, BOX_HEIGHT = 1000, 24
_CHARACTER, _PADDING, _GAP, _GENERATION = 6.7, 14, 8, 64
_LONGEST_LABEL = 40
_SWEEPS = 16


@dataclass(eq=False)
class Box:
    """`kind` is input, parameter, let, effect, column or lane. `x` is the centre, `y` the top."""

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
        return round(len(self.label) * _CHARACTER + _PADDING) if self.name else 0


@dataclass(frozen=True)
class Layout:
    width: float
    height: float
    paths: list[str]


def lay_out(boxes: Sequence[Box]) -> Layout:
    """Place boxes, given each after its inputs."""
    depth = _depths(boxes)
    # A line that skips a generation gets a lane in it, so that it never seems to end at a box that it passes.
    lanes: dict[tuple[Box, int], Box] = {}
    edges: dict[tuple[Box, Box], None] = {}
    for box in boxes:
        for source in box.inputs:
            skipped = range(depth[source] + 1, depth[box])
            route = [lanes.setdefault((source, at), Box("", "", "lane")) for at in skipped]
            edges.update(dict.fromkeys(pairwise([source, *route, box])))
    depth |= {lane: at for (_, at), lane in lanes.items()}
    neighbours: dict[Box, list[Box]] = {box: [] for box in depth}
    for upper, lower in edges:
        neighbours[upper].append(lower)
        neighbours[lower].append(upper)
    generations = [[box for box in depth if depth[box] == at] for at in range(max(depth.values(), default=0) + 1)]
    width = max(_WIDTH, *(sum(box.width + _GAP for box in generation) for generation in generations))
    for at, generation in enumerate(generations):
        _spread(generation, at, width)
    for sweep in range(_SWEEPS):  # each moves a box towards its neighbours, so that fewer lines cross
        for at, generation in list(enumerate(generations))[:: 1 if sweep % 2 else -1]:
            wanted = {box: fmean(each.x for each in neighbours[box] or [box]) for box in generation}
            generation.sort(key=wanted.__getitem__)
            _spread(generation, at, width)
            if sweep > _SWEEPS // 2:
                _settle(generation, wanted, width)
    return Layout(width, (len(generations) - 1) * _GENERATION + BOX_HEIGHT + 8, [_path(*edge) for edge in edges])


def _depths(boxes: Sequence[Box]) -> dict[Box, int]:
    """Columns come last, and every other box just above its first user, which keeps lines short."""
    depth: dict[Box, int] = {}
    users: dict[Box, list[Box]] = {box: [] for box in boxes}
    for box in boxes:
        depth[box] = max((depth[source] + 1 for source in box.inputs), default=0)
        for source in box.inputs:
            users[source].append(box)
    last = max(depth.values(), default=0)
    for box in reversed(boxes):
        depth[box] = last if box.kind == "column" else min((depth[user] - 1 for user in users[box]), default=depth[box])
    return depth


def _spread(generation: Sequence[Box], depth: int, width: float) -> None:
    gap = (width - sum(box.width for box in generation)) / max(1, len(generation))
    x = gap / 2
    for box in generation:
        box.x, box.y = round(x + box.width / 2), depth * _GENERATION + 4
        x += box.width + gap


def _settle(generation: Sequence[Box], wanted: dict[Box, float], width: float) -> None:
    """Move each box towards where it is wanted, as far as those beside it allow."""
    for order in (range(len(generation)), reversed(range(len(generation)))):
        for at in order:
            box, before, after = generation[at], generation[:at][-1:], generation[at + 1 :][:1]
            left = max((each.x + each.width / 2 + _GAP for each in before), default=2) + box.width / 2
            right = min((each.x - each.width / 2 - _GAP for each in after), default=width - 2) - box.width / 2
            box.x = round(min(max(wanted[box], left), right))


def _path(upper: Box, lower: Box) -> str:
    start = upper.y + BOX_HEIGHT
    bend = (start + lower.y) / 2
    through = f"v{BOX_HEIGHT}" if lower.kind == "lane" else ""
    return f"M{upper.x:g} {start:g}C{upper.x:g} {bend:g} {lower.x:g} {bend:g} {lower.x:g} {lower.y:g}{through}"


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
