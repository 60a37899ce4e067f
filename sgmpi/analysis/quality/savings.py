"""What an interpolated history and single precision would save, by the model of a step's time."""

from sgmpi.analysis.quality.interpolation import lowered_by_interpolation
from sgmpi.analysis.quality.precision import beyond_single_precision
from sgmpi.case import Case
from sgmpi.particles.grouping import groups_for
from sgmpi.particles.step_time import StepModel
from sgmpi.text import listed

_WORTH_SAYING = 0.25  # the least share of the time


def faster_settings(case: Case, ranks: int) -> list[str]:
    """Return a line on the keys that would save a quarter of the steps' time, if they would."""
    settings = case.settings
    if not settings.kinetic or settings.open or not case.schedule.steps:
        return []
    groups = groups_for(case, ranks)

    def step_time(*, interpolated: bool, single: bool) -> float:
        return StepModel(case, interpolated=interpolated, single=single).of(groups).total

    interpolated, single = settings.interpolated_history, settings.single_precision
    now = step_time(interpolated=interpolated, single=single)
    keys = []
    quicker = step_time(interpolated=True, single=single) < 0.97 * now
    if quicker and not lowered_by_interpolation(case):
        interpolated = True
        keys.append('output.history_field = "interpolated"')
    memory = ""
    if not (single or case.single_precision_obstacle or beyond_single_precision(case)):
        single = True
        keys.append('particles.precision = "single"')
        memory = ", and half of the particles' memory"
    saved = 1 - step_time(interpolated=interpolated, single=single) / now
    if saved < _WORTH_SAYING:
        return []
    return [f"{listed(keys)} would save about {round(20 * saved) / 20:.0%} of the time{memory}"]
