"""One pass over a rank's particles, which changes their velocities, drifts them and deposits them.

Every stage of a time step is such a pass. Memory is the bottleneck, so all the work on a tile is
done while it is in the cache. `sweep` has the loops, and the traced functions above it choose the
formulas for one tile at one node.

A field of type `Any` holds a numpy array or a number, or its stand-in within a traced function.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from sgmpi.particles.kernels import LANES, TILE, KernelSpec
from sgmpi.particles.kernels.basis_change import transform
from sgmpi.particles.kernels.collide import COLLISION_KERNELS, rescale
from sgmpi.particles.kernels.deposit import (
    DeltaFWeights,
    Target,
    deposit_charge,
    deposit_history,
    deposit_moments,
    sum_velocities,
)
from sgmpi.particles.kernels.jit import kernel
from sgmpi.particles.kernels.particle_arrays import Components, ParticleArrays, Scratch
from sgmpi.particles.kernels.push import cells_crossed, drift, kick
from sgmpi.particles.kernels.random import fill_draws, list_indices
from sgmpi.particles.kernels.simd import Integer, Lanes, broadcast, when
from sgmpi.particles.kernels.simd_array import Array
from sgmpi.particles.kernels.sums import Accumulator, TileSum, flush
from sgmpi.particles.kernels.tiles import Tile
from sgmpi.particles.kernels.tracing import traced

# The kinds of `Update`.
KEEP = 0  # Leave the velocities as they are.
KICK = 1  # Apply the fields.
COLLIDE = 2  # Apply the collision operator's formula.
RESCALE = 3  # Scale and shift the velocities in each cell.


class Update(NamedTuple):
    """A change of the particles' velocities. The default is no change."""

    kind: Any = KEEP
    # (node, cell, column) for a kick, and otherwise (species and node, cell, column). Spare rows
    # follow the cells, for the padding of a last tile to read.
    table: Any = np.zeros((0, 0, 0))
    parameter: Any = np.zeros(0)  # (species and node,): the last argument of a collision's formula
    keys: Any = np.zeros(0, np.uint64)  # a collision's keys, from `random.stream_keys`
    kick_matrices: Any = np.zeros((0, 0, 0, 0))  # from `boris.kick_matrices`
    # Outside the nodal basis, only so many velocity components are evaluated and projected.
    components_read: Any = 3
    components_changed: Any = 3


class Push(NamedTuple):
    """What a pass does to the particles, and the times at which it then measures them."""

    update: Update
    drift: Any  # the time for which they drift after the update
    stagger: Any  # the time by which their positions are then ahead of the whole step
    moment_lag: Any  # `Deposits.moments` are taken where the particles were this long before


class Deposits(NamedTuple):
    """Flags for the sums that a pass is to make. Ask for `moments` or `fluxes`, but not both."""

    # The charge where the particles stand, for the next kick. Delta-f computes its weights with
    # this sum, and so needs it in every pass that makes another.
    charge: Any = False
    history: Any = False  # the charge, momentum and energy at the whole step
    moments: Any = False  # each cell's mass, momentum and energy
    fluxes: Any = False  # the same, with each cell's stress and third moments
    velocities: Any = False  # in place of `history`: its momentum and energy, without the charge


class Accumulators(NamedTuple):
    """The arrays that a pass adds its sums to. The first four match the flags of `Deposits`."""

    charge: Accumulator  # a row for each node
    history: Accumulator  # the charge at the whole step, with a row for each node
    moments: Accumulator  # a row for each species and node
    fluxes: Accumulator  # the same; with `KernelSpec.third_moments`, each component and node
    # The next three end in (coarse or fine, entry), and have an entry for each sum and lane.
    velocity_sums: Any  # (species and node, ...): each velocity component, then each square
    work: Any  # (species and node, ...): the work of the applied field
    ratios: Any  # (component, node, ...): delta-f's f0 / g, then its square
    runaway: Any  # (node, LANES): zero, until a particle runs away and makes it NaN


class TileAtNode(NamedTuple):
    """The place that `sweep` has reached: one tile at one node."""

    values: Any  # (variable, TILE)
    component: Any
    node: Any
    species_row: Any  # its row in tables over species and nodes
    slot: Any  # the node's place in the buffer of a buffered accumulator
    filled: Any  # how many particles are real, and not padding
    upcoming: Any  # (variable, TILE): the values to prefetch meanwhile

    def tile(self, spec: KernelSpec, cells: Sequence[Integer], scratch: Scratch) -> Tile:
        """Return the `Tile` that the formulas work on."""
        return Tile(spec, cells, scratch, self.values, self.filled, self.upcoming)

    def select(self, array: Array) -> Array:
        """Return this tile's slice of an array indexed by (component, node, ...)."""
        return array.subarray(self.component).subarray(self.node)

    def flux_row(self, spec: KernelSpec, components: Components) -> Integer:
        """Return this tile's row in `Accumulators.fluxes`."""
        if spec.third_moments:
            _, nodes = components.weight.shape
            return self.component * nodes + self.node
        return self.species_row


