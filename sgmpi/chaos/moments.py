"""Moments over the inputs.

Every argument named `values` has the nodes along its first axis. A quantity may exist at only some
nodes. `present` then marks those, and the statistics are conditional on them. They are zero where
the quantity exists at no node.
"""

import numpy as np

from sgmpi.chaos.basis import Chaos, weighted_sum


def ratio_where(top: np.ndarray, bottom: np.ndarray, where: np.ndarray) -> np.ndarray:
    """Return top / bottom in the places that `where` marks, and zero elsewhere."""
    return np.where(where, top / np.where(where, bottom, 1), 0.0)


def weights_given(chaos: Chaos, present: np.ndarray) -> np.ndarray:
    """Return each node's probability given that the quantity exists, in the shape of `present`."""
    weights = chaos.shares.reshape(-1, *[1] * (present.ndim - 1))
    total = weighted_sum(chaos.shares, present)
    return np.where(present.all(axis=0), weights, ratio_where(weights, total, present))


def covariance(
    chaos: Chaos, a: np.ndarray, b: np.ndarray, present: np.ndarray | None = None
) -> np.ndarray:
    """Return the covariance of two quantities, of which `b` must have a mean of zero."""
    whole = chaos.covariance(a, b)
    if present is None or present.all():
        return whole
    given = weighted_sum(weights_given(chaos, present), a * b)
    return np.where(present.all(axis=0), whole, given)


def mean_and_variance(
    chaos: Chaos, values: np.ndarray, present: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean and the variance over the inputs."""
    # Sums are taken about one node's value, so that a constant has a variance of exactly zero.
    weights, origin = chaos.weights, values[chaos.central_node]
    if present is not None and not (whole := present.all(axis=0)).all():
        given = weights_given(chaos, present)
        weights = np.where(whole, weights.reshape(-1, *[1] * whole.ndim), given)
        heaviest = np.take_along_axis(values * present, given.argmax(axis=0)[None], axis=0)[0]
        origin = np.where(whole, origin, heaviest)
    mean = origin + weighted_sum(weights, values - origin)
    deviations = values - mean
    return mean, covariance(chaos, deviations, deviations, present)


def error_shares(
    chaos: Chaos, energies: np.ndarray, rounding: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return each of the design's `error_terms` as a share of the variance, and the variance."""
    variance = chaos.variance_in(energies)
    parts = np.array([weighted_sum(mask, energies) for mask in chaos.error_terms.T])
    real = variance > np.maximum(rounding**2, 1e-24 * abs(energies[0]))
    return np.clip(ratio_where(parts, variance, real), 0, 1), np.maximum(variance, 0)
