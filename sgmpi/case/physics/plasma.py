"""The plasma at the start, at every node: checked, and reduced to what a run needs of it."""

from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from sgmpi.case.formulas.narrow_features import narrow_feature
from sgmpi.case.formulas.sampling import Sampling
from sgmpi.case.formulas.signs import LARGEST
from sgmpi.case.physics.applied_fields import AppliedFields
from sgmpi.case.physics.box import ALL_NODES
from sgmpi.case.physics.component import Component
from sgmpi.case.physics.evaluation import Formulas
from sgmpi.case.physics.first_fields import speed_gains
from sgmpi.case.physics.species import Species
from sgmpi.errors import InputError
from sgmpi.mesh import Mesh
from sgmpi.text import with_progress

if TYPE_CHECKING:
    from sgmpi.case.schema.settings import Settings

MOST_VALUES = 10**8  # in one array over the cells, or over those and the nodes
_MOST_KEPT = 2**18  # values of the background
_BACKGROUND = "field.background"


class InitialPlasma:
    """All of the components and species at t = 0. Making one checks their formulas.

    A formula is worked out once for each set of values of the inputs that it uses.

    Attributes
    ----------
    components : list of Component
        One for each [[plasma]] table.
    species : list of Species
        Those that have a component, or that a wall or a source makes.
    species_of : ndarray
        The index of each component's species.
    profiles : list of str
        The keys of all the formulas that may vary in space, the background's included.
    sampling : Sampling
        The points at which a run samples those formulas.
    surveyed : Sampling
        The points at which the checks sample them. On a very large mesh these are fewer.
    net_charge : float
        The mean charge density, at the node where it is farthest from zero.
    highest_density, plasma_frequency : float
        The highest in any cell, at any node.
    """

    def __init__(self, settings: "Settings", formulas: Formulas, applied: AppliedFields) -> None:
        self.formulas = formulas
        self._settings = settings
        self._applied = applied
        self._chaos = formulas.chaos
        self._box = formulas.box
        self._mesh = formulas.box.mesh

        self.components = [Component(settings, formulas, j) for j in range(len(settings.plasma))]
        names = [each.species or "" for each in settings.plasma]
        self.species_of = np.array([settings.species_names.index(name) for name in names], int)
        self.species: list[Species] = []
        for name in settings.species_names:
            own = {j: each for j, each in enumerate(self.components) if names[j] == name}
            self.species.append(Species(name, formulas, own))
        self.profiles = formulas.entries(_BACKGROUND)
        for component in self.components:
            self.profiles += component.profiles

        self._axes_used = formulas.axes(*self.profiles) or {"x"}
        self.sampling = Sampling(self._mesh, self._axes_used, self._chaos.nodes, MOST_VALUES)
        self.surveyed = self._coarse_sampling(self._mesh)
        self._survey()

    def _coarse_sampling(self, mesh: Mesh) -> Sampling:
        """Return a sampling that takes little memory, so that too large a case can be refused."""
        nodes = self._chaos.nodes
        most_cells = min(2**24 // nodes, 2**22) if len(self._axes_used) > 1 else MOST_VALUES
        return Sampling(mesh, self._axes_used, nodes, most_cells)

    def _survey(self) -> None:
        """Sample every formula, refuse what is not physical, and find the plasma's scales."""
        charge = np.zeros(())
        for species in with_progress(self.species, "checking the species"):
            density = species.survey(self.surveyed)
            charge = charge + density * self._mesh.broadcast_nodes(species.charge)
        if not self._settings.source:
            self._check_not_empty()
        if not self._settings.kinetic:
            groups = self.formulas.equivalent_nodes(*self.profiles)
            for nodes in with_progress(groups, "checking the fluid"):
                self._check_fluid(nodes[0])

        fixed_charge = self.fixed_charge_on(self.surveyed)
        # The run is spared working it out again, unless that would send much to every rank.
        kept = not self.surveyed.coarsened and fixed_charge.size <= _MOST_KEPT
        self._fixed_charge = fixed_charge if kept else None
        charge += fixed_charge
        net = charge.reshape(len(charge), -1).mean(axis=1)
        self.net_charge = float(net[abs(net).argmax()])
        self.rescale()
        has_field = self._settings.field.solver != "none"
        if has_field and not (self._mesh.periodic or self._mesh.has_conductors):
            self.refuse_net_charge("symmetry planes")

        gains = speed_gains(
            self.species,
            charge,
            self._box,
            self._applied,
            square_charges=(self.number * self.charges**2).sum(axis=0),
            self_field=has_field,
        )
        for species, gain in zip(self.species, gains, strict=True):
            species.speed_gain = gain

    @property
    def hottest(self) -> np.ndarray:
        """The highest temperature that any species starts or enters with, as (node,)."""
        return np.max([each.hottest for each in self.species], axis=0)

    def rescale(self) -> None:
        """Find the plasma's highest density and frequency, from those of its species."""
        self.highest_density = max(float(each.highest_density.max()) for each in self.species)
        squares = (each.highest_density * each.charge**2 / each.mass for each in self.species)
        self.plasma_frequency = float(np.max(sum(squares))) ** 0.5

    def refuse_net_charge(self, enclosure: str) -> None:
        """Raise `InputError` if the plasma is not neutral. `enclosure` names what surrounds it."""
        if abs(self.net_charge) > 1e-6 * self.highest_density:
            amount = self._settings.user_units.charge_density(self.net_charge, ".3g")
            raise InputError(
                f"walls: {enclosure} alone enclose a net charge, of mean density {amount}, whose "
                "field has nowhere to end; make it neutral, or give one wall a fixed potential"
            )

    def _check_not_empty(self) -> None:
        present = self.number.sum(axis=0) > 1 / LARGEST
        if not present.all():
            where = [*self._mesh.names, *self._chaos.describe(int(present.argmin()))]
            raise InputError(f"plasma.density: is zero at every {', '.join(where)}")

    def _check_fluid(self, node: int) -> None:
        """Refuse a fluid that has no density or no pressure in some cell."""
        density, momentum, energy = self.conserved(node)
        positive = 2 * density * energy > momentum**2 * (1 + 1e-12)
        if not positive.all():
            key = "plasma.temperature" if density.all() else "plasma.density"
            x = self._box.meshes[node].x.centres()[positive.argmin()]
            place = f"x = {self._settings.user_units.length(x, '.6g')}"
            where = ", ".join([place, *self._chaos.describe(node)])
            raise InputError(f"{key}: a fluid needs it positive, and it is zero at {where}")

    def narrow_features(self) -> list[str]:
        """Return a note on each formula that is too fine to sample.

        Three nodes are searched: the likeliest, the first and the last.
        """
        chaos = self._chaos
        units = self._settings.user_units
        notes = []
        varying = [key for key in self.profiles if self.formulas.axes(key)]
        for key in with_progress(varying, "checking the formulas"):
            nodes = self.formulas.first_equivalent(key)[[chaos.central_node, 0, -1]]
            for node in np.unique(nodes):
                sampling = self._coarse_sampling(self._box.meshes[node])
                found = narrow_feature(self.formulas[key], chaos.node(node), sampling, units)
                if found:
                    spacing = units.length(found.spacing, ".2g")
                    notes.append(
                        f"{key}: is finer than can be sampled near {found.place}, so the run "
                        f"starts from a wrong profile there. Samples are {spacing} "
                        "apart: widen it, or shorten the domain"
                    )
                    break
        return notes

    def fixed_charge(self, nodes: slice, planes: range) -> np.ndarray:
        """Return the background's charge density at some nodes, in some planes along x.

        It has its sign, and is (node, *cells). Along an axis on which it is constant it has length
        1, as it does along x if there are no planes.
        """
        planes = planes or range(1)
        if self._fixed_charge is not None:
            return self._mesh.in_planes(self._fixed_charge[nodes], planes)
        return self.fixed_charge_on(self.sampling.in_planes(planes), nodes)

    def fixed_charge_on(self, sampling: Sampling, nodes: slice = ALL_NODES) -> np.ndarray:
        """Return the background's charge density in a sampling's cells, as (node, *cells).

        If the case gives no background, it is the uniform one that makes the plasma neutral.
        """
        if _BACKGROUND not in self.formulas:
            moving = np.sum([each.charge * each.number for each in self.species], axis=0)
            return self._mesh.broadcast_nodes(-moving / self._box.volume)[nodes]
        at_node = self.formulas.on_grid(_BACKGROUND, sampling.points)
        distinct, index = np.unique(
            self.formulas.first_equivalent(_BACKGROUND)[nodes], return_inverse=True
        )
        # Without [species] the particles' charge is 1, so the background's is the opposite.
        sign = 1 if self._settings.species else -1
        each = with_progress(distinct, "checking the ions")
        return np.array([sign * sampling.cell_average(at_node(node)) for node in each])[index]

    @cached_property
    def number(self) -> np.ndarray:
        """The integral of each component's density, as (component, node)."""
        return np.array([component.number for component in self.components]).reshape(
            -1, self._chaos.nodes
        )

    @cached_property
    def charges(self) -> np.ndarray:
        """The charge of one particle of each component, as (component, node)."""
        return np.array([each.charge for each in self.species])[self.species_of]

    @cached_property
    def masses(self) -> np.ndarray:
        """The mass of one particle of each component, as (component, node)."""
        return np.array([each.mass for each in self.species])[self.species_of]

    @property
    def axisymmetric(self) -> bool:
        """Whether nothing tells the directions across x apart."""
        plain = all(len(each.drift) == len(set(each.temperature)) == 1 for each in self.components)
        along_x = len(self._applied.electric) < 2 and not self._applied.magnetic[:, 1:].any()
        return plain and along_x and self._mesh.dimensions == 1 and not self._settings.source

    @property
    def fit_for_delta_f(self) -> np.ndarray:
        """Whether each component can run with delta-f at each node, as (component, node)."""
        reasons = [list(each.unfit_for_delta_f.values()) for each in self.components]
        return ~np.any(reasons, axis=1)

    def conserved(self, node: int) -> np.ndarray:
        """Return a fluid's cell averages of mass, momentum and energy at a node, as (3, cell)."""
        d = self._settings.domain.velocity_dimensions
        points = self.sampling.points
        totals = np.zeros((3, len(points["x"])))
        for component in self.components:
            n, u, t = (self.formulas.at_points(key, node, points) for key in component.profiles)
            for total, part in zip(totals, (n, n * u, n * (u * u + d * t) / 2), strict=True):
                total += part
        averages = np.array([self.sampling.cell_average(total) for total in totals])
        return averages + np.zeros(self._mesh.shape)

    @property
    def speed(self) -> float:
        """A speed along any axis that few particles exceed at the start."""
        return max(each.speed for each in self.species)

    def velocity_window(self, species: Species) -> tuple[float, float]:
        """Return the range of velocities along x that a species' phase space shows."""
        given = self._settings.output.velocity
        if isinstance(given, Mapping):
            given = given.get(species.name)
        turned = bool(self._applied.magnetic[:, 1:].any())
        return given or species.window(reflected=self._mesh.x.walled, turned=turned)
