"""Validate a case and show what it would cost. No particle is made."""

import argparse

from sgmpi.analysis.quality.rank_advice import advice_on_ranks
from sgmpi.cli import report
from sgmpi.cli.options import add_case, chosen_case, count
from sgmpi.field.solvers import preferred_solver
from sgmpi.particles.grouping import groups_for
from sgmpi.particles.partition import Partition
from sgmpi.resources import memory_shortage

_SOLVERS = {"petsc": "PETSc, where it is installed", "fft": "FFT", "scipy": "SciPy", "none": "none"}


def arguments(parser: argparse.ArgumentParser) -> None:
    """Add the options of `sgmpi check` to its parser."""
    add_case(parser)
    parser.add_argument("--ranks", type=count, default=1, metavar="N", help="default: 1")


def main(options: argparse.Namespace) -> int:
    """Print the header that a run would have, with its cost and its advice, and return 0."""
    case = chosen_case(options)
    rows = report.describe(case, options.ranks)
    rows.append(("field", _SOLVERS[preferred_solver(case)]))
    if case.settings.kinetic:
        particles = sum(Partition.of(case).counts)
        cost = particles * case.chaos.nodes * case.schedule.steps * case.settings.replicas
        rows.append(("cost", f"{cost:.3g} particle-node steps; `sgmpi bench` times one here"))
    rows += report.remarks(case, options.ranks)
    rows += [("advice", line) for line in advice_on_ranks(case, options.ranks)]
    groups = groups_for(case, options.ranks)
    if shortage := memory_shortage(case, groups, here=range(options.ranks)):
        rows.append(("advice", f"it will not fit on this machine alone: {shortage}"))
    report.show(rows)
    return 0
