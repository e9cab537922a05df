"""Each shipped method's workbook, worked out by LibreOffice, matches a run: as written, and with other inputs."""

import csv
import re
import shutil

import pytest
from recalculating import Trial, needs_libreoffice, recalculate

import ksrules
from ksrules._errors import KsrulesError, Log
from ksrules._registry import OURS, registry
from ksrules._run.demos import demo_data
from ksrules._run.job import chosen_reports, load_rules

pytestmark = [pytest.mark.slow, needs_libreoffice, pytest.mark.xdist_group(__name__)]


def can_run(name):
    try:
        return chosen_reports(load_rules(name, Log()), ()) and demo_data(name)
    except KsrulesError:
        return False


def shipped(shelf):
    return [name for name in shelf if shelf.supplier(name).package == OURS]


# The largest demo is cut short, for speed.
BRIEF = {"to": "2024-02"}
CASES = {name: (name, {"report": "all"}) for name in shipped(registry().methodologies) if can_run(name)}
CASES |= {f"link_{name}": ("brinson_fachler", {"link": name}) for name in shipped(registry().linkers)}
CASES |= {
    "terms_by_levels": ("karnosky_singer", {"link": "singer", "report": "all"}),
    "log_returns": ("karnosky_singer", {"set": {"returns": "continuous"}, "report": "all"}),
    "money": ("ks_asset_class", {"money": True, "by": "asset_class,currency", "every": "quarter", "to": "2024-05"}),
    "cumulative": ("brinson_fachler", {"cumulative": True, "every": "quarter", "link": "menchero"}),
    "each_period": ("geometric", {"every": "period"}),
    "own_factors": ("ks_brinson", {"link": "grap", "by": "asset_class"}),
    "geometric_levels": ("multi_level", {"set": {"excess": "geometric"}}),
}


def nudge(source, target, columns):
    """Copies CSV files, with the fractions in some columns moved by up to 0.2%. Gives the columns that have any."""
    found = []
    for path in sorted(source.iterdir()) if source.is_dir() else [source]:
        copy = target / path.name
        if path.suffix != ".csv":
            shutil.copy(path, copy)
            continue
        rows = list(csv.reader(path.read_text("utf-8").splitlines()))
        for number, row in enumerate(rows):
            for at in (at for at, text in enumerate(row) if re.fullmatch(r"-?\d+\.\d*[1-9]\d*", text)):
                found.append((path.name, at))
                if found[-1] in columns:
                    row[at] = repr(float(row[at]) * (1 + (1 + (number * 7 + at * 3) % 5) / 2500))
        with copy.open("w", newline="", encoding="utf-8") as file:
            csv.writer(file).writerows(rows)
    return list(dict.fromkeys(found))


def changed_run(rules, options, folder, known):
    """A run with as many columns changed as the method's requirements allow."""
    source = demo_data(rules)
    folder.mkdir()

    def run(columns):
        nudge(source, folder, columns)
        return ksrules.run(rules, folder if source.is_dir() else folder / source.name, **options)

    def grown(kept, more):
        try:
            return [*kept, *more], run([*kept, *more])
        except KsrulesError:
            if len(more) == 1:
                return kept, None
        kept, first = grown(kept, more[: len(more) // 2])
        kept, second = grown(kept, more[len(more) // 2 :])
        return kept, second or first

    known[source], result = grown([], known.get(source) or nudge(source, folder, ()))
    nudge(source, folder, known[source])
    return result


@pytest.fixture(scope="module")
def trials(request, tmp_path_factory):
    folder, known, found = tmp_path_factory.mktemp("methods"), {}, {}
    for case in (item.callspec.params["case"] for item in request.session.items if item.module is request.module):
        rules, options = CASES[case]
        options = (BRIEF if demo_data(rules) == demo_data("process") else {}) | options
        runs = ksrules.run(rules, demo_data(rules), **options), changed_run(rules, options, folder / case, known)
        found[case] = Trial.of(*runs, folder / f"{case}.xlsx")
    return recalculate(found, folder)


@pytest.mark.parametrize("case", CASES)
def test_it_matches_a_run_before_and_after_a_change(case, trials):
    trials[case].assert_follows()
