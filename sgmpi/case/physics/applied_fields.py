"""The fields that are applied from outside: electric, magnetic, and the walls' potentials."""

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from sgmpi.case.physics.box import Points
from sgmpi.case.physics.evaluation import Formulas
from sgmpi.case.schedule import Schedule
from sgmpi.case.schema.settings import Settings

Walls = dict[int, np.ndarray]  # for each axis that has them, (node, ...) and 2 long along it
_MOST_CHECKED = 2**23  # values of a formula, over all its places, times and nodes
_FIRST_STEPS = 200  # what sizes the plasma must not depend on time.end, which may be put off


class AppliedFields:
    def __init__(self, settings: Settings, formulas: Formulas, schedule: Schedule) -> None:
        self._formulas, self._schedule, self._mesh = formulas, schedule, formulas.box.mesh
        self._potential = formulas.entries("field.potential")
        self.electric = formulas.entries("field.electric")  # its components' keys
        self.magnetic = np.zeros((formulas.chaos.nodes, 3))
        for a, key in enumerate(formulas.entries("field.magnetic")):
            self.magnetic[:, a] = formulas.at_nodes(key)
        self.magnetised, self.biased = bool(self.magnetic.any()), settings.biased
        self.walls_vary = self.biased and "t" in formulas.arguments(*self._potential)
        self.driver_varies = "t" in formulas.arguments(*self.electric)
        for key, points in self._places():
            formulas.in_time(key, points)(0.0)
            if "t" in formulas.arguments(key):
                self._check_later(key, points)

    def _sides(self, a: int) -> list[tuple[str, Points]]:
        """A pair of potentials is for the walls of x, and leaves the others at zero."""
        mesh, keys = self._mesh, self._potential
        if not mesh.axes[a].conducting or (len(keys) == 2 and a > 0):
            return []
        ends = (keys[0], mesh.axes[a].low), (keys[-1], mesh.axes[a].high)
        name, centres = mesh.names[a], mesh.centres()
        return [(key, centres | {name: mesh.along(a, np.array([end]))}) for key, end in ends]

    def _places(self) -> list[tuple[str, Points]]:
        walls = [side for a in range(self._mesh.dimensions) for side in self._sides(a)]
        return [*((key, self._mesh.centres()) for key in self.electric), *walls]

    def walls(self) -> Callable[[float], Walls]:
        """From a time to the walls' potentials."""
        mesh, formulas = self._mesh, self._formulas
        axes = [a for a, axis in enumerate(mesh.axes) if axis.conducting]
        sides = {a: [formulas.in_time(*side) for side in self._sides(a)] for a in axes}
        grounded = [mesh.broadcast_nodes(np.zeros(formulas.chaos.nodes))] * 2

        def at(time: float) -> Walls:
            pairs = {a: [side(time) for side in sides[a]] or grounded for a in axes}
            return {a: np.concatenate(np.broadcast_arrays(*pairs[a]), 1 + a) for a in axes}

        return at

    def driver(self) -> Callable[[float], list[np.ndarray]]:
        """From a time to the electric field's components, on the mesh at each node."""
        parts = [self._formulas.in_time(key, self._mesh.centres()) for key in self.electric]
        return lambda time: [part(time) for part in parts]

    def _probed(
        self, key: str, points: Points, times: np.ndarray
    ) -> Iterator[tuple[int, np.ndarray, Points]]:
        """For some nodes, unchecked values (time, ...) at as many points as there is time for."""
        formulas, used = self._formulas, self._formulas.axes(key)
        nodes = np.unique(formulas.first_equivalent(key)[formulas.chaos.representative_nodes()])
        each = max(5, int((_MOST_CHECKED / (len(nodes) * len(times))) ** (1 / max(len(used), 1))))
        some = {}
        for a, (name, values) in enumerate(points.items()):
            count = min(values.size, each) if name in used else 1
            some[name] = values.take(np.linspace(0, values.size - 1, count).astype(int), a)
        for node in nodes:
            place = {**formulas.box.moved(some, node), "t": self._mesh.broadcast_nodes(times)}
            values = formulas[key](**{**place, **formulas.chaos.node(node)})
            yield node, values + 0 * place["t"], place

    def _some_steps(self, most: int) -> np.ndarray:
        steps = max(self._schedule.steps, 1)
        return np.unique(np.linspace(0, steps - 1, min(steps, most)).astype(int))

    def _check_later(self, key: str, points: Points) -> None:
        """At the whole steps and the half steps. The run itself checks what this leaves out."""
        dt, steps = self._schedule.dt, self._some_steps(5000)[: self._schedule.steps]
        halves = (2 * steps[:, None] + [1, 2]).ravel()
        if len(halves):
            times = np.array([float(f"{half * dt / 2:.15g}") for half in halves])
            for node, values, place in self._probed(key, points, times):
                self._formulas.checked(key, node, values, place)

    @cached_property
    def missed_by_the_step(self) -> dict[str, float]:
        """The share of each formula that its value in the middle of a step gets wrong."""
        within, weights = np.polynomial.legendre.leggauss(5)
        times = (self._some_steps(1000)[:, None] + (1 + within) / 2).ravel() * self._schedule.dt
        found: dict[str, float] = {}
        for key, points in self._places():
            timed = "t" in self._formulas.arguments(key) and (self.biased or key in self.electric)
            for _, values, _ in self._probed(key, points, times) if timed else ():
                values = np.nan_to_num(values, posinf=0, neginf=0)
                values = values.reshape(len(times) // len(within), len(within), -1)
                error = abs(weights / 2 @ values - values[:, 2]).sum()
                share = error / ((weights / 2 @ abs(values)).sum() or 1)
                found[key] = max(found.get(key, 0), float(share))
        return found

    def _at_first(self, key: str, points: Points) -> Iterator[np.ndarray]:
        times = (np.arange(_FIRST_STEPS) + 0.5) * self._schedule.dt
        for _, values, _ in self._probed(key, points, times):
            yield np.where(abs(values) < 1e50, values, 0)

    @cached_property
    def impulse(self) -> float:
        """The most that the electric field gives a unit charge at rest, in the first steps."""
        values = (v for key in self.electric for v in self._at_first(key, self._mesh.centres()))
        largest = max((abs(np.cumsum(each, axis=0)).max() for each in values), default=0)
        return float(largest * self._schedule.dt)

    @cached_property
    def wall_potentials(self) -> np.ndarray:
        """The least and the greatest in the first steps, each (node,)."""
        flat = [each.reshape(len(each), -1) for each in self.walls()(0.0).values()]
        values = np.hstack(flat) if flat else np.zeros((len(self.magnetic), 1))
        least, greatest = values.min(axis=1), values.max(axis=1)
        for side in self._places()[len(self.electric) :] if self.walls_vary else ():
            for later in self._at_first(*side):
                least, greatest = np.minimum(least, later.min()), np.maximum(greatest, later.max())
        return np.array([least, greatest])

    @property
    def voltage(self) -> np.ndarray:
        """The largest between any two places on the walls, as (node,)."""
        return self.wall_potentials[1] - self.wall_potentials[0]

    @property
    def strength(self) -> np.ndarray:
        """Of the magnetic field, as (node,)."""
        return np.linalg.norm(self.magnetic, axis=1)
