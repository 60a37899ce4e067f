"""Panels of Sobol indices, over time for a history or along x for a profile."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from sgmpi.analysis.result import Result
from sgmpi.output.diagnostics.catalogue import is_profile
from sgmpi.output.diagnostics.names import probe_of, without_species
from sgmpi.plots import panels
from sgmpi.plots.canvas import varied_inputs
from sgmpi.plots.cuts import Cut, caption, moment
from sgmpi.plots.fonts import plain
from sgmpi.plots.labels import name_of, place_label, species_label, time_label
from sgmpi.plots.sparse_cells import occupancy

_ONE_ERROR = "± 1 standard error"
_BARS, _THINNEST = 5, 0.02  # so many for each input, where its index is over that


def _line(result: Result, quantity: str, time: float | None, cut: Cut) -> panels.Line:
    return moment(result, quantity, time, cut) if is_profile(quantity) else None


def _indices(result: Result, quantity: str, kind: str, at: panels.Line) -> np.ndarray:
    """Return the varied inputs' indices and their errors, each as (input, time or x).

    They are NaN where particles are few.
    """
    law = result.statistics_without_warning(quantity, at)
    both = [getattr(each, kind).sel(input=varied_inputs(result)) for each in (law, law.error)]
    return np.where(occupancy(result, quantity, at).unusable, np.nan, both)


def _finish(axes: Axes, result: Result, quantity: str, at: panels.Line, ylabel: str) -> None:
    """Label a panel, and shade the cells that have too few particles."""
    panels.finish(
        axes, time_label(result) if at is None else place_label(result), ylabel, legend=False
    )
    if at is not None:
        panels.shade_cells(axes, result, at, occupancy(result, quantity, at).sparse, "0.3")
        axes.set_xlim(*panels.ends_of(result, "x"))


def first_order(axes: Axes, result: Result, quantity: str, time: float | None, cut: Cut) -> None:
    """Draw the first-order indices stacked, so that the rest of 1 is the inputs' interaction."""
    at = _line(result, quantity, time, cut)
    along = panels.abscissa(result, at)
    first, errors = _indices(result, quantity, "sobol_first", at)
    names = [plain(name) for name in varied_inputs(result)]
    interactions = np.where(first.any(axis=0), 1 - first.sum(axis=0), 0)
    axes.stackplot(
        along,
        [*first, interactions],
        labels=[*names, "interactions"],
        colors=[*map(panels.colour, range(len(names))), "0.8"],
    )
    _draw_errors(axes, along, first, errors)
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
    what = name_of(quantity) if probe_of(quantity) else what
    _finish(axes, result, quantity, at, f"first-order Sobol index of {what}")
    handles, labels = axes.get_legend_handles_labels()
    panels.legend_above(axes, dict(zip(labels, handles, strict=True)))


def _draw_errors(axes: Axes, along: np.ndarray, first: np.ndarray, errors: np.ndarray) -> None:
    """Draw a few error bars at the top of each input's layer. The layers take turns."""
    places = np.linspace(0, len(along) - 1, _BARS * len(first) + 2)[1:-1].round().astype(int)
    layers = np.arange(len(places)) % len(first)
    tops = np.cumsum(first, axis=0)[layers, places]
    shown = first[layers, places] > _THINNEST
    bars = errors[layers, places][shown]
    style: dict[str, Any] = {"fmt": "none", "color": "black", "lw": 0.9, "capsize": 2}
    axes.errorbar(along[places][shown], tops[shown], bars, label=_ONE_ERROR, **style)


def total(
    axes: Axes, result: Result, quantity: str, time: float | None, cut: Cut, name: str = ""
) -> None:
    """Draw each input's total index. `name` is that of the result, if there are several."""
    at = _line(result, quantity, time, cut)
    along = panels.abscissa(result, at)
    indices, errors = _indices(result, quantity, "sobol_total", at)
    for index, each in enumerate(varied_inputs(result)):
        axes.plot(along, indices[index], color=panels.colour(index), label=plain(each))
        low, high = indices[index] - errors[index], indices[index] + errors[index]
        axes.fill_between(along, low, high, color=panels.colour(index), alpha=0.15, lw=0)
    axes.set_ylim(-0.02, 1.02)
    _finish(axes, result, quantity, at, f"total Sobol index, {_ONE_ERROR}")
    heading = ", ".join(filter(None, [name, caption(result, at or {})]))
    panels.set_title(axes, heading, *panels.line_notes(occupancy(result, quantity, at)))
