"""The curve that a figure draws through the mean of a history that is no wave."""

from collections.abc import Sequence

import numpy as np

from sgmpi.analysis.fitting import doubts
from sgmpi.analysis.fitting.ensembles import fit_in_window
from sgmpi.analysis.fitting.envelope import Rate
from sgmpi.analysis.fitting.signals import SignalKind


def relative_to_level(
    time: np.ndarray, mean: np.ndarray, window: Sequence[float], line: Rate | None
) -> Rate | None:
    """Return the curve of a history that relaxes, or else the line with a word on what it is."""
    inside = np.flatnonzero((time >= window[0]) & (time <= window[1]))
    if len(inside) < 3:
        return line
    start, end = time[inside[[0, -1]]]
    fits = fit_in_window(time, mean[None], SignalKind.PLAIN, (inside[0], inside[-1] + 1))
    rate, excess, clean = fits.rate[0], fits.excess[0], fits.rate_doubt[0] == doubts.NONE
    if not fits.relaxes[0]:
        is_exponential = clean and not fits.oscillates[0]
        return line if is_exponential else line and line._replace(remark="slope of the logarithm")
    remark = "of approach to a level" if rate < 0 else "of departure from a level"
    return Rate(
        rate=rate,
        intercept=np.log(abs(excess)) - rate * start,
        start=start,
        end=end,
        scatter=0.0 if clean else np.inf,
        points=len(inside),
        level=fits.level[0],
        sign=np.sign(excess),
        remark=remark if clean else f"{remark}, roughly",
    )
