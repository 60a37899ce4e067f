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
from sgmpi.particles.partition import SNAPSHOT_BYTES, Partition, kernel_spec_of

_SCATTERED_BYTES = 2**25  # the most in one Reduce_scatter, of which MPI makes 1.5 more copies
_REPLICA_BYTES = 200_000  # what Python and the kernels' scratch add for each replica


def _divide_up(count: int, parts: int) -> int:
    """Return the size of the largest part, when `count` things are shared out evenly."""
    return -(-count // parts)


def checkpoint_bytes(case: Case) -> int:
    """Return the bytes of the whole plasma's state."""
    alone = Group(range(1), range(case.settings.replicas), range(case.chaos.nodes))
    return Footprint(case, [alone], alone).state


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
        self._snapshots = len(case.schedule.snapshots) > 0
        self._spec = kernel_spec_of(case)
        self._padded = math.prod(n + 2 * self._spec.guard_cells for n in case.mesh.shape)

    def private(self) -> dict[str, int]:
        """Return the bytes of its own arrays, each under the case key that it grows with."""
        case = self._case
        nodes, modes = case.chaos.nodes, case.chaos.modes
        if not case.settings.kinetic:
            return {"domain.cells": self.state + 8 * case.mesh.cells * (20 * nodes + 200)}
        mesh = self._line() if self._spec.one_dimensional else self._box()
        return {
            "particles.count": self.state + self._sorting() + self._passing_particles(),
            "particles.replicas": _REPLICA_BYTES * len(self._group.replicas),
            "domain.cells": max(mesh + self._gathered(), self._loading()),
            "field.solver": _solver_bytes(case),
            "output.velocity_cells": self._phase_space(),
            "chaos.order": 24 * nodes * modes if nodes > modes else 0,
        }

    @property
    def tables(self) -> int:
        """The bytes that the kernels read, which a group's ranks on a machine hold only once."""
        spec = self._spec
        if spec.one_dimensional or not self._case.settings.kinetic:
            return 0
        numbers = self._padded * spec.field_components
        operator = self._case.collisions.operator
        if self._divided and operator:  # Otherwise these pass too quickly to count.
            twice = operator.placement is Placement.AROUND_TRANSPORT
            copies = 2 if self._snapshots and twice else 1
            numbers += copies * self._case.mesh.cells * self._species * self._collision_columns
        return self._group.pairs * numbers * spec.dtype().itemsize

    @property
    def state(self) -> int:
        """The bytes of the plasma itself."""
        case = self._case
        if not case.settings.kinetic:
            return 24 * case.mesh.cells * _divide_up(case.chaos.nodes, self._ranks)
        return self._spec.dtype().itemsize * self._spec.variables * self._particles * self._stored

    @property
    def _particles(self) -> int:
        """How many particles of one replica it has room for."""
        partition = Partition.of(self._case)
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

    def _loading(self) -> int:
        """The samples of a density at one node, and their running sums."""
        return 32 * math.prod(each.size for each in self._case.plasma.sampling.points.values())

    def _line(self) -> int:
        """The arrays on a 1D mesh. The factors were measured."""
        spec, plasma = self._spec, self._case.plasma
        numbers = 12 * spec.piece_width * spec.field_components + 80 * self._species
        if spec.third_moments:
            numbers += 70 + 120 * (len(plasma.components) - 1)
        return 8 * self._group.pairs * self._case.mesh.cells * numbers

    def _box(self) -> int:
        """The arrays on a mesh in 2D or 3D."""
        case, spec, group = self._case, self._spec, self._group
        mesh, species = case.mesh, self._species
        planes = _divide_up(mesh.x.cells, self._ranks) if self._divided else mesh.x.cells
        own_cells = mesh.cells // mesh.x.cells * planes
        conserved, count = spec.moment_count(fluxes=False), spec.moment_count(fluxes=True)
        rows = len(case.plasma.components) if spec.third_moments else species

        # Every replica keeps these: a table for each of two deposits, and their charges and fields.
        lasting = 16 * self._padded + own_cells * (24 + 8 * case.applied.biased * 3)
        lasting += (
            own_cells * 8 * (spec.applied_components + 3 * case.settings.interpolated_history)
        )
        # Only one replica at a time has a table of moments, and works on it.
        table = working = 0
        if self._snapshots or spec.operator:
            table = species * 8 * moment_width(spec, fluxes=False)
            working = species * 8 * (conserved + 3)
            profiles = species * conserved + mesh.dimensions + 2
            lasting += own_cells * 8 * profiles * self._snapshots * (len(group.replicas) > 1)
        if spec.operator:
            if spec.flux_components:
                table = rows * 8 * moment_width(spec, fluxes=True)
            else:
                count = conserved
            lasting += own_cells * 8 * rows * (count + 3) * (1 + self._snapshots)
            working += species * 8 * (2 * self._collision_columns + 6 * spec.flux_components**2)
        passing = table * mesh.cells + own_cells * (working + table * self._divided)
        # A solve holds three more arrays of one node.
        total = group.pairs * lasting + len(group.nodes) * passing + 24 * own_cells
        if self._divided:
            total += 3 * min(_SCATTERED_BYTES, max(8, table // species) * self._padded) // 2
            if preferred_solver(case) in ("petsc", "scipy"):
                total += 24 * mesh.cells * _divide_up(len(group.nodes), self._ranks)
        return total

    def _gathered(self) -> int:
        """Every node's values in the slabs of which it takes the statistics."""
        case = self._case
        mesh, pairs = case.mesh, case.chaos.nodes * case.settings.replicas
        slabs = mesh.slabs(case.chaos.nodes)
        thickness, in_plane = slabs[0].stop, mesh.cells // mesh.x.cells
        profiles = self._species * self._spec.moment_count(fluxes=False) + mesh.dimensions + 2
        working = (
            8
            * pairs
            * thickness
            * in_plane
            * 3
            * (profiles if self._snapshots else mesh.dimensions)
        )
        if not (self._grouped or self._divided):
            return working
        planes = mesh.x.cells
        if mesh.is_large:
            planes = min(planes, _divide_up(len(slabs), self._world) * thickness)
        # A rank's own profiles are freed as these arrive, but it may receive more than it gives.
        given = (
            self._group.pairs * _divide_up(mesh.x.cells, self._ranks)
            if self._divided
            else self._group.pairs * mesh.x.cells
        )
        more = max(pairs * planes - given, 0) * profiles * self._snapshots
        return working + 8 * in_plane * max(pairs * (2 * planes + 2), more)

    def _phase_space(self) -> int:
        """What it needs to take a snapshot of the phase space."""
        case, group = self._case, self._group
        settings = case.settings
        if not (settings.output.phase_space and self._snapshots):
            return 0
        one_map = 8 * case.mesh.x.cells * settings.output.velocity_cells
        own = len(group.replicas)
        histograms = 2 * max(own * one_map, min(group.pairs * one_map, SNAPSHOT_BYTES))
        if self._ranks > 1:
            histograms += 3 * min(one_map, _SCATTERED_BYTES) // 2
        maps = (3 + 2 * self._species) * settings.replicas
        if case.chaos.is_regression:  # A regression needs the maps of all nodes at once.
            maps += 3 * case.chaos.nodes * (2 * settings.replicas - 1)
        if self._grouped:
            maps += (1 + self._species) * case.chaos.nodes * settings.replicas
        return histograms + maps * one_map // min(self._world, case.mesh.x.cells)
