"""Bringing together what the groups have measured, since a statistic needs every node.

Between outputs a rank has some nodes of some replicas. For an output it is given all of them, for
just its own slabs of the mesh, its own share of the phase space, and its own kept particles.
"""

import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np

from sgmpi.case import Case
from sgmpi.cluster.exchange import NOTHING, Exchange, Region
from sgmpi.cluster.rank_grid import RankGrid
from sgmpi.field import Gradient
from sgmpi.field.mesh_share import MeshShare, planes_of, with_halo
from sgmpi.model import Diagnostics, PhaseSpace, Snapshot
from sgmpi.output.storage.hdf5 import pieces
from sgmpi.output.storage.layout import particle_variables, species_with_phase_space

Profiles = Mapping[str, np.ndarray]
_ONE = range(1)


class Gathering:
    """Turns a list with an entry for each of a rank's models into one for each of the replicas.

    Every rank must make the same calls.

    Attributes
    ----------
    slabs : list of slice
        The slabs along x of which this rank takes the statistics, and `planes` is their range.
    """

    def __init__(self, case: Case, grid: RankGrid) -> None:
        self._case = case
        self._grid = grid
        self._world = world = grid.world
        self._shape = replicas, nodes = case.settings.replicas, case.chaos.nodes
        slabs = case.mesh.slabs(nodes)
        self.slabs = [slabs[j] for j in world.share(len(slabs))]
        self.planes = planes_of(self.slabs)
        self._all_planes = range(case.mesh.x.cells)

        # The rows of an exchange are the pairs of a replica and a node, with the node the faster.
        first = grid.own.replicas.start * nodes + grid.own.nodes.start
        self._own_pairs = range(first, first + grid.own.pairs)
        self._all_pairs = range(replicas * nodes)
        share = MeshShare(case.mesh, grid.group)
        self._gives = share.divided or grid.group.is_root  # Any other rank has the same as that.
        self._held_planes = share.planes
        self._grouped = len(grid.groups) > 1
        self._scattered = self._grouped or share.divided  # Otherwise every rank has everything.
        self._gradient = Gradient(case) if self._scattered else None
        self._plans: dict[str, Exchange] = {}

    def diagnostics(self, own: Sequence[Diagnostics]) -> Sequence[Diagnostics]:
        """Return the diagnostics as `History` takes them.

        On a large mesh they cover this rank's `planes`. Otherwise the root is given the whole mesh.
        Only the root is given the sums that are not on the mesh.
        """
        if self._gradient is None:
            return own
        planes = self._all_planes if self._world.is_root else range(0)
        covered = planes
        if self._case.mesh.is_large:
            planes, covered = self.planes, with_halo(self.planes)
        charges = self._on_mesh("charge", [each.charge for each in own], planes)
        potentials = self._on_mesh("potential", [each.field.potential for each in own], covered)
        time = own[0].field.time
        found = []
        for charge, potential, totals in zip(charges, potentials, self._totals(own), strict=True):
            momentum, energy, work, beta, shifts, counted = totals
            field = self._gradient.of(potential, time, covered.start, shifts=shifts.T)
            named = dict(zip(own[0].counted, counted.T, strict=False))
            found.append(Diagnostics(charge, field, momentum, energy, work, beta, shifts, named))
        return found

    def whole_profiles(self, own: Sequence[Snapshot]) -> list[Profiles]:
        """Return each replica's profiles on the whole mesh. Those of `own` are taken away."""
        return self._profiles("whole profiles", [each.profiles for each in own], self._all_planes)

    def profiles(self, own: Sequence[dict[str, np.ndarray]]) -> list[Profiles]:
        """Return each replica's profiles in this rank's `planes`. Those of `own` are taken away."""
        return self._profiles("profiles", own, self.planes)

    def snapshots(self, own: Sequence[Snapshot]) -> list[Snapshot]:
        """Return the snapshots as the result's writer takes them. Those of `own` are used up.

        Profiles cover this rank's `planes`, and phase spaces its share of x among all the ranks.
        Only the first replica has kept particles.
        """
        profiles = self.profiles([each.profiles for each in own])
        if not self._grouped:
            return [each._replace(profiles=dict(p)) for each, p in zip(own, profiles, strict=True)]
        species = range(len(species_with_phase_space(self._case)))
        spaces = [self._phase_spaces([each.phase_space[s] for each in own]) for s in species]
        particles = self._kept_particles(own[0])
        return [
            Snapshot(dict(each), [space[r] for space in spaces], particles if r == 0 else ())
            for r, each in enumerate(profiles)
        ]

    def by_node(self, own: Sequence[np.ndarray]) -> np.ndarray:
        """Return small arrays (node, ...) as one array (replica, node, ...), on the root alone.

        The other ranks are given zeros.
        """
        if not self._grouped:
            return np.array(own)
        values = np.concatenate(own)
        held = Region(self._own_pairs, _ONE) if self._grid.group.is_root else NOTHING
        wanted = Region(self._all_pairs, _ONE) if self._world.is_root else NOTHING
        found = self._plan("by node", held, wanted)(values[None, :, None])
        shape = *self._shape, *values.shape[1:]
        return found.reshape(shape) if self._world.is_root else np.broadcast_to(0.0, shape)

    def _totals(self, own: Sequence[Diagnostics]) -> list[list[np.ndarray]]:
        """Return each replica's diagnostics from the momentum on, all as arrays."""
        parts = [
            [*(x.swapaxes(0, 1) for x in d[2:4]), *d[4:7], np.transpose([*d.counted.values()])]
            for d in own
        ]
        nodes = len(self._grid.own.nodes)
        packed = self.by_node([np.hstack([x.reshape(nodes, -1) for x in each]) for each in parts])
        if self._case.populations and self._case.populations.walls.floating and self._grouped:
            packed = self._world.on_root(lambda: packed)  # Every rank's field needs the shifts.
        ends = np.cumsum([x.size // nodes for x in parts[0]])
        found = []
        for replica in packed:
            columns = zip(np.split(replica, ends[:-1], axis=1), parts[0], strict=True)
            momentum, energy, *rest = (
                x.reshape(len(x) if like.ndim > 1 else -1, *like.shape[1:]) for x, like in columns
            )
            found.append([momentum.swapaxes(0, 1), energy.swapaxes(0, 1), *rest])
        return found

    def _profiles(
        self, purpose: str, own: Sequence[dict[str, np.ndarray]], planes: range
    ) -> list[Profiles]:
        found: list[dict[str, np.ndarray]] = [{} for _ in range(self._shape[0])]
        for name in list(own[0]):
            values = [each.pop(name) for each in own]  # There is no room for two of each.
            if self._scattered:
                values = list(self._on_mesh(purpose, values, planes))
            else:
                values = [each[:, planes.start : planes.stop] for each in values]
            for profiles, each in zip(found, values, strict=True):
                profiles[name] = each
        return list(found)

    def _on_mesh(self, purpose: str, own: Sequence[np.ndarray], planes: range) -> np.ndarray:
        """Return arrays (node, *cells) as one array (replica, node, *cells), in some planes."""
        held = Region(self._own_pairs, self._held_planes) if self._gives else NOTHING
        wanted = Region(self._all_pairs, planes)
        values = own[0] if len(own) == 1 else np.concatenate(own)
        found = self._plan(purpose, held, wanted, len(self._all_planes))(values[None])
        return found.reshape(*self._shape, *found.shape[2:])

    def _phase_spaces(self, own: Sequence[Iterable[PhaseSpace]]) -> list[list[PhaseSpace]]:
        """Return one species' phase space for each replica, at each node."""
        cells = len(self._all_planes)
        held = Region(self._own_pairs, self._grid.group.share(cells))
        wanted = Region(self._all_pairs, self._world.share(cells))
        f = np.empty((*held.shape, self._case.settings.output.velocity_cells))
        averages = []
        for pair, space in enumerate(itertools.chain(*own)):
            f[pair] = space.f
            averages.append(np.append(space.f_v, space.outside))
        maps = self._plan("phase space", held, wanted)(f[None])
        maps = maps.reshape(*self._shape, *maps.shape[2:])
        return [
            [PhaseSpace(f, line[:-1], line[-1]) for f, line in zip(*replica, strict=True)]
            for replica in zip(maps, self.by_node([np.array(averages)]), strict=True)
        ]

    def _kept_particles(self, first: Snapshot) -> Iterable[tuple[int, np.ndarray]]:
        """Return this rank's pieces of the kept particles, given its first model's snapshot."""
        case, own = self._case, self._grid.own
        given = first.particles if own.replicas.start == 0 else ()
        kept, nodes = case.settings.kept_particles, case.chaos.nodes
        if not kept or len(self._grid.groups[0].nodes) == nodes:
            return given
        blocks = list(given)
        nothing = np.zeros((len(particle_variables(case)), 0, len(own.nodes)))
        values = np.concatenate([nothing, *(each for _, each in blocks)], axis=1)
        start = blocks[0][0] if blocks else 0
        del blocks
        held = Region(own.nodes, range(start, start + values.shape[1]))
        wanted = Region(range(nodes), self._world.share(kept))
        (found,) = self._plan("particles", held, wanted)(values.T[None])

        def expanded() -> Iterator[tuple[int, np.ndarray]]:
            for piece in pieces(len(wanted.columns), row_bytes=8 * nodes * len(values)):
                yield wanted.columns[piece.start], case.chaos.expand(found[:, piece]).T

        return expanded()

    def _plan(self, purpose: str, held: Region, wanted: Region, period: int = 0) -> Exchange:
        if purpose not in self._plans:
            self._plans[purpose] = Exchange(self._world, held, wanted, period)
        return self._plans[purpose]
