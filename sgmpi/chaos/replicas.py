"""Independent copies of one quantity, which share its dependence on the inputs but no noise."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from sgmpi.chaos.basis import Chaos
from sgmpi.chaos.moments import covariance, mean_and_variance
from sgmpi.chaos.sobol import FIRST, TOTAL, Kind, sobol_indices


def average_of(copies: np.ndarray, present: np.ndarray | None = None) -> np.ndarray:
    """Return the average over the first axis.

    Given `present`, it is the average of the copies that are marked, and zero where none is.
    """
    if present is None:
        return copies[0] + functools.reduce(np.add, copies - copies[0]) / len(copies)
    return functools.reduce(np.add, copies * present) / np.maximum(present.sum(axis=0), 1)


class _ScatterMoments(NamedTuple):
    """Each array has the replicas along its first axis."""

    mean: np.ndarray
    variance: np.ndarray
    covariance: np.ndarray  # with the average


class Replicas:
    """The statistics of values (replica, node, ...), with the particles' noise told apart.

    Every `noise` is a variance, and is that of the replicas' average.
    """

    def __init__(self, chaos: Chaos, copies: np.ndarray, present: np.ndarray | None = None) -> None:
        self._chaos, self.average = chaos, average_of(copies, present)
        self.present = None if present is None else present.any(axis=0)
        count = len(copies) if present is None else present.sum(axis=0)
        # Their squares add up to the square of the average's standard error.
        self.scatter = (copies - self.average) / np.sqrt(np.maximum(count * (count - 1), 1))
        if present is not None:
            self.scatter *= present
        self.mean, self.raw_variance = mean_and_variance(chaos, self.average, self.present)

    @functools.cached_property
    def _moments(self) -> _ScatterMoments:
        """The moments over the inputs of each replica's departure from the average."""
        chaos, present = self._chaos, self.present
        found = [
            (
                *mean_and_variance(chaos, each, present),
                covariance(chaos, each, self.average - self.mean, present),
            )
            for each in self.scatter
        ]
        return _ScatterMoments(*map(np.array, zip(*found, strict=True)))

    @property
    def mean_error(self) -> np.ndarray:
        """The standard error of the mean."""
        return np.sqrt(functools.reduce(np.add, self._moments.mean**2))

    @property
    def noise(self) -> np.ndarray:
        """The part of `raw_variance` that is noise.

        What is left without it is the covariance between different replicas.
        """
        return functools.reduce(np.add, self._moments.variance)

    @property
    def variance(self) -> np.ndarray:
        """The variance over the inputs without the noise, clipped at zero."""
        return np.maximum(self.raw_variance - self.noise, 0)

    @property
    def variance_error(self) -> np.ndarray:
        """The standard error of the variance, by the infinitesimal jackknife.

        Where the variance is all noise, this is too large by a factor of sqrt(2).
        """
        return 2 * np.sqrt(functools.reduce(np.add, self._moments.covariance**2))

    @property
    def pooled_error(self) -> float:
        """The standard error of the variance summed over all the other dimensions."""
        return 2 * float(
            np.linalg.norm(self._moments.covariance.reshape(len(self.scatter), -1).sum(axis=1))
        )

    def noise_in(self, squares: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """Return the noise in a quadratic measure of the average, such as its squared terms."""
        return functools.reduce(np.add, map(squares, self.scatter))


def swamped(variance: np.ndarray, error: np.ndarray) -> np.ndarray:
    """Return where a variance cannot be told from zero, given its standard error."""
    return variance < 2 * error


def summary(
    chaos: Chaos,
    copies: np.ndarray,
    present: np.ndarray | None = None,
    rounding: Callable[[np.ndarray], np.ndarray] | None = None,
    kinds: Sequence[Kind] = (FIRST, TOTAL),
) -> dict[Any, np.ndarray]:
    """Return the statistics that a result stores, by the endings of their datasets' names.

    Parameters
    ----------
    chaos
        The expansion.
    copies
        The values, as (replica, node, ...). Several replicas add the standard errors.
    present
        Where the values exist, in the same shape, if they do not exist everywhere.
    rounding
        A function from the mean to the spread that rounding may give. If it is given, the Sobol
        indices are added.
    kinds
        Which Sobol indices those are.
    """
    if len(copies) == 1:
        values, present = copies[0], None if present is None else present[0]
        mean, variance = mean_and_variance(chaos, values, present)
        found: dict[Any, np.ndarray] = {"mean": mean, "variance": variance}
    else:
        replicas = Replicas(chaos, copies, present)
        values, present = replicas.average, replicas.present
        found = {"mean": replicas.mean, "mean_error": replicas.mean_error}
        found |= {"variance": replicas.variance, "variance_error": replicas.variance_error}
    if rounding:
        floor, scatter = rounding(found["mean"]), []
        if len(copies) > 1:
            scatter = list(replicas.scatter)
            floor = np.where(swamped(found["variance"], found["variance_error"]), np.inf, floor)
        indices = sobol_indices(
            chaos, values, kinds, rounding=floor, present=present, scatter=scatter
        )
        found |= zip(kinds, indices, strict=True)
    return found
