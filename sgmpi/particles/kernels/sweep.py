"""One pass over a rank's particles: change the velocities, drift, and deposit.

Every stage of a time step is such a pass, with all its work done while a tile is in cache.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from sgmpi.particles.kernels import LANES, TILE, KernelSpec
from sgmpi.particles.kernels.collide import COLLISION_KERNELS, rescale
from sgmpi.particles.kernels.deposit import (
    Target,
    Weights,
    deposit_charge,
    deposit_history,
    deposit_moments,
)
from sgmpi.particles.kernels.jit import kernel
from sgmpi.particles.kernels.push import crossed, drift, kick
from sgmpi.particles.kernels.random import fill_draws
from sgmpi.particles.kernels.simd import Array, Lanes, Whole, spread, when
from sgmpi.particles.kernels.sums import Accumulator, Total, flush
from sgmpi.particles.kernels.tiles import Components, ParticleArrays, Scratch, Tile, transform
from sgmpi.particles.kernels.tracing import traced

KEEP, KICK, COLLIDE, RESCALE = range(4)


class Update(NamedTuple):
    """A change of velocity. A collision has a table and a parameter for each group and node."""

    kind: Any = KEEP
    table: Any = np.zeros((0, 0, 0))  # (node, row, column), with the spare rows
    parameter: Any = np.zeros(0)  # as its operator's kernel names it
    keys: Any = np.zeros(0, np.uint64)  # of the collisions' random numbers
    response: Any = np.zeros((0, 0, 0, 0))  # to a kick: (component, node, matrix, entry)
    reads: Any = 3  # how many velocity components it needs
    changes: Any = 3


class Push(NamedTuple):
    update: Update
    drift: Any  # for this time, after the update
    stagger: Any  # the time by which the particles then stand ahead of the whole step
    lag: Any  # the moments are of where they stood this long ago


class Deposits(NamedTuple):
    """The sums that are wanted."""

    charge: Any = False  # where they stand, for the next kick; delta-f always needs it
    history: Any = False  # charge, momentum and energy at the whole step
    moments: Any = False  # each cell's mass, momentum and energy
    fluxes: Any = False  # the same, with its stress and heat flux; for Landau, each component's


class Accumulators(NamedTuple):
    tables: Sequence[Accumulator]  # for each of `Deposits`; the moments are by group and node
    totals: Any  # (group and node, coarse or fine, entry): the history's momentum and energy
    work: Any  # the same, for the applied field's
    ratios: Any  # (component, node, coarse or fine, entry): delta-f's f0 / g, and its square
    lost: Any  # (node, LANES): NaN once a particle has run away


class _Visit(NamedTuple):
    """One tile at one node."""

    values: Any  # (node, variable, TILE)
    component: Any
    node: Any
    row: Any  # of its group and node
    slot: Any  # the node's place in a line's tables
    filled: Any  # how many are real particles; the rest is padding
    ahead: Any  # (variable, TILE), to fetch from memory meanwhile

    def tile(self, spec: KernelSpec, cells: Sequence[Whole], scratch: Scratch) -> Tile:
        return Tile(spec, cells, scratch, self.values.part(self.node), self.filled, self.ahead)

    def own(self, array: Array) -> Array:
        """Of one that begins (component, node)."""
        return array.part(self.component).part(self.node)


@traced
def _update(
    spec: KernelSpec,
    cells: Sequence[Whole],
    visit: _Visit,
    particles: ParticleArrays,
    push: Push,
    draws: Array,
    accumulators: Accumulators,
    scratch: Scratch,
) -> None:
    tile, update, components = visit.tile(spec, cells, scratch), push.update, particles.components
    with when(update.kind.compared("==", KICK)):
        table, response = update.table.part(visit.node), visit.own(update.response)
        courant = crossed(spec, visit.own(components.courant), push.drift)
        work = Total(visit.own(components.weight).one(0), spec.sorted)
        kick(tile, table, response, spread(particles.nodal), courant, work)
        if spec.driven:
            work.add_to(accumulators.work.part(visit.row), 0)
    if spec.operator is None:
        return
    with when(update.kind.compared("==", COLLIDE)):
        table, parameter = update.table.part(visit.row), update.parameter.one(visit.row)
        COLLISION_KERNELS[spec.operator](tile, table, draws, parameter)
    with when(update.kind.compared("==", RESCALE)):
        rescale(tile, update.table.part(visit.row))


def _flux_row(
    spec: KernelSpec, all_of: Components, component: Whole, node: Whole, row: Whole
) -> Whole:
    return component * all_of.weight.shape[1] + node if spec.third_moments else row


@traced
def _deposit(
    spec: KernelSpec,
    cells: Sequence[Whole],
    visit: _Visit,
    components: Components,
    push: Push,
    wanted: Deposits,
    accumulators: Accumulators,
    scratch: Scratch,
) -> None:
    tile, (charges, history, moments, fluxes) = (
        visit.tile(spec, cells, scratch),
        accumulators.tables,
    )
    weight, charge = (visit.own(each).one(0) for each in (components.weight, components.charge))
    weights = Weights(tile, visit.own(components.equilibrium), scratch.weights, scratch.rows)
    back, lag = (crossed(spec, visit.own(components.courant), t) for t in (push.stagger, push.lag))

    def add_totals(exact: Array, totals: Sequence[Total]) -> None:
        for place, total in enumerate(totals):
            total.add_to(exact, place * LANES)

    def target(into: Accumulator, row: Whole, share: Lanes) -> Target:
        """A line's particles are weighted when its table is flushed."""
        if spec.line:
            return Target(into.table.part(visit.slot), into.copy[0], 1.0, into.fine)
        return Target(into.table.part(row), 0.0, share * into.coarse, into.fine)

    with when(wanted.charge):
        if spec.delta_f:
            add_totals(visit.own(accumulators.ratios), weights.find(weight))
        deposit_charge(tile, weights, target(charges, visit.node, charge))
    if spec.delta_f and any(spec.mirrored):  # half a step back, a particle may be across a wall
        with when(wanted.history):
            weights.find(weight, back)
    with when(wanted.history):
        totals = deposit_history(tile, weights, target(history, visit.node, charge), back, weight)
        add_totals(accumulators.totals.part(visit.row), totals)
    with when(wanted.moments):
        deposit_moments(tile, weights, target(moments, visit.row, weight), lag, fluxes=False)
    if spec.resolved:
        with when(wanted.fluxes):
            row = _flux_row(spec, components, visit.component, visit.node, visit.row)
            deposit_moments(tile, weights, target(fluxes, row, weight), (), fluxes=True)
    accumulators.lost.part(visit.node)[0] += 0 * tile.watch.value


