"""The Landau and Dougherty operators, against closed forms, real pairs and the grid solver."""

import numpy as np
import pytest
import specification as plain
from helpers import box, by_node, case, datasets, gas, hydrogen, l2, loaded, long, posed, uniform
from scipy import stats

import sgmpi
from sgmpi.analysis.quality.advice import advice
from sgmpi.analysis.quality.collision_step import landau_shortfall
from sgmpi.analysis.quality.verdicts import conservation_errors
from sgmpi.plots.canvas import FigureOptions
from sgmpi.plots.figures import overview
from sgmpi.reference.grid import Grid, GridSolver
from sgmpi.reference.pairs import Pairs, landau_damping

LANDAU = {"operator": "landau", "frequency": 1}


def one_cell(*plasma, step, end=0, count=1e6, **changes):
    """Return a uniform plasma with Landau collisions and no field."""
    keys = {"field.solver": "none", "collisions": LANDAU, "time": {"step": step, "end": end}}
    keys |= {"particles.count": count, "output.phase_space": False}
    return posed(*plasma, cells=1, x=(0, 1), **keys | changes)


def velocities(model):
    """Return the velocities at the first node, indexed by (component, particle)."""
    units = np.repeat(model.units, model.particles.partition.counts)
    return by_node(model)[0][0, 1:] * units


def followed(of, measure, every):
    """Return a measure of the velocities, at the start and every so many steps."""
    model = loaded(of)
    found = [measure(velocities(model))]
    for step in range(of.schedule.steps):
        model.advance(step, False)
        if (step + 1) % every == 0:
            found.append(measure(velocities(model)))
    return np.array(found)


def anisotropy(history, prefix=""):
    """Return the temperature along x less the mean of those across it."""
    x, y, z = (history[f"{prefix}temperature_{c}"].values for c in "xyz")
    return x - (y + z) / 2


@pytest.mark.parametrize(
    "collisions", [{}, {"collisions.exponent": 1}, {"collisions.operator": "dougherty"}], ids=str
)
def test_a_maxwellian_stays_one(collisions):
    changes = {"domain.velocity_dimensions": 3, **collisions}
    of = one_cell(gas(1, 2, [1, 0, -3]), step=0.05, end=10, count=1e5, **changes)
    c = (followed(of, np.copy, 200)[-1] - np.c_[[1, 0, -3]]) / 2**0.5
    for values, law in (c[0], stats.norm), (c[2], stats.norm), ((c * c).sum(0), stats.chi2(3)):
        assert stats.kstest(values, law.cdf).statistic < 2 / 1e5**0.5


@pytest.mark.parametrize("chaos", [{"order": 1}, long({"order": 3, "nodes": 5})], ids=str)
def test_maxwell_molecules_lose_their_anisotropy_at_six_times_the_frequency(chaos):
    changes = {"collisions": LANDAU | {"exponent": 0, "frequency": "nu"}, "chaos": chaos}
    changes["uncertain.nu"] = uniform(0.5, 1)
    result = sgmpi.run(one_cell(gas(1, [2, 0.5, 0.5]), step=0.005, end=0.5, **changes))
    answer = np.exp(-6 * np.outer(result.history.time, result.nodes.nu))
    assert abs(anisotropy(result.history) / 1.5 - answer).max() < 0.02


@pytest.mark.long
def test_the_fourth_moment_of_bkw():
    of = case("bkw", {"uncertain": {}, "constants.T": 1.2})
    found = followed(of, lambda v: ((v * v).sum(axis=0) ** 2).mean(), 20) / 1.2**2
    k = 1 - 0.4 * np.exp(-2 * np.linspace(0, 1, 11))
    assert abs(found - 15 * k * (2 - k)).max() < 0.02 * 15 * 0.4**2


def test_trubnikovs_rate():
    history = sgmpi.run(one_cell(gas(1, [2, 0.5, 0.5]), step=0.01, end=0.3, count=4e6)).history
    along, across = history.temperature_x.values, history.temperature_x.values - anisotropy(history)
    a = 1 - across / along
    rate = ((3 - a) * np.arctanh(a**0.5) / a**0.5 - 3) / (2 * np.pi**0.5 * a**2 * along**1.5)
    gained = (across[-1] - across[0]) / 0.3
    assert gained == pytest.approx((rate * (along - across)).mean(), rel=0.04)


@pytest.mark.parametrize(
    ("mass", "charge", "step", "end", "cold"),
    [(4, 2, 2e-4, 0.012, 0.02), long(1836, 1, 2e-3, 0.1, 0.001)],
)
def test_spitzers_rate(mass, charge, step, end, cold):
    """The colder the ions, the less noise there is in what they gain."""
    plasma = gas(charge, 1, species="e"), gas(1, cold, species="ion")
    of = one_cell(*plasma, step=step, end=end, species=hydrogen(mass, charge))
    history = sgmpi.run(of).history
    e, ion = (sum(history[f"{s}/temperature_{c}"].values for c in "xyz") / 3 for s in ("e", "ion"))
    rate = (8 / np.pi) ** 0.5 / 3 * charge**3 * (e - ion) / (mass * (e + ion / mass) ** 1.5)
    assert (ion[-1] - ion[0]) / end == pytest.approx(rate.mean(), rel=0.04)


