"""The record that describes one quantity. The catalogue holds one for each."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from typing import TYPE_CHECKING

from sgmpi.mesh import AXES, component_names
from sgmpi.output.diagnostics.natural_sizes import NaturalSizes
from sgmpi.output.diagnostics.si_units import SIUnit, UnitRule

if TYPE_CHECKING:
    from sgmpi.case.schema.settings import Settings


class Dimensions(Enum):
    """What a quantity runs over, beside the nodes. The value is its group in a result file."""

    TIME = "history"
    TIME_AND_SPACE = "profiles"
    TIME_AND_VELOCITY = "phase_space"
    AVERAGED = "average"  # It has no time, and may run over energy.
    NONE = ""  # It is a coordinate, or is worked out when a result is read.


class Owner(Enum):
    """Whose a quantity is. A species' own has a name such as "ion/density"."""

    PLASMA = auto()
    SPECIES = auto()
    SPECIES_AND_TOTAL = auto()  # Each species has it, and the plasma has their sum.


class Components(Enum):
    """The datasets that a quantity is kept in."""

    SCALAR = auto()
    SPACE_VECTOR = auto()  # One for each axis: field, field_y and field_z.
    VELOCITY_VECTOR = auto()  # One for each velocity component, named in the same way.
    DIAGONAL = auto()  # One for each velocity component: temperature_x, _y and _z.


@dataclass(frozen=True, kw_only=True)
class Quantity:
    """All that is known of a quantity, except how it is measured."""

    name: str
    meaning: str
    label: str  # for a figure's axis; it may hold LaTeX
    dimensions: Dimensions
    unit: UnitRule
    signed: bool  # Quantiles of one that is not are clipped at zero.
    # The size of what it is summed from. It is None where rounding is never judged.
    natural_size: Callable[[NaturalSizes], float] | None
    owner: Owner = Owner.PLASMA
    components: Components = Components.SCALAR
    kept: Callable[["Settings"], bool] = lambda settings: True  # whether a case has it
    at_walls: bool = False  # If it is, only a wall has it.
    only_averaged: bool = False  # If it is, no snapshot has it.
    sum_of_squares: bool = False  # If it is, its rounding shrinks as it does.
    needs_plasma: bool = False  # If it does, an empty cell has no value of it.
    wave_power: int = 0  # It is this power of a wave's amplitude, or else 0.

    def component_names(self, axes: int = 3, velocity_components: int = 3) -> list[str]:
        """Return the names of its datasets, without any species."""
        match self.components:
            case Components.SCALAR:
                return [self.name]
            case Components.SPACE_VECTOR:
                return component_names(self.name, axes)
            case Components.VELOCITY_VECTOR:
                return component_names(self.name, velocity_components)
            case Components.DIAGONAL:
                return [f"{self.name}_{axis}" for axis in AXES[:velocity_components]]

    def in_si(self, settings: "Settings") -> SIUnit:
        """Return the size in SI of one of its units. The case must have [units]."""
        assert settings.units
        return self.unit(settings.units.si, len(settings.domain.ends))
