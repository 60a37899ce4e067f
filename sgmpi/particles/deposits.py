"""The sums that kernels make on each rank, and what they come to over all ranks."""

from collections.abc import Collection

import numpy as np

from sgmpi.case import Case
from sgmpi.cluster.communicator import Communicator
from sgmpi.cluster.timer import Timer
from sgmpi.errors import Breakdown
from sgmpi.particles.collisions.moments import Moments
from sgmpi.particles.delta_f import DeltaF
from sgmpi.particles.kernels import LANES, Form
from sgmpi.particles.kernels.deposit import MOST_RATIO, moment_width
from sgmpi.particles.kernels.sums import FASTEST, Accumulator, direct, flushed, value_of
from sgmpi.particles.kernels.sweep import Accumulators, Deposits
from sgmpi.particles.kernels.tiles import ParticleArrays
from sgmpi.particles.shapes import Shape


class CellSums:
    """What a deposit found on all ranks, in the case's units. It has only what was asked for."""

    density: np.ndarray  # (node, *cells), where the particles stand
    history: tuple[np.ndarray, np.ndarray, np.ndarray]  # density, momentum and kinetic energy
    moments: Moments  # in the particles' unit of velocity


def _lane_sums(exact: np.ndarray) -> np.ndarray:
    """(node, total), from those that kernels keep lane by lane."""
    return value_of(exact).reshape(len(exact), -1, LANES).sum(axis=2)


class Ledger:
    """Holds a rank's `accumulators` until they are reduced."""

    def __init__(
        self,
        case: Case,
        comm: Communicator,
        timer: Timer,
        form: Form,
        shape: Shape,
        arrays: ParticleArrays,
        unit: float,
        delta_f: DeltaF | None,
    ) -> None:
        self._comm, self._timer, self._mesh = comm, timer, case.mesh
        self._form, self._shape, self._unit, self._delta_f = form, shape, unit, delta_f
        self._mass, nodes = case.plasma.mass.sum(axis=0), case.chaos.nodes
        count, heaviest = case.settings.particles.count or 1, arrays.weight.max()
        total, heaviest = (4, heaviest * MOST_RATIO) if delta_f else (1, heaviest)

        def table(entries: int, largest: float) -> Accumulator:
            if form.line:
                return flushed(nodes, 1 if arrays.nodal else nodes, entries)
            return direct(nodes, entries, largest * total, largest * heaviest, count)

        rows = self._mesh.cells + 1
        tables = [table(shape.charge_entries, 1) for _ in ("charge", "history")]
        tables += [table(rows * moment_width(form, False), FASTEST**3)]
        tables += [table(rows * moment_width(form, True) * bool(form.resolved), FASTEST**3)]
        totals = np.zeros((nodes, 2, 2 * form.components * LANES))
        ratios = np.zeros((len(arrays.weight) * form.delta_f, nodes, 2, 2 * LANES))
        self.accumulators = Accumulators(tuple(tables), totals, ratios, np.zeros((nodes, LANES)))

    def reduce(self, wanted: Deposits) -> CellSums:
        """What has been deposited on all ranks since the last time."""
        sums = CellSums()
        if (moments := self._collect(wanted, sums)) is not None:
            sums.moments = Moments(moments, self._form)  # once the integers' memory is free
        return sums

    def _collect(self, wanted: Deposits, sums: CellSums) -> np.ndarray | None:
        tables, totals, ratios, lost = self.accumulators
        own = {
            j: t.exact if self._form.line else t.table for j, t in enumerate(tables) if wanted[j]
        }
        with self._timer("allreduce"):
            ratios, lost, totals, *summed = self._comm.sum_each(ratios, lost, totals, *own.values())
        for values in (lost, totals, *summed) if self._form.line else (lost, totals):
            if not np.isfinite(values.sum()):
                finite = np.isfinite(values.reshape(len(values), -1).sum(axis=1))
                cause = "particles have run away, or are no longer finite; try a shorter time.step"
                raise Breakdown(int(finite.argmin()), cause)
        self._clear(own)

        found = [(summed.pop(0), table) if j in own else None for j, table in enumerate(tables)]
        charge, history, moments, fluxes = found
        if charge:
            sums.density = self._density(*charge)
            if self._delta_f:
                self._delta_f.measure(np.stack([_lane_sums(each).T for each in ratios], axis=1))
        if history:
            means = _lane_sums(totals).reshape(len(totals), 2, -1)
            v, square = means.swapaxes(0, 1) * self._mass[:, None]
            sums.history = self._density(*history), v * self._unit, square * self._unit**2 / 2
        return self._moments(*each, wanted.fluxes) if (each := fluxes or moments) else None

    def _clear(self, used: Collection[int]) -> None:
        """A box gets fresh zeros, which take no memory until they are used, as a snapshot's are."""
        tables = list(self.accumulators.tables)
        self.accumulators.totals[:] = self.accumulators.ratios[:] = 0
        for j in used:
            if self._form.line:
                tables[j].exact[:] = 0
            else:
                tables[j] = tables[j]._replace(table=np.zeros(tables[j].table.shape, np.int64))
        self.accumulators = self.accumulators._replace(tables=tuple(tables))

    def _density(self, summed: np.ndarray, table: Accumulator) -> np.ndarray:
        mesh = self._mesh
        with self._timer("poisson"):
            sums, unit = (value_of(summed), 1) if self._form.line else (summed[:, 0], table.coarse)
            each = mesh.everywhere(self._mass / (mesh.cell_volume * unit))
            density = self._shape.density(sums) * each
            if self._delta_f:
                density += mesh.everywhere((self._mass - mesh.integral(density)) / mesh.volume)
        return density

    def _moments(self, summed: np.ndarray, table: Accumulator, fluxes: bool) -> np.ndarray:
        """(moment, node, *cells)."""
        form, nodes, cells = self._form, len(summed), self._mesh.cells
        entries = value_of(summed) if form.line else summed[:, 0]
        columns = entries[:, : cells * moment_width(form, fluxes)].reshape(nodes, cells, -1)
        found = np.empty((form.moments(fluxes), nodes, cells))
        for j, values in enumerate(found):
            if form.line:
                values[:] = columns[..., j]
            else:
                np.multiply(columns[..., 2 * j + 1], 1 / table.fine, out=values)
                values += columns[..., 2 * j]
                values *= 1 / table.coarse
        if self._delta_f:
            found += self._delta_f.moments_taken_off()[..., None]
        return found.reshape(-1, nodes, *self._mesh.shape)