def stress(v):
    return (v[0] ** 2 - (v[1] ** 2 + v[2] ** 2) / 2).mean()


def fourth_cumulant(v):
    square = (v * v).sum(axis=0)
    return (square**2).mean() - 5 / 3 * square.mean() ** 2


@pytest.mark.parametrize(
    ("plasma", "measure", "tolerance"),
    [
        ([gas(1, [2, 0.5, 0.5])], stress, 0.03),
        ([gas(0.5, 0.5, 1.5), gas(0.5, 0.5, -1.5)], stress, 0.03),
        ([gas(1, 1, distribution="exp(-50*(speed - 1.7)^2)")], fourth_cumulant, 0.1),
    ],
    ids=["bi-maxwellian", "beams", "shell"],
)
@pytest.mark.long
def test_relaxation_against_real_pairs(plasma, measure, tolerance):
    """The closure cannot see a shell, and the manual gives its error there."""
    of = one_cell(*plasma, step=0.05, end=8, count=3e5)
    pairs = Pairs(velocities(loaded(of)), 1)
    answer = [measure(pairs.v)]
    for step in range(160):
        pairs.collide(0.05)
        if step % 10 == 9:
            answer.append(measure(pairs.v))
    assert abs(answer[-1]) < abs(answer[0]) / 2
    assert abs(followed(of, measure, 10) - answer).max() < tolerance * abs(answer[0])


@pytest.mark.long
def test_a_wave_against_real_pairs():
    changes = {"uncertain": {}, "constants.nu": 1, "time": {"step": 0.1, "end": 12}}
    history = sgmpi.run(case("landau_coulomb", changes, domain__cells=64)).history
    assert l2(history.field_norm_mean, landau_damping(0.2, 1, 0.1, 120, 400_000)) < 0.04


@pytest.mark.parametrize(("exponent", "step", "floor"), [(0, 0.01, 1e-12), (-3, 0.05, 1e-6)])
def test_the_expansion_converges_spectrally(exponent, step, floor):
    changes = {"uncertain.T": uniform(1.5, 2), "chaos.order": 14, "collisions.exponent": exponent}
    of = one_cell(gas(1, ["T", 0.75, 0.75]), step=step, end=40 * step, count=2e4, **changes)
    coefficients = abs(of.chaos.expand(sgmpi.run(of).history.temperature_x.values[-1]))
    assert coefficients[1] > 0.01
    assert coefficients[10:].max() < floor


@pytest.mark.parametrize(("order", "limits"), [(2, ["nu"]), (8, [])])
def test_one_cell_is_judged_and_drawn_by_its_temperatures(order, limits):
    changes = {"collisions": LANDAU | {"exponent": 0, "frequency": "nu"}, "chaos.order": order}
    changes["uncertain.nu"] = uniform(0.1, 2)
    result = sgmpi.run(one_cell(gas(1, [2, 0.5, 0.5]), step=0.02, end=1, count=1e5, **changes))
    assert list(result.order_limits()) == limits
    assert overview([result], FigureOptions()).axes[0].get_ylabel() == "temperature along x"


@pytest.mark.parametrize(
    ("frequency", "components", "splitting", "step"),
    [(0.2, 1, "strang", 0.1), long(1, 3, "strang", 0.1), long(1, 2, "lie", 0.02)],
)
def test_dougherty_damping_against_the_grid_solver(frequency, components, splitting, step):
    of = posed(
        gas("1 + 0.2*cos(x/2)"),
        collisions={"operator": "dougherty", "frequency": frequency},
        domain__velocity_dimensions=components,
        particles__count=1e6,
        time={"step": step, "end": 12, "splitting": splitting},
    )
    grid = Grid(4 * np.pi, 32, 8, 96, dimensions=components)
    solver = GridSolver(grid, lambda x: [(1 + 0.2 * np.cos(x / 2), 0, 1)], frequency, True)
    ours = sgmpi.run(of).history.field_norm_mean[:: round(0.1 / step)]
    assert l2(ours, solver.history(0.1, 120, 2)) < 0.03


def mixture(*cells, walls="", **changes):
    """Return a case of three species, with a vacuum, a cold beam and unequal weights."""
    plasma = [
        gas("where(x < 9, 1 + a, 0)", 1, 0.5, species="e"),
        gas("0.01*a", 0, [-3, 1, 0], species="e"),
        gas("where(x > 2, 1, 0)", "0.1*a", species="ion"),
        gas(0.05, 2, [0, 0, 0.1], species="alpha"),
    ]
    keys = {"species": hydrogen("1836*a") | {"alpha": {"charge": 2, "mass": 40}}}
    keys |= {"uncertain.a": uniform(0.5, 1), "chaos.order": 2, "collisions": LANDAU}
    domain = box(*cells, walls=walls) | {"velocity_dimensions": 3}
    return posed(*plasma, domain=domain, **keys | changes)


