"""Sobol indices, which share out a quantity's variance among the inputs.

Every term of an expansion belongs to the set of inputs that it depends on. An index adds up the
variance of some of those sets. No set's share is negative and they sum to 1, so the indices agree
with one another even after noise has been taken out.
"""

import itertools
from collections.abc import Callable, Sequence

import numpy as np

from sgmpi.chaos.basis import Chaos, ordered_product, weighted_sum
from sgmpi.chaos.gauss import GaussGrid
from sgmpi.chaos.moments import mean_and_variance, ratio_where, weights_given

FIRST, TOTAL, SECOND = "sobol_first", "sobol_total", "sobol_second"
Kind = str | frozenset[int]  # one of those, or the places of a group of inputs


def counted_in(kind: Kind, involved: np.ndarray) -> np.ndarray:
    """Return a mask (index, row) of the rows that each index adds up.

    `involved` is (row, input), and marks the inputs that a term or a set depends on. Second-order
    indices are those of all ordered pairs of inputs, in one list.
    """
    size = involved.sum(axis=1)
    if isinstance(kind, frozenset):  # A group has all that depends on its inputs alone.
        return ((involved[:, sorted(kind)].sum(axis=1) == size) & (size > 0))[None]
    if kind == SECOND:
        both = involved.T[:, None] & involved.T & ~np.eye(involved.shape[1], dtype=bool)[..., None]
        return both.reshape(involved.shape[1] ** 2, len(involved)) & (size == 2)
    return involved.T & (size == 1) if kind == FIRST else involved.T


def _without_noise(
    squares: Callable[[np.ndarray], np.ndarray], values: np.ndarray, scatter: Sequence[np.ndarray]
) -> np.ndarray:
    """Return a quadratic measure of the values, less that of each replica's scatter."""
    found = squares(values)
    for each in scatter:
        found = found - squares(each)
    return found


def _shares_of_sets(
    chaos: Chaos, energies: np.ndarray, rounding: np.ndarray | float
) -> tuple[np.ndarray, np.ndarray]:
    """Return the sets as a mask (set, input), and their shares of the variance as (set, ...)."""
    sets, set_of_term = np.unique(chaos.terms > 0, axis=0, return_inverse=True)
    parts = np.zeros((len(sets), *energies.shape[1:]))  # The first set is empty, and has no part.
    for place, energy in zip(set_of_term.ravel()[1:], energies[1:], strict=True):
        parts[place] += energy
    # Without its noise a part may be below zero. Interactions are many, and clipping them all would
    # inflate their sum, so they are scaled back to it.
    joint = sets.sum(axis=1) > 1
    interactions = np.maximum(weighted_sum(joint, parts), 0)
    parts = np.maximum(parts, 0)
    clipped = weighted_sum(joint, parts)
    parts[joint] *= ratio_where(interactions, clipped, clipped > 0)
    real = chaos.variance_in(energies) > np.maximum(rounding**2, 1e-24 * abs(energies[0]))
    return sets, ratio_where(parts, weighted_sum(np.ones(len(sets)), parts), real)


def sobol_indices(
    chaos: Chaos,
    values: np.ndarray,
    kinds: Sequence[Kind] = (FIRST, TOTAL),
    *,
    rounding: np.ndarray | float = 0.0,
    present: np.ndarray | None = None,
    scatter: Sequence[np.ndarray] = (),
) -> list[np.ndarray]:
    """Return the indices of each of these kinds, as (index, ...).

    Parameters
    ----------
    values
        The quantity, as (node, ...).
    rounding
        The indices are zero where the standard deviation is below this, or below 1e-12 of the mean.
    present
        Where the quantity exists, if not everywhere.
    scatter
        Each replica's departure from the values, as `Replicas.scatter`. Its noise is taken out.
    """
    if present is not None and not isinstance(chaos, GaussGrid):
        # Scattered nodes cannot hold one input fixed, so a gap counts as the mean of the rest.
        values = np.where(present, values, mean_and_variance(chaos, values, present)[0])
    energies = _without_noise(lambda each: chaos.expand(each) ** 2, values, scatter)
    sets, shares = _shares_of_sets(chaos, energies, rounding)
    masks = (np.ascontiguousarray(counted_in(kind, sets), float) for kind in kinds)
    found = [np.minimum(ordered_product(mask, shares), 1) for mask in masks]
    if present is not None and isinstance(chaos, GaussGrid) and not present.all():
        partly = ~present.all(axis=0)
        floor = np.broadcast_to(rounding, partly.shape)[partly]
        own_scatter = [each[:, partly] for each in scatter]
        given = _PartOfGrid(chaos, values[:, partly], present[:, partly], own_scatter)
        for kind, indices in zip(kinds, found, strict=True):
            indices[:, partly] = given.indices(kind, floor)
    return found


class _PartOfGrid:
    """The indices from their definitions, for a quantity (node, column) that some nodes lack.

    No expansion is orthogonal on part of the grid, so the coefficients cannot give them.
    """

    def __init__(
        self,
        chaos: GaussGrid,
        values: np.ndarray,
        present: np.ndarray,
        scatter: Sequence[np.ndarray],
    ) -> None:
        self._chaos, self._values, self._present, self._scatter = chaos, values, present, scatter
        self._weights = weights_given(chaos, present).T.reshape(-1, *chaos.shape)

    def _explained(self, known: set[int]) -> np.ndarray:
        """Return the variance that is left after averaging over all inputs but the `known`."""
        weights = self._weights
        unknown = tuple(1 + i for i in range(weights.ndim - 1) if i not in known)
        mass = weights.sum(axis=unknown)

        def squares(values: np.ndarray) -> np.ndarray:
            mean, _ = mean_and_variance(self._chaos, values, self._present)
            moment = (weights * (values - mean).T.reshape(weights.shape)).sum(axis=unknown)
            return ratio_where(moment**2, mass, mass > 0).reshape(len(mass), -1).sum(axis=1)

        return np.maximum(_without_noise(squares, self._values, self._scatter), 0)

    def indices(self, kind: Kind, rounding: np.ndarray) -> np.ndarray:
        """Return the indices of one kind, as (index, column)."""
        inputs = range(len(self._chaos.inputs))
        mean, _ = mean_and_variance(self._chaos, self._values, self._present)
        variance = self._explained(set(inputs))
        real = variance > np.maximum(rounding, 1e-12 * abs(mean)) ** 2

        def share(known: set[int]) -> np.ndarray:
            return ratio_where(self._explained(known), variance, real)

        if isinstance(kind, frozenset):
            return np.minimum(share(set(kind)), 1)[None]
        # On part of a grid the inputs are not independent, so their shares may overlap.
        alone = np.array([share({i}) for i in inputs])
        first = alone / np.maximum(alone.sum(axis=0), 1)
        if kind == FIRST:
            return first
        total = np.maximum([real - share(set(inputs) - {i}) for i in inputs], first)
        if kind == TOTAL:
            return total
        second = np.zeros((len(inputs), *first.shape))
        for i, j in itertools.combinations(inputs, 2):
            most = np.minimum(total[i] - first[i], total[j] - first[j])
            second[i, j] = second[j, i] = np.clip(share({i, j}) - alone[i] - alone[j], 0, most)
        return second.reshape(-1, len(variance))
