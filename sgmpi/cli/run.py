"""Run a case. For several ranks: mpirun -n 4 python -m sgmpi CASE"""

import argparse
import signal
import time
from collections.abc import Callable
from typing import TYPE_CHECKING

from sgmpi.cli import COMMANDS, STOPPED
from sgmpi.cli.options import add_case, chosen_case, tell
from sgmpi.cli.progress import progress
from sgmpi.errors import InputError, UnknownCase
from sgmpi.text import nearest, printable
from sgmpi.version import __version__

if TYPE_CHECKING:
    from sgmpi.simulation import Simulation

# Windows has no SIGUSR1, and imports this module for `sgmpi --help`.
STOP_SIGNALS = tuple(
    getattr(signal, name) for name in ("SIGUSR1", "SIGTERM", "SIGINT") if hasattr(signal, name)
)


def arguments(parser: argparse.ArgumentParser) -> None:
    add_case(parser)
    add = parser.add_argument
    add("-o", "--output", metavar="FILE", help="the result (default: CASE.h5, here)")
    add("--resume", action="store_true", help="go on from the newest checkpoint, if there is one")
    add("--overwrite", action="store_true", help="replace an earlier result; do not move it aside")
    add("--overview", action="store_true", help="end by drawing a picture beside the result")
    add(
        "-q",
        "--quiet",
        action="store_true",
        help="print only errors, grave warnings and notes on the case",
    )


def watch_signals() -> Callable[[], bool]:
    """From now on the signals ask for a stop. Returns a test of whether one has come."""
    received: list[int] = []

    def note(number: int, _: object) -> None:
        if number == signal.SIGINT and number in received:
            raise KeyboardInterrupt
        received.append(number)

    for number in STOP_SIGNALS:
        signal.signal(number, note)
    return lambda: bool(received)


def run_to_end(simulation: "Simulation", signalled: Callable[[], bool], visible: bool) -> None:
    with simulation:
        for note in simulation.notes if visible else ():
            print(f"{'note':13}{printable(note)}")
        case = simulation.case
        with progress(
            simulation.steps_done, case.schedule.steps, visible, case.settings.user_units
        ) as update:
            while simulation.running:
                if signalled():
                    simulation.stop()
                simulation.step()
                update(simulation.steps_done, simulation.time)


def main(options: argparse.Namespace) -> int:
    started = time.monotonic()
    signalled = watch_signals()  # before the slow imports, during which one may come
    from sgmpi.analysis.quality.verdicts import Verdict
    from sgmpi.analysis.reading.result_file import ResultFile
    from sgmpi.cli import report
    from sgmpi.cluster.communicator import Communicator
    from sgmpi.simulation import Simulation

    comm = Communicator()
    try:
        case = comm.on_root(lambda: chosen_case(options))
    except UnknownCase:
        if command := nearest(options.case, COMMANDS):
            hint = f"did you mean '{command}'?"
            raise InputError(f"{options.case}: no such case or command; {hint}") from None
        raise
    visible = comm.is_root and not options.quiet
    simulation = Simulation(
        case, options.output, resume=options.resume, overwrite=options.overwrite
    )
    simulation.clock.count_from(started)
    if visible:
        used = simulation.back_ends
        back_ends = f"MPI: {used['mpi']}; field: {used['field_solver']}; {used['hdf5']}"
        report.show([("sgmpi", __version__), *report.describe(case, comm.size)])
        report.show([("back ends", back_ends), *report.remarks(case)])
    elif comm.is_root:
        for note in case.notes:
            tell(f"note: {case.source}: {note}")

    run_to_end(simulation, signalled, visible)

    if comm.is_root:
        verdict = Verdict(simulation.case, ResultFile(simulation.path))
        if visible:
            report.show(report.summarise(verdict))
            again = "; the same command with --resume goes on"
            stop = simulation.why_stopped.removeprefix("stopped ") + again
            report.show([("stopped", stop)] * (not simulation.complete))
            report.show([("result", str(simulation.path))])
        for alarm in () if visible else verdict.alarms:
            tell(f"warning: {simulation.path}: {alarm}")
    if options.overview and simulation.complete and comm.is_root:
        from sgmpi.plots.figures import save_overview

        picture = simulation.path.with_name(f"{simulation.path.stem}.overview.png")
        remark = save_overview(simulation.path, picture)
        report.show([("picture", f"{picture}\n{remark or ''}".strip())] * visible)
    comm.barrier()
    return 0 if simulation.complete else STOPPED
