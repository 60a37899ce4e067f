"""Poisson's equation on cell centres: -div grad phi = density - background, and E = -grad phi."""

import contextlib

import numpy as np

from sgmpi.case import Case
from sgmpi.cluster.communicator import Communicator
from sgmpi.cluster.timer import Timer
from sgmpi.field.operators import add_walls, downhill
from sgmpi.field.solvers import Solver, choose_solver

_SHARED_CELLS = 4096  # from here on, a potential is sent sooner than it is solved for


class Field:
    """Arrays are of every node, and the methods then collective; or of the one `node` named."""

    def __init__(self, case: Case, comm: Communicator, timer: Timer) -> None:
        self._mesh, self._plasma, self._comm, self._timer = case.mesh, case.plasma, comm, timer
        self._kind, self._nodes = choose_solver(case), case.chaos.nodes
        self._solver: Solver | None = None  # made only on the ranks that solve
        self._shared = (
            comm.size > 1 and case.mesh.dimensions > 1 and case.mesh.cells >= _SHARED_CELLS
        )

    def solve(self, density: np.ndarray, node: int | None = None) -> np.ndarray:
        """E, as (node, axis, *cells), from the density."""
        return self.downhill(self.potential(density, node), node)

    def potential(self, density: np.ndarray, node: int | None = None) -> np.ndarray:
        """Without walls its mean is zero."""
        if self._kind is None:
            return np.zeros(density.shape)
        with self._timer("poisson"):
            if self._mesh.dimensions == 1:  # small, and perhaps very many
                return self._solve(density, self._chosen(node))
            potential = np.empty(density.shape)
            with self._comm.agreeing() if self._shared else contextlib.nullcontext():
                for k in self._comm.share(self._nodes) if self._shared else range(self._nodes):
                    potential[k] = self._solve(density[k : k + 1], self._chosen(k))
        if self._shared:
            with self._timer("allreduce"):
                self._comm.exchange_shares(potential)
        return potential

    def downhill(self, potential: np.ndarray, node: int | None = None) -> np.ndarray:
        if self._kind is None:
            return np.zeros((len(potential), self._mesh.dimensions, *self._mesh.shape))
        with self._timer("poisson"):
            return downhill(potential, self._mesh, self._walls(self._chosen(node)))

    def close(self) -> None:
        if self._solver is not None:
            self._solver.close()

    @staticmethod
    def _chosen(node: int | None) -> slice:
        return slice(None) if node is None else slice(node, node + 1)

    def _walls(self, nodes: slice) -> dict[int, np.ndarray]:
        return {axis: values[nodes] for axis, values in self._plasma.walls.items()}

    def _solve(self, density: np.ndarray, nodes: slice) -> np.ndarray:
        assert self._kind is not None
        mesh, space = self._mesh, tuple(range(1, density.ndim))
        self._solver = self._solver or self._kind(mesh)
        source = (density - self._plasma.background[nodes]) * mesh.x.spacing**2
        if mesh.walls:
            return self._solver.solve(add_walls(source, mesh, self._walls(nodes)))
        source -= source.sum(axis=space, keepdims=True) / mesh.cells
        potential = self._solver.solve(source)
        potential -= potential.sum(axis=space, keepdims=True) / mesh.cells
        return potential
