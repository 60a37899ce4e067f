"""Prints the projections of docs/performance.md, from the model of a step and the memory estimate.

Run it as `.venv/bin/python tools/projection.py`. It runs no case, and measures nothing.
"""

import sgmpi
from sgmpi.footprint import Footprint
from sgmpi.particles.grouping import groups_for
from sgmpi.particles.step_time import StepModel
from sgmpi.resources import rank_bytes

BOX = {"x": [0, 128], "y": [0, 128], "z": [0, 128], "cells": 128}
LARGE = {"domain": BOX, "plasma.density": "1 + alpha*cos(pi*x/16)", "particles.count": 1e10}
CASES = {
    "100 cells, 1e9 particles": {"particles.count": 1e9},
    "128^3 cells, 1e10 particles": LARGE,
    "the same, with an interpolated history": LARGE | {"output.history_field": "interpolated"},
    "the same, in one group": LARGE | {"parallel.groups": 1},
}


def main() -> None:
    for title, keys in CASES.items():
        case = sgmpi.load_case("landau_linear", keys)
        model = StepModel(case)
        alone = model.of(groups_for(case, 1)).total
        print(f"{title}\n ranks  groups  a step, ms  efficiency  mesh, MB  all, MB")
        for ranks in 256, 1024, 4096:
            groups = groups_for(case, ranks)
            step = model.of(groups).total
            footprint = Footprint(case, groups, min(groups, key=lambda each: len(each.ranks)))
            mesh = footprint.private()["domain.cells"] + footprint.tables
            times = f"{step / 1e6:12.1f}{alone / ranks / step:12.0%}"
            sizes = f"{mesh / 1e6:10.0f}{rank_bytes(case, ranks) / 1e6:9.0f}"
            print(f"{ranks:6}{len(groups):8}{times}{sizes}")


if __name__ == "__main__":
    main()
