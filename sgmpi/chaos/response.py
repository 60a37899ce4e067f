"""A quantity as a function of the inputs, between the nodes: its surrogate and its quantiles."""

import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sgmpi.chaos.basis import Chaos
from sgmpi.chaos.moments import mean_and_variance, weights_given

_EXACT = 1e-6  # the error, as a share of the variance, below which an expansion is taken as it is
_WORTHLESS = 0.5  # and the error above which it tells nothing
_BATCH_NUMBERS = 2**21
_COMPARED = 512  # points at which two expansions of a norm are compared


@functools.lru_cache(2)
def even_levels(inputs: int, count: int) -> np.ndarray:
    """Return fixed, evenly spread Sobol points between 0 and 1, as (point, input)."""
    if inputs < 2:  # These are the same points in another order, if the count is a power of two.
        return (np.arange(count)[:, None] + 0.5) / count
    from scipy.stats import qmc  # slow to import, and most runs do not need it

    return qmc.Sobol(inputs, scramble=False).random(count) + 0.5 / count


def standard_points(chaos: Chaos, levels: np.ndarray) -> np.ndarray:
    """Return the standard points at which the inputs have the quantile `levels` (point, input)."""
    points = np.empty((len(levels), len(chaos.inputs)))
    for i, each in enumerate(chaos.inputs):
        points[:, i] = each.law.standard_quantile(levels[:, i])
    return points


class ByComponents(NamedTuple):
    """What the expansions of a norm's components show of its statistics, for each column."""

    mean_shift: np.ndarray  # how far their mean is from that of the norm's own values
    std_shift: np.ndarray  # and likewise for the standard deviation
    unresolved: np.ndarray  # (indicator, column): their own mean square error
    folded: np.ndarray  # whether the norm passes through zero between two nodes
    kinked: np.ndarray  # and whether it has a kink there, as its square has not
    in_surrogate: np.ndarray  # whether the surrogate comes from them
    in_quantiles: np.ndarray  # and whether the quantiles do


class _Norm(NamedTuple):
    parts: np.ndarray  # (node, column, part), of which the last is the square that the others miss
    size: np.ndarray  # (column,): the norm's mean square
    folded: np.ndarray


def _changes_sign(parts: np.ndarray, square: np.ndarray) -> np.ndarray:
    """Return the columns whose vectors (node, column, part) point both ways along one line."""
    largest = parts[square.argmax(axis=0), np.arange(square.shape[1])]
    along = (parts * largest).sum(axis=2)
    in_line = (along**2).sum(axis=0) > 0.9 * square.max(axis=0) * square.sum(axis=0)
    return in_line & (along.min(axis=0) < 0)


