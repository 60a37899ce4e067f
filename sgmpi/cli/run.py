"""Run a case. For several ranks: mpirun -n 4 python -m sgmpi CASE"""

import argparse
import dataclasses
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
    from sgmpi.case import Case
    from sgmpi.simulation import Simulation

# Windows has no SIGUSR1, and imports this module for `sgmpi --help`.
STOP_SIGNALS = tuple(
    getattr(signal, name) for name in ("SIGUSR1", "SIGTERM", "SIGINT") if hasattr(signal, name)
)


def arguments(parser: argparse.ArgumentParser) -> None:
    """Add this command's options to the parser."""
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


def _resumes_a_result(options: argparse.Namespace) -> bool:
    return bool(options.resume and options.case.endswith(".h5"))


def _case_to_run(options: argparse.Namespace) -> "Case":
    """Load the case. A result that is resumed has its own, with the numbers of its data files."""
    if not _resumes_a_result(options):
        return chosen_case(options)
    from sgmpi.analysis.reading.result_file import ResultFile
    from sgmpi.case.reading.files import parse_toml

    document = parse_toml(ResultFile(options.case).attrs["case"])
    case = chosen_case(argparse.Namespace(case=document, set=options.set))
    return dataclasses.replace(case, source=options.case)


def watch_signals() -> Callable[[], bool]:
    """Catch the `STOP_SIGNALS` from now on, and return a function that says if one has come.

    A second Ctrl-C still interrupts at once.
    """
    received: list[int] = []

    def note(number: int, _: object) -> None:
        if number == signal.SIGINT and number in received:
            raise KeyboardInterrupt
        received.append(number)

    for number in STOP_SIGNALS:
        signal.signal(number, note)
    return lambda: bool(received)


def run_to_end(simulation: "Simulation", signalled: Callable[[], bool], visible: bool) -> None:
    """Step a simulation until it ends or `signalled()` is true. If `visible`, show progress."""
    with simulation:
        if visible:
            for note in simulation.notes:
                print(f"{'note':13}{printable(note)}")
        steps = simulation.case.schedule.steps
        units = simulation.case.settings.user_units
        with progress(simulation.steps_done, steps, visible, units) as update:
            while simulation.running:
                if signalled():
                    simulation.stop()
                simulation.step()
                update(simulation.steps_done, simulation.time)


def _report_ending(simulation: "Simulation", visible: bool) -> None:
    """Print the run's summary or, if it is not `visible`, only its grave warnings."""
    from sgmpi.analysis.quality.verdicts import Verdict
    from sgmpi.analysis.reading.result_file import ResultFile
    from sgmpi.cli import report

    verdict = Verdict(simulation.case, ResultFile(simulation.path))
    if not visible:
        for alarm in verdict.alarms:
            tell(f"warning: {simulation.path}: {alarm}")
        return
    report.show(report.summarise(verdict))
    if not simulation.complete:
        why = simulation.why_stopped.removeprefix("stopped ")
        report.show([("stopped", f"{why}; the same command with --resume goes on")])
    report.show([("result", str(simulation.path))])


def _draw_overview(simulation: "Simulation", visible: bool) -> None:
    """Save the overview picture beside the result."""
    from sgmpi.cli import report
    from sgmpi.plots.figures import save_overview

    picture = simulation.path.with_name(f"{simulation.path.stem}.overview.png")
    remark = save_overview(simulation.path, picture)
    if visible:
        report.show([("picture", f"{picture}\n{remark or ''}".strip())])


def main(options: argparse.Namespace) -> int:
    """Run the case. Return 0 if it is complete, and `STOPPED` if it stopped early."""
    started = time.monotonic()
    signalled = watch_signals()  # A signal may come during the slow imports below.
    from sgmpi.case.broadcast import case_from_root
    from sgmpi.cluster.communicator import Communicator
    from sgmpi.simulation import Simulation

    comm = Communicator()
    try:
        case = case_from_root(comm, lambda: _case_to_run(options))
    except UnknownCase:
        if command := nearest(options.case, COMMANDS):
            hint = f"did you mean '{command}'?"
            raise InputError(f"{options.case}: no such case or command; {hint}") from None
        raise
    visible = comm.is_root and not options.quiet
    output = options.output or (options.case if _resumes_a_result(options) else None)
    simulation = Simulation(case, output, resume=options.resume, overwrite=options.overwrite)
    simulation.clock.count_from(started)
    if visible:
        from sgmpi.cli import report  # Only the root prints, and so only it needs the analysis.

        used = simulation.back_ends
        back_ends = f"MPI: {used['mpi']}; field: {used['field_solver']}; {used['hdf5']}"
        report.show([("sgmpi", __version__), *report.describe(case, comm.size)])
        report.show([("back ends", back_ends), *report.remarks(case, comm.size)])
    elif comm.is_root:
        for note in case.notes:
            tell(f"note: {case.source}: {note}")

    run_to_end(simulation, signalled, visible)

    if comm.is_root:
        _report_ending(simulation, visible)
        if options.overview and simulation.complete:
            _draw_overview(simulation, visible)
    comm.barrier()
    return 0 if simulation.complete else STOPPED
