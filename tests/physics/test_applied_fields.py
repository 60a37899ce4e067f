"""A magnetic field, an applied electric one, and walls whose potentials change."""

from pathlib import Path

import numpy as np
import pytest
from helpers import box, case, gas, hydrogen, l2, linear_norm, long, posed, uniform
from scipy import optimize

import sgmpi
from sgmpi.analysis.fitting.envelope import fit_rate
from sgmpi.analysis.quality.advice import advice
from sgmpi.case.physics.applied_fields import AppliedFields
from sgmpi.reference.linear import Population, charge_wave

FAINT = {"count": 2e5, "delta_f": True}


def frequencies(time, signal, guesses):
    """Of the undamped cosines that fit best."""

    def misfit(omega):
        waves = np.cos(np.outer(time, [0, *omega]))
        return (
            waves @ np.linalg.lstsq(waves, signal, rcond=None)[0] / signal[0] - signal / signal[0]
        )

    return optimize.least_squares(misfit, guesses).x


def test_linear_theory_has_bernstein_s_frequencies():
    time = np.linspace(0, 60, 601)
    wave = charge_wave(0.5, time, [Population(ripple=1)], magnetic=[0, 0, 1]).real
    assert frequencies(time, wave, [1.3, 2.05, 3])[:2] == pytest.approx([1.31191, 2.06314], 1e-4)


def test_bernstein_waves_have_their_frequencies():
    of = posed(gas("1 + 1e-3*cos(x/2)"), field__magnetic=[0, 0, 1], particles=FAINT, time__end=60)
    history = sgmpi.run(of).history
    found = frequencies(history.time.values, history.fourier_cos.values[:, 0, 0], [1.3, 2.05, 3])
    assert found[:2] == pytest.approx([1.31191, 2.06314], rel=0.01)


@pytest.mark.parametrize("cells", [(64,), long((48, 48))], ids=str)
def test_a_wave_oblique_to_the_field_follows_linear_theory(cells):
    k = [0.5, 0] if len(cells) == 1 else [0.3, 0.4]
    of = posed(
        gas("1 + 1e-4*cos(x/2)" if len(cells) == 1 else "1 + 1e-4*cos(0.3*x + 0.4*y)"),
        domain=box(*cells, sides=[2 * np.pi / each for each in k if each]),
        field__magnetic=["B", 0.3, 0.8],
        uncertain__B=uniform(0.3, 0.9),
        chaos__order=1,
        particles={"count": 2e5 * len(cells) ** 3, "delta_f": True},
        time__end=20,
    )
    result = sgmpi.run(of)
    for norm, b in zip(result.history.field_norm.T, of.applied.magnetic, strict=True):
        assert l2(norm, linear_norm(result, k, [Population(ripple=1e-4)], magnetic=b)) < 0.02


@pytest.mark.parametrize(
    ("cells", "walls"),
    [((8,), ""), long((8,), "x"), long((4, 4), "y"), long((3, 3, 3), "xyz")],
    ids=str,
)
def test_a_gyrating_plasma_keeps_its_energy(cells, walls):
    of = posed(
        gas(1, [1, 2, 3], [1, 0, -2], species="e"),
        gas(1, 1, species="ion"),
        species=hydrogen(7, 2),
        domain=box(*cells, walls=walls),
        field={"solver": "none", "magnetic": [1, "B", -3]},
        uncertain__B=uniform(0, 9),
        chaos__order=2,
        particles__count=2000,
        time__end=50,
    )
    result = sgmpi.run(of)
    assert result.verdict.conservation["energy"] < 1e-13
    assert np.ptp(result.history["e/momentum"].values) > 0.1 * of.mesh.volume


def test_a_particle_between_walls_skips_along_them_and_keeps_its_energy():
    """A mirror image that turned the wrong way would send half of them back."""
    of = posed(
        gas("x < 0.01", 0, [1, 0, 0]),
        domain=box(50, walls="x", sides=[50]),
        field={"solver": "none", "magnetic": [0, 0, 1], "electric": [0, 0]},
        particles__count=100,
        time={"step": 0.02, "end": 34},
    )
    result = sgmpi.run(of)
    speed = result.history.momentum_y / result.history.mass
    assert float(speed.mean()) == pytest.approx(-2 / np.pi, rel=0.1)  # over half circles
    assert result.verdict.conservation["energy"] < 1e-13


@pytest.mark.parametrize("step", [0.1, 2.5])
@pytest.mark.parametrize("nodes", [6, 9])
def test_it_drifts_at_e_cross_b_whatever_its_charge_and_the_step(step, nodes):
    electric, magnetic = np.array([0.2, -0.1, 0]), np.array([0.3, 0.6, 0.9])
    drift = np.cross(electric, magnetic) / (magnetic @ magnetic)
    slab = "abs(y - 5e5) < 1e5"  # far from the walls
    of = posed(
        gas(slab, 0, [f"a*{each}" for each in drift], species="e"),
        gas(slab, 0, species="ion"),
        species=hydrogen(2),
        field={"solver": "none", "magnetic": magnetic, "electric": ["0.2*a", "-0.1*a"]},
        domain=box(4, 4, walls="y", sides=[1, 1e6]),
        uncertain__a=uniform(1, 2),
        chaos__nodes=nodes,
        particles__count=200,
        time={"step": step, "end": 10},
    )
    history = sgmpi.run(of).history
    drift = drift * of.chaos.values["a"][:, None]
    angle = np.linalg.norm(magnetic) / 2 * history.time.values[:, None, None]
    circle = np.cos(angle) * drift + np.sin(angle) * np.cross(drift, magnetic) / 1.26**0.5
    for name, answer in ("e", drift + 0 * angle), ("ion", drift - circle):
        momenta = [history[f"{name}/momentum{axis}"] for axis in ("", "_y", "_z")]
        found = np.dstack(momenta) / history[f"{name}/mass"].values[..., None]
        np.testing.assert_allclose(found, answer, atol=1e-12)
    gained = history.total_energy - history.total_energy[0]
    np.testing.assert_allclose(history.work, gained, atol=1e-12 * float(history.total_energy.max()))


