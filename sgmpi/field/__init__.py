"""Poisson's equation on cell centres: -div grad phi = charge density, and E = -grad phi."""

import dataclasses
import functools
from collections.abc import Callable, Iterable
from typing import NamedTuple, TypeVar, cast

import numpy as np

from sgmpi.case import Case
from sgmpi.case.physics.applied_fields import Walls
from sgmpi.case.physics.box import ALL_NODES
from sgmpi.cluster.communicator import Communicator
from sgmpi.cluster.timer import Timer
from sgmpi.errors import InputError, RunError
from sgmpi.field.mesh_share import MeshShare, with_halo
from sgmpi.field.operators import ElectricField, add_walls
from sgmpi.field.solvers import FourierSolver, Solver, choose_solver

Value = TypeVar("Value")
# A function that takes a slice of the cells along x, and returns the electric field in that slab as
# (node, axis, *cells). So the field of a large mesh is never held whole.
FieldInSlab = Callable[[slice], np.ndarray]
WHOLE = slice(None)


class Vacuum(NamedTuple):
    """The field that the walls would make with no charge between them."""

    potential: np.ndarray  # (node, *cells)
    energy: np.ndarray  # (node,)


def cached_by_time(
    of_time: Callable[[float], Value], *, varies: bool, kept: int = 2
) -> Callable[[float], Value]:
    """Wrap a function of time so that it is worked out once for each time, or once in all.

    A bad value is now found during the run. So it raises a `RunError`, which keeps the steps so
    far.
    """
    cached = functools.lru_cache(kept)(of_time)

    def at(time: float) -> Value:
        try:
            return cached(time if varies else 0.0)
        except InputError as error:
            raise RunError(str(error)) from None

    return at


def _without_mean(values: np.ndarray) -> np.ndarray:
    """Take each node's mean off a contiguous array (node, *cells), in place, and return it."""
    rows = values.reshape(len(values), -1)
    rows -= np.add.reduce(rows, 1, keepdims=True) / rows.shape[1]
    return values


class Gradient:
    """Turns a potential at some nodes into its electric field, for which it knows the walls."""

    def __init__(self, case: Case, nodes: slice = ALL_NODES) -> None:
        self._mesh = case.mesh
        self._spacing = np.ascontiguousarray(case.box.spacing[:, nodes])
        self._neutral = case.settings.field.solver == "none"
        applied = case.applied
        floating = case.populations.walls.floating if case.populations else []
        self._floating = [divmod(each.wall, 2) for each in floating]
        # This function takes a time, and returns the walls' potentials.
        self.walls = cached_by_time(applied.walls(nodes), varies=applied.walls_vary, kept=4)

    def of(
        self,
        potential: np.ndarray,
        time: float,
        first: int = 0,
        node: int | None = None,
        shifts: Iterable[np.ndarray] = (),
    ) -> ElectricField:
        """Return the field at `time`, of a potential whose planes along x start at `first`.

        `shifts` says how far each floating wall stands above its given potential, at each node.
        """
        walls, spacing = self.walls(time), self._spacing
        for (a, side), shift in zip(self._floating, shifts, strict=False):
            walls = walls | {a: walls[a].copy()}
            walls[a][self._mesh.plane(a, slice(side, side + 1))] += self._mesh.broadcast_nodes(
                shift
            )
        if node is not None:
            walls = {axis: values[node : node + 1] for axis, values in walls.items()}
            spacing = spacing[:, node : node + 1]
        if self._neutral:  # A neutral gas feels no walls' potential.
            walls = {axis: 0 * values for axis, values in walls.items()}
        return ElectricField(potential, self._mesh, spacing, walls, time, first)


