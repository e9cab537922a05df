"""The commands for a review: check, diff, doc and verify."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import typer

from ksrules._cli.common import Rules, data_items, expanded, logging, say, with_run_options
from ksrules._errors import KsrulesError, Problem, UsageError, describe, printable
from ksrules._options import Options

Encoding = Annotated[str | None, typer.Option(metavar="NAME", help="The code page of rule files that are not Unicode.")]
Format = Annotated[str, typer.Option(metavar="text|json", help="What to print. Default: text.", show_default=False)]
_STATEMENT_FORMATS = {".html": "html", ".htm": "html", ".md": "md", ".markdown": "md"}


def check(
    rules: Annotated[list[str], typer.Argument(metavar="RULES...", help="Names that `ksrules list` shows, or files.")],
    encoding: Encoding = None,
    format: Format = "text",
) -> None:
    """Prove that the effects explain the return and each report adds up, and run the examples. Needs no data."""
    from ksrules._audit.prove.check import Findings, check_program, findings_json
    from ksrules._resolve.compiler import load_rules

    options, as_json, files = Options(encoding=encoding), _is_json(format), []
    for each in expanded(rules):
        with logging() as log:
            try:
                files.append(check_program(load_rules(each, log, options.encoding), log))
            except KsrulesError as error:
                files.append(Findings(each, None, {}, tuple(log.entries), [], error.problems))
        if not as_json:
            _complain(files[-1].problems)
            say(str(files[-1]))
    if as_json:
        say(findings_json(files))
    raise typer.Exit(max(2 if each._errors else int(not each.ok) for each in files))


@with_run_options
def diff(
    old: Annotated[str, typer.Argument(metavar="OLD", help="The earlier rules: a name or a .ksr file.")],
    new: Annotated[str, typer.Argument(metavar="NEW", help="The later rules.")],
    options: Options,
    data: Annotated[
        list[str] | None, typer.Argument(metavar="[DATA...]", help="Data on which to measure the change.")
    ] = None,
    format: Format = "text",
) -> None:
    """Say what changed in meaning between two versions of the rules, and with data, by how much."""
    from ksrules._audit.compare.comparison import comparison

    as_json = _is_json(format)
    with logging() as log:
        found = comparison(old, new, data_items(data or []), options, log)
    say(found.to_json() if as_json else str(found))
    raise typer.Exit(int(found.changed))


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


def verify(
    record: Annotated[Path, typer.Argument(metavar="FILE", help="What `run --record` wrote.")], format: Format = "text"
) -> None:
    """Run a record again, and say whether rules, inputs and figures are still the same."""
    from ksrules._audit.record.verify import verify as replay

    as_json = _is_json(format)
    with logging() as log:
        found = replay(record, log)
    print(found.to_json() if as_json else found, file=sys.stdout if found or as_json else sys.stderr)
    raise typer.Exit(int(not found.ok))


def _is_json(format: str) -> bool:
    if format not in ("text", "json"):
        raise UsageError(f"--format cannot be `{format}`", hint="choose `text` or `json`")
    return format == "json"


def _complain(problems: Sequence[Problem]) -> None:
    if problems:
        sys.stdout.flush()
        print(describe(problems), end="\n\n", file=sys.stderr)
