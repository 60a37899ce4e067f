"""Finding a density that jumps at the seam, where a periodic axis wraps round."""

from typing import NamedTuple

import numpy as np

from sgmpi.mesh import Mesh


class SeamJump(NamedTuple):
    """A jump between the two ends of a periodic axis."""

    axis: int
    size: float


def jump_at_seam(density: np.ndarray, mesh: Mesh) -> SeamJump | None:
    """Return the first jump at a seam that the user probably did not intend, if there is one.

    `density` holds evenly spaced samples, with one array axis for each axis of the mesh. A profile
    that has jumps of a like size elsewhere is taken to mean the one at the seam too.
    """
    for a, axis in enumerate(mesh.axes):
        if not axis.periodic or density.shape[a] < 4:
            continue
        first, second, before_last, last = np.moveaxis(density.take([0, 1, -2, -1], a), a, 0)
        jump = abs(last - first).max()
        slopes = abs(second - first) + abs(last - before_last)
        if jump <= 2 * slopes.max() or jump <= 0.01 * np.ptp(density) + 1e-12 * density.max():
            continue
        if jump >= 2 * abs(np.diff(density, axis=a)).max():
            return SeamJump(a, jump)
    return None
