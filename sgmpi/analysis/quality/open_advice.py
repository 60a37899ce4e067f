"""Advice on an open run: on the plasma that it expects, and then on the plasma that it got."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from sgmpi.analysis.quality.balance import numbers
from sgmpi.analysis.quality.noise import particle_profiles, some_planes
from sgmpi.analysis.quality.resolution import of_species
from sgmpi.analysis.reading.result_file import ResultFile
from sgmpi.case import Case
from sgmpi.case.physics.species import Species
from sgmpi.output.diagnostics.names import AVERAGE, THINNING
from sgmpi.text import plural

_MOST_RADIANS = 0.5  # of a plasma oscillation, in a species' own step
_MOST_CELLS = 2  # that fast particles cross in that step
_FEWEST_PER_CELL = 20
_DENSE = 0.1  # Speeds are judged where a species has this share of its highest density.


class _Scales(NamedTuple):
    """A species' scales at each node."""

    frequency: np.ndarray  # its highest plasma frequency
    debye_length: np.ndarray  # its shortest. A drift counts as a thermal speed here.
    fast: np.ndarray  # a speed that few of its particles exceed


def _at(case: Case, node: int) -> str:
    return f" at {', '.join(case.chaos.describe(node))}" if case.chaos.inputs else ""


def _too_coarse(case: Case, scales: list[_Scales], verb: str) -> Iterator[str]:
    """Yield a line on each scale that the cells or the step miss. `verb` says when they do."""
    assert case.populations
    units, species = case.settings.user_units, case.plasma.species
    lengths = np.where(np.array(case.mesh.shape)[:, None] > 1, case.box.spacing, np.nan)
    has_field = case.settings.field.solver != "none"
    if not has_field or np.isnan(lengths).all():
        return
    for each, own, subcycle in zip(species, scales, case.populations.subcycles, strict=True):
        dt = subcycle * case.schedule.dt
        key = f"species.{each.name}.subcycle" if subcycle > 1 else "time.step"
        radians, cells = own.frequency * dt, own.fast * dt / np.nanmin(lengths, axis=0)
        if radians.max() > _MOST_RADIANS:
            frequency = units.frequency(own.frequency.max(), ".3g")
            yield (
                f"the plasma frequency{of_species(each)} {verb} {frequency}"
                f"{_at(case, int(radians.argmax()))}, which is {radians.max():.2g} radians in a "
                f"step. That is inaccurate above 0.5 and unstable above 2: lower {key}"
            )
        if cells.max() > _MOST_CELLS:
            yield (
                f"the move of a fast particle{of_species(each)} in one step {verb} "
                f"{cells.max():.2g} cells{_at(case, int(cells.argmax()))}, so it skips over the "
                f"field: lower {key}"
            )
    # The lightest species screens the others, so only its Debye length must be resolved.
    _, index = max(
        (abs(s.charge / s.mass).max() * c.frequency.any(), j)
        for j, (s, c) in enumerate(zip(species, scales, strict=True))
    )
    widths, length = np.nanmax(lengths, axis=0), scales[index].debye_length
    node = int((widths / (length + 1e-300)).argmax())
    if widths[node] > length[node]:
        shortest, widest = (units.length(each[node], ".3g") for each in (length, widths))
        yield (
            f"the Debye length{of_species(species[index])} {verb} {shortest}{_at(case, node)}, and "
            f"cells are {widest} wide, so the mesh may heat the plasma: see domain.cells"
        )


def _expected(species: Species) -> _Scales:
    frequency = np.sqrt(species.highest_density * species.charge**2 / species.mass)
    speed = np.full(len(frequency), species.initial_speed)
    return _Scales(frequency, speed / 4 / (frequency + 1e-300), 2 / 3 * speed)


