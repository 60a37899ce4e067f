"""Panels that show the distribution function: over x and v, or over v alone."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.image import AxesImage

from sgmpi.analysis.result import Result
from sgmpi.output.diagnostics.names import F_V, SEEDS
from sgmpi.plots import panels
from sgmpi.plots.canvas import has_spread
from sgmpi.plots.cuts import caption, snapshot_row
from sgmpi.plots.labels import label_of, place_label, scale_of, species_label, speed_label

_MOST_OUTSIDE = 0.01  # the share of the particles that a panel may leave out without saying so


def _snapshot_caption(result: Result, row: int) -> str:
    return caption(result, {"time": float(result.phase_space.time[row])})


def _left_out(result: Result, prefix: str, row: int) -> str | None:
    """Return words on the particles outside the velocity window at a snapshot, if they are many."""
    share = float(result.phase_space[f"{prefix}outside"][row])
    if not share > _MOST_OUTSIDE:
        return None
    bound = "up to " if has_spread(result) else ""  # The share is that of the worst node.
    percent = float(f"{100 * share:.2g}")  # Two digits, but never 1e+02.
    return f"{bound}{percent:g}% of the particles are out of view"


def _mean_over_space(result: Result, prefix: str, row: int) -> np.ndarray:
    """Return the mean f(v) from the map of f, in the figure's units. Format 1 has no other."""
    factor = scale_of(result, F_V).factor * result.mesh.x.length / result.mesh.volume
    return result.phase_space[f"{prefix}f_mean"][row].values.mean(axis=0) * factor


def distribution(
    axes: Axes, results: Sequence[Result], prefix: str, level: float, time: float | None
) -> None:
    """Draw a species' f(v), averaged over space, with its band. One result also shows its start."""
    alone = len(results) == 1
    quantity = prefix + F_V
    notes = []
    for index, (result, name) in enumerate(zip(results, panels.names_of(results), strict=True)):
        space = result.phase_space
        row = snapshot_row(result, time)
        at = {"time": float(space.time[row])}
        velocity = space[f"{prefix}v"].values * scale_of(result, "velocity").factor
        factor = scale_of(result, F_V).factor
        has_nodes = quantity in space and np.isfinite(space[quantity][row]).all()
        if has_nodes:
            mean = factor * result.statistic(quantity, "mean", at)
        else:
            mean = _mean_over_space(result, prefix, row)
        if has_nodes and has_spread(result):
            low, high = result.statistics_without_warning(quantity, at).band(level)
            axes.fill_between(
                velocity,
                factor * low,
                factor * high,
                label=panels.band_label(level) if alone else None,
                color=panels.colour(index),
                alpha=panels.BAND_OPACITY,
                lw=0,
            )
        when = _snapshot_caption(result, row)
        label = when if alone else f"{name}, {when}"
        axes.plot(velocity, mean, color=panels.colour(index), label=label)
        if note := _left_out(result, prefix, row):
            notes.append(f"{label}: {note}")
        if alone and row > 0 and (result.settings.plasma or space.time[0] > 0):
            if note := _left_out(result, prefix, 0):
                notes.append(f"{_snapshot_caption(result, 0)}: {note}")
            first = _mean_over_space(result, prefix, 0)
            axes.plot(velocity, first, "--", color="0.3", lw=1, label=_snapshot_caption(result, 0))
    panels.finish(axes, speed_label(results[0]), label_of(results[0], quantity))
    if notes:
        panels.set_title(axes, *notes)


def phase_statistics(results: Sequence[Result]) -> list[str]:
    """Return the statistics of f to draw: the mean, and the variance if any result has one."""
    return ["mean", "variance"] if any(map(has_spread, results)) else ["mean"]


def phase_title(result: Result, statistic: str, row: int, prefix: str) -> str:
    """Return the title of a map of the "mean" or "variance" of f, at the snapshot `row`."""
    what = f"{statistic} of {species_label(prefix)}$f$"
    unit = scale_of(result, "f").symbol
    if statistic == "variance":
        # A merged result has the average of its runs' maps, and a single run's has its noise.
        seeds = result.attrs.get(SEEDS, [0] * result.settings.replicas)
        what += " less noise" if min(Counter(seeds).values()) > 1 else " with noise"
        unit = f"({unit})²" if unit else ""
    when = _snapshot_caption(result, row)
    title = f"{what}\nin {unit}, {when}" if unit else f"{what}, {when}"
    note = _left_out(result, prefix, row)
    return f"{title}\n{note}" if note else title


def phase_values(result: Result, statistic: str, rows: int | slice, prefix: str) -> np.ndarray:
    """Return the "mean" or "variance" of f at some snapshots, over v and then x, as it is drawn."""
    factor = scale_of(result, "f").factor ** (2 if statistic == "variance" else 1)
    return factor * result.phase_space[f"{prefix}f_{statistic}"][rows].values.swapaxes(-1, -2)


def phase_map(
    axes: Axes, result: Result, statistic: str, row: int, prefix: str, top: float | None = None
) -> AxesImage:
    """Draw the "mean" or "variance" of a species' f at the snapshot `row`, and return the image.

    `top` is the top of the colour scale. By default it is the greatest value.
    """
    values = phase_values(result, statistic, row, prefix)
    plasma = result.verdict.case.plasma
    species = next(each for each in plasma.species if each.prefix == prefix)
    left, right = panels.ends_of(result, "x")
    bottom, upper = np.multiply(
        plasma.velocity_window(species), scale_of(result, "velocity").factor
    )
    image = axes.imshow(
        values,
        cmap="viridis" if statistic == "mean" else "magma",
        vmin=0,
        vmax=top or float(values.max()) or 1,
        origin="lower",
        aspect="auto",
        interpolation="nearest",
        extent=(left, right, bottom, upper),
    )
    axes.set(xlabel=place_label(result), ylabel=speed_label(result))
    panels.set_title(axes, phase_title(result, statistic, row, prefix))
    axes.figure.colorbar(image, ax=axes, pad=0.02)
    return image
