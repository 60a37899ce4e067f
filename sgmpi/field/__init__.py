"""Poisson's equation on cell centres: -phi'' = density - background, and E = -phi'."""

import numpy as np

from sgmpi.case import Case
from sgmpi.cluster.timer import Timer
from sgmpi.field.operators import downhill, poisson_matrix
from sgmpi.field.solvers import PetscSolver, ScipySolver, choose_solver


class Field:
    """Every node's field, from one factorisation."""

    def __init__(self, case: Case, timer: Timer) -> None:
        self._mesh, self._plasma, self._timer = case.mesh, case.plasma, timer
        self._solver: PetscSolver | ScipySolver | None = None
        if kind := choose_solver(case):
            self._solver = kind(poisson_matrix(case.mesh))

    def solve(self, density: np.ndarray, nodes: slice = slice(None)) -> np.ndarray:
        """E from the density, both (node, cell)."""
        return self.potential_and_field(density, nodes)[1]

    def potential_and_field(
        self, density: np.ndarray, nodes: slice = slice(None)
    ) -> tuple[np.ndarray, np.ndarray]:
        if self._solver is None:
            return np.zeros_like(density), np.zeros_like(density)
        x, on_walls = self._mesh.x, self._plasma.potential[nodes]
        with self._timer("poisson"):
            source = (density - self._plasma.background[nodes]) * x.spacing**2
            if x.walls:
                source[:, 0] += 2 * on_walls[:, 0]
                source[:, -1] += 2 * on_walls[:, 1]
            else:
                source -= source.mean(axis=1, keepdims=True)
            potential = self._solver.solve(source)
            return potential, downhill(potential, x, on_walls)

    def close(self) -> None:
        if self._solver is not None:
            self._solver.close()
