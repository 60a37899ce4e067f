"""The sums that kernels make on each rank, and their reduction over all ranks."""

import functools
import math
from typing import NamedTuple

import numpy as np

from sgmpi.case import Case
from sgmpi.cluster.communicator import Communicator
from sgmpi.cluster.timer import Timer
from sgmpi.errors import Breakdown
from sgmpi.field import Field
from sgmpi.particles.collisions.cell_moments import Moments
from sgmpi.particles.delta_f import DeltaF
from sgmpi.particles.kernels import LANES, KernelSpec
from sgmpi.particles.kernels.alignment import aligned_zeros
from sgmpi.particles.kernels.arguments import packed
from sgmpi.particles.kernels.deposit import MAX_RATIO, has_two_words, moment_scales, moment_width
from sgmpi.particles.kernels.sums import (
    FINE,
    MAX_SPEED,
    Accumulator,
    buffered_accumulator,
    copies_in_cache,
    integer_accumulator,
    join_words,
)
from sgmpi.particles.kernels.sweep import Accumulators, Deposits
from sgmpi.particles.shapes import ShapeTables
from sgmpi.particles.species_constants import SpeciesConstants

MOST_GROWTH = 16  # An open run's sums have room for so many times `particles.count`.
_TABLES = "charge", "history", "moments", "fluxes"  # the sums over cells, in `Accumulators`


class Motion(NamedTuple):
    """The sums of the particles' velocities at a whole step."""

    momentum: np.ndarray  # (species and node, velocity component)
    kinetic_energy: np.ndarray  # (species and node, velocity component)


class CellSums:
    """The result of a deposit, over all ranks. Only the attributes that were asked for are set.

    Arrays cover this rank's share of the mesh. Moments are in each species' unit of velocity, and
    the rest is in the case's units.
    """

    charge: np.ndarray  # (node, *cells): the charge density where the particles stand
    whole_step_charge: np.ndarray  # the same, where they were at the whole step
    motion: Motion
    moments: Moments  # for each species and node
    component_moments: Moments  # for each component and node, with `KernelSpec.third_moments`
    work: np.ndarray | float = 0.0  # (node,): the work of the applied field in this pass


def _sum_over_lanes(exact: np.ndarray) -> np.ndarray:
    """Return the totals (row, sum) of an array (row, coarse or fine, sum and lane)."""
    coarse, fine = exact.reshape(len(exact), 2, -1, LANES).sum(axis=3).swapaxes(0, 1)
    # After the carry, the two words do not depend on which lane or rank had which particle.
    carry = np.floor(fine / FINE)
    return join_words(np.stack([coarse + carry, fine - carry * FINE], axis=1))


def _one_copy(table: np.ndarray) -> np.ndarray:
    """Return a table of integers as (row, 1, entry). Several copies are added up, and cleared."""
    if table.shape[1] == 1:
        return table
    total = np.add.reduce(table, axis=1, keepdims=True)
    table.fill(0)
    return total


