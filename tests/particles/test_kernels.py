"""Tests of the compiled kernels, against their plain numpy forms in specification.py."""

import shutil
import textwrap

import numpy as np
import pytest
import specification as plain
from helpers import box, by_node, case, hydrogen, loaded, long, random_field, script, uniform
from scipy import special

from sgmpi.case.schema.particles_table import SHAPES
from sgmpi.errors import Breakdown
from sgmpi.field import WHOLE
from sgmpi.output.diagnostics.stored_statistics import phase_statistics
from sgmpi.particles.collisions.landau import PARTNER_COLUMNS, partner_columns
from sgmpi.particles.kernels import TILE, jit, round_up_to_even, simd, tiles, tracing
from sgmpi.particles.kernels.collide import draw_columns
from sgmpi.particles.kernels.floor import touch
from sgmpi.particles.kernels.random import fill_draws, stream_keys
from sgmpi.particles.kernels.sums import FINE
from sgmpi.particles.kernels.sweep import COLLIDE, RESCALE, Deposits, Update
from sgmpi.particles.partition import Partition, kernel_spec_of

CELLS = 13


def scattered(nodes=None, walls="", cells=(CELLS,), components=None, **changes):
    """Return a model of two beams of unequal weight, which have drifted through many periods."""
    domain = box(*cells, walls=walls, sides=["2*pi/k", 9, 20])
    domain["velocity_dimensions"] = components or len(cells)
    beams = {"plasma[1].density": "0.1 + 20*alpha", "particles.count": 5001, "domain": domain}
    model = loaded(
        case("two_stream_linear", beams, chaos={"order": 2, "nodes": nodes or 3}, **changes)
    )
    model.particles.drift(77.7 / model.particles.species_constants.components.courant[0, 0, 0])
    model.particles.push()
    return model


def projected(model, values):
    """Return values at the nodes as they are after projection onto the model's modes."""
    chaos = model.case.chaos
    return np.tensordot(chaos.evaluate @ chaos.project, values, 1)


# Each form of the kernel takes seconds to compile, so the quick tests try only some.
@pytest.mark.parametrize("nodes", [3, 5])
@pytest.mark.parametrize(
    ("degree", "walls", "cells"),
    [
        *((degree, "", (CELLS,)) for degree in (1, 3, 5)),
        (0, "x", (CELLS,)),
        *(long(degree, "x", (CELLS,)) for degree in (2, 3, 4, 5)),
        *(long(degree, "", (CELLS,)) for degree in (0, 2, 4)),
        (1, "x", (CELLS,)),
        (1, "", (7, 5)),
        (1, "xyz", (4, 3, 5)),
        (2, "y", (2, 1)),
        *(long(degree, "x", (7, 5)) for degree in (0, 3, 4, 5)),
        *(long(degree, "xz", (4, 3, 2)) for degree in (0, 2, 3, 4, 5)),
    ],
    ids=str,
)
def test_kick_drift_and_deposit(degree, walls, cells, nodes):
    model = scattered(nodes, walls, cells, particles__shape=SHAPES[degree])
    particles, mesh = model.particles, model.case.mesh
    before, weight = by_node(model)
    unit = model.units[0]
    electric = random_field(model, size=unit / model.case.schedule.dt)
    field = electric(WHOLE) * model.case.schedule.dt / unit
    crossed = particles.species_constants.components.courant[0, 0]
    time = 0.7 / crossed[0]
    particles.kick(electric)
    particles.drift(time)
    particles.stagger = time / 2
    sums = particles.deposit(Deposits(charge=True, history=True))
    mass = model.case.plasma.number.sum(axis=0)
    courant = np.c_[time * crossed]

    x, v = np.split(before, 2, axis=1)
    v = v + projected(
        model, [plain.gather(*pair, degree, mesh) for pair in zip(x, field, strict=True)]
    )
    x = x + courant * v
    np.testing.assert_allclose(by_node(model)[0], np.hstack([x, v]), atol=1e-11, rtol=0)
    for k in range(nodes):
        at_whole_step = x[k] - courant / 2 * v[k]
        for density, place in (sums.charge, x[k]), (sums.whole_step_charge, at_whole_step):
            expected = plain.deposit(place, weight[k], degree, mesh)
            np.testing.assert_allclose(
                density[k] * mesh.cell_volume / mass[k], expected, atol=1e-13
            )
        physical = plain.physical_velocity(np.vstack([at_whole_step, v[k]]), mesh)
        found = sums.motion.momentum[k] / unit, 2 * sums.motion.kinetic_energy[k] / unit**2
        np.testing.assert_allclose(found / mass[k], [physical, physical**2] @ weight[k], atol=1e-12)


