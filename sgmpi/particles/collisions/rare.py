"""The BGK draw for when few particles collide. Only those are visited, in a compact copy."""

from typing import NamedTuple

import numpy as np

from sgmpi.particles.collisions.cell_moments import Moments
from sgmpi.particles.kernels import TILE
from sgmpi.particles.kernels.alignment import aligned_zeros
from sgmpi.particles.kernels.colliders import copy_colliders, pick_colliders
from sgmpi.particles.kernels.sweep import Deposits, Update
from sgmpi.particles.partition import tiles_for, whole_components
from sgmpi.particles.storage import Particles

# If a particle is likelier than this to collide in a step, a pass over all particles is quicker.
MAX_RARE_PROBABILITY = 0.05


class _Colliders(NamedTuple):
    """The particles that may collide, as `pick_colliders` lists them for one order in memory."""

    blocks: np.ndarray
    places: np.ndarray
    homes: np.ndarray


def _pick(
    particles: Particles, blocks: np.ndarray, node: int, key: np.uint64, probability: float
) -> _Colliders:
    homes, scratch = particles.arrays.homes, particles.scratch
    picked = blocks.copy()
    room = (len(blocks) + 2 + int(1.1 * probability * tiles_for(blocks["count"]).sum())) * TILE
    while True:
        places, own = np.zeros((2, room), np.uint32)
        if pick_colliders(blocks, homes, node, key, probability, picked, places, own, scratch):
            used = tiles_for(picked["count"]).sum() * TILE
            return _Colliders(picked, places[:used], own[:used])
        room *= 2


def redraw_few(
    particles: Particles, update: Update, before: Moments, probability: float
) -> Moments:
    """Apply a BGK update to just the particles that may collide, and return the new moments.

    Those are found without a full pass. The colliders' old velocities are taken off the moments
    from `before`, and their new ones are added. This is collective. `probability` is the
    highest at any node of the case, so that the same particles are visited on any grid of ranks.
    """
    particles.apply_pending()
    update = particles.collision_tables.for_kernels(update)
    arrays = particles.arrays
    state, orders = arrays.state, arrays.homes.shape[1]
    # Sorting moves particles between blocks, but each component keeps its number of colliders.
    blocks = whole_components(arrays.blocks) if orders > 1 else arrays.blocks
    key = update.keys[1]  # `fill_draws` makes its uniform numbers from this key.
    wanted = Deposits(moments=True)
    with particles.timer("kernels"):
        found = [_pick(particles, blocks, k, key, probability) for k in range(orders)]
        picked = found[0].blocks
        homes = np.stack([each.homes.reshape(-1, TILE) for each in found], axis=1)
        copies = aligned_zeros(len(homes), *state.shape[1:], dtype=state.dtype)

        def copy(*, to_state: bool) -> None:
            first = particles.spec.axes if to_state else 0
            for k, each in enumerate(found):
                modes = (k, k + 1) if orders > 1 else (0, state.shape[1])
                copy_colliders(state, blocks, copies, picked, each.places, modes, to_state, first)

        copy(to_state=False)
        colliders = arrays._replace(state=copies, blocks=picked, homes=homes)
        negated = arrays.components._replace(weight=-arrays.components.weight)
        particles.sweep(colliders._replace(components=negated), wanted=wanted)
        particles.sweep(colliders, update, wanted=wanted)
        copy(to_state=True)
    return particles.reducer.reduce(wanted, add_to=before).moments


def compile_redraw(particles: Particles) -> None:
    """Compile the kernels of `redraw_few`, by calling them on no particles."""
    state = particles.arrays.state
    none = _pick(particles, particles.arrays.blocks[:0], 0, np.uint64(0), 0.0)
    copy_colliders(state, none.blocks, state, none.blocks, none.places, (0, 0), False, 0)