@pytest.mark.parametrize(
    ("cells", "walls"), [((13,), "x"), long((3, 2), "xy"), long((3, 2, 2), "")]
)
@pytest.mark.parametrize("count", [60, 20_000])
def test_species_together_keep_each_cells_momentum_and_energy(cells, walls, count):
    of = mixture(*cells, walls=walls, particles__count=count)
    model = loaded(of)
    owner = np.repeat(range(4), model.particles.partition.counts)
    mass = (of.plasma.number * of.plasma.masses).T / model.particles.partition.counts

    def sums():
        values = by_node(model)[0]
        values[:, len(cells) :] *= model.units[owner]
        found = [plain.cell_sums(v, m[owner], of.mesh) for v, m in zip(values, mass, strict=True)]
        return values, np.array(found)

    before, old = sums()
    model.collisions.collide(model.particles, model.sums, 0)
    model.particles.push()
    after, new = sums()
    assert all((after != before)[..., owner == j].any() for j in range(4))
    scale = np.sqrt(old[:, :1] * old[:, -1:])
    assert (abs(new - old)[:, 1:-1] <= 1e-12 * scale).all()
    assert (abs(new - old)[:, -1] <= 1e-12 * old[:, -1]).all()


@pytest.mark.parametrize(
    ("cells", "walls", "changes"),
    [
        ((13,), "x", {"time.splitting": "lie", "particles.replicas": 2}),
        ((13,), "x", {"chaos.nodes": 5}),
        long((13,), "x", {"collisions.operator": "dougherty", "collisions.frequency": "inf"}),
        long((3, 2), "xy", {"field.magnetic": [1, 2, "a"]}),
        long((3, 2, 2), "", {"chaos.nodes": 5}),
    ],
    ids=str,
)
def test_whole_runs_stay_finite_and_make_no_energy(cells, walls, changes):
    of = mixture(*cells, walls=walls, **{"time.end": 2, "field.solver": "none", **changes})
    result = sgmpi.run(of)
    assert all(np.isfinite(v).all() for v in datasets(result.path).values() if v.dtype == float)
    energy = result.history.total_energy_mean
    assert energy.max() < energy[0] * (1 + 1e-4)  # A projection may lose some.
    assert "chaos.nodes" in changes or conservation_errors(result.history)["energy"].max() < 1e-12


def test_a_coulomb_logarithm_gives_the_formularys_frequency():
    """The NRL formulary's 2.91e-6 n ln(Lambda) / T^1.5, with n in cm^-3, is nu sqrt(2/pi) / 3."""
    collisions = {"operator": "landau", "coulomb_logarithm": 12}
    of = posed(gas(), units={"density": 1e19, "temperature": 10}, collisions=collisions)
    rate = of.collisions.frequency * (2 / np.pi) ** 0.5 / 3 * 5.64e4 * 1e13**0.5
    assert rate == pytest.approx(2.91e-6 * 1e13 * 12 / 10**1.5, rel=0.003)


@pytest.mark.parametrize(("exponent", "step"), [(-3, 0.5), (0, 0.05)])
def test_advice_gives_the_size_of_a_long_steps_error(exponent, step):
    cases = [
        one_cell(gas(1, [1.5, 0.75, 0.75]), step=dt, end=step, collisions__exponent=exponent)
        for dt in (step, step / 40)
    ]
    long_step, short_step = (anisotropy(sgmpi.run(of, f"{id(of)}.h5").history) for of in cases)
    lost = 1 - np.log(long_step[-1] / long_step[0]) / np.log(short_step[-1] / short_step[0])
    assert landau_shortfall(cases[0], 0, 0, step) == pytest.approx(lost, rel=0.5)
    assert "plasma[0] on itself comes out about" in advice(cases[0])[0]
    assert not advice(cases[1])


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"collisions.scheme": "classic"}, 'scheme: is for operator = "bgk"'),
        ({"collisions": {"exponent": 0}}, 'exponent: is for operator = "landau"'),
        ({"collisions": {"operator": "dougherty"}}, "frequency: is required"),
        ({"collisions.exponent": -3.5}, "exponent: must be from -3 to 1"),
        ({"collisions.frequency": "inf"}, "must be finite"),
        ({"collisions.coulomb_logarithm": 10}, "only one of the two"),
        ({"collisions": {"operator": "landau", "coulomb_logarithm": 10}}, r"\[units\]"),
        ({"domain.velocity_dimensions": 2}, "velocity_dimensions"),
        ({"particles.delta_f": True}, "delta.f"),
    ],
    ids=str,
)
def test_refusals(changes, words):
    with pytest.raises(sgmpi.InputError, match=words):
        posed(gas(), **{"collisions": LANDAU} | changes)
