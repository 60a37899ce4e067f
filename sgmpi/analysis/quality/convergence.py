"""Whether the order of the expansion is enough.

It is while the surrogate holds, so that its mean square error between the nodes is only a small
share of the variance. A Gauss grid has an indicator of that share for each input, from how its
coefficients fall. A regression has one for all inputs together, which is its leave-one-out error.
"""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from sgmpi.analysis.quality.noise import (
    particle_profiles,
    sampling_variance,
    single_cell_histories,
    verdict_name,
)
from sgmpi.analysis.reading.result_file import ResultFile
from sgmpi.analysis.scales import field_noise, is_uniform, particles_of, slowest_period
from sgmpi.case import Case
from sgmpi.case.physics.species import Species
from sgmpi.chaos.basis import Chaos
from sgmpi.chaos.standard_errors import SURROGATE_FAILS
from sgmpi.chaos.truncation import between_nodes_from_top
from sgmpi.mesh import Mesh
from sgmpi.output.diagnostics.catalogue import is_profile
from sgmpi.output.storage import hdf5

_PROFILES = ("density", "velocity", "temperature")
# For each number of axes, how many small and how many large regions lie along each axis.
_REGIONS = {1: (10**6, 8), 2: (32, 8), 3: (16, 4)}
_FAINT = 0.03  # A term below this share of the largest spread so far is noise, or is harmless.
_MOST_ROWS = 10**5


class Shortfall(NamedTuple):
    """The first time at which an order is not enough, and the quantity that shows it."""

    time: float
    quantity: str


class FieldIndicators(NamedTuple):
    """The error indicators of the electric field, through the history."""

    time: np.ndarray
    spread: np.ndarray  # the field's standard deviation, as a norm over the domain
    shares: np.ndarray  # of the field's variance, indexed by (indicator, time)


Findings = Iterator[tuple[int, Shortfall]]  # each with the index of its error indicator


def _lowest_judged_order(chaos: Chaos) -> int:
    # On a Gauss grid of order 1, the highest degree holds all of the variance.
    return 1 if chaos.is_regression else 2


