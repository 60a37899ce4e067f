"""Which unit a setting was written in, and which it should have.

A unit in a formula is only a number, so it is found by experiment. The case is read again with a
slightly different reference plasma in [units]. A bare number stays as it was, and a value in SI
changes as the size of its unit does.
"""

import math
import re
from collections.abc import Iterator, Mapping
from enum import Enum, auto
from typing import Any, NamedTuple

import numpy as np

from sgmpi.case.formulas.expression import Expression
from sgmpi.case.schema.settings import Settings
from sgmpi.case.schema.validation import validate
from sgmpi.case.schema.walls_table import FLOATING, SYMMETRY
from sgmpi.case.units import Units
from sgmpi.mesh import AXES

Place = tuple[str | int, ...]  # the keys and indices that lead to a value in a case's tables

_NUDGE = 2.0**-30  # the relative change in the reference plasma; whole numbers survive it
_SAMPLES = 257


class Kind(NamedTuple):
    """A kind of physical quantity."""

    name: str  # with its article, for messages
    factor: str  # what follows a number to give it in SI
    symbol: str  # of its SI unit

    def size(self, units: Units) -> float:
        """Return the size of its SI unit in a case's own units."""
        return float(Expression(f"1{self.factor}", units.names)())


TIME = Kind("a time", "*second", "s")
FREQUENCY = Kind("a frequency", "/second", "/s")
LENGTH = Kind("a length", "*metre", "m")
WAVENUMBER = Kind("a wavenumber", "/metre", "/m")
DENSITY = Kind("a density", "*per_m3", "m^-3")
TEMPERATURE = Kind("a temperature", "*eV", "eV")
SPEED = Kind("a speed", "*metre/second", "m/s")
POTENTIAL = Kind("a potential", "*volt", "V")
ELECTRIC_FIELD = Kind("an electric field", "*volt/metre", "V/m")
MAGNETIC_FIELD = Kind("a magnetic field", "*tesla", "T")
GAS_TEMPERATURE = Kind("a temperature", "*kelvin", "K")
AREA = Kind("a cross section", "*metre^2", "m^2")
BIRTH_RATE = Kind("a rate of births", "*per_m3/second", "/(m^3 s)")
CAPACITANCES = [  # by the number of axes
    Kind("a capacitance in 1D", "*farad/metre^2", "F/m^2"),
    Kind("a capacitance in 2D", "*farad/metre", "F/m"),
    Kind("a capacitance", "*farad", "F"),
]

# The keys that have a unit. The step, the end and the box come first: others are judged by them.
_KINDS = {
    "time.step": TIME,
    "time.end": TIME,
    **{f"domain.{axis}": LENGTH for axis in AXES},
    "plasma.density": DENSITY,
    "plasma.drift": SPEED,
    "plasma.temperature": TEMPERATURE,
    "field.background": DENSITY,
    "field.potential": POTENTIAL,
    "field.electric": ELECTRIC_FIELD,
    "field.magnetic": MAGNETIC_FIELD,
    "walls.*.potential": POTENTIAL,
    "walls.*.temperature": TEMPERATURE,
    "walls.*.secondary.temperature": TEMPERATURE,
    "source.density": DENSITY,
    "source.rate": BIRTH_RATE,
    "source.temperature": TEMPERATURE,
    "source.drift": SPEED,
    "gas.*.density": DENSITY,
    "gas.*.temperature": GAS_TEMPERATURE,
    "gas.*.process.loss": TEMPERATURE,
    "gas.*.process.cross_section": AREA,
    "collisions.frequency": FREQUENCY,
    "output.history_every": TIME,
    "output.snapshots": TIME,
    "output.snapshot_every": TIME,
    "output.velocity": SPEED,
    "output.average": TIME,
    "output.average_every": TIME,
    "output.phases.period": TIME,
    "output.energy": TEMPERATURE,
}


class Written(Enum):
    """How a value was written."""

    BARE = auto()  # It has no unit.
    IN_SI = auto()  # It has the right unit.
    WRONG = auto()  # It has the unit of another kind of quantity.
    UNCLEAR = auto()  # It is zero, or it mixes bare numbers with units.


def entry_at(tables: Any, place: Place) -> Any:
    """Return the value at a place in a case's tables, or in its `Settings`."""
    for step in place:
        indexed = isinstance(tables, Mapping | list | tuple)
        tables = tables[step] if indexed else getattr(tables, str(step))  # type: ignore[index]
    return tables


def _tables_at(table: Any, names: list[str], place: Place = ()) -> Iterator[Place]:
    """Yield the place of each table that these names lead to. A list or a * stands for all."""
    if isinstance(table, list):
        for index, each in enumerate(table):
            yield from _tables_at(each, names, (*place, index))
    elif not names:
        yield place
    else:
        for name in table if names[0] == "*" else table.keys() & names[:1]:
            yield from _tables_at(table[name], names[1:], (*place, name))


