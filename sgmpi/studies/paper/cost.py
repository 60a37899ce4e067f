"""Error against processor time on linear Landau damping: in 1D against Monte Carlo, and in 2D."""

import time
from typing import Any, NamedTuple

import numpy as np

from sgmpi.case import load_case
from sgmpi.cluster.communicator import Communicator
from sgmpi.cluster.timer import Timer
from sgmpi.output.diagnostics.history import History
from sgmpi.particles.kinetic import Kinetic
from sgmpi.reference.answers import Statistics, landau, over_uniform
from sgmpi.reference.linear import Population, charge_wave

_LOW, _HIGH = 0.05, 0.15
_FAINT = 0.01  # the amplitudes in 2D, against those
_OBLIQUE = {
    "domain": {"x": [0, "2*pi/0.3"], "y": [0, "2*pi/0.4"], "cells": [64, 48]},
    "plasma.density": f"1 + {_FAINT}*alpha*cos(0.3*x + 0.4*y)",
    "chaos.order": 1,
}
Run = tuple[float, np.ndarray, np.ndarray]


class Point(NamedTuple):
    """The cost and the relative errors of one method at one size."""

    method: str
    size: str
    seconds: float
    mean_error: float
    variance_error: float
    dimensions: int = 1


def _timed_run(changes: dict[str, Any]) -> Run:
    """Return the seconds for loading and stepping, the weights, and the norm as (time, node)."""
    case = load_case("landau_linear", changes)
    model = Kinetic(case, Communicator(alone=True), Timer())
    start = time.process_time()
    model.load()
    rows = [model.diagnose()]
    for step in range(case.schedule.steps):
        rows += filter(None, [model.advance(step, True)])
    seconds = time.process_time() - start
    model.close()
    return seconds, case.chaos.weights, History(case, model.comm).totals([rows])["field_norm"][0]


def _point(method: str, size: str, repeats: list[Run], answer: Statistics) -> Point:
    """Return the root mean square error over independent repeats, with their mean time."""
    errors = []
    for _, weights, norms in repeats:
        average = norms @ weights
        variance = (norms - average[:, None]) ** 2 @ weights
        if method.startswith("Monte"):
            variance /= 1 - 1 / len(weights)
        pairs = (average, answer[0]), (variance, answer[1] ** 2)
        errors.append([np.linalg.norm(a - b) / np.linalg.norm(b) for a, b in pairs])
    seconds = float(np.mean([each[0] for each in repeats]))
    mean_error, variance_error = map(float, np.sqrt(np.mean(np.square(errors), axis=0)))
    return Point(method, size, seconds, mean_error, variance_error)


def _by_count(
    method: str, changes: dict[str, Any], scale: float, answer: Statistics
) -> list[Point]:
    """Return a method's points at several particle counts."""
    points = []
    for count in (max(100, round(n * scale)) for n in (1e4, 3e4, 1e5, 3e5, 1e6)):
        sized = changes | {"particles.count": count}
        repeats = [_timed_run(sized | {"particles.seed": seed}) for seed in range(3)]
        points.append(_point(method, f"{count:,} particles", repeats, answer))
    return points


def _in_the_plane(scale: float) -> list[Point]:
    """Return the points for a faint oblique wave in 2D, held against linear theory."""
    area = (2 * np.pi) ** 2 / (0.3 * 0.4)
    wave = charge_wave(0.5, np.arange(201) / 10, [Population(ripple=_FAINT)])
    norm = abs(wave) / 0.5 * (area / 2) ** 0.5
    answer = over_uniform(lambda alpha: alpha * norm, _LOW, _HIGH)
    points = _by_count("2D, quiet loading", _OBLIQUE, scale, answer)
    points += _by_count("2D, delta-f", _OBLIQUE | {"particles.delta_f": True}, scale, answer)
    return [point._replace(dimensions=2) for point in points]


def cost_points(scale: float) -> list[Point]:
    """Time every method and measure its errors. `scale` multiplies the particle counts."""
    answer = over_uniform(lambda alpha: landau(alpha, 20), _LOW, _HIGH, nodes=24)
    random = {"particles": {"loading": "random", "shape": "nearest"}}
    points = _by_count("sgmpi, quiet loading", {}, scale, answer)
    points += _by_count("sgmpi, the paper's sampling", random, scale, answer)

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
        runs = f"{size} runs of {count:,}"
        points.append(_point("Monte Carlo over the input", runs, repeats, answer))
    return points + _in_the_plane(scale)
