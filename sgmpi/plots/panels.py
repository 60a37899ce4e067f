"""Panels of curves over time or along a line. Each is drawn on the axes that it is given."""

import colorsys
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_hex
from matplotlib.lines import Line2D

from sgmpi.analysis.caveats import lacks_field
from sgmpi.analysis.fitting.envelope import Rate
from sgmpi.analysis.quality.balance import balance_errors
from sgmpi.analysis.quality.verdicts import conservation_errors
from sgmpi.analysis.result import Result
from sgmpi.analysis.statistics import Statistics
from sgmpi.analysis.wave_fits import FEWEST_ROWS, is_wave, power_of
from sgmpi.output.diagnostics.names import probe_of, wall_of, window_group, without_species
from sgmpi.plots.canvas import has_spread
from sgmpi.plots.cuts import Cut, caption, moment, snapshot_row
from sgmpi.plots.fonts import plain
from sgmpi.plots.labels import label_of, place_label, scale_of, time_label
from sgmpi.plots.sparse_cells import Occupancy, occupancy

# These are Okabe and Ito's colours, then six of Paul Tol's. Colour-blind readers tell them apart.
_COLOURS = (
    *("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000"),
    *("#332288", "#882255", "#999933", "#F0E442", "#117733", "#AA4499"),
)
_GOLDEN_TURN = 0.382  # Hues that are this share of the circle apart never repeat closely.
_CONSERVED_STYLES = "-", "--", ":"
BAND_OPACITY = 0.22
_MEAN, _NOISE = "mean", "noise: 2 standard errors"
NEAR_NOISE = "spread near noise: see particles.replicas"
Line = Mapping[str, float] | None  # a profile's time and fixed coordinates, or None for a history


def colour(index: int) -> str:
    """Return the colour of the curve with this index. No two indices have the same."""
    if index < len(_COLOURS):
        return _COLOURS[index]
    return to_hex(colorsys.hsv_to_rgb(index * _GOLDEN_TURN % 1, 0.8, 0.75))


def names_of(results: Sequence[Result]) -> list[str]:
    """Return a name for each result: that of its file, with the folder if two would be alike."""
    stems = [result.path.stem for result in results]
    if len(set(stems)) < len(stems):
        stems = [f"{result.path.parent.name}/{result.path.stem}" for result in results]
    return [plain(stem) for stem in stems]


def band_label(level: float) -> str:
    """Return the legend's name for the band that has this probability."""
    return f"{100 * level:g}% band"


def shared_labels(level: float) -> list[str]:
    """Return the legend's entries that any curve with a band may have."""
    return [_MEAN, band_label(level), _NOISE]


