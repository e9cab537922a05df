"""Takes arguments; gives output and an exit code. Commands import what they need, so that --help stays quick."""

from __future__ import annotations

import gc
import io
import os
import signal
import sys
from types import FrameType
from typing import Annotated

import typer

from ksrules._cli import audit, browse, new, run
from ksrules._cli.common import Command, say
from ksrules._cli.whole_command import whole_command
from ksrules._errors import CheckError, KsrulesError

_INTERRUPTED = 130
_OBJECTS_BETWEEN_COLLECTIONS = 500_000
app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"default_map": {"help": False}},  # with no default, Typer loads pydantic to convert it
)


def _version(asked: bool) -> None:
    if asked:
        import ksrules

        say(f"ksrules {ksrules.__version__}")
        raise typer.Exit


@app.callback()
def _about(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Explain where a portfolio's return came from, by rules that an auditor can read. Try `ksrules demo`."""


app.command(cls=Command)(run.run)
app.command(cls=Command)(run.demo)
app.command("list", cls=Command)(browse.list_all)
app.command(cls=Command)(browse.show)
app.command(cls=Command)(new.template)
app.add_typer(new.app, name="new")
app.command(cls=Command)(audit.check)
app.command(cls=Command)(run.explain)
app.command(cls=Command)(audit.diff)
app.command(cls=Command)(audit.doc)
app.command(cls=Command)(audit.verify)


def _stop(number: int, frame: FrameType | None) -> None:
    raise KeyboardInterrupt


def main() -> None:
    # Importing makes many objects and little garbage, and collecting it takes a fifth of a short run.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    signal.signal(signal.SIGTERM, _stop)  # so that a half-written file is cleared away
    try:
        # Patterns are ours to expand: as several arguments, the parts of one table would be taken for several tables.
        app(prog_name="ksrules", windows_expand_args=False)
    except KsrulesError as error:
        print(f"{error}{whole_command(error, sys.argv[1:])}", file=sys.stderr)
        sys.exit(1 if isinstance(error, CheckError) else 2)
    except KeyboardInterrupt:
        sys.exit(_INTERRUPTED)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    finally:
        gc.freeze()
