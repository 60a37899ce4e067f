"""The control variate that takes the noise out of faint waves."""

import re
from pathlib import Path

import numpy as np
import pytest
import specification as plain
from helpers import box, by_node, case, gas, hydrogen, l2, linear_norm, loaded, long, posed, uniform

import sgmpi
from sgmpi.analysis.fitting.envelope import fit_rate
from sgmpi.analysis.quality.advice import advice, notes
from sgmpi.case.physics import coverage, distribution
from sgmpi.case.schema.particles_table import SHAPES
from sgmpi.particles.kernels import deposit
from sgmpi.reference import answers
from sgmpi.reference.dispersion import wave_frequency
from sgmpi.reference.grid import Grid, GridSolver
from sgmpi.reference.linear import Population

ON = {"particles.delta_f": True}
SLAB = "(abs(x - 100) < 1)"
LINE = {"domain": box(400, sides=[200]), "particles.count": 1e5}
WALLS = LINE | {"domain": box(400, walls="x", sides=[200])}
THREE = {"domain.velocity_dimensions": 3}
PLANE = {"domain": box(50, 50, sides=[200, 200]), "particles.count": 1e6}
CUBE = {"domain": box(20, 20, 20, sides=[200] * 3), "particles.count": 1e6}


@pytest.mark.parametrize(("cells", "walls"), [((13,), ""), ((13,), "x"), ((7, 5), "y")], ids=str)
def test_particles_deposit_their_weights_and_move_as_ever(cells, walls):
    drift, domain = ["0.5*a", 0.2][: len(cells)], box(*cells, walls=walls)
    beam = gas("0.2", [0.3, 0.6][: len(cells)], 0.2 if walls == "x" else 2)
    beams = gas("1 + a*cos(x/2)", "1 + a*sin(x/2)", drift), beam
    of = posed(*beams, domain=domain, uncertain__a=uniform(0.1, 0.3), chaos__order=1, **ON)
    model, d = loaded(of), len(cells)
    for step in range(4):
        model.advance(step, False)
    (values, weight), beta = by_node(model), model.particles.delta_f.beta
    assert 0.05 < beta.min() < 0.99
    owner = np.repeat([0, 1], model.particles.partition.counts)
    for k, mass in enumerate(of.plasma.number.sum(axis=0)):
        v = plain.physical_velocity(values[k, :-1], of.mesh) * model.units[0]
        means = [(each.mean_drift[k], each.mean_temperature[k]) for each in of.plasma.components]
        u, t = np.array(means)[owner].transpose(1, 2, 0)
        w = 1 - beta[owner, k] * values[k, -1] * np.exp(-((v - u) ** 2 / (2 * t)).sum(axis=0))
        expected = plain.deposit(values[k, :d], weight[k] * w, 1, of.mesh)
        expected += (1 - expected.sum()) / of.mesh.cells
        np.testing.assert_allclose(
            model.sums.charge[k] * of.mesh.cell_volume / mass, expected, atol=1e-12
        )


@pytest.mark.parametrize("loading", ["quiet", "random"])
@pytest.mark.parametrize("cells", [(24,), (12, 10)], ids=str)
def test_the_profiles_of_a_faint_ripple_stand_out(cells, loading):
    phase = "x/2" + " + y/2" * (len(cells) - 1)
    plasma = gas(f"2 + 2e-6*cos({phase})", f"1.5 + 2e-6*sin({phase})", f"0.7 - 1e-6*cos({phase})")
    of = posed(
        plasma, domain=box(*cells), particles={"count": 3e5, "loading": loading, "delta_f": True}
    )
    profiles = sgmpi.run(of).profiles.isel(time=0, node=0)
    angle = sum(of.mesh.centres().values()) / 2
    for name, level, ripple in (
        ("density", 2, 2 * np.cos(angle)),
        ("temperature", 1.5, 2 * np.sin(angle)),
        ("velocity", 0.7, -np.cos(angle)),
    ):
        assert l2((profiles[name] - level) * 1e6, ripple) < 0.1


