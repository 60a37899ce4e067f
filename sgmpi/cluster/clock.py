"""The wall clock's part in a run: when to checkpoint, and when to stop."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from sgmpi.cluster import slurm
from sgmpi.cluster.communicator import Communicator

_ASSUMED_RATE = 100e6  # bytes a second, until a checkpoint has been timed


def _deadline(seconds: float) -> float:
    return time.monotonic() + seconds - min(60, 0.1 * seconds)


class Clock:
    """Only the root looks at the time. Its word reaches the others with the step's Allreduce."""

    def __init__(
        self, comm: Communicator, every: float, allowed: float, checkpoint_bytes: int
    ) -> None:
        self._comm, self._every = comm, every
        self._started = self._saved = self._asked = time.monotonic()
        left = slurm.projected_seconds_left() if comm.is_root else math.inf
        self._own_deadline, self._job_deadline = _deadline(allowed), _deadline(left)
        self._job_end = self._asked + left
        self._saving = min(checkpoint_bytes / _ASSUMED_RATE, min(allowed, left) / 4)
        self.reason = "on request"  # for a stop
        self._step, self._stop_wanted = 0.0, False
        self._requests = np.zeros(2)

    def count_from(self, moment: float) -> None:
        """Say that the run's own allowance began earlier, as with a command's start."""
        self._own_deadline -= self._started - moment

    def ask_to_stop(self) -> None:
        self._stop_wanted = True

    def begin_stepping(self) -> None:
        self._saved = self._asked = time.monotonic()

    def before_step(self) -> None:
        """Settle `stop_due` and `checkpoint_due`. They are good on every rank after the step."""
        now = time.monotonic()
        self._step, self._asked = max(now - self._asked, 0.9 * self._step), now
        # Going on commits the run to this step and the next, and then a checkpoint.
        late = self._comm.is_root and self._too_late(now + 2 * self._step + 2 * self._saving)
        due = self._comm.is_root and now - self._saved >= self._every
        self._requests[:] = self._stop_wanted or late, due
        self._comm.sum_with_next(self._requests)

    def _too_late(self, finish: float) -> bool:
        if finish >= self._own_deadline:
            self.reason = "for checkpoint.stop_after"
            return True
        if finish < self._job_deadline:
            return False
        left = slurm.ask_seconds_left()  # the limit may have been raised, by a minute or more
        if left is not None and time.monotonic() + left > self._job_end + 30:
            self._job_end, self._job_deadline = time.monotonic() + left, _deadline(left)
            return self._too_late(finish)
        self.reason = "for the SLURM job's time limit"
        return True

    @property
    def stop_due(self) -> bool:
        return bool(self._requests[0])

    @property
    def checkpoint_due(self) -> bool:
        return bool(self._requests[1])

    @contextmanager
    def checkpointing(self) -> Iterator[None]:
        started = time.monotonic()
        yield
        self._saved = time.monotonic()
        self._saving = self._saved - started
        self._asked += self._saving
