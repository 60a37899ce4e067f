"""The sums that kernels make on each rank, and what they come to over all ranks."""

from collections.abc import Collection

import numpy as np

from sgmpi.case import Case
from sgmpi.cluster.communicator import Communicator
from sgmpi.cluster.timer import Timer
from sgmpi.errors import Breakdown
from sgmpi.particles.collisions.cell_moments import Moments
from sgmpi.particles.delta_f import DeltaF
from sgmpi.particles.groups import Groups
from sgmpi.particles.kernels import LANES, KernelSpec
from sgmpi.particles.kernels.deposit import MOST_RATIO, moment_width
from sgmpi.particles.kernels.sums import FASTEST, FINE, Accumulator, direct, flushed, value_of
from sgmpi.particles.kernels.sweep import Accumulators, Deposits
from sgmpi.particles.kernels.tiles import aligned_zeros
from sgmpi.particles.shapes import Shape


class CellSums:
    """What a deposit found on all ranks, in the case's units. It has only what was asked for."""

    charge: np.ndarray  # (node, *cells): its density, where the particles stand
    # The charge density; and the momentum and kinetic energy, as (group and node, component).
    history: tuple[np.ndarray, np.ndarray, np.ndarray]
    moments: Moments  # for each group and node, in its unit of velocity
    partners: Moments  # the same for each component and node, with Landau collisions
    work: np.ndarray | float = 0.0  # (node,), of the applied field in this pass


def _lane_sums(exact: np.ndarray) -> np.ndarray:
    """(node, total), from those that kernels keep lane by lane."""
    coarse, fine = exact.reshape(len(exact), 2, -1, LANES).sum(axis=3).swapaxes(0, 1)
    carry = np.floor(fine / FINE)  # so that it does not matter which lane or rank had what
    return value_of(np.stack([coarse + carry, fine - carry * FINE], axis=1))