@pytest.mark.parametrize(
    ("shape", "walls"),
    [
        ("linear", ""),
        ("linear", "x"),
        *(long(name, "") for name in SHAPES if name != "linear"),
    ],
)
def test_a_faint_wave_follows_linear_theory(shape, walls):
    of = posed(
        gas("1 + a*cos(x/2)", "T"),
        domain=box(96, walls=walls),
        uncertain={"a": uniform(1e-7, 2e-7), "T": uniform(0.8, 1.2)},
        chaos__order=1,
        particles={"count": 5e4, "shape": shape, "delta_f": True},
        time__end=12,
    )
    result = sgmpi.run(of)
    for norm, a, t in zip(result.history.field_norm.T, *of.chaos.values.values(), strict=True):
        assert l2(norm, linear_norm(result, 0.5, [Population(temperature=t, ripple=a)])) < 0.02
    assert result.verdict.fading == "held to the end"
    assert result.verdict.conservation["mass"] < 1e-14


def test_a_faint_oblique_wave_follows_linear_theory():
    plasma, domain = gas("1 + 1e-4*cos(0.3*x + 0.4*y)"), box(64, 64, sides=["2*pi/0.3", "2*pi/0.4"])
    result = sgmpi.run(posed(plasma, domain=domain, particles__count=4e5, time__end=20, **ON))
    assert (
        l2(result.history.field_norm_mean, linear_norm(result, 0.5, [Population(ripple=1e-4)]))
        < 0.02
    )


@pytest.mark.long
def test_a_faint_wave_in_3d_has_its_rate():
    plasma = gas("1 + 1e-4*cos((x + 2*y + 2*z)/6)")
    domain = box(32, 32, 32, sides=["12*pi", "6*pi", "6*pi"])
    history = sgmpi.run(
        posed(plasma, domain=domain, particles__count=1e6, time__end=12, **ON)
    ).history
    rate = fit_rate(history.time.values, history.field_norm_mean.values, 1, 12).rate
    assert rate == pytest.approx(wave_frequency(0.5).imag, rel=0.03)


def test_two_streams_from_a_faint_seed_through_saturation(cli):
    of = case(
        "two_stream_linear",
        ON,
        uncertain={},
        constants__alpha=1e-4,
        particles__count=1e5,
        time__end=60,
    )
    Path("case.toml").write_text(of.toml)
    summary = cli("case.toml")
    grid = Grid(10 * np.pi, 64, 11, 256)
    solver = GridSolver(
        grid, lambda x: [((1 + 1e-4 * np.cos(0.2 * x)) / 2, u, 1) for u in (2.4, -2.4)]
    )
    answer = solver.history(0.1, 600)
    history = sgmpi.open_result("case.h5").history
    assert l2(history.field_norm_mean, answer) < 0.02
    beta = history.delta_f_beta.isel(node=0, component=0)
    assert beta[0] == pytest.approx(1)
    assert (np.diff(beta) <= 0).all()
    assert f"faded at t = {float(history.time[beta < 0.5][0]):g} for plasma[0]" in summary


@pytest.mark.parametrize(
    ("component", "reason"),
    [
        (gas(0.1, 0, 3), "is cold somewhere"),
        (gas(0.1, "1 + 0.8*cos(x/2)"), "is cold somewhere"),
        (gas("0.1*(x < 4)"), "vanishes somewhere"),
        (gas("0.1*(x < 30*a)"), "vanishes somewhere, .* at some nodes"),
    ],
)
def test_a_component_that_it_would_bias_runs_without_it(component, reason):
    changes = {"uncertain.a": uniform(0, 1), "chaos.order": 1, "time.end": 0.5}
    of = posed(gas("1 + 0.01*cos(x/2)"), component, **changes, **ON)
    assert any(re.match(rf"plasma\[1\] {reason}", note) for note in notes(of))
    result, without = (
        sgmpi.run(of),
        sgmpi.run(posed(gas("1 + 0.01*cos(x/2)"), component, **changes), "plain.h5"),
    )
    assert (result.history.delta_f_beta[:, 0] > 0.5).all("time").values.tolist() == [True, False]
    assert not result.history.delta_f_beta[:, 0, 1].any()
    assert l2(result.profiles.density, without.profiles.density.values) < 0.01


