"""The gases at every node, with each cross section on a common grid of energies."""

import math
from collections import Counter
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from sgmpi.case.physics.applied_fields import AppliedFields
from sgmpi.case.physics.plasma import InitialPlasma
from sgmpi.errors import InputError

if TYPE_CHECKING:
    from sgmpi.case.schema.settings import Settings

# The grid starts at this power of two, in eV, and has so many even steps to each next power.
LOWEST_OCTAVE, STEPS_AN_OCTAVE = -20, 128
_TOP_OCTAVES = 11, 17  # It ends between 2 keV and 131 keV.
_MOST_VALUES = 2**25  # in all the tables
_LARGEST_CROSS_SECTION = 1e-13  # m², at 1 eV or more


def energy_grid(top_octave: int, steps: int = STEPS_AN_OCTAVE) -> np.ndarray:
    """Return the grid's energies. The index of any energy can be read off its bits."""
    octaves, parts = np.divmod(np.arange((top_octave - LOWEST_OCTAVE) * steps + 1), steps)
    return np.ldexp(1 + parts / steps, octaves + LOWEST_OCTAVE)


class Gas(NamedTuple):
    """One gas. Arrays begin with the node."""

    name: str
    density: np.ndarray  # at the cells' centres, with a length of 1 along an axis where it is even
    temperature: np.ndarray
    mass: np.ndarray

    @property
    def peak_density(self) -> np.ndarray:
        return self.density.reshape(len(self.density), -1).max(axis=1)


class Process(NamedTuple):
    """One kind of collision, between a species and a gas. Energies are in eV, and areas in m²."""

    name: str
    gas: int
    species: int
    kind: str
    made: int  # the species of the ion that it makes, or -1
    loss: np.ndarray  # (node,)
    shapes: np.ndarray  # (shape, energy): the different cross sections that the nodes have
    shape: np.ndarray  # (node,): which of those it is
    factor: np.ndarray  # (node,): and what that is multiplied by
    span: tuple[float, float]  # the energies at which it is tabulated

    def cross_sections(self, energies: np.ndarray, nodes: Any = slice(None)) -> np.ndarray:
        """Return it on the grid, whose energies are given, as (node, energy)."""
        above = energies >= self.loss[nodes, None]
        return self.shapes[self.shape[nodes]] * self.factor[nodes, None] * above


