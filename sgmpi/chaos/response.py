"""A quantity as a function of the inputs, between the nodes: its surrogate and its quantiles."""

import functools
from collections.abc import Iterator

import numpy as np

from sgmpi.chaos.basis import Chaos
from sgmpi.chaos.moments import mean_and_variance, weights_given

_EXACT = 1e-6  # the error, as a share of the variance, below which an expansion is taken as it is
_HELD = 2**21  # numbers at a time


@functools.lru_cache(2)
def even_levels(inputs: int, count: int) -> np.ndarray:
    """Fixed Sobol points (point, input), between 0 and 1."""
    from scipy.stats import qmc  # slow to import, and most runs do not need it

    return qmc.Sobol(max(inputs, 1), scramble=False).random(count) + 0.5 / count


def standard_points(chaos: Chaos, levels: np.ndarray) -> np.ndarray:
    """Where each input has these quantiles."""
    points = np.empty((len(levels), len(chaos.inputs)))
    for i, each in enumerate(chaos.inputs):
        points[:, i] = each.law.standard_quantile(levels[:, i])
    return points


class Response:
    """Of values (node, column). `present` marks where they exist, if not everywhere."""

    def __init__(self, chaos: Chaos, values: np.ndarray, present: np.ndarray | None = None) -> None:
        self._chaos, self._values = chaos, values
        self._present = np.ones(values.shape, bool) if present is None else present
        self._terms = chaos.expand(filled := self._filled())
        self._variance = (self._terms[1:] ** 2).sum(axis=0)
        self._error = chaos.error(filled)  # its square
        self._is_norm = np.zeros(values.shape[1], bool)
        self._true_variance: np.ndarray | None = None

    def as_norm(self, parts: np.ndarray, power: int) -> None:
        """Say that the values are that power of a norm, and give components (node, column, part).

        A norm has a kink where it passes through zero, and its components have none. So they
        are expanded instead, with the square of whatever they leave out, where that errs less.
        """
        square = self._values ** (2 // power)
        rest = square - (parts**2).sum(axis=2)
        self._parts, self._power = self._chaos.expand(parts := np.dstack([parts, rest])), power
        tails, size = self._chaos.error(parts), self._chaos.shares @ square
        with np.errstate(all="ignore"):
            error = tails[:, :-1].sum(axis=1) + tails[:, -1] / (4 * size)
        scale = 1 if power == 1 else 4 * size
        variance = (self._parts[1:, :, :-1] ** 2).sum(axis=(0, 2))
        # A tie goes to the components, since the kink may lie just beyond the nodes.
        own = self._chaos.error(self._values, kinked=True)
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

    @property
    def error_share(self) -> np.ndarray:
        """Of the variance. It is zero where all the spread is rounding."""
        real = self._variance > 1e-22 * (self._values**2).max(axis=0)
        return np.where(real, self._error / np.where(real, self._variance, 1), 0)

    def quantiles(self, levels: np.ndarray, samples: int) -> np.ndarray:
        """(level, column): the expansion's where it has converged, and else the node values'."""
        found, sound = np.empty((len(levels), self._values.shape[1])), self._sound
        if sound.any():
            standard = standard_points(self._chaos, even_levels(len(self._chaos.inputs), samples))
            for columns, values in self._evaluated(standard, sound):
                found[:, columns] = np.quantile(values, levels, axis=1, overwrite_input=True)
        found[:, ~sound] = self._own_quantiles(~sound, levels)
        return self._tamed(found)

    def outcomes(self, levels: np.ndarray) -> np.ndarray:
        """(point, column): draws from the same law, for uniform numbers (point, input)."""
        found, sound = np.empty((len(levels), self._values.shape[1])), self._sound
        for columns, values in self._evaluated(standard_points(self._chaos, levels), sound):
            found[:, columns] = values.T
        found[:, ~sound] = self._own_quantiles(~sound, levels[:, 0])
        return self._tamed(found)

    @property
    def _sound(self) -> np.ndarray:
        sound = (self._error <= self._chaos.failure_share * self._variance) & self._present.all(
            axis=0
        )
        return sound & bool(self._chaos.inputs)

    def _tamed(self, found: np.ndarray) -> np.ndarray:
        """Without the polynomial's ringing, or the spread that is only noise."""
        if (rings := self._sound & ~self._is_norm & (self._error > _EXACT * self._variance)).any():
            found[:, rings] = np.clip(found[:, rings], *self._chaos.reach(self._values[:, rings]))
        if self._true_variance is None:
            return found
        mean, variance = mean_and_variance(self._chaos, self._values, self._present)
        return mean + (found - mean) * np.sqrt(self._true_variance / np.maximum(variance, 1e-300))

    def _filled(self) -> np.ndarray:
        """With the nearest node's value wherever there is none."""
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

    def _own_quantiles(self, columns: np.ndarray, levels: np.ndarray) -> np.ndarray:
        """Each value stands at the middle of its share of the probability."""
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
