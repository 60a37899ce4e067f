"""Advice on collisions with a gas: their frequency against the step, and the ends of the tables."""

from collections.abc import Iterator, Mapping

import numpy as np

from sgmpi.analysis.quality.resolution import of_species
from sgmpi.case import Case
from sgmpi.text import listed, percentage

# With x collisions in a step, the field's heating is too strong by x^2 / 12, which here is 2%.
_MOST_IN_A_STEP = 0.5
_MOST_IMBALANCE = 0.05  # between the ions that are made and those that are lost
_MOST_BEYOND = 1e-3  # of a species' collisions


def _too_frequent(case: Case, species: int, frequency: float, verb: str) -> Iterator[str]:
    assert case.populations
    each, subcycle = case.plasma.species[species], case.populations.subcycles[species]
    count = frequency * subcycle * case.schedule.dt
    has_field = case.settings.field.solver != "none" or case.applied.impulse
    if count > _MOST_IN_A_STEP and has_field and each.charge.any():
        key = f"species.{each.name}.subcycle" if subcycle > 1 else "time.step"
        excess = f"about {percentage(count / 2 / np.tanh(count / 2) - 1)}" if count < 3 else "far"
        yield (
            f"a particle{of_species(each)} {verb} {count:.2g} collisions with the gas in a step, "
            f"so the field heats it {excess} too fast: lower {key}"
        )


def frequent_collisions(case: Case) -> list[str]:
    """Return a line on each species that should collide too often for its step."""
    lines: list[str] = []
    for index, species in enumerate(case.plasma.species if case.gases else ()):
        assert case.gases
        gases, highest = {p.gas for p in case.gases.processes if p.species == index}, 0.0
        for node in case.chaos.representative_nodes():
            each = (case.gases.frequencies(index, gas, node) for gas in gases)
            typical = species.initial_speed / 3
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


def missing_collisions(case: Case) -> list[str]:
    """Return a line on each charged species that no gas acts on, and on an odd backscatter."""
    if not case.gases:
        return []
    species, processes = case.plasma.species, case.gases.processes
    lines = [
        f"{each.name} has no collisions with the gas, and flies through it freely; if it should "
        "have some, add a process for it"
        for index, each in enumerate(species)
        if each.charge.any() and index not in {p.species for p in processes}
    ]
    for each in processes:
        ratio = (species[each.species].mass / case.gases.members[each.gas].mass).mean()
        if each.kind == "backscatter" and not 0.9 < ratio < 1.1:
            lines.append(
                f"'{each.name}' stands for charge exchange between equals, but that species has "
                f"{ratio:.3g} times the atom's mass"
            )
    return lines


def unbalanced_ionization(case: Case, history: Mapping[str, np.ndarray]) -> list[str]:
    """Return a line if, within the window, a discharge's walls did not take what was made."""
    window = case.averaging
    if not (window and case.populations and case.settings.ionizes and case.settings.wall_kinds):
        return []
    first = int(history["time"].searchsorted(window.first * case.schedule.dt * (1 - 1e-9)))
    last = int(history["time"].searchsorted(window.last * case.schedule.dt * (1 + 1e-9))) - 1
    index = int(np.argmax([each.mass.max() for each in case.plasma.species]))
    ion = case.plasma.species[index]
    if last <= first:
        return []
    made, gained = (history[ion.prefix + name][[first, last]] for name in ("born", "number"))
    made, gained = np.diff(made, axis=0)[0], np.diff(gained, axis=0)[0]
    weight = case.populations.weight[index] * 2 ** history["thinnings"][last]
    clear = abs(gained) > np.maximum(_MOST_IMBALANCE * made, 4 * np.sqrt(2 * abs(made) * weight))
    if not (clear & (made > 0)).any():
        return []
    share = np.where(clear & (made > 0), gained / np.maximum(made, 1e-300), 0)
    worst = share[abs(share).argmax()]
    return [
        f"the discharge had not settled in the window of output.average: its losses"
        f"{of_species(ion)} were up to {percentage(abs(worst))} "
        f"{'below' if worst > 0 else 'above'} the number made; for a steady state, start the "
        "window later"
    ]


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