class DepositReducer:
    """Holds a rank's `accumulators` until they are reduced."""

    def __init__(
        self,
        case: Case,
        comm: Communicator,
        timer: Timer,
        spec: KernelSpec,
        shape: Shape,
        groups: Groups,
        nodal: bool,
        delta_f: DeltaF | None,
    ) -> None:
        self._comm, self._timer, self._mesh, self._box = comm, timer, case.mesh, case.box
        self._spec, self._shape, self._groups, self._delta_f = spec, shape, groups, delta_f
        nodes, rows, count = (
            case.chaos.nodes,
            len(groups.number),
            case.settings.particles.count or 1,
        )
        self._full_cell = case.mesh.broadcast_nodes(groups.all_charge / case.box.cell_volume)
        heaviest = groups.components.weight.max()
        total, heaviest = (4, heaviest * MOST_RATIO) if delta_f else (1, heaviest)

        def table(rows: int, entries: int, largest: float) -> Accumulator:
            if spec.line:
                return flushed(rows, 1 if nodal else nodes, entries)
            return direct(rows, entries, largest * total, largest * heaviest, count)

        cells = self._mesh.cells + 1
        tables = [table(nodes, shape.charge_entries, 1) for _ in ("charge", "history")]
        tables += [table(rows, cells * moment_width(spec, False), FASTEST**3)]
        entries = cells * moment_width(spec, True) * bool(spec.resolved)
        self._by_component = spec.third_moments
        tables += [
            table(len(groups.of) * nodes if self._by_component else rows, entries, FASTEST**3)
        ]
        self.accumulators = Accumulators(
            tuple(tables),
            totals=np.zeros((rows, 2, 2 * spec.components * LANES)),
            work=np.zeros((rows * bool(spec.driven), 2, LANES)),
            ratios=np.zeros((len(groups.of) * spec.delta_f, nodes, 2, 2 * LANES)),
            lost=np.zeros((nodes, LANES)),
        )

    def reduce(self, wanted: Deposits, onto: Moments | None = None) -> CellSums:
        """What has been deposited on all ranks since the last time, added `onto` any moments."""
        sums, spec = CellSums(), self._spec
        if (moments := self._collect(wanted, sums)) is None:  # which frees the integers' memory
            return sums
        if wanted.fluxes and self._by_component:
            each = moments[: spec.moments(False)].reshape(
                spec.moments(False), len(self._groups.of), -1
            )
            merged = self._groups.summed(each).reshape(len(each), -1, *self._mesh.shape)
            sums.partners, moments = Moments(moments, spec), merged
        if onto:
            moments += onto.sums()
        sums.moments = Moments(moments, spec)
        return sums

    def _collect(self, wanted: Deposits, sums: CellSums) -> np.ndarray | None:
        (tables, *others), groups = self.accumulators, self._groups
        own = {
            j: t.exact if self._spec.line else t.table for j, t in enumerate(tables) if wanted[j]
        }
        with self._timer("allreduce"):
            totals, work, ratios, lost, *summed = self._comm.sum_each(*others, *own.values())
        for values in (lost, totals, *summed) if self._spec.line else (lost, totals):
            if not np.isfinite(values.sum()):
                finite = np.isfinite(values.reshape(len(values), -1).sum(axis=1))
                cause = "particles have run away, or are no longer finite; try a shorter time.step"
                raise Breakdown(int(finite.argmin()) % len(lost), cause)
        self._clear(own)

        found = [(summed.pop(0), table) if j in own else None for j, table in enumerate(tables)]
        charge, history, moments, fluxes = found
        if charge:
            sums.charge = self._density(*charge)
            if self._delta_f:
                self._delta_f.measure(np.stack([_lane_sums(each).T for each in ratios], axis=1))
        if history:
            v, square = _lane_sums(totals).reshape(len(totals), 2, -1).swapaxes(0, 1)
            mass, unit = (groups.number * groups.mass)[:, None], groups.unit[:, None]
            sums.history = self._density(*history), v * mass * unit, square * mass * unit**2 / 2
        if len(work):
            done = _lane_sums(work)[:, 0] * groups.number * groups.mass * groups.unit**2
            sums.work = done.reshape(groups.count, -1).sum(axis=0)
        return self._moments(*each, wanted.fluxes) if (each := fluxes or moments) else None

    def _clear(self, used: Collection[int]) -> None:
        """A box gets fresh zeros, which take no memory until they are used, as a snapshot's are."""
        tables = list(self.accumulators.tables)
        self.accumulators.totals[:] = self.accumulators.work[:] = self.accumulators.ratios[:] = 0
        for j in used:
            if self._spec.line:
                tables[j].exact[:] = 0
            else:
                tables[j] = tables[j]._replace(
                    table=aligned_zeros(*tables[j].table.shape).view(np.int64)
                )
        self.accumulators = self.accumulators._replace(tables=tuple(tables))

    def _density(self, summed: np.ndarray, table: Accumulator) -> np.ndarray:
        mesh, box, groups = self._mesh, self._box, self._groups
        with self._timer("poisson"):
            sums, unit = (value_of(summed), 1) if self._spec.line else (summed[:, 0], table.coarse)
            density = self._shape.density(sums) * (self._full_cell / unit)
            if self._delta_f:
                density += mesh.broadcast_nodes(
                    (groups.net_charge - box.integral(density)) / box.volume
                )
        return density

    def _moments(self, summed: np.ndarray, table: Accumulator, fluxes: bool) -> np.ndarray:
        """(moment, group and node, *cells)."""
        spec, nodes, cells = self._spec, len(summed), self._mesh.cells
        entries = value_of(summed) if spec.line else summed[:, 0]
        columns = entries[:, : cells * moment_width(spec, fluxes)].reshape(nodes, cells, -1)
        found = np.empty((spec.moments(fluxes), nodes, cells))
        for j, values in enumerate(found):
            if spec.line:
                values[:] = columns[..., j]
            else:
                np.multiply(columns[..., 2 * j + 1], 1 / table.fine, out=values)
                values += columns[..., 2 * j]
                values *= 1 / table.coarse
        if self._delta_f:
            found += self._delta_f.moments_taken_off()[..., None]
        return found.reshape(-1, nodes, *self._mesh.shape)
