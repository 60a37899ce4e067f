"""Checks on keys that are each valid alone, and must also agree with one another."""

from collections.abc import Mapping, Sequence
from typing import Any

from sgmpi.case.formulas.expression import Expression
from sgmpi.case.schema.collisions_table import OPERATORS
from sgmpi.case.schema.gas_consistency import gas_faults, species_of_gases
from sgmpi.case.schema.open_consistency import (
    Faults,
    open_faults,
    species_mentions,
    wall_place_faults,
)
from sgmpi.case.schema.settings import Settings
from sgmpi.case.schema.table import repeated
from sgmpi.errors import InputError
from sgmpi.text import listed, plural, suggest

MOST_COMPONENTS = MOST_PROBES = 64
MOST_DATA_IN_ALL = 400_000  # So many numbers still fit in a case file.
_FLUID_LIMIT = 'for the fluid limit, use model = "kinetic" with collisions.frequency = "inf"'


def check_consistency(settings: Settings) -> None:
    """Raise an `InputError` that names the first key which disagrees with the others."""
    checks = (
        _size_faults,
        wall_place_faults,
        _fluid_faults,
        _species_faults,
        _vector_faults,
        _magnetic_faults,
        _collision_faults,
        _fourier_mode_faults,
        _potential_faults,
        _probe_faults,
        _average_faults,
        gas_faults,
        open_faults,
    )
    for check in checks:
        for key, cause in check(settings):
            raise InputError(f"{key}: {cause}")


def _size_faults(settings: Settings) -> Faults:
    count = settings.particles.count
    if not (settings.plasma or settings.source):
        yield "plasma", "is required, unless there is a [[source]]"
    if len(settings.plasma) > MOST_COMPONENTS:
        yield "plasma", f"may have at most {MOST_COMPONENTS} components"
    if settings.kinetic and count is None:
        yield "particles.count", "is required"
    if settings.kinetic and (count or 0) < len(settings.plasma):
        yield "particles.count", "must be at least one for each component"
    lists = [each.x for each in (settings.tables or {}).values()] * 2
    lists += [
        each
        for entry in settings.uncertain.values()
        for each in (entry.values, entry.weights)
        if each
    ]
    gases = (settings.gas or {}).values()
    lists += [each.energy for gas in gases for each in gas.tabulated or ()] * 2
    if (total := sum(map(len, lists))) > MOST_DATA_IN_ALL:
        yield (
            "tables",
            f"with any samples and cross sections they have {total:,} numbers, and the "
            f"limit is {MOST_DATA_IN_ALL:,}",
        )
    if settings.fluid.cfl > 1:
        yield "fluid.cfl", f"is unstable above 1, and is {settings.fluid.cfl:g}"
    bins = settings.domain.topology.x.cells * settings.output.velocity_cells
    if settings.keeps_phase_space and bins > 10**9:
        yield "output.velocity_cells", "times the cells along x may be at most 1e9"


def _fluid_faults(settings: Settings) -> Faults:
    if not settings.kinetic:
        for key, limit in _beyond_the_fluid_model(settings):
            yield key, f"euler-poisson {limit}; {_FLUID_LIMIT}"


def _beyond_the_fluid_model(settings: Settings) -> Faults:
    """Yield each key that asks for what only the kinetic model has."""
    if settings.domain.y:
        yield "model", "has only the axis x"
    if settings.species:
        yield "species", "has only one fluid, on fixed ions"
    if settings.open:
        yield "model", f"has only closed boxes, and cannot take {settings.why_open}"
    if settings.field.magnetic:
        yield "field.magnetic", "has no magnetic field"
    if settings.field.electric:
        yield "field.electric", "has no applied field"
    if any("t" in wall.variables - set(settings.inputs) for wall in settings.wall_formulas):
        yield "field.potential", "takes none that changes with time"
    for index, component in enumerate(settings.plasma):
        if isinstance(component.distribution, Expression):
            yield f"plasma[{index}].distribution", "is always Maxwellian"
        for name in "drift", "temperature":
            if _count(getattr(component, name)) > 1:
                yield f"plasma[{index}].{name}", "takes one value"


def _count(value: Any) -> int:
    """Return the length of a list, or 1 for a single value."""
    return len(repeated(value, 1))


def _species_faults(settings: Settings) -> Faults:
    known = settings.species or {}
    mentions = [(f"plasma[{j}].species", each.species) for j, each in enumerate(settings.plasma)]
    for key, ranges in ("velocity", settings.output.velocity), ("energy", settings.output.energy):
        if isinstance(ranges, Mapping):
            mentions += [(f"output.{key}", name) for name in ranges]
    for key, name in [*mentions, *species_mentions(settings), *species_of_gases(settings)]:
        if name is None:
            if known:
                yield key, f"is required with [species]: one of {', '.join(known)}"
        elif not known:
            yield key, f"'{name}' needs a [species] table that gives its charge and mass"
        elif name not in known:
            yield key, f"unknown species '{name}'; {suggest(name, known)}"


