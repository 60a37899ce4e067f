"""Picking a time and a place out of a result's arrays.

If the inputs move the ends of the box, a place has two meanings. A cell is the same share of the
box at every node, so it lies at a different position in each. A fixed place has the same position
at every node, so it falls in a different cell of each, or outside the box.
"""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from sgmpi.case.physics.box import Box
from sgmpi.errors import InputError
from sgmpi.mesh import AXES
from sgmpi.output.diagnostics.names import without_species
from sgmpi.text import suggest

Place = Mapping[str, Any] | None  # as in {"time": 2, "x": 0.5}
_SLACK = 1e-9  # A position may pass a wall by this share of a cell, and still count as on it.


def _dimensions_named(values: xr.DataArray, at: Place) -> dict[str, Hashable]:
    """Check `at`, and return the array's dimension for each of its keys, as "ion/v" for "v"."""
    dimensions = {
        without_species(str(dim)): dim
        for dim in values.dims
        if without_species(str(dim)) in ("time", "phase", "v", "energy", *AXES)
    }
    whose = values.name or "the array"
    if not isinstance(at, Mapping | None):
        raise InputError(f'at: must be a dict, as in {{"time": 2}}, not {at!r}')
    for name, place in (at or {}).items():
        if name not in dimensions:
            raise InputError(f"at: {whose} has no '{name}'; {suggest(str(name), dimensions)}")
        if np.asarray(place).dtype.kind not in "iuf" or not np.isfinite(place).all():
            raise InputError(f"at: {name} must be a number, not {place!r}")
        if np.size(place) and not values.sizes[dimensions[name]]:
            raise InputError(f"at: the result holds no {whose} yet")
    return dimensions


def select_nearest(values: xr.DataArray, at: Place) -> xr.DataArray:
    """Return the values at the time, the cell and the velocity nearest to those that `at` names."""
    dimensions = _dimensions_named(values, at)
    if not at:
        return values
    return values.sel({dimensions[name]: place for name, place in at.items()}, method="nearest")


def out_of_reach(values: xr.DataArray, at: Place, time_step: float) -> list[str]:
    """Return a line for each entry of `at` that lies beyond the array, which has no value there.

    A cell reaches half its width beyond its centre, and a time half of a `time_step`.
    """
    dimensions = _dimensions_named(values, at)
    lines = []
    for name, place in (at or {}).items():
        known = values[dimensions[name]].values
        if len(known) < (1 if name == "time" else 2):
            continue
        margin = 0.0 if name == "time" else abs(known[1] - known[0]) / 2
        slack = time_step / 2 if name == "time" else _SLACK * margin
        low, high = known.min() - margin, known.max() + margin
        beyond = [each for each in np.ravel(place) if not low - slack <= each <= high + slack]
        if beyond:
            # Adding and taking away the length rounds an end such as 1e-17 to zero.
            low = (low + (high - low)) - (high - low)
            lines.append(
                f"at: {name} = {beyond[0]:g} is outside {values.name or 'the array'}, which goes "
                f"from {low:g} to {high:g} in normalised units, so the nearest end is used"
            )
    return lines


def moving_axes(box: Box) -> list[str]:
    """Return the names of the axes whose ends are not the same at all nodes."""
    return [
        name
        for name, low, length in zip(box.mesh.names, box.low, box.length, strict=True)
        if np.ptp(low) or np.ptp(length)
    ]


def share_of_box(box: Box, name: str, position: float) -> float:
    """Return how far along an axis a position in the mean box lies, from 0 to 1."""
    axis = box.mesh.axes[box.mesh.names.index(name)]
    return (position - axis.low) / axis.length


def positions_at_nodes(box: Box, name: str, share: float) -> np.ndarray:
    """Return the position that a share of an axis has at each node, in the shape (node,)."""
    index = box.mesh.names.index(name)
    return box.low[index] + share * box.length[index]


