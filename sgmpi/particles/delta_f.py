"""Delta-f: a uniform plasma f0 as a control variate, which fades as the true plasma leaves it.

The particles move just as they do without it. Each keeps g, the phase-space density that it was
drawn from, and deposits the weight 1 - beta f0(v) / g. What they take off in all is given back
evenly. Each component has its own f0 and beta at each node.
"""

import math
from collections.abc import Sequence

import numpy as np

from sgmpi.case import Case
from sgmpi.case.physics.coverage import LARGEST_RATIO, beta_for
from sgmpi.case.physics.distribution import (
    DELTA_F_INTERVALS,
    VelocityDistribution,
    read_delta_f_table,
)
from sgmpi.particles.kernels import KernelSpec
from sgmpi.particles.partition import Partition
from sgmpi.particles.species_constants import SpeciesConstants


class _Columns:
    """Where each part of f0 lies in a row of the kernels' table, for d velocity components."""

    def __init__(self, d: int, *, non_maxwellian: bool) -> None:
        self.beta = 0
        self.drifts = slice(1, 1 + 2 * d, 2)
        self.exponents = slice(2, 1 + 2 * d, 2)  # the factor of each (v - drift)^2 in log2(f0)
        # The rest are there only if some component has a distribution of its own.
        self.v_factor = 1 + 2 * d  # 1 / thermal speed, for a formula in v
        self.speed_factors = slice(2 + 2 * d, 2 + 3 * d)  # their squares, for a formula in speed
        self.distribution = slice(2 + 3 * d, 3 + 3 * d + DELTA_F_INTERVALS)
        self.count = self.distribution.stop if non_maxwellian else 1 + 2 * d


