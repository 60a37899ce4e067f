"""What the time loop asks of a model, kinetic or fluid."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from sgmpi.case import Case
from sgmpi.cluster.communicator import Communicator
from sgmpi.cluster.timer import Timer
from sgmpi.field import Field
from sgmpi.mesh import component_names


class Diagnostics(NamedTuple):
    """The plasma at a whole step, on every rank."""

    density: np.ndarray  # (node, *cells), as the field solver sees it
    field: np.ndarray  # (node, axis, *cells)
    momentum: np.ndarray  # (node, velocity component)
    kinetic_energy: np.ndarray  # (node, velocity component)
    beta: np.ndarray = np.zeros(0)  # (node, component): how much of delta-f is left


class PhaseSpace(NamedTuple):
    """The distribution function at one node."""

    f: np.ndarray  # (x, v), for this rank's `share` of x
    outside: float  # the share of all particles beyond the window


class Snapshot(NamedTuple):
    profiles: dict[str, np.ndarray]  # each (node, *cells), on every rank
    phase_space: Iterable[PhaseSpace] = ()  # node by node; going through it is collective
    # This rank's kept particles, in pieces: the first one's place, and (variable, particle, mode).
    particles: Iterable[tuple[int, np.ndarray]] = ()


class Model(ABC):
    """All methods are collective. One that cannot go on raises `Breakdown`."""

    state: np.ndarray  # this rank's rows of all that a checkpoint must hold
    rows: range  # their place among all rows
    total_rows: int
    common_state = np.zeros(0)  # what else it must hold, which every rank has alike
    unit = 1.0  # of the velocities in `state`

    def __init__(
        self, case: Case, comm: Communicator, timer: Timer, field: Field | None = None
    ) -> None:
        """Replicas share one `field`, and so its factors."""
        self.case, self.comm, self.timer = case, comm, timer
        self.field = field or Field(case, comm, timer)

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
        """The plasma in full. It leaves `state` alone."""

    def field_profiles(self, density: np.ndarray) -> dict[str, np.ndarray]:
        potential = self.field.potential(density)
        components = self.field.downhill(potential).swapaxes(0, 1)
        return dict(zip(component_names("field"), components, strict=False), potential=potential)

    def close(self) -> None:
        self.field.close()
