"""The ranks of a run. This is the only importer of mpi4py, and works without it."""

import functools
import os
import socket
import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from sgmpi.cluster.launcher import launched_ranks
from sgmpi.errors import InputError, RunError
from sgmpi.text import printable

Value = TypeVar("Value")
_MOST_NUMBERS = 2**26  # in one message, which keeps well inside MPI's 32-bit counts
_MOST_SCATTERED = 2**22  # in one Reduce_scatter, for which MPI makes copies of its own


@functools.cache
def mpi() -> Any:
    """Start MPI and return mpi4py's MPI module, or return None where there is no MPI."""
    # Debian's h5py loads its serial build under a launcher that it does not know, such as srun.
    os.environ.setdefault("H5PY_ALWAYS_USE_MPI", "1")
    try:
        import mpi4py

        # mpi4py asks for "multiple", for which Open MPI drops a UCX that was built without threads.
        # A level that the user has set is kept, and MPI4PY_RC_THREAD_LEVEL overrules this one.
        if "mpi4py.MPI" not in sys.modules and "thread_level" not in vars(mpi4py.rc):
            mpi4py.rc.thread_level = "serialized"
        from mpi4py import MPI
    except (ImportError, RuntimeError, OSError):
        return None
    return MPI


def mpi_library() -> str:
    """Return the MPI library's name and version, or "none"."""
    if mpi() is None:
        return "none"
    first_line = mpi().Get_library_version().splitlines()[0]
    name = first_line.partition(",")[0]
    return " ".join(name.split()).strip("\0")


