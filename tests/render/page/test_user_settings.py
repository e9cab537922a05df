import os
import subprocess
import sys

import matplotlib
import pytest
from outcomes import outcome, report

from ksrules._render.formats import render

SETTINGS = {"lines.marker": "x", "axes.xmargin": 0.4, "savefig.bbox": "tight", "text.usetex": True, "svg.id": "mine"}
PLOT = """
import ksrules, sys
from ksrules._run.demos import demo_data
sys.stdout.write(ksrules.run("brinson_fachler", demo_data("brinson_fachler")).plot()._repr_svg_())
import matplotlib
print(matplotlib.rcParams["font.size"], file=sys.stderr)
"""


def test_the_users_style_does_not_reach_a_page():
    plain = render(outcome(report()), "html")
    with matplotlib.rc_context({name: value for name, value in SETTINGS.items() if name in matplotlib.rcParams}):
        assert render(outcome(report()), "html") == plain


@pytest.mark.slow
def test_faulty_settings_neither_crash_nor_change_a_chart_and_sound_ones_stay_the_users(tmp_path):
    def plot(**variables):
        options = {"cwd": tmp_path, "env": os.environ | variables, "capture_output": True, "text": True}
        done = subprocess.run([sys.executable, "-c", PLOT], check=True, **options)
        return done.stdout, done.stderr

    plain, _ = plot()
    (tmp_path / "matplotlibrc").write_bytes(b"# caf\xe9\nfont.size: 30\n")
    assert plot(MPLBACKEND="no such thing") == (plain, "10.0\n")
    (tmp_path / "matplotlibrc").write_text(
        "font.size: 30\nbackend: TkAgg\nno.such.key: 1\naxes.formatter.use_locale: True"
    )
    assert plot(MPLBACKEND="module://absent", LC_ALL="xx_XX") == (plain, "30.0\n")
