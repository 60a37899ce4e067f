"""Single precision: its kernels against their numpy forms, and its runs against double's."""

import numpy as np
import pytest
import specification as plain
from helpers import (
    assert_same_bits,
    box,
    by_node,
    case,
    gas,
    hydrogen,
    loaded,
    long,
    posed,
    random_field,
    uniform,
)
from scipy import special

import sgmpi
from sgmpi.analysis.quality.advice import advice
from sgmpi.analysis.quality.savings import faster_settings
from sgmpi.case.schema.particles_table import SHAPES
from sgmpi.errors import Breakdown
from sgmpi.field import WHOLE
from sgmpi.footprint import checkpoint_bytes
from sgmpi.particles.collisions.landau import PARTNER_COLUMNS
from sgmpi.particles.kernels import TILE, round_up_to_even
from sgmpi.particles.kernels.collide import draw_columns
from sgmpi.particles.kernels.jit import kernel
from sgmpi.particles.kernels.random import stream_keys, to_normal
from sgmpi.particles.kernels.sweep import COLLIDE, RESCALE, Deposits, Update

SINGLE = {"particles.precision": "single"}
TWO_NODES = {"uncertain.a": uniform(0.5, 1.5), "chaos.order": 1}
BEAMS = gas("1 + 0.3*cos(x/2)", "a", species="e"), gas(1, 0.1, "a", species="ion")


def scattered(cells, walls, **changes):
    """Return a model whose particles have drifted through many periods."""
    plasma = gas("1 + 0.3*cos(x/2)", "a"), gas(0.1, 0.1, "2*a")
    changes = {"domain": box(*cells, walls=walls), "particles.count": 5001, **changes}
    model = loaded(posed(*plasma, **TWO_NODES, **SINGLE, **changes))
    model.particles.drift(77.7)
    model.particles.push()
    return model


@pytest.mark.parametrize(
    ("degree", "walls", "cells", "cells_crossed"),
    [
        (1, "", (13,), 0.7),
        (1, "", (13,), 40),
        (1, "y", (7, 5), 0.7),
        long(1, "xz", (4, 3, 5), 0.7),
        long(2, "y", (2, 1), 0.7),
        *(long(degree, "x", (13,), 0.7) for degree in (0, 2, 3, 4, 5)),
        *(long(degree, "x", (7, 5), 0.7) for degree in (0, 3, 5)),
        long(4, "y", (4, 3, 2), 0.7),
    ],
    ids=str,
)
def test_kick_drift_and_deposit(degree, walls, cells, cells_crossed):
    model = scattered(cells, walls, particles__shape=SHAPES[degree])
    particles, mesh = model.particles, model.case.mesh
    before, weight = by_node(model)
    unit, dt = model.units[0], model.case.schedule.dt
    electric = random_field(model, size=unit / dt)
    crossed = particles.species_constants.components.courant[0, 0]
    time = cells_crossed / crossed[0]
    courant = np.c_[time * crossed]
    particles.kick(electric)
    particles.drift(time)
    particles.stagger = time / 2
    sums = particles.deposit(Deposits(charge=True, history=True))
    motion = particles.deposit(Deposits(velocities=True)).motion
    mass = model.case.plasma.number.sum(axis=0)
    periods = np.c_[[axis.particle_period for axis in mesh.axes]]

    for k, (old, new) in enumerate(zip(before, by_node(model)[0], strict=True)):
        (x, v), (new_x, new_v) = np.split(old, 2), np.split(new, 2)
        v = v + plain.gather(x, electric(WHOLE)[k] * dt / unit, degree, mesh)
        np.testing.assert_allclose(new_v, v, atol=2e-6, rtol=0)
        missed = (new_x - (x + courant * new_v) + periods / 2) % periods - periods / 2
        assert abs(missed).max() < 1e-6 * max(cells_crossed, 1)
        assert ((new_x >= 0) & (new_x < periods)).all()

        at_whole_step = new_x - courant / 2 * new_v
        for density, place in (sums.charge, new_x), (sums.whole_step_charge, at_whole_step):
            expected = plain.deposit(place, weight[k], degree, mesh)
            np.testing.assert_allclose(density[k] * mesh.cell_volume / mass[k], expected, atol=1e-7)
        physical = plain.physical_velocity(np.vstack([at_whole_step, new_v]), mesh)
        for each in sums.motion, motion:
            found = each.momentum[k] / unit, 2 * each.kinetic_energy[k] / unit**2
            wanted = [physical, physical**2] @ weight[k]
            np.testing.assert_allclose(found / mass[k], wanted, atol=1e-7)


def fill_normal(uniform, normal, tails) -> None:
    to_normal(uniform, normal, tails)


