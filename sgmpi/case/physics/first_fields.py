"""A rough estimate of the speed that the first electric fields can give each species.

It sizes the phase space's window and the unit of velocity, so that a cold plasma has room to move.
"""

from collections.abc import Sequence

import numpy as np

from sgmpi.case.physics.applied_fields import AppliedFields
from sgmpi.case.physics.box import Box
from sgmpi.case.physics.species import Species


def speed_gains(
    species: Sequence[Species],
    charge: np.ndarray,
    box: Box,
    applied: AppliedFields,
    *,
    square_charges: np.ndarray,
    self_field: bool,
) -> list[np.ndarray]:
    """Return the speed that each species may gain, as an array (node,).

    Parameters
    ----------
    species : sequence of Species
        All of the species, after their survey.
    charge : ndarray
        The charge density at the start, with the background's, as (node, *cells).
    box, applied : Box, AppliedFields
        The domain, and the fields that are applied from outside.
    square_charges : ndarray
        The sum of the squared charge over all the particles in the box, as (node,).
    self_field : bool
        Whether the plasma's own field is solved for.
    """
    field_range = _field_range(charge, box)
    # This is the restoring force on a displaced plasma, for each unit of displacement.
    stiffness = np.maximum(square_charges / box.volume, 1e-300)
    gains = []
    for each in species:
        gain = applied.impulse * abs(each.charge) / each.mass / 2
        if self_field:
            from_others = sum(other.free_energy for other in species if other is not each)
            energy = 2 * abs(each.charge) * applied.voltage + from_others / 4
            # A box that starts empty has no such force.
            oscillation = abs(each.charge) * field_range / 2 / stiffness**0.5 * (square_charges > 0)
            gain = gain + (oscillation + np.sqrt(energy)) / np.sqrt(each.mass)
        gains.append(gain)
    return gains


def _field_range(charge: np.ndarray, box: Box) -> np.ndarray:
    """Return the most that the field could change along any line of cells, as (node,)."""
    ranges = []
    for a, (axis, stretch) in enumerate(zip(box.mesh.axes, box.stretch, strict=True), start=1):
        line = charge if axis.conducting else charge - charge.mean(axis=a, keepdims=True)
        if line.shape[a] > 1:
            change = np.ptp(np.cumsum(line, axis=a), axis=a) * axis.length / line.shape[a]
        else:
            change = abs(line) * (axis.length - axis.spacing)
        ranges.append(change.reshape(len(charge), -1).max(axis=1) * stretch)
    return np.max(ranges, axis=0)
