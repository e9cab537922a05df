import pytest
import typer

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