def rough_quantiles(uniform, compiled=kernel(fill_normal)):  # noqa: B008
    """Return the normal quantiles that kernels use in single precision."""
    tiles = np.resize(uniform, (-(-uniform.size // TILE), TILE))
    normal = np.zeros(tiles.shape, np.float32)
    for given, found in zip(tiles, normal, strict=True):
        compiled(given, found, np.zeros(TILE, np.uint64))
    return normal.ravel()[: uniform.size].reshape(uniform.shape).astype(float)


def test_normal_numbers_are_right_out_to_six_standard_deviations():
    exact = np.linspace(-6, 6, 4000)
    np.testing.assert_allclose(rough_quantiles(special.ndtr(exact)), exact, rtol=3e-6)


@pytest.mark.parametrize(
    ("operator", "walls", "cells"),
    [
        ("bgk", "x", (13,)),
        long("bgk", "y", (4, 3)),
        long("dougherty", "xz", (2, 3, 2)),
        long("landau", "x", (13,)),
    ],
    ids=str,
)
def test_collisions_and_moments(operator, walls, cells, monkeypatch):
    # A close Coulomb encounter would magnify the quantiles' own error, which is tested above.
    monkeypatch.setattr(plain.special, "ndtri", rough_quantiles)
    model = scattered(cells, walls, collisions={"operator": operator, "frequency": 1})
    spec, mesh = model.particles.spec, model.case.mesh
    keys = stream_keys(5, 9, count=7)
    parameter = np.array([-3.0, 1.0] if operator == "landau" else [0.3, 1.0])
    formula = {
        "bgk": lambda *given: plain.redraw(*given, keys, mesh, spec.flux_components),
        "dougherty": lambda *given: plain.diffuse(*given, keys, mesh),
        "landau": lambda *given: plain.deflect(*given, keys, mesh),
    }[operator]
    width = PARTNER_COLUMNS if operator == "landau" else draw_columns(spec)
    for kind, columns in (COLLIDE, width), (RESCALE, 1 + spec.velocity_dimensions):
        table = np.random.default_rng(0).uniform(
            0, 1, (2, mesh.cells + 1, round_up_to_even(columns))
        )
        table[:, -1] = 0
        before, weight = by_node(model)
        model.particles.change_velocities(Update(kind, table, parameter, keys))
        moments = model.particles.deposit(Deposits(moments=True)).moments
        for k, after in enumerate(by_node(model)[0]):
            if kind == COLLIDE:
                expected = formula(before[k], table[k], parameter[k])
            else:
                expected = plain.rescale(before[k], table[k], mesh)
            np.testing.assert_allclose(after[len(cells) :], expected, atol=3e-5, rtol=3e-5)
            found = moments.conserved_sums()[:, k].reshape(-1, mesh.cells)
            np.testing.assert_allclose(found, plain.cell_sums(after, weight[k], mesh), atol=1e-9)


RUNS = {
    "line": {},
    "bgk": {"domain": box(32, walls="x"), "collisions.frequency": "a"},
    "rare": {"domain": box(32, walls="x"), "collisions.frequency": 0.2},
    "fields": {"field": {"magnetic": [1, 0, "a"], "electric": [0, "sin(x - t)"]}},
    "uncertain-box": {
        "domain": box(32, walls="x", sides=["12*a"]),
        "field.potential": [0, "sin(t)"],
    },
    "delta-f": {"particles.delta_f": True, "plasma[0].distribution": "(1 + v^2/9)^(-5)"},
    "landau": {"domain": box(4, walls="x"), "collisions": {"operator": "landau", "frequency": 1}},
    "plane": {"domain": box(12, 10, walls="y"), "particles.replicas": 2},
    "sorted": {"domain": box(100, 90, walls="y"), "particles.delta_f": True},
    "box": {"domain": box(6, 5, 4, walls="xz"), "chaos.design": "regression"},
}


@pytest.mark.parametrize("name", ["line", "bgk", *map(long, sorted(set(RUNS) - {"line", "bgk"}))])
def test_a_run_follows_double_precision_and_resumes_to_the_same_bits(name):
    keys = {"species": hydrogen(4), "time.end": 1, **TWO_NODES, **RUNS[name]}
    double = sgmpi.run(posed(*BEAMS, **keys), "double.h5")
    of = posed(*BEAMS, **keys, **SINGLE)
    single = sgmpi.run(of, "single.h5")
    for quantity in "field_norm", "e/kinetic_energy", "ion/temperature_x":
        np.testing.assert_allclose(single.history[quantity], double.history[quantity], rtol=1e-3)
    # A particle on the edge of a cell or a bin may be counted on its other side.
    for group, quantity in ("profiles", "e/density"), ("phase_space", "ion/f_mean"):
        ours, theirs = (getattr(each, group)[quantity].values for each in (single, double))
        assert abs(ours - theirs).sum() < 5e-3 * theirs.sum()

    with sgmpi.Simulation(of, "stopped.h5") as simulation:
        simulation.stop()
        simulation.step()
    assert_same_bits(sgmpi.run(of, "stopped.h5", resume=True).path, single.path)


@pytest.mark.parametrize(
    ("operator", "domain"),
    [
        ("bgk", box(1, walls="x")),
        long("landau", box(1, walls="x")),
        long("bgk", box(4, 3, walls="y")),
    ],
)
def test_collisions_conserve_energy_to_a_millionth(operator, domain):
    keys = {"field.solver": "none", "collisions": {"operator": operator, "frequency": 1}}
    of = posed(
        *BEAMS, species=hydrogen(4), domain=domain, time__end=100, **keys, **TWO_NODES, **SINGLE
    )
    energy = sgmpi.run(of).history.total_energy
    assert abs(energy / energy[0] - 1).max() < 1e-6


@pytest.mark.parametrize("operator", ["bgk", "dougherty", "landau"])
def test_collisions_conserve_momentum_to_a_millionth(operator):
    beams = gas(1, [2, 0.5, 0.5], [1, -0.5, 0.3]), gas(0.5, 0.2, [-0.4, 2, 1])
    keys = {"field.solver": "none", "collisions": {"operator": operator, "frequency": 1}}
    keys["domain.velocity_dimensions"] = 3
    of = posed(*beams, cells=1, particles__count=2000, time__end=30, **keys, **SINGLE)
    model = loaded(of)
    before, weight = by_node(model)
    for step in range(of.schedule.steps):
        model.advance(step, diagnose=False)
    model.particles.apply_pending()
    old, new = before[0, 1:], by_node(model)[0][0, 1:]
    speed = ((old**2).sum(axis=0) @ weight[0]) ** 0.5
    assert abs(new - old).mean() > 0.1 * speed
    np.testing.assert_allclose(new @ weight[0], old @ weight[0], atol=1e-6 * speed, rtol=0)


@pytest.mark.parametrize("magnetic", [[0, 0, 3], [1, -2, 3], [0, 4.3, 0]], ids=str)
def test_a_gyration_gains_no_energy(magnetic):
    """A rounded matrix would change it by up to 3e-9 in each of these 3,000 steps."""
    field = {"solver": "none", "magnetic": magnetic}
    keys = {"particles.count": 2000, "time.end": 300, "output.history_every": 100}
    energy = sgmpi.run(posed(gas(), cells=2, field=field, **keys, **SINGLE)).history.total_energy
    assert abs(energy / energy[0] - 1).max() < 1e-6


def test_a_slow_ion_keeps_its_speed_at_the_far_end_of_a_long_box():
    """Its step is 1e-4 cells, at a place where a float32 would be 1e-3 cells from the next."""
    of = posed(gas(1, 0, 1e-3), x=(0, 1e4), cells=10**4, field__solver="none", **SINGLE)
    model = loaded(of)
    before = by_node(model)[0][0, 0]
    for step in range(100):
        model.advance(step, diagnose=False)
    np.testing.assert_allclose((by_node(model)[0][0, 0] - before) % 1e4, 0.01, rtol=0.08)


def test_the_particles_take_half_the_memory():
    double, single = (loaded(case(**keys)) for keys in ({}, SINGLE))
    assert 2 * single.state.nbytes == double.state.nbytes == 2 * checkpoint_bytes(single.case)


@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_fixed_point_does_not_hide_a_particle_that_has_run_away(value):
    model = scattered((13,), walls="")
    model.state[3, 1, 1, 17] = value
    with pytest.raises(Breakdown, match="run away") as raised:
        model.advance(0, diagnose=False)
    assert raised.value.node == 1


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"chaos.nodes": 9}, "projection of 9 nodes onto 6 modes.*leave chaos.nodes"),
        ({"output.particles": 5}, "no polynomial for output.particles"),
    ],
)
def test_what_needs_a_polynomial_is_refused(changes, words):
    with pytest.raises(sgmpi.InputError, match=f"particles.precision: .*{words}"):
        case(**changes, **SINGLE)


