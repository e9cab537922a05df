"""Damaged files give a table or a message, and nothing else."""

import random

import pytest
from reading import BRINSON, FUND, SIMPLE, read
from test_shapes import ACCOUNTS, HOLDINGS, MANY, SHARED

from ksrules import DataError, UsageError

PIECES = [
    '"',
    ",",
    ";",
    "\n",
    "\n\n",
    "",
    "%",
    "-",
    "Total",
    "#N/A",
    "0",
    "1e400",
    "2024",
    "\x00",
    "é",
    "(",
    "date",
    "id",
]
CONTRACTS = {
    "assets": "period,currency,exposure,gain\n2024-01-31,EUR,1,0\n",
    "rates": "period,period_start,currency,spot_start\n2024-01-31,2024-01-01,EUR,1\n",
    "forwards": "id,currency,notional,rate,trade_date,delivery_date\nF,EUR,-100,1.01,2023-12-01,2024-03-01\n",
    "curves": "date,currency,days,forward\n2024-01-01,EUR,0,1.0\n2024-01-01,EUR,90,1.09\n2024-01-31,EUR,0,1.1\n",
}
RUNS = [
    (SIMPLE, {"holdings": HOLDINGS, "classes": "id,from,segment\na,2024-02-29,US\nb,,UK\n"}),
    (BRINSON, {"portfolio": MANY, "benchmark": SHARED, "accounts": ACCOUNTS}),
    (BRINSON, {"portfolio": MANY, "benchmark": MANY}),
    (FUND, CONTRACTS),
]


def damaged(text, dice):
    lines = [line.split(",") for line in text.splitlines()]
    for _ in range(dice.randint(1, 3)):
        line = dice.choice(lines)
        at = dice.randrange(len(line))
        match dice.randrange(5):
            case 0:
                lines = [cells[:at] + cells[at + 1 :] or [""] for cells in lines]
            case 1:
                lines.append(list(line))
            case 2:
                for cells in lines[1:]:
                    cells[at : at + 1] = [""]
            case _:
                line[at] = dice.choice(["", line[at]]) + dice.choice(PIECES)
    return "".join(",".join(cells) + "\n" for cells in lines)


@pytest.mark.parametrize("seed", range(80))
def test_no_traceback(seed):
    dice = random.Random(seed)
    specs, tables = dice.choice(RUNS)
    name = dice.choice(list(tables))
    options = {"keep_going": dice.random() < 0.3, "skip_accounts": dice.choice([(), (), ["A"], ["A", "B"]])}
    try:
        found = read(specs=specs, **tables | {name: damaged(tables[name], dice)}, **options)
    except (DataError, UsageError) as error:
        assert all(problem.hint for problem in error.problems)
        return
    for table in found.inputs.tables.values():
        table.collect(table.cleaned(table.columns))
