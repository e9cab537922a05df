"""The conformance checks that our own methodologies and linkers pass, for any test runner.

Each returns None, or raises an AssertionError that says what failed. The same seed gives the same data.
"""

from __future__ import annotations

import os
from typing import Unpack

from ksrules import _api
from ksrules._conformance import linkers, methodologies

__all__ = ["check_linker", "check_methodology"]


def check_methodology(
    rules: str | os.PathLike[str], data: object = None, *, seed: int = 0, **options: Unpack[_api._Keywords]
) -> None:
    """Check a methodology or a rule file: that it compiles, and that its proofs and worked examples pass; and, on
    data made by varying `data`, that its effects add up, that the order of rows changes nothing, and that no exact
    linker leaves a residual.

    `data` and the options are those of `ksrules.run`. By default they are the demo data and all the reports.
    """
    __tracebackhide__ = True
    if fault := methodologies.first_fault(rules, data, seed, options):
        raise AssertionError(fault)


def check_linker(name: str, *, seed: int = 0) -> None:
    """Check an installed linker on generated returns, with ties in a period and over the whole span.

    An exact Linker must leave no residual. Any other must give finite figures, and a TermLinker must leave
    the term of a single period as it is.
    """
    __tracebackhide__ = True
    if fault := linkers.first_fault(name, seed):
        raise AssertionError(fault)
