"""The overview shows what a run resolved, and nothing covers it."""

import pytest
from helpers import box, gas, long, posed, run, uniform

import sgmpi
from sgmpi.plots.canvas import FigureOptions
from sgmpi.plots.figures import FIGURES

RUNS = {
    "a damped wave": lambda: run(particles__count=1e5, time__end=20),
    "two inputs": lambda: run(plasma__temperature="T", uncertain__T=uniform(0.8, 1.2), time__end=8),
    "replicas": lambda: run(particles__replicas=2, time__end=5),
    "maps": lambda: run(domain=box(16, 16), particles__count=5e4),
}


def panels_of(figure):
    return [axes for axes in figure.axes if axes.get_label() != "<colorbar>"]


@pytest.mark.parametrize("name", [name if "wave" in name else long(name) for name in RUNS])
def test_no_legend_covers_a_panel_and_no_caveat_is_repeated(name):
    figure = FIGURES["overview"]([RUNS[name]()], FigureOptions())
    figure.draw_without_rendering()
    panels = panels_of(figure)
    legends = [*figure.legends, *filter(None, (axes.get_legend() for axes in panels))]
    assert legends
    for legend in legends:
        assert not any(legend.get_window_extent().overlaps(axes.bbox) for axes in panels)
    assert not any("near noise" in axes.get_title() for axes in panels)


def test_a_wave_that_has_sunk_into_noise_is_shown_where_it_had_not():
    result = RUNS["a damped wave"]()
    figure = FIGURES["overview"]([result], FigureOptions())
    titles = {axes.get_ylabel(): axes.get_title() for axes in panels_of(figure)}
    assert titles["density"] == "t = 0"
    assert not {"temperature", "velocity"} & titles.keys()


def test_the_rate_is_drawn_against_the_input_that_decides_it():
    inputs = {"a": uniform(0.01, 0.02), "T": uniform(0.8, 1.2)}
    keys = {"uncertain": inputs, "chaos.order": 2, "particles.delta_f": True, "time.end": 12}
    result = sgmpi.run(posed(gas("1 + a*cos(x/2)", "T"), **keys))
    _, response, *_ = panels_of(FIGURES["overview"]([result], FigureOptions()))
    assert response.get_ylabel() == "rate"
    assert response.get_xlabel().startswith("T (Sobol index ")


def test_a_plasma_with_nothing_but_noise_gets_no_profiles():
    result = sgmpi.run(posed(gas(1, "T"), uncertain__T=uniform(1, 2), time__end=5))
    figure = FIGURES["overview"]([result], FigureOptions(time=5))
    assert not any("position" in axes.get_xlabel() for axes in panels_of(figure))


def test_the_sobol_and_probability_figures_carry_errors():
    result = RUNS["two inputs"]()
    left, right = FIGURES["sobol"]([result], FigureOptions()).axes
    assert "± 1 standard error" in [text.get_text() for text in left.get_legend().get_texts()]
    assert len(right.collections) == 2
    left, right = FIGURES["probability"]([result], FigureOptions(time=2)).axes
    assert all(" ± " in text.get_text() for text in left.get_legend().get_texts())
    assert right.get_legend().get_texts()[0].get_text() == "± 1 standard error"
