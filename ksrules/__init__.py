"""A rules engine for investment performance attribution."""

from importlib import import_module
from typing import TYPE_CHECKING

from ksrules._errors import (
    CheckError,
    DataError,
    KsrulesError,
    KsrulesWarning,
    PluginError,
    Problem,
    RuleError,
    UsageError,
)

if TYPE_CHECKING:
    from ksrules._api import explain, run
    from ksrules._audit.compare.comparison import Comparison
    from ksrules._audit.prove.check import Findings
    from ksrules._audit.record.verify import Verification
    from ksrules._audit.trace.tree import Trace
    from ksrules._render.result import Result
    from ksrules._review import check, diff, verify

    __version__: str

__all__ = [
    "CheckError",
    "Comparison",
    "DataError",
    "Findings",
    "KsrulesError",
    "KsrulesWarning",
    "PluginError",
    "Problem",
    "Result",
    "RuleError",
    "Trace",
    "UsageError",
    "Verification",
    "check",
    "diff",
    "explain",
    "run",
    "verify",
]

# Loaded on first use, so that the command line starts quickly.
_HOMES = {"run": "_api", "explain": "_api", "Result": "_render.result", "Trace": "_audit.trace.tree"}
_HOMES |= dict.fromkeys(["check", "diff", "verify"], "_review")
_HOMES |= {"Findings": "_audit.prove.check", "Comparison": "_audit.compare.comparison"}
_HOMES |= {"Verification": "_audit.record.verify"}

if not TYPE_CHECKING:

    def __getattr__(name):
        if name == "__version__":
            return import_module("importlib.metadata").version("ksrules")
        if name not in _HOMES:
            raise AttributeError(f"module 'ksrules' has no attribute {name!r}")
        return getattr(import_module(f"ksrules.{_HOMES[name]}"), name)

    def __dir__():
        return [*__all__, "__version__"]
