"""No faulty method is called proved. `pytest -s -m slow` on this file prints the share that is disproved."""

import os
from collections import Counter
from itertools import islice

import pytest
from mutating import EDITS, methods, mutants, outcome, trials

from ksrules._audit.prove import counterexample
from ksrules._audit.prove.method import prove_method
from ksrules._errors import Log
from ksrules._resolve.compiler import load_rules

OF_EACH_KIND = int(os.environ.get("MUTANTS", "1"))


@pytest.fixture(autouse=True)
def _no_shrinking(monkeypatch):
    monkeypatch.setattr(counterexample, "_MOST_RUNS", 0)


def judged(name, mutant):
    """Its verdict, and whether a run is known to fail. A disproof has its own run."""
    verdict = prove_method(mutant.program).verdict
    fails = verdict == "disproved" or any(outcome(mutant.program, *trial) == "fails" for trial in trials(name))
    assert not (fails and verdict == "proved"), (name, mutant.kind, mutant.place)
    return verdict, fails


@pytest.mark.parametrize(
    ("name", "kind"), [("brinson_hood_beebower", "drop a term"), ("karnosky_singer", "swap a weight")]
)
@pytest.mark.sampled(1)
def test_a_mutant_that_fails_on_other_data_is_disproved(name, kind):
    data = list(trials(name))
    failing = (each for each in mutants(name, kind) if any(outcome(each.program, *one) == "fails" for one in data))
    assert judged(name, next(failing)) == ("disproved", True)


@pytest.mark.slow
def test_mutants_of_every_shipped_method():
    counts = Counter()
    for name in methods():
        found = Counter(outcome(load_rules(name, Log()), *trial) for trial in trials(name))
        assert found["reconciles"] and not found["fails"], (name, found)
        for mutant in (each for kind in EDITS for each in islice(mutants(name, kind), OF_EACH_KIND)):
            counts[result := judged(name, mutant)] += 1
            print(name, mutant.kind, mutant.place, *result, sep="; ", flush=True)
    failing = sum(count for (_, fails), count in counts.items() if fails)
    print(f"{counts.total()} mutants; {failing} fail on data, and {counts['disproved', True]} of those are disproved")
    assert counts["disproved", True] >= 0.9 * failing >= len(methods())
