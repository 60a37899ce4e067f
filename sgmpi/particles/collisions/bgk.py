"""The BGK step: some particles draw a new velocity, then each cell's sums are put right.

docs/method.md derives both schemes.
"""

import numpy as np

from sgmpi.case import Case
from sgmpi.particles.collisions.moments import Moments
from sgmpi.particles.kernels.random import stream_keys
from sgmpi.particles.kernels.sweep import REDRAW, RESCALE, Deposits, Update
from sgmpi.particles.storage import Particles, Preview

_MOST_SKEW = 0.15  # a in xi + a (xi^2 - 1), which turns back on itself at xi = -1 / (2 a)
_MOST_GAIN = 8.0  # a larger scale magnifies the sums' rounding beyond 1e-13


def _table(columns: list[np.ndarray | float], width: int) -> np.ndarray:
    nodes, rows = np.shape(columns[0])
    table = np.zeros((nodes, rows + 1, width))
    for j, column in enumerate(columns):
        table[:, :-1, j] = column
    return table


def limited_slope(values: np.ndarray, noise: np.ndarray, known: np.ndarray) -> np.ndarray:
    """The change across each cell, by van Leer's monotonised central rule.

    A slope within the `noise` is let through: clipping it would bring back first order.
    """
    behind = values - np.roll(values, 1, axis=1)
    ahead = np.roll(behind, -1, axis=1)
    bound = 2 * np.where(behind * ahead > 0, np.minimum(abs(behind), abs(ahead)), 0) + noise
    usable = known & np.roll(known, 1, axis=1) & np.roll(known, -1, axis=1)
    return np.where(usable, np.clip((behind + ahead) / 2, -bound, bound), 0)


def classic_table(cells: Moments) -> np.ndarray:
    """Rows for `push.redraw`: the cell's Maxwellian."""
    u, *across = cells.velocity
    thermal = np.sqrt(cells.temperature)
    if not across:
        return _table([u, thermal], 2)
    return _table([u, thermal, 0.0, 0.0, 0.0, thermal, *across], 8)


def second_order_table(cells: Moments, carried: np.ndarray, particles: int) -> np.ndarray:
    """Rows with slopes, whose draws carry this multiple of the cell's stress and heat flux."""
    d, temperature = cells.dimensions, cells.temperature
    u, *across = cells.velocity
    count = cells.mass * particles
    known = (temperature > 0) & (count >= 8)
    safe = np.where(known, temperature, 1.0)
    thermal, carried = np.sqrt(temperature), np.where(known, carried, 0)

    noise = 2 * thermal / np.sqrt(np.maximum(count, 1))
    mean_slope = np.clip(limited_slope(u, noise, known), -2 * thermal, 2 * thermal)
    thermal_slope = np.clip(limited_slope(thermal, noise, known) / np.sqrt(safe), -1, 1)

    stress = np.clip(carried * (cells.along / safe - 1), -0.5, 0.5) if across else 0.0
    skew = np.clip(carried * cells.heat_flux / safe**1.5 / (2 * d + 4), -_MOST_SKEW, _MOST_SKEW)
    # The slope of the mean is already part of the cell's temperature.
    flat = np.maximum(temperature - mean_slope**2 / (12 * d), 0) / (1 + thermal_slope**2 / 12)
    along = np.sqrt(flat * (1 + stress) / (1 + 2 * d * skew**2))
    sideways = np.sqrt(flat * (1 - stress / max(d - 1, 1)))
    return _table([u, along, mean_slope, thermal_slope, skew, sideways, *across], 8)


def conserving_table(before: Moments, after: Moments) -> np.ndarray:
    """Rows for `push.rescale` that give each cell its momentum and energy back."""
    floor = before.rounding
    scale = np.sqrt(np.maximum(before.variance, floor) / np.maximum(after.variance, floor))
    shifts = [old - scale * new for old, new in zip(before.velocity, after.velocity, strict=True)]
    return _table([scale, *shifts], 2 if before.dimensions == 1 else 4)


class Bgk:
    def __init__(self, case: Case) -> None:
        self._settings = case.settings
        # Beyond this the arithmetic below has long since reached its limit for infinity.
        self._stiffness = np.minimum(case.plasma.frequency * case.schedule.dt, 1e100)

    def collide(
        self, particles: Particles | Preview, before: Moments, step: int, half: bool
    ) -> None:
        """Collide for a step, or for half of one."""
        particles.change_velocities(self._draws(before, step, half))
        for _ in range(3):
            table = conserving_table(before, particles.deposit(Deposits(moments=True)).moments)
            particles.change_velocities(Update(RESCALE, table))
            # A few draws that fall close together need a large scale, and then a second look.
            if table[..., 0].max() < _MOST_GAIN:
                break

    def _draws(self, cells: Moments, step: int, half: bool) -> Update:
        settings, h = self._settings, self._stiffness
        probability = -np.expm1(-h / 2 if half else -h)
        if settings.collisions.scheme == "classic":
            table = classic_table(cells)
        else:
            # The trapezoidal rule removes this much of the heat flux, and draws all that they had.
            removed = (h if half else 2 * h) / (2 + h)
            carried = 1 - removed / np.maximum(probability, 1e-300)
            table = second_order_table(cells, carried[:, None], settings.particles.count or 0)
        return Update(REDRAW, table, probability, stream_keys(settings.particles.seed, step + 1))
