"""The commands for a review, for Python. Each gives what it found, and raises a KsrulesError only for bad input."""

from __future__ import annotations

import os
from pathlib import Path
from typing import TYPE_CHECKING, Unpack

from ksrules._api import _items, _Keywords, _logging, _options
from ksrules._run.job import load_rules

if TYPE_CHECKING:
    from ksrules._audit.compare.comparison import Comparison
    from ksrules._audit.prove.check import Findings
    from ksrules._audit.record.verify import Verification


def check(rules: str | os.PathLike[str], *, encoding: str | None = None) -> Findings:
    """Prove that the method explains the return and that each report adds up, and run the worked examples."""
    from ksrules._audit.prove.check import check_program

    with _logging() as log:
        return check_program(load_rules(rules, log, _options({"encoding": encoding}).encoding), log)


def diff(
    old: str | os.PathLike[str], new: str | os.PathLike[str], data: object = None, **options: Unpack[_Keywords]
) -> Comparison:
    """Say what changed in meaning between two versions of the rules. With `data`, as for `run`, also by how much."""
    from ksrules._audit.compare.comparison import comparison

    with _logging() as log:
        return comparison(old, new, [] if data is None else _items(data), _options(options), log)


def verify(record: str | os.PathLike[str]) -> Verification:
    """Run a record again, and say whether rules, inputs and figures are still the same."""
    from ksrules._audit.record.verify import verify as replay

    with _logging() as log:
        return replay(Path(record), log)
