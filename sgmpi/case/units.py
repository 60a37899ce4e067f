"""What a case's units stand for in SI, given the plasma of density 1 and temperature 1."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

# CODATA 2022. They are written out so that no library's update can change what a case means.
CHARGE = 1.602176634e-19  # C
ELECTRON_MASS = 9.1093837139e-31  # kg
PERMITTIVITY = 8.8541878188e-12  # F/m
BOLTZMANN = 1.380649e-23  # J/K
ATOMIC_MASS = 1.66053906892e-27  # kg
LIGHT_SPEED = 299_792_458.0  # m/s

# The SI units that formulas may use.
NAMES = ("metre", "second", "eV", "volt", "tesla", "per_m3")
MORE_NAMES = ("kelvin", "amu", "hertz", "pascal", "ampere", "farad")


@dataclass(frozen=True)
class Units:
    """The reference plasma of electrons, whose own scales are the case's units."""

    density: float  # in m^-3
    temperature: float  # in eV

    @property
    def plasma_frequency(self) -> float:
        """The plasma frequency, in radians a second. Its inverse is the unit of time."""
        return math.sqrt(self.density * CHARGE**2 / (PERMITTIVITY * ELECTRON_MASS))

    @property
    def debye_length(self) -> float:
        """The Debye length, in metres. It is the unit of length."""
        return math.sqrt(PERMITTIVITY * self.temperature / (self.density * CHARGE))

    @property
    def thermal_speed(self) -> float:
        """The thermal speed sqrt(T / m), in metres a second. It is the unit of speed."""
        return self.debye_length * self.plasma_frequency

    def collision_frequency(self, coulomb_logarithm: np.ndarray) -> np.ndarray:
        """Return the frequency of Landau's operator for this ln Λ, in plasma frequencies."""
        return coulomb_logarithm / (4 * math.pi * self.density * self.debye_length**3)

    @property
    def names(self) -> dict[str, float]:
        """The size of each SI unit that formulas may use, in the case's own units."""
        return {
            "metre": 1 / self.debye_length,
            "second": self.plasma_frequency,
            "eV": 1 / self.temperature,
            "volt": 1 / self.temperature,
            "tesla": CHARGE / (ELECTRON_MASS * self.plasma_frequency),
            "per_m3": 1 / self.density,
            "kelvin": BOLTZMANN / (CHARGE * self.temperature),
            "amu": ATOMIC_MASS / ELECTRON_MASS,
            "hertz": 1 / self.plasma_frequency,
            # These three are sized for pascal/kelvin, ampere/metre^2 and farad/metre^2.
            "pascal": 1 / (self.density * CHARGE * self.temperature),
            "ampere": 1 / (CHARGE * self.density * self.thermal_speed * self.debye_length**2),
            "farad": 1 / (PERMITTIVITY * self.debye_length),
        }


@dataclass(frozen=True)
class UserUnits:
    """Writes a number for a message: in SI if the case has [units], and otherwise as it is.

    Each method takes a value in the case's own units, and a format such as ".3g".
    """

    si: Units | None

    def time(self, value: float, style: str = "g") -> str:
        """Write a time, in seconds."""
        return self._text(value, style, "s", lambda si: 1 / si.plasma_frequency)

    def length(self, value: float, style: str = "g") -> str:
        """Write a length or a position, in metres."""
        return self._text(value, style, "m", lambda si: si.debye_length)

    def speed(self, value: float, style: str = "g") -> str:
        """Write a speed, in metres a second."""
        return self._text(value, style, "m/s", lambda si: si.thermal_speed)

    def temperature(self, value: float, style: str = "g") -> str:
        """Write a temperature or a particle's energy, in electronvolts."""
        return self._text(value, style, "eV", lambda si: si.temperature)

    def frequency(self, value: float, style: str = "g") -> str:
        """Write an angular frequency, in radians a second."""
        return self._text(value, style, "rad/s", lambda si: si.plasma_frequency)

    def density(self, value: float, style: str = "g") -> str:
        """Write a number density, in particles a cubic metre."""
        return self._text(value, style, "m^-3", lambda si: si.density)

    def charge_density(self, value: float, style: str = "g") -> str:
        """Write a charge density, in coulombs a cubic metre."""
        return self._text(value, style, "C/m^3", lambda si: si.density * CHARGE)

    def rate(self, value: float, style: str = "g") -> str:
        """Write a number of events in unit time, such as a collision frequency."""
        return self._text(value, style, "/s", lambda si: si.plasma_frequency)

    def magnetic_field(self, value: float, style: str = "g") -> str:
        """Write a magnetic field, in teslas."""
        return self._text(value, style, "T", lambda si: 1 / si.names["tesla"])

    @property
    def time_unit(self) -> float:
        """The unit in which the user writes a time, in the case's own units."""
        return 1.0 if self.si is None else self.si.plasma_frequency

    def time_setting(self, value: float) -> str:
        """Write a time as it would be typed in the case file."""
        return f"{value:g}" if self.si is None else f'"{value / self.time_unit:g}*second"'

    def _text(self, value: float, style: str, symbol: str, size: Callable[[Units], float]) -> str:
        if self.si is None:
            return f"{value:{style}}"
        # A round number in one system of units is not round in the other.
        return f"{value * size(self.si):{'.4g' if style == 'g' else style}} {symbol}"
