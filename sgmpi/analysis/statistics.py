"""The statistics, over the uncertain inputs, of anything that has a value at each node."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from sgmpi.analysis.caveats import NO_INPUT, NO_PLASMA, WHY_MISSING
from sgmpi.analysis.wave_fits import fit_resolution, fit_warnings
from sgmpi.chaos.basis import Chaos
from sgmpi.chaos.replicas import average_of, summary, swamped
from sgmpi.chaos.response import Response, even_levels
from sgmpi.errors import InputError

# Quantiles and probabilities come from the expansion at this many values of the inputs.
_SAMPLES = 2**13
_SAMPLES_IN_2D_OR_3D = 2**10
_SAMPLES_OF_ONE_NUMBER = 2**16
# These limit the memory that a large profile takes.
_NUMBERS_READ_AT_ONCE = 2**21
_NUMBERS_HELD_AT_ONCE = 2**22
_AVERAGED_DIMENSIONS = ("replica", "node")


class QuantityTraits(NamedTuple):
    """What is known of a quantity, beyond its values.

    Attributes
    ----------
    stored
        The statistics that the result file already has, under names such as "mean".
    density
        The quantity exists only where this is positive. If it is None, it exists where finite.
    components
        If the quantity is a norm, this returns the vector's components along the dimension "part".
    power
        The power of that norm that the quantity is.
    signed
        Whether it can be negative. If not, its quantiles are clipped at zero.
    rounding
        Given its mean, this returns the spread that rounding alone may cause.
    interpolation_error
        This returns how far its values may be wrong, if they were interpolated between cells.
    resolution
        A spread under this is within the error of the values, so no expansion need follow it.
    caveats
        Lines on why its statistics may not mean what they seem to.
    """

    stored: Mapping[str, xr.DataArray] = {}
    density: xr.DataArray | None = None
    components: Callable[[], xr.DataArray | None] = lambda: None
    power: int = 1
    signed: bool = True
    rounding: Callable[[np.ndarray], np.ndarray] = np.zeros_like
    interpolation_error: Callable[[], np.ndarray | float] = lambda: 0.0
    resolution: float = 0.0
    caveats: Sequence[str] = ()

    def with_caveats(self, lines: Sequence[str]) -> "QuantityTraits":
        """Return the same traits with more caveats."""
        return self._replace(caveats=[*self.caveats, *lines])


class _Piece(NamedTuple):
    """Some of the values. Each time and place is one column."""

    columns: slice
    values: np.ndarray  # (replica, node, column), and zero where there is none
    present: np.ndarray  # where there is a value, in the same shape


class _Presence(NamedTuple):
    """Masks of where a quantity has values."""

    nowhere: np.ndarray  # (column,): no node has a value
    nodes_with_gaps: np.ndarray  # (node,): it lacks a value that another node or replica has
    nodes_with_any: np.ndarray  # (node,): it has a value in some column


def over_nodes(values: Any, nodes: int, *, allow_complex: bool = False) -> xr.DataArray:
    """Return a user's array as a DataArray whose `node` dimension is in the run's order.

    Raises `InputError` unless it has numbers for all of the run's `nodes`.
    """
    if not isinstance(values, xr.DataArray):
        if isinstance(values, Mapping) or np.ndim(values) != 1:
            raise InputError(
                "expected a quantity's name, a DataArray with a node dimension, or one number for "
                f"each node; not this {type(values).__name__}"
            )
        values = xr.DataArray(np.asarray(values), dims="node")
    name = values.name or "the array"
    if "node" not in values.dims:
        has = f"only {', '.join(map(str, values.dims))}" if values.dims else "and is one number"
        raise InputError(
            f"{name} has no node dimension, {has}; start from the values at the nodes, such as "
            "result.history.field_norm, and not from their mean"
        )
    if values.sizes["node"] != nodes:
        raise InputError(f"{name} has {values.sizes['node']:,} nodes, and the run {nodes:,}")
    if values.dtype.kind not in ("biufc" if allow_complex else "biuf"):
        raise InputError(f"{name} must hold real numbers, not {values.dtype}")
    in_order = "node" not in values.coords or (np.diff(values["node"]) > 0).all()
    return values if in_order else values.sortby("node")


def is_one_number(values: xr.DataArray) -> bool:
    """Return whether an array has one value for each node, and no dimension such as time."""
    return set(values.dims) <= set(_AVERAGED_DIMENSIONS)


def warnings_of_fit(values: xr.DataArray) -> list[str]:
    """Return the doubts about a fit, leaving out the nodes that had nothing to fit."""
    if WHY_MISSING in values.attrs:
        values = values.dropna("node", how="all")
    return fit_warnings(values) if values.size else []


class Statistics:
    """The probability distribution that the uncertain inputs give to a quantity.

    `Result.statistics` makes one, from the quantity's values at the nodes. A node is one set of
    values of the inputs, at which the plasma was solved. Between the nodes, the quantity follows
    its polynomial chaos expansion.

    Each statistic is a DataArray over the dimensions that the values have beside `node` and
    `replica`, such as `time` and `x`. If there are none, `float` makes it a number. Read
    `warnings` before you trust them.

    Nodes where the quantity does not exist, as a velocity in a vacuum, are left out. If that is
    all of them, the statistics are NaN. Only the empty cells of a whole profile are zero instead,
    as they are in the result file.

    Examples
    --------
    >>> result = sgmpi.open_result("landau.h5")
    >>> law = result.statistics("field_norm", at={"time": 0})
    >>> print(f"{float(law.mean):.2f} +- {float(law.std):.2f}")
    0.50 +- 0.14
    """

    def __init__(
        self, chaos: Chaos, values: xr.DataArray, traits: QuantityTraits | None = None
    ) -> None:
        self._chaos = chaos
        self._values = values
        self._traits = traits or QuantityTraits()
        self._dims = [name for name in values.dims if name not in _AVERAGED_DIMENSIONS]
        self._shape = tuple(values.sizes[name] for name in self._dims)
        self._coords = {
            name: coordinate
            for name, coordinate in values.coords.items()
            if set(coordinate.dims).isdisjoint(_AVERAGED_DIMENSIONS)
        }
        self._has_replicas = (
            values.sizes.get("replica", 1) > 1 or "mean_error" in self._traits.stored
        )

    def __repr__(self) -> str:
        if self._dims:
            contents = f"over {', '.join(map(str, self._dims))}"
        else:
            contents = f"mean {float(self.mean):.5g}, std {float(self.std):.3g}"
        return f"<sgmpi.Statistics of {self._name}: {contents}>"

    @property
    def mean(self) -> xr.DataArray:
        """Return the mean over the inputs."""
        return self._moment("mean")

    @property
    def variance(self) -> xr.DataArray:
        """Return the variance over the inputs.

        With replicas, the particle noise has been taken out of it. Without them it includes that.
        """
        return self._moment("variance")

    @property
    def std(self) -> xr.DataArray:
        """Return the standard deviation over the inputs, which is the root of `variance`."""
        return self.variance**0.5

    @property
    def mean_error(self) -> xr.DataArray | None:
        """Return the standard error that particle noise gives the mean, or None without replicas.

        An array of your own must keep its `replica` dimension for this, so start from a dataset
        such as `result.history.field_norm_replicas`.
        """
        return self._moment("mean_error") if self._has_replicas else None

    @property
    def variance_error(self) -> xr.DataArray | None:
        """Return the standard error of `variance`, or None without replicas, as `mean_error`."""
        return self._moment("variance_error") if self._has_replicas else None

    @property
    def sobol_first(self) -> xr.DataArray:
        """Return the first-order Sobol indices, along a first dimension `input`.

        An input's index is the share of the variance that would go, on average, if that input were
        known. All are zero where the spread is only rounding, or replicas show that it is noise.

        Examples
        --------
        >>> law = result.statistics("field_norm", at={"time": 0})
        >>> float(law.sobol_first.sel(input="alpha"))
        1.0
        """
        return self._sobol_indices("sobol_first")

    @property
    def sobol_total(self) -> xr.DataArray:
        """Return the total Sobol indices, along a first dimension `input`.

        An input's total index is its `sobol_first` plus the share of its interactions with the
        others. If it is near zero, the input can be fixed at any value.
        """
        return self._sobol_indices("sobol_total")

    def quantile(self, q: float | Sequence[float]) -> xr.DataArray:
        """Return the value that the quantity stays below with probability `q`.

        Quantiles of a positive quantity are clipped at zero. Those beyond about 0.999 are rough.

        Parameters
        ----------
        q : float or sequence of float
            One probability or several, each from 0 to 1. The median is at 0.5.

        Returns
        -------
        xarray.DataArray
            The quantiles. A sequence of `q` adds a first dimension, `quantile`.

        Examples
        --------
        >>> law = result.statistics("field_norm", at={"time": 0})
        >>> law.quantile([0.1, 0.9]).values.round(1).tolist()
        [0.3, 0.7]
        """
        levels = np.atleast_1d(np.asarray(q, float))
        if not ((levels >= 0) & (levels <= 1)).all():
            raise InputError(f"a quantile lies between 0 and 1, and {q} does not")

        def quantiles(response: Response) -> np.ndarray:
            return self._clipped(response.quantiles(levels, self._sample_count))

        found = self._from_expansion(quantiles, "quantile", len(levels))
        found = found.assign_coords(quantile=levels)
        return found if np.ndim(q) else found.squeeze("quantile")

    def band(self, level: float) -> tuple[xr.DataArray, xr.DataArray]:
        """Return the lower and upper edge of the central band that has probability `level`."""
        if not 0 < level < 1:
            raise InputError(f"a band's level lies between 0 and 1, and {level} does not")
        low, high = self.quantile([(1 - level) / 2, (1 + level) / 2])
        return low, high

    def probability(
        self, *, below: float | None = None, above: float | None = None
    ) -> xr.DataArray:
        """Return the probability that the quantity is below one value, above one, or between two.

        Parameters
        ----------
        below : float, optional
            The upper bound, in the units of the values.
        above : float, optional
            The lower bound. Give at least one of the two.

        Returns
        -------
        xarray.DataArray
            The probability, from 0 to 1.

        Examples
        --------
        >>> law = result.statistics("field_norm", at={"time": 0})
        >>> round(float(law.probability(above=0.6)), 1)
        0.3
        """
        low = -np.inf if above is None else float(above)
        high = np.inf if below is None else float(below)
        if below is None and above is None:
            raise InputError("a probability needs `below`, `above` or both")
        if math.isnan(low) or math.isnan(high):
            raise InputError("the bounds of a probability must be numbers, not nan")
        if not low < high:
            raise InputError(f"nothing is both above {low:g} and below {high:g}")
        levels = even_levels(len(self._chaos.inputs), self._sample_count)

        def share_between(response: Response) -> np.ndarray:
            values = self._clipped(response.outcomes(levels))
            return ((values > low) & (values < high)).mean(axis=0)

        found = self._from_expansion(share_between, "sample", 1, workspace=len(levels))
        return found.squeeze("sample")

    def sample(self, count: int, seed: int = 0) -> xr.DataArray:
        """Return independent random draws of the quantity.

        Parameters
        ----------
        count : int
            The number of draws.
        seed : int, optional
            One seed always gives the same inputs, so the samples of two quantities go together.

        Returns
        -------
        xarray.DataArray
            The draws, along a first dimension `sample`.

        Examples
        --------
        >>> result.statistics("field_norm").sample(100).dims
        ('sample', 'time')
        """
        if not (count >= 1 and float(count).is_integer()):
            raise InputError(f"a sample's size is a positive whole number, not {count}")
        shape = int(count), max(len(self._chaos.inputs), 1)
        return self.outcomes(np.random.default_rng(seed).random(shape))

    def outcomes(self, levels: np.ndarray) -> xr.DataArray:
        """Return draws along `sample`, given uniform numbers from 0 to 1 as (point, input)."""
        return self._from_expansion(
            lambda response: self._clipped(response.outcomes(levels)), "sample", len(levels)
        )

    def surrogate(self, standard: np.ndarray) -> xr.DataArray:
        """Return the expansion along `sample`, at points (point, input) in standard variables."""
        return self._from_expansion(lambda response: response.at(standard), "sample", len(standard))

    @property
    def is_one_number(self) -> bool:
        """Return whether there is a single value at each node, and not a history or a profile."""
        return not self._dims

    @property
    def by_node(self) -> xr.DataArray:
        """Return the values at the nodes, averaged over any replicas."""
        values = self._values
        return values.mean("replica") if "replica" in values.dims else values

    @property
    def swamped(self) -> np.ndarray:
        """Return a mask of where replicas show that the variance cannot be told from zero."""
        if self.variance_error is None:
            return np.zeros(self._shape, bool)
        return swamped(self.variance.values, self.variance_error.values)

    @property
    def exceeds_rounding(self) -> np.ndarray:
        """Return a mask of where the spread is more than rounding alone could give."""
        mean, variance = self.mean.values, self.variance.values
        return (variance > self._traits.rounding(mean) ** 2) & (variance > 1e-24 * mean**2)

    @property
    def rests_on_one_node(self) -> bool:
        """Return whether there are inputs, but only one node has a value, so no spread is known."""
        return bool(self._chaos.inputs) and bool(self._presence.nodes_with_any.sum() == 1)

    @cached_property
    def warnings(self) -> list[str]:
        """Return a line for each reason to doubt these statistics.

        The lines say if the run has no spread to show, if the place moves with an uncertain box,
        or if the quantity has no value at some nodes. They also say if it comes from a fit that is
        not clean, is swamped by noise, or is not held by the expansion.

        Examples
        --------
        >>> result.statistics("field_norm", at={"time": 0}).warnings
        []
        """
        found = [
            *self._traits.caveats,
            *warnings_of_fit(self._values),
            *self.missing_value_warnings(),
            *self._spread_warnings(),
        ]
        if not self._chaos.inputs:
            found.append(NO_INPUT)
        return found

    @property
    def quick_warnings(self) -> list[str]:
        """Return those of `warnings` that need neither the expansion nor a large read."""
        if self.is_one_number or WHY_MISSING in self._values.attrs:
            return [*self._traits.caveats, *self.missing_value_warnings()]
        return list(self._traits.caveats)

    def missing_value_warnings(self) -> list[str]:
        """Return lines on the nodes that are left out because they have no value."""
        chaos, presence = self._chaos, self._presence
        cause = NO_PLASMA if self._traits.density is not None else None
        cause = self._values.attrs.get(WHY_MISSING, cause)
        lacks = f"{self._name} has no value" if cause else f"{self._name} is not finite"
        since = f", since {cause}" if cause else ""
        found = []
        if presence.nowhere.any():
            line = f"{lacks} at any node{self._count(presence.nowhere)}{since}"
            if self._traits.density is not None:
                line += "; those statistics are given as zero"
            found.append(line)
        gaps = presence.nodes_with_gaps
        if gaps.any():
            extent = " in places," if self._dims else ""
            line = (
                f"{lacks}{extent} at {gaps.sum():,} of {chaos.nodes:,} nodes{since}; they "
                f"stand for {chaos.shares[gaps].sum():.0%} of the probability, and are left out"
            )
            if self.rests_on_one_node:
                line += ", and the one node that remains shows no spread"
            found.append(line)
        return found

    @cached_property
    def _presence(self) -> _Presence:
        """Read all the values, to find where they are missing."""
        nowhere = np.zeros(math.prod(self._shape), bool)
        with_gaps = np.zeros(self._chaos.nodes, bool)
        with_any = np.zeros(self._chaos.nodes, bool)
        for piece in self._pieces():
            somewhere = piece.present.any(axis=(0, 1))
            nowhere[piece.columns] = ~somewhere
            with_gaps |= (~piece.present & somewhere).any(axis=(0, 2))
            with_any |= piece.present.any(axis=(0, 2))
        return _Presence(nowhere, with_gaps, with_any)

    def _spread_warnings(self) -> list[str]:
        """Return lines on a spread that is not real, or that the expansion does not follow."""
        chaos, name = self._chaos, self._name
        found = []
        noisy = self.swamped
        if noisy.any():
            found.append(f"the spread of {name} cannot be told from noise{self._count(noisy)}")
        real = self.exceeds_rounding & ~noisy
        unresolved = real & (self.std.values < self._traits.interpolation_error())
        if unresolved.any():
            found.append(
                f"the spread of {name} is within the error of interpolating between cells"
                f"{self._count(unresolved)}, so it may be zero"
            )
        share = self._from_expansion(lambda response: response.error_share, "sample", 1).values[0]
        unconverged = (share > chaos.tolerance) & real & ~unresolved
        unconverged &= self.std.values > max(self._traits.resolution, fit_resolution(self._values))
        if unconverged.any():
            measure = "leave-one-out error is" if chaos.is_regression else "highest degrees hold"
            if self._dims:
                measure += " up to"
            found.append(
                f"the expansion does not hold {name}{self._count(unconverged)}: its {measure} "
                f"{share[unconverged].max():.0%} of the variance, so its quantiles and "
                "probabilities are rough; raise the order, or if it is noisy the particle count"
            )
        return found

    def _count(self, mask: np.ndarray) -> str:
        """Return words on how many times and places a mask marks, or none for a single number."""
        return f" for {mask.sum():,} of its {mask.size:,} values" if self._dims else ""

    @property
    def _name(self) -> str:
        return str(self._values.name or "the array")

    @property
    def _sample_count(self) -> int:
        """Return how many values of the inputs to sample. A slice takes as many as its whole."""
        if "y" in self._coords:
            return _SAMPLES_IN_2D_OR_3D
        return _SAMPLES if self._dims or self._coords else _SAMPLES_OF_ONE_NUMBER

    def _clipped(self, values: np.ndarray) -> np.ndarray:
        """Return the values, clipped at zero if the quantity cannot be negative."""
        return values if self._traits.signed else np.maximum(values, 0)

    def _labelled(self, values: np.ndarray, *leading: str) -> xr.DataArray:
        """Return values of shape (*leading, column) with the quantity's own dimensions."""
        values = values.reshape((*values.shape[: len(leading)], *self._shape))
        coords = self._coords | ({"input": self._chaos.names} if "input" in leading else {})
        return xr.DataArray(values, coords, (*leading, *self._dims), self._values.name)

    def _pieces(self) -> Iterator[_Piece]:
        """Read the values a few rows at a time, since a large profile would not fit in memory."""
        row_count = self._shape[0] if self._dims else 1
        width = math.prod(self._shape[1:])
        if not width:
            return
        rows = max(1, _NUMBERS_READ_AT_ONCE // (width * self._chaos.nodes))

        def read(array: xr.DataArray, start: int) -> np.ndarray:
            if self._dims:
                array = array.isel({self._dims[0]: slice(start, start + rows)})
            order = (*_AVERAGED_DIMENSIONS, *self._dims)
            array = array.compute().transpose(*order, missing_dims="ignore")
            replicas = array.sizes.get("replica", 1)
            return np.asarray(array.values, float).reshape(replicas, self._chaos.nodes, -1)

        density = self._traits.density
        for start in range(0, row_count, rows):
            values = read(self._values, start)
            present = np.isfinite(values) if density is None else read(density, start) > 0
            columns = slice(start * width, start * width + values.shape[2])
            yield _Piece(columns, np.where(present, values, 0), present)

    def _moment(self, kind: str) -> xr.DataArray:
        """Return the mean, the variance or the error of either: the file's, if it has one."""
        if kind in self._traits.stored:
            return self._traits.stored[kind]
        return self._labelled(self._computed_moments[kind])

    def _sobol_indices(self, kind: str) -> xr.DataArray:
        """Return "sobol_first" or "sobol_total": the file's, if it has them."""
        if kind in self._traits.stored:
            return self._traits.stored[kind]
        inputs = len(self._chaos.inputs)
        if inputs > 1:
            return self._labelled(self._computed_indices[kind], "input")
        # A single input causes all of the variance, wherever there is any.
        index = np.where(np.isnan(self.mean.values), np.nan, self.exceeds_rounding & ~self.swamped)
        return self._labelled(np.repeat(index[None], inputs, axis=0), "input")

    @cached_property
    def _computed_moments(self) -> dict[str, np.ndarray]:
        return self._summary(("mean", "variance", "mean_error", "variance_error"), by_input=False)

    @cached_property
    def _computed_indices(self) -> dict[str, np.ndarray]:
        return self._summary(("sobol_first", "sobol_total"), by_input=True)

    def _summary(self, kinds: Sequence[str], *, by_input: bool) -> dict[str, np.ndarray]:
        """Work out these statistics, each of shape (column,), or (input, column) if `by_input`."""
        leading = [len(self._chaos.inputs)] if by_input else []
        rounding = self._traits.rounding if by_input else None
        found = {kind: np.empty((*leading, math.prod(self._shape))) for kind in kinds}
        for piece in self._pieces():
            part = summary(self._chaos, piece.values, piece.present, rounding)
            for kind in found.keys() & part.keys():
                found[kind][..., piece.columns] = self._blanked(part[kind], piece.present)
        return found

    def _blanked(self, statistic: np.ndarray, present: np.ndarray) -> np.ndarray:
        """Return a statistic with NaN in the columns where no node has a value.

        The empty cells of a profile get zero instead, as they have in the result file.
        """
        blank = np.nan if self._traits.density is None else 0
        return np.where(present.any(axis=(0, 1)), statistic, blank)

    def _from_expansion(
        self, ask: Callable[[Response], np.ndarray], dim: str, count: int, *, workspace: int = 0
    ) -> xr.DataArray:
        """Expand the values in the inputs, a batch of columns at a time, and collect answers.

        `ask` returns `count` numbers for each column, which go along the new dimension `dim`.
        `workspace` is how many numbers it holds for each column while it works.
        """
        found = np.empty((count, math.prod(self._shape)))
        batch = _NUMBERS_HELD_AT_ONCE // max(workspace, count, 1) + 1
        components = self._traits.components()
        if components is not None and found.size:
            components = components.transpose("node", *self._dims, "part")
        for piece in self._pieces():
            values = average_of(piece.values, None if piece.present.all() else piece.present)
            present = piece.present.any(axis=0)
            for start in range(0, values.shape[1], batch):
                in_piece = slice(start, min(start + batch, values.shape[1]))
                offset = piece.columns.start
                in_whole = slice(offset + in_piece.start, offset + in_piece.stop)
                response = Response(self._chaos, values[:, in_piece], present[:, in_piece])
                if components is not None:
                    flat = components.values.reshape(len(values), found.shape[1], -1)
                    response.as_norm(flat[:, in_whole], self._traits.power)
                if self._has_replicas:
                    response.narrow_to(np.ravel(self.variance.values)[in_whole])
                found[:, in_whole] = self._blanked(ask(response), piece.present[..., in_piece])
        return self._labelled(found, dim)
