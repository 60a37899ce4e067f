"""Checks on walls and sources, whose keys must agree with one another and with the rest."""

from collections.abc import Iterator, Mapping

from sgmpi.boundaries import WALL_NAMES, ParticleBoundary
from sgmpi.case.formulas.expression import Expression
from sgmpi.case.schema.settings import Settings
from sgmpi.case.schema.table import repeated
from sgmpi.case.schema.walls_table import FLOATING, SYMMETRY, Wall
from sgmpi.text import listed, suggest

Faults = Iterator[tuple[str, str]]  # each a key, and what is wrong with it
MOST_SOURCES = 64


def species_mentions(settings: Settings) -> Iterator[tuple[str, str | None]]:
    """Yield each key of a wall or a source that names a species, with that name."""
    for name, wall in (settings.walls or {}).items():
        for key in "particles", "temperature", "reflection":
            if isinstance(given := getattr(wall, key), Mapping):
                yield from ((f"walls.{name}.{key}", each) for each in given)
        for j, entry in enumerate(wall.secondary or ()):
            for key in "from", "emits":
                yield f"walls.{name}.secondary[{j}].{key}", getattr(entry, key)
    for j, source in enumerate(settings.source or ()):
        yield from ((f"source[{j}].species", each) for each in repeated(source.species, 1))


def _place_faults(settings: Settings, key: str, name: str) -> Faults:
    """Yield a fault if the box has no wall of this name."""
    mesh = settings.domain.topology
    own = WALL_NAMES[: 2 * mesh.dimensions]
    if name not in own:
        cause = "the domain has no such axis" if name in WALL_NAMES else "unknown wall"
        yield key, f"{cause}; {suggest(name, own)}"
    elif mesh.axes[own.index(name) // 2].periodic:
        remedy = 'give it walls, as with domain.boundary = "absorbing"'
        yield key, f"the axis {name[0]} is periodic, so it has no wall {name}; {remedy}"


def wall_place_faults(settings: Settings) -> Faults:
    """Yield each wall that is not there. Most other checks need the walls to be in place."""
    for name in settings.walls or ():
        yield from _place_faults(settings, f"walls.{name}", name)
    for j, source in enumerate(settings.source or ()):
        if source.wall:
            yield from _place_faults(settings, f"source[{j}].wall", source.wall)


def _particle_faults(settings: Settings, name: str, wall: Wall) -> Faults:
    kinds = settings.wall_kinds[name]
    thermal = [each for each, kind in kinds.items() if kind is ParticleBoundary.THERMAL]
    given = wall.temperature
    if given is not None and not thermal:
        yield "temperature", 'is for a wall whose particles = "thermal"'
    if missing := [
        s for s in thermal if given is None or (isinstance(given, Mapping) and s not in given)
    ]:
        whose = f" for {listed(missing)}" if settings.species else ""
        yield "temperature", f"is required{whose}, since the wall is thermal"
    mirrored = {each for each, kind in kinds.items() if kind is ParticleBoundary.REFLECTING}
    named = wall.reflection if isinstance(wall.reflection, Mapping) else {}
    if wall.reflection is not None and (mirrored == set(kinds) or mirrored & set(named)):
        yield "reflection", "is for an absorbing or thermal wall, and this one reflects them all"
    for j, entry in enumerate(wall.secondary or ()):
        if (getattr(entry, "from") or "") in mirrored:
            yield f"secondary[{j}].from", "this wall reflects that species, so it absorbs none"


def _electrode_faults(settings: Settings, name: str, wall: Wall) -> Faults:
    if wall.floats and settings.field.solver == "none":
        key = "potential" if wall.potential == FLOATING else "capacitance"
        yield key, 'needs a field, and field.solver = "none" gives none'
    if wall.capacitance is None:
        return
    if wall.potential in (FLOATING, SYMMETRY):
        yield (
            "capacitance",
            f'needs a formula for the potential behind it, and not "{wall.potential}"',
        )
    formula = settings.wall_potentials.get(name)
    others = set(settings.domain.topology.names) - {name[0]}
    if isinstance(formula, Expression) and formula.variables & others:
        yield "capacitance", "makes the wall one conductor, so its potential cannot vary along it"


def open_faults(settings: Settings) -> Faults:
    """Yield each other fault of the walls and the sources."""
    for name, wall in (settings.walls or {}).items():
        for check in _particle_faults, _electrode_faults:
            yield from ((f"walls.{name}.{k}", cause) for k, cause in check(settings, name, wall))
    if len(settings.source or ()) > MOST_SOURCES:
        yield "source", f"there may be at most {MOST_SOURCES}"
    for j, source in enumerate(settings.source or ()):
        for key in "temperature", "drift":
            given = getattr(source, key)
            if not isinstance(given, Mapping):
                continue
            if strange := set(given) - set(source.species_names):
                yield (
                    f"source[{j}].{key}",
                    f"names '{min(strange)}', which this source does not make",
                )
            if key == "temperature" and (missing := set(source.species_names) - set(given)):
                yield f"source[{j}].{key}", f"is required for {listed(sorted(missing))}"
    if not settings.open:
        return
    why = f"{settings.why_open} makes the run open, with a population of its own at each node"
    if settings.delta_f:
        yield "particles.delta_f", f"needs the same particles throughout, and {why}"
    if settings.output.particles:
        yield "output.particles", f"keeps polynomials, which particles lack here: {why}"
    if "walls" in (settings.species or ()):
        yield "species.walls", "in an open run that name is taken; choose another"
