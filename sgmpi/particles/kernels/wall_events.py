"""What happens to the particles that have passed a wall: reflection, absorption and emission.

Few do in any step, so they are taken one at a time. Each is put back where it met the wall, and
whatever leaves from there flies for the rest of the step. Random numbers come from a particle's
name, and sums are of whole numbers, so nothing depends on the order or on the ranks.

A stored velocity is that of the middle of the step. The field across the wall turns it into the
velocity at the wall, and back. Without that, a beam would enter in bunches, one for each step.
"""

import math
from typing import NamedTuple

import numpy as np

from sgmpi.particles.kernels.jit import kernel
from sgmpi.particles.kernels.pool import Pool, append, has_room, is_well_formed, load, remove, store
from sgmpi.particles.kernels.random import normal_quantile, random_bits, to_uniform
from sgmpi.particles.kernels.tracing import inline

# What is tallied, for each wall and species. The last is the potential energy that has left.
ABSORBED, EMITTED, ENERGY_OUT, ENERGY_IN, POTENTIAL_OUT = range(5)
ENERGY_STEP = 2.0**-24  # Energies are tallied in this share of a particle's at its unit of speed.
_INSIDE = 1 - 2.0**-50
_RUNAWAY = 100  # A particle that has passed a wall by so many boxes has run away.
_DRAWS = 8  # the random numbers that are set aside for each decision


class Flight(NamedTuple):
    """What a particle that leaves a wall needs. Arrays begin with (species, node)."""

    crossed: np.ndarray  # (..., axis): the cells that a unit velocity crosses in its own step
    energy: np.ndarray  # the kinetic energy at the unit of speed
    charge: np.ndarray
    impulse: np.ndarray  # the change of velocity that a unit field gives in its own step
    field: np.ndarray  # (node, cell, component): at the cell centres, with guard cells
    guards: int
    tallies: np.ndarray  # (wall or else the volume, species, what is tallied, node)
    particle: np.ndarray  # scratch for two particles


@inline
def fits(flight: Flight, pool: Pool) -> bool:
    """Return True, for the same reason as `is_well_formed` does."""
    lengths = flight.crossed.shape[2], flight.particle.shape[1]
    return is_well_formed(pool) and lengths == (len(pool.axes), len(pool.variables))


class WallTables(NamedTuple):
    """What the walls do. Speeds are in each species' unit."""

    reflection: np.ndarray  # (wall, species, node)
    thermal_speed: np.ndarray  # the same. It is zero where particles are not returned.
    emissions: np.ndarray  # (emission,): its wall, the species that causes it, and that emitted
    yields: np.ndarray  # (emission, node, energy)
    yield_scale: tuple[float, float]  # the logarithm of the first energy, and of the next's ratio
    emitted_speed: np.ndarray  # (emission, node): the thermal speed
    subcycles: np.ndarray  # (species,)
    energy_bins: np.ndarray  # (species,): the low end, and a bin's width


@inline
def uniform(name: int, draw: int) -> float:
    """Return the uniform random number of this name and index."""
    return to_uniform(random_bits(np.uint64(name), draw))


@inline
def renamed(name: int, salt: int) -> int:
    """Return a new name, made from an old one and a number."""
    return int(np.int64(random_bits(np.uint64(name), salt)))


@inline
def speed_squared(particle: np.ndarray, axes: int) -> float:
    """Return the square of a particle's speed."""
    total = 0.0
    for v in particle[axes:]:
        total += v * v
    return total


