"""Collisions: conservation in each cell, rates of relaxation, and the BGK fluid limit."""

import numpy as np
import pytest
import specification as plain
from helpers import by_node, case, datasets, l1, l2, loaded, long, run, uniform

from sgmpi.analysis.quality.verdicts import conservation_errors
from sgmpi.reference import answers

SCHEMES = ["classic", "second-order"]
OPERATORS = [*({"scheme": each} for each in SCHEMES), {"operator": "dougherty"}]
TUBES = {"sod_temperature": answers.heated_tube, "sod_interface": answers.shifted_tube}
BEAMS = [
    {"density": "where(x < 9, 1 + alpha, 0)", "drift": 2, "temperature": "where(x < 3, 0, 1)"},
    {"density": "where(4 < x < 11, alpha^2, 0)", "drift": -1, "temperature": 0},
]


def collide_once(model):
    """Apply the collisions of step 0, and nothing else."""
    model.collisions.collide(model.particles, model.sums, 0)
    model.particles.push()


@pytest.mark.parametrize(
    ("collisions", "dimensions", "boundary"),
    [
        *((each, d, "periodic") for each in OPERATORS for d in (1, 3)),
        *(long(each, 2, "reflecting") for each in OPERATORS),
        ({"operator": "landau"}, 3, "reflecting"),
        ({"operator": "landau", "exponent": "10*alpha - 0.5"}, 3, "periodic"),
    ],
    ids=str,
)
@pytest.mark.parametrize("count", [150, 20_000])
def test_each_cell_keeps_its_mass_momentum_and_energy(collisions, dimensions, boundary, count):
    """The case has unequal weights, empty and cold cells, lone particles, and nu from 0 to inf."""
    most = "1e20" if "landau" in collisions.values() else "inf"
    frequency = f"where(alpha < 0.06, 0, where(alpha < 0.1, 5, {most}))"
    model = loaded(
        case(
            plasma=BEAMS,
            particles__count=count,
            collisions={"frequency": frequency, **collisions},
            domain__boundary=boundary,
            time__splitting="lie",
            domain__velocity_dimensions=dimensions,
        )
    )
    for steps in (), range(12):
        model.diagnose()
        for step in steps:
            model.advance(step, diagnose=False)
        before, weight = by_node(model)
        collide_once(model)
        after = by_node(model)[0]
        assert np.array_equal(before[0], after[0])
        assert abs(before[-1] - after[-1]).max() > 0.1
        for k in range(6):
            old, new = (plain.cell_sums(s[k], weight[k], model.case.mesh) for s in (before, after))
            # Velocities are near 1, so a cell's mass is the scale of all its sums.
            assert (abs(new - old) <= 1e-12 * np.maximum(old[0], old[-1])).all()


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("splitting", ["strang", "lie"])
@pytest.mark.parametrize(
    ("step", "cells"), [(0.5, 10), pytest.param(0.002, 1000, marks=pytest.mark.long)]
)
def test_two_beams_relax_at_the_collision_frequency(scheme, splitting, step, cells):
    """The short step has at most 0.4 collisions a cell. The fourth moment shows what is left."""
    result = run(
        base={"chaos.order": 1, "uncertain.alpha": uniform(0.5, 1), "particles.count": 2e5},
        plasma=[{"density": 0.5, "drift": u, "temperature": 0.01} for u in (1, -1)],
        collisions={"frequency": "alpha", "scheme": scheme},
        time={"step": step, "end": 1, "splitting": splitting},
        domain__cells=cells,
        field__solver="none",
        output={"particles": "all", "history_every": 1},
    )
    # The matrix holds the first two Legendre polynomials at the two nodes.
    v = result.particles.v.values @ [[1, 1], [-1, 1]]
    excess = (v**4).mean(axis=1) - 3 * (v**2).mean(axis=1) ** 2
    np.testing.assert_allclose(excess[1] / excess[0], np.exp(-result.nodes.alpha), atol=0.03)


def test_anisotropy_and_heat_flux_follow_the_trapezoidal_rule():
    beams = [{"density": 0.9, "temperature": 1}, {"density": 0.1, "drift": 2, "temperature": 1}]
    changes = {"uncertain": {}, "constants.alpha": 0, "particles.count": 1e6, "domain.cells": 1}
    changes["time.splitting"] = "lie"  # The first collision is then a whole step long.
    model = loaded(
        case(base=changes, plasma=beams, collisions__frequency=60, domain__velocity_dimensions=3)
    )

    def moments():
        (values,), (weight,) = by_node(model)
        c = values[1:] - values[1:] @ weight[:, None]
        square = (c * c).sum(axis=0)
        return np.array([c[0] ** 2 - square / 3, c[0] * square]) @ weight

    before = moments()
    collide_once(model)
    np.testing.assert_allclose(moments() / before, (2 - 6) / (2 + 6), atol=0.05)


