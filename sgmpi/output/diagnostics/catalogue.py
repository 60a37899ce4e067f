"""Every quantity that a result can hold, with one record for each.

A new history needs its record here, and its measurement in `history.py`. Its datasets, statistics,
units and labels all follow from the record.
"""

import dataclasses
from typing import TYPE_CHECKING

import numpy as np

from sgmpi.case import Case
from sgmpi.errors import InputError
from sgmpi.mesh import component_names
from sgmpi.output.diagnostics import si_units
from sgmpi.output.diagnostics.names import (
    AVERAGE,
    ENERGY_DISTRIBUTION,
    PHASES,
    PROBES,
    bare_name,
    folder_of,
    probe_of,
    species_prefix,
    species_prefixes,
    wall_of,
    without_species,
)
from sgmpi.output.diagnostics.natural_sizes import NaturalSizes
from sgmpi.output.diagnostics.quantity import Components, Dimensions, Owner, Quantity
from sgmpi.text import suggest

if TYPE_CHECKING:
    from sgmpi.case.schema.settings import Settings

# Rounding, as a share of a quantity's natural size.
_DOUBLE_ROUNDING = 1e-12
_SINGLE_ROUNDING = 1e-7

CATALOGUE = (
    Quantity(
        name="field_norm",
        meaning="The L2 norm of the vector E over the domain.",
        label=r"field norm $\Vert E\Vert_2$",
        dimensions=Dimensions.TIME,
        unit=si_units.field_norm,
        signed=False,
        natural_size=lambda sizes: sizes.field * sizes.volume**0.5,
        wave_power=1,
    ),
    Quantity(
        name="mass",
        meaning="The total mass.",
        label="mass",
        dimensions=Dimensions.TIME,
        unit=si_units.MASS,
        signed=False,
        natural_size=lambda sizes: sizes.mass,
        owner=Owner.SPECIES_AND_TOTAL,
    ),
    Quantity(
        name="momentum",
        meaning="The total momentum.",
        label="momentum",
        dimensions=Dimensions.TIME,
        unit=si_units.MOMENTUM,
        signed=True,
        natural_size=lambda sizes: sizes.momentum,
        owner=Owner.SPECIES_AND_TOTAL,
        components=Components.VELOCITY_VECTOR,
    ),
    Quantity(
        name="kinetic_energy",
        meaning="The total kinetic energy.",
        label="kinetic energy",
        dimensions=Dimensions.TIME,
        unit=si_units.ENERGY,
        signed=False,
        natural_size=lambda sizes: sizes.kinetic_energy,
        owner=Owner.SPECIES_AND_TOTAL,
        sum_of_squares=True,
    ),
    Quantity(
        name="field_energy",
        meaning="Half of the integral of E² over the domain.",
        label="field energy",
        dimensions=Dimensions.TIME,
        unit=si_units.ENERGY,
        signed=False,
        natural_size=lambda sizes: sizes.field_energy,
        sum_of_squares=True,
        wave_power=2,
    ),
    Quantity(
        name="total_energy",
        meaning="The sum of the kinetic and the field energy.",
        label="total energy",
        dimensions=Dimensions.TIME,
        unit=si_units.ENERGY,
        signed=False,
        natural_size=lambda sizes: sizes.total_energy,
        sum_of_squares=True,
    ),
    Quantity(
        name="work",
        meaning="The work that `field.electric` and the walls' potentials have done so far.",
        label="work",
        dimensions=Dimensions.TIME,
        unit=si_units.ENERGY,
        signed=True,
        natural_size=lambda sizes: sizes.total_energy,
        kept=lambda settings: settings.driven,
    ),
    Quantity(
        name="energy_in",
        meaning="The kinetic energy that walls and sources have brought in so far.",
        label="energy brought in",
        dimensions=Dimensions.TIME,
        unit=si_units.ENERGY,
        signed=False,
        natural_size=lambda sizes: sizes.total_energy,
        kept=lambda settings: settings.open,
    ),
    Quantity(
        name="energy_out",
        meaning="The kinetic energy that walls and gases have taken out so far.",
        label="energy taken out",
        dimensions=Dimensions.TIME,
        unit=si_units.ENERGY,
        signed=False,
        natural_size=lambda sizes: sizes.total_energy,
        kept=lambda settings: settings.open,
    ),
    Quantity(
        name="charge",
        meaning="The charge of all the particles, as the mesh has it; or that on a wall.",
        label="charge",
        dimensions=Dimensions.TIME,
        unit=si_units.TOTAL_CHARGE,
        signed=True,
        natural_size=lambda sizes: sizes.charge_density * sizes.volume,
        kept=lambda settings: settings.open and settings.field.solver != "none",
    ),
    Quantity(
        name="number",
        meaning="The number of physical particles in the box.",
        label="number in the box",
        dimensions=Dimensions.TIME,
        unit=si_units.NUMBER,
        signed=False,
        natural_size=lambda sizes: sizes.density * sizes.volume,
        owner=Owner.SPECIES,
        kept=lambda settings: settings.open,
    ),
    Quantity(
        name="born",
        meaning="The number that has been born in the volume so far, less any lost there.",
        label="number born",
        dimensions=Dimensions.TIME,
        unit=si_units.NUMBER,
        signed=True,
        natural_size=lambda sizes: sizes.density * sizes.volume,
        owner=Owner.SPECIES,
        kept=lambda settings: settings.open,
    ),
    Quantity(
        name="collisions",
        meaning="The number of collisions with a gas so far.",
        label="collisions with the gas",
        dimensions=Dimensions.TIME,
        unit=si_units.NUMBER,
        signed=False,
        natural_size=lambda sizes: sizes.density * sizes.volume,
        owner=Owner.SPECIES,
        kept=lambda settings: bool(settings.gas),
    ),
    Quantity(
        name="collisions_beyond",
        meaning="The number of those whose energy was beyond the end of their table.",
        label="collisions beyond a table",
        dimensions=Dimensions.TIME,
        unit=si_units.NUMBER,
        signed=False,
        natural_size=lambda sizes: sizes.density * sizes.volume,
        owner=Owner.SPECIES,
        kept=lambda settings: bool(settings.gas),
    ),
    Quantity(
        name="absorbed",
        meaning="The number that a wall has absorbed so far.",
        label="number absorbed",
        dimensions=Dimensions.TIME,
        unit=si_units.NUMBER,
        signed=False,
        natural_size=lambda sizes: sizes.density * sizes.volume,
        at_walls=True,
    ),
    Quantity(
        name="emitted",
        meaning="The number that has come from a wall so far.",
        label="number emitted",
        dimensions=Dimensions.TIME,
        unit=si_units.NUMBER,
        signed=False,
        natural_size=lambda sizes: sizes.density * sizes.volume,
        at_walls=True,
    ),
    Quantity(
        name="flux",
        meaning="The number that a wall absorbs, for a unit of area and time.",
        label="flux",
        dimensions=Dimensions.AVERAGED,
        unit=si_units.FLUX,
        signed=False,
        natural_size=lambda sizes: sizes.density * sizes.speed,
        at_walls=True,
    ),
    Quantity(
        name="mean_energy",
        meaning="The mean kinetic energy of what a wall absorbs.",
        label="mean energy",
        dimensions=Dimensions.AVERAGED,
        unit=si_units.TEMPERATURE,
        signed=False,
        natural_size=lambda sizes: sizes.temperature,
        at_walls=True,
    ),
    Quantity(
        name="temperature",
        meaning="The mass times the variance of a velocity component, over the whole domain.",
        label="temperature",
        dimensions=Dimensions.TIME,
        unit=si_units.TEMPERATURE,
        signed=False,
        natural_size=lambda sizes: sizes.temperature,
        owner=Owner.SPECIES,
        components=Components.DIAGONAL,
    ),
    Quantity(
        name="density",
        meaning="The number density in each cell.",
        label="density",
        dimensions=Dimensions.TIME_AND_SPACE,
        unit=si_units.DENSITY,
        signed=False,
        natural_size=lambda sizes: sizes.density,
        owner=Owner.SPECIES,
    ),
    Quantity(
        name="velocity",
        meaning="The mean velocity of each cell's particles.",
        label="velocity",
        dimensions=Dimensions.TIME_AND_SPACE,
        unit=si_units.VELOCITY,
        signed=True,
        natural_size=lambda sizes: sizes.speed,
        owner=Owner.SPECIES,
        components=Components.VELOCITY_VECTOR,
        needs_plasma=True,
    ),
    Quantity(
        name="temperature",
        meaning="The temperature of each cell's particles, averaged over the components.",
        label="temperature",
        dimensions=Dimensions.TIME_AND_SPACE,
        unit=si_units.TEMPERATURE,
        signed=False,
        natural_size=lambda sizes: sizes.temperature,
        owner=Owner.SPECIES,
        needs_plasma=True,
    ),
    Quantity(
        name="power",
        meaning="The power that the electric field gives a species in a unit of volume.",
        label="power density",
        dimensions=Dimensions.TIME_AND_SPACE,
        unit=si_units.POWER_DENSITY,
        signed=True,
        natural_size=lambda sizes: sizes.charge_density * sizes.speed * sizes.field,
        owner=Owner.SPECIES,
        only_averaged=True,
    ),
    Quantity(
        name="energy_distribution",
        meaning="The distribution of the particles' kinetic energy, whose integral is 1.",
        label="energy distribution",
        dimensions=Dimensions.AVERAGED,
        unit=si_units.PER_ENERGY,
        signed=False,
        natural_size=None,
        owner=Owner.SPECIES,
        kept=lambda settings: settings.kinetic,
        only_averaged=True,
    ),
    Quantity(
        name="energy_probability",
        meaning="The energy distribution divided by the root of the energy.",
        label="energy probability",
        dimensions=Dimensions.AVERAGED,
        unit=si_units.PER_ENERGY_AND_ROOT,
        signed=False,
        natural_size=None,
        owner=Owner.SPECIES,
        kept=lambda settings: bool(settings.gas),
        only_averaged=True,
    ),
    Quantity(
        name="process_power",
        meaning="The power that the particles lose to each process of a gas, in all the domain.",
        label="power lost",
        dimensions=Dimensions.AVERAGED,
        unit=si_units.POWER,
        signed=True,
        natural_size=None,
        kept=lambda settings: bool(settings.gas),
        only_averaged=True,
    ),
    Quantity(
        name="ionization_rate",
        meaning="The number of ionisations in a unit of volume and time.",
        label="ionisation rate",
        dimensions=Dimensions.TIME_AND_SPACE,
        unit=si_units.RATE_DENSITY,
        signed=False,
        natural_size=lambda sizes: 0.0,  # It is a sum of positive terms, so none cancel.
        kept=lambda settings: settings.ionizes,
    ),
    Quantity(
        name="charge_density",
        meaning="The sum of the species' charge densities and the fixed background's.",
        label="charge density",
        dimensions=Dimensions.TIME_AND_SPACE,
        unit=si_units.CHARGE_DENSITY,
        signed=True,
        natural_size=lambda sizes: sizes.charge_density,
        kept=lambda settings: bool(settings.species),
    ),
    Quantity(
        name="field",
        meaning="The electric field. It includes the walls', but not `field.electric`.",
        label="electric field $E$",
        dimensions=Dimensions.TIME_AND_SPACE,
        unit=si_units.FIELD,
        signed=True,
        natural_size=lambda sizes: sizes.field,
        components=Components.SPACE_VECTOR,
    ),
    Quantity(
        name="potential",
        meaning="The electric potential. Its mean is zero if there are no walls.",
        label="potential",
        dimensions=Dimensions.TIME_AND_SPACE,
        unit=si_units.POTENTIAL,
        signed=True,
        natural_size=lambda sizes: sizes.field * sizes.length,
    ),
    Quantity(
        name="f",
        meaning="The distribution function over x and the velocity along x.",
        label="$f$",
        dimensions=Dimensions.TIME_AND_VELOCITY,
        unit=si_units.phase_space_density,
        signed=False,
        natural_size=None,
        owner=Owner.SPECIES,
    ),
    Quantity(
        name="f_v",
        meaning="The distribution of the velocity along x, averaged over space.",
        label="distribution $f(v)$",
        dimensions=Dimensions.TIME_AND_VELOCITY,
        unit=si_units.DISTRIBUTION,
        signed=False,
        natural_size=None,
        owner=Owner.SPECIES,
    ),
    Quantity(
        name="fourier",
        meaning="The amplitude of one Fourier mode of the potential, such as `fourier[1]`.",
        label="amplitude of the potential's fourier",
        dimensions=Dimensions.NONE,
        unit=si_units.POTENTIAL,
        signed=False,
        natural_size=lambda sizes: sizes.field * sizes.length,
        wave_power=1,
    ),
    Quantity(
        name="time",
        meaning="The time since the start.",
        label="time",
        dimensions=Dimensions.NONE,
        unit=si_units.TIME,
        signed=False,
        natural_size=None,
    ),
    Quantity(
        name="energy",
        meaning="The kinetic energy of one particle.",
        label="energy",
        dimensions=Dimensions.NONE,
        unit=si_units.TEMPERATURE,
        signed=False,
        natural_size=None,
    ),
    Quantity(
        name="position",
        meaning="A coordinate along an axis.",
        label="position",
        dimensions=Dimensions.NONE,
        unit=si_units.LENGTH,
        signed=True,
        natural_size=None,
    ),
)
_BY_DATASET = {name: each for each in CATALOGUE for name in each.component_names()}
# The names of all the quantities that any result can have, without the species.
HISTORIES, PROFILES, AVERAGES = (
    tuple(name for name, each in _BY_DATASET.items() if each.dimensions is dimensions)
    for dimensions in (Dimensions.TIME, Dimensions.TIME_AND_SPACE, Dimensions.AVERAGED)
)


