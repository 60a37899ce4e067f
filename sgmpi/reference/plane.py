"""A collisionless Vlasov-Poisson solver on a periodic grid in x, y and their two velocities.

Like the solver in grid.py it imports nothing from sgmpi, and shifts by Fourier series.
"""

from collections.abc import Callable

import numpy as np
from scipy import fft


class PlaneSolver:
    """A Maxwellian of temperature 1 and a given density, on uniform ions.

    `f` is (x, y, velocity along x, velocity along y).
    """

    def __init__(
        self,
        lengths: tuple[float, float],
        density: Callable[[np.ndarray, np.ndarray], np.ndarray],
        cells: int = 24,
        speeds: int = 48,
        top_speed: float = 7.0,
    ) -> None:
        self._spacing, self._dv = np.divide(lengths, cells), 2 * top_speed / speeds
        self._v = (np.arange(speeds) + 0.5) * self._dv - top_speed
        x, y = (np.arange(cells) * spacing for spacing in self._spacing)
        bell = np.exp(-(self._v**2) / 2) / np.sqrt(2 * np.pi)
        self.f = np.multiply.outer(
            density(x[:, None], y) * np.ones((cells, cells)), np.outer(bell, bell)
        )
        self._kx = 2 * np.pi * fft.fftfreq(cells, self._spacing[0])[:, None]
        self._ky = 2 * np.pi * fft.rfftfreq(cells, self._spacing[1])
        self._kv = 2 * np.pi * fft.rfftfreq(speeds, self._dv)

    def field(self) -> np.ndarray:
        """Return the electric field, as (component, x, y)."""
        square = self._kx**2 + self._ky**2
        square[0, 0] = np.inf
        potential = fft.rfft2(self.f.sum(axis=(2, 3)) * self._dv**2) / square
        return np.array([fft.irfft2(-1j * k * potential) for k in (self._kx, self._ky)])

    def field_norm(self) -> float:
        """Return the L2 norm of the field."""
        return float(np.sqrt((self.field() ** 2).sum() * self._spacing.prod()))

    def history(self, step: float, count: int) -> np.ndarray:
        """Return the field's norm now and after each of `count` of Strang's steps."""
        turn = self._kx[..., None, None] * self._v[:, None] + self._ky[:, None, None] * self._v
        half, norms = np.exp(-0.5j * step * turn), [self.field_norm()]
        for _ in range(count):
            self._stream(half)
            for field in self.field():
                phase = np.exp(-1j * step * field[..., None, None] * self._kv)
                self.f = fft.irfft(
                    fft.rfft(self.f.swapaxes(2, 3)) * phase
                )  # The second swap undoes it.
            self._stream(half)
            norms.append(self.field_norm())
        return np.array(norms)

    def _stream(self, phase: np.ndarray) -> None:
        self.f = fft.irfft2(fft.rfft2(self.f, axes=(0, 1)) * phase, axes=(0, 1))