@pytest.mark.parametrize("nodes", [3, 5])
@pytest.mark.parametrize(
    ("walls", "cells", "components", "magnetic", "driven"),
    [
        ("", (CELLS,), 1, None, 1),
        ("x", (CELLS,), 3, [0.4, "-2 + 100*alpha", 7], 2),
        long("", (CELLS,), 2, [0, 0, 3], 0),
        long("", (CELLS,), 3, None, 3),
        ("y", (7, 5), 3, [3, 1, "500*alpha"], 2),
        long("xz", (4, 3, 5), 3, [3, -1, 2], 3),
    ],
    ids=str,
)
def test_species_in_applied_fields_and_a_box_of_uncertain_size(
    walls, cells, components, magnetic, driven, nodes
):
    changes = {"species": hydrogen("3 + 400*alpha", "2 - 50*alpha"), "domain.x": [1, "900*alpha"]}
    changes |= {"plasma[0].species": "ion", "plasma[1].species": "e", "particles.shape": "linear"}
    changes |= {"field": {"magnetic": magnetic, "electric": [0] * driven if driven else None}}
    model = scattered(nodes, walls, cells, components, **changes)
    random = np.random.default_rng(0)
    particles, of = model.particles, model.case
    d = len(cells)
    electric = random_field(model)
    field, applied = electric(WHOLE), random.normal(size=(nodes, driven, *cells))
    before, _ = by_node(model)
    owner = np.repeat([0, 1], particles.partition.counts)
    particles.kick(electric, list(applied.swapaxes(0, 1)))
    particles.drift(0.3)
    sums = particles.deposit(Deposits(charge=True))

    unit = model.units[owner]
    x, v = np.split(before, [d], axis=1)
    kicks = []
    q, m = of.plasma.charges[owner].T, of.plasma.masses[owner].T
    weight = (of.plasma.number.T / particles.partition.counts)[:, owner]
    for k in range(nodes):
        fields = field[k], applied[k], of.applied.magnetic[k]
        change, work = plain.boris(x[k], v[k] * unit, *fields, q[k] / m[k] * 0.1, of.mesh)
        kicks.append(change / unit)
        if driven:
            assert sums.work[k] == pytest.approx(work @ (weight[k] * m[k]), abs=1e-12)
    v = v + projected(model, kicks)
    x = x + projected(model, 0.3 * unit * v[:, :d] / of.box.spacing.T[..., None])
    np.testing.assert_allclose(by_node(model)[0], np.hstack([x, v]), atol=1e-11, rtol=0)
    for k in range(nodes):
        expected = plain.deposit(x[k], weight[k] * q[k], 1, of.mesh) / of.box.cell_volume[k]
        np.testing.assert_allclose(sums.charge[k], expected, atol=1e-11)


