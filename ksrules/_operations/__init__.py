"""The operations of the language. Each takes typed operands, and gives a node that later stages ask what to do."""

from ksrules._operations import aggregates, arithmetic, levels, lists, logic, lookups, missing, running, time
from ksrules._operations.node import WORDS

__all__ = ["WORDS", "aggregates", "arithmetic", "levels", "lists", "logic", "lookups", "missing", "running", "time"]
