"""Everything that one run keeps on disk, and when: its lock, its result and its checkpoints."""

import functools
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

import numpy as np

from sgmpi.case import Case
from sgmpi.cluster.clock import Clock
from sgmpi.cluster.memory import peak_bytes
from sgmpi.cluster.operating_system import require_posix
from sgmpi.cluster.rank_grid import RankGrid
from sgmpi.cluster.timer import Timer
from sgmpi.errors import InputError, RunError
from sgmpi.model import Diagnostics, Model
from sgmpi.output.diagnostics.averages import Averages
from sgmpi.output.gathering import Gathering
from sgmpi.output.restart import checkpoint
from sgmpi.output.restart.resume import Resumption, plan_resumption
from sgmpi.output.storage.layout import check_species_names, result_bytes
from sgmpi.output.storage.lock import OutputLock
from sgmpi.output.storage.parallel_writing import ParallelWriting
from sgmpi.output.storage.paths import OutputPaths, writing
from sgmpi.output.storage.writer import ResultWriter

_FLUSH_SECONDS = 10  # A running job's result lags by at most about this long.
_RANK_COSTS = "bytes_held", "bytes_sent"  # attributes, each the most of any rank


class Recorder:
    """Writes a run's result and checkpoints when the schedule and the clock call for them.

    A run calls `claim`, `load` and `begin`, then `after_step` after each step, and `release` at the
    end. Every rank must make the same calls, except of `release`. `models` and `diagnostics` have
    one entry for each of the rank's own replicas. `notes` tells the user what was resumed or moved
    aside.
    """

    def __init__(
        self,
        path: Path,
        case: Case,
        grid: RankGrid,
        timer: Timer,
        clock: Clock,
        resume: bool,
        overwrite: bool,
    ) -> None:
        require_posix("running a case")
        comm = grid.world
        self._grid = grid
        self.paths = OutputPaths(comm.on_root(lambda: path.expanduser().resolve()))
        self.notes: list[str] = []
        self._case = case
        self._comm = comm
        self._timer = timer
        self._clock = clock
        self._resume = resume
        self._overwrite = overwrite
        self._lock: OutputLock | None = None
        self._resumption = Resumption()
        self._averages: list[Averages] = []  # for each model, once the window has begun
        self._averaged_until = -1  # the step up to which the result has them
        self._sent_at_start = 0  # the bytes that this rank had sent before its first step
        self._step = 0  # the last step that has been taken
        self._recorded = 0  # the last that is recorded in full, which a history that lags is not
        self._last_flush = -float("inf")
        self._newest_is_sound = True
        self._checkpoint_at_end = resume
        check_species_names(case)
        try:
            comm.on_root(lambda: self.paths.check_writable(result_bytes(case)))
        except InputError as error:
            raise InputError(f"{case.source}: output.path: {error}") from None
        self.parallel_writing = ParallelWriting(self.paths.partial, comm)
        self._writer = ResultWriter(self.paths, self.parallel_writing, case, comm)

    @functools.cached_property
    def gathering(self) -> Gathering:
        """What brings the groups' measurements together. All ranks first ask for it at once."""
        return Gathering(self._case, self._grid)

    def totals(self, diagnostics: Sequence[Diagnostics]) -> dict[str, np.ndarray]:
        """Return the histories of one step, each as (replica, 1, node). Nothing is written."""
        return self._writer.totals(self.gathering.diagnostics(diagnostics))

    def claim(self) -> bool:
        """Take the output's lock, and return whether there is anything left to run."""

        def on_root() -> Resumption:
            with writing(self.paths.lock):
                self._lock = OutputLock(self.paths.lock)
            return plan_resumption(self.paths, self._case) if self._resume else Resumption()

        self._resumption = self._comm.on_root(on_root)
        if self._resumption.finished:
            self.notes.append("the result is already complete")
        return not self._resumption.finished

    def load(self, models: Sequence[Model]) -> int:
        """Fill the models from the newest sound checkpoint, or afresh, and return their step."""
        if not self._resumption.checkpoints:
            with self._grid.apart():
                for model in models:
                    model.load()
            return 0
        for path, header in self._resumption.checkpoints:
            if header and header.version == 1 and models[0].work:
                # Format 1 lacks the walls' energy at t = 0, so it is measured again.
                with self._grid.apart():
                    models[0].load()
                    models[0].diagnose()
            if header:
                # A window that begins at this very step may be a new one, so it starts afresh.
                self._averages = self._new_averages(models, header.step - 1)
            if header and checkpoint.read(path, header, self._grid, models, self._averages):
                self.notes.append(f"resumed from {path.name}, at step {header.step}")
                self._step = self._recorded = header.step
                return header.step
            self.notes.append(f"{path.name} is damaged, and was passed over")
            self._newest_is_sound = False
        names = " and ".join(str(path) for path, _ in self._resumption.checkpoints)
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
        """Create the result as far as the models' step, and return whether the run goes on."""
        resumed = bool(self._resumption.checkpoints)

        def on_root() -> list[str]:
            with writing(self.paths.result):
                aside = None if resumed else self.paths.clear(self._overwrite)
            attributes = {"ranks": self._comm.size, "groups": len(self._grid.groups), **back_ends}
            attributes |= self._timer.attributes() | dict.fromkeys(_RANK_COSTS, 0)
            self._writer.create(attributes, warnings, self._step if resumed else None)
            notes = [f"the earlier result is now {aside.name}"] if aside else []
            if self._resumption.starts_again:
                notes.insert(0, "there is no checkpoint, so the run starts again from t = 0")
            return notes

        with self._timer("output"):
            self.notes += self._comm.on_root(on_root)
            if not resumed:
                self._record(0, diagnostics, models)
            elif self._awaits_history(models) and self._comm.is_root:
                self._writer.reopen_last_row()
            if resumed and self._case.averaging and self._step == self._case.averaging.first:
                self._sample(self._step, models)
            self._write_averages()
        self._clock.begin_stepping()
        self._sent_at_start = self._comm.traffic.sent
        if self._at_end:
            self.save(models)
        return not self._at_end

    def after_step(
        self, step: int, diagnostics: Sequence[Diagnostics], models: Sequence[Model]
    ) -> bool:
        """Write whatever is due after this step, and return whether the run goes on."""
        with self._timer("output"):
            self._record(step, diagnostics, models)
        clock = self._clock
        due = self._checkpoint_at_end if self._at_end else clock.stop_due or clock.checkpoint_due
        if due:
            self.checkpoint(models)
        elif self._at_end:
            self.save(models)
        return not (self._at_end or clock.stop_due)

    def save(self, models: Sequence[Model]) -> None:
        """Write the waiting history, and wait until the result is on the disk.

        If the history lags, the row of this step is deposited instead. Should the run go on, the
        interpolated row takes its place, so a checkpoint leaves no trace in the result.
        """
        stands_in = self._recorded < self._step and self._awaits_history(models)
        if stands_in:
            with self._grid.apart():
                diagnostics = [model.diagnose(self._step) for model in models]
            self._writer.add_history(self.gathering.diagnostics(diagnostics))
            self._recorded = self._step
        self._write_averages()
        costs = self._comm.gather((peak_bytes(), self._comm.traffic.sent - self._sent_at_start))
        largest = dict(zip(_RANK_COSTS, np.max(costs, axis=0), strict=True))

        def on_root() -> None:
            self._flush(durable=True, attributes=largest)
            if stands_in:
                self._writer.reopen_last_row()

        self._comm.on_root(on_root)

    def write_warnings(self, warnings: Callable[[], Sequence[str]]) -> None:
        """Store in the result what `warnings` returns. Only the root calls that function."""

        def on_root() -> None:
            self._confirm_lock()
            self._writer.write_warnings(warnings())

        self._comm.on_root(on_root)

    def checkpoint(self, models: Sequence[Model]) -> None:
        """Save the result, and then write a checkpoint of the models."""
        with self._timer("checkpoint"), self._clock.checkpointing():
            self.save(models)
            checkpoint.write(
                self.paths,
                self.parallel_writing,
                self._grid,
                self.gathering,
                models,
                self._averages,
                self._step,
                keep_previous=self._newest_is_sound,
            )
        self._newest_is_sound = True
        self._checkpoint_at_end = True

    def release(self) -> None:
        """Give up the output's lock, if this rank holds it."""
        if self._lock is not None:
            self._lock.release()

    @property
    def _at_end(self) -> bool:
        return self._step == self._case.schedule.steps

    def _awaits_history(self, models: Sequence[Model]) -> bool:
        """Return whether this step has a row of the history that only the next step can give."""
        lags = any(model.history_lags for model in models)
        return lags and self._step > 0 and self._case.schedule.history_row(self._step) is not None

    def _new_averages(self, models: Sequence[Model], step: int) -> list[Averages]:
        """Return empty sums for each model, or none if the window has not begun by this step."""
        case = self._case
        if not case.averaging or step < case.averaging.first:
            return []
        return list(map(Averages, models, map(case.seed_of, self._grid.own.replicas)))

    def _sample(self, step: int, models: Sequence[Model]) -> None:
        """Add this step to the time averages, in each replica that samples it."""
        self._averages = self._averages or self._new_averages(models, step)
        with self._grid.apart():
            for each in self._averages:
                each.sample(step)

    def _write_averages(self) -> None:
        """Write the time averages as they now stand, if the result lacks that."""
        window, own = self._case.averaging, self._averages
        if not (window and own and self._averaged_until < min(self._step, window.last)):
            return
        step = self._averaged_until = min(self._step, window.last)
        self._comm.on_root(self._confirm_lock)
        for phase in [None, *(range(window.bins) if self._case.settings.output.phases else ())]:
            replicas = self.gathering.profiles([each.profiles(phase) for each in own])
            self._writer.write_average(phase, replicas, self.gathering.slabs)
        others = [each.others(step) for each in own]
        found = {name: self.gathering.by_node([o[name] for o in others]) for name in others[0]}
        self._comm.on_root(lambda: self._writer.finish_average(found, step))

    def _record(
        self, step: int, diagnostics: Sequence[Diagnostics], models: Sequence[Model]
    ) -> None:
        """Write this step's snapshot if one is due, and take its row of the history."""
        row = self._case.schedule.snapshot_row(step)
        if row is not None:
            with self._grid.apart():
                snapshots = [model.snapshot(step) for model in models]
            self._comm.on_root(self._confirm_lock)
            snapshots = self.gathering.snapshots(snapshots)
            self._writer.write_snapshot(row, snapshots, self.gathering.slabs)
            del snapshots
        if (window := self._case.averaging) and window.first <= step <= window.last:
            self._sample(step, models)
        self._step = step
        self._recorded = step - 1 if self._awaits_history(models) else step
        if diagnostics:
            self._writer.add_history(self.gathering.diagnostics(diagnostics))
        if not self._comm.is_root:
            return
        due = self._writer.needs_flush or time.monotonic() - self._last_flush > _FLUSH_SECONDS
        if due and not self._at_end:
            try:
                self._flush(durable=False)
            except RunError as error:
                self._comm.abort(str(error))  # The other ranks know nothing of this write.
                raise

    def _confirm_lock(self) -> None:
        assert self._lock is not None
        self._lock.confirm()

    def _flush(self, *, durable: bool, attributes: Mapping[str, int] | None = None) -> None:
        self._confirm_lock()
        self._writer.flush(
            self._recorded, {**self._timer.attributes(), **(attributes or {})}, durable
        )
        self._last_flush = time.monotonic()
