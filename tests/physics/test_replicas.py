"""Independent copies of a run: their error bars, and the noise that they take out."""

import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import box, case, gas, posed, run, uniform

import sgmpi
from sgmpi.analysis.quality.noise import noise_shares
from sgmpi.chaos.replicas import Replicas, summary
from sgmpi.plots.canvas import FigureOptions
from sgmpi.plots.figures import FIGURES
from sgmpi.plots.panels import NEAR_NOISE

TWO = {"a": uniform(0, 1), "b": uniform(0, 1)}


def test_the_estimates_are_true_for_a_known_function_with_made_up_noise():
    of = posed(gas(), uncertain=TWO, chaos__order=2)
    a, b = of.chaos.values.values()
    noise = np.random.default_rng(0).normal(size=(8, 9, 4000))
    copies = (2 * a + b)[:, None] + 0.4 * noise
    found = summary(of.chaos, copies, rounding=np.zeros_like)
    assert Replicas(of.chaos, copies).raw_variance.mean() > 1.03 * 5 / 12
    assert found["variance"].mean() == pytest.approx(5 / 12, rel=0.005)
    assert found["sobol_first"].mean(axis=1) == pytest.approx([0.8, 0.2], abs=0.01)
    for name, answer in ("mean", 1.5), ("variance", 5 / 12):
        covered = abs(found[name] - answer) < 2 * found[f"{name}_error"]
        # Student's law with 7 degrees of freedom puts 91.4% within two standard errors.
        assert covered.mean() == pytest.approx(0.914, abs=0.02)


def test_a_cell_that_is_empty_in_some_replicas_has_the_others_average():
    of = posed(gas())
    copies = np.array([[[1.0, 0, 0]], [[3, 4, 0]], [[0, 0, 0]]])
    found = summary(of.chaos, copies, copies > 0)
    assert (list(found["mean"]), list(found["mean_error"])) == ([2, 4, 0], [pytest.approx(1), 0, 0])


def coverage(seeds, **changes):
    """Return the share of cells in which a uniform density is within two standard errors of 1."""
    covered = []
    for seed in range(seeds):
        sizes = {"particles.count": 2000, "particles.replicas": 8, "particles.seed": seed}
        output = {"phase_space": False, "history_every": 2}
        of = posed(
            gas(), time={"step": 0.2, "end": 2}, output=output, **{"cells": 16} | sizes | changes
        )
        last = sgmpi.run(of, overwrite=True).profiles.isel(time=-1)
        covered.append(abs(last.density_mean - 1) < 2 * last.density_mean_error)
    return np.mean(covered)


def test_two_standard_errors_cover_a_uniform_density():
    assert 0.85 < coverage(2, domain=box(24, 24)) < 0.97


@pytest.mark.long
@pytest.mark.parametrize("frequency", [0, 5])
@pytest.mark.parametrize("loading", ["quiet", "random"])
def test_two_standard_errors_cover_it_over_many_seeds(loading, frequency):
    found = coverage(50, particles__loading=loading, collisions__frequency=frequency)
    assert 0.85 < found < 0.97


@pytest.fixture(scope="module")
def heated(tmp_path_factory):
    """Return runs of a uniform plasma of uncertain temperature, by their number of replicas."""
    folder = tmp_path_factory.mktemp("heated")
    changes = {"uncertain.T": uniform(0.5, 1.5), "time.end": 3}
    return {
        n: sgmpi.run(posed(gas(1, "T"), particles__replicas=n, **changes), folder / f"{n}.h5")
        for n in (1, 8)
    }


def test_a_uniform_density_does_not_depend_on_the_temperature(heated):
    one, eight = (heated[n].profiles.isel(time=-1) for n in (1, 8))
    assert eight.density_variance.mean() < 0.1 * one.density_variance.mean()
    assert eight.temperature_variance.mean() == pytest.approx(1 / 12, rel=0.03)
    widths = [np.ptp(heated[n].band("density"), axis=0)[-1].mean() for n in (1, 8)]
    assert widths[1] < 0.2 * widths[0]


def test_the_phase_space_s_variance_has_its_noise_taken_out(heated):
    v, (nodes, weights) = heated[1].phase_space.v.values, heated[1].verdict.case.chaos.rules[0]
    t = 1 + nodes[:, None] / 2
    f = np.exp(-(v**2) / (2 * t)) / np.sqrt(2 * np.pi * t)
    answer = (weights @ (f - weights @ f) ** 2).sum()
    one, eight = (heated[n].phase_space.f_variance[-1].mean("x").sum() / answer for n in (1, 8))
    assert one > 1.3
    assert eight == pytest.approx(1, abs=0.05)


