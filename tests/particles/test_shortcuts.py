"""Sorting the particles, and visiting only those that collide, change nothing but the speed."""

import numpy as np
import pytest
from helpers import assert_same_bits, box, by_node, gas, hydrogen, loaded, long, posed, uniform

import sgmpi
from sgmpi.particles.sorting import Sorting

TWO_NODES = {"uncertain.a": uniform(0.5, 1.5), "chaos.order": 1}
BEAMS = gas("1 + 0.3*cos(x/2)", "a", species="e"), gas(1, 0.1, "a", species="ion")
LARGE = {
    "plane": {"domain": box(200, 170, walls="y"), "field.electric": "sin(x - t)"},
    "box": {"domain": box(36, 30, 33, walls="x"), "particles.delta_f": True},
    "magnetised": {"domain": box(200, 170), "field.magnetic": [1, 0, "a"], "particles.replicas": 2},
    "bgk": {"domain": box(100, 90, walls="y"), "collisions.frequency": "a"},
    "rare": {"domain": box(100, 90, walls="y"), "collisions.frequency": "0.3*a"},
    "landau": {"domain": box(100, 90), "collisions": {"operator": "landau", "frequency": 1}},
    "single": {
        "domain": box(100, 90),
        "collisions.frequency": 0.3,
        "particles.precision": "single",
    },
}


def large(name, **changes):
    """Return a case whose mesh is large enough for its particles to be sorted."""
    return posed(*BEAMS, species=hydrogen(4), **TWO_NODES, **LARGE[name], **changes)


@pytest.mark.parametrize("name", ["plane", long("box")])
def test_a_sort_is_numpys_by_patch_and_can_be_undone(name):
    model = loaded(large(name, particles__count=3001))
    mesh = model.case.mesh
    sides = np.c_[[4, 64] if name == "plane" else [8, 8, 8]]

    def patches(node):
        """Return the index of each particle's patch along each axis, as keys for lexsort."""
        folded = [
            (x % axis.particle_period, axis) for x, axis in zip(node, mesh.axes, strict=False)
        ]
        places = np.array([np.where(x < a.cells, x, a.particle_period - x) for x, a in folded])
        return (places // sides)[::-1]  # lexsort sorts by its last key first.

    model.particles.drift(7.3)
    model.particles.push()
    earlier = by_node(model)[0]
    model.particles.drift(model.particles.sorting.interval * model.case.schedule.dt)
    model.particles.push()
    before = by_node(model)[0]
    model.particles.sort(0)
    component = np.repeat([0, 1], model.particles.partition.counts)
    for oldest, old, new in zip(earlier, before, by_node(model)[0], strict=True):
        assert np.array_equal(new, old[:, np.lexsort([*patches(oldest), *patches(old), component])])
    model.particles.drift(3.0)
    model.particles.push()
    model.particles.sort(0)
    model.particles.drift(-3.0)
    model.particles.push()
    model.settle()
    np.testing.assert_allclose(by_node(model)[0], before, atol=1e-11)


def test_colliding_nodes_share_an_order_until_their_particles_have_parted():
    particles = loaded(large("bgk", particles__count=30_000)).particles
    for time, orders in (0.1, 1), (30, 2):
        particles.drift(time)
        particles.push()
        particles.sort(0)
        assert particles.arrays.homes.shape[1] == orders


def test_particles_are_sorted_again_soon_after_a_checkpoint():
    model = loaded(large("plane", particles__count=3001))
    particles, sorting = model.particles, model.particles.sorting
    particles.sort(0)
    assert not any(map(sorting.due, range(1, sorting.interval)))
    model.settle()
    settled = model.state.copy()
    for step in range(1, 5):
        particles.sort(step)
    assert not np.array_equal(model.state, settled)
    assert next(filter(sorting.due, range(5, 1000))) == sorting.interval


@pytest.mark.parametrize(
    ("name", "nodes_share_an_order"),
    [
        ("plane", False),
        *((name, shared) for name in ("bgk", "rare") for shared in (False, True)),
        *(long(name, False) for name in ("box", "magnetised", "landau", "single")),
    ],
)
def test_sorting_alters_no_bit_of_a_result_or_a_checkpoint(name, nodes_share_an_order, monkeypatch):
    monkeypatch.setattr(Sorting, "_nodes_are_close", lambda _: nodes_share_an_order)

    def run(path):
        output = {"snapshots": [0.2], "particles": 50 if name == "plane" else 0}
        with sgmpi.Simulation(large(name, time__end=0.6, output=output), path) as simulation:
            while simulation.running:
                simulation.step()
                if simulation.steps_done == 4:
                    simulation.checkpoint()

    monkeypatch.setattr(Sorting, "due", lambda *_: True)
    run("always.h5")
    monkeypatch.setattr(Sorting, "due", lambda *_: False)
    run("never.h5")
    assert_same_bits("always.h5", "never.h5")
    assert_same_bits("always.checkpoint.h5", "never.checkpoint.h5")


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"particles.count": 300, "collisions.scheme": "classic"},
        {"chaos.nodes": 3},
        long({"domain": box(6, 5, walls="y")}),
        long({"domain": box(9, walls="x"), "domain.velocity_dimensions": 3}),
    ],
    ids=str,
)
def test_the_few_that_collide_are_those_that_a_full_pass_would_pick(changes, monkeypatch):
    beams = gas("1 + 0.3*cos(x/2)", "a", species="e"), gas(1, 0, "a", species="ion")
    keys = {"species": hydrogen(4), "collisions.frequency": "0.3*a", **TWO_NODES, **changes}

    def after_steps(rare):
        model = loaded(posed(*beams, **keys))
        assert model.collisions.rare == rare
        for step in range(8):
            model.advance(step, diagnose=True)
        return by_node(model)[0]

    few = after_steps(rare=True)
    monkeypatch.setattr("sgmpi.particles.collisions.bgk.MAX_RARE_PROBABILITY", 0)
    np.testing.assert_allclose(few, after_steps(rare=False), atol=1e-9)
