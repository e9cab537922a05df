"""The text of a rule file, and positions in it."""

from __future__ import annotations

import hashlib
import re
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from ksrules import _limits
from ksrules._errors import DataError, Excerpt, Log, Problem, RuleError
from ksrules._frozen import frozen
from ksrules._text import decode


@dataclass(frozen=True, eq=False)
class Source:
    label: str
    text: str
    path: Path | None = None
    from_plugin: bool = False

    @cached_property
    def lines(self) -> list[str]:
        return self.text.split("\n")

    @property
    def sha256(self) -> str:
        """Of the decoded text, so that line ends and encodings make no difference."""
        return hashlib.sha256(self.text.encode()).hexdigest()

    def doc_above(self, line: int) -> str:
        """The `##` comment that ends just above a line."""
        start = line - 1
        while start > 0 and self.lines[start - 1].lstrip().startswith("##"):
            start -= 1
        return "\n".join(text.lstrip().lstrip("#").strip() for text in self.lines[start : line - 1])

    @property
    def doc(self) -> str:
        """The `##` comment that opens the file, when a blank line sets it apart."""
        end = next((n for n, text in enumerate(self.lines) if not text.startswith("##")), len(self.lines) - 1)
        return "" if self.lines[end].strip() else self.doc_above(end + 1)


@frozen
class Span:
    source: Source
    line: int
    column: int
    width: int

    def __str__(self) -> str:
        return f"{self.source.label}:{self.line}"

    def problem(self, message: str, hint: str = "", severity: str = "error") -> Problem:
        excerpt = Excerpt(self.line, self.source.lines[self.line - 1], self.column, self.width)
        return Problem(message, f"{self}:{self.column}", hint, severity=severity, _excerpt=excerpt)


def read_source(path: Path, label: str, log: Log, encoding: str | None = None, from_plugin: bool = False) -> Source:
    try:
        with path.open("rb") as file:
            data = file.read(_limits.RULE_FILE_BYTES + 1)
    except OSError as error:
        raise RuleError(f"cannot read the rule file: {error.strerror}", place=label) from error
    if len(data) > _limits.RULE_FILE_BYTES:
        raise RuleError(
            f"the rule file is over the limit of {_limits.RULE_FILE_BYTES:,} bytes",
            place=label,
            hint="split it into files that `use` one another; if this is data, the rules come first on the line",
        )
    try:
        text = decode(data, label, log, encoding)
    except DataError as error:
        raise RuleError(*error.problems) from error
    return Source(label, re.sub(r"\r\n?", "\n", text), path, from_plugin)
