"""The compiled kernels against specification.py."""

import shutil

import numpy as np
import pytest
import specification as plain
from helpers import by_node, case, loaded, script, uniform
from scipy import special

from sgmpi.case.schema import SHAPES
from sgmpi.particles.kernels import TILE
from sgmpi.particles.kernels.random import fill_draws, stream_keys
from sgmpi.particles.kernels.sweep import REDRAW, RESCALE, Deposits, Update
from sgmpi.particles.partition import MOST_BLOCKS, Partition

CELLS = 13


def scattered(nodes=None, walls=False, dimensions=1, **changes):
    """Two beams of unequal weight, that have wandered through many periods."""
    model = loaded(
        case(
            "two_stream_linear",
            {
                "plasma[1].density": "0.1 + 20*alpha",
                "chaos.order": 2,
                "particles.count": 5001,
                "domain.cells": CELLS,
            },
            chaos__nodes=nodes or 3,
            domain__boundary="reflecting" if walls else "periodic",
            domain__velocity_dimensions=dimensions,
            **changes,
        )
    )
    model.particles.drift(77.7 / model.particles.cells_crossed(1))
    model.particles.push()
    return model


def projected(model, values):
    chaos = model.case.chaos
    return np.tensordot(chaos.evaluate @ chaos.project, values, 1)


@pytest.mark.parametrize("nodes", [3, 5])
@pytest.mark.parametrize("walls", [False, True])
@pytest.mark.parametrize("degree", range(6), ids=SHAPES)
def test_kick_drift_and_deposit(degree, walls, nodes):
    model = scattered(nodes, walls, particles__shape=SHAPES[degree])
    particles, (before, weight) = model.particles, by_node(model)
    field = np.random.default_rng(0).normal(size=(nodes, CELLS))
    particles.kick(field, model.unit)
    particles.drift(0.7 / particles.cells_crossed(1))
    particles.stagger = 0.35 / particles.cells_crossed(1)
    sums = particles.deposit(Deposits(charge=True, history=True))
    mass, dx = model.case.plasma.mass.sum(axis=0), model.case.mesh.cell_volume

    kicks = [plain.gather(x, e, degree, walls) for x, e in zip(before[:, 0], field, strict=True)]
    v = before[:, 1] + projected(model, kicks)
    x = before[:, 0] + 0.7 * v
    np.testing.assert_allclose(by_node(model)[0], np.stack([x, v], axis=1), atol=1e-11, rtol=0)
    for k in range(nodes):
        for density, place in (sums.density, x[k]), (sums.history[0], x[k] - 0.35 * v[k]):
            expected = plain.deposit(place, weight[k], degree, CELLS, walls)
            np.testing.assert_allclose(density[k] * dx / mass[k], expected, atol=1e-13)
        totals = plain.cell_sums(np.array([place, v[k]]), weight[k], CELLS, walls).sum(axis=1)
        found = sums.history[1][k] / model.unit, 2 * sums.history[2][k] / model.unit**2
        np.testing.assert_allclose(found / mass[k], totals[1:], atol=1e-12)


@pytest.mark.parametrize("nodes", [3, 5])
@pytest.mark.parametrize(("dimensions", "width"), [(1, 2), (1, 8), (2, 8), (3, 8)])
def test_redraw_rescale_and_moments(dimensions, width, nodes):
    model, random = scattered(nodes, True, dimensions), np.random.default_rng(0)
    keys, probability = stream_keys(5, 9), np.linspace(0, 1, nodes)
    for kind, columns in (REDRAW, width), (RESCALE, 2 if dimensions == 1 else 4):
        table = random.uniform(-1, 1, (nodes, 2 * CELLS + 1, columns))
        table[:, -1] = 0
        before, weight = by_node(model)
        model.particles.change_velocities(Update(kind, table, probability, keys))
        cells = model.particles.deposit(Deposits(moments=True)).moments
        expected = [
            plain.redraw(values, rows[:-1], p, keys)
            if kind == REDRAW
            else plain.rescale(values, rows[:-1])
            for values, rows, p in zip(before, table, probability, strict=True)
        ]
        after = by_node(model)[0]
        # The normal quantile is a fit, good to 1.2e-9.
        np.testing.assert_allclose(after[:, 1:], projected(model, expected), atol=2e-7, rtol=0)
        for k in range(nodes):
            mass, *momentum, energy = plain.cell_sums(after[k], weight[k], CELLS, True)
            u = np.array(momentum) / mass
            found = [cells.mass, *cells.velocity, cells.variance]
            wanted = [mass, *u, energy / mass - (u * u).sum(axis=0)]
            np.testing.assert_allclose(np.array(found)[:, k, :CELLS], wanted, atol=1e-12)


