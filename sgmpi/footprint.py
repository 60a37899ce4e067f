"""The memory that a rank's arrays take, worked out before any is made."""

import math
from collections.abc import Sequence

from sgmpi.case import Case
from sgmpi.case.collision_needs import Placement
from sgmpi.cluster.rank_grid import Group
from sgmpi.field.solvers import preferred_solver
from sgmpi.output.restart.rows import ROUND_BYTES
from sgmpi.particles.kernels import TILE, round_up_to_even
from sgmpi.particles.kernels.collide import draw_columns
from sgmpi.particles.kernels.deposit import moment_width
from sgmpi.particles.open_run.population_store import tiles_a_node
from sgmpi.particles.partition import SNAPSHOT_BYTES, Partition, kernel_spec_of

_SCATTERED_BYTES = 2**25  # the most in one Reduce_scatter, of which MPI makes 1.5 more copies
_REPLICA_BYTES = 200_000  # what Python and the kernels' scratch add for each replica


def _divide_up(count: int, parts: int) -> int:
    """Return the size of the largest part, when `count` things are shared out evenly."""
    return -(-count // parts)


def checkpoint_bytes(case: Case) -> int:
    """Return the bytes of the whole plasma's state, and of any sums for its time averages."""
    alone = Group(range(1), range(case.settings.replicas), range(case.chaos.nodes))
    whole, window = Footprint(case, [alone], alone), case.averaging
    return whole.state + (whole.averages * window.bins // (window.bins + 2) if window else 0)


def _solver_bytes(case: Case) -> int:
    """Return the bytes of the field solver's LU factors, or of its coarser grids."""
    mesh = case.mesh
    solver = preferred_solver(case)
    if mesh.dimensions == 1 or solver in ("fft", "none"):
        return 0
    cross_section = mesh.cells // max(mesh.shape)
    if mesh.dimensions == 2:
        per_cell = 200 + 150 * math.log2(1 + cross_section)
    elif solver == "petsc":
        per_cell = 1000
    else:
        per_cell = 200 + 25 * cross_section
    return round(mesh.cells * per_cell) * len(set(case.box.proportions))


class Footprint:
    """The most bytes that the fullest rank of one of the `groups` holds."""

    def __init__(self, case: Case, groups: Sequence[Group], group: Group) -> None:
        self._case = case
        self._group = group
        self._world = groups[-1].ranks.stop
        self._grouped = len(groups) > 1
        self._ranks = len(group.ranks)
        self._divided = case.mesh.is_large and self._ranks > 1
        self._snapshots = len(case.schedule.snapshots) > 0 or case.averaging is not None
        self._spec = kernel_spec_of(case)
        self._padded = math.prod(n + 2 * self._spec.guard_cells for n in case.mesh.shape)

    def private(self) -> dict[str, int]:
        """Return the bytes of its own arrays, each under the case key that it grows with."""
        case = self._case
        nodes, modes = case.chaos.nodes, case.chaos.modes
        if not case.settings.kinetic:
            mesh = self.state + 8 * case.mesh.cells * (20 * nodes + 200)
            return {"domain.cells": mesh, "output.average": self.averages}
        mesh = self._line() if self._spec.one_dimensional else self._box()
        return {
            "particles.count": self.state + self._sorting() + self._passing_particles(),
            "particles.replicas": _REPLICA_BYTES * len(self._group.replicas),
            "domain.cells": max(mesh + self._gathered(), self._loading()) + self._gas(),
            "field.solver": _solver_bytes(case),
            "output.velocity_cells": self._phase_space(),
            "output.average": self.averages,
            "chaos.order": 24 * nodes * modes if nodes > modes else 0,
        }

    @property
    def tables(self) -> int:
        """The bytes that the kernels read, which a group's ranks on a machine hold only once."""
        spec = self._spec
        if spec.one_dimensional or not self._case.settings.kinetic:
            return 0
        numbers = self._padded * spec.field_components
        if self._divided and spec.operator:  # Otherwise these pass too quickly to count.
            copies = 2 if self._redraws_snapshots else 1
            numbers += copies * self._case.mesh.cells * self._species * self._collision_columns
        return self._group.pairs * numbers * spec.dtype().itemsize

    @property
    def state(self) -> int:
        """The bytes of the plasma itself."""
        case = self._case
        if not case.settings.kinetic:
            return 24 * case.mesh.cells * _divide_up(case.chaos.nodes, self._ranks)
        each = self._spec.dtype().itemsize * self._spec.variables + (8 if case.settings.open else 0)
        return each * self._particles * self._stored

    @property
    def averages(self) -> int:
        """The bytes of the time averages' sums, with two more copies of one phase to work in."""
        window, quantities = self._case.averaging, self._profiles + self._species
        return (
            8 * (window.bins + 2) * self._group.pairs * self._own_cells * quantities
            if window
            else 0
        )

    @property
    def _particles(self) -> int:
        """How many particles of one replica it has room for."""
        partition = Partition.of(self._case)
        if partition.open:
            return TILE * tiles_a_node(sum(partition.counts), self._ranks, self._species)
        chunks = _divide_up(partition.chunks, self._ranks)
        return min(partition.tiles * TILE, chunks * partition.chunk_size)

    @property
    def _stored(self) -> int:
        """How many numbers it stores for one variable of a particle, over all its replicas."""
        chaos, group = self._case.chaos, self._group
        return group.pairs if chaos.nodal else len(group.replicas) * chaos.modes

    @property
    def _species(self) -> int:
        return len(self._case.plasma.species)

    @property
    def _collision_columns(self) -> int:
        """The columns of the table that draws or deflects, and of the one that conserves."""
        spec = self._spec
        drawing = 14 if spec.third_moments else round_up_to_even(draw_columns(spec))
        return drawing + round_up_to_even(1 + spec.velocity_dimensions)

    def _sorting(self) -> int:
        """Each particle has an index at each node. To move, it needs one more and a number."""
        spec = self._spec
        if spec.bounded:  # A checkpoint copies all populations, and thinning works on one.
            return max(self.state, 40 * (spec.variables + 1) * self._particles)
        return (
            self._particles * (4 * self._stored + 4 + spec.dtype().itemsize) if spec.sorted else 0
        )

    def _passing_particles(self) -> int:
        """The copies that go between groups of different nodes, for a snapshot or a checkpoint."""
        case = self._case
        if len(self._group.nodes) == case.chaos.nodes:
            return 0
        own = _divide_up(case.settings.kept_particles, self._ranks) * len(self._group.nodes)
        return max(24 * own * self._spec.variables, min(self.state, ROUND_BYTES))

    def _gas(self) -> int:
        """The gases' densities and cross sections, and the sums of the rate of ionisation."""
        case, gases, nodes = self._case, self._case.gases, len(self._group.nodes)
        if gases is None:
            return 0
        uneven = max(each.density[0].size for each in gases.members) * len(gases.members)
        tables = nodes * uneven + sum(each.shapes[:nodes].size for each in gases.processes)
        sums = 3 * self._species * nodes * case.mesh.cells * case.settings.ionizes
        return 8 * (len(self._group.replicas) * tables + sums)

    def _loading(self) -> int:
        """The samples of a density at one node, and their running sums."""
        return 32 * math.prod(each.size for each in self._case.plasma.sampling.points.values())

    def _line(self) -> int:
        """The arrays on a 1D mesh. The factors were measured."""
        spec, plasma = self._spec, self._case.plasma
        numbers = 12 * spec.piece_width * spec.field_components
        numbers += (80 if spec.operator else 25) * self._species
        if spec.third_moments:
            numbers += 70 + 120 * (len(plasma.components) - 1)
        return 8 * self._group.pairs * self._case.mesh.cells * numbers

    def _box(self) -> int:
        """The arrays on a mesh in 2D or 3D."""
        case, group = self._case, self._group
        # A solve holds three more arrays of one node.
        total = group.pairs * self._lasting() + 24 * self._own_cells
        total += len(group.nodes) * self._passing()  # Only one replica at a time has these.
        if self._divided:
            largest = max(8, self._moment_table // self._species) * self._padded
            total += 3 * min(_SCATTERED_BYTES, largest) // 2
            if preferred_solver(case) in ("petsc", "scipy"):
                total += 24 * case.mesh.cells * _divide_up(len(group.nodes), self._ranks)
        return total

    @property
    def _own_cells(self) -> int:
        mesh = self._case.mesh
        planes = _divide_up(mesh.x.cells, self._ranks) if self._divided else mesh.x.cells
        return mesh.cells // mesh.x.cells * planes

    @property
    def _moment_rows(self) -> int:
        """How many sets of moments a cell has at one node."""
        return len(self._case.plasma.components) if self._spec.third_moments else self._species

    @property
    def _moment_table(self) -> int:
        """The bytes into which one cell's moments at one node are deposited."""
        spec = self._spec
        if not (self._snapshots or spec.operator):
            return 0
        return 8 * self._moment_rows * moment_width(spec, fluxes=spec.flux_components > 0)

    @property
    def _moments(self) -> int:
        """The bytes of one cell's `Moments` at one node."""
        spec = self._spec
        return 8 * self._moment_rows * (spec.moment_count(fluxes=spec.flux_components > 0) + 3)

    @property
    def _profiles(self) -> int:
        """How many profiles a snapshot has."""
        moments = self._species * self._spec.moment_count(fluxes=False)
        return moments + self._case.mesh.dimensions + 2 + self._case.settings.ionizes

    def _lasting(self) -> int:
        """What a replica keeps at one node: a table for each of two deposits, and their results."""
        case, spec = self._case, self._spec
        numbers = 3 + 3 * case.applied.biased + 3 * case.settings.interpolated_history
        numbers += spec.applied_components
        if self._snapshots and len(self._group.replicas) > 1:
            numbers += self._profiles
        for_cell = 8 * numbers + (self._moments if spec.operator else 0)
        return 16 * self._padded + self._own_cells * for_cell

    def _passing(self) -> int:
        """The most that one node needs meanwhile: to deposit its moments, or to work on them."""
        spec, table = self._spec, self._moment_table
        if not table:
            return 0
        summed = self._moments - 16 * self._moment_rows + (table if self._divided else 0)
        working = self._moments
        if spec.operator:  # These factors were measured.
            squares = (2 if spec.third_moments else 4) * spec.flux_components**2
            working += 8 * self._species * (2 * self._collision_columns + squares)
            summed += self._moments * (3 if self._redraws_snapshots else 1)
        depositing = table * self._case.mesh.cells + self._own_cells * summed
        return max(depositing, self._own_cells * working)

    @property
    def _redraws_snapshots(self) -> bool:
        """Whether a snapshot makes half a step's collisions for itself."""
        operator = self._case.collisions.operator
        around = operator is not None and operator.placement is Placement.AROUND_TRANSPORT
        return around and self._snapshots

    def _gathered(self) -> int:
        """Every node's values in the slabs of which it takes the statistics."""
        case = self._case
        mesh, pairs = case.mesh, case.chaos.nodes * case.settings.replicas
        slabs = mesh.slabs(case.chaos.nodes)
        thickness, in_plane = slabs[0].stop, mesh.cells // mesh.x.cells
        quantities = self._profiles if self._snapshots else mesh.dimensions
        working = 24 * pairs * thickness * in_plane * quantities
        if not (self._grouped or self._divided):
            return working
        planes = mesh.x.cells
        if mesh.is_large:
            planes = min(planes, _divide_up(len(slabs), self._world) * thickness)
        values = pairs * (2 * planes + 2) * in_plane  # the history's charge and potential
        if self._snapshots:
            # A rank's own profiles are freed as these arrive, but it may get more than it gives.
            gained = pairs * planes * in_plane - self._group.pairs * self._own_cells
            values = max(values, gained * self._profiles)
        return working + 8 * values

    def _phase_space(self) -> int:
        """What it needs to take a snapshot of the phase space."""
        case, group = self._case, self._group
        settings, replicas, nodes = case.settings, case.settings.replicas, case.chaos.nodes
        if not (settings.output.phase_space and self._snapshots):
            return 0
        one_map = 8 * case.mesh.x.cells * settings.output.velocity_cells
        own_part = one_map // min(self._world, case.mesh.x.cells)
        histograms = 2 * max(
            len(group.replicas) * one_map, min(group.pairs * one_map, SNAPSHOT_BYTES)
        )
        if self._ranks > 1:
            histograms += 3 * min(one_map, _SCATTERED_BYTES) // 2
        # Running moments take seven maps for each replica, and as many for their average.
        maps = 7 if replicas == 1 else 7 + 9 * replicas
        maps += 2 * (self._species - 1) * (replicas + 1)
        if case.chaos.is_regression:  # A regression needs the maps of all nodes at once.
            maps += 3 * nodes * (2 * replicas - 1)
        if not self._grouped:
            return histograms + maps * own_part
        # Groups exchange all their maps, and take the statistics only afterwards.
        given = histograms + group.pairs * one_map // self._ranks
        return self._species * nodes * replicas * own_part + max(given, maps * own_part)
