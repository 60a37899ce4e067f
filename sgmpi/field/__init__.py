"""Poisson's equation on cell centres: -div grad phi = charge density, and E = -grad phi."""

import contextlib
import functools
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np

from sgmpi.case import Case
from sgmpi.case.physics.applied_fields import Walls
from sgmpi.cluster.communicator import Communicator
from sgmpi.cluster.timer import Timer
from sgmpi.errors import InputError, RunError
from sgmpi.field.operators import ElectricField, add_walls
from sgmpi.field.solvers import Solver, choose_solver

Value = TypeVar("Value")
# A function that takes a slice of the cells along x, and returns the electric field in that slab as
# (node, axis, *cells). So the field of a large mesh is never held whole.
FieldInSlab = Callable[[slice], np.ndarray]
WHOLE = slice(None)
_SMALL_MESH = 2**10  # cells


class Vacuum(NamedTuple):
    """The field that the walls would make with no charge between them."""

    potential: np.ndarray  # (node, *cells)
    energy: np.ndarray  # (node,)


def _cached_by_time(
    of_time: Callable[[float], Value], *, varies: bool, kept: int = 2
) -> Callable[[float], Value]:
    """Wrap a function of time so that it is worked out once for each time, or once in all.

    A bad value is now found during the run. So it raises a `RunError`, which keeps the steps so
    far.
    """
    cached = functools.lru_cache(kept)(of_time)

    def at(time: float) -> Value:
        try:
            return cached(time if varies else 0.0)
        except InputError as error:
            raise RunError(str(error)) from None

    return at


def _without_mean(values: np.ndarray) -> np.ndarray:
    """Take each node's mean off a contiguous array (node, *cells), in place, and return it."""
    rows = values.reshape(len(values), -1)
    rows -= np.add.reduce(rows, 1, keepdims=True) / rows.shape[1]
    return values


