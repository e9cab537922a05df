"""Parses a rule file, and puts syntax errors in plain words."""

from __future__ import annotations

import re
from functools import lru_cache
from itertools import pairwise

from lark import Token, Tree, UnexpectedCharacters, UnexpectedInput, UnexpectedToken
from lark.exceptions import VisitError

from ksrules import _limits
from ksrules._errors import Problem, RuleError, nearest
from ksrules._parse import tree
from ksrules._parse.builder import Builder
from ksrules._parse.grammar import lalr_parser
from ksrules._parse.source import Source, Span

_STATEMENT = re.compile(
    r"(use|param|set|unit|table|spread|make|export|internal|let|define|effect|check|require|warn|method|report|example)\s"
)
_MOST_ERRORS = 20
_TERMINALS = {
    "NAME": "a name",
    "NUMBER": "a number",
    "STRING": "a text in double quotes",
    "BLOCK": 'rows between """ and """',
    "COMPARE": "a comparison",
    "$END": "the end of the statement",
}
_STRAY = {
    "“": 'use straight double quotes: "like this"',
    "”": 'use straight double quotes: "like this"',
    "'": 'use double quotes: "like this"',
    '"': "close the quotes on the same line",
    "−": "use a plain hyphen for minus",
    "–": "use a plain hyphen for minus",
    "×": "multiply with *",
    "^": "write power(x, n)",
    "&": "write `and`",
    "|": "write `or`",
    ";": "statements need nothing to end them, and arguments are separated by commas",
    "%": "a percent sign follows a number, as in 50%",
}


def parse(source: Source) -> tree.File:
    try:
        parsed = _installed(source.label, source.text) if source.from_plugin else _parsed(source)
    except UnexpectedInput as error:
        raise RuleError(*(_every_error(source) or [_explain(source, error, 0)])) from None
    try:
        return Builder(source).transform(parsed)
    except VisitError as error:
        raise error.orig_exc from None


@lru_cache(maxsize=128)
def _installed(label: str, text: str) -> Tree[Token]:
    """A program that makes many runs parses the plugins' files once."""
    return _parsed(Source(label, text))


def _too_deep(span: Span) -> RuleError:
    message = f"this formula is nested more deeply than the limit of {_limits.FORMULA_DEPTH}"
    return RuleError(span.problem(message, "name its parts with `let`"))


def _parsed(source: Source) -> Tree[Token]:
    """Parsing a huge formula takes seconds, so now and then it looks whether the one in hand is too deep already."""
    parser, token = lalr_parser().parse_interactive(source.text), None
    for count, token in enumerate(parser.iter_parse(), 1):
        if count >= 1024 and count.bit_count() == 1:
            unfinished = parser.parser_state.value_stack
            if len(unfinished) > 16 * _limits.FORMULA_DEPTH:
                raise _too_deep(Span(source, token.line or 1, token.column or 1, 1))
            for part in unfinished[1:]:
                if isinstance(part, Tree) and not part.data.startswith("_"):
                    _limit_depth(source, part)
    parsed: Tree[Token] = parser.feed_eof(token)  # type: ignore[no-untyped-call]
    _limit_depth(source, parsed)
    return parsed


def _limit_depth(source: Source, parsed: Tree[Token]) -> None:
    pending = [(parsed, -1)]
    while pending:
        node, depth = pending.pop()
        if depth > _limits.FORMULA_DEPTH:
            raise _too_deep(Span(source, node.meta.line, node.meta.column, 1))
        pending += [(child, depth + 1) for child in node.children if isinstance(child, Tree)]


def _every_error(source: Source) -> list[Problem]:
    """Parse each top-level statement alone, so that one error does not hide the next."""
    starts, depth = [0], 0
    for number, line in enumerate(source.lines):
        in_definition = source.lines[starts[-1]].startswith(("define", "make"))
        inner = ("let", "check", "require", "warn") if in_definition else ("set", "table", "report")
        inside_block = depth > 0 and line.startswith(inner)
        if number and _STATEMENT.match(line) and not inside_block:
            starts.append(number)
            depth = 0
        depth += line.count("{") - line.count("}")
    problems: list[Problem] = []
    for start, end in pairwise([*starts, len(source.lines)]):
        try:
            lalr_parser().parse("\n".join(source.lines[start:end]))
        except UnexpectedInput as error:
            problems.append(_explain(source, error, start))
        if len(problems) == _MOST_ERRORS:
            break
    return problems


def _explain(source: Source, error: UnexpectedInput, lines_before: int) -> Problem:
    line = lines_before + max(error.line, 1)
    if isinstance(error, UnexpectedCharacters):
        hint = _STRAY.get(error.char, "remove it, or put it inside double quotes")
        return Span(source, line, error.column, 1).problem(f"unexpected character `{error.char}`", hint)
    assert isinstance(error, UnexpectedToken)
    token = error.token
    expected = sorted(_spoken(name) for name in error.accepts or error.expected)
    wanted = _choices(expected)
    if token.type == "$END":
        end = Span(source, lines_before + (token.end_line or 1), token.end_column or 1, 1)
        return end.problem("this statement is not finished", f"expected {wanted}")
    keywords = [word.strip("`") for word in expected if word[1].isalpha() and word.startswith("`")]
    if source.lines[line - 1][max(error.column - 2, 0) : error.column] == "<>":
        hint = "for `is not equal to`, write !="
    elif token == "=" and ("a comparison" in expected or "`then`" in expected):
        hint = "to compare, write ==; to start a statement, write its keyword first"
    elif len(token) > 2 and (match := nearest(token, keywords)):
        hint = f"did you mean `{match}`?"
    else:
        hint = f"expected {wanted}"
    return Span(source, line, error.column, len(token)).problem(f"unexpected `{token[:40]}`", hint)


def _spoken(terminal: str) -> str:
    return _TERMINALS.get(terminal) or f"`{lalr_parser().get_terminal(terminal).pattern.value}`"


def _choices(expected: list[str]) -> str:
    if "`effect`" in expected and "`param`" in expected:
        start = "an operator, or " if "`+`" in expected else ""
        return f"{start}a statement such as `use`, `param`, `let`, `effect` or `report`"
    if "a number" in expected and "`(`" in expected:
        return "a formula"
    if "`*`" in expected:
        closers = [word for word in expected if word in ("`)`", "`}`", "`then`", "`else`")]
        expected = ["an operator", *closers]
    return " or ".join([", ".join(expected[:-1]), expected[-1]] if len(expected) > 1 else expected)