class Field:
    """The electrostatic field of a case, at some nodes of its uncertain inputs.

    A `charge` is the plasma's own charge density without the fixed background, as (node, *cells).
    Such arrays cover the field's `nodes`, by default all, and this rank's `share` of the mesh.
    Every rank of `comm` must make the same calls. If a method is given a `node`, its arrays cover
    that one of the field's nodes alone, and the mesh must be 1D.
    """

    def __init__(
        self, case: Case, comm: Communicator, timer: Timer, nodes: range | None = None
    ) -> None:
        self.nodes = nodes = nodes or range(case.chaos.nodes)
        self.share = MeshShare(case.mesh, comm)
        self._case = case
        self._mesh = case.mesh
        self._timer = timer
        self._own = own = slice(nodes.start, nodes.stop)
        self._solver_class = choose_solver(case)
        # There is a solver for each shape of cell. A rank makes one only when it first needs it.
        self._solvers: dict[tuple[float, ...], Solver] = {}
        self._unit_walls: dict[tuple[int, int], np.ndarray] = {}
        self._drivers: dict[range, Callable[[float], list[np.ndarray]]] = {}
        self._spacing_squared = case.mesh.broadcast_nodes(case.box.spacing[0, own] ** 2)
        with self.share.comm.failing_together():
            self.fixed_charge = case.plasma.fixed_charge(own, self.share.planes)
        self.gradient = Gradient(case, own)
        self.applied_varies = case.applied.driver_varies
        # This function takes a time, and returns the `Vacuum` field of the walls.
        self.vacuum = cached_by_time(self._vacuum, varies=case.applied.walls_vary)

    def applied(self, time: float, planes: range) -> list[np.ndarray]:
        """Return the applied electric field's components in some planes, each (node, *cells)."""
        applied = self._case.applied
        if not applied.electric:
            return []
        if planes not in self._drivers:
            of_time = applied.driver(self._own, planes or range(1))
            self._drivers[planes] = cached_by_time(of_time, varies=applied.driver_varies)
        if not self.share.divided:
            return self._drivers[planes](time)
        with self.share.comm.failing_together():
            return self._drivers[planes](time)

    def solve(
        self, charge: np.ndarray, time: float = 0.0, node: int | None = None
    ) -> ElectricField:
        """Return the electric field of a charge density, with the walls as they are at `time`."""
        return self.electric_field(self.potential(charge, time, node), time, node)

    def potential(
        self, charge: np.ndarray, time: float = 0.0, node: int | None = None
    ) -> np.ndarray:
        """Return the potential of a charge density, as (node, *cells).

        In a box without walls its mean is zero.
        """
        if self._solver_class is None:
            return np.zeros(charge.shape)
        return self._potential(charge, self.gradient.walls(time), node)

    def electric_field(
        self, potential: np.ndarray, time: float = 0.0, node: int | None = None
    ) -> ElectricField:
        """Return the electric field of a potential, with the walls as they are at `time`.

        If the mesh is divided, it lacks the neighbouring ranks' planes. `components` fetches them.
        """
        return self.gradient.of(potential, time, first=self.share.planes.start, node=node)

    def components(self, field: ElectricField) -> np.ndarray:
        """Return a field's components, as (node, axis, *cells)."""
        planes = self.share.planes
        if self.share.divided:
            covered = with_halo(planes)
            potential = self.share.fetch("halo", field.potential, covered)
            field = dataclasses.replace(field, potential=potential, first=covered.start)
        return field(slice(planes.start, planes.stop))

    def integral(self, values: np.ndarray) -> np.ndarray:
        """Return the integral of values (node, *cells) over each node's box, as (node,)."""
        stretch = self._case.box.volume[self._own] / self._mesh.volume
        return self.share.total(values) * self._mesh.cell_volume * stretch

    def correct_for_walls(
        self, mean: np.ndarray, time: float, between: tuple[float, float]
    ) -> None:
        """Give the `mean` of the potentials at two times the walls' own potentials at `time`.

        A wall may change far faster than the plasma, so its part is not left to interpolation.
        """
        if self._solver_class is None or not self._case.applied.walls_vary:
            return
        before, now, after = map(self.gradient.walls, (between[0], time, between[1]))
        missing = {a: now[a] - (before[a] + after[a]) / 2 for a in now}
        if any(values[0].size > 2 for values in missing.values()):
            mean += self._walls_alone(missing)  # The potential varies along a wall.
            return
        for a, values in missing.items():
            for side, at_side in enumerate(values.reshape(-1, 2).T):
                if at_side.any():
                    mean += self._mesh.broadcast_nodes(at_side) * self.of_one_wall(a, side)

    def close(self) -> None:
        """Free what the solvers hold outside Python."""
        while self._solvers:
            _, solver = self._solvers.popitem()
            solver.close()

    def unit_walls(self, axis: int, side: int) -> Walls:
        """Return the walls' potentials when this wall is at 1, and all others are at 0."""
        walls = {a: np.zeros(values.shape) for a, values in self.gradient.walls(0.0).items()}
        walls[axis][self._mesh.plane(axis, side)] = 1
        return walls

    def of_one_wall(self, axis: int, side: int) -> np.ndarray:
        """Return the potential that `unit_walls` make in a vacuum."""
        if (axis, side) not in self._unit_walls:
            self._unit_walls[axis, side] = self._walls_alone(self.unit_walls(axis, side))
        return self._unit_walls[axis, side]

    def _walls_alone(self, walls: Walls) -> np.ndarray:
        """Return the potential of these walls with no charge between them."""
        neutral = np.zeros((len(self.nodes), *self.share.shape)) - self.fixed_charge
        return self._potential(neutral, walls)

    def _vacuum(self, time: float) -> Vacuum:
        potential = self._walls_alone(self.gradient.walls(time))
        square = (self.components(self.electric_field(potential, time)) ** 2).sum(axis=1)
        return Vacuum(potential, energy=self.integral(square) / 2)

    def _potential(self, charge: np.ndarray, walls: Walls, node: int | None = None) -> np.ndarray:
        with self._timer("poisson"):
            if self._mesh.dimensions == 1:  # Lines are small and may be many, so all go at once.
                nodes = ALL_NODES if node is None else slice(node, node + 1)
                return self._solve(self._sources(charge, walls, nodes), nodes.start)
            # Only the FFT can share one solve among ranks. Other solvers share out the nodes.
            by_planes = self._mesh.is_large and self._solver_class is FourierSolver
            found = np.empty(charge.shape)
            for k in range(len(charge)):
                sources = self._sources(charge[k : k + 1], walls, slice(k, k + 1))
                if by_planes:
                    solver = cast(FourierSolver, self._solver(k))
                    sources = solver.solve_by_planes(sources, self.share)
                found[k] = sources
            return found if by_planes else self.share.by_whole_nodes(found, self._solve)

    def _sources(self, charge: np.ndarray, walls: Walls, nodes: slice) -> np.ndarray:
        """Return the right-hand sides at some nodes, whose cells must have the same proportions."""
        sources = charge + self.fixed_charge[nodes]
        sources *= self._spacing_squared[nodes]
        if walls:
            mesh = self._case.box.meshes[self.nodes[nodes.start]]
            add_walls(sources, mesh, {a: at[nodes] for a, at in walls.items()}, self.share.planes)
        return sources

    def _solver(self, node: int) -> Solver:
        """Return the solver for one of the field's nodes."""
        box = self._case.box
        proportions = box.proportions[self.nodes[node]]
        if proportions not in self._solvers:
            assert self._solver_class is not None
            # Every rank uses the mesh of the first such node, so that all get the same bits.
            first = box.proportions.index(proportions)
            self._solvers[proportions] = self._solver_class(box.meshes[first])
        return self._solvers[proportions]

    def _solve(self, sources: np.ndarray, node: int) -> np.ndarray:
        """Return the potential on the whole mesh, for right-hand sides from this node on."""
        solver = self._solver(node)
        if self._mesh.has_conductors:
            return solver.solve(sources)
        # Such a box has a solution only if it is neutral, and then only up to a constant.
        return _without_mean(solver.solve(_without_mean(sources)))
