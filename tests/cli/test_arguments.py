import shlex
from typing import get_type_hints

import pytest
import typer
from typer.core import TyperCommand

from ksrules._cli import app
from ksrules._cli.common import Command


@pytest.mark.parametrize(
    ("line", "told"),
    [
        (
            "run brinson_fachler h.csv --link grap --link=none",
            "--link is given 2 times, and only the last counts: `none`",
        ),
        ("run brinson_fachler h.csv -o a.csv --output b.csv", "`b.csv`"),
        ("run brinson_fachler h.csv --percent --no-percent", "`--no-percent`"),
        ("explain brinson_fachler h.csv --value total --value selection", "`selection`"),
        ("new rules mine.ksr --use geometric --use brinson_fachler", "`brinson_fachler`"),
    ],
)
def test_an_option_given_twice_is_warned_of(command, line, told):
    code, _, err = command(line)
    assert code == 0
    assert told in err


def test_every_command_looks_for_repeats():
    commands = dict(typer.main.get_command(app).commands)
    commands |= commands.pop("new").commands
    assert [name for name, each in commands.items() if not isinstance(each, Command)] == []


@pytest.mark.parametrize(
    "options",
    [
        "--set weights=strict --set weights=rescale",
        "--set weights=strict --set base.weights=rescale",
        "--map portfolio_weight=a --map 'Portfolio Weight=b'",
    ],
)
def test_two_values_for_one_key_are_refused(command, rule_file, options):
    rules = rule_file("use brinson_fachler\nuse brinson_base as base\n")
    code, _, err = command(f"run {rules} h.csv {options}")
    assert code == 2
    assert "twice" in err


def test_options_that_add_up_may_be_repeated(command):
    assert command("run brinson_fachler h.csv --set weights=rescale --set off_benchmark=selection")[::2] == (0, "")


def test_a_pattern_reaches_us_unexpanded_on_windows(command, monkeypatch):
    asked = {}
    monkeypatch.setattr("ksrules._cli.app", lambda **given: (asked.update(given), exit(0)))
    command("list")
    assert asked["windows_expand_args"] is False


@pytest.mark.parametrize(
    "line",
    [
        "run a b.csv c=d.csv --by x,y --by z --set p=1 -o out.csv --cumulative --no-percent --title ''",
        "run --job job.toml --top 3",
        "demo",
        "check a.ksr b.ksr --format json",
        "explain a b.csv --value total --where segment=x",
    ],
)
def test_a_command_gets_the_values_that_typer_would_give(line):
    name, *words = shlex.split(line)
    command, given = typer.main.get_command(app).commands[name], []
    for parse in (Command.parse_args, TyperCommand.parse_args):
        context = command.context_class(command)
        parse(command, context, list(words))
        values = {each.name: context.params.get(each.name, each.default) for each in command.params}
        given.append({name: list(v) or None if isinstance(v, list | tuple) else v for name, v in values.items()})
    assert given[0] == given[1]


def test_no_text_or_path_has_a_test_that_would_be_skipped():
    """`Command.parse_args` hands these over without Typer."""
    commands = [*app.registered_commands, *app.registered_groups[0].typer_instance.registered_commands]
    hints = [hint for each in commands for hint in get_type_hints(each.callback, include_extras=True).values()]
    infos = [info for hint in hints for info in getattr(hint, "__metadata__", ())]
    assert len(infos) > 50
    for info in infos:
        assert not any([info.callback, info.parser, info.envvar, info.exists, info.writable, info.resolve_path])
        assert info.file_okay and info.dir_okay
