"""The fields that are applied from outside: electric, magnetic, and the walls' potentials."""

import math
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from sgmpi.boundaries import WALL_NAMES
from sgmpi.case.formulas.abrupt_changes import Grid, GridAxis, Places, abrupt_changes
from sgmpi.case.formulas.sampling_errors import NEGLIGIBLE, Unresolved, unresolved_feature
from sgmpi.case.physics.box import ALL_NODES, Points
from sgmpi.case.physics.evaluation import Formulas
from sgmpi.case.physics.resolution_notes import Finding, resolution_note
from sgmpi.case.schedule import Schedule

if TYPE_CHECKING:
    from sgmpi.case.schema.settings import Settings

# The potentials on the two walls of each axis that has them. Each array is (node, *cells), with a
# length of 2 along that axis.
Walls = dict[int, np.ndarray]
_MOST_CHECKED = 2**23  # values of a formula, over all its places, times and nodes
# The plasma's scales come from the first steps alone, since a resumed run may change time.end.
_FIRST_STEPS = 200


class _Source(NamedTuple):
    """A formula's key, and the points of the mean box at which the run evaluates it."""

    key: str
    points: Points
    wall: int | None = None  # the axis that ends at this wall, if the formula is a potential


class _Probe(NamedTuple):
    """A formula's unchecked values at one node, as (time, *cells), and the points they are at."""

    node: int
    values: np.ndarray
    points: Points


class _Search(NamedTuple):
    """The places where a source changes abruptly. `nodes` lists the nodes that the grid has."""

    source: _Source
    nodes: np.ndarray
    grid: Grid
    places: Places


