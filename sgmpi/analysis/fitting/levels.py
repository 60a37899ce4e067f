"""Fits to signals that have a constant part: an oscillation about it, or a relaxation to it.

Signals are real or complex, finite, and of shape (signal, time). Results are (signal,).
"""

from typing import NamedTuple

import numpy as np

from sgmpi.analysis.fitting.batch_fits import (
    SeparableFit,
    best_start,
    fit_separable,
    remainder,
    rms,
    scaled_time,
    strongest_frequency,
)

_E_FOLDS = (-40, -20, -10, -5, -2, -0.5, 2, 5, 10, 20)  # the first guesses at a rate
_FEWEST_PERIODS = 0.7  # of an oscillation about a constant
_FEWEST_PERIODS_ON_A_DRIFT = 1.5


class Relaxation(NamedTuple):
    """The fit of level + excess exp(rate (t - t0)), where t0 is the first time."""

    rate: np.ndarray
    error: np.ndarray  # a bound on that of the rate
    level: np.ndarray
    excess: np.ndarray
    residual: np.ndarray  # the root mean square of the signal less the model
    misfit: np.ndarray  # the residual, as a share of how far the model moves


class Oscillation(NamedTuple):
    """The fit of level + exp(rate t) (a cos wt + b sin wt), where the level may itself relax."""

    found: np.ndarray  # whether the signal has such an oscillation at all
    rate: np.ndarray
    rate_error: np.ndarray
    frequency: np.ndarray
    frequency_error: np.ndarray
    size: np.ndarray  # the root mean square of the oscillating part
    swing: np.ndarray  # twice its greatest value
    level: np.ndarray  # the root mean square of the rest
    drift: np.ndarray  # how far the level moves in the window
    residual: np.ndarray


