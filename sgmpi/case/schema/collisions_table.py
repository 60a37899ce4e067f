"""The [collisions] table, and what each of its operators needs from the rest of the solver.

An operator is declared here, and built in the module of its name in `particles/collisions/`.
No other module knows the operators by name.
"""

import dataclasses
from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Self

from pydantic import model_validator

from sgmpi.case.collision_needs import CellMoments, CollisionOperator, Placement
from sgmpi.case.formulas.signs import Sign
from sgmpi.case.schema import values
from sgmpi.case.schema.table import KeyedError, Table, key
from sgmpi.case.schema.values import choice

_BGK = CollisionOperator(
    name="bgk",
    title="BGK",
    scheme="second-order",
    keys={"frequency": 0},
    moments=CellMoments.FLUXES,
    normals_per_component=1,
    placement=Placement.AROUND_TRANSPORT,
)
OPERATORS = (
    _BGK,
    dataclasses.replace(
        _BGK,
        scheme="classic",
        moments=CellMoments.CONSERVED,
        long_step_advice="the classic scheme is first order: "
        'collisions.scheme = "second-order" is more accurate',
    ),
    CollisionOperator(
        name="dougherty",
        title="Dougherty",
        moments=CellMoments.CONSERVED,
        normals_per_component=1,
        placement=Placement.MID_STEP,
        long_step_advice="the step adds to the viscosity and the heat conduction: shorten "
        'time.step, or for the fluid limit use operator = "bgk"',
    ),
    CollisionOperator(
        name="landau",
        title="Landau",
        keys={"exponent": -3, "coulomb_logarithm": None},
        moments=CellMoments.ALL_THIRD,
        normals_per_component=2,  # one for the partner, and one for the axis of the turn
        placement=Placement.MID_STEP,
        velocity_components=3,
        binary=True,
        has_fluid_limit=False,
    ),
)
_NAMES = tuple(dict.fromkeys(each.name for each in OPERATORS))
_SCHEMES = sorted({each.scheme for each in OPERATORS if each.scheme})


def operator_named_in(table: Any) -> CollisionOperator | None:
    """Return the operator of a [collisions] table that is not yet validated, if it is known."""
    given = table.get("operator", _BGK.name) if isinstance(table, Mapping) else _BGK.name
    return next((each for each in OPERATORS if each.name == values.as_choice(given)), None)


def _takes(operator: CollisionOperator, name: str) -> bool:
    if name == "scheme":
        return operator.scheme is not None
    return name in ("operator", "frequency", *operator.keys)


class Collisions(Table):
    """The operator that is chosen, and the keys of all operators."""

    table_name: ClassVar[str] = "collisions"

    operator: Annotated[str, choice(*_NAMES)] = key(
        _BGK.name,
        'The other operators are `"dougherty"` and `"landau"`: see [which to '
        "choose](collisions.md). The keys of an operator that is not chosen are refused.",
    )
    frequency: values.Frequency | None = key(
        None,
        'The collision frequency ν. `"inf"` gives the fluid limit, which Landau\'s operator '
        "refuses.",
        default_text="0 for BGK, and otherwise required",
        sign=Sign.NOT_NEGATIVE_OR_INFINITE,
    )
    scheme: Annotated[str, choice(*_SCHEMES)] | None = key(
        None,
        "BGK's scheme. The other, `\"classic\"`, is the paper's.",
        default_text='`"second-order"`',
    )
    exponent: values.Uncertain | None = key(
        None,
        "The power of the relative speed in Landau's operator, from −3 (Coulomb) through 0 "
        "(Maxwell molecules) to 1.",
        default_text="−3",
        sign=Sign.ANY,
    )
    coulomb_logarithm: values.Uncertain | None = key(
        None,
        "For Landau's operator with `[units]`, ln Λ may be given in place of `frequency`.",
        sign=Sign.NOT_NEGATIVE,
    )

    @property
    def declared(self) -> CollisionOperator:
        """What the chosen operator and scheme need."""
        chosen = self.operator, self.scheme
        return next(each for each in OPERATORS if (each.name, each.scheme) == chosen)

    @model_validator(mode="before")
    @classmethod
    def _defaults_of_the_operator(cls, given: Any) -> Any:
        if not isinstance(given, Mapping) or not (operator := operator_named_in(given)):
            return given
        given = {name: value for name, value in given.items() if value is not None}
        return {"scheme": operator.scheme, **operator.keys, **given}

    @model_validator(mode="after")
    def _keys_of_the_operator(self) -> Self:
        schemes = [each for each in OPERATORS if each.name == self.operator]
        for name, value in self:
            if value is not None and not _takes(schemes[0], name):
                owner = next(each.name for each in OPERATORS if _takes(each, name))
                cause = f'is for operator = "{owner}", and this is "{self.operator}"'
                raise KeyedError(name, f"{cause}; leave it out, or change collisions.operator")
        if self.scheme not in (each.scheme for each in schemes):
            raise KeyedError("scheme", f'is not one that operator = "{self.operator}" has')
        if self.frequency is None and self.coulomb_logarithm is None:
            cause = f'is required for operator = "{self.operator}"'
            if _takes(self.declared, "coulomb_logarithm"):
                cause += ", or with [units] a coulomb_logarithm"
            raise KeyedError("frequency", cause)
        if self.frequency is not None and self.coulomb_logarithm is not None:
            raise KeyedError("coulomb_logarithm", "sets the frequency, so give only one of the two")
        return self
