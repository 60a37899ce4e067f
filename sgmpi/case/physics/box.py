"""The domain at each node. Its cells are the same shares of it at all of them."""

import dataclasses
from collections.abc import Mapping
from functools import cached_property

import numpy as np

from sgmpi.case.formulas.expression import Expression
from sgmpi.case.schema.domain_table import Domain
from sgmpi.case.units import UserUnits
from sgmpi.chaos.basis import Chaos
from sgmpi.errors import InputError
from sgmpi.mesh import Mesh

Points = Mapping[str, np.ndarray]  # the coordinates, which broadcast against each other


class Box:
    """`mesh` is that of the mean box. Arrays are (node,), after the axis if they have one."""

    def __init__(self, domain: Domain, chaos: Chaos, units: UserUnits | None = None) -> None:
        units = units or UserUnits(None)
        self.inputs: set[str] = set()  # those that move its ends
        self._topology = domain.topology
        self._ends = np.empty((len(domain.ends), 2, chaos.nodes))
        for name, pair, found in zip(self._topology.names, domain.ends, self._ends, strict=True):
            for end, values in zip(pair, found, strict=True):
                values[:] = end(**chaos.values) if isinstance(end, Expression) else end
                self.inputs |= end.variables if isinstance(end, Expression) else set()
            low, high = found
            if not (sound := (high - low > 1e-100) & (high - low < 1e100)).all():
                k = int(sound.argmin())
                raise InputError(
                    f"domain.{name}: must go from low to high, not from {units.length(low[k])} "
                    f"to {units.length(high[k])} at {', '.join(chaos.describe(k))}"
                )
        first = self._ends[..., :1]
        self.mesh = self._between(first[..., 0] + (self._ends - first) @ chaos.weights)
        self.low, self.length = self._ends[:, 0], self._ends[:, 1] - self._ends[:, 0]
        self.spacing = self.length / np.c_[list(self.mesh.shape)]
        self.stretch = self.length / np.c_[[axis.length for axis in self.mesh.axes]]
        self.volume, self.cell_volume = self.length.prod(axis=0), self.spacing.prod(axis=0)

    def _between(self, ends: np.ndarray) -> Mesh:
        pairs = zip(self._topology.axes, ends.tolist(), strict=True)
        return Mesh(tuple(dataclasses.replace(a, low=low, high=high) for a, (low, high) in pairs))

    @cached_property
    def meshes(self) -> list[Mesh]:
        """Each node's own."""
        if not self.inputs:
            return [self.mesh] * len(self.volume)
        return [self._between(ends) for ends in np.moveaxis(self._ends, 2, 0)]

    @cached_property
    def proportions(self) -> list[tuple[float, ...]]:
        """Of each node's cells. Nodes that have the same share a Poisson matrix."""
        return [tuple(each) for each in (self.stretch / self.stretch[0]).T.round(14).tolist()]

    def moved(self, points: Points, node: int | None = None) -> Points:
        """Points of the mean box, in a node's; or in every node's, along a new first axis."""
        found = dict(points)
        for a, name in enumerate(self.mesh.names if self.inputs else ()):
            each = self.low[a], self.stretch[a]
            low, stretch = (self.mesh.broadcast_nodes(v) if node is None else v[node] for v in each)
            found[name] = low + (points[name] - self.mesh.axes[a].low) * stretch
        return found

    def integral(self, values: np.ndarray) -> np.ndarray:
        """Of (..., node, *cells)."""
        return self.mesh.integral(values) * (self.volume / self.mesh.volume)
