"""Turning a model's diagnostics into rows of the history.

Several rows are measured together, since that is quicker on a small mesh. The ranks of `comm` share
the work on the mesh.
"""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from sgmpi.case import Case
from sgmpi.case.physics.box import Box
from sgmpi.chaos.moments import error_shares
from sgmpi.chaos.replicas import Replicas
from sgmpi.cluster.communicator import Communicator
from sgmpi.field import FieldInSlab
from sgmpi.field.fourier import PotentialWaves
from sgmpi.mesh import AXES, Wave, component_names
from sgmpi.model import Diagnostics
from sgmpi.output.diagnostics.catalogue import rounding
from sgmpi.output.diagnostics.names import WAVES

Rows = Sequence[Sequence[Diagnostics]]  # for each replica, at each time
Arrays = dict[str, np.ndarray]


class _MeshSums(NamedTuple):
    """Sums over all cells."""

    charge: np.ndarray  # (replica, time, node): the integral of the charge density
    field_squared: np.ndarray  # (replica, time, node): the integral of E^2
    energies: np.ndarray  # (row, time): `Chaos.energies` of E, less any noise that replicas show


def _each(rows: Rows, take: Callable[[Diagnostics], np.ndarray]) -> np.ndarray:
    """Stack what `take` picks from each row, as (replica, time, ...)."""
    if len(rows) == len(rows[0]) == 1:  # A large mesh comes a row at a time, so spare the copy.
        return take(rows[0][0])[None, None]
    return np.array([[take(row) for row in replica] for replica in rows])


def _neutral_field(case: Case, density: np.ndarray) -> FieldInSlab:
    """Return the field that a neutral gas would have if it were charged, line by line.

    It is never stored as a field, but it shows whether the order is enough.
    """
    ripples = (density - density.mean(axis=1 + a, keepdims=True) for a in range(density.ndim - 1))
    parts = [np.cumsum(r, 1 + a) * case.mesh.axes[a].spacing for a, r in enumerate(ripples)]
    return lambda slab: np.stack([part[:, slab] for part in parts], axis=1)


def _over_the_mesh(case: Case, comm: Communicator, rows: Rows) -> _MeshSums:
    """Return the sums over the cells that the history needs."""
    chaos, neutral = case.chaos, case.settings.field.solver == "none"
    if neutral:
        rows = [[d._replace(field=_neutral_field(case, d.charge)) for d in each] for each in rows]
    slabs, shape = case.mesh.slabs(chaos.nodes), (len(rows), len(rows[0]), chaos.nodes)

    def sum_over(slab: slice, sums: np.ndarray, energies: np.ndarray) -> None:
        sums[0] = _each(rows, lambda row: row.charge[:, slab]).reshape(*shape, -1).sum(axis=-1)
        field = _each(rows, lambda row: row.field(slab)).reshape(*shape, -1)
        sums[1] = 0 if neutral else (field**2).sum(axis=-1)
        if chaos.inputs and len(rows) == 1:
            energies[:] = chaos.energies(field[0].swapaxes(0, 1)).sum(axis=-1)
        elif chaos.inputs:
            copies = Replicas(chaos, field.swapaxes(1, 2))
            real = chaos.energies(copies.average) - copies.noise_in(chaos.energies)
            energies[:] = real.sum(axis=-1)

    sums = np.zeros((len(slabs), 2, *shape))
    energies = np.zeros((len(slabs), len(chaos.error_terms), shape[1]))
    for j in comm.share(len(slabs)):
        sum_over(slabs[j], sums[j], energies[j])
    comm.exchange_shares(sums)
    comm.exchange_shares(energies)
    charge, field_squared = functools.reduce(np.add, sums) * case.box.cell_volume
    return _MeshSums(charge, field_squared, functools.reduce(np.add, energies))