def _batches(chosen: np.ndarray, numbers: int) -> Iterator[np.ndarray]:
    """Yield the chosen columns, a few at a time, if each needs room for so many numbers."""
    columns, size = np.flatnonzero(chosen), max(1, _BATCH_NUMBERS // max(numbers, 1))
    return (columns[start : start + size] for start in range(0, len(columns), size))


class Response:
    """The response of several quantities to the inputs. Each quantity is one column."""

    def __init__(self, chaos: Chaos, values: np.ndarray, present: np.ndarray | None = None) -> None:
        """`values` is (node, column). `present` marks where they exist, if not everywhere."""
        self._chaos, self._values = chaos, values
        self._present = np.ones(values.shape, bool) if present is None else present
        filled = self._filled()
        self._terms = chaos.expand(filled)
        self._variance = (self._terms[1:] ** 2).sum(axis=0)
        self._error = chaos.error(filled)  # the mean square
        self._is_norm = np.zeros(values.shape[1], bool)
        self._norm: _Norm | None = None
        self._true_variance: np.ndarray | None = None

    def as_norm(self, parts: np.ndarray, power: int) -> None:
        """Declare that the values are this `power` of a norm, whose components are `parts`.

        `parts` is (node, column, part). A norm has a kink where it passes through zero, and its
        components have none. So they are expanded instead, with the square of whatever they leave
        out, in the columns where that has the smaller error.
        """
        square = self._values ** (2 // power)
        rest = square - (parts**2).sum(axis=2)
        folded = _changes_sign(parts, square)
        parts = np.dstack([parts, rest])
        self._parts = self._chaos.expand(parts)
        self._power = power
        tails, size = self._chaos.error(parts), self._chaos.shares @ square
        with np.errstate(all="ignore"):
            error = tails[:, :-1].sum(axis=1) + tails[:, -1] / (4 * size)
        scale = 1 if power == 1 else 4 * size
        variance = (self._parts[1:, :, :-1] ** 2).sum(axis=(0, 2))
        # A tie goes to the components, since the kink may lie just beyond the nodes.
        own = self._chaos.error(self._values, kinked=True)
        better = error * scale < 2 * own + 1e-4 * self._variance
        # A change of sign may fold the values so that they look smooth.
        self._is_norm = folded | (better & (own > _EXACT * self._variance))
        self._norm = _Norm(parts, size, folded)
        self._error = np.where(self._is_norm, error * scale, self._error)
        self._variance = np.where(
            self._is_norm, np.maximum(variance * scale, self._variance), self._variance
        )

    def narrow_to(self, variance: np.ndarray) -> None:
        """Declare that only this variance is real. Quantiles then shrink about the mean."""
        self._true_variance = variance

    def at(self, standard: np.ndarray) -> np.ndarray:
        """Return the expansion as (point, column), at standard points given as (point, input)."""
        found = np.empty((len(standard), self._values.shape[1]))
        for columns, values in self._evaluated(standard, np.ones(found.shape[1], bool)):
            found[:, columns] = values.T
        return found

    def by_components(self) -> "ByComponents | None":
        """Return what the components show of a norm's statistics, or None if it is no norm."""
        if self._norm is None:
            return None
        chaos, size = self._chaos, self._norm.size
        energies = chaos.energies(self._norm.parts)
        scale = 1 if self._power == 1 else 4 * size
        unresolved = scale * chaos.unresolved(energies[..., :-1].sum(axis=2))
        unresolved += scale * chaos.unresolved(energies[..., -1]) / (4 * size + 1e-300)
        # Both expansions are taken at the same points, so few are enough for their difference.
        basis = chaos.polynomials(
            standard_points(chaos, even_levels(len(chaos.inputs), _COMPARED))
        ).T
        shifts = np.empty((2, len(size)))
        for columns in _batches(np.ones(len(size), bool), _COMPARED * self._parts.shape[2]):
            own, other = self._terms[:, columns].T @ basis, self._of_components(columns, basis)
            shifts[:, columns] = (other - own).mean(axis=1), other.std(axis=1) - own.std(axis=1)
        used = self._is_norm & self._converged
        of_mean, of_std = abs(shifts)
        folded = self._norm.folded
        kinked = folded & (self._power == 1)
        return ByComponents(of_mean, of_std, unresolved, folded, kinked, self._is_norm, used)

    def quantiles(self, levels: np.ndarray, samples: int) -> np.ndarray:
        """Return the quantiles at these `levels`, as (level, column).

        They come from `samples` points of the expansion where it has converged, and otherwise from
        the nodes' own values.
        """
        found, converged = np.empty((len(levels), self._values.shape[1])), self._converged
        if converged.any():
            standard = standard_points(self._chaos, even_levels(len(self._chaos.inputs), samples))
            for columns, values in self._evaluated(standard, converged):
                found[:, columns] = np.quantile(values, levels, axis=1, overwrite_input=True)
        found[:, ~converged] = self._own_quantiles(~converged, levels)
        return self._constrained(found)

    def drawing_errors(self, levels: np.ndarray, samples: int, quantiles: np.ndarray) -> np.ndarray:
        """Return the errors that these `quantiles` have from the way in which they were drawn.

        The expansion is sampled at only so many points. The nodes' own values are fewer still, and
        their quantiles are compared with the expansion's, unless that is worthless.
        """
        chaos = self._chaos
        spread = np.clip(levels * (1 - levels), 1 / samples, None)[:, None]
        # With more inputs, evenly spread points gain less over random ones.
        in_level = (
            1 / samples + np.sqrt(spread / samples) * np.clip(len(chaos.inputs) - 1, 0, 5) / 8
        )
        found = in_level * np.sqrt(self._variance) / (2 * spread)
        compared = ~self._converged & (self._error < _WORTHLESS * self._variance)
        if compared.any():
            standard = standard_points(chaos, even_levels(len(chaos.inputs), samples // 8))
            others = quantiles.copy()
            for columns, values in self._evaluated(standard, compared):
                others[:, columns] = np.quantile(values, levels, axis=1, overwrite_input=True)
            # Either of the two may be the one that is out.
            found[:, compared] = abs(self._narrowed(others) - quantiles)[:, compared] / 2**0.5
        return found

    def outcomes(self, levels: np.ndarray) -> np.ndarray:
        """Return draws as (point, column), for uniform numbers given as (point, input).

        They follow the same law as the quantiles do.
        """
        found, converged = np.empty((len(levels), self._values.shape[1])), self._converged
        for columns, values in self._evaluated(standard_points(self._chaos, levels), converged):
            found[:, columns] = values.T
        found[:, ~converged] = self._own_quantiles(~converged, levels[:, 0])
        return self._constrained(found)

    @property
    def _converged(self) -> np.ndarray:
        """The columns whose expansion can stand for the quantity."""
        converged = (self._error <= self._chaos.failure_share * self._variance) & self._present.all(
            axis=0
        )
        return converged & bool(self._chaos.inputs)

    def _constrained(self, found: np.ndarray) -> np.ndarray:
        """Return these draws without the polynomial's ringing, or the spread that is only noise."""
        rings = self._converged & ~self._is_norm & (self._error > _EXACT * self._variance)
        if rings.any():
            found[:, rings] = np.clip(found[:, rings], *self._chaos.reach(self._values[:, rings]))
        return self._narrowed(found)

    def _narrowed(self, found: np.ndarray) -> np.ndarray:
        """Return these draws, moved towards the mean until only the real variance is left."""
        if self._true_variance is None:
            return found
        mean, variance = mean_and_variance(self._chaos, self._values, self._present)
        return mean + (found - mean) * np.sqrt(self._true_variance / np.maximum(variance, 1e-300))

    def _filled(self) -> np.ndarray:
        """Return the values, with the nearest node's wherever a node has none."""
        values = self._values.copy()
        partly = np.flatnonzero(self._present.any(axis=0) & ~self._present.all(axis=0))
        if len(partly):
            patterns, kinds = np.unique(self._present[:, partly].T, axis=0, return_inverse=True)
            sources = np.array([self._chaos.nearest(present) for present in patterns])
            values[:, partly] = values[sources[kinds.ravel()].T, partly]
        return values

    def _evaluated(
        self, standard: np.ndarray, wanted: np.ndarray
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield the `wanted` columns a few at a time, with their values as (column, point)."""
        basis = self._chaos.polynomials(standard).T
        for columns in _batches(wanted & ~self._is_norm, len(standard)):
            yield columns, self._terms[:, columns].T @ basis
        if self._is_norm.any():
            for columns in _batches(wanted & self._is_norm, len(standard) * self._parts.shape[2]):
                yield columns, self._of_components(columns, basis)

    def _of_components(self, columns: np.ndarray, basis: np.ndarray) -> np.ndarray:
        """Return a norm as (column, point) from its components, given the basis (term, point)."""
        parts = np.tensordot(self._parts[:, columns], basis, (0, 0))
        square = (parts[:, :-1] ** 2).sum(axis=1) + np.maximum(parts[:, -1], 0)
        return square ** (self._power / 2)

    def _own_quantiles(self, columns: np.ndarray, levels: np.ndarray) -> np.ndarray:
        """Return quantiles of the nodes' values. Each stands at the middle of its probability."""
        present, every = self._present[:, columns], np.arange(columns.sum())
        order = np.argsort(np.where(present, self._values[:, columns], np.inf), axis=0)
        values = self._values[:, columns][order, every]
        weights = weights_given(self._chaos, present)[order, every]
        middles, last = np.cumsum(weights, axis=0) - weights / 2, present.sum(axis=0) - 1
        passed = np.zeros((len(levels), len(every)), int)
        for row in middles:
            passed += row <= levels[:, None]
        low, high = ((np.clip(each, 0, last), every) for each in (passed - 1, passed))
        share = (levels[:, None] - middles[low]) / np.maximum(middles[high] - middles[low], 1e-300)
        found = values[low] + np.clip(share, 0, 1) * (values[high] - values[low])
        return np.where(last < 0, 0, found)
