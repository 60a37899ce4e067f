"""The [domain] table: the axes, their cells and their boundaries."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Self

from pydantic import model_validator

from sgmpi.boundaries import BOUNDARIES
from sgmpi.case.formulas.expression import Expression
from sgmpi.case.formulas.signs import Sign
from sgmpi.case.schema.table import REQUIRED, KeyedError, Table, key, repeated
from sgmpi.case.schema.values import Ends, choice, one_or_each, whole
from sgmpi.mesh import AXES, Axis, Mesh
from sgmpi.text import plural


class Domain(Table):
    """A rectangular box in one to three dimensions."""

    table_name: ClassVar[str] = "domain"

    x: Ends = key(
        REQUIRED,
        "The two ends of the first axis. If they use the inputs, statistics are taken at equal "
        "shares of the box.",
        sign=Sign.ANY,
    )
    y: Ends | None = key(None, "The two ends of a second axis.", sign=Sign.ANY)
    z: Ends | None = key(None, "The two ends of a third axis.", sign=Sign.ANY)
    cells: Annotated[int | tuple[int, ...], one_or_each(Annotated[int, whole(1, 10**6)])] = key(
        REQUIRED, "The number of cells along every axis, or a list with one number for each axis."
    )
    boundary: Annotated[str | tuple[str, ...], one_or_each(Annotated[str, choice(*BOUNDARIES)])] = (
        key(
            "periodic",
            'The other choices, `"reflecting"` and `"absorbing"`, put a [wall](walls.md) at each '
            "end. A list gives one choice for each axis.",
        )
    )
    velocity_dimensions: Annotated[int, whole(1, 3)] = key(
        1,
        "The number of velocity components, up to 3. It sets the fluid limit's ratio of "
        "specific heats to 3, 2 or 5/3.",
        default_text="one for each axis; 3 with a magnetic field or Landau collisions",
    )

    @model_validator(mode="after")
    def _lists_match(self) -> Self:
        if self.z and not self.y:
            raise KeyedError("z", "needs domain.y too; for two dimensions, call this axis y")
        names = axes_of(dict(self))
        axes = f"{len(names)} axes ({', '.join(names)})" if self.y else "one axis (x)"
        for name in "cells", "boundary":
            if isinstance(given := getattr(self, name), tuple) and len(given) != len(names):
                cause = f"has {plural(len(given), 'value')} for {axes}; give one for each"
                raise KeyedError(name, f"{cause}, or a single one without brackets")
        if self.velocity_dimensions < len(names):
            cause = f"is {self.velocity_dimensions}, and {axes} need a velocity component each"
            raise KeyedError("velocity_dimensions", cause)
        return self

    @property
    def ends(self) -> list[tuple[float | Expression, ...]]:
        """The low and the high end of each axis that the domain has."""
        return [pair for pair in (self.x, self.y, self.z) if pair]

    @property
    def topology(self) -> Mesh:
        """A mesh with the domain's cells and walls, but with sides of length 1.

        The true ends may depend on the inputs, and [walls] may change the walls' kinds.
        """
        each = zip(self.ends, repeated(self.cells, 3), repeated(self.boundary, 3), strict=False)
        return Mesh(tuple(Axis(0, 1, cells, BOUNDARIES[kind]) for _, cells, kind in each))


def axes_of(domain: Mapping[str, Any]) -> tuple[str, ...]:
    """Return the names of the axes in a [domain] table, which need not be validated yet."""
    return tuple(name for name in AXES if name == "x" or domain.get(name) is not None)
