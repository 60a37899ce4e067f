"""Whether the order of the expansion is enough."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sgmpi.analysis.reader import ResultFile
from sgmpi.analysis.scales import field_noise, is_uniform, plasma_period
from sgmpi.case import Case
from sgmpi.chaos.response import MOST_SHARE
from sgmpi.output import hdf5
from sgmpi.output.quantities import rounding
from sgmpi.particles.partition import Partition

PROFILES = ("density", "velocity", "temperature")
_FAINT = 0.03  # a term below this, against the largest spread so far, is noise or does not matter
_MOST_ROWS = 10**5


class Shortfall(NamedTuple):
    time: float
    quantity: str


def shortfalls(case: Case, file: ResultFile) -> dict[str, Shortfall]:
    """The first for each input that has one. Below order 2 the highest degree tells nothing."""
    if not (file.rows("history") and any(each.order >= 2 for each in case.chaos.inputs)):
        return {}
    found = [*_of_the_field(case, file), *_of_the_profiles(case, file)]
    firsts = (
        min((s for j, s in found if j == i), default=None) for i in range(len(case.chaos.inputs))
    )
    pairs = zip(case.chaos.inputs, firsts, strict=True)
    return {each.name: first for each, first in pairs if first and each.order >= 2}


def _of_the_field(case: Case, file: ResultFile) -> Iterator[tuple[int, Shortfall]]:
    """The share leaps whenever the field passes through zero, so its running median is judged:
    over one plasma period, or a quarter of a shorter run.
    """
    rows = slice(None, None, 1 + file.rows("history") // _MOST_ROWS)
    time, spread, shares = file.read(
        "history", "time", "field_spread", "highest_degree_share", rows=rows
    )
    period = plasma_period(case) if case.settings.field.solver != "none" else np.inf
    reach = min(int(np.searchsorted(time, period / 2)), len(time) // 8)
    marked = spread * shares**0.5 > _FAINT * np.maximum.accumulate(spread)
    signal = spread > field_noise(case) * is_uniform(case)
    for index, large in enumerate((shares > MOST_SHARE) & marked & signal):
        so_far = np.cumsum(np.append(0, np.pad(large, reach, mode="reflect")))
        if (over := so_far[2 * reach + 1 :] - so_far[: len(time)] > reach).any():
            yield index, Shortfall(float(time[over.argmax()]), "field")


def _of_the_profiles(case: Case, file: ResultFile) -> Iterator[tuple[int, Shortfall]]:
    """Place by place, since a jump is a small part of a profile and spoils its band there."""
    (times,), largest = file.read("profiles", "time"), np.zeros((len(PROFILES), 1))
    for rows in hdf5.pieces(len(times), 32 * case.chaos.nodes * case.mesh.cells):
        snapshots = np.stack(file.read("profiles", *PROFILES, rows=rows), axis=2)
        for values, time in zip(snapshots, times[rows], strict=True):
            # What noise hides in a cell may show in an average over many.
            noise = _with_averages(_noise(case, values, time), power=2)
            energy = case.chaos.expand(_with_averages(values)) ** 2
            variance = energy[1:].sum(axis=0)
            largest = np.maximum(largest, variance.max(axis=1, keepdims=True))
            bar = np.maximum(np.maximum(MOST_SHARE * variance, _FAINT**2 * largest), 4 * noise)
            over = np.tensordot(case.chaos.highest.T * 1.0, energy, 1) > bar
            for index, which in np.argwhere(over.any(axis=2)):
                yield index, Shortfall(float(time), PROFILES[which])


def _with_averages(values: np.ndarray, power: int = 1) -> np.ndarray:
    """The cells, and after them eight stretches of the domain. A variance has `power` 2."""
    edges = np.unique(np.linspace(0, values.shape[-1], 9).astype(int))
    averages = np.add.reduceat(values, edges[:-1], axis=-1) / np.diff(edges) ** power
    return np.concatenate([values, averages], axis=-1)


def _noise(case: Case, values: np.ndarray, time: float) -> np.ndarray:
    """The variance (quantity, x) that sampling and rounding give values (node, quantity, x)."""
    density, _, temperature = values.swapaxes(0, 1)
    noise = np.array([rounding(case, name, density[0]) ** 2 for name in PROFILES])
    if case.settings.kinetic:
        heaviest = (case.plasma.mass.T / Partition.of(case).counts).max(axis=1, keepdims=True)
        one = heaviest / case.mesh.cell_volume  # the density of one particle
        each = one / np.maximum(density, one)
        quiet = time == 0 and case.settings.particles.loading == "quiet"
        noise[0] += (one * (one * len(case.plasma.mass) if quiet else density + one)).max(axis=0)
        noise[1:] += np.max([temperature * each, 2 * temperature**2 * each], axis=1)
        noise[1:, (density < 10 * one).any(axis=0)] = np.inf
    return noise
