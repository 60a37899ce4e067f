"""Turning a model's diagnostics into rows of the history.

Several rows are measured together, since that is quicker on a small mesh. Ranks share the work on a
large one.
"""

import functools
import operator
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from sgmpi.case import Case
from sgmpi.case.physics.box import ALL_NODES
from sgmpi.chaos.moments import error_shares
from sgmpi.chaos.replicas import Replicas
from sgmpi.cluster.communicator import Communicator
from sgmpi.cluster.exchange import NOTHING, Exchange, Region
from sgmpi.field import FieldInSlab
from sgmpi.field.mesh_share import MeshShare, planes_of
from sgmpi.field.potential_waves import PotentialWaves
from sgmpi.mesh import AXES, component_names
from sgmpi.model import Diagnostics
from sgmpi.output.diagnostics.catalogue import probe_quantities, rounding
from sgmpi.output.diagnostics.names import WAVES

Rows = Sequence[Sequence[Diagnostics]]  # for each replica, at each time
Entry = TypeVar("Entry")
Arrays = dict[str, np.ndarray]


class _MeshSums(NamedTuple):
    """Sums over all cells."""

    charge: np.ndarray  # (replica, time, node): the integral of the charge density
    field_squared: np.ndarray  # (replica, time, node): the integral of E^2
    energies: np.ndarray  # (row, time): `Chaos.energies` of E, less any noise that replicas show
    waves: np.ndarray  # (replica, time, node, wave): the potential's complex amplitudes
    probes: np.ndarray  # (replica, time, node, probe, quantity): the potential, and then the field


def _each(rows: Sequence[Sequence[Entry]], take: Callable[[Entry], np.ndarray]) -> np.ndarray:
    """Stack what `take` picks from each row, as (replica, time, ...)."""
    if len(rows) == len(rows[0]) == 1:  # A large mesh comes a row at a time, so spare the copy.
        return take(rows[0][0])[None, None]
    return np.array([[take(row) for row in replica] for replica in rows])


def _totals(case: Case, rows: Rows, sums: _MeshSums) -> Arrays:
    """Return every history of the catalogue, each as (replica, time, node)."""
    momenta = np.moveaxis(_each(rows, lambda row: row.momentum), (-3, -1), (0, 1))
    energies = np.moveaxis(_each(rows, lambda row: row.kinetic_energy), (-3, -1), (0, 1))
    counted = [[row.counted for row in replica] for replica in rows]
    found = {name: _each(counted, operator.itemgetter(name)) for name in counted[0][0]}
    totals = []
    for species, momentum, energy in zip(case.plasma.species, momenta, energies, strict=True):
        # Without [species] the mass is taken from the mesh, so that it checks the deposit.
        mass = species.mass * species.number + np.zeros(energy.shape[1:])
        mass = found.get(f"{species.prefix}mass", mass if species.name else sums.charge)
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
    if case.settings.open and case.settings.field.solver != "none":
        found["charge"] = sums.charge
    if case.settings.output.probes:
        at_probes = np.moveaxis(sums.probes.reshape(*sums.charge.shape, -1), -1, 0)
        found |= zip(probe_quantities(case.settings), at_probes, strict=True)
    return found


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


