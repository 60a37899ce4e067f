"""Collisions with a neutral gas, by the null-collision method. docs/gas.md states it.

A particle's trials come at random times within its step, at a rate that bounds its true collision
frequency at its own speed. Most particles have none, which a hash of their names alone shows. So no
bound is shared between particles, and nothing depends on the ranks.
"""

import math
from typing import NamedTuple

import numpy as np

from sgmpi.particles.kernels import TILE
from sgmpi.particles.kernels.jit import kernel
from sgmpi.particles.kernels.pool import Pool, append, has_room, load, remove, set_aside, store
from sgmpi.particles.kernels.random import normal_quantile
from sgmpi.particles.kernels.tracing import inline
from sgmpi.particles.kernels.wall_events import (
    ABSORBED,
    EMITTED,
    ENERGY_IN,
    ENERGY_OUT,
    ENERGY_STEP,
    Flight,
    fits,
    fly,
    renamed,
    speed_squared,
    uniform,
)

KINDS = "elastic", "excitation", "ionization", "attachment", "backscatter"
_IONIZATION, _ATTACHMENT, _BACKSCATTER = 2, 3, 4
# What is tallied for each process: its collisions, those beyond its table, and the energy lost.
COLLISIONS, BEYOND, ENERGY_LOST = range(3)
RATE_STEP = 2.0**-32  # Chances of ionisation are summed in multiples of this.
AT_ONCE = 32 * TILE  # particles that are searched for trials
_MOST_TRIALS = TILE - 1  # So one particle's offspring in a step fit in a tile.

PROCESS = np.dtype([(name, np.int64) for name in ("gas", "kind", "made")])
# The record of a process at a node. Speeds are in its species' unit, and energies in eV.
AT_NODE = np.dtype(
    [
        ("column", np.int64),  # in `GasTables.cross_sections`
        ("rate", float),  # the collisions in a step, for a unit of speed and of that column
        ("energy", float),  # in the centre-of-mass frame, at a unit of relative speed
        ("loss", float),
        ("end", float),  # of its table
        ("atom_speed", float),  # the thermal one
        ("atom_share", float),  # of the pair's mass
        ("made_speed", float),  # the unit of speed, in that of the species that it makes
    ]
)


class Octaves(NamedTuple):
    """A grid that has 2^bits even steps from each power of two to the next."""

    lowest: float  # a power of two
    bits: int


class GasTables(NamedTuple):
    """The processes of all gases."""

    starts: np.ndarray  # (species + 1,): the processes of a species go from its start to the next
    processes: np.ndarray  # (process,) of `PROCESS`
    at_nodes: np.ndarray  # (node, process) of `AT_NODE`
    cross_sections: np.ndarray  # (energy, column)
    energy_grid: Octaves
    fill: np.ndarray  # (gas, node, x, y, z): its density over its peak, with a length of 1 if even
    bounds: np.ndarray  # (species, node, level): the trials in a step. They rise with the level.
    level_grid: Octaves  # of the speed squared
    timing: float  # 1 if a collision acts from its own time on, or 0 if from the step's end
    tallies: np.ndarray  # (process, what is tallied, node)


class Search(NamedTuple):
    """Scratch for `collide_with_gas`."""

    flags: np.ndarray  # (AT_ONCE,) of bytes: whether a particle's hash allows a trial
    words: np.ndarray  # the same, eight at a time
    busy: np.ndarray  # the indices of the words that are not zero
    listed: np.ndarray  # (AT_ONCE + 1,): the indices of particles
    chances: np.ndarray  # and their uniform random numbers
    atom: np.ndarray  # three normal random numbers
    waiting: np.ndarray  # (species, node): the particles that have yet to be looked at


@inline
def _place_on(grid: Octaves, value: float, points: int) -> tuple[int, float]:
    """Return the step of a grid that holds a value, and how far along that step it is."""
    above = int(np.float64(value).view(np.int64) - np.float64(grid.lowest).view(np.int64))
    shift = 52 - grid.bits
    above = min(max(above, 0), ((points - 1) << shift) - 1)
    return above >> shift, (above & ((1 << shift) - 1)) / (1 << shift)


