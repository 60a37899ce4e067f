"""How much of a result's spread is particle noise. Replicas measure it, or else it is estimated."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sgmpi.analysis.reading.result_file import ResultFile
from sgmpi.analysis.scales import field_noise, particle_weights
from sgmpi.case import Case
from sgmpi.case.physics.species import Species
from sgmpi.chaos.gauss import GaussGrid
from sgmpi.chaos.moments import mean_and_variance
from sgmpi.chaos.replicas import Replicas
from sgmpi.field.potential_waves import field_shares
from sgmpi.mesh import AXES, Mesh, component_names
from sgmpi.output.diagnostics.catalogue import density_under, describe, rounding
from sgmpi.output.diagnostics.names import REPLICAS, WAVES, species_prefix
from sgmpi.text import listed, percentage

_SUSPECT_SHARE = 0.25  # An estimate is reported from this share on.
_CELLS_JUDGED = 2**16  # about the most that are read of one snapshot
_FEWEST_WAVES = 6
_MOST_ROWS = 2000  # of the history


def particle_profiles(case: Case, species: Species) -> list[str]:
    """Return the names of a species' density, velocity components and temperature, in order."""
    names = "density", *component_names("velocity", case.mesh.dimensions), "temperature"
    return [species.prefix + name for name in names]


def single_cell_histories(case: Case, file: ResultFile) -> list[tuple[Species, str]]:
    """Return the temperature histories of a case of one cell, each with its species.

    Such a case has no field and steady profiles, so it is judged by these. Other cases get none.
    """
    if case.mesh.cells > 1 or not case.settings.kinetic:
        return []
    candidates = (
        (species, f"{species.prefix}temperature_{axis}")
        for species in case.plasma.species
        for axis in AXES
    )
    return [(species, name) for species, name in candidates if name in file.datasets["history"]]


def verdict_name(profile: str) -> str:
    """Return the name under which a profile is judged, such as "velocity" for "velocity_y"."""
    name = describe(profile).name
    if name in ("potential", "charge_density"):
        return "field"
    return species_prefix(profile) + name


def sampling_variance(
    case: Case, species: Species, values: Sequence[np.ndarray], time: float
) -> list[np.ndarray]:
    """Return the variance that independent particles and rounding give each profile in each cell.

    `values` holds the species' `particle_profiles` at one time, each indexed by (node, *cells).
    Each variance is that of the noisiest node, and has the shape of the mesh.
    """
    density, *_, temperature = values
    variances = [rounding(case, name, density[0]) ** 2 for name in particle_profiles(case, species)]
    if not case.settings.kinetic:
        return variances
    of_density, *of_velocities, of_temperature = variances

    heaviest = particle_weights(case, species).max(axis=1)
    one_particle = case.mesh.broadcast_nodes(heaviest / case.box.cell_volume)  # as a density
    share_of_cell = one_particle / np.maximum(density, one_particle + 1e-300)
    # Only along a line does quiet loading give each cell its count to within one particle.
    if time == 0 and case.settings.particles.loading == "quiet" and case.mesh.dimensions == 1:
        of_density += (one_particle * (one_particle * len(species.indices))).max(axis=0)
    else:
        of_density += (one_particle * (density + one_particle)).max(axis=0)

    # The velocity and the temperature of fewer than ten particles are not judged at all.
    if_sparse = np.where((density < 10 * one_particle).any(axis=0), np.inf, 0)
    thermal_speed_squared = temperature / case.mesh.broadcast_nodes(species.mass)
    for of_velocity in of_velocities:
        of_velocity += (thermal_speed_squared * share_of_cell).max(axis=0) + if_sparse
    of_temperature += (2 * temperature**2 * share_of_cell).max(axis=0) + if_sparse
    return [of_density, *of_velocities, of_temperature]