def _note_runaway(tile: Tile, runaway: Array) -> None:
    # Zero times a finite number is zero, and zero times any other is NaN.
    runaway[0] += 0 * tile.runaway_check.value


@traced
def update_tile(
    spec: KernelSpec,
    cells: Sequence[Integer],
    at: TileAtNode,
    components: Components,
    nodal: Integer,
    push: Push,
    draws: Array,
    totals: Accumulators,
    scratch: Scratch,
) -> None:
    """Change the velocities of one tile at one node, as `push.update` says."""
    tile = at.tile(spec, cells, scratch)
    update = push.update
    with when(update.kind.compare("==", KICK)):
        table = update.table.subarray(at.node)
        matrices = at.select(update.kick_matrices)
        crossed = cells_crossed(spec, at.select(components.courant), push.drift)
        work = TileSum(spec, at.select(components.weight).scalar(0))
        kick(tile, table, matrices, broadcast(nodal), crossed, work)
        if spec.applied_components:
            work.add_to(totals.work.subarray(at.species_row), 0)
        if spec.single:
            _note_runaway(tile, totals.runaway.subarray(at.node))
    if spec.operator is None:
        return
    with when(update.kind.compare("==", COLLIDE)):
        table = update.table.subarray(at.species_row)
        parameter = update.parameter.scalar(at.species_row)
        COLLISION_KERNELS[spec.operator](tile, table, draws, parameter)
    with when(update.kind.compare("==", RESCALE)):
        rescale(tile, update.table.subarray(at.species_row))


def _add_side_by_side(exact: Array, sums: Sequence[TileSum]) -> None:
    """Add a tile's sums to an array (coarse or fine, entry), in which each takes eight entries."""
    for place, each in enumerate(sums):
        each.add_to(exact, place * LANES)


@traced
def deposit_tile(
    spec: KernelSpec,
    cells: Sequence[Integer],
    at: TileAtNode,
    components: Components,
    push: Push,
    wanted: Deposits,
    totals: Accumulators,
    scratch: Scratch,
) -> None:
    """Add one tile at one node to each of the sums that are wanted."""
    tile = at.tile(spec, cells, scratch)
    weight = at.select(components.weight).scalar(0)
    charge = at.select(components.charge).scalar(0)
    weights = DeltaFWeights(tile, at.select(components.equilibrium), scratch.weights, scratch.rows)
    to_whole_step = cells_crossed(spec, at.select(components.courant), push.stagger)
    to_moments = cells_crossed(spec, at.select(components.courant), push.moment_lag)

    def target(into: Accumulator, row: Integer, share: Lanes) -> Target:
        if spec.buffered:  # The particles' share is applied later, by `_flush_block`.
            buffer = into.table.subarray(at.slot)
            return Target(buffer, start=into.copy_starts[0], weight=1.0, fine=into.fine)
        table = into.table.subarray(row)
        start = into.copy_starts[0] if spec.one_dimensional else 0.0
        return Target(table, start=start, weight=share * into.coarse, fine=into.fine)

    with when(wanted.charge):
        if spec.delta_f:
            _add_side_by_side(at.select(totals.ratios), weights.compute(weight))
        deposit_charge(tile, weights, target(totals.charge, at.node, charge))
    if spec.delta_f and any(spec.mirrored):
        # Half a step earlier, a particle may have been on the other side of a wall.
        with when(wanted.history):
            weights.compute(weight, to_whole_step)
    with when(wanted.history):
        into = target(totals.history, at.node, charge)
        sums = deposit_history(tile, weights, into, to_whole_step, weight)
        _add_side_by_side(totals.velocity_sums.subarray(at.species_row), sums)
    with when(wanted.velocities):
        sums = sum_velocities(tile, to_whole_step, weight)
        _add_side_by_side(totals.velocity_sums.subarray(at.species_row), sums)
    with when(wanted.moments):
        into = target(totals.moments, at.species_row, weight)
        deposit_moments(tile, weights, into, rewind=to_moments, fluxes=False)
    if spec.flux_components:
        with when(wanted.fluxes):
            into = target(totals.fluxes, at.flux_row(spec, components), weight)
            deposit_moments(tile, weights, into, rewind=(), fluxes=True)
    _note_runaway(tile, totals.runaway.subarray(at.node))


@traced
def _flush_block(
    spec: KernelSpec,
    wanted: Deposits,
    totals: Accumulators,
    at: TileAtNode,
    components: Components,
) -> None:
    """Flush a finished block's sums at one node. Only a closed 1D run has buffers to flush."""
    if not spec.buffered:
        return
    for flag, accumulator, row, shares in (
        (wanted.charge, totals.charge, at.node, components.charge),
        (wanted.history, totals.history, at.node, components.charge),
        (wanted.moments, totals.moments, at.species_row, components.weight),
        (wanted.fluxes, totals.fluxes, at.flux_row(spec, components), components.weight),
    ):
        with when(flag):
            flush(accumulator, at.slot, row, at.select(shares).scalar(0))