@inline
def tally(
    flight: Flight,
    potentials: tuple[np.ndarray, ...],
    wall: int,
    species: int,
    node: int,
    particle: np.ndarray,
    leaving: bool,
) -> None:
    """Count a particle that leaves or enters the box, at a wall or else in the volume.

    `potentials` has each axis's walls as (node, x, y, z), with a length of 1 where constant.
    """
    axes, own = flight.crossed.shape[2], flight.tallies[wall, species]
    own[ABSORBED if leaving else EMITTED, node] += 1
    energy = np.rint(speed_squared(particle, axes) / ENERGY_STEP)
    own[ENERGY_OUT if leaving else ENERGY_IN, node] += energy
    if wall < 2 * axes:
        table, index = potentials[wall // 2][node], 0
        for a in range(axes):
            place = wall % 2 if a == wall // 2 else min(int(particle[a]), table.shape[a] - 1)
            index = index * table.shape[a] + max(place, 0)
        potential = flight.charge[species, node] * table.flat[index] / flight.energy[species, node]
        own[POTENTIAL_OUT, node] += np.rint(potential / ENERGY_STEP) * (1 if leaving else -1)


@inline
def fly(particle: np.ndarray, crossed: np.ndarray, time: float) -> None:
    """Move a particle in a straight line, for this share of its step."""
    for a in range(len(crossed)):
        particle[a] += particle[len(crossed) + a] * crossed[a] * time


@inline
def field_at_wall(pool: Pool, flight: Flight, wall: int, node: int, particle: np.ndarray) -> float:
    """Return the whole electric field across a wall, where a particle stands on it."""
    axes, inside, beyond = len(pool.cells), 0, 0
    for a in range(axes):
        length, cell = int(pool.cells[a]) + 2 * flight.guards, int(particle[a]) + flight.guards
        outwards = (2 * (wall % 2) - 1) * min(flight.guards, 1) if a == wall // 2 else 0
        inside, beyond = inside * length + cell, beyond * length + cell + outwards
    total = 0.0
    for column in range(wall // 2, min(flight.field.shape[2], 2 * axes), axes):
        total += flight.field[node, inside, column] + flight.field[node, beyond, column]
    return total / 2


@inline
def depart(wall: int, particle: np.ndarray, crossed: np.ndarray, kick: float, time: float) -> None:
    """Let a particle fly from a wall for this share of its step, whose whole kick is given.

    One that the field turns back meanwhile waits at the wall, and meets it in the next step.
    """
    a, across = wall // 2, len(crossed) + wall // 2
    start, speed = particle[a], particle[across]
    fly(particle, crossed, time)
    moved = (speed + kick * time / 2) * time * crossed[a]
    if moved * (1 - 2 * (wall % 2)) < 0:
        particle[a], particle[across] = start, -speed - kick / 2
    else:
        particle[a], particle[across] = start + moved, speed + kick * (time - 0.5)


@inline
def _arrive(particle: np.ndarray, across: int, kick: float, ago: float) -> None:
    """Change the velocity across a wall to the one with which the particle met it."""
    v = particle[across]
    particle[across] = math.copysign(math.sqrt(abs((v + kick / 2) ** 2 - 2 * kick * v * ago)), v)


@inline
def put_on_wall(pool: Pool, wall: int, particle: np.ndarray) -> None:
    """Put a particle just inside a wall, and wrap or clip its other coordinates into the box."""
    for a, cells in enumerate(pool.cells):
        if a == wall // 2:
            particle[a] = wall % 2 * cells
        elif not pool.walled[a]:
            particle[a] -= cells * np.floor(particle[a] / cells)
        particle[a] = min(max(particle[a], 0.0), cells * _INSIDE)


@inline
def _leave_wall(particle: np.ndarray, axes: int, wall: int, speed: float, name: int) -> None:
    """Give a particle a velocity from the flux of a Maxwellian that stands behind a wall."""
    for c in range(len(particle) - axes):
        u = uniform(name, 1 + c)
        if c == wall // 2:
            particle[axes + c] = speed * math.sqrt(-2 * math.log(u)) * (1 - 2 * (wall % 2))
        else:
            particle[axes + c] = speed * normal_quantile(u)


@inline
def _first_wall(pool: Pool, particle: np.ndarray, crossed: np.ndarray) -> tuple[int, float]:
    """Return the wall that a particle met first, or -1, and how long ago as a share of its step."""
    wall, longest = -1, -1.0
    for a, cells in enumerate(pool.cells):
        x = particle[a]
        if not pool.walled[a] or 0 <= x < cells:
            continue
        side = int(x > 0)
        speed = particle[len(crossed) + a] * crossed[a]
        if not abs(x) < _RUNAWAY * cells:
            return 2 * a, math.nan
        if speed * (2 * side - 1) <= 0:  # Only rounding has put it there.
            particle[a] = side * cells * _INSIDE
        elif (x - side * cells) / speed > longest:
            wall, longest = 2 * a + side, (x - side * cells) / speed
    return wall, longest


@inline
def _yield(tables: WallTables, emission: int, node: int, energy: float) -> float:
    row = tables.yields[emission, node]
    if len(row) == 1:
        return float(row[0])
    first, ratio = tables.yield_scale
    place = min(max((math.log(energy + 1e-300) - first) / ratio, 0.0), len(row) - 1.000001)
    return float(row[int(place)] + place % 1 * (row[int(place) + 1] - row[int(place)]))


@inline
def _emit_secondaries(
    pool: Pool,
    flight: Flight,
    tables: WallTables,
    potentials: tuple[np.ndarray, ...],
    cause: tuple[int, int, int],
    name: int,
    ago: float,
    field: float,
) -> None:
    """Emit what an absorbed particle knocks out. `cause` has its wall, species and node."""
    wall, species, node = cause
    parent, child, axes = flight.particle[0], flight.particle[1], len(pool.cells)
    energy = speed_squared(parent, axes) * flight.energy[species, node]
    for e, (at, by, emitted) in enumerate(tables.emissions):
        if at != wall or by != species:
            continue
        family = renamed(name, _DRAWS + e)
        for j in range(int(_yield(tables, e, node, energy) + uniform(family, 0))):
            own = renamed(family, 1 + j)
            for a in range(axes):
                child[a] = parent[a]
            _leave_wall(child, axes, wall, tables.emitted_speed[e, node], own)
            tally(flight, potentials, wall, emitted, node, child, False)
            time = ago * min(1.0, tables.subcycles[species] / tables.subcycles[emitted])
            kick = field * flight.impulse[emitted, node]
            depart(wall, child, flight.crossed[emitted, node], kick, time)
            append(pool, emitted, node, child, own)


@inline
def _room_for_secondaries(pool: Pool, tables: WallTables, node: int) -> bool:
    room = True
    for emission in tables.emissions:
        room &= has_room(pool, emission[2], node, len(tables.emissions))
    return room


@kernel
def meet_walls(
    pool: Pool,
    flight: Flight,
    tables: WallTables,
    potentials: tuple[np.ndarray, ...],
    histograms: np.ndarray,
    weights: np.ndarray,
    step: int,
) -> bool:
    """Deal with every particle that is not yet known to be in the box.

    Return False if the pool has no room for what is emitted; a later call then goes on from there.
    `histograms` (wall, species, bin, node) counts the arrivals' energies with each node's weight,
    unless it is empty. Its last bin has those outside the others.
    """
    if not fits(flight, pool):
        return True
    particle, axes = flight.particle[0], len(pool.cells)
    for node in range(pool.counts.shape[1]):
        species = 0
        while species < len(pool.counts):
            index = pool.checked[species, node]
            if index == pool.counts[species, node]:
                species += 1
                continue
            if not _room_for_secondaries(pool, tables, node):
                return False
            name = load(pool, species, node, index, particle)
            crossed = flight.crossed[species, node]
            wall, ago = _first_wall(pool, particle, crossed)
            if wall < 0:
                store(pool, species, node, index, particle, name)
                pool.checked[species, node] += 1
                continue
            if math.isnan(ago):
                flight.tallies[wall, species, ENERGY_OUT, node] = ago
                remove(pool, species, node, index)
                continue

            name = renamed(name, step)  # Each meeting has random numbers of its own.
            fly(particle, crossed, -ago)
            put_on_wall(pool, wall, particle)
            field = field_at_wall(pool, flight, wall, node, particle)
            kick = field * flight.impulse[species, node]
            _arrive(particle, axes + wall // 2, kick, ago)
            if uniform(name, 0) < tables.reflection[wall, species, node]:
                particle[axes + wall // 2] *= -1
            else:
                tally(flight, potentials, wall, species, node, particle, True)
                if len(histograms):
                    low, width = tables.energy_bins[species]
                    energy = speed_squared(particle, axes) * flight.energy[species, node]
                    place, bins = (energy - low) / width, histograms.shape[2] - 1
                    column = int(place) if 0 <= place < bins else bins
                    histograms[wall, species, column, node] += weights[node]
                cause = wall, species, node
                _emit_secondaries(pool, flight, tables, potentials, cause, name, ago, field)
                speed = tables.thermal_speed[wall, species, node]
                if speed == 0:
                    remove(pool, species, node, index)
                    species = 0  # What it has emitted may be of an earlier species.
                    continue
                _leave_wall(particle, axes, wall, speed, name)
                tally(flight, potentials, wall, species, node, particle, False)
            depart(wall, particle, crossed, kick, ago)
            store(pool, species, node, index, particle, name)
            species = 0
    return True
