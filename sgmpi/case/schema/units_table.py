"""The [units] table: the plasma that density 1 and temperature 1 stand for."""

from typing import Annotated, ClassVar

from sgmpi.case.schema import values
from sgmpi.case.schema.table import REQUIRED, Table, key
from sgmpi.case.units import Units


class ReferencePlasma(Table):
    """The density and temperature that set the size of the case's units in SI."""

    table_name: ClassVar[str] = "units"

    density: Annotated[float, values.reference("m^-3")] = key(
        REQUIRED, "The density that 1 [stands for](#si-units), in m⁻³.", default_text=""
    )
    temperature: Annotated[float, values.reference("eV")] = key(
        REQUIRED,
        "The temperature that 1 stands for, in eV. `[units]` needs both of its keys.",
        default_text="",
    )

    @property
    def si(self) -> Units:
        """The sizes of the case's units in SI."""
        return Units(self.density, self.temperature)
