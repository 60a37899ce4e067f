"""Least squares for many signals at once. Arrays are (signal, time) unless it is said otherwise.

The fits use a scaled time, which goes from -1/2 to 1/2 over the window. In that time a rate is a
number of e-folds, and a frequency is a number of radians.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import fft

ITERATIONS = 12  # of the Gauss-Newton method
_STEP = 1e-6  # of a parameter, for a derivative
_COSINES = 6  # the slow cosines from which an error is estimated
_STANDARD_ERRORS = 3  # in an error bound

# From parameters (parameter, signal, 1) to the functions of time that a model adds up.
Basis = Callable[[np.ndarray], list[np.ndarray]]


class SeparableFit(NamedTuple):
    """A sum of functions of time, which depend on a few parameters, fitted to each signal."""

    parameters: np.ndarray  # (parameter, signal)
    errors: np.ndarray  # a bound on the error of each parameter
    coefficients: np.ndarray  # (function, signal)
    terms: np.ndarray  # each function times its coefficient, as (function, signal, time)
    residual: np.ndarray  # the root mean square, as (signal,)


def scaled_time(time: np.ndarray) -> np.ndarray:
    """Return the times, shifted and scaled to go from -1/2 to 1/2."""
    return (time - time[0]) / (time[-1] - time[0]) - 0.5


def rms(values: np.ndarray) -> np.ndarray:
    """Return the root mean square over time."""
    return np.sqrt((abs(values) ** 2).mean(axis=-1))


def solve(columns: Sequence[np.ndarray], target: np.ndarray) -> np.ndarray:
    """Return the coefficients with which the columns best add up to the target.

    They have the shape (column, signal, 1). A column of zeros gets a coefficient of zero.
    """
    matrix = np.stack(np.broadcast_arrays(*columns, target)[:-1], axis=1)
    gram = matrix.conj() @ matrix.swapaxes(1, 2)
    ridge = 1e-12 * target.shape[1] * np.eye(len(columns))
    return np.linalg.solve(gram + ridge, matrix.conj() @ target[..., None]).swapaxes(0, 1)


def remainder(columns: Sequence[np.ndarray], target: np.ndarray) -> np.ndarray:
    """Return what is left of the target when the best sum of the columns is taken off."""
    return target - _terms(columns, solve(columns, target)).sum(axis=0)


def spectrum(s: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return finely spaced angular frequencies, and each signal's size at each of them.

    The times `s` are taken to be evenly spaced.
    """
    size = fft.next_fast_len(8 * len(s))
    return 2 * np.pi * fft.fftfreq(size, np.median(np.diff(s))), abs(fft.fft(values, size))


def strongest_frequency(s: np.ndarray, values: np.ndarray, lowest: float) -> np.ndarray:
    """Return the frequency above `lowest` at which each signal is strongest, as (signal, 1)."""
    even = np.linspace(s[0], s[-1], len(s))
    after = np.searchsorted(s, even).clip(1, len(s) - 1)
    share = (even - s[after - 1]) / (s[after] - s[after - 1])
    frequencies, sizes = spectrum(
        even, values[:, after - 1] * (1 - share) + values[:, after] * share
    )
    return abs(frequencies)[(sizes * (abs(frequencies) >= lowest)).argmax(axis=1), None]


def best_start(basis: Basis, target: np.ndarray, guesses: Sequence[np.ndarray]) -> np.ndarray:
    """Return for each signal the guess, of shape (parameter, signal, 1), that fits it best."""
    best = np.argmin([rms(remainder(basis(guess), target)) for guess in guesses], axis=0)
    return np.take_along_axis(np.array(guesses), best[None, None, :, None], axis=0)[0]


def fit_separable(basis: Basis, target: np.ndarray, start: np.ndarray) -> SeparableFit:
    """Fit a sum of real functions to real or complex signals whose size is about 1.

    The coefficients are solved for exactly at each step. The parameters, which begin at `start`,
    follow the Gauss-Newton method.
    """
    parameters = start
    for iteration in range(ITERATIONS + 1):
        columns = basis(parameters)
        coefficients = solve(columns, target)
        terms = _terms(columns, coefficients)
        model = terms.sum(axis=0)
        slopes = []
        for shift in _STEP * np.eye(len(parameters))[..., None, None]:
            shifted = _terms(basis(parameters + shift), coefficients).sum(axis=0)
            slopes.append(remainder(columns, (shifted - model) / _STEP))
        jacobian = np.stack(slopes, axis=1)
        gram = (jacobian.conj() @ jacobian.swapaxes(1, 2)).real
        gram += (1e-10 * gram + 1e-18) * np.eye(len(parameters))
        # This is how far each parameter moves for a unit change of the signal at each time.
        influence = np.linalg.solve(gram, jacobian.conj()).swapaxes(0, 1)
        step = (influence * (target - model)).real.sum(axis=2, keepdims=True)
        if iteration == ITERATIONS or abs(step).max() < 1e-6:
            break
        parameters = parameters + step.clip(-1.5, 1.5)
    errors = _error_bounds(influence, target - model, len(columns) + len(parameters))
    errors += abs(step[..., 0])  # This counts if the method has not converged.
    return SeparableFit(
        parameters[..., 0], errors, coefficients[..., 0], terms, rms(target - model)
    )


def _terms(columns: Sequence[np.ndarray], coefficients: np.ndarray) -> np.ndarray:
    """Return each column times its coefficient, as (column, signal, time)."""
    return np.array([c * column for c, column in zip(coefficients, columns, strict=True)])


def _error_bounds(influence: np.ndarray, residual: np.ndarray, unknowns: int) -> np.ndarray:
    """Return a bound on each parameter's error, as (parameter, signal).

    Particle noise and a wrong model both leave residuals that are alike at neighbouring times,
    so the usual formula for independent errors gives too little. A parameter's error is the sum
    over time of influence times noise. The slowest cosines in that product are about as large as
    the sum, whatever the noise is, and unlike the sum they are not removed by the fit.
    """
    times = residual.shape[1]
    if times <= unknowns + 1:
        return np.full(influence.shape[:2], np.inf)
    independent = rms(influence) * rms(residual) * times**0.5
    phases = np.outer(np.arange(times) + 0.5, np.arange(1, _COSINES + 1)) * np.pi / times
    correlated = rms((influence * residual).real @ (2**0.5 * np.cos(phases)))
    # A fit to few times absorbs much of the noise, and leaves little to judge it by.
    return _STANDARD_ERRORS * np.maximum(independent, correlated) * times / (times - unknowns)
