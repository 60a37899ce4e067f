"""The work that the walls and the applied field have done on the plasma and its field.

Let phi be the potential that the walls would make alone, and F its field's energy. The walls' work
is the change in F - integral of charge phi, plus that of charge dphi/dt over space and time.
"""

import numpy as np

from sgmpi.case import Case
from sgmpi.field import Field


class Work:
    """Adds up the work that is done from outside, at each node."""

    def __init__(self, case: Case, field: Field) -> None:
        self._case = case
        self._field = field
        self._dt = case.schedule.dt
        self.running = np.zeros(len(field.nodes))  # the part that is summed step by step

    def add_step(self, step: int, charge: np.ndarray, applied: np.ndarray | float) -> None:
        """Add the work of the step that starts at `step`.

        `charge` is the charge density half way through it, as (node, *cells). `applied` is the
        applied field's own work during it, as (node,).
        """
        self.running += applied
        if self._case.applied.walls_vary:
            before = self._field.vacuum(step * self._dt).potential
            after = self._field.vacuum((step + 1) * self._dt).potential
            self.running += self._field.integral(charge * (after - before))

    def until(self, step: int, charge: np.ndarray) -> np.ndarray:
        """Return the work since t = 0, as (node,), given the charge density at this step."""
        stored = np.zeros(())
        if self._case.applied.biased:
            potential, energy = self._field.vacuum(step * self._dt)
            stored = energy - self._field.integral(charge * potential)
        if step == 0:
            self.running[:] = -stored
        return self.running + stored
