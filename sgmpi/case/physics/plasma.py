"""The plasma at the start, at every node: checked, and reduced to what a run needs of it."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from sgmpi.case.formulas.narrow_features import narrow_feature
from sgmpi.case.formulas.sampling import Sampling
from sgmpi.case.physics.applied_fields import AppliedFields
from sgmpi.case.physics.component import Component
from sgmpi.case.physics.evaluation import Formulas
from sgmpi.case.physics.species import Species
from sgmpi.case.schema.settings import Settings
from sgmpi.case.schema.table import LARGEST
from sgmpi.errors import InputError
from sgmpi.mesh import Mesh
from sgmpi.text import with_progress

MOST_VALUES = 10**8  # of an array over the nodes and the cells
_BACKGROUND = "field.background"


class InitialPlasma:
    """A formula is worked out once for each set of values of the inputs that it uses."""

    def __init__(self, settings: Settings, formulas: Formulas, applied: AppliedFields) -> None:
        self._settings, self.formulas, self._applied = settings, formulas, applied
        self._chaos, self._box, self._mesh = formulas.chaos, formulas.box, formulas.box.mesh
        self.components = [Component(settings, formulas, j) for j in range(len(settings.plasma))]
        names = [each.species or "" for each in settings.plasma]
        self.species = [
            Species(
                name, formulas, {j: c for j, c in enumerate(self.components) if names[j] == name}
            )
            for name in settings.species_names
        ]
        self.species_of = np.array([settings.species_names.index(name) for name in names])
        own = (key for component in self.components for key in component.profiles)
        self.profiles = [*formulas.entries(_BACKGROUND), *own]

        self._used = formulas.axes(*self.profiles) or {"x"}
        self.sampling = Sampling(self._mesh, self._used, self._chaos.nodes, MOST_VALUES)
        self.surveyed = self._coarse_sampling(self._mesh)
        self._survey()

    def _coarse_sampling(self, mesh: Mesh) -> Sampling:
        """A check must take little memory, or a case that is too large could not be refused."""
        nodes = self._chaos.nodes
        most = min(2**24 // nodes, 2**22) if len(self._used) > 1 else MOST_VALUES
        return Sampling(mesh, self._used, nodes, most)

    @cached_property
    def fixed_charge(self) -> np.ndarray:
        """The background's charge density on the mesh, with its sign, at each node."""
        return self.fixed_charge_on(self.sampling)

    def fixed_charge_on(self, sampling: Sampling) -> np.ndarray:
        if _BACKGROUND not in self.formulas:
            moving = np.sum([each.charge * each.number for each in self.species], axis=0)
            return self._mesh.broadcast_nodes(-moving / self._box.volume)
        at = self.formulas.on_grid(_BACKGROUND, sampling.points)
        nodes, places = np.unique(self.formulas.first_equivalent(_BACKGROUND), return_inverse=True)
        sign, nodes = 1 if self._settings.species else -1, with_progress(nodes, "checking the ions")
        return np.array([sign * sampling.cell_average(at(node)) for node in nodes])[places]

    @cached_property
    def number(self) -> np.ndarray:
        """The integral of each component's density, as (component, node)."""
        return np.array([component.number for component in self.components])

    @cached_property
    def charges(self) -> np.ndarray:
        """Of a particle of each component, as (component, node)."""
        return np.array([each.charge for each in self.species])[self.species_of]

    @cached_property
    def masses(self) -> np.ndarray:
        return np.array([each.mass for each in self.species])[self.species_of]

    @property
    def axisymmetric(self) -> bool:
        """Whether nothing tells the directions across x apart."""
        plain = all(len(each.drift) == len(set(each.temperature)) == 1 for each in self.components)
        along_x = len(self._applied.electric) < 2 and not self._applied.magnetic[:, 1:].any()
        return plain and along_x and self._mesh.dimensions == 1

    @property
    def fit_for_delta_f(self) -> np.ndarray:
        """(component, node)."""
        return ~np.any([list(c.unfit_for_delta_f.values()) for c in self.components], axis=1)

    def conserved(self, node: int) -> np.ndarray:
        """A fluid's cell averages of mass, momentum and energy, as (3, cell)."""
        d, sampling = self._settings.domain.velocity_dimensions, self.sampling
        total = np.zeros((3, len(sampling.points["x"])))
        for each in self.components:
            n, u, t = (self.formulas.at_points(key, node, sampling.points) for key in each.profiles)
            for row, part in zip(total, (n, n * u, n * (u * u + d * t) / 2), strict=True):
                row += part
        return np.array([sampling.cell_average(row) for row in total]) + np.zeros(self._mesh.shape)

    def narrow_features(self) -> list[str]:
        """A note on each formula that is too fine to sample, at the likeliest node or a corner."""
        chaos, notes = self._chaos, []
        for key in with_progress(self.profiles, "checking the formulas"):
            nodes = self.formulas.first_equivalent(key)[[chaos.central_node, 0, -1]]
            for node in np.unique(nodes) if self.formulas.axes(key) else ():
                sampling = self._coarse_sampling(self._box.meshes[node])
                if found := narrow_feature(self.formulas[key], chaos.node(node), sampling):
                    notes.append(
                        f"{key}: is finer than can be sampled near {found.place}, so the run "
                        f"starts from a wrong profile there. Samples are {found.spacing:.2g} "
                        "apart: widen it, or shorten the domain"
                    )
                    break
        return notes

    def _survey(self) -> None:
        charge = np.zeros(())
        for species in with_progress(self.species, "checking the species"):
            charge = charge + species.survey(self.surveyed) * self._mesh.broadcast_nodes(
                species.charge
            )
        if not (present := self.number.sum(axis=0) > 1 / LARGEST).all():
            everywhere = f"every {', '.join(self._mesh.names)}{self._at(int(present.argmin()))}"
            raise InputError(f"plasma.density: is zero at {everywhere}")
        if not self._settings.kinetic:
            for nodes in with_progress(
                self.formulas.equivalent_nodes(*self.profiles), "checking the fluid"
            ):
                self._check_fluid(nodes[0])

        charge += (fixed := self.fixed_charge_on(self.surveyed))
        if not self.surveyed.coarsened:
            self.fixed_charge = fixed
        net = charge.reshape(len(charge), -1).mean(axis=1)
        self.net_charge = float(net[abs(net).argmax()])
        self.highest_density = max(float(each.highest_density.max()) for each in self.species)
        squares = (each.highest_density * each.charge**2 / each.mass for each in self.species)
        self.plasma_frequency = float(np.max(sum(squares))) ** 0.5  # the highest
        self._boost(self._field_swing(charge))

    def _boost(self, swing: np.ndarray) -> None:
        """Tell each species what speed the first fields can give it."""
        stiffness = (self.number * self.charges**2).sum(axis=0) / self._box.volume
        for each in self.species:
            each.boost += self._applied.impulse * abs(each.charge) / each.mass / 2
            if self._settings.field.solver != "none":
                others = (other.free_energy for other in self.species if other is not each)
                energy = 2 * abs(each.charge) * self._applied.voltage + sum(others) / 4
                ringing = abs(each.charge) * swing / 2 / np.maximum(stiffness, 1e-300) ** 0.5
                each.boost += (ringing + np.sqrt(energy)) / np.sqrt(each.mass)

    def _field_swing(self, charge: np.ndarray) -> np.ndarray:
        """The most that the field could change along any line of cells, as (node,)."""
        swings = []
        for a, axis in enumerate(self._mesh.axes, 1):
            line = charge if axis.conducting else charge - charge.mean(axis=a, keepdims=True)
            if line.shape[a] > 1:
                swing = np.ptp(np.cumsum(line, axis=a), axis=a) * axis.length / line.shape[a]
            else:
                swing = abs(line) * (axis.length - axis.spacing)
            swings.append(swing.reshape(len(charge), -1).max(axis=1) * self._box.stretch[a - 1])
        return np.max(swings, axis=0)

    def _check_fluid(self, node: int) -> None:
        n, momentum, energy = self.conserved(node)
        if not (sound := 2 * n * energy > momentum**2 * (1 + 1e-12)).all():
            x = self._box.meshes[node].x.centres()[sound.argmin()]
            place = self._settings.user_units.length(x, ".6g")
            raise InputError(
                f"plasma.{'temperature' if n.all() else 'density'}: a fluid needs it positive, "
                f"and it is zero at x = {place}{self._at(node)}"
            )

    def _at(self, node: int) -> str:
        return "".join(f", {each}" for each in self._chaos.describe(node))

    @property
    def speed(self) -> float:
        """A speed along any axis that few particles pass at the start."""
        return max(each.speed for each in self.species)

    def velocity_window(self, species: Species) -> tuple[float, float]:
        """Along x."""
        given = self._settings.output.velocity
        given = given.get(species.name) if isinstance(given, Mapping) else given
        turned = bool(self._applied.magnetic[:, 1:].any())
        return given or species.window(self._mesh.x.mirrored, turned)