def _normalised(values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the signals with a mean of 0 and a spread of 1, and then their means and spreads."""
    mean = values.mean(axis=1)
    spread = np.maximum(rms(values - mean[:, None]), 1e-300)
    return (values - mean[:, None]) / spread[:, None], mean, spread


def _exponential(s: np.ndarray, e_folds: np.ndarray) -> np.ndarray:
    """Return exp(e_folds s), scaled so that it stays near or below 1."""
    return np.exp(e_folds * s - np.hypot(e_folds, 1) / 2)


def _ramp(s: np.ndarray, e_folds: np.ndarray) -> np.ndarray:
    """Return an exponential, shifted and scaled to go from 0 to 1. At no rate it is a line."""
    e_folds = np.where(abs(e_folds) < 1e-9, 1e-9, e_folds)
    return np.expm1(e_folds * (s + 0.5)) / np.expm1(e_folds)


def fit_relaxation(time: np.ndarray, values: np.ndarray) -> Relaxation:
    """Fit a constant plus an exponential to each signal."""
    span = time[-1] - time[0]
    s = scaled_time(time)
    target, mean, spread = _normalised(values)

    def basis(parameters: np.ndarray) -> list[np.ndarray]:
        return [np.ones(len(s)), _ramp(s, parameters[0])]

    guesses = [np.full((1, len(values), 1), float(each)) for each in _E_FOLDS]
    fit = fit_separable(basis, target, best_start(basis, target, guesses))
    (e_folds,) = fit.parameters
    first, change = fit.coefficients
    excess = change / np.expm1(np.where(abs(e_folds) < 1e-9, 1e-9, e_folds))
    return Relaxation(
        rate=e_folds / span,
        error=fit.errors[0] / span,
        level=mean + spread * (first - excess),
        excess=spread * excess,
        residual=spread * fit.residual,
        misfit=fit.residual / np.maximum(abs(change), 1e-300),
    )


def fit_approach(time: np.ndarray, values: np.ndarray, later: Relaxation) -> Relaxation:
    """Fit an exponential approach to a level that a fit to a longer time, `later`, has given."""
    span = time[-1] - time[0]
    s = scaled_time(time)
    size = np.maximum(rms(values - later.level[:, None]), 1e-300)
    target = (values - later.level[:, None]) / size[:, None]
    start = (later.rate * span).clip(-60, 60)[None, :, None]
    fit = fit_separable(lambda parameters: [_exponential(s, parameters[0])], target, start)
    (curve,) = fit.terms
    return Relaxation(
        rate=fit.parameters[0] / span,
        error=np.hypot(fit.errors[0] / span, later.error),
        level=later.level,
        excess=size * curve[:, 0],
        residual=size * fit.residual,
        misfit=fit.residual / np.maximum(abs(curve[:, -1] - curve[:, 0]), 1e-300),
    )


def fit_oscillation(time: np.ndarray, values: np.ndarray, relaxation: Relaxation) -> Oscillation:
    """Fit the strongest oscillation about a level, given the fit that has no oscillation.

    The level is a constant, unless one that relaxes or drifts fits much better.
    """
    span = time[-1] - time[0]
    s = scaled_time(time)
    target, mean, spread = _normalised(values)
    one = np.ones(len(s))

    def about_constant(parameters: np.ndarray) -> list[np.ndarray]:
        e_folds, radians = parameters[:2]
        envelope = _exponential(s, e_folds)
        return [envelope * np.cos(radians * s), envelope * np.sin(radians * s), one]

    def about_drift(parameters: np.ndarray) -> list[np.ndarray]:
        return [*about_constant(parameters), _ramp(s, parameters[2])]

    def guesses(rest: np.ndarray, periods: float, *others: np.ndarray) -> list[np.ndarray]:
        radians = strongest_frequency(s, rest, 2 * np.pi * periods)
        return [np.array([np.full_like(radians, each), radians, *others]) for each in _E_FOLDS]

    def described(fit: SeparableFit, periods: float) -> Oscillation:
        wave = fit.terms[:2].sum(axis=0) * spread[:, None]
        level = fit.terms[2:].sum(axis=0) * spread[:, None] + mean[:, None]
        e_folds, radians = fit.parameters[:2]
        # It must explain half of what the relaxation leaves, and more than chance would.
        left = spread * fit.residual / np.maximum(relaxation.residual, 1e-300)
        spare = len(s) - len(fit.terms) - len(fit.parameters)
        found = left < min(0.75, (1e-3 / len(s)) ** (1 / spare) if spare > 1 else 0)
        found &= (abs(radians) > 2 * np.pi * periods) & (abs(radians) > abs(e_folds) / 2)
        # The fit of an exact relaxation leaves only its own rounding.
        found &= relaxation.misfit > 1e-5
        return Oscillation(
            found=found,
            rate=e_folds / span,
            rate_error=fit.errors[0] / span,
            frequency=abs(radians) / span,
            frequency_error=fit.errors[1] / span,
            size=rms(wave),
            swing=2 * abs(wave).max(axis=1),
            level=rms(level),
            drift=abs(level[:, -1] - level[:, 0]),
            residual=spread * fit.residual,
        )

    start = best_start(about_constant, target, guesses(target, _FEWEST_PERIODS))
    steady = described(fit_separable(about_constant, target, start), _FEWEST_PERIODS)

    drift = relaxation.rate[:, None] * span
    rest = remainder([one, _ramp(s, drift)], target)
    starts = guesses(rest, _FEWEST_PERIODS_ON_A_DRIFT, drift)
    # In an energy the level and the oscillation have one rate.
    starts += [each[[0, 1, 0]] for each in starts]
    fit = fit_separable(about_drift, target, best_start(about_drift, target, starts))
    drifting = described(fit, _FEWEST_PERIODS_ON_A_DRIFT)

    better = drifting.found & (~steady.found | (drifting.residual < 0.7 * steady.residual))
    better &= steady.residual > 1e-6 * spread
    return Oscillation(*(np.where(better, a, b) for a, b in zip(drifting, steady, strict=True)))
