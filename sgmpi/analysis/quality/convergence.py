"""Whether the order of the expansion is enough."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from sgmpi.analysis.quality.noise import (
    kind_of,
    lone_cell_histories,
    particle_profiles,
    sampling_variance,
)
from sgmpi.analysis.reading.result_file import ResultFile
from sgmpi.analysis.scales import field_noise, is_uniform, particles_of, slowest_period
from sgmpi.case import Case
from sgmpi.case.physics.species import Species
from sgmpi.chaos.basis import Chaos
from sgmpi.mesh import Mesh
from sgmpi.output.diagnostics.catalogue import is_profile
from sgmpi.output.storage import hdf5

_PROFILES = ("density", "velocity", "temperature")
_BOXES = (10**6, 8), (32, 8), (16, 4)  # along each of one, two or three axes
_FAINT = 0.03  # a term below this, against the largest spread so far, is noise or does not matter
_MOST_ROWS = 10**5
_IF_NOISE = ", or particles.count if the signal has sunk into noise"


class Shortfall(NamedTuple):
    time: float
    quantity: str


def lowest_judged(chaos: Chaos) -> int:
    """Below order 2 the highest degree tells nothing."""
    return 1 if chaos.is_regression else 2


def field_suspects(case: Case, file: ResultFile) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Times, the field's spread, and each suspect's share of its variance."""
    rows = slice(None, None, 1 + file.rows("history") // _MOST_ROWS)
    name = "leave_one_out" if case.chaos.is_regression else "highest_degree_share"
    time, spread, shares = file.read("history", "time", "field_spread", name, rows=rows)
    return time, spread, np.atleast_2d(shares)


def shortfalls(case: Case, file: ResultFile) -> dict[str, Shortfall]:
    """The first for each input that has one. A regression falls short for all of them at once."""
    chaos = case.chaos
    suspects = {
        each.name: 0 if chaos.is_regression else i
        for i, each in enumerate(chaos.inputs)
        if each.order >= lowest_judged(chaos)
    }
    if not (file.rows("history") and suspects):
        return {}
    found = [*_of_the_field(case, file)]
    found += [each for s in case.plasma.species for each in _of_the_profiles(case, file, s)]
    found += _of_the_temperatures(case, file)
    firsts = dict(sorted(found, reverse=True))
    return {name: firsts[index] for name, index in suspects.items() if index in firsts}


def complaints(case: Case, found: Mapping[str, Shortfall]) -> list[str]:
    """A line on each input whose order is not known to be enough; or one on a regression."""
    chaos, lines = case.chaos, []
    units = case.settings.user_units

    def symptom(shortfall: Shortfall, remedy: str) -> str:
        share = f"{chaos.tolerance:.0%} of the {shortfall.quantity}'s variance"
        if shortfall.quantity != "field" and is_profile(shortfall.quantity):
            return (
                f"{share} in places. {remedy}, though a front that moves with it converges slowly"
            )
        return f"{share}. {remedy}{_IF_NOISE * case.settings.kinetic}"

    if chaos.is_regression and found:
        first = min(found.values())
        lines.append(
            f"{max(each.order for each in chaos.inputs)} stops being enough at t = "
            f"{units.time(first.time, '.3g')}: the leave-one-out error is then over "
            + symptom(first, "Raise the order of the input that matters most")
        )
    for each in chaos.inputs:
        if each.order < lowest_judged(chaos):
            lines.append(f"{each.order} is too low to be judged for {each.name}")
        elif each.name in found and not chaos.is_regression:
            lines.append(
                f"{each.order} stops being enough for {each.name} at t = "
                f"{units.time(found[each.name].time, '.3g')}: its highest degree then holds over "
                + symptom(found[each.name], "Raise its order")
            )
    return lines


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
        energy = case.chaos.energies(values.T)
        largest = np.maximum.accumulate(case.chaos.variance_in(energy))
        for index, over in enumerate(_too_high(case, energy, largest, noise, len(time))):
            if over.any():
                yield index, Shortfall(float(time[over.argmax()]), name)


def _too_high(
    case: Case, energy: np.ndarray, largest: np.ndarray, noise: np.ndarray, trials: int
) -> Iterator[np.ndarray]:
    """For each suspect, where it holds too much."""
    chaos = case.chaos
    bar = np.maximum(chaos.tolerance * chaos.variance_in(energy), _FAINT**2 * largest)
    # Among many places and times, noise alone gives a few terms that are far above its rms.
    margins = chaos.noise_margins(2 * np.log(20 * trials))
    for held, margin in zip(
        np.tensordot(chaos.error_terms.T * 1.0, energy, 1), margins, strict=True
    ):
        yield held > np.maximum(bar, margin * noise / case.settings.replicas)


def _of_the_field(case: Case, file: ResultFile) -> Iterator[tuple[int, Shortfall]]:
    """The share leaps whenever the field passes through zero, so its running median is judged:
    over the slowest species' plasma period, or a quarter of a shorter run.
    """
    time, spread, shares = field_suspects(case, file)
    period = slowest_period(case) if case.settings.field.solver != "none" else np.inf
    reach = min(int(np.searchsorted(time, period / 2)), len(time) // 8)
    marked = spread * shares**0.5 > _FAINT * np.maximum.accumulate(spread)
    # Coulomb collisions part the nodes' particles at once, so a small spread is then noise.
    signal = spread > field_noise(case) * (is_uniform(case) or case.collisions.binary)
    for index, large in enumerate((shares > case.chaos.tolerance) & marked & signal):
        so_far = np.cumsum(np.append(0, np.pad(large, reach, mode="reflect")))
        if (over := large & (so_far[2 * reach + 1 :] - so_far[: len(time)] > reach)).any():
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
            energy = case.chaos.energies(np.stack([_places(case.mesh, v) for v in values], 1))
            largest = np.maximum(largest, case.chaos.variance_in(energy).max(axis=1, keepdims=True))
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
