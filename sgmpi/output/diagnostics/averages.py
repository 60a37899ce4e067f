"""The time averages of one replica, summed as the run goes."""

import functools
import math
from collections.abc import Mapping

import numpy as np

from sgmpi.mesh import component_names
from sgmpi.model import Model, Piece
from sgmpi.output.diagnostics.catalogue import is_profile, quantities_of
from sgmpi.output.diagnostics.drift import (
    PARTS,
    SLABS,
    in_slabs,
    relative_noise,
    significant_change,
)
from sgmpi.output.diagnostics.names import (
    AVERAGE,
    DRIFTS,
    ENERGY_DISTRIBUTION,
    ENERGY_OUTSIDE,
    ENERGY_PROBABILITY,
    POWER_NOISE,
)

Arrays = dict[str, np.ndarray]
_WATCHED = *DRIFTS.values(), "power"  # These are followed through the parts of the window.


def _ratio(above: np.ndarray, below: np.ndarray) -> np.ndarray:
    return above / np.where(below > 0, below, np.inf)


class Averages:
    """The sums over the window, at a model's nodes and in this rank's planes.

    What is summed for a velocity is the density times it, and for a temperature twice the energy
    density. So the average velocity and temperature are those of all the window's particles
    together. All ranks of the model must make the same calls.
    """

    def __init__(self, model: Model, seed: int) -> None:
        case, field = model.case, model.field
        assert case.averaging
        self._model, self._case, self._window = model, case, case.averaging
        self._samples = case.averaging.samples(seed)
        self._nodes = slice(field.nodes.start, field.nodes.stop)
        self._components = case.settings.domain.velocity_dimensions
        self._names = [name for name in quantities_of(case.settings)[AVERAGE] if is_profile(name)]
        nodes, bins, species = len(field.nodes), self._window.bins, len(case.plasma.species)
        planes, *across = field.share.shape
        # A checkpoint needs the nodes and the planes to come first.
        self._sums = np.zeros((nodes, planes, bins, len(self._names), *across))
        self._weights = np.zeros((bins, nodes))
        energy_cells = case.settings.output.energy_cells
        self._energies = np.zeros((len(self._window.energy_ranges), energy_cells + 1, nodes))
        self._parts = np.zeros((PARTS, species, len(_WATCHED), SLABS * case.mesh.dimensions, nodes))
        self._part_weights = np.zeros((PARTS, nodes))

    def pieces(self) -> dict[str, Piece]:
        """Return the large array that a checkpoint holds, as `Model.pieces` does."""
        return {"average/sums": self._model.on_mesh(self._sums)}

    def common_state(self) -> Arrays:
        """Return the small ones, as `Model.common_state` does."""
        found = {"weights": self._weights, "parts": self._parts, "part_weights": self._part_weights}
        if self._energies.size:
            found["energies"] = self._energies
        found |= self._model.window_state()
        return {f"average/{name}": values for name, values in found.items()}

    def sample(self, step: int) -> None:
        """Add the model's state to the sums, if this is one of the steps that are sampled."""
        index = self._samples.steps.searchsorted(step)
        if index == len(self._samples.steps) or self._samples.steps[index] != step:
            return
        weight, window = self._samples.weights[index], self._window
        terms = self._terms(self._model.profiles(step), step * self._case.schedule.dt)
        stacked = np.stack([terms[name] for name in self._names], axis=2)
        stacked *= weight
        for node, phase in enumerate(window.bin_at(step, self._nodes)):
            self._sums[node, :, phase] += stacked[node]
            self._weights[phase, node] += weight
        if self._energies.size:
            self._energies += weight * self._model.energy_histograms(step).swapaxes(1, 2)

        part = min((step - window.first) * PARTS // window.steps, PARTS - 1)
        watched = [
            [terms[each.prefix + name] for name in _WATCHED] for each in self._case.plasma.species
        ]
        coarse = in_slabs(np.array(watched), self._model.field.share)
        self._parts[part] += weight * coarse.swapaxes(-1, -2)
        self._part_weights[part] += weight

    def _terms(self, profiles: Arrays, time: float) -> Arrays:
        """Turn the profiles at one time into what is summed for each of them, and add the power."""
        case, field = self._case, self._model.field
        electric = [profiles[name] for name in component_names("field", case.mesh.dimensions)]
        applied = field.applied(time, field.share.planes)
        for species in case.plasma.species:
            density = profiles[species.prefix + "density"]
            names = component_names(species.prefix + "velocity", self._components)
            mass, charge = (
                case.mesh.broadcast_nodes(each[self._nodes])
                for each in (species.mass, species.charge)
            )
            temperature = profiles[species.prefix + "temperature"]
            square = sum(profiles[name] ** 2 for name in names)
            profiles[species.prefix + "temperature"] = density * (
                self._components * temperature + mass * square
            )
            fluxes = [density * profiles[name] for name in names]
            profiles |= zip(names, fluxes, strict=True)
            pairs = [*zip(fluxes, electric, strict=False), *zip(fluxes, applied, strict=False)]
            profiles[species.prefix + "power"] = charge * sum(flux * e for flux, e in pairs)
        return profiles

    def profiles(self, phase: int | None = None) -> Arrays:
        """Return the averages so far as (node, *cells), of one phase or of the whole window.

        They are NaN where there is no sample yet.
        """
        chosen = range(self._window.bins) if phase is None else [phase]
        sums = functools.reduce(np.add, (self._sums[:, :, each] for each in chosen))
        weight = sum(self._weights[each] for each in chosen)
        divisor = self._case.mesh.broadcast_nodes(np.where(weight, weight, np.nan))
        found = dict(zip(self._names, np.moveaxis(sums, 2, 0) / divisor, strict=True))
        for species in self._case.plasma.species:
            density = found[species.prefix + "density"]
            names = component_names(species.prefix + "velocity", self._components)
            found |= {name: _ratio(found[name], density) for name in names}
            mass = self._case.mesh.broadcast_nodes(species.mass[self._nodes])
            total = _ratio(found[species.prefix + "temperature"], density)
            thermal = total - mass * sum(found[name] ** 2 for name in names)
            # What is left of a cold beam's energy is only rounding.
            found[species.prefix + "temperature"] = (
                np.maximum(thermal, 0) * (thermal > 1e-12 * total) / self._components
            )
        return found

    def others(self, step: int) -> Arrays:
        """Return the datasets of the average that are not on the mesh, each as (node, ...)."""
        case, found = self._case, self._model.counted_averages(step)
        for species, counts, (low, high) in zip(
            case.plasma.species, self._energies, self._window.energy_ranges, strict=False
        ):
            inside, outside = counts[:-1].T, counts[-1]
            total = np.array([math.fsum(each) for each in inside])
            width = (high - low) / inside.shape[1]
            found[species.prefix + ENERGY_DISTRIBUTION] = _ratio(inside, width * total[:, None])
            if (
                case.gases
            ):  # The root is averaged over each bin, since it bends sharply in the first.
                edges = np.linspace(low, high, inside.shape[1] + 1).clip(0)
                found[species.prefix + ENERGY_PROBABILITY] = _ratio(
                    inside, 2 / 3 * np.diff(edges**1.5) * (total + outside)[:, None]
                )
            found[species.prefix + ENERGY_OUTSIDE] = _ratio(outside, total + outside)
        for index, species in enumerate(case.plasma.species):
            found |= self._drifts(species.prefix, self._parts[:, index])
            by_node = zip(
                np.moveaxis(self._parts[:, index, -1], 2, 0), self._part_weights.T, strict=True
            )
            found[species.prefix + POWER_NOISE] = np.array(
                [relative_noise(*each) for each in by_node]
            )
        return found

    def _drifts(self, prefix: str, parts: np.ndarray) -> Mapping[str, np.ndarray]:
        """Return how far a species has drifted, from its sums (part, quantity, slab, node)."""
        settings = self._case.settings
        particles = (settings.particles.count or 1) / len(self._case.plasma.species)
        noise = (SLABS / particles) ** 0.5 if settings.kinetic else 0
        return {
            prefix + name: np.array(
                [
                    significant_change(sums[..., node], weights, noise)
                    for node, weights in enumerate(self._part_weights.T)
                ]
            )
            for name, sums in zip(DRIFTS, parts.swapaxes(0, 1), strict=False)
        }
