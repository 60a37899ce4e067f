"""The names of the quantities that a result holds. A species' own are as in "ion/density"."""

from sgmpi.case.schema.settings import Settings
from sgmpi.mesh import AXES, component_names

WAVES = ("fourier_cos", "fourier_sin")
DESIGN = "design/standard"  # the nodes of a regression, in results and checkpoints
F_V = "f_v"  # the velocity distribution, which the phase space has for each node
REPLICAS = "_replicas"  # ends the name of a dataset that has each replica's own values


def _histories(components: int, prefixes: list[str], driven: bool) -> tuple[str, ...]:
    totals = "mass", *component_names("momentum", components), "kinetic_energy"
    own = *totals, *(f"temperature_{axis}" for axis in AXES[:components])
    top = "field_norm", *totals, "field_energy", "total_energy", *["work"] * driven
    return tuple(dict.fromkeys([*top, *(prefix + name for prefix in prefixes for name in own)]))


def _profiles(components: int, axes: int, prefixes: list[str]) -> tuple[str, ...]:
    own = "density", *component_names("velocity", components), "temperature"
    top = *["charge_density"] * any(prefixes), *component_names("field", axes), "potential"
    return *(prefix + name for prefix in prefixes for name in own), *top


# All that any result has, less the species.
HISTORIES, PROFILES = _histories(3, [""], True), (*_profiles(3, 3, [""]), "charge_density")


def species_prefixes(settings: Settings) -> list[str]:
    """What the names of each species' own quantities begin with."""
    return [f"{name}/" if name else "" for name in settings.species_names]


def quantities_of(settings: Settings) -> dict[str, tuple[str, ...]]:
    """By their group."""
    components, prefixes = settings.domain.velocity_dimensions, species_prefixes(settings)
    return {
        "history": _histories(components, prefixes, settings.driven),
        "profiles": _profiles(components, len(settings.domain.ends), prefixes),
    }


def without_species(quantity: str) -> str:
    """Its name without the species."""
    return quantity.rpartition("/")[2]


def species_prefix(quantity: str) -> str:
    return quantity.removesuffix(without_species(quantity))


def family(quantity: str) -> str:
    """Its name without the species or the axis."""
    return without_species(quantity[:-2] if quantity.endswith(("_x", "_y", "_z")) else quantity)


def is_profile(quantity: str) -> bool:
    return without_species(quantity) in PROFILES


def has_statistics(quantity: str) -> bool:
    """Whether a result would have its statistics, unlike a Fourier mode's."""
    return without_species(quantity) in HISTORIES + PROFILES


def is_signed(quantity: str) -> bool:
    signed = "momentum", "work", "velocity", "field", "potential", "charge_density"
    return family(quantity) in signed


def density_under(quantity: str) -> str | None:
    """For one that an empty cell does not have, the density that tells where it exists."""
    exists = is_profile(quantity) and family(quantity) in ("velocity", "temperature")
    return f"{species_prefix(quantity)}density" if exists else None
