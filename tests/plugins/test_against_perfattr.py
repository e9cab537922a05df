"""Brinson attribution against perfattr, on data where the two share conventions: every segment has weight."""

from datetime import date
from random import Random

import pytest
from random_books import MONTHS
from running import assert_row, figures, run

pd = pytest.importorskip("pandas")
perfattr = pytest.importorskip("perfattr")

METHODS = {
    "brinson_fachler": "BRINSON_FACHLER_THREE_EFFECT",
    "brinson_hood_beebower": "BRINSON_HOOD_BEEBOWER_THREE_EFFECT",
    "brinson_top_down": "BRINSON_FACHLER_TWO_EFFECT",
}


def side(rng):
    rows = []
    for end in map(date.fromisoformat, MONTHS):
        sizes = [rng.uniform(-0.3, -0.1), *(rng.uniform(0.2, 1) for _ in range(6))]
        rng.shuffle(sizes)
        for at, size in enumerate(sizes):
            dates = {"from_date": end.replace(day=1), "thru_date": end}
            rows.append(dates | {"identifier": f"S{at}", "weight": size / sum(sizes), "return": rng.gauss(0, 0.08)})
    return pd.DataFrame(rows)


@pytest.mark.parametrize("linker", ["carino", "menchero", "frongello"])
@pytest.mark.parametrize("method", METHODS)
def test_linked_effects_agree(method, linker):
    rng = Random(f"{method} {linker}")
    sides = {"portfolio": side(rng), "benchmark": side(rng)}
    prepared = perfattr.prepare_attribution(*sides.values())
    theirs = perfattr.calculate_attribution(
        prepared.portfolio,
        prepared.benchmark,
        method=perfattr.AttributionMethod[METHODS[method]],
        effect_linking_method=perfattr.EffectLinkingMethod[linker.upper()],
    ).overall_detail
    ours = figures(run(method, sides, map={"period": "thru_date"}, by="identifier", link=linker), "identifier")
    names = ["allocation", "selection", "total", *["interaction"] * ("THREE" in METHODS[method])]
    assert len(theirs) == len(ours) - 1 == 7
    for row in theirs.to_dict("records"):
        assert_row(ours[row["identifier"],], **{name: row[f"linked_{name}_effect"] for name in names})
    assert_row(ours[()], **{name: theirs[f"linked_{name}_effect"].sum() for name in names})
