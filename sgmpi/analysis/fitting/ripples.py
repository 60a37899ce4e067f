"""The ripple on a growing wave.

A seed starts steady waves along with the growing one. Their share of the amplitude fades as the
wave grows, so the logarithm is a line plus exp(-rate t) times an oscillation.
"""

from typing import NamedTuple

import numpy as np

from sgmpi.analysis.fitting.batch_fits import remainder, rms, solve

STRAIGHT = 0.004  # A logarithm that scatters by less than this share of its growth has no ripple.
_FEWEST_TIMES, _MOST_TIMES = 24, 120
_FEWEST_PERIODS, _MOST_PERIODS = 1.2, 8.0  # in a window; a faster ripple does no harm


class Ripple(NamedTuple):
    """The fit of a line and a fading ripple to a logarithm."""

    e_folds: float  # the line's rise over the window
    bend: float  # the coefficient of the second Legendre polynomial, if that is added to the fit
    scatter: float


def fit_ripple(s: np.ndarray, logs: np.ndarray) -> Ripple | None:
    """Fit one amplitude's logarithm over the scaled time, or return None if it is too short."""
    if len(s) < _FEWEST_TIMES:
        return None
    stride = -(-len(s) // _MOST_TIMES)
    s, logs = s[::stride], logs[::stride]
    fading = np.exp(-np.clip(np.polyfit(s, logs, 1)[0], 0, 20) * (s + 0.5))

    def columns(periods: np.ndarray) -> list[np.ndarray]:
        ripple = fading * np.exp(2j * np.pi * periods[:, None] * s)
        # The square is the next term in the series of log(1 + ripple).
        return [np.ones(len(s)), s, ripple.real, ripple.imag, (ripple**2).real, (ripple**2).imag]

    def best(periods: np.ndarray) -> np.ndarray:
        scatter = rms(remainder(columns(periods), np.tile(logs, (len(periods), 1))))
        return periods[[scatter.argmin()]]

    rough = best(np.arange(_FEWEST_PERIODS, min(_MOST_PERIODS, len(s) / 8), 0.15))
    fitted = columns(best(rough + np.linspace(-0.1, 0.1, 21)))
    return Ripple(
        e_folds=solve(fitted, logs[None])[1].item(),
        bend=solve([*fitted, 6 * s**2 - 0.5], logs[None])[-1].item(),
        scatter=rms(remainder(fitted, logs[None])).item(),
    )
