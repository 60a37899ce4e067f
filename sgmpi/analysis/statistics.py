"""The law of anything that has a value at each node."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from sgmpi.analysis.wave_fits import fit_warnings
from sgmpi.chaos.basis import Chaos
from sgmpi.chaos.replicas import average_of, summary, swamped
from sgmpi.chaos.response import Response, even_levels
from sgmpi.errors import InputError

_SAMPLES, _SAMPLES_IN_A_BOX, _SAMPLES_OF_ONE = 2**13, 2**10, 2**16  # of the inputs
_READ, _HELD = 2**21, 2**22  # numbers at a time
_SET = ("replica", "node")


class QuantityTraits(NamedTuple):
    """What is known of a named quantity, beyond its values."""

    stored: Mapping[str, xr.DataArray] = {}  # statistics, by the endings of their names
    density: xr.DataArray | None = None  # it exists where this is positive
    parts: Callable[[], xr.DataArray | None] = lambda: None  # of a norm, along "part"
    power: int = 1  # of that norm
    signed: bool = True
    rounding: Callable[[np.ndarray], np.ndarray] = np.zeros_like  # its spread, at a mean


def over_nodes(values: Any, nodes: int, kinds: str = "biuf") -> xr.DataArray:
    """A user's array, checked."""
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
    if values.dtype.kind not in kinds:
        raise InputError(f"{name} must hold real numbers, not {values.dtype}")
    in_order = "node" not in values.coords or (np.diff(values["node"]) > 0).all()
    return values if in_order else values.sortby("node")


