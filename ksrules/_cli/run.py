"""The commands that compute: run, demo and explain."""

from __future__ import annotations

import os
import shutil
import sys
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ksrules._cli.common import OUTPUT_OPTIONS, data_items, logging, pairs, say, with_settings
from ksrules._cli.jobs import Job, job_text, names_rules, read_job
from ksrules._cli.progress import progress
from ksrules._errors import UsageError, counted, describe, printable

if TYPE_CHECKING:
    from ksrules._link.outcome import Outcome

Rules = Annotated[str | None, typer.Argument(metavar="RULES", help="A name that `ksrules list` shows, or a .ksr file.")]
DataArguments = Annotated[
    list[str] | None,
    typer.Argument(metavar="DATA...", help="A file, a folder of tables, a workbook, or TABLE=PATH pairs."),
]
JobFile = Annotated[
    Path | None, typer.Option("--job", metavar="FILE.toml", help="Take rules, data and options from a saved job.")
]
Settings = dict[str, Any]
_PRINTABLE = ("table", "csv", "json")
_FILES_NAMED = 10


@with_settings(*OUTPUT_OPTIONS)
def run(
    settings: Settings,
    rules: Rules = None,
    data: DataArguments = None,
    job: JobFile = None,
    save_job: Annotated[
        Path | None, typer.Option(metavar="FILE.toml", help="Also write this run as a job, for --job to repeat.")
    ] = None,
) -> None:
    """Run a methodology or a rule file on your data."""
    _run(_job(rules, data, settings, job), save_job)


@with_settings(*(name for name in OUTPUT_OPTIONS if name != "record"))
def demo(
    settings: Settings,
    name: Annotated[str | None, typer.Argument(metavar="[RULES]", help="Default: the featured ones.")] = None,
    save_data: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="Copy the example data here instead.")
    ] = None,
) -> None:
    """Run a methodology or a rule file on bundled example data."""
    from ksrules._run.demos import demo_data, featured, save_demo_data

    names = [name] if name else featured()
    if save_data:
        say("\n".join(f"Wrote {path}" for path in save_demo_data(names[0], save_data)))
        return
    if len(names) > 1 and ("output" in settings or settings.get("format", "table") != "table"):
        raise UsageError("this prints several reports", hint=f"name one, as in `ksrules demo {names[0]}`")
    for at, each in enumerate(names):
        if at:
            say("")
        _run(Job(each, [(None, str(demo_data(each)))], settings))


@with_settings()
def explain(
    settings: Settings,
    rules: Rules = None,
    data: DataArguments = None,
    *,
    value: Annotated[str, typer.Option(metavar="NAME", help="A report column or an effect.")],
    where: Annotated[list[str] | None, typer.Option(metavar="KEY=VALUE", help="The row. Default: the total.")] = None,
    depth: Annotated[int | None, typer.Option(metavar="N", min=0, help="How many levels to unfold.")] = None,
    format: Annotated[str, typer.Option(metavar="text|json", help="What to print.")] = "text",
    job: JobFile = None,
) -> None:
    """Unfold one figure into its formulas, down to the input rows."""
    from ksrules._audit.trace.explain import explain_figure
    from ksrules._run.job import load_rules

    if format not in ("text", "table", "json"):
        raise UsageError(f"--format cannot be `{format}`", hint="choose `text` or `json`")
    keys, asked = pairs(where or [], "--where", "KEY=VALUE"), _job(rules, data, settings, job)
    with logging() as log, progress():
        program = load_rules(asked.rules, log, asked.options.encoding)
        trace = explain_figure(program, asked.data, asked.options, log, value, keys, depth)
    say(trace.to_json() if format == "json" else str(trace))


def _job(rules: str | None, data: list[str] | None, settings: Settings, saved: Path | None) -> Job:
    if saved and rules and not names_rules(rules):
        data = [rules, *(data or [])]
        rules = None
    job = Job(rules or "", data_items(data or []), settings)
    if saved:
        with logging() as log:
            job = read_job(saved).overridden(job, log)
    if not job.rules or not job.data:
        hint = "name the rules and then the data, as in `ksrules run brinson_fachler holdings.csv`; or give --job"
        missing = "data" if job.rules else "rules"
        hint = f'add a line {missing} = "..." to the job' if saved else hint
        raise UsageError(f"missing {missing.upper()}", place=str(saved or ""), hint=hint)
    return job


