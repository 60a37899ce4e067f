"""The sources of an open run: how many particles each gives, where, and with what velocities."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from sgmpi.boundaries import WALL_NAMES
from sgmpi.case.physics.box import ALL_NODES
from sgmpi.case.physics.evaluation import Formulas
from sgmpi.case.physics.walls import key_for
from sgmpi.errors import InputError

if TYPE_CHECKING:
    from sgmpi.case.schema.settings import Settings

# A source is constant within each of its patches. Cells are cut into about so many in all.
_STEADY_PATCHES, _TIMED_PATCHES = 4096, 256
_MOST_VALUES = 2**25  # in a source's table, over its patches and the nodes
_erfc = np.vectorize(math.erfc, otypes=[float])  # SciPy's would cost every rank 30 MB.


class SourceTable(NamedTuple):
    """A source at one time. An array has one patch if it is the same in all."""

    flow: np.ndarray  # (node, patch): the physical particles of each species in a unit of time
    drift: np.ndarray  # (species, node, patch, velocity component)
    thermal_speed: np.ndarray  # in the same shape


def _flux(inward: np.ndarray, thermal: np.ndarray) -> np.ndarray:
    """Return the flux through a plane of a drifting Maxwellian of unit density."""
    ratio = np.clip(inward / np.maximum(thermal, 1e-300), -40, 40) / math.sqrt(2)
    return np.maximum(
        thermal * np.exp(-(ratio**2)) / math.sqrt(2 * math.pi) + inward * _erfc(-ratio) / 2, 0
    )


class Source:
    """One species that enters through a wall, or several that are born together in the volume.

    Attributes
    ----------
    name : str
        The key of its table, such as "source[0]".
    species : list of int
        The indices of what it makes.
    wall : int or None
        Its wall's place in `WALL_NAMES`.
    amount : str
        The key of its density or its rate.
    patches : tuple of int
        The number of its patches along each axis.
    varies : bool
        Whether it changes with time.
    """

    def __init__(
        self, settings: "Settings", formulas: Formulas, index: int, species: tuple[str, ...]
    ) -> None:
        assert settings.source
        entry, mesh = settings.source[index], formulas.box.mesh
        self._formulas = formulas
        self.name = name = f"source[{index}]"
        self.species = [settings.species_names.index(each) for each in species]
        self.wall = WALL_NAMES.index(entry.wall) if entry.wall else None
        self.amount = f"{name}.density" if entry.wall else f"{name}.rate"
        self._components = settings.domain.velocity_dimensions
        self._drifts = [key_for(formulas, f"{name}.drift", each) for each in species]
        self._temperatures = [key_for(formulas, f"{name}.temperature", each) for each in species]
        ones = np.ones(formulas.chaos.nodes)
        self._masses = [formulas.at_nodes(f"species.{s}.mass") if s else ones for s in species]
        keys = [self.amount, *(k for each in self._drifts + self._temperatures for k in each)]
        self.varies = "t" in formulas.arguments(*keys)

        used = formulas.axes(*keys) - set(entry.wall[0] if entry.wall else ())
        cells = [
            axis.cells if n in used else 1 for n, axis in zip(mesh.names, mesh.axes, strict=True)
        ]
        wanted = _TIMED_PATCHES if self.varies else _STEADY_PATCHES
        in_cell = max(1, int((wanted / math.prod(cells)) ** (1 / max(len(used), 1))))
        self.patches = tuple(
            c * in_cell if n in used else 1 for n, c in zip(mesh.names, cells, strict=True)
        )
        if math.prod(self.patches) * len(ones) > _MOST_VALUES:
            raise InputError(
                f"{name}: varies over {math.prod(cells):,} cells at {len(ones):,} nodes, and their "
                f"product may be at most {_MOST_VALUES:,}; lower domain.cells or chaos.order"
            )
        self._points = {}
        for a, (axis_name, axis) in enumerate(zip(mesh.names, mesh.axes, strict=True)):
            shares = (np.arange(self.patches[a]) + 0.5) / self.patches[a]
            if self.wall is not None and self.wall // 2 == a:
                shares = np.array([float(self.wall % 2)])
            self._points[axis_name] = mesh.along(a, axis.low + shares * axis.length)

    def table(self, nodes: slice = ALL_NODES) -> Callable[[float], SourceTable]:
        """Return a function of time that gives the source at some nodes.

        It raises `InputError` if a formula has a value that is not physical.
        """
        box = self._formulas.box
        amount = self._by_patch(self.amount, nodes)
        drifts, temperatures = (
            [[self._by_patch(key, nodes) for key in keys] for keys in each]
            for each in (self._drifts, self._temperatures)
        )
        size = box.volume[nodes, None] / math.prod(self.patches)
        masses = np.array(self._masses)[:, nodes, None, None]
        keys = (key for each in self._drifts + self._temperatures for key in each)
        velocities_vary = "t" in self._formulas.arguments(*keys)

        def velocities(time: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
            """Return the drift, the thermal speed, and the flow for each unit of the amount."""
            zero, count = np.zeros((len(size), 1)), self._components
            rows = [([part(time) for part in own] + [zero] * count)[:count] for own in drifts]
            rows += [([part(time) for part in own] * count)[:count] for own in temperatures]
            both = np.array(np.broadcast_arrays(*(part for row in rows for part in row)))
            drift, temperature = np.moveaxis(both.reshape(2, -1, count, *both.shape[1:]), 2, -1)
            thermal = np.sqrt(temperature / masses)
            if self.wall is None:
                return drift, thermal, size
            a, side = divmod(self.wall, 2)
            flux = _flux((1 - 2 * side) * drift[0, ..., a], thermal[0, ..., a])
            return drift, thermal, flux * size / box.length[a, nodes, None]

        steady = None if velocities_vary else velocities(0.0)
        patches = np.ones(math.prod(self.patches))

        def at(time: float) -> SourceTable:
            drift, thermal, factor = steady or velocities(time)
            return SourceTable(amount(time) * factor * patches, drift, thermal)

        return at

    def _by_patch(self, key: str, nodes: slice) -> Callable[[float], np.ndarray]:
        """Return a function of time that gives a formula's values as (node, patch)."""
        of_time = self._formulas.in_time(key, self._points, nodes)

        def at(time: float) -> np.ndarray:
            values = of_time(time)
            if values[0].size > 1:
                values = np.broadcast_to(values, (len(values), *self.patches))
            return values.reshape(len(values), -1)

        return at


def sources_of(settings: "Settings", formulas: Formulas) -> list[Source]:
    """Return a case's sources. Each species that enters through a wall has one of its own."""
    found = []
    for index, entry in enumerate(settings.source or ()):
        names = entry.species_names
        for together in [(name,) for name in names] if entry.wall else [names]:
            found.append(Source(settings, formulas, index, together))
    return found