@traced
def _end_block(
    spec: KernelSpec,
    wanted: Deposits,
    accumulators: Accumulators,
    visit: _Visit,
    components: Components,
) -> None:
    fluxes = _flux_row(spec, components, visit.component, visit.node, visit.row)
    rows = visit.node, visit.node, visit.row, fluxes
    for j, accumulator in enumerate(accumulators.tables if spec.line else ()):
        with when(wanted[j]):
            weight = visit.own(components.charge if j < 2 else components.weight).one(0)
            flush(accumulator, visit.slot, rows[j], weight)


@kernel
def sweep(
    spec: KernelSpec,
    cells: tuple[int, ...],
    particles: ParticleArrays,
    push: Push,
    wanted: Deposits,
    accumulators: Accumulators,
    scratch: Scratch,
) -> None:
    state, blocks, components, stretched, nodal, evaluate, project, picked = particles
    update, dimensions = push.update, len(cells)
    nodes, (modes, variables) = components.weight.shape[1], state.shape[1:3]
    # In the Lagrange basis nodes do not mix, so each crosses a stretch with its tables in cache.
    # That is one block if it is to be flushed or has random numbers, and otherwise all.
    together = 1 if nodal else nodes
    stretch = 1 if dimensions == 1 or update.kind == COLLIDE else max(len(blocks), 1)
    # A kick's projection is added to v. A collision replaces all velocities.
    kicking = update.kind == KICK
    read = min(dimensions + update.reads, variables)
    changed = min(dimensions + update.changes, variables)
    deposited = variables if wanted.history or wanted.moments or wanted.fluxes else dimensions
    # A drift is linear, so it holds for coefficients as for values, if all nodes' cells are alike.
    by_node = stretched and not nodal

    for start in range(0, len(blocks), stretch):
        for first in range(0, nodes, together):
            for block in blocks[start : start + stretch]:
                tiles, j = (block["count"] + TILE - 1) // TILE, block["component"]
                rows, courant = components.row[j], components.courant[j]
                for t in range(tiles):
                    tile, draws = state[block["tile"] + t], scratch.draws[t]
                    count = min(TILE, block["count"] - t * TILE)
                    ahead = state[min(block["tile"] + t + 1, len(state) - 1)]
                    if stretch == 1 and t + 1 == tiles and first + together < nodes:
                        ahead = state[block["tile"]][1:]  # the next node starts over
                    values = tile if nodal else scratch.values

                    if update.kind == COLLIDE and first == 0:
                        own = picked[block["tile"] + t :]
                        fill_draws(draws, update.keys, block["first"] + t * TILE, own, scratch)
                    if update.kind != KEEP:
                        if not nodal:
                            transform(evaluate, tile, values, 0, read, False)
                        for k in range(first, first + together):
                            later = ahead[min(k, modes - 1)]
                            visit = _Visit(values, j, k, rows[k], k - first, count, later)
                            _update(
                                spec, cells, visit, particles, push, draws, accumulators, scratch
                            )
                        if not nodal:
                            transform(project, values, tile, dimensions, changed, kicking)

                    if push.drift != 0 and not (kicking and nodal):
                        moved = values if by_node else tile
                        if by_node:
                            transform(evaluate, tile, values, dimensions, 2 * dimensions, False)
                        for k in range(first, min(first + together, len(moved))):
                            drift(spec, moved[k], courant[k], push.drift, 1.0 - by_node)
                        if by_node:
                            transform(project, values, tile, 0, dimensions, True)

                    if not nodal:
                        transform(evaluate, tile, values, 0, deposited, False)
                    for k in range(first, first + together):
                        later = ahead[min(k, modes - 1)]
                        visit = _Visit(values, j, k, rows[k], k - first, count, later)
                        _deposit(
                            spec,
                            cells,
                            visit,
                            components,
                            push,
                            wanted,
                            accumulators,
                            scratch,
                        )

                for k in range(first, first + together):
                    visit = _Visit(scratch.values, j, k, rows[k], k - first, 0, scratch.values[0])
                    _end_block(spec, wanted, accumulators, visit, components)