@pytest.mark.parametrize("loading", ["quiet", "random"])
def test_loading_inverts_the_cumulative_density(loading):
    of = case(
        uncertain={"alpha": uniform(0, 1)},
        domain__x=[0, 1],
        plasma=[{"density": "x^alpha", "drift": "x", "temperature": "(1 + alpha*x)^2"}],
        particles__loading=loading,
        collisions__frequency=1,  # so that x is stored at the whole step
    )
    model, count, keys = loaded(of), 20_000, stream_keys(0, 0)
    u, w = (plain.uniform(plain.random_bits(key, count)) for key in keys[:2])
    if loading == "quiet":
        u = (np.arange(count) + 0.5) / count
        w = (int(keys[1]) / 2**64 + np.arange(count) * (5**0.5 - 1) / 2) % 1
    for (x, v), alpha in zip(by_node(model)[0], of.chaos.values["alpha"], strict=True):
        x = x / 100
        np.testing.assert_allclose(x ** (1 + alpha), u, atol=1e-6)
        np.testing.assert_allclose(
            v * model.unit, x + (1 + alpha * x) * special.ndtri(w), atol=1e-6
        )


@pytest.mark.parametrize(("nodes", "walls"), [(3, False), (5, True)])
def test_phase_space_is_a_histogram(nodes, walls, monkeypatch):
    monkeypatch.setattr("sgmpi.particles.snapshots.SNAPSHOT_BYTES", 50_000)  # two nodes at a time
    model = scattered(nodes, walls, output__velocity=[-3, 4], collisions__frequency=1)
    (values, weight), of = by_node(model), model.case
    maps, outside = [], []
    for (x, v), w, mass in zip(values, weight, of.plasma.mass.sum(axis=0), strict=True):
        x, sign = plain.fold(x, CELLS, walls)
        v = v * sign * model.unit
        counts = np.histogram2d(x, v, (CELLS, 200), [(0, CELLS), (-3, 4)], weights=w * mass)[0]
        maps.append(counts / of.mesh.x.spacing / (7 / 200))
        outside.append(np.mean((v < -3) | (v >= 4)))
    found, mean = model.snapshot(0).phase_space, np.average(maps, 0, of.chaos.weights)
    np.testing.assert_allclose(found.mean, mean, atol=1e-13)
    np.testing.assert_allclose(
        found.variance, np.average((maps - mean) ** 2, 0, of.chaos.weights), atol=1e-13
    )
    assert found.outside == pytest.approx(max(outside))


@pytest.mark.parametrize("nodes", [3, 5])
def test_a_snapshot_is_the_same_however_many_copies_fit(nodes, monkeypatch):
    model = scattered(nodes, collisions__frequency="inf", output__particles=99, domain__cells=900)
    model.diagnose()
    found = []
    for room in 0, 150_000, 10**9:
        monkeypatch.setattr("sgmpi.particles.storage.SNAPSHOT_BYTES", room)
        _, space, kept = model.snapshot(1)
        found.append(np.concatenate([space.mean, *(values for _, values in kept)], axis=None))
    assert all(np.array_equal(found[0], other) for other in found[1:])


def test_counts_beyond_32_bits():
    layout = Partition([6 * 10**11 + 1, 4 * 10**11 - 1], 100)
    assert len(layout.blocks(0, 1)[0]) <= MOST_BLOCKS
    blocks, tiles = layout.blocks(4095, 4096)
    assert (blocks["first"][-1] + blocks["count"][-1], tiles.stop) == (10**12, layout.tiles)
    assert blocks["count"].sum() == pytest.approx(10**12 / 4096, rel=0.05)

    scratch, keys = scattered().particles.scratch, stream_keys(0, 1)
    draws = np.zeros((2, 2, TILE))
    compiled = pytest.importorskip("numba").njit(lambda *given: fill_draws(*given))
    for out, first in zip(draws, (0, 2**32), strict=True):
        compiled(out, keys, first, scratch)
    assert not (draws[0] == draws[1]).any()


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
