"""One [[plasma]] at every node: its formulas' keys, and what a survey of their values finds."""

import functools
import itertools

import numpy as np

from sgmpi.case.formulas.sampling import Sampling
from sgmpi.case.physics.coverage import Coverage, LocalPlasma
from sgmpi.case.physics.distribution import Outline, VelocityDistribution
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
        self._settings = settings
        self._refined = False
        self.outline = self._outline()

    def distribution_at(self, node: int) -> VelocityDistribution | None:
        """Return its velocity distribution at a node, or None if that is a Maxwellian."""
        return self._tabulated(node, refined=self._refined) if self.distribution else None

    def _tabulated(self, node: int, *, refined: bool | None) -> VelocityDistribution:
        (key,) = self.distribution
        components = len(self.temperature)
        return VelocityDistribution(
            self._formulas, key, node, components, self._count, refined=refined
        )

    def _outline(self) -> dict[str, np.ndarray]:
        """Check its distribution, and return each field of `Outline` as (node, velocity component).

        If one node needs a refined table then all have one, so that draws are smooth in the inputs.
        """
        found = np.zeros((*self.mean_drift.shape, len(Outline._fields))) + Outline()

        def fill_in(groups: list[np.ndarray]) -> None:
            for done, nodes in enumerate(with_progress(groups, f"checking {self.distribution[0]}")):
                own = self._tabulated(nodes[0], refined=True if self._refined else None)
                found[nodes, : None if own.isotropic else 1] = own.outline()
                if own.refined and not self._refined:
                    self._refined = True
                    fill_in(groups[:done])

        if self.distribution:
            fill_in(self._formulas.equivalent_nodes(*self.distribution))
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
        self._sampling, self._mass_key = sampling, mass_key
        self._mass = formulas.at_nodes(mass_key) if masses else np.ones(len(self.number))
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
                units = self._settings.user_units
                return (
                    f"{self.density}: jumps by {units.density(jump, '.3g')} at the periodic seam, "
                    f"from {name} = {units.length(axis.high, '.4g')} to "
                    f"{units.length(axis.low, '.4g')}{''.join(f', {each}' for each in inputs)}, "
                    "which stirs up short waves. A wave must fit the box, as with 2*pi/k"
                )
        return None

    @functools.cached_property
    def unfit_for_delta_f(self) -> dict[str, np.ndarray]:
        """Each reason for which it must run without delta-f, with a mask of the nodes concerned.

        The particles must cover all of the uniform plasma that is taken off. The first reasons
        settle that at once: below half of the mean temperature, for example, the weights have no
        finite variance. At the other nodes the coverage itself is worked out.
        """
        jumps = self.outline["vanishes"].any(axis=1)
        too_narrow = self.outline["too_narrow"].any(axis=1) & ~jumps
        reasons = {
            "vanishes": self.thinnest < 1e-3,
            "is cold": self.coldest <= 0.5,
            "has a distribution that vanishes or jumps": jumps,
            "has a distribution finer than delta-f's table": too_narrow,
        }
        at_start, at_walls = self._uncovered(~np.any(list(reasons.values()), axis=0))
        reasons["is too far from its mean drift, temperature or density"] = at_start
        reasons["drifts into a wall"] = at_walls
        return reasons

    def _uncovered(self, undecided: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the nodes where its particles do not cover f0 at the start, and next to a wall.

        Only the nodes in the mask `undecided` are tested.
        """
        formulas = self._formulas
        mesh = formulas.box.mesh
        at_start, at_walls = np.zeros((2, len(undecided)), bool)
        walls = [a for a, axis in enumerate(mesh.axes) if axis.mirrored]
        if not formulas.axes(*self.profiles[1:]):
            # Only the density varies. Unless a wall changes the velocities, f0 / g is 1 over it.
            moves = (self.mean_drift[:, walls] != 0).any(axis=1)
            skewed = bool(walls) and "v" in formulas.arguments(*self.distribution)
            undecided = undecided & ((self.thinnest < 0.5) | moves | skewed)
        if not self._settings.delta_f:
            # The answer then only decides whether delta-f is suggested, so one node will do.
            undecided = undecided & (np.arange(len(undecided)) == formulas.chaos.central_node)

        keys = *self.profiles, *self.distribution, *formulas.entries(self._mass_key)
        groups = [nodes for nodes in formulas.equivalent_nodes(*keys) if undecided[nodes].any()]
        distribution_at = functools.lru_cache(8)(self.distribution_at)
        alike = formulas.first_equivalent(*self.distribution)
        for nodes in with_progress(groups, f"checking {self.name} for delta-f"):
            node = nodes[0]
            thermal_speed = np.sqrt(self.mean_temperature[node] / self._mass[node])
            coverage = Coverage(
                self._relative_to_means(node, thermal_speed),
                self._sampling,
                distribution_at(alike[node]),
                width=self.outline["width"][node].min(),
                count=self._count / len(self._settings.plasma),
                cells=mesh.cells,
            )
            drift = self.mean_drift[node] / thermal_speed
            if coverage.fails_at_start():
                at_start[nodes] = True
            elif any(coverage.fails_at_walls(a, drift[a]) for a in walls):
                at_walls[nodes] = True
        return at_start, at_walls

    def _relative_to_means(self, node: int, thermal_speed: np.ndarray) -> LocalPlasma:
        """Return its profiles at the survey's points, in the terms of its mean plasma."""
        points = self._sampling.points
        values = {key: self._formulas.on_grid(key, points)(node) for key in self.profiles}
        drifts = [np.zeros(())] * len(self.temperature)
        for c, key in enumerate(self.drift):
            drifts[c] = (values[key] - self.mean_drift[node, c]) / thermal_speed[c]
        means = zip(self.temperature, self.mean_temperature[node], strict=True)
        density = values[self.density]
        return LocalPlasma(
            density / density.mean(), drifts, [values[key] / mean for key, mean in means]
        )
