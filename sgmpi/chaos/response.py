"""A quantity as a function of the inputs, between the nodes: its surrogate and its quantiles."""

import functools
from collections.abc import Iterator

import numpy as np

from sgmpi.chaos.basis import Chaos
from sgmpi.chaos.statistics import mean_and_variance, weights_given

MOST_SHARE = 0.02  # of the variance in the highest degrees, if an expansion is to be believed
_EXACT = 1e-6  # a share below which it is taken as it is
_HELD = 2**21  # numbers at a time


@functools.lru_cache(1)
def _sample(chaos: Chaos, count: int) -> np.ndarray:
    """Fixed Sobol points of the standard inputs."""
    from scipy.stats import qmc  # slow to import, and no run needs it

    points = qmc.Sobol(len(chaos.inputs), scramble=False).random(count) + 0.5 / count
    for i, each in enumerate(chaos.inputs):
        points[:, i] = each.law.standard_quantile(points[:, i])
    return points


def _last_degrees(chaos: Chaos, two_from: int) -> np.ndarray:
    """The terms that measure an expansion's error. One alone may vanish by symmetry."""
    nodes = np.array(chaos.shape, int)
    return ((chaos.grid >= nodes - 1 - (nodes >= two_from)) & (nodes >= 3)).any(axis=1)


