"""Measures how often the error bars cover the truth, for the table in docs/validation.md.

Run it as `.venv/bin/python tools/error_coverage.py [PROBLEM ...]`. It takes about ten minutes. With
`--folder` the runs are kept, and are used again the next time.
"""

import argparse
import hashlib
import tempfile
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy import stats
from scipy.stats import qmc

import sgmpi
from sgmpi.chaos.response import even_levels

Keys = dict[str, Any]
Pick = Callable[[sgmpi.Result], Any]  # It returns what `Result.statistics` takes, and its place.
KINDS = "mean", "std", "Sobol index", "quantile", "probability"
LEVELS = [0.05, 0.5, 0.95]
BOUND_LEVELS = [0.2, 0.7]  # Probabilities are of being below these true quantiles.
LARGE_BAR = 0.02


class Truth(NamedTuple):
    """The true statistics, each with a last axis over times and places."""

    mean: np.ndarray
    std: np.ndarray
    sobol: np.ndarray  # the first-order indices and then the total ones
    draws: np.ndarray


class Problem(NamedTuple):
    """A case, the settings that it is run with, and the quantities that are compared."""

    case: Keys
    settings: Sequence[Keys]
    quantities: Sequence[tuple[str, Keys]]  # each name, with its times and places
    # The truth is that of these runs, which stand for equal parts of the inputs' range.
    references: Sequence[Keys] = ()
    # Or it is this function of the inputs, the time and x.
    closed_form: Callable[..., np.ndarray] | None = None


def uniform(low: float, high: float) -> Keys:
    return {"distribution": "uniform", "low": low, "high": high}


def normal(mean: float, std: float) -> Keys:
    return {"distribution": "normal", "mean": mean, "std": std}


def orders(*values: int) -> list[Keys]:
    return [{"chaos.order": order} for order in values]


def in_parts(name: str, low: float, high: float) -> list[Keys]:
    """Return eight runs of 50 nodes, which together cover a uniform input's range."""
    edges = np.linspace(low, high, 9).tolist()
    return [{f"uncertain.{name}": uniform(*edges[i : i + 2]), "chaos.order": 49} for i in range(8)]


def case_of(inputs: Keys, domain: Keys, plasma: list[Keys], count: float, end: float) -> Keys:
    return {
        "uncertain": inputs,
        "domain": domain,
        "plasma": plasma,
        "particles": {"count": count},
        "time": {"step": 0.2, "end": end},
        "output": {"phase_space": False, "snapshot_every": end / 5},
    }


def at(end: float, side: float = 0, axes: str = "x") -> Keys:
    """Return five times up to `end`, with some places along each axis if there is a `side`."""
    places = np.linspace(0.03, 0.97, 12 if len(axes) == 1 else 4) * side
    return {"time": np.linspace(0.2, 1, 5) * end} | dict.fromkeys(axes if side else "", places)


def streaming_density(time: float, x: float, **z: np.ndarray) -> np.ndarray:
    """Return the density of the two streaming gases below, as the mesh's linear shape sees it."""
    z = {"n": 1, "h": 0, "b": 0, "W": 1, "phase": 0} | z
    first = z["a"] * np.cos(x - z["u"] * time + z["phase"]) * np.exp(-z["T"] * time**2 / 2)
    second = z["b"] * np.cos(x) * np.exp(-z["W"] * time**2 / 2)
    seen = np.sinc(1 / 32) ** 2
    return z["n"] * (1 + seen * first) + z["h"] * (1 + seen * second)


RING = {"x": [0, "2*pi"], "cells": 32}
FIRST_GAS = {"density": "n*(1 + a*cos(x + phase))", "drift": "u", "temperature": "T"}
SECOND_GAS = {"density": "h*(1 + b*cos(x))", "temperature": "W"}
GAS_INPUTS = {
    "a": uniform(0.2, 0.5),
    "u": normal(0.5, 0.3),
    "T": {"distribution": "lognormal", "mu": -1, "sigma": 0.3},
}
MORE_INPUTS = {"n": normal(1, 0.03), "phase": uniform(-0.4, 0.4), "h": uniform(0.3, 0.4)}
MORE_INPUTS |= {"b": uniform(0.1, 0.6), "W": uniform(0.2, 1)}
NEUTRAL = {"field": {"solver": "none"}}
BEAMS = [
    {"density": "0.5*(1 + 0.01*cos(pi*x/15) + 0.002*sin(pi*x/30))", "drift": "u", "temperature": 1},
    {"density": 0.5, "drift": "-u", "temperature": 1},
]
WAVE = [{"density": "1 + a*cos(x/2)", "temperature": "T"}]
WAVE_INPUTS = {"a": uniform(0.05, 0.3), "T": uniform(0.7, 1.3)}
LINE = {"x": [0, "4*pi"], "cells": 32}
WAVE_QUANTITIES = [("field", at(10, 12)), ("density", at(10, 12)), ("kinetic_energy", at(10))]
HOLES = case_of({"u": uniform(2.6, 3.4)}, {"x": [0, 60], "cells": 64}, BEAMS, 2e4, 100)

