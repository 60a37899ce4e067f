"""The standard errors of statistics, from the finite order and from the particles' noise."""

import functools
from typing import NamedTuple

import numpy as np

from sgmpi.chaos.basis import Chaos
from sgmpi.chaos.moments import mean_and_variance, ratio_where
from sgmpi.chaos.replicas import Replicas
from sgmpi.chaos.response import ByComponents
from sgmpi.chaos.sobol import FIRST, Kind, counted_in
from sgmpi.chaos.truncation import Truncation

UNKNOWN_SHARE = 0.5  # This error of a share or a probability says that it may be anything.
_LEAST_OF_A_NORM = 0.01**2  # Its components may hide so much of the variance, in noise.
SURROGATE_FAILS = 0.1  # It does if its mean square error is over this share of the variance.
SPREAD_FAILS = 0.25  # It does if its error is over this share of the standard deviation.


class SquaredError(NamedTuple):
    """The square of a standard error, by its two sources."""

    order: np.ndarray
    noise: np.ndarray

    @property
    def total(self) -> np.ndarray:
        """The standard error itself."""
        return np.sqrt(self.order + self.noise)


def _student_factor(replicas: int) -> float:
    """Return how much wider a standard error is for being judged from so few replicas."""
    from scipy import special  # slow to import, and most results have no replicas

    return float(special.stdtrit(replicas - 1, special.ndtr(1)))


def share_error(
    levels: np.ndarray, quantiles: np.ndarray, errors: np.ndarray, bound: float
) -> np.ndarray:
    """Return the error of the probability of being below a bound, from those of the quantiles.

    The quantiles and their errors are (level, column). Two errors of the probability reach as far
    as it moves, on the farther side, when all quantiles move by two of theirs.
    """

    def below(curve: np.ndarray) -> np.ndarray:
        low, high = np.minimum(curve[:-1], curve[1:]), np.maximum(curve[:-1], curve[1:])
        within = ratio_where(np.clip(bound, low, high) - low, high - low, high > low)
        return np.diff(levels) @ np.where(high < bound, 1, within)

    share = below(quantiles)
    most, least = below(quantiles - 2 * errors), below(quantiles + 2 * errors)
    return np.maximum(most - share, share - least) / 2


