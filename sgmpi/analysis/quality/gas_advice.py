"""Advice on collisions with a gas: their frequency against the step, and the ends of the tables."""

from collections.abc import Iterator, Mapping

import numpy as np

from sgmpi.analysis.quality.resolution import of_species
from sgmpi.case import Case
from sgmpi.text import listed, percentage

# With x collisions in a step, the field's heating is too strong by x^2 / 12, which here is 2%.
_MOST_IN_A_STEP = 0.5
_MOST_BEYOND = 1e-3  # of a species' collisions


def _too_frequent(case: Case, species: int, frequency: float, verb: str) -> Iterator[str]:
    assert case.populations
    each, subcycle = case.plasma.species[species], case.populations.subcycles[species]
    count = frequency * subcycle * case.schedule.dt
    has_field = case.settings.field.solver != "none" or case.applied.electric
    if count > _MOST_IN_A_STEP and has_field and each.charge.any():
        key = f"species.{each.name}.subcycle" if subcycle > 1 else "time.step"
        excess = percentage(count / 2 / np.tanh(count / 2) - 1)
        yield (
            f"a particle{of_species(each)} {verb} {count:.2g} collisions with the gas in a step, "
            f"so the field heats it about {excess} too fast: lower {key}"
        )


def frequent_collisions(case: Case) -> list[str]:
    """Return a line on each species that should collide too often for its step."""
    lines: list[str] = []
    for index, species in enumerate(case.plasma.species if case.gases else ()):
        assert case.gases
        gases, highest = {p.gas for p in case.gases.processes if p.species == index}, 0.0
        for node in case.chaos.representative_nodes():
            each = (case.gases.frequencies(index, gas, node) for gas in gases)
            typical = species.initial_speed / 2
            highest = max(highest, sum(float(np.interp(typical, *curve)) for curve in each))
        lines += _too_frequent(case, index, highest, "should have about")
    return lines


def absent_species(case: Case) -> list[str]:
    """Return a note on each species that has processes, but no particles."""
    lines = []
    for name, gas in (case.settings.gas or {}).items():
        named = dict.fromkeys(
            [p.species for p in gas.from_file] + [p.species for p in gas.process or ()]
        )
        if absent := [each for each in named if each not in case.settings.species_names]:
            lines.append(
                f"gas.{name}: the processes of {listed(absent)} are left out, since it is absent"
            )
    return lines


def as_they_were(case: Case, history: Mapping[str, np.ndarray]) -> list[str]:
    """Return a line on each species that did collide too often, or beyond a table's end."""
    lines: list[str] = []
    middle = len(history["time"]) // 2
    for index, species in enumerate(case.plasma.species if case.gases else ()):
        assert case.gases
        number, count, beyond = (
            history[species.prefix + name] for name in ("number", "collisions", "collisions_beyond")
        )
        lived = np.diff(history["time"][middle:]) @ (number[middle:-1] + number[middle + 1 :]) / 2
        frequency = (count[-1] - count[middle]) / np.where(lived > 0, lived, np.inf)
        lines += _too_frequent(case, index, frequency.max(), "had")
        share = (beyond[-1] / np.maximum(count[-1], 1e-300)).max()
        if share > _MOST_BEYOND:
            own = [p for p in case.gases.processes if p.species == index and p.shapes[:, -1].any()]
            end = min(each.span[1] for each in own)
            names = listed([f"'{each.name}'" for each in own if each.span[1] == end][:3])
            lines.append(
                f"up to {percentage(share)} of the collisions{of_species(species)} were beyond the "
                f"end of a table, where it keeps its last value. The first to end, at {end:.4g} "
                f"eV, is that of {names}"
            )
    return lines
