"""What the audit tests share: rule files on disk, and the command line in this process."""

import contextlib
import io
import signal
import sys
from pathlib import Path
from typing import NamedTuple
from unittest import mock

from ksrules._cli import main
from ksrules._errors import Log
from ksrules._resolve.compiler import load_rules

REPOSITORY = Path(__file__).parents[2]
CASES = REPOSITORY.parent / "shared" / "cases"

# The benchmark returns 5%. By hand: allocation 0.3% + 0.3%, selection 1% - 0.5%, interaction 0.2% + 0.1%.
HOLDINGS = """\
segment,portfolio_weight,benchmark_weight,portfolio_return,benchmark_return
Equity,0.6,0.5,0.10,0.08
Bonds,0.4,0.5,0.01,0.02
"""


class Ran(NamedTuple):
    status: int
    out: str
    err: str


def command(*arguments) -> Ran:
    out, err = (io.TextIOWrapper(io.BytesIO(), encoding="utf-8", write_through=True) for _ in range(2))
    status = 0
    with (
        mock.patch.object(sys, "argv", ["ksrules", *map(str, arguments)]),
        mock.patch.object(signal, "signal"),
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
    ):
        try:
            main()
        except SystemExit as stop:
            status = stop.code or 0
    return Ran(status, *(stream.buffer.getvalue().decode().replace("\r\n", "\n") for stream in (out, err)))


def write(path: Path, text: str) -> Path:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(text.encode())
    return path


def compiled(path: Path, text: str):
    return load_rules(write(path, text), Log())


def replaced(text: str, old: str, new: str) -> str:
    assert old in text
    return text.replace(old, new)
