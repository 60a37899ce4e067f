"""Poisson's equation on cell centres: -div grad phi = charge density, and E = -grad phi."""

import contextlib
import functools
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from sgmpi.case import Case
from sgmpi.case.physics.applied_fields import Walls
from sgmpi.cluster.communicator import Communicator
from sgmpi.cluster.timer import Timer
from sgmpi.errors import InputError, RunError
from sgmpi.field.operators import add_walls, electric_field
from sgmpi.field.solvers import Solver, choose_solver

Value = TypeVar("Value")
# E in a slab along x, as (node, axis, *cells). A large mesh's is never held whole.
FieldInSlab = Callable[[slice], np.ndarray]
WHOLE = slice(None)


def _while_running(of_time: Callable[[float], Value], varies: bool) -> Callable[[float], Value]:
    """It is worked out once for each time. A bad value now ends the run, and keeps its steps."""
    cached = functools.lru_cache(2)(of_time)

    def at(time: float) -> Value:
        try:
            return cached(time * varies)
        except InputError as error:
            raise RunError(str(error)) from None

    return at


class Field:
    """Arrays are of every node, and the methods then collective; or of the one `node` named.

    A `charge` is the plasma's own charge density, without the background.
    """

    def __init__(self, case: Case, comm: Communicator, timer: Timer) -> None:
        self._case, self._mesh, self._comm, self._timer = case, case.mesh, comm, timer
        self._kind, self._nodes, applied = choose_solver(case), case.chaos.nodes, case.applied
        self._solvers: dict[tuple[float, ...], Solver] = {}  # made only on the ranks that solve
        self._shared = case.mesh.is_shared(comm.size)
        self._squares = case.mesh.broadcast_nodes(case.box.spacing[0] ** 2)
        self._walls = _while_running(applied.walls(), applied.walls_vary)
        # From a time to the applied field's components.
        self.applied = _while_running(applied.driver(), applied.driver_varies)
        # From a time to the potential that the walls would make alone, and that field's energy.
        self.vacuum = _while_running(self._vacuum, applied.walls_vary)

    def solve(self, charge: np.ndarray, time: float = 0.0, node: int | None = None) -> FieldInSlab:
        return self.electric_field(self.potential(charge, time, node), time, node)

    def potential(
        self, charge: np.ndarray, time: float = 0.0, node: int | None = None
    ) -> np.ndarray:
        """Without walls its mean is zero."""
        if self._kind is None:
            return np.zeros(charge.shape)
        with self._timer("poisson"):
            walls = self._walls(time)
            if self._mesh.dimensions == 1:  # small, and perhaps very many
                return self._solve(charge, walls, self._chosen(node))
            potential = np.empty(charge.shape)
            with self._comm.failing_together() if self._shared else contextlib.nullcontext():
                for k in self._comm.share(self._nodes) if self._shared else range(self._nodes):
                    potential[k] = self._solve(charge[k : k + 1], walls, self._chosen(k))
        if self._shared:
            with self._timer("allreduce"):
                self._comm.exchange_shares(potential)
        return potential

    def electric_field(
        self, potential: np.ndarray, time: float = 0.0, node: int | None = None
    ) -> FieldInSlab:
        nodes, spacing = self._chosen(node), self._case.box.spacing
        walls = {a: values[nodes] * bool(self._kind) for a, values in self._walls(time).items()}
        return functools.partial(electric_field, potential, self._mesh, spacing[:, nodes], walls)

    def close(self) -> None:
        while self._solvers:
            self._solvers.popitem()[1].close()

    @staticmethod
    def _chosen(node: int | None) -> slice:
        return slice(0, None) if node is None else slice(node, node + 1)

    def _vacuum(self, time: float) -> tuple[np.ndarray, np.ndarray]:
        neutral = np.zeros((self._nodes, *self._mesh.shape)) - self._case.plasma.fixed_charge
        potential = self.potential(neutral, time)
        square = (self.electric_field(potential, time)(WHOLE) ** 2).sum(axis=1)
        return potential, self._case.box.integral(square) / 2

    def _solve(self, charge: np.ndarray, walls: Walls, nodes: slice) -> np.ndarray:
        """The nodes' cells must have the same proportions."""
        assert self._kind is not None
        box, space = self._case.box, tuple(range(1, charge.ndim))
        if (proportions := box.proportions[nodes.start]) not in self._solvers:
            # The first such node's, whichever rank asks, so that all get the same bits.
            self._solvers[proportions] = self._kind(box.meshes[box.proportions.index(proportions)])
        mesh, solver = box.meshes[nodes.start], self._solvers[proportions]
        source = charge + self._case.plasma.fixed_charge[nodes]
        source *= self._squares[nodes]
        if mesh.has_conductors:
            own = {a: values[nodes] for a, values in walls.items()}
            return solver.solve(add_walls(source, mesh, own))
        source -= source.sum(axis=space, keepdims=True) / mesh.cells
        potential = solver.solve(source)
        potential -= potential.sum(axis=space, keepdims=True) / mesh.cells
        return potential