def test_a_thin_jet_starts_with_its_own_density_and_no_field():
    of = posed(gas(drift=f"8*{SLAB}"), **LINE, **ON)
    (note,) = notes(of)
    assert note.startswith("plasma[0] is too far from its mean drift")
    profiles = sgmpi.run(of).profiles.isel(time=0, node=0)
    np.testing.assert_allclose(profiles.density, 1, atol=1e-3)
    np.testing.assert_allclose(profiles.field, 0, atol=1e-3)
    np.testing.assert_allclose(profiles.velocity.sel(x=100.25), 8, atol=0.05)


@pytest.mark.parametrize(
    ("component", "changes"),
    [
        (gas(drift=f"2*{SLAB}"), LINE),
        (gas(drift="8*(abs(x - 100) < 0.05)"), LINE),
        (gas(drift=[0, 0, f"8*{SLAB}"]), LINE | THREE),
        (gas(drift="10*tanh((x - 100)/3)"), LINE),
        (gas(1, f"1 - 0.4*{SLAB}", f"0.9*{SLAB}"), LINE),
        (gas(1, 1e-4, f"0.08*{SLAB}"), LINE),
        (gas(drift=f"0.3*{SLAB}", distribution="exp(-v^8)"), LINE),
        (gas(drift=[0, f"0.1*{SLAB}", 0], distribution="exp(-1e3*speed^2)"), LINE | THREE),
        (gas("1 - 0.998*(abs(x - 100) < 0.4)"), LINE),
        (gas(drift=["8*(abs(y - 100) < 2)", 0]), PLANE),
        (gas(drift=[0, 0, "8*(hypot(hypot(x - 99, y - 99), z - 99) < 9)"]), CUBE),
        (gas(drift=3), WALLS),
        (gas(distribution="exp(-(v - 3)^2/2)"), WALLS),
        (gas(distribution="exp(-1e6*v^2)"), LINE),
        (gas(distribution="exp(-v^2/2) + exp(-((v - 30)/0.1)^2)/10 + 1e-3/(1 + v^2)"), LINE),
    ],
)
def test_particles_that_do_not_cover_f0_are_found(component, changes):
    of = posed(component, **changes, **ON)
    assert not of.plasma.fit_for_delta_f.any()
    assert sum("so delta-f would be biased" in note for note in notes(of)) == 1


@pytest.mark.parametrize(
    ("component", "changes"),
    [
        (gas(drift=f"0.8*{SLAB}"), LINE),
        (gas(1, 100, f"8*{SLAB}"), LINE),
        (gas(drift="4*sin(pi*x/100)"), LINE),  # It fades at once.
        (gas(1, f"1 + 20*{SLAB}"), LINE),
        (gas(f"1 - 0.9*{SLAB}"), LINE),
        (gas(f"1 + 50*{SLAB}"), LINE),
        (gas(drift=f"1.5*{SLAB}", distribution="1/(1 + v^2)"), LINE),
        (gas(drift=["0.3*sin(pi*y/100)", 0]), PLANE),
        (gas(drift=0.3), WALLS),
        (gas(drift=[0, 8, 0]), WALLS | THREE),
    ],
)
def test_particles_that_cover_f0_keep_delta_f(component, changes):
    assert posed(component, **changes, **ON).plasma.fit_for_delta_f.all()


def test_coverage_is_judged_at_each_node_in_the_species_own_thermal_speed():
    of = posed(
        gas(drift=f"0.5*{SLAB}", species="e"),
        gas(drift=f"0.5*{SLAB}", species="ion"),
        species=hydrogen("10^a"),
        uncertain__a=uniform(-1, 3),
        chaos__order=1,
        **LINE,
        **ON,
    )
    assert of.plasma.fit_for_delta_f.tolist() == [[True, True], [True, False]]


def test_a_gas_that_drifts_away_from_a_wall_leaves_a_vacuum():
    result = sgmpi.run(posed(gas(drift=8), **WALLS, **ON, field__solver="none", time__end=1))
    np.testing.assert_allclose(result.profiles.density[-1].sel(x=slice(0, 3)), 0, atol=1e-3)


