"""The kinds of boundary that a side of the domain can have, for the particles and for the field.

Code that treats a kind asks `Boundaries` one of the questions below, and each question names the
kinds that it can answer for. So a kind that is added here stops a run, wherever it has not been
built, and is never treated as another kind.
"""

from collections.abc import Mapping
from enum import Enum
from typing import Any, NamedTuple


class ParticleBoundary(Enum):
    """What happens to a particle that reaches a side."""

    PERIODIC = "periodic"  # It comes back in through the opposite side.
    REFLECTING = "reflecting"  # It bounces off the wall, as off a mirror.


class FieldBoundary(Enum):
    """The condition that Poisson's equation has on a side."""

    PERIODIC = "periodic"  # The potential continues from the opposite side.
    DIRICHLET = "Dirichlet"  # The wall is a conductor at a given potential.


class Side(NamedTuple):
    """One end of an axis."""

    particles: ParticleBoundary
    field: FieldBoundary


class Boundaries(NamedTuple):
    """The two sides of an axis."""

    low: Side
    high: Side

    @property
    def periodic(self) -> bool:
        """Whether the axis wraps round, for the particles and for the field."""
        return self == BOUNDARIES["periodic"]

    @property
    def mirrored(self) -> bool:
        """Whether the particles see the axis followed by its mirror image, and not by itself."""
        answers = {ParticleBoundary.PERIODIC: False, ParticleBoundary.REFLECTING: True}
        return _same_on_both_sides(self.low.particles, self.high.particles, answers)

    @property
    def conducting(self) -> bool:
        """Whether the potential is given on both sides, and is not periodic."""
        answers = {FieldBoundary.PERIODIC: False, FieldBoundary.DIRICHLET: True}
        return _same_on_both_sides(self.low.field, self.high.field, answers)


def _same_on_both_sides(low: Enum, high: Enum, answers: Mapping[Any, bool]) -> bool:
    if low is not high or low not in answers:
        raise NotImplementedError(f"an axis from {low} to {high} is not built here")
    return answers[low]


_WRAPPED = Side(ParticleBoundary.PERIODIC, FieldBoundary.PERIODIC)
_WALL = Side(ParticleBoundary.REFLECTING, FieldBoundary.DIRICHLET)

# The choices of `domain.boundary`.
BOUNDARIES = {"periodic": Boundaries(_WRAPPED, _WRAPPED), "reflecting": Boundaries(_WALL, _WALL)}
