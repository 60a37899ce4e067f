"""The walls of an open run at every node: what each does to the particles, and its circuit."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from sgmpi.boundaries import WALL_NAMES, ParticleBoundary
from sgmpi.case.physics.evaluation import Formulas
from sgmpi.errors import InputError

if TYPE_CHECKING:
    from sgmpi.case.schema.settings import Settings

# A yield is tabulated at these energies, which are 1% apart.
YIELD_ENERGIES = np.geomspace(1e-6, 1e6, 2778)
MOST_YIELD = 100


class Emission(NamedTuple):
    """One kind of secondary emission. Species are given by their indices."""

    wall: int  # its place in `WALL_NAMES`
    cause: int
    emitted: int
    yields: np.ndarray  # (node, energy): at `YIELD_ENERGIES`, or one value for all
    temperature: np.ndarray  # (node,)


class Floating(NamedTuple):
    """A conductor whose potential depends on the charge that arrives."""

    wall: int
    capacitance: np.ndarray  # (node,): to its driver, or zero if it has none


def key_for(formulas: Formulas, key: str, species: str) -> list[str]:
    """Return the keys of a species' own formulas under a key, or else of those for all species."""
    return formulas.entries(f"{key}.{species}") or formulas.entries(key)


class WallRules:
    """All that [walls] says, checked at every node. Arrays have a row for each side of the box.

    Attributes
    ----------
    reflection : ndarray
        The chance that a particle bounces as off a mirror, as (wall, species, node).
    temperature : ndarray
        That at which the others come back, in the same shape. It is zero where they do not.
    emissions : list of Emission
    floating : list of Floating
    """

    def __init__(self, settings: "Settings", formulas: Formulas) -> None:
        self._formulas = formulas
        species = settings.species_names
        shape = 2 * formulas.box.mesh.dimensions, len(species), formulas.chaos.nodes
        self.reflection, self.temperature = np.zeros((2, *shape))
        self.emissions: list[Emission] = []
        self.floating: list[Floating] = []
        for name, kinds in settings.wall_kinds.items():
            self._add_kinds(name, kinds)
            wall, index = (settings.walls or {}).get(name), WALL_NAMES.index(name)
            if wall is None:
                continue
            for j, entry in enumerate(wall.secondary or ()):
                key = f"walls.{name}.secondary[{j}]"
                pair = (species.index(getattr(entry, each) or "") for each in ("from", "emits"))
                cause, emitted = pair
                temperature = formulas.at_nodes(f"{key}.temperature")
                yields = self._yields(f"{key}.yield")
                self.emissions.append(Emission(index, cause, emitted, yields, temperature))
            if wall.floats:
                key = f"walls.{name}.capacitance"
                size = formulas.at_nodes(key) if key in formulas else np.zeros(shape[2])
                self.floating.append(Floating(index, size))

    def _add_kinds(self, name: str, kinds: Mapping[str, ParticleBoundary]) -> None:
        formulas, wall = self._formulas, WALL_NAMES.index(name)
        for index, (species, kind) in enumerate(kinds.items()):
            if kind is ParticleBoundary.REFLECTING:
                self.reflection[wall, index] = 1
                continue
            for key in key_for(formulas, f"walls.{name}.reflection", species):
                self.reflection[wall, index] = formulas.at_nodes(key)
                self._check_at_most(key, self.reflection[wall, index], 1, "is a share")
            if kind is ParticleBoundary.THERMAL:
                (key,) = key_for(formulas, f"walls.{name}.temperature", species)
                self.temperature[wall, index] = formulas.at_nodes(key)

    def _yields(self, key: str) -> np.ndarray:
        formulas = self._formulas
        points = {"energy": YIELD_ENERGIES if formulas.arguments(key) else np.ones(1)}
        rows = []
        for node in range(formulas.chaos.nodes):
            values = formulas[key](**{**points, **formulas.chaos.node(node)})
            rows.append(formulas.checked(key, node, values + 0 * points["energy"], points))
        table = np.array(rows)
        if not formulas.arguments(key):
            self._check_at_most(key, table[:, 0], MOST_YIELD, "is a number of particles")
        return np.minimum(table, MOST_YIELD)  # A fit may be wild at energies that are never met.

    def _check_at_most(self, key: str, values: np.ndarray, most: float, what: str) -> None:
        node = int(values.argmax())
        if values[node] > most:
            place = self._formulas.place(key, node, {})
            where = f" at {place}" if place else ""
            raise InputError(f"{key}: {what}, at most {most}, but is {values[node]:.6g}{where}")
