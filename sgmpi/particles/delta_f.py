"""Delta-f: a uniform plasma f0 as a control variate, which fades as the true one leaves it.

The particles move as ever. Each keeps g, the phase-space density that it was drawn from, and
deposits the weight 1 - beta f0(v) / g. What they take off in all is given back evenly.
"""

import math
from collections.abc import Sequence

import numpy as np

from sgmpi.case import Case
from sgmpi.case.physics.component import Component
from sgmpi.case.physics.coverage import LARGEST_RATIO, beta_for
from sgmpi.case.physics.distribution import DELTA_F_INTERVALS, read_delta_f_table
from sgmpi.particles.groups import Groups
from sgmpi.particles.kernels import KernelSpec
from sgmpi.particles.partition import Partition

_SHAPE_POINTS = DELTA_F_INTERVALS + 1


class DeltaF:
    """Arrays begin (component, node). Velocities are in each component's unit."""

    def __init__(self, case: Case, spec: KernelSpec, groups: Groups) -> None:
        plasma, d, units = case.plasma, spec.components, groups.units[:, None, None]
        self._groups, self._cells, self._fit = groups, case.mesh.cells, plasma.fit_for_delta_f
        self._counts = np.array(Partition.of(case).counts)[:, None]
        self._components = components = plasma.components
        temperature = np.array([each.mean_temperature for each in components])
        self._temperature = np.where(self._fit[..., None], temperature, 1.0)
        drift = np.array([each.mean_drift for each in components]) / units
        thermal = np.sqrt(self._temperature / plasma.masses[..., None]) / units

        mean, square = (
            np.array([c.outline[key] for c in components]) for key in ("mean", "square")
        )
        square = (drift**2 + 2 * drift * thermal * mean + thermal**2 * square).sum(axis=2)
        velocity = np.moveaxis(drift + thermal * mean, 2, 0)
        self._moments = np.array([np.ones(square.shape), *velocity, square])

        self.departure = np.zeros(self._fit.shape)  # the largest such root mean square so far
        self._ratio = np.ones((2, *self._fit.shape))  # the means of f0 / g and of its square
        self._table = np.zeros(
            (*self._fit.shape, 1 + 2 * d + (1 + d + _SHAPE_POINTS) * spec.shaped)
        )
        self._table[..., 1 : 1 + 2 * d : 2] = drift
        self._table[..., 2 : 1 + 2 * d : 2] = -math.log2(math.e) / (2 * thermal**2)
        for j, component in enumerate(components):
            for nodes in plasma.formulas.equivalent_nodes(*component.distribution):
                self._tabulate(component, j, nodes, thermal[j, nodes])

    def _tabulate(
        self, component: Component, j: int, nodes: np.ndarray, thermal: np.ndarray
    ) -> None:
        """Put a distribution in the place of the Maxwellian, for the components that it shapes."""
        if law := component.distribution_at(nodes[0]):
            d, table = thermal.shape[1], self._table[j]
            table[nodes, -_SHAPE_POINTS:] = law.delta_f_table()
            if law.isotropic:
                table[nodes, 2 : 1 + 2 * d : 2], table[nodes, 2 + 2 * d : 2 + 3 * d] = (
                    0,
                    thermal**-2,
                )
            else:
                table[nodes, 2], table[nodes, 1 + 2 * d] = 0, 1 / thermal[:, 0]

    @property
    def beta(self) -> np.ndarray:
        return self._fit * beta_for(self.departure)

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
        drawn: np.ndarray,
        temperatures: Sequence[np.ndarray],
    ) -> None:
        """Turn the density of new particles' positions into the peak of f0 over their g.

        Their velocities are `drawn` in thermal speeds. A distribution is read from the kernels'
        own table, so that its errors cancel in f0 / g.
        """
        row, d = self._table[component, node], len(drawn)
        power = -(drawn[row[2 : 1 + 2 * d : 2] != 0] ** 2).sum(axis=0) / 2
        if self._components[component].distribution:
            argument = drawn[0] if row[1 + 2 * d] else np.sqrt((drawn**2).sum(axis=0))
            power += math.log(2) * read_delta_f_table(row[-_SHAPE_POINTS:], argument)
        pairs = zip(temperatures, self._temperature[component, node], strict=True)
        widths = np.sqrt(math.prod(own / mean for own, mean in pairs))
        density[:] = widths * np.exp(-power) / density if self._fit[component, node] else 0

    def measure(self, sums: np.ndarray) -> None:
        """Take the sums of f0 / g and of its square, each particle with its weight."""
        self._ratio = sums / np.where(self._groups.share > 0, self._groups.share, np.inf)

    def fade(self) -> None:
        """By the last measure. It is for the start of a step, so that a deposit can be repeated."""
        square = 1 - 2 * self._ratio[0] + self._ratio[1]
        departure = np.sqrt(np.maximum(square, 0))
        np.maximum(self.departure, departure, out=self.departure)
        self.departure[self._has_hole(departure)] = math.sqrt(LARGEST_RATIO)

    def _has_hole(self, departure: np.ndarray) -> np.ndarray:
        """Return where the particles have left a part of f0, so that some cells are biased.

        A wall or a local field can do that to a small region, which hardly adds to `departure`.
        But the mean of f0 / g is the share of f0 that the particles reach, so it falls below 1.
        """
        missed = 1 - self._ratio[0]
        noise = departure * np.maximum(6 / np.sqrt(self._counts), 0.01) + 10 / self._counts
        # The square of the departure is about the share of the box that is disturbed.
        harmful = (self.beta * missed > 0.03 * departure**2) & (missed * self._cells > 0.05)
        return (missed > noise) & harmful

    def moments_taken_off(self) -> np.ndarray:
        """The sums of 1, v and |v|^2 in each cell, as (moment, group and node)."""
        taken = self.beta * self._ratio[0] * self._groups.share
        return self._groups.summed(self._moments * taken) / self._cells