class DeltaF:
    """The uniform plasma f0 of each component, and the share beta of it that is taken off.

    Arrays begin with (component, node), for the nodes of `constants`. Velocities are in each
    component's own unit.

    Attributes
    ----------
    departure : ndarray
        The largest root mean square of 1 - f0 / g so far, which sets beta. Checkpoints keep it.
    table : ndarray
        Beta and f0 as the kernels read them, as (component, node, column).
    """

    def __init__(self, case: Case, spec: KernelSpec, constants: SpeciesConstants) -> None:
        plasma, own = case.plasma, constants.own
        self._constants = constants
        self._cells = case.mesh.cells
        self._counts = np.array(Partition.of(case).counts)[:, None]
        self._components = plasma.components
        self._fit = plasma.fit_for_delta_f[:, own]
        self.departure = np.zeros(self._fit.shape)
        self._mean_ratio = np.ones(self._fit.shape)  # of f0 / g, at the last deposit
        self._mean_square_ratio = np.ones(self._fit.shape)

        units = constants.units[:, None, None]
        temperature = np.array([each.mean_temperature[own] for each in plasma.components])
        self._temperature = np.where(self._fit[..., None], temperature, 1.0)
        drift = np.array([each.mean_drift[own] for each in plasma.components]) / units
        thermal_speed = np.sqrt(self._temperature / plasma.masses[:, own, None]) / units
        self._moments = self._moments_of_f0(drift, thermal_speed)

        self._columns = _Columns(spec.velocity_dimensions, non_maxwellian=spec.non_maxwellian)
        self.table = np.zeros((*self._fit.shape, self._columns.count))
        self.table[..., self._columns.drifts] = drift
        self.table[..., self._columns.exponents] = -math.log2(math.e) / (2 * thermal_speed**2)
        for j, component in enumerate(plasma.components):
            for nodes in plasma.formulas.equivalent_nodes(*component.distribution):
                held = nodes[(nodes >= own.start) & (nodes < own.stop)] - own.start
                if len(held) and (distribution := component.distribution_at(nodes[0])):
                    self._tabulate(distribution, j, held, thermal_speed[j, held])

    def _moments_of_f0(self, drift: np.ndarray, thermal_speed: np.ndarray) -> np.ndarray:
        """Return the means of 1, v and |v|^2 over f0, as (moment, component, node)."""
        own = self._constants.own
        mean = np.array([each.outline["mean"][own] for each in self._components])
        square = np.array([each.outline["square"][own] for each in self._components])
        velocity = np.moveaxis(drift + thermal_speed * mean, 2, 0)
        squares = drift**2 + 2 * drift * thermal_speed * mean + thermal_speed**2 * square
        return np.array([np.ones(self._fit.shape), *velocity, squares.sum(axis=2)])

    def _tabulate(
        self,
        distribution: VelocityDistribution,
        component: int,
        nodes: np.ndarray,
        thermal_speed: np.ndarray,
    ) -> None:
        """Put a distribution in the Maxwellian's place, for the velocities that it shapes."""
        table, columns = self.table[component], self._columns
        table[nodes, columns.distribution] = distribution.delta_f_table()
        if distribution.isotropic:
            table[nodes, columns.exponents] = 0
            table[nodes, columns.speed_factors] = thermal_speed**-2
        else:
            table[nodes, columns.exponents.start] = 0
            table[nodes, columns.v_factor] = 1 / thermal_speed[:, 0]

    @property
    def beta(self) -> np.ndarray:
        """The share of f0 that is taken off: 1 while delta-f holds, and 0 once it has faded."""
        return self._fit * beta_for(self.departure)

    def update_table(self) -> None:
        """Put the present beta in `table`."""
        self.table[..., self._columns.beta] = self.beta

    def labels(
        self,
        component: int,
        node: int,
        density: np.ndarray,
        velocities: np.ndarray,
        temperatures: Sequence[np.ndarray],
    ) -> np.ndarray:
        """Return the number that each new particle keeps: the peak of f0 over its own g.

        Parameters
        ----------
        component, node : int
            Which particles these are. The node is counted among this model's own.
        density : ndarray
            The density at each particle, over the mean density.
        velocities : ndarray
            Their velocities in thermal speeds about the drift, as (velocity component, particle).
        temperatures : sequence of ndarray
            The temperature at each particle, for each velocity component.
        """
        if not self._fit[component, node]:
            return np.zeros(len(density))
        row, columns = self.table[component, node], self._columns
        maxwellian = row[columns.exponents] != 0
        log_shape = -(velocities[maxwellian] ** 2).sum(axis=0) / 2
        if self._components[component].distribution:
            # It is read from the kernels' own table, so that the table's errors cancel in f0 / g.
            in_v = row[columns.v_factor] != 0
            argument = velocities[0] if in_v else np.sqrt((velocities**2).sum(axis=0))
            log_shape += math.log(2) * read_delta_f_table(row[columns.distribution], argument)
        pairs = zip(temperatures, self._temperature[component, node], strict=True)
        widths = np.sqrt(math.prod(own / mean for own, mean in pairs))
        return widths * np.exp(-log_shape) / density

    def measure(self, sums: np.ndarray) -> None:
        """Keep a deposit's weighted sums of f0 / g and of its square, as (2, component, node)."""
        share = self._constants.share
        self._mean_ratio, self._mean_square_ratio = sums / np.where(share > 0, share, np.inf)

    def fade(self) -> None:
        """Lower beta as the last measure asks.

        This is done only at the start of a step, so that a deposit can be repeated.
        """
        square = 1 - 2 * self._mean_ratio + self._mean_square_ratio
        departure = np.sqrt(np.maximum(square, 0))
        np.maximum(self.departure, departure, out=self.departure)
        self.departure[self._has_hole(departure)] = math.sqrt(LARGEST_RATIO)

    def _has_hole(self, departure: np.ndarray) -> np.ndarray:
        """Return where the particles have left a part of f0, so that some cells are biased.

        A wall or a local field can do that to a small region, which hardly adds to `departure`.
        But the mean of f0 / g is the share of f0 that the particles reach, so it falls below 1.
        """
        missed = 1 - self._mean_ratio
        noise = departure * np.maximum(6 / np.sqrt(self._counts), 0.01) + 10 / self._counts
        # The square of the departure is about the share of the box that is disturbed.
        harmful = (self.beta * missed > 0.03 * departure**2) & (missed * self._cells > 0.05)
        return (missed > noise) & harmful

    def moments_taken_off(self) -> np.ndarray:
        """Return the sums of 1, v and |v|^2 to give back to each cell, as (moment, row).

        There is a row for each species and node.
        """
        taken = self.beta * self._mean_ratio * self._constants.share
        return self._constants.sum_by_species(self._moments * taken) / self._cells
