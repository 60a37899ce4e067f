"""The SI units in which tables and figures give each quantity. Temperatures are in eV."""

from typing import NamedTuple

from sgmpi.case.schema.settings import Settings
from sgmpi.case.units import CHARGE
from sgmpi.output.diagnostics.catalogue import describe
from sgmpi.output.diagnostics.si_units import PER_ENERGY, PER_ENERGY_AND_ROOT, TEMPERATURE


class Conversion(NamedTuple):
    """A value in normalised units, times `factor`, is in the unit that `symbol` names."""

    factor: float
    symbol: str


def conversion_to_si(settings: Settings, quantity: str) -> Conversion:
    """Return the conversion of a quantity, or of "time" or "position", in a case with [units]."""
    record = describe(quantity)
    unit = record.in_si(settings)
    if record.unit is TEMPERATURE:
        return Conversion(unit.size / CHARGE, "eV")
    if record.unit is PER_ENERGY:
        return Conversion(unit.size * CHARGE, "/eV")
    if record.unit is PER_ENERGY_AND_ROOT:
        return Conversion(unit.size * CHARGE**1.5, "eV⁻¹·⁵")
    return Conversion(unit.size, unit.symbol)
