"""The [walls] table: what each wall does to the particles and to the field."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar

from pydantic import BeforeValidator, PlainValidator, ValidationInfo, create_model

from sgmpi.boundaries import FieldBoundary, ParticleBoundary, Side
from sgmpi.case.formulas.expression import Expression
from sgmpi.case.formulas.signs import Sign
from sgmpi.case.schema import values
from sgmpi.case.schema.table import REQUIRED, Table, key
from sgmpi.case.schema.values import by_species, choice, table_list
from sgmpi.errors import InputError
from sgmpi.text import nearest

FLOATING, SYMMETRY = "floating", "symmetry"


def _potential(value: Any, info: ValidationInfo) -> Expression | str:
    """Return "floating" or "symmetry", or else a formula. A name of the user's own comes first."""
    scope = values.scope_of(info)
    if isinstance(value, str) and value.strip() not in (*scope.constants, *scope.inputs):
        word = values.as_choice(value)
        if word in (FLOATING, SYMMETRY):
            return word
        if word in ("ground", "grounded", "earthed", "dielectric", "insulating", "insulator"):
            raise InputError(
                f'unknown choice {value!r}; write 0 for a grounded wall, a formula, "floating" or '
                '"symmetry". There is no dielectric, but in 1D a floating wall acts as one'
            )
        if word.isalpha() and (meant := nearest(word, [FLOATING, SYMMETRY])):
            raise InputError(f"unknown choice {value!r}; did you mean '{meant}'?")
    return scope.formula(value, *scope.axes, "t")


# Two of its keys are words that Python reserves, so this table cannot be written as a class.
_SECONDARY_KEYS: dict[str, Any] = {
    "from": (
        values.Name | None,
        key(
            None,
            "Each entry of the list `secondary` is one kind of emission. This is the species whose "
            "absorption causes it.",
        ),
    ),
    "emits": (values.Name | None, key(None, "The species that is emitted.")),
    "yield": (
        values.OfEnergy,
        key(
            REQUIRED,
            "The mean number that is emitted for each one absorbed. It may be above 1, and may use "
            "`energy`, the kinetic energy on arrival.",
            sign=Sign.NOT_NEGATIVE,
        ),
    ),
    "temperature": (
        values.Uncertain,
        key(REQUIRED, "The temperature of what is emitted.", sign=Sign.NOT_NEGATIVE),
    ),
}
Secondary: Any = create_model("Secondary", __base__=Table, __module__=__name__, **_SECONDARY_KEYS)
Secondary.table_name = "walls.secondary"


def _not_symmetry(value: Any) -> Any:
    if values.as_choice(value) in (SYMMETRY, FLOATING):
        raise InputError(f"{value!r} is a choice of the key potential")
    return value


_Kind = Annotated[str, choice("absorbing", "reflecting", "thermal"), BeforeValidator(_not_symmetry)]


class Wall(Table):
    """One side of the box."""

    table_name: ClassVar[str] = "walls"

    particles: Annotated[str | dict[str, str], by_species(_Kind)] | None = key(
        None,
        'What [this wall](walls.md#walls) does: `"absorbing"`, `"reflecting"` or `"thermal"`; or '
        'one for each species, as `{ ion = "absorbing" }`. NAME is `x_low`, `x_high`, `y_low` and '
        "so on.",
        default_text="`domain.boundary`; reflecting at a symmetry plane",
    )
    temperature: values.UncertainBySpecies | None = key(
        None,
        "The temperature at which a thermal wall returns particles; or one for each species.",
        sign=Sign.POSITIVE,
    )
    reflection: values.UncertainBySpecies | None = key(
        None,
        "The share of the particles that an absorbing or thermal wall bounces back as a mirror "
        "would; or one for each species.",
        sign=Sign.NOT_NEGATIVE,
    )
    potential: Annotated[Expression | str, PlainValidator(_potential)] | None = key(
        None,
        'A formula, which may use the position and `t`; or `"floating"`, for a conductor that '
        'keeps the charge that arrives; or `"symmetry"`, for a plane with no field across it.',
        default_text="`field.potential`",
        sign=Sign.ANY,
    )
    capacitance: values.Uncertain | None = key(
        None,
        "A capacitor in series between that potential and the wall.",
        sign=Sign.POSITIVE,
    )
    secondary: Annotated[tuple[Secondary, ...], BeforeValidator(table_list)] | None = None

    @property
    def floats(self) -> bool:
        """Whether its potential depends on the charge that arrives."""
        return self.potential == FLOATING or self.capacitance is not None

    def kind(self, species: str, default: Side) -> ParticleBoundary:
        """Return what it does to a species, given the side as `domain.boundary` has it."""
        given = (
            self.particles.get(species) if isinstance(self.particles, Mapping) else self.particles
        )
        if given:
            return ParticleBoundary(given)
        return ParticleBoundary.REFLECTING if self.potential == SYMMETRY else default.particles

    def side(self, species: list[str], default: Side) -> Side:
        """Return its kinds of boundary, for these species and for the field."""
        kinds = {self.kind(name, default) for name in species}
        field = FieldBoundary.SYMMETRY if self.potential == SYMMETRY else default.field
        return Side(kinds.pop() if len(kinds) == 1 else ParticleBoundary.MIXED, field)
