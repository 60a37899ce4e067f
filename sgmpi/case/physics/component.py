"""One [[plasma]] table at every node: its formulas' keys, and what their values come to."""

import functools
from typing import TYPE_CHECKING

import numpy as np

from sgmpi.case.formulas.sampling import Sampling
from sgmpi.case.physics.coverage import Coverage, LocalPlasma
from sgmpi.case.physics.distribution import Outline, VelocityDistribution
from sgmpi.case.physics.evaluation import Formulas
from sgmpi.case.physics.periodic_seam import jump_at_seam
from sgmpi.text import with_progress

if TYPE_CHECKING:
    from sgmpi.case.schema.settings import Settings


class Component:
    """The population that one [[plasma]] table describes. `index` is that table's place.

    The attributes from `number` on are filled in by `survey`, which samples the formulas over the
    box. Arrays have the shape (node,) unless another is given.

    Attributes
    ----------
    density : str
        The key of its density among the case's formulas.
    drift, temperature : list of str
        The keys for each velocity component. The drift may have fewer, and the rest are zero.
    profiles : list of str
        All of those keys, each once, with the density first.
    distribution : list of str
        The key of its velocity distribution. The list is empty for a Maxwellian.
    outline : dict of ndarray
        Each field of that distribution's `Outline`, as (node, velocity component).
    number : ndarray
        The integral of its density over the box.
    mean_drift, mean_temperature : ndarray
        The means over its particles, as (node, velocity component).
    thinnest, coldest : ndarray
        Its least density and its least temperature, as shares of their means.
    lowest_velocity, highest_velocity : ndarray
        The velocities between which nearly all of its particles lie, as (node, velocity component).
    seam : str or None
        A note for the user, if its density jumps where a periodic axis wraps round.
    """

    def __init__(self, settings: "Settings", formulas: Formulas, index: int) -> None:
        self._settings = settings
        self._formulas = formulas
        self._count = settings.particles.count or 1
        self._mass_key = f"species.{settings.plasma[index].species or ''}.mass"
        nodes = formulas.chaos.nodes
        dimensions = settings.domain.velocity_dimensions

        self.name = f"plasma[{index}]"
        self.density = f"{self.name}.density"
        self.drift = formulas.entries(f"{self.name}.drift")
        self.temperature = formulas.entries(f"{self.name}.temperature")
        if len(self.temperature) == 1:
            self.temperature *= dimensions
        self.profiles = list(dict.fromkeys([self.density, *self.drift, *self.temperature]))
        self.distribution = formulas.entries(f"{self.name}.distribution")

        self.number = np.zeros(nodes)
        self.mean_drift = np.zeros((nodes, dimensions))
        self.mean_temperature = np.zeros((nodes, dimensions))
        self.thinnest = np.ones(nodes)
        self.coldest = np.ones(nodes)
        self.lowest_velocity = np.full((nodes, dimensions), np.inf)
        self.highest_velocity = np.full((nodes, dimensions), -np.inf)
        self.seam: str | None = None

        self._refined = False  # whether its distribution needs a refined table at any node
        self.outline = self._outline()

    @functools.cached_property
    def _mass(self) -> np.ndarray:
        if self._mass_key in self._formulas:
            return self._formulas.at_nodes(self._mass_key)
        return np.ones(self._formulas.chaos.nodes)

    @property
    def _only_density_varies(self) -> bool:
        return not self._formulas.axes(*self.drift, *self.temperature)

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

    def survey(self, sampling: Sampling, density: np.ndarray, screening: np.ndarray) -> None:
        """Work out its means and extremes from the formulas' values at the sampling's points.

        The cell averages of its density n are added to `density`, and those of n / T to
        `screening`. Both have the shape (node, *cells of the sampling's mesh).
        """
        self._sampling = sampling
        formulas = self._formulas
        space = tuple(range(-sampling.mesh.dimensions, 0))
        # Where only the density varies in space, the inputs of the others cost nothing more.
        if self._only_density_varies:
            sampled = [self.density]
            groups = formulas.equivalent_nodes(self.density)
        else:
            sampled = self.profiles
            others = *formulas.entries(self._mass_key), *self.distribution
            groups = formulas.equivalent_nodes(*sampled, *others)
        on_grid = {key: formulas.on_grid(key, sampling.points) for key in sampled}
        uniform = {key: formulas.at_nodes(key) for key in self.profiles if key not in sampled}

        for nodes in with_progress(groups, f"checking {self.name}"):
            values = {key: at_node(nodes[0]) for key, at_node in on_grid.items()}
            values |= {key: np.expand_dims(each[nodes], space) for key, each in uniform.items()}
            n = values[self.density]
            self.number[nodes] = n.mean() * formulas.box.volume[nodes]
            self.thinnest[nodes] = n.min() / (n.mean() or 1)
            self.seam = self.seam or self._seam_note(n, nodes[0])
            average = sampling.cell_average(n)
            density[nodes] += average

            # The Debye length goes by the narrowest peak in any velocity component.
            squares = self._by_component(self.outline["width"][nodes] ** 2)
            pairs = zip(self.temperature, squares, strict=True)
            coldest = functools.reduce(np.minimum, (values[key] * square for key, square in pairs))
            if self._only_density_varies:
                screening[nodes] += np.where(average > 0, average / coldest, 0)
            else:
                screening[nodes] += sampling.cell_average(np.where(n > 0, n / coldest[0], 0))
            self._survey_velocities(nodes, values)

    def _by_component(self, values: np.ndarray) -> np.ndarray:
        """Turn a group's (node, velocity component) into (velocity component, node, *space).

        If the drift or the temperature varies in space, the group's nodes agree, so one is kept.
        """
        distinct = values if self._only_density_varies else values[:1]
        return np.expand_dims(distinct.T, tuple(range(-self._sampling.mesh.dimensions, 0)))

    def _survey_velocities(self, nodes: np.ndarray, values: dict[str, np.ndarray]) -> None:
        """Find the means and extremes of drift and temperature, from a group of nodes' profiles."""
        space = tuple(range(-self._sampling.mesh.dimensions, 0))
        n = values[self.density]
        uniform = self._only_density_varies
        filled = n.any() if uniform else n > 0
        mean_density = n.mean() or 1
        root_mass = np.sqrt(self._mass[nodes, None])
        behind = self._by_component(self.outline["low"][nodes] / root_mass)
        ahead = self._by_component(self.outline["high"][nodes] / root_mass)

        def mean_over_particles(profile: np.ndarray) -> np.ndarray:
            return (profile if uniform else profile * n / mean_density).mean(axis=space)

        for c, key in enumerate(self.temperature):
            temperature = values[key]
            drift = values[self.drift[c]] if c < len(self.drift) else 0 * temperature
            self.mean_drift[nodes, c] = mean_over_particles(drift)
            self.mean_temperature[nodes, c] = mean_over_particles(temperature)
            mean = np.maximum(self.mean_temperature[nodes, c], 1e-300)
            least = temperature.min(axis=space) / mean
            self.coldest[nodes] = np.minimum(self.coldest[nodes], least)
            low = drift + behind[c] * np.sqrt(temperature)
            high = drift + ahead[c] * np.sqrt(temperature)
            self.lowest_velocity[nodes, c] = np.where(filled, low, np.inf).min(axis=space)
            self.highest_velocity[nodes, c] = np.where(filled, high, -np.inf).max(axis=space)

    def _seam_note(self, density: np.ndarray, node: int) -> str | None:
        """Return a note if these samples of its density jump where a periodic axis wraps round."""
        mesh = self._formulas.box.meshes[node]
        jump = jump_at_seam(density, mesh)
        if jump is None:
            return None
        units = self._settings.user_units
        axis = mesh.axes[jump.axis]
        ends = f"{units.length(axis.high, '.4g')} to {units.length(axis.low, '.4g')}"
        where = [f"{mesh.names[jump.axis]} = {ends}"]
        if self._formulas.inputs(self.density):
            where += self._formulas.chaos.describe(node)
        return (
            f"{self.density}: jumps by {units.density(jump.size, '.3g')} at the periodic seam, "
            f"from {', '.join(where)}, which stirs up short waves. A wave must fit the box, as "
            "with 2*pi/k"
        )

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
        walls = [a for a, axis in enumerate(mesh.axes) if axis.walled]
        if self._only_density_varies:
            # Unless a wall changes the velocities, f0 / g is the mean density over the local one.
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
