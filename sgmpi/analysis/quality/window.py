"""What a run says of its time averages: how they were sampled, and whether they can be trusted."""

import numpy as np

from sgmpi.analysis.quality.resolution import of_species
from sgmpi.analysis.reading.result_file import ResultFile
from sgmpi.case import Case
from sgmpi.output.diagnostics.names import (
    AVERAGE,
    DRIFTS,
    ENERGY_OUTSIDE,
    POWER_NOISE,
    folder_of,
    without_species,
)
from sgmpi.text import percentage, plural

_NOTABLE_DRIFT = 0.02
_FEW_OUTSIDE = 1e-3
_NOISY_POWER = 0.1


def window_text(case: Case) -> str:
    """Return words on the window and its samples, for the header."""
    window, dt = case.averaging, case.schedule.dt
    assert window
    time = case.settings.user_units.time
    text = f"over t = {time(window.first * dt)} to {time(window.last * dt)}"
    if case.settings.output.phases:
        text += f", and in {plural(window.bins, 'phase')}"
    if window.stride == 1:
        return f"{text}, from every step"
    count = len(window.samples(0).steps)
    left = percentage((2 * count / (1 - 1 / window.stride)) ** -0.5)
    return (
        f"{text}, from {plural(count, 'step')} picked at random\n"
        f"so a fast oscillation leaves about {left} of its amplitude in the window's average; "
        "see output.average_every"
    )


def _drifts(case: Case, file: ResultFile) -> dict[str, float]:
    """Return the worst node's drift, under words such as "the density of ion"."""
    found = {}
    for species in case.plasma.species:
        drifts = {name: file.read_timeless(AVERAGE, species.prefix + name) for name in DRIFTS}
        if case.gases and case.mesh.cells == 1:  # A steady swarm may multiply, or die away.
            density, energy = drifts.values()
            drifts = {"energy_drift": np.where(energy, energy - density, 0)}
        for name, values in drifts.items():
            words = f"the {name.removesuffix('_drift')}{of_species(species)}"
            found[words] = float(values[abs(values).argmax()])
    return found


def drift_warnings(case: Case, file: ResultFile) -> list[str]:
    """Return a line if the plasma had not settled."""
    if not file.rows(AVERAGE):
        return []
    drifts = {k: v for k, v in _drifts(case, file).items() if abs(v) > _NOTABLE_DRIFT}
    if not drifts:
        return []
    what, change = max(drifts.items(), key=lambda each: abs(each[1]))
    change = max(change, -1)  # It is measured against the mean, which a fall to zero halves.
    return [
        f"the plasma was still drifting in the window of output.average: {what} "
        f"{'rose' if change > 0 else 'fell'} by up to {percentage(abs(change))} from its first "
        "half to its second; for a steady state, start the window later"
    ]


def noisy_power(case: Case, file: ResultFile, name: str) -> list[str]:
    """Return a line if this is a species' power, and its few samples have left a large error."""
    if without_species(name) != "power" or not case.averaging or case.averaging.stride == 1:
        return []
    noise = np.median(file.read_timeless(AVERAGE, folder_of(name) + POWER_NOISE))
    if noise < _NOISY_POWER * case.settings.replicas**0.5:
        return []
    size = f"about {percentage(noise)}" if noise < 0.5 else "as much as its own size"
    step = case.settings.user_units.time_setting(case.schedule.dt)
    return [
        f"the average {name} is a small remainder of a large oscillation, so the random samples "
        f"leave it wrong by {size} in one run; output.average_every = {step} takes every step"
    ]


def settling(case: Case, file: ResultFile) -> str | None:
    """Return the summary's words on the averages, unless there are none or a warning says all."""
    window = case.averaging
    if window is None or drift_warnings(case, file):
        return None
    if not file.rows(AVERAGE):
        return "none yet, since the run has not reached their window"
    so_far = "" if file.steps_done >= window.last else "of the window so far; "
    if np.isnan(list(_drifts(case, file).values())).any():
        return f"{so_far}too few samples to tell whether the plasma was drifting"
    return f"{so_far}no drift of over {_NOTABLE_DRIFT:.0%} stands out of the fluctuations"


def outside_the_energies(case: Case, file: ResultFile) -> list[str]:
    """Return a line on each species with particles beyond its energy distribution."""
    if not (case.averaging and file.rows(AVERAGE)):
        return []
    lines = []
    for species, ends in zip(case.plasma.species, case.averaging.energy_ranges, strict=False):
        walls = case.settings.wall_kinds if case.settings.open else {}
        places = {"": species.prefix} | {
            f" that reach {w}": f"walls/{w}/{species.prefix}" for w in walls
        }
        share, where = max(
            (float(file.read_timeless(AVERAGE, folder + ENERGY_OUTSIDE).max()), words)
            for words, folder in places.items()
        )
        if share > _FEW_OUTSIDE:
            low, high = map(case.settings.user_units.temperature, ends)
            lines.append(
                f"up to {percentage(share)} of the particles{of_species(species)}{where} fall "
                f"outside the energy distribution, {low} to {high}; output.energy widens it"
            )
    return lines