@inline
def _bound(gas: GasTables, species: int, node: int, square: float) -> float:
    level, _ = _place_on(gas.level_grid, square, gas.bounds.shape[2] + 1)
    return float(gas.bounds[species, node, level])


@inline
def _cell(pool: Pool, particle: np.ndarray, a: int) -> int:
    x, cells = particle[a], pool.cells[a]
    inside = x if pool.walled[a] else x - cells * np.floor(x / cells)
    return int(min(inside, cells - 1)) if inside > 0 else 0


@inline
def _is_inside(pool: Pool, particle: np.ndarray) -> bool:
    inside = True
    for a, cells in enumerate(pool.cells):
        inside &= not pool.walled[a] or 0 <= particle[a] < cells
    return inside


@inline
def _meeting(
    pool: Pool, gas: GasTables, process: int, node: int, particle: np.ndarray, square: float
) -> tuple[float, int, float, float]:
    """Return what all of a gas's processes need, for a particle at this relative speed squared.

    That is the energy, its row and its place in that row, and the speed times the gas's fill.
    """
    energy = square * gas.at_nodes[node, process]["energy"]
    row, share = _place_on(gas.energy_grid, energy, len(gas.cross_sections))
    fill, index = gas.fill[gas.processes[process]["gas"], node], 0
    for a in range(len(pool.cells)):
        if fill.shape[a] > 1:
            index = index * fill.shape[a] + _cell(pool, particle, a)
    return energy, row, share, math.sqrt(square) * fill.flat[index]


@inline
def _rate(
    gas: GasTables, process: int, node: int, meeting: tuple[float, int, float, float]
) -> float:
    """Return a process's collisions in a step."""
    (energy, row, share, flow), own = meeting, gas.at_nodes[node, process]
    low, high = gas.cross_sections[row, own["column"]], gas.cross_sections[row + 1, own["column"]]
    return float((low + share * (high - low)) * own["rate"] * flow * (energy > own["loss"]))


@inline
def _relative_square(particle: np.ndarray, atom: np.ndarray, atom_speed: float) -> float:
    total = 0.0
    for c in range(3):
        total += (particle[len(particle) - 3 + c] - atom_speed * atom[c]) ** 2
    return total


@inline
def _scatter(
    particle: np.ndarray, atom: np.ndarray, atom_speed: float, share: float, speed: float, name: int
) -> None:
    """Send a particle off at this relative speed, in a random direction in the pair's frame."""
    # This is Marsaglia's way to pick a point on a sphere, which needs no sine.
    a, b, draw = 1.0, 1.0, 0
    while a * a + b * b >= 1:
        a, b, draw = 2 * uniform(name, draw) - 1, 2 * uniform(name, draw + 1) - 1, draw + 2
    across = 2 * math.sqrt(1 - a * a - b * b)
    for c, direction in enumerate((1 - 2 * (a * a + b * b), a * across, b * across)):
        v = len(particle) - 3 + c
        centre = particle[v] + share * (atom_speed * atom[c] - particle[v])
        particle[v] = centre + share * speed * direction


@inline
def _energy(particle: np.ndarray) -> float:
    return float(np.rint(speed_squared(particle, len(particle) - 3) / ENERGY_STEP))


