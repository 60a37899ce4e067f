"""The benchmark behind `sgmpi bench`, which times whole steps of the solver on one core.

Each time is compared with the floor: the time to read and write the same particles once, which no
step can beat. The two are timed alternately, so that both meet the same load on the machine.
"""

import itertools
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, Literal, NamedTuple

import numpy as np

from sgmpi.boundaries import WALL_NAMES
from sgmpi.case import Case, load_case
from sgmpi.case.reading.files import parse_toml, shipped_cases
from sgmpi.cluster.communicator import Communicator
from sgmpi.cluster.timer import Timer
from sgmpi.mesh import AXES
from sgmpi.output.diagnostics.history import History
from sgmpi.output.diagnostics.stored_statistics import phase_statistics
from sgmpi.particles.kernels.floor import touch
from sgmpi.particles.kinetic import Kinetic
from sgmpi.particles.open_run.leapfrog import OpenKinetic

_WARM_STEPS = 3
_DISCHARGE = "turner"  # This row always has as many particles as that case settles to.
_DISCHARGE_COUNT, _DISCHARGE_STEPS = 31_000, 2000
_DELTA_F = {"particles.delta_f": True}
_WALLS = {"domain.boundary": "reflecting"}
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
    """Return the overrides for a thermal plasma in so many cells, each one Debye length wide."""
    ends = {name: [0, count] for name, count in zip(AXES, cells, strict=False)}
    plasma = {"plasma.density": 1, "plasma.temperature": "1 + alpha"}
    return {"domain": {**ends, "cells": cells}, **plasma}


def _opened(overrides: dict[str, Any], axes: int) -> dict[str, Any]:
    """Add absorbing walls on every side, and sources there that make up for what is lost."""
    walls = WALL_NAMES[: 2 * axes]
    sources = [{"wall": wall, "density": 1, "temperature": 1} for wall in walls]
    return overrides | {"domain.boundary": "absorbing", "source": sources, "field.background": 1}


def _discharge() -> dict[str, Any]:
    """Return the overrides for Turner's first case, near its steady state.

    The electrons' cross sections are rough fits to helium's, since the true ones cannot be shipped.
    """
    case = parse_toml(shipped_cases()["turner"].read_text())
    helium = case["gas"]["He"]
    del helium["file"]
    for kind, loss, size in (
        ("elastic", 0, "6.5/(1 + (energy/eV/17)^1.3)"),
        ("excitation", 19.82, "0.04*(energy/eV - 19.82)/(1 + (energy/eV - 19.82)^2/40)"),
        ("excitation", 20.61, "0.2*(1 - 20.61*eV/energy)"),
        ("ionization", 24.587, "(0.95 + alpha/2)*0.7*log(energy/eV/24.587)/(1 + energy/eV/60)"),
    ):
        entry = {"loss": f"{loss}*eV", "cross_section": f"{size}*1e-20*metre^2"}
        helium["process"].append({"species": "electron", "kind": kind, **entry})
    for each, edge in zip(case["plasma"], (0, 0.14), strict=True):
        each["density"] = f"{edge} + (0.55 - {edge})*sin(pi*x/(0.067*metre))^4"
    case["plasma"][0]["temperature"] = "7*eV"
    return case | {"output": {}}


class Row(NamedTuple):
    """One line of the benchmark."""

    overrides: dict[str, Any]  # the changes to the landau_linear case
    task: Literal["step", "step with history", "loading", "snapshot"] = "step"


ROWS = {
    "collisionless": Row({}),
    "history": Row({}, "step with history"),
    "loading": Row({}, "loading"),
    "snapshot": Row({}, "snapshot"),
    "12-nodes": Row({"chaos.nodes": 12}),
    "classic-nu1": Row(_bgk(1), "step with history"),
    "classic-nu1000": Row(_bgk(1000), "step with history"),
    "second-order-nu1000": Row(_bgk(1000, "second-order"), "step with history"),
    "second-order-nu0.1": Row(_bgk(0.1, "second-order"), "step with history"),
    "walls": Row(_WALLS),
    "cubic": Row({"particles.shape": "cubic"}),
    "10000-cells": Row({"domain.cells": 10_000}),
    "3-inputs": Row(_THREE_INPUTS),
    "delta-f": Row(_DELTA_F),
    "3-components": Row(_THREE_COMPONENTS),
    "magnetised": Row({"field.magnetic": [0.3, 0.4, "1 + alpha"]}),
    "3-components-bgk": Row(_bgk(1, "second-order") | _THREE_COMPONENTS, "step with history"),
    "dougherty": Row(_collisions("dougherty") | _THREE_COMPONENTS, "step with history"),
    "landau": Row(_collisions("landau"), "step with history"),
    "2d-128": Row(_box(128, 128)),
    "2d-128-history": Row(_box(128, 128), "step with history"),
    "2d-128-bgk": Row(_box(128, 128) | _bgk(1000, "second-order"), "step with history"),
    "2d-128-delta-f": Row(_box(128, 128) | _DELTA_F),
    "2d-512": Row(_box(512, 512)),
    "2d-512-history": Row(_box(512, 512), "step with history"),
    "3d-64": Row(_box(64, 64, 64)),
    "3d-64-history": Row(_box(64, 64, 64), "step with history"),
    "open": Row(_opened({}, 1)),
    "1d-128-walls": Row(_box(128) | _WALLS),
    "1d-128-open": Row(_opened(_box(128), 1)),
    "2d-128-walls": Row(_box(128, 128) | _WALLS),
    "2d-128-open": Row(_opened(_box(128, 128), 2)),
    "3d-64-walls": Row(_box(64, 64, 64) | _WALLS),
    "3d-64-open": Row(_opened(_box(64, 64, 64), 3)),
    _DISCHARGE: Row(_discharge()),
}
# Some rows are timed again once the particles have mixed. They first stream freely, which is quick.
_MIXED = "-mixed"
_MIXING_TIME = 50.0
ROWS |= {
    f"{box}{history}{_MIXED}": ROWS[box + history]
    for box in ("2d-128", "2d-512", "3d-64")
    for history in ("", "-history")
}
# These have the history at every step, from the interpolated field. In 2D and 3D they are mixed.
_INTERPOLATED = {"output.history_field": "interpolated"}
_FASTEST = {**_INTERPOLATED, "particles.precision": "single"}
for _name, _changes in ("interpolated", _INTERPOLATED), ("single", _FASTEST):
    ROWS[_name] = Row(_changes, "step with history")
    for _mesh in "2d-128", "2d-512", "3d-64":
        ROWS[f"{_mesh}-{_name}{_MIXED}"] = Row(
            ROWS[_mesh].overrides | _changes, "step with history"
        )
