"""The steps of a run, and those at which it writes."""

import math

import numpy as np

from sgmpi.case.schema.output_table import Output
from sgmpi.case.schema.time_table import Time
from sgmpi.case.units import UserUnits
from sgmpi.errors import InputError

MOST_STEPS = 10**7
MOST_SNAPSHOTS = 10**5


class Schedule:
    def __init__(self, time: Time, output: Output, units: UserUnits | None = None) -> None:
        self._units = units = units or UserUnits(None)
        self.dt = time.step
        self.notes: list[str] = []
        if not 0 <= time.end <= MOST_STEPS * time.step:
            raise InputError(
                f"time.end: must be from 0 to {MOST_STEPS:,} steps, not {units.time(time.end)}"
            )
        self.steps = self._whole("time.end", time.end, math.ceil(time.end / self.dt))

        self._every = self._interval("output.history_every", output.history_every or self.dt)
        self.history_rows = -(-self.steps // self._every) + 1

        snapshots = {0, self.steps} if output.snapshots is None else set()
        if output.snapshot_every:
            every = self._interval("output.snapshot_every", output.snapshot_every)
            if (count := self.steps // every) > MOST_SNAPSHOTS:
                cause = f"makes {count:,} snapshots, and the limit is {MOST_SNAPSHOTS:,}"
                raise InputError(f"output.snapshot_every: {cause}")
            snapshots |= {*range(0, self.steps, every), self.steps}
        for moment in output.snapshots or ():
            if moment < 0:
                raise InputError(f"output.snapshots: {units.time(moment)} is before the start")
            if moment > (self.steps + 1e-6) * self.dt:
                self.notes.append(
                    f"output.snapshots: {units.time(moment)} is after the end, and is left out"
                )
            else:
                nearest = self.steps if moment == time.end else round(moment / self.dt)
                snapshots.add(self._whole("output.snapshots", moment, nearest))
        self.snapshots = np.array(sorted(snapshots), int)
        self._snapshot_rows = {step: row for row, step in enumerate(sorted(snapshots))}

    def _interval(self, key: str, time: float) -> int:
        time = min(time, MOST_STEPS * self.dt)
        return max(self._whole(key, time, max(1, round(time / self.dt))), 1)

    def _whole(self, key: str, moment: float, otherwise: int) -> int:
        steps = round(moment / self.dt)
        if abs(moment / self.dt - steps) <= 1e-6:
            return steps
        given, step, used = (
            self._units.time(t, ".10g") for t in (moment, self.dt, otherwise * self.dt)
        )
        self.notes.append(f"{key}: {given} is not a whole number of steps of {step}; using {used}")
        return otherwise

    def history(self, rows: slice) -> np.ndarray:
        """The steps of some rows. There may be too many to hold them all."""
        return np.minimum(np.arange(*rows.indices(self.history_rows)) * self._every, self.steps)

    def history_row(self, step: int) -> int | None:
        return -(-step // self._every) if step % self._every == 0 or step == self.steps else None

    def history_rows_until(self, step: int) -> int:
        return self.history_rows if step >= self.steps else step // self._every + 1

    def snapshot_row(self, step: int) -> int | None:
        return self._snapshot_rows.get(step)

    def times(self, steps: np.ndarray) -> np.ndarray:
        """Rounded to 15 digits, so that the third step of 0.1 can be selected as 0.3."""
        moments, late = steps * self.dt, steps > 10**5
        moments[~late] = [float(f"{moment:.15g}") for moment in moments[~late]]
        # Text is exact, but too slow for millions.
        scales = 10 ** (14 - np.floor(np.log10(moments[late])))
        moments[late] = np.rint(moments[late] * scales) / scales
        return moments
