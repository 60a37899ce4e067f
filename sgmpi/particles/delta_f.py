"""Delta-f: a uniform Maxwellian f0 as a control variate, which fades as the plasma leaves it.

The particles move as ever. Each keeps g, the phase-space density that it was drawn from, and
deposits the weight 1 - beta f0(v) / g. What they take off in all is given back evenly.
"""

import math
from collections.abc import Sequence

import numpy as np

from sgmpi.case import Case

_HALF_WAY = 0.4  # the root mean square of 1 - f0 / g at which beta is a half


class DeltaF:
    """Arrays begin (component, node)."""

    def __init__(self, case: Case, unit: float) -> None:
        plasma = case.plasma
        self._fit = plasma.fit_for_delta_f
        self._temperature = np.where(self._fit[..., None], plasma.mean_temperature, 1.0)
        self._drift, self._unit = plasma.mean_drift / unit, unit
        self._share, self._cells = plasma.mass / plasma.mass.sum(axis=0), case.mesh.cells

        self.departure = np.zeros(plasma.mass.shape)  # the largest such root mean square so far
        self._ratio = np.ones((2, *plasma.mass.shape))  # the means of f0 / g and of its square
        self._table = np.zeros((*plasma.mass.shape, 1 + 2 * self._drift.shape[2]))
        self._table[..., 1::2] = self._drift
        self._table[..., 2::2] = -math.log2(math.e) * unit**2 / (2 * self._temperature)

    @property
    def beta(self) -> np.ndarray:
        return self._fit / (1 + (self.departure / _HALF_WAY) ** 4)

    @property
    def table(self) -> np.ndarray:
        """For `deposit.Weights`."""
        self._table[..., 0] = self.beta
        return self._table

    def label(
        self,
        component: int,
        node: int,
        density: np.ndarray,
        normals: np.ndarray,
        temperatures: Sequence[np.ndarray],
    ) -> None:
        """Turn the density of new particles' positions into the peak of f0 over their g."""
        pairs = zip(temperatures, self._temperature[component, node], strict=True)
        widths = np.sqrt(math.prod(own / mean for own, mean in pairs))
        ratio = widths * np.exp((normals**2).sum(axis=0) / 2) / density
        density[:] = ratio if self._fit[component, node] else 0

    def measure(self, sums: np.ndarray) -> None:
        """Take the sums of f0 / g and of its square, each particle with its weight."""
        self._ratio = sums / np.where(self._share > 0, self._share, np.inf)

    def fade(self) -> None:
        """By the last measure. It is for the start of a step, so that a deposit can be repeated."""
        square = 1 - 2 * self._ratio[0] + self._ratio[1]
        np.maximum(self.departure, np.sqrt(np.maximum(square, 0)), out=self.departure)

    def moments_taken_off(self) -> np.ndarray:
        """The sums of 1, v and |v|^2 in each cell, as (moment, node)."""
        square = (self._drift**2 + self._temperature / self._unit**2).sum(axis=2)
        terms = np.array([np.ones(square.shape), *np.moveaxis(self._drift, 2, 0), square])
        return (terms * (self.beta * self._ratio[0] * self._share)).sum(axis=1) / self._cells
