"""Whether the order of the expansion is enough."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sgmpi.analysis.noise import kind_of, lone_cell_histories, particle_profiles, sampling_variance
from sgmpi.analysis.reader import ResultFile
from sgmpi.analysis.scales import field_noise, is_uniform, particles_of, slowest_period
from sgmpi.case import Case
from sgmpi.case.species import Species
from sgmpi.chaos.response import MOST_SHARE
from sgmpi.mesh import Mesh
from sgmpi.output import hdf5

_PROFILES = ("density", "velocity", "temperature")
_BOXES = (10**6, 8), (32, 8), (16, 4)  # along each of one, two or three axes
_FAINT = 0.03  # a term below this, against the largest spread so far, is noise or does not matter
_MOST_ROWS = 10**5


class Shortfall(NamedTuple):
    time: float
    quantity: str


def shortfalls(case: Case, file: ResultFile) -> dict[str, Shortfall]:
    """The first for each input that has one. Below order 2 the highest degree tells nothing."""
    if not (file.rows("history") and any(each.order >= 2 for each in case.chaos.inputs)):
        return {}
    found = [*_of_the_field(case, file)]
    found += [each for s in case.plasma.species for each in _of_the_profiles(case, file, s)]
    found += _of_the_temperatures(case, file)
    firsts = (
        min((s for j, s in found if j == i), default=None) for i in range(len(case.chaos.inputs))
    )
    pairs = zip(case.chaos.inputs, firsts, strict=True)
    return {each.name: first for each, first in pairs if first and each.order >= 2}


def judged(case: Case, file: ResultFile) -> list[str]:
    """The quantities that `shortfalls` looks at."""
    if lone_cell_histories(case, file):
        return ["temperatures"]
    return ["field", *(_PROFILES if file.rows("profiles") else ())]


def _of_the_temperatures(case: Case, file: ResultFile) -> Iterator[tuple[int, Shortfall]]:
    rows = slice(None, None, 1 + file.rows("history") * case.chaos.nodes // _MOST_ROWS)
    for species, name in lone_cell_histories(case, file):
        time, values = file.read("history", "time", name, rows=rows)
        noise = 2 * values.max(axis=1) ** 2 / particles_of(case, species)
        energy = case.chaos.expand(values.T) ** 2
        largest = np.maximum.accumulate(energy[1:].sum(axis=0))
        for index, over in enumerate(_too_high(case, energy, largest, noise, len(time))):
            if over.any():
                yield index, Shortfall(float(time[over.argmax()]), name)


def _too_high(
    case: Case, energy: np.ndarray, largest: np.ndarray, noise: np.ndarray, trials: int
) -> Iterator[np.ndarray]:
    """For each input, where its highest degree holds too much of the terms' squares."""
    bar = np.maximum(MOST_SHARE * energy[1:].sum(axis=0), _FAINT**2 * largest)
    # Among many places and times, noise alone gives a few terms that are far above its rms.
    chance = 2 * np.log(20 * trials)
    for index, highest in enumerate(np.tensordot(case.chaos.highest.T * 1.0, energy, 1)):
        margin = max(4, chance * case.chaos.rules[index][1].max())
        yield highest > np.maximum(bar, margin * noise / case.settings.replicas)


def _of_the_field(case: Case, file: ResultFile) -> Iterator[tuple[int, Shortfall]]:
    """The share leaps whenever the field passes through zero, so its running median is judged:
    over the slowest species' plasma period, or a quarter of a shorter run.
    """
    rows = slice(None, None, 1 + file.rows("history") // _MOST_ROWS)
    time, spread, shares = file.read(
        "history", "time", "field_spread", "highest_degree_share", rows=rows
    )
    period = slowest_period(case) if case.settings.field.solver != "none" else np.inf
    reach = min(int(np.searchsorted(time, period / 2)), len(time) // 8)
    marked = spread * shares**0.5 > _FAINT * np.maximum.accumulate(spread)
    signal = spread > field_noise(case) * is_uniform(case)
    for index, large in enumerate((shares > MOST_SHARE) & marked & signal):
        so_far = np.cumsum(np.append(0, np.pad(large, reach, mode="reflect")))
        if (over := so_far[2 * reach + 1 :] - so_far[: len(time)] > reach).any():
            yield index, Shortfall(float(time[over.argmax()]), "field")


def _of_the_profiles(
    case: Case, file: ResultFile, species: Species
) -> Iterator[tuple[int, Shortfall]]:
    """Place by place, since a jump is a small part of a profile and spoils its band there."""
    (times,), names = file.read("profiles", "time"), particle_profiles(case, species)
    largest = np.zeros((len(names), 1))
    for rows in hdf5.pieces(len(times), 64 * case.chaos.nodes * case.mesh.cells):
        snapshots = zip(*file.read("profiles", *names, rows=rows), strict=True)
        for values, time in zip(snapshots, times[rows], strict=True):
            in_cells = sampling_variance(case, species, values, time)
            noise = np.array([_places(case.mesh, v, 2) for v in in_cells])
            energy = case.chaos.expand(np.stack([_places(case.mesh, v) for v in values], 1)) ** 2
            largest = np.maximum(largest, energy[1:].sum(axis=0).max(axis=1, keepdims=True))
            trials = noise.size * len(times)
            for index, over in enumerate(_too_high(case, energy, largest, noise, trials)):
                for which in np.flatnonzero(over.any(axis=1)):
                    yield index, Shortfall(float(time), kind_of(names[which]))


def _places(mesh: Mesh, values: np.ndarray, power: int = 1) -> np.ndarray:
    """Averages over small boxes, and then over large ones, where what noise hides may show.

    A variance has `power` 2.
    """
    found = []
    for count in _BOXES[mesh.dimensions - 1]:
        averages = values
        for a, cells in enumerate(mesh.shape):
            edges = np.unique(np.linspace(0, cells, min(count, cells) + 1).astype(int))
            averages = np.add.reduceat(averages, edges[:-1], axis=a - mesh.dimensions)
            averages /= mesh.along(a, np.diff(edges)) ** power
        found.append(averages.reshape(*values.shape[: -mesh.dimensions], -1))
    return np.concatenate(found, axis=-1)
