"""The kinds of boundary that a side of the domain can have, for the particles and for the field."""

from enum import Enum
from typing import NamedTuple


class ParticleBoundary(Enum):
    """What happens to a particle that reaches a side."""

    PERIODIC = "periodic"  # It comes back in through the opposite side.
    REFLECTING = "reflecting"  # It bounces off the wall, as off a mirror.
    ABSORBING = "absorbing"  # It is taken away.
    THERMAL = "thermal"  # It comes back with a velocity from the wall's own Maxwellian.
    MIXED = "by species"


class FieldBoundary(Enum):
    """The condition that Poisson's equation has on a side."""

    PERIODIC = "periodic"  # The potential continues from the opposite side.
    DIRICHLET = "Dirichlet"  # The wall is a conductor, whose potential is given or floats.
    SYMMETRY = "symmetry"  # No field crosses it.


class Side(NamedTuple):
    """One end of an axis."""

    particles: ParticleBoundary
    field: FieldBoundary


class Boundaries(NamedTuple):
    """The two sides of an axis. Either both are periodic, or neither is."""

    low: Side
    high: Side

    @property
    def periodic(self) -> bool:
        """Whether the axis wraps round, for the particles and for the field."""
        return self.low.field is FieldBoundary.PERIODIC

    @property
    def conductors(self) -> tuple[bool, bool]:
        """Whether the low and the high side are conductors."""
        return self.low.field is FieldBoundary.DIRICHLET, self.high.field is FieldBoundary.DIRICHLET


def _both(particles: ParticleBoundary, field: FieldBoundary) -> Boundaries:
    return Boundaries(Side(particles, field), Side(particles, field))


# The choices of `domain.boundary`.
BOUNDARIES = {
    "periodic": _both(ParticleBoundary.PERIODIC, FieldBoundary.PERIODIC),
    "reflecting": _both(ParticleBoundary.REFLECTING, FieldBoundary.DIRICHLET),
    "absorbing": _both(ParticleBoundary.ABSORBING, FieldBoundary.DIRICHLET),
}
# A wall's place in this list is twice its axis, plus 1 for the high side.
WALL_NAMES = tuple(f"{axis}_{side}" for axis in "xyz" for side in ("low", "high"))
