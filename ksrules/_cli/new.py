"""The commands that write something to start from: template, new rules and new plugin."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from ksrules._cli.common import Command, Rules, logging, say
from ksrules._errors import UsageError, printable

app = typer.Typer(help="Start a rule file or a plugin.", no_args_is_help=True, rich_markup_mode=None)


def template(
    rules: Rules,
    output: Annotated[Path, typer.Option("--output", "-o", metavar="FILE.xlsx", help="The workbook to write.")],
    books: Annotated[bool, typer.Option("--books", help="Sheets for statements, trades, prices and rates.")] = False,
) -> None:
    """Write an input workbook with the sheets and headers that the rules read."""
    from ksrules._evaluate.plan import Plan
    from ksrules._read.specs import table_specs
    from ksrules._render.files import write_whole
    from ksrules._resolve.compiler import load_rules
    from ksrules._run.grouping import report_keys
    from ksrules._run.making import record_specs
    from ksrules._scaffold.input_workbook import template_workbook

    if output.suffix.lower() != ".xlsx":
        raise UsageError("a template is a workbook", place=str(output), hint="end the name in .xlsx")
    if output.exists():
        raise UsageError("this file exists, and may have been filled in", place=str(output), hint="choose another name")
    with logging() as log:
        program = load_rules(rules, log)
    reports = program.reports.values()
    made = Plan.of([column.formula for report in reports for column in report.columns], program).made_keys
    groups = dict.fromkeys(name for report in reports for name in report_keys(report, ()) if name not in made)
    specs = record_specs(program, log) if books or not program.tables else table_specs(program)
    write_whole(output, template_workbook(specs, program.root.name, list(groups)), [])
    say(f"Wrote {output}")


@app.command("rules", cls=Command)
def new_rules(
    file: Annotated[Path, typer.Argument(metavar="FILE.ksr", help="The rule file to write.")],
    use: Annotated[
        str, typer.Option(metavar="NAME", help="What it builds on: a name that `ksrules list` shows, or a .ksr file.")
    ] = "brinson_detail",
) -> None:
    """Write a commented rule file that runs as it is, with a report to edit."""
    from ksrules._scaffold.rule_file import write_rule_file

    with logging() as log:
        write_rule_file(file, use, log)
    say(f"Wrote {printable(str(file))}")


@app.command("plugin", cls=Command)
def new_plugin(
    name: Annotated[str, typer.Argument(metavar="NAME", help="The name of the methodology, such as house_method.")],
) -> None:
    """Write, in ./NAME, a package with a methodology, a function, a linker and tests."""
    from ksrules._scaffold.plugin_package import write_plugin

    say("\n".join(f"Wrote {path}" for path in write_plugin(name)))
    say(f"\nTo try it:\n  pip install -e ./{name}\n  ksrules demo {name}")
