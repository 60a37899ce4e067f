"""The [field] table: the Poisson solver, the fixed charge and the applied fields."""

from typing import Annotated, ClassVar

from sgmpi.case.formulas.signs import Sign
from sgmpi.case.schema import values
from sgmpi.case.schema.table import Table, key
from sgmpi.case.schema.values import choice


class Fields(Table):
    """The plasma's own field, and those that are applied to it."""

    table_name: ClassVar[str] = "field"

    solver: Annotated[str, choice("auto", "petsc", "fft", "scipy", "none")] = key(
        "auto",
        'The other [solvers](method.md#the-field) are `"petsc"`, `"fft"` and `"scipy"`. With '
        '`"none"` the particles are a neutral gas.',
    )
    background: values.Profile | None = key(
        None,
        "The charge density of the fixed ions.",
        default_text="1; neutral with `[species]`; 0 if particles can enter or leave",
        sign=Sign.NOT_NEGATIVE,
    )
    potential: values.Potential = key(
        (0, 0),
        "The potential φ on the walls, where E = −∇φ. Give one formula for all walls, or a pair "
        "for the low and the high wall of x, which leaves any others at 0. It may use `t`.",
        sign=Sign.ANY,
    )
    electric: values.AppliedField | None = key(
        None,
        "An applied electric field, which may use the position and `t`. A single value is along x.",
        sign=Sign.ANY,
    )
    magnetic: values.Vector | None = key(
        None,
        "A uniform magnetic field, as `[Bx, By, Bz]`. A field of 1 gives an electron a "
        "gyrofrequency of 1. A field along z needs 2 velocity components, and any other needs "
        "3.",
        sign=Sign.ANY,
    )
