"""Collisionless physics, against the grid solver, theory and conservation laws."""

import numpy as np
import pytest
from helpers import by_node, case, l2, loaded, long, run, uniform

from sgmpi import RunError, open_result
from sgmpi.analysis.fitting.envelope import fit_rate, peaks
from sgmpi.analysis.quality.verdicts import conservation_errors
from sgmpi.case.schema.particles_table import SHAPES
from sgmpi.reference.answers import linear_landau
from sgmpi.reference.dispersion import wave_frequency


@pytest.mark.long
def test_linear_landau_damping_as_shipped():
    result = run(base={})
    mean, std = linear_landau(0)
    history = result.history
    assert l2(history.field_norm_mean, mean) < 0.005
    assert l2(history.field_norm_variance**0.5, std) < 0.005
    assert conservation_errors(history)["energy"].max() < 3e-4
    assert abs(history.momentum - history.momentum[0]).max() < 1e-11
    assert result.order_limits() == {}


@pytest.mark.long
def test_linear_landau_damping_with_more_nodes_than_modes():
    history = run(base={}, chaos__nodes=12, particles__count=2e5).history
    assert l2(history.field_norm_mean, linear_landau(0)[0]) < 0.015
    assert abs(history.momentum - history.momentum[0]).max() < 1e-11


@pytest.mark.parametrize(
    ("k", "root"),
    [(0.3, 1.159846 - 0.012620j), (0.4, 1.285057 - 0.066128j), (0.5, 1.415662 - 0.153359j)],
)
@pytest.mark.long
def test_small_waves_follow_the_dispersion_relation(k, root):
    assert wave_frequency(k) == pytest.approx(root, abs=1e-6)
    changes = {"uncertain": {}, "constants": {"k": k, "alpha": 0.001}, "particles.count": 4e6}
    history = run(base=changes, time__end=16).history
    time, norm = history.time.values, history.field_norm_mean.values
    # After t = 4 the more strongly damped roots have died out.
    assert fit_rate(time, norm, 4, 16).rate == pytest.approx(root.imag, rel=0.02)
    times = peaks(time, norm)[0]
    assert np.pi / np.diff(times[times > 4]).mean() == pytest.approx(root.real, rel=0.02)


@pytest.mark.parametrize("frequency", [0, 5])
def test_both_representations_agree_to_rounding(frequency):
    of = case(collisions__frequency=frequency, domain__boundary="reflecting")
    states = []
    for orthonormal in False, True:
        model = loaded(of, orthonormal=orthonormal)
        assert model.particles.arrays.nodal != orthonormal
        for step in range(10):
            model.advance(step, diagnose=False)
        states.append(by_node(model)[0])
    np.testing.assert_allclose(*states, atol=1e-10, rtol=0)


def shapes(quick):
    """Return all shapes, marked long except the `quick` ones, which the kernels' tests compile."""
    return [name if name in quick else long(name) for name in SHAPES]


@pytest.mark.parametrize("shape", shapes(quick=SHAPES[1::2]))
def test_a_cold_plasma_oscillates_at_the_plasma_frequency(shape):
    changes = {"plasma.temperature": 0, "uncertain.alpha": uniform(0.005, 0.01), "time.end": 6}
    history = run(
        base=changes, particles__count=2e5, particles__shape=shape, domain__cells=1000
    ).history
    assert (
        l2(history.field_norm_mean / history.field_norm_mean[0], abs(np.cos(history.time))) < 0.02
    )
    errors = conservation_errors(history)
    assert max(errors["mass"].max(), errors["momentum"].max()) < 1e-13


@pytest.mark.parametrize("shape", shapes(quick=SHAPES[:2]))
def test_walls_are_mirrors(shape):
    """The wave is even about both ends, so a mirror there changes nothing."""
    common = {"particles.shape": shape, "time.end": 5, "chaos.order": 1, "particles.count": 2e5}
    whole = run(base=common)
    walled = run(base=common, domain__boundary="reflecting")
    assert l2(walled.history.field_norm, whole.history.field_norm) < 0.01
    assert conservation_errors(walled.history)["energy"].max() < 3e-4


def test_a_neutral_beam_comes_back_from_the_wall():
    result = run(
        domain={"x": [0, 1], "cells": 10, "boundary": "reflecting"},
        plasma=[{"density": "where(x < 0.1, alpha, 0)", "drift": 1, "temperature": 0}],
        field__solver="none",
        time__end=1.2,
    )
    last = result.profiles.isel(time=-1, x=7)
    np.testing.assert_allclose(last.density, result.nodes.alpha, rtol=1e-12)
    np.testing.assert_allclose(last.velocity, -1, rtol=1e-12)
    assert not result.history.field_norm.any()


def test_an_uncertain_wall_potential_accelerates_the_plasma():
    changes = {"domain.boundary": "reflecting", "field.potential": ["alpha", 0], "time.end": 0.1}
    result = run(base=changes, particles__count=1e5, plasma=[{"density": 1, "temperature": 0}])
    # Force = mass * potential / length, less the half cell at each wall where the image cancels it.
    np.testing.assert_allclose(result.history.momentum[-1], 0.1 * result.nodes.alpha, rtol=0.01)


def test_a_run_that_overflows_stops_and_keeps_its_good_steps():
    with pytest.raises(RunError, match=r"at step 1 \(t = 1e\+200, alpha = .*no longer finite"):
        run(time={"step": 1e200, "end": 5e200})
    result = open_result("landau_linear.h5")
    assert not result.complete
    assert len(result.history.time) == 1
