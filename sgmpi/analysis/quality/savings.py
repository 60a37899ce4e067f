"""What an interpolated history and single precision would save, by a rough model of a step's time.

The model's times are those of docs/performance.md.
"""

from typing import NamedTuple

from sgmpi.analysis.quality.interpolation import lowered_by_interpolation
from sgmpi.analysis.quality.precision import beyond_single_precision
from sgmpi.case import Case
from sgmpi.text import listed

_WORTH_SAYING = 0.25  # the least share of the time


class _Costs(NamedTuple):
    """The nanoseconds that the parts of a step take, for one particle or one cell at one node."""

    step: float
    collisions: float
    deposited_history: float
    interpolated_history: float

    def total(self, *, collides: bool, interpolated: bool, rows: float) -> float:
        """Return the cost of a step, if there are so many `rows` of the history in each."""
        history = self.interpolated_history if interpolated else self.deposited_history
        return self.step + (self.collisions if collides else 0) + rows * history


# These are for a particle, by the number of axes. Single precision takes the given share of them.
_PARTICLE = {1: _Costs(1.8, 5.3, 0.8, 0.1), 2: _Costs(6, 17, 3, 0.6), 3: _Costs(15, 35, 13, 1.5)}
_SINGLE_SHARE = {1: 0.85, 2: 0.7, 3: 0.7}
_CELL = _Costs(27, 450, 45, 24)
_PYTHON = _Costs(1.5e5, 7e5, 2e5, 1.4e5)  # for the step as a whole


def _step_time(case: Case, ranks: int, *, interpolated: bool, single: bool) -> float:
    axes, nodes = case.mesh.dimensions, case.chaos.nodes
    particles = (
        (case.settings.particles.count or 0) / ranks * (_SINGLE_SHARE[axes] if single else 1)
    )
    collides = case.collisions.operator is not None
    rows = (case.schedule.history_rows - 1) / case.schedule.steps
    parts = (_PARTICLE[axes], particles * nodes), (_CELL, case.mesh.cells * nodes), (_PYTHON, 1)
    return sum(
        count * costs.total(collides=collides, interpolated=interpolated, rows=rows)
        for costs, count in parts
    )


def faster_settings(case: Case, ranks: int) -> list[str]:
    """Return a line on the keys that would save a quarter of the steps' time, if they would."""
    settings = case.settings
    if not settings.kinetic or not case.schedule.steps:
        return []
    interpolated, single = settings.interpolated_history, settings.single_precision
    now = _step_time(case, ranks, interpolated=interpolated, single=single)
    keys = []
    quicker = _step_time(case, ranks, interpolated=True, single=single) < 0.97 * now
    if quicker and not lowered_by_interpolation(case):
        interpolated = True
        keys.append('output.history_field = "interpolated"')
    memory = ""
    if not (single or case.single_precision_obstacle or beyond_single_precision(case)):
        single = True
        keys.append('particles.precision = "single"')
        memory = ", and half of the particles' memory"
    saved = 1 - _step_time(case, ranks, interpolated=interpolated, single=single) / now
    if saved < _WORTH_SAYING:
        return []
    return [f"{listed(keys)} would save about {round(20 * saved) / 20:.0%} of the time{memory}"]
