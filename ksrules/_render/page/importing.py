"""Imports matplotlib so that a faulty matplotlibrc or MPLBACKEND cannot stop a report."""

from __future__ import annotations

import logging
import os
import sys
from collections.abc import Iterator
from contextlib import chdir, contextmanager, nullcontext, suppress
from importlib.util import find_spec
from pathlib import Path


def import_matplotlib() -> None:
    """It reads both as it is imported. They are applied afterwards, as far as they work, for the user's own charts."""
    spec = None if "matplotlib" in sys.modules else find_spec("matplotlib")
    if spec is None or spec.origin is None:
        return
    defaults = Path(spec.origin).with_name("mpl-data")
    # A file in the working folder outranks the variable.
    elsewhere = chdir(defaults) if Path("matplotlibrc").is_file() else nullcontext()
    with _environment(MPLBACKEND="", MATPLOTLIBRC=str(defaults)), elsewhere:
        import matplotlib
    with _quiet(), suppress(OSError, ValueError):
        matplotlib.rcParams.update(matplotlib.rc_params_from_file(matplotlib.matplotlib_fname(), False, False))
    if backend := os.environ.get("MPLBACKEND"):
        with suppress(ValueError):
            matplotlib.rcParams["backend"] = backend


@contextmanager
def _environment(**values: str) -> Iterator[None]:
    before = {name: os.environ[name] for name in values if name in os.environ}
    os.environ.update(values)
    try:
        yield
    finally:
        for name in values:
            del os.environ[name]
        os.environ.update(before)


@contextmanager
def _quiet() -> Iterator[None]:
    logger = logging.getLogger("matplotlib")
    before, logger.disabled = logger.disabled, True
    try:
        yield
    finally:
        logger.disabled = before
