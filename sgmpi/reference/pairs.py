"""Collisions between real pairs, after Takizuka and Abe (J. Comput. Phys. 25, 205, 1977).

It imports nothing from sgmpi, so that it is a second opinion. All particles have the same weight.
Those in a cell are paired at random, whatever their species, and each pair keeps its momentum and
energy by itself.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy import special
from scipy.stats import qmc


@dataclass
class Pairs:
    """Particles with velocities `v`, as (3, particle), that collide in pairs.

    A charge or a mass is one number, or one for each particle.
    """

    v: np.ndarray
    frequency: float
    exponent: float = -3.0
    charge: np.ndarray | float = 1.0
    mass: np.ndarray | float = 1.0
    random: np.random.Generator = field(default_factory=lambda: np.random.default_rng(0))

    def collide(
        self, dt: float, cell: np.ndarray | None = None, density: np.ndarray | float = 1.0
    ) -> None:
        """Pair the particles within each `cell` at random, and collide them for a time `dt`.

        `density` is that of all species in each cell. If a cell's count is odd, one may sit out.
        """
        count = self.v.shape[1]
        order = self.random.permutation(count)
        cell = np.zeros(count, np.int16) if cell is None else cell
        a, b = order[np.argsort(cell[order], kind="stable")][: count // 2 * 2].reshape(-1, 2).T
        q, m = (np.broadcast_to(each, count) for each in (self.charge, self.mass))
        n = np.atleast_1d(density)[cell[a]] * (cell[a] == cell[b])

        u, reduced = self.v[:, a] - self.v[:, b], m[a] * m[b] / (m[a] + m[b])
        speed = np.sqrt((u * u).sum(axis=0))
        strength = self.frequency * dt * n * (q[a] * q[b] / reduced) ** 2 * speed**self.exponent
        tangent = np.sqrt(strength / 2) * self.random.standard_normal(len(a))  # of half the angle
        sideways = np.cross(u, self.random.standard_normal(u.shape), axis=0)
        sideways *= speed / np.sqrt((sideways * sideways).sum(axis=0))
        change = 2 * tangent / (1 + tangent**2) * (sideways - tangent * u) * reduced
        self.v[:, a] += change / m[a]
        self.v[:, b] -= change / m[b]


def quiet_normals(count: int) -> np.ndarray:
    """Return standard normal numbers that are spread evenly, as (3, particle)."""
    return special.ndtri(qmc.Halton(3, scramble=False).random(count + 1)[1:].T).copy()


def landau_damping(
    amplitude: float, frequency: float, dt: float, steps: int, count: int, cells: int = 64
) -> np.ndarray:
    """Return the field's norm at each step of Landau damping, for k = 1/2 and Coulomb collisions.

    This is a plain particle code, whose field has only the first three Fourier modes.
    """
    phase = even = (np.arange(count) + 0.5) * (2 * np.pi / count)  # k x
    for _ in range(40):
        phase = even - amplitude * np.sin(phase)

    def field(phase: np.ndarray) -> np.ndarray:
        """Return each mode's complex field at the particles."""
        waves = np.cumprod(np.broadcast_to(np.exp(1j * phase), (3, count)), axis=0)
        return waves * (4 / np.c_[1:4] * waves.mean(axis=1, keepdims=True).conjugate())

    pairs, norms = Pairs(quiet_normals(count), frequency), []
    for _ in range(steps + 1):
        norms.append(np.linalg.norm(field(phase)[:, 0]) * np.sqrt(2 * np.pi))
        phase = phase + pairs.v[0] * dt / 4
        cell = (np.floor(phase * (cells / (2 * np.pi))) % cells).astype(np.int16)
        pairs.collide(dt, cell, np.bincount(cell, minlength=cells) * (cells / count))
        pairs.v[0] += dt * field(phase).imag.sum(axis=0)
        phase = phase + pairs.v[0] * dt / 4
    return np.array(norms)
