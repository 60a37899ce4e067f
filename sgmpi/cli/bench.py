"""Time whole steps on one core, beside the floor: one read and write of the same particles.

Each row is the landau_linear case (order 5, 6 nodes, linear shape, 100 cells) with one change.
The rows with collisions include the history. A `mixed` row is after t = 50, and a row that sorts
its particles is sampled from one sort to the next, and includes its share of a sort. The
`interpolated` and `single` rows have an interpolated history at every step.
"""

import argparse
import json

from sgmpi.cli.options import count
from sgmpi.cluster.launcher import launched_ranks
from sgmpi.errors import InputError
from sgmpi.particles.grouping import groups_for
from sgmpi.particles.kernels.machine import processor
from sgmpi.resources import memory_shortage, rank_bytes
from sgmpi.studies.benchmark import ROWS, case_of, time_rows
from sgmpi.text import size_text


def arguments(parser: argparse.ArgumentParser) -> None:
    """Add this command's options to its parser."""
    add = parser.add_argument
    add("--particles", type=count, default=10**7, metavar="N", help="default: 1e7")
    add("--repeats", type=count, default=9, help="the median of these is shown (default: 9)")
    add("--rows", nargs="+", choices=ROWS, default=list(ROWS), metavar="ROW", help=", ".join(ROWS))
    add("--json", action="store_true", help="print JSON instead of a table")


def main(options: argparse.Namespace) -> int:
    """Time the rows that were asked for, and print them. Return the exit status."""
    if (launched_ranks() or 1) > 1:
        raise InputError("bench times one core, so run it alone; `sgmpi scaling` is for ranks")
    for row in options.rows:
        held = case_of(row, options.particles * (2 if row == "loading" else 1))
        if memory_shortage(held, groups_for(held, 1), here=[0]):
            raise InputError(
                f"the row {row} needs {size_text(rank_bytes(held))} of memory, which is more than "
                "is available; lower --particles, or choose other --rows"
            )
    timings = time_rows(options.rows, options.particles, options.repeats)
    if options.json:
        print(
            json.dumps({"processor": processor(), "rows": [t._asdict() for t in timings]}, indent=2)
        )
        return 0
    print(f"{options.particles:,} particles on one core of {processor()}")
    print(
        f"{'':28}{'nodes':>6}{'ns a particle':>15}{'ns a node':>11}{'floor, ns':>11}{'floors':>8}"
    )
    for t in timings:
        times = f"{t.ns:15.1f}{t.ns / t.nodes:11.2f}{t.floor_ns:11.1f}"
        print(f"{t.row:28}{t.nodes:6}{times}{t.floors:8.2f}")
    return 0
