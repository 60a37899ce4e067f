import warnings

import numpy as np
import pytest
from helpers import gas, posed, run, uniform

import sgmpi
from sgmpi.case.schema.uncertain_table import MOST_INPUTS
from sgmpi.plots import figures, panels
from sgmpi.plots.canvas import FigureOptions
from sgmpi.plots.fonts import fonts_for


@pytest.mark.parametrize(
    ("words", "note"),
    [
        (
            ["--fit", 50, 60],
            "--fit 50 60 has under two positive values, so no rate; the run goes from t = 0 to 1",
        ),
        (["--fit", 0.5, 60], "--fit 0.5 60 is cut short"),
        (["--time", 500], "--time 500 has no snapshot, so t = 1 is shown"),
        (["--time", -3], "so t = 0 is shown"),
        (["--time", 1, "--fit", 0, 1], None),
    ],
)
def test_a_time_that_the_run_lacks_gets_a_note(cli, words, note):
    printed = cli("plot", run().path, "--kind=history", *words)
    assert note in printed if note else "note" not in printed


def test_a_profile_s_sobol_figure_has_its_time():
    result = run("bump_on_tail", chaos__order=1, output={"snapshots": [0, 0.3, 1]})
    figure = figures.sobol([result], FigureOptions("density", time=0.3))
    assert [axes.get_title() for axes in figure.axes].count("t = 0.3") == 1
    assert len(figures.sobol([result], FigureOptions("fourier[1]")).axes[1].lines) == 3


def test_no_colour_repeats():
    assert len({panels.colour(index) for index in range(4 * MOST_INPUTS)}) == 4 * MOST_INPUTS


def test_a_vacuum_has_no_temperature_to_draw():
    of = posed(gas("where(x < edge, 1, 0)"), uncertain__edge=uniform(4, 6), field__solver="none")
    drawn = figures.profiles([sgmpi.run(of)], FigureOptions()).axes[2].lines[0].get_ydata()
    assert drawn[:30] == pytest.approx(1, abs=0.1)
    assert np.isnan(drawn[32:]).all()


def test_characters_that_the_usual_font_lacks(cli):
    # The first is in another of matplotlib's own fonts, and the last is in none at all.
    with fonts_for("é\N{MATHEMATICAL BOLD FRAKTUR CAPITAL A}\U000e1234") as missing:
        assert missing == "\U000e1234"
    path = run(title="朗道阻尼 \x1b \U000e1234").path
    with warnings.catch_warnings(action="error", category=UserWarning):
        printed = cli("plot", path, "--kind=history", "--kind=conservation")
    assert printed.count("no font") == 1
