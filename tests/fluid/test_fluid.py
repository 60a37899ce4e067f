import numpy as np
import pytest
from helpers import l1, run
from scipy import optimize

from sgmpi import RunError
from sgmpi.analysis.fitting.envelope import peaks
from sgmpi.analysis.quality.verdicts import conservation_errors

NEUTRAL = {"model": "euler-poisson", "uncertain": {}, "field.solver": "none"}


def riemann_density(speed, gamma):
    """Sod's exact solution at x / t: a fan to the left, then a contact and a shock."""
    c, m = gamma**0.5, (gamma - 1) / (gamma + 1)

    def behind_fan(p):
        return 2 * c / (gamma - 1) * (1 - p ** ((gamma - 1) / (2 * gamma)))

    def behind_shock(p):
        return (p - 0.1) * ((1 - m) / (0.125 * (p + m * 0.1))) ** 0.5

    p = optimize.brentq(lambda p: behind_fan(p) - behind_shock(p), 0.1, 1)
    u, shocked = behind_fan(p), 0.125 * (p + m * 0.1) / (m * p + 0.1)
    fan = np.clip(1 - m - m * speed / c, p ** ((gamma - 1) / (2 * gamma)), 1) ** (2 / (gamma - 1))
    return np.select([speed < u, speed < u * shocked / (shocked - 0.125)], [fan, shocked], 0.125)


def riemann_error(cells, dimensions, scheme):
    profiles = run(
        "sod_interface",
        NEUTRAL | {"constants.interface": 0.5, "domain.cells": cells, "fluid.scheme": scheme},
        domain__velocity_dimensions=dimensions,
    ).profiles
    exact = riemann_density((profiles.x.values - 0.5) / 0.15, 1 + 2 / dimensions)
    return l1(profiles.density_mean[-1], exact)


@pytest.mark.parametrize("dimensions", [1, 2, 3])
def test_weno_matches_the_exact_riemann_solution(dimensions):
    assert riemann_error(200, dimensions, "weno5") < 0.01


def test_lax_friedrichs_converges_to_it():
    coarse, fine = (riemann_error(cells, 3, "lax-friedrichs") for cells in (400, 1600))
    assert fine < min(coarse / 2, 0.02)


def test_weno_is_fifth_order_on_a_smooth_wave():
    errors = []
    for cells in 16, 32, 64:
        density = run(
            base=NEUTRAL | {"domain": {"x": [0, "2*pi"], "cells": cells}, "time.end": 1},
            plasma=[
                {"density": "1 + 0.2*sin(x)", "drift": 1, "temperature": "1 / (1 + 0.2*sin(x))"}
            ],
            fluid__cfl=0.1,
        ).profiles.density_mean[-1]
        exact = 1 + 0.2 * np.sin(density.x.values - 1) * np.sinc(1 / cells)  # cell averages
        errors.append(l1(density, exact))
    assert (np.log2(np.divide(errors[:-1], errors[1:])) > 4.7).all()


@pytest.mark.parametrize("dimensions", [1, 3])
def test_langmuir_waves_have_bohm_and_gross_frequency(dimensions):
    changes = {"model": "euler-poisson", "uncertain": {}, "constants.alpha": 1e-3, "time.end": 10}
    gamma = 1 + 2 / dimensions
    history = run(
        base=changes | {"plasma.temperature": f"(1 + alpha*cos(k*x))^({gamma} - 1)"},
        domain__velocity_dimensions=dimensions,
    ).history
    times = peaks(history.time.values, history.field_norm_mean.values)[0]
    assert np.pi / np.diff(times).mean() == pytest.approx((1 + gamma / 4) ** 0.5, rel=2e-3)
    assert max(error.max() for error in conservation_errors(history).values()) < 1e-8


def test_a_near_vacuum_stays_positive():
    profiles = run(
        "sod_interface",
        NEUTRAL | {"time.end": 0.05},
        plasma=[{"density": 1, "drift": "4*sign(x - 0.5)", "temperature": 0.4}],
    ).profiles
    assert 0 < profiles.density.min() < 0.05
    assert profiles.temperature.min() > 0


def test_a_fluid_that_cannot_go_on_says_why():
    with pytest.raises(RunError, match=r"at step 1 .*substeps"):
        run("sod_interface", NEUTRAL, plasma=[{"density": 1, "temperature": 1e20}])
