"""The [gas] table: a fixed neutral gas, and the processes by which particles collide with it."""

from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import BeforeValidator, model_validator

from sgmpi.case.formulas.signs import Sign
from sgmpi.case.schema import values
from sgmpi.case.schema.table import REQUIRED, KeyedError, Table, key
from sgmpi.case.schema.values import choice, table_list
from sgmpi.text import plural

_Kind = Annotated[str, choice("elastic", "excitation", "ionization", "attachment", "backscatter")]
_WITH_A_LOSS = "excitation", "ionization"


class Process(Table):
    """One kind of collision, whose cross section is a formula."""

    table_name: ClassVar[str] = "gas.process"

    species: values.Name = key(
        REQUIRED,
        "Each `[[gas.NAME.process]]` is [one kind of collision](gas.md#processes), which is added "
        "to the file's. This is the species that has it.",
    )
    kind: _Kind = key(
        REQUIRED, '`"elastic"`, `"excitation"`, `"ionization"`, `"attachment"` or `"backscatter"`.'
    )
    loss: values.Uncertain | None = key(
        None, "The energy that an excitation or an ionisation takes.", sign=Sign.NOT_NEGATIVE
    )
    cross_section: values.OfEnergy = key(
        REQUIRED,
        "An area, which may use `energy`: that in the centre-of-mass frame. It is zero below the "
        "loss.",
        sign=Sign.NOT_NEGATIVE,
    )
    product: values.Name | None = key(
        None, "The species that an attachment makes.", default_text="the gas's `product`"
    )
    name: values.Text | None = key(None, "Its name in figures and tables.", default_text="its kind")

    @model_validator(mode="after")
    def _keys_suit_the_kind(self) -> Self:
        if self.loss is None and self.kind in _WITH_A_LOSS:
            raise KeyedError("loss", f"is required for {self.kind}")
        if self.loss is not None and not self.loss.is_zero and self.kind not in _WITH_A_LOSS:
            raise KeyedError("loss", f"is for excitation and ionization, and not for {self.kind}")
        if self.product and self.kind != "attachment":
            raise KeyedError("product", "is for attachment; an ionisation makes the gas's ion")
        return self


class TabulatedProcess(Table):
    """One process that has been read from a file."""

    table_name: ClassVar[str] = "gas.tabulated"

    name: values.Text = key(
        REQUIRED,
        "A result's stored case has the list `tabulated` in place of the file, with an entry for "
        "each process. You need not write it. This is the process's name.",
    )
    species: values.Name = key(REQUIRED, "As for a `process`.")
    kind: _Kind = key(REQUIRED, "Likewise.")
    loss: values.Number = key(0, "In eV.")
    energy: values.Data = key(REQUIRED, "The rows' energies, in eV.")
    cross_section: values.Data = key(REQUIRED, "Their cross sections, in m².")

    @model_validator(mode="after")
    def _rows(self) -> Self:
        if not 0 < len(self.energy) == len(self.cross_section):
            counts = (
                f"{plural(len(self.cross_section), 'value')}, and energy has {len(self.energy)}"
            )
            raise KeyedError("cross_section", f"has {counts}")
        if (np.diff(self.energy.values) < 0).any():
            raise KeyedError("energy", "must rise")
        if self.cross_section.values.min() < 0 or self.loss < 0:
            raise KeyedError("loss" if self.loss < 0 else "cross_section", "must not be negative")
        return self


def _factor(kind: str) -> Any:
    return key(None, f"A factor on the file's {kind}. 0 drops them.", sign=Sign.NOT_NEGATIVE)


class Scale(Table):
    """Factors on a file's cross sections, by their kind."""

    table_name: ClassVar[str] = "gas.scale"

    elastic: values.Uncertain | None = _factor("elastic cross sections, the ions' too")
    excitation: values.Uncertain | None = _factor("excitations")
    ionization: values.Uncertain | None = _factor("ionisations")
    attachment: values.Uncertain | None = _factor("attachments")
    backscatter: values.Uncertain | None = _factor("backscattering cross sections")


class Gas(Table):
    """One gas, which the plasma does not change."""

    table_name: ClassVar[str] = "gas"

    density: values.Profile = key(
        REQUIRED,
        "The density of [a neutral gas](gas.md), which may use the position. With a file, NAME is "
        "the target's name there.",
        sign=Sign.NOT_NEGATIVE,
    )
    temperature: values.Uncertain = key(REQUIRED, "Its temperature.", sign=Sign.NOT_NEGATIVE)
    mass: values.Uncertain = key(
        REQUIRED,
        "The mass of its atoms.",
        default_text="the file's, which may be rounded by 1%",
        sign=Sign.POSITIVE,
    )
    ion: values.Name | None = key(
        None, "The species that ionisation makes, and that the file's blocks for its ion are for."
    )
    product: values.Name | None = key(None, "The species that attachment makes, if any.")
    file: values.Text | None = key(
        None, "[A file of cross sections](gas.md#files) in LXCat's format, beside the case file."
    )
    database: values.Text | None = key(
        None, "Part of the name of the database to take, if the file has the gas in several."
    )
    electron: values.Name | None = key(
        None,
        "The species that the file's blocks for electrons are for.",
        default_text="the one of charge −1 and mass 1",
    )
    process: Annotated[tuple[Process, ...], BeforeValidator(table_list)] | None = None
    scale: Scale | None = None
    tabulated: Annotated[tuple[TabulatedProcess, ...], BeforeValidator(table_list)] | None = None

    @property
    def kinds(self) -> set[str]:
        """The kinds of its processes."""
        return {each.kind for each in self.process or ()} | {each.kind for each in self.from_file}

    @property
    def ionized_by(self) -> set[str]:
        """The species that can ionise it."""
        found = {each.species for each in self.from_file if each.kind == "ionization"}
        return found | {each.species for each in self.process or () if each.kind == "ionization"}

    @property
    def from_file(self) -> tuple[TabulatedProcess, ...]:
        """The file's processes, less those that a scale of 0 drops."""
        factors = ((each, getattr(self.scale, each.kind, None)) for each in self.tabulated or ())
        return tuple(each for each, factor in factors if factor is None or not factor.is_zero)

    @property
    def products(self) -> set[str]:
        """The species that its ionisations and attachments make, besides electrons."""
        made = {self.ion} if "ionization" in self.kinds else set()
        made |= {self.product for each in self.from_file if each.kind == "attachment"}
        made |= {p.product or self.product for p in self.process or () if p.kind == "attachment"}
        return {each for each in made if each}