@pytest.mark.parametrize("nodes", [3, 5])
@pytest.mark.parametrize(
    ("walls", "cells", "components", "flux_components"),
    [
        ("x", (CELLS,), 1, 0),
        ("x", (CELLS,), 1, 1),
        long("x", (CELLS,), 2, 1),
        ("x", (CELLS,), 3, 1),
        long("x", (CELLS,), 3, 3),
        ("xy", (4, 3), 2, 2),
        long("y", (4, 3), 3, 3),
        ("xyz", (2, 3, 2), 3, 0),
        ("z", (2, 3, 2), 3, 3),
    ],
    ids=str,
)
def test_redraw_rescale_and_moments(walls, cells, components, flux_components, nodes):
    changes = {
        "collisions": {"frequency": 1, "scheme": "second-order" if flux_components else "classic"}
    }
    if flux_components > 1:  # A drift across x makes the other components' fluxes matter.
        changes["plasma[0].drift"] = [1] * flux_components
    model = scattered(nodes, walls, cells, components, **changes)
    random = np.random.default_rng(0)
    keys = stream_keys(5, 9)
    probability = np.linspace(0, 1, nodes)
    mesh = model.case.mesh
    assert model.particles.spec.flux_components == flux_components
    for kind, columns in (COLLIDE, draw_columns(model.particles.spec)), (RESCALE, 1 + components):
        table = random.uniform(-1, 1, (nodes, mesh.cells + 1, round_up_to_even(columns)))
        table[:, -1] = 0
        before, weight = by_node(model)
        model.particles.change_velocities(Update(kind, table, probability, keys))
        moments = model.particles.deposit(
            Deposits(moments=not flux_components, fluxes=flux_components > 0)
        ).moments
        expected = [
            plain.redraw(values, rows, p, keys, mesh, flux_components)
            if kind == COLLIDE
            else plain.rescale(values, rows, mesh)
            for values, rows, p in zip(before, table, probability, strict=True)
        ]
        after = by_node(model)[0]
        # The normal quantile is a fit, good to 1.2e-9.
        np.testing.assert_allclose(
            after[:, len(cells) :], projected(model, expected), atol=2e-7, rtol=0
        )
        for k in range(nodes):
            mass, *momentum, energy = plain.cell_sums(after[k], weight[k], mesh)
            u = np.array(momentum) / mass
            found = np.array([moments.mass, *moments.velocity, moments.variance])
            wanted = [mass, *u, energy / mass - (u * u).sum(axis=0)]
            np.testing.assert_allclose(found[:, k].reshape(-1, mesh.cells), wanted, atol=1e-12)
            if flux_components == components:
                wanted = plain.cell_fluxes(after[k], weight[k], mesh)
                covariance = moments.covariance()
                found = covariance, moments.heat_flux(covariance)
                for ours, flux in zip(found, wanted, strict=True):
                    ours = ours.reshape(*flux.shape[:-1], nodes, -1)[..., k, :]
                    np.testing.assert_allclose(ours, flux, atol=1e-11)


@pytest.mark.parametrize("nodes", [3, 5])
@pytest.mark.parametrize(
    ("operator", "walls", "cells", "components"),
    [
        ("dougherty", "x", (CELLS,), 2),
        ("landau", "x", (CELLS,), 3),
        long("landau", "xy", (3, 2), 3),
    ],
    ids=str,
)
def test_diffuse_and_deflect(operator, walls, cells, components, nodes):
    collisions = {"operator": operator, "frequency": 1}
    model = scattered(nodes, walls, cells, components, collisions=collisions)
    keys = stream_keys(5, 9, count=7)
    mesh = model.case.mesh
    landau = operator == "landau"
    parameter = np.linspace(-3, 1, nodes) if landau else np.linspace(0, 1, nodes)
    columns = PARTNER_COLUMNS if landau else round_up_to_even(components + 1)
    table = np.random.default_rng(0).uniform(0, 1, (nodes, mesh.cells + 1, columns))
    table[:, -1] = 0
    in_numpy = plain.deflect if landau else plain.diffuse
    before, weight = by_node(model)
    model.particles.change_velocities(Update(COLLIDE, table, parameter, keys))
    sums = model.particles.deposit(Deposits(moments=not landau, fluxes=landau))
    expected = [in_numpy(*each, keys, mesh) for each in zip(before, table, parameter, strict=True)]
    after = by_node(model)[0]
    np.testing.assert_allclose(
        after[:, len(cells) :], projected(model, expected), atol=2e-6, rtol=0
    )

    if not landau:
        return
    partners = sums.component_moments
    ends = np.cumsum([0, *model.particles.partition.counts])
    for j in range(2):
        own = slice(*ends[j : j + 2])
        found = np.array(partner_columns(partners, count=partners.mass + 99))[:, j * nodes + 1]
        wanted = plain.partners(after[1, :, own], weight[1, own], mesh)
        np.testing.assert_allclose(found.reshape(13, -1).T, wanted, atol=1e-9)


