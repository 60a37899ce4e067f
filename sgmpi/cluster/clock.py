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
    """Return the moment to be done by, given the seconds left, with a margin for ending."""
    return time.monotonic() + seconds - min(60, 0.1 * seconds)


class Clock:
    """Decides from the wall time when a run writes a checkpoint, and when it stops.

    Only the root looks at the time. Its decisions reach the other ranks with the step's Allreduce.

    `every` is the seconds between checkpoints, and `allowed` the seconds that the run may take.
    Either may be infinite. `checkpoint_bytes` gives a first guess at how long a checkpoint takes.
    """

    def __init__(
        self, comm: Communicator, every: float, allowed: float, checkpoint_bytes: int
    ) -> None:
        self._comm = comm
        self._every = every
        self._started = self._last_checkpoint = self._last_step = time.monotonic()
        left = slurm.projected_seconds_left() if comm.is_root else math.inf
        self._own_deadline = _deadline(allowed)
        self._job_deadline = _deadline(left)
        self._job_end = self._last_step + left
        self._checkpoint_seconds = min(checkpoint_bytes / _ASSUMED_RATE, min(allowed, left) / 4)
        self.reason = "on request"  # why the run stops, as the end of a sentence
        self._step_seconds = 0.0
        self._stop_wanted = False
        # These count the ranks that ask for a stop, and for a checkpoint. MPI sums them.
        self._requests = np.zeros(2)

    def count_from(self, moment: float) -> None:
        """Count the allowed time from an earlier `time.monotonic()`, such as a command's start."""
        self._own_deadline -= self._started - moment

    def ask_to_stop(self) -> None:
        """Ask for a stop after the next step. Any one rank may call this."""
        self._stop_wanted = True

    def begin_stepping(self) -> None:
        """Note that loading is over, so that it does not count as a step."""
        self._last_checkpoint = self._last_step = time.monotonic()

    def before_step(self) -> None:
        """Decide `stop_due` and `checkpoint_due`. Every rank knows them once the step is done."""
        now = time.monotonic()
        # The estimate forgets a slow step only gradually, since another may come.
        self._step_seconds = max(now - self._last_step, 0.9 * self._step_seconds)
        self._last_step = now
        # Going on commits the run to this step and the next, and then a checkpoint.
        finish = now + 2 * self._step_seconds + 2 * self._checkpoint_seconds
        late = self._comm.is_root and self._too_late(finish)
        due = self._comm.is_root and now - self._last_checkpoint >= self._every
        self._requests[0] = self._stop_wanted or late
        self._requests[1] = due
        self._comm.sum_with_next(self._requests)

    def _too_late(self, finish: float) -> bool:
        """Return whether the moment `finish` is past a deadline, and if so set `reason`."""
        if finish >= self._own_deadline:
            self.reason = "for checkpoint.stop_after"
            return True
        if finish < self._job_deadline:
            return False
        left = slurm.ask_seconds_left()  # The limit may have been raised, by a minute or more.
        if left is not None and time.monotonic() + left > self._job_end + 30:
            self._job_end = time.monotonic() + left
            self._job_deadline = _deadline(left)
            return self._too_late(finish)
        self.reason = "for the SLURM job's time limit"
        return True

    @property
    def stop_due(self) -> bool:
        """Whether the run should stop after the step that it has just made."""
        return bool(self._requests.item(0))

    @property
    def checkpoint_due(self) -> bool:
        """Whether a periodic checkpoint should follow the step that was just made."""
        return bool(self._requests.item(1))

    @contextmanager
    def checkpointing(self) -> Iterator[None]:
        """Time the writing of a checkpoint, to learn how early the next one must start."""
        started = time.monotonic()
        yield
        self._last_checkpoint = time.monotonic()
        self._checkpoint_seconds = self._last_checkpoint - started
        self._last_step += self._checkpoint_seconds  # The checkpoint is no part of the step's time.