class DepositReducer:
    """The owner of a rank's `accumulators`, which turns their contents into `CellSums`."""

    def __init__(
        self,
        case: Case,
        comm: Communicator,
        timer: Timer,
        field: Field,
        spec: KernelSpec,
        shapes: ShapeTables,
        species_constants: SpeciesConstants,
        nodes_at_once: int,
        delta_f: DeltaF | None,
    ) -> None:
        self._comm = comm
        self._timer = timer
        self._field = field
        self._share = field.share
        self._volume = case.box.volume[species_constants.own]
        self._spec = spec
        self._buffered = spec.buffered
        self._shapes = shapes
        self._species_constants = species_constants
        self._delta_f = delta_f

        # These bound the sum of the particles' weights, and any one weight.
        total_weight = 1
        max_weight = species_constants.largest_weight
        if delta_f:
            total_weight = 4
            max_weight = max_weight * MAX_RATIO
        particles = case.settings.particles.count or 1
        if spec.bounded:
            total_weight = MOST_GROWTH
            particles *= MOST_GROWTH

        def accumulator(rows: int, entries: int, max_term: float, term_bits: int) -> Accumulator:
            if self._buffered:
                return buffered_accumulator(rows, entries, nodes_at_once)
            shape = rows, copies_in_cache(entries) if spec.one_dimensional else 1, entries
            return integer_accumulator(
                shape, max_term * total_weight, max_term * max_weight, particles, term_bits
            )

        # A share of the charge is rounded in the particles' precision, and a moment in double.
        of_charge = functools.partial(accumulator, max_term=1, term_bits=30 if spec.single else 50)
        of_moments = functools.partial(accumulator, max_term=MAX_SPEED**3, term_bits=50)

        nodes = len(field.nodes)
        components = len(species_constants.species_of)
        species_rows = species_constants.count * nodes
        flux_rows = components * nodes if spec.third_moments else species_rows
        cells = case.mesh.cells + 1  # A spare cell takes the padding of a last tile.
        moment_entries = cells * moment_width(spec, fluxes=False)
        flux_entries = cells * moment_width(spec, fluxes=True) if spec.flux_components else 0
        self.accumulators = Accumulators(
            charge=of_charge(nodes, shapes.charge_entries),
            history=of_charge(nodes, shapes.charge_entries),
            moments=of_moments(species_rows, moment_entries),
            fluxes=of_moments(flux_rows, flux_entries),
            velocity_sums=np.zeros((species_rows, 2, 2 * spec.velocity_dimensions * LANES)),
            work=np.zeros((species_rows if spec.applied_components else 0, 2, LANES)),
            ratios=np.zeros((components if spec.delta_f else 0, nodes, 2, 2 * LANES)),
            runaway=np.zeros((nodes, LANES)),
        )
        self.packed_accumulators = packed(self.accumulators)
        self._cell_volume = case.box.cell_volume[species_constants.own]
        self.renew_unit()
        # With one word, each particle's v^2 is rounded to a unit that its weight magnifies.
        self._moment_error: float = 0.0
        if spec.single and not self._buffered:
            unit = 1 / (self.accumulators.moments.coarse * MAX_SPEED)
            self._moment_error = unit * particles

    def renew_unit(self) -> None:
        """Work out the density that a deposit of 1 stands for: that of all charge in one cell."""
        density = self._species_constants.absolute_charge / self._cell_volume
        self._packed_unit = packed(
            density / (1 if self._buffered else self.accumulators.charge.coarse)
        )

    def reduce(self, wanted: Deposits, add_to: Moments | None = None) -> CellSums:
        """Return what all ranks have deposited since the last call, and clear the accumulators.

        This is collective. If `add_to` is given, the deposited moments are a change to those.
        It raises `Breakdown` if a particle has run away.
        """
        spec = self._spec
        # That is a call of its own so that the integer tables are freed before `Moments` is built.
        sums, moments = self._collect(wanted)
        if moments is None:
            return sums
        if wanted.fluxes and spec.third_moments:
            count = spec.moment_count(fluxes=False)
            components, nodes = self._species_constants.share.shape
            conserved = moments[:count].reshape(count, components, nodes * self._share.cells)
            of_species = self._species_constants.sum_by_species(conserved)
            sums.component_moments = Moments(moments, spec, self._moment_error)
            moments = of_species.reshape(
                count, len(self._species_constants.number), *self._share.shape
            )
        if add_to:
            moments += add_to.conserved_sums()
        sums.moments = Moments(moments, spec, self._moment_error)
        return sums

    def _collect(self, wanted: Deposits) -> tuple[CellSums, np.ndarray | None]:
        """Sum over the ranks. Return all but the moments, and the moments' raw sums if wanted."""
        local = self.accumulators
        used = [name for name in _TABLES if getattr(wanted, name)]
        own = [
            each.exact if self._buffered else _one_copy(each.table)
            for each in (getattr(local, name) for name in used)
        ]
        small = local.velocity_sums, local.work, local.ratios, local.runaway
        with self._timer("allreduce"):
            if self._share.divided:
                velocity_sums, work, ratios, runaway = self._comm.sum_each(*small)
                tables = [self._own_planes(name) for name in used]
            else:
                velocity_sums, work, ratios, runaway, *tables = self._comm.sum_each(*small, *own)
        summed = dict(zip(used, tables, strict=True))
        moving = wanted.history or wanted.velocities
        self._check_finite(runaway, *(tables if self._buffered else ()))

        sums = CellSums()
        if wanted.charge:
            sums.charge = self._charge_density(summed["charge"])
            if self._delta_f:
                by_component = [_sum_over_lanes(each).T for each in ratios]
                self._delta_f.measure(np.stack(by_component, axis=1))
        if wanted.history:
            sums.whole_step_charge = self._charge_density(summed["history"])
        if moving:
            self._check_finite(velocity_sums)
            sums.motion = self._motion(velocity_sums)
        if len(work):
            species = self._species_constants
            done = (
                _sum_over_lanes(work)[:, 0] * species.number * species.mass * species.row_units**2
            )
            sums.work = functools.reduce(np.add, done.reshape(species.count, -1))
        moments = None
        if wanted.fluxes or wanted.moments:
            name = "fluxes" if wanted.fluxes else "moments"
            moments = self._moment_sums(summed[name], getattr(local, name), wanted.fluxes)
            self._renew(name)
        for values in (*small[:-1], *own) if self._buffered else small[:-1]:
            if values.size:
                values.fill(0)
        return sums, moments

    def _own_planes(self, name: str) -> np.ndarray:
        """Return an accumulator's sum over the ranks, in this rank's planes, as (row, 1, entry).

        An accumulator of charge is left full of zeros.
        """
        share, tables = self._share, getattr(self.accumulators, name).table[:, 0]
        of_charge = name in ("charge", "history")
        if of_charge:
            whole = [self._shapes.real_planes(each) for each in tables]
        else:
            entries = share.mesh.cells * moment_width(self._spec, fluxes=name == "fluxes")
            whole = [each[:entries].reshape(share.mesh.x.cells, -1) for each in tables]
        found = np.empty((len(whole), len(share.planes), whole[0].shape[1]), np.int64)
        for planes, own in zip(whole, found, strict=True):
            share.sum_over_ranks(planes, out=own)
        if of_charge:
            tables.fill(0)
        return found.reshape(len(found), 1, -1)

    def _check_finite(self, *arrays: np.ndarray) -> None:
        """Raise `Breakdown` unless these arrays, whose rows run over the nodes, are finite."""
        for values in arrays:
            if not math.isfinite(np.add.reduce(values, None)):
                finite = np.isfinite(values.reshape(len(values), -1).sum(axis=1))
                cause = "particles have run away, or are no longer finite; try a shorter time.step"
                nodes = self._field.nodes
                raise Breakdown(nodes[int(finite.argmin()) % len(nodes)], cause)

    def _renew(self, name: str) -> None:
        """Give an accumulator of integer moments a new table of zeros.

        New zeros take no memory until they are used, and a snapshot's seldom are.
        """
        if not self._buffered:
            accumulator = getattr(self.accumulators, name)
            zeros = aligned_zeros(*accumulator.table.shape, dtype=np.int64)
            fresh = {name: accumulator._replace(table=zeros)}
            self.accumulators = self.accumulators._replace(**fresh)
            self.packed_accumulators = packed(self.accumulators)

    def _motion(self, velocity_sums: np.ndarray) -> Motion:
        species = self._species_constants
        totals = _sum_over_lanes(velocity_sums)
        v, square = totals.reshape(len(totals), 2, -1).swapaxes(0, 1)
        mass = (species.number * species.mass)[:, None]
        unit = species.row_units[:, None]
        return Motion(v * mass * unit, square * mass * unit**2 / 2)

    def _charge_density(self, summed: np.ndarray) -> np.ndarray:
        """Return the charge density (node, *cells) of an accumulator's sum over the ranks."""
        with self._timer("poisson"):
            density = self._shapes.charge_density(summed, self._packed_unit)
            if self._delta_f:  # The charge that the weights took off is given back evenly.
                missing = self._species_constants.net_charge - self._field.integral(density)
                density += self._share.mesh.broadcast_nodes(missing / self._volume)
        return density

    def _moment_sums(
        self, summed: np.ndarray, accumulator: Accumulator, fluxes: bool
    ) -> np.ndarray:
        """Return the sums (moment, row, *cells), from an accumulator's sum over the ranks."""
        spec, cells = self._spec, self._share.cells
        rows, width = len(summed), moment_width(spec, fluxes)
        entries = join_words(summed) if self._buffered else summed[:, 0]
        columns = entries[:, : cells * width].reshape(rows, cells, width)
        sums = np.empty((spec.moment_count(fluxes), rows, cells))
        for j, (values, scale) in enumerate(zip(sums, moment_scales(spec, fluxes), strict=True)):
            if self._buffered:
                values[:] = columns[..., j]
            elif not has_two_words(spec):
                np.multiply(columns[..., j], 1 / (accumulator.coarse * scale), out=values)
            else:  # The coarse and the fine word are joined in place, to save memory.
                np.multiply(columns[..., 2 * j + 1], 1 / accumulator.fine, out=values)
                values += columns[..., 2 * j]
                values *= 1 / accumulator.coarse
        if self._delta_f:
            sums += self._delta_f.moments_taken_off()[..., None]
        return sums.reshape(len(sums), rows, *self._share.shape)