@pytest.mark.parametrize(("amplitude", "spoiled"), [(1e-3, False), (1e-6, True)])
def test_a_faint_wave_gets_advice_if_rounding_spoils_it(amplitude, spoiled):
    keys = {"particles.delta_f": True, "time.end": 10}
    double, single = (
        posed(gas(f"1 + {amplitude}*cos(x/2)"), **keys, **each) for each in ({}, SINGLE)
    )
    assert not any("single" in line for line in advice(double))
    assert any("faint for single precision" in line for line in advice(single)) == spoiled
    norms = [sgmpi.run(each).history.field_norm for each in (double, single)]
    assert (abs(norms[1] - norms[0]).max() > 1e-3 * norms[0].max()) == spoiled


def faint(of):
    """Return what the advice calls faint for single precision."""
    return [line.split(" is faint")[0] for line in advice(of) if "faint for single" in line]


@pytest.mark.parametrize(
    ("potential", "spoiled"), [("1e-6*sin(t)", True), (1e-6, True), ("1e-2*sin(t)", False)]
)
def test_a_faint_voltage_gets_advice_if_rounding_spoils_it(potential, spoiled, monkeypatch):
    keys = {"domain": box(32, walls="x"), "field.potential": [0, potential], "time.end": 10}
    double, single = (posed(gas(), particles__delta_f=True, **keys, **k) for k in ({}, SINGLE))
    assert faint(single) == (["field.potential"] if spoiled else [])
    norms = [sgmpi.run(each).history.field_norm for each in (double, single)]
    assert (abs(norms[1] - norms[0]).max() > 1e-3 * norms[0].max()) == spoiled
    large = posed(gas(), particles__count=1e8, **keys)
    monkeypatch.setattr("sgmpi.particles.step_time._SINGLE_SHARE", 0.75)  # as without AVX-512
    assert any("single" in line for line in faster_settings(large, ranks=1)) != spoiled


