"""Each cell's density, mean velocity, temperature, stress and heat flux, from its sums."""

import itertools

import numpy as np

from sgmpi.particles.kernels import KernelSpec

Triangle = list[list[np.ndarray]]  # the rows of a lower triangular matrix, in each cell
FEW = 8  # particles in a cell, below which its higher moments mean nothing


class Moments:
    """All arrays are (group and node, *cells), for each unit of mass, and zero in an empty cell."""

    def __init__(self, sums: np.ndarray, spec: KernelSpec) -> None:
        """It takes over `sums`, which has the moments of `KernelSpec` along its first axis."""
        self.spec, d = spec, spec.components
        self.mass = sums[0]  # as a share of the group's
        each = 1 / np.where(self.mass > 0, self.mass, np.inf)
        sums[1:] *= each
        self.velocity, self._square, self._fluxes = (
            list(sums[1 : 1 + d]),
            sums[1 + d],
            sums[2 + d :],
        )
        # A variance below this is the rounding of the sums, as in a cold cell.
        self.rounding = 2e-13 * self._square + 2.0**-60 * each + 1e-300
        self.variance = np.maximum(self._square - sum(u * u for u in self.velocity), 0)

    def sums(self) -> np.ndarray:
        """Those that it came from, without the fluxes."""
        return np.array([self.mass, *(self.mass * each for each in (*self.velocity, self._square))])

    @property
    def temperature(self) -> np.ndarray:
        return np.where(self.variance > self.rounding, self.variance, 0) / self.spec.components

    def covariance(self) -> np.ndarray:
        """Of the resolved components, as (i, j, ...)."""
        spec, u = self.spec, np.array(self.velocity[: self.spec.resolved])
        products = np.zeros((len(u), *u.shape))
        for (i, j), values in zip(spec.stresses, self._fluxes, strict=False):
            products[i, j] = products[j, i] = values
        if spec.resolved == spec.components:
            products[-1, -1] = self._square - np.trace(products)
        products -= u * u[:, None]
        return products

    def heat_flux(self, covariance: np.ndarray) -> np.ndarray:
        """The means of c_i |c|^2, where c = v - U."""
        u, third = np.array(self.velocity[: len(covariance)]), self._fluxes[-len(covariance) :]
        return third - u * self._square - 2 * (covariance * u).sum(axis=1)

    def whitened_heat_flux(self, inverse: Triangle) -> np.ndarray:
        """The same from the cubes, where c = inverse (v - U) has a unit covariance."""
        u, cubes = self.velocity, dict(zip(self.spec.cubes, self._fluxes[-10:], strict=True))
        flux = np.zeros((3, *self.mass.shape))
        for j, k in itertools.combinations_with_replacement(range(3), 2):
            metric = sum(row[j] * row[k] for row in inverse[k:]) * (1 + (j != k))
            for i in range(3):
                flux[i] += metric * (cubes[tuple(sorted((i, j, k)))] - u[i] * u[j] * u[k])
        flux -= 5 * np.array(u)
        return np.array([(flux[: len(row)] * row).sum(axis=0) for row in inverse])


def cholesky(matrix: np.ndarray, floor: np.ndarray | float = 0.0) -> Triangle:
    """Of (i, j, ...). Unlike a library's it takes a singular one: a pivot at the `floor` is 0."""
    rows: Triangle = []
    for i in range(len(matrix)):
        rows.append([])
        row = rows[i]
        for j in range(i + 1):
            rest = matrix[i, j] - sum(row[k] * rows[j][k] for k in range(j))
            if i == j:
                row.append(np.sqrt(np.where(rest > floor, rest, 0)))
            else:
                row.append(rest / np.where(rows[j][j] > 0, rows[j][j], np.inf))
    return rows
