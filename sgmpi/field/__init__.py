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
from sgmpi.field.operators import add_walls, electric_field
from sgmpi.field.solvers import Solver, choose_solver

Value = TypeVar("Value")
# A function that takes a slice of the cells along x, and returns the electric field in that slab as
# (node, axis, *cells). So the field of a large mesh is never held whole.
FieldInSlab = Callable[[slice], np.ndarray]
WHOLE = slice(None)


class Vacuum(NamedTuple):
    """The field that the walls would make with no charge between them."""

    potential: np.ndarray  # (node, *cells)
    energy: np.ndarray  # (node,)


def _cached_by_time(of_time: Callable[[float], Value], *, varies: bool) -> Callable[[float], Value]:
    """Wrap a function of time so that it is worked out once for each time, or once in all.

    A bad value is now found during the run. So it raises a `RunError`, which keeps the steps so
    far.
    """
    cached = functools.lru_cache(2)(of_time)

    def at(time: float) -> Value:
        try:
            return cached(time if varies else 0.0)
        except InputError as error:
            raise RunError(str(error)) from None

    return at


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
        self._shared = case.mesh.is_shared(comm.size)
        self._spacing_squared = case.mesh.broadcast_nodes(case.box.spacing[0] ** 2)
        applied = case.applied
        self._walls = _cached_by_time(applied.walls(), varies=applied.walls_vary)
        # This function takes a time, and returns the applied field's components.
        self.applied = _cached_by_time(applied.driver(), varies=applied.driver_varies)
        # This function takes a time, and returns the `Vacuum` field of the walls.
        self.vacuum = _cached_by_time(self._vacuum, varies=applied.walls_vary)

    def solve(self, charge: np.ndarray, time: float = 0.0, node: int | None = None) -> FieldInSlab:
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
        with self._timer("poisson"):
            walls = self._walls(time)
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
    ) -> FieldInSlab:
        """Return the electric field of a potential, with the walls as they are at `time`."""
        nodes = self._node_slice(node)
        walls = {axis: values[nodes] for axis, values in self._walls(time).items()}
        if self._solver_class is None:  # A neutral gas feels no walls' potential.
            walls = {axis: 0 * values for axis, values in walls.items()}
        spacing = self._case.box.spacing[:, nodes]
        return functools.partial(electric_field, potential, self._mesh, spacing, walls)

    def close(self) -> None:
        """Free what the solvers hold outside Python."""
        while self._solvers:
            _, solver = self._solvers.popitem()
            solver.close()

    @staticmethod
    def _node_slice(node: int | None) -> slice:
        return slice(0, None) if node is None else slice(node, node + 1)

    def _vacuum(self, time: float) -> Vacuum:
        neutral = np.zeros((self._nodes, *self._mesh.shape)) - self._case.plasma.fixed_charge
        potential = self.potential(neutral, time)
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
        source = charge + self._case.plasma.fixed_charge[nodes]
        source *= self._spacing_squared[nodes]
        if mesh.has_conductors:
            own = {a: values[nodes] for a, values in walls.items()}
            return solver.solve(add_walls(source, mesh, own))
        # A periodic box has a solution only if it is neutral, and then only up to a constant.
        space = tuple(range(1, charge.ndim))
        source -= source.sum(axis=space, keepdims=True) / mesh.cells
        potential = solver.solve(source)
        potential -= potential.sum(axis=space, keepdims=True) / mesh.cells
        return potential