class Response:
    """Of values (node, column). `present` marks where they exist, if not everywhere."""

    def __init__(self, chaos: Chaos, values: np.ndarray, present: np.ndarray | None = None) -> None:
        self._chaos, self._values = chaos, values
        self._present = np.ones(values.shape, bool) if present is None else present
        self._terms = chaos.expand(self._filled())
        self._variance = (self._terms[1:] ** 2).sum(axis=0)
        self._error = self._tail(self._terms)  # its square
        self._is_norm = np.zeros(values.shape[1], bool)
        self._true_variance: np.ndarray | None = None

    def as_norm(self, parts: np.ndarray, power: int) -> None:
        """Say that the values are that power of a norm, and give components (node, column, part).

        A norm has a kink where it passes through zero, and its components have none. So they
        are expanded instead, with the square of whatever they leave out, where that errs less.
        """
        square = self._values ** (2 // power)
        rest = square - (parts**2).sum(axis=2)
        self._parts, self._power = self._chaos.expand(np.dstack([parts, rest])), power
        tails, size = self._tail(self._parts), self._chaos.weights @ square
        with np.errstate(all="ignore"):
            error = tails[:, :-1].sum(axis=1) + tails[:, -1] / (4 * size)
        scale = 1 if power == 1 else 4 * size
        variance = (self._parts[1:, :, :-1] ** 2).sum(axis=(0, 2))
        # A tie goes to the components, since the kink may lie just beyond the nodes.
        own = self._tail(self._terms, two_from=4)  # a kink in the middle has no odd terms
        better = error * scale < 2 * own + 1e-4 * self._variance
        self._is_norm = better & (own > _EXACT * self._variance)
        self._error = np.where(self._is_norm, error * scale, self._error)
        self._variance = np.where(
            self._is_norm, np.maximum(variance * scale, self._variance), self._variance
        )

    def narrow_to(self, variance: np.ndarray) -> None:
        """Say that only this much of the variance is real. Quantiles then shrink about the mean."""
        self._true_variance = variance

    def at(self, standard: np.ndarray) -> np.ndarray:
        """At standard points (point, input), as (point, column)."""
        found = np.empty((len(standard), self._values.shape[1]))
        for columns, values in self._evaluated(standard, np.ones(found.shape[1], bool)):
            found[:, columns] = values.T
        return found

    def quantiles(self, levels: np.ndarray, samples: int) -> np.ndarray:
        """(level, column): the expansion's where it has converged, and else the node values'."""
        found = np.empty((len(levels), self._values.shape[1]))
        sound = (self._error <= MOST_SHARE * self._variance) & self._present.all(axis=0)
        sound &= bool(self._chaos.inputs)
        if sound.any():
            for columns, values in self._evaluated(_sample(self._chaos, samples), sound):
                found[:, columns] = np.quantile(values, levels, axis=1, overwrite_input=True)
        if (rings := sound & ~self._is_norm & (self._error > _EXACT * self._variance)).any():
            found[:, rings] = np.clip(found[:, rings], *self._reach(self._values[:, rings]))
        found[:, ~sound] = self._own_quantiles(~sound, levels)
        if self._true_variance is None:
            return found
        mean, variance = mean_and_variance(self._chaos, self._values, self._present)
        return mean + (found - mean) * np.sqrt(self._true_variance / np.maximum(variance, 1e-300))

    def _tail(self, terms: np.ndarray, two_from: int = 5) -> np.ndarray:
        return (terms[_last_degrees(self._chaos, two_from)] ** 2).sum(axis=0)

    def _filled(self) -> np.ndarray:
        """With the nearest node's value wherever there is none."""
        from scipy.ndimage import distance_transform_edt

        values, shape = self._values.copy(), self._chaos.shape
        partly = np.flatnonzero(self._present.any(axis=0) & ~self._present.all(axis=0))
        patterns, kinds = np.unique(self._present[:, partly].T, axis=0, return_inverse=True)
        sources = np.zeros(patterns.shape, int)
        for present, source in zip(patterns, sources, strict=True):
            absent = ~present.reshape(shape)
            nearest = distance_transform_edt(absent, return_distances=False, return_indices=True)
            source[:] = np.ravel_multi_index(nearest, shape).ravel()
        values[:, partly] = values[sources[kinds.ravel()].T, partly]
        return values

    def _evaluated(
        self, standard: np.ndarray, wanted: np.ndarray
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Some columns at a time, with their values as (column, point)."""
        basis = self._chaos.polynomials(standard).T

        def batches(chosen: np.ndarray, parts: int) -> Iterator[np.ndarray]:
            columns, size = np.flatnonzero(chosen), max(1, _HELD // (parts * len(standard) or 1))
            return (columns[start : start + size] for start in range(0, len(columns), size))

        for columns in batches(wanted & ~self._is_norm, 1):
            yield columns, self._terms[:, columns].T @ basis
        for columns in (
            batches(wanted & self._is_norm, self._parts.shape[2]) if self._is_norm.any() else ()
        ):
            parts = np.tensordot(self._parts[:, columns], basis, (0, 0))
            square = (parts[:, :-1] ** 2).sum(axis=1) + np.maximum(parts[:, -1], 0)
            yield columns, square ** (self._power / 2)

    def _reach(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The range of the values, and of their trends one node beyond the grid."""
        grid, seen = values.reshape(*self._chaos.shape, -1), [values]
        for axis in np.flatnonzero(np.array(self._chaos.shape) > 1):
            beyond = 2 * grid.take([0, -1], axis) - grid.take([1, -2], axis)
            seen.append(beyond.reshape(-1, values.shape[1]))
        return np.concatenate(seen).min(axis=0), np.concatenate(seen).max(axis=0)

    def _own_quantiles(self, columns: np.ndarray, levels: np.ndarray) -> np.ndarray:
        """Each value stands at the middle of its share of the probability."""
        present, every = self._present[:, columns], np.arange(columns.sum())
        order = np.argsort(np.where(present, self._values[:, columns], np.inf), axis=0)
        values = self._values[:, columns][order, every]
        weights = weights_given(self._chaos, present)[order, every]
        middles, last = np.cumsum(weights, axis=0) - weights / 2, present.sum(axis=0) - 1
        found = np.zeros((len(levels), len(every)))
        for level, row in zip(levels, found, strict=True):
            passed = (middles <= level).sum(axis=0)
            low, high = ((np.clip(each, 0, last), every) for each in (passed - 1, passed))
            share = (level - middles[low]) / np.maximum(middles[high] - middles[low], 1e-300)
            row[:] = values[low] + np.clip(share, 0, 1) * (values[high] - values[low])
        return np.where(last < 0, 0, found)
