"""A report's formulas and linker in the words of their labels, for readers who never see the rules."""

from __future__ import annotations

import re

from ksrules._operations.names import Key, ParamRef, RuleRef
from ksrules._operations.node import Node, show
from ksrules._resolve.model import Report
from ksrules._resolve.reporting.reports import title
from ksrules.plugin import Linker, TermLinker

_SIGNS = {
    "==": "is",
    "!=": "is not",
    "<": "is under",
    "<=": "is at most",
    ">": "is over",
    ">=": "is at least",
    "in": "is one of",
    "-": "−",
    "*": "×",
}
_TEXT_OR_SIGN = re.compile(r'"([^"]*)"|(?<= )(==|!=|<=?|>=?|in|-|\*)(?= )')


def spoken(report: Report, linker: Linker | TermLinker | None) -> dict[str, str]:
    """For `explains`, `where` and `linker`, of those that there are."""
    words = {"linker": linker.label or title(linker.name)} if linker else {}
    if report.where:
        words["where"] = _in_words(report.where)
    if report.explains:
        same = (c.label for c in report.columns if c.kind == "subtotal" and show(c.formula) == show(report.explains))
        words["explains"] = next(same, None) or _in_words(report.explains)
    return words


def _in_words(formula: Node) -> str:
    def label(node: Node) -> str | None:
        """In quotes, so that a sign in it is left alone."""
        if isinstance(node, RuleRef) and node.rule.label:
            return f'"{node.rule.label}"'
        if isinstance(node, RuleRef | ParamRef | Key):
            return '"' + show(node).removeprefix("key.").replace("_", " ") + '"'
        return None

    return _TEXT_OR_SIGN.sub(lambda found: _SIGNS[found[2]] if found[2] else found[1], show(formula, label))
