"""Walls, sources and sheaths, against closed forms and balances."""

import numpy as np
import pytest
from helpers import box, by_hand, case, gas, hydrogen, l2, long, open_box, run, uniform
from scipy import optimize, special

import sgmpi
from sgmpi.boundaries import WALL_NAMES

NO_FIELD = {"solver": "none"}
FLUX = 1 / np.sqrt(2 * np.pi)  # of a Maxwellian with a unit of density and of thermal speed


def opened(cells=(32,), sides=None, **changes):
    return sgmpi.run(open_box(cells, sides, **changes))


def inlet(wall="x_low", density=1, temperature=1, **others):
    return {"wall": wall, "density": density, "temperature": temperature, **others}


def assert_balanced(result, energy=1e-3):
    errors = result.verdict.conservation
    assert errors["particles"] < 1e-13
    single = result.settings.particles.precision == "single"
    assert errors.get("charge", 0) < (1e-6 if single else 1e-11)
    assert errors["energy"] < energy


@pytest.mark.parametrize(
    ("ratio", "wall", "plateau", "changes"),
    [
        (40, -1.037, -0.276, {}),
        long(40, -1.037, -0.276, {"particles.precision": "single", "particles.shape": "cubic"}),
        by_hand(1836, -2.864, -0.338, {"species.ion.subcycle": 8, "domain.x": [0, 30]}),
    ],
)
def test_a_floating_wall_takes_schwager_and_birdsalls_potential(ratio, wall, plateau, changes):
    end = 250 * round(ratio**0.5)
    keys = {"uncertain": {}, "constants": {"ratio": ratio, "gamma": 0}, "chaos": {}}
    keys |= {"time.end": end, "output": {"average": [end / 2, end], "history_every": 10}}
    result = run("floating_sheath", keys | changes)
    average = result.average.isel(node=0)
    drop = float(average["walls/x_high/potential"])
    assert drop == pytest.approx(wall, rel=0.015)
    assert float(average["potential"][len(average.x) // 2]) == pytest.approx(plateau, abs=0.02)
    # The flux of a Maxwellian carries T in the one component that there is.
    assert float(average["walls/x_high/ion/mean_energy"]) == pytest.approx(1 - drop, rel=0.01)
    fluxes = [float(average[f"walls/x_high/{each}/flux"]) for each in ("ion", "electron")]
    assert fluxes == pytest.approx([2 * FLUX / ratio**0.5] * 2, rel=0.01)
    assert_balanced(result)


def langmuirs_current(emission, temperature, voltage):
    """The current across a unit gap from a warm cathode, by Langmuir's series of 1923."""

    def mismatch(current):
        dip = np.log(emission / current)

        def distance(eta, sign):  # from the potential's minimum, in his units
            s = np.linspace(0, eta**0.5, 20_001)[1:] - eta**0.5 / 40_000
            h = special.erfcx(sign * s) - 1 + sign * 2 * s / np.pi**0.5
            return (2 * s / np.sqrt(h)).mean() * eta**0.5

        density = current * (np.pi / 2 / temperature) ** 0.5
        length = (temperature / 2 / density) ** 0.5
        return length * (distance(dip, -1) + distance(dip + voltage / temperature, 1)) - 1

    return optimize.brentq(mismatch, 0.1, emission * 0.999)


def diodes_current(temperature, cells, step, count=2e4):
    keys = {"uncertain": {}, "constants": {"V": 1}, "chaos": {}, "domain.cells": cells}
    keys |= {"source.temperature": temperature, "source.density": 1.2 / FLUX / temperature**0.5}
    keys |= {"time": {"step": step, "end": 14}, "output.average": [6, 14]}
    result = run("diode", keys | {"particles.count": count})
    assert_balanced(result)
    return result.average["walls/x_high/electron/flux"].item(), result


def test_a_warm_diode_carries_langmuirs_current():
    current, _ = diodes_current(0.01, cells=256, step=0.004)
    assert current == pytest.approx(langmuirs_current(1.2, 0.01, 1), rel=0.005)


def test_a_cold_diode_carries_child_and_langmuirs_current():
    current, result = diodes_current(2e-5, cells=1024, step=0.001)
    assert current == pytest.approx(4 / 9 * 2**0.5, rel=0.03)
    assert l2(result.average["potential"][0], result.average.x.values ** (4 / 3)) < 0.01


@pytest.mark.parametrize(
    ("alpha", "root", "window"), [(1.5, 0.7657, (12, 25)), (2.5, 0.5892 + 1.4289j, (15, 70))]
)
def test_pierces_instability(alpha, root, window):
    keys = {"uncertain": {}, "constants": {"alpha": f"{alpha}*pi"}, "chaos": {}}
    keys |= {"plasma.density": "1 + 1e-4*sin(pi*x/alpha)", "output.probes": {"p": ["alpha/3"]}}
    result = run("pierce", keys | {"time.end": window[1], "particles.count": 1e5})
    signal = result.history["probes/p/potential"].sel(time=slice(*window))[:, 0]
    t, root = signal.time.values - window[1], root / (alpha * np.pi)

    def residual(guess):
        wave = np.exp((guess[0] + 1j * guess[1]) * t)
        terms = np.c_[wave.real, wave.imag] if root.imag else wave.real[:, None]
        return (terms @ np.linalg.lstsq(terms, signal.values, rcond=None)[0] - signal.values) * 1e4

    found = optimize.least_squares(residual, [0.1, 0.2 if root.imag else 0]).x
    assert found[0] == pytest.approx(root.real, rel=0.03)
    assert found[1] == pytest.approx(root.imag, rel=0.03, abs=1e-6)


def test_a_beam_enters_a_field_without_bunching():
    """Each step's particles have felt the field for different times, and must still line up."""
    result = opened(
        (64,),
        [1],
        source=inlet(temperature=0, drift=1, density=1e-9),
        walls={"x_high": {"potential": -4}},
        time={"step": 0.013, "end": 1.3},
        output__average=[0.65, 1.3],
    )
    x = result.profiles.x.values
    assert np.allclose(result.profiles["density"][-1, 0] * 1e9, (1 + 8 * x) ** -0.5, rtol=0.01)
    assert result.average["walls/x_high/mean_energy"].item() == pytest.approx(4.5, rel=1e-6)


@pytest.mark.parametrize(
    ("cells", "shape"),
    [
        ((8,), "linear"),
        ((6, 5), "linear"),
        *(long((6, 5), each) for each in ("nearest", "quadratic", "quartic")),
        long((8,), "cubic"),
        long((4, 3, 4), "linear"),
    ],
)
def test_a_gas_between_thermal_walls_stays_uniform(cells, shape):
    walls = dict.fromkeys(WALL_NAMES[: 2 * len(cells)], gas_wall(2))
    result = opened(
        cells,
        [4] * 3,
        plasma=gas(1e-6, 2),
        walls=walls,
        particles={"count": 1000 * np.prod(cells), "shape": shape},
        field__background=1e-6,
        time={"step": 0.4, "end": 160},
        output={"average": [0, 160], "average_every": 0.4},
    )
    assert np.allclose(result.average["density"], 1e-6, rtol=0.012)
    assert np.allclose(result.average["temperature"], 2, rtol=0.02)
    # The shape's own density shows in the potential, which a missing half cell would raise to 1e-6.
    assert abs(result.average["potential"]).max() < 1e-8
    for wall in walls:
        flux = result.average[f"walls/{wall}/flux"].item()
        assert flux == pytest.approx(1e-6 * FLUX * 2**0.5, rel=0.01)
    assert np.ptp(result.history["mass"].values) == 0
    assert_balanced(result)


def gas_wall(temperature):
    return {"particles": "thermal", "temperature": temperature}


@pytest.mark.parametrize("loading", ["quiet", "random"])
def test_a_half_maxwellian_fills_an_empty_box_to_half_its_density(loading):
    result = opened(
        (8,),
        [0.5],
        uncertain={"n": uniform(1, 3)},
        chaos__order=1,
        source=inlet("x_high", "n"),
        field=NO_FIELD,
        particles__loading=loading,
        time={"step": 0.2, "end": 200},
        output={"average": [100, 200], "energy": [0, 10], "energy_cells": 20},
    )
    average, n = result.average, result.nodes.n
    assert np.allclose(average["density"] / n, 0.5, rtol=0.01)
    assert np.allclose(average["walls/x_low/flux"] / n, FLUX, rtol=0.002)
    assert np.allclose(average["walls/x_low/mean_energy"], 1, rtol=0.005)
    exact = -np.diff(np.exp(-np.linspace(0, 10, 21))) / 0.5
    assert np.allclose(average["walls/x_low/energy_distribution"], exact, atol=0.003)
    assert np.allclose(result.history["walls/x_high/emitted"][-1] / n, 200 * FLUX, rtol=1e-5)
    assert_balanced(result, energy=1e-8)


@pytest.mark.parametrize("drift", [-1.5, 0.7, 6])
def test_a_drifting_source_gives_the_flux_of_the_plasma_behind_it(drift):
    result = opened(
        (4,),
        [0.1],
        source=inlet(drift=drift),
        field=NO_FIELD,
        time={"step": 0.1, "end": 20},
        output__average=[10, 20],
    )
    v = np.linspace(0, 15, 100_001)
    flux = v * np.exp(-((v - drift) ** 2) / 2) * FLUX
    found = [result.average[f"walls/x_high/{q}"].item() for q in ("flux", "mean_energy")]
    assert found == pytest.approx([flux.mean() * 15, (flux @ v**2) / flux.sum() / 2], rel=0.003)


def test_sources_follow_their_formulas_in_place_and_time():
    result = opened(
        (6, 5),
        [3, 5],
        domain__boundary=["reflecting", "periodic"],
        species=hydrogen(),
        source=[
            {"species": ["e", "ion"], "rate": "x*(1 + y)*t", "temperature": 0},
            inlet("x_high", "(y > 3)*(t < 1)", 0, drift=-0.1, species="ion"),
        ],
        field__background=0,
        field__solver="none",
        particles__count=3e5,
        time={"step": 0.1, "end": 2},
    )
    last = result.profiles.isel(time=-1, node=0)
    assert l2(last["e/density"], (2 * last.x * (1 + last.y)).values) < 0.03
    assert result.history["e/born"][-1].item() == pytest.approx(2 * 4.5 * 17.5, rel=1e-3)
    extra = (last["ion/density"] - last["e/density"]).values
    assert np.allclose(extra[:-1], 0, atol=1e-9)  # The pairs are born at one place.
    assert extra[-1] == pytest.approx([0, 0, 0, 0.2, 0.2], abs=0.03)


def test_reflection_and_secondary_emission_follow_their_shares():
    result = opened(
        (4,),
        [1],
        uncertain={"g": uniform(0.2, 3)},
        chaos__order=1,
        species={"a": {"charge": 0, "mass": 2}, "b": {"charge": 0, "mass": 1}},
        source=inlet(species="a", temperature=0, drift=2),
        walls__x_high={
            "reflection": {"a": "g/4"},
            "secondary": {"from": "a", "emits": "b", "yield": "g*energy/4", "temperature": 3},
        },
        field=NO_FIELD,
        time={"step": 0.1, "end": 60},
        output__average=[30, 60],
    )
    average, g = result.average, result.nodes.g
    assert np.allclose(average["walls/x_low/a/flux"], 2 * g / 4, rtol=0.02)
    assert np.allclose(average["walls/x_low/a/mean_energy"], 4)
    assert np.allclose(average["walls/x_low/b/flux"], 2 * (1 - g / 4) * g, rtol=0.01)
    assert np.allclose(average["walls/x_low/b/mean_energy"], 3, rtol=0.01)
    assert_balanced(result, energy=1e-8)


def test_a_mirror_in_a_field_keeps_the_energy():
    result = opened(
        plasma=gas(1e-9, 0.5),
        domain__boundary="reflecting",
        walls={"x_high": {"potential": 20, "particles": "absorbing"}},
        time={"step": 0.05, "end": 100},
    )
    kinetic = result.history["kinetic_energy"][:, 0] / result.history["mass"][:, 0]
    # In a uniform field the virial theorem gives a third of the whole energy to the motion.
    assert float(kinetic[200:].mean()) == pytest.approx(10.25 / 3, rel=0.04)
    assert result.history["walls/x_high/absorbed"][-1] < 0.02 * result.history["mass"][0]


def test_a_capacitor_passes_no_net_current_once_settled():
    period = 20
    result = opened(
        (48,),
        [20],
        species=hydrogen(25),
        source={"species": ["e", "ion"], "rate": 0.003, "temperature": {"e": 1, "ion": 0.1}},
        walls={
            "x_low": {"secondary": {"from": "ion", "emits": "e", "yield": 0.5, "temperature": 1}},
            "x_high": {"potential": f"2*sin(2*pi*t/{period})", "capacitance": 0.3},
        },
        time={"step": 0.1, "end": 1400},
        output={"average": [800, 1400], "history_every": 1},
    )
    history = result.history.isel(node=0)
    wall = {q: history[f"walls/x_high/{q}"] for q in ("potential", "charge")}
    arrived = history["walls/x_high/ion/absorbed"] - history["walls/x_high/e/absorbed"]
    through = 0.3 * (2 * np.sin(2 * np.pi * history.time / period) - wall["potential"])
    assert np.allclose(wall["charge"], arrived + through, atol=1e-10)
    ions, electrons = (result.average[f"walls/x_high/{s}/flux"].item() for s in ("ion", "e"))
    assert electrons == pytest.approx(ions, rel=0.005)
    assert result.average["walls/x_high/potential"].item() < -0.1  # the self-bias
    assert_balanced(result, energy=3e-3)


@pytest.mark.parametrize("solver", ["fft", "petsc", "scipy"])
def test_a_floating_wall_in_a_plane_is_one_conductor(solver, with_petsc):
    """A charged sheet lands on it, and leaves a plain capacitor."""
    result = opened(
        (16, 12),
        [4, 6],
        domain__boundary=["absorbing", "periodic"],
        plasma=gas("1e-3*(1 + sin(pi*y/3))", 0, [2, 0]),
        walls__x_high={"potential": "floating"},
        field__solver=solver,
        time={"step": 0.1, "end": 3},
    )
    last = result.history.isel(time=-1, node=0)
    assert last["mass"] == 0
    assert float(last["walls/x_high/charge"]) == pytest.approx(24e-3)
    assert float(last["walls/x_high/potential"]) == pytest.approx(24e-3 * 4 / 6)
    assert np.allclose(
        result.profiles["potential"][-1, 0], 4e-3 * result.profiles.x.values[:, None]
    )


@pytest.mark.parametrize(
    ("cells", "solver"),
    [((32,), each) for each in ("fft", "petsc", "scipy")]
    + [((16, 12), "fft"), ((16, 12), "petsc"), long((16, 12), "scipy"), long((8, 6, 6), "petsc")],
)
@pytest.mark.parametrize("far_wall", [0.5, "symmetry"])
def test_a_symmetry_plane_halves_a_closed_plasma(cells, solver, far_wall, with_petsc):
    """The whole plasma has conductors at both ends, or else is periodic."""
    plasma = gas("1 + 0.3*cos(x/2)" + "*(1 + sin(y/2))" * (len(cells) > 1), 1)
    common = {"plasma": plasma, "field.solver": solver, "uncertain": {}, "chaos": {}}
    common |= {"particles.count": 2e5, "time.end": 2}
    half = box(*cells, walls="x", sides=["2*pi", "4*pi", "4*pi"])
    whole = box(2 * cells[0], *cells[1:], walls="x" * (far_wall != "symmetry"))
    walls = {"x_low": {"potential": "symmetry"}, "x_high": {"potential": far_wall}}
    ours = run("landau_linear", common | {"domain": half, "walls": walls})
    biased = {"field.potential": far_wall} if far_wall != "symmetry" else {}
    theirs = run("landau_linear", common | biased | {"domain": whole | {"x": ["-2*pi", "2*pi"]}})
    assert not ours.settings.open
    expected = theirs.profiles["potential"].values[:, 0, cells[0] :]
    error = abs(ours.profiles["potential"].values[:, 0] - expected).max()
    assert error < 0.02 * np.ptp(expected[0])
    assert ours.verdict.conservation["energy"] < 2e-3


def test_subcycling_keeps_an_ion_wave():
    def wave(subcycle):
        species = hydrogen(100)
        species["ion"]["subcycle"] = subcycle
        result = opened(
            species=species,
            plasma=[gas("1 + 0.2*cos(x/2)", T, species=s) for s, T in (("e", 1), ("ion", 0.01))],
            domain__boundary="reflecting",
            walls={
                each: {"particles": {"e": "thermal"}, "temperature": 1} for each in WALL_NAMES[:2]
            },
            particles__count=1e5,
            time={"step": 0.1, "end": 40},
        )
        assert_balanced(result, energy=2e-3)
        return result.profiles["ion/velocity"][-1, 0].values

    assert l2(wave(5), wave(1)) < 0.1


@pytest.mark.parametrize("precision", ["double", long("single")])
def test_a_magnetic_field_turns_a_beam_back(precision):
    """A beam gets across a gap only if its Larmor radius is longer than that."""
    result = opened(
        sides=[1],
        uncertain={"B": uniform(0.8, 1.2)},
        chaos__order=1,
        source=inlet(temperature=0, drift=1, density=1e-9),
        field__magnetic=[0, 0, "B"],
        particles__precision=precision,
        time={"step": 0.02, "end": 8},
        output__average=[4, 8],
    )
    fluxes = [result.average[f"walls/{wall}/flux"] * 1e9 for wall in WALL_NAMES[:2]]
    assert np.allclose(fluxes, [[0, 1], [1, 0]], atol=1e-3)
    assert result.average["walls/x_low/mean_energy"][1] == pytest.approx(0.5, rel=1e-5)


@pytest.mark.parametrize("operator", ["bgk", long("dougherty"), long("landau")])
def test_collisions_bring_a_gas_to_its_walls_temperature(operator):
    result = opened(
        (8,),
        [2],
        plasma=gas(1, 3),
        walls=dict.fromkeys(WALL_NAMES[:2], gas_wall(1)),
        field=NO_FIELD,
        collisions={"operator": operator, "frequency": 1},
        time={"step": 0.1, "end": 60},
        output__average=[30, 60],
    )
    assert np.allclose(result.average["temperature"], 1, rtol=0.02)
    assert np.allclose(result.average["density"], 1, rtol=0.02)
    assert_balanced(result, energy=1e-7)


def test_collisions_conduct_heat_between_two_walls():
    """In BGK with one velocity component, the heat flux is -3 n T grad(T) / (2 nu)."""
    result = opened(
        (32,),
        [1],
        plasma=gas(1, 1),
        walls={"x_low": gas_wall(0.7), "x_high": gas_wall(1.3)},
        field=NO_FIELD,
        collisions={"frequency": 10, "scheme": "second-order"},
        particles__count=4e4,
        time={"step": 0.01, "end": 30},
        output__average=[10, 30],
    )
    average = result.average.isel(node=0)
    slope = np.polyfit(average.x[8:24], average["temperature"][8:24], 1)[0]
    pressure = float((average["density"] * average["temperature"]).mean())
    heat = average["walls/x_low/flux"] * (average["walls/x_low/mean_energy"] - 0.7)
    assert float(heat) == pytest.approx(1.5 * pressure * slope / 10, rel=0.1)


def test_a_growing_population_is_thinned_and_keeps_its_numbers():
    result = opened(
        uncertain={"r": uniform(0.2, 2)},
        chaos__order=2,
        domain__boundary="periodic",
        species=hydrogen(4),
        source={"species": ["e", "ion"], "rate": "r*0.01", "temperature": 1},
        particles__count=5000,
        time={"step": 0.1, "end": 200},
    )
    history, exact = result.history.isel(time=-1), result.nodes.r * 2 * 4 * np.pi
    assert np.allclose(history["e/mass"], exact, rtol=2e-3)
    assert history["thinnings"].min() >= 2
    assert any("thinned" in line for line in result.verdict.thinning)
    assert_balanced(result, energy=0.02)


def test_thinning_does_not_favour_fast_secondaries():
    result = opened(
        (4,),
        [1],
        species={"a": {"charge": 0, "mass": 1}, "b": {"charge": 0, "mass": 1}},
        plasma=gas("x > 0.9", 0, 5, species="a"),
        walls__x_high__secondary={"from": "a", "emits": "b", "yield": 6, "temperature": 1},
        field=NO_FIELD,
        time={"step": 0.01, "end": 40},
        output__average=[0, 40],
    )
    assert result.history["thinnings"][-1] == 2
    assert result.average["walls/x_low/b/mean_energy"].item() == pytest.approx(1, rel=0.02)


def test_a_population_that_dies_out_is_reported():
    result = opened(
        uncertain={"u": uniform(0, 2)},
        chaos__order=1,
        plasma=gas(1, 0, "u"),
        field=NO_FIELD,
        time={"step": 0.1, "end": 12},
    )
    assert any("died out at u = 1.577" in line for line in result.warnings)


def test_a_population_that_runs_away_is_reported():
    emission = {"secondary": {"yield": "g", "temperature": 1}}
    grows = open_box(
        (4,),
        [0.2],
        uncertain={"g": uniform(0, 6)},
        chaos__order=1,
        plasma=gas(),
        walls=dict.fromkeys(WALL_NAMES[:2], emission),
        field=NO_FIELD,
        time={"step": 0.02, "end": 100},
    )
    with pytest.raises(sgmpi.RunError, match=r"(?s)g = 4.732.*population has run away"):
        sgmpi.run(grows)


def test_the_plasma_is_judged_as_it_became():
    slowly_filled = case(
        "magnetised_source_2d",
        {"particles.count": 4e4, "chaos.order": 0, "domain.cells": [12, 9]},
        source__rate=0.01,
        time={"step": 0.5, "end": 200},
        output={},
    )
    warnings = "\n".join(sgmpi.run(slowly_filled).warnings)
    assert "the Debye length of electron reached" in warnings
    assert "the plasma frequency of electron reached" in warnings
