"""The field at the half steps, where it kicks the particles, and at the whole step between two."""

from typing import NamedTuple

import numpy as np

from sgmpi.errors import RunError
from sgmpi.field import Field
from sgmpi.field.operators import ElectricField


class _Solved(NamedTuple):
    """A charge density and its potential, each as (node, *cells)."""

    charge: np.ndarray
    potential: np.ndarray


class HalfSteps:
    """Solves for the field half way through each step, and interpolates it to the whole steps.

    A particle's place at a whole step is halfway between its places at the two neighbouring half
    steps. So the mean of their charges, and of their potentials, is right to second order. The
    later of the two is needed by the next kick in any case, and is solved for only once.

    Without `interpolating`, nothing is kept from one step to the next.

    Attributes
    ----------
    behind : ndarray or None
        The charge density of the last kick. A checkpoint keeps it.
    """

    def __init__(self, field: Field, dt: float, *, interpolating: bool) -> None:
        self._field = field
        self._dt = dt
        self._interpolating = interpolating
        self.behind: np.ndarray | None = None
        self._potential_behind: np.ndarray | None = None
        self._ahead: _Solved | None = None

    def for_kick(self, step: int, charge: np.ndarray) -> ElectricField:
        """Return the field half way through the step from `step`, given the charge there."""
        potential = self._potential_ahead(step, charge)
        self._ahead = None
        if self._interpolating:
            self.behind, self._potential_behind = charge, potential
        return self._field.electric_field(potential, (step + 0.5) * self._dt)

    def at_whole_step(self, step: int, ahead: np.ndarray) -> tuple[np.ndarray, ElectricField]:
        """Return the charge and the field at `step`, given the charge half a step `ahead` of it."""
        assert self.behind is not None
        field, time = self._field, step * self._dt
        before, after = (step - 0.5) * self._dt, (step + 0.5) * self._dt
        charge = self.behind + ahead
        charge *= 0.5
        if self._potential_behind is None:  # The run has just been resumed.
            self._potential_behind = field.potential(self.behind, before)
        try:
            potential = self._potential_behind + self._potential_ahead(step, ahead)
        except RunError:  # A wall's formula need have no value beyond the end of the run.
            return charge, field.solve(charge, time)
        potential *= 0.5
        field.correct_for_walls(potential, time, between=(before, after))
        return charge, field.electric_field(potential, time)

    def _potential_ahead(self, step: int, charge: np.ndarray) -> np.ndarray:
        if self._ahead is None or self._ahead.charge is not charge:
            self._ahead = _Solved(charge, self._field.potential(charge, (step + 0.5) * self._dt))
        return self._ahead.potential
