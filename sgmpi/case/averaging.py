"""The window of time over which profiles are averaged, and the steps at which it is sampled."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from sgmpi.case.physics.applied_fields import AppliedFields
from sgmpi.case.physics.evaluation import Formulas
from sgmpi.case.physics.gases import Gases
from sgmpi.case.physics.plasma import InitialPlasma
from sgmpi.case.physics.species import Species
from sgmpi.case.schedule import Schedule
from sgmpi.errors import InputError

if TYPE_CHECKING:
    from sgmpi.case.schema.settings import Settings

# A sample costs up to four steps on a line, and more in a box. These keep that under a fifth.
_STEPS_A_SAMPLE = 20, 32, 32
_SAMPLES_A_BIN = 30  # If the period is uncertain, so many leave no phase without a sample.
_MOST_CHECKED = 2**16  # steps


class Samples(NamedTuple):
    """The steps at which one replica is sampled, in order, and how many steps each stands for."""

    steps: np.ndarray
    weights: np.ndarray


class Averaging:
    """What `output.average` and `output.phases` ask for.

    Attributes
    ----------
    first, last : int
        The steps at the ends of the window. The run may end before either.
    bins : int
        The number of phases, which is 1 if none are wanted.
    stride : int
        One step in so many is sampled.
    energy_ranges : list of (float, float)
        The ends of each species' energy distribution. A fluid has none.
    """

    def __init__(
        self,
        settings: "Settings",
        schedule: Schedule,
        formulas: Formulas,
        plasma: InitialPlasma,
        applied: AppliedFields,
        gases: Gases | None,
    ) -> None:
        output = settings.output
        assert schedule.window
        self.first, self.last = schedule.window
        self.bins = output.phases.bins if output.phases else 1
        self._periods = np.full(formulas.chaos.nodes, np.inf)  # in steps
        if output.phases:
            self._periods = formulas.at_nodes("output.phases.period") / schedule.dt
            self._check_bins(settings)
        self.stride = schedule.sample_stride or self._default_stride(settings)
        if np.ptp(1 / self._periods) > 0:
            self.stride = max(1, min(self.stride, self.steps // (_SAMPLES_A_BIN * self.bins)))
        voltage = applied.voltage
        if settings.open and settings.field.solver != "none":  # A sheath adds a few temperatures.
            voltage = voltage + 6 * plasma.hottest
        self.energy_ranges = [
            _energy_range(settings, each, _gain(index, each, voltage, gases))
            for index, each in enumerate(plasma.species if settings.kinetic else ())
        ]

    @property
    def steps(self) -> int:
        """The length of the window, in steps."""
        return self.last - self.first

    def _default_stride(self, settings: "Settings") -> int:
        if not settings.kinetic:
            return 1
        # It must not depend on time.end, which a resumed run may change.
        return math.ceil(_STEPS_A_SAMPLE[len(settings.domain.ends) - 1] * self.steps / self.last)

    def bin_at(self, steps: np.ndarray | int, nodes: slice | int) -> np.ndarray:
        """Return the bin of phase that steps fall in. One on an edge belongs to the later bin."""
        return np.floor(steps / self._periods[nodes] * self.bins + 1e-7).astype(int) % self.bins

    def _check_bins(self, settings: "Settings") -> None:
        """Raise `InputError` if some bin would have no step in it."""
        time, dt = settings.user_units.time, settings.time.step
        if self.steps < self._periods.max() * (1 - 1e-9) - 1:
            raise InputError(
                f"output.phases.period: {time(self._periods.max() * dt)} is longer than the "
                f"window of output.average, {time(self.steps * dt)}"
            )
        steps = np.arange(self.first, min(self.last, self.first + _MOST_CHECKED) + 1)
        for node in np.unique(self._periods, return_index=True)[1]:
            period = self._periods[node]
            if period < self.bins and len(np.unique(self.bin_at(steps, node))) < self.bins:
                raise InputError(
                    f"output.phases.bins: a period has only {period:.4g} steps, which leaves some "
                    f"of the {self.bins} bins with none; lower that or time.step"
                )

    def samples(self, seed: int) -> Samples:
        """Return the samples of the replica that has this seed.

        The steps of each phase are cut into runs of `stride`, and one of each run is picked at
        random. Evenly spaced samples would turn a drive of the same spacing into a false average.
        """
        steps = np.arange(self.first, self.last + 1)
        weights = np.ones(len(steps))
        weights[[0, -1]] = 0.5  # The trapezoid rule is exact for whole periods.
        if self.stride == 1:
            return Samples(steps, weights)
        is_certain = np.ptp(1 / self._periods) == 0
        bins = self.bin_at(steps, 0) if is_certain else np.zeros(len(steps), int)
        order = np.argsort(bins, kind="stable")
        counts = np.bincount(bins)
        place_in_bin = np.arange(len(steps)) - np.repeat(np.cumsum(counts) - counts, counts)
        starts = np.flatnonzero(place_in_bin % self.stride == 0)
        lengths = np.diff(starts, append=len(steps))
        # numpy promises that these raw words never change, which a resumed run relies on.
        words = np.random.PCG64([seed, self.first]).random_raw(len(starts))
        picked = order[starts + (words % lengths.astype(np.uint64)).astype(int)]
        in_time = np.argsort(picked)
        return Samples(steps[picked][in_time], np.add.reduceat(weights[order], starts)[in_time])


def _gain(index: int, species: Species, voltage: np.ndarray, gases: Gases | None) -> np.ndarray:
    """Return about the most energy that many of a species gain. Inelastic collisions limit it."""
    own = [each.loss for each in gases.processes if each.species == index] if gases else []
    if np.any(own):
        return 0 * voltage  # Its speeds have been widened to twice the highest loss.
    return abs(species.charge) * voltage


def _energy_range(settings: "Settings", species: Species, gain: np.ndarray) -> tuple[float, float]:
    """Return the range that the case gives, or else a round one that fits the initial plasma."""
    given = settings.output.energy
    if isinstance(given, Mapping):
        given = given.get(species.name)
    if given:
        return given
    kinetic = species.mass * species.initial_speed**2 / 2
    top = float(np.max(kinetic + gain))
    top = top or float(species.mass.max()) * species.speed**2 / 2
    step = 10.0 ** math.floor(math.log10(top))
    return 0.0, math.ceil(top / step) * step
