"""Panels that show the distribution function: over x and v, or over v alone."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from sgmpi.analysis.result import Result
from sgmpi.output.diagnostics.names import F_V
from sgmpi.plots.cuts import caption
from sgmpi.plots.labels import place_label, scale_of, speed_label, whose
from sgmpi.plots.panels import colour, ends_of, finish, names_of, snapshot_row


def phase_title(result: Result, statistic: str, row: int, prefix: str) -> str:
    noise = " less noise" if result.settings.replicas > 1 else " with noise"
    at = caption(result, {"time": float(result.phase_space.time[row])})
    unit = scale_of(result, "f").symbol
    unit = (f" (({unit})²)" if statistic == "variance" else f" ({unit})") * bool(unit)
    return f"{statistic} of {whose(prefix)}$f${unit}{noise * (statistic == 'variance')}, {at}"


def distribution(
    axes: Axes, results: Sequence[Result], prefix: str, level: float, time: float | None
) -> None:
    """f(v), averaged over space, with its band and its first mean."""
    alone = len(results) == 1
    for index, (result, name) in enumerate(zip(results, names_of(results), strict=True)):
        space, row = result.phase_space, snapshot_row(result, time)
        v = space[f"{prefix}v"].values * scale_of(result, "velocity").factor
        at, factor = {"time": float(space.time[row])}, scale_of(result, F_V).factor
        # Format 1 has only this, and no values at the nodes for a band.
        means = space[f"{prefix}f_mean"][[0, row]].values.mean(axis=1)
        first, mean = means * (factor * result.mesh.x.length / result.mesh.volume)
        if prefix + F_V in space and np.isfinite(space[prefix + F_V][row]).all():
            mean = factor * result.statistic(prefix + F_V, "mean", at)
            edges = result.band(prefix + F_V, level, at=at) if result.inputs else None
            if edges:
                label = f"{100 * level:g}% band" if alone else None
                style: dict[str, Any] = {"color": colour(index), "alpha": 0.22, "lw": 0}
                axes.fill_between(v, edges[0] * factor, edges[1] * factor, label=label, **style)
        label = caption(result, at)
        axes.plot(v, mean, color=colour(index), label=label if alone else f"{name}, {label}")
        if alone and row:
            axes.plot(
                v,
                first,
                "--",
                color="0.3",
                lw=1,
                label=caption(result, {"time": space.time.values[0]}),
            )
    unit = scale_of(results[0], F_V).suffix
    finish(axes, speed_label(results[0]), f"{whose(prefix)}distribution $f(v)${unit}")


def phase_values(result: Result, statistic: str, rows: int | slice, prefix: str) -> np.ndarray:
    """Over v and then x."""
    factor = scale_of(result, "f").factor ** (1 + (statistic == "variance"))
    return factor * result.phase_space[f"{prefix}f_{statistic}"][rows].values.swapaxes(-1, -2)


def phase_map(
    axes: Axes, result: Result, statistic: str, row: int, prefix: str, top: float | None = None
) -> Any:
    data, plasma = phase_values(result, statistic, row, prefix), result.verdict.case.plasma
    window = next(plasma.velocity_window(each) for each in plasma.species if each.prefix == prefix)
    image = axes.imshow(
        data,
        cmap="viridis" if statistic == "mean" else "magma",
        vmin=0,
        vmax=top or float(data.max()) or 1,
        origin="lower",
        aspect="auto",
        interpolation="nearest",
        extent=(*ends_of(result, "x"), *np.multiply(window, scale_of(result, "velocity").factor)),
    )
    axes.set(xlabel=place_label(result), ylabel=speed_label(result))
    axes.set_title(phase_title(result, statistic, row, prefix), fontsize="medium")
    axes.figure.colorbar(image, ax=axes, pad=0.02)
    return image
