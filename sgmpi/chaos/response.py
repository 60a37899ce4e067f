"""A quantity as a function of the inputs, between the nodes: its surrogate and its quantiles."""

import functools
from collections.abc import Iterator

import numpy as np

from sgmpi.chaos.basis import Chaos
from sgmpi.chaos.statistics import weights_given

MOST_SHARE = 0.02  # of the variance in the highest degrees, if an expansion is to be believed
_EXACT = 1e-6  # a share below which it is taken as it is
_SAMPLES = 2**13
_HELD = 2**21  # numbers at a time


@functools.lru_cache(1)
def _sample(chaos: Chaos) -> np.ndarray:
    """Fixed Sobol points of the standard inputs."""
    from scipy.stats import qmc  # slow to import, and no run needs it

    points = qmc.Sobol(len(chaos.inputs), scramble=False).random(_SAMPLES) + 0.5 / _SAMPLES
    for i, each in enumerate(chaos.inputs):
        points[:, i] = each.law.standard_quantile(points[:, i])
    return points


def _last_degrees(chaos: Chaos) -> np.ndarray:
    """The terms that measure an expansion's error. One alone may vanish by symmetry."""
    nodes = np.array(chaos.shape, int)
    return ((chaos.grid >= nodes - 1 - (nodes >= 5)) & (nodes >= 3)).any(axis=1)


class Response:
    """Of values (node, column). `present` marks where they exist, if not everywhere."""

    def __init__(self, chaos: Chaos, values: np.ndarray, present: np.ndarray | None = None) -> None:
        self._chaos, self._values = chaos, values
        self._present = np.ones(values.shape, bool) if present is None else present
        self._terms = chaos.expand(self._filled())
        self._variance = (self._terms[1:] ** 2).sum(axis=0)
        self._error = self._tail(self._terms)  # its square
        self._is_norm = np.zeros(values.shape[1], bool)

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
        better = error * scale < 2 * self._error + 1e-4 * self._variance
        self._is_norm = better & (self._error > _EXACT * self._variance)
        self._error = np.where(self._is_norm, error * scale, self._error)
        self._variance = np.where(
            self._is_norm, np.maximum(variance * scale, self._variance), self._variance
        )

    def at(self, standard: np.ndarray) -> np.ndarray:
        """At standard points (point, input), as (point, column)."""
        found = np.empty((len(standard), self._values.shape[1]))
        for columns, values in self._evaluated(standard, np.ones(found.shape[1], bool)):
            found[:, columns] = values.T
        return found

    def quantiles(self, levels: np.ndarray) -> np.ndarray:
        """(level, column): the expansion's where it has converged, and else the node values'."""
        found = np.empty((len(levels), self._values.shape[1]))
        sound = (self._error <= MOST_SHARE * self._variance) & self._present.all(axis=0)
        sound &= bool(self._chaos.inputs)
        if sound.any():
            for columns, values in self._evaluated(_sample(self._chaos), sound):
                found[:, columns] = np.quantile(values, levels, axis=1)
        if (rings := sound & ~self._is_norm & (self._error > _EXACT * self._variance)).any():
            found[:, rings] = np.clip(found[:, rings], *self._reach(self._values[:, rings]))
        found[:, ~sound] = self._own_quantiles(~sound, levels)
        return found

    def _tail(self, terms: np.ndarray) -> np.ndarray:
        return (terms[_last_degrees(self._chaos)] ** 2).sum(axis=0)

    def _filled(self) -> np.ndarray:
        """With the nearest node's value wherever there is none."""
        from scipy.ndimage import distance_transform_edt

        values, shape = self._values.copy(), self._chaos.shape
        for column in np.flatnonzero(self._present.any(axis=0) & ~self._present.all(axis=0)):
            absent = ~self._present[:, column].reshape(shape)
            nearest = distance_transform_edt(absent, return_distances=False, return_indices=True)
            values[:, column] = values[:, column].reshape(shape)[tuple(nearest)].ravel()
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
        found = np.zeros((len(levels), columns.sum()))
        weights = weights_given(self._chaos, self._present[:, columns])
        for column, (values, weight) in enumerate(
            zip(self._values.T[columns], weights.T, strict=True)
        ):
            order = np.argsort(values)
            if len(order := order[weight[order] > 0]):
                middles = np.cumsum(weight[order]) - weight[order] / 2
                found[:, column] = np.interp(levels, middles, values[order])
        return found
