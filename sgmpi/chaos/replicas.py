"""Independent copies of one quantity, which share its dependence on the inputs but no noise."""

import functools
from collections.abc import Callable

import numpy as np

from sgmpi.chaos.basis import Chaos
from sgmpi.chaos.moments import covariance, mean_and_variance, sobol_indices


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
        found = [
            (
                *mean_and_variance(chaos, each, present),
                covariance(chaos, each, self.average - self.mean, present),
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

    def noise_in(self, squares: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """In any quadratic measure of the average, such as the squares of its terms."""
        return functools.reduce(np.add, map(squares, self._scatter))


def swamped(variance: np.ndarray, error: np.ndarray) -> np.ndarray:
    """Where a variance cannot be told from zero."""
    return variance < 2 * error


def summary(
    chaos: Chaos,
    copies: np.ndarray,
    present: np.ndarray | None = None,
    rounding: Callable[[np.ndarray], np.ndarray] | None = None,
) -> dict[str, np.ndarray]:
    """The moments of one copy or several; and given `rounding` at a mean, the Sobol indices."""
    if len(copies) == 1:
        values, present = copies[0], None if present is None else present[0]
        mean, variance = mean_and_variance(chaos, values, present)
        found = {"mean": mean, "variance": variance}
    else:
        replicas = Replicas(chaos, copies, present)
        values, present = replicas.average, replicas.present
        found = {"mean": replicas.mean, "mean_error": replicas.mean_error}
        found |= {"variance": replicas.variance, "variance_error": replicas.variance_error}
    if rounding:
        floor, noise = rounding(found["mean"]), np.zeros(())
        if len(copies) > 1:
            noise = replicas.noise_in(lambda each: chaos.expand(each) ** 2)
            floor = np.where(swamped(found["variance"], found["variance_error"]), np.inf, floor)
        indices = sobol_indices(chaos, values, floor, present, noise)
        found |= zip(("sobol_first", "sobol_total"), indices, strict=True)
    return found