PROBLEMS = {
    "smooth": Problem(
        case_of(WAVE_INPUTS, LINE, WAVE, 1e5, 10),
        orders(2, 3, 4, 5, 7),
        WAVE_QUANTITIES,
        orders(24),
    ),
    "kinked": Problem(
        case_of(
            {"edge": uniform(3, 5), "u": uniform(0.2, 0.6)},
            {"x": [0, 10], "cells": 50},
            [{"density": "max(0.2, 2 - abs(x - edge))", "drift": "u", "temperature": 0.002}],
            2e4,
            4,
        )
        | NEUTRAL,
        orders(2, 3, 5, 8, 12),
        [("density", at(4) | {"x": np.linspace(2.5, 7.5, 12)})],
        orders(47),
    ),
    "jump": Problem(
        case_of(
            {"edge": uniform(3, 5), "u": uniform(0.2, 0.6)},
            {"x": [0, 10], "cells": 50},
            [{"density": "where(x < edge, 1, 0.2)", "drift": "u", "temperature": 0.002}],
            2e4,
            4,
        )
        | NEUTRAL,
        orders(2, 3, 5, 8, 12),
        [("density", at(4) | {"x": np.linspace(3.5, 6.5, 12)})],
        orders(47),
    ),
    "chaotic": Problem(
        HOLES,
        orders(3, 4, 6, 9, 15, 30),
        [("field", at(100, 60)), ("density", at(100, 60)), ("field_norm", at(100))],
        in_parts("u", 2.6, 3.4),
    ),
    "noisy": Problem(
        case_of(GAS_INPUTS, RING, [FIRST_GAS | {"density": "1 + a*cos(x)"}], 5e3, 3) | NEUTRAL,
        [
            {"chaos.order": 3, "particles.loading": "random", "particles.replicas": count}
            | {"particles.seed": count}
            for count in (2, 3, 4, 8, 16)
        ],
        [("density", at(3, 6.2))],
        closed_form=streaming_density,
    ),
    "many inputs": Problem(
        case_of(GAS_INPUTS | MORE_INPUTS, RING, [FIRST_GAS, SECOND_GAS], 5e4, 3) | NEUTRAL,
        [
            {"chaos": {"design": "regression", "order": order}, "particles.replicas": 4}
            for order in (1, 2, 3)
        ],
        [("density", at(3, 6.2))],
        closed_form=streaming_density,
    ),
    "regression": Problem(
        case_of(WAVE_INPUTS, LINE, WAVE, 1e5, 10),
        [{"chaos": {"design": "regression", "order": order}} for order in (2, 3, 4, 6)],
        WAVE_QUANTITIES,
        orders(24),
    ),
    "2D": Problem(
        case_of(
            {"u": uniform(2.5, 3.2), "a": uniform(0.02, 0.1)},
            {"x": [0, 30], "y": [0, 30], "cells": 24},
            [BEAMS[0] | {"density": "0.5*(1 + a*cos(pi*x/15)*cos(pi*y/15))"}, BEAMS[1]],
            6e4,
            30,
        ),
        orders(2, 3, 5, 7),
        [("field", at(30, 30, "xy")), ("density", at(30, 30, "xy")), ("field_norm", at(30))],
        orders(21),
    ),
    "projected": Problem(
        HOLES,
        [{"chaos.order": order, "chaos.nodes": 2 * order} for order in (3, 5, 8)],
        [("field", at(100, 60)), ("density", at(100, 60)), ("field_norm", at(100))],
        in_parts("u", 2.6, 3.4),
    ),
}


def result_of(case: Keys, keys: Keys, folder: Path) -> sgmpi.Result:
    loaded = sgmpi.load_case(case, keys)
    path = folder / f"{hashlib.sha256(loaded.toml.encode()).hexdigest()[:16]}.h5"
    return sgmpi.open_result(path) if path.exists() else sgmpi.run(loaded, path)


def flat(statistic: xr.DataArray, leading: int = 0) -> np.ndarray:
    return statistic.values.reshape(*statistic.shape[:leading], -1)


def indices_of(source: Any) -> np.ndarray:
    """Return the Sobol indices of a `Statistics`, or their errors, as (index, column)."""
    return np.vstack([flat(source.sobol_first, 1), flat(source.sobol_total, 1)])