for _name in "second-order-nu1000", "2d-128-bgk":
    ROWS[f"{_name}-single"] = Row(ROWS[_name].overrides | _FASTEST, "step with history")


class Timing(NamedTuple):
    """The measured cost of one row."""

    row: str
    particles: int
    nodes: int
    ns: float  # the nanoseconds for one particle, at all nodes
    floor_ns: float  # the same for the floor
    floors: float  # the ratio of the two


def _seconds(task: Callable[[], object]) -> float:
    start = time.perf_counter()
    task()
    return time.perf_counter() - start


def case_of(row: str, count: int) -> Case:
    """Return a row's case, with `count` particles, or with as many as take the same memory."""
    overrides = ROWS[row].overrides
    if overrides is _THREE_INPUTS:
        count = max(1, count * 6 // 64)  # It has 64 nodes in place of 6.
    if row == _DISCHARGE:
        count = _DISCHARGE_COUNT
    return load_case("landau_linear", {**overrides, "particles.count": count})


def _time_row(row: str, case: Case, repeats: int) -> Timing:
    """Return the median time of a row's task, and that of the floor."""
    kind = ROWS[row].task
    count = case.settings.particles.count or 1
    model = Kinetic(case, Communicator(), Timer())
    history = History(case, model.comm)
    steps = itertools.count()
    flat_state = model.state.reshape(-1).view(np.uint64)

    def step() -> None:
        number = next(steps)
        diagnostics = model.advance(number, diagnose=kind == "step with history" and number > 0)
        if diagnostics:
            history.measure([[diagnostics]])

    def snapshot() -> None:
        phase_statistics(case, [model.snapshot(_WARM_STEPS).phase_space[0]])

    def load_afresh() -> None:
        fresh = Kinetic(case, Communicator(), Timer())  # The first touch of its memory counts too.
        fresh.load()
        fresh.close()

    def floor() -> None:
        touch(flat_state, np.uint64(0))

    task = {"loading": load_afresh, "snapshot": snapshot}.get(kind, step)
    model.load()
    if row.endswith(_MIXED):
        model.particles.drift(_MIXING_TIME)
    model.diagnose()
    for _ in range(_WARM_STEPS):
        step()
    floor()

    rounds = min(repeats, 3) if kind == "loading" else repeats
    sorting = model.particles.sorting
    if sorting:  # Steps slow down from one sort to the next, so that span is sampled evenly.
        span = sorting.interval - _WARM_STEPS
        rounds = min(rounds, span)
    seconds = []
    for _ in range(rounds):
        if sorting:
            model.particles.drift((span / rounds - 1) * case.schedule.dt)
            model.particles.apply_pending()
        seconds.append((_seconds(task), _seconds(floor)))
    ns, floor_ns = 1e9 / count * np.median(seconds, axis=0)
    if sorting:
        ns += 1e9 / count * _seconds(sorting.sort) / sorting.interval
    model.close()
    return Timing(row, count, case.chaos.nodes, ns, floor_ns, floors=ns / floor_ns)


def _time_open_row(row: str, case: Case, repeats: int) -> Timing:
    """The same for an open run, whose steps are timed over the whole span between two sorts."""
    count = case.settings.particles.count or 1
    model = OpenKinetic(case, Communicator(), Timer())
    model.load()
    model.diagnose()
    for step in range(_WARM_STEPS):
        model.advance(step, diagnose=False)
    words = np.ones(count * case.chaos.nodes * model.particles.spec.variables, np.uint64)
    floor = partial(touch, words, np.uint64(0))
    floor()
    steps = range(_WARM_STEPS, max(model.sort_interval, _WARM_STEPS + repeats))
    if row == _DISCHARGE:  # Its sheaths must form first, and its cost varies through a period.
        for step in range(_WARM_STEPS, _DISCHARGE_STEPS):
            model.advance(step, diagnose=False)
        steps = range(_DISCHARGE_STEPS, _DISCHARGE_STEPS + 400)
        count = round(model.traffic.populations.sum(axis=0).mean())
    seconds = [(_seconds(partial(model.advance, each, False)), _seconds(floor)) for each in steps]
    ns, floor_ns = 1e9 / count * np.median(seconds, axis=0)
    if model.sort_interval:
        ns += 1e9 / count * _seconds(model.sort) / model.sort_interval
    model.close()
    return Timing(row, count, case.chaos.nodes, ns, floor_ns, floors=ns / floor_ns)


def time_rows(rows: list[str], count: int, repeats: int) -> Iterator[Timing]:
    """Time each of these `ROWS` with `count` particles, and yield the medians of the repeats."""
    for row in rows:
        case = case_of(row, count)
        yield (_time_open_row if case.settings.open else _time_row)(row, case, repeats)