def test_the_verdicts_tell_noise_from_spread(heated):
    assert noise_shares(heated[8].verdict.case, heated[8].verdict.file)["density"] == 1
    measured, estimated = heated[8].verdict.noise, heated[1].verdict.noise
    assert re.search(
        r"temperature \d+%.*\nonly noise is seen in the spread of the .*density", measured
    )
    assert re.search("density.* is near the particle noise", estimated)
    assert "temperature" not in estimated
    assert not any("noise" in line for count in (1, 8) for line in heated[count].warnings)
    density, _, temperature, _ = FIGURES["profiles"]([heated[1]], FigureOptions()).axes
    assert NEAR_NOISE in density.get_title()
    assert NEAR_NOISE not in temperature.get_title()
    density = FIGURES["profiles"]([heated[8]], FigureOptions()).axes[0]
    last = heated[8].profiles.isel(time=-1)
    assert NEAR_NOISE not in density.get_title()
    np.testing.assert_allclose(
        density.lines[2].get_ydata(), last.density_mean + 2 * last.density_mean_error
    )


def test_a_real_spread_gets_no_word(cli):
    summary = cli("sod_interface", "--set=particles.count=2e5", "--set=chaos.order=2")
    assert "noise        it seems small" in summary
    assert not any("noise" in line for line in sgmpi.open_result("sod_interface.h5").warnings)


@pytest.mark.parametrize("replicas", [1, 4])
def test_a_seeded_wave_whose_spread_is_noise_gets_a_warning(replicas):
    particles = {"count": 1e4, "replicas": replicas, "loading": "random"}
    result = run(
        particles=particles,
        uncertain__alpha=uniform(0.01, 0.0101),
        time__end=20,
        output__snapshots=[10, 20],
    )
    (line,) = (line for line in result.warnings if line.startswith("noise"))
    assert "the spread of the field" in line
    assert f"particles.replicas = {max(8, 4 * replicas)} would lower" in line


@pytest.fixture(scope="module")
def plane(tmp_path_factory):
    plasma = gas("1 + 0.3*a*cos(x/2)*(y > 6)", "1 + b")
    changes = {"particles.replicas": 3, "chaos.order": 1, "time.end": 1, "output.particles": 5}
    of = posed(plasma, domain=box(8, 6), uncertain=TWO, **changes)
    return sgmpi.run(of, tmp_path_factory.mktemp("plane") / "plane.h5")


def test_the_file_holds_each_replica_and_their_average(plane):
    with xr.open_datatree(plane.path, engine="h5netcdf") as tree:
        assert tree.profiles.field_y_replicas.dims == ("replica", "time", "node", "x", "y")
        assert tree.history.fourier_cos_replicas.dims == ("replica", "time", "node", "wave")
    for data, name in (plane.history, "field_norm"), (plane.profiles, "velocity_y"):
        each = data[f"{name}_replicas"]
        np.testing.assert_allclose(data[name], each.mean("replica"), atol=1e-14)
        means = each.dot(plane.nodes.weight)
        np.testing.assert_allclose(
            data[f"{name}_mean_error"], means.std("replica", ddof=1) / 3**0.5
        )
        first, second, third = each - means
        cross = ((first * second + first * third + second * third) / 3).dot(plane.nodes.weight)
        np.testing.assert_allclose(data[f"{name}_variance"], cross.clip(0), atol=1e-14)
    swamped = plane.statistics("density").swamped
    assert not plane.profiles.density_sobol_total.values[:, swamped].any()
    assert np.isfinite(plane.band("fourier[1,0]")).all()


def test_tables_and_figures_show_the_noise(plane, cli):
    cli("export", plane.path, "-o", ".")
    table = pd.read_csv("plane.profiles.csv").query("quantity == 'density'")
    np.testing.assert_allclose(
        table["variance_error"], plane.profiles.density_variance_error.values.ravel()
    )
    assert 0 < table["swamped"].mean() < 1
    titles = [axes.get_title() for axes in FIGURES["maps"]([plane], FigureOptions(time=1)).axes]
    assert "noise in the mean" in titles[2]
    assert "grey is swamped by noise\nmedian error 0." in titles[3]
    legend = FIGURES["sobol"]([plane], FigureOptions("momentum")).axes[0].get_legend()
    assert "swamped by noise" in [text.get_text() for text in legend.texts]


def test_a_simulation_gives_the_average_and_a_fluid_has_one_copy():
    with sgmpi.Simulation(case(particles__replicas=2, time__end=0.1)) as simulation:
        simulation.step()
        history, profiles = simulation.history(), simulation.profiles()
    result = sgmpi.open_result(simulation.path)
    assert np.array_equal(history["field_norm"], result.history.field_norm[-1])
    assert np.array_equal(profiles["temperature"], result.profiles.temperature[-1])
    fluid = run(particles__replicas=2, model="euler-poisson", time__end=0)
    assert "density_replicas" not in fluid.profiles
    assert "a fluid has no particle noise" in fluid.warnings[-1]
