"""A quick look at a case's formulas, on a coarse mesh and at a few nodes, for the advice."""

import dataclasses
from collections.abc import Mapping

import numpy as np

from sgmpi.boundaries import WALL_NAMES
from sgmpi.case import Case
from sgmpi.case.formulas.sampling import Sampling
from sgmpi.mesh import Mesh

_MOST_CELLS = 2**12
_MOST_NODES = 16
_TIMES = 48
_MANY_NODES = 1024  # A sampling for this many nodes takes its fewest points.
_GOLDEN_RATIO = (5**0.5 - 1) / 2


class Survey:
    """The values of a case's formulas, coarse enough to be found in a moment for any case.

    Attributes
    ----------
    mesh
        A coarse mesh of the mean box.
    nodes
        The likeliest node, and a few that lie far from it.
    times
        The start, the end, and times between them that no periodic signal keeps in step with.
    """

    def __init__(self, case: Case, times: int = _TIMES) -> None:
        self._case = case
        self._formulas = case.plasma.formulas
        self._sampling = Sampling(case.mesh, case.mesh.names, _MANY_NODES, _MOST_CELLS)
        self.mesh = self._sampling.mesh
        nodes = case.chaos.representative_nodes()
        chosen = np.linspace(0, len(nodes) - 1, _MOST_NODES).round().astype(int)
        self.nodes: list[int] = np.union1d(nodes[chosen], [case.chaos.central_node]).tolist()
        self.duration = case.schedule.steps * case.schedule.dt
        self.times = self.duration * np.append(np.arange(times) * _GOLDEN_RATIO % 1, 1)
        self._profiles: dict[tuple[str, int], np.ndarray] = {}

    def mesh_at(self, node: int) -> Mesh:
        """Return the coarse mesh of one node's own box."""
        pairs = zip(self._case.box.meshes[node].axes, self.mesh.shape, strict=True)
        return Mesh(tuple(dataclasses.replace(axis, cells=cells) for axis, cells in pairs))

    def profile(self, key: str, node: int) -> np.ndarray:
        """Return the cell averages of a formula of the initial plasma, in the mesh's shape."""
        node = int(self._formulas.first_equivalent(key)[node])
        if (key, node) not in self._profiles:
            values = self._evaluate(key, node, self._sampling.points)
            average = self._sampling.cell_average(values)
            self._profiles[key, node] = np.broadcast_to(average, self.mesh.shape)
        return self._profiles[key, node]

    def fixed_charge(self, node: int) -> np.ndarray:
        """Return the charge density of the background, with its sign."""
        if "field.background" not in self._formulas:
            return self._case.plasma.fixed_charge_on(self._sampling)[node]
        sign = 1 if self._case.settings.species else -1
        return sign * self.profile("field.background", node)

    def applied_field(self, axis: int, node: int) -> np.ndarray:
        """Return one component of `field.electric`, indexed by (time, *cells).

        The first axis has length 1 if the field is steady.
        """
        keys = self._case.applied.electric
        if axis >= len(keys):
            return np.zeros((1, *self.mesh.shape))
        values = self._in_time(keys[axis], node, self.mesh.centres())
        return np.broadcast_to(values, (len(values), *self.mesh.shape))

    def wall_potentials(self, node: int) -> dict[tuple[int, int], np.ndarray]:
        """Return the potential over each conducting wall, indexed by (time, place).

        A wall is named by its axis and by the index of its cells along that axis, 0 or -1.
        """
        keys = self._case.applied.wall_keys if self._case.settings.biased else {}
        potentials = {}
        for a, axis in enumerate(self.mesh.axes):
            for side, end in (0, axis.low), (-1, axis.high):
                if not axis.conductors[side]:
                    continue
                values = np.zeros((len(self.times), self.mesh.cells // axis.cells))
                if key := keys.get(WALL_NAMES[2 * a - side]):
                    wall = {self.mesh.names[a]: self.mesh.along(a, np.array([end]))}
                    given = self._in_time(key, node, self.mesh.centres() | wall)
                    shape = [1 if b == a else cells for b, cells in enumerate(self.mesh.shape)]
                    values += np.broadcast_to(given, (len(given), *shape)).reshape(len(given), -1)
                potentials[a, side] = values
        return potentials

    def _in_time(self, key: str, node: int, points: Mapping[str, np.ndarray]) -> np.ndarray:
        """Return a formula's values with the time as a new first axis."""
        values = self._evaluate(key, node, {**points, "t": self.mesh.broadcast_nodes(self.times)})
        return values if values.ndim > self.mesh.dimensions else values[None]

    def _evaluate(self, key: str, node: int, points: Mapping[str, np.ndarray]) -> np.ndarray:
        """Return a formula's values, with zero for any that is not finite. Advice never fails."""
        arguments = {**self._case.box.moved(points, node), **self._case.chaos.node(node)}
        values = self._formulas[key](**arguments)
        return np.array(np.where(abs(values) < 1e50, values, 0), ndmin=self.mesh.dimensions)
