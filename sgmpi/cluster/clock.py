"""The wall clock's part in a run: when to checkpoint, and when to stop."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from sgmpi.cluster import slurm
from sgmpi.cluster.communicator import Communicator

_ASSUMED_RATE = 100e6  # bytes a second, until a checkpoint has been timed


class Clock:
    """Only the root looks at the time. Its word reaches the others with the step's Allreduce."""

    def __init__(
        self, comm: Communicator, every: float, allowed: float, checkpoint_bytes: int
    ) -> None:
        self._comm, self._every = comm, every
        if comm.is_root:
            allowed = min(allowed, slurm.seconds_left())
        self._saved = self._asked = time.monotonic()
        self._deadline = self._asked + allowed - min(60, 0.1 * allowed)
        self._saving = min(checkpoint_bytes / _ASSUMED_RATE, allowed / 4)
        self._step, self._stop_wanted = 0.0, False
        self._requests = np.zeros(2)

    def ask_to_stop(self) -> None:
        self._stop_wanted = True

    def begin_stepping(self) -> None:
        self._saved = self._asked = time.monotonic()

    def before_step(self) -> None:
        """Settle `stop_due` and `checkpoint_due`. They are good on every rank after the step."""
        now = time.monotonic()
        self._step, self._asked = max(now - self._asked, 0.9 * self._step), now
        # Going on commits the run to this step and the next, and then a checkpoint.
        late = self._comm.is_root and now + 2 * self._step + 2 * self._saving >= self._deadline
        due = self._comm.is_root and now - self._saved >= self._every
        self._requests[:] = self._stop_wanted or late, due
        self._comm.sum_with_next(self._requests)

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