def field_indicators(case: Case, file: ResultFile) -> FieldIndicators:
    """Return the field's error indicators, at no more than about 100,000 times."""
    rows = slice(None, None, 1 + file.rows("history") // _MOST_ROWS)
    name = "leave_one_out" if case.chaos.is_regression else "highest_degree_share"
    time, spread, shares = file.read("history", "time", "field_spread", name, rows=rows)
    if not case.chaos.is_regression:
        orders = (max(each.order, 1) for each in case.chaos.inputs)
        shares = np.array(list(map(between_nodes_from_top, shares, orders)))
    return FieldIndicators(time, spread, np.atleast_2d(shares))


def shortfalls(case: Case, file: ResultFile) -> dict[str, Shortfall]:
    """Return the first shortfall of each input that has one, by the input's name.

    A regression falls short for all of its inputs at once.
    """
    chaos = case.chaos
    indicator_of = {
        each.name: 0 if chaos.is_regression else index
        for index, each in enumerate(chaos.inputs)
        if each.order >= _lowest_judged_order(chaos)
    }
    if not (file.rows("history") and indicator_of):
        return {}
    found = list(_field_shortfalls(case, file))
    for species in case.plasma.species:
        found += _profile_shortfalls(case, file, species)
    found += _single_cell_shortfalls(case, file)
    first: dict[int, Shortfall] = {}
    for indicator, shortfall in sorted(found):
        first.setdefault(indicator, shortfall)
    return {name: first[index] for name, index in indicator_of.items() if index in first}


def unjudged(case: Case) -> list[str]:
    """Return a line on each input whose order is too low to show whether it is enough.

    Here and below, a line begins with the order, so that it can follow the word "order".
    """
    return [
        f"{each.order} is too low to be judged for {each.name}"
        for each in case.chaos.inputs
        if each.order < _lowest_judged_order(case.chaos) and not each.is_exact
    ]


def shortfall_lines(case: Case, found: Mapping[str, Shortfall]) -> list[str]:
    """Return a line on each input whose order stops being enough, or one on a regression."""
    chaos = case.chaos

    def line(order: int, whose: str, first: Shortfall) -> str:
        in_places = " in places" if first.quantity != "field" and is_profile(first.quantity) else ""
        return (
            f"{order} stops being enough{whose} at t = "
            f"{case.settings.user_units.time(first.time, '.3g')}: the surrogate of the "
            f"{first.quantity} then fails{in_places}, with an error of over {SURROGATE_FAILS:.0%} "
            "of the variance"
        )

    if chaos.is_regression and found:
        return [line(max(each.order for each in chaos.inputs), "", min(found.values()))]
    inputs = (each for each in chaos.inputs if each.name in found)
    return [line(each.order, f" for {each.name}", found[each.name]) for each in inputs]


def judged_quantities(case: Case, file: ResultFile) -> list[str]:
    """Return the names of the quantities that `shortfalls` looks at."""
    if single_cell_histories(case, file):
        return ["temperatures"]
    first = "density" if case.settings.field.solver == "none" else "field"
    return list(dict.fromkeys([first, *_PROFILES])) if file.rows("profiles") else [first]


def _indicators_exceeded(
    case: Case, energies: np.ndarray, largest: np.ndarray, noise: np.ndarray, trials: int
) -> Iterator[np.ndarray]:
    """Yield, for each error indicator, a mask of the values at which it is too high.

    Parameters
    ----------
    energies
        The squares of the expansion's terms, as `Chaos.energies` gives them.
    largest
        The largest variance so far.
    noise
        The variance that particle noise gives one replica.
    trials
        The number of places and times that are judged in all.
    """
    chaos = case.chaos
    tolerated = SURROGATE_FAILS * chaos.variance_in(energies)
    # Among many places and times, noise alone gives a few terms that are far above its rms.
    margins = chaos.noise_margins(2 * np.log(20 * trials))
    tops = np.tensordot(chaos.error_terms.T.astype(float), energies, 1)
    errors = chaos.unresolved(energies.reshape(len(energies), -1)).reshape(tops.shape)
    for error, top, margin in zip(errors, tops, margins, strict=True):
        above_noise = top > np.maximum(margin * noise / case.settings.replicas, _FAINT**2 * largest)
        yield above_noise & (error > tolerated)


def _single_cell_shortfalls(case: Case, file: ResultFile) -> Findings:
    """Judge a case of one cell by the histories of its temperatures."""
    rows = slice(None, None, 1 + file.rows("history") * case.chaos.nodes // _MOST_ROWS)
    for species, name in single_cell_histories(case, file):
        time, values = file.read("history", "time", name, rows=rows)
        noise = 2 * values.max(axis=1) ** 2 / particles_of(case, species)
        energies = case.chaos.energies(values.T)
        largest = np.maximum.accumulate(case.chaos.variance_in(energies))
        masks = _indicators_exceeded(case, energies, largest, noise, trials=len(time))
        for indicator, exceeded in enumerate(masks):
            if exceeded.any():
                yield indicator, Shortfall(float(time[exceeded.argmax()]), name)


def _field_shortfalls(case: Case, file: ResultFile) -> Findings:
    """Judge the field by the running median of each indicator.

    An indicator leaps whenever the field passes through zero. So it must be too high for most of
    the slowest species' plasma period, or for most of a quarter of a shorter run.
    """
    time, spread, shares = field_indicators(case, file)
    period = slowest_period(case) if case.settings.field.solver != "none" else np.inf
    half_window = min(int(np.searchsorted(time, period / 2)), len(time) // 8)
    matters = spread * shares**0.5 > _FAINT * np.maximum.accumulate(spread)
    # A small spread is only noise if nothing seeds a wave, or if Coulomb collisions make the
    # particles of different nodes part at once.
    noise = field_noise(case) if is_uniform(case) or case.collisions.binary else 0.0
    too_high = (shares > SURROGATE_FAILS) & matters & (spread > noise)
    for indicator, high in enumerate(too_high):
        so_far = np.cumsum(np.append(0, np.pad(high, half_window, mode="reflect")))
        in_window = so_far[2 * half_window + 1 :] - so_far[: len(time)]
        exceeded = high & (in_window > half_window)
        if exceeded.any():
            yield indicator, Shortfall(float(time[exceeded.argmax()]), "field")


def _profile_shortfalls(case: Case, file: ResultFile, species: Species) -> Findings:
    """Judge a species' profiles place by place, since a jump spoils only a small part of one."""
    (times,) = file.read("profiles", "time")
    names = particle_profiles(case, species)
    largest = np.zeros((len(names), 1))
    for rows in hdf5.pieces(len(times), 64 * case.chaos.nodes * case.mesh.cells):
        snapshots = zip(*file.read("profiles", *names, rows=rows), strict=True)
        for profiles, time in zip(snapshots, times[rows], strict=True):
            in_cells = sampling_variance(case, species, profiles, time)
            noise = np.array([_region_means(case.mesh, each, power=2) for each in in_cells])
            means = np.stack([_region_means(case.mesh, each) for each in profiles], axis=1)
            energies = case.chaos.energies(means)
            variance = case.chaos.variance_in(energies)
            largest = np.maximum(largest, variance.max(axis=1, keepdims=True))
            masks = _indicators_exceeded(case, energies, largest, noise, noise.size * len(times))
            for indicator, exceeded in enumerate(masks):
                for profile in np.flatnonzero(exceeded.any(axis=1)):
                    yield indicator, Shortfall(float(time), verdict_name(names[profile]))


def _region_means(mesh: Mesh, values: np.ndarray, *, power: int = 1) -> np.ndarray:
    """Return the means over small regions and then over large ones, along one last axis.

    A large region may show what noise hides in a small one. For the variance of such a mean, give
    the cells' variances and `power=2`.
    """
    found = []
    for count in _REGIONS[mesh.dimensions]:
        means = values
        for a, cells in enumerate(mesh.shape):
            edges = np.unique(np.linspace(0, cells, min(count, cells) + 1).astype(int))
            means = np.add.reduceat(means, edges[:-1], axis=a - mesh.dimensions)
            means /= mesh.along(a, np.diff(edges)) ** power
        found.append(means.reshape(*values.shape[: -mesh.dimensions], -1))
    return np.concatenate(found, axis=-1)
