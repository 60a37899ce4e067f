"""Figures of a calibration: the inputs' posterior, and the fit against the data."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.ndimage import gaussian_filter

from sgmpi.analysis.calibration import Posterior
from sgmpi.analysis.measurements import Measured
from sgmpi.analysis.quantity_of_interest import VALUE
from sgmpi.analysis.result import Result
from sgmpi.chaos.basis import Input
from sgmpi.plots import panels
from sgmpi.plots.canvas import new_figure
from sgmpi.plots.fonts import plain
from sgmpi.plots.labels import name_of, place_label, scale_of, scale_of_answer, time_label

_BINS = 40
_MOST_INPUTS = 8  # in a corner plot
_MOST_BARS = 12  # An input with so few values gets a bar for each.
_PRIOR_LEVELS = (np.arange(2**14) + 0.5) / 2**14
_PRIOR = "0.55"


def _prior_draws(each: Input) -> np.ndarray:
    return each.law.from_standard(each.law.standard_quantile(_PRIOR_LEVELS))


def _edges(each: Input, draws: np.ndarray) -> np.ndarray:
    """Return the edges of an input's bins, which follow its posterior."""
    low, high = np.quantile(draws, [0.001, 0.999])
    if each.law.outcomes <= _MOST_BARS or low == high:
        low, high = np.quantile(_prior_draws(each), [0, 1])
    margin = 0.1 * (high - low)
    return np.linspace(low - margin, high + margin, _BINS + 1)


def _marginal(axes: Axes, each: Input, draws: np.ndarray) -> None:
    edges = _edges(each, draws)
    posterior, prior = (
        np.histogram(own, edges)[0] / len(own) for own in (draws, _prior_draws(each))
    )
    axes.stairs(posterior, edges, fill=True, color=panels.colour(0), alpha=0.7, label="posterior")
    axes.stairs(prior, edges, color=_PRIOR, lw=1.5, label="prior")
    axes.set(xlim=edges[[0, -1]], yticks=[])


def _pair(axes: Axes, inputs: Sequence[Input], draws: Sequence[np.ndarray]) -> None:
    """Shade the smallest regions that hold 50% and 90% of a pair's posterior."""
    across, up = map(_edges, inputs, draws)
    density = gaussian_filter(np.histogram2d(draws[0], draws[1], [across, up])[0], 0.8)
    ordered = np.sort(density.ravel())[::-1]
    levels = ordered[np.searchsorted(np.cumsum(ordered) / ordered.sum(), [0.9, 0.5])]
    centres = [(each[1:] + each[:-1]) / 2 for each in (across, up)]
    for level in levels * (1 - 1e-9):
        axes.contourf(
            *centres, density.T, [level, 2 * ordered[0]], colors=panels.colour(0), alpha=0.35
        )
    axes.set(xlim=across[[0, -1]], ylim=up[[0, -1]])


def corner(result: Result, posterior: Posterior, title: str) -> Figure:
    """Return a figure of each input's posterior, and of each pair's.

    Of many inputs, only those that changed most are shown.
    """
    inputs = list(result.chaos.inputs)
    draws = {each.name: posterior.samples[each.name].values for each in inputs}
    if len(inputs) > _MOST_INPUTS:
        narrowed = sorted(inputs, key=lambda e: draws[e.name].std() / _prior_draws(e).std())
        inputs = [each for each in inputs if each in narrowed[:_MOST_INPUTS]]
        title += f"\nThese are the {_MOST_INPUTS} inputs that were narrowed most"
    side = max(2.0, 5.5 / len(inputs))
    figure, grid = new_figure(len(inputs), len(inputs), title, (1.1 * side, side))
    for (row, column), axes in np.ndenumerate(grid):
        across, up = inputs[column], inputs[row]
        if column > row:
            axes.remove()
            continue
        if column == row:
            _marginal(axes, across, draws[across.name])
        else:
            _pair(axes, (across, up), (draws[across.name], draws[up.name]))
            axes.set_ylabel(plain(up.name) if column == 0 else "")
            axes.tick_params(labelleft=column == 0)
        is_last = row == len(inputs) - 1
        axes.set_xlabel(plain(across.name) if is_last else "")
        axes.tick_params(labelbottom=is_last)
        axes.locator_params(nbins=4, axis="x")
    handles, labels = grid[0, 0].get_legend_handles_labels()
    shading = "shaded pairs hold 50% and 90%" if len(inputs) > 1 else None
    figure.legend(
        handles, labels, title=shading, loc="outside lower center", ncols=2, frameon=False
    )
    return figure


def _along(result: Result, data: Measured) -> tuple[np.ndarray, str, bool]:
    """Return where to draw each row, the axis's label, and whether a line may join the rows."""
    varying = [name for name, values in data.at.items() if np.ptp(values) > 0]
    if len(varying) != 1:
        return np.arange(1.0, len(data.value) + 1), "measurement", False
    (name,) = varying
    scale = scale_of(result, "time" if name == "time" else "position")
    label = time_label(result) if name == "time" else place_label(result, name)
    return data.at[name] * scale.factor, label, len(data.value) > 5


def _fit_panel(
    axes: Axes, result: Result, posterior: Posterior, data: Measured, level: float
) -> None:
    scale = scale_of_answer(result, data.question)
    along, label, joined = _along(result, data)
    order = np.argsort(along)
    laws = {
        "prior": result.statistics_without_warning(data.predicted),
        "posterior": posterior.statistics(data.predicted),
    }
    for (name, law), shade in zip(laws.items(), (_PRIOR, panels.colour(0)), strict=True):
        low, high = (scale.factor * edge.values[order] for edge in law.band(level))
        style: dict[str, Any] = {"color": shade, "alpha": 0.3 if name == "prior" else 0.8}
        style["label"] = f"{name}: {panels.band_label(level)}"
        if joined:
            axes.fill_between(along[order], low, high, lw=0.8, **style)
        else:
            axes.vlines(along[order], low, high, lw=9, **style)
    measured, error = scale.factor * data.value, scale.factor * data.error
    size = 4 if len(along) < 40 else 2
    axes.errorbar(along, measured, error, fmt="ko", ms=size, lw=0.7, label="measured, ± 1 error")
    what = name_of(data.question.quantity)
    what = what if data.question.kind == VALUE else f"{data.question.kind} of the {what}"
    panels.finish(axes, label, what + scale.suffix, legend=False)
    axes.margins(x=0.04)
    if label == "measurement":
        axes.xaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)  # type: ignore[call-arg]


def fit(
    result: Result, posterior: Posterior, data: Sequence[Measured], level: float, title: str
) -> Figure:
    """Return a figure of the measurements, over what the prior and the posterior give."""
    columns = min(len(data), 3)
    figure, grid = new_figure(
        math.ceil(len(data) / columns), columns, title, (7 if columns == 1 else 4.8, 3.9)
    )
    for axes in grid.flat[len(data) :]:
        axes.remove()
    for axes, each in zip(grid.flat, data, strict=False):
        _fit_panel(axes, result, posterior, each, level)
    figure.legend(
        *grid[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False
    )
    return figure
