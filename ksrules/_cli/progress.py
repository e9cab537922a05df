"""A line on the terminal that says what a long run is doing."""

from __future__ import annotations

import shutil
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from ksrules._errors import printable

_QUIET_SECONDS = 1.0


@contextmanager
def progress() -> Iterator[Callable[[str], None]]:
    if not sys.stderr.isatty():
        yield lambda text: None
        return
    stages, done, start = ["Starting"], threading.Event(), time.monotonic()

    def tick() -> None:
        width = 0
        while not done.wait(0.25):
            if (seconds := time.monotonic() - start) >= _QUIET_SECONDS:
                line = f"{seconds:4.0f} s  {printable(stages[-1])}"[: shutil.get_terminal_size().columns - 1]
                width = max(width, len(line))
                print("\r" + line.ljust(width), end="", file=sys.stderr, flush=True)
        if width:
            print("\r" + " " * width, end="\r", file=sys.stderr, flush=True)

    thread = threading.Thread(target=tick, daemon=True)
    thread.start()
    try:
        yield stages.append
    finally:
        done.set()
        thread.join()