def truth_of_runs(laws: Sequence[sgmpi.Statistics], inputs: int) -> Truth:
    means = np.array([flat(law.mean) for law in laws])
    variance = np.mean([flat(law.variance) for law in laws], axis=0) + means.var(axis=0)
    draws = [flat(law.outcomes(even_levels(inputs, 2**15 // len(laws))), 1) for law in laws]
    return Truth(means.mean(axis=0), variance**0.5, indices_of(laws[0]), np.vstack(draws))


def truth_of_formula(problem: Problem, result: sgmpi.Result, like: xr.DataArray) -> Truth:
    """Sample the closed form, and find its Sobol indices by Saltelli's method."""
    time, x = (each.values.reshape(-1, 1) for each in xr.broadcast(like.time, like.x))

    def formula(levels: np.ndarray) -> np.ndarray:
        assert problem.closed_form
        inputs = {
            each.name: each.law.from_standard(each.law.standard_quantile(row))
            for each, row in zip(result.chaos.inputs, levels, strict=True)
        }
        return problem.closed_form(time, x, **inputs)

    count = len(result.inputs)
    draws = formula(qmc.Sobol(count, seed=0).random(2**17).T).T
    a, b = np.split(qmc.Sobol(2 * count, seed=0).random(2**16).T, 2)
    mixed = [np.where(np.arange(count)[:, None] == i, b, a) for i in range(count)]
    found = stats.sobol_indices(
        func={"f_A": formula(a), "f_B": formula(b), "f_AB": np.array([*map(formula, mixed)])},
        n=a.shape[1],
    )
    sobol = np.vstack([found.first_order.T, found.total_order.T])
    return Truth(draws.mean(axis=0), draws.std(axis=0), sobol, draws)


def comparisons(law: sgmpi.Statistics, truth: Truth) -> Iterator[tuple[str, np.ndarray]]:
    """Yield each kind of statistic with its misses, its bars, and the sizes that they are of."""

    def rows(ours: np.ndarray, true: np.ndarray, bar: np.ndarray, size: Any) -> np.ndarray:
        arrays = np.array(np.broadcast_arrays(abs(ours - true), bar, size))
        return arrays[..., truth.std > 1e-9].reshape(3, -1)

    error, size = law.error, np.hypot(truth.mean, truth.std)
    yield "mean", rows(flat(law.mean), truth.mean, flat(error.mean), size)
    yield "std", rows(flat(law.std), truth.std, flat(error.std), truth.std)
    if len(truth.sobol) > 2:
        yield "Sobol index", rows(indices_of(law), truth.sobol, indices_of(error), 1)
    true = np.quantile(truth.draws, LEVELS, axis=0)
    ours, bars = (flat(each.quantile(LEVELS), 1) for each in (law, error))
    yield "quantile", rows(ours, true, bars, size)
    for bounds in np.quantile(truth.draws, BOUND_LEVELS, axis=0):
        # A call takes one bound, and each time and place has its own.
        ours, bars = (
            np.array(
                [flat(each.probability(below=b))[i] for i, b in enumerate(bounds) if i % 5 == 0]
            )
            for each in (law, error)
        )
        true = (truth.draws < bounds).mean(axis=0)[::5]
        found = np.array([abs(ours - true), bars, np.ones(len(bars))])
        yield "probability", found[:, truth.std[::5] > 1e-9]


def measure(problem: Problem, folder: Path) -> list[dict[str, np.ndarray]]:
    """Return, for each of a problem's settings, each kind's (miss, bar, size) over all numbers."""
    results = [result_of(problem.case, keys, folder) for keys in problem.settings]
    references = [result_of(problem.case, keys, folder) for keys in problem.references]
    found: list[dict[str, list[np.ndarray]]] = [defaultdict(list) for _ in results]
    for name, place in problem.quantities:
        laws = [result.statistics(name, at=place) for result in results]
        if problem.closed_form:
            truth = truth_of_formula(problem, results[0], laws[0].mean)
        else:
            parts = [each.statistics(name, at=place) for each in references]
            truth = truth_of_runs(parts, len(results[0].inputs))
        for law, own in zip(laws, found, strict=True):
            for kind, rows in comparisons(law, truth):
                own[kind].append(rows)
    return [{kind: np.hstack(rows) for kind, rows in own.items()} for own in found]


def score(rows: np.ndarray) -> tuple[float, float]:
    """Return the share that two bars cover, and the large bars' median over their misses'."""
    miss, bar, size = rows
    large = bar > LARGE_BAR * size
    caution = np.median(bar[large]) / np.median(miss[large]) if large.any() else np.nan
    return float((miss <= 2 * bar).mean()), float(caution)


def table_row(title: str, found: Sequence[dict[str, np.ndarray]]) -> str:
    cells = []
    for kind in KINDS:
        if kind not in found[0]:
            cells.append("")
            continue
        covered, caution = score(np.hstack([each[kind] for each in found]))
        cells.append(f"{covered:.0%}" + (f", {caution:.1f}" if np.isfinite(caution) else ""))
    return f"| {title} | {' | '.join(cells)} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="*", metavar="PROBLEM", help=", ".join(PROBLEMS))
    parser.add_argument("--folder", type=Path, help="where the runs are kept")
    parser.add_argument("--each", action="store_true", help="add a row for each setting")
    options = parser.parse_args()
    warnings.simplefilter("ignore", RuntimeWarning)  # Many of these runs are poor on purpose.
    print(f"| problem | {' | '.join(KINDS)} |")
    with tempfile.TemporaryDirectory() as scratch:
        for name in options.problems or PROBLEMS:
            found = measure(PROBLEMS[name], options.folder or Path(scratch))
            print(table_row(name, found), flush=True)
            if options.each:
                for keys, own in zip(PROBLEMS[name].settings, found, strict=True):
                    print(table_row(f"  {keys}", [own]))


if __name__ == "__main__":
    main()