class Gases:
    """All that [gas] says, checked at every node.

    Making one widens each species' scales by the speeds that its collisions give it.

    Attributes
    ----------
    members : list of Gas
    processes : list of Process
        They are in the order of their species, and then of their gases.
    energies : ndarray
        The grid, in eV. It reaches far beyond what the case's voltages can give.
    held_back : set of int
        The species whose collisions limit the speed that an applied field gives them.
    electronvolt : float
        The size of 1 eV in the case's units.
    rate_unit : float
        The collision rate at a unit of density and of speed, for a cross section of 1 m².
    """

    def __init__(self, settings: "Settings", plasma: InitialPlasma, applied: AppliedFields) -> None:
        assert settings.gas and settings.units
        si, self._plasma, self._formulas = settings.units.si, plasma, plasma.formulas
        self._names, self._area = settings.species_names, si.names["metre"] ** 2
        self.electronvolt, self.rate_unit = si.names["eV"], si.density * si.debye_length
        most = max(
            (abs(each.charge) * applied.voltage + each.mass * each.initial_speed**2 / 2).max()
            for each in plasma.species
        )
        top = np.clip(math.ceil(math.log2(1 + 4 * most / self.electronvolt)), *_TOP_OCTAVES)
        self.energies = energy_grid(int(top))
        self.members = [self._gas(name) for name in settings.gas]
        found = [each for j, gas in enumerate(settings.gas.values()) for each in self._of(j, gas)]
        self.processes = _with_unique_names(sorted(found, key=lambda each: each.species))
        if not self.processes:
            raise InputError("gas: has no process for any species that the run has particles of")
        for process in self.processes:
            self._check_charges(process)
            self._widen(process)
        self.held_back: set[int] = set()
        for index in {each.species for each in self.processes} if applied.impulse else ():
            self._limit_gain(index, applied)

    def _gas(self, name: str) -> Gas:
        formulas, key = self._formulas, f"gas.{name}"
        mesh, nodes = formulas.box.mesh, formulas.chaos.nodes
        at = formulas.on_grid(f"{key}.density", mesh.centres())
        if at(0).size * nodes > _MOST_VALUES:
            raise InputError(
                f"{key}.density: varies over {at(0).size:,} cells at {nodes:,} nodes, and their "
                f"product may be at most {_MOST_VALUES:,}; lower domain.cells or chaos.order"
            )
        temperature, mass = (formulas.at_nodes(f"{key}.{k}") for k in ("temperature", "mass"))
        return Gas(name, np.array([at(node) for node in range(nodes)]), temperature, mass)

    def _of(self, gas: int, entry: Any) -> Iterator[Process]:
        """Yield a gas's processes, but for those of a species that has no particles."""
        formulas, key = self._formulas, f"gas.{self.members[gas].name}"
        ones = np.ones(formulas.chaos.nodes)

        def process(each: Any, **cross_section: Any) -> Process:
            product = getattr(each, "product", None) or entry.product
            made = {"ionization": entry.ion, "attachment": product}.get(each.kind)
            return Process(
                name=f"{each.species} + {self.members[gas].name}: {each.name or each.kind}",
                gas=gas,
                species=self._names.index(each.species),
                kind=each.kind,
                made=self._names.index(made) if made else -1,
                **cross_section,
            )

        for each in entry.from_file:
            if each.species in self._names:
                rows, scale = each.energy.values, f"{key}.scale.{each.kind}"
                at = np.maximum(self.energies, each.loss)
                yield process(
                    each,
                    loss=each.loss * ones,
                    shapes=np.interp(at, rows, each.cross_section.values)[None],
                    shape=np.zeros(len(ones), int),
                    factor=formulas.at_nodes(scale) if scale in formulas else ones,
                    span=(rows[0], min(rows[-1], self.energies[-1])),
                )
        for j, each in enumerate(entry.process or ()):
            if each.species in self._names:
                yield process(each, factor=ones, **self._tabulate(f"{key}.process[{j}]"))

    def _tabulate(self, entry: str) -> dict[str, Any]:
        """Return the loss, shapes and span of a process whose cross section is a formula."""
        formulas, key = self._formulas, f"{entry}.cross_section"
        losses = formulas.entries(f"{entry}.loss")
        loss = formulas.at_nodes(losses[0]) if losses else np.zeros(formulas.chaos.nodes)
        firsts, shape = np.unique(formulas.first_equivalent(key, *losses), return_inverse=True)
        shapes, end = [], self.energies[-1]
        for node in firsts:
            # A fit may have no value below its threshold.
            points = {
                "energy": np.maximum(self.energies * self.electronvolt, loss[node] * (1 + 1e-12))
            }
            arguments = {**points, **formulas.chaos.node(node)}
            values = formulas[key](**arguments) + 0 * self.energies
            shapes.append(formulas.checked(key, node, values, points) / self._area)
            for table, argument in formulas[key].table_calls():
                beyond = self.energies[
                    argument(**arguments) + 0 * self.energies > table.x.values[-1]
                ]
                end = min(end, beyond.min(initial=end))
        if np.max(shapes, axis=0)[self.energies >= 1].min() > _LARGEST_CROSS_SECTION:
            size, example = f"{np.max(shapes):.1g} m^2", '"1e-20*metre^2"'
            raise InputError(f"{key}: is {size}, which no atom has; write it as in {example}")
        loss = loss / self.electronvolt
        return {"loss": loss, "shapes": np.array(shapes), "shape": shape, "span": (loss.min(), end)}

    def _check_charges(self, process: Process) -> None:
        """Refuse an ion whose charge is not the one that its process leaves over."""
        if process.made < 0:
            return
        own, made = (self._plasma.species[each] for each in (process.species, process.made))
        needed = own.charge if process.kind == "attachment" else -own.charge
        by_an_ion = process.kind == "ionization" and (needed <= 0).any()
        if by_an_ion or not np.allclose(made.charge, needed):
            key = "product" if process.kind == "attachment" else "ion"
            raise InputError(
                f"gas.{self.members[process.gas].name}.{key}: {process.kind} by {own.name}, of "
                f"charge {own.charge[0]:g}, cannot make {made.name}, of charge {made.charge[0]:g}"
            )

    def _widen(self, process: Process) -> None:
        gas, species = self.members[process.gas], self._plasma.species
        for index in {process.species, process.made} - {-1}:
            lighter = np.minimum(species[index].mass, gas.mass)
            species[index].widen(4.5 * np.sqrt(gas.temperature / lighter), gas.temperature)
        own = species[process.species]  # A field heats it until its losses set in.
        own.widen(np.sqrt(4 * process.loss * self.electronvolt / own.mass), 0 * gas.temperature)

    def _limit_gain(self, index: int, applied: AppliedFields) -> None:
        """Lower the speed that an applied field should give, to where losses balance it."""
        species = self._plasma.species[index]
        free = applied.impulse * abs(species.charge) / species.mass / 2
        node, speeds = self._formulas.chaos.central_node, np.geomspace(1e-5, 1, 200)
        speeds *= np.sqrt(2 * self.energies[-1] * self.electronvolt / species.mass[node])
        frequency, lost = np.zeros((2, len(speeds)))
        for each in (each for each in self.processes if each.species == index):
            gas, mass = self.members[each.gas], species.mass[node]
            energy = self.energy_of_unit_speed(each)[node] * speeds**2
            size = np.interp(energy, self.energies, each.cross_sections(self.energies, [node])[0])
            rate = gas.density[node].min() * self.rate_unit * size * speeds
            recoil = 2 * mass / (mass + gas.mass[node]) * energy
            frequency += rate
            lost += rate * (recoil + each.loss[node]) * self.electronvolt
        heating = (species.charge[node] * applied.strongest_electric) ** 2 / species.mass[node]
        balanced = speeds[lost * frequency >= heating].min(initial=np.inf)
        if np.isfinite(balanced):
            self.held_back.add(index)
            species.speed_gain = species.speed_gain - free
            species.widen(3 * balanced + 0 * free, 0 * free)

    def energy_of_unit_speed(self, process: Process) -> np.ndarray:
        """Return the energy in the centre-of-mass frame at a relative speed of 1, as (node,)."""
        own, atom = self._plasma.species[process.species].mass, self.members[process.gas].mass
        return own * atom / (own + atom) / 2 / self.electronvolt

    def frequencies(self, species: int, gas: int, node: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the relative speeds of the grid, and a species' collision frequency at each.

        That is where the gas is densest. The species must have a process in that gas.
        """
        own = [each for each in self.processes if (each.species, each.gas) == (species, gas)]
        speeds = np.sqrt(self.energies / self.energy_of_unit_speed(own[0])[node])
        following = np.append(self.energies[1:], np.inf)  # A row counts if a loss is before that.
        total = sum(
            p.shapes[p.shape[node]] * p.factor[node] * (following >= p.loss[node]) for p in own
        )
        return speeds, self.members[gas].peak_density[node] * self.rate_unit * total * speeds


def _with_unique_names(processes: list[Process]) -> list[Process]:
    """Tell processes of the same name apart by numbering them."""
    counts, seen, found = Counter(each.name for each in processes), Counter[str](), []
    for each in processes:
        seen[each.name] += 1
        name = f"{each.name} {seen[each.name]}" if counts[each.name] > 1 else each.name
        found.append(each._replace(name=name))
    return found