def _totals(case: Case, rows: Rows, sums: _MeshSums) -> Arrays:
    """Return every history of the catalogue, each as (replica, time, node)."""
    momenta = np.moveaxis(_each(rows, lambda row: row.momentum), (-3, -1), (0, 1))
    energies = np.moveaxis(_each(rows, lambda row: row.kinetic_energy), (-3, -1), (0, 1))
    found: Arrays = {}
    totals = []
    for species, momentum, energy in zip(case.plasma.species, momenta, energies, strict=True):
        # Without [species] the mass is taken from the mesh, so that it checks the deposit.
        mass = species.mass * species.number + np.zeros(energy.shape[1:])
        mass = mass if species.name else sums.charge
        own = dict(zip(component_names("momentum"), momentum, strict=False))
        totals.append({"mass": mass, **own, "kinetic_energy": energy.sum(axis=0)})
        divisor = np.maximum(mass, 1e-300)
        variances = np.maximum(2 * energy / divisor - (momentum / divisor) ** 2, 0)
        for axis, variance in zip(AXES, variances, strict=False):
            found[f"{species.prefix}temperature_{axis}"] = species.mass * variance
        found |= {species.prefix + name: values for name, values in totals[-1].items()}
    for name in totals[0]:
        found[name] = functools.reduce(np.add, (each[name] for each in totals))
    found["field_norm"] = np.sqrt(sums.field_squared)
    found["field_energy"] = sums.field_squared / 2
    found["total_energy"] = found["kinetic_energy"] + found["field_energy"]
    if case.settings.driven:
        found["work"] = _each(rows, lambda row: row.work)
    return found


@functools.lru_cache(1)
def _waves(box: Box, waves: tuple[Wave, ...]) -> PotentialWaves:
    return PotentialWaves(box.meshes, list(waves))


def _fourier_modes(case: Case, comm: Communicator, rows: Rows) -> Arrays:
    """Return a and b in potential = a cos(k . x) + b sin(k . x), as (replica, time, node, wave)."""
    if not (kept := case.settings.waves):
        return {}
    waves, nodes, fixed = _waves(case.box, tuple(kept)), case.chaos.nodes, case.plasma.fixed_charge
    found = np.zeros((nodes, len(rows), len(rows[0]), len(kept)), complex)

    def transform(own: slice) -> None:
        each = _each(rows, lambda row: waves.of(row.charge[own] + fixed[own], own))
        found[own] = np.moveaxis(each, 2, 0)

    # The same nodes are transformed together on any number of ranks, so the bits are the same.
    together = 1 if case.mesh.is_shared(ranks=2) else nodes
    for k in comm.share(nodes // together):
        transform(slice(k * together, (k + 1) * together))
    comm.exchange_shares(found.view(float))
    modes = np.moveaxis(found, 0, 2)
    return dict(zip(WAVES, (modes.real, -modes.imag), strict=True))


def _convergence(case: Case, energies: np.ndarray) -> Arrays:
    """Return the datasets from which the order is judged."""
    chaos, mesh = case.chaos, case.mesh
    if not chaos.inputs:
        return {}
    floor = float(rounding(case, "field", np.zeros(()))) * (mesh.dimensions * mesh.cells) ** 0.5
    shares, variance = error_shares(chaos, energies, floor)
    found = (
        {"leave_one_out": shares[0]} if chaos.is_regression else {"highest_degree_share": shares}
    )
    return found | {"field_spread": np.sqrt(variance * mesh.cell_volume)}


def histories(case: Case, comm: Communicator, rows: Rows) -> Arrays:
    """Return the histories that have statistics, each as (replica, time, node)."""
    return _totals(case, rows, _over_the_mesh(case, comm, rows))


def measure(case: Case, comm: Communicator, rows: Rows) -> tuple[Arrays, Arrays]:
    """Return all datasets of the history: first those that each replica has, and then the rest."""
    sums = _over_the_mesh(case, comm, rows)
    own = _totals(case, rows, sums) | _fourier_modes(case, comm, rows)
    if case.settings.delta_f:
        own["delta_f_beta"] = _each(rows, lambda row: row.beta)
    return own, _convergence(case, sums.energies)
