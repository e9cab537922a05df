"""All that `diff` says of two versions of the rules."""

from __future__ import annotations

import os
from dataclasses import dataclass

from ksrules._audit.compare.diff import Change, compare, describe
from ksrules._audit.compare.impact import Impact, impact
from ksrules._audit.plain import as_dicts, as_json
from ksrules._errors import KsrulesError, Log, Problem, UsageError
from ksrules._options import Options, flag
from ksrules._run.job import Data, execute, load_rules


@dataclass(frozen=True)
class Comparison:
    """It is true if `changed`: the meaning differs, or a figure does on the data."""

    old: str
    new: str
    changes: tuple[Change, ...]
    warnings: tuple[Problem, ...]
    _impact: Impact | None

    @property
    def changed(self) -> bool:
        return any(change.alters_meaning for change in self.changes) or bool(self._impact and self._impact.moved)

    @property
    def figures(self) -> list[dict[str, object]] | None:
        """With data, how far each column moves."""
        return self._impact.figures if self._impact else None

    def __bool__(self) -> bool:
        return self.changed

    def to_json(self) -> str:
        fields = {"old": self.old, "new": self.new, "changed": self.changed}
        more = {"changes": [change._plain() for change in self.changes], "figures": self.figures}
        return as_json("diff", {**fields, **more, "warnings": as_dicts(self.warnings)})

    def __str__(self) -> str:
        parts = [describe(self.changes), *([self._impact.text] if self._impact else [])]
        if self.changed and not any(change.alters_meaning for change in self.changes):
            parts.append("The figures differ all the same, so this counts as a change.")
        return "\n\n".join(parts)


def comparison(
    old: str | os.PathLike[str], new: str | os.PathLike[str], data: Data, options: Options, log: Log
) -> Comparison:
    if not data and (idle := [name for name in options.given() if name != "encoding"]):
        raise UsageError(f"{flag(idle[0])} applies only to a run on data", hint="add DATA, or leave the option out")
    names = [os.fspath(old), os.fspath(new)]
    before, after = (load_rules(each, log, options.encoding) for each in (old, new))
    outcomes = []
    for name, program in zip(names, (before, after), strict=True) if data else ():
        try:
            outcomes.append(execute(program, data, options, log))
        except KsrulesError as error:
            raise type(error)(f"{name} does not run on this data", *error.problems) from error
    changes = tuple(compare(before, after))
    return Comparison(names[0], names[1], changes, tuple(log.entries), impact(*outcomes) if data else None)
