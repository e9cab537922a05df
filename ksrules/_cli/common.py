"""What the commands share: the options of a run, data arguments, and output."""

from __future__ import annotations

import functools
import inspect
import os
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Annotated, Any

import typer

from ksrules._errors import Log, UsageError, describe
from ksrules._options import Options, flag, split_list

Rules = Annotated[str, typer.Argument(metavar="RULES", help="A name that `ksrules list` shows, or a .ksr file.")]
DataArguments = Annotated[
    list[str],
    typer.Argument(metavar="DATA...", help="A file, a folder of tables, a workbook, or TABLE=PATH pairs."),
]

_LISTS = ("report", "by", "segment", "windows")
_PAIRS = ("set", "map")
# Each option's placeholder and help. One without a placeholder is a switch.
_RUN_OPTIONS = {
    "report": ("NAME", "The report to run, or `all`. Can be repeated. Default: the file's first."),
    "by": ("COL,COL", "Columns to group by. Default: the report's, else `segment`."),
    "segment": ("COL,COL", "The level at which decisions were made. Default: --by."),
    "link": ("NAME", "How to join periods. Default: carino."),
    "set": ("PARAM=VALUE", "Change a parameter. Can be repeated."),
    "map": ("[TABLE.]INPUT=COLUMN", "Read an input from a column with another header. Can be repeated."),
    "from_": ("PERIOD", "The first period to include."),
    "to": ("PERIOD", "The last period to include."),
    "every": ("period|month|quarter|year", "Link each of these on its own."),
    "cumulative": ("", "Link from the start to each period, or to the end of each --every."),
    "windows": ("LIST", "Link each of these up to the last period: mtd, qtd, ytd, itd, 3m, 1y, 5y and the like."),
    "annualise": ("", "Show spans of over a year as rates per year."),
    "sort": ("COLUMN", "Order the rows of each group by this figure, highest first."),
    "top": ("N", "Keep the N highest and N lowest rows of each group, and add up the others. 0 keeps all."),
    "money": ("", "Show amounts rather than returns."),
    "percent": ("", "Weights and returns are in percent, with no % sign."),
    "dates": ("dmy|mdy", "Whether 03/04/2024 is day first or month first."),
    "decimal": (".|,", "The decimal mark, where the file leaves it in doubt."),
    "encoding": ("NAME", "The code page of files that are not Unicode."),
    "engine": ("polars|spark", "Where position rows are added up. Default: polars."),
    "keep_going": ("", "Leave out accounts with bad data, list them, and write the others."),
}


def pairs(texts: Sequence[str], option: str, form: str) -> dict[str, str]:
    found: dict[str, str] = {}
    for text in texts:
        name, equals, value = (part.strip() for part in text.partition("="))
        if not name or not equals:
            raise UsageError(f"{option} `{text}` is not of the form {form}")
        if found.setdefault(name, value) != value:
            raise UsageError(f"{option} gives `{name}` twice", hint="keep one")
    return found


def _kind(option: str) -> Any:
    return list[str] if option in (*_LISTS, *_PAIRS) else {"": bool, "N": int}.get(_RUN_OPTIONS[option][0], str)


def with_run_options(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command all the options of a run, as its one parameter `options`."""

    @functools.wraps(command)
    def wrapper(**given: Any) -> None:
        values = {name: value for name in _RUN_OPTIONS if (value := given.pop(name)) is not None}
        values |= {name: split_list(values[name]) for name in _LISTS if name in values}
        values |= {name: pairs(values[name], flag(name), _RUN_OPTIONS[name][0]) for name in _PAIRS if name in values}
        command(**given, options=Options(**values))

    own = inspect.signature(command, eval_str=True).parameters.values()
    parameters = [each.replace(kind=inspect.Parameter.KEYWORD_ONLY) for each in own if each.name != "options"]
    for name, (placeholder, about) in _RUN_OPTIONS.items():
        # A switch can be turned off, since a job or a report may have turned it on.
        flags = flag(name) if placeholder else f"{flag(name)}/{flag('no_' + name)}"
        described = typer.Option(flags, metavar=placeholder or None, help=about, show_default=False)
        option = Annotated[_kind(name) | None, described]  # type: ignore[valid-type]
        parameters.append(inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=option))
    wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {each.name: each.annotation for each in parameters}
    return wrapper


def data_items(arguments: Sequence[str]) -> list[tuple[str | None, object]]:
    """`holdings=x.csv` names a table, unless a file is really called that."""
    items: list[tuple[str | None, object]] = []
    for text in arguments:
        name, equals, path = text.partition("=")
        is_pair = equals and name.isidentifier() and not os.path.exists(text)  # noqa: PTH110 (never raises)
        items.append((name, path) if is_pair else (None, text))
    return items


def say(text: str) -> None:
    print(text.rstrip("\n"))


def show_log(log: Log) -> None:
    if log.entries:
        print(describe(log.entries), end="\n\n", file=sys.stderr)
        log.entries = {}


@contextmanager
def logging() -> Iterator[Log]:
    """Warnings are shown also when an error follows, since they may be its cause."""
    log = Log()
    try:
        yield log
    finally:
        show_log(log)
