"""The standard error of each statistic of a quantity."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
import xarray as xr

from sgmpi.analysis.caveats import unseen_by_errors
from sgmpi.analysis.node_values import NodeValues, Piece
from sgmpi.chaos.response import Response
from sgmpi.chaos.sobol import FIRST, SECOND, TOTAL, Kind
from sgmpi.chaos.standard_errors import UNKNOWN_SHARE, StandardErrors, share_error
from sgmpi.errors import InputError
from sgmpi.text import listed

_ROUNDING = 1e-12  # of a Sobol index
# A probability's error comes from those of the quantiles at these levels, which reach 1e-4.
_LEVELS = 1 / (1 + np.exp(-np.sinh(np.linspace(-2.92, 2.92, 81))))


def checked_levels(q: float | Sequence[float]) -> np.ndarray:
    """Return the levels of quantiles as an array, or raise `InputError` if any is not one."""
    levels = np.atleast_1d(np.asarray(q, float))
    if not ((levels >= 0) & (levels <= 1)).all():
        raise InputError(f"a quantile lies between 0 and 1, and {q} does not")
    return levels


def by_level(values: NodeValues, found: np.ndarray, q: float | Sequence[float]) -> xr.DataArray:
    """Return an array (level, column) with its labels. A single `q` gets no dimension."""
    labelled = values.labelled(found, "quantile").assign_coords(quantile=checked_levels(q))
    return labelled if np.ndim(q) else labelled.squeeze("quantile")


def checked_bounds(below: float | None, above: float | None) -> tuple[float, float]:
    """Return the low and the high end of a probability's range, or raise `InputError`."""
    low = -np.inf if above is None else float(above)
    high = np.inf if below is None else float(below)
    if below is None and above is None:
        raise InputError("a probability needs `below`, `above` or both")
    if math.isnan(low) or math.isnan(high):
        raise InputError("the bounds of a probability must be numbers, not nan")
    if not low < high:
        raise InputError(f"nothing is both above {low:g} and below {high:g}")
    return low, high