def _vector_faults(settings: Settings) -> Faults:
    """Yield each list whose length does not suit the number of velocity components."""
    axes = len(settings.domain.ends)
    components = settings.domain.velocity_dimensions

    def check(key: str, value: Any, lengths: Sequence[int]) -> Faults:
        if _count(value) not in lengths:
            cause = f"has {_count(value)} values for {plural(components, 'velocity component')}"
            yield key, f"{cause}; see domain.velocity_dimensions"

    yield from check("field.electric", settings.field.electric, range(1, 1 + components))
    for index, component in enumerate(settings.plasma):
        yield from check(f"plasma[{index}].drift", component.drift, (1, axes, components))
        yield from check(f"plasma[{index}].temperature", component.temperature, (1, components))
    for index, source in enumerate(settings.source or ()):
        for name, lengths in ("drift", (1, axes, components)), ("temperature", (1, components)):
            given = getattr(source, name)
            for each in given.values() if isinstance(given, Mapping) else [given]:
                yield from check(f"source[{index}].{name}", each, lengths)


def _magnetic_faults(settings: Settings) -> Faults:
    if not settings.field.magnetic:
        return
    components = settings.domain.velocity_dimensions
    for axis, part in zip("xyz", settings.field.magnetic, strict=True):
        needed = 2 if axis == "z" else 3
        if not part.is_zero and components < needed:
            cause = f"a field along {axis} needs {needed} velocity components"
            yield "field.magnetic", f"{cause}, and domain.velocity_dimensions is {components}"


def _collision_faults(settings: Settings) -> Faults:
    collisions = settings.collisions
    components = settings.domain.velocity_dimensions
    needed = collisions.declared.velocity_components
    if settings.kinetic and needed not in (None, components):
        free = dict.fromkeys(f'"{each.name}"' for each in OPERATORS if not each.velocity_components)
        cause = (
            f'"{collisions.operator}" needs {needed} velocity components, and '
            f"domain.velocity_dimensions is {components}; {listed(list(free))} take any number"
        )
        yield "collisions.operator", cause
    if collisions.coulomb_logarithm and not settings.units:
        cause = (
            "needs a [units] table, since the rate depends on the density and the temperature "
            "in SI; or give collisions.frequency"
        )
        yield "collisions.coulomb_logarithm", cause


def _fourier_mode_faults(settings: Settings) -> Faults:
    waves = settings.output.fourier_modes
    if isinstance(waves, int):
        return
    mesh = settings.topology
    for wave in waves:
        if len(wave) != mesh.dimensions or not mesh.resolves(wave):
            spans = (
                f"from {axis.lowest_wave} to {axis.waves} along {name}"
                for name, axis in zip(mesh.names, mesh.axes, strict=True)
            )
            cause = f"this mesh has no wave {list(wave)}: each has a number for each axis"
            yield "output.fourier_modes", f"{cause}, {', '.join(spans)}, not all 0"


def _probe_faults(settings: Settings) -> Faults:
    probes, axes = settings.output.probes or {}, settings.domain.topology.names
    if len(probes) > MOST_PROBES:
        yield "output.probes", f"there are {len(probes):,}, and the limit is {MOST_PROBES}"
    if probes and settings.field.solver == "none":
        yield "output.probes", 'they measure the field, and field.solver = "none" gives none'
    if probes and "probes" in (settings.species or {}):
        yield "species.probes", "with output.probes that name is taken; choose another"
    for name, place in probes.items():
        if len(place) != len(axes):
            cause = f"has {plural(len(place), 'coordinate')}, and needs {listed(axes)}"
            yield f"output.probes.{name}", cause


def _average_faults(settings: Settings) -> Faults:
    output = settings.output
    if output.average is None:
        for name in "phases", "average_every", "energy":
            if getattr(output, name) is not None:
                yield f"output.{name}", "needs a window of time, as output.average = [200, 300]"
        return
    for name in {"average", "phases", "phase"} & set(settings.species or ()):
        yield f"species.{name}", "with output.average that name is taken; choose another"


def _potential_faults(settings: Settings) -> Faults:
    if all(wall.is_zero for wall in repeated(settings.field.potential, 1)):
        return
    mesh = settings.domain.topology
    if not mesh.has_conductors:
        yield "field.potential", 'needs walls: domain.boundary = "reflecting"'
    if isinstance(settings.field.potential, tuple) and not mesh.x.conducting:
        cause = (
            "a pair is for the walls of x, which is periodic; for other walls give one "
            "formula in position"
        )
        yield "field.potential", cause
