"""What a Gauss rule leaves out, judged from how the coefficients fall with their degree.

A rule of K nodes cannot see degree K, and mistakes degree 2K - n for degree n. That is called
aliasing. Those degrees are unknown, so the highest known ones are carried on by a power law. The
constants here were chosen with `tools/error_coverage.py`, so that the errors cover the truth.
"""

import math
from typing import NamedTuple

import numpy as np

# These concern the exponent p of the squared coefficients' fall, as degree^-p. A kink gives 4.
_STEEPEST = 12.0
_OF_A_LINE = 3.0  # Two nodes show no fall at all, so this one is assumed.
_STEEPENING = (
    0.2  # A steep fall is a smooth quantity's, and grows steeper beyond the known degrees.
)
# Values that scatter may show a fall by chance, so this much of it is not believed. They count as
# scattering once they turn back by this share of their range.
_CHANCE_FALL, _TURNING = 3.0, 0.15
# Noise does not fall at all. Up to this share of the variance, half of the top is taken for noise.
_HIDDEN_NOISE = 0.01**2


class Truncation(NamedTuple):
    """Cautious estimates of the mean square errors that a finite order leaves in an expansion."""

    aliased: np.ndarray  # (term, ...): the error of each coefficient
    omitted: np.ndarray  # (term, ...): the variance in the degree just beyond each term


def _top_count(order: int) -> int:
    """Return how many degrees make the top: a third, and two at least, since one may vanish."""
    return min(order, max(2, math.ceil(order / 3)))


def _fall(spectrum: np.ndarray, count: int) -> np.ndarray:
    """Return the p by which a spectrum (degree, column) falls to its top `count`, as degree^-p."""
    nodes = len(spectrum)
    first = max(nodes - count, 2)
    if first == nodes:
        return np.full(spectrum.shape[1:], _OF_A_LINE)
    top, below = slice(first, nodes), slice(max(first - max(count, 2), 1), first)
    upper, lower = (np.maximum(spectrum[each].mean(axis=0), 1e-150) for each in (top, below))
    logarithms = np.log(np.maximum(np.arange(nodes), 1))
    return np.log(lower / upper) / (logarithms[top].mean() - logarithms[below].mean())


def _power_law(fall: np.ndarray, nodes: int, count: int) -> np.ndarray:
    """Return a law from the first of the top `count` degrees up to 2K, as (degree, column).

    It is 1 at the highest known degree. Single precision is ample, and far quicker.
    """
    fall = np.clip(fall, 0, _STEEPEST).astype(np.float32)
    exponent = np.minimum(fall * (1 + _STEEPENING * fall), _STEEPEST)
    degrees = np.arange(nodes - count, 2 * nodes + 1, dtype=np.float32)
    return np.exp(-np.log(degrees / (nodes - 1))[:, None] * exponent)


def along_one_input(energies: np.ndarray, values: np.ndarray, noisy: bool) -> Truncation:
    """Return what one input's rule leaves out, in the shape of `energies`.

    Parameters
    ----------
    energies
        The squared coefficients, as (degree, term of the other inputs, column).
    values
        The values, as (node, node of the other inputs, column).
    noisy
        Whether the values have noise that is still in `energies`.
    """
    spectrum = energies.sum(axis=1)
    count = _top_count(len(spectrum) - 1)
    travelled = abs(np.diff(values, axis=0)).sum(axis=(0, 1))
    turning = travelled / (np.ptp(values, axis=0).sum(axis=0) + 1e-300) - 1

    def carried_on(fall: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the level at the highest known degree, and the law for degrees K to 2K."""
        law = _power_law(fall, len(spectrum), count)[:, None]
        # So few terms may all be small by chance, which the factor allows for as Student's does.
        level = (energies[-count:] / law[:count]).mean(axis=0) * (1 + 1.5 / count)
        return np.maximum(level, 0), law[count:]

    fall = _fall(spectrum, count)
    level, law = carried_on(fall)
    scattered, flatter_law = carried_on(fall - _CHANCE_FALL * np.clip(turning / _TURNING, 0, 1))
    if len(scattered) > 1:  # Scatter fills the interactions too, as a smooth bend does not.
        scattered = scattered[1:].mean(axis=0)
    beyond = np.maximum(level * law, scattered * flatter_law)
    if noisy:
        variance = spectrum[1:].sum(axis=0) + energies[0, 1:].sum(axis=0)
        np.maximum(beyond, np.minimum(level, _HIDDEN_NOISE * variance) / 2, out=beyond)
    omitted = np.zeros(energies.shape)
    omitted[-1] = beyond[0]
    return Truncation(beyond[:0:-1], omitted)


def between_nodes(spectrum: np.ndarray) -> np.ndarray:
    """Return the likeliest mean square error of an expansion in one input, between its nodes.

    `spectrum` is (degree, column), and holds the squared coefficients summed over other inputs.
    """
    order = len(spectrum) - 1
    count = _top_count(order) if order > 3 else 1
    law = _power_law(_fall(spectrum, count), len(spectrum), count)
    level = np.maximum((spectrum[-count:] / law[:count]).mean(axis=0), 0)
    # Each degree past K is both missing, and mistaken for another.
    return level * (law[count] + 2 * law[count + 1 :].sum(axis=0))


def between_nodes_from_top(share: np.ndarray, order: int) -> np.ndarray:
    """Return `between_nodes` as a share of the variance, given only the highest degree's share.

    The whole spectrum is taken for the power law that has that share.
    """
    spectra = np.arange(1.0, order + 1)[:, None] ** np.linspace(-30, 0, 121)
    spectra /= spectra.sum(axis=0)
    errors = between_nodes(np.vstack([np.zeros(spectra.shape[1]), spectra]))
    return np.minimum(np.interp(share, spectra[-1], errors, left=0), 1)
