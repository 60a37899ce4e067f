"""Keys that are each valid, and must also agree with one another."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from sgmpi.case.formulas.expression import Expression
from sgmpi.case.schema.collisions_table import OPERATORS
from sgmpi.case.schema.settings import Settings
from sgmpi.case.schema.table import repeated
from sgmpi.errors import InputError
from sgmpi.text import listed, plural, suggest

MOST_COMPONENTS = 64
_FLUID_LIMIT = 'for the fluid limit, use model = "kinetic" with collisions.frequency = "inf"'

Faults = Iterator[tuple[str, str]]  # each a key, and what is wrong with it


def check_consistency(settings: Settings) -> None:
    for faults in _sizes, _fluid, _species, _vectors, _magnetic, _collisions, _waves, _potential:
        for key, cause in faults(settings):
            raise InputError(f"{key}: {cause}")


def _sizes(settings: Settings) -> Faults:
    count, cells = settings.particles.count, settings.domain.topology.x.cells
    if not 1 <= len(settings.plasma) <= MOST_COMPONENTS:
        yield "plasma", f"needs from 1 to {MOST_COMPONENTS} components"
    if settings.kinetic and count is None:
        yield "particles.count", "is required"
    if settings.kinetic and (count or 0) < len(settings.plasma):
        yield "particles.count", "must be at least one for each component"
    if settings.fluid.cfl > 1:
        yield "fluid.cfl", f"is unstable above 1, and is {settings.fluid.cfl:g}"
    if settings.keeps_phase_space and cells * settings.output.velocity_cells > 10**9:
        yield "output.velocity_cells", "times the cells along x may be at most 1e9"


def _fluid(settings: Settings) -> Faults:
    field, inputs = settings.field, settings.uncertain
    timed = any("t" in side.variables - set(inputs) for side in settings.wall_formulas)
    lacking: list[tuple[str, Any, str]] = [
        ("model", settings.domain.y, "has only the axis x"),
        ("species", settings.species, "has only one fluid, on fixed ions"),
        ("field.magnetic", field.magnetic, "has no magnetic field"),
        ("field.electric", field.electric, "has no applied field"),
        ("field.potential", timed, "takes none that changes with time"),
    ]
    for j, each in enumerate(settings.plasma):
        shaped = isinstance(each.distribution, Expression)
        lacking += [(f"plasma[{j}].distribution", shaped, "is always Maxwellian")]
        for name in "drift", "temperature":
            several = len(repeated(getattr(each, name), 1)) > 1
            lacking += [(f"plasma[{j}].{name}", several, "takes one value")]
    for key, wanted, cause in () if settings.kinetic else lacking:
        if wanted:
            yield key, f"euler-poisson {cause}; {_FLUID_LIMIT}"


def _species(settings: Settings) -> Faults:
    known, windows = settings.species or {}, settings.output.velocity
    named = [(f"plasma[{j}].species", each.species) for j, each in enumerate(settings.plasma)]
    named += [
        ("output.velocity", name) for name in (windows if isinstance(windows, Mapping) else ())
    ]
    for key, name in named:
        if name is None and known:
            yield key, f"is required with [species]: one of {', '.join(known)}"
        elif name is not None and not known:
            yield key, f"'{name}' needs a [species] table that gives its charge and mass"
        elif name is not None and name not in known:
            yield key, f"unknown species '{name}'; {suggest(name, known)}"


def _vectors(settings: Settings) -> Faults:
    axes, components = len(settings.domain.ends), settings.domain.velocity_dimensions
    lists: list[tuple[str, Any, Sequence[int]]] = []
    lists += [("field.electric", settings.field.electric, range(1, 1 + components))]
    for j, each in enumerate(settings.plasma):
        lists += [(f"plasma[{j}].drift", each.drift, (1, axes, components))]
        lists += [(f"plasma[{j}].temperature", each.temperature, (1, components))]
    for key, value, counts in lists:
        if (count := len(repeated(value, 1))) not in counts:
            cause = f"has {count} values for {plural(components, 'velocity component')}"
            yield key, f"{cause}; see domain.velocity_dimensions"


def _magnetic(settings: Settings) -> Faults:
    components = settings.domain.velocity_dimensions
    for name, part in zip("xyz", settings.field.magnetic or (), strict=False):
        if not part.is_zero and components < (needed := 2 if name == "z" else 3):
            cause = f"a field along {name} needs {needed} velocity components"
            yield "field.magnetic", f"{cause}, and domain.velocity_dimensions is {components}"


def _collisions(settings: Settings) -> Faults:
    collisions, components = settings.collisions, settings.domain.velocity_dimensions
    needed = collisions.declared.velocity_components
    if settings.kinetic and needed not in (None, components):
        free = dict.fromkeys(f'"{each.name}"' for each in OPERATORS if not each.velocity_components)
        cause = f"needs {needed} velocity components, and domain.velocity_dimensions is "
        cause += f"{components}; {listed(list(free))} take any number"
        yield "collisions.operator", f'"{collisions.operator}" {cause}'
    if collisions.coulomb_logarithm and not settings.units:
        cause = "needs a [units] table, since the rate depends on the density and the temperature"
        yield "collisions.coulomb_logarithm", f"{cause} in SI; or give collisions.frequency"


def _waves(settings: Settings) -> Faults:
    mesh, waves = settings.domain.topology, settings.output.fourier_modes
    for wave in () if isinstance(waves, int) else waves:
        if len(wave) != mesh.dimensions or not mesh.resolves(wave):
            spans = (
                f"from {1 if axis.conducting else -axis.waves} to {axis.waves} along {name}"
                for name, axis in zip(mesh.names, mesh.axes, strict=True)
            )
            cause = f"this mesh has no wave {list(wave)}: each has a number for each axis"
            yield "output.fourier_modes", f"{cause}, {', '.join(spans)}, not all 0"


def _potential(settings: Settings) -> Faults:
    mesh, potential = settings.domain.topology, settings.field.potential
    if all(side.is_zero for side in settings.wall_formulas):
        return
    if not mesh.has_conductors:
        yield "field.potential", 'needs walls: domain.boundary = "reflecting"'
    if isinstance(potential, tuple) and not mesh.x.conducting:
        cause = "a pair is for the walls of x, which is periodic; for other walls give one "
        yield "field.potential", cause + "formula in position"
