"""Each cell's density, mean velocity, temperature, stress and heat flux, from its sums."""

import itertools

import numpy as np

from sgmpi.particles.kernels import KernelSpec

Triangle = list[list[np.ndarray]]  # The rows of a lower triangular matrix, for every cell at once.
MIN_PARTICLES = 8  # With fewer particles than this, a cell's higher moments mean nothing.


class Moments:
    """The moments of the velocity distribution in each cell.

    Arrays end in (row, *cells). A row is a species and node, or a component and node. Velocities
    are in the species' unit, and every moment is zero in an empty cell.

    Parameters
    ----------
    sums
        The weighted sums, indexed by (moment, row, *cells), in the order that
        `KernelSpec.moment_count` gives. The array is overwritten and kept.
    error
        How far the sums may have rounded a particle's |v|^2, beyond what a double would.

    Attributes
    ----------
    mass
        The cell's share of its species' mass.
    velocity
        The mean U of each velocity component.
    variance
        The mean of |v - U|^2.
    rounding
        The rounding error of the variance. A cell whose variance is smaller counts as cold.
    """

    def __init__(self, sums: np.ndarray, spec: KernelSpec, error: float = 0.0) -> None:
        d = spec.velocity_dimensions
        self.spec = spec
        self.mass = sums[0]
        per_mass = 1 / np.where(self.mass > 0, self.mass, np.inf)
        sums[1:] *= per_mass
        self.velocity = list(sums[1 : 1 + d])
        self._mean_square = sums[1 + d]
        self._fluxes = sums[2 + d :]  # the stresses, and then the third moments
        self.rounding = 2e-13 * self._mean_square + 2.0**-60 * per_mass + (error + 1e-300)
        self.variance = np.maximum(self._mean_square - sum(u * u for u in self.velocity), 0)

    def conserved_sums(self) -> np.ndarray:
        """Return the sums of 1, v and |v|^2 that these moments came from."""
        means = *self.velocity, self._mean_square
        return np.array([self.mass, *(self.mass * mean for mean in means)])

    @property
    def temperature(self) -> np.ndarray:
        """The temperature over the particle mass, averaged over the velocity components."""
        variance = np.where(self.variance > self.rounding, self.variance, 0)
        return variance / self.spec.velocity_dimensions

    def covariance(self) -> np.ndarray:
        """Return the means of c_i c_j for the flux components, as (i, j, ...). Here c = v - U."""
        spec = self.spec
        u = np.array(self.velocity[: spec.flux_components])
        products = np.zeros((len(u), *u.shape))
        for (i, j), values in zip(spec.stress_indices, self._fluxes, strict=False):
            products[i, j] = products[j, i] = values
        if spec.flux_components == spec.velocity_dimensions:
            products[-1, -1] = self._mean_square - np.trace(products)
        products -= u * u[:, None]
        return products

    def heat_flux(self, covariance: np.ndarray) -> np.ndarray:
        """Return the means of c_i |c|^2, as (i, ...), from the sums of v_i |v|^2."""
        u = np.array(self.velocity[: len(covariance)])
        third = self._fluxes[-len(covariance) :]
        return third - u * self._mean_square - 2 * (covariance * u).sum(axis=1)

    def whitened_heat_flux(self, inverse: Triangle) -> np.ndarray:
        """Return the means of c_i |c|^2, as (i, ...), where c = inverse (v - U).

        `inverse` is that of the covariance's Cholesky factor, so that c has unit covariance. This
        needs all third moments of three velocity components.
        """
        u = self.velocity
        indices = self.spec.third_moment_indices
        third = dict(zip(indices, self._fluxes[-len(indices) :], strict=True))
        flux = np.zeros((3, *self.mass.shape))
        for j, k in itertools.combinations_with_replacement(range(3), 2):
            # This entry of the inverse covariance also stands for its twin (k, j).
            metric = sum(row[j] * row[k] for row in inverse[k:]) * (1 if j == k else 2)
            for i in range(3):
                flux[i] += metric * (third[tuple(sorted((i, j, k)))] - u[i] * u[j] * u[k])
        flux -= 5 * np.array(u)  # The terms of U times the covariance come to (d + 2) U.
        return np.array([(flux[: len(row)] * row).sum(axis=0) for row in inverse])


def cholesky(matrix: np.ndarray, floor: np.ndarray | float = 0.0) -> Triangle:
    """Return the Cholesky factor of each cell's matrix, which is indexed by (i, j, ...).

    Unlike numpy's it accepts a singular matrix. A pivot that is not above `floor` counts as zero.
    """
    rows: Triangle = []
    for i in range(len(matrix)):
        row: list[np.ndarray] = []
        rows.append(row)
        for j in range(i + 1):
            rest = matrix[i, j] - sum(row[k] * rows[j][k] for k in range(j))
            if i == j:
                row.append(np.sqrt(np.where(rest > floor, rest, 0)))
            else:
                row.append(rest / np.where(rows[j][j] > 0, rows[j][j], np.inf))
    return rows
