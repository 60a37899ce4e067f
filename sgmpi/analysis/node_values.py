"""A quantity's values at the nodes, and the work of turning them into statistics.

A large profile would not fit in memory, so the values are read a piece at a time. Each time and
place is one column of a piece.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from sgmpi.case.formulas.expression import canonical_name
from sgmpi.chaos.basis import Chaos
from sgmpi.chaos.replicas import average_of, summary, swamped
from sgmpi.chaos.response import Response
from sgmpi.chaos.sobol import FIRST, SECOND, TOTAL, Kind
from sgmpi.errors import InputError
from sgmpi.text import suggest

# Quantiles and probabilities come from the expansion at this many values of the inputs.
_SAMPLES = 2**13
_SAMPLES_IN_2D_OR_3D = 2**10
_SAMPLES_OF_ONE_NUMBER = 2**16
# These limit the memory that a large profile takes.
_NUMBERS_READ_AT_ONCE = 2**21
_NUMBERS_HELD_AT_ONCE = 2**22
_NUMBERS_IN_CACHE = 2**17
_AVERAGED_DIMENSIONS = ("replica", "node")
_MOMENTS = ("mean", "variance", "mean_error", "variance_error")


class Source(NamedTuple):
    """An array to read, which exists only where its `density` is positive, or else where finite."""

    values: xr.DataArray
    density: xr.DataArray | None = None


class QuantityTraits(NamedTuple):
    """What is known of a quantity, beyond its values.

    Attributes
    ----------
    stored
        The statistics that the result file already has, under names such as "mean".
    density
        The quantity exists only where this is positive. If it is None, it exists where finite.
    replicas
        If the values are an average over replicas, this returns each replica's own.
    components
        If the quantity is a norm, this returns the vector's components along the dimension "part".
    power
        The power of that norm that the quantity is.
    sampled
        Whether it is a time average that left out some steps.
    signed
        Whether it can be negative. If not, its quantiles are clipped at zero.
    rounding
        Given its mean, this returns the spread that rounding alone may cause.
    interpolation_error
        This returns how far its values may be wrong, if they were interpolated between cells.
    resolution
        A spread under this is within the error of the values, so no expansion need follow it.
    has_noise
        Whether it comes from particles, and so has their noise.
    processes
        The names of each Gaussian process's inputs, under its own name.
    noise_variance
        In a run without replicas, this returns an estimate of the variance that is only noise.
    caveats
        Lines on why its statistics may not mean what they seem to.
    """

    stored: Mapping[str, xr.DataArray] = {}
    density: xr.DataArray | None = None
    replicas: Callable[[], Source] | None = None
    components: Callable[[], xr.DataArray | None] = lambda: None
    power: int = 1
    sampled: bool = False
    signed: bool = True
    rounding: Callable[[np.ndarray], np.ndarray] = np.zeros_like
    interpolation_error: Callable[[], np.ndarray | float] = lambda: 0.0
    resolution: float = 0.0
    has_noise: bool = True
    processes: Mapping[str, Sequence[str]] = {}
    noise_variance: Callable[[], float] = lambda: 0.0
    caveats: Sequence[str] = ()

    def with_caveats(self, lines: Sequence[str]) -> "QuantityTraits":
        """Return the same traits with more caveats."""
        return self._replace(caveats=[*self.caveats, *lines])


class Piece(NamedTuple):
    """Some of the columns."""

    columns: slice
    values: np.ndarray  # (replica, node, column), and zero where there is none
    present: np.ndarray  # where there is a value, in the same shape


class Presence(NamedTuple):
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


def _index_dimensions(kind: Kind) -> tuple[str, ...]:
    if isinstance(kind, frozenset):
        return ()
    return ("input", "other") if kind == SECOND else ("input",)


def _blocks(shape: tuple[int, ...], most: int) -> Iterator[tuple[slice, ...]]:
    """Yield blocks of up to `most` entries, which cover an array in the order of its entries."""
    if math.prod(shape) <= most:
        yield ()
    elif rows := most // math.prod(shape[1:]):
        yield from ((slice(start, start + rows),) for start in range(0, shape[0], rows))
    else:
        for row in range(shape[0]):
            yield from ((slice(row, row + 1), *rest) for rest in _blocks(shape[1:], most))


class NodeValues:
    """An array with a `node` dimension. `Statistics` and its errors are both worked out from it."""

    def __init__(self, chaos: Chaos, array: xr.DataArray, traits: QuantityTraits) -> None:
        self.chaos = chaos
        self.array = array
        self.traits = traits
        self.name = str(array.name or "the array")
        self.dims = [name for name in array.dims if name not in _AVERAGED_DIMENSIONS]
        self.shape = tuple(array.sizes[name] for name in self.dims)
        self.has_replicas = array.sizes.get("replica", 1) > 1 or "mean_error" in traits.stored
        self._columns = math.prod(self.shape)
        self._coords = {
            name: coordinate
            for name, coordinate in array.coords.items()
            if set(coordinate.dims).isdisjoint(_AVERAGED_DIMENSIONS)
        }
        self._indices: dict[Kind, np.ndarray] = {}
        self._quantiles: dict[bytes, np.ndarray] = {}

    @property
    def sample_count(self) -> int:
        """How many values of the inputs to sample. A slice takes as many as its whole."""
        if "y" in self._coords:
            return _SAMPLES_IN_2D_OR_3D
        return _SAMPLES if self.dims or self._coords else _SAMPLES_OF_ONE_NUMBER

    def labelled(self, values: np.ndarray, *leading: str) -> xr.DataArray:
        """Return values of shape (*leading, column) with the quantity's own dimensions."""
        values = values.reshape((*values.shape[: len(leading)], *self.shape))
        inputs = {dim: self.chaos.names for dim in ("input", "other") if dim in leading}
        return xr.DataArray(values, self._coords | inputs, (*leading, *self.dims), self.array.name)

    def index_count(self, kind: Kind) -> int:
        """Return how many Sobol indices of one kind there are."""
        return len(self.chaos.inputs) ** len(_index_dimensions(kind))

    def group(self, inputs: str | Sequence[str]) -> frozenset[int]:
        """Return the places of these inputs, with those of any process among them."""
        known = {name: [name] for name in self.chaos.names} | dict(self.traits.processes)
        names = [
            canonical_name(str(each)) for each in ([inputs] if isinstance(inputs, str) else inputs)
        ]
        if not names:
            raise InputError("a group needs at least one input")
        for name in names:
            if name not in known:
                raise InputError(f"unknown input or process '{name}'; {suggest(name, known)}")
        return frozenset(self.chaos.names.index(each) for name in names for each in known[name])

    def labelled_indices(self, kind: Kind, indices: np.ndarray) -> xr.DataArray:
        """Return Sobol indices (index, column) of one kind, or their errors, with dimensions."""
        dims = _index_dimensions(kind)
        shape = (*[len(self.chaos.inputs)] * len(dims), self._columns)
        return self.labelled(indices.reshape(shape), *dims)

    def clipped(self, values: np.ndarray) -> np.ndarray:
        """Return the values, clipped at zero if the quantity cannot be negative."""
        return values if self.traits.signed else np.maximum(values, 0)

    def moment(self, kind: str) -> xr.DataArray:
        """Return the mean, the variance or the noise of either: the file's, if it has one."""
        if kind in self.traits.stored:
            return self.traits.stored[kind]
        return self.labelled(self._computed_moments[kind])

    def sobol(self, kind: Kind) -> xr.DataArray:
        """Return the Sobol indices of one kind: the file's, if it has them."""
        if isinstance(kind, str) and kind in self.traits.stored:
            return self.traits.stored[kind]
        inputs = len(self.chaos.inputs)
        if inputs < 2:  # A single input causes all of the variance, wherever there is any.
            varies = self.exceeds_rounding & ~self.swamped & (kind != SECOND)
            index = np.where(np.isnan(self.moment("mean").values), np.nan, varies)
            return self.labelled_indices(kind, np.repeat(index[None], inputs, axis=0))
        if kind not in self._indices:
            kinds: list[Kind] = [FIRST, TOTAL] if kind in (FIRST, TOTAL) else [kind]

            def indices(piece: Piece) -> np.ndarray:
                rounding = self.traits.rounding
                found = summary(self.chaos, piece.values, piece.present, rounding, kinds)
                return np.concatenate([found[each] for each in kinds])

            both = self.collect(indices, len(kinds) * self.index_count(kind), by_replica=True)
            self._indices |= zip(kinds, np.split(both, len(kinds)), strict=True)
        return self.labelled_indices(kind, self._indices[kind])

    @property
    def swamped(self) -> np.ndarray:
        """A mask of where replicas show that the variance cannot be told from zero."""
        if not self.has_replicas:
            return np.zeros(self.shape, bool)
        return swamped(self.moment("variance").values, self.moment("variance_error").values)

    @property
    def exceeds_rounding(self) -> np.ndarray:
        """A mask of where the spread is more than rounding alone could give."""
        mean, variance = self.moment("mean").values, self.moment("variance").values
        return (variance > self.traits.rounding(mean) ** 2) & (variance > 1e-24 * mean**2)

    @property
    def rests_on_one_node(self) -> bool:
        """Whether there are inputs, but only one node has a value, so no spread is known."""
        return bool(self.chaos.inputs) and bool(self.presence.nodes_with_any.sum() == 1)

    @cached_property
    def presence(self) -> Presence:
        """Where the values are missing. It reads them all."""
        nowhere = np.zeros(self._columns, bool)
        with_gaps = np.zeros(self.chaos.nodes, bool)
        with_any = np.zeros(self.chaos.nodes, bool)
        for piece in self._pieces(Source(self.array, self.traits.density)):
            somewhere = piece.present.any(axis=(0, 1))
            nowhere[piece.columns] = ~somewhere
            with_gaps |= (~piece.present & somewhere).any(axis=(0, 2))
            with_any |= piece.present.any(axis=(0, 2))
        return Presence(nowhere, with_gaps, with_any)

    @property
    def is_norm(self) -> bool:
        """Whether it is the norm of a vector whose components are known, and vary with inputs."""
        return self.chaos.nodes > 1 and self._components is not None

    def response(self, piece: Piece) -> Response:
        """Return a piece as a function of the inputs."""
        values = average_of(piece.values, None if piece.present.all() else piece.present)
        response = Response(self.chaos, values, piece.present.any(axis=0))
        if self._components is not None:
            response.as_norm(self._components[:, piece.columns], self.traits.power)
        if self.has_replicas:
            response.narrow_to(self._variance[piece.columns])
        return response

    def quantiles(self, levels: np.ndarray) -> np.ndarray:
        """Return the quantiles as (level, column). The last are kept for their errors."""

        def of_piece(piece: Piece) -> np.ndarray:
            return self.clipped(self.response(piece).quantiles(levels, self.sample_count))

        key = levels.tobytes()
        if key not in self._quantiles:
            self._quantiles = {key: self.collect(of_piece, len(levels))}
        return self._quantiles[key].copy()

    def collect(
        self,
        ask: Callable[[Piece], np.ndarray],
        count: int,
        *,
        workspace: int = 0,
        by_replica: bool = False,
    ) -> np.ndarray:
        """Put a question to each piece, and return the answers as (count, column).

        They are NaN where no node has a value. The empty cells of a profile get zero instead, as
        they have in the result file.

        Parameters
        ----------
        ask
            It returns `count` numbers for each of a piece's columns.
        workspace
            How many numbers it holds for each column while it works.
        by_replica
            Whether it needs each replica's own values, where the array is only their average.
        """
        source = self._source(by_replica=by_replica)
        found = np.empty((count, self._columns))
        blank = np.nan if self.traits.density is None else 0
        in_cache = max(_NUMBERS_IN_CACHE // self.chaos.nodes, 256)
        batch = min(_NUMBERS_HELD_AT_ONCE // max(workspace, count, 1) + 1, in_cache)
        for columns, values, present in self._pieces(source):
            for start in range(0, values.shape[2], batch):
                part = slice(start, min(start + batch, values.shape[2]))
                in_whole = slice(columns.start + part.start, columns.start + part.stop)
                piece = Piece(in_whole, values[..., part], present[..., part])
                found[:, in_whole] = np.where(piece.present.any(axis=(0, 1)), ask(piece), blank)
        return found

    def copies(self) -> tuple[np.ndarray, np.ndarray]:
        """Return all values at once, and where they exist, each as (replica, node, column)."""
        pieces = list(self._pieces(self._source(by_replica=True)))
        if not pieces:
            return np.zeros((1, self.chaos.nodes, 0)), np.ones((1, self.chaos.nodes, 0), bool)
        return np.dstack([each.values for each in pieces]), np.dstack(
            [each.present for each in pieces]
        )

    def _source(self, *, by_replica: bool) -> Source:
        if by_replica and self.traits.replicas:
            return self.traits.replicas()
        return Source(self.array, self.traits.density)

    def _pieces(self, source: Source) -> Iterator[Piece]:
        if not self._columns:
            return
        copies = source.values.sizes.get("replica", 1) * self.chaos.nodes

        def read(array: xr.DataArray, block: tuple[slice, ...]) -> np.ndarray:
            array = array.isel(dict(zip(self.dims, block, strict=False))).compute()
            array = array.transpose(*_AVERAGED_DIMENSIONS, *self.dims, missing_dims="ignore")
            replicas = array.sizes.get("replica", 1)
            return np.asarray(array.values, float).reshape(replicas, self.chaos.nodes, -1)

        start = 0
        for block in _blocks(self.shape, max(_NUMBERS_READ_AT_ONCE // copies, 1)):
            values = read(source.values, block)
            if source.density is None:
                present = np.isfinite(values)
            else:
                present = read(source.density, block) > 0
            columns = slice(start, start + values.shape[2])
            yield Piece(columns, values if present.all() else np.where(present, values, 0), present)
            start = columns.stop

    @cached_property
    def _computed_moments(self) -> dict[str, np.ndarray]:
        kinds = _MOMENTS if self.has_replicas else _MOMENTS[:2]

        def moments(piece: Piece) -> np.ndarray:
            found = summary(self.chaos, piece.values, piece.present)
            return np.array([found[kind] for kind in kinds])

        return dict(zip(kinds, self.collect(moments, len(kinds)), strict=True))

    @cached_property
    def _variance(self) -> np.ndarray:
        return np.ravel(self.moment("variance").values)

    @cached_property
    def _components(self) -> np.ndarray | None:
        """The components of a norm, as (node, column, part)."""
        components = self.traits.components()
        if components is None:
            return None
        ordered = components.transpose("node", *self.dims, "part").values
        return ordered.reshape(self.chaos.nodes, self._columns, -1)