@pytest.mark.parametrize("solver", [{}, {"solver": "none"}], ids=str)
@pytest.mark.parametrize(("mass", "spoiled"), [(73000, True), (20, False)])
@pytest.mark.parametrize("key", ["electric", "magnetic"])
def test_a_faint_uniform_field_gets_advice_if_rounding_spoils_it(key, mass, spoiled, solver):
    """Either field pushes the beam along x with a force of 0.02."""
    field = {"electric": 0.02} if key == "electric" else {"magnetic": [0, 0, 0.02]}
    keys = {"species.i": {"charge": 1, "mass": mass}, "particles.count": 2000, "time.end": 2}
    keys["domain.velocity_dimensions"] = 3
    of = posed(
        gas(1, 0.01, [1, 1, 0], species="i"), cells=4, field=field | solver, **keys, **SINGLE
    )
    assert faint(of) == ([f"field.{key}"] if spoiled else [])
    history = sgmpi.run(of).history
    gain = (history.momentum[-1] - history.momentum[0]).item() / (4 * np.pi)
    assert (abs(gain / (0.02 * 2) - 1) > 0.01) == spoiled


@pytest.mark.parametrize(
    ("plasma", "changes", "expected"),
    [
        (gas("1 + 1e-6*cos(x/2)"), {"field.electric": 0.1}, ["the seeded wave"]),
        (gas("1 + 0.1*cos(x/2)"), {"field.electric": 1e-7}, []),
        (gas(), {"field.electric": "1e-5*sin(x/2)"}, ["field.electric"]),
        (gas(), {"field.electric": "1e-6*sin(x/2 - t)*(t > 50)"}, ["field.electric"]),
        *((gas(), {"field.electric": f"exp(-(9*(t - {t}))^2)"}, []) for t in (50, 50.1, 50.2)),
        (gas(drift=1e-6), {"domain": box(32, walls="x")}, ["the seeded wave"]),
        (gas(), {"domain": box(32, walls="x"), "field.potential": "1 + sin(t)"}, []),
        (gas("1 + 10^(-a)*cos(x/2)"), {"uncertain.a": uniform(0.5, 6.5)}, ["the seeded wave"]),
    ],
)
def test_the_field_that_counts_is_the_strongest_wave_at_any_time(plasma, changes, expected):
    assert faint(posed(plasma, time__end=200, **changes, **SINGLE)) == expected


def test_a_wave_that_is_lost_in_rounding_is_blamed_on_single_precision():
    keys = {"particles.delta_f": True, "time.end": 10}
    result = sgmpi.run(posed(gas("1 + 1e-9*cos(x/2)"), **keys, **SINGLE))
    with pytest.warns(RuntimeWarning) as caught:
        assert result.rate(window=(2, 10)).isnull().all()
    assert any("zero, up to rounding in single precision" in str(w.message) for w in caught)


@pytest.mark.parametrize(("temperature", "lines"), [(1, 0), (1e-4, 1)])
def test_a_species_that_hardly_moves_gets_advice(temperature, lines):
    plasma = gas(species="e"), gas(1, temperature, species="ion")
    of = posed(*plasma, species=hydrogen(), x=(0, 1e4), cells=10**4, **SINGLE)
    found = [line for line in advice(of) if "hardly move" in line]
    assert len(found) == lines
    assert all("of ion" in line for line in found)
