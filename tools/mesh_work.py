"""Times each part of a step's work on a large mesh, and counts its bytes, for docs/performance.md.

Run it as `.venv/bin/python tools/mesh_work.py`, and under `mpirun -n 2`. It takes a minute.
"""

import time
from collections import defaultdict
from collections.abc import Callable
from typing import Any

import numpy as np

import sgmpi
from sgmpi.cluster.communicator import Communicator
from sgmpi.cluster.rank_grid import RankGrid
from sgmpi.cluster.timer import Timer
from sgmpi.output.diagnostics.history import History
from sgmpi.output.gathering import Gathering
from sgmpi.particles.grouping import groups_for
from sgmpi.particles.kernels.sweep import Deposits
from sgmpi.simulation import new_models

SIZES = [((512, 512), 6), ((64, 64, 64), 6), ((128, 128, 128), 1), ((128, 128, 128), 6)]
PARTS = ("charge", "solve", "table", "gathering", "history")


def parts(cells: tuple[int, ...], nodes: int, groups: int) -> np.ndarray:
    """Return the most ns and the most bytes of any rank, for each cell and node, as (part, 2)."""
    ends = {name: [0, count] for name, count in zip("xyz", cells, strict=False)}
    keys = {"domain": {**ends, "cells": cells}, "plasma.density": "1 + alpha*cos(2*pi*x/32)"}
    keys |= {"chaos.order": nodes - 1, "particles.count": 1e3, "parallel.groups": groups}
    case, world = sgmpi.load_case("landau_linear", keys), Communicator()
    grid = RankGrid(world, groups_for(case, world.size))
    (model,) = new_models(case, grid, Timer())
    model.load()
    gathering, history, costs = Gathering(case, grid), History(case, world), defaultdict(list)

    def timed(part: str, task: Callable[..., Any], *given: object) -> Any:
        world.barrier()
        start, sent = time.perf_counter(), world.traffic.sent
        found = task(*given)
        costs[part].append([1e9 * (time.perf_counter() - start), world.traffic.sent - sent])
        return found

    for _ in range(9):
        charge = timed("charge", model.particles.deposit, Deposits(charge=True)).charge
        timed("table", model.particles.kick, timed("solve", model.field.solve, charge))
        row = timed("gathering", gathering.diagnostics, [model.diagnose()])
        timed("history", history.measure, [row])
    most = np.max(world.gather([np.median(costs[part], axis=0) for part in PARTS]), axis=0)
    model.close()
    world.close()
    return most / (case.mesh.cells * nodes)


def main() -> None:
    comm = Communicator()
    lines = ["ns, and in brackets bytes sent, for each cell and node"]
    lines.append(f"{'cells':18}{'nodes':>6}{'groups':>7}" + "".join(f"{p:>14}" for p in PARTS))
    for cells, nodes in SIZES:
        for groups in sorted({1, min(nodes, comm.size)}):
            costs = "".join(f"{ns:8.1f} ({sent:3.1f})" for ns, sent in parts(cells, nodes, groups))
            lines.append(f"{' x '.join(map(str, cells)):18}{nodes:6}{groups:7}{costs}")
    if comm.is_root:
        print(*lines, sep="\n")


if __name__ == "__main__":
    main()
