"""The commands that compute: run, demo and explain."""

from __future__ import annotations

import os
import shutil
import sys
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ksrules._cli.common import DataArguments, Rules, data_items, logging, pairs, say, with_run_options
from ksrules._cli.progress import progress
from ksrules._errors import UsageError, counted, describe, printable
from ksrules._options import Options

if TYPE_CHECKING:
    from ksrules._link.outcome import Outcome
    from ksrules._run.job import Data

Format = Annotated[
    str | None, typer.Option("--format", metavar="table|csv|json", help="What to print. Default: table.")
]
Output = Annotated[
    Path | None,
    typer.Option("--output", "-o", metavar="FILE", help="Write .html, .xlsx, .csv, .json, .parquet or .txt instead."),
]
Record = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Also write a record that `ksrules verify` can replay.")
]
_PRINTABLE = ("table", "csv", "json")


@with_run_options
def run(
    rules: Rules,
    data: DataArguments,
    options: Options,
    format: Format = None,
    output: Output = None,
    record: Record = None,
) -> None:
    """Run a methodology or a rule file on your data."""
    _run(rules, data_items(data), options, format, output, record)


@with_run_options
def demo(
    options: Options,
    name: Annotated[str | None, typer.Argument(metavar="[RULES]", help="Default: the featured ones.")] = None,
    save_data: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="Copy the example data here instead.")
    ] = None,
    format: Format = None,
    output: Output = None,
) -> None:
    """Run a methodology or a rule file on bundled example data."""
    from ksrules._run.demos import demo_data, featured, save_demo_data

    names = [name] if name else featured()
    if save_data:
        say("\n".join(f"Wrote {path}" for path in save_demo_data(names[0], save_data)))
        return
    if len(names) > 1 and (output or format not in (None, "table")):
        raise UsageError("this prints several reports", hint=f"name one, as in `ksrules demo {names[0]}`")
    for at, each in enumerate(names):
        if at:
            say("")
        _run(each, [(None, demo_data(each))], options, format, output, None)


@with_run_options
def explain(
    rules: Rules,
    data: DataArguments,
    value: Annotated[str, typer.Option(metavar="NAME", help="A report column or an effect.")],
    options: Options,
    where: Annotated[list[str] | None, typer.Option(metavar="KEY=VALUE", help="The row. Default: the total.")] = None,
    depth: Annotated[int | None, typer.Option(metavar="N", min=0, help="How many levels to unfold.")] = None,
    format: Annotated[str, typer.Option(metavar="text|json", help="What to print.")] = "text",
) -> None:
    """Unfold one figure into its formulas, down to the input rows."""
    from ksrules._audit.trace.explain import explain_figure
    from ksrules._run.job import load_rules

    if format not in ("text", "table", "json"):
        raise UsageError(f"--format cannot be `{format}`", hint="choose `text` or `json`")
    keys = pairs(where or [], "--where", "KEY=VALUE")
    with logging() as log, progress():
        trace = explain_figure(
            load_rules(rules, log, options.encoding), data_items(data), options, log, value, keys, depth
        )
    say(trace.to_json() if format == "json" else str(trace))


def _run(
    rules: str, data: Data, options: Options, format: str | None, output: Path | None, record: Path | None
) -> None:
    from ksrules._render.files import check_writable, write_whole
    from ksrules._render.formats import check_format, render
    from ksrules._render.result import Result
    from ksrules._run.job import chosen_reports, execute, load_rules

    chosen = _format(format, output, record)
    with logging() as log, progress() as doing:
        program = load_rules(rules, log, options.encoding)
        check_format(chosen, len(chosen_reports(program, options.report)))
        targets = [path for path in (output, record) if path]
        for path in targets:
            check_writable(path, [Path(item) for _, item in data if isinstance(item, str) and os.path.isfile(item)])  # noqa: PTH113
        outcome = execute(program, data, options, log, doing)
        protected = Result(outcome)._protected
        doing("Writing")
        contents = {output: render(outcome, chosen, to_file=True)} if output else {}
        if record:
            from ksrules._audit.record.writing import record_bytes

            contents[record] = record_bytes(program, data, options, outcome, record)
        for path in targets:
            check_writable(path, protected)
        for path, content in contents.items():
            write_whole(path, content, protected)
    if output:
        print(f"Wrote {printable(str(output))}", file=sys.stderr)
    else:
        _print(outcome, chosen)
    if outcome.skipped:
        for account, problems in outcome.skipped.items():
            reasons = describe(replace(problem, _kind="any") for problem in problems)
            print(f"\nAccount {printable(account)} was left out:\n{reasons}", file=sys.stderr)
        print(f"\n{counted(len(outcome.skipped), 'account')} left out.", file=sys.stderr)
        raise typer.Exit(2)


def _format(format: str | None, output: Path | None, record: Path | None) -> str:
    from ksrules._render.formats import format_for

    if output and record and output.resolve() == record.resolve():
        raise UsageError("-o and --record name the same file", hint="give each its own")
    if output and format and format_for(output) != format:
        raise UsageError(f"--format {format} does not match `{output.name}`", hint="with -o, leave --format out")
    if format and not output and format not in _PRINTABLE:
        raise UsageError(
            f"--format cannot be `{format}`", hint="choose table, csv or json; for others, write -o FILE.html"
        )
    return format_for(output) if output else format or "table"


def _print(outcome: Outcome, format: str) -> None:
    from ksrules._render.formats import render
    from ksrules._render.terminal import terminal_text

    if format == "table":
        is_terminal = sys.stdout.isatty()
        width = shutil.get_terminal_size().columns if is_terminal else None
        styled = is_terminal and not os.environ.get("NO_COLOR")
        say(terminal_text(outcome, width, styled, encoding=sys.stdout.encoding or "utf-8"))
    else:
        sys.stdout.flush()
        sys.stdout.buffer.write(render(outcome, format))
    sys.stdout.flush()
