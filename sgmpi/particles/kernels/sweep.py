"""One pass over a rank's particles: change the velocities, drift, and deposit.

Every stage of a time step is such a pass, with all its work done while a tile is in cache.
"""

from typing import NamedTuple

import numpy as np

from sgmpi.particles.kernels import TILE
from sgmpi.particles.kernels.deposit import deposit_charge, deposit_moments, sum_totals
from sgmpi.particles.kernels.jit import inline, kernel
from sgmpi.particles.kernels.push import drift, kick, redraw, rescale
from sgmpi.particles.kernels.random import fill_draws
from sgmpi.particles.kernels.sums import Accumulator, flush
from sgmpi.particles.kernels.tiles import Lookup, ParticleArrays, Scratch, locate, transform

KEEP, KICK, REDRAW, RESCALE = range(4)


class Update(NamedTuple):
    """A change of velocity."""

    kind: int = KEEP
    table: np.ndarray = np.zeros((0, 0, 0))  # (node, cell, column), with the spare row
    probability: np.ndarray = np.zeros(0)  # (node,) of a collision
    keys: np.ndarray = np.zeros(0, np.uint64)  # of the collisions' random numbers


class Push(NamedTuple):
    """Distances are in cells, for a particle of unit velocity."""

    update: Update
    drift: float  # after the update
    stagger: float  # how far the particles then stand ahead of the whole step


class Deposits(NamedTuple):
    """The sums that are wanted."""

    charge: bool = False  # where they stand, for the next kick
    history: bool = False  # charge, momentum and energy at the whole step
    moments: bool = False  # of each cell at the whole step


class Accumulators(NamedTuple):
    charge: Accumulator
    history: Accumulator  # momentum and energy follow the charge's rows
    moments: Accumulator


class _Visit(NamedTuple):
    """One tile at one node."""

    values: np.ndarray  # (variable, TILE)
    filled: int  # how many are real particles; the rest is padding
    node: int
    ahead: np.ndarray  # what to fetch from memory meanwhile
    draws: np.ndarray


@inline
def _update(visit: _Visit, update: Update, nodal: bool, lookup: Lookup, scratch: Scratch) -> None:
    values, count, node, ahead, draws = visit
    table, width = update.table[node], update.table.shape[2]
    shift = lookup.shift if update.kind == KICK else 0.0
    locate(values[0], count, shift, lookup.period, width, None, scratch)
    if update.kind == KICK:
        kick(values, table, width, nodal, scratch, ahead)
    elif update.kind == REDRAW:
        redraw(values, table, width, draws, update.probability[node], scratch, ahead)
    else:
        rescale(values, table, scratch, ahead)


@inline
def _deposit(
    visit: _Visit,
    stagger: float,
    wanted: Deposits,
    accumulators: Accumulators,
    lookup: Lookup,
    scratch: Scratch,
) -> None:
    values, count, node, ahead, _ = visit
    x, slot = values[0], min(node, len(accumulators.charge.block) - 1)
    if wanted.charge:
        locate(
            x, count, lookup.shift, lookup.period, lookup.width, accumulators.charge.copy, scratch
        )
        deposit_charge(accumulators.charge.block[slot, 0], lookup.width, scratch, ahead)
    if wanted.history:
        sums = accumulators.history.block[slot, 0]
        sum_totals(sums[(lookup.period + 1) * lookup.width :], values, stagger, lookup, scratch)
        x = scratch.position
        locate(
            x, count, lookup.shift, lookup.period, lookup.width, accumulators.history.copy, scratch
        )
        deposit_charge(sums, lookup.width, scratch, ahead)
    if wanted.moments:
        width = 4 if len(values) == 2 else 8
        locate(x, count, 0.0, lookup.period, width, accumulators.moments.copy, scratch)
        deposit_moments(accumulators.moments.block[slot, 0], values, scratch, ahead)


@kernel
def sweep(
    particles: ParticleArrays,
    lookup: Lookup,
    push: Push,
    wanted: Deposits,
    accumulators: Accumulators,
    scratch: Scratch,
) -> None:
    """Moments with a stagger need the history too, which finds the whole step's positions."""
    state, blocks, weights, nodal, evaluate, project = particles
    update = push.update
    nodes, (modes, variables) = weights.shape[1], state.shape[1:3]
    # In the Lagrange basis nodes do not mix, so each crosses a block with its tables in cache.
    together = 1 if nodal else nodes
    # A kick reads only x, and its projection is added to v. A collision replaces all velocities.
    kicking = update.kind == KICK
    read, changed = (range(1), range(1, 2)) if kicking else (range(variables), range(1, variables))
    deposited = range(variables if wanted.history or wanted.moments else 1)

    for block in blocks:
        tiles = (block["count"] + TILE - 1) // TILE
        if update.kind == REDRAW:
            for t in range(tiles):
                fill_draws(scratch.draws[t], update.keys, block["first"] + t * TILE, scratch)

        for first in range(0, nodes, together):
            for t in range(tiles):
                tile, draws = state[block["tile"] + t], scratch.draws[t]
                count = min(TILE, block["count"] - t * TILE)
                ahead = state[min(block["tile"] + t + 1, len(state) - 1)]
                if t + 1 == tiles and first + together < nodes:  # the next node starts over
                    ahead = state[block["tile"]][1:]
                values = tile if nodal else scratch.values

                if update.kind != KEEP:
                    if not nodal:
                        transform(evaluate, tile, values, read, False)
                    for k in range(first, first + together):
                        visit = _Visit(values[k], count, k, ahead[min(k, modes - 1)], draws)
                        _update(visit, update, nodal, lookup, scratch)
                    if not nodal:
                        transform(project, values, tile, changed, kicking)

                if push.drift != 0:
                    for mode in range(first, min(first + together, modes)):
                        drift(tile[mode], push.drift)

                if not nodal:
                    transform(evaluate, tile, values, deposited, False)
                for k in range(first, first + together):
                    visit = _Visit(values[k], count, k, ahead[min(k, modes - 1)], draws)
                    _deposit(visit, push.stagger, wanted, accumulators, lookup, scratch)

            for k in range(first, first + together):
                for asked, accumulator in zip(wanted, accumulators):  # noqa: B905
                    if asked:
                        flush(accumulator, k - first, k, weights[block["component"], k])
