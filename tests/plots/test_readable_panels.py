"""Figures whose scales are set by the plasma, whose texts stay apart, and that invent nothing."""

import itertools
from pathlib import Path

import numpy as np
import pytest
from helpers import box, gas, long, posed, run, uniform

import sgmpi
from sgmpi.plots import figures
from sgmpi.plots.animations import film_of
from sgmpi.plots.canvas import FigureOptions, new_figure
from sgmpi.plots.cuts import Cut
from sgmpi.plots.figures import FIGURES
from sgmpi.plots.labels import InSI
from sgmpi.plots.sparse_cells import occupancy, particle_counts

SI = {"density": 1e18, "temperature": 10}


def in_si(result):
    return InSI(result.path, like=result)


def slab(*cells, **changes):
    """Electrons at 8 to 12 eV and cold ions, whose density falls to nothing along x."""
    density = "exp(-(x/5)^2)"
    return posed(
        gas(density, "T", species="electron"),
        gas(density, 0.001, species="ion"),
        species={"electron": {"charge": -1, "mass": 1}, "ion": {"charge": 1, "mass": 100}},
        units=SI,
        domain=box(*cells, walls="x", sides=[20, 20]),
        uncertain={"T": uniform(0.8, 1.2)},
        **{"chaos.order": 1, "time.end": 1, "output.snapshot_every": 1, **changes},
    )


@pytest.fixture(scope="module")
def line(tmp_path_factory):
    return in_si(sgmpi.run(slab(100), tmp_path_factory.mktemp("slab") / "line.h5"))


@pytest.fixture(scope="module")
def plane(tmp_path_factory):
    return in_si(sgmpi.run(slab(24, 6), tmp_path_factory.mktemp("slab") / "plane.h5"))


def texts_of(figure):
    """Return the titles, labels and exponents that a figure shows."""
    texts = [*figure.texts]
    for axes in [each for parent in figure.axes for each in (parent, *parent.child_axes)]:
        texts.append(axes.title)
        for axis in axes.xaxis, axes.yaxis:
            texts += [axis.label, axis.offsetText]
    return [text for text in texts if text.get_text() and text.get_visible()]


def assert_texts_are_clear(figure):
    figure.draw_without_rendering()
    boxes = [(text.get_text(), text.get_window_extent()) for text in texts_of(figure)]
    for (first, one), (second, other) in itertools.combinations(boxes, 2):
        assert not one.overlaps(other), (first, second)
    for text, extent in boxes:
        assert all(figure.bbox.padded(1).contains(*corner) for corner in extent.corners()), text


def test_a_few_particles_do_not_set_the_axes(line):
    _, velocity, temperature = FIGURES["profiles"]([line], FigureOptions("electron/density")).axes[
        :3
    ]
    stored = line.profiles["electron/temperature_mean"][-1]
    has_plasma = line.profiles["electron/density_mean"][-1] > 0
    assert stored[has_plasma].min() == pytest.approx(0, abs=1e-9)  # that of a single particle
    low, high = temperature.get_ylim()
    assert 1 < low < 8
    assert 12 < high < 30
    for axes in velocity, temperature:
        assert "shaded: under 10 particles a cell" in axes.get_title()
        curve, dots = axes.lines
        band = np.concatenate([path.vertices[:, 1] for path in axes.collections[0].get_paths()])
        assert np.ptp(axes.get_ylim()) == pytest.approx(1.1 * np.ptp(band))  # with 5% margins
        assert not band.min() < min(dots.get_ydata()) < max(dots.get_ydata()) < band.max()
        assert np.isfinite(curve.get_ydata()).sum() + len(dots.get_xdata()) == has_plasma.sum()
        # At first a cell has 451 exp(-(x/5)^2) electrons. That is 10 at x = 9.76, or 229 µm.
        shaded_from = min(patch.get_x() for patch in axes.patches)
        assert shaded_from == pytest.approx(229, rel=0.1)


def test_a_few_particles_do_not_set_a_map_s_colours(plane):
    figure = FIGURES["maps"]([plane], FigureOptions("electron/temperature", time=0))
    values, sparse = figure.axes[0].images
    counts = plane.profiles["electron/density_mean"][0].values
    counts = np.rint(counts * 10_000 / counts.sum())
    assert (counts == 1).any()
    assert np.array_equal(values.get_array().mask.T, counts < 10)
    assert np.array_equal(~sparse.get_array().mask.T, (counts > 0) & (counts < 10))
    assert values.norm.vmin > 1
    assert "light grey has no plasma\ndark grey: under 10" in figure.axes[0].get_title()
    density = FIGURES["maps"]([plane], FigureOptions("electron/density", time=0)).axes[0]
    assert not density.images[0].get_array().mask.any()