def describe(quantity: str) -> Quantity:
    """Return the record for a name such as "ion/velocity_y" or "fourier[1]".

    Raises `InputError` if there is none.
    """
    name = without_species(quantity).partition("[")[0]
    if name not in _BY_DATASET:
        raise InputError(f"unknown quantity '{quantity}'; {suggest(name, HISTORIES + PROFILES)}")
    record = _BY_DATASET[name]
    if record.dimensions is Dimensions.TIME_AND_SPACE and not is_profile(quantity):
        return dataclasses.replace(record, dimensions=Dimensions.TIME)  # It is at one place.
    return record


def _wall_quantities(settings: "Settings") -> tuple[list[str], list[str]]:
    """Return the names of the walls' histories, and of their averages. A closed run has none."""
    histories, averages = [], []
    sides = (conductor for axis in settings.topology.axes for conductor in axis.conductors)
    for wall, conductor in zip(settings.wall_names, sides, strict=True):
        if not (wall and settings.open):
            continue
        folder = f"walls/{wall}/"
        if wall in (settings.walls or ()) and (settings.walls or {})[wall].floats:
            histories += [f"{folder}potential", f"{folder}charge"]
        averages += [f"{folder}potential"] if conductor else []
        for prefix in species_prefixes(settings):
            histories += [folder + prefix + name for name in ("absorbed", "emitted")]
            averages += [folder + prefix + n for n in ("flux", "mean_energy", ENERGY_DISTRIBUTION)]
    return histories, averages


