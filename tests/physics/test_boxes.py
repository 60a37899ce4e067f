"""Whole runs in two and three space dimensions."""

import functools

import numpy as np
import pytest
import specification as plain
from helpers import box, by_node, case, gas, l1, l2, loaded, long, posed, uniform
from scipy import optimize

import sgmpi
from sgmpi.analysis.fitting.envelope import peaks
from sgmpi.reference import answers
from sgmpi.reference.plane import PlaneSolver

ALONG = [(2, 0), (2, 1), (3, 0), (3, 1), (3, 2)]  # the dimensions, and the problem's axis


def laid_along(dimensions, axis, cells, length, walls=False):
    """Return the name of an axis, and a domain that is long in that direction and thin across."""
    name = "xyz"[axis]
    shape = [2, 3, 2][:dimensions]
    sides = [1.5, 2, 1][:dimensions]
    shape[axis] = cells
    sides[axis] = length
    return name, box(*shape, walls=name if walls else "", sides=sides)


def on_the_line(values, name):
    """Return a profile averaged over every axis but the named one."""
    return values.mean([each for each in "xyz" if each != name and each in values.dims]).values


@functools.cache
def beam_on_a_line():
    return beam("x", box(32), 0)


def beam(name, domain, axis):
    """Run a drifting plasma with a wave along this axis, and return the result."""
    drift = [0.4 if a == axis else 0.0 for a in range(len(domain["cells"]))]
    plasma = gas(f"1 + a*cos({name}/2)", drift=drift)
    sizes = {"particles.count": 1e5, "time.end": 5, "chaos.order": 1}
    return sgmpi.run(posed(plasma, domain=domain, uncertain__a=uniform(0.2, 0.4), **sizes))


@pytest.mark.parametrize(
    ("dimensions", "axis"), [long(2, 0), (2, 1), long(3, 0), long(3, 1), (3, 2)]
)
def test_a_wave_along_any_axis_is_the_wave_on_a_line(dimensions, axis):
    name, domain = laid_along(dimensions, axis, 32, "4*pi")
    line, ours = beam_on_a_line(), beam(name, domain, axis)
    area = ours.mesh.volume / (4 * np.pi)
    suffix = f"_{name}" if axis > 0 else ""
    # Independent particles would have a noise of 4%.
    assert l2(ours.history.field_norm / area**0.5, line.history.field_norm.values) < 0.01
    assert l2(ours.history[f"temperature_{name}"], line.history.temperature_x.values) < 0.001
    assert l2(ours.history[f"momentum{suffix}"] / area, line.history.momentum.values) < 0.001
    for quantity in "field", "velocity":
        found = on_the_line(ours.profiles[f"{quantity}{suffix}"], name)
        assert l2(found, line.profiles[quantity].values) < 0.03
    assert l2(on_the_line(ours.profiles.potential, name), line.profiles.potential.values) < 0.01


@pytest.mark.long
@pytest.mark.parametrize("scheme", ["classic", "second-order"])
@pytest.mark.parametrize(("dimensions", "axis"), ALONG)
def test_a_shock_tube_along_any_axis_is_the_tube_on_a_line(dimensions, axis, scheme):
    def tube(name, domain):
        plasma = gas(f"where({name} < 0.5, 1, 0.125)", f"where({name} < 0.5, 1, 0.8)")
        of = posed(
            plasma,
            domain=domain | {"velocity_dimensions": 3},
            collisions={"frequency": 1000, "scheme": scheme},
            time={"step": 0.01, "end": 0.15},
            particles__count=1e6,
        )
        last = sgmpi.run(of).profiles.isel(time=-1)
        return [on_the_line(last[f"{q}_mean"], name) for q in ("density", "temperature")]

    line = tube("x", box(50, walls="x", sides=[1]))
    in_a_box = tube(*laid_along(dimensions, axis, cells=50, length=1, walls=True))
    for ours, answer in zip(in_a_box, line, strict=True):
        assert l1(ours, answer) < 0.015  # Each has a noise of 0.7%.


def test_the_plane_s_grid_solver_agrees_with_the_line_s_on_an_oblique_wave():
    lengths = 2 * np.pi / 0.3, 2 * np.pi / 0.4
    solver = PlaneSolver(lengths, lambda x, y: 1 + 0.1 * np.cos(0.3 * x + 0.4 * y), 12, 32)
    found = solver.history(0.1, 40) / np.sqrt(np.prod(lengths) / (4 * np.pi))
    assert l2(found, answers.landau(0.1, 4)) < 1e-4


@pytest.mark.long
@pytest.mark.parametrize("second", [0, 0.15])
def test_an_oblique_nonlinear_wave_against_a_grid_solver(second):
    lengths = 2 * np.pi / 0.3, 2 * np.pi / 0.4
    answer = PlaneSolver(
        lengths, lambda x, y: 1 + 0.2 * np.cos(0.3 * x + 0.4 * y) + second * np.sin(0.4 * y)
    ).history(0.1, 100)
    plasma = gas(f"1 + 0.2*cos(0.3*x + 0.4*y) + {second}*sin(0.4*y)")
    of = posed(plasma, domain=box(64, 48, sides=lengths), particles__count=1e6, time__end=10)
    assert l2(sgmpi.run(of).history.field_norm_mean, answer) < 0.02


