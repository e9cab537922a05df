"""All that can be established about a rule file without the user's data."""

from __future__ import annotations

from dataclasses import dataclass

from ksrules._audit.document.reach import unused
from ksrules._audit.prove.examples import Worked, run_examples
from ksrules._audit.prove.proof import Proof, prove
from ksrules._errors import Log, Problem, printable
from ksrules._resolve.model import Program


@dataclass(frozen=True)
class Findings:
    label: str
    proofs: dict[str, Proof | None]
    examples: list[Worked]

    @property
    def problems(self) -> list[Problem]:
        disproofs = [problem for proof in self.proofs.values() if proof for problem in proof.problems]
        return [*disproofs, *(problem for worked in self.examples for problem in worked.problems)]

    def __str__(self) -> str:
        lines = [f"{self.label}: {'FAILED' if self.problems else 'ok'}"]
        lines += [f"  report {name}: {proof or 'no `explains` to prove'}" for name, proof in self.proofs.items()]
        lines += [f'  example "{worked.example.title.text}": {worked}' for worked in self.examples]
        return "\n".join(map(printable, lines))


def check_program(program: Program, log: Log) -> Findings:
    for warning in unused(program):
        log.add(warning)
    proofs = {name: prove(program, report) for name, report in program.reports.items()}
    return Findings(program.root.source.label, proofs, run_examples(program))