def some_planes(mesh: Mesh) -> tuple[slice, ...]:
    """Return an index for evenly spaced planes of a large mesh, which are enough to judge it by."""
    stride = min(1 + mesh.cells // _CELLS_JUDGED, mesh.x.cells)
    across = max(mesh.shape[1:], default=0) >= 16  # Otherwise only x can show what is rough.
    return slice(None, None, stride if across else 1), *[slice(None)] * (mesh.dimensions - 1)


def _roughness(case: Case, values: np.ndarray, present: np.ndarray | None) -> np.ndarray:
    """Return the part of the variance over the inputs that changes from cell to cell like noise."""
    _, along_x, *across = values.shape
    axis = int(np.argmax([along_x if along_x == case.mesh.x.cells else 0, *across]))
    if case.mesh.shape[axis] < 3:
        return np.full(values.shape[1:], np.inf)
    second_difference = np.diff(values, 2, axis=1 + axis)
    padding = [(1, 1) if a == 1 + axis else (0, 0) for a in range(values.ndim)]
    second_difference = np.pad(second_difference, padding, mode="edge")
    _, variance = mean_and_variance(case.chaos, second_difference, present)
    return variance / 6  # A second difference of white noise has 6 times its variance.


class NoiseEstimate(NamedTuple):
    """A profile's variance over the inputs, and the part that seems to be noise, over its cells."""

    noise: float
    variance: float

    @property
    def is_near(self) -> bool:
        """Whether much of the spread may be noise."""
        return self.noise > _SUSPECT_SHARE * self.variance


def _noise_in_the_modes(case: Case, file: ResultFile, row: int) -> float:
    """Return the field's noise from its longest waves, of which a signal fills only a few.

    Quiet loading leaves those far quieter than the cell-to-cell noise suggests.
    """
    waves = case.settings.waves
    if len(waves) < _FEWEST_WAVES or WAVES[0] not in file.datasets["history"]:
        return np.inf
    at = case.schedule.history_rows_until(int(case.schedule.snapshots[row])) - 1
    at = min(at, file.rows("history") - 1)
    cos, sin = file.read("history", *WAVES, rows=slice(at, at + 1))
    variances = sum(mean_and_variance(case.chaos, each[0])[1] for each in (cos, sin))
    # Noise in the charge is the same in every wave, so in the field it falls as these shares rise.
    shares = np.asarray(field_shares(case.mesh, waves)) / case.mesh.volume
    found = 2 * np.median(variances * shares**2) * (1 / shares).sum()
    return float(found) if np.isfinite(found) else np.inf


def noise_in_profiles(case: Case, file: ResultFile, row: int) -> dict[str, NoiseEstimate]:
    """Return the noise of each profile that varies at a snapshot, under its `verdict_name`.

    This is an estimate for a run without replicas, from how rough the spread is. A moving front is
    rough too, so no cell counts for much more than sampling could give it.
    """
    if not (case.settings.kinetic and case.chaos.inputs):
        return {}
    if case.mesh.cells == 1 or case.settings.replicas > 1:
        return {}
    read = functools.partial(
        file.read, "profiles", rows=slice(row, row + 1), cells=some_planes(case.mesh)
    )
    noises, variances = {}, {}
    quietness = []  # each species' noise in density, as a share of that of independent particles
    for species in case.plasma.species:
        names = particle_profiles(case, species)
        profiles = [each[0] for each in read(*names)]
        bounds = sampling_variance(case, species, profiles, time=np.inf)
        density_name, density, density_bound = names[0], profiles[0], bounds[0]
        for name, values, bound in zip(names, profiles, bounds, strict=True):
            present = density > 0 if density_under(name) else None
            _, variance = mean_and_variance(case.chaos, values, present)
            most = np.minimum(3 * bound, 3 * variance)
            noises[name] = np.minimum(_roughness(case, values, present), most).mean()
            variances[name] = variance.mean()
        quietness.append(noises[density_name] / (density_bound.mean() or 1))

    # The field's noise is smooth, but is as far below independent particles' as the density's is.
    from_density = field_noise(case) ** 2 / case.mesh.volume * np.mean(quietness)
    noises["field"] = min(from_density, _noise_in_the_modes(case, file, row))
    fields = [f"{name}_variance" for name in component_names("field", case.mesh.dimensions)]
    variances["field"] = sum(each.mean() for each in read(*fields))
    found: dict[str, NoiseEstimate] = {}
    for name, noise in noises.items():
        if variances[name] > rounding(case, name, np.zeros(())) ** 2:
            own = NoiseEstimate(float(noise), float(variances[name]))
            # Of a vector's components, the noisiest stands for all.
            rival = found.setdefault(verdict_name(name), own)
            found[verdict_name(name)] = max(own, rival, key=lambda each: each.noise / each.variance)
    return found


def estimated_noise(case: Case, file: ResultFile) -> str:
    """Return what can be said of the noise at the last snapshot of a run without replicas."""
    if not (case.chaos.inputs and file.rows("profiles")) or case.mesh.cells == 1:
        return "not measured; particles.replicas = 8 would measure it"
    (times,) = file.read("profiles", "time")
    last = case.settings.user_units.time(times[-1])
    near = [
        name for name, each in noise_in_profiles(case, file, len(times) - 1).items() if each.is_near
    ]
    if not near:
        return f"it seems small beside the profiles' spread at t = {last}"
    return (
        f"at t = {last} the spread of the {listed(near)} is near the particle noise, and much of "
        "it may be that"
    )


def _noise_share(
    case: Case, name: str, copies: np.ndarray, present: np.ndarray | None = None
) -> float | None:
    """Return the share of noise in one replica's variance, or None if nothing varies.

    The share is 1 if no signal is seen. `copies` is indexed by (replica, node, place). With no
    input, the variance is that from place to place.
    """
    count, _, places = copies.shape
    if case.chaos.inputs:
        replicas = Replicas(case.chaos, copies, present)
        noise = replicas.noise.mean()
        signal = replicas.raw_variance.mean() - noise
        error = replicas.pooled_error / places
    else:
        replicas = Replicas(GaussGrid([]), copies, present)
        noise = (replicas.mean_error**2).mean()
        signal = replicas.mean.var() - noise
        error = noise * (2 / places) ** 0.5
    noise_of_one = count * noise  # So far it was the noise in the mean of all replicas.
    if signal + noise_of_one <= float(rounding(case, name, np.zeros(()))) ** 2:
        return None
    return noise_of_one / (signal + noise_of_one) if signal > 2 * error else 1.0


def _last_copies(case: Case, file: ResultFile, name: str) -> np.ndarray:
    """Return a profile at the last snapshot, as (replica, node, each cell of each component)."""
    is_vector = describe(name).name in ("velocity", "field")
    names = component_names(name, case.mesh.dimensions if is_vector else 1)
    datasets, cells = (each + REPLICAS for each in names), some_planes(case.mesh)
    parts = file.read("profiles", *datasets, rows=slice(-1, None), cells=cells)
    return np.dstack([part.reshape(len(part), case.chaos.nodes, -1) for part in parts])


def noise_shares(case: Case, file: ResultFile) -> dict[str, float]:
    """Return the share of noise in one replica's variance, for each quantity that varies.

    The field's norm is judged over the whole history, and the profiles at the last snapshot.
    """
    shares = {}
    rows = slice(None, None, 1 + file.rows("history") // _MOST_ROWS)
    histories = [name for _, name in single_cell_histories(case, file)]
    for name in histories or ["field_norm"]:
        (copies,) = file.read("history", name + REPLICAS, rows=rows)
        shares[name] = _noise_share(case, name, copies.swapaxes(1, 2))
    if file.rows("profiles") and not histories:
        for species in case.plasma.species:
            name = species.prefix + "density"
            density = _last_copies(case, file, name)
            shares[name] = _noise_share(case, name, density)
            for moment, components in ("velocity", case.mesh.dimensions), ("temperature", 1):
                name = species.prefix + moment
                present = np.tile(density > 0, components)
                shares[name] = _noise_share(case, name, _last_copies(case, file, name), present)
        shares["field"] = _noise_share(case, "field", _last_copies(case, file, "field"))
    return {name: share for name, share in shares.items() if share is not None}


def measured_noise(case: Case, file: ResultFile) -> str:
    """Return what the replicas of a run show of its noise."""
    shares = noise_shares(case, file)
    if not shares:
        return "nothing varies beyond rounding"
    with_signal = {name: share for name, share in shares.items() if share < 1}
    only_noise = [name for name in shares if name not in with_signal]
    lines = []
    if with_signal:
        whole = "variance" if case.chaos.inputs else "variation in time or space"
        each = ", ".join(f"{name} {percentage(share)}" for name, share in with_signal.items())
        lines.append(f"its share of one replica's {whole}: {each}")
    if only_noise:
        lines.append(f"only noise is seen in the spread of the {listed(only_noise)}")
    if file.rows("profiles") and case.mesh.cells > 1:
        (times,) = file.read("profiles", "time")
        lines[0] += f" (profiles at t = {case.settings.user_units.time(times[-1])})"
    return "\n".join(lines)