class StandardErrors:
    """The errors of the statistics of several quantities. Each quantity is one column.

    `copies` holds the values as (replica, node, column). `present` marks where they exist, in the
    same shape, if not everywhere. With one replica the noise is unknown, and is given as zero; the
    part of it that differs from node to node then counts towards the order's error.

    A `norm` has a kink where it passes through zero, which its own values show badly. The errors
    from the order are then taken from its components.
    """

    def __init__(
        self,
        chaos: Chaos,
        copies: np.ndarray,
        present: np.ndarray | None = None,
        *,
        has_noise: bool = True,
        norm: ByComponents | None = None,
    ) -> None:
        self._chaos = chaos
        self._norm = norm
        self._noisy = has_noise and len(copies) == 1
        self._widening = 1.0
        values, scatter = copies[0], copies[:0]
        exists = None if present is None else present.any(axis=0)
        if len(copies) > 1:
            replicas = Replicas(chaos, copies, present)
            values, scatter = replicas.average, replicas.scatter
            self._widening = _student_factor(len(copies)) ** 2
        self._given = values, exists
        self._probability: np.ndarray | float = 1.0
        if exists is not None and not exists.all():
            # A conditional mean is the plain mean of this function, which jumps at the gap's edge.
            self._probability = np.maximum(chaos.shares @ exists, 1e-100)
            values = exists * (values - mean_and_variance(chaos, values, exists)[0])
        self._values, self._scatter = values, scatter

    @functools.cached_property
    def _energies(self) -> np.ndarray:
        """The squared coefficients without their noise, as `Chaos.energies` lays them out."""
        return self._chaos.energies(self._values) - sum(map(self._chaos.energies, self._scatter))

    @functools.cached_property
    def _truncation(self) -> Truncation:
        return self._chaos.truncation(self._energies, self._values, self._noisy)

    @functools.cached_property
    def _terms_of_scatter(self) -> np.ndarray:
        """The coefficients of each replica's scatter, as (replica, term, column)."""
        shape = len(self._scatter), len(self._chaos.terms), self._values.shape[1]
        return np.reshape([self._chaos.expand(each) for each in self._scatter], shape)

    @functools.cached_property
    def _variance(self) -> np.ndarray:
        return np.maximum(self._energies[1 : len(self._chaos.terms)].sum(axis=0), 0)

    @property
    def unresolved(self) -> np.ndarray:
        """The surrogate's mean square error from the order, as (indicator, column)."""
        own = self._chaos.unresolved(self._energies) / self._probability
        return np.where(self._norm.in_surrogate, self._norm.unresolved, own) if self._norm else own

    @property
    def unresolved_share(self) -> np.ndarray:
        """That error in all, as a share of the variance."""
        variance = self._variance / self._probability
        return np.minimum(ratio_where(self.unresolved.sum(axis=0), variance, variance > 0), 1)

    @property
    def between_nodes(self) -> np.ndarray:
        """The surrogate's root mean square error, from the order and the noise together."""
        noise = self._widening * (self._terms_of_scatter**2).sum(axis=(0, 1))
        return np.sqrt(self.unresolved.sum(axis=0) + noise / self._probability)

    @property
    def slope_share(self) -> np.ndarray:
        """About the relative error of the surrogate's slope. What it lacks has the most wiggles."""
        degree = 1 + max(each.order for each in self._chaos.inputs)
        std = np.sqrt(self._variance / self._probability)
        error = np.hypot(degree * np.sqrt(self.unresolved.sum(axis=0)), self.std.total)
        return ratio_where(error, std, std > 0)

    def _of_a_norm(self, own: np.ndarray, shift: np.ndarray, misleading: np.ndarray) -> np.ndarray:
        """Return a moment's squared error from the order, given how far the components move it.

        `misleading` marks where the norm's `own` error cannot be believed.
        """
        assert self._norm
        doubt = self._norm.unresolved.sum(axis=0)
        # The components of a travelling wave may fail long before its norm does.
        at_most = np.maximum(own, np.maximum(shift - np.sqrt(doubt), 0) ** 2)
        by_components = shift**2 + doubt / 4 + np.minimum(own, _LEAST_OF_A_NORM * self._variance)
        return np.where(misleading, by_components, np.minimum(by_components, at_most))

    @property
    def mean(self) -> SquaredError:
        """The error of the mean."""
        noise = self._widening * (self._terms_of_scatter[:, 0] ** 2).sum(axis=0)
        scale = self._probability**-2
        order = scale * self._truncation.aliased[0]
        if self._norm:
            order = self._of_a_norm(order, self._norm.mean_shift, self._norm.kinked)
        return SquaredError(order, scale * noise)

    def _of_sums(self, masks: np.ndarray, shares: np.ndarray | float) -> SquaredError:
        """Return the errors of sums of squared coefficients, as (sum, column).

        `masks` is (sum, term), without the constant term. Each sum has its `shares` of the whole
        variance taken off. An error d in a coefficient c changes its square by 2 c d + d^2.
        """
        aliased, omitted = self._truncation.aliased[1:], self._truncation.omitted[1:]
        energies = np.maximum(self._energies[1 : len(self._chaos.terms)], 0)

        def weighted(each: np.ndarray) -> np.ndarray:
            return masks @ each - shares * each.sum(axis=0)

        products = 4 * energies * aliased
        order = (1 - 2 * shares) * (masks @ products) + shares**2 * products.sum(axis=0)
        order = np.maximum(order, 0) + weighted(omitted) ** 2
        noise = np.zeros(order.shape)
        if len(self._scatter):
            terms = self._chaos.expand(self._values)[1:]
            for each in self._terms_of_scatter:
                noise += 4 * self._widening * weighted(terms * each[1:]) ** 2
        return SquaredError(order, noise)

    @functools.cached_property
    def std(self) -> SquaredError:
        """The error of the standard deviation."""
        of_variance = self._of_sums(np.ones((1, len(self._chaos.terms) - 1)), 0.0)
        variance, (twice,) = self._variance, 2 * of_variance.total
        # Two errors reach as far as the variance's two do, on the farther side.
        std = np.sqrt(variance)
        below = std - np.sqrt(np.maximum(variance - twice, 0))
        error = np.maximum(below, np.sqrt(variance + twice) - std) / 2
        scale = ratio_where(4 * error**2 / self._probability, twice**2, twice > 0)
        order = scale * of_variance.order[0]
        if self._norm:
            order = self._of_a_norm(order, self._norm.std_shift, self._norm.folded)
        return SquaredError(order, scale * of_variance.noise[0])

    def sobol(self, kind: Kind, indices: np.ndarray) -> np.ndarray:
        """Return the errors of these Sobol indices of one kind. Both are (index, column)."""
        masks = counted_in(kind, self._chaos.terms[1:] > 0).astype(float)
        error = self._of_sums(masks, indices).total
        if self._norm:  # The variance that a fold hides may belong to any input.
            hidden = self._norm.folded * self._norm.std_shift * np.sqrt(self._variance)
            error = np.maximum(error, hidden)
        known = error < UNKNOWN_SHARE * self._variance
        return np.where(known, ratio_where(error, self._variance, known), UNKNOWN_SHARE)

    @functools.cached_property
    def _shape(self) -> SquaredError:
        """The error of the median that is not from the mean or the standard deviation."""
        degrees = self._chaos.terms.sum(axis=1)
        noise = (self._terms_of_scatter**2).sum(axis=0)
        # Of all terms of one degree, only about one combination changes the distribution's shape.
        weights = self._widening * (degrees > 1) / np.bincount(degrees)[degrees]
        # An error along one input is averaged out by the others, unless that input dominates.
        alone = counted_in(FIRST, self._chaos.terms > 0).astype(float)
        shares = ratio_where(
            alone @ self._energies[: len(degrees)], self._variance, self._variance > 0
        )
        omitted = (np.clip(shares, 0, 1) ** 3 * (alone @ self._truncation.omitted)).sum(axis=0)
        return SquaredError(omitted / self._probability, weights @ noise / self._probability)

    def quantiles(self, levels: np.ndarray, quantiles: np.ndarray) -> np.ndarray:
        """Return the errors of the quantiles at these levels. Both are (level, column)."""
        mean, _ = mean_and_variance(self._chaos, *self._given)
        std = np.sqrt(self._variance / self._probability)
        scores = ratio_where(quantiles - mean, std, std > 0)
        # An expansion is less sure towards the ends of a distribution, where nodes are few.
        levels = np.clip(levels, 1e-4, 1 - 1e-4)[:, None]
        ends = 1 / (4 * levels * (1 - levels))
        noise = self.mean.noise + scores**2 * self.std.noise + ends * self._shape.noise
        order = self.mean.order + scores**2 * self.std.order + ends * self._shape.order
        if self._norm:
            least = np.minimum(order, _LEAST_OF_A_NORM * self._variance)
            by_components = np.sqrt(ends) * self._norm.unresolved.sum(axis=0) / 2 + least
            order = np.where(self._norm.in_quantiles, by_components, order)
        return np.sqrt(order + noise)