def test_a_cold_plasma_between_walls_rings_at_the_plasma_frequency():
    """The potential is a product of squared sines, so nothing is pushed against a wall."""
    ripple = " + ".join(f"cos(2*{a})*(sin({b})*sin({c}))^2" for a, b, c in ("xyz", "yzx", "zxy"))
    of = posed(
        gas(f"n*(1 + 0.05*({ripple}))", temperature=0),
        domain=box(32, 32, 32, walls="xyz", sides=["pi"] * 3),
        uncertain__n=uniform(0.8, 1.4),
        chaos__order=1,
        field__background="n",
        particles__count=2e5,
        time__end=7,
    )
    result = sgmpi.run(of)
    assert result.verdict.conservation["energy"] < 0.02
    for amplitude, n in zip(result.by_node("fourier[1,1,1]").T, result.nodes.n.values, strict=True):
        times = peaks(result.history.time.values, amplitude.values)[0]
        assert np.pi / np.diff(times).mean() == pytest.approx(n**0.5, rel=0.01)


@pytest.mark.parametrize(
    ("cells", "changes"),
    [
        long((12, 9), {"field.solver": "petsc", "collisions.frequency": 5}),
        ((12, 9), {"field.solver": "fft", "chaos.nodes": 4}),
        ((6, 5, 7), {"field.solver": "petsc"}),
        ((6, 5, 7), {"field.solver": "fft"}),
    ],
)
def test_momentum_is_constant(with_petsc, cells, changes):
    plasma = gas("1 + a*cos(x/2 + y) + 0.2*sin(y/2)", drift=["a", "sin(x/2)", 0.3][: len(cells)])
    sizes = {"chaos.order": 2, "time.end": 3, **changes}
    result = sgmpi.run(posed(plasma, domain=box(*cells), uncertain__a=uniform(0.1, 0.5), **sizes))
    for name in ("momentum", "momentum_y", "momentum_z")[: len(cells)]:
        assert abs(result.history[name] - result.history[name][0]).max() < 1e-11
    assert result.verdict.conservation["energy"] < 0.01


@pytest.mark.parametrize(
    ("cells", "walls", "scheme"),
    [
        ((9, 7), "xy", "second-order"),
        ((5, 4, 3), "z", "second-order"),
        ((5, 4, 3), "xyz", "classic"),
    ],
)
@pytest.mark.parametrize("count", [150, 30_000])
def test_a_collision_step_conserves_in_every_cell(cells, walls, scheme, count):
    beams = (
        gas("1 + a*cos(x + y)", [2, 1, 0.5][: len(cells)]),
        gas("a", 0, [1, -2, 1][: len(cells)]),
    )
    changes = {"chaos.order": 2, "collisions": {"frequency": 20, "scheme": scheme}}
    domain = box(*cells, walls=walls)
    inputs = {"a": uniform(0.1, 0.5)}
    model = loaded(
        posed(*beams, domain=domain, uncertain=inputs, particles__count=count, **changes)
    )
    for step in range(8):
        model.advance(step, diagnose=False)
    before, weight = by_node(model)
    model.collisions.collide(model.particles, model.sums, 8)
    model.particles.push()
    for old, new, w in zip(before, by_node(model)[0], weight, strict=True):
        sums = [plain.cell_sums(each, w, model.case.mesh) for each in (old, new)]
        assert abs(new - old).max() > 0.1
        assert (abs(sums[1] - sums[0]) <= 1e-12 * sums[0][0]).all()


def mode(result, quantity, k):
    """Return the amplitude of cos(k . x) in a profile, at each snapshot."""
    values = result.profiles[f"{quantity}_mean"]
    phase = sum(each * values[name] for each, name in zip(k, "xyz", strict=False))
    return 2 * (values * np.cos(phase)).mean(values.dims[1:]).values


@pytest.mark.long
@pytest.mark.parametrize("components", [2, 3])
def test_an_oblique_sound_wave_in_the_fluid_limit(components):
    gamma, wave = 1 + 2 / components, "(1 + 0.04*cos(0.6*x + 0.8*y))"
    of = posed(
        gas(wave, f"{wave}^{gamma - 1}"),
        domain=box(32, 24, sides=["2*pi/0.6", "2*pi/0.8"]) | {"velocity_dimensions": components},
        field__solver="none",
        collisions__frequency="inf",
        particles__count=8e6,
        time={"step": 0.1, "end": 10},
        output={"snapshot_every": 0.5, "phase_space": False},
    )
    result = sgmpi.run(of)
    (_, frequency, damping), _ = optimize.curve_fit(
        lambda t, a, w, g: a * np.cos(w * t) * np.exp(-g * t),
        result.profiles.time,
        mode(result, "density", (0.6, 0.8)),
        (0.04, gamma**0.5, 0),
    )
    assert frequency == pytest.approx(gamma**0.5, rel=0.01)
    assert abs(damping) < 0.005  # A collision time of half a step would give ten times this.