def test_a_magnetised_sheet_of_electrons_rolls_up_at_its_rate():
    of = case(
        "electron_sheet_2d",
        {"uncertain": {}, "constants.B": 4, "particles.count": 1e5, "time.end": 100},
        plasma__density="abs(y - 0.002*cos(k*x)) < a",
        plasma__temperature=0,
        domain__velocity_dimensions=3,
        field__electric=[0, 0],
    )
    result = sgmpi.run(of)
    time, wave = result.history.time.values, result.statistic("fourier[1,1]", "mean")
    answer = (np.exp(-1.6) - 0.2**2) ** 0.5 / 8
    fit = fit_rate(time, wave, 60, 100, through_peaks=False)  # once its decaying twin has gone
    assert fit.rate == pytest.approx(answer, rel=0.12)


DRIVERS = {
    "wave": {"field.electric": "a*sin(x/2 - 1.4*t)"},
    "wave with collisions": {"field.electric": "a*sin(x/2 - 1.4*t)", "collisions.frequency": 0.3},
    "projected": {"field.electric": "a*sin(x/2 - 1.4*t)", "chaos": {"order": 4, "nodes": 6}},
    "steady walls": {"domain.boundary": "reflecting", "field.potential": [0, "30*a"]},
    "ringing walls": {"domain.boundary": "reflecting", "field.potential": [1, "20*a*sin(t)"]},
    "switched on": {"domain.boundary": "reflecting", "field.potential": "a*x*(t > 1.02)"},
    "box": {"domain": box(48, 48, walls="y"), "field.potential": "20*a*(y > 1)*sin(x/2 - t)"},
    "fluid": {"model": "euler-poisson", "domain.boundary": "reflecting", "field.potential": [0, 2]},
}


@pytest.mark.parametrize("name", DRIVERS)
def test_the_energy_balance_counts_the_work(name, cli):
    changes = {"uncertain.a": uniform(0.2, 0.3), "chaos.order": 1, "particles.count": 1e5}
    of = posed(gas(), cells=128, time={"step": 0.05, "end": 5}, **changes | DRIVERS[name])
    Path("case.toml").write_text(of.toml)
    summary = cli("case.toml")
    history = sgmpi.open_result("case.h5").history
    gained = (history.total_energy - history.total_energy[0]).values
    assert abs(gained).max() > 0.01 * history.total_energy[0].max()
    assert l2(history.work, gained) < 0.02
    assert "(counting the work)" in summary
    assert "cannot be trusted" not in summary


def test_a_wall_s_potential_follows_its_formula_in_time():
    of = posed(
        gas(1e-12),
        domain=box(16, walls="x", sides=["L"]),
        uncertain__L=uniform(1, 3),
        field={"background": 0, "potential": ["L*sin(t)", "t"]},
        output__snapshot_every=0.5,
        time__end=2,
    )
    profiles, length = sgmpi.run(of).profiles, of.chaos.values["L"]
    t = profiles.time.values[:, None]
    np.testing.assert_allclose(profiles.field.mean("x"), np.sin(t) - t / length, atol=1e-9)


def test_a_driven_run_that_blows_up_is_still_distrusted():
    of = posed(
        gas(1, 1e-4), cells=8, field__electric="1e-3*sin(x/2 - t)", time={"step": 2.2, "end": 44}
    )
    with pytest.warns(RuntimeWarning, match="apart from the work done on it"):
        sgmpi.run(of)


@pytest.mark.parametrize(
    ("formula", "advised"),
    [
        ("sin(x/2 - 4*t)", False),
        ("sin(x/2 - 6*t)", True),
        ("exp(-((t - 3)/0.2)^2)", True),
        ("t < 1.23", False),
        ("t > 1.23", False),
        ("sin(x/2)", False),
    ],
)
def test_advice_holds_the_driver_against_the_step(formula, advised):
    for key in "electric", "potential":
        of = posed(gas(), domain=box(64, walls="x"), time__end=10, **{f"field.{key}": formula})
        assert any(f"too long for field.{key}" in line for line in advice(of)) == advised


@pytest.mark.parametrize("formula", ["cos(20*pi*t)", "exp(-((t - 3)/0.03)^2)"])
@pytest.mark.parametrize("key", ["field.electric", "field.potential"])
def test_a_driver_that_the_steps_misrepresent_has_a_note_in_place_of_advice(formula, key):
    of = posed(gas(), domain=box(64, walls="x"), time__end=10, **{key: formula})
    (note,) = of.notes
    assert note.startswith(key)
    assert "time.step" in note
    assert not any(key in line for line in advice(of))


def test_a_formula_that_fails_where_no_check_looked_ends_the_run_and_keeps_its_steps(monkeypatch):
    monkeypatch.setattr(AppliedFields, "check_later_times", lambda _: None)
    with pytest.raises(sgmpi.RunError, match=r"field.electric: is not finite.* at t = 0.55"):
        sgmpi.run(posed(gas(), field__electric="sqrt(0.5 - t)", time__end=1))
    assert float(sgmpi.open_result("case.h5").history.time[-1]) == 0.5
