"""Moments and sensitivities over the inputs. Every `values` has the nodes along its first axis.

A quantity may exist at only some nodes. `present` then marks those, and its statistics are
conditional on them; they are zero where there are none.
"""

import functools

import numpy as np

from sgmpi.chaos.basis import Chaos


def weighted_sum(weights: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Added in order, so that no entry's bits depend on the shape of the array around it."""
    weights = weights.reshape(weights.shape + (1,) * (values.ndim - weights.ndim))
    terms = weights * values
    return functools.reduce(np.add, terms) if terms[0].size > 100 else np.cumsum(terms, axis=0)[-1]


def _ratio(top: np.ndarray, bottom: np.ndarray, where: np.ndarray) -> np.ndarray:
    return np.where(where, top / np.where(where, bottom, 1), 0.0)


def weights_given(chaos: Chaos, present: np.ndarray) -> np.ndarray:
    """The nodes' weights, in the shape of `present`."""
    weights = chaos.weights.reshape(-1, *[1] * (present.ndim - 1))
    total = weighted_sum(chaos.weights, present)
    return np.where(present.all(axis=0), weights, _ratio(weights, total, present))


def mean_and_variance(
    chaos: Chaos, values: np.ndarray, present: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    # About the likeliest node, so that a certain quantity has a variance of exactly zero.
    weights, origin = chaos.weights, values[chaos.weights.argmax()]
    if present is not None:
        weights = weights_given(chaos, present)
        origin = np.take_along_axis(values * present, weights.argmax(axis=0)[None], axis=0)[0]
    mean = origin + weighted_sum(weights, values - origin)
    return mean, weighted_sum(weights, (values - mean) ** 2)


def _shares(terms: np.ndarray, energy: np.ndarray, rounding: np.ndarray | float) -> np.ndarray:
    """Each input's share of the variance, given its `terms` as a mask (degree, input)."""
    variance = weighted_sum(np.arange(len(energy)) > 0, energy)
    parts = np.array([weighted_sum(mask, energy) for mask in terms.T])
    real = variance > np.maximum(rounding**2, 1e-24 * abs(energy[0]))
    return np.clip(_ratio(parts, variance, real), 0, 1)


def sobol_indices(
    chaos: Chaos,
    values: np.ndarray,
    rounding: np.ndarray | float = 0.0,
    present: np.ndarray | None = None,
    noise: np.ndarray | float = 0.0,
) -> tuple[np.ndarray, np.ndarray]:
    """First-order and total indices, each (input, ...).

    They are zero where the standard deviation is below `rounding`, or 1e-12 of the mean.
    `noise` is taken off the square of each term.
    """
    energy, involved = chaos.expand(values) ** 2 - noise, chaos.grid > 0
    alone = involved & (involved.sum(axis=1, keepdims=True) == 1)
    first, total = _shares(alone, energy, rounding), _shares(involved, energy, rounding)
    total = np.maximum(first, total)  # without its noise, an interaction may be below zero
    if present is not None and (partly := ~present.all(axis=0)).any():
        floor = np.broadcast_to(rounding, partly.shape)[partly]
        given = _sobol_given(chaos, values[:, partly], floor, present[:, partly])
        first[:, partly], total[:, partly] = given
    return first, total


def _sobol_given(
    chaos: Chaos, values: np.ndarray, rounding: np.ndarray, present: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """From the indices' definitions, since no expansion is orthogonal on part of the grid."""
    mean, variance = mean_and_variance(chaos, values, present)
    weights = weights_given(chaos, present).T.reshape(-1, *chaos.shape)
    moment = weights * (values - mean).T.reshape(weights.shape)

    def explained(unknown: tuple[int, ...]) -> np.ndarray:
        """The variance of the mean over these inputs."""
        mass = weights.sum(axis=unknown)
        return _ratio(moment.sum(axis=unknown) ** 2, mass, mass > 0).reshape(len(mass), -1).sum(1)

    axes = range(1, weights.ndim)
    first = np.array([explained(tuple(j for j in axes if j != i)) for i in axes])
    total = np.array([np.maximum(variance - explained((i,)), 0) for i in axes])
    real = variance > np.maximum(rounding, 1e-12 * abs(mean)) ** 2
    return _ratio(first, variance, real), _ratio(total, variance, real)


def highest_degree_share(
    chaos: Chaos, energy: np.ndarray, rounding: float
) -> tuple[np.ndarray, np.ndarray]:
    """From the terms' squares: each input's highest degree's share of the variance, and that."""
    variance = weighted_sum(np.arange(len(energy)) > 0, energy)
    return _shares(chaos.highest, energy, rounding), np.maximum(variance, 0)
