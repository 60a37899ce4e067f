"""The plasma at the start, at every node: checked, and reduced to what a run needs of it."""

import functools
import itertools
import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sgmpi.case.formulas import LARGEST, Formulas
from sgmpi.case.resolution import narrow_feature
from sgmpi.case.sampling import Sampling
from sgmpi.case.schema import Settings
from sgmpi.chaos.basis import Chaos
from sgmpi.errors import InputError
from sgmpi.text import with_progress

_MOST_VALUES = 10**8
_IONS = "field.background"


class ComponentKeys(NamedTuple):
    """Of its formulas."""

    density: str
    drift: list[str]  # for the first few velocity components
    temperature: list[str]  # for each

    @property
    def all(self) -> list[str]:
        return list(dict.fromkeys([self.density, *self.drift, *self.temperature]))


class _Survey:
    """What the components come to together, at each node."""

    def __init__(self, nodes: int, shape: tuple[int, ...], components: int) -> None:
        self.density = np.zeros((nodes, *shape))
        self.screening = np.zeros((nodes, *shape))  # the inverse square of the Debye length
        self.slowest = np.full((components, nodes), np.inf)
        self.fastest = np.full((components, nodes), -np.inf)


class InitialPlasma:
    """A formula is worked out once for each set of values of the inputs that it uses."""

    def __init__(self, settings: Settings, chaos: Chaos) -> None:
        self._settings, self._chaos, self._mesh = settings, chaos, settings.domain.mesh
        if (cells := self._mesh.cells) * chaos.nodes > _MOST_VALUES:
            nodes = f", times the {chaos.nodes} nodes," * (chaos.nodes > 1)
            raise InputError(
                f"domain.cells: the {cells:,} cells{nodes} may be at most 1e8, since every rank "
                f"holds them all in memory; lower that{' or chaos.order' * (chaos.nodes > 1)}"
            )
        self.formulas = formulas = Formulas(settings, chaos)
        self.components = [self._keys(f"plasma[{j}]") for j in range(len(settings.plasma))]
        self.profiles = [_IONS, *(key for keys in self.components for key in keys.all)]

        used = formulas.axes(*self.profiles) or {"x"}
        self.sampling = Sampling(self._mesh, used, chaos.nodes, _MOST_VALUES)
        # Checking a case must take little memory, or one that is too large could not be refused.
        most = min(2**24 // chaos.nodes, 2**22) if len(used) > 1 else _MOST_VALUES
        self.surveyed = Sampling(self._mesh, used, chaos.nodes, most)

        self.frequency = formulas.at_nodes("collisions.frequency")
        # For each axis with walls: their potentials at each node, 2 long along that axis.
        self.walls = {a: self._on_walls(a) for a, axis in enumerate(self._mesh.axes) if axis.walls}
        self.mass = np.zeros((len(settings.plasma), chaos.nodes))
        # Each component's means over its mass, as (component, node, velocity component).
        shape = *self.mass.shape, settings.domain.velocity_dimensions
        self.mean_drift, self.mean_temperature = np.zeros((2, *shape))
        # Its least density and temperature, as shares of their means.
        self.thinnest, self.coldest = np.ones((2, *self.mass.shape))
        self._survey()

    def _keys(self, name: str) -> ComponentKeys:
        drift, temperature = map(self.formulas.entries, (f"{name}.drift", f"{name}.temperature"))
        copies = self._settings.domain.velocity_dimensions // len(temperature)
        return ComponentKeys(f"{name}.density", drift, temperature * copies)

    @cached_property
    def background(self) -> np.ndarray:
        """The ions' density on the mesh, at each node."""
        return self._cell_averages(_IONS, self.sampling)

    def _cell_averages(self, key: str, sampling: Sampling) -> np.ndarray:
        at = self.formulas.on_grid(key, sampling.points)
        return self._at_every_node(key, lambda node: sampling.cell_average(at(node)))

    def _at_every_node(self, key: str, at: Callable[[int], np.ndarray]) -> np.ndarray:
        """`at` is called only for the nodes that this formula tells apart."""
        nodes, places = np.unique(self.formulas.alike(key), return_inverse=True)
        return np.array([at(node) for node in with_progress(nodes, f"checking {key}")])[places]

    def _on_walls(self, a: int) -> np.ndarray:
        """A pair of potentials is for the walls of x, and leaves the others at zero."""
        mesh, keys = self._mesh, self.formulas.entries("field.potential")
        if len(keys) == 2 and a > 0:
            return np.zeros((self._chaos.nodes, *mesh.along(a, np.zeros(2)).shape))
        sides = []
        for key, end in (keys[0], mesh.axes[a].low), (keys[-1], mesh.axes[a].high):
            points = mesh.centres() | {mesh.names[a]: mesh.along(a, np.array([end]))}
            sides.append(self._at_every_node(key, self.formulas.on_grid(key, points)))
        return np.concatenate(np.broadcast_arrays(*sides), axis=1 + a)

    @cached_property
    def wall_potentials(self) -> np.ndarray:
        """The least and the greatest, each (node,)."""
        flat = [each.reshape(len(each), -1) for each in self.walls.values()]
        values = np.hstack(flat) if flat else np.zeros((self._chaos.nodes, 1))
        return np.array([values.min(axis=1), values.max(axis=1)])

    @property
    def voltage(self) -> np.ndarray:
        """The largest between any two places on the walls, as (node,)."""
        return self.wall_potentials[1] - self.wall_potentials[0]

    @property
    def axisymmetric(self) -> bool:
        """Whether nothing tells the directions across x apart."""
        plain = all(len(keys.drift) == len(set(keys.temperature)) == 1 for keys in self.components)
        return plain and self._mesh.dimensions == 1

    @property
    def unfit_for_delta_f(self) -> dict[str, np.ndarray]:
        """Each reason, and where it holds as (component, node).

        Particles must cover all of the uniform Maxwellian that is taken off. Below half of its
        temperature their weights have no finite variance.
        """
        return {"vanishes": self.thinnest < 1e-3, "is cold": self.coldest <= 0.5}

    @property
    def fit_for_delta_f(self) -> np.ndarray:
        return ~np.any(list(self.unfit_for_delta_f.values()), axis=0)

    def conserved(self, node: int) -> np.ndarray:
        """A fluid's cell averages of mass, momentum and energy, as (3, cell)."""
        d, sampling = self._settings.domain.velocity_dimensions, self.sampling
        total = np.zeros((3, len(sampling.points["x"])))
        for keys in self.components:
            n, u, t = (self.formulas.at_points(key, node, sampling.points) for key in keys.all)
            for row, part in zip(total, (n, n * u, n * (u * u + d * t) / 2), strict=True):
                row += part
        return np.array([sampling.cell_average(row) for row in total]) + np.zeros(self._mesh.shape)

    def narrow_features(self) -> list[str]:
        """A note on each formula that is too fine to sample, at the likeliest node or a corner."""
        chaos, notes = self._chaos, []
        for key in with_progress(self.profiles, "checking the formulas"):
            nodes = self.formulas.alike(key)[[chaos.weights.argmax(), 0, -1]]
            for node in np.unique(nodes) if self.formulas.axes(key) else ():
                if found := narrow_feature(self.formulas[key], chaos.node(node), self.surveyed):
                    notes.append(
                        f"{key}: is finer than can be sampled near {found.place}, so the run "
                        f"starts from a wrong profile there. Samples are {found.spacing:.2g} "
                        "apart: widen it, or shorten the domain"
                    )
                    break
        return notes

    def _survey(self) -> None:
        settings, ions = self._settings, self._cell_averages(_IONS, self.surveyed)
        if not self.surveyed.coarsened:
            self.background = ions
        components = settings.domain.velocity_dimensions
        survey = _Survey(self._chaos.nodes, self.surveyed.mesh.shape, components)
        for j in with_progress(range(len(self.mass)), "checking the components"):
            self._survey_component(j, survey)
        if not (present := self.mass.sum(axis=0) > 1 / LARGEST).all():
            everywhere = f"every {', '.join(self._mesh.names)}{self._at(int(present.argmin()))}"
            raise InputError(f"plasma.density: is zero at {everywhere}")
        if not settings.kinetic:
            for nodes in with_progress(self.formulas.groups(*self.profiles), "checking the fluid"):
                self._check_fluid(nodes[0])

        self.highest_density = float(survey.density.max())
        self.debye_length = float(survey.screening.max() ** -0.5)
        charge = np.subtract(survey.density, ions, out=survey.screening)
        net = charge.reshape(len(charge), -1).mean(axis=1)
        self.net_charge = float(net[abs(net).argmax()])
        boost = np.zeros(len(charge))  # the speed that the first field can give a particle
        if settings.field.solver != "none":
            density = self.mass.sum(axis=0) / self._mesh.volume
            boost += self._field_swing(charge) / 2 / density**0.5 + np.sqrt(2 * self.voltage)
        reach = (survey.slowest - 2 * boost).min(axis=1), (survey.fastest + 2 * boost).max(axis=1)
        self._reach = np.transpose(reach)  # (velocity component, low or high)

    def _field_swing(self, charge: np.ndarray) -> np.ndarray:
        """The most that the field could change along any line of cells, as (node,)."""
        swings = []
        for a, axis in enumerate(self._mesh.axes, 1):
            line = charge if axis.walls else charge - charge.mean(axis=a, keepdims=True)
            if line.shape[a] > 1:
                swing = np.ptp(np.cumsum(line, axis=a), axis=a) * axis.length / line.shape[a]
            else:
                swing = abs(line) * (axis.length - axis.spacing)
            swings.append(swing.reshape(len(charge), -1).max(axis=1))
        return np.max(swings, axis=0)

    def _survey_component(self, j: int, survey: _Survey) -> None:
        formulas, keys, sampling = self.formulas, self.components[j], self.surveyed
        # Where only the density varies in space, the inputs of the others cost nothing more.
        sampled = keys.all if formulas.axes(*keys.all[1:]) else keys.all[:1]
        on_grid = {key: formulas.on_grid(key, sampling.points) for key in sampled}
        even = {key: formulas.at_nodes(key) for key in keys.all if key not in sampled}
        space = tuple(range(-self._mesh.dimensions, 0))
        for nodes in with_progress(formulas.groups(*sampled), f"checking plasma[{j}]"):
            found = {key: at(nodes[0]) for key, at in on_grid.items()}
            found |= {key: np.expand_dims(values[nodes], space) for key, values in even.items()}
            n = found[keys.density]
            self.mass[j, nodes] = n.mean() * self._mesh.volume
            survey.density[nodes] += (average := sampling.cell_average(n))
            coldest = functools.reduce(np.minimum, [found[key] for key in keys.temperature])
            if even:
                survey.screening[nodes] += np.where(average > 0, average / coldest, 0)
            else:
                survey.screening[nodes] += sampling.cell_average(np.where(n > 0, n / coldest, 0))
            filled, mean = n.any() if even else n > 0, n.mean() or 1
            self.thinnest[j, nodes] = n.min() / mean
            for c, (drift, key) in enumerate(itertools.zip_longest(keys.drift, keys.temperature)):
                u, t = found.get(drift, 0 * found[key]), found[key]
                for means, values in (self.mean_drift, u), (self.mean_temperature, t):
                    means[j, nodes, c] = (values if even else values * n / mean).mean(axis=space)
                least = t.min(axis=space) / np.maximum(self.mean_temperature[j, nodes, c], 1e-300)
                self.coldest[j, nodes] = np.minimum(self.coldest[j, nodes], least)
                tail = 6 * np.sqrt(t)
                low = np.where(filled, u - tail, np.inf).min(axis=space)
                high = np.where(filled, u + tail, -np.inf).max(axis=space)
                survey.slowest[c, nodes] = np.minimum(survey.slowest[c, nodes], low)
                survey.fastest[c, nodes] = np.maximum(survey.fastest[c, nodes], high)

    def _check_fluid(self, node: int) -> None:
        n, momentum, energy = self.conserved(node)
        if not (sound := 2 * n * energy > momentum**2 * (1 + 1e-12)).all():
            x = self._mesh.x.centres()[sound.argmin()]
            raise InputError(
                f"plasma.{'temperature' if n.all() else 'density'}: a fluid needs it positive, "
                f"and it is zero at x = {x:.6g}{self._at(node)}"
            )

    def _at(self, node: int) -> str:
        return "".join(f", {each}" for each in self._chaos.describe(node))

    @property
    def speed(self) -> float:
        """A speed along any axis that few particles pass at the start."""
        return float(abs(self._reach).max()) or 1.0

    @property
    def velocity_window(self) -> tuple[float, float]:
        """Along x."""
        if given := self._settings.output.velocity:
            return given
        low, high = self._reach[0]
        speed = max(-low, high) or self.speed
        if self._mesh.x.walls:
            low, high = -speed, speed
        if high - low < 1e-3 * speed:
            low, high = low - speed / 2, high + speed / 2
        step = 10 ** math.floor(math.log10((high - low) / 2))
        return float(math.floor(low / step) * step), float(math.ceil(high / step) * step)