@kernel
def sweep(
    spec: KernelSpec,
    cells: tuple[int, ...],
    particles: ParticleArrays,
    push: Push,
    wanted: Deposits,
    totals: Accumulators,
    scratch: Scratch,
) -> None:
    """Update the particles' velocities, drift them, and add the `wanted` sums to the `totals`.

    `cells` is the number of cells along each axis. In the nodal basis the formulas work on the
    state itself. In any other, a tile is evaluated at the nodes into scratch memory, and the
    changes are projected back onto its modes.
    """
    state, blocks, components = particles.state, particles.blocks, particles.components
    nodal, evaluate, project = particles.nodal, particles.evaluate, particles.project
    update = push.update
    kicking = update.kind == KICK
    axes = len(cells)
    nodes = components.weight.shape[1]
    modes, variables = state.shape[1:3]

    # In the nodal basis the nodes do not mix. So one node at a time crosses a batch of blocks, and
    # only that node's tables need be in the cache. The batch is all blocks, unless each block must
    # be flushed or has random numbers that its nodes share.
    nodes_at_once = 1 if nodal else nodes
    own_draws = particles.homes.shape[1] > 1  # Each node has its particles in an order of its own.
    shares_draws = update.kind == COLLIDE and not own_draws
    batch_size = 1 if axes == 1 or shares_draws else max(len(blocks), 1)

    # Each stage transforms only the variables before one of these limits.
    read = min(axes + update.components_read, variables)
    changed = min(axes + update.components_changed, variables)
    needs_velocity = wanted.history or wanted.moments or wanted.fluxes or wanted.velocities
    deposited = variables if needs_velocity else axes

    # A drift is linear, so it can act on the coefficients, unless the cells differ between nodes.
    drift_at_nodes = particles.uncertain_box and not nodal

    for first_block in range(0, len(blocks), batch_size):
        for first_node in range(0, nodes, nodes_at_once):
            for block in blocks[first_block : first_block + batch_size]:
                tiles = (block["count"] + TILE - 1) // TILE
                component = block["component"]
                species_rows = components.species_row[component]
                courant = components.courant[component]
                for t in range(tiles):
                    tile = state[block["tile"] + t]
                    draws = scratch.draws[t if shares_draws else 0]
                    filled = min(TILE, block["count"] - t * TILE)
                    upcoming = state[min(block["tile"] + t + 1, len(state) - 1)]
                    if batch_size == 1 and t + 1 == tiles and first_node + nodes_at_once < nodes:
                        upcoming = state[block["tile"]][1:]  # The next node starts the block again.
                    values = tile if nodal else scratch.values

                    # Change the velocities.
                    if update.kind == COLLIDE and (first_node == 0 or own_draws):
                        list_indices(particles.homes, block, t, first_node, scratch.particles)
                        fill_draws(draws, update.keys, scratch)
                    if update.kind != KEEP:
                        if not nodal:
                            transform(evaluate, tile, values, first=0, stop=read, add=False)
                        for k in range(first_node, first_node + nodes_at_once):
                            ahead = upcoming[min(k, modes - 1)]
                            at = TileAtNode(
                                values[k],
                                component,
                                k,
                                species_rows[k],
                                k - first_node,
                                filled,
                                ahead,
                            )
                            update_tile(
                                spec, cells, at, components, nodal, push, draws, totals, scratch
                            )
                        if not nodal:
                            # A kick gives the change in v, and a collision gives the new v.
                            transform(project, values, tile, first=axes, stop=changed, add=kicking)

                    # Drift, unless the kick has done so already.
                    if push.drift != 0 and not (kicking and nodal):
                        moved = values if drift_at_nodes else tile
                        if drift_at_nodes:
                            transform(evaluate, tile, values, first=axes, stop=2 * axes, add=False)
                        keep_x = 0.0 if drift_at_nodes else 1.0
                        for k in range(first_node, min(first_node + nodes_at_once, len(moved))):
                            drift(spec, cells, moved[k], courant[k], push.drift, keep_x)
                        if drift_at_nodes:
                            transform(project, values, tile, first=0, stop=axes, add=True)

                    # Deposit.
                    if not nodal:
                        transform(evaluate, tile, values, first=0, stop=deposited, add=False)
                    for k in range(first_node, first_node + nodes_at_once):
                        ahead = upcoming[min(k, modes - 1)]
                        at = TileAtNode(
                            values[k], component, k, species_rows[k], k - first_node, filled, ahead
                        )
                        deposit_tile(spec, cells, at, components, push, wanted, totals, scratch)

                for k in range(first_node, first_node + nodes_at_once):
                    unused = scratch.values[0]  # Flushing reads no particles.
                    at = TileAtNode(
                        unused, component, k, species_rows[k], k - first_node, 0, unused
                    )
                    _flush_block(spec, wanted, totals, at, components)