def share_of(count: int, part: int, parts: int) -> range:
    """Return one of the nearly equal parts into which `count` things are divided, in order."""
    return range(part * count // parts, (part + 1) * count // parts)


@dataclass
class Traffic:
    """The bytes of arrays that a rank has sent. A sum counts as the least that it must send."""

    sent: int = 0


class Communicator:
    """The ranks of a run, with the few MPI operations that sgmpi needs.

    `comm` is an mpi4py communicator. By default it is every rank, or this process where there is no
    MPI. With `alone` it is this process by itself, whatever launched it.

    Every rank must make the same calls, except of `share` and the methods that abort. Whatever is
    made from it in MPI lasts until `close`.
    """

    def __init__(self, comm: Any = None, alone: bool = False) -> None:
        if comm is None and mpi():
            self.raw = mpi().COMM_SELF if alone else mpi().COMM_WORLD
        else:
            self.raw = comm
        self.rank: int = self.raw.Get_rank() if self.raw else 0
        self.size: int = self.raw.Get_size() if self.raw else 1
        self.is_root = self.rank == 0
        self.shared_error: BaseException | None = None  # an error that every rank has raised
        self.traffic = Traffic()
        self.groups_on_machine = 1  # how many communicators like this one compete for its memory
        self._queued: list[np.ndarray] = []
        self._made = ExitStack()
        if comm is None and not alone and self.size == 1 and (launched_ranks() or 1) > 1:
            raise InputError(
                f"the launcher started {launched_ranks()} processes, but MPI "
                f"({mpi_library()}) sees 1, so each would run the whole case. Install mpi4py for "
                "the launcher's own MPI; with srun, try --mpi=pmix. See `sgmpi doctor`."
            )

    def share(self, count: int, rank: int | None = None) -> range:
        """Return the part of `count` things that falls to a rank, by default this one."""
        return share_of(count, self.rank if rank is None else rank, self.size)

    def split(self, colour: int) -> "Communicator":
        """Return the ranks that give the same colour as this one."""
        return self._part(self.raw.Split(colour, self.rank))

    @functools.cached_property
    def machine(self) -> "Communicator":
        """The ranks that can share memory with this one."""
        if self.size == 1:
            return self
        return self._part(self.raw.Split_type(mpi().COMM_TYPE_SHARED, self.rank))

    def _part(self, raw: Any) -> "Communicator":
        part = Communicator(raw)
        part.traffic, part.groups_on_machine = self.traffic, self.groups_on_machine
        self.on_close(raw.Free)
        self.on_close(part.close)
        return part

    def on_close(self, task: Callable[[], object]) -> None:
        """Have `close` run a task. The last one that is given runs first."""
        self._made.callback(task)

    def close(self) -> None:
        """Free the communicators, windows and datatypes that were made from this one."""
        self._made.close()

    def sum(self, values: np.ndarray) -> np.ndarray:
        """Sum a contiguous array over the ranks, in place, and return it."""
        if self.size > 1:
            flat = values.reshape(-1)
            for start in range(0, flat.size, _MOST_NUMBERS):
                self.raw.Allreduce(mpi().IN_PLACE, flat[start : start + _MOST_NUMBERS])
            self.traffic.sent += 2 * flat.nbytes * (self.size - 1) // self.size
        return values

    def count(self, condition: bool) -> int:
        """Return on how many ranks the condition is true."""
        return int(self.sum(np.array([float(condition)])).item())

    def sum_each(self, *arrays: np.ndarray) -> list[np.ndarray]:
        """Return the sums of several arrays over the ranks.

        Arrays of floats go together, in one Allreduce. An array of integers is summed by itself, in
        place. With one rank the arrays themselves are returned.
        """
        if self.size == 1:
            self._queued.clear()
            return list(arrays)
        parts = [*(array for array in arrays if array.dtype == float), *self._queued]
        message = self.sum(np.concatenate([part.ravel() for part in parts]))
        sums = []
        start = 0
        for part in parts:
            sums.append(message[start : start + part.size].reshape(part.shape))
            start += part.size
        while self._queued:
            self._queued.pop()[:] = sums.pop()
        return [sums.pop(0) if array.dtype == float else self.sum(array) for array in arrays]

    def sum_with_next(self, values: np.ndarray) -> None:
        """Queue an array to be summed in place by the next `sum_each`, to save an Allreduce."""
        self._queued.append(values)

    def sum_shares(self, values: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        """Sum a 2D array over the ranks, and return only this rank's `share` of its rows.

        With several ranks, that share is written to `out` if it is given.
        """
        if self.size == 1:
            return values
        rows, columns = values.shape
        own = self.share(rows)
        mine = np.empty((len(own), columns), values.dtype) if out is None else out
        edges = np.arange(self.size + 1) * rows // self.size
        at_once = max(1, _MOST_SCATTERED // columns)
        for start in range(0, rows, at_once):
            piece = values[start : start + at_once]
            counts = np.diff(edges.clip(start, start + len(piece))) * columns
            into = mine[max(start - own.start, 0) : max(start + len(piece) - own.start, 0)]
            self.raw.Reduce_scatter(piece, into, counts.tolist())
        self.traffic.sent += values.nbytes - mine.nbytes
        return mine

    def barrier(self) -> None:
        """Wait until every rank has come here."""
        if self.size > 1:
            self.raw.Barrier()

    def gather(self, value: Value) -> list[Value]:
        """Return every rank's value, in order of rank, on every rank."""
        return self.raw.allgather(value) if self.size > 1 else [value]

    def on_root(self, task: Callable[[], Value]) -> Value:
        """Run a task on the root, and return its answer or raise its error on every rank."""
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
        """Raise on every rank an `InputError` or `RunError` that the block raises on any.

        The block must not communicate over these ranks, since one may leave it early. Afterwards
        any arrays that `sum_with_next` has queued are summed.
        """
        failure = None
        try:
            yield
        except (InputError, RunError) as error:
            failure = error
        (failures,) = self.sum_each(np.array([float(failure is not None)]))
        if failures.item():
            raise next(each for each in self.gather(failure) if each is not None)

    @contextmanager
    def in_turn(self) -> Iterator[None]:
        """Let one rank at a time into the block, which must not communicate."""
        # A duplicate keeps these messages apart from any that the user has sent.
        own = self.raw.Dup() if self.size > 1 else None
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
        first_here = self.rank == self.neighbours[0]
        for my_turn in self.is_root, first_here and not self.is_root, not first_here:
            if my_turn:
                task()
            self.barrier()

    def abort(self, message: str) -> None:
        """Print a message and end every rank, since the others would wait for this one for ever.

        With one rank it does nothing.
        """
        if self.size > 1:
            sys.stdout.flush()
            sys.stderr.write(
                f"sgmpi: rank {self.rank} of {self.size} failed: {printable(message)}\n"
            )
            sys.stderr.flush()
            self.raw.Abort(1)

    def abort_unless_shared(self, error: BaseException | None) -> None:
        """Abort with an error's traceback, unless every rank is known to have raised it."""
        if error is not None and error is not self.shared_error:
            self.abort("".join(traceback.format_exception(error)))


def world_if_started() -> Communicator | None:
    """Return all ranks if MPI is running and there are several, and otherwise None."""
    if mpi.cache_info().currsize and mpi() and mpi().COMM_WORLD.Get_size() > 1:
        return Communicator()
    return None
