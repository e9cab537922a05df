"""The command that was typed, with the --map options that an error's hints offer."""

from __future__ import annotations

import os
import shlex
import subprocess
from collections.abc import Sequence

from ksrules._errors import KsrulesError, printable


def whole_command(error: KsrulesError, arguments: Sequence[str]) -> str:
    """Nothing unless the options settle every problem."""
    if not error.problems or not all(problem._maps for problem in error.problems):
        return ""
    offered = {pair.partition("=")[0]: pair for problem in error.problems for pair in problem._maps}
    words = ["ksrules"]
    for word in (part for each in arguments for part in (each.split("=", 1) if each.startswith("--map=") else [each])):
        if words[-1] == "--map" and word.partition("=")[0].strip() in offered:
            words.pop()
        else:
            words.append(word)
    words += [word for pair in offered.values() for word in ("--map", pair)]
    line = subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)
    return f"\n\nThe whole command would be:\n  {printable(line)}"
