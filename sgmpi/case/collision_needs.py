"""The record in which a collision operator says what it needs from the rest of the solver.

The operators themselves are listed in `schema/collisions_table.py`.
"""

import dataclasses
from collections.abc import Mapping
from enum import Enum, auto
from typing import Any


class CellMoments(Enum):
    """The moments of each cell's particles that an operator needs before it acts."""

    CONSERVED = auto()  # Each species' mass, momentum and energy.
    FLUXES = auto()  # Those, with its stress and its heat flux.
    ALL_THIRD = auto()  # Every moment up to the third, for each component of the plasma apart.


class Placement(Enum):
    """Where an operator acts under Strang splitting. Under Lie splitting all act at the start."""

    AROUND_TRANSPORT = auto()  # It acts for half a step before the transport, and half after.
    MID_STEP = auto()  # It acts for a whole step, between the two half drifts.


@dataclasses.dataclass(frozen=True, kw_only=True)
class CollisionOperator:
    """What one scheme of a collision operator needs, and what is said of it to the user."""

    name: str  # in the case file, and of its module
    title: str  # in the run's header
    scheme: str | None = None  # The first scheme that is listed for a name is its default.
    # Its other keys in [collisions], with their defaults. None means that there is no default.
    keys: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    moments: CellMoments
    normals_per_component: int  # the normal random numbers for each velocity component
    placement: Placement
    velocity_components: int | None = None  # None if it takes any number
    # A binary operator scatters a particle off partners of every species, at a rate that goes as
    # their relative speed to the power `exponent`. Others keep each species to itself.
    binary: bool = False
    has_fluid_limit: bool = True  # whether its frequency may be infinite
    long_step_advice: str | None = None  # for a frequency times step of 1 or more