class History:
    """Measures rows of the history.

    If `comm` has several ranks, the mesh must be large, and all must make the same calls. Each
    one's diagnostics then cover just its share of `Mesh.slabs`, and only the root gets an answer.
    """

    def __init__(self, case: Case, comm: Communicator) -> None:
        self._case = case
        self._comm = comm
        slabs = case.mesh.slabs(case.chaos.nodes)
        own = comm.share(len(slabs))
        self._slabs = slabs[own.start : own.stop]
        self._share = MeshShare(case.mesh, comm, planes_of(self._slabs))
        wanted = Region(range(len(slabs)), range(1)) if comm.is_root else NOTHING
        self._to_root = Exchange(comm, Region(own, range(1)), wanted)
        self._waves = None
        if case.settings.waves:
            self._waves = PotentialWaves(case.box.meshes, case.settings.waves)
            with comm.failing_together():
                self._fixed_charge = case.plasma.fixed_charge(ALL_NODES, self._share.planes)

    def totals(self, rows: Rows) -> Arrays:
        """Return the histories that have statistics, each as (replica, time, node)."""
        sums = self._over_the_mesh(rows, with_waves=False)
        return _totals(self._case, rows, sums) if sums else {}

    def measure(self, rows: Rows) -> tuple[Arrays, Arrays]:
        """Return all datasets of the history: first those that each replica has, then the rest."""
        case, large = self._case, self._case.mesh.is_large
        sums = self._over_the_mesh(rows, with_waves=large)
        if sums is None:
            return {}, {}
        own = _totals(case, rows, sums)
        if self._waves:  # These are a and b in potential = a cos(k . x) + b sin(k . x).
            modes = sums.waves
            if not large:
                modes = self._waves.of(_each(rows, lambda row: row.charge) + self._fixed_charge)
            own |= zip(WAVES, (modes.real, -modes.imag), strict=True)
        if case.settings.delta_f:
            own["delta_f_beta"] = _each(rows, lambda row: row.beta)
        return own, _convergence(case, sums.energies)

    def _over_the_mesh(self, rows: Rows, *, with_waves: bool) -> _MeshSums | None:
        """Return the sums over all cells. The slabs are added in order, on the root."""
        case = self._case
        if case.settings.field.solver == "none":
            fields: Sequence[Sequence[FieldInSlab]] = [
                [self._neutral_field(row.charge) for row in replica] for replica in rows
            ]
        else:
            fields = [[row.field for row in replica] for replica in rows]
        shape = len(rows), len(rows[0]), case.chaos.nodes
        record = [
            ("charge", float, shape),
            ("field_squared", float, shape),
            ("energies", float, (len(case.chaos.error_terms), shape[1])),
            ("waves", complex, (*shape, len(case.settings.waves) if with_waves else 0)),
            ("probes", float, (*shape, case.probes.weights.shape[1], 1 + case.mesh.dimensions)),
        ]
        by_slab = np.zeros(len(self._slabs), record)
        for slab, sums in zip(self._slabs, by_slab, strict=True):
            self._sum_over(slab, rows, fields, sums)
        numbers = by_slab.view(float).reshape(1, len(by_slab), 1, by_slab.itemsize // 8)
        (numbers,) = self._to_root(numbers)
        if not self._comm.is_root:
            return None
        charge, squared, *others = functools.reduce(np.add, numbers).view(record).item()
        return _MeshSums(charge * case.box.cell_volume, squared * case.box.cell_volume, *others)

    def _sum_over(
        self, slab: slice, rows: Rows, fields: Sequence[Sequence[FieldInSlab]], sums: np.void
    ) -> None:
        """Fill a record like `_MeshSums` with one slab's part, without the cells' volume."""
        case, chaos, shape = self._case, self._case.chaos, sums["charge"].shape
        held = self._held(slab)
        charge = _each(rows, lambda row: row.charge[:, held])
        sums["charge"] = charge.reshape(*shape, -1).sum(axis=-1)
        if self._waves and sums["waves"].size:
            total = charge + case.mesh.in_planes(self._fixed_charge, held)
            sums["waves"] = self._waves.of(total, slab)
        field = _each(fields, lambda of_row: of_row(slab))
        if sums["probes"].size:
            sums["probes"] = self._at_probes(slab, rows, field)
        field = field.reshape(*shape, -1)
        if case.settings.field.solver != "none":
            sums["field_squared"] = (field**2).sum(axis=-1)
        if chaos.inputs and len(rows) == 1:
            sums["energies"] = chaos.energies(field[0].swapaxes(0, 1)).sum(axis=-1)
        elif chaos.inputs:
            copies = Replicas(chaos, field.swapaxes(1, 2))
            real = chaos.energies(copies.average) - copies.noise_in(chaos.energies)
            sums["energies"] = real.sum(axis=-1)

    def _at_probes(self, slab: slice, rows: Rows, field: np.ndarray) -> np.ndarray:
        """Return what a slab adds to the probes. `field` is (replica, time, node, axis, ...)."""
        (along_x, *across), weights = self._case.probes
        inside = (along_x >= slab.start) & (along_x < slab.stop)
        along_x = np.where(inside, along_x, slab.start)
        nodes = np.arange(len(weights))[:, None, None]
        potential = _each(
            rows, lambda row: row.field.potential[nodes, along_x - row.field.first, *across]
        )
        components = (
            each[:, :, nodes, along_x - slab.start, *across] for each in np.moveaxis(field, 3, 0)
        )
        terms = np.stack([potential, *components], axis=-1) * (weights * inside)[..., None]
        return functools.reduce(np.add, np.moveaxis(terms, -2, 0))

    def _held(self, slab: slice) -> slice:
        """Return a slab's place among this rank's planes."""
        first = self._share.planes.start
        return slice(slab.start - first, slab.stop - first)

    def _neutral_field(self, density: np.ndarray) -> FieldInSlab:
        """Return the field that a neutral gas would have if it were charged, line by line.

        It is never stored as a field, but it shows whether the order is enough.
        """
        mesh = self._case.mesh

        def along(a: int, lines: np.ndarray) -> np.ndarray:
            if a == 0 and mesh.dimensions > 1:  # This adds in order, however few the lines are.
                mean = np.cumsum(lines, axis=1)[:, -1:] / mesh.x.cells
            else:
                mean = lines.mean(axis=1 + a, keepdims=True)
            return np.cumsum(lines - mean, 1 + a) * mesh.axes[a].spacing

        parts = [along(a, density) for a in range(1, mesh.dimensions)]
        if self._share.divided:
            parts.insert(0, self._share.along_x(density, lambda lines, _: along(0, lines)))
        else:
            parts.insert(0, along(0, density))
        return lambda slab: np.stack([part[:, self._held(slab)] for part in parts], axis=1)
