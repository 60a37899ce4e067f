"""The [[source]] table: particles that enter through a wall, or are born in the volume."""

from typing import Annotated, ClassVar, Self

from pydantic import model_validator

from sgmpi.boundaries import WALL_NAMES
from sgmpi.case.formulas.expression import Expression
from sgmpi.case.formulas.signs import Sign
from sgmpi.case.schema import values
from sgmpi.case.schema.table import REQUIRED, KeyedError, Table, key, repeated
from sgmpi.case.schema.values import by_species, one_or_each

_Varying = Annotated[
    Expression | tuple[Expression, ...] | dict[str, Expression | tuple[Expression, ...]],
    by_species(values.AppliedField),
]


class Source(Table):
    """One source of particles."""

    table_name: ClassVar[str] = "source"

    species: Annotated[str | tuple[str, ...], one_or_each(values.Name)] | None = key(
        None,
        "The species that [this source](walls.md#sources) makes, or a list of them. In the volume "
        "they are born together, at one place.",
    )
    wall: Annotated[str, values.wall_choice(*WALL_NAMES)] | None = key(
        None, "The wall through which they enter. Without one, they are born in the volume."
    )
    density: values.OfPlaceAndTime | None = key(
        None,
        "With `wall`: the density of the plasma that stands behind it. It may use the position "
        "and `t`, as may the three keys below.",
        sign=Sign.NOT_NEGATIVE,
    )
    rate: values.OfPlaceAndTime | None = key(
        None,
        "Without `wall`: the number of each species that is born in a unit of volume and time.",
        sign=Sign.NOT_NEGATIVE,
    )
    temperature: _Varying = key(
        REQUIRED,
        "As in `[[plasma]]`; or one for each species, as `{ electron = 1, ion = 0.1 }`.",
        sign=Sign.NOT_NEGATIVE,
    )
    drift: _Varying = key(
        0,
        "Likewise. It is along the axes, so a negative one is inwards at a high wall.",
        sign=Sign.ANY,
    )

    @model_validator(mode="after")
    def _amount(self) -> Self:
        needed, other = ("density", "rate") if self.wall else ("rate", "density")
        where = "through a wall" if self.wall else "in the volume, which names no wall,"
        if getattr(self, other) is not None:
            raise KeyedError(other, f"does not apply: a source {where} takes a {needed}")
        if getattr(self, needed) is None:
            raise KeyedError(needed, f"is required: a source {where} takes a {needed}")
        return self

    @property
    def species_names(self) -> tuple[str, ...]:
        """The species that it makes. Without [species] there is one, ""."""
        return repeated(self.species or "", 1)
