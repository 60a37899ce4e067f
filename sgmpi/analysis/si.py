"""What one unit of each quantity in a result is in SI, for a case with [units]."""

from typing import NamedTuple

from sgmpi.case.schema.settings import Settings
from sgmpi.case.units import CHARGE, ELECTRON_MASS
from sgmpi.output.diagnostics.catalogue import family


class Measure(NamedTuple):
    size: float
    symbol: str
    powers: tuple[float, ...]  # of length, mass, time and current


def measure_of(quantity: str, settings: Settings) -> Measure:
    """Also of "time", "position" and "f". Totals are for each metre of the axes it lacks."""
    assert settings.units
    units, d = settings.units.si, len(settings.domain.ends)
    n, volts, length, speed = (
        units.density,
        units.temperature,
        units.debye_length,
        units.thermal_speed,
    )
    number, each = n * length**d, ("/m²", "/m", "")[d - 1]
    energy = Measure(number * volts * CHARGE, f"J{each}", (d - 1, 1, -2, 0))
    potential = Measure(volts, "V", (2, 1, -3, -1))
    norm = ("V/√m", "V", "V √m")[d - 1]
    return {
        "time": Measure(1 / units.plasma_frequency, "s", (0, 0, 1, 0)),
        "position": Measure(length, "m", (1, 0, 0, 0)),
        "density": Measure(n, "m⁻³", (-3, 0, 0, 0)),
        "charge_density": Measure(n * CHARGE, "C/m³", (-3, 0, 1, 1)),
        "velocity": Measure(speed, "m/s", (1, 0, -1, 0)),
        "temperature": Measure(volts * CHARGE, "J", (2, 1, -2, 0)),
        "field": Measure(volts / length, "V/m", (1, 1, -3, -1)),
        "field_norm": Measure(volts * length ** (d / 2 - 1), norm, (1 + d / 2, 1, -3, -1)),
        "mass": Measure(number * ELECTRON_MASS, f"kg{each}", (d - 3, 1, 0, 0)),
        "momentum": Measure(number * ELECTRON_MASS * speed, f"N s{each}", (d - 2, 1, -1, 0)),
        "f": Measure(number / (length * speed), f"s/m{'⁴³²'[d - 1]}", (d - 5, 0, 1, 0)),
        "f_v": Measure(n / speed, "s/m⁴", (-4, 0, 1, 0)),
        **dict.fromkeys(("kinetic_energy", "field_energy", "total_energy", "work"), energy),
    }.get(family(quantity), potential)  # or one of its Fourier modes