class Field:
    """The electrostatic field of a case, at each node of its uncertain inputs.

    A `charge` is the plasma's own charge density without the fixed background, as (node, *cells).
    By default it covers every node, and every rank must make the same call. If a method is given a
    `node`, its arrays cover that node alone. To solve for one node, the mesh must be 1D.
    """

    def __init__(self, case: Case, comm: Communicator, timer: Timer) -> None:
        self._case = case
        self._mesh = case.mesh
        self._comm = comm
        self._timer = timer
        self._nodes = case.chaos.nodes
        self._solver_class = choose_solver(case)
        # There is a solver for each shape of cell. A rank makes one only when it first needs it.
        self._solvers: dict[tuple[float, ...], Solver] = {}
        self._unit_walls: dict[tuple[int, int], np.ndarray] = {}
        self._shared = case.mesh.is_shared(comm.size)
        self._spacing = np.ascontiguousarray(case.box.spacing)
        self._spacing_squared = case.mesh.broadcast_nodes(case.box.spacing[0] ** 2)
        self._fixed_charge = case.plasma.fixed_charge
        if case.mesh.cells <= _SMALL_MESH:  # numpy takes longer to broadcast than to add so few.
            whole = np.zeros((self._nodes, *case.mesh.shape))
            self._spacing_squared = self._spacing_squared + whole
            self._fixed_charge = self._fixed_charge + whole
        applied = case.applied
        self._walls = _cached_by_time(applied.walls(), varies=applied.walls_vary, kept=4)
        # This function takes a time, and returns the applied field's components.
        self.applied = _cached_by_time(applied.driver(), varies=applied.driver_varies)
        # This function takes a time, and returns the `Vacuum` field of the walls.
        self.vacuum = _cached_by_time(self._vacuum, varies=applied.walls_vary)

    def solve(
        self, charge: np.ndarray, time: float = 0.0, node: int | None = None
    ) -> ElectricField:
        """Return the electric field of a charge density, with the walls as they are at `time`."""
        return self.electric_field(self.potential(charge, time, node), time, node)

    def potential(
        self, charge: np.ndarray, time: float = 0.0, node: int | None = None
    ) -> np.ndarray:
        """Return the potential of a charge density, as (node, *cells).

        In a box without walls its mean is zero.
        """
        if self._solver_class is None:
            return np.zeros(charge.shape)
        return self._potential(charge, self._walls(time), node)

    def correct_for_walls(
        self, mean: np.ndarray, time: float, between: tuple[float, float]
    ) -> None:
        """Give the `mean` of the potentials at two times the walls' own potentials at `time`.

        A wall may change far faster than the plasma, so its part is not left to interpolation.
        """
        if self._solver_class is None or not self._case.applied.walls_vary:
            return
        before, now, after = (self._walls(each) for each in (between[0], time, between[1]))
        missing = {a: now[a] - (before[a] + after[a]) / 2 for a in now}
        if any(values[0].size > 2 for values in missing.values()):
            mean += self._walls_alone(missing)  # The potential varies along a wall.
            return
        for a, values in missing.items():
            for side, at_side in enumerate(values.reshape(-1, 2).T):
                if at_side.any():
                    mean += self._mesh.broadcast_nodes(at_side) * self._of_one_wall(a, side, now)

    def _of_one_wall(self, axis: int, side: int, like: Walls) -> np.ndarray:
        """Return the potential in a vacuum when this wall is at 1, and all others are at 0."""
        if (axis, side) not in self._unit_walls:
            walls = {a: np.zeros(values.shape) for a, values in like.items()}
            walls[axis][self._mesh.plane(axis, side)] = 1
            self._unit_walls[axis, side] = self._walls_alone(walls)
        return self._unit_walls[axis, side]

    def _walls_alone(self, walls: Walls) -> np.ndarray:
        """Return the potential of these walls with no charge between them."""
        neutral = np.zeros((self._nodes, *self._mesh.shape)) - self._fixed_charge
        return self._potential(neutral, walls)

    def _potential(self, charge: np.ndarray, walls: Walls, node: int | None = None) -> np.ndarray:
        with self._timer("poisson"):
            if self._mesh.dimensions == 1:  # Lines are small and may be many, so all go at once.
                return self._solve(charge, walls, self._node_slice(node))
            potential = np.empty(charge.shape)
            own_nodes = self._comm.share(self._nodes) if self._shared else range(self._nodes)
            with self._comm.failing_together() if self._shared else contextlib.nullcontext():
                for k in own_nodes:
                    potential[k] = self._solve(charge[k : k + 1], walls, self._node_slice(k))
        if self._shared:
            with self._timer("allreduce"):
                self._comm.exchange_shares(potential)
        return potential

    def electric_field(
        self, potential: np.ndarray, time: float = 0.0, node: int | None = None
    ) -> ElectricField:
        """Return the electric field of a potential, with the walls as they are at `time`."""
        walls, spacing = self._walls(time), self._spacing
        if node is not None:
            walls = {axis: values[node : node + 1] for axis, values in walls.items()}
            spacing = spacing[:, node : node + 1]
        if self._solver_class is None:  # A neutral gas feels no walls' potential.
            walls = {axis: 0 * values for axis, values in walls.items()}
        return ElectricField(potential, self._mesh, spacing, walls)

    def close(self) -> None:
        """Free what the solvers hold outside Python."""
        while self._solvers:
            _, solver = self._solvers.popitem()
            solver.close()

    @staticmethod
    def _node_slice(node: int | None) -> slice:
        return slice(0, None) if node is None else slice(node, node + 1)

    def _vacuum(self, time: float) -> Vacuum:
        potential = self._walls_alone(self._walls(time))
        square = (self.electric_field(potential, time)(WHOLE) ** 2).sum(axis=1)
        return Vacuum(potential, energy=self._case.box.integral(square) / 2)

    def _solve(self, charge: np.ndarray, walls: Walls, nodes: slice) -> np.ndarray:
        """Return the potential at some nodes, whose cells must all have the same proportions."""
        assert self._solver_class is not None
        box = self._case.box
        proportions = box.proportions[nodes.start]
        if proportions not in self._solvers:
            # Every rank uses the mesh of the first such node, so that all get the same bits.
            first = box.proportions.index(proportions)
            self._solvers[proportions] = self._solver_class(box.meshes[first])
        solver = self._solvers[proportions]
        mesh = box.meshes[nodes.start]
        source = charge + self._fixed_charge[nodes]
        source *= self._spacing_squared[nodes]
        if mesh.has_conductors:
            own = {a: values[nodes] for a, values in walls.items()}
            return solver.solve(add_walls(source, mesh, own))
        # A periodic box has a solution only if it is neutral, and then only up to a constant.
        return _without_mean(solver.solve(_without_mean(source)))
