"""Run the tests of Medaglia, Pareschi and Zanella, draw their figures, and check the results.

The folder gets each run's case and result, the figures, table.md and table.csv. Finished runs are
skipped. The status is 1 if a check fails.
"""

import argparse
import signal
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from sgmpi.analysis.result import open_result
from sgmpi.case import Case
from sgmpi.cli import STOPPED
from sgmpi.cli.options import make_folder
from sgmpi.cli.paper_report import assess
from sgmpi.cli.run import STOP_SIGNALS, run_to_end, watch_signals
from sgmpi.cluster.communicator import Communicator
from sgmpi.errors import InputError
from sgmpi.output.storage.paths import OutputPaths
from sgmpi.particles.grouping import groups_for
from sgmpi.resources import check_memory
from sgmpi.simulation import Simulation
from sgmpi.studies.paper.runs import RUNS, Run

_TESTS = {
    "1": "Landau damping",
    "2": "convergence",
    "3": "two-stream",
    "4": "shock tubes",
    "cost": "error against time",
}


def arguments(parser: argparse.ArgumentParser) -> None:
    """Add this command's options to its parser."""
    add = parser.add_argument
    add("-o", "--output", type=Path, metavar="FOLDER", help="default: paper, or paper-full")
    add("--full", action="store_true", help="the paper's particle counts, shape and sampling")
    tests = ", ".join(f"{key} ({name})" for key, name in _TESTS.items())
    add("--test", action="append", choices=_TESTS, help=f"only this; may be repeated: {tests}")
    add("--scale", type=float, default=1.0, help="multiply the particle counts by this")


def _state_of(case: Case, path: Path) -> str:
    """Return whether the run at this path is "new", to be "resumed", or "finished"."""
    try:
        result = open_result(path)
    except InputError:
        return "new"
    if result.attrs["case"] != case.toml:
        return "new"
    if result.complete:
        return "finished"
    return "resumed" if OutputPaths(path).checkpoints[0].exists() else "new"


def _simulate(
    cases: dict[str, Case], folder: Path, comm: Communicator, signalled: Callable[[], bool]
) -> bool:
    """Make each run that is not finished. Return false if one was stopped early."""
    for number, (name, case) in enumerate(cases.items(), start=1):
        path = folder / f"{name}.h5"
        state = comm.on_root(lambda: _state_of(case, path))  # noqa: B023
        if comm.is_root:
            remark = "" if state == "new" else f" ({state})"
            print(f"run {number} of {len(cases)}: {name}{remark}")
            path.with_suffix(".toml").write_text(case.toml, "utf-8")
        if state != "finished":
            simulation = Simulation(case, path, resume=state == "resumed")
            run_to_end(simulation, signalled, comm.is_root)
            if not simulation.complete:
                return False
    return True


def _solve_on_grids(runs: Sequence[Run], folder: Path, comm: Communicator) -> None:
    """Find the grid solver's answers, shared among the ranks, and keep them for the next time."""
    answers = {run.name: run.answer for run in runs if run.answer}
    missing = comm.on_root(lambda: [n for n in answers if not (folder / f"{n}.grid.npy").exists()])
    for name in missing[comm.rank :: comm.size]:
        print(f"grid solver: {name}")
        np.save(folder / f"{name}.partial.npy", answers[name]())
        (folder / f"{name}.partial.npy").replace(folder / f"{name}.grid.npy")
    comm.barrier()


def main(options: argparse.Namespace) -> int:
    """Make any missing runs, then draw and check the figures. Return the exit status."""
    comm = Communicator()
    if not 0 < options.scale <= 1000:
        raise InputError(f"--scale: must be above 0 and at most 1000, not {options.scale:g}")
    tests = [test for test in _TESTS if test in (options.test or _TESTS)]
    output = options.output or Path("paper-full" if options.full else "paper")
    runs = [run for run in RUNS if run.test in tests]
    cases = comm.on_root(lambda: {run.name: run.load(options.full, options.scale) for run in runs})
    for case in cases.values():
        # A refusal must come now, and not after an hour.
        check_memory(case, comm, groups_for(case, comm.size))
    comm.on_root(lambda: make_folder(output / "runs"))
    _solve_on_grids(runs, output / "runs", comm)
    if not _simulate(cases, output / "runs", comm, watch_signals()):
        if comm.is_root:
            print("stopped with a checkpoint; the same command goes on")
        return STOPPED
    for number in STOP_SIGNALS:  # Nothing is left that needs a checkpoint.
        signal.signal(number, signal.SIG_DFL)
    return comm.on_root(lambda: assess(tests, list(cases), output, options.scale))
