"""Validate a case and show what it would cost. No particle is made."""

import argparse

from sgmpi.analysis.quality.advice import too_many_ranks
from sgmpi.cli import report
from sgmpi.cli.options import add_case, chosen_case, count
from sgmpi.field.solvers import preferred_solver
from sgmpi.particles.partition import Partition
from sgmpi.resources import memory_shortage

_SOLVERS = {"petsc": "PETSc, where it is installed", "fft": "FFT", "scipy": "SciPy", "none": "none"}


def arguments(parser: argparse.ArgumentParser) -> None:
    add_case(parser)
    parser.add_argument("--ranks", type=count, default=1, metavar="N", help="default: 1")


def main(options: argparse.Namespace) -> int:
    case, ranks = chosen_case(options), options.ranks
    rows = report.describe(case, ranks)
    rows += [("field", _SOLVERS[preferred_solver(case)])]
    parts, kind = case.chaos.nodes, "nodes"
    if case.settings.kinetic:
        layout = Partition.of(case)
        parts, kind = layout.lots, "blocks of particles"
        work = sum(layout.counts) * case.chaos.nodes * case.schedule.steps * case.settings.replicas
        rows += [("cost", f"{work:.3g} particle-node steps; `sgmpi bench` times one here")]
    rows += report.remarks(case)
    if ranks > parts:
        rows += [("advice", f"there are only {parts:,} {kind} to share, so some ranks will idle")]
    rows += [("advice", line) for line in too_many_ranks(case, ranks)]
    if shortage := memory_shortage(case, ranks, ranks):
        rows += [("advice", f"it will not fit on this machine alone: {shortage}")]
    report.show(rows)
    return 0