def test_particles_are_counted_in_their_own_weight():
    """The thin gas has many light particles, whose mass is that of a few heavy ones."""
    dense, thin = gas("x < 2*pi"), gas("0.0101*(x > 2*pi)")
    result = sgmpi.run(posed(dense, thin, field__solver="none", output__particles="all"))
    counted, _ = np.histogram(result.particles.x[0, :, 0], 64, (0, 4 * np.pi))
    assert np.array_equal(
        particle_counts(result, "", result.profiles.density[0].values)[0], counted
    )
    assert not occupancy(result, "temperature", {"time": 0}).unusable.any()


def test_a_coarse_run_is_drawn_whole_and_says_so():
    result = sgmpi.run(posed(gas(), particles__count=64 * 6))
    temperature = FIGURES["profiles"]([result], FigureOptions()).axes[2]
    assert np.isfinite(temperature.lines[0].get_ydata()).all()
    assert "most cells have under 10 particles" in temperature.get_title()


@pytest.mark.parametrize(
    "kind", ["phase-space", "probability", long("overview"), long("profiles"), long("response")]
)
def test_no_text_overprints_another(line, kind):
    assert_texts_are_clear(FIGURES[kind]([line], FigureOptions("electron/velocity", time=1)))


@pytest.mark.parametrize("quantity", ["electron/density", long("electron/velocity_y")])
def test_no_text_overprints_another_in_maps(plane, quantity):
    assert_texts_are_clear(FIGURES["maps"]([plane], FigureOptions(quantity, time=1)))


@pytest.mark.parametrize("quantity", ["electron/velocity", long("ion/f")])
def test_no_text_overprints_another_in_any_frame(plane, quantity):
    film = film_of(plane, FigureOptions(quantity))
    for row in 0, 1:
        film.show(row)
        assert_texts_are_clear(film.figure)


def test_long_texts_keep_to_their_own_panel():
    figure, grid = new_figure(2, 2, "title", (3, 2.5))
    words = "a label that is a good deal longer than its panel is"
    for axes in grid.flat:
        axes.plot([1e18, 2e18], [1e-9, 2e-9])
        axes.set(title=words, xlabel=words, ylabel=words)
    assert_texts_are_clear(figure)


def test_the_overview_is_in_the_case_s_own_units(line, monkeypatch):
    drawn = []
    monkeypatch.setattr(
        "matplotlib.figure.Figure.savefig", lambda self, *_, **__: drawn.append(self)
    )
    for result in line, run():
        figures.save_overview(result.path, Path("overview.png"))
    assert [figure.axes[0].get_xlabel() for figure in drawn] == [
        "time $t$ (ps)",
        r"time $t\,\omega_p$",
    ]
    (density,) = (axes for axes in drawn[0].axes if "density" in axes.get_ylabel())
    assert density.lines[0].get_ydata()[0] == pytest.approx(1e18, rel=0.15)


def test_order_zero_has_no_spread_to_draw(cli):
    result = run(chaos__order=0)
    overview = FIGURES["overview"]([result], FigureOptions(window=(0, 1)))
    assert "The order is 0 for alpha, so no spread is known" in overview.get_suptitle()
    assert not any(axes.collections for axes in overview.axes if axes.get_label() != "<colorbar>")
    assert not any("variance" in axes.get_title() + axes.get_ylabel() for axes in overview.axes)
    assert "over the inputs" not in overview.axes[0].get_legend().get_texts()[-1].get_text()
    for kind in "probability", "response":
        assert "shows no spread" in cli("plot", result.path, f"--kind={kind}", status=2)
    other = sgmpi.run(slab(8, chaos__order=1), "other.h5")
    fixed = sgmpi.run(slab(8, chaos__order=0), "fixed.h5")
    both = FIGURES["phase-space"]([other, fixed], FigureOptions("ion/f"))
    assert [len(axes.images) for axes in both.axes[:4]] == [1, 1, 1, 0]


def test_an_input_of_order_zero_has_no_index_or_response():
    inputs = {"a": uniform(0.1, 0.2), "b": uniform(1, 2) | {"order": 0}, "c": uniform(0, 1)}
    of = posed(gas("1 + a*cos(x/2)", "b", "c"), uncertain=inputs, chaos__order=1, time__end=0.2)
    result = sgmpi.run(of)
    response = FIGURES["response"]([result], FigureOptions())
    assert [axes.get_xlabel() for axes in response.axes] == ["a", "c"]
    assert "The order is 0 for b" in response.get_suptitle()
    total = FIGURES["sobol"]([result], FigureOptions()).axes[1]
    assert [each.get_label() for each in total.lines] == ["a", "c"]