@pytest.mark.parametrize(("frequency", "tolerance"), [(1, 0.03), (1000, 0.05)])
@pytest.mark.long
def test_classic_landau_damping(frequency, tolerance):
    history = run("landau_linear_collisional", {}, collisions__frequency=frequency).history
    assert l2(history.field_norm_mean, answers.linear_landau(frequency)[0]) < tolerance


def landau_error(frequency, step, dimensions=1, count=1e6):
    """Return the error of the field's norm in Landau damping, against the grid solver."""
    history = run(
        base={"uncertain": {}, "constants.alpha": 0.1, "particles.count": count, "time.step": step},
        collisions__frequency=frequency,
        domain__velocity_dimensions=dimensions,
    ).history
    converged = answers.landau(0.1, 20, frequency, 100 if frequency > 50 else 20, dimensions)
    return l2(history.field_norm_mean, converged[:: round(step / 0.1)])


@pytest.mark.parametrize("frequency", [50, 1000])
@pytest.mark.long
def test_second_order_landau_damping(frequency):
    assert landau_error(frequency, 0.1) < 0.01


@pytest.mark.parametrize("dimensions", [1, 3])
@pytest.mark.long
def test_the_order_in_the_step_near_the_fluid_limit(dimensions):
    coarse, fine = (landau_error(1000, step, dimensions) for step in (0.8, 0.4))
    assert fine > 0.015  # That is well above the noise, which is under 0.006.
    assert np.log2(coarse / fine) > 1.7


def tube_errors(name, answer, **changes):
    """Return the errors of a shock tube's final density and temperature."""
    last = run(name, {}, **changes).profiles.isel(time=-1)
    ours = np.reshape([last.density_mean, last.temperature_mean], (2, 100, -1)).mean(axis=2)
    return np.array([l1(*pair) for pair in zip(ours, answer, strict=True)])


@pytest.mark.parametrize("name", TUBES)
@pytest.mark.parametrize(
    ("frequency", "scheme", "tolerances"),
    [
        (1, "classic", (0.01, 0.01)),
        (1000, "classic", (0.035, 0.06)),
        (1000, "second-order", (0.015, 0.025)),
    ],
)
@pytest.mark.long
def test_shock_tubes(name, frequency, scheme, tolerances):
    answer = TUBES[name](frequency)[0]
    errors = tube_errors(name, answer, collisions={"frequency": frequency, "scheme": scheme})
    assert (errors < tolerances).all()


@pytest.mark.long
def test_the_classic_error_shrinks_with_the_step():
    answer = answers.heated_tube(1000)[0]
    coarse, fine = (
        tube_errors("sod_temperature", answer, time__step=step) for step in (0.01, 0.005)
    )
    assert (fine < 0.8 * coarse).all()


@pytest.mark.long
def test_three_components_give_gamma_five_thirds():
    errors = {}
    for d in 1, 3:
        fluid = run("sod_temperature", {}, model="euler-poisson", domain__velocity_dimensions=d)
        answer = fluid.profiles.density_mean.values[-1], fluid.profiles.temperature_mean.values[-1]
        collisions = {"frequency": "inf"}
        errors[d] = tube_errors(
            "sod_temperature", answer, collisions=collisions, domain__velocity_dimensions=3
        )
    assert (errors[3] < 0.03).all()
    assert (errors[1] > 0.08).all()


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize(("nodes", "count"), [(6, 300), (6, 30_000), (12, 300), (12, 30_000)])
@pytest.mark.filterwarnings("ignore:.*its energy fell")
def test_expansion_into_a_vacuum_stays_finite(scheme, nodes, count):
    result = run(
        "sod_interface",
        {"plasma.density": "x < interface", "chaos.nodes": nodes, "particles.count": count},
        collisions={"frequency": "inf", "scheme": scheme},
    )
    numbers = [values for values in datasets(result.path).values() if values.dtype == float]
    assert all(np.isfinite(values).all() for values in numbers)
    assert result.profiles.temperature.min() >= 0
    # Projection may lose energy, but can never make any.
    energy = result.history.total_energy_mean
    assert energy.max() < energy[0] * (1 + 1e-4)
    if nodes == 6:
        assert conservation_errors(result.history)["energy"].max() < 1e-4
