"""A whole case file, validated. Each of its tables has a module of its own beside this one."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar

from pydantic import Field, model_validator

from sgmpi.case.formulas.expression import Expression
from sgmpi.case.schema import values
from sgmpi.case.schema.chaos_table import Expansion
from sgmpi.case.schema.checkpoint_table import Checkpoint
from sgmpi.case.schema.collisions_table import Collisions, operator_named_in
from sgmpi.case.schema.data_table import DataTable
from sgmpi.case.schema.domain_table import Domain, axes_of
from sgmpi.case.schema.field_table import Fields
from sgmpi.case.schema.fluid_table import Fluid
from sgmpi.case.schema.output_table import Output
from sgmpi.case.schema.parallel_table import Parallel
from sgmpi.case.schema.particles_table import Particles
from sgmpi.case.schema.plasma_table import Plasma, Species
from sgmpi.case.schema.table import Table, key, repeated
from sgmpi.case.schema.time_table import Time
from sgmpi.case.schema.uncertain_table import Distribution
from sgmpi.case.schema.units_table import ReferencePlasma
from sgmpi.case.schema.values import choice
from sgmpi.case.units import UserUnits
from sgmpi.mesh import Wave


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
        "`distribution`, and any applied field except that of steady walls.",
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
    plasma: tuple[Plasma, ...]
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
        if field.get("magnetic") is not None:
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
        """Whether the history's field is interpolated. A fluid has its own at every whole step."""
        return self.kinetic and self.output.history_field == "interpolated"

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
        return self.domain.topology.first_waves(wanted) if isinstance(wanted, int) else list(wanted)

    @property
    def species_names(self) -> list[str]:
        """The names of the species that have particles. Without [species] there is one, ""."""
        used = {component.species for component in self.plasma}
        return [name for name in self.species or () if name in used] or [""]

    @property
    def wall_formulas(self) -> tuple[Expression, ...]:
        """The formulas of `field.potential`: one for all walls, or one for each wall of x."""
        return repeated(self.field.potential, 1)

    @property
    def biased(self) -> bool:
        """Whether the walls' potentials act on the plasma."""
        return self.field.solver != "none" and not all(s.is_zero for s in self.wall_formulas)

    @property
    def driven(self) -> bool:
        """Whether anything outside the plasma does work on it."""
        return self.biased or self.field.electric is not None
