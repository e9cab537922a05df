"""Takes out of a hint what the user has already typed. A rule file's hint cannot know that."""

from __future__ import annotations

import re
from dataclasses import replace

from ksrules._errors import Problem
from ksrules._options import Options, flag


def without_typed(problem: Problem, options: Options) -> Problem:
    given = options.given()
    typed = [flag(name) for name, value in given.items() if value is True]
    typed += [f"{flag(name)} {value}" for name, value in given.items() if isinstance(value, str)]
    typed += [f"--set {name}={value}" for name, value in options.set.items()]
    hint = problem.hint
    for option in typed:
        exact = rf"{re.escape(option)}(?![\w=-])"
        hint = re.sub(rf",? or (?:pass )?{exact}", "", hint)
        kept = [clause for clause in hint.split("; ") if not re.search(rf"\b(?:pass|use|with) {exact}", clause)]
        hint = (
            re.sub(r"^(?:or|else) |;$", "", "; ".join(kept)) if kept else f"check the data: {option} is given already"
        )
    return replace(problem, hint=hint)
