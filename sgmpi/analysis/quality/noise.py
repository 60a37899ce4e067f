"""How much of a result's spread is the particles' noise: measured by replicas, or else guessed."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sgmpi.analysis.reading.result_file import ResultFile
from sgmpi.analysis.scales import field_noise
from sgmpi.case import Case
from sgmpi.case.physics.species import Species
from sgmpi.chaos.gauss import GaussGrid
from sgmpi.chaos.moments import mean_and_variance
from sgmpi.chaos.replicas import Replicas
from sgmpi.mesh import AXES, component_names
from sgmpi.output.diagnostics.catalogue import density_under, describe, rounding
from sgmpi.output.diagnostics.names import REPLICAS, species_prefix
from sgmpi.particles.partition import Partition
from sgmpi.text import listed

GOAL = 0.1  # the share of noise in a variance that does little harm
_NEAR = 0.25  # the share from which a guess is worth a word
_MOST_ROWS = 2000  # of the history
ADVICE = "particles.replicas = 8 would measure it and take it out"


class Finding(NamedTuple):
    text: str
    worrying: bool


def particle_profiles(case: Case, species: Species) -> list[str]:
    """Those that each cell's own particles give."""
    names = "density", *component_names("velocity", case.mesh.dimensions), "temperature"
    return [species.prefix + name for name in names]


def lone_cell_histories(case: Case, file: ResultFile) -> list[tuple[Species, str]]:
    """One cell has no field and steady profiles, so it is judged by these instead."""
    species = case.plasma.species if case.mesh.cells == 1 and case.settings.kinetic else ()
    found = ((each, f"{each.prefix}temperature_{axis}") for each in species for axis in AXES)
    return [(each, name) for each, name in found if name in file.datasets["history"]]


def kind_of(profile: str) -> str:
    """What stands for it in a verdict."""
    of_charge = describe(profile).name in ("potential", "charge_density")
    return "field" if of_charge else species_prefix(profile) + describe(profile).name


def sampling_variance(
    case: Case, species: Species, values: Sequence[np.ndarray], time: float
) -> list[np.ndarray]:
    """What independent particles and rounding give `particle_profiles`, in each cell."""
    density, *_, temperature = values
    noise = [rounding(case, name, density[0]) ** 2 for name in particle_profiles(case, species)]
    if case.settings.kinetic:
        heaviest = (case.plasma.number.T / Partition.of(case).counts)[:, species.indices].max(
            axis=1
        )
        one = case.mesh.broadcast_nodes(heaviest / case.box.cell_volume)
        each = one / np.maximum(density, one + 1e-300)  # a particle's share of its cell
        # Only along a line does quiet loading give each cell its count to within one.
        quiet = time == 0 and case.settings.particles.loading == "quiet" and density.ndim == 2
        noise[0] += (one * (one * len(species.indices) if quiet else density + one)).max(axis=0)
        sparse = np.where((density < 10 * one).any(axis=0), np.inf, 0)
        for velocity in noise[1:-1]:
            velocity += (temperature / case.mesh.broadcast_nodes(species.mass) * each).max(
                axis=0
            ) + sparse
        noise[-1] += (2 * temperature**2 * each).max(axis=0) + sparse
    return noise


def _roughness(case: Case, values: np.ndarray, present: np.ndarray | None) -> np.ndarray:
    """The variance over the inputs that changes from one cell to the next, as noise does."""
    axis = int(np.argmax(case.mesh.shape))
    if case.mesh.shape[axis] < 3:
        return np.full(case.mesh.shape, np.inf)
    bend = np.diff(values, 2, axis=1 + axis)
    bend = np.pad(bend, [(int(a == 1 + axis),) * 2 for a in range(bend.ndim)], mode="edge")
    return mean_and_variance(case.chaos, bend, present)[1] / 6


def suspects(case: Case, file: ResultFile, row: int) -> list[str]:
    """The kinds of profile whose spread at a snapshot is near the noise, judged from one run.

    A moving front is rough too, so no cell counts for much more than sampling could give it.
    """
    guessable = case.settings.kinetic and case.chaos.inputs and case.mesh.cells > 1
    if not guessable or case.settings.replicas > 1:
        return []
    rows, found, quietness = slice(row, row + 1), {}, []
    for species in case.plasma.species:
        names = particle_profiles(case, species)
        values = [each[0] for each in file.read("profiles", *names, rows=rows)]
        bounds = sampling_variance(case, species, values, np.inf)
        for name, own, bound in zip(names, values, bounds, strict=True):
            present = values[0] > 0 if density_under(name) else None
            variance = mean_and_variance(case.chaos, own, present)[1]
            noise = np.minimum(_roughness(case, own, present), np.minimum(3 * bound, 3 * variance))
            found[name] = noise.mean(), variance.mean()
        quietness.append(found[names[0]][0] / (bounds[0].mean() or 1))
    # The field's noise is smooth, but is as far below independent particles' as the density's is.
    noise = field_noise(case) ** 2 / case.mesh.volume * np.mean(quietness)
    fields = [f"{name}_variance" for name in component_names("field", case.mesh.dimensions)]
    found["field"] = noise, sum(each.mean() for each in file.read("profiles", *fields, rows=rows))
    near = (
        kind_of(name)
        for name, (noise, variance) in found.items()
        if rounding(case, name, np.zeros(())) ** 2 < variance < noise / _NEAR
    )
    return list(dict.fromkeys(near))


