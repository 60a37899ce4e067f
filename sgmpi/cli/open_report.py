"""The rows of the header and of the summary that only an open run has."""

import math
from collections.abc import Callable

import numpy as np

from sgmpi.analysis.export.si_factors import conversion_to_si
from sgmpi.analysis.quality.balance import numbers, through_walls
from sgmpi.analysis.quality.verdicts import Verdict
from sgmpi.analysis.scales import particle_weights
from sgmpi.boundaries import WALL_NAMES
from sgmpi.case import Case
from sgmpi.case.physics.species import Species
from sgmpi.output.diagnostics.names import AVERAGE, THINNING
from sgmpi.text import listed, plural

Rows = list[tuple[str, str]]
Span = Callable[[np.ndarray], str]  # It writes the range of some values over the nodes.


def _wall_text(case: Case, name: str) -> str:
    settings = case.settings
    kinds = {species: kind.value for species, kind in settings.wall_kinds[name].items()}
    words = list(set(kinds.values()))
    if len(words) > 1:
        words = [f"{kind} for {species}" for species, kind in kinds.items()]
    wall, formula = (settings.walls or {}).get(name), settings.wall_potentials.get(name)
    if wall and wall.reflection is not None:
        words.append("partly reflecting")
    if wall and wall.secondary:
        words.append("with secondary emission")
    if wall and isinstance(wall.potential, str):
        words.append(wall.potential)
    elif settings.field.solver != "none":
        words.append("grounded" if formula is None or formula.is_zero else f"at {formula.text}")
    if wall and wall.capacitance is not None:
        words[-1] += f", through a capacitance of {wall.capacitance.text}"
    return f"{name}: {', '.join(words)}"


def header_rows(case: Case) -> Rows:
    """Return a row on the walls, if they are not all plain mirrors, and one on any sources."""
    settings, rows = case.settings, []
    if (settings.open or settings.walls) and settings.wall_kinds:
        rows.append(("walls", "\n".join(_wall_text(case, name) for name in settings.wall_kinds)))
    lines = []
    for source in case.populations.sources if case.populations else ():
        made = listed([case.plasma.species[s].name or "particles" for s in source.species])
        where = "in the volume" if source.wall is None else f"through {WALL_NAMES[source.wall]}"
        lines.append(f"{made} {where}{', varying in time' if source.varies else ''}")
    return rows + ([("sources", "\n".join(lines))] if lines else [])


def _few(verdict: Verdict, wall: str, species: Species, flux: np.ndarray) -> str:
    """Return a caveat if a wall's flux at some node comes from only a few simulated particles."""
    case = verdict.case
    assert case.averaging
    area = case.box.volume / case.box.length[WALL_NAMES.index(wall) // 2]
    weight = particle_weights(case, species)[:, 0] * 2 ** verdict.open_history[THINNING[0]][-1]
    count = (flux * area * case.averaging.steps * case.schedule.dt / weight)[flux > 0].min()
    return f", from as few as {plural(math.ceil(count), 'particle')}" if count < 100 else ""


def summary_rows(verdict: Verdict, span: Span) -> Rows:
    """Return what entered and left, and what each wall took in the window of the averages."""
    case, history = verdict.case, verdict.open_history

    def amount(values: np.ndarray, quantity: str) -> str:
        if not case.settings.units:
            return span(values)
        factor, symbol = conversion_to_si(case.settings, quantity)
        return f"{span(values * factor)} {symbol}".rstrip()

    lines = []
    for species, number in zip(case.plasma.species, numbers(case, history), strict=True):
        entered = through_walls(case, history, f"{species.prefix}emitted")[-1]
        born = history[f"{species.prefix}born"][-1]
        counts = {
            "at first": number[0],
            "entered": entered + (0 if case.gases else born),
            **({"made in the volume": born} if case.gases else {}),
            "left": through_walls(case, history, f"{species.prefix}absorbed")[-1],
            "now": number[-1],
        }
        each = ", ".join(f"{amount(values, 'born')} {word}" for word, values in counts.items())
        lines.append(f"{species.name or 'particles'}: {each}")
    energies = {"brought in": "energy_in", "of work": "work", "taken out": "energy_out"}
    rounding = 1e-10 * history["total_energy"].max()
    last = {q: history[q][-1] * (abs(history[q][-1]) > rounding) for q in energies.values()}
    each = ", ".join(f"{amount(last[q], q)} {word}" for word, q in energies.items())
    rows = [("in and out", "\n".join([*lines, f"energy: {each}"]))]

    lines = []
    for wall in case.settings.wall_kinds:
        key = f"walls/{wall}/potential"
        if key in history and not history[key].any():
            lines.append(f"{wall}: its potential is taken as zero, since no wall has a given one")
        elif key in history and verdict.by_averages:
            values = verdict.file.read_timeless(AVERAGE, key)
            lines.append(f"{wall}: the mean potential is {amount(values, 'potential')}")
        elif key in history:
            lines.append(f"{wall}: the last potential is {amount(history[key][-1], 'potential')}")
        for species in case.plasma.species if verdict.by_averages else ():
            names = (f"walls/{wall}/{species.prefix}{q}" for q in ("flux", "mean_energy"))
            flux, energy = (verdict.file.read_timeless(AVERAGE, name) for name in names)
            if flux.any():
                lines.append(
                    f"{wall}: takes {species.name or 'particles'} at a flux of "
                    f"{amount(flux, 'flux')}, with a mean energy of "
                    f"{amount(energy[flux > 0], 'mean_energy')}{_few(verdict, wall, species, flux)}"
                )
    return rows + ([("at the walls", "\n".join(lines))] if lines else [])
