"""The numbers that say most about an open run, which commands show when none is named."""

from sgmpi.analysis.result import Result
from sgmpi.output.diagnostics.names import AVERAGE, species_prefixes


def arrivals(result: Result) -> dict[str, list[str]]:
    """Return the prefixes of the species that each wall has absorbed, if it has any."""
    found = {
        wall: [
            prefix
            for prefix in species_prefixes(result.settings)
            if result.history[f"walls/{wall}/{prefix}absorbed"][-1].any()
        ]
        for wall in result.settings.wall_kinds
    }
    return {wall: prefixes for wall, prefixes in found.items() if prefixes}


def floating_potentials(result: Result) -> list[str]:
    """Return the names of the floating walls' potentials, but for one that is taken as zero."""
    names = (f"walls/{wall}/potential" for wall in result.settings.wall_kinds)
    return [name for name in names if name in result.history and result.history[name].any()]


def heaviest(result: Result) -> str:
    """Return the prefix of the heaviest species."""
    return max(result.verdict.case.plasma.species, key=lambda each: each.mass.max()).prefix


def lightest(result: Result) -> str:
    """Return the prefix of the lightest species."""
    return min(result.verdict.case.plasma.species, key=lambda each: each.mass.max()).prefix


def main_arrival(result: Result) -> tuple[str, str] | None:
    """Return the wall and the prefix of the heaviest species that brings a wall the most energy."""
    masses = {each.prefix: each.mass.max() for each in result.verdict.case.plasma.species}

    def importance(pair: tuple[str, str]) -> tuple[float, float]:
        flux, energy = (
            result.average[f"walls/{pair[0]}/{pair[1]}{q}_mean"] for q in ("flux", "mean_energy")
        )
        return masses[pair[1]], float(flux * energy)

    pairs = [(wall, prefix) for wall, prefixes in arrivals(result).items() for prefix in prefixes]
    return max(pairs, key=importance, default=None)


def headline(result: Result) -> str | None:
    """Return the time average that says most about an open run, or None for any other run."""
    if not (result.settings.exchanges_particles and result.verdict.by_averages):
        return None
    if result.settings.gas:  # A swarm has its drift, and a discharge its density.
        return (
            f"{AVERAGE}/{heaviest(result)}density"
            if result.mesh.cells > 1
            else f"{AVERAGE}/{lightest(result)}velocity"
        )
    if floating := floating_potentials(result):
        return f"{AVERAGE}/{floating[0]}"
    if arrival := main_arrival(result):
        return f"{AVERAGE}/walls/{arrival[0]}/{arrival[1]}flux"
    return f"{AVERAGE}/{heaviest(result)}density"