def keys_with_units(document: Mapping[str, Any]) -> Iterator[tuple[Place, Kind]]:
    """Yield each key that a resolved case gives and that has a unit, with its kind."""
    capacitance = CAPACITANCES[len(document["domain"].keys() & AXES) - 1]
    for dotted, kind in (_KINDS | {"walls.*.capacitance": capacitance}).items():
        *tables, name = dotted.split(".")
        for home in _tables_at(document, tables):
            value = entry_at(document, home).get(name)
            if isinstance(value, Mapping):
                yield from (((*home, name, species), kind) for species in value)
            elif value not in (None, FLOATING, SYMMETRY):
                yield (*home, name), kind


def names_in(text: Any) -> set[str]:
    """Return the names that a formula, or a list of formulas, uses."""
    return set(re.findall(r"(?<![\w.])[^\W\d]\w*", str(text)))


class UnitProbe:
    """A case with [units], read under its own reference plasma and under two nudged ones."""

    def __init__(self, document: Mapping[str, Any]) -> None:
        self.settings = validate(document)
        assert self.settings.units
        self.units = self.settings.units.si
        density, temperature = self.units.density, self.units.temperature
        self._nudged = [
            validate({**document, "units": reference})
            for reference in (
                {"density": density * (1 + _NUDGE), "temperature": temperature},
                {"density": density, "temperature": temperature * (1 + _NUDGE)},
            )
        ]
        inputs = central_inputs(self.settings)
        # The points form a lattice with irrational steps, so that none falls on a round number.
        shares = np.outer(np.sqrt([2, 3, 5, 7]), np.arange(1, _SAMPLES)) % 1
        self._points = {"t": shares[3] * max(self.settings.time.end, self.settings.time.step)}
        if self.settings.gas and "energy" not in inputs:
            self._points["energy"] = 100 * shares[3] * TEMPERATURE.size(self.units)
        self.lengths: dict[str, float] = {}  # of the box along each axis
        for name, ends, share in zip(AXES, self.settings.domain.ends, shares, strict=False):
            low, high = (float(_value(end, inputs)) for end in ends)
            self._points[name] = low + share * (high - low)
            self.lengths[name] = high - low

    def values(self, place: Place) -> np.ndarray:
        """Return a single value at points that are scattered over the box and the run."""
        return self._values(self.settings, place, scale_points=False)

    def largest(self, place: Place) -> float:
        """Return the largest size of a single value over the box and the run, or 0."""
        values = abs(self.values(place))
        return float(values[np.isfinite(values)].max(initial=0))

    def written(self, place: Place, kind: Kind, *, positions_in_si: bool = False) -> Written:
        """Return how a single value, which should be of this kind, was written.

        A formula may take x and t as bare numbers, unless `positions_in_si` is true.
        """
        ways = [True] if positions_in_si else [True, False]
        found = [self._powers(place, scale_points=way) for way in ways]
        clear = [powers for powers in found if powers is not None]
        right = [(_growth(kind, self.units, each) - 1) / _NUDGE for each in self._nudged]
        if any(np.allclose(powers, right, atol=0.01) for powers in clear):
            return Written.IN_SI
        if any(np.allclose(powers, 0, atol=0.01) for powers in clear):
            return Written.BARE
        return Written.WRONG if clear else Written.UNCLEAR

    def _powers(self, place: Place, *, scale_points: bool) -> np.ndarray | None:
        """Return the powers of the reference density and temperature that a value goes as.

        Return None if they differ from point to point.
        """
        first = self.values(place)
        usable = np.isfinite(first) & (abs(first) > 0.01 * self.largest(place))
        if not usable.any():
            return None
        nudged = [self._values(each, place, scale_points=scale_points) for each in self._nudged]
        powers = (np.array(nudged)[:, usable] / first[usable] - 1) / _NUDGE
        return powers.mean(axis=1) if (np.ptp(powers, axis=1) < 0.01).all() else None

    def _values(self, settings: Settings, place: Place, *, scale_points: bool) -> np.ndarray:
        points = dict(self._points)
        if scale_points:
            for name in points:
                kind = {"t": TIME, "energy": TEMPERATURE}.get(name, LENGTH)
                points[name] = points[name] * _growth(kind, self.units, settings)
        value = _value(entry_at(settings, place), points | central_inputs(settings))
        return value + np.zeros(_SAMPLES - 1)


def central_inputs(settings: Settings) -> dict[str, Any]:
    """Return a typical value of each input. It is off the centre, which may be zero."""
    values = {}
    for name, entry in settings.inputs.items():
        law = entry.law()
        points, _ = law.gauss_rule(2)
        values[name] = float(law.from_standard(points).max())
    return values


def _value(setting: float | Expression, arguments: Mapping[str, Any]) -> np.ndarray:
    return setting(**arguments) if isinstance(setting, Expression) else np.asarray(setting)


def _growth(kind: Kind, units: Units, nudged: Settings) -> float:
    """Return the factor by which a value in SI changes under a nudged reference plasma."""
    return kind.size(nudged.units.si) / kind.size(units) if nudged.units else math.nan
