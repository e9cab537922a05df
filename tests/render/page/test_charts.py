from dataclasses import replace
from xml.etree import ElementTree

import matplotlib
import polars as pl
import pytest
from outcomes import AWKWARD, COLUMNS, accounts, flat, listing, outcome, pivoted, report, with_residual

from ksrules._errors import UsageError
from ksrules._link.outcome import Column
from ksrules._render import series
from ksrules._render.result import Result


def plot(made, kind="waterfall"):
    return Result(outcome(made)).plot(kind)


def charted(kind, made):
    return kind(made, (), series.palette([made])[made.name])


def texts(figure):
    return [text.text for text in ElementTree.fromstring(figure._repr_svg_()).findall(".//{*}text")]


def bars(figure):
    return [(round(bar.get_x(), 6), round(bar.get_width(), 6)) for bar in figure.axes[0].patches]


def test_a_waterfall_steps_through_the_parts_and_the_residual_to_the_excess():
    figure = plot(with_residual(-0.004))
    assert bars(figure) == [(0, 0.015), (0.015, 0.005), (0.02, -0.004), (0, 0.016)]
    assert {"Residual", "Excess return", "1.60%"} <= set(texts(figure))


def test_columns_that_do_not_add_up_are_neither_summed_nor_stacked():
    loose = report(adds_up=False, explains="")
    assert bars(plot(loose)) == [(0, 0.015), (0, 0.005)]
    assert len(plot(loose, "segments").axes) == 2
    for kind in ("waterfall", "segments", "cumulative"):
        assert not {"Excess return", "Total"} & set(texts(plot(loose, kind)))


def test_gains_and_losses_stack_on_their_own_sides():
    assert bars(plot(flat(["a", "b"]), "segments")) == [(0, 0.02), (0, 0.01), (0, -0.005), (0, -0.005)]


def test_the_cumulative_line_ends_at_the_excess():
    whole = plot(report(), "cumulative").axes[0].lines[2]
    assert list(whole.get_ydata()) == pytest.approx([0, 0.01, 0.005, 0.02])


def test_many_groups_are_gathered_without_loss():
    many = flat([f"s{number}" for number in range(100)])
    chart = charted(series.by_group, many)
    assert (len(chart.names), chart.names[0], chart.names[-1]) == (60, "s99", "(41 others)")
    assert sum(chart.whole.values) == pytest.approx(many.table["total"][0])


def test_many_columns_are_gathered_without_loss():
    columns = tuple(Column(f"c{n}", f"C{n}", "column", "percent") for n in range(15))
    table = flat(["a"]).table.with_columns(pl.lit(n / 100).alias(f"c{n}") for n in range(15))
    chart = charted(series.by_group, flat(["a"], columns=columns, table=table))
    assert [part.label for part in chart.series] == [*(f"C{n}" for n in range(9, 15)), "Smaller effects"]
    assert sum(part.values[0] for part in chart.series) == pytest.approx(1.05)


def test_a_group_has_no_total_where_a_part_has_no_value():
    table = report().table.with_columns(picks=pl.when(level=0).then("picks"))
    chart = charted(series.by_group, report(table=table))
    assert chart.whole is None
    assert "no value by region: Effects: Picks" in chart.note


def test_users_text_is_drawn_as_typed():
    columns = (replace(COLUMNS[1], label="_first", heading=""), replace(COLUMNS[2], label="$x^$", heading=""))
    assert {*AWKWARD, "_first", "$x^$"} <= set(texts(plot(flat(AWKWARD, columns=columns), "segments")))


def test_plotting_leaves_matplotlib_as_it_was():
    before = matplotlib.rcParams.copy()
    texts(plot(report()))
    assert dict.items(matplotlib.rcParams) == dict.items(before)


@pytest.mark.parametrize(
    ("made", "kind", "said"),
    [
        (report(), "waterfal", "did you mean `waterfall`"),
        (listing(), "segments", "nothing to draw"),
        (accounts(3), "waterfall", "this report has 3, by account"),
        (accounts(3), "cumulative", "run again on one account"),
    ],
)
def test_a_chart_that_cannot_be_drawn_says_why(made, kind, said):
    with pytest.raises(UsageError, match=said):
        plot(made, kind)


def test_a_sum_that_is_not_the_headline_is_not_named_after_it():
    for kind in ("waterfall", "cumulative"):
        drawn = texts(plot(report(adds_up=False), kind))
        assert "Sum of these" in drawn
        assert "Excess return" not in drawn


def test_a_pivot_is_charted_in_the_order_of_its_headings():
    chart = charted(series.by_across, pivoted())
    assert chart.names == ["Tactical", "Implementation"]
    assert chart.whole.values == pytest.approx([0.05, 0.06])
