"""One pass over a rank's particles: change the velocities, drift, and deposit.

Every stage of a time step is such a pass, with all its work done while a tile is in cache.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from sgmpi.particles.kernels import LANES, TILE, Form
from sgmpi.particles.kernels.deposit import (
    Target,
    Weights,
    deposit_charge,
    deposit_history,
    deposit_moments,
)
from sgmpi.particles.kernels.jit import kernel
from sgmpi.particles.kernels.push import drift, kick, redraw, rescale
from sgmpi.particles.kernels.random import fill_draws
from sgmpi.particles.kernels.simd import Array, Lanes, Whole, spread, when
from sgmpi.particles.kernels.sums import Accumulator, add_exactly, flush
from sgmpi.particles.kernels.tiles import ParticleArrays, Scratch, Tile, transform
from sgmpi.particles.kernels.tracing import traced

KEEP, KICK, REDRAW, RESCALE = range(4)


class Update(NamedTuple):
    """A change of velocity."""

    kind: Any = KEEP
    table: Any = np.zeros((0, 0, 0))  # (node, row, column), with the spare rows
    probability: Any = np.zeros(0)  # (node,) of a collision
    keys: Any = np.zeros(0, np.uint64)  # of the collisions' random numbers


class Push(NamedTuple):
    """Distances are in cells along each axis, for a particle of unit velocity."""

    update: Update
    drift: Any  # after the update
    stagger: Any  # how far the particles then stand ahead of the whole step


class Deposits(NamedTuple):
    """The sums that are wanted."""

    charge: Any = False  # where they stand, for the next kick; delta-f always needs it
    history: Any = False  # charge, momentum and energy at the whole step
    moments: Any = False  # each cell's mass, momentum and energy at the whole step
    fluxes: Any = False  # the same, with its stress and heat flux


class Accumulators(NamedTuple):
    tables: Sequence[Accumulator]  # for each of `Deposits`
    totals: Any  # (node, coarse or fine, entry): the history's momentum and energy
    ratios: Any  # (component, node, coarse or fine, entry): delta-f's f0 / g, and its square
    lost: Any  # (node, LANES): NaN once a particle has run away


class _Visit(NamedTuple):
    """One tile at one node."""

    values: Any  # (node, variable, TILE)
    node: Any
    slot: Any  # the node's place in the tables
    filled: Any  # how many are real particles; the rest is padding
    ahead: Any  # (variable, TILE), to fetch from memory meanwhile

    def tile(self, form: Form, cells: Sequence[Whole], scratch: Scratch) -> Tile:
        return Tile(form, cells, scratch, self.values.part(self.node), self.filled, self.ahead)


@traced
def _update(
    form: Form,
    cells: Sequence[Whole],
    visit: _Visit,
    push: Push,
    nodal: Whole,
    draws: Array,
    scratch: Scratch,
) -> None:
    tile, update = visit.tile(form, cells, scratch), push.update
    table = update.table.part(visit.node)
    with when(update.kind.compared("==", KICK)):
        kick(tile, table, spread(nodal), push.drift)
    with when(update.kind.compared("==", REDRAW)):
        redraw(tile, table, draws, update.probability.one(visit.node))
    with when(update.kind.compared("==", RESCALE)):
        rescale(tile, table)


@traced
def _deposit(
    form: Form,
    cells: Sequence[Whole],
    visit: _Visit,
    particles: ParticleArrays,
    component: Whole,
    stagger: Sequence[Lanes],
    wanted: Deposits,
    accumulators: Accumulators,
    scratch: Scratch,
) -> None:
    tile, (charge, history, moments, fluxes) = visit.tile(form, cells, scratch), accumulators.tables
    weight = particles.weight.part(component).one(visit.node)
    weights = Weights(tile, particles.equilibrium.part(component).part(visit.node), scratch.weights)

    def add_totals(exact: Array, totals: Sequence[Lanes]) -> None:
        for place, total in enumerate(totals):
            add_exactly(exact.part(visit.node), place * LANES, total * weight)

    def target(into: Accumulator) -> Target:
        """A line's particles are weighted when its table is flushed."""
        start, share = (into.copy[0], 1.0) if form.line else (0.0, weight * into.coarse)
        return Target(into.table.part(visit.slot), start, share, into.fine)

    with when(wanted.charge):
        if form.delta_f:
            add_totals(accumulators.ratios.part(component), weights.find())
        deposit_charge(tile, weights, target(charge))
    if form.delta_f and any(form.walls):  # half a step back, a particle may be across a wall
        with when(wanted.history):
            weights.find(stagger)
    with when(wanted.history):
        add_totals(accumulators.totals, deposit_history(tile, weights, target(history), stagger))
    with when(wanted.moments):
        deposit_moments(tile, weights, target(moments), stagger, fluxes=False)
    if form.resolved:
        with when(wanted.fluxes):
            deposit_moments(tile, weights, target(fluxes), stagger, fluxes=True)
    accumulators.lost.part(visit.node)[0] += 0 * tile.watch.value


