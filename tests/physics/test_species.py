"""Several species, each with its own charge, mass and unit of velocity."""

import numpy as np
import pytest
from helpers import box, case, gas, hydrogen, l2, linear_norm, long, posed, uniform

import sgmpi
from sgmpi.analysis.fitting.envelope import fit_rate
from sgmpi.analysis.quality.advice import advice, notes
from sgmpi.reference import answers
from sgmpi.reference.linear import Population, charge_wave


def test_linear_theory_s_history_is_the_grid_solver_s():
    wave = charge_wave(0.5, np.arange(101) / 10, [Population(ripple=1e-6)])
    assert l2(abs(wave) / 0.5 * (2 * np.pi) ** 0.5, answers.landau(1e-6, 10, substeps=4)) < 5e-4


def test_an_ion_acoustic_wave_follows_linear_theory():
    of = posed(
        gas("1 + 8e-5*cos(x/2)", species="e"),
        gas("(1 + 1e-4*cos(x/2))/Z", 0.1, species="ion"),
        species=hydrogen("m", "Z"),
        uncertain={"m": uniform(20, 30), "Z": uniform(1, 2)},
        chaos__order=1,
        particles={"count": 2e5, "delta_f": True},
        time={"step": 0.2, "end": 80},
    )
    result = sgmpi.run(of)
    for norm, m, z in zip(result.history.field_norm.T, *of.chaos.values.values(), strict=True):
        ions = Population(1 / z, temperature=0.1, ripple=1e-4, charge=z, mass=m)
        assert l2(norm, linear_norm(result, 0.5, [Population(ripple=8e-5, charge=-1), ions])) < 0.02


@pytest.mark.parametrize("nodes", [2, 3])
def test_buneman_s_instability_has_its_rate(nodes):
    of = posed(
        gas("1 + a*cos(x)", 0, 1, species="e"),
        gas(1, 0, species="ion"),
        x=(0, "2*pi"),
        species=hydrogen(25),
        uncertain__a=uniform(1e-7, 2e-7),
        chaos={"order": 1, "nodes": nodes},
        time__end=50,
    )
    result = sgmpi.run(of)
    time, wave = result.history.time.values, result.statistic("fourier[1]", "mean")
    assert fit_rate(time, wave, 30, 50, through_peaks=False).rate == pytest.approx(0.2030, rel=0.03)
    assert result.verdict.conservation["momentum"] < 1e-12


def test_electrons_on_a_background_are_the_plain_case_with_the_field_reversed():
    plain = sgmpi.run(case(), "plain.h5")
    named = sgmpi.run(case(species={"e": {"charge": -1, "mass": 1}}, plasma__species="e"))
    for name in "field_norm", "mass", "total_energy", "e/temperature_x", "e/kinetic_energy":
        np.testing.assert_allclose(
            named.history[name], plain.history[name.removeprefix("e/")], 1e-9
        )
    for name, sign in ("e/density", 1), ("e/velocity", 1), ("field", -1), ("potential", -1):
        ours, theirs = named.profiles[name], sign * plain.profiles[name.removeprefix("e/")]
        np.testing.assert_allclose(ours, theirs, atol=1e-9)
    np.testing.assert_allclose(named.profiles.charge_density, 1 - plain.profiles.density, atol=1e-9)
    np.testing.assert_allclose(named.phase_space["e/f_mean"], plain.phase_space.f_mean, atol=1e-9)
    assert "density" not in named.profiles
    assert "temperature_x" not in named.history


@pytest.mark.parametrize("mass", [1836, 1e6, 1e12])
@pytest.mark.parametrize("cells", [(8,), (4, 3)], ids=str)
def test_heavy_ions_lose_no_precision(mass, cells):
    """Without a field they are light ones in slow motion, and so must give the same numbers."""

    def ions(mass, *others):
        of = posed(
            gas("1 + 0.5*cos(x/2)", 0.01, 0.1 / mass**0.5, species="ion"),
            *others,
            species=hydrogen(mass),
            domain=box(*cells),
            field__solver="none",
            particles__count=1e4 * (1 + len(others)),
            collisions__frequency="inf",
            time={"step": mass**0.5, "end": 5 * mass**0.5},
        )
        return sgmpi.run(of, f"{mass}.h5")

    heavy, light = ions(mass, gas(1, 1e-4, species="e")), ions(1, gas(1, 1e-4, species="e"))
    for name, factor in ("temperature", 1), ("velocity", mass**0.5), ("density", 1):
        ours = heavy.profiles[f"ion/{name}"] * factor
        np.testing.assert_allclose(ours, light.profiles[f"ion/{name}"], rtol=1e-9)
    assert abs(heavy.history["ion/kinetic_energy"].diff("time")).max() < 1e-12
    assert 0.69 < float(heavy.phase_space["ion/v"].max()) * mass**0.5 < 1  # 6 thermal speeds


