"""A whole case file, validated. Each of its tables has a module of its own beside this one."""

import dataclasses
from collections.abc import Mapping
from typing import Annotated, Any, ClassVar

from pydantic import BeforeValidator, Field, model_validator

from sgmpi.boundaries import WALL_NAMES, Boundaries, ParticleBoundary
from sgmpi.case.formulas.expression import Expression
from sgmpi.case.schema import values
from sgmpi.case.schema.chaos_table import Expansion
from sgmpi.case.schema.checkpoint_table import Checkpoint
from sgmpi.case.schema.collisions_table import Collisions, operator_named_in
from sgmpi.case.schema.data_table import DataTable
from sgmpi.case.schema.domain_table import Domain, axes_of
from sgmpi.case.schema.field_table import Fields
from sgmpi.case.schema.fluid_table import Fluid
from sgmpi.case.schema.gas_table import Gas
from sgmpi.case.schema.output_table import Output
from sgmpi.case.schema.parallel_table import Parallel
from sgmpi.case.schema.particles_table import Particles
from sgmpi.case.schema.plasma_table import Plasma, Species
from sgmpi.case.schema.source_table import Source
from sgmpi.case.schema.table import Table, key
from sgmpi.case.schema.time_table import Time
from sgmpi.case.schema.uncertain_table import Distribution
from sgmpi.case.schema.units_table import ReferencePlasma
from sgmpi.case.schema.values import choice
from sgmpi.case.schema.walls_table import Wall
from sgmpi.case.units import UserUnits
from sgmpi.mesh import Mesh, Wave


def _optional_table() -> Any:
    """Declare a table that takes all of its defaults when the file leaves it out."""
    return Field(default={}, validate_default=True)


