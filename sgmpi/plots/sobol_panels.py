"""Panels of Sobol indices, over time for a history or along x for a profile."""

import numpy as np
from matplotlib.axes import Axes

from sgmpi.analysis.result import Result
from sgmpi.output.diagnostics.catalogue import is_profile
from sgmpi.output.diagnostics.names import without_species
from sgmpi.plots import panels
from sgmpi.plots.canvas import varied_inputs
from sgmpi.plots.cuts import caption
from sgmpi.plots.fonts import plain
from sgmpi.plots.labels import place_label, species_label, time_label
from sgmpi.plots.sparse_cells import occupancy


def _line(result: Result, quantity: str, time: float | None) -> panels.Line:
    return {"time": panels.snapshot_time(result, time)} if is_profile(quantity) else None


def _indices(result: Result, quantity: str, kind: str, at: panels.Line) -> np.ndarray:
    """Return the varied inputs' indices as (input, time or x), with NaN where particles are few."""
    rows = [result.inputs.index(name) for name in varied_inputs(result)]
    indices = result.statistic(quantity, kind, at)[rows]
    return np.where(occupancy(result, quantity, at).unusable, np.nan, indices)


def _finish(axes: Axes, result: Result, quantity: str, at: panels.Line, ylabel: str) -> None:
    """Label a panel, and shade the cells that have too few particles."""
    panels.finish(axes, place_label(result) if at else time_label(result), ylabel, legend=False)
    if at:
        panels.shade_cells(axes, result, at, occupancy(result, quantity, at).sparse, "0.3")
        axes.set_xlim(*panels.ends_of(result, "x"))


def first_order(axes: Axes, result: Result, quantity: str, time: float | None = None) -> None:
    """Draw the first-order indices stacked, so that the rest of 1 is the inputs' interaction."""
    at = _line(result, quantity, time)
    along = panels.abscissa(result, at)
    first = _indices(result, quantity, "sobol_first", at)
    names = [plain(name) for name in varied_inputs(result)]
    interactions = np.where(first.any(axis=0), 1 - first.sum(axis=0), 0)
    axes.stackplot(
        along,
        [*first, interactions],
        labels=[*names, "interactions"],
        colors=[*map(panels.colour, range(len(names))), "0.8"],
    )
    swamped = result.statistic(quantity, "swamped", at)
    if swamped.any():
        axes.fill_between(
            along,
            0,
            swamped.astype(float),
            label="swamped by noise",
            facecolor="none",
            edgecolor="0.5",
            hatch="///",
            lw=0,
        )
    elif at and panels.is_near_noise(result, quantity, time):
        note = panels.NEAR_NOISE
        axes.text(0.5, 0.03, note, ha="center", transform=axes.transAxes, backgroundcolor="w")
    axes.set_ylim(0, 1)
    what = species_label(quantity) + without_species(quantity).replace("_", " ")
    _finish(axes, result, quantity, at, f"first-order Sobol index of {what}")
    axes.legend(
        fontsize="small",
        loc="lower center",
        bbox_to_anchor=(0.5, 1),
        ncols=2 + len(names) // 4,
        frameon=False,
    )


def total(axes: Axes, result: Result, quantity: str, time: float | None, name: str = "") -> None:
    """Draw each input's total index. `name` is that of the result, if there are several."""
    at = _line(result, quantity, time)
    along = panels.abscissa(result, at)
    indices = _indices(result, quantity, "sobol_total", at)
    for index, each in enumerate(varied_inputs(result)):
        axes.plot(along, indices[index], color=panels.colour(index), label=plain(each))
    axes.set_ylim(-0.02, 1.02)
    _finish(axes, result, quantity, at, "total Sobol index")
    heading = ", ".join(filter(None, [name, caption(result, at or {})]))
    panels.set_title(axes, heading, *panels.line_notes(occupancy(result, quantity, at)))
