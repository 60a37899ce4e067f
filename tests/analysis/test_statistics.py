"""Statistics where the plain formulas go wrong: vacuum, rounding, kinks and jumps."""

import numpy as np
import pytest
from helpers import gas, posed, run, uniform
from scipy import stats

import sgmpi

SLAB = "where(x < edge, 1, 0)"


def slab(temperature, **changes):
    return sgmpi.run(
        posed(
            gas(SLAB, temperature, drift=2),
            x=(0, 10),
            cells=50,
            domain__boundary="reflecting",
            field__background=SLAB,
            uncertain__edge=uniform(4, 6),
            particles__count=2e5,
            **changes,
        )
    )


def test_velocity_and_temperature_are_over_the_nodes_that_have_plasma():
    result = slab(1)
    at = result.profiles.isel(time=0).sel(x=5.5, method="nearest")
    assert 0.1 < at.density_mean < 0.4
    for name, value in ("temperature", 1), ("velocity", 2):
        assert at[f"{name}_mean"] == pytest.approx(value, abs=5e-3)
        assert at[f"{name}_variance"] < 1e-5
        assert np.ravel([edge[0, 27] for edge in result.band(name)]) == pytest.approx(
            value, abs=0.01
        )
        assert result.surrogate(name, edge=5.8)[0, 27] == pytest.approx(value, abs=0.01)
        vacuum = result.profiles[f"{name}_mean"][0, -1], result.band(name)[1][0, -1]
        assert vacuum == (0, 0)


def test_where_the_plasma_ends_does_not_drive_its_temperature():
    result = slab("T", uncertain__T=uniform(1, 2), chaos__order=3)
    at = result.profiles.isel(time=0).sel(x=5.1, method="nearest")
    assert (at.temperature_mean, at.temperature_variance) == pytest.approx((1.5, 1 / 12), rel=0.01)
    for kind in "first", "total":
        assert at[f"temperature_sobol_{kind}"].values == pytest.approx([0, 1], abs=1e-3)


@pytest.mark.parametrize("model", ["kinetic", "euler-poisson"])
@pytest.mark.parametrize("density", [1, 1e24])
def test_rounding_has_no_sobol_indices(density, model):
    length = density**-0.5
    result = sgmpi.run(
        posed(
            gas("n*(1 + a*cos(x/L/2) + b*cos(x/L))", 0 if model == "kinetic" else 1),
            cells=32,
            x=(0, "4*pi*L"),
            model=model,
            constants={"n": density, "L": length},
            uncertain={"a": uniform(0.05, 0.15), "b": uniform(0, 0.05)},
            chaos__order=3,
            field__background="n",
            time={"step": 0.1 * length, "end": (3 if model == "kinetic" else 0.5) * length},
        )
    )
    history = result.history
    assert history.momentum_variance.any()
    for name in "momentum", "mass":
        assert not history[f"{name}_sobol_first"].any()
        assert not history[f"{name}_sobol_total"].any()
    for name in "field_norm", "field_energy", "kinetic_energy", "total_energy":
        assert history[f"{name}_sobol_total"][0, -1] > 0.5
    assert not result.profiles.velocity_sobol_total[:, 0].any()


@pytest.fixture(scope="module")
def ringing(tmp_path_factory):
    """A cold plasma, whose field passes through zero at a time that depends on its density."""
    of = posed(
        gas("n*(1 + 0.01*cos(x/2))", 0),
        cells=128,
        uncertain__n=uniform(0.8, 1.2),
        field__background="n",
        time={"step": 0.05, "end": 20},
    )
    return sgmpi.run(of, tmp_path_factory.mktemp("ringing") / "run.h5")


def ringing_norm(n, time):
    return 0.02 * n * (2 * np.pi) ** 0.5 * abs(np.cos(n**0.5 * time))


@pytest.mark.parametrize(
    ("quantity", "of_norm"),
    [
        ("field_norm", lambda norm: norm),
        ("field_energy", lambda norm: norm**2 / 2),
        ("fourier[1]", lambda norm: 2 * norm / (2 * np.pi) ** 0.5),
    ],
)
def test_the_band_of_a_norm_has_no_trouble_with_its_kink(ringing, quantity, of_norm):
    time, n = ringing.history.time.values, np.linspace(0.8, 1.2, 4001)
    exact = np.quantile(of_norm(ringing_norm(n[:, None], time)), [0.05, 0.95], axis=0)
    band = np.array(ringing.band(quantity))
    assert abs(band - exact).max() < 0.015 * exact.max()
    assert band[:, time == 17.3] == pytest.approx(exact[:, time == 17.3], rel=0.02)
    guess = ringing.surrogate(quantity, n=0.9)
    assert abs(guess - of_norm(ringing_norm(0.9, time))).max() < 0.015 * exact.max()


@pytest.mark.parametrize("order", [3, 4, 5, 10, 30])
def test_a_band_does_not_overshoot_a_jump(order):
    result = run("sod_interface", time__end=0, model="euler-poisson", chaos__order=order, output={})
    for name in "density", "temperature":
        values, band = result.profiles[name].values, np.array(result.band(name))
        slack = 1e-3 * np.ptp(values)
        assert values.min() - slack <= band.min() < band.max() <= values.max() + slack
    # A cell's average makes a ramp of the jump, which the highest of these orders does follow.
    assert result.order_limits() == ({"interface": 0} if order < 30 else {})


def test_a_converged_band_reaches_beyond_the_nodes():
    law = {"distribution": "lognormal", "mu": 0, "sigma": 0.3, "order": 3}
    result = sgmpi.run(posed(gas("n"), uncertain__n=law, x=(0, 1), field__solver="none"))
    exact = stats.lognorm(0.3).ppf([0.005, 0.995])
    assert np.ravel(result.band("mass", 0.99)) == pytest.approx(exact, rel=0.02)
    assert exact[1] > result.history.mass.max()
