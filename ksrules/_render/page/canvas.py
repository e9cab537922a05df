"""A matplotlib figure in our own style, whatever the user's settings, and with no pyplot state."""

from __future__ import annotations

import io
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import TYPE_CHECKING, Any

from ksrules._render.page.importing import import_matplotlib
from ksrules._render.series import INK

import_matplotlib()

import matplotlib  # noqa: E402
from matplotlib.figure import Figure  # noqa: E402
from matplotlib.font_manager import fontManager  # noqa: E402

if TYPE_CHECKING:
    from matplotlib.backend_bases import RendererBase

_CJK_FONTS = ("Noto Sans CJK JP", "Microsoft YaHei", "Yu Gothic", "Malgun Gothic", "Hiragino Sans", "Arial Unicode MS")
# These belong to the user's session, and to whoever is saving the figure.
_SESSION = ("backend", "interactive", "savefig.", "svg.", "pdf.", "ps.")


class Canvas(Figure):
    def draw(self, renderer: RendererBase) -> None:
        """Ticks are made only now."""
        with settings():
            super().draw(renderer)

    def _repr_svg_(self) -> str:
        """A notebook shows a plain Figure only once pyplot has been used."""
        return svg(self, "ksrules")


def svg(figure: Figure, salt: str) -> str:
    """With text kept as text, so that it can be searched and the reader's own fonts show any script."""
    buffer = io.StringIO()
    saving = {name: value for name, value in _defaults() if name.startswith(("savefig.", "svg."))}
    with settings(), matplotlib.rc_context(saving | {"svg.fonttype": "none", "svg.hashsalt": salt}):
        figure.savefig(buffer, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    drawing = buffer.getvalue()
    # Groups are numbered alike in every chart, and a page may not have an id twice.
    return re.sub(r'<g id="[^"]*"', "<g", drawing[drawing.index("<svg") :])


def _defaults() -> list[tuple[Any, Any]]:
    """Read as a plain dict, since looking up `backend` would start one."""
    return list(dict.items(matplotlib.rcParamsDefault))


@cache
def _fonts() -> list[str]:
    installed = {font.name for font in fontManager.ttflist}
    return ["DejaVu Sans", *(name for name in _CJK_FONTS if name in installed)]


@contextmanager
def settings() -> Iterator[None]:
    own: dict[Any, Any] = {
        **{name: value for name, value in _defaults() if not name.startswith(_SESSION)},
        "font.family": _fonts(),
        "font.size": 9,
        "text.color": INK,
        "text.parse_math": False,
        "axes.axisbelow": True,
        "legend.frameon": False,
        **{f"axes.spines.{side}": False for side in ("left", "right", "top", "bottom")},
        **{f"{axis}tick.major.size": 0 for axis in "xy"},
        **{f"{axis}tick.labelcolor": INK for axis in "xy"},
    }
    with matplotlib.rc_context(own), warnings.catch_warnings():
        # An SVG leaves drawing the letters to the browser, which has more fonts.
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        yield