def probe_quantities(settings: "Settings") -> list[str]:
    """Return the names of the probes' histories: each one's potential, and then its field."""
    own = ["potential", *component_names("field", len(settings.domain.ends))]
    return [f"{PROBES}/{probe}/{name}" for probe in settings.output.probes or () for name in own]


def quantities_of(settings: "Settings") -> dict[str, tuple[str, ...]]:
    """Return the names of a case's quantities under their groups, such as "history"."""
    counts = len(settings.domain.ends), settings.domain.velocity_dimensions

    def names(dimensions: Dimensions, excluded: Owner) -> list[str]:
        return [
            name
            for each in CATALOGUE
            if each.dimensions is dimensions
            and each.owner is not excluded
            and each.kept(settings)
            and not each.at_walls
            for name in each.component_names(*counts)
        ]

    def of_plasma(dimensions: Dimensions) -> list[str]:
        return names(dimensions, excluded=Owner.SPECIES)

    def of_species(dimensions: Dimensions) -> list[str]:
        own = names(dimensions, excluded=Owner.PLASMA)
        return [prefix + name for prefix in species_prefixes(settings) for name in own]

    histories = of_plasma(Dimensions.TIME) + of_species(Dimensions.TIME)
    wall_histories, wall_averages = _wall_quantities(settings)
    histories += probe_quantities(settings) + wall_histories
    profiles = of_species(Dimensions.TIME_AND_SPACE) + of_plasma(Dimensions.TIME_AND_SPACE)
    # Without [species], the one species' totals have the same names as the plasma's.
    found = {
        "history": histories,
        "profiles": [q for q in profiles if not describe(q).only_averaged],
    }
    if settings.output.average:
        found[AVERAGE] = profiles + of_species(Dimensions.AVERAGED) + of_plasma(Dimensions.AVERAGED)
        found[AVERAGE] += wall_averages
    if settings.output.phases:
        found[PHASES] = profiles
    return {group: tuple(dict.fromkeys(names)) for group, names in found.items()}


