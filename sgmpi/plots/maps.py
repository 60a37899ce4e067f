"""Panels that show a profile's statistics over a plane."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap

from sgmpi.analysis.result import Result
from sgmpi.output.diagnostics.catalogue import describe
from sgmpi.plots.canvas import has_spread
from sgmpi.plots.cuts import caption
from sgmpi.plots.fonts import plain
from sgmpi.plots.labels import label_of, name_of, place_label, scale_of
from sgmpi.plots.panels import NEAR_NOISE, ends_of, is_near_noise, set_title
from sgmpi.plots.sparse_cells import occupancy

_NAMES = {"mean": "mean", "std": "standard deviation", "mean_error": "noise in the mean"}
_MOST_OBLONG = 4  # A box that is longer than this, for its width, is not drawn to scale.
_OUTLIERS = 0.0005  # the share of the cells that may be off the colour scale at each end
_LIGHT_GREY, _DARK_GREY = "0.85", "0.55"
Plane = Mapping[str, float]  # the time, and in 3D the coordinate that is fixed


class ColourScale(NamedTuple):
    """The name of a colour map, and the values at its two ends."""

    colours: str
    low: float
    high: float


class Statistic(NamedTuple):
    """What one map shows, such as the standard deviation of the density."""

    quantity: str
    kind: str  # "mean", "std", "mean_error", "sobol_first" or "sobol_total"
    input: str = ""  # whose Sobol index it is

    @property
    def name(self) -> str:
        """Return the statistic's name in words."""
        if self.input:
            order = "first-order" if self.kind == "sobol_first" else "total"
            return f"{order} Sobol index of {plain(self.input)}"
        return _NAMES[self.kind]

    def values(self, result: Result, at: Plane) -> np.ndarray:
        """Return its values over the plane's two axes, in the figure's units.

        They are NaN where there are too few particles, or where noise swamps a Sobol index.
        """
        values = result.statistic(self.quantity, self.kind, at)
        if self.input:
            own = values[result.inputs.index(self.input)]
            values = np.where(result.statistic(self.quantity, "swamped", at), np.nan, own)
        else:
            values = scale_of(result, self.quantity).factor * values
        return np.where(occupancy(result, self.quantity, at).unusable, np.nan, values)

    def scale(self, shown: Iterable[np.ndarray]) -> ColourScale:
        """Return a colour scale that suits all of these arrays of values."""
        if self.input:
            return ColourScale("plasma", 0, 1)
        finite = (each[np.isfinite(each)] for each in shown)
        levels = [_OUTLIERS, 1 - _OUTLIERS]
        ends = [np.quantile(each, levels, method="nearest") for each in finite if each.size]
        low, high = (np.min(ends), np.max(ends)) if ends else (0, 0)
        if self.kind != "mean":
            return ColourScale("magma", 0, high or 1)
        if describe(self.quantity).signed:
            greatest = max(-low, high) or 1
            return ColourScale("RdBu_r", -greatest, greatest)
        return ColourScale("viridis", low, high)

    def title(self, result: Result, at: Plane) -> str:
        """Return a map's title: what it shows, when and where, and what its greys mean."""
        what = name_of(self.quantity) if self.input else label_of(result, self.quantity)
        where = caption(result, at)
        cells = occupancy(result, self.quantity, at)
        if self.input and result.statistic(self.quantity, "swamped", at).any():
            meaning = "empty or swamped by noise" if cells.empty.any() else "swamped by noise"
            where += f"; grey is {meaning}"
        elif cells.empty.any():
            where += "; light grey has no plasma"
        lines = [f"{what}: {self.name}", where, *cells.notes("dark grey")]
        if self.input and (shown := np.isfinite(self.values(result, at))).any():
            errors = getattr(result.statistics_without_warning(self.quantity, at).error, self.kind)
            lines.append(
                f"median error {np.median(errors.sel(input=self.input).values[shown]):.1g}"
            )
        if self.kind != "mean" and is_near_noise(result, self.quantity, at.get("time")):
            lines.append(NEAR_NOISE)
        return "\n".join(lines)


def moments_of(result: Result, quantity: str) -> list[Statistic]:
    """Return a quantity's mean, and its standard deviation if the result has one."""
    kinds = ["mean", "std"] if has_spread(result) else ["mean"]
    return [Statistic(quantity, kind) for kind in kinds]


class MapPanel:
    """A map of one statistic, with its colour bar. Making one draws it on `axes`.

    By default the colour scale suits the plane `at`.
    """

    def __init__(
        self,
        axes: Axes,
        result: Result,
        statistic: Statistic,
        at: Plane,
        scale: ColourScale | None = None,
    ) -> None:
        self._axes, self._result, self._statistic = axes, result, statistic
        across, up = (name for name in result.mesh.names if name not in at)
        left, right = ends_of(result, across)
        bottom, top = ends_of(result, up)
        to_scale = _is_drawn_to_scale((top - bottom) / (right - left))
        scale = scale or statistic.scale([statistic.values(result, at)])
        # The upper image covers the cells that have too few particles, and is clear elsewhere.
        self._values, self._sparse = (
            axes.imshow(
                [[np.nan]],
                cmap=colours,
                vmin=scale.low,
                vmax=scale.high,
                origin="lower",
                aspect="equal" if to_scale else "auto",
                interpolation="nearest",
                extent=(left, right, bottom, top),
            )
            for colours in (
                colormaps[scale.colours].with_extremes(bad=_LIGHT_GREY),
                ListedColormap([_DARK_GREY]),
            )
        )
        set_title(axes)
        axes.set_gid(statistic.quantity)
        self.show(at)
        axes.set(xlabel=place_label(result, across), ylabel=place_label(result, up))
        axes.locator_params(nbins=5)
        bar = axes.figure.colorbar(self._values, cax=axes.inset_axes((1.03, 0, 0.04, 1)))
        bar.formatter.set_useOffset(False)  # type: ignore[attr-defined]

    def show(self, at: Plane) -> None:
        """Show the same statistic at another time, with the same colour scale."""
        sparse = occupancy(self._result, self._statistic.quantity, at).sparse
        self._values.set_data(self._statistic.values(self._result, at).T)
        self._sparse.set_data(np.where(sparse, 0.0, np.nan).T)
        self._sparse.set_visible(bool(sparse.any()))
        self._axes.title.set_text(self._statistic.title(self._result, at))


def _is_drawn_to_scale(height_over_width: float) -> bool:
    return 1 / _MOST_OBLONG <= height_over_width <= _MOST_OBLONG


def panel_size(result: Result) -> tuple[float, float]:
    """Return the width and height of one map in inches, with room for its title and labels."""
    x, y = result.mesh.axes[:2]
    shape = y.length / x.length
    if result.mesh.dimensions > 2 or not _is_drawn_to_scale(shape):
        shape = 1
    return 4.2, 1.3 + 2.8 * min(shape, 1.4)