@inline
def _collide(
    pool: Pool,
    flight: Flight,
    gas: GasTables,
    where: tuple[int, int, int],
    atom: np.ndarray,
    name: int,
    left: float,
) -> None:
    """Carry out a collision. `where` has its process, species and node.

    `left` is the share of the step that is still to come.
    """
    process, species, node = where
    particle, other, axes = flight.particle[0], flight.particle[1], len(pool.cells)
    kind, made = gas.processes[process]["kind"], gas.processes[process]["made"]
    own, tallies = gas.at_nodes[node, process], flight.tallies[2 * axes]
    atom_speed, share = own["atom_speed"], own["atom_share"]
    energy = _relative_square(particle, atom, atom_speed) * own["energy"]
    speed, lost = math.sqrt((energy - own["loss"]) / own["energy"]), _energy(particle)

    if made >= 0:
        for a in range(axes):
            other[a] = particle[a]
        for c in range(3):
            other[axes + c] = atom_speed * atom[c] * own["made_speed"]
        append(pool, made, node, other, renamed(name, 1))
        tallies[made, EMITTED, node] += 1
        tallies[made, ENERGY_IN, node] += _energy(other)
    if kind == _IONIZATION:  # The two electrons share what is left equally.
        speed /= math.sqrt(2.0)
        for variable in range(len(particle)):
            other[variable] = particle[variable]
        _scatter(other, atom, atom_speed, share, speed, renamed(name, 2))
        fly(other, flight.crossed[species, node], left * gas.timing)
        append(pool, species, node, other, renamed(name, 3))
        tallies[species, EMITTED, node] += 1
        lost -= _energy(other)
    if kind == _ATTACHMENT:
        tallies[species, ABSORBED, node] += 1
    elif kind == _BACKSCATTER:
        for c in range(3):
            particle[axes + c] = atom_speed * atom[c]
    else:
        _scatter(particle, atom, atom_speed, share, speed, renamed(name, 4))
    lost -= 0.0 if kind == _ATTACHMENT else _energy(particle)
    tallies[species, ENERGY_OUT, node] += lost
    gas.tallies[process, COLLISIONS, node] += 1
    gas.tallies[process, BEYOND, node] += energy > own["end"]
    gas.tallies[process, ENERGY_LOST, node] += lost


@inline
def _chosen_process(
    pool: Pool,
    gas: GasTables,
    species: int,
    node: int,
    particle: np.ndarray,
    atom: np.ndarray,
    mark: float,
) -> int:
    """Return the process at which the running sum of the rates passes a mark, or else -1."""
    current, meeting = -1, (0.0, 0, 0.0, 0.0)
    for process in range(gas.starts[species], gas.starts[species + 1]):
        if gas.processes[process]["gas"] != current:
            current = gas.processes[process]["gas"]
            square = _relative_square(particle, atom, gas.at_nodes[node, process]["atom_speed"])
            meeting = _meeting(pool, gas, process, node, particle, square)
        mark -= _rate(gas, process, node, meeting)
        if mark < 0:
            return process
    return -1


@inline
def _make_trials(
    pool: Pool,
    flight: Flight,
    gas: GasTables,
    where: tuple[int, int, int],
    atom: np.ndarray,
    chance: float,
    key: int,
) -> None:
    """Take a particle through the trials of the drift that it has just made.

    `where` has its species, node and index. `chance` is uniform, and gives its first trial's time.
    """
    species, node, index = where
    particle, crossed = flight.particle[0], flight.crossed[species, node]
    name = load(pool, species, node, index, particle)
    stream, left, collided = name ^ key, 1.0, False
    for _ in range(_MOST_TRIALS):
        bound = _bound(gas, species, node, speed_squared(particle, len(pool.cells)))
        if chance >= bound * left:  # Most end here, without the cost of the logarithm.
            break
        left += math.log(1 - chance) / bound
        if left <= 0:
            break
        stream = renamed(stream, 0)
        for c in range(3):
            atom[c] = normal_quantile(uniform(stream, 5 + c))
        rest = left * gas.timing
        fly(particle, crossed, -rest)  # It goes back to where it met the atom.
        if not _is_inside(pool, particle):  # It had reached a wall by then.
            fly(particle, crossed, rest)
            break
        mark = uniform(stream, 8) * bound
        process = _chosen_process(pool, gas, species, node, particle, atom, mark)
        if process >= 0:
            _collide(pool, flight, gas, (process, species, node), atom, stream, left)
            if gas.processes[process]["kind"] == _ATTACHMENT:
                remove(pool, species, node, set_aside(pool, species, node, index))
                return
            collided = True
        fly(particle, crossed, rest)
        chance = uniform(stream, 9)
    else:  # The run must stop, and not go on with too few collisions.
        gas.tallies[gas.starts[species], COLLISIONS, node] = math.nan
    if collided:  # It may now have passed a wall.
        store(pool, species, node, index, particle, name)
        if not _is_inside(pool, particle):
            set_aside(pool, species, node, index)


