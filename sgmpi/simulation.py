"""The time loop: `Simulation` takes one step at a time, and `run` takes them all."""

import contextlib
import os
import time
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from sgmpi.case import Case, load_case
from sgmpi.case.broadcast import case_from_root
from sgmpi.chaos.replicas import average_of
from sgmpi.cluster.communicator import Communicator
from sgmpi.cluster.rank_grid import RankGrid
from sgmpi.cluster.timer import Timer
from sgmpi.errors import Breakdown, InputError, RunError
from sgmpi.field import Field
from sgmpi.model import Diagnostics, Model
from sgmpi.output.diagnostics.stored_statistics import averaged
from sgmpi.output.recorder import Recorder
from sgmpi.output.restart.resume import on_stored_design
from sgmpi.particles.grouping import groups_for
from sgmpi.resources import back_ends, check_memory, new_clock

if TYPE_CHECKING:
    from sgmpi.analysis.quality.verdicts import Verdict
    from sgmpi.analysis.result import Result

CaseLike = Case | str | os.PathLike[str] | Mapping[str, Any]


def _particle_model(case: Case) -> Callable[..., Model]:
    if case.settings.open:
        from sgmpi.particles.open_run.leapfrog import OpenKinetic

        return OpenKinetic
    from sgmpi.particles.kinetic import Kinetic

    return Kinetic


def new_models(case: Case, grid: RankGrid, timer: Timer) -> list[Model]:
    """Return a model for each of this rank's replicas, with no plasma loaded yet.

    Only the kind that the case uses is imported, so that a fluid never loads the kernels.
    """
    comm = grid.group
    if not case.settings.kinetic:
        from sgmpi.fluid import EulerPoisson

        return [EulerPoisson(case, comm, timer)]
    kind = _particle_model(case)
    with grid.apart():
        field = Field(case, comm, timer, grid.own.nodes)
        models = [kind(case, comm, timer, field, r) for r in grid.own.replicas]
    grid.world.compile(models[0].compile)
    return models


def _advice(case: Case) -> list[str]:
    """Return the warnings that follow from a case alone. Only the root imports the analysis."""
    from sgmpi.analysis.quality.verdicts import before_running

    return before_running(case)


def _verdict(case: Case, path: Path) -> "Verdict":
    """Return the verdict on a result. Only the root imports the analysis."""
    from sgmpi.analysis.quality.verdicts import Verdict
    from sgmpi.analysis.reading.result_file import ResultFile

    return Verdict(case, ResultFile(path))


