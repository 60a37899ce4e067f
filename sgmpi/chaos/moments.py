"""Moments and sensitivities over the inputs.

Every argument named `values` has the nodes along its first axis. A quantity may exist at only some
nodes. `present` then marks those, and the statistics are conditional on them. They are zero where
the quantity exists at no node.
"""

import numpy as np

from sgmpi.chaos.basis import Chaos, weighted_sum
from sgmpi.chaos.gauss import GaussGrid


def _ratio(top: np.ndarray, bottom: np.ndarray, where: np.ndarray) -> np.ndarray:
    """Return top / bottom in the places that `where` marks, and zero elsewhere."""
    return np.where(where, top / np.where(where, bottom, 1), 0.0)


def weights_given(chaos: Chaos, present: np.ndarray) -> np.ndarray:
    """Return each node's probability given that the quantity exists, in the shape of `present`."""
    weights = chaos.shares.reshape(-1, *[1] * (present.ndim - 1))
    total = weighted_sum(chaos.shares, present)
    return np.where(present.all(axis=0), weights, _ratio(weights, total, present))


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


def _shares(
    chaos: Chaos, masks: np.ndarray, energy: np.ndarray, rounding: np.ndarray | float
) -> np.ndarray:
    """Return the share of the variance in each column of `masks`, which marks rows of `energy`."""
    variance = chaos.variance_in(energy)
    parts = np.array([weighted_sum(mask, energy) for mask in masks.T])
    real = variance > np.maximum(rounding**2, 1e-24 * abs(energy[0]))
    return np.clip(_ratio(parts, variance, real), 0, 1)


def sobol_indices(
    chaos: Chaos,
    values: np.ndarray,
    rounding: np.ndarray | float = 0.0,
    present: np.ndarray | None = None,
    noise: np.ndarray | float = 0.0,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the first-order and the total Sobol indices, each as (input, ...).

    They are zero where the standard deviation is below `rounding`, or below 1e-12 of the mean.
    `noise` is taken off the square of each term's coefficient.
    """
    if present is not None and not isinstance(chaos, GaussGrid):
        # Scattered nodes cannot hold one input fixed, so a gap counts as the mean of the rest.
        values = np.where(present, values, mean_and_variance(chaos, values, present)[0])
    energy, involved = chaos.expand(values) ** 2 - noise, chaos.terms > 0
    alone = involved & (involved.sum(axis=1, keepdims=True) == 1)
    first, total = (_shares(chaos, each, energy, rounding) for each in (alone, involved))
    total = np.maximum(first, total)  # Without its noise, an interaction may be below zero.
    if present is not None and isinstance(chaos, GaussGrid) and not present.all():
        partly = ~present.all(axis=0)
        floor = np.broadcast_to(rounding, partly.shape)[partly]
        given = _sobol_given(chaos, values[:, partly], floor, present[:, partly])
        first[:, partly], total[:, partly] = given
    return first, total


def _sobol_given(
    chaos: GaussGrid, values: np.ndarray, rounding: np.ndarray, present: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the indices from their definitions, for a quantity that some nodes lack.

    No expansion is orthogonal on part of the grid, so the coefficients cannot give them.
    """
    mean, variance = mean_and_variance(chaos, values, present)
    weights = weights_given(chaos, present).T.reshape(-1, *chaos.shape)
    moment = weights * (values - mean).T.reshape(weights.shape)

    def explained(unknown: tuple[int, ...]) -> np.ndarray:
        """Return the variance that is left after averaging over the `unknown` inputs."""
        mass = weights.sum(axis=unknown)
        return _ratio(moment.sum(axis=unknown) ** 2, mass, mass > 0).reshape(len(mass), -1).sum(1)

    axes = range(1, weights.ndim)
    first = np.array([explained(tuple(j for j in axes if j != i)) for i in axes])
    total = np.array([np.maximum(variance - explained((i,)), 0) for i in axes])
    real = variance > np.maximum(rounding, 1e-12 * abs(mean)) ** 2
    return _ratio(first, variance, real), _ratio(total, variance, real)


def error_shares(
    chaos: Chaos, energies: np.ndarray, rounding: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return each measure of the error as a share of the variance, and then the variance."""
    shares = _shares(chaos, chaos.error_terms, energies, rounding)
    return shares, np.maximum(chaos.variance_in(energies), 0)
