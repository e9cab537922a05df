"""The commands that write something to start from: template, new rules and new plugin."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from ksrules._cli.common import Rules, logging, say
from ksrules._errors import UsageError

app = typer.Typer(help="Start a rule file or a plugin.", no_args_is_help=True, rich_markup_mode=None)


def template(
    rules: Rules,
    output: Annotated[Path, typer.Option("--output", "-o", metavar="FILE.xlsx", help="The workbook to write.")],
) -> None:
    """Write an input workbook with the sheets and headers that the rules read."""
    from ksrules._read.template import template_workbook
    from ksrules._render.files import write_whole
    from ksrules._resolve.compiler import load_rules
    from ksrules._specs import table_specs

    if output.suffix.lower() != ".xlsx":
        raise UsageError("a template is a workbook", place=str(output), hint="end the name in .xlsx")
    if output.exists():
        raise UsageError("this file exists, and may have been filled in", place=str(output), hint="choose another name")
    with logging() as log:
        program = load_rules(rules, log)
    write_whole(output, template_workbook(table_specs(program), program.root.name), [])
    say(f"Wrote {output}")
