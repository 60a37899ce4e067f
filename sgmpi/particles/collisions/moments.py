"""Each cell's density, mean velocity, temperature, stress and heat flux, from its sums."""

import numpy as np

from sgmpi.particles.kernels import Form


class Moments:
    """All arrays are (group and node, *cells), for each unit of mass, and zero in an empty cell."""

    def __init__(self, sums: np.ndarray, form: Form) -> None:
        """It takes over `sums`, which has the moments of `Form` along its first axis."""
        self.form, d = form, form.components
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

    @property
    def temperature(self) -> np.ndarray:
        return np.where(self.variance > self.rounding, self.variance, 0) / self.form.components

    def fluxes(self) -> tuple[np.ndarray, np.ndarray]:
        """Of the resolved components of c = v - U: the means of c_i c_j, and of c_i |c|^2."""
        form, u = self.form, np.array(self.velocity[: self.form.resolved])
        products = np.zeros((len(u), *u.shape))
        for (i, j), values in zip(form.stresses, self._fluxes, strict=False):
            products[i, j] = products[j, i] = values
        if form.resolved == form.components:
            products[-1, -1] = self._square - np.trace(products)
        covariance = products - u * u[:, None]
        heat = (
            self._fluxes[len(form.stresses) :] - u * self._square - 2 * (covariance * u).sum(axis=1)
        )
        return covariance, heat
