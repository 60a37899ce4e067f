"""The ranks of a run. This is the only importer of mpi4py, and works without it."""

import functools
import os
import socket
import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np

from sgmpi.cluster.launcher import launched_ranks
from sgmpi.errors import InputError, RunError
from sgmpi.text import printable

Value = TypeVar("Value")
_MOST_NUMBERS = 2**26  # in one message, well inside MPI's 32-bit counts
_LONG_ROW = 4096  # numbers, which are worth a message of their own


@functools.cache
def mpi() -> Any:
    """mpi4py's MPI module, started; or None where there is no MPI."""
    # Debian's h5py loads its serial build unless it recognises the launcher, and srun it does not.
    os.environ.setdefault("H5PY_ALWAYS_USE_MPI", "1")
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError, OSError):
        return None
    return MPI


def mpi_library() -> str:
    if mpi() is None:
        return "none"
    return " ".join(mpi().Get_library_version().splitlines()[0].split(",")[0].split()).strip("\0")


class Communicator:
    """An MPI communicator: by default every rank, or this process alone where there is no MPI."""

    def __init__(self, comm: Any = None, alone: bool = False) -> None:
        """`alone` is this process by itself, whatever launched it."""
        if comm is None and mpi():
            self.raw = mpi().COMM_SELF if alone else mpi().COMM_WORLD
        else:
            self.raw = comm
        self.rank: int = self.raw.Get_rank() if self.raw else 0
        self.size: int = self.raw.Get_size() if self.raw else 1
        self.is_root = self.rank == 0
        self.shared_error: BaseException | None = None  # one that every rank is known to have
        self._carried: list[np.ndarray] = []
        if comm is None and not alone and self.size == 1 and (launched_ranks() or 1) > 1:
            raise InputError(
                f"the launcher started {launched_ranks()} processes, but MPI "
                f"({mpi_library()}) sees 1, so each would run the whole case. Install mpi4py for "
                "the launcher's own MPI; with srun, try --mpi=pmix. See `sgmpi doctor`."
            )

    def share(self, count: int, rank: int | None = None) -> range:
        """A rank's part of `count` things."""
        rank = self.rank if rank is None else rank
        return range(rank * count // self.size, (rank + 1) * count // self.size)

    def sum(self, values: np.ndarray) -> np.ndarray:
        """Allreduce a contiguous array in place."""
        if self.size > 1:
            flat = values.reshape(-1)
            for start in range(0, flat.size, _MOST_NUMBERS):
                self.raw.Allreduce(mpi().IN_PLACE, flat[start : start + _MOST_NUMBERS])
        return values

    def sum_each(self, *arrays: np.ndarray) -> list[np.ndarray]:
        """The sums of several arrays over the ranks.

        Floats go together, in one Allreduce. An array of integers is summed by itself, in place.
        """
        parts = [*(array for array in arrays if array.dtype == float), *self._carried]
        message = self.sum(np.concatenate([part.ravel() for part in parts]))
        sums, start = [], 0
        for part in parts:
            sums.append(message[start : start + part.size].reshape(part.shape))
            start += part.size
        while self._carried:
            self._carried.pop()[:] = sums.pop()
        return [sums.pop(0) if array.dtype == float else self.sum(array) for array in arrays]

    def sum_with_next(self, values: np.ndarray) -> None:
        """Have the next `sum_each` sum this in place too, which spares it an Allreduce."""
        self._carried.append(values)

    def sum_shares(self, values: np.ndarray) -> np.ndarray:
        """Sum a table over the ranks, and give each only its `share` of the rows."""
        if self.size == 1:
            return values
        rows, columns = values.shape
        mine = np.empty((len(self.share(rows)), columns))
        counts = [len(self.share(rows, rank)) * columns for rank in range(self.size)]
        self.raw.Reduce_scatter(values, mine, counts)
        return mine

    def exchange_shares(self, values: np.ndarray) -> None:
        """Each rank has filled its `share` of the rows. Give all of them to all, in place."""
        counts = [len(self.share(len(values), rank)) * values[0].size for rank in range(self.size)]
        if self.size > len(values) and values[0].size >= _LONG_ROW:
            # Most have nothing, and a ring would hand each row round all of them in turn.
            for row, rank in zip(values, np.flatnonzero(counts), strict=True):
                self.raw.Bcast(row, int(rank))
        elif self.size > 1:
            self.raw.Allgatherv(mpi().IN_PLACE, [values, counts])

    def barrier(self) -> None:
        if self.size > 1:
            self.raw.Barrier()

    def gather(self, value: Value) -> list[Value]:
        """Every rank's value, on every rank."""
        return self.raw.allgather(value) if self.size > 1 else [value]

    def on_root(self, task: Callable[[], Value]) -> Value:
        """Run a task once, and give every rank its answer or its error."""
        if self.size == 1:
            return task()
        answer: Any = None
        if self.is_root:
            try:
                answer = task()
            except (InputError, RunError) as error:
                answer = error
        answer = self.raw.bcast(answer)
        if isinstance(answer, InputError | RunError):
            raise answer
        return answer

    @contextmanager
    def failing_together(self) -> Iterator[None]:
        """Around work with no communication: if it fails on any rank, it fails on all."""
        failure = None
        try:
            yield
        except (InputError, RunError) as error:
            failure = error
        if self.sum(np.array([float(failure is not None)]))[0]:
            raise next(each for each in self.gather(failure) if each is not None)

    @contextmanager
    def in_turn(self) -> Iterator[None]:
        """Around work with no communication that only one rank at a time may do."""
        own = self.raw.Dup() if self.size > 1 else None  # the caller's may carry its own messages
        if own and self.rank > 0:
            own.recv(source=self.rank - 1)
        yield
        if own:
            if self.rank < self.size - 1:
                own.send(None, dest=self.rank + 1)
            own.Barrier()
            own.Free()

    @functools.cached_property
    def neighbours(self) -> list[int]:
        """The ranks on this rank's machine."""
        hosts = self.gather(socket.gethostname())
        return [rank for rank, host in enumerate(hosts) if host == hosts[self.rank]]

    def compile(self, task: Callable[[], object]) -> None:
        """Run a task that fills a cache: on the root, then once on each machine, then on all."""
        first_here = self.neighbours[0]
        turn = 0 if self.is_root else 1 if self.rank == first_here else 2
        for stage in range(3):
            if stage == turn:
                task()
            self.barrier()

    def abort(self, message: str) -> None:
        """End every rank, since the others would wait for this one for ever."""
        if self.size > 1:
            sys.stdout.flush()
            sys.stderr.write(
                f"sgmpi: rank {self.rank} of {self.size} failed: {printable(message)}\n"
            )
            sys.stderr.flush()
            self.raw.Abort(1)

    def abort_unless_shared(self, error: BaseException | None) -> None:
        if error is not None and error is not self.shared_error:
            self.abort("".join(traceback.format_exception(error)))


def world_if_started() -> Communicator | None:
    """All ranks, if MPI is running and there are several."""
    if mpi.cache_info().currsize and mpi() and mpi().COMM_WORLD.Get_size() > 1:
        return Communicator()
    return None