class Statistics:
    """Over the inputs. Each is a DataArray, over whatever other dimensions the values have."""

    def __init__(
        self, chaos: Chaos, values: xr.DataArray, known: QuantityTraits | None = None
    ) -> None:
        self._chaos, self._values, self._known = chaos, values, known or QuantityTraits()
        self._dims = [name for name in values.dims if name not in _SET]
        self._shape = tuple(values.sizes[name] for name in self._dims)
        self._coords = {k: v for k, v in values.coords.items() if not {*v.dims} & {*_SET}}
        self._several = values.sizes.get("replica", 1) > 1 or "mean_error" in self._known.stored

    def __repr__(self) -> str:
        told = f"over {', '.join(map(str, self._dims))}"
        told = told if self._dims else f"mean {float(self.mean):.5g}, std {float(self.std):.3g}"
        return f"<sgmpi.Statistics of {self._name}: {told}>"

    @property
    def mean(self) -> xr.DataArray:
        return self._moment("mean")

    @property
    def variance(self) -> xr.DataArray:
        return self._moment("variance")

    @property
    def std(self) -> xr.DataArray:
        return self.variance**0.5

    @property
    def mean_error(self) -> xr.DataArray | None:
        """The standard error that replicas show, or None without them."""
        return self._moment("mean_error") if self._several else None

    @property
    def variance_error(self) -> xr.DataArray | None:
        return self._moment("variance_error") if self._several else None

    @property
    def sobol_first(self) -> xr.DataArray:
        return self._moment("sobol_first")

    @property
    def sobol_total(self) -> xr.DataArray:
        return self._moment("sobol_total")

    def quantile(self, q: float | Sequence[float]) -> xr.DataArray:
        levels = np.atleast_1d(np.asarray(q, float))
        if not ((levels >= 0) & (levels <= 1)).all():
            raise InputError(f"a quantile lies between 0 and 1, and {q} does not")
        found = self._gather(
            "quantile", len(levels), lambda each: self._cut(each.quantiles(levels, self._samples))
        ).assign_coords(quantile=levels)
        return found if np.ndim(q) else found.squeeze("quantile")

    def probability(
        self, *, below: float | None = None, above: float | None = None
    ) -> xr.DataArray:
        """That it is under `below` and over `above`. Either may be left out."""
        low = -np.inf if above is None else float(above)
        high = np.inf if below is None else float(below)
        if below is None and above is None:
            raise InputError("a probability needs `below`, `above` or both")
        if not low < high:
            raise InputError(f"nothing is both above {low:g} and below {high:g}")
        levels = even_levels(len(self._chaos.inputs), self._samples)

        def share(response: Response) -> np.ndarray:
            values = self._cut(response.outcomes(levels))
            return ((values > low) & (values < high)).mean(axis=0)

        return self._gather("sample", 1, share, len(levels)).squeeze("sample")

    def sample(self, count: int, seed: int = 0) -> xr.DataArray:
        """Independent draws. One seed gives the same inputs, whatever is drawn."""
        if not (count >= 1 and float(count).is_integer()):
            raise InputError(f"a sample's size is a positive whole number, not {count}")
        return self.outcomes(
            np.random.default_rng(seed).random((int(count), len(self._chaos.inputs) or 1))
        )

    def outcomes(self, levels: np.ndarray) -> xr.DataArray:
        """For uniform numbers (point, input)."""
        return self._gather("sample", len(levels), lambda each: self._cut(each.outcomes(levels)))

    def surrogate(self, standard: np.ndarray) -> xr.DataArray:
        """The expansion at standard points (point, input)."""
        return self._gather("sample", len(standard), lambda each: each.at(standard))

    @property
    def is_one_number(self) -> bool:
        return not self._dims

    @property
    def by_node(self) -> xr.DataArray:
        """The values, averaged over any replicas."""
        values = self._values
        return values.mean("replica") if "replica" in values.dims else values

    @property
    def swamped(self) -> np.ndarray:
        """Where replicas show that the variance cannot be told from zero."""
        if self.variance_error is None:
            return np.zeros(self._shape, bool)
        return swamped(self.variance.values, self.variance_error.values)

    @cached_property
    def warnings(self) -> list[str]:
        """Reasons to doubt these statistics."""
        chaos, name, found = self._chaos, self._name, []

        def where(mask: np.ndarray) -> str:
            return f" for {mask.sum():,} of its {mask.size:,} values" * bool(self._dims)

        found += fit_warnings(self._values)
        gaps = np.zeros(chaos.nodes, bool)
        for _, _, present in self._pieces() if self._known.density is None else ():
            gaps |= ~present.all(axis=(0, 2))
        if gaps.any():
            found.append(
                f"{name} is not finite at {gaps.sum():,} of {chaos.nodes:,} nodes, which stand for "
                f"{chaos.shares[gaps].sum():.0%} of the probability; they are left out"
            )
        if (noisy := self.swamped).any():
            found.append(f"the spread of {name} cannot be told from noise{where(noisy)}")
        share = self._gather("sample", 1, lambda each: each.error_share).values[0]
        if (over := (share > chaos.tolerance) & ~noisy).any():
            measure = "leave-one-out error is" if chaos.is_regression else "highest degrees hold"
            found.append(
                f"the expansion does not hold {name}{where(over)}: its {measure} "
                f"{'up to ' * bool(self._dims)}{share[over].max():.0%} of the variance, so its "
                "quantiles and probabilities are rough; raise the order, or if it is noisy the "
                "particle count"
            )
        return found

    @property
    def _name(self) -> str:
        return str(self._values.name or "the array")

    @property
    def _samples(self) -> int:
        if "y" in self._coords:
            return _SAMPLES_IN_A_BOX
        return _SAMPLES if self._dims or self._coords else _SAMPLES_OF_ONE

    def _cut(self, values: np.ndarray) -> np.ndarray:
        return values if self._known.signed else np.maximum(values, 0)

    def _labelled(self, values: np.ndarray, *first: str) -> xr.DataArray:
        values = values.reshape((*values.shape[: len(first)], *self._shape))
        coords = self._coords | ({"input": self._chaos.names} if "input" in first else {})
        return xr.DataArray(values, coords, (*first, *self._dims), self._values.name)

    def _pieces(self) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
        """Some columns, their values as (replica, node, column), and where those exist."""
        width = math.prod(self._shape[1:])
        rows = max(1, _READ // max(width * self._chaos.nodes, 1))

        def read(array: xr.DataArray, start: int) -> np.ndarray:
            array = array.isel({name: slice(start, start + rows) for name in self._dims[:1]})
            array = array.compute().transpose(*_SET, *self._dims, missing_dims="ignore")
            copies = array.sizes.get("replica", 1)
            return np.asarray(array.values, float).reshape(copies, self._chaos.nodes, -1)

        for start in range(0, math.prod(self._shape[:1]) * bool(width), rows):
            values, density = read(self._values, start), self._known.density
            present = np.isfinite(values) if density is None else read(density, start) > 0
            columns = slice(start * width, start * width + values.shape[2])
            yield columns, np.where(present, values, 0), present

    def _moment(self, kind: str) -> xr.DataArray:
        if kind in self._known.stored:
            return self._known.stored[kind]
        if not kind.startswith("sobol"):
            return self._labelled(self._moments[kind])
        if len(self._chaos.inputs) > 1:
            return self._labelled(self._indices[kind], "input")
        mean, variance = self.mean.values, self.variance.values
        varies = (variance > self._known.rounding(mean) ** 2) & (variance > 1e-24 * mean**2)
        each = np.repeat((varies & ~self.swamped)[None], len(self._chaos.inputs), 0)
        return self._labelled(each.astype(float), "input")

    @cached_property
    def _moments(self) -> dict[str, np.ndarray]:
        return self._summary(("mean", "variance", "mean_error", "variance_error"), ())

    @cached_property
    def _indices(self) -> dict[str, np.ndarray]:
        return self._summary(("sobol_first", "sobol_total"), (len(self._chaos.inputs),))

    def _summary(self, kinds: Sequence[str], inputs: tuple[int, ...]) -> dict[str, np.ndarray]:
        found = {kind: np.empty((*inputs, math.prod(self._shape))) for kind in kinds}
        for columns, copies, present in self._pieces():
            piece = summary(self._chaos, copies, present, self._known.rounding if inputs else None)
            for kind in found.keys() & piece.keys():
                found[kind][..., columns] = self._where_any(piece[kind], present)
        return found

    def _where_any(self, found: np.ndarray, present: np.ndarray) -> np.ndarray:
        """A vacuum's velocity is zero in the file, and so here."""
        nothing = np.nan if self._known.density is None else 0
        return np.where(present.any(axis=(0, 1)), found, nothing)

    def _gather(
        self, dim: str, count: int, ask: Callable[[Response], np.ndarray], held: int = 0
    ) -> xr.DataArray:
        """What each column's response gives: `count` numbers, for which it holds so many."""
        found, size = np.empty((count, math.prod(self._shape))), _HELD // max(held, count, 1) + 1
        if (parts := self._known.parts()) is not None and found.size:
            parts = parts.transpose("node", *self._dims, "part")
        for columns, copies, exist in self._pieces():
            values, present = average_of(copies, None if exist.all() else exist), exist.any(axis=0)
            for start in range(0, values.shape[1], size):
                own = slice(start, min(start + size, values.shape[1]))
                place = slice(columns.start + own.start, columns.start + own.stop)
                response = Response(self._chaos, values[:, own], present[:, own])
                if parts is not None:
                    flat = parts.values.reshape(len(values), found.shape[1], -1)
                    response.as_norm(flat[:, place], self._known.power)
                if self._several:
                    response.narrow_to(np.ravel(self.variance.values)[place])
                found[:, place] = self._where_any(ask(response), exist[..., own])
        return self._labelled(found, dim)