def test_a_vacuum_has_no_probability_response_or_index(cli):
    inputs = {"edge": uniform(2, 6), "u": uniform(1, 2)}
    plasma = gas("where(x < edge, 1, 0)", 0, "u")
    result = sgmpi.run(posed(plasma, uncertain=inputs, chaos__order=3, field__solver="none"))
    asked = "plot", result.path, "--quantity=velocity", "--kind=response"
    assert "no plasma there" in cli(*asked, "--at=x=9", status=2)
    at_four = FigureOptions("velocity", cut=Cut("x", {"x": 4}))
    of_edge = FIGURES["response"]([result], at_four).axes[0]
    edge, velocity = of_edge.collections[-1].get_offsets().T
    assert len(edge) == 8
    assert edge.min() > 4
    assert velocity.min() > 1
    total = FIGURES["sobol"]([result], FigureOptions("velocity")).axes[1].lines[1].get_ydata()
    assert total[:10] == pytest.approx(1)
    assert np.isnan(total[32:]).all()


def test_a_place_in_an_uncertain_box_is_a_share_of_it_unless_it_is_fixed():
    plasma = gas("1 + x/10")
    of = posed(
        plasma, x=(0, "L"), uncertain__L=uniform(8, 12), chaos__order=2, field__solver="none"
    )
    result = sgmpi.run(of)
    assert "share of it" in FIGURES["profiles"]([result], FigureOptions()).get_suptitle()
    assert "share" not in FIGURES["history"]([result], FigureOptions("mass")).get_suptitle()
    for fixed_place in False, True:
        options = FigureOptions("density", cut=Cut("x", {"x": 5}), fixed_place=fixed_place)
        figure = FIGURES["response"]([result], options)
        length, density = figure.axes[0].lines[0].get_data()
        position = 5 if fixed_place else length / 2
        assert density == pytest.approx(1 + position / 10, abs=0.02)
        assert ("share of it" in figure.get_suptitle()) != fixed_place


@pytest.mark.parametrize(("window", "passed"), [(None, None), ((2, 99), (2, 10))])
def test_the_nodes_are_fitted_in_the_user_s_window_or_their_own(window, passed, monkeypatch):
    result = run(time__end=10, chaos__order=1)
    windows, fitted = [], result.fitted
    monkeypatch.setattr(result, "fitted", lambda *given: windows.append(given[2]) or fitted(*given))
    legend = FIGURES["history"]([result], FigureOptions(window=window)).axes[0].get_legend()
    assert windows == [passed]
    assert "over the inputs -0.1" in legend.get_texts()[-1].get_text()


def test_a_relaxation_is_drawn_with_its_level_and_named_as_one():
    changes = {"collisions.frequency": 0.25, "field.solver": "none", "time.end": 12}
    case = posed(gas(1, [3, 1, 1]), cells=1, domain__velocity_dimensions=3, units=SI, **changes)
    options = FigureOptions(quantity="temperature_x", window=(0, 6))
    (axes,) = figures.history([in_si(sgmpi.run(case))], options).axes
    (fit,) = [line for line in axes.lines if line.get_label().startswith("rate")]
    assert "of approach to a level" in fit.get_label()
    exact = 10 * (5 + 4 * np.exp(-0.25 * np.linspace(0, 6, 50))) / 3  # in eV
    assert fit.get_ydata() == pytest.approx(exact, rel=0.02)
    assert axes.get_yscale() == "linear"


@pytest.mark.parametrize("limit", [4.5e4, 3e-3])
@pytest.mark.parametrize("width", [2.5, 5])
def test_long_tick_labels_keep_clear_of_each_other(limit, width):
    figure, grid = new_figure(1, 2, "", (width, 3.6))
    for axes in grid.flat:
        axes.set(xlim=(-limit, limit))
    figure.draw_without_rendering()
    for axes in grid.flat:
        labels = [each for each in axes.get_xticklabels() if abs(each.get_position()[0]) <= limit]
        assert len(labels) >= 3
        for left, right in itertools.pairwise(labels):
            assert right.get_window_extent().x0 - left.get_window_extent().x1 > 5  # in pixels


@pytest.mark.parametrize("kind", ["phase-space", "distribution"])
def test_a_figure_says_how_many_particles_it_leaves_out(kind):
    half = sgmpi.run(posed(gas(), output__velocity=[0, 6]), "half.h5")
    figure = FIGURES[kind]([half], FigureOptions())
    assert "50% of the particles are out of view" in figure.axes[0].get_title()
    assert_texts_are_clear(figure)
    most = sgmpi.run(posed(gas(), output__velocity=[-3, 3]), "most.h5")  # It leaves out 0.3%.
    assert "out of view" not in FIGURES[kind]([most], FigureOptions()).axes[0].get_title()