class FixedPlace:
    """Linear interpolation of each node's profile, at positions that are the same for all nodes.

    Parameters
    ----------
    box
        The domain at each node.
    profile
        An array over `node` and the cells. It only shows which dimensions there are.
    at
        The time, and a position or a list of them along any of the axes. A moving axis that is not
        named takes all the cell centres of the mean box as its positions.
    """

    def __init__(self, box: Box, profile: xr.DataArray, at: Place) -> None:
        _dimensions_named(profile, at)
        self._box = box
        at = at or {}
        names = box.mesh.names
        if not set(names) & set(profile.dims):
            raise InputError(
                f"a fixed place is for a profile, and {profile.name or 'the array'} is not one"
            )
        self.time = {name: value for name, value in at.items() if name not in names}
        self._positions: dict[str, np.ndarray] = {}
        for name, axis in zip(names, box.mesh.axes, strict=True):
            if name not in at and name not in moving_axes(box):
                continue
            if profile.sizes.get(name) != axis.cells:
                raise InputError(
                    f"a fixed place needs a profile with all {axis.cells:,} cells along {name}, "
                    f"and {profile.name or 'the array'} is not one"
                )
            self._positions[name] = np.asarray(at.get(name, axis.centres()), float)

    def inside(self) -> xr.DataArray:
        """Return a mask of where the place is inside the box, over `node` and any listed axes."""
        found = xr.DataArray(True)
        for name in self._positions:
            found = found & self._labelled(name, self._inside(name))
        return found

    def interpolate(
        self,
        profile: xr.DataArray,
        density: xr.DataArray | None = None,
        *,
        extrapolate: bool = False,
        shifted: tuple[str, int] | None = None,
    ) -> xr.DataArray:
        """Return a profile's values at the place. They are NaN at nodes whose box ends before it.

        Parameters
        ----------
        profile
            The values in the cells.
        density
            If it is given, the cells are weighted by it, so that an empty cell's velocity does not
            count. The answer is NaN where all the neighbouring cells are empty.
        extrapolate
            Whether to continue the slope between the last cell's centre and a wall. Otherwise that
            half cell has the cell's own value.
        shifted
            An axis and a number of cells, by which the place is moved at every node.
        """
        values = self._near_the_place(profile)
        if density is None:
            found = self._linear(values, extrapolate, shifted)
        else:
            weights = self._near_the_place(density).clip(min=0)
            total = self._linear(weights, extrapolate, shifted)
            found = self._linear(values * weights, extrapolate, shifted) / total.where(total > 0)
        return found.where(self.inside()).rename(profile.name)

    def error(
        self,
        profile: xr.DataArray,
        density: xr.DataArray | None = None,
        *,
        extrapolate: bool = False,
    ) -> np.ndarray:
        """Return how far `interpolate` may be wrong with these arguments, at the worst node.

        Linear interpolation errs by up to an eighth of the second difference along each axis. A
        value that is held constant up to a wall errs by the whole of it.
        """
        middle = self.interpolate(profile, density, extrapolate=extrapolate)
        error = xr.zeros_like(middle)
        for name in self._positions:
            before, after = (
                self.interpolate(profile, density, extrapolate=extrapolate, shifted=(name, shift))
                for shift in (-1, 1)
            )
            _, _, weight = self._neighbours(name, 0, extrapolate=True)
            share = np.where((weight < 0) | (weight > 1), 1, 1 / 8)
            error = error + abs(before - 2 * middle + after).fillna(0) * self._labelled(name, share)
        return error.max([dim for dim in ("replica", "node") if dim in error.dims]).values

    def _labelled(self, name: str, values: np.ndarray) -> xr.DataArray:
        """Return values of shape (node, position), without the axis if it has a single position."""
        found = xr.DataArray(values, dims=("node", name))
        return found if self._positions[name].ndim else found.squeeze(name)

    def _in_cells(self, name: str) -> np.ndarray:
        """Return the positions as (node, position), counted in cells from the first centre."""
        index = self._box.mesh.names.index(name)
        low, spacing = self._box.low[index, :, None], self._box.spacing[index, :, None]
        return (self._positions[name].ravel() - low) / spacing - 0.5

    def _inside(self, name: str) -> np.ndarray:
        cells = self._box.mesh.shape[self._box.mesh.names.index(name)]
        in_cells = self._in_cells(name)
        return (in_cells >= -0.5 - _SLACK) & (in_cells <= cells - 0.5 + _SLACK)

    def _neighbours(
        self, name: str, shift: int, *, extrapolate: bool
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the cells below and above each position, and the weight of the one above."""
        axis = self._box.mesh.axes[self._box.mesh.names.index(name)]
        in_cells = np.clip(self._in_cells(name), -0.5, axis.cells - 0.5) + shift
        below = np.floor(in_cells).astype(int)
        if axis.periodic:
            return below % axis.cells, (below + 1) % axis.cells, in_cells - below
        below = np.clip(below, 0, max(axis.cells - 2, 0))
        weight = in_cells - below if extrapolate else np.clip(in_cells - below, 0, 1)
        return below, np.minimum(below + 1, axis.cells - 1), weight

    def _cells_needed(self, name: str) -> np.ndarray:
        """Return, in order, the cells that any node needs for the place or for its error."""
        found = []
        for shift in -1, 0, 1:
            below, above, _ = self._neighbours(name, shift, extrapolate=False)
            found += [below, above]
        return np.unique(found)

    def _near_the_place(self, profile: xr.DataArray) -> xr.DataArray:
        """Read only the cells that are needed, since a whole profile may be very large."""
        cells = {name: self._cells_needed(name) for name in self._positions}
        return select_nearest(profile, self.time).isel(cells).compute()

    def _linear(
        self, values: xr.DataArray, extrapolate: bool, shifted: tuple[str, int] | None
    ) -> xr.DataArray:
        """Interpolate the cells that `_near_the_place` has read, along one axis at a time."""
        order = values.dims
        for name, positions in self._positions.items():
            shift = shifted[1] if shifted and shifted[0] == name else 0
            below, above, weight = self._neighbours(name, shift, extrapolate=extrapolate)
            values = values.drop_vars(name, errors="ignore")
            dims = ("node", name)
            lower, upper = (
                values.isel({name: xr.Variable(dims, self._cells_needed(name).searchsorted(cells))})
                for cells in (below, above)
            )
            values = lower + (1.0 * upper - lower) * xr.Variable(dims, weight)
            values = values.assign_coords({name: positions.ravel()})
            if not positions.ndim:
                values = values.squeeze(name)
        return values.transpose(*order, missing_dims="ignore")
