"""The commands for a review: check, diff, doc and verify."""

from __future__ import annotations

import sys
from pathlib import Path
from typing import Annotated

import typer

from ksrules._cli.common import Rules, data_items, logging, say, with_run_options
from ksrules._errors import KsrulesError, Problem, UsageError, describe, printable
from ksrules._options import Options, flag

Encoding = Annotated[str | None, typer.Option(metavar="NAME", help="The code page of rule files that are not Unicode.")]
_STATEMENT_FORMATS = {".html": "html", ".htm": "html", ".md": "md", ".markdown": "md"}


def check(
    rules: Annotated[list[str], typer.Argument(metavar="RULES...", help="Names that `ksrules list` shows, or files.")],
    encoding: Encoding = None,
) -> None:
    """Prove that each report adds up, and run the worked examples. Needs no data."""
    from ksrules._audit.prove.check import check_program
    from ksrules._resolve.compiler import load_rules

    options, status = Options(encoding=encoding), 0
    for each in rules:
        try:
            with logging() as log:
                findings = check_program(load_rules(each, log, options.encoding), log)
        except KsrulesError as error:
            _complain(list(error.problems))
            say(f"{printable(each)}: does not compile")
            status = 2
            continue
        _complain(findings.problems)
        say(str(findings))
        status = max(status, 1 if findings.problems else 0)
    raise typer.Exit(status)


@with_run_options
def diff(
    old: Annotated[str, typer.Argument(metavar="OLD", help="The earlier rules: a name or a .ksr file.")],
    new: Annotated[str, typer.Argument(metavar="NEW", help="The later rules.")],
    options: Options,
    data: Annotated[
        list[str] | None, typer.Argument(metavar="[DATA...]", help="Data on which to measure the change.")
    ] = None,
) -> None:
    """Say what changed in meaning between two versions of the rules, and with data, by how much."""
    from ksrules._audit.compare import diff as meaning
    from ksrules._resolve.compiler import load_rules

    if not data and (idle := [name for name in options.given() if name != "encoding"]):
        raise UsageError(f"{flag(idle[0])} applies only to a run on data", hint="add DATA, or leave the option out")
    with logging() as log:
        programs = [load_rules(each, log, options.encoding) for each in (old, new)]
        changes = meaning.compare(*programs)
    say(meaning.describe(changes))
    changed = any(change.alters_meaning for change in changes)
    if data:
        from ksrules._audit.compare.impact import impact
        from ksrules._run.job import execute

        outcomes = []
        with logging() as log:
            for name, program in zip((old, new), programs, strict=True):
                try:
                    outcomes.append(execute(program, data_items(data), options, log))
                except KsrulesError as error:
                    raise type(error)(f"{name} does not run on this data", *error.problems) from error
        measured = impact(*outcomes)
        say("\n" + measured.text)
        if measured.moved and not changed:
            say("\nThe figures differ all the same, so this counts as a change.")
        changed = changed or measured.moved
    raise typer.Exit(1 if changed else 0)


def doc(
    rules: Rules,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE", help="Write .html or .md. Default: print Markdown.")
    ] = None,
    encoding: Encoding = None,
) -> None:
    """Write a methodology statement: formulas, sources, inputs, proofs and the dependency graph."""
    from ksrules._audit.document.statement import statement
    from ksrules._audit.prove.check import check_program
    from ksrules._render.files import write_whole
    from ksrules._resolve.compiler import load_rules

    format = _STATEMENT_FORMATS.get(output.suffix.lower()) if output else "md"
    if format is None:
        raise UsageError("a statement is written as .html or .md", place=str(output), hint="change the extension")
    with logging() as log:
        program = load_rules(rules, log, Options(encoding=encoding).encoding)
        findings = check_program(program, log)
        if findings.problems:
            log.warn("these rules fail their check, and the statement says so", hint="`ksrules check` has the details")
    text = statement(program, findings, format)
    if output is None:
        sys.stdout.flush()
        sys.stdout.buffer.write(text.encode(errors="backslashreplace"))  # Markdown is UTF-8, also when redirected
        return
    rule_files = [module.source.path for module in program.modules if module.source.path]
    write_whole(output, text.encode(errors="backslashreplace"), rule_files)
    print(f"Wrote {printable(str(output))}", file=sys.stderr)


def verify(record: Annotated[Path, typer.Argument(metavar="FILE", help="What `run --record` wrote.")]) -> None:
    """Run a record again, and say whether rules, inputs and figures are still the same."""
    from ksrules._audit.record.verify import verify as replay

    with logging() as log:
        verdict = replay(record, log)
    say(verdict)


def _complain(problems: list[Problem]) -> None:
    if problems:
        sys.stdout.flush()
        print(describe(problems), end="\n\n", file=sys.stderr)
