"""Making the particles that a source gives in one step."""

import math
from typing import NamedTuple

import numpy as np

from sgmpi.particles.kernels.jit import kernel
from sgmpi.particles.kernels.pool import Pool, append
from sgmpi.particles.kernels.random import normal_quantile, random_bits, to_uniform
from sgmpi.particles.kernels.tracing import inline
from sgmpi.particles.kernels.wall_events import (
    Flight,
    depart,
    field_at_wall,
    fits,
    put_on_wall,
    renamed,
    tally,
)


class Births(NamedTuple):
    """What stays the same of a source. Its particles are numbered from the start of the run."""

    wall: int  # twice the number of axes, for the volume
    species: np.ndarray
    patches: np.ndarray  # (axis,)
    # A particle's uniform numbers choose its patch, its place in that, and then its velocities.
    keys: np.ndarray
    strides: np.ndarray  # the steps of a lattice for those numbers; empty if they are random
    rank: int  # This rank makes the particles whose numbers leave this remainder.
    ranks: int


class Supply(NamedTuple):
    """A source at one time. Velocities are in each species' unit."""

    cumulative: np.ndarray  # (node, patch): the running sum of its flow
    drift: np.ndarray  # (species, node, patch or 1, velocity component)
    thermal_speed: np.ndarray


@inline
def _draw(births: Births, number: int, which: int) -> float:
    if len(births.strides):
        return to_uniform(births.keys[which] + np.uint64(number) * births.strides[which])
    return to_uniform(random_bits(births.keys[which], number))


@inline
def _flux_above(v: float, drift: float) -> float:
    gap = (v - drift) / math.sqrt(2.0)
    return math.exp(-gap * gap) + drift * math.sqrt(math.pi / 2) * math.erfc(gap)


@inline
def inward_speed(drift: float, thermal: float, share: float) -> float:
    """Return the speed that this share of a drifting Maxwellian's flux through a plane exceeds."""
    if not drift < 1e6 * thermal:
        return drift
    v = math.sqrt(-2 * math.log(share))
    if drift == 0:
        return thermal * v
    u = max(drift / thermal, -20.0)
    wanted = share * _flux_above(0.0, u)
    # The flux's logarithm is concave, so Newton's method cannot overshoot from above.
    v += max(u, 0.0) + 0.5
    for _ in range(40):
        above = _flux_above(v, u)
        change = math.log(above / wanted) * above / (v * math.exp(-((v - u) ** 2) / 2))
        v += change
        if not abs(change) > 1e-7:
            break
    return thermal * max(v, 0.0)


@inline
def _patch_of(cumulative: np.ndarray, share: float) -> int:
    wanted, low, high = share * cumulative[-1], 0, len(cumulative) - 1
    while low < high:
        middle = (low + high) // 2
        low, high = (low, middle) if wanted < cumulative[middle] else (middle + 1, high)
    return low


@kernel
def give_birth(
    pool: Pool,
    flight: Flight,
    births: Births,
    supply: Supply,
    potentials: tuple[np.ndarray, ...],
    before: np.ndarray,
    after: np.ndarray,
) -> None:
    """Add this rank's share of a source's new particles to the pool, which must have room.

    At each node, the number that it has given rises from `before` to `after`. Those need not be
    whole. One from a wall has flown since the moment when the count passed its own number.
    """
    if not fits(flight, pool):
        return
    particle, axes, wall = flight.particle[0], len(pool.cells), births.wall
    components = len(particle) - axes
    for node in range(len(before)):
        first = int(before[node] + 0.5)
        first += (births.rank - first) % births.ranks
        for number in range(first, int(after[node] + 0.5), births.ranks):
            patch = _patch_of(supply.cumulative[node], _draw(births, number, 0))
            own = min(patch, supply.drift.shape[2] - 1)
            for member, species in enumerate(births.species):
                rest = patch
                for a in range(axes - 1, -1, -1):
                    place = rest % births.patches[a] + _draw(births, number, 1 + a)
                    particle[a] = place * pool.cells[a] / births.patches[a]
                    rest //= births.patches[a]
                drift = supply.drift[member, node, own]
                thermal = supply.thermal_speed[member, node, own]
                for c in range(components):
                    u = _draw(births, number, 1 + axes + member * components + c)
                    if wall < 2 * axes and c == wall // 2:
                        inward = 1 - 2 * (wall % 2)
                        particle[axes + c] = inward * inward_speed(inward * drift[c], thermal[c], u)
                    else:
                        particle[axes + c] = drift[c] + thermal[c] * normal_quantile(u)
                put_on_wall(pool, wall, particle)
                tally(flight, potentials, wall, species, node, particle, False)
                if wall < 2 * axes:
                    age = (after[node] - 0.5 - number) / (after[node] - before[node])
                    field = field_at_wall(pool, flight, wall, node, particle)
                    kick = field * flight.impulse[species, node]
                    depart(wall, particle, flight.crossed[species, node], kick, age)
                name = renamed(int(np.int64(births.keys[0])), number * len(births.species) + member)
                append(pool, species, node, particle, name)
