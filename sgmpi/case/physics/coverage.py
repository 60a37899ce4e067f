"""Whether a component's particles cover the uniform plasma f0 that delta-f takes off.

Particles are drawn from the true plasma g, and each stands for f0 with the ratio w = f0 / g. Where
g is far below f0, a cell's particles never reach that part of f0, or do so rarely and with a huge
ratio. The first is a bias and the second is noise. Delta-f fades when the ratios scatter in the box
as a whole, so the danger is a small region, which hardly shows in that measure.

Here the ratios are worked out over position and velocity, before any particle is loaded.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sgmpi.case.formulas.sampling import Sampling
from sgmpi.case.physics.distribution import VelocityDistribution

LARGEST_RATIO = 2.0**10  # The kernels cap f0 / g at this same number.
_HALF_WAY = 0.4  # the root mean square of 1 - f0 / g at which beta is a half

_MOST_BIAS = 0.01  # in a cell's density, as a share of the mean density
_MOST_VARIANCE = 4.0  # in a cell, against that of as many independent plain particles
_HARMLESS_NOISE = 0.01  # in a cell's density, as a share of the mean density

_VELOCITIES = 1024  # the points of the quadrature over f0
_MOST_STATES = 1024
_FINEST_STEP = 0.04  # between the states that are told apart


def beta_for(departure: np.ndarray) -> np.ndarray:
    """Return the share of f0 that delta-f takes off, given the root mean square of 1 - f0 / g."""
    return 1 / (1 + (departure / _HALF_WAY) ** 4)


@functools.cache
def _normal_numbers(components: int) -> np.ndarray:
    """Return evenly spread standard normal numbers, as (component, point), in opposite pairs."""
    from scipy import special  # It is slow to import, and only the root makes this check.

    steps = np.array([1 / _VELOCITIES, (5**0.5 - 1) / 2, 2**0.5 - 1])[:components]
    half = special.ndtri(np.outer(steps, np.arange(_VELOCITIES // 2) + 0.5) % 1)
    return np.hstack([half, -half])


class LocalPlasma(NamedTuple):
    """A component at the points of a sampling, in the terms of f0. The arrays broadcast."""

    density: np.ndarray  # over the mean density
    drifts: Sequence[np.ndarray]  # less the mean, in f0's thermal speeds, for each component
    temperatures: Sequence[np.ndarray]  # over the mean, for each velocity component

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape that its arrays broadcast to."""
        arrays = self.density, *self.drifts, *self.temperatures
        return np.broadcast_shapes(*(each.shape for each in arrays))