class Simulation:
    """A run that you advance in your own loop, inside a `with` block.

    Making one only checks the case against this machine. Entering the block loads the particles.
    Leaving it early keeps the result so far, marked incomplete. An exception inside the block on
    one of several ranks aborts them all, since the others would wait for ever.

    Parameters
    ----------
    case : Case, str, path or dict
        A `Case`, or anything that `load_case` takes: a file, the name of a shipped case, or a dict.
    output : str or path, optional
        The result file. By default it is the case's `output.path`, or else NAME.h5.
    comm : mpi4py communicator, optional
        The ranks that share the run, by default all of them. Each must make the same calls.
    resume : bool, optional
        Go on from the newest checkpoint of that result, if there is one.
    overwrite : bool, optional
        Replace an earlier result and its checkpoints. Otherwise they move to NAME.1.h5.

    Attributes
    ----------
    running : bool
        Whether there is a step to take. It is false outside the `with` block.
    steps_done : int
        The number of steps since t = 0, with any that came before a checkpoint.
    path : pathlib.Path
        The result file.
    case : Case
        The case that is run.
    notes : list of str
        Lines on what was resumed, passed over or moved aside.

    Raises
    ------
    InputError
        If the case or the output cannot be used, or the run would not fit in memory.

    Examples
    --------
    >>> case = sgmpi.load_case("landau_linear", {"particles.count": 2e4, "time.end": 1})
    >>> with sgmpi.Simulation(case, "stepped.h5") as simulation:
    ...     while simulation.running:
    ...         simulation.step()
    ...         strongest = simulation.history()["field_norm"].max()
    >>> simulation.steps_done, simulation.complete
    (10, True)
    """

    def __init__(
        self,
        case: CaseLike,
        output: str | os.PathLike[str] | None = None,
        *,
        comm: Any = None,
        resume: bool = False,
        overwrite: bool = False,
    ) -> None:
        self._comm = comm = Communicator(comm)
        source = case
        given = (
            source if isinstance(source, Case) else case_from_root(comm, lambda: load_case(source))
        )
        path = Path(output or given.settings.output.path or f"{given.name}.h5")
        case = given
        if resume and given.chaos.is_regression:
            # A regression must go on with the nodes that it started with.
            case = case_from_root(comm, lambda: on_stored_design(given, path.expanduser()))
        self.case = case
        self.steps_done = 0
        self.running = False
        self._timer = Timer()
        self.clock = new_clock(case, comm)
        self._models: list[Model] = []
        # Each model's diagnostics. The list is empty unless they were measured at this step.
        self._diagnostics: list[Diagnostics] = []

        self._grid = RankGrid(comm, comm.on_root(lambda: groups_for(case, comm.size)))
        check_memory(case, comm, self._grid.groups)
        self._recorder = Recorder(
            path, case, self._grid, self._timer, self.clock, resume=resume, overwrite=overwrite
        )
        self.back_ends = back_ends(case, comm) | {
            "hdf5": self._recorder.parallel_writing.describe()
        }
        self.path: Path = self._recorder.paths.result
        self.notes = self._recorder.notes

    @property
    def time(self) -> float:
        """Return the time reached, in inverse plasma frequencies, even if the case has [units]."""
        return self.steps_done * self.case.schedule.dt

    @property
    def complete(self) -> bool:
        """Return whether the run has reached the case's `time.end`."""
        return self.steps_done == self.case.schedule.steps

    @property
    def why_stopped(self) -> str:
        """Return when and why an incomplete run stopped. Only the root rank knows why."""
        moment = self.case.settings.user_units.time(self.time, ".6g")
        return f"stopped at t = {moment} {self.clock.reason}, with a checkpoint"

    def __enter__(self) -> Self:
        """Load the plasma, from the case or from a checkpoint, and start the result file."""
        with self._guard(0):
            if not self._recorder.claim():  # The run that is to be resumed has already finished.
                self.steps_done = self.case.schedule.steps
                return self
            self._models = models = new_models(self.case, self._grid, self._timer)
            self._timer.end_startup()
            with self._timer("loading"):
                self.steps_done = self._recorder.load(models)
                self._diagnose()
            advice = _advice(self.case) if self._comm.is_root else []
            self.running = self._recorder.begin(self.back_ends, advice, self._diagnostics, models)
        return self

    def step(self) -> None:
        """Advance by one time step, and write any history, snapshot or checkpoint that is due.

        Afterwards `running` is false if the run has reached its end, has been asked to stop, or
        is near its limit of wall time.

        Raises
        ------
        RunError
            If the simulation is not running, or its numbers fail.
        """
        if not self.running:
            raise RunError("the simulation is not running: it has ended, or is outside its `with`")
        models = self._loaded_models
        following = self.steps_done + 1
        lags = models[0].history_lags
        measured = self.steps_done if lags else following
        diagnose = measured > 0 and self.case.schedule.history_row(measured) is not None
        try:  # A small step has no time to spare for `_guard`.
            self.clock.before_step()
            self._diagnostics = []  # A large mesh has no room for the old and the new.
            started = time.perf_counter()
            with self._grid.apart():
                found = [model.advance(self.steps_done, diagnose) for model in models]
            self._timer.count_step(started)
            diagnostics = [each for each in found if each is not None]
            self._diagnostics = [] if lags else diagnostics
            self.steps_done = following
            self.running = self._recorder.after_step(following, diagnostics, models)
        except BaseException as error:
            self._fail(error, following)
            raise

    def stop(self) -> None:
        """Ask for a checkpoint and a stop after the next step.

        Unlike the other methods, this one may be called by a single rank, or from a signal
        handler. A later run with `resume=True` goes on from that checkpoint.
        """
        self.clock.ask_to_stop()

    def checkpoint(self) -> None:
        """Write a checkpoint now, from which a run with `resume=True` can go on.

        Raises
        ------
        RunError
            If it is called outside the `with` block.
        """
        self._recorder.checkpoint(self._loaded_models)

    def history(self) -> dict[str, np.ndarray]:
        """Return the history's quantities at the present time. This does not alter the run.

        Returns
        -------
        dict of str to numpy.ndarray
            One array of shape (node,) for each quantity, such as "field_norm" or "ion/mass", in
            normalised units. With replicas it is their average.
        """
        if not self._diagnostics:
            self._diagnose()
        found = self._recorder.totals(self._diagnostics)
        return {name: average_of(values[:, 0]) for name, values in found.items()}

    def profiles(self) -> dict[str, np.ndarray]:
        """Return the profiles at the present time. This does not alter the run.

        Returns
        -------
        dict of str to numpy.ndarray
            One array of shape (node, x), with any y and z, for each profile, such as "density" or
            "field", in normalised units. With replicas it is their average. The velocity and the
            temperature are zero in a cell that has no plasma.
        """
        models = self._loaded_models
        with self._timer("output"):
            with self._grid.apart():
                snapshots = [model.snapshot(self.steps_done) for model in models]
            return averaged(self._recorder.gathering.whole_profiles(snapshots))

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        """Finish the result file, and free the plasma."""
        if error is None and self._models:
            with self._guard(self.steps_done):
                self._conclude(self._models)
        self._close(error)

    def _diagnose(self) -> None:
        models = self._loaded_models
        with self._grid.apart():
            self._diagnostics = [model.diagnose(self.steps_done) for model in models]

    def _conclude(self, models: Sequence[Model]) -> None:
        """Write out all the steps that were taken, and store the run's warnings with them.

        No `models` are given if they have broken down.
        """
        if self.running:  # The loop was left early.
            self.running = False
            self._recorder.save(models)
        self._recorder.write_warnings(lambda: _verdict(self.case, self.path).warnings)

    @property
    def _loaded_models(self) -> list[Model]:
        """Return the models, which exist only inside the `with` block."""
        if not self._models:
            raise RunError("the simulation holds no plasma: use it inside `with`, while it runs")
        return self._models

    @contextlib.contextmanager
    def _guard(self, step: int) -> Iterator[None]:
        """End the run on any error inside this block."""
        try:
            yield
        except BaseException as error:
            self._fail(error, step)
            raise

    def _fail(self, error: BaseException, step: int) -> None:
        """End the run for an error at this step, and keep the steps that went well."""
        if isinstance(error, Breakdown):
            moment = self.case.settings.user_units.time(step * self.case.schedule.dt, ".6g")
            error.add_context(step, moment, self.case.chaos.describe(error.node))
        if isinstance(error, InputError | RunError):
            self._comm.shared_error = error
        if isinstance(error, RunError) and self.running:
            with contextlib.suppress(InputError, RunError):
                self._conclude(models=())
        self._close(error)

    def _close(self, error: BaseException | None) -> None:
        """Release the file and the models. An error that only this rank has aborts all ranks."""
        self.running = False
        self._recorder.release()
        self._comm.abort_unless_shared(error)
        while self._models:
            self._models.pop().close()
        self._comm.close()