def is_profile(quantity: str) -> bool:
    """Return whether this is the name of a profile. Any text may be asked about."""
    return without_species(quantity) in PROFILES and not (probe_of(quantity) or wall_of(quantity))


def has_statistics(quantity: str) -> bool:
    """Return whether a result stores statistics under this name, as it does not for a mode."""
    return without_species(quantity) in (*HISTORIES, *PROFILES, *AVERAGES)


def density_under(quantity: str) -> str | None:
    """Return the density that tells where a quantity exists, or None if it exists everywhere."""
    if is_profile(quantity) and describe(quantity).needs_plasma:
        return f"{species_prefix(quantity)}density"
    if without_species(quantity) == "mean_energy":
        return f"{folder_of(quantity)}flux"
    return None


def rounding(case: Case, quantity: str, mean: np.ndarray) -> np.ndarray:
    """Return the spread that rounding alone may give a quantity, in the shape of its mean."""
    record = describe(quantity)
    if record.natural_size is None:
        return np.zeros(mean.shape)
    size = record.natural_size(
        NaturalSizes(case, species_prefix(bare_name(case.settings, quantity)))
    )
    share = _SINGLE_ROUNDING if case.settings.single_precision else _DOUBLE_ROUNDING
    if record.sum_of_squares:
        error = share * size**0.5
        return error * (error + np.sqrt(abs(mean)))
    return np.full(mean.shape, share * size)
