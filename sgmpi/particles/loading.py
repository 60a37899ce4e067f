"""The particles at t = 0. Each keeps the same uniform numbers at every node."""

import numpy as np

from sgmpi.case import Case
from sgmpi.particles.kernels import TILE
from sgmpi.particles.kernels.random import stream_keys
from sgmpi.particles.kernels.sample import IRRATIONAL, sample
from sgmpi.particles.partition import tiles_for
from sgmpi.particles.storage import Particles


def _inverse_table(density: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    # Where a component has no mass its particles have no weight, and may stand anywhere.
    cumulative = np.append(0.0, np.cumsum(density if density.any() else density + 1))
    cumulative /= cumulative[-1]
    levels = np.arange(2**15) / 2**15
    return cumulative, np.searchsorted(cumulative, levels, side="right") - 1


def compile_loading(particles: Particles) -> None:
    tables = _inverse_table(np.ones(1))
    sample(np.zeros((2, 0, TILE)), stream_keys(0, 0), 0, 0, *tables, particles.scratch.rows)


def load(case: Case, particles: Particles) -> None:
    """Fill this rank's particles, one block at one node at a time."""
    axis, plasma, arrays = case.mesh.x, case.plasma, particles.arrays
    quiet = case.settings.particles.loading == "quiet"
    keys = stream_keys(case.settings.particles.seed, 0)
    for component in np.unique(arrays.blocks["component"]):
        count, earlier = (
            particles.partition.counts[component],
            sum(particles.partition.counts[:component]),
        )
        # Quiet velocities go on from the last component's, so that no two are the same.
        own_keys = keys + np.uint64(earlier) * IRRATIONAL if quiet else keys
        for node in range(case.chaos.nodes):
            tables = _inverse_table(plasma.profile("density", component, node, plasma.x))
            for block in arrays.blocks[arrays.blocks["component"] == component]:
                values = np.empty((arrays.state.shape[2], tiles_for(block["count"]), TILE))
                first, strata = (block["first"] - earlier, count) if quiet else (block["first"], 0)
                sample(values, own_keys, first, strata, *tables, particles.scratch.rows)

                flat = values.reshape(len(values), -1)
                x = axis.low + flat[0] * axis.length
                flat[0] *= axis.cells
                flat[1:] *= (
                    np.sqrt(plasma.profile("temperature", component, node, x)) / particles.unit
                )
                flat[1] += plasma.profile("drift", component, node, x) / particles.unit
                flat[:, block["count"] :] = 0

                tiles, values = particles.tiles(block), values.transpose(1, 0, 2)
                if arrays.nodal:
                    tiles[:, node] = values
                else:
                    for mode, factor in enumerate(arrays.project[:, node]):
                        tiles[:, mode] += factor * values
