"""Everything that one run keeps on disk, and when: its lock, its result and its checkpoints."""

import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from sgmpi.case import Case
from sgmpi.cluster.clock import Clock
from sgmpi.cluster.communicator import Communicator
from sgmpi.cluster.operating_system import require_posix
from sgmpi.cluster.timer import Timer
from sgmpi.errors import InputError, RunError
from sgmpi.model import Diagnostics, Model
from sgmpi.output.restart import checkpoint
from sgmpi.output.restart.resume import Resumption, plan_resumption
from sgmpi.output.storage.layout import check_species_names, result_bytes
from sgmpi.output.storage.lock import OutputLock
from sgmpi.output.storage.parallel_writing import ParallelWriting
from sgmpi.output.storage.paths import OutputPaths, writing
from sgmpi.output.storage.writer import ResultWriter

_FLUSH_SECONDS = 10  # how far a running job's result may lag


class Recorder:
    """All methods are collective, except `release`. There is a model for each replica."""

    def __init__(
        self,
        path: Path,
        case: Case,
        comm: Communicator,
        timer: Timer,
        clock: Clock,
        resume: bool,
        overwrite: bool,
    ) -> None:
        require_posix("running a case")
        self.paths = OutputPaths(comm.on_root(lambda: path.expanduser().resolve()))
        self.notes: list[str] = []
        self._case, self._comm, self._timer, self._clock = case, comm, timer, clock
        self._resume, self._overwrite = resume, overwrite
        self._lock: OutputLock | None = None
        self._found = Resumption()
        self._step = 0  # the last that is recorded in full
        self._flushed = -float("inf")
        self._newest_is_sound = True
        self._checkpoint_at_end = resume
        check_species_names(case)
        try:
            comm.on_root(lambda: self.paths.check_writable(result_bytes(case)))
        except InputError as error:
            raise InputError(f"{case.source}: output.path: {error}") from None
        self.parallel_writing = ParallelWriting(self.paths.partial, comm)
        self._writer = ResultWriter(self.paths, self.parallel_writing, case, comm)

    def claim(self) -> bool:
        """Keep other runs away, and say whether there is anything left to do."""

        def on_root() -> Resumption:
            with writing(self.paths.lock):
                self._lock = OutputLock(self.paths.lock)
            return plan_resumption(self.paths, self._case) if self._resume else Resumption()

        self._found = self._comm.on_root(on_root)
        self.notes += ["the result is already complete"] * self._found.finished
        return not self._found.finished

    def load(self, models: Sequence[Model]) -> int:
        """Fill the models from the newest sound checkpoint, or else afresh. Returns its step."""
        if not self._found.checkpoints:
            for model in models:
                model.load()
            return 0
        for path, header in self._found.checkpoints:
            if header and header.version == 1 and models[0].work:
                models[0].load()  # format 1 lacks the walls' energy at t = 0, which this finds
                models[0].diagnose()
            if header and checkpoint.read(path, header, models):
                self.notes.append(f"resumed from {path.name}, at step {header.step}")
                self._step = header.step
                return header.step
            self.notes.append(f"{path.name} is damaged, and was passed over")
            self._newest_is_sound = False
        names = " and ".join(str(path) for path, _ in self._found.checkpoints)
        raise InputError(
            f"every checkpoint is damaged ({names}); leave out --resume to start afresh"
        )

    def begin(
        self,
        back_ends: Mapping[str, str],
        warnings: Sequence[str],
        diagnostics: Sequence[Diagnostics],
        models: Sequence[Model],
    ) -> bool:
        """Make the result, as far as the models' step. Returns whether the run goes on."""
        resumed = bool(self._found.checkpoints)

        def on_root() -> list[str]:
            with writing(self.paths.result):
                aside = None if resumed else self.paths.clear(self._overwrite)
            attributes = {"ranks": self._comm.size, **back_ends, **self._timer.attributes()}
            self._writer.create(attributes, warnings, self._step if resumed else None)
            return [f"the earlier result is now {aside.name}"] if aside else []

        with self._timer("output"):
            self.notes += self._comm.on_root(on_root)
            if not resumed:
                self._record(0, diagnostics, models)
        self._clock.begin_stepping()
        if self._at_end:
            self.save()
        return not self._at_end

    def after_step(
        self, step: int, diagnostics: Sequence[Diagnostics], models: Sequence[Model]
    ) -> bool:
        """Write whatever the schedule and the clock ask for. Returns whether the run goes on."""
        with self._timer("output"):
            self._record(step, diagnostics, models)
        clock = self._clock
        if self._checkpoint_at_end if self._at_end else clock.stop_due or clock.checkpoint_due:
            self.checkpoint(models)
        elif self._at_end:
            self.save()
        return not (self._at_end or clock.stop_due)

    def save(self) -> None:
        """Make the result durable."""
        self._comm.on_root(lambda: self._flush(durable=True))

    def write_warnings(self, warnings: Callable[[], Sequence[str]]) -> None:
        def on_root() -> None:
            self._confirm()
            self._writer.write_warnings(warnings())

        self._comm.on_root(on_root)

    def checkpoint(self, models: Sequence[Model]) -> None:
        with self._timer("checkpoint"), self._clock.checkpointing():
            self.save()
            checkpoint.write(
                self.paths, self.parallel_writing, models, self._step, self._newest_is_sound
            )
        self._newest_is_sound = self._checkpoint_at_end = True

    def release(self) -> None:
        if self._lock is not None:
            self._lock.release()

    @property
    def _at_end(self) -> bool:
        return self._step == self._case.schedule.steps

    def _record(
        self, step: int, diagnostics: Sequence[Diagnostics], models: Sequence[Model]
    ) -> None:
        if (row := self._case.schedule.snapshot_row(step)) is not None:
            snapshots = [model.snapshot(step) for model in models]
            self._comm.on_root(self._confirm)
            self._writer.write_snapshot(row, snapshots)
        self._step = step
        if diagnostics:
            self._writer.add_history(diagnostics)
        if not self._comm.is_root:
            return
        due = self._writer.crowded or time.monotonic() - self._flushed > _FLUSH_SECONDS
        if due and not self._at_end:
            try:
                self._flush(durable=False)
            except RunError as error:
                self._comm.abort(str(error))  # the other ranks know nothing of this write
                raise

    def _confirm(self) -> None:
        assert self._lock is not None
        self._lock.confirm()

    def _flush(self, durable: bool) -> None:
        self._confirm()
        self._writer.flush(self._step, self._timer.attributes(), durable)
        self._flushed = time.monotonic()
