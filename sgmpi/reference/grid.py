"""A small Vlasov-Poisson solver with collisions on a phase-space grid, for one value of the inputs.

It imports nothing from sgmpi, so that it is a second opinion. Steps are Strang's. Shifts in v are
by Fourier series; so are those in x on a periodic domain, while between walls they are third-order
upwind with a limiter. Velocity across x enters through a second function, the integral of w^2 f.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import fft

# From x to the density, drift and temperature of each Maxwellian.
Plasma = Callable[[np.ndarray], list[tuple[np.ndarray | float, ...]]]


@dataclass(frozen=True)
class Grid:
    """A grid of `cells` places from 0 to `length`, and `speeds` velocities within `top_speed`."""

    length: float
    cells: int
    top_speed: float
    speeds: int
    walls: bool = False  # both at zero potential
    dimensions: int = 1  # of velocity


class GridSolver:
    """A plasma on fixed ions of density 1.

    `f` is (function, x, v). The second function is there only with several velocity components.
    """

    def __init__(
        self, grid: Grid, plasma: Plasma, frequency: float = 0.0, dougherty: bool = False
    ) -> None:
        """The collisions at this `frequency` are BGK's, unless `dougherty` is true."""
        self.grid, self.frequency = grid, frequency
        self._collide = self._diffuse if dougherty else self._relax
        self.dx, self.dv = grid.length / grid.cells, 2 * grid.top_speed / grid.speeds
        self.x = (np.arange(grid.cells) + 0.5) * self.dx
        self.v = (np.arange(grid.speeds) + 0.5) * self.dv - grid.top_speed
        self._kx = 2 * np.pi * fft.rfftfreq(grid.cells, self.dx)
        self._kv = 2 * np.pi * fft.rfftfreq(grid.speeds, self.dv)
        # Between walls cells hold averages, so that a jump may lie inside one.
        parts = (np.arange(16) - 7.5) / 16 if grid.walls else np.zeros(1)
        beams = [beam for part in parts for beam in plasma(self.x + part * self.dx)]
        self.f = np.sum([self._maxwellian(*beam) for beam in beams], axis=0) / len(parts)

    def _maxwellian(self, *moments: np.ndarray | float) -> np.ndarray:
        """Return `f` for a Maxwellian of this density, drift and temperature."""
        n, u, t = (np.broadcast_to(each, self.x.shape)[:, None] for each in moments)
        f = n / np.sqrt(2 * np.pi * t) * np.exp(-((self.v - u) ** 2) / (2 * t))
        across = self.grid.dimensions - 1
        return np.array([f, across * t * f]) if across else f[None]

    def moments(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the density, the velocity and the temperature in each cell."""
        n = self.f[0].sum(axis=1)
        u = self.f[0] @ self.v / n
        square = (self.f[0] @ self.v**2 + self.f[1:].sum(axis=(0, 2))) / n
        return n * self.dv, u, (square - u * u) / self.grid.dimensions

    def field(self) -> np.ndarray:
        """Return the electric field in each cell."""
        charge = self.f[0].sum(axis=1) * self.dv - 1
        if self.grid.walls:
            field = (np.cumsum(charge) - charge / 2) * self.dx
            return field - field.mean()
        return fft.irfft(np.append(0, fft.rfft(charge)[1:] / (1j * self._kx[1:])), len(charge))

    def field_norm(self) -> float:
        """Return the L2 norm of the field."""
        return math.sqrt((self.field() ** 2).sum() * self.dx)

    def _relax(self, dt: float) -> None:
        """Apply BGK collisions for a time `dt`."""
        if self.frequency > 0:
            gone = -math.expm1(-self.frequency * dt)
            self.f += gone * (self._maxwellian(*self.moments()) - self.f)

    def _diffuse(self, dt: float) -> None:
        """Apply Dougherty collisions for a time `dt`.

        The step is exact: f's Fourier transform in v is stretched, and multiplied by a Gaussian's.
        """
        (_, u, t), kept = (each[:, None] for each in self.moments()), math.exp(-self.frequency * dt)
        across = (self.grid.dimensions - 1) * t * self.f[0]
        self.f[1:] += (1 - kept**2) * (across - self.f[1:])
        k = self._kv
        waves = self.f @ np.exp(-1j * np.outer(kept * self.v - self.v[0], k))
        waves *= np.exp(-1j * k * u * (1 - kept) - t * (1 - kept**2) * k**2 / 2)
        self.f = fft.irfft(waves, self.grid.speeds)

    def _stream(self, dt: float) -> Callable[[np.ndarray], np.ndarray]:
        """Return the function that lets `f` stream freely for a time `dt`."""
        if not self.grid.walls:
            phase = np.exp(-1j * dt * np.outer(self._kx, self.v))
            return lambda f: fft.irfft(fft.rfft(f, axis=1) * phase, self.grid.cells, axis=1)
        half = self.grid.speeds // 2
        c = self.v[half:] * dt / self.dx
        if c.max() > 1:
            raise ValueError("between walls, the fastest speed may cross at most one cell")

        def stream(f: np.ndarray) -> np.ndarray:
            # Going right, then coming back with the speed reversed, is one loop, twice as long.
            loop = np.concatenate([f[:, :, half:], f[:, ::-1, half - 1 :: -1]], axis=1)
            behind = loop - np.roll(loop, 1, axis=1)
            ahead = np.roll(behind, -1, axis=1)
            slope = abs((2 - c) * ahead + (1 + c) * behind) / 3
            slope = np.minimum(slope, 2 * np.minimum(abs(ahead), abs(behind)))
            flux = c * (loop + (1 - c) / 2 * np.copysign(slope, ahead) * (ahead * behind > 0))
            right, left = np.split(loop - flux + np.roll(flux, 1, axis=1), 2, axis=1)
            return np.concatenate([left[:, ::-1, ::-1], right], axis=2)

        return stream

    def advance(self, time: float, steps: int = 1) -> None:
        """Advance by this `time`, in so many of Strang's `steps`."""
        dt = time / steps
        stream = self._stream(dt / 2)
        for step in range(steps):
            self._collide(dt if step else dt / 2)
            self.f = stream(self.f)
            phase = np.exp(-1j * dt * np.outer(self.field(), self._kv))
            self.f = stream(fft.irfft(fft.rfft(self.f) * phase, self.grid.speeds))
        self._collide(dt / 2)

    def history(self, interval: float, count: int, steps: int = 1) -> np.ndarray:
        """Return the field's norm now and after each of `count` intervals of so many `steps`."""
        norms = [self.field_norm()]
        for _ in range(count):
            self.advance(interval, steps)
            norms.append(self.field_norm())
        return np.array(norms)
