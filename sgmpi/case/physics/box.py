"""The domain at each node, where its ends may depend on the uncertain inputs."""

import dataclasses
from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from sgmpi.case.formulas.expression import Expression
from sgmpi.case.units import UserUnits
from sgmpi.chaos.basis import Chaos
from sgmpi.errors import InputError
from sgmpi.mesh import Mesh

if TYPE_CHECKING:
    from sgmpi.case.schema.settings import Settings

Points = Mapping[str, np.ndarray]  # the coordinates, which broadcast against each other
ALL_NODES = slice(0, None)


class Box:
    """The domain at each node. Every node has the same number of cells, stretched to fit.

    Attributes
    ----------
    inputs : set of str
        The inputs that move the domain's ends. It is empty if all nodes have the same box.
    mesh : Mesh
        The mesh of the mean box, whose ends are the means of the nodes' ends.
    low, length, spacing : ndarray
        The low end, the length and the width of a cell, each as (axis, node).
    stretch : ndarray
        The length over that of the mean box, as (axis, node).
    volume, cell_volume : ndarray
        The volume of the box and of one cell, each as (node,).
    """

    def __init__(self, settings: "Settings", chaos: Chaos, units: UserUnits | None = None) -> None:
        self.inputs: set[str] = set()
        domain, self._topology = settings.domain, settings.topology
        self._ends = np.empty((len(domain.ends), 2, chaos.nodes))
        for a, pair in enumerate(domain.ends):
            for side, end in enumerate(pair):
                if isinstance(end, Expression):
                    self._ends[a, side] = end(**chaos.values)
                    self.inputs |= end.variables
                else:
                    self._ends[a, side] = end
        self._check_ends(chaos, units or UserUnits(None))

        # The mean is taken about the first node, so that a fixed end keeps its exact value.
        first = self._ends[..., :1]
        self.mesh = self._mesh_between(first[..., 0] + (self._ends - first) @ chaos.weights)
        self.low = self._ends[:, 0]
        self.length = self._ends[:, 1] - self.low
        self.spacing = self.length / np.array(self.mesh.shape)[:, None]
        self.stretch = self.length / np.array([axis.length for axis in self.mesh.axes])[:, None]
        self.volume = self.length.prod(axis=0)
        self.cell_volume = self.spacing.prod(axis=0)

    def _check_ends(self, chaos: Chaos, units: UserUnits) -> None:
        """Raise `InputError` unless every axis has a positive, finite length at every node."""
        for name, (low, high) in zip(self._topology.names, self._ends, strict=True):
            valid = (high - low > 1e-100) & (high - low < 1e100)
            if not valid.all():
                k = int(valid.argmin())
                raise InputError(
                    f"domain.{name}: must go from low to high, not from {units.length(low[k])} "
                    f"to {units.length(high[k])} at {', '.join(chaos.describe(k))}"
                )

    def _mesh_between(self, ends: np.ndarray) -> Mesh:
        """Return the mesh that has these ends, given as (axis, 2)."""
        pairs = zip(self._topology.axes, ends.tolist(), strict=True)
        return Mesh(tuple(dataclasses.replace(a, low=low, high=high) for a, (low, high) in pairs))

    @cached_property
    def meshes(self) -> list[Mesh]:
        """The mesh of each node."""
        if not self.inputs:
            return [self.mesh] * len(self.volume)
        return [self._mesh_between(ends) for ends in np.moveaxis(self._ends, 2, 0)]

    @cached_property
    def proportions(self) -> list[tuple[float, ...]]:
        """For each node, the stretch of every axis over that of x.

        Nodes with the same proportions can share one matrix for Poisson's equation.
        """
        return [tuple(each) for each in (self.stretch / self.stretch[0]).T.round(14).tolist()]

    def moved(self, points: Points, node: int | slice = ALL_NODES) -> Points:
        """Return the points of a node's box that correspond to these points of the mean box.

        Given a slice of the nodes, return those of each, along a new first axis. If no input moves
        the box, the points are returned as they are.
        """
        found = dict(points)
        if not self.inputs:
            return found
        for a, name in enumerate(self.mesh.names):
            low, stretch = self.low[a, node], self.stretch[a, node]
            if isinstance(node, slice):
                low, stretch = self.mesh.broadcast_nodes(low), self.mesh.broadcast_nodes(stretch)
            found[name] = low + (points[name] - self.mesh.axes[a].low) * stretch
        return found

    def integral(self, values: np.ndarray) -> np.ndarray:
        """Return the integral of values (..., node, *cells) over each node's box, (..., node)."""
        return self.mesh.integral(values) * (self.volume / self.mesh.volume)