@pytest.mark.parametrize("cells", [(16,), long((6, 5, 4))], ids=str)
def test_each_species_has_its_own_moments_and_window(cells):
    of = posed(
        gas(3, 2, 0.5, species="e"),
        gas(1, "T", -0.02, species="ion"),
        gas(0.5, "T", -0.02, species="ion"),
        species=hydrogen("1000*T", 2),
        uncertain__T=uniform(1, 2),
        chaos__order=2,
        domain=box(*cells),
        particles__count=2e5,
        output={"velocity": {"e": [-9, 9]}, "particles": 50},
    )
    result, t, volume = sgmpi.run(of), of.chaos.values["T"], of.mesh.volume
    history, profiles = result.history.isel(time=0), result.profiles.mean(["time", *of.mesh.names])
    for name, n, m, u, temperature in ("e", 3, 1, 0.5, 2), ("ion", 1.5, 1000 * t, -0.02, t):
        for ours, answer in [
            (profiles[f"{name}/density"], n),
            (profiles[f"{name}/velocity"], u),
            (profiles[f"{name}/temperature"], temperature),
            (history[f"{name}/mass"], n * m * volume),
            (history[f"{name}/momentum"], n * m * u * volume),
            (history[f"{name}/temperature_x"], temperature),
        ]:
            np.testing.assert_allclose(ours, answer, rtol=4e-3)
        f = result.phase_space[f"{name}/f_mean"][0]
        assert float(f.integrate(f"{name}/v").mean()) * 4 * np.pi == pytest.approx(n * volume, 1e-6)
    np.testing.assert_allclose(history.momentum, history["e/momentum"] + history["ion/momentum"])
    np.testing.assert_allclose(profiles.charge_density, 0, atol=1e-12)
    np.testing.assert_allclose(result.particles.mass.sum("component"), history.mass)
    assert float(result.phase_space["e/v"][0]) == pytest.approx(-9, abs=0.05)
    assert abs(result.phase_space["ion/v"]).max() < 0.4
    low, high = result.band("ion/temperature_x")
    assert (float(low[0]), float(high[0])) == pytest.approx((1.05, 1.95), rel=0.01)


def test_bgk_collisions_act_within_each_species():
    beams = [gas(0.5, 0.1, u, species="e") for u in (1, -1)]
    changes = {"field.solver": "none", "collisions.frequency": 5, "time.end": 2}
    changes |= {"output.velocity": [-7, 7]}
    result = sgmpi.run(posed(*beams, gas(1, 7, 0.3, species="ion"), species=hydrogen(4), **changes))
    for name in "e/momentum", "e/kinetic_energy", "ion/momentum", "ion/kinetic_energy":
        assert np.ptp(result.history[name].values) < 1e-11
    f, v = result.phase_space["e/f_mean"][-1].mean("x"), result.phase_space["e/v"]
    assert float((f * v**4).sum() / f.sum()) == pytest.approx(3 * 1.1**2, rel=0.05)


def test_a_species_may_be_neutral_or_missing_at_a_node():
    table = hydrogen(4, 0) | {"unused": {"charge": 1, "mass": 1}}
    of = posed(
        gas("1 + 0.1*cos(x/2)", species="e"),
        gas("max(a, 0)", species="ion"),
        species=table,
        uncertain__a=uniform(-1, 1),
        chaos__order=1,
        time__end=1,
    )
    assert notes(of) == ["species.unused is in no [[plasma]], and is left out"]
    result = sgmpi.run(of)
    assert result.species == ["e", "ion"]
    assert np.isfinite(result.history.to_array()).all()
    assert np.ptp(result.history["ion/kinetic_energy"].values, axis=0).max() == 0
    assert l2(*result.history.field_norm.values.T) < 1e-9


def test_advice_names_the_species():
    of = posed(
        gas(1, species="e"),
        gas(0.1, 0.01, species="ion"),
        species=hydrogen(charge=10),
        field__magnetic=[0, 0, 8],
        particles__count=15_000,
    )
    lines = "\n".join(advice(of))
    assert "gyrofrequency of e, 8: their product is 0.8" in lines
    assert "more than the Debye length of ion, 0.0316" in lines
    assert "too few particles of ion a cell, 69.2" in lines
    assert len(advice(of)) == 3
