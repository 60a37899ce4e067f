"""Whole steps of the solver, each timed in turn with the floor on its own particles.

The floor is one read and write of those particles in place, which no step can beat.
"""

import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from sgmpi.case import Case, load_case
from sgmpi.cluster.communicator import Communicator
from sgmpi.cluster.timer import Timer
from sgmpi.mesh import AXES
from sgmpi.output.diagnostics.history import measure
from sgmpi.output.diagnostics.stored_statistics import phase_statistics
from sgmpi.particles.kernels.floor import touch
from sgmpi.particles.kinetic import Kinetic

_WARM_STEPS = 3
_DELTA_F = {"particles.delta_f": True}
_THREE_COMPONENTS = {"domain.velocity_dimensions": 3}
_THREE_INPUTS = {
    "chaos.order": 3,
    "uncertain.u": {"distribution": "normal", "mean": 0, "std": 0.1},
    "uncertain.T": {"distribution": "gamma", "shape": 100, "scale": 0.01},
    "plasma.drift": "u",
    "plasma.temperature": "T",
}


def _bgk(frequency: float, scheme: str = "classic") -> dict[str, Any]:
    return {"collisions.frequency": frequency, "collisions.scheme": scheme}


def _collisions(operator: str) -> dict[str, Any]:
    return {"collisions": {"operator": operator, "frequency": 1}}


def _box(*cells: int) -> dict[str, Any]:
    """A thermal plasma, in cells of one Debye length."""
    ends = {name: [0, count] for name, count in zip(AXES, cells, strict=False)}
    plasma = {"plasma.density": 1, "plasma.temperature": "1 + alpha"}
    return {"domain": {**ends, "cells": cells}, **plasma}


# Changes to the landau_linear case, and what is then timed.
ROWS: dict[str, tuple[dict[str, Any], str]] = {
    "collisionless": ({}, "step"),
    "history": ({}, "observed step"),
    "loading": ({}, "loading"),
    "snapshot": ({}, "snapshot"),
    "12-nodes": ({"chaos.nodes": 12}, "step"),
    "classic-nu1": (_bgk(1), "observed step"),
    "classic-nu1000": (_bgk(1000), "observed step"),
    "second-order-nu1000": (_bgk(1000, "second-order"), "observed step"),
    "second-order-nu0.1": (_bgk(0.1, "second-order"), "observed step"),
    "walls": ({"domain.boundary": "reflecting"}, "step"),
    "cubic": ({"particles.shape": "cubic"}, "step"),
    "10000-cells": ({"domain.cells": 10_000}, "step"),
    "3-inputs": (_THREE_INPUTS, "step"),
    "delta-f": (_DELTA_F, "step"),
    "3-components": (_THREE_COMPONENTS, "step"),
    "magnetised": ({"field.magnetic": [0.3, 0.4, "1 + alpha"]}, "step"),
    "3-components-bgk": (_bgk(1, "second-order") | _THREE_COMPONENTS, "observed step"),
    "dougherty": (_collisions("dougherty") | _THREE_COMPONENTS, "observed step"),
    "landau": (_collisions("landau"), "observed step"),
    "2d-128": (_box(128, 128), "step"),
    "2d-128-history": (_box(128, 128), "observed step"),
    "2d-128-bgk": (_box(128, 128) | _bgk(1000, "second-order"), "observed step"),
    "2d-128-delta-f": (_box(128, 128) | _DELTA_F, "step"),
    "2d-512": (_box(512, 512), "step"),
    "2d-512-history": (_box(512, 512), "observed step"),
    "3d-64": (_box(64, 64, 64), "step"),
    "3d-64-history": (_box(64, 64, 64), "observed step"),
}
# The same once the particles have mixed. To get there they stream freely, which is quick.
_MIXED, _MIXING_TIME = "-mixed", 50.0
ROWS |= {
    f"{box}{history}{_MIXED}": ROWS[box + history]
    for box in ("2d-128", "2d-512", "3d-64")
    for history in ("", "-history")
}


class Timing(NamedTuple):
    row: str
    particles: int
    nodes: int
    ns: float  # for one particle, at all nodes
    floor_ns: float
    floors: float


def _seconds(task: Callable[[], object]) -> float:
    start = time.perf_counter()
    task()
    return time.perf_counter() - start


def case_of(row: str, count: int) -> Case:
    changes, _ = ROWS[row]
    if changes is _THREE_INPUTS:
        count = max(1, count * 6 // 64)  # the same memory
    return load_case("landau_linear", {**changes, "particles.count": count})


def _time_row(row: str, case: Case, repeats: int) -> Timing:
    kind, count = ROWS[row][1], case.settings.particles.count or 1
    model, steps = Kinetic(case, Communicator(), Timer()), iter(range(10**9))
    flat = model.state.reshape(-1)

    def step() -> None:
        if found := model.advance(next(steps), kind == "observed step"):
            measure(case, model.comm, [[found]])

    def snapshot() -> None:
        phase_statistics(case, [model.snapshot(_WARM_STEPS).phase_space[0]])

    def load_afresh() -> None:
        fresh = Kinetic(case, Communicator(), Timer())  # the first touch of its memory counts too
        fresh.load()
        fresh.close()

    task = {"loading": load_afresh, "snapshot": snapshot}.get(kind, step)
    model.load()
    model.particles.drift(_MIXING_TIME * row.endswith(_MIXED))
    model.diagnose()
    for _ in range(_WARM_STEPS):
        step()
    touch(flat, 0.0)
    rounds = min(repeats, 3) if kind == "loading" else repeats
    sorting, pairs = model.particles.sorting, []
    if sorting:  # steps slow down from one sort to the next, so sample that span evenly
        span = sorting.interval - _WARM_STEPS
        rounds = min(rounds, span)
    for _ in range(rounds):
        if sorting:
            model.particles.drift((span / rounds - 1) * case.schedule.dt)
            model.particles.catch_up()
        pairs.append((_seconds(task), _seconds(lambda: touch(flat, 0.0))))
    took, floor = 1e9 / count * np.median(pairs, axis=0)
    if sorting:
        took += 1e9 / count * _seconds(sorting.sort) / sorting.interval
    model.close()
    return Timing(row, count, case.chaos.nodes, took, floor, took / floor)


def time_rows(rows: list[str], count: int, repeats: int) -> Iterator[Timing]:
    return (_time_row(row, case_of(row, count), repeats) for row in rows)
