"""Whether an open run's particles, charge and energy balance with what entered and left."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from sgmpi.analysis.reading.result_file import ResultFile
from sgmpi.case import Case
from sgmpi.output.diagnostics.catalogue import quantities_of
from sgmpi.output.diagnostics.names import THINNING

_MOST_VALUES = 10**5  # of one history, over its times and nodes


def some_history(case: Case, file: ResultFile) -> dict[str, np.ndarray]:
    """Return every history at evenly spaced times that include the last, each as (time, node)."""
    names = "time", *quantities_of(case.settings)["history"], *THINNING
    rows = slice(0, -1, 1 + file.rows("history") * case.chaos.nodes // _MOST_VALUES)
    parts = (file.read("history", *names, rows=each) for each in (rows, slice(-1, None)))
    return dict(zip(names, map(np.concatenate, zip(*parts, strict=True)), strict=True))


def numbers(case: Case, history: Mapping[Any, Any]) -> list[np.ndarray]:
    """Return each species' physical number in the box, as (time, node)."""
    return [np.asarray(history[f"{s.prefix}number"]) for s in case.plasma.species]


def through_walls(case: Case, history: Mapping[Any, Any], name: str) -> np.ndarray:
    """Return the sum over the walls of a history such as "ion/absorbed"."""
    each = (np.asarray(history[f"walls/{w}/{name}"]) for w in case.settings.wall_names if w)
    return sum(each, np.zeros(np.shape(history["mass"])))


def energy_errors(history: Mapping[Any, Any]) -> np.ndarray:
    """Return the energy that nothing accounts for, as a share of all that the run handled."""
    total, work, given, taken, thinned = (
        np.asarray(history[name])
        for name in ("total_energy", "work", "energy_in", "energy_out", THINNING[1])
    )
    missing = total - total[0] - work - given + taken - thinned
    return missing / (
        np.maximum(total, total[0] + given + np.maximum(work, 0)).max(axis=0) + 1e-300
    )


def balance_errors(case: Case, history: Mapping[Any, Any]) -> dict[str, np.ndarray]:
    """Return the relative errors of the balances over time, each at its worst node."""
    present, errors = numbers(case, history), []
    for species, number in zip(case.plasma.species, present, strict=True):
        gained = through_walls(case, history, f"{species.prefix}emitted")
        gained += np.asarray(history[f"{species.prefix}born"]) + number[0]
        lost = through_walls(case, history, f"{species.prefix}absorbed")
        errors.append(abs(number - gained + lost) / (gained.max(axis=0) + 1e-300))
    found = {"particles": np.max(errors, axis=(0, 2))}
    if "charge" in history:
        charges = np.array(
            [s.charge * n for s, n in zip(case.plasma.species, present, strict=True)]
        )
        size = abs(charges).sum(axis=0).max(axis=0) + 1e-300
        found["charge"] = (abs(np.asarray(history["charge"]) - charges.sum(axis=0)) / size).max(
            axis=1
        )
    return found | {"energy": abs(energy_errors(history)).max(axis=1)}
