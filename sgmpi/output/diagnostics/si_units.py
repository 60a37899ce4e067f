"""What one of the case's units is in SI, for each kind of quantity."""

from collections.abc import Callable
from typing import NamedTuple

from sgmpi.case.units import CHARGE, ELECTRON_MASS, Units

Powers = tuple[float, float, float, float]  # of length, mass, time and current


class SIUnit(NamedTuple):
    """One of the case's units, expressed in SI."""

    size: float
    symbol: str
    powers: Powers


# A unit follows from the reference plasma, and from the number of axes.
UnitRule = Callable[[Units, int], SIUnit]


def local(size: Callable[[Units], float], symbol: str, powers: Powers) -> UnitRule:
    """Return the rule for a value at one place, whose unit is the same in any dimension."""
    return lambda units, axes: SIUnit(size(units), symbol, powers)


def total(per_particle: Callable[[Units], float], symbol: str, powers: Powers) -> UnitRule:
    """Return the rule for a sum over the domain. It is per metre of each axis that is absent."""

    def rule(units: Units, axes: int) -> SIUnit:
        particles = units.density * units.debye_length**axes
        per_area = ("/m²", "/m", "")[axes - 1]
        length, *others = powers
        return SIUnit(
            particles * per_particle(units),
            symbol + per_area,
            (length + axes - 3, others[0], others[1], others[2]),
        )

    return rule


def field_norm(units: Units, axes: int) -> SIUnit:
    """Return the unit of the square root of the integral of E² over the domain."""
    size = units.temperature * units.debye_length ** (axes / 2 - 1)
    return SIUnit(size, ("V/√m", "V", "V √m")[axes - 1], (1 + axes / 2, 1, -3, -1))


def phase_space_density(units: Units, axes: int) -> SIUnit:
    """Return the unit of f over x and v, which is integrated over any other axes."""
    size = units.density * units.debye_length ** (axes - 1) / units.thermal_speed
    return SIUnit(size, f"s/m{'⁴³²'[axes - 1]}", (axes - 5, 0, 1, 0))


TIME = local(lambda units: 1 / units.plasma_frequency, "s", (0, 0, 1, 0))
LENGTH = local(lambda units: units.debye_length, "m", (1, 0, 0, 0))
VELOCITY = local(lambda units: units.thermal_speed, "m/s", (1, 0, -1, 0))
DENSITY = local(lambda units: units.density, "m⁻³", (-3, 0, 0, 0))
CHARGE_DENSITY = local(lambda units: units.density * CHARGE, "C/m³", (-3, 0, 1, 1))
TEMPERATURE = local(lambda units: units.temperature * CHARGE, "J", (2, 1, -2, 0))
PER_ENERGY = local(lambda units: 1 / (units.temperature * CHARGE), "/J", (-2, -1, 2, 0))
POWER_DENSITY = local(
    lambda units: units.density * units.temperature * CHARGE * units.plasma_frequency,
    "W/m³",
    (-1, 1, -3, 0),
)
PER_ENERGY_AND_ROOT = local(
    lambda units: (units.temperature * CHARGE) ** -1.5, "J^-3/2", (-3, -1.5, 3, 0)
)
RATE_DENSITY = local(
    lambda units: units.density * units.plasma_frequency, "/(m³ s)", (-3, 0, -1, 0)
)
POTENTIAL = local(lambda units: units.temperature, "V", (2, 1, -3, -1))
FIELD = local(lambda units: units.temperature / units.debye_length, "V/m", (1, 1, -3, -1))
DISTRIBUTION = local(lambda units: units.density / units.thermal_speed, "s/m⁴", (-4, 0, 1, 0))
FLUX = local(lambda units: units.density * units.thermal_speed, "/(m² s)", (-2, 0, -1, 0))
NUMBER = total(lambda units: 1, "", (0, 0, 0, 0))
TOTAL_CHARGE = total(lambda units: CHARGE, "C", (0, 0, 1, 1))
MASS = total(lambda units: ELECTRON_MASS, "kg", (0, 1, 0, 0))
POWER = total(lambda units: units.temperature * CHARGE * units.plasma_frequency, "W", (2, 1, -3, 0))
MOMENTUM = total(lambda units: ELECTRON_MASS * units.thermal_speed, "N s", (1, 1, -1, 0))
ENERGY = total(lambda units: units.temperature * CHARGE, "J", (2, 1, -2, 0))
