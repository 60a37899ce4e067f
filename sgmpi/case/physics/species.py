"""A species at every node: its charge and mass, and what its components come to together."""

import math

import numpy as np

from sgmpi.case.formulas.sampling import Sampling
from sgmpi.case.physics.component import Component
from sgmpi.case.physics.evaluation import Formulas


class Species:
    """A case without [species] has one, with no name, whose charge and mass are 1.

    Arrays are (node,).
    """

    def __init__(self, name: str, formulas: Formulas, components: dict[int, Component]) -> None:
        self.name, self.prefix = name, f"{name}/" if name else ""
        self.indices, self.components = list(components), list(components.values())
        self.charge, self.mass = np.ones((2, formulas.chaos.nodes))
        if name:
            self.charge = formulas.at_nodes(f"species.{name}.charge")
            self.mass = formulas.at_nodes(f"species.{name}.mass")
        self.boost = np.zeros(formulas.chaos.nodes)  # the speed that the first fields can give it

    def survey(self, sampling: Sampling) -> np.ndarray:
        """Returns its density on the sampling's mesh."""
        density, screening = np.zeros((2, len(self.mass), *sampling.mesh.shape))
        for component in self.components:
            component.survey(sampling, f"species.{self.name}.mass", density, screening)
        self.number = np.sum([component.number for component in self.components], axis=0)
        self.highest_density = density.reshape(len(density), -1).max(axis=1)
        strongest = screening.reshape(len(density), -1).max(axis=1)
        self.debye_length = np.where(self.charge, strongest**-0.5 / abs(self.charge), np.inf)
        return density

    @property
    def free_energy(self) -> np.ndarray:
        """About what one of its particles could hand on to another species: by its drift, and
        by its pressure as far as that is uneven.
        """
        each = [
            self.mass * (c.mean_drift**2).sum(axis=1)
            + c.mean_temperature.max(axis=1) * np.log(np.maximum(c.thinnest, 0.2)) ** 2
            for c in self.components
        ]
        return np.max(each, axis=0)

    def _reach(self) -> tuple[np.ndarray, np.ndarray]:
        """The velocities that few particles pass at the start, for each component."""
        low = np.min([c.slowest - 2 * self.boost[:, None] for c in self.components], axis=(0, 1))
        high = np.max([c.fastest + 2 * self.boost[:, None] for c in self.components], axis=(0, 1))
        return (low, high) if np.isfinite(low).all() else (np.zeros(1), np.zeros(1))

    @property
    def speed(self) -> float:
        """Along any axis."""
        return float(np.abs(self._reach()).max()) or 1.0

    @property
    def top_speed(self) -> float:
        """That of the farthest particle in a heavy tail, roughly."""
        outlines = (component.outline for component in self.components)
        ratios = (each["farthest"] / np.maximum(each["high"], -each["low"]) for each in outlines)
        return self.speed * max(float(each.max()) for each in ratios)

    def window(self, reflected: bool, turned: bool) -> tuple[float, float]:
        """Round ends for its velocity along x, if walls reflect it or a magnetic field turns it."""
        low, high = (each[0] for each in self._reach())
        speed = self.speed if turned else max(-low, high) or self.speed
        if reflected or turned:
            low, high = -speed, speed
        if high - low < 1e-3 * speed:
            low, high = low - speed / 2, high + speed / 2
        step = 10 ** math.floor(math.log10((high - low) / 2))
        return float(math.floor(low / step) * step), float(math.ceil(high / step) * step)