def guessed(case: Case, file: ResultFile) -> Finding:
    if not (case.chaos.inputs and file.rows("profiles")) or case.mesh.cells == 1:
        return Finding("not measured; particles.replicas = 8 would give error bars", False)
    (times,) = file.read("profiles", "time")
    last = case.settings.user_units.time(times[-1])
    if near := suspects(case, file, len(times) - 1):
        spread = f"at t = {last} the spread of the {listed(near)} is near the particle noise"
        return Finding(f"{spread}, and much of it may be that; {ADVICE}", True)
    return Finding(f"it seems small beside the profiles' spread at t = {last}", False)


def _share(case: Case, name: str, copies: np.ndarray, present: np.ndarray | None) -> float | None:
    """Of noise in one replica's variance. It is 1 if no more is seen, and None if nothing varies.

    Values are (replica, node, place). With no input, the variance is that from place to place.
    """
    floor = float(rounding(case, name, np.zeros(()))) ** 2
    if case.chaos.inputs:
        replicas = Replicas(case.chaos, copies, present)
        noise, error = replicas.noise.mean(), replicas.pooled_error / copies.shape[2]
        signal = replicas.raw_variance.mean() - noise
    else:
        replicas = Replicas(GaussGrid([]), copies, present)
        noise = (replicas.mean_error**2).mean()
        signal, error = replicas.mean.var() - noise, noise * (2 / copies.shape[2]) ** 0.5
    if signal + len(copies) * noise <= floor:
        return None
    return len(copies) * noise / (signal + len(copies) * noise) if signal > 2 * error else 1.0


def noise_shares(case: Case, file: ResultFile) -> dict[str, float]:
    """Over the whole history for the field's norm, and at the last snapshot for the profiles."""
    rows = slice(None, None, 1 + file.rows("history") // _MOST_ROWS)
    histories, found = [name for _, name in lone_cell_histories(case, file)], {}
    for name in histories or ["field_norm"]:
        (copies,) = file.read("history", name + REPLICAS, rows=rows)
        found[name] = _share(case, name, copies.swapaxes(1, 2), None)
    own = ("density", "velocity", "temperature")
    kinds = [*(each.prefix + name for each in case.plasma.species for name in own), "field"]
    for name in kinds if file.rows("profiles") and not histories else ():
        vector = describe(name).name in ("velocity", "field")
        names = component_names(name, case.mesh.dimensions if vector else 1)
        parts = file.read("profiles", *(each + REPLICAS for each in names), rows=slice(-1, None))
        copies = np.dstack([part.reshape(len(part), case.chaos.nodes, -1) for part in parts])
        if describe(name).name == "density":
            filled = copies > 0
        present = np.tile(filled, len(names)) if density_under(name) else None
        found[name] = _share(case, name, copies, present)
    return {name: share for name, share in found.items() if share is not None}


def measured(case: Case, file: ResultFile) -> Finding:
    if not (shares := noise_shares(case, file)):
        return Finding("nothing varies beyond rounding", False)
    seen = {name: share for name, share in shares.items() if share < 1}
    whole = "variance" if case.chaos.inputs else "variation in time or space"
    lines = []
    if seen:
        each = ", ".join(f"{k} {f'{v:.0%}' if v >= 0.01 else 'under 1%'}" for k, v in seen.items())
        lines += [f"its share of one replica's {whole}: {each}"]
    if len(seen) < len(shares):
        lines += [f"the {listed([name for name in shares if name not in seen])}: nothing but noise"]
    if (worst := max(seen.values(), default=0)) > GOAL:
        count = (case.settings.particles.count or 0) * worst / (1 - worst) * (1 - GOAL) / GOAL
        rounded = math.ceil(count / (unit := 10 ** int(math.log10(count)))) * unit
        lines += [f"about {rounded:,} particles would bring those shares under {GOAL:.0%}"]
    if file.rows("profiles") and case.mesh.cells > 1:
        (times,) = file.read("profiles", "time")
        lines[0] += f" (profiles at t = {case.settings.user_units.time(times[-1])})"
    return Finding("\n".join(lines), max(shares.values()) > GOAL)
