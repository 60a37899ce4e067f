"""Independent copies of one quantity, which share its dependence on the inputs but no noise."""

import functools

import numpy as np

from sgmpi.chaos.basis import Chaos
from sgmpi.chaos.statistics import mean_and_variance, weighted_sum, weights_given


def average_of(copies: np.ndarray, present: np.ndarray | None = None) -> np.ndarray:
    """Over the first axis: of those that are `present`, and zero if none is."""
    if present is None:
        return copies[0] + functools.reduce(np.add, copies - copies[0]) / len(copies)
    return functools.reduce(np.add, copies * present) / np.maximum(present.sum(axis=0), 1)


class Replicas:
    """Of values (replica, node, ...). Every `noise` is a variance, and is that of the average."""

    def __init__(self, chaos: Chaos, copies: np.ndarray, present: np.ndarray | None = None) -> None:
        self._chaos, self.average = chaos, average_of(copies, present)
        self.present = None if present is None else present.any(axis=0)
        count = len(copies) if present is None else present.sum(axis=0)
        # Their squares add up to the square of the average's standard error.
        self._scatter = (copies - self.average) / np.sqrt(np.maximum(count * (count - 1), 1))
        self._scatter *= 1 if present is None else present
        self.mean, self.raw_variance = mean_and_variance(chaos, self.average, self.present)

    @functools.cached_property
    def _moments(self) -> tuple[np.ndarray, ...]:
        """Of each one's scatter: its mean, its variance, and its covariance with the average."""
        chaos, present = self._chaos, self.present
        weights = chaos.weights if present is None else weights_given(chaos, present)
        found = [
            (
                *mean_and_variance(chaos, each, present),
                weighted_sum(weights, each * (self.average - self.mean)),
            )
            for each in self._scatter
        ]
        return tuple(map(np.array, zip(*found, strict=True)))

    @property
    def mean_error(self) -> np.ndarray:
        return np.sqrt(functools.reduce(np.add, self._moments[0] ** 2))

    @property
    def noise(self) -> np.ndarray:
        """Within `raw_variance`. Without it, that is the covariance between different replicas."""
        return functools.reduce(np.add, self._moments[1])

    @property
    def variance(self) -> np.ndarray:
        return np.maximum(self.raw_variance - self.noise, 0)

    @property
    def variance_error(self) -> np.ndarray:
        """By the infinitesimal jackknife. Where noise is all there is, it is sqrt(2) too large."""
        return 2 * np.sqrt(functools.reduce(np.add, self._moments[2] ** 2))

    @property
    def pooled_error(self) -> float:
        """The same, of the variance summed over all the other dimensions."""
        return 2 * float(
            np.linalg.norm(self._moments[2].reshape(len(self._scatter), -1).sum(axis=1))
        )

    @property
    def term_noise(self) -> np.ndarray:
        """In the square of each term of the expansion."""
        return functools.reduce(np.add, (self._chaos.expand(each) ** 2 for each in self._scatter))


def swamped(variance: np.ndarray, error: np.ndarray) -> np.ndarray:
    """Where a variance cannot be told from zero."""
    return variance < 2 * error