def test_it_stops_when_a_local_field_drives_the_particles_out_of_f0():
    changes = LINE | {"field.solver": "none", "field.electric": f"80*{SLAB}", "time.end": 0.2}
    ours, without = (sgmpi.run(posed(gas(), **changes, **on), f"{len(on)}.h5") for on in (ON, {}))
    assert ours.verdict.fading.startswith("faded at t = 0.2")
    np.testing.assert_allclose(ours.profiles.density[-1], without.profiles.density[-1], atol=1e-3)


def test_the_case_and_the_kernels_have_the_same_table_and_cap():
    assert distribution.DELTA_F_INTERVALS == deposit.SHAPE_INTERVALS
    assert distribution.DELTA_F_KNEE == deposit.KNEE
    assert coverage.LARGEST_RATIO == deposit.MAX_RATIO


def test_a_plasma_that_leaves_its_equilibrium_altogether_has_the_plain_profiles():
    changes = {"field.solver": "none", "time.end": 2}
    plasma = gas("1 + 0.3*cos(x/2)", 1e-4, "sin(x/2)")
    ours, without = (sgmpi.run(posed(plasma, **changes, **on), f"{len(on)}.h5") for on in (ON, {}))
    assert ours.verdict.fading.startswith("faded from the start")
    assert l2(ours.profiles.density, without.profiles.density.values) < 0.005


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"collisions.frequency": "alpha"}, "which collisions change"),
        ({"chaos.nodes": 7}, "7 nodes onto 6 modes changes; leave chaos.nodes"),
        (
            {"chaos.basis": "total-degree", "uncertain.b": uniform(0, 1)},
            'set chaos.basis = "tensor"',
        ),
    ],
)
def test_what_does_not_keep_the_phase_space_density_is_refused(changes, reason):
    with pytest.raises(sgmpi.InputError, match=f"particles.delta_f: .*{reason}"):
        case(base=changes | ON)


@pytest.mark.parametrize(
    ("plasma", "changes", "suggested"),
    [
        (gas("1 + 1e-3*cos(x/2)"), {}, True),
        (gas(drift="1e-3*cos(x/2)"), {}, True),
        (gas("1 + 1e-3*cos(x/2 + y)"), {"domain": box(16, 16), "particles.count": 1e5}, True),
        (gas("1 + 0.1*cos(x/2)"), {}, False),
        (gas(), {}, False),
        (gas("1 + 1e-3*cos(x/2)"), ON, False),
        (gas("1 + 1e-3*cos(x/2)"), {"collisions.frequency": 1}, False),
        (gas("1 + 1e-3*cos(x/2)", 0), {}, False),
    ],
)
def test_it_is_suggested_where_the_seed_is_below_the_noise(plasma, changes, suggested):
    assert any("delta_f = true" in line for line in advice(posed(plasma, **changes))) == suggested


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "answer"),
    [
        ("landau_linear", lambda: answers.linear_landau(0)),
        ("landau_nonlinear", lambda: answers.nonlinear_landau(0)),
        ("two_stream_linear", answers.linear_two_stream),
        ("two_stream_nonlinear", lambda: answers.nonlinear_two_stream(0)),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_on_a_shipped_case_it_is_not_far_worse_than_plain_loading(name, answer):
    mean = answer()[0]
    ours, without = (
        l2(
            sgmpi.run(
                case(name, on, particles__count=2e5), f"{len(on)}.h5"
            ).history.field_norm_mean,
            mean,
        )
        for on in (ON, {})
    )
    assert ours < 2 * without


@pytest.mark.long
def test_nor_is_it_on_the_bump_on_the_tail():
    def beams(x):
        return [(0.9 * (1 + 0.01 * np.cos(0.3 * x)), 0, 1), (0.1, 4.5, 0.25)]

    answer = GridSolver(Grid(2 * np.pi / 0.3, 64, 11, 512), beams).history(0.1, 300)
    certain = {"k": 0.3, "beam_density": 0.1, "beam_speed": 4.5, "beam_temperature": 0.25}
    ours, without = (
        sgmpi.run(case("bump_on_tail", on, uncertain={}, constants=certain), f"{len(on)}.h5")
        for on in (ON, {})
    )
    assert l2(ours.history.field_norm_mean, answer) < 2 * l2(
        without.history.field_norm_mean, answer
    )
