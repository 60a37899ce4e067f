"""A total-degree expansion, fitted by weighted least squares on scattered nodes."""

from collections.abc import Collection, Iterable, Sequence

import numpy as np

from sgmpi.chaos import design
from sgmpi.chaos.basis import Chaos, Input, ordered_product, weighted_sum
from sgmpi.chaos.least_squares import least_squares
from sgmpi.chaos.truncation import Truncation


class Regression(Chaos):
    """A design of scattered nodes. Its one measure of the error is the leave-one-out residual."""

    failure_share = 0.2
    nodal = True
    is_regression = True

    def __init__(self, inputs: Sequence[Input], points: int | np.ndarray) -> None:
        """`points` is either the number of nodes to choose, or the standard nodes themselves."""
        # A rank that is sent a regression needs neither. The limit reaches only a BLAS that is
        # already loaded, and SciPy has its own.
        import scipy.linalg  # noqa: F401
        from threadpoolctl import threadpool_limits

        self.terms = self.degrees = terms = design.total_degree([each.order for each in inputs])
        with threadpool_limits(1):  # Otherwise the bits would depend on the launch.
            if isinstance(points, int):
                points = design.choose_points(inputs, terms, points)
            basis = design.basis_at(inputs, terms, points)
            root = 1 / np.linalg.norm(basis, axis=1)
            solution = least_squares(basis * root[:, None])
            fit = solution.inverse * root
        super().__init__(inputs, points)
        self.condition = solution.condition
        self.weights, self.shares = fit[0], root**2 / (root**2).sum()
        self._fit, self._basis = np.ascontiguousarray(fit), np.ascontiguousarray(basis)
        self._slack = np.maximum(1 - solution.leverage, 1e-12)
        self._scores = basis[:, terms.sum(axis=1) == 1]  # nodes, in standard deviations
        self.central_node = int((self._scores**2).sum(axis=1).argmin())
        orders = np.maximum([each.order for each in inputs], 1)
        self._highest = (terms / orders).sum(axis=1) + 1 / orders.max() > 1 + 1e-9
        self.error_terms = np.arange(len(terms) + 1)[:, None] == len(terms)

    def _outliers(self) -> np.ndarray:
        return np.append(self.standard.argmin(axis=0), self.standard.argmax(axis=0))

    def first_equivalent(self, names: Collection[str]) -> np.ndarray:
        if any(each.order and each.name in names for each in self.inputs):
            return np.arange(self.nodes)
        return np.zeros(self.nodes, int)

    def polynomials(self, standard: np.ndarray) -> np.ndarray:
        return design.basis_at(self.inputs, self.terms, standard)

    def expand(self, values: np.ndarray) -> np.ndarray:
        origin = values[self.central_node]  # A constant then has no other term at all.
        terms = ordered_product(self._fit, values - origin)
        terms[0] += origin
        return terms

    def energies(self, values: np.ndarray) -> np.ndarray:
        terms = self.expand(values)
        missed = (values - ordered_product(self._basis, terms)) ** 2
        return np.concatenate([terms**2, [weighted_sum(self.shares / self._slack**2, missed)]])

    def covariance(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        terms = self.expand(a)
        return self.variance_in(terms * (terms if b is a else self.expand(b)))

    def running_moments(self, each: Iterable[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        terms = self.expand(np.array(list(each)))
        return terms[0], self.variance_in(terms**2)

    def error(self, values: np.ndarray, kinked: bool = False) -> np.ndarray:
        return self.energies(values)[-1]

    def truncation(self, energies: np.ndarray, values: np.ndarray, noisy: bool) -> Truncation:
        """Treat the residuals as noise at the nodes, which the fit passes on to its terms."""
        left_out = self.unresolved(energies)
        aliased = (self._fit**2).sum(axis=1)[:, None] * self._slack.mean() * left_out
        # What is omitted most likely depends on the same inputs as the highest terms do.
        likely = np.maximum(energies[:-1], 0) * self._highest[:, None] + 1e-300
        return Truncation(aliased, likely / likely.sum(axis=0) * left_out / 4)

    def unresolved(self, energies: np.ndarray) -> np.ndarray:
        return np.maximum(energies[-1:], 0)

    def noise_margins(self, chi_square: float) -> np.ndarray:
        spare = self.nodes - self.modes
        return np.array([max(4, chi_square / spare) * (self.shares / self._slack).sum()])

    def reach(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Go half of the values' range further each way, since no node lies in a corner."""
        low, high = values.min(axis=0), values.max(axis=0)
        return low - (high - low) / 2, high + (high - low) / 2

    def nearest(self, present: np.ndarray) -> np.ndarray:
        from scipy.spatial.distance import cdist

        distances = cdist(self._scores, self._scores[present])
        return np.flatnonzero(present)[distances.argmin(axis=1)]
