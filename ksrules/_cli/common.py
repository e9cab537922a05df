"""What the commands share: the options of a run, data arguments, and output."""

from __future__ import annotations

import functools
import glob
import inspect
import os
import re
import sys
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any, get_type_hints

import typer
from typer.core import TyperCommand

from ksrules._errors import Log, UsageError, describe
from ksrules._options import Options, flag, split_list

Rules = Annotated[str, typer.Argument(metavar="RULES", help="A name that `ksrules list` shows, or a .ksr file.")]

_KEYWORD = inspect.Parameter.KEYWORD_ONLY
LISTS = ("report", "by", "segment", "windows")
PAIRS = ("set", "map")
# Each option's placeholder and help. One without a placeholder is a switch.
RUN_OPTIONS = {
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
OUTPUT_OPTIONS = {
    "format": ("table|csv|json", "What to print. Default: table."),
    "output": ("FILE", "Write .html, .xlsx, .csv, .json, .parquet or .txt. With {account}, a file for each account."),
    "formulas": ("", "With -o FILE.xlsx: write the inputs, and the rules as live formulas."),
    "title": ("TEXT", "The title of the table, page or workbook."),
    "logo": ("FILE", "An image for the top of the page or workbook."),
    "record": ("FILE", "Also write a record that `ksrules verify` can replay."),
}


class Command(TyperCommand):
    """Warns of an option that is given twice. It is not refused, since a script may override its own default."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        values, extra, order = self.make_parser(ctx).parse_args(list(args))
        with logging() as log:
            for option, count in Counter(order).items():
                if count > 1 and not option.multiple and (option.secondary_opts or not getattr(option, "is_flag", 1)):
                    value = values[str(option.name)]
                    last = value if isinstance(value, str) else (option.opts if value else option.secondary_opts)[0]
                    message = f"{option.opts[0]} is given {count} times, and only the last counts: `{last}`"
                    log.warn(message, hint="give it once")
        # Typer converts values with pydantic, which takes a tenth of a second to load. Most need no converting.
        kinds = get_type_hints(self.callback)
        plain = {name: _plain(value, kinds.get(name)) for name, value in values.items() if value is not None}
        is_whole = all(each.name in plain for each in self.params if each.required)
        if extra or not is_whole or None in plain.values() or not all(map(str.isprintable, args)):
            return super().parse_args(ctx, args)
        ctx.params.update(plain)
        return []


def _plain(value: object, kind: object) -> object:
    """None for a value that Typer may change or refuse."""
    if isinstance(value, list | tuple):
        return value if kind in (list[str], list[str] | None) else None
    if isinstance(value, str) and kind in (Path, Path | None):
        return Path(value) if value and (os.access(value, os.R_OK) or not os.path.lexists(value)) else None
    return value if isinstance(value, str | bool) and kind in (type(value), type(value) | None) else None


def pair_key(option: str, name: str) -> str:
    """Columns and tables are known by their letters and digits, in any case. Parameters are spelled exactly."""
    return name if option == "set" else re.sub(r"[^\w.]|_", "", name.casefold())


def pairs(texts: Sequence[str], option: str, form: str) -> dict[str, str]:
    found: dict[str, tuple[str, str]] = {}
    for text in texts:
        name, equals, value = (part.strip() for part in text.partition("="))
        if not name or not equals:
            raise UsageError(f"{option} `{text}` is not of the form {form}")
        _, first = found.setdefault(pair_key(option.lstrip("-"), name), (name, value))
        if first != value:
            raise UsageError(f"{option} gives `{name}` twice: `{first}` and `{value}`", hint="keep one")
    return dict(found.values())


def option_kind(option: str) -> Any:
    placeholder, _ = (RUN_OPTIONS | OUTPUT_OPTIONS)[option]
    return list[str] if option in (*LISTS, *PAIRS) else {"": bool, "N": int, "FILE": Path}.get(placeholder, str)


def with_run_options(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command all the options of a run, as its one parameter `options`."""

    @functools.wraps(command)
    def wrapper(settings: dict[str, Any], **given: Any) -> None:
        command(**given, options=Options(**settings))

    return with_settings()(wrapper)


def with_settings(*outputs: str) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Give a command the options of a run and these of its output. Those that were typed arrive as `settings`."""
    offered = {name: OUTPUT_OPTIONS[name] for name in outputs} | RUN_OPTIONS

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        @functools.wraps(command)
        def wrapper(**given: Any) -> None:
            values = {name: value for name in offered if (value := given.pop(name)) is not None}
            values |= {name: split_list(values[name]) for name in LISTS if name in values}
            values |= {name: pairs(values[name], flag(name), offered[name][0]) for name in PAIRS if name in values}
            command(**given, settings=values)

        own = inspect.signature(command, eval_str=True).parameters.values()
        parameters = [each.replace(kind=_KEYWORD) for each in own if each.name not in ("options", "settings")]
        parameters += [_parameter(name, *words) for name, words in offered.items()]
        wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        wrapper.__annotations__ = {each.name: each.annotation for each in parameters}
        return wrapper

    return decorate


def _parameter(name: str, placeholder: str, about: str) -> inspect.Parameter:
    # A switch can be turned off, since a job or a report may have turned it on.
    flags = [flag(name) if placeholder else f"{flag(name)}/{flag('no_' + name)}", *["-o"] * (name == "output")]
    kind: Any = option_kind(name) | None
    option = Annotated[kind, typer.Option(*flags, metavar=placeholder or None, help=about, show_default=False)]
    return inspect.Parameter(name, _KEYWORD, default=None, annotation=option)


def data_items(arguments: Sequence[str]) -> list[tuple[str | None, str]]:
    """`holdings=x.csv` names a table, unless a file is really called that."""
    items: list[tuple[str | None, str]] = []
    for text in arguments:
        name, equals, path = text.partition("=")
        is_pair = equals and name.isidentifier() and not os.path.exists(text)  # noqa: PTH110 (never raises)
        items.append((name, path) if is_pair else (None, text))
    return items


def expanded(arguments: Sequence[str]) -> list[str]:
    """With each pattern replaced by the files that it matches, which a shell on Windows leaves to us."""
    return [name for text in arguments for name in (not os.path.exists(text) and sorted(glob.glob(text))) or [text]]  # noqa: PTH110, PTH207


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
