"""One [[plasma]] at every node: its formulas' keys, and what a survey of their values finds."""

import functools
import itertools

import numpy as np

from sgmpi.case.formulas.sampling import Sampling
from sgmpi.case.physics.distribution import Outline, VelocityLaw
from sgmpi.case.physics.evaluation import Formulas
from sgmpi.case.schema.settings import Settings
from sgmpi.text import with_progress


class Component:
    """Arrays are (node,), and then the velocity component if they have one."""

    def __init__(self, settings: Settings, formulas: Formulas, index: int) -> None:
        self.name = name = f"plasma[{index}]"
        self._formulas, self._count = formulas, settings.particles.count or 1
        nodes, d = formulas.chaos.nodes, settings.domain.velocity_dimensions
        self.density, self.drift = f"{name}.density", formulas.entries(f"{name}.drift")
        temperature = formulas.entries(f"{name}.temperature")
        self.temperature = temperature * (d // len(temperature))  # one for each component
        self.profiles = list(dict.fromkeys([self.density, *self.drift, *self.temperature]))
        self.distribution = formulas.entries(f"{name}.distribution")  # none, for a Maxwellian

        self.number = np.zeros(nodes)  # the integral of its density
        self.mean_drift, self.mean_temperature = np.zeros((2, nodes, d))  # over its particles
        self.thinnest, self.coldest = np.ones((2, nodes))  # the least, as shares of the means
        self.slowest, self.fastest = np.full((nodes, d), np.inf), np.full((nodes, d), -np.inf)
        self.seam: str | None = None  # a note, if its density jumps where the box wraps round
        self.outline = self._outline()

    def law(self, node: int) -> VelocityLaw | None:
        for key in self.distribution:
            return VelocityLaw(self._formulas, key, node, len(self.temperature), self._count)
        return None

    def _outline(self) -> dict[str, np.ndarray]:
        """Each field of `Outline`, as (node, velocity component)."""
        found = np.zeros((*self.mean_drift.shape, len(Outline._fields))) + Outline()
        groups = self._formulas.equivalent_nodes(*self.distribution)
        for nodes in with_progress(groups, f"checking {self.name}.distribution"):
            if law := self.law(nodes[0]):
                found[nodes, : None if law.isotropic else 1] = law.outline()
        return dict(zip(Outline._fields, np.moveaxis(found, 2, 0), strict=True))

    def survey(
        self, sampling: Sampling, mass_key: str, density: np.ndarray, screening: np.ndarray
    ) -> None:
        """Add its cell averages of n and n / T to these. `mass_key` may be of no formula."""
        formulas, masses = self._formulas, self._formulas.entries(mass_key)
        # Where only the density varies in space, the inputs of the others cost nothing more.
        sampled = self.profiles if formulas.axes(*self.profiles[1:]) else self.profiles[:1]
        on_grid = {key: formulas.on_grid(key, sampling.points) for key in sampled}
        even = {key: formulas.at_nodes(key) for key in self.profiles if key not in sampled}
        root_mass = np.sqrt(formulas.at_nodes(mass_key))[:, None] if masses else 1
        shape = [self.outline[end] / root_mass for end in ("low", "high")]
        shape += [self.outline["width"] ** 2]
        space = tuple(range(-sampling.mesh.dimensions, 0))
        groups = formulas.equivalent_nodes(*sampled, *([] if even else masses + self.distribution))
        for nodes in with_progress(groups, f"checking {self.name}"):
            found = {key: at(nodes[0]) for key, at in on_grid.items()}
            found |= {key: np.expand_dims(values[nodes], space) for key, values in even.items()}
            apart = nodes if even else nodes[:1]
            behind, ahead, core = (np.expand_dims(each[apart].T, space) for each in shape)

            n = found[self.density]
            self.number[nodes] = n.mean() * formulas.box.volume[nodes]
            self.seam = self.seam or self._seam(n, nodes[0])
            density[nodes] += (average := sampling.cell_average(n))
            cores = (found[key] * each for key, each in zip(self.temperature, core, strict=True))
            coldest = functools.reduce(np.minimum, cores)
            if even:
                screening[nodes] += np.where(average > 0, average / coldest, 0)
            else:
                screening[nodes] += sampling.cell_average(np.where(n > 0, n / coldest[0], 0))

            filled, mean = n.any() if even else n > 0, n.mean() or 1
            self.thinnest[nodes] = n.min() / mean
            for c, (drift, key) in enumerate(itertools.zip_longest(self.drift, self.temperature)):
                u, t = found.get(drift, 0 * found[key]), found[key]
                for means, values in (self.mean_drift, u), (self.mean_temperature, t):
                    means[nodes, c] = (values if even else values * n / mean).mean(axis=space)
                least = t.min(axis=space) / np.maximum(self.mean_temperature[nodes, c], 1e-300)
                self.coldest[nodes] = np.minimum(self.coldest[nodes], least)
                low, high = u + behind[c] * np.sqrt(t), u + ahead[c] * np.sqrt(t)
                self.slowest[nodes, c] = np.where(filled, low, np.inf).min(axis=space)
                self.fastest[nodes, c] = np.where(filled, high, -np.inf).max(axis=space)

    def _seam(self, n: np.ndarray, node: int) -> str | None:
        """A profile that has jumps as large of its own is taken to mean this one too."""
        formulas, mesh = self._formulas, self._formulas.box.meshes[node]
        for a, (name, axis) in enumerate(zip(mesh.names, mesh.axes, strict=True)):
            if not axis.periodic or n.shape[a] < 4:
                continue
            first, second, before, last = np.moveaxis(n.take([0, 1, -2, -1], a), a, 0)
            jump, slope = abs(last - first).max(), abs(second - first) + abs(last - before)
            if jump > 2 * slope.max() and jump > 0.01 * np.ptp(n) + 1e-12 * n.max():
                if jump < 2 * abs(np.diff(n, axis=a)).max():
                    continue
                inputs = formulas.chaos.describe(node) * bool(formulas.inputs(self.density))
                return (
                    f"{self.density}: jumps by {jump:.3g} at the periodic seam, from {name} = "
                    f"{axis.high:.4g} to {axis.low:.4g}{''.join(f', {each}' for each in inputs)}, "
                    "which stirs up short waves. A wave must fit the box, as with 2*pi/k"
                )
        return None

    @property
    def unfit_for_delta_f(self) -> dict[str, np.ndarray]:
        """Each reason, and the nodes where it holds.

        Particles must cover all of the uniform plasma that is taken off. Below half of its
        temperature their weights have no finite variance.
        """
        return {
            "vanishes": self.thinnest < 1e-3,
            "is cold": self.coldest <= 0.5,
            "has a distribution that vanishes or jumps": self.outline["vanishes"].any(axis=1),
        }
