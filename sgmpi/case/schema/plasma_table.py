"""The [species] and [[plasma]] tables: the kinds of particle, and the plasma at t = 0."""

from typing import Annotated, ClassVar

from sgmpi.case.formulas.signs import Sign
from sgmpi.case.schema import values
from sgmpi.case.schema.table import REQUIRED, Table, key


class Species(Table):
    """One kind of particle."""

    table_name: ClassVar[str] = "species"

    charge: values.Uncertain = key(
        REQUIRED,
        "The charge of one of the [species](#species), in units of the proton's.",
        sign=Sign.ANY,
    )
    mass: values.Uncertain = key(
        REQUIRED, "Its mass, in units of the electron's.", sign=Sign.POSITIVE
    )
    subcycle: Annotated[int, values.whole(1, 1000)] = key(
        1, "A heavy species may [move only once](walls.md#subcycling) in so many steps."
    )


class Plasma(Table):
    """One component of the plasma, such as a beam or a background."""

    table_name: ClassVar[str] = "plasma"

    species: values.Name | None = key(
        None, "The name of this component's species. It is required if there is a `[species]`."
    )
    density: values.Profile = key(
        REQUIRED,
        "The number density. Each `[[plasma]]` is one component, so repeat the table for beams "
        "and species.",
        sign=Sign.NOT_NEGATIVE,
    )
    drift: values.Profiles = key(
        0,
        "The mean velocity. A single value is along x. A list has one value for each axis, or "
        "for each velocity component.",
        sign=Sign.ANY,
    )
    temperature: values.Profiles = key(
        REQUIRED,
        "One value, or one for each velocity component. The thermal speed is √(temperature / "
        "mass), so 0 gives a cold beam. A fluid needs a pressure and a density above zero.",
        sign=Sign.NOT_NEGATIVE,
    )
    distribution: values.Shape = key(
        "maxwellian",
        "The shape of the velocity distribution. It may be [a formula](#velocity-distributions) "
        "in `v` or `speed`.",
        sign=Sign.NOT_NEGATIVE,
    )
