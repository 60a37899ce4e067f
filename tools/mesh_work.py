"""Times each part of a step's work on the mesh, for docs/performance.md.

Run it as `.venv/bin/python tools/mesh_work.py`, and under `mpirun -n 2`. It takes a minute.
"""

import time
from collections import defaultdict
from collections.abc import Callable
from typing import TypeVar

import numpy as np

import sgmpi
from sgmpi.cluster.communicator import Communicator
from sgmpi.cluster.timer import Timer
from sgmpi.output.diagnostics.history import measure
from sgmpi.particles.kernels.sweep import Deposits
from sgmpi.particles.kinetic import Kinetic

Value = TypeVar("Value")
SIZES = [((n,) * 3, nodes) for n, nodes in ((32, 6), (64, 6), (128, 6), (64, 2), (64, 24))]
SIZES += [((512, 512), 6)]
PARTS = ("charge", "allreduce", "solve", "exchange", "table", "history")


def parts(cells: tuple[int, ...], nodes: int, comm: Communicator) -> list[float]:
    """In ns for each cell and node, on the slowest rank."""
    ends = {name: [0, count] for name, count in zip("xyz", cells, strict=False)}
    keys = {"domain": {**ends, "cells": cells}, "plasma.density": "1 + alpha*cos(2*pi*x/32)"}
    case = sgmpi.load_case(
        "landau_linear", keys | {"chaos.order": nodes - 1, "particles.count": 1e4}
    )
    model, seconds = Kinetic(case, comm, Timer()), defaultdict(list)
    model.load()

    def timed(own: str, sending: str, task: Callable[..., Value], *given: object) -> Value:
        comm.barrier()
        start, before = time.perf_counter(), model.timer.seconds["allreduce"]
        found = task(*given)
        sent = model.timer.seconds["allreduce"] - before
        seconds[own].append(time.perf_counter() - start - sent)
        seconds[sending].append(sent)
        return found

    for _ in range(7):
        charge = timed("charge", "allreduce", model.particles.deposit, Deposits(charge=True)).charge
        timed(
            "table", "", model.particles.kick, timed("solve", "exchange", model.field.solve, charge)
        )
        timed("history", "", measure, case, comm, [[model.diagnose()]])
    model.close()
    slowest = np.max(comm.gather([np.median(seconds[part]) for part in PARTS]), axis=0)
    return list(1e9 * slowest / (case.mesh.cells * nodes))


def main() -> None:
    comm = Communicator()
    lines = [f"{'cells':18}{'nodes':>6}" + "".join(f"{part:>11}" for part in PARTS)]
    for cells, nodes in SIZES:
        times = "".join(f"{each:11.1f}" for each in parts(cells, nodes, comm))
        lines.append(f"{' x '.join(map(str, cells)):18}{nodes:6}{times}")
    if comm.is_root:
        print(*lines, sep="\n")


if __name__ == "__main__":
    main()
