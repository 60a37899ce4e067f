"""The mean field that a slow species has felt since its last move."""

import numpy as np

from sgmpi.field import Field
from sgmpi.field.operators import ElectricField


class MeanField:
    """Sums the field at each step. A heavy species responds to its mean, and not to one moment's.

    Attributes
    ----------
    potential : ndarray
        The sum so far, as (node, *cells).
    walls : dict
        The sum of the walls' potentials, for each axis that has them.
    """

    def __init__(self, field: Field, steps: int, dt: float) -> None:
        self._field, self._steps, self._dt = field, steps, dt
        self.potential = np.zeros((len(field.nodes), *field.share.shape))
        self.walls = {a: np.zeros(each.shape) for a, each in field.gradient.walls(0.0).items()}

    def add(self, step: int, now: ElectricField) -> None:
        """Add the field at this step. That at t = 0 acts for only half a step."""
        self.potential += now.potential if step else now.potential / 2
        for a, sums in self.walls.items():
            sums += now.walls[a] if step else now.walls[a] / 2

    def take(self, step: int, planes: range) -> tuple[ElectricField, list[np.ndarray]]:
        """Return the means of the plasma's field and of the applied one, and start afresh."""
        field, duration = self._field, min(self._steps, step + 0.5)
        mean = field.electric_field(self.potential / duration, step * self._dt)
        mean.walls = {a: sums / duration for a, sums in self.walls.items()}
        for sums in self.potential, *self.walls.values():
            sums.fill(0)
        applied = field.applied(step * self._dt, planes)
        if applied and field.applied_varies:
            applied = [0 * each for each in applied]
            for earlier in range(max(step + 1 - self._steps, 0), step + 1):
                for total, part in zip(
                    applied, field.applied(earlier * self._dt, planes), strict=True
                ):
                    total += part * ((1 if earlier else 0.5) / duration)
        return mean, applied
