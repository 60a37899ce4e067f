"""Panels that show a profile's statistics over a plane."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes

from sgmpi.analysis.result import Result
from sgmpi.output.diagnostics.catalogue import density_under, describe
from sgmpi.plots.cuts import caption
from sgmpi.plots.fonts import plain
from sgmpi.plots.labels import label_of, name_of, place_label, scale_of
from sgmpi.plots.panels import NEAR_NOISE, snapshot_row

_NAMES = {"mean": "mean", "std": "standard deviation", "mean_error": "noise in the mean"}
_MOST_OBLONG = 4  # a box that is longer than this, for its width, is stretched
_OUTLIERS = 0.0005  # the share of the cells that may be off the scale at each end


class Statistic(NamedTuple):
    quantity: str
    kind: str  # "mean", "std", "mean_error", "sobol_first" or "sobol_total"
    input: str = ""

    @property
    def name(self) -> str:
        if self.input:
            order = "first-order" if self.kind == "sobol_first" else "total"
            return f"{order} Sobol index of {plain(self.input)}"
        return _NAMES[self.kind]

    def values(self, result: Result, at: Mapping[str, float]) -> np.ndarray:
        """Over the plane's two axes, with NaN where there is no plasma or only noise."""
        found = result.statistic(self.quantity, self.kind, at)
        if self.input:
            found = found[result.inputs.index(self.input)]
            found = np.where(result.statistic(self.quantity, "swamped", at), np.nan, found)
        if density := density_under(self.quantity):
            found = np.where(result.statistic(density, "mean", at) > 0, found, np.nan)
        factor = 1 if self.input else scale_of(result, self.quantity).factor
        return factor * found

    def scale(self, shown: Iterable[np.ndarray]) -> dict[str, Any]:
        """Colours that suit all of these values."""
        if self.input:
            return {"cmap": "plasma", "vmin": 0, "vmax": 1}
        known = (each[np.isfinite(each)] for each in shown)
        ends = [
            np.quantile(v, [_OUTLIERS, 1 - _OUTLIERS], method="nearest") for v in known if v.size
        ]
        low, high = (np.min(ends), np.max(ends)) if ends else (0, 0)
        if self.kind != "mean":
            return {"cmap": "magma", "vmin": 0, "vmax": high or 1}
        if describe(self.quantity).signed:
            top = max(-low, high) or 1
            return {"cmap": "RdBu_r", "vmin": -top, "vmax": top}
        return {"cmap": "viridis", "vmin": low, "vmax": high}


def moments_of(result: Result, quantity: str) -> list[Statistic]:
    return [Statistic(quantity, kind) for kind in ("mean", "std")[: 1 + bool(result.inputs)]]


def draw_map(
    axes: Axes,
    result: Result,
    statistic: Statistic,
    at: Mapping[str, float],
    scale: Mapping[str, Any] | None = None,
) -> Any:
    """`at` has the time, and in 3D the plane's place."""
    mesh, values = result.mesh, statistic.values(result, at)
    (across, x), (up, y) = (
        pair for pair in zip(mesh.names, mesh.axes, strict=True) if pair[0] not in at
    )
    scale = dict(scale or statistic.scale([values]))
    image = axes.imshow(
        values.T,
        cmap=colormaps[scale.pop("cmap")].with_extremes(bad="0.85"),
        origin="lower",
        aspect="equal" if max(x.length / y.length, y.length / x.length) <= _MOST_OBLONG else "auto",
        interpolation="nearest",
        extent=tuple(
            np.multiply([x.low, x.high, y.low, y.high], scale_of(result, "position").factor)
        ),
        **scale,
    )
    axes.set(xlabel=place_label(result, across), ylabel=place_label(result, up))
    axes.locator_params(nbins=5)
    axes.set_title(map_title(result, statistic, at), fontsize="medium")
    bar = axes.figure.colorbar(image, cax=axes.inset_axes((1.03, 0, 0.04, 1)))
    bar.formatter.set_useOffset(False)  # type: ignore[attr-defined]
    return image


def map_title(result: Result, statistic: Statistic, at: Mapping[str, float]) -> str:
    what = name_of(statistic.quantity) if statistic.input else label_of(result, statistic.quantity)
    lines = [f"{what}: {statistic.name}", caption(result, at)]
    if statistic.input and result.statistic(statistic.quantity, "swamped", at).any():
        lines[1] += "; grey is swamped by noise"
    row = snapshot_row(result, at["time"])
    near = statistic.kind != "mean" and result.verdict.near_noise(statistic.quantity, row)
    return "\n".join(lines + [NEAR_NOISE] * near)


def panel_size(result: Result) -> tuple[float, float]:
    """In inches, with room for the labels."""
    mesh = result.mesh
    shape = mesh.axes[1].length / mesh.x.length
    true = mesh.dimensions == 2 and 1 / _MOST_OBLONG <= shape <= _MOST_OBLONG
    return 4.2, 1.0 + 2.8 * (min(shape, 1.4) if true else 1)
