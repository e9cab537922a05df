"""A table gives the same figures, warnings and refusals whether it is held or streamed."""

import random

import pytest
from reading import SIMPLE, read
from untidy import BLEMISHES, assert_same, outcome, portfolio, pretend_big

from ksrules import KsrulesError

# What may be typed in place of a cell, or put between two rows.
CELLS = ["", "n/a", "#N/A", "-", "5%", "7", "1,234", "1.234", "1e-3", "inf", "NaN", " 2 ", "12 bp", "$3", "x", '5" a']
LINES = ["", "# a comment", "----", "{header}", "Page 2", "{row}{mark}", "{row}{mark}9", "1{mark}x", '"{row}']


@pytest.mark.slow
@pytest.mark.parametrize("form", ["csv", "parquet"])
@pytest.mark.parametrize(("seed", "blemish"), list(enumerate(BLEMISHES)))
def test_a_whole_run(tmp_path, monkeypatch, form, seed, blemish):
    path = tmp_path / f"portfolio.{form}"
    getattr(portfolio(seed, blemish), f"write_{form}")(path)
    options = {"keep_going": seed % 2 == (form == "csv")}
    held = outcome(path, **options)
    pretend_big(monkeypatch)
    assert_same(outcome(path, **options), held)


def export(dice):
    """A text file in some country's style, and whether it has been tampered with."""
    mark, point = dice.choice([(",", "."), (",", "."), (";", ","), ("\t", "."), ("|", ","), (",", ",")])
    group = dice.choice(["", "", " ", "'", "\xa0", "," if point == "." else "."])
    sign, negative = dice.choice(["", "", "%", " %"]), dice.choice(["-{}", "-{}", "({})", "{}-"])
    quotes_all = dice.random() < 0.2

    def number(value, digits, suffix=""):
        text = f"{abs(value):,.{digits}f}".translate({ord(","): group, ord("."): point}) + suffix
        return negative.format(text) if value < 0 else text

    def line(cells):
        return mark.join(f'"{cell}"' if quotes_all or mark in cell or "\n" in cell else cell for cell in cells)

    names = [
        "UK",
        "Zürich",
        *(["a, b"] if dice.random() < 0.3 else []),
        *(["two\nlines"] if dice.random() < 0.2 else []),
    ]
    digits = dice.choice([0, 2, 3])
    rows = [
        [
            str(1 + at // 20),
            f"S{at % 20}",
            dice.choice(names),
            number(dice.uniform(0, 9), digits, sign),
            number(dice.uniform(-9, 9), digits + 1, sign),
            number(dice.uniform(-1e5, 1e7), digits),
        ]
        for at in range(160)
    ]
    header = line(["period", "id", "segment", dice.choice(["weight", "Weight (%)"]), "return", "value"])
    harm = dice.choice(["", "cell", "cell", "line"])
    if harm == "cell":
        rows[dice.randrange(40, 120)][dice.randrange(2, 6)] = dice.choice(CELLS)
    lines = [line(row) for row in rows]
    if harm == "line":
        lines.insert(dice.randrange(40, 120), dice.choice(LINES).format(header=header, row=lines[0], mark=mark))
    titles, footer = dice.choice([[], ["Holdings", ""]]), dice.choice([[], [""], ["", "Source: us", "160 rows", ""]])
    text = dice.choice(["\n", "\r\n"]).join([*titles, header, *lines, *footer])
    return text.encode(dice.choice(["utf-8", "utf-8-sig", "cp1252"])), bool(harm)


def reading(path, **options):
    try:
        found = read(path, specs=SIMPLE, **options)
        return found.rows("_row period id segment weight return value"), found.said, found.inputs.tables["holdings"]
    except KsrulesError as error:
        return None, str(error), None


@pytest.mark.parametrize("seed", [*range(20), *(pytest.param(n, marks=pytest.mark.slow) for n in range(20, 80))])
def test_a_text_file_in_any_style(tmp_path, monkeypatch, seed):
    dice, path = random.Random(seed), tmp_path / "holdings.csv"
    content, is_harmed = export(dice)
    path.write_bytes(content)
    percent = dice.random() < 0.2
    held = reading(path, percent=percent)
    pretend_big(monkeypatch)
    rows, said, table = reading(path, percent=percent)
    assert (rows, said) == held[:2]
    assert is_harmed or table is None or table.held is None
