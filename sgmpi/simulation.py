"""The time loop."""

import contextlib
import os
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from sgmpi.analysis.quality.verdicts import Verdict, before_running
from sgmpi.analysis.reading.result_file import ResultFile
from sgmpi.case import Case, load_case
from sgmpi.chaos.replicas import average_of
from sgmpi.cluster.communicator import Communicator
from sgmpi.cluster.timer import Timer
from sgmpi.errors import Breakdown, InputError, RunError
from sgmpi.field import Field
from sgmpi.model import Diagnostics, Model
from sgmpi.output.diagnostics.history import histories
from sgmpi.output.diagnostics.stored_statistics import averaged
from sgmpi.output.recorder import Recorder
from sgmpi.output.restart.resume import on_stored_design
from sgmpi.resources import back_ends, check_memory, new_clock

if TYPE_CHECKING:
    from sgmpi.analysis.result import Result

CaseLike = Case | str | os.PathLike[str] | Mapping[str, Any]


def new_models(case: Case, comm: Communicator, timer: Timer) -> list[Model]:
    """One for each replica."""
    if case.settings.kinetic:
        from sgmpi.particles.kinetic import Kinetic

        field = Field(case, comm, timer)
        return [Kinetic(case, comm, timer, field, r) for r in range(case.settings.replicas)]
    from sgmpi.fluid import EulerPoisson

    return [EulerPoisson(case, comm, timer)]


class Simulation:
    """A run to step in your own loop. Every rank of `comm` must make the same calls.

        with Simulation("landau_linear") as simulation:
            while simulation.running:
                simulation.step()

    Making one only checks the case against this machine. Entering it loads the particles.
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
        given = case if isinstance(case, Case) else comm.on_root(lambda: load_case(case))
        path = Path(output or given.settings.output.path or f"{given.name}.h5")
        stored = resume and given.chaos.is_regression
        case = comm.on_root(lambda: on_stored_design(given, path.expanduser())) if stored else given
        self.case = case
        self.steps_done, self.running = 0, False
        self._timer, self.clock = Timer(), new_clock(case, comm)
        self._models: list[Model] = []
        self._diagnostics: list[Diagnostics] = []  # of each, if they were measured at this step

        check_memory(case, comm)
        self._recorder = Recorder(path, case, comm, self._timer, self.clock, resume, overwrite)
        self.back_ends = back_ends(case, comm) | {
            "hdf5": self._recorder.parallel_writing.describe()
        }
        self.path: Path = self._recorder.paths.result
        self.notes = self._recorder.notes  # on what was resumed or moved aside

    @property
    def time(self) -> float:
        return self.steps_done * self.case.schedule.dt

    @property
    def complete(self) -> bool:
        return self.steps_done == self.case.schedule.steps

    @property
    def why_stopped(self) -> str:
        """Of a run that is not complete, on the root."""
        return f"stopped at t = {self.time:.6g} {self.clock.reason}, with a checkpoint"

    def __enter__(self) -> Self:
        with self._guard(0):
            if not self._recorder.claim():
                self.steps_done = self.case.schedule.steps
                return self
            self._models = models = new_models(self.case, self._comm, self._timer)
            self._timer.end_startup()
            with self._timer("loading"):
                self.steps_done = self._recorder.load(models)
                self._diagnostics = [model.diagnose(self.steps_done) for model in models]
            known = before_running(self.case) if self._comm.is_root else []
            self.running = self._recorder.begin(self.back_ends, known, self._diagnostics, models)
        return self

    def step(self) -> None:
        """Advance one step, and write what is due."""
        if not self.running:
            raise RunError("the simulation is not running: it has ended, or is outside its `with`")
        models, following = self._live, self.steps_done + 1
        diagnose = self.case.schedule.history_row(following) is not None
        with self._guard(following):
            self.clock.before_step()
            self._diagnostics = []  # a large mesh has no room for two
            with self._timer.step():
                found = [model.advance(self.steps_done, diagnose) for model in models]
            self._diagnostics = [each for each in found if each is not None]
            self.steps_done = following
            self.running = self._recorder.after_step(following, self._diagnostics, models)

    def stop(self) -> None:
        """Ask for a checkpoint and a stop after the next step. Any one rank may call this."""
        self.clock.ask_to_stop()

    def checkpoint(self) -> None:
        self._recorder.checkpoint(self._live)

    def history(self) -> dict[str, np.ndarray]:
        """The history's quantities now, each as (node,): with replicas, their average."""
        self._diagnostics = self._diagnostics or [m.diagnose(self.steps_done) for m in self._live]
        found = histories(self.case, Communicator(alone=True), [[d] for d in self._diagnostics])
        return {name: average_of(values[:, 0]) for name, values in found.items()}

    def profiles(self) -> dict[str, np.ndarray]:
        """The profiles now, each as (node, x), or with y and z too."""
        with self._timer("output"):
            return averaged([model.snapshot(self.steps_done).profiles for model in self._live])

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        if error is None and self._models:
            with self._guard(self.steps_done):
                self._conclude()
        self._close(error)

    def _conclude(self) -> None:
        """Leave the result whole as far as it goes, with the verdict on it."""
        if self.running:  # the loop was left early
            self.running = False
            self._recorder.save()
        self._recorder.write_warnings(lambda: Verdict(self.case, ResultFile(self.path)).warnings)

    @property
    def _live(self) -> list[Model]:
        if not self._models:
            raise RunError("the simulation holds no plasma: use it inside `with`, while it runs")
        return self._models

    @contextlib.contextmanager
    def _guard(self, step: int) -> Iterator[None]:
        """Whatever goes wrong in here ends the run, and keeps the steps that went well."""
        try:
            yield
        except BaseException as error:
            if isinstance(error, Breakdown):
                error.place(
                    step, step * self.case.schedule.dt, self.case.chaos.describe(error.node)
                )
            if isinstance(error, InputError | RunError):
                self._comm.shared_error = error
            if isinstance(error, RunError) and self.running:
                with contextlib.suppress(InputError, RunError):
                    self._conclude()
            self._close(error)
            raise

    def _close(self, error: BaseException | None) -> None:
        self.running = False
        self._recorder.release()
        self._comm.abort_unless_shared(error)
        while self._models:
            self._models.pop().close()


def run(
    case: CaseLike,
    output: str | os.PathLike[str] | None = None,
    *,
    comm: Any = None,
    resume: bool = False,
    overwrite: bool = False,
) -> "Result":
    """Run a case on every rank of `comm`, by default all of them, and open its result."""
    from sgmpi.analysis.result import open_result

    with Simulation(case, output, comm=comm, resume=resume, overwrite=overwrite) as simulation:
        while simulation.running:
            simulation.step()
    result = open_result(simulation.path)
    if simulation._comm.is_root:
        verdict = Verdict(simulation.case, ResultFile(simulation.path))
        for message in verdict.alarms + [simulation.why_stopped] * (not result.complete):
            warnings.warn(f"{simulation.path}: {message}", RuntimeWarning, stacklevel=2)
    return result
