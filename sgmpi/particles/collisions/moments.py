"""Each cell's density, mean velocity, temperature and heat flux, from its sums."""

import numpy as np

# How each summed column changes in a mirror: 1, v, v^2, v (v^2 + w^2), w1, w2, w^2, unused.
_PARITY = np.array([1, -1, 1, -1, 1, 1, 1, 1])


def moment_columns(dimensions: int) -> int:
    return 4 if dimensions == 1 else 8


class Moments:
    """All arrays are (node, row), for each unit of mass, and zero in an empty cell.

    Between walls the rows go on into the mirror image, and each holds the particles of both.
    """

    def __init__(self, sums: np.ndarray, walls: bool, dimensions: int) -> None:
        if walls:
            sums = sums + sums[:, ::-1] * _PARITY[: sums.shape[2]]
        self.dimensions = dimensions
        self.mass = sums[..., 0]  # as a share of the node's
        each = 1 / np.where(self.mass > 0, self.mass, np.inf)
        u, square, cube, *across = (sums[..., j] * each for j in range(1, sums.shape[2]))
        w1, w2, square_across = across[:3] or [np.zeros(())] * 3

        self.velocity = [u, w1, w2][:dimensions]
        self.along = np.maximum(square - u * u, 0)  # the variance of v
        self.across = np.maximum(square_across - w1 * w1 - w2 * w2, 0)  # of w1 and w2 together
        self.heat_flux = cube - u * (3 * square + square_across - 2 * u * u)  # <c_x |c|^2>
        # A variance below this is the rounding of the sums, as in a cold cell.
        self.rounding = 2e-13 * (square + square_across) + 2.0**-60 * each + 1e-300

    @property
    def variance(self) -> np.ndarray:
        return self.along + self.across

    @property
    def temperature(self) -> np.ndarray:
        return np.where(self.variance > self.rounding, self.variance, 0) / self.dimensions
