"""From several inputs to statistics, through the Python API."""

import numpy as np
import pytest
from helpers import l2, run, script, uniform
from scipy import stats

import sgmpi

TWO = {
    "uncertain.T": {"distribution": "beta", "a": 2, "b": 3, "low": 0.9, "high": 1.2, "order": 3},
    "plasma.temperature": "T",
    "chaos.order": 4,
    "particles": {"count": 20_000, "shape": "quintic"},
    "time.end": 1,
}


def fixed(alpha, temperature, base=TWO):
    return run(base=base, uncertain={}, constants={"k": 0.5, "alpha": alpha, "T": temperature})


@pytest.mark.parametrize("basis", ["tensor", "total-degree"])
def test_initial_moments_match_closed_forms(basis):
    result = run(
        uncertain={
            "n": {"distribution": "gamma", "shape": 16, "scale": 0.125},
            "u": {"distribution": "normal", "mean": 3, "std": 0.5},
            "ions": uniform(0, 1),
        },
        chaos={"order": 2, "basis": basis},
        domain__x=[0, 1],
        plasma=[{"density": "n", "drift": "u", "temperature": 0}],
        field__background="1 + ions*cos(2*pi*x)",
        time__end=0,
    )
    start = result.history.isel(time=0)
    parts = np.array([0.25 * 3**2, 2**2 * 0.25, 0])  # of the variance of n u, from each alone
    variance = parts.sum() + 0.25 * 0.25
    assert (start.momentum_mean, start.momentum_variance) == pytest.approx((6, variance))
    assert list(start.input) == ["n", "u", "ions"]
    assert start.momentum_sobol_first.values == pytest.approx(parts / variance, abs=1e-12)
    assert start.momentum_sobol_total.values == pytest.approx(
        (parts + np.array([0.0625, 0.0625, 0])) / variance, abs=1e-12
    )
    assert start.field_norm_mean == pytest.approx(0.5 / (2 * np.pi) / 2**0.5, rel=1e-3)
    levels = [0.05, 0.5, 0.95]
    assert result.quantile("mass", levels).values[:, 0] == pytest.approx(
        stats.gamma(16, scale=0.125).ppf(levels), rel=1e-3
    )


@pytest.mark.parametrize("frequency", [0, 3])
def test_each_node_is_a_deterministic_run(frequency):
    base = TWO | {"collisions.frequency": frequency}
    result = run(base=base)
    for node in 0, 9, 19:
        alone = fixed(float(result.nodes.alpha[node]), float(result.nodes["T"][node]), base)
        for group, name in ("history", "field_norm"), ("profiles", "temperature"):
            ours, theirs = getattr(result, group)[name], getattr(alone, group)[name]
            np.testing.assert_allclose(ours.isel(node=node), theirs.isel(node=0), rtol=1e-11)


@pytest.mark.parametrize("basis", ["tensor", "total-degree"])
def test_the_surrogate_agrees_with_fresh_runs(basis):
    result = run(base=TWO, chaos={"basis": basis, "order": 6}, uncertain__T__order=8)
    alphas, temperatures = [0.061, 0.137], [1.13, 0.94]
    guesses = result.surrogate("field", alpha=alphas, T=temperatures)
    for guess, *inputs in zip(guesses, alphas, temperatures, strict=True):
        assert l2(guess, fixed(*inputs).profiles.field_mean.values) < 1e-4
    assert result.surrogate("field_norm", alpha=0.1, T=1).dims == ("time",)
    with pytest.raises(sgmpi.InputError, match="each input: alpha, T"):
        result.surrogate("field", alpha=0.1)


def test_bands_of_positive_quantities_stop_at_zero():
    result = run(uncertain__alpha=uniform(-0.1, 0.1), chaos__order=2, time__end=0)
    assert result.band("field_norm", 0.999)[0].min() == pytest.approx(0, abs=1e-3)
    assert result.band("field_norm", 0.999)[0].min() >= 0
    assert result.band("field")[0].min() < -0.1


def test_the_verdict_blames_the_input_whose_order_is_too_low(cli):
    changes = {"chaos.order": 2, "particles.count": 5e4, "time.end": 15, "plasma.temperature": "T"}
    limits = run("landau_nonlinear", changes, uncertain__T=uniform(0.999, 1.001)).order_limits()
    assert list(limits) == ["alpha"]
    assert 1 < limits["alpha"] < 10
    printed = cli("landau_nonlinear", "--set=chaos.order=2", "--set=particles.count=2e4")
    assert "2 stops being enough for alpha at t = " in printed
    assert "enough throughout" in cli("landau_linear", "--set=particles.count=1e5")


def test_stepping_by_hand_sees_what_is_written_and_changes_nothing():
    changes = {"particles.count": 1e4, "time.end": 1, "collisions.frequency": 2}
    of, seen = sgmpi.load_case("landau_linear", changes | {"output.history_every": 0.5}), []
    with sgmpi.Simulation(of, "mine.h5") as simulation:
        while simulation.running:
            simulation.step()
            seen.append(simulation.history()["field_norm"])
            density = simulation.profiles()["density"]
    with pytest.raises(sgmpi.RunError, match="not running"):
        simulation.step()
    result = run(base=changes)
    assert np.array_equal(seen, result.history.field_norm[1:])
    assert np.array_equal(density, result.profiles.density[-1])


def test_importing_and_reading_start_nothing_and_running_takes_no_signals():
    text = """
import signal, sys, sgmpi
assert not {"mpi4py", "numba", "numpy"} & set(sys.modules)
sgmpi.open_result(sys.argv[1]).band("density")
assert not {"mpi4py.MPI", "numba", "petsc4py"} & set(sys.modules)
handlers = [signal.getsignal(number) for number in signal.valid_signals()]
sgmpi.run(sgmpi.load_case("landau_linear", {"particles.count": 100}), "other.h5")
print(handlers == [signal.getsignal(number) for number in signal.valid_signals()])
"""
    assert script(text, run().path)[0] == "True\n"