class AppliedFields:
    """The applied fields of a case, at every node.

    The run takes the electric field and the walls' potentials at the centre of each cell and in
    the middle of each step. `notes` says where that misrepresents them.

    Attributes
    ----------
    electric : list of str
        The keys of the electric field's components. It is empty if there is no such field.
    wall_keys, driven_walls
        The key of each wall's potential by the wall's name, if it has one; and the places in
        `WALL_NAMES` of those that are not zero.
    magnetic : ndarray
        The uniform magnetic field, as (node, 3).
    magnetised, biased : bool
        Whether a magnetic field acts on the plasma, and whether the walls' potentials do.
    driver_varies, walls_vary : bool
        Whether the electric field changes with time, and whether the walls' potentials do.
    """

    def __init__(self, settings: "Settings", formulas: Formulas, schedule: Schedule) -> None:
        self._is_open = settings.open
        self._formulas = formulas
        self._schedule = schedule
        self._mesh = formulas.box.mesh
        self._units = settings.user_units
        self.wall_keys = settings.wall_keys
        self.driven_walls = [
            WALL_NAMES.index(name)
            for name, key in self.wall_keys.items()
            if settings.biased and not formulas[key].is_zero
        ]
        self.electric = formulas.entries("field.electric")
        self.magnetic = np.zeros((formulas.chaos.nodes, 3))
        for a, key in enumerate(formulas.entries("field.magnetic")):
            self.magnetic[:, a] = formulas.at_nodes(key)
        self.magnetised = bool(self.magnetic.any())
        self.biased = settings.biased
        self.walls_vary = self.biased and "t" in formulas.arguments(*self.wall_keys.values())
        self.driver_varies = "t" in formulas.arguments(*self.electric)

        self._drivers = [_Source(key, self._mesh.centres()) for key in self.electric]
        self._walls = list(map(self._wall, self.wall_keys))
        self._acting = self._drivers + self._walls if self.biased else self._drivers
        for source in self._drivers + self._walls:
            for nodes in self._batches(source):
                formulas.in_time(source.key, source.points, nodes)(0.0)

    def _batches(self, source: _Source) -> list[slice]:
        """Return slices of the nodes at which a source's values take little memory together."""
        used = self._formulas.axes(source.key)
        at_once = _MOST_CHECKED // math.prod(source.points[name].size for name in used) + 1
        return [slice(k, k + at_once) for k in range(0, self._formulas.chaos.nodes, at_once)]

    def _wall(self, name: str) -> _Source:
        """Return the source of the potential on a wall that has a formula."""
        mesh, (a, side) = self._mesh, divmod(WALL_NAMES.index(name), 2)
        end = np.array([mesh.axes[a].high if side else mesh.axes[a].low])
        points = mesh.centres() | {mesh.names[a]: mesh.along(a, end)}
        return _Source(self.wall_keys[name], points, wall=a)

    def walls(self, nodes: slice = ALL_NODES) -> Callable[[float], Walls]:
        """Return a function that gives the walls' given potentials at a time. Others have zero."""
        mesh, formulas = self._mesh, self._formulas
        zero = mesh.broadcast_nodes(np.zeros(formulas.chaos.nodes)[nodes])

        def of_time(name: str) -> Callable[[float], np.ndarray]:
            if name not in self.wall_keys:
                return lambda time: zero
            key, points, _ = self._wall(name)
            if self._is_open and formulas.arguments(key) == {"t"}:  # A discharge takes many steps.
                return formulas.at_steps(key, points, nodes, self._schedule.dt)
            function = formulas.in_time(key, points, nodes)
            if "t" in formulas.arguments(key):
                return function
            steady = function(0.0)
            return lambda time: steady

        walled = (a for a, axis in enumerate(mesh.axes) if axis.walled)
        sides = {a: list(map(of_time, WALL_NAMES[2 * a : 2 * a + 2])) for a in walled}

        def at(time: float) -> Walls:
            found = {}
            for a, (low, high) in sides.items():
                pair = [low(time), high(time)]
                if pair[0].shape != pair[1].shape:
                    pair = list(np.broadcast_arrays(*pair))
                found[a] = np.concatenate(pair, axis=1 + a)
            return found

        return at

    def driver(
        self, nodes: slice = ALL_NODES, planes: range | None = None
    ) -> Callable[[float], list[np.ndarray]]:
        """Return a function of time that gives the electric field's components, (node, *cells).

        They cover these nodes, and these planes along x. By default that is all of them.
        """
        points = self._mesh.centres()
        if planes is not None:
            points["x"] = points["x"][planes.start : planes.stop]
        parts = [self._formulas.in_time(key, points, nodes) for key in self.electric]
        return lambda time: [part(time) for part in parts]

    def check_later_times(self) -> None:
        """Raise `InputError` if a formula is not finite at a time that the run will reach.

        It is checked at steps spread over the run, and wherever it changes abruptly. The run
        itself checks any value that this leaves out.
        """
        if not self._schedule.steps:
            return
        half_steps = (2 * self._some_steps(5000)[:, None] + [1, 2]).ravel()
        times = np.array([float(f"{half * self._schedule.dt / 2:.15g}") for half in half_steps])
        for source in self._drivers + self._walls:
            if self._is_timed(source):
                for probe in self._probes(source, times):
                    self._formulas.checked(source.key, probe.node, probe.values, probe.points)
        for search in self._searches:
            if self._is_timed(search.source):
                self._check_near(search)

    def _check_near(self, search: _Search) -> None:
        """Check the values that the run takes nearest to the places where a formula is abrupt."""
        key, places = search.source.key, search.places
        position = list(np.floor(places.position[:, :, None]) + 0.5)
        # The walls' potentials are also taken at the ends of a step.
        shifts = [-1, 0, 1] if search.source.wall is None else [-1, -0.5, 0, 0.5, 1]
        position[-1] = np.clip(position[-1] + shifts, 0.5, self._schedule.steps - 0.5)
        for node in np.unique(places.node):
            here = [axis[places.node == node] for axis in position]
            points = search.grid.coordinates(node, here)
            self._formulas.checked(key, search.nodes[node], self._formulas[key](**points), points)

    def _is_timed(self, source: _Source) -> bool:
        return "t" in self._formulas.arguments(source.key)

    def _some_nodes(self, key: str) -> np.ndarray:
        """Return the representative nodes, without those at which the formula is the same."""
        formulas = self._formulas
        return np.unique(formulas.first_equivalent(key)[formulas.chaos.representative_nodes()])

    def _some_steps(self, most: int) -> np.ndarray:
        """Return at most this many steps, spread evenly over the run."""
        steps = max(self._schedule.steps, 1)
        return np.unique(np.linspace(0, steps - 1, min(steps, most)).astype(int))

    def _probes(self, source: _Source, times: np.ndarray) -> Iterator[_Probe]:
        """Yield a formula's values at some nodes, on as many of its points as there is time for."""
        formulas, key = self._formulas, source.key
        used, nodes = formulas.axes(key), self._some_nodes(key)
        most = max(5, int((_MOST_CHECKED / (len(nodes) * len(times))) ** (1 / max(len(used), 1))))
        some = {}
        for a, (name, values) in enumerate(source.points.items()):
            count = min(values.size, most) if name in used else 1
            some[name] = values.take(np.linspace(0, values.size - 1, count).astype(int), axis=a)
        for node in nodes:
            points = {**formulas.box.moved(some, node), "t": self._mesh.broadcast_nodes(times)}
            values = formulas[key](**{**points, **formulas.chaos.node(node)})
            yield _Probe(node, values + np.zeros(points["t"].shape), points)

    def _grid(self, source: _Source, nodes: np.ndarray) -> Grid:
        """Return the cells and steps over which a source varies. Time is the last axis."""
        formulas, box = self._formulas, self._formulas.box
        fixed = {name: values[nodes] for name, values in formulas.chaos.values.items()}
        axes = []
        for a, (name, axis) in enumerate(zip(self._mesh.names, self._mesh.axes, strict=True)):
            if a == source.wall:
                fixed[name] = np.array([box.moved(source.points, k)[name].item() for k in nodes])
            elif name in formulas.axes(source.key):
                low, spacing = box.low[a, nodes], box.spacing[a, nodes]
                axes.append(GridAxis(name, axis.cells, low, spacing, periodic=axis.periodic))
        if self._is_timed(source):
            start, step = np.zeros(len(nodes)), np.full(len(nodes), self._schedule.dt)
            axes.append(GridAxis("t", max(self._schedule.steps, 1), start, step, is_time=True))
        return Grid(axes, fixed)

    @cached_property
    def _searches(self) -> list[_Search]:
        """The abrupt changes of each formula that acts on the plasma and is not constant."""
        found = []
        for source in self._acting:
            nodes = self._some_nodes(source.key)
            grid = self._grid(source, nodes)
            if grid.axes:
                places = abrupt_changes(self._formulas[source.key], grid)
                found.append(_Search(source, nodes, grid, places))
        return found

    @cached_property
    def _unresolved(self) -> dict[str, dict[str, Finding]]:
        """For each key and each axis, a feature that the cells or the steps do not resolve."""
        found: dict[str, dict[str, Finding]] = {}
        for search in self._searches:
            source, _, grid, places = search
            for a, axis in enumerate(grid.axes):
                if axis.name in found.get(source.key, ()):
                    continue  # another wall has already shown it
                feature = unresolved_feature(self._formulas[source.key], grid, places, a)
                if feature is not None:
                    place = self._place(search, feature)
                    found.setdefault(source.key, {})[axis.name] = Finding(feature, axis, place)
        return found

    def _place(self, search: _Search, feature: Unresolved) -> str:
        """Return a feature's place, with enough digits to tell one cell or step from the next."""
        point = search.grid.coordinates(np.array(feature.node), list(feature.position))
        digits = {
            axis.name: 2 + len(str(int(abs(point[axis.name]) / axis.spacing[feature.node])))
            for axis in search.grid.axes
        }
        return self._formulas.place(search.source.key, search.nodes[feature.node], point, digits)

    @property
    def notes(self) -> list[str]:
        """One note for each key that has a feature too fine for the mesh or for the step."""
        return [
            resolution_note(key, list(findings.values()), self._units)
            for key, findings in self._unresolved.items()
        ]

    @cached_property
    def missed_by_the_step(self) -> dict[str, float]:
        """For each key, the share by which its value in the middle of a step is off its mean.

        This measures smooth change. It leaves out jumps, and any key whose change in time
        already has one of the `notes`.
        """
        within, weights = np.polynomial.legendre.leggauss(5)
        times = (self._some_steps(1000)[:, None] + (1 + within) / 2).ravel() * self._schedule.dt
        found: dict[str, float] = {}
        for source in self._acting:
            if not self._is_timed(source) or "t" in self._unresolved.get(source.key, ()):
                continue
            for probe in self._probes(source, times):
                values = np.nan_to_num(probe.values, posinf=0, neginf=0)
                if abs(values).max() < NEGLIGIBLE:
                    continue
                values = values.reshape(len(times) // len(within), len(within), -1)
                changes = abs(np.diff(values, axis=1))
                smooth = changes.max(axis=1) < 0.75 * changes.sum(axis=1)
                error = abs(weights / 2 @ values - values[:, len(within) // 2])[smooth].sum()
                share = error / ((weights / 2 @ abs(values)).sum() or 1)
                found[source.key] = max(found.get(source.key, 0), float(share))
        return found

    def _in_first_steps(self, source: _Source) -> Iterator[np.ndarray]:
        """Yield the values at some nodes as (step, *cells), with zero for any that is huge."""
        times = (np.arange(_FIRST_STEPS) + 0.5) * self._schedule.dt
        for probe in self._probes(source, times):
            yield np.where(abs(probe.values) < 1e50, probe.values, 0)

    @cached_property
    def impulse(self) -> float:
        """The most momentum that the electric field gives a fixed unit charge, early in the run."""
        fields = (field for source in self._drivers for field in self._in_first_steps(source))
        largest = max((abs(np.cumsum(field, axis=0)).max() for field in fields), default=0)
        return float(largest * self._schedule.dt)

    @cached_property
    def strongest_electric(self) -> float:
        """The largest component of the electric field, early in the run."""
        fields = (field for source in self._drivers for field in self._in_first_steps(source))
        return float(max((abs(field).max() for field in fields), default=0))

    @cached_property
    def wall_potentials(self) -> np.ndarray:
        """The least and the greatest potential on the walls in the first steps, as (2, node)."""
        flat = [each.reshape(len(each), -1) for each in self.walls()(0.0).values()]
        values = np.hstack(flat) if flat else np.zeros((len(self.magnetic), 1))
        least, greatest = values.min(axis=1), values.max(axis=1)
        if self.walls_vary:
            for wall in self._walls:
                for later in self._in_first_steps(wall):
                    least = np.minimum(least, later.min())
                    greatest = np.maximum(greatest, later.max())
        return np.array([least, greatest])

    @property
    def voltage(self) -> np.ndarray:
        """The largest difference of potential between two places on the walls, as (node,)."""
        least, greatest = self.wall_potentials
        return greatest - least

    @property
    def strength(self) -> np.ndarray:
        """The strength of the magnetic field, as (node,)."""
        return np.linalg.norm(self.magnetic, axis=1)
