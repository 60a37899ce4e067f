"""How datasets are named in a result. A species' own quantity is named as in "ion/density"."""

import re
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from sgmpi.case.schema.settings import Settings

WAVES = ("fourier_cos", "fourier_sin")
DESIGN = "design/standard"  # the nodes of a regression, in results and checkpoints
SEEDS = "seeds"  # the attribute of a merged result that holds the seed of each replica's run
PROBES = "probes"  # the group within the history that has a group for each probe
AVERAGE, PHASES = "average", "phases"  # the groups of the time averages
LAST_STEP = "last_step"  # the attribute of the first that says how far they have been summed
ENERGY_DISTRIBUTION = "energy_distribution"  # of a species, in the average
ENERGY_PROBABILITY = "energy_probability"  # that over the root of the energy, with a gas
OVER_ENERGY = ENERGY_DISTRIBUTION, ENERGY_PROBABILITY
PROCESS_POWER = "process_power"  # in the average, over a gas's processes
ENERGY_OUTSIDE = "energy_outside"  # the share of its particles that are not in that
# The datasets that say how far a species drifted, each with the profile whose sums it follows.
DRIFTS = {"density_drift": "density", "energy_drift": "temperature"}
POWER_NOISE = "power_noise"  # the relative error of a species' averaged power
F_V = "f_v"  # the velocity distribution, which the phase space has for each node
THINNING = "thinnings", "thinning_energy"  # histories of an open run that have no statistics
_AT_A_WALL = re.compile(r"^(?:average/)?walls/([xyz]_(?:low|high))/")
REPLICAS = "_replicas"  # ends the name of a dataset that has each replica's own values


def species_prefixes(settings: "Settings") -> list[str]:
    """Return what the names of each species' own quantities begin with."""
    return [f"{name}/" if name else "" for name in settings.species_names]


def window_group(settings: "Settings", quantity: str) -> str | None:
    """Return "average" for "average/ion/density", "phases" likewise, and otherwise None.

    A case without averages may have a species of either name.
    """
    group, slash, _ = quantity.partition("/")
    is_averaged = slash and group in (AVERAGE, PHASES) and group not in settings.species_names
    return group if is_averaged else None


def bare_name(settings: "Settings", quantity: str) -> str:
    """Return "ion/density" for "average/ion/density", and any name that is no average as it is."""
    return quantity.partition("/")[2] if window_group(settings, quantity) else quantity


def without_species(quantity: str) -> str:
    """Return "density" for "ion/density"."""
    return quantity.rpartition("/")[2]


def probe_of(quantity: str) -> str | None:
    """Return "middle" for "probes/middle/potential", and None for any other kind of name."""
    group, *rest = quantity.split("/")
    return rest[0] if group == PROBES and len(rest) == 2 else None


def wall_of(quantity: str) -> str | None:
    """Return "x_low" for "walls/x_low/ion/absorbed" or its like in the average, and else None."""
    found = _AT_A_WALL.match(quantity)
    return found[1] if found else None


def folder_of(quantity: str) -> str:
    """Return all of a name up to its last slash, as "ion/" or "probes/middle/"."""
    return quantity.removesuffix(without_species(quantity))


def species_prefix(quantity: str) -> str:
    """Return "ion/" for "ion/density", and nothing for a quantity of the whole plasma."""
    return "" if probe_of(quantity) else _AT_A_WALL.sub("", folder_of(quantity))
