"""All that can be established about a rule file without the user's data."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from ksrules._audit.document.reach import unused
from ksrules._audit.plain import as_dicts, as_json
from ksrules._audit.prove.examples import Worked, run_examples
from ksrules._audit.prove.method import prove_method
from ksrules._audit.prove.proof import Proof, prove
from ksrules._errors import Log, Problem, printable
from ksrules._link.linking import Scheme
from ksrules._link.report import Needs
from ksrules._operations.shapes import finest
from ksrules._options import Options
from ksrules._resolve.model import Program
from ksrules._resolve.parameters import parameter_values


@dataclass(frozen=True)
class Findings:
    """What `check` established. It is true if nothing is disproved and no example fails.

    `method` is None for rules with no return to explain, and so is an entry of `reports` with no `explains`.
    """

    rules: str
    method: Proof | None
    reports: dict[str, Proof | None]
    warnings: tuple[Problem, ...]
    _examples: list[Worked]
    _errors: tuple[Problem, ...] = ()  # of a file that does not compile

    @property
    def problems(self) -> tuple[Problem, ...]:
        tested = (each.problems for each in (self.method, *self.reports.values()) if each)
        return sum([*tested, *(worked.problems for worked in self._examples)], self._errors)

    @property
    def ok(self) -> bool:
        return not self.problems

    def __bool__(self) -> bool:
        return self.ok

    def to_json(self) -> str:
        return findings_json([self])

    def _plain(self) -> dict[str, Any]:
        return {
            "rules": self.rules,
            "ok": self.ok,
            "compiles": not self._errors,
            "method": self.method and self.method._plain(),
            "reports": {name: proof and proof._plain() for name, proof in self.reports.items()},
            "examples": [{"title": each.example.title.text, "ok": not each.problems} for each in self._examples],
            "problems": as_dicts(self.problems),
            "warnings": as_dicts(self.warnings),
        }

    def __str__(self) -> str:
        if self._errors:
            return f"{printable(self.rules)}: does not compile"
        lines = [f"{self.rules}: {'ok' if self.ok else 'FAILED'}", *(_method_lines(self.method) if self.method else ())]
        lines += [f"  report {name}: {proof or 'no `explains` to prove'}" for name, proof in self.reports.items()]
        lines += [f'  example "{worked.example.title.text}": {worked}' for worked in self._examples]
        return "\n".join(map(printable, lines))


def findings_json(files: Sequence[Findings]) -> str:
    return as_json("check", {"ok": all(files), "files": [each._plain() for each in files]})


def _method_lines(proof: Proof) -> Iterator[str]:
    yield f"  method: {proof.verdict}"
    yield f"    claim: {proof.claim}"
    if proof.remark:
        yield f"    why: {proof.remark}"
    yield from (f"    assumes: {each}" for each in proof.assumptions)
    if proof.counterexample:
        yield "    A run misses the return on this data:"
        yield from textwrap.indent(str(proof.counterexample), "      ").splitlines()


def check_program(program: Program, log: Log) -> Findings:
    for warning in unused(program):
        log.add(warning)
    scheme = Scheme.choose(program.method, parameter_values(program, {}), Options())
    for report in program.reports.values():
        for root in Needs(report, scheme).roots:
            finest(root.args[:2], root.span)  # refuses a `where` that does not fit a column, as every run would
    reports = {name: prove(program, report) for name, report in program.reports.items()}
    return Findings(
        program.root.source.label, prove_method(program), reports, tuple(log.entries), run_examples(program)
    )
