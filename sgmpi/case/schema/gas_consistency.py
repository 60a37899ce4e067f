"""Checks on the gases, whose keys must agree with the rest of the case."""

from collections.abc import Iterator

from sgmpi.case.schema.open_consistency import Faults
from sgmpi.case.schema.settings import Settings

MOST_GASES, MOST_PROCESSES = 16, 1000


def species_of_gases(settings: Settings) -> Iterator[tuple[str, str]]:
    """Yield each key of a gas that names a species, with that name."""
    for name, gas in (settings.gas or {}).items():
        named = [(key, getattr(gas, key)) for key in ("ion", "electron", "product")]
        for j, process in enumerate(gas.process or ()):
            named += [(f"process[{j}].{k}", getattr(process, k)) for k in ("species", "product")]
        named += [(f"tabulated[{j}].species", p.species) for j, p in enumerate(gas.tabulated or ())]
        yield from ((f"gas.{name}.{key}", species) for key, species in named if species)


def gas_faults(settings: Settings) -> Faults:
    """Yield each other fault of the gases."""
    if not settings.gas:
        return
    if not settings.units:
        yield "gas", "needs [units], since a collision rate depends on the plasma's true size"
    if settings.domain.velocity_dimensions != 3:
        yield "domain.velocity_dimensions", "must be 3 with a gas, which scatters in all directions"
    count = sum(len(each.process or ()) + len(each.from_file) for each in settings.gas.values())
    if len(settings.gas) > MOST_GASES or count > MOST_PROCESSES:
        yield "gas", f"there may be at most {MOST_GASES} gases, and {MOST_PROCESSES:,} processes"
    for name, gas in settings.gas.items():
        if not gas.kinds:
            yield f"gas.{name}", f"has no process; give it a file, or a [[gas.{name}.process]]"
        if gas.scale and not gas.tabulated:
            remedy = "put the factor in a process's own cross_section"
            yield (
                f"gas.{name}.scale",
                f"is for a file's cross sections, and there are none; {remedy}",
            )
        for kind, factor in dict(gas.scale or {}).items():
            if factor and not factor.is_zero and all(p.kind != kind for p in gas.from_file):
                yield f"gas.{name}.scale.{kind}", "the file gives this case no process of that kind"
        if "ionization" in gas.kinds and not gas.ion and settings.field.solver != "none":
            yield f"gas.{name}.ion", "is required, to name the species that ionisation makes"
