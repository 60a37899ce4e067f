"""What the time loop asks of a model, kinetic or fluid."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from sgmpi.case import Case
from sgmpi.cluster.communicator import Communicator
from sgmpi.cluster.timer import Timer
from sgmpi.field import WHOLE, Field, FieldInSlab
from sgmpi.field.work import Work
from sgmpi.mesh import component_names


class Diagnostics(NamedTuple):
    """The plasma at a whole step, on every rank."""

    charge: np.ndarray  # (node, *cells): its density as the field solver sees it
    field: FieldInSlab
    momentum: np.ndarray  # (species, node, velocity component)
    kinetic_energy: np.ndarray  # (species, node, velocity component)
    work: np.ndarray  # (node,), if the case is driven
    beta: np.ndarray = np.zeros(0)  # (node, component): how much of delta-f is left


class PhaseSpace(NamedTuple):
    """The distribution function at one node."""

    f: np.ndarray  # (x, v), for this rank's `share` of x
    f_v: np.ndarray  # (v,): averaged over the whole domain
    outside: float  # the share of all particles beyond the window


class Snapshot(NamedTuple):
    profiles: dict[str, np.ndarray]  # each (node, *cells), on every rank
    # For each species, node by node. Going through it is collective.
    phase_space: Sequence[Iterable[PhaseSpace]] = ()
    # This rank's kept particles, in pieces: the first one's place, and (variable, particle, mode).
    particles: Iterable[tuple[int, np.ndarray]] = ()


class Model(ABC):
    """All methods are collective. One that cannot go on raises `Breakdown`."""

    state: np.ndarray  # this rank's rows of all that a checkpoint must hold
    rows: range  # their place among all rows
    total_rows: int
    units = np.ones(1)  # of the velocities in `state`, for each component

    def __init__(
        self, case: Case, comm: Communicator, timer: Timer, field: Field | None = None
    ) -> None:
        """Replicas share one `field`, and so its factors."""
        self.case, self.comm, self.timer = case, comm, timer
        self.field = field or Field(case, comm, timer)
        self.work = Work(case, self.field) if case.settings.driven else None
        # What else a checkpoint must hold, which every rank has alike.
        self.common_state = {"work": self.work.running} if self.work else {}

    @abstractmethod
    def load(self) -> None:
        """Fill `state` for step 0."""

    @abstractmethod
    def diagnose(self, step: int = 0) -> Diagnostics:
        """Measure `state` at this step, and derive from it whatever else the next one needs."""

    @abstractmethod
    def advance(self, step: int, diagnose: bool) -> Diagnostics | None:
        """Go from this step to the next, and measure the plasma there if asked."""

    @abstractmethod
    def snapshot(self, step: int) -> Snapshot:
        """The plasma in full. It does not alter the run."""

    def settle(self) -> None:
        """Put `state` in the order that a checkpoint has."""
        return

    def convert(self, units: np.ndarray) -> None:
        """Take note that `state` was read in these units. Only particles have any."""
        return

    def work_until(self, step: int, charge: np.ndarray) -> np.ndarray:
        return self.work.until(step, charge) if self.work else np.zeros(0)

    def field_profiles(self, charge: np.ndarray, time: float = 0.0) -> dict[str, np.ndarray]:
        potential = self.field.potential(charge, time)
        components = self.field.electric_field(potential, time)(WHOLE).swapaxes(0, 1)
        return dict(zip(component_names("field"), components, strict=False), potential=potential)

    def close(self) -> None:
        self.field.close()
