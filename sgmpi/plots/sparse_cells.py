"""Which cells hold too few particles for their velocity or temperature to mean much.

One particle has a temperature of zero, and two may have any. Such values are far larger or smaller
than the plasma's own, so they must not set a figure's scale.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from sgmpi.analysis.result import Result
from sgmpi.analysis.scales import particle_weights
from sgmpi.output.diagnostics.catalogue import density_under
from sgmpi.output.diagnostics.names import PHASES, bare_name, species_prefix, window_group

ENOUGH_PARTICLES = 10  # in a cell
# A cell is sparse if it has too few particles with more than this probability, given any at all.
_NOTABLE_PROBABILITY = 0.05


class Occupancy(NamedTuple):
    """How well particles fill a line or a plane. The masks have its shape, and do not overlap."""

    empty: np.ndarray  # where no node has any plasma
    sparse: np.ndarray  # where there are particles, but fewer than `fewest`
    fewest: int = ENOUGH_PARTICLES
    coarse: bool = False  # whether even a typical particle's cell has under `ENOUGH_PARTICLES`

    @property
    def unusable(self) -> np.ndarray:
        """Return the mask of the cells that are empty or sparse."""
        return self.empty | self.sparse

    def notes(self, marking: str) -> list[str]:
        """Return lines for a panel's title. `marking` names how it shows the sparse cells."""
        lines = []
        if self.coarse:
            lines.append(f"noisy: most cells have under {ENOUGH_PARTICLES} particles")
        if self.sparse.any():
            lines.append(f"{marking}: under {self.fewest} particles a cell")
        return lines


def particle_counts(result: Result, prefix: str, density: np.ndarray) -> np.ndarray:
    """Return the number of a species' particles in each cell, from its density (..., node, cell).

    Each component's particles have their own weight. A cell that holds a whole number of one weight
    has that many particles. Any other is a mixture, and is counted in the heaviest that fit in it.
    """
    case = result.verdict.case
    species = next(each for each in case.plasma.species if each.prefix == prefix)
    weights = particle_weights(case, species)
    content = density * case.box.cell_volume[:, None]
    pure = np.zeros(content.shape)
    mixed = np.where(content > 0, 1.0, 0.0)
    for weight in np.sort(weights, axis=1).T[..., None]:  # The heaviest come last, and so prevail.
        count = np.divide(content, weight, out=np.zeros(content.shape), where=weight > 0)
        whole = np.rint(count)
        pure = np.where((whole > 0) & (abs(count - whole) < 1e-6), whole, pure)
        mixed = np.where(count >= 1, count, mixed)
    return np.where(pure > 0, pure, mixed)


def occupancy(result: Result, quantity: str, at: Mapping[str, float] | None) -> Occupancy:
    """Return where a quantity rests on no particles or on too few, over the axes that `at` leaves.

    Only a velocity or a temperature needs particles, so nothing is marked for any other quantity.
    """
    density_name = density_under(quantity)
    values = result.by_replica(density_name or quantity).sel(at or {}, method="nearest")
    values = values.transpose("replica", "node", ..., missing_dims="ignore")
    shape = values.shape[values.dims.index("node") + 1 :]
    nowhere = np.zeros(shape, bool)
    if density_name is None:
        return Occupancy(empty=nowhere, sparse=nowhere)
    density = values.values.reshape(-1, result.chaos.nodes, nowhere.size)
    empty = ~(density > 0).any(axis=(0, 1)).reshape(shape)
    if not result.settings.kinetic or empty.all():
        return Occupancy(empty=empty, sparse=nowhere)

    def expected(each: np.ndarray) -> np.ndarray:
        return result.chaos.shares @ each.mean(axis=0)

    group, window = window_group(result.settings, quantity), result.verdict.case.averaging
    if group and window:  # An average rests on the particles of all its samples.
        density = density * window.steps / window.stride / (window.bins if group == PHASES else 1)
    counts = particle_counts(result, species_prefix(bare_name(result.settings, quantity)), density)
    # This is the count in a typical particle's cell. If it is low, then the whole run is coarse,
    # and only the cells that are far emptier than the rest are marked.
    typical = expected(counts**2).sum() / expected(counts).sum()
    fewest = int(np.clip(typical / 3, 2, ENOUGH_PARTICLES))
    too_few = expected((counts > 0) & (counts < fewest))
    sparse = (too_few > _NOTABLE_PROBABILITY * expected(counts > 0)).reshape(shape)
    if (sparse | empty).all():
        sparse = nowhere  # Nothing would be left to draw.
    return Occupancy(empty, sparse, fewest, coarse=bool(typical < ENOUGH_PARTICLES))