def run(
    case: CaseLike,
    output: str | os.PathLike[str] | None = None,
    *,
    comm: Any = None,
    resume: bool = False,
    overwrite: bool = False,
) -> "Result":
    """Run a case to its end, or to a limit of wall time, and return its result.

    Parameters
    ----------
    case : Case, str, path or dict
        A `Case`, or anything that `load_case` takes: a file, the name of a shipped case, or a dict.
    output : str or path, optional
        The result file. By default it is the case's `output.path`, or else NAME.h5.
    comm : mpi4py communicator, optional
        The ranks that share the run, by default all of them. Each must make the same calls.
    resume : bool, optional
        Go on from the newest checkpoint of that result, if there is one.
    overwrite : bool, optional
        Replace an earlier result and its checkpoints. Otherwise they move to NAME.1.h5.

    Returns
    -------
    Result
        The file that was written, opened on every rank.

    Raises
    ------
    InputError
        If the case or the output cannot be used. Nothing has then been written.
    RunError
        If the run cannot go on. The file keeps the steps that went well.

    Warns
    -----
    RuntimeWarning
        On rank 0, if the run stopped early or cannot be trusted.

    Examples
    --------
    >>> case = sgmpi.load_case("landau_linear", {"particles.count": 2e4, "time.end": 1})
    >>> sgmpi.run(case, "short.h5").complete
    True
    """
    from sgmpi.analysis.result import open_result

    with Simulation(case, output, comm=comm, resume=resume, overwrite=overwrite) as simulation:
        while simulation.running:
            simulation.step()
    result = open_result(simulation.path)
    if simulation._comm.is_root:
        verdict = _verdict(simulation.case, simulation.path)
        messages = list(verdict.alarms)
        if not result.complete:
            messages.append(simulation.why_stopped)
        for message in messages:
            warnings.warn(f"{simulation.path}: {message}", RuntimeWarning, stacklevel=2)
    return result
