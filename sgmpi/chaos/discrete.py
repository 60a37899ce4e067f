"""The law of an input that takes only listed values, such as measured samples."""

from functools import cached_property

import numpy as np

from sgmpi.chaos.laws import Law, Recurrence, stieltjes

_MOST_NODES = 100
_ORTHOGONAL = 1e-10  # Polynomials that overlap by more than this have been spoiled by rounding.


class Discrete(Law):
    """A law on a finite set of values, with the polynomials that are orthonormal on them.

    Without `weights` the values are equally likely. A value that is given twice is twice as likely.
    """

    def __init__(self, values: np.ndarray, weights: np.ndarray | None = None) -> None:
        distinct, place = np.unique(values, return_inverse=True)
        masses = np.bincount(place, weights)
        self._values, self._weights = distinct[masses > 0], masses[masses > 0] / masses.sum()
        self.outcomes = len(self._values)
        mean = float((self._weights * self._values).sum())
        span = float(np.ptp(self._values))  # Scaling by it keeps the squares finite.
        std = span * float((self._weights * ((self._values - mean) / span) ** 2).sum()) ** 0.5
        self._frame = mean, std
        self._points = self.to_standard(self._values)
        self._recurrence = stieltjes(self._points, self._weights, min(self.outcomes, _MOST_NODES))

    @property
    def frame(self) -> tuple[float, float]:
        return self._frame

    @cached_property
    def most_nodes(self) -> int:
        count = len(self._recurrence[0])
        with np.errstate(all="ignore"):
            rows = self.polynomials(self._points, count) * np.sqrt(self._weights)[:, None]
            faulty = ~(abs(np.tril(rows.T @ rows) - np.eye(count)).max(axis=1) < _ORTHOGONAL)
        return int(faulty.argmax()) if faulty.any() else count

    def recurrence(self, count: int) -> Recurrence:
        a, b = self._recurrence
        return a[:count], b[:count]

    def gauss_rule(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """With a node for each value, the rule is the law itself."""
        return (
            (self._points, self._weights) if count == self.outcomes else super().gauss_rule(count)
        )

    def from_standard(self, s: np.ndarray) -> np.ndarray:
        """Give a listed value exactly, since a formula may test for it."""
        place = np.minimum(np.searchsorted(self._points, s), len(self._points) - 1)
        return np.where(self._points[place] == s, self._values[place], super().from_standard(s))

    def standard_quantile(self, probability: np.ndarray) -> np.ndarray:
        return self._points[np.searchsorted(np.cumsum(self._weights)[:-1], probability, "right")]
