"""Compiles a report's `default` and `fixed` lines."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from ksrules._errors import suggest
from ksrules._operations.node import show_value
from ksrules._operations.shapes import refuse
from ksrules._options import WINDOWS_HINT, split_list, window_fault
from ksrules._parse import tree
from ksrules._resolve.model import Defaults

KEYWORDS = ("default", "fixed")
_EXAMPLES = {"sort": "total", "top": "5", "windows": '["qtd", "ytd"]', "annualise": "yes", "detail": "id"}


def with_default(defaults: Defaults, item: tree.Column) -> Defaults:
    (name, span), formula = item.name, item.formula
    if name not in _EXAMPLES:
        raise refuse(span, f"a report has no default for `{name}`", suggest(name, _EXAMPLES, "it has them for"))
    if item.kind.text == "fixed" and name != "detail":
        raise refuse(item.kind.span, "only `detail` can be fixed", f"write `default {name}`")
    value = (
        formula.text if isinstance(formula, tree.Name) else formula.value if isinstance(formula, tree.Literal) else None
    )
    texts = split_list([value] if isinstance(value, str) else value if isinstance(value, tuple) else [])
    if name == "top" and isinstance(value, float) and value >= 0 and value.is_integer():
        return replace(defaults, top=int(value))
    if name == "sort" and len(texts) == 1:
        return replace(defaults, sort=texts[0])
    if name == "annualise" and value in ("yes", "no"):
        return replace(defaults, annualise=value == "yes")
    if name == "detail" and texts:
        return replace(defaults, detail=tuple(map(str.lower, texts)), is_detail_fixed=item.kind.text == "fixed")
    if name == "windows" and texts:
        if fault := window_fault(texts):
            raise refuse(formula.span, f"`windows` {fault}", WINDOWS_HINT)
        return replace(defaults, windows=texts)
    raise refuse(formula.span, f"this is no value for `{name}`", f"write it as in `default {name} = {_EXAMPLES[name]}`")


def default_lines(defaults: Defaults) -> Iterator[str]:
    """As a rule file would say them."""
    if defaults.sort:
        yield f'default sort = "{defaults.sort}"'
    if defaults.top:
        yield f"default top = {defaults.top}"
    if defaults.windows:
        yield f"default windows = {show_value(defaults.windows)}"
    if defaults.annualise:
        yield "default annualise = yes"
    if defaults.detail:
        yield f"{'fixed' if defaults.is_detail_fixed else 'default'} detail = {show_value(defaults.detail)}"