class Settings(Table):
    """Every key of a case, with its default filled in, and what follows directly from them."""

    table_name: ClassVar[str] = ""

    title: values.Text = key("", "A title for the header and the figures.")
    model: Annotated[str, choice("kinetic", "euler-poisson")] = key(
        "kinetic",
        'The other model, `"euler-poisson"`, is the fluid limit, in 1D. It does not use '
        "`[particles]`, `[collisions]` or the keys of the phase space. It refuses species, a "
        "`distribution`, open walls, sources, gases, and any applied field except that of "
        "steady walls.",
    )
    units: ReferencePlasma | None = None
    tables: dict[str, DataTable] | None = None
    constants: dict[str, values.Constant] = key(
        {},
        "Each entry of this table names a number for formulas. It may use the constants above it, "
        "the tables, and [the inputs](#correlated-inputs).",
        default_text="",
    )
    uncertain: dict[str, Distribution] = Field(default_factory=dict)
    chaos: Expansion = _optional_table()
    domain: Domain
    species: dict[str, Species] | None = None
    plasma: Annotated[tuple[Plasma, ...], BeforeValidator(values.table_list)] = ()
    walls: dict[str, Wall] | None = None
    source: Annotated[tuple[Source, ...], BeforeValidator(values.table_list)] | None = None
    gas: dict[str, Gas] | None = None
    particles: Particles = _optional_table()
    field: Fields = _optional_table()
    collisions: Collisions = _optional_table()
    fluid: Fluid = _optional_table()
    time: Time
    output: Output = _optional_table()
    checkpoint: Checkpoint = _optional_table()
    parallel: Parallel = _optional_table()

    @model_validator(mode="before")
    @classmethod
    def _defaults_that_follow_other_keys(cls, given: Any) -> Any:
        """Fill in the number of velocity components, and the background of a single species."""
        field, domain = given.get("field", {}), given.get("domain")
        if not (isinstance(field, Mapping) and isinstance(domain, Mapping)):
            return given
        operator = operator_named_in(given.get("collisions"))
        if field.get("magnetic") is not None or given.get("gas"):
            components = 3
        elif operator and operator.velocity_components:
            components = operator.velocity_components
        else:
            components = len(axes_of(domain))
        filled = {**given, "domain": {"velocity_dimensions": components, **domain}}
        if not given.get("species"):
            filled["field"] = {"background": 1, **field}
        return filled

    @property
    def user_units(self) -> UserUnits:
        """The units in which messages about this case give their numbers."""
        return UserUnits(self.units.si if self.units else None)

    @property
    def input_entries(self) -> dict[str, str]:
        """Each input's name, with that of its entry in [uncertain]. A process has several."""
        return {each: name for name, entry in self.uncertain.items() for each in entry.inputs(name)}

    @property
    def inputs(self) -> dict[str, Distribution]:
        """Each input's name, with its entry in [uncertain]."""
        return {each: self.uncertain[name] for each, name in self.input_entries.items()}

    @property
    def kinetic(self) -> bool:
        """Whether the model has particles, and is not the fluid."""
        return self.model == "kinetic"

    @property
    def kept_particles(self) -> int:
        """How many particles' coefficients a snapshot holds."""
        count = (self.particles.count or 0) if self.kinetic else 0
        return count if self.output.particles == "all" else min(self.output.particles, count)

    @property
    def delta_f(self) -> bool:
        """Whether the run uses delta-f. A fluid never does."""
        return self.kinetic and self.particles.delta_f

    @property
    def single_precision(self) -> bool:
        """Whether particles are stored in single precision. A fluid has none."""
        return self.kinetic and self.particles.precision == "single"

    @property
    def interpolated_history(self) -> bool:
        """Whether the history's field is interpolated. A fluid or an open run has it already."""
        return self.kinetic and not self.open and self.output.history_field == "interpolated"

    @property
    def replicas(self) -> int:
        """The number of independent copies that the run makes. A fluid has one."""
        return self.particles.replicas if self.kinetic else 1

    @property
    def keeps_phase_space(self) -> bool:
        """Whether a snapshot holds the distribution function."""
        return self.kinetic and self.output.phase_space

    @property
    def waves(self) -> list[Wave]:
        """The potential's Fourier modes that the history holds."""
        wanted = self.output.fourier_modes if self.field.solver != "none" else 0
        return self.topology.first_waves(wanted) if isinstance(wanted, int) else list(wanted)

    @property
    def species_names(self) -> list[str]:
        """The names of the species that have particles. Without [species] there is one, ""."""
        used = {component.species for component in self.plasma}
        used |= {name for source in self.source or () for name in source.species_names}
        emissions = [each for wall in (self.walls or {}).values() for each in wall.secondary or ()]
        used |= {getattr(each, role) for each in emissions for role in ("from", "emits")}
        used |= {name for gas in (self.gas or {}).values() for name in gas.products}
        return [name for name in self.species or () if name in used] or [""]

    @property
    def wall_names(self) -> list[str]:
        """The name of each side of the box, in the order of `WALL_NAMES`. A periodic one has ""."""
        axes = self.domain.topology.axes
        return [WALL_NAMES[w] if axes[w // 2].walled else "" for w in range(2 * len(axes))]

    def _wall(self, name: str) -> Wall:
        return (self.walls or {}).get(name) or Wall()

    @property
    def topology(self) -> Mesh:
        """`Domain.topology`, with the kinds of wall that [walls] gives."""
        axes = list(self.domain.topology.axes)
        for a, axis in enumerate(axes if self.walls else ()):
            pairs = zip(WALL_NAMES[2 * a :], axis.boundaries, strict=False)
            sides = (self._wall(name).side(self.species_names, side) for name, side in pairs)
            axes[a] = dataclasses.replace(axis, boundaries=Boundaries(*sides))
        return Mesh(tuple(axes))

    @property
    def wall_kinds(self) -> dict[str, dict[str, ParticleBoundary]]:
        """What each wall does to each species, by their names."""
        sides = (side for axis in self.domain.topology.axes for side in axis.boundaries)
        return {
            name: {each: self._wall(name).kind(each, side) for each in self.species_names}
            for name, side in zip(self.wall_names, sides, strict=True)
            if name
        }

    @property
    def wall_keys(self) -> dict[str, str]:
        """The key of the formula for each wall's potential, by the name of each that has one."""
        return {name: key for name, (key, _) in self._wall_potentials().items()}

    @property
    def wall_potentials(self) -> dict[str, Expression]:
        """Those formulas themselves."""
        return {name: formula for name, (_, formula) in self._wall_potentials().items()}

    def _wall_potentials(self) -> dict[str, tuple[str, Expression]]:
        found, common = {}, self.field.potential
        for index, name in enumerate(self.wall_names):
            own = self._wall(name).potential
            if isinstance(own, Expression):
                found[name] = f"walls.{name}.potential", own
            elif name and own is None and not isinstance(common, tuple):
                found[name] = "field.potential", common
            elif name and own is None and isinstance(common, tuple) and index < 2:
                found[name] = f"field.potential[{index}]", common[index]
        return found

    @property
    def wall_formulas(self) -> tuple[Expression, ...]:
        """The formulas of the potentials that the walls are given."""
        return tuple(self.wall_potentials.values())

    @property
    def exchanges_particles(self) -> str | None:
        """Words on what lets particles into or out of the box, if anything does."""
        kinds = {kind for each in self.wall_kinds.values() for kind in each.values()}
        if ParticleBoundary.ABSORBING in kinds:
            return "an absorbing wall"
        if ParticleBoundary.THERMAL in kinds:
            return "a thermal wall"
        return "a source" if self.source else "a gas" if self.gas else None

    @property
    def ionizes(self) -> bool:
        """Whether some gas can be ionised."""
        gases = (self.gas or {}).values()
        return any(name in self.species_names for each in gases for name in each.ionized_by)

    @property
    def why_open(self) -> str | None:
        """Words on what makes each node keep a population of its own, if anything does."""
        if self.exchanges_particles:
            return self.exchanges_particles
        if any(wall.floats for wall in (self.walls or {}).values()):
            return "a floating wall or a capacitor"
        subcycled = any(each.subcycle > 1 for each in (self.species or {}).values())
        return "subcycling" if subcycled else None

    @property
    def open(self) -> bool:
        """Whether each node keeps a population of its own."""
        return self.why_open is not None

    @property
    def biased(self) -> bool:
        """Whether the walls' potentials act on the plasma."""
        return self.field.solver != "none" and not all(s.is_zero for s in self.wall_formulas)

    @property
    def driven(self) -> bool:
        """Whether anything outside the plasma may do work on it."""
        return self.biased or self.field.electric is not None or self.open