@pytest.mark.parametrize("loading", ["quiet", "random"])
def test_loading_inverts_the_cumulative_density(loading):
    of = case(
        uncertain={"alpha": uniform(0, 1)},
        domain__x=[0, 1],
        plasma=[{"density": "x^alpha", "drift": "x", "temperature": "(1 + alpha*x)^2"}],
        particles__loading=loading,
        collisions__frequency=1,  # With collisions, x is stored at the whole step.
    )
    model = loaded(of)
    count = 20_000
    keys = stream_keys(0, 0)
    u, w = (plain.uniform(plain.random_bits(key, count)) for key in keys[:2])
    if loading == "quiet":
        u = (np.arange(count) + 0.5) / count
        w = (int(keys[1]) / 2**64 + np.arange(count) * (5**0.5 - 1) / 2) % 1
    for (x, v), alpha in zip(by_node(model)[0], of.chaos.values["alpha"], strict=True):
        x = x / 100
        np.testing.assert_allclose(x ** (1 + alpha), u, atol=1e-6)
        np.testing.assert_allclose(
            v * model.units[0], x + (1 + alpha * x) * special.ndtri(w), atol=1e-6
        )


@pytest.mark.parametrize(("nodes", "walls", "cells"), [(3, "", ()), (5, "x", ()), (5, "xy", (3,))])
def test_phase_space_is_a_histogram(nodes, walls, cells, monkeypatch):
    monkeypatch.setattr("sgmpi.particles.snapshots.SNAPSHOT_BYTES", 50_000)  # two nodes at a time
    model = scattered(
        nodes, walls, (CELLS, *cells), output__velocity=[-3, 4], collisions__frequency=1
    )
    values, weight = by_node(model)
    of = model.case
    maps, outside = [], []
    for (x, v), w, mass in zip(
        values[:, :: 1 + len(cells)], weight, of.plasma.number.sum(axis=0), strict=True
    ):
        x, sign = plain.fold(x, of.mesh.x)
        v = v * sign * model.units[0]
        counts = np.histogram2d(x, v, (CELLS, 200), [(0, CELLS), (-3, 4)], weights=w * mass)[0]
        maps.append(counts / of.mesh.x.spacing / (7 / 200))
        outside.append(np.mean((v < -3) | (v >= 4)))
    found = phase_statistics(of, [model.snapshot(0).phase_space[0]])
    mean = np.average(maps, 0, of.chaos.weights)
    np.testing.assert_allclose(found[0], mean, atol=1e-13)
    np.testing.assert_allclose(
        found[1], np.average((maps - mean) ** 2, 0, of.chaos.weights), atol=1e-13
    )
    np.testing.assert_allclose(found.f_v[0], np.sum(maps, 1) * of.mesh.x.spacing / of.mesh.volume)
    assert found.outside == pytest.approx(max(outside))


@pytest.mark.parametrize("nodes", [3, 5])
def test_a_snapshot_is_the_same_however_many_copies_fit(nodes, monkeypatch):
    model = scattered(nodes, collisions__frequency="inf", output__particles=99, cells=(900,))
    model.diagnose()
    found = []
    for room in 0, 150_000, 10**9:
        monkeypatch.setattr("sgmpi.particles.storage.SNAPSHOT_BYTES", room)
        _, (space,), kept = model.snapshot(1)
        found.append(
            np.concatenate(
                [*(each.f for each in space), *(values for _, values in kept)], axis=None
            )
        )
    assert all(np.array_equal(found[0], other) for other in found[1:])


def test_the_example_in_the_docstring_of_tracing_scales_every_velocity(monkeypatch):
    example = tracing.__doc__.split("by a factor:")[1].split("Adding a kernel")[0]
    monkeypatch.setattr(jit, "cache_folder", lambda: None)  # The example has no file to cache.
    names = vars(simd) | vars(tiles) | {"traced": tracing.traced, "kernel": jit.kernel}
    exec(textwrap.dedent(example), names)
    state = np.random.default_rng(0).normal(size=(3, 2, 2, TILE))
    expected = state * [[1], [0.3]]
    names["scale"](kernel_spec_of(case()), state, 0.3)
    assert np.array_equal(state, expected)