class ErrorBars:
    """The standard error of each member of a `Statistics`, under the same name and in its shape.

    An error joins two things: what the expansion's order leaves out, and the particles' noise. The
    true value is usually within two errors. `unseen` lists what they do not cover. They are NaN if
    nothing can show them, as with inputs but only one node, or with no input and no replicas.

    Examples
    --------
    >>> law = result.statistics("field_norm", at={"time": 0})
    >>> bool(law.error.std < 0.01 * law.std)
    True
    """

    def __init__(self, values: NodeValues) -> None:
        self._values = values

    def __repr__(self) -> str:
        values = self._values
        if values.dims:
            contents = f"over {', '.join(map(str, values.dims))}"
        else:
            contents = f"mean +- {float(self.mean):.2g}, std +- {float(self.std):.2g}"
        return f"<errors of {values.name}: {contents}; they leave out {listed(self.unseen)}>"

    @property
    def unseen(self) -> list[str]:
        """Return the sources of error that these errors cannot see, in words.

        Run the case again with more cells and a shorter step to judge the first two. With
        `particles.replicas`, or after `sgmpi merge`, all of the noise is seen.

        Examples
        --------
        >>> result.statistics("field_norm").error.unseen
        ['the mesh', 'the time step', 'the particle noise that all nodes share']
        """
        values = self._values
        noisy = values.traits.has_noise and not values.has_replicas
        found = unseen_by_errors(values.chaos, noisy=noisy)
        if noisy and values.traits.sampled:
            found.append("the random choice of the steps that were averaged")
        return [*found, "the choice of the window"] if "window" in values.array.attrs else found

    @property
    def mean(self) -> xr.DataArray:
        """Return the standard error of the mean."""
        return self._values.labelled(self._of_moments[0])

    @property
    def std(self) -> xr.DataArray:
        """Return the standard error of the standard deviation."""
        return self._values.labelled(self._of_moments[1])

    @property
    def sobol_first(self) -> xr.DataArray:
        """Return the standard errors of the first-order Sobol indices.

        The largest is 0.5, which says that an index may be anything.
        """
        return self._of_indices(FIRST)

    @property
    def sobol_total(self) -> xr.DataArray:
        """Return the standard errors of the total Sobol indices, which are at most 0.5."""
        return self._of_indices(TOTAL)

    @property
    def sobol_second(self) -> xr.DataArray:
        """Return the standard errors of the second-order Sobol indices, which are at most 0.5."""
        return self._of_indices(SECOND)

    def sobol_group(self, inputs: str | Sequence[str]) -> xr.DataArray:
        """Return the standard error of `Statistics.sobol_group`, which is at most 0.5."""
        return self._of_indices(self._values.group(inputs))

    def quantile(self, q: float | Sequence[float]) -> xr.DataArray:
        """Return the standard error of `Statistics.quantile`.

        Parameters
        ----------
        q : float or sequence of float
            One probability or several, each from 0 to 1.

        Returns
        -------
        xarray.DataArray
            The errors. A sequence of `q` adds a first dimension, `quantile`.

        Examples
        --------
        >>> result.statistics("field_norm").error.quantile([0.05, 0.95]).dims
        ('quantile', 'time')
        """
        return by_level(self._values, self._of_levels(checked_levels(q)), q)

    def probability(
        self, *, below: float | None = None, above: float | None = None
    ) -> xr.DataArray:
        """Return the standard error of `Statistics.probability`.

        Parameters
        ----------
        below : float, optional
            The upper bound, in the units of the values.
        above : float, optional
            The lower bound. Give at least one of the two.

        Returns
        -------
        xarray.DataArray
            The error. The largest is 0.5, which says that the probability may be anything.

        Examples
        --------
        >>> law = result.statistics("field_norm", at={"time": 0})
        >>> bool(law.error.probability(above=0.6) < 0.01)
        True
        """
        return self._values.labelled(self._of_probability(below, above)[0])

    @cached_property
    def surrogate_share(self) -> np.ndarray:
        """The surrogate's mean square error from the order, as a share of the variance."""
        found = self._collect(lambda _, errors: errors.unresolved_share, 1)
        return found.reshape(self._values.shape)

    @cached_property
    def _of_moments(self) -> np.ndarray:
        def both(piece: Piece, errors: StandardErrors) -> np.ndarray:
            floor = self._values.traits.rounding(piece.values[0, self._values.chaos.central_node])
            found = np.maximum([errors.mean.total, errors.std.total], floor)
            return found * [[1], [bool(self._values.chaos.inputs)]]  # No input means no spread.

        return self._collect(both, 2)

    def _of_indices(self, kind: Kind) -> xr.DataArray:
        values = self._values
        count = values.index_count(kind)
        indices = values.sobol(kind).values.reshape(count, math.prod(values.shape))
        found = self._collect(lambda p, errors: errors.sobol(kind, indices[:, p.columns]), count)
        found = np.maximum(found, _ROUNDING)
        # Indices are given as zero where the spread is only noise or only rounding.
        found[:, np.ravel(~values.exceeds_rounding)] *= 0
        found[:, np.ravel(values.swamped)] = UNKNOWN_SHARE
        if kind == SECOND:
            found[:: len(values.chaos.inputs) + 1] *= 0
        return values.labelled_indices(kind, found)

    def _of_levels(self, levels: np.ndarray) -> np.ndarray:
        quantiles = self._values.quantiles(levels)

        def of_piece(piece: Piece, errors: StandardErrors) -> np.ndarray:
            response = self._values.response(piece)
            return self._of_quantiles(response, errors, levels, quantiles[:, piece.columns])

        return self._collect(of_piece, len(levels))

    def _of_probability(self, below: float | None, above: float | None) -> np.ndarray:
        bounds = [each for each in checked_bounds(below, above) if math.isfinite(each)]
        values = self._values
        least = 1 / values.sample_count if values.chaos.inputs else 0

        def of_share(piece: Piece, errors: StandardErrors) -> np.ndarray:
            response = values.response(piece)
            quantiles = values.clipped(response.quantiles(_LEVELS, values.sample_count))
            bars = self._of_quantiles(response, errors, _LEVELS, quantiles)
            squares = sum(share_error(_LEVELS, quantiles, bars, each) ** 2 for each in bounds)
            return np.minimum(np.sqrt(squares + least**2), UNKNOWN_SHARE)

        return self._collect(of_share, 1, 10 * len(_LEVELS))

    def _of_quantiles(
        self, response: Response, errors: StandardErrors, levels: np.ndarray, quantiles: np.ndarray
    ) -> np.ndarray:
        """Return the errors of a piece's quantiles. Both are (level, column)."""
        drawing = response.drawing_errors(levels, self._values.sample_count, quantiles)
        found = np.hypot(errors.quantiles(levels, quantiles), drawing)
        return np.maximum(found, self._values.traits.rounding(quantiles))

    def _collect(
        self, ask: Callable[[Piece, StandardErrors], np.ndarray], count: int, workspace: int = 0
    ) -> np.ndarray:
        """Return `count` errors for each column, as `NodeValues.collect` does."""
        values, chaos = self._values, self._values.chaos
        has_noise = values.traits.has_noise

        def of_piece(piece: Piece) -> np.ndarray:
            norm = values.response(piece).by_components() if values.is_norm else None
            errors = StandardErrors(
                chaos, piece.values, piece.present, has_noise=has_noise, norm=norm
            )
            found = ask(piece, errors)
            if chaos.inputs:
                return np.where(piece.present.any(axis=0).sum(axis=0) > 1, found, np.nan)
            if len(piece.values) > 1:
                return found
            return np.full_like(found, np.nan if has_noise else 0)

        return self._values.collect(of_piece, count, workspace=workspace, by_replica=True)
