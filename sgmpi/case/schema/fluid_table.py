"""The [fluid] table: the scheme that solves the Euler-Poisson limit."""

from typing import Annotated, ClassVar

from sgmpi.case.schema.table import Table, key
from sgmpi.case.schema.values import Positive, choice


class Fluid(Table):
    """The finite-volume scheme of the fluid model."""

    table_name: ClassVar[str] = "fluid"

    scheme: Annotated[str, choice("weno5", "lax-friedrichs")] = key(
        "weno5", 'This scheme is of fifth order. The other, `"lax-friedrichs"`, is of first order.'
    )
    cfl: Positive = key(
        0.5,
        "The Courant number, which is at most 1. The fluid takes substeps within `time.step` to "
        "keep to it.",
    )