def _run(job: Job, save_job: Path | None = None) -> None:
    from ksrules._audit.formulas.saving import check_name, save_formulas
    from ksrules._render.cover import Cover
    from ksrules._render.destinations import is_per_account, save
    from ksrules._render.files import check_writable, write_whole
    from ksrules._render.formats import check_format
    from ksrules._render.result import Result
    from ksrules._run.job import chosen_reports, load_rules, perform

    options, output, record = job.options, job.settings.get("output"), job.settings.get("record")
    chosen = _format(job.settings.get("format"), output)
    cover = Cover.of(job.settings.get("title"), job.settings.get("logo"))
    _check_names(output, record, save_job)
    if formulas := job.settings.get("formulas"):
        check_name(output)
    contents = {save_job: job_text(job, save_job).encode(errors="backslashreplace")} if save_job else {}
    with logging() as log, progress() as doing:
        program = load_rules(job.rules, log, options.encoding)
        check_format(chosen, len(chosen_reports(program, options.report)))
        for path in filter(None, (output, record, save_job)):
            inputs = [Path(item) for _, item in job.data if os.path.isfile(item)]  # noqa: PTH113
            check_writable(path, inputs, may_lack_folder=is_per_account(path))
        done = perform(program, job.data, options, log, doing)
        outcome, protected = done.outcome, Result(done.outcome)._protected
        doing("Writing")
        if record:
            from ksrules._audit.record.writing import record_bytes

            contents[record] = record_bytes(program, job.data, options, outcome, record)
        for path in contents:
            check_writable(path, protected)
        write = partial(save_formulas, done, log) if formulas else partial(save, outcome)
        written = write(output, cover, protected) if output else []
        for path, content in contents.items():
            write_whole(path, content, protected)
    if not output:
        _print(outcome, chosen, cover.title)
    names = [f"{len(written):,} files as {output}"] if len(written) > _FILES_NAMED else written
    for name in filter(None, [*names, save_job]):
        print(f"Wrote {printable(str(name))}", file=sys.stderr)
    if outcome.skipped:
        _list_skipped(outcome, output if output and is_per_account(output) else None)
        raise typer.Exit(2)


def _list_skipped(outcome: Outcome, pattern: Path | None) -> None:
    from ksrules._render.destinations import account_paths

    paths = account_paths(pattern, list(outcome.skipped)) if pattern else {}
    for account, problems in outcome.skipped.items():
        reasons = describe(replace(problem, _kind="any") for problem in problems)
        print(f"\nAccount {printable(account)} was left out:\n{reasons}", file=sys.stderr)
        if account in paths and paths[account].exists():
            print(f"{printable(str(paths[account]))} is from an earlier run.", file=sys.stderr)
    print(f"\n{counted(len(outcome.skipped), 'account')} left out.", file=sys.stderr)


def _check_names(output: Path | None, record: Path | None, save_job: Path | None) -> None:
    from ksrules._render.destinations import is_per_account

    if output and record and output.resolve() == record.resolve():
        raise UsageError("-o and --record name the same file", hint="give each its own")
    if save_job and (save_job.suffix.lower() != ".toml" or save_job == record):
        raise UsageError("a job needs a .toml file of its own", place=str(save_job), hint="name it as in monthly.toml")
    if shared := next((path for path in (record, save_job) if path and is_per_account(path)), None):
        hint = "leave {account} out of its name"
        raise UsageError("a record or a job covers all the accounts of a run", place=str(shared), hint=hint)


def _format(format: str | None, output: Path | None) -> str:
    from ksrules._render.formats import format_for

    if output and format and format_for(output) != format:
        raise UsageError(f"--format {format} does not match `{output.name}`", hint="with -o, leave --format out")
    if format and not output and format not in _PRINTABLE:
        raise UsageError(
            f"--format cannot be `{format}`", hint="choose table, csv or json; for others, write -o FILE.html"
        )
    return format_for(output) if output else format or "table"


def _print(outcome: Outcome, format: str, title: str) -> None:
    from ksrules._render.formats import render
    from ksrules._render.terminal import terminal_text

    if format == "table":
        is_terminal = sys.stdout.isatty()
        width = shutil.get_terminal_size().columns if is_terminal else None
        styled = is_terminal and not os.environ.get("NO_COLOR")
        say(terminal_text(outcome, width, styled, encoding=sys.stdout.encoding or "utf-8", title=title))
    else:
        sys.stdout.flush()
        sys.stdout.buffer.write(render(outcome, format))
    sys.stdout.flush()