@pytest.mark.long
@pytest.mark.parametrize("k", [(1,), (0.6, 0.8)], ids=["line", "plane"])
def test_a_shear_wave_fades_by_the_gas_s_own_viscosity(k):
    """The viscosity is T / frequency, although a step is four collision times long."""
    phase = " + ".join(f"{each}*{name}" for each, name in zip(k, "xy", strict=False))
    across = (0, 1) if len(k) == 1 else (-0.8, 0.6)
    of = posed(
        gas(drift=[f"0.3*{each}*cos({phase})" for each in across]),
        domain=box(*[24] * len(k), sides=[f"2*pi/{each}" for each in k])
        | {"velocity_dimensions": 2},
        field__solver="none",
        collisions__frequency=20,
        particles__count=6e5,
        time={"step": 0.2, "end": 6},
    )
    first, last = mode(sgmpi.run(of), "velocity_y", k)
    assert np.log(first / last) / 6 == pytest.approx(1 / 20, rel=0.15)


@pytest.mark.parametrize("scheme", ["classic", "second-order"])
def test_unequal_temperatures_meet_at_the_collision_frequency(scheme):
    of = posed(
        gas(temperature=[2, 0.5, 1.1], drift=[0.5, -1, 2]),
        domain=box(2, 2, 2, walls="z" if scheme == "second-order" else "xyz", sides=[1e5] * 3),
        field__solver="none",
        collisions={"frequency": 1, "scheme": scheme},
        particles__count=2e5,
        time={"step": 0.2, "end": 2},
    )
    history = sgmpi.run(of).history.isel(node=0)
    left = np.exp(-history.time.values)
    for name, start in zip("xyz", (2, 0.5, 1.1), strict=True):
        np.testing.assert_allclose(
            history[f"temperature_{name}"], 1.2 + (start - 1.2) * left, atol=0.015
        )
    assert (history.momentum_z / history.mass).values == pytest.approx(2, abs=0.002)


@pytest.mark.long
@pytest.mark.parametrize(
    ("density", "temperature", "floor"),
    [
        ("1 + 0.3*cos(x/2 + y/2)", "1 + a", 1e-11),  # Rounding sets this floor.
        ("1 + (0.3 + a)*cos(x/2 + y/2)", 1, 1e-8),  # Kinks between the loader's samples set it.
    ],
)
def test_the_coefficients_of_a_temperature_fall_spectrally(density, temperature, floor):
    of = posed(
        gas(density, temperature),
        domain=box(16, 12),
        uncertain__a=uniform(-0.2, 0.2),
        chaos__order=12,
        particles={"count": 1e4, "shape": "quintic"},
        time__end=1,
    )
    terms = abs(of.chaos.expand(sgmpi.run(of).history.temperature_x.values[-1]))
    assert terms[1] > 1e-2
    assert terms[4:].max() < 1e-4
    assert terms[10:].max() < floor


@pytest.mark.parametrize("loading", ["quiet", "random"])
@pytest.mark.parametrize("cells", [(12, 10), (6, 5, 7)])
def test_a_density_that_is_no_product_is_loaded_as_it_is(cells, loading):
    z = "z" if len(cells) == 3 else 0
    formula = f"(1.2 + sin(a*x*y + 2*{z})) * (hypot(x - 1, y - 1) > 0.55)"
    of = posed(
        gas(formula, [1, f"1 + y*{z}", 1][: len(cells)], ["y", "x", 0][: len(cells)]),
        domain=box(*cells, sides=[2] * 3),
        uncertain__a=uniform(1, 2),
        chaos__order=1,
        particles={"count": 4e5, "loading": loading},
    )
    profiles = sgmpi.run(of).profiles.isel(time=0)
    fine = case(base={}, domain=box(*np.multiply(cells, 30), sides=[2] * 3))
    for node, a in enumerate(of.chaos.values["a"]):
        exact = of.settings.plasma[0].density(a=a, **fine.mesh.centres())
        exact = exact.reshape([n for each in cells for n in (each, 30)]).mean(
            (1, 3, 5)[: len(cells)]
        )
        assert l1(profiles.density[node], exact) < (0.005 if loading == "quiet" else 0.025)
    full = profiles.density_mean > 0.5
    assert abs(profiles.velocity_mean - profiles.y).where(full).mean() < 0.03
    assert abs(profiles.velocity_y_mean - profiles.x).where(full).mean() < 0.04


def test_a_particle_s_place_is_continuous_in_an_input():
    places = []
    for a in 1, 1 + 1e-7:
        plasma = gas(f"1.1 + sin({a}*x*y + z)")
        places.append(by_node(loaded(posed(plasma, domain=box(4, 4, 4, sides=[2] * 3))))[0][0, :3])
    assert 1e-8 < abs(places[1] - places[0]).max() < 1e-4
