"""A species at every node: its charge and mass, and what its components come to together."""

import math

import numpy as np

from sgmpi.case.formulas.sampling import Sampling
from sgmpi.case.physics.component import Component
from sgmpi.case.physics.evaluation import Formulas


class Species:
    """One kind of particle, with the components that consist of it.

    A case without [species] has one species with no name, whose charge and mass are 1. Arrays have
    the shape (node,).

    Attributes
    ----------
    name, prefix : str
        Its name, and what the names of its datasets begin with, such as "ion/".
    indices, components : list
        Its components' places among the [[plasma]] tables, and the components themselves.
    charge, mass : ndarray
        Those of one particle.
    speed_gain : ndarray
        About the speed that the first electric fields can give it.
    number, highest_density, debye_length : ndarray
        The integral of its density, its density in the fullest cell, and its shortest Debye
        length. `survey` finds them. With sources, the first two are raised to what is expected.
    """

    def __init__(self, name: str, formulas: Formulas, components: dict[int, Component]) -> None:
        self.name = name
        self.prefix = f"{name}/" if name else ""
        self.indices = list(components)
        self.components = list(components.values())
        if name:
            self.charge = formulas.at_nodes(f"species.{name}.charge")
            self.mass = formulas.at_nodes(f"species.{name}.mass")
        else:
            self.charge = np.ones(formulas.chaos.nodes)
            self.mass = np.ones(formulas.chaos.nodes)
        self.number, self.highest_density, self.debye_length = np.zeros((3, formulas.chaos.nodes))
        self.speed_gain, self._entering, self._warmest = np.zeros((3, formulas.chaos.nodes))

    def widen(self, speed: np.ndarray, temperature: np.ndarray) -> None:
        """Note that a wall or a source gives it speeds and temperatures of up to these."""
        self._entering = np.maximum(self._entering, speed)
        self._warmest = np.maximum(self._warmest, temperature)

    def expect(self, number: np.ndarray, volume: np.ndarray) -> None:
        """Note that a source will keep about this number of it in a box of this volume."""
        self.number = np.maximum(self.number, number)
        self.highest_density = np.maximum(self.highest_density, number / volume)

    @property
    def hottest(self) -> np.ndarray:
        """The highest temperature that it starts or enters with."""
        means = (each.mean_temperature.max(axis=1) for each in self.components)
        return np.max([self._warmest, *means], axis=0)

    def survey(self, sampling: Sampling) -> np.ndarray:
        """Survey its components, and return its density as (node, *cells of the sampling)."""
        nodes = len(self.mass)
        density, screening = np.zeros((2, nodes, *sampling.mesh.shape))
        for component in self.components:
            component.survey(sampling, density, screening)
        self.number = np.sum(
            [component.number for component in self.components], axis=0
        ) + np.zeros(nodes)
        self.highest_density = density.reshape(nodes, -1).max(axis=1)
        strongest = screening.reshape(nodes, -1).max(axis=1)
        self.debye_length = np.where(self.charge, strongest**-0.5 / abs(self.charge), np.inf)
        return density

    @property
    def free_energy(self) -> np.ndarray:
        """About the energy that one of its particles could hand on to another species.

        That comes from its drift, and from its pressure as far as the pressure is uneven.
        """
        energies = [np.zeros(len(self.mass))]
        for component in self.components:
            of_drift = self.mass * (component.mean_drift**2).sum(axis=1)
            unevenness = np.log(np.maximum(component.thinnest, 0.2)) ** 2
            energies.append(of_drift + component.mean_temperature.max(axis=1) * unevenness)
        return np.max(energies, axis=0)

    def _velocity_range(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the limits that few particles pass at first, for each velocity component."""
        margin = 2 * self.speed_gain[:, None]
        entering = float((self._entering + margin[:, 0]).max()) if self._entering.any() else -np.inf
        lows = [(each.lowest_velocity - margin).min(axis=0) for each in self.components]
        highs = [(each.highest_velocity + margin).max(axis=0) for each in self.components]
        low = np.min(lows or [[np.inf]], axis=0, initial=-entering)
        high = np.max(highs or [[-np.inf]], axis=0, initial=entering)
        if not np.isfinite(low).all():  # The species is absent at every node.
            return np.zeros(1), np.zeros(1)
        return low, high

    @property
    def speed(self) -> float:
        """A speed along any axis that few of its particles exceed at the start."""
        return float(np.abs(self._velocity_range()).max()) or 1.0

    @property
    def initial_speed(self) -> float:
        """The same as `speed`, without what the first electric fields may add."""
        limits = abs(np.array([(c.lowest_velocity, c.highest_velocity) for c in self.components]))
        return float(limits[np.isfinite(limits)].max(initial=self._entering.max()))

    @property
    def top_speed(self) -> float:
        """About the speed of its fastest particle, which in a heavy tail is far above `speed`."""
        outlines = (component.outline for component in self.components)
        ratios = (each["farthest"] / np.maximum(each["high"], -each["low"]) for each in outlines)
        return self.speed * max((float(each.max()) for each in ratios), default=1.0)

    def window(self, *, reflected: bool, turned: bool) -> tuple[float, float]:
        """Return two round numbers between which nearly all of its velocities along x lie.

        The range is symmetric if walls along x reflect the particles, or if a magnetic field turns
        the other velocity components into that one.
        """
        low, high = (limits[0] for limits in self._velocity_range())
        speed = self.speed if turned else max(-low, high) or self.speed
        if reflected or turned:
            low, high = -speed, speed
        if high - low < 1e-3 * speed:  # A cold beam needs some room around it.
            low -= speed / 2
            high += speed / 2
        step = 10 ** math.floor(math.log10((high - low) / 2))
        return float(math.floor(low / step) * step), float(math.ceil(high / step) * step)