def legend_above(axes: Axes, entries: Mapping[str, Any]) -> None:
    """Put a legend of these labels and their handles above a panel, under any title."""
    widest = max(len(line) for label in entries for line in label.splitlines())
    axes.legend(
        entries.values(),
        entries,
        title=axes.get_title(),
        fontsize="small",
        loc="lower center",
        bbox_to_anchor=(0.5, 1),
        ncols=int(np.clip(60 // (widest + 8), 1, 5)),
        columnspacing=1.2,
        frameon=False,
    )
    axes.set_title("")


def set_title(axes: Axes, *lines: str) -> None:
    """Give a panel a title of these lines, leaving out any that are empty."""
    axes.set_title("\n".join(filter(None, lines)), fontsize="medium")


def finish(axes: Axes, xlabel: str, ylabel: str, legend: bool = True) -> None:
    """Give a panel its labels, a grid, and a legend if it is wanted and any curve has a name."""
    axes.set(xlabel=xlabel, ylabel=ylabel)
    axes.margins(x=0)
    axes.grid(alpha=0.25)
    handles, _ = axes.get_legend_handles_labels()
    if legend and handles:
        axes.legend(fontsize="small")


def snapshot_time(result: Result, time: float | None) -> float:
    """Return the time of the snapshot nearest to a time, or of the last if the time is None."""
    return float(result.profiles.time[snapshot_row(result, time)])


def ends_of(result: Result, name: str) -> np.ndarray:
    """Return the low and the high end of an axis of the mesh, in the figure's units."""
    axis = result.mesh.axes[result.mesh.names.index(name)]
    return np.array([axis.low, axis.high]) * scale_of(result, "position").factor


def _free_axis(result: Result, at: Mapping[str, float]) -> str:
    return next(name for name in result.mesh.names if name not in at)


def abscissa(result: Result, at: Line = None) -> np.ndarray:
    """Return the history's times, or the cell centres along a line, in the figure's units."""
    if at is None:
        return result.history.time.values * scale_of(result, "time").factor
    return result.profiles[_free_axis(result, at)].values * scale_of(result, "position").factor


def shade_cells(axes: Axes, result: Result, at: Line, cells: np.ndarray, shade: str) -> None:
    """Shade the background of the cells of a line that a mask marks."""
    low, high = ends_of(result, _free_axis(result, at or {}))
    edges = np.linspace(low, high, len(cells) + 1)
    changes = np.flatnonzero(np.diff(cells, prepend=False, append=False))
    for start, stop in changes.reshape(-1, 2):
        axes.axvspan(edges[start], edges[stop], color=shade, alpha=0.12, lw=0, zorder=0)


def _isolated(values: np.ndarray) -> np.ndarray:
    """Return a mask of the finite values that have no finite neighbour, which a line would miss."""
    finite = np.pad(np.isfinite(values), 1)
    return finite[1:-1] & ~finite[:-2] & ~finite[2:]


def banded(
    axes: Axes,
    result: Result,
    along: np.ndarray,
    law: Statistics,
    factors: np.ndarray,
    level: float,
    index: int,
    label: str | None,
) -> np.ndarray:
    """Draw any curve as `mean_and_band` does. Its values are multiplied by `factors`."""
    mean, shade = factors * law.mean.values, colour(index)
    (curve,) = axes.plot(along, mean, color=shade, label=label or _MEAN)
    if _isolated(mean).any():
        curve.set(marker="o", markersize=6 if len(mean) == 1 else 2, markevery=_isolated(mean))
    if has_spread(result):
        low, high = (factors * edge.values for edge in law.band(level))
        name = None if label else band_label(level)
        axes.fill_between(along, low, high, color=shade, alpha=BAND_OPACITY, lw=0, label=name)
    if law.mean_error is not None:
        error = 2 * factors * law.mean_error.values
        dotted: dict[str, Any] = {"ls": ":", "lw": 1, "color": shade if label else "0.15"}
        axes.plot(along, mean - error, label=None if label else _NOISE, **dotted)
        axes.plot(along, mean + error, **dotted)
    return mean


def show_tails(axes: Axes) -> None:
    """Give a distribution a log scale that reaches its least value, within six decades."""
    top = axes.dataLim.y1
    if top > 0:
        curves = (np.asarray(line.get_ydata()) for line in axes.lines)
        least = min(curve[curve > 0].min(initial=top) for curve in curves)
        axes.set(yscale="log", ylim=(max(top * 1e-6, min(least, top / 10)), 2 * top))


def mean_and_band(
    axes: Axes,
    result: Result,
    quantity: str,
    level: float,
    index: int,
    label: str | None,
    at: Line,
) -> np.ndarray:
    """Draw a quantity's mean, its band, and with replicas its noise. Return the mean as drawn.

    A vacuum is left blank. Cells with too few particles are shaded, and their means are dots that
    do not stretch the axes.

    Parameters
    ----------
    level
        The probability within the band.
    index
        Which colour to use.
    label
        The curve's name among several results. Without one, the legend explains each part.
    at
        For a profile, the time and the coordinates that are fixed. It is None for a history.
    """
    along = abscissa(result, at)
    factor = scale_of(result, quantity).factor
    cells = occupancy(result, quantity, at)
    shade = colour(index)

    law = result.statistics_without_warning(quantity, at)
    mean = banded(
        axes, result, along, law, np.where(cells.unusable, np.nan, factor), level, index, label
    )
    if cells.sparse.any():
        shade_cells(axes, result, at, cells.sparse, shade if label else "0.3")
        dots = Line2D(
            along[cells.sparse], factor * law.mean.values[cells.sparse], ls="", marker="."
        )
        dots.set(color=shade, markersize=3, alpha=0.6)
        axes.add_artist(dots)  # Unlike `plot`, this leaves the limits alone.
    return mean


def rate_line(axes: Axes, fit: Rate, label: str, **style: Any) -> None:
    """Draw a fitted curve as a dashed line over its window."""
    time = np.linspace(fit.start, fit.end, 50)
    axes.plot(time, fit.curve(time), "--", lw=1.3, label=label, **style)


def _in_figure_units(result: Result, quantity: str, fit: Rate) -> Rate:
    time_factor = scale_of(result, "time").factor
    factor = scale_of(result, quantity).factor
    return fit._replace(
        rate=fit.rate / time_factor,
        intercept=fit.intercept + np.log(factor),
        level=fit.level * factor,
        start=fit.start * time_factor,
        end=fit.end * time_factor,
    )


def _rate_label(result: Result, quantity: str, fit: Rate, window: Sequence[float] | None) -> str:
    """Return the legend's lines on the rate of the mean, and on the nodes' own rates.

    `fit` is that of the mean, and `window` is the user's. Without one, each node chooses its own.
    """
    scale = scale_of(result, "time")
    per_time = f"/{scale.symbol}" if scale.symbol else ""
    span = f"t = {fit.start * scale.factor:.3g} to {scale.text(fit.end, '.3g')}"
    lines = [f"rate {fit.rate / scale.factor:+#.4g}{per_time}, {span}"]
    if fit.remark:
        lines.append(f"({fit.remark})")
    time = result.history.time.values
    if has_spread(result) and ((time >= fit.start) & (time <= fit.end)).sum() >= FEWEST_ROWS:
        if window:
            start, end = window
            window = max(start, time[0]), min(end, time[-1])
        rates = result.fitted("rate", quantity, window) * (power_of(quantity) / scale.factor)
        law = result.statistics_without_warning(rates)
        lines.append(
            f"over the inputs {float(law.mean):+#.4g}, spread {float(law.std):#.2g}{per_time}"
        )
        if not rates.clean.all():
            lines.append("not all fits are clean")
    return "\n".join(lines)


def _lowest_worth_showing(positive: np.ndarray) -> float:
    """Return the least of these values, leaving out a start from nothing or a chance zero."""
    common = np.quantile(positive, 0.05, method="higher")
    return float(positive[positive > common / 30].min())


def history(
    axes: Axes,
    results: Sequence[Result],
    quantity: str = "field_norm",
    level: float = 0.9,
    window: Sequence[float] | None = None,
) -> None:
    """Draw a history with its band. A wave, a relaxation or a window adds a fitted rate.

    The scale is then logarithmic, unless the history relaxes to a level or hardly changes.
    """
    alone = len(results) == 1
    logarithmic = bool(is_wave(quantity) or window) and not (
        probe_of(quantity) or wall_of(quantity)
    )
    lowest = []
    for index, (result, name) in enumerate(zip(results, names_of(results), strict=True)):
        label = None if alone else name
        mean = mean_and_band(axes, result, quantity, level, index, label, at=None)
        fit = result.rate_of_mean(quantity, window)
        if fit:
            logarithmic &= not fit.level
            rate_line(
                axes,
                _in_figure_units(result, quantity, fit),
                _rate_label(result, quantity, fit, window),
                color="black" if alone else colour(index),
            )
        if without_species(quantity) in ("number", "mass") and mean[0] > 0:
            logarithmic |= (
                not 1e-3 < mean[-1] / mean[0] < 1e3
            )  # The population multiplies, or dies.
        if (mean > 0).any():
            lowest.append(_lowest_worth_showing(mean[mean > 0]))
    if logarithmic and lowest and (window or axes.dataLim.y1 > 2 * min(lowest)):
        # The means set the bottom, since a band may reach zero.
        top = axes.dataLim.y1
        axes.set_yscale("log")
        axes.set_ylim(max(min(lowest) / 3, top * 1e-12), top * 1.5)
    low, high = axes.dataLim.intervaly
    if 0 <= high - low < 1e-9 * abs(high):  # It is constant, and its rounding is of no interest.
        axes.set_ylim(high - 0.05 * abs(high), high + 0.05 * abs(high))
    finish(axes, time_label(results[0]), label_of(results[0], quantity))


def is_near_noise(result: Result, quantity: str, time: float | None) -> bool:
    """Return whether a profile has a spread at a snapshot, and that may be mostly noise."""
    if window_group(result.settings, quantity):
        return False
    return has_spread(result) and result.verdict.near_noise(quantity, snapshot_row(result, time))


def line_notes(cells: Occupancy) -> list[str]:
    """Return the lines of a title that explain the gaps and the shading along a line."""
    return ["no plasma on this line"] if cells.empty.all() else cells.notes("shaded")


def profile(
    axes: Axes,
    results: Sequence[Result],
    quantity: str,
    level: float,
    time: float | None,
    cut: Cut,
    legend: bool = True,
) -> None:
    """Draw a profile with its band along the line of `cut`, at the snapshot nearest to `time`."""
    places = [moment(result, quantity, time, cut) | cut.line(result) for result in results]
    captions = list(map(caption, results, places))
    same_caption = len(set(captions)) == 1
    title = [captions[0]] if same_caption else []
    for index, (result, name) in enumerate(zip(results, names_of(results), strict=True)):
        label = None
        if len(results) > 1:
            label = name if same_caption else f"{name}, {captions[index]}"
        mean_and_band(axes, result, quantity, level, index, label, places[index])
        if is_near_noise(result, quantity, time):
            title.append(NEAR_NOISE)
        if lacks_field(result.settings, quantity):
            title.append("no field is solved for")
        title += line_notes(occupancy(result, quantity, places[index]))
    set_title(axes, *dict.fromkeys(title))
    axes.set_gid(quantity)
    finish(axes, place_label(results[0], cut.along), label_of(results[0], quantity), legend)
    ends = [end for result in results for end in ends_of(result, cut.along)]
    axes.set_xlim(min(ends), max(ends))
    axes.locator_params("x", nbins=6)
    axes.ticklabel_format(useOffset=False)


def conservation(axes: Axes, results: Sequence[Result]) -> None:
    """Draw the relative change in energy, momentum and mass, at the worst node."""
    alone = len(results) == 1
    for index, (result, name) in enumerate(zip(results, names_of(results), strict=True)):
        if result.settings.open:
            errors = balance_errors(result.verdict.case, result.history)
        else:
            errors = conservation_errors(result.history)
        for place, (quantity, style) in enumerate(
            zip(reversed(errors), _CONSERVED_STYLES, strict=False)
        ):
            label = quantity
            if quantity == "energy" and result.verdict.work is not None:
                label += " balance" if result.settings.open else " less work"
            if not alone:
                label = f"{name}: {label}"
            # The first result explains the styles of line, and the others only their colours.
            in_legend = index == 0 or quantity == "energy"
            axes.semilogy(
                abscissa(result)[1:],
                np.maximum(errors[quantity], 1e-17)[1:],
                style,
                color=colour(place if alone else index),
                label=label if in_legend else None,
            )
    finish(axes, time_label(results[0]), "relative change, worst node")
