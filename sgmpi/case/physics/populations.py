"""What an open run expects of its populations, and the weights that follow from that.

These are rough estimates, which only set the scales. The run thins a population that outgrows them.
They must not depend on time.end, which a resumed run may change.
"""

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

import numpy as np

from sgmpi.boundaries import WALL_NAMES
from sgmpi.case.physics.applied_fields import AppliedFields
from sgmpi.case.physics.gases import Gases
from sgmpi.case.physics.plasma import InitialPlasma
from sgmpi.case.physics.sources import Source, SourceTable, sources_of
from sgmpi.case.physics.walls import WallRules
from sgmpi.case.schedule import MOST_STEPS, Schedule
from sgmpi.errors import InputError

if TYPE_CHECKING:
    from sgmpi.case.schema.settings import Settings

_TIMES = 120  # at which a source that varies is looked at
_MOST_LOOKS = 2**24  # values of one source, over those times
_MOST_STEPS_TRIED = 20_000
_FAR = 4.5  # thermal speeds, which few particles exceed


class Populations:
    """The walls, the sources and the weights of an open run.

    Making one widens each species' scales, such as its speed, by what the walls and sources bring.

    Attributes
    ----------
    walls : WallRules
    sources : list of Source
    subcycles : list of int
        The steps from one move of each species to its next.
    weight : ndarray
        The physical particles that one simulated particle stands for at first, as (species, node).
    """

    def __init__(
        self,
        settings: "Settings",
        plasma: InitialPlasma,
        applied: AppliedFields,
        schedule: Schedule,
        gases: Gases | None,
    ) -> None:
        formulas, species = plasma.formulas, plasma.species
        self._plasma, self._box, self._applied = plasma, formulas.box, applied
        self._processes = gases.processes if gases else []
        self._has_field = settings.field.solver != "none"
        self.walls = WallRules(settings, formulas)
        self.sources = sources_of(settings, formulas)
        entries = settings.species or {}
        self.subcycles = [entries[each.name].subcycle if each.name else 1 for each in species]
        self._peaks = [self._at_its_peak(each, schedule) for each in self.sources]

        self._add_temperatures()
        for source, peak in zip(self.sources, self._peaks, strict=True):
            self._check_direction(source, peak)
            self._add_source(source, peak)
        if self._has_field:
            self._expect_neutrality()
            hottest = plasma.hottest
            for each in species:  # A sheath gives even cold ions a few times that temperature.
                each.widen(np.sqrt(6 * abs(each.charge) * hottest / each.mass), 0 * hottest)
        plasma.rescale()
        if self._has_field:
            self._check_field_has_an_end(settings)
        self.weight = self._weights(settings.particles.count or 1)

    @staticmethod
    def _at_its_peak(source: Source, schedule: Schedule) -> SourceTable:
        """Return a source at the time when it gives most, of those that are looked at."""
        table = source.table()
        best = table(0.0)
        if not source.varies:
            return best

        def looks(steps: Iterable[float]) -> Iterator[tuple[float, SourceTable]]:
            for step in steps:
                try:
                    yield step, table(step * schedule.dt)
                except InputError:
                    if step <= schedule.steps:
                        raise
                    return

        affordable = _MOST_LOOKS // best.flow.size
        count = int(np.clip(affordable, 8, _TIMES))
        for step, found in looks(np.unique(np.geomspace(1, MOST_STEPS, count).round())):
            best = max(best, found, key=lambda each: each.flow.sum())
            if step > 1000 and best.flow.any():
                break
        if best.flow.any():
            return best
        # A short pulse may have fallen between those steps.
        every_step = looks(np.arange(min(_MOST_STEPS_TRIED, affordable)) + 0.5)
        return next((found for _, found in every_step if found.flow.any()), best)

    def _add_temperatures(self) -> None:
        """Widen each species' speeds by those with which the walls and sources give it."""
        species = self._plasma.species
        for each, temperature in zip(species, self.walls.temperature.max(axis=0), strict=True):
            each.widen(_FAR * np.sqrt(temperature / each.mass), temperature)
        for emission in self.walls.emissions:
            each = species[emission.emitted]
            each.widen(_FAR * np.sqrt(emission.temperature / each.mass), emission.temperature)
        for source, peak in zip(self.sources, self._peaks, strict=True):
            for index, drift, thermal in zip(source.species, *peak[1:], strict=True):
                speed = (abs(drift) + _FAR * thermal).max(axis=(1, 2))
                species[index].widen(speed, species[index].mass * thermal.max(axis=(1, 2)) ** 2)

    @staticmethod
    def _check_direction(source: Source, peak: SourceTable) -> None:
        """Refuse a source whose plasma drifts away from the box so fast that none of it enters."""
        if source.wall is None:
            return
        a, side = divmod(source.wall, 2)
        if ((2 * side - 1) * peak.drift[..., a] > _FAR * peak.thermal_speed[..., a]).all():
            sign = "negative" if side else "positive"
            raise InputError(
                f"{source.name}.drift: points out of the box, so nothing enters; at "
                f"{WALL_NAMES[source.wall]} an inward drift is {sign}"
            )

    def _add_source(self, source: Source, peak: SourceTable) -> None:
        """Add the number that a source would keep in the box, which is its flow times a stay."""
        box, species = self._box, [self._plasma.species[index] for index in source.species]
        hottest = self._plasma.hottest
        energy = self._applied.voltage / 5 + hottest / 4 if self._has_field else 0 * hottest
        speeds = []
        for each, drift, thermal in zip(species, *peak[1:], strict=True):
            own = (abs(drift) + thermal).max(axis=(1, 2))
            speeds.append(own + np.sqrt(abs(each.charge) * energy / each.mass))
        walled = [a for a, axis in enumerate(box.mesh.axes) if axis.walled]
        if source.wall is None:
            distance = box.length[walled or slice(None)].min(axis=0) / 2
        else:
            distance = box.length[source.wall // 2]
        # What is born together stays as long as its slowest member does.
        slowest = np.min(speeds, axis=0)
        number = peak.flow.sum(axis=1) * distance / np.where(slowest > 0, slowest, 1)
        for each in species:
            each.expect(number, box.volume)

    def _expect_neutrality(self) -> None:
        """Expect as much of the swifter charge as of the slower, whose field will hold it back."""
        species = self._plasma.species
        charges = np.array([each.charge * each.number for each in species])
        totals = [np.maximum(sign * charges, 0).sum(axis=0) for sign in (1, -1)]
        for each in species if self.sources else ():
            own, other = np.where(each.charge > 0, totals, totals[::-1])
            factor = np.where(each.charge != 0, other / np.where(own > 0, own, np.inf), 0)
            each.expect(each.number * factor, self._box.volume)

    def _families(self) -> np.ndarray:
        """Return a label for each species, which is shared by those that make one another."""
        labels = np.arange(len(self._plasma.species))
        links = [each.species for each in self.sources]
        links += [[each.species, each.made] for each in self._processes if each.made >= 0]
        for linked in links + [[each.cause, each.emitted] for each in self.walls.emissions]:
            labels[np.isin(labels, labels[linked])] = labels[linked].min()
        return labels

    def _weights(self, count: int) -> np.ndarray:
        """Share out the particles: half by the families' physical numbers, and half equally."""
        _, labels = np.unique(self._families(), return_inverse=True)
        expected = np.array([each.number for each in self._plasma.species])
        numbers = np.array([expected[labels == j].sum(axis=0) for j in range(labels.max() + 1)])
        if not numbers.any():
            raise InputError("source: there is no plasma at the start, and no source gives any")
        # A family may be absent at some nodes, and its weight there then means nothing.
        typical = numbers.max(axis=1, keepdims=True)
        numbers = np.where(numbers > 0, numbers, np.where(typical > 0, typical, numbers.max()))
        shares = (numbers / numbers.sum(axis=0) + 1 / len(numbers)) / 2
        return (numbers / (shares * count))[labels]

    def _check_field_has_an_end(self, settings: "Settings") -> None:
        """Refuse a box whose net charge could change, if no wall could take up its field."""
        mesh, plasma = self._box.mesh, self._plasma
        conductors = sum(sum(axis.conductors) for axis in mesh.axes)
        isolated = sum(not each.capacitance.any() for each in self.walls.floating)
        if mesh.periodic or conductors > isolated:
            return
        if conductors:
            plasma.refuse_net_charge("floating walls and symmetry planes")
        held = {each.wall for each in self.walls.floating}
        charges = np.array([each.charge for each in plasma.species])
        lost = (self.walls.reflection < 1) & (self.walls.temperature == 0) & (charges != 0)
        walls = [(f"walls.{n}", w) for w, n in enumerate(settings.wall_names) if n]
        keys = [key for key, w in walls if w not in held and lost[w].any()]
        keys += [
            f"walls.{settings.wall_names[e.wall]}.secondary"
            for e in self.walls.emissions
            if e.wall not in held and charges[e.emitted].any()
        ]
        keys += [
            each.name
            for each in self.sources
            if each.wall not in held and abs(charges[each.species].sum(axis=0)).max() > 1e-9
        ]
        keys += [
            f"gas.{list(settings.gas or ())[each.gas]}"
            for each in self._processes
            if each.kind == "attachment" and each.made < 0
        ]
        if keys:
            raise InputError(
                f"{keys[0]}: changes the net charge in the box, whose field then has no wall to "
                "end on; give one wall a fixed potential"
            )