@traced
def _end_block(
    form: Form,
    wanted: Deposits,
    accumulators: Accumulators,
    slot: Whole,
    node: Whole,
    weight: Lanes,
) -> None:
    for asked, accumulator in zip(wanted, accumulators.tables, strict=True) if form.line else ():
        with when(asked):
            flush(accumulator, slot, node, weight)


@kernel
def sweep(
    form: Form,
    cells: tuple[int, ...],
    particles: ParticleArrays,
    push: Push,
    wanted: Deposits,
    accumulators: Accumulators,
    scratch: Scratch,
) -> None:
    state, blocks, weights, _, nodal, evaluate, project = particles
    update, dimensions = push.update, len(cells)
    nodes, (modes, variables) = weights.shape[1], state.shape[1:3]
    # In the Lagrange basis nodes do not mix, so each crosses a stretch with its tables in cache.
    # That is one block if it is to be flushed or has random numbers, and otherwise all.
    together = 1 if nodal else nodes
    stretch = 1 if dimensions == 1 or update.kind == REDRAW else max(len(blocks), 1)
    # A kick reads only x, and its projection is added to v. A collision replaces all velocities.
    kicking = update.kind == KICK
    read, changed = (dimensions, 2 * dimensions) if kicking else (variables, variables)
    deposited = variables if wanted.history or wanted.moments or wanted.fluxes else dimensions

    for start in range(0, len(blocks), stretch):
        for first in range(0, nodes, together):
            slots = first if dimensions == 1 else 0  # a line has tables only for those in flight
            for block in blocks[start : start + stretch]:
                tiles, component = (block["count"] + TILE - 1) // TILE, block["component"]
                for t in range(tiles):
                    tile, draws = state[block["tile"] + t], scratch.draws[t]
                    count = min(TILE, block["count"] - t * TILE)
                    ahead = state[min(block["tile"] + t + 1, len(state) - 1)]
                    if stretch == 1 and t + 1 == tiles and first + together < nodes:
                        ahead = state[block["tile"]][1:]  # the next node starts over
                    values = tile if nodal else scratch.values

                    if update.kind == REDRAW and first == 0:
                        fill_draws(draws, update.keys, block["first"] + t * TILE, scratch)
                    if update.kind != KEEP:
                        if not nodal:
                            transform(evaluate, tile, values, 0, read, False)
                        for k in range(first, first + together):
                            visit = _Visit(values, k, k - slots, count, ahead[min(k, modes - 1)])
                            _update(form, cells, visit, push, nodal, draws, scratch)
                        if not nodal:
                            transform(project, values, tile, dimensions, changed, kicking)

                    if push.drift[0] != 0 and not (kicking and nodal):
                        for mode in range(first, min(first + together, modes)):
                            drift(form, tile[mode], push.drift)

                    if not nodal:
                        transform(evaluate, tile, values, 0, deposited, False)
                    for k in range(first, first + together):
                        visit = _Visit(values, k, k - slots, count, ahead[min(k, modes - 1)])
                        _deposit(
                            form,
                            cells,
                            visit,
                            particles,
                            component,
                            push.stagger,
                            wanted,
                            accumulators,
                            scratch,
                        )

                for k in range(first, first + together):
                    _end_block(form, wanted, accumulators, k - slots, k, weights[component, k])
