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


class PhaseSpace(NamedTuple):
    """One rank's share of the distribution function."""

    rows: range  # of x
    mean: np.ndarray  # (x, v)
    variance: np.ndarray
    outside: float  # the share of all particles beyond the window, at the worst node


class Snapshot(NamedTuple):
    profiles: dict[str, np.ndarray]  # each (node, *cells), on every rank
    phase_space: PhaseSpace | None = None
    # This rank's kept particles, in pieces: the first one's place, and (variable, particle, mode).
    particles: Iterable[tuple[int, np.ndarray]] = ()


class Model(ABC):
    """All methods are collective. One that cannot go on raises `Breakdown`."""

    state: np.ndarray  # this rank's rows of all that a checkpoint must hold
    rows: range  # their place among all rows
    total_rows: int
    unit = 1.0  # of the velocities in `state`

    def __init__(self, case: Case, comm: Communicator, timer: Timer) -> None:
        self.case, self.comm, self.timer = case, comm, timer
        self.field = Field(case, comm, timer)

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