class Coverage:
    """The test of one component at one node.

    Parameters
    ----------
    local : LocalPlasma
        The component at the sampling's points. Its density and temperatures must be positive.
    sampling : Sampling
        The points, and the cells that they lie in.
    distribution : VelocityDistribution or None
        The shape of its velocity distribution, or None for a Maxwellian.
    width : float
        The width of that distribution's peak, in thermal speeds.
    count : float
        The number of its particles.
    cells : int
        The number of cells in the run's own mesh.
    """

    def __init__(
        self,
        local: LocalPlasma,
        sampling: Sampling,
        distribution: VelocityDistribution | None,
        width: float,
        count: float,
        cells: int,
    ) -> None:
        self._sampling = sampling
        self._distribution = distribution
        self._count = count
        self._in_cell = count / cells
        # A cell rarely has a particle whose ratio is over the number of particles in the cell.
        self._reach = np.clip(self._in_cell, 32, LARGEST_RATIO)

        self._velocities = _normal_numbers(len(local.drifts)).copy()
        if distribution:
            distribution.draw(self._velocities)

        # Places where the plasma is nearly the same share a state, which is worked out only once.
        examples, self._state_at = _states(local, width)

        def of_states(values: np.ndarray) -> np.ndarray:
            return np.broadcast_to(values, local.shape).flat[examples][:, None]

        self._density = of_states(local.density)
        self._drifts = np.array([of_states(each) for each in local.drifts])
        self._widths = np.sqrt([of_states(each) for each in local.temperatures])
        self._ratios = self._ratios_if_drawn_at(self._velocities)
        self._beta = self._first_beta()

    def _log_density(self, velocities: np.ndarray) -> np.ndarray:
        if self._distribution:
            return self._distribution.log_density(velocities)
        return -(velocities**2).sum(axis=0) / 2

    def _ratios_if_drawn_at(self, origins: np.ndarray) -> np.ndarray:
        """Return f0 / g as (state, velocity), for particles that were loaded with these velocities.

        The particles now have the quadrature's own velocities.
        """
        in_local_terms = (origins[:, None] - self._drifts) / self._widths
        exponent = self._log_density(self._velocities) - self._log_density(in_local_terms)
        return np.exp(np.clip(exponent, -100, 100)) * self._widths.prod(axis=0) / self._density

    def _first_beta(self) -> float:
        """Return the beta that the run will start with, from the ratios that its particles have."""
        volumes = np.bincount(self._state_at.ravel()) / self._state_at.size
        ratios = self._ratios.ravel()
        of_f0 = np.repeat(volumes / _VELOCITIES, _VELOCITIES)
        of_g = of_f0 / ratios
        # The largest ratios are left out, as far as under two particles are expected to have them.
        bins = (4 * np.log2(np.maximum(ratios, 1))).astype(int)
        particles_beyond = self._count * np.cumsum(np.bincount(bins, of_g)[::-1])[::-1]
        seen = (particles_beyond[bins] >= 2) | (bins == 0)
        capped = np.minimum(ratios[seen], LARGEST_RATIO)
        mean_square = 1 + (of_g[seen] * capped * (capped - 2)).sum()
        return float(beta_for(np.sqrt(max(mean_square, 0))))

    def _in_cells(self, of_states: np.ndarray) -> np.ndarray:
        return self._sampling.cell_average(of_states[self._state_at])

    def _failing_cells(self, ratios: np.ndarray) -> np.ndarray:
        """Return the cells that these ratios would leave biased, or far noisier than need be."""
        beta = self._beta
        reached = ratios < self._reach
        share_reached = self._in_cells(reached.mean(axis=1))
        # What is missed alike in every cell does no harm, since it is not given back either.
        usual_share = self._in_cells((self._ratios < self._reach).mean(axis=1)).mean()
        bias = beta * abs(share_reached - usual_share)

        # A cell's variance comes from the scatter of its particles' weights, and from that of their
        # number. The second counts for less, because quiet loading spaces the particles evenly.
        density = self._in_cells(self._density[:, 0])
        squares = self._in_cells((ratios * reached).mean(axis=1))
        of_weights = beta**2 * (squares - share_reached**2 / density)
        of_number = (density - beta * share_reached) ** 2 / density
        variance = of_weights + of_number / 4
        noisy = variance > _MOST_VARIANCE * np.maximum(density, 1)
        noisy &= variance / self._in_cell > _HARMLESS_NOISE**2
        return (bias > _MOST_BIAS) | noisy

    def fails_at_start(self) -> bool:
        """Return whether the particles fail to cover f0 in some cell, as they are loaded."""
        return bool(self._failing_cells(self._ratios).any())

    def fails_at_walls(self, axis: int, mean_drift: float) -> bool:
        """Return whether they fail to cover f0 next to a wall, as soon as they bounce off it.

        All that moves away from a wall was loaded with the opposite velocity. `mean_drift` is
        that of f0 along the axis, in its thermal speeds.
        """
        velocity = self._velocities[axis] + mean_drift
        origins = self._velocities.copy()
        origins[axis] = -velocity - mean_drift
        reflected = self._ratios_if_drawn_at(origins)
        at_low_wall = self._failing_cells(np.where(velocity > 0, reflected, self._ratios))
        at_high_wall = self._failing_cells(np.where(velocity < 0, reflected, self._ratios))
        return bool(at_low_wall.take(0, axis).any() or at_high_wall.take(-1, axis).any())


def _states(local: LocalPlasma, width: float) -> tuple[np.ndarray, np.ndarray]:
    """Sort the points into states: groups in which the plasma is nearly the same.

    Return the flat index of one point in each state, and the state of every point.
    """
    coordinates = [
        np.log(local.density) / 2,
        *(np.arcsinh(drift / width) for drift in local.drifts),
        *(np.log(temperature) for temperature in local.temperatures),
    ]

    def labels(step: float) -> np.ndarray:
        """Return a number for each point, which has one digit in base 511 for each coordinate."""
        label = np.zeros((), np.int64)
        for each in coordinates:
            label = 511 * label + np.clip(np.rint(each / step), -255, 255).astype(np.int64)
        return label

    step = _FINEST_STEP
    first_labels = labels(step)
    if first_labels.min() == first_labels.max():  # A faint wave ends here, at little cost.
        return np.zeros(1, int), np.zeros([1] * len(local.shape), int)
    _, examples, state_at = np.unique(first_labels.ravel(), return_index=True, return_inverse=True)
    while len(examples) > _MOST_STATES:
        step *= 1.5
        coarser = labels(step).ravel()[examples]
        _, kept, merged = np.unique(coarser, return_index=True, return_inverse=True)
        examples = examples[kept]
        state_at = merged[state_at]
    return examples, state_at.reshape(local.shape)
