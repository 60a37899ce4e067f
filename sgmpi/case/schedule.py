"""The steps of a run, and those at which it writes."""

import math
from typing import TYPE_CHECKING

import numpy as np

from sgmpi.case.units import UserUnits
from sgmpi.errors import InputError

if TYPE_CHECKING:
    from sgmpi.case.schema.output_table import Output
    from sgmpi.case.schema.time_table import Time

MOST_STEPS = 10**7
MOST_SNAPSHOTS = 10**5


class Schedule:
    """The steps of a run, with the rows of its history and its snapshots.

    A time that lies between two steps is moved to a step. Messages give times in `units`.

    Attributes
    ----------
    dt : float
        The length of a step.
    steps : int
        The number of steps. Step 0 is the start, and step `steps` is the end.
    history_rows : int
        The number of rows in the history of the whole run.
    snapshots : ndarray
        The steps at which snapshots are taken, in order.
    window : (int, int) or None
        The steps at the ends of `output.average`, and `sample_stride` any that the case asks for.
    notes : list of str
        A line on each time that was moved or left out.
    """

    def __init__(self, time: "Time", output: "Output", units: UserUnits | None = None) -> None:
        self._units = units or UserUnits(None)
        self.dt = time.step
        self.notes: list[str] = []
        if not 0 <= time.end <= MOST_STEPS * time.step:
            end = self._units.time(time.end)
            raise InputError(f"time.end: must be from 0 to {MOST_STEPS:,} steps, not {end}")
        self.steps = self._step_at("time.end", time.end, otherwise=math.ceil(time.end / self.dt))

        self._every = self._interval("output.history_every", output.history_every or self.dt)
        self.history_rows = math.ceil(self.steps / self._every) + 1

        snapshots = sorted(self._snapshot_steps(output, time.end))
        self.snapshots = np.array(snapshots, int)
        self._snapshot_rows = {step: row for row, step in enumerate(snapshots)}

        self.window = self._window(*output.average) if output.average else None
        every = output.average_every
        self.sample_stride = max(1, round(min(every / self.dt, MOST_STEPS))) if every else None

    def _window(self, start: float, end: float) -> tuple[int, int]:
        """Return the steps nearest to the ends of the averages' window."""
        key, time = "output.average", self._units.time
        if start < 0 or end > MOST_STEPS * self.dt:
            raise InputError(f"{key}: must lie within the first {MOST_STEPS:,} steps after t = 0")
        first, last = (self._step_at(key, t, otherwise=round(t / self.dt)) for t in (start, end))
        if first == last:
            raise InputError(f"{key}: {time(start)} to {time(end)} is shorter than time.step")
        if last > self.steps:
            effect = "covers only a part" if first <= self.steps else "has no average"
            self.notes.append(f"{key}: goes on after time.end, so the result {effect} of it")
        return first, last

    def _snapshot_steps(self, output: "Output", end: float) -> set[int]:
        """Return the steps of the snapshots that are listed, and of those at an interval."""
        steps = {0, self.steps} if output.snapshots is None else set()
        if output.snapshot_every:
            every = self._interval("output.snapshot_every", output.snapshot_every)
            count = self.steps // every
            if count > MOST_SNAPSHOTS:
                cause = f"makes {count:,} snapshots, and the limit is {MOST_SNAPSHOTS:,}"
                raise InputError(f"output.snapshot_every: {cause}")
            steps |= {*range(0, self.steps, every), self.steps}
        for moment in output.snapshots or ():
            shown = self._units.time(moment)
            if moment < 0:
                raise InputError(f"output.snapshots: {shown} is before the start")
            if moment > (self.steps + 1e-6) * self.dt:
                self.notes.append(f"output.snapshots: {shown} is after the end, and is left out")
            else:
                nearest = self.steps if moment == end else round(moment / self.dt)
                steps.add(self._step_at("output.snapshots", moment, otherwise=nearest))
        return steps

    def _interval(self, key: str, time: float) -> int:
        """Return a length of time as a number of steps, which is at least one."""
        time = min(time, MOST_STEPS * self.dt)
        return max(self._step_at(key, time, otherwise=max(1, round(time / self.dt))), 1)

    def _step_at(self, key: str, moment: float, *, otherwise: int) -> int:
        """Return the step at a time. If there is none, add a note and return `otherwise`."""
        steps = round(moment / self.dt)
        if abs(moment / self.dt - steps) <= 1e-6:
            return steps
        given, step, used = (
            self._units.time(each, ".10g") for each in (moment, self.dt, otherwise * self.dt)
        )
        self.notes.append(f"{key}: {given} is not a whole number of steps of {step}; using {used}")
        return otherwise

    def history(self, rows: slice) -> np.ndarray:
        """Return the steps of some rows of the history, which may be too long to list whole."""
        return np.minimum(np.arange(*rows.indices(self.history_rows)) * self._every, self.steps)

    def history_row(self, step: int) -> int | None:
        """Return the row of the history that a step writes, or None if it writes none."""
        if step % self._every == 0 or step == self.steps:
            return math.ceil(step / self._every)
        return None

    def history_rows_until(self, step: int) -> int:
        """Return how many rows the history has once this step is done."""
        return self.history_rows if step >= self.steps else step // self._every + 1

    def snapshot_row(self, step: int) -> int | None:
        """Return the index of the snapshot that a step takes, or None if it takes none."""
        return self._snapshot_rows.get(step)

    def times(self, steps: np.ndarray) -> np.ndarray:
        """Return the times of an array of steps.

        They are rounded to 15 digits, so that the third step of 0.1 can be selected as 0.3.
        """
        moments = steps * self.dt
        late = steps > 10**5
        moments[~late] = [float(f"{moment:.15g}") for moment in moments[~late]]
        # Rounding through text is exact, but it is too slow for millions of steps.
        scales = 10 ** (14 - np.floor(np.log10(moments[late])))
        moments[late] = np.rint(moments[late] * scales) / scales
        return moments
