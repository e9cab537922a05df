"""Reports as one self-contained HTML page, and as a table for notebooks."""

from __future__ import annotations

import base64
import hashlib
import re
from functools import cache
from importlib.resources import files
from typing import Any

import jinja2
from markupsafe import Markup

from ksrules._errors import counted, printable
from ksrules._link.outcome import Outcome
from ksrules._render import captions, series
from ksrules._render.cover import Cover, file_name, for_clients, input_files
from ksrules._render.layout import full_label, short_label
from ksrules._render.page.sections import Section
from ksrules._render.slices import accounts_of

_NOTEBOOK_ROWS = 300
# The printable width of A4 or Letter paper, in CSS pixels, and the size of printed text.
_PORTRAIT, _LANDSCAPE, _PRINTED_TEXT = 690, 950, 11.5


def page_html(outcome: Outcome, cover: Cover) -> str:
    outcome = for_clients(outcome)
    sections = [Section(outcome, report) for report in outcome.reports]
    palette = series.palette(outcome.reports)
    for number, section in enumerate(sections):
        section.add_charts(palette[section.report.name], f"report-{number}")
    script, logo = _asset("page.js"), cover.logo
    widths = [section.width * _PRINTED_TEXT for section in sections]
    paper = _LANDSCAPE if max(widths) > _PORTRAIT / 0.78 else _PORTRAIT
    ends = [each.days[1] for section in sections for block in section.headlines.values() for each in block if each.days]
    return _template("page.html").render(
        outcome=outcome,
        sections=sections,
        title=cover.title or (outcome.method or outcome.rules if sections[1:] else outcome.reports[0].title),
        logo=logo and f"data:image/{logo.kind};base64,{base64.b64encode(logo.content).decode()}",
        accounts=accounts_of(outcome),
        as_of=captions.day_text(max(ends)) if ends else "",
        inputs=input_files(outcome, cover),
        styles=_asset("table.css") + _asset("page.css"),
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        landscape=paper == _LANDSCAPE,
        zooms=[round(min(1, paper / width), 2) for width in widths],
    )


def notebook_html(outcome: Outcome) -> str:
    sections = [Section(outcome, report, _NOTEBOOK_ROWS) for report in outcome.reports]
    return _template("notebook.html").render(outcome=outcome, sections=sections, styles=_asset("table.css"))


def _asset(name: str) -> Markup:
    return Markup(files("ksrules._render.page").joinpath("templates", name).read_text(encoding="utf-8"))


def _visible(value: Any) -> Any:
    """Control characters in users' text are spelled out, so that they cannot reorder the figures beside them."""
    if type(value) is str and not value.isprintable():
        return re.sub(r"[^\n\t]+", lambda found: printable(found.group()), value)
    return value


@cache
def _template(name: str) -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(lambda wanted: str(_asset(wanted))),
        autoescape=True,
        finalize=_visible,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals.update(
        captions=captions, **{each.__name__: each for each in (counted, file_name, full_label, short_label)}
    )
    return environment.get_template(name)