@inline
def _room_for_offspring(pool: Pool, node: int) -> bool:
    room = True
    for species in range(len(pool.counts)):
        room &= has_room(pool, species, node, len(pool.counts))
    return room


@inline
def _hashed(name: int, key: int) -> int:
    """Return 32 random bits. A random factor and term make those of any two names independent."""
    return int(np.uint32(np.uint32(name) * np.uint32(key | 1) + np.uint32(key >> 32)))


@inline
def _list_trials(
    pool: Pool, gas: GasTables, search: Search, where: tuple[int, int, int], key: int
) -> int:
    """List the waiting particles that may have a trial, from an index on, and return their number.

    `where` has the species, the node and that index. Each loop shortens the list without a branch,
    since the processor could not predict one.
    """
    species, node, start = where
    stop, pages = search.waiting[species, node], pool.pages[species, node]
    most = np.uint32(min(gas.bounds[species, node, -1] * 2.0**32, 2.0**32 - 1))
    for first in range(start, stop, TILE):
        names, flags = pool.names[pages[first // TILE]], search.flags[first - start :]
        for i in range(TILE):
            flags[i] = np.uint32(_hashed(names[i], key)) <= most
    words, found, kept = np.uint64(0), np.uint64(0), np.uint64(0)
    for word in range((stop - start + 7) // 8):
        search.busy[words] = word
        words += np.uint64(search.words[word] != 0)
    for word in search.busy[:words]:
        for i in range(8 * word, 8 * word + 8):
            search.listed[found] = start + i
            found += np.uint64(search.flags[i] & (start + i < stop))
    for index in search.listed[:found]:
        tile, i, square = pages[index // TILE], index % TILE, 0.0
        for c in range(3):
            square += float(pool.state[tile, len(pool.cells) + c, i]) ** 2
        chance = (_hashed(pool.names[tile, i], key) + 0.5) / 2.0**32
        search.listed[kept], search.chances[kept] = index, chance
        kept += np.uint64(chance < _bound(gas, species, node, square))
    return int(np.int64(kept))


@kernel
def collide_with_gas(
    pool: Pool, flight: Flight, gas: GasTables, search: Search, seed: int, step: int
) -> bool:
    """Collide the particles that `search.waiting` counts, from the last of them to the first.

    Return False if the pool has no room for their offspring. A later call then goes on from there.
    """
    if not fits(flight, pool):
        return True
    key = renamed(seed, step)
    for node in range(pool.counts.shape[1]):
        for species in range(len(pool.counts)):
            while search.waiting[species, node] > 0:
                start = (search.waiting[species, node] - 1) // AT_ONCE * AT_ONCE
                count = _list_trials(pool, gas, search, (species, node, start), key)
                for j in range(count - 1, -1, -1):
                    if not _room_for_offspring(pool, node):
                        return False
                    index, chance = search.listed[j], search.chances[j]
                    _make_trials(
                        pool, flight, gas, (species, node, index), search.atom, chance, key
                    )
                    search.waiting[species, node] = index
                search.waiting[species, node] = start
    return True


@kernel
def sum_ionization(pool: Pool, flight: Flight, gas: GasTables, sums: np.ndarray) -> None:
    """Add each particle's chance of ionising in its step to `sums` (species, node, cell)."""
    if not fits(flight, pool):
        return
    particle, axes = flight.particle[0], len(pool.cells)
    for species in range(len(sums)):
        for process in range(gas.starts[species], gas.starts[species + 1]):
            if gas.processes[process]["kind"] != _IONIZATION:
                continue
            for node in range(pool.counts.shape[1]):
                for index in range(pool.counts[species, node]):
                    load(pool, species, node, index, particle)
                    square = speed_squared(particle, axes)
                    rate = _rate(
                        gas, process, node, _meeting(pool, gas, process, node, particle, square)
                    )
                    if rate > 0:
                        cell = 0
                        for a in range(axes):
                            cell = cell * int(pool.cells[a]) + _cell(pool, particle, a)
                        sums[species, node, cell] += np.rint(rate / RATE_STEP)