def draw(draws, keys, scratch) -> None:
    fill_draws(draws, keys, scratch)


def test_counts_beyond_32_bits():
    layout = Partition([6 * 10**11 + 1, 4 * 10**11 - 1], case().mesh)
    blocks, tile_range = layout.blocks(4095, 4096)
    assert (blocks["first"][-1] + blocks["count"][-1], tile_range.stop) == (10**12, layout.tiles)
    assert blocks["count"].sum() == pytest.approx(10**12 / 4096, rel=0.05)

    scratch = scattered().particles.scratch
    keys = stream_keys(0, 1)
    draws = np.zeros((2, 2, TILE))
    compiled = jit.kernel(draw)
    for out, first in zip(draws, (0, 2**32), strict=True):
        scratch.particles[:] = first + np.arange(TILE)
        compiled(out, keys, scratch)
    assert not (draws[0] == draws[1]).any()


def test_a_fine_word_carries_into_the_coarse_one_and_so_never_fills_up():
    particles = loaded(case(particles__count=2e5)).particles
    particles.push(Deposits(charge=True, history=True))
    accumulators = particles.reducer.accumulators
    for exact in accumulators.charge.exact, accumulators.velocity_sums:
        assert 0 <= exact[:, 1].min() < exact[:, 1].max() < FINE


def test_a_large_box_spreads_evenly_over_many_ranks():
    layout = Partition.of(case("two_stream_linear", domain=box(512, 512), particles__count=1e7))
    shares = [layout.blocks(rank, 256) for rank in range(256)]
    counts = [blocks["count"].sum() for blocks, _ in shares]
    assert sum(counts) == 10**7
    assert counts == pytest.approx([1e7 / 256] * 256, rel=0.01)
    assert [tile for _, own in shares for tile in own] == list(range(layout.tiles))


@pytest.mark.parametrize(("variable", "value"), [(1, np.nan), (0, np.inf), (3, 1e6)])
def test_integer_sums_do_not_hide_a_particle_that_has_run_away(variable, value):
    model = scattered(cells=(7, 5))
    model.state[3, 1, variable, 17] = value
    with pytest.raises(Breakdown, match="run away") as raised:
        model.particles.deposit(Deposits(charge=True, moments=True))
    assert raised.value.node == 1


def test_the_cache_follows_every_kernel_file_and_needs_no_writable_home(root, tmp_path):
    shutil.copytree(root / "sgmpi", "sgmpi", ignore=shutil.ignore_patterns("__pycache__"))
    (tmp_path / "file").touch()
    env = {"SGMPI_CACHE": str(tmp_path / "file" / "cache"), "TMPDIR": str(tmp_path)}
    ask = "from sgmpi.particles.kernels.jit import cache_folder; print(cache_folder())"
    first = script(ask, env=env)[0]
    with (tmp_path / "sgmpi/particles/kernels/simd.py").open("a") as file:
        file.write("# edited\n")
    assert first.startswith(f"{tmp_path}/sgmpi-")
    assert script(ask, env=env)[0] != first


def test_a_damaged_file_in_the_cache_is_compiled_again(monkeypatch, tmp_path):
    monkeypatch.setattr(jit, "cache_folder", lambda: tmp_path)
    values = np.zeros(3, np.uint64)
    jit.kernel(touch.__wrapped__)(values, np.uint64(1))
    (path,) = tmp_path.glob("*.o")
    sound = path.read_bytes()
    path.write_bytes(sound[:-9])
    jit.kernel(touch.__wrapped__)(values, np.uint64(1))
    assert values.tolist() == [2, 2, 2]
    assert len(path.read_bytes()) > len(sound) - 9


def test_a_kernel_refuses_an_array_with_gaps():
    with pytest.raises(TypeError, match="contiguous"):
        touch(np.zeros(6, np.uint64)[::2], np.uint64(0))
