"""Error against processor time on linear Landau damping: one Galerkin run, or Monte Carlo."""

import time
from typing import Any, NamedTuple

import numpy as np

from sgmpi.case import load_case
from sgmpi.cluster.communicator import Communicator
from sgmpi.cluster.timer import Timer
from sgmpi.output.quantities import histories
from sgmpi.particles.kinetic import Kinetic
from sgmpi.reference.answers import landau, over_uniform

_LOW, _HIGH = 0.05, 0.15


class Point(NamedTuple):
    method: str
    size: str
    seconds: float
    mean_error: float
    variance_error: float


def _timed_run(changes: dict[str, Any]) -> tuple[float, np.ndarray, np.ndarray]:
    """Seconds for loading and stepping, the nodes' weights, and the field norm as (time, node)."""
    case = load_case("landau_linear", changes)
    model = Kinetic(case, Communicator(alone=True), Timer())
    start = time.process_time()
    model.load()
    rows = [model.diagnose()]
    for step in range(case.schedule.steps):
        rows += filter(None, [model.advance(step, True)])
    seconds = time.process_time() - start
    model.close()
    return seconds, case.chaos.weights, np.array([histories(case, s)["field_norm"] for s in rows])


def cost_points(scale: float) -> list[Point]:
    """Each point is the root mean square over independent repeats."""
    mean, std = over_uniform(lambda alpha: landau(alpha, 20), _LOW, _HIGH, nodes=24)

    def point(method: str, size: str, repeats: list[tuple[float, np.ndarray, np.ndarray]]) -> Point:
        errors = []
        for _, weights, norms in repeats:
            average = norms @ weights
            variance = (norms - average[:, None]) ** 2 @ weights
            if method.startswith("Monte"):
                variance /= 1 - 1 / len(weights)
            pairs = (average, mean), (variance, std**2)
            errors.append([np.linalg.norm(a - b) / np.linalg.norm(b) for a, b in pairs])
        seconds = float(np.mean([each[0] for each in repeats]))
        return Point(
            method, size, seconds, *map(float, np.sqrt(np.mean(np.square(errors), axis=0)))
        )

    points = []
    for method, loading, shape in (
        ("sgmpi, quiet loading", "quiet", "linear"),
        ("sgmpi, the paper's sampling", "random", "nearest"),
    ):
        for count in (max(100, round(n * scale)) for n in (1e4, 3e4, 1e5, 3e5, 1e6)):
            changes = {"particles": {"count": count, "loading": loading, "shape": shape}}
            repeats = [_timed_run(changes | {"particles.seed": seed}) for seed in range(3)]
            points.append(point(method, f"{count:,} particles", repeats))

    count, draws = max(100, round(3e4 * scale)), 4 ** max(2, round(4 + np.log(scale) / np.log(4)))
    pool = [
        _timed_run(
            {"uncertain": {}, "constants.alpha": alpha, "particles": {"count": count, "seed": seed}}
        )
        for seed, alpha in enumerate(np.random.default_rng(0).uniform(_LOW, _HIGH, draws))
    ]
    for size in (size for size in (4, 16, 64, 256) if size <= draws):
        groups = [pool[start : start + size] for start in range(0, draws, size)]
        repeats = [
            (
                sum(run[0] for run in group),
                np.full(size, 1 / size),
                np.hstack([run[2] for run in group]),
            )
            for group in groups
        ]
        points.append(point("Monte Carlo over the input", f"{size} runs of {count:,}", repeats))
    return points
