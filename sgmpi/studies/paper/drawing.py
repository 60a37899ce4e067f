"""The paper's thirteen figures, redrawn with the independent answers, and one on cost."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from sgmpi.analysis.fitting.envelope import fit_rate
from sgmpi.plots import panels
from sgmpi.plots.canvas import FigureOptions, new_figure
from sgmpi.plots.figures import phase_space
from sgmpi.plots.labels import place_label, time_label
from sgmpi.studies.paper import checks
from sgmpi.studies.paper.checks import Study
from sgmpi.studies.paper.cost import Point
from sgmpi.studies.paper.runs import FREQUENCIES, ORDERS

_GRID = {"color": "black", "ls": ":", "lw": 1.2, "label": "grid solver"}
_CIRCLES = {"ls": "", "marker": "o", "ms": 3, "mfc": "none"}
_TUBE_LINES: dict[str, dict[str, object]] = {
    "reference": {**_CIRCLES, "color": panels.colour(1), "label": "reference run"},
    "lax_friedrichs": {"color": "black", "lw": 1.2, "label": "Lax-Friedrichs"},
    "weno": {"color": panels.colour(0), "label": "WENO"},
}


def histories(
    study: Study,
    case: str,
    title: str,
    rates: Sequence[tuple[float, tuple[float, float]]],
    through_peaks: bool = True,
) -> Figure:
    """Draw the mean and variance of the field's norm at each collision frequency.

    `rates` are the paper's, each with its window.
    """
    regimes = [nu for nu in FREQUENCIES if f"{case}_nu{nu}" in study.results]
    figure, grid = new_figure(*((2, 3) if len(regimes) > 1 else (1, 2)), title)
    for (top, bottom), nu in zip(grid.T if len(regimes) > 1 else grid, regimes, strict=True):
        history = (result := study.results[f"{case}_nu{nu}"]).history
        time, (mean, std) = history.time.values, study.answers[f"{case}_nu{nu}"]
        for axes, statistic, answer in (top, "mean", mean), (bottom, "variance", std**2):
            ours = history[f"field_norm_{statistic}"].values
            axes.semilogy(time, ours, color=panels.colour(0), label="sgmpi")
            axes.semilogy(time, answer, **_GRID)
            for index, (rate, window) in enumerate(rates if axes is top and nu == 0 else ()):
                fit = fit_rate(time, ours, *window, through_peaks=through_peaks)
                assert fit is not None
                # The paper's slope, from where the fitted line starts.
                line = fit._replace(
                    rate=rate, intercept=fit.intercept + (fit.rate - rate) * window[0]
                )
                panels.rate_line(axes, line, f"paper: {rate:+.4f}", color=panels.colour(index + 1))
            axes.set_title(rf"$\nu$ = {nu}", fontsize="medium")
            panels.finish(
                axes, time_label(result), rf"{statistic} of $\Vert E\Vert_2$", axes is grid[0, 0]
            )
    return figure


def maps(study: Study, run: str, title: str) -> Figure:
    """Draw the mean and variance of a run's phase space at its last three snapshots."""
    result = study.results[run]
    count = len(result.phase_space.time)
    return phase_space([result], FigureOptions(title=title), range(count - 3, count))


def spectral(study: Study) -> Figure:
    """Draw the error against the order, for two shapes."""
    figure, ((axes,),) = new_figure(1, 1, "Convergence in the order", (6, 4))
    for index, shape in enumerate(("nearest", "quintic")):
        errors = np.maximum(checks.spectral_errors(study, shape), 1e-17)
        axes.semilogy(ORDERS[:-1], errors, "o-", color=panels.colour(index), label=f"{shape} shape")
    panels.finish(
        axes, "order $M$", rf"error in $\Vert E\Vert_2$ at t = 1, against $M$ = {ORDERS[-1]}"
    )
    axes.set_xticks(ORDERS[:-1])
    axes.margins(x=0.03)
    return figure


def tube(study: Study, uncertain: str, fluids: bool) -> Figure:
    """Draw the shock tube's profiles, beside the grid solver's or else beside the `fluids`."""
    title = f"Shock tube with an uncertain {uncertain}, t = 0.15"
    figure, grid = new_figure(1 if fluids else 2, 2, title, (5, 3.4))
    for row, nu in zip(grid, (1000, 1), strict=False):
        for column, (axes, quantity) in enumerate(
            zip(row, ("density", "temperature"), strict=True)
        ):
            for run in _TUBE_LINES if fluids else ["reference"]:
                last = study.results[f"sod_{uncertain}_{run}"].profiles.isel(time=-1)
                axes.plot(last.x, last[f"{quantity}_mean"], **_TUBE_LINES[run])
            if not fluids:
                result = study.results[f"sod_{uncertain}_nu{nu}"]
                end = {"time": panels.snapshot_time(result, None)}
                panels.mean_and_band(axes, result, quantity, 0.95, 0, None, end)
                axes.plot(
                    (np.arange(100) + 0.5) / 100,
                    study.answers[f"sod_{uncertain}_nu{nu}"][0, column],
                    **_GRID,
                )
                axes.set_title(rf"$\nu$ = {nu}", fontsize="medium")
            panels.finish(
                axes,
                place_label(study.results[f"sod_{uncertain}_reference"]),
                f"mean {quantity}",
                axes is grid[0, 0],
            )
    return figure


def cost_figure(points: Sequence[Point]) -> Figure:
    """Draw the errors against the processor time, in 1D and 2D."""
    figure, grid = new_figure(2, 2, "Linear Landau damping: error against cost", (5, 3.4))
    methods = list(dict.fromkeys(point.method for point in points))
    for (row, column), axes in np.ndenumerate(grid):
        statistic, own = (
            ("mean", "variance")[column],
            [p for p in points if p.dimensions == row + 1],
        )
        for method in dict.fromkeys(point.method for point in own):
            line = [
                (p.seconds, getattr(p, f"{statistic}_error")) for p in own if p.method == method
            ]
            colour = panels.colour(methods.index(method))
            axes.loglog(*zip(*line, strict=True), "o-", color=colour, label=method)
        label = rf"relative error in the {statistic} of $\Vert E\Vert_2$"
        panels.finish(axes, "processor seconds", label, statistic == "mean")
        axes.margins(x=0.05)
        axes.tick_params(which="minor", labelbottom=False)
    return figure