def open_advice(case: Case) -> list[str]:
    """Return a line on each reason why an open run may not go well, by its rough estimates."""
    lines = list(_too_coarse(case, list(map(_expected, case.plasma.species)), "should reach about"))
    per_cell = (case.settings.particles.count or 0) / case.mesh.cells
    if per_cell < _FEWEST_PER_CELL:
        lines.append(
            f"too few particles a cell, about {per_cell:.3g}: below {_FEWEST_PER_CELL} their noise "
            "heats the plasma, even in an average; raise particles.count"
        )
    return lines


def _measured(case: Case, file: ResultFile, species: Species) -> _Scales:
    """Return a species' scales in the time average, or else in the last snapshot."""
    names, cells = particle_profiles(case, species), some_planes(case.mesh)
    if file.rows(AVERAGE):
        found = [file.read_timeless(AVERAGE, name, cells) for name in names]
    else:
        found = file.read("profiles", *names, rows=slice(-1, None), cells=cells)
    density, *velocity, temperature = (each.reshape(case.chaos.nodes, -1) for each in found)
    mass = species.mass[:, None]
    frequency = np.sqrt(density * species.charge[:, None] ** 2 / mass)
    drift, thermal = np.sqrt(sum(each**2 for each in velocity)), np.sqrt(temperature / mass)
    dense = density > _DENSE * density.max(axis=1, keepdims=True)
    # Single cells are noisy, so the worst tenth of them is passed over.
    lengths = np.where(dense, np.hypot(drift, thermal) / (frequency + 1e-300), np.inf)
    speeds = np.where(dense, drift + 3 * thermal, 0)
    rank = dense.sum(axis=1, keepdims=True) // 10
    return _Scales(
        frequency.max(axis=1),
        np.take_along_axis(np.sort(lengths), rank, 1)[:, 0],
        -np.take_along_axis(np.sort(-speeds), rank, 1)[:, 0],
    )


def as_it_became(case: Case, file: ResultFile, history: Mapping[str, np.ndarray]) -> list[str]:
    """Return a line on each scale that the run came to miss, and each species that died out."""
    assert case.populations
    lines: list[str] = []
    if file.steps_done > 0 and (file.rows(AVERAGE) or file.rows("profiles")):
        scales = [_measured(case, file, each) for each in case.plasma.species]
        lines += _too_coarse(case, scales, "reached")
    present = np.array(numbers(case, history))
    for species, number in zip(case.plasma.species, present, strict=True):
        gone = (number[-1] == 0) & number.any(axis=0)
        if gone.any():
            node = int(gone.argmax())
            time = history["time"][np.flatnonzero(number[:, node])[-1] + 1]
            line = f"the population{of_species(species)} died out{_at(case, node)}"
            line += f" by t = {case.settings.user_units.time(time, '.3g')}"
            others = int(gone.sum()) - 1
            lines.append(line + (f", and at {plural(others, 'other node')}" if others else ""))
    weights = case.populations.weight * 2 ** history[THINNING[0]][-1]
    left = (present[:, -1] / weights).sum(axis=0) / case.mesh.cells
    foreseen = (case.settings.particles.count or 0) < _FEWEST_PER_CELL * case.mesh.cells
    if 0 < left.min() < _FEWEST_PER_CELL and not (lines or foreseen):
        lines.append(
            f"the run ended with only {left.min():.2g} particles a cell"
            f"{_at(case, int(left.argmin()))}; raise particles.count"
        )
    return lines


def thinning_notes(history: Mapping[str, np.ndarray]) -> list[str]:
    """Return a line if any node's population was thinned."""
    times = history[THINNING[0]][-1]
    if not times.any():
        return []
    where = f" at {plural(np.count_nonzero(times), 'node')}" if len(times) > 1 else ""
    most = int(np.ceil(times.max()))
    often = "once" if most == 1 else f"{'up to ' if where else ''}{most} times"
    return [
        f"the population outgrew twice particles.count{where}, and was thinned {often}. Thinning "
        "keeps half of the particles, at twice the weight"
    ]
