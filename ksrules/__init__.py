"""A rules engine for investment performance attribution."""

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

__all__ = [
    "CheckError",
    "DataError",
    "KsrulesError",
    "KsrulesWarning",
    "PluginError",
    "Problem",
    "RuleError",
    "UsageError",
]
