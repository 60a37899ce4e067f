"""What the time loop asks of a model, kinetic or fluid."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from sgmpi.case import Case
from sgmpi.cluster.communicator import Communicator
from sgmpi.cluster.exchange import Region
from sgmpi.cluster.timer import Timer
from sgmpi.field import Field
from sgmpi.field.operators import ElectricField
from sgmpi.field.work import Work
from sgmpi.mesh import component_names


class Diagnostics(NamedTuple):
    """What the history needs of the plasma at a whole step.

    Like all that a model gives, it covers the model's own nodes, and this rank's share of the mesh.
    """

    charge: np.ndarray  # (node, *cells): the charge density that the field solver sees
    field: ElectricField
    momentum: np.ndarray  # (species, node, velocity component)
    kinetic_energy: np.ndarray  # (species, node, velocity component)
    work: np.ndarray  # (node,), if the case is driven
    beta: np.ndarray = np.zeros(0)  # (node, component): how much of delta-f is left
    shifts: np.ndarray = np.zeros(0)  # (node, floating wall): as `Gradient.of` takes them
    counted: Mapping[str, np.ndarray] = {}  # each (node,): the histories of an open run, by name


class PhaseSpace(NamedTuple):
    """The distribution function at one node."""

    f: np.ndarray  # (x, v), for this rank's `share` of x
    f_v: np.ndarray  # (v,): averaged over the whole domain
    outside: float  # the share of all particles beyond the window


class Snapshot(NamedTuple):
    """The plasma in full at one time, as a result keeps it."""

    profiles: dict[str, np.ndarray]  # each (node, *cells)
    # There is one for each species, which yields each node in turn. All ranks must go through it.
    phase_space: Sequence[Iterable[PhaseSpace]] = ()
    # This rank's kept particles come in pieces. A piece is the index of its first particle, and
    # their coefficients as (variable, particle, mode). A model that has only some of the nodes
    # gives the values at those.
    particles: Iterable[tuple[int, np.ndarray]] = ()


class Piece(NamedTuple):
    """A rank's piece of one of a replica's large arrays, which a checkpoint holds."""

    values: np.ndarray  # (row, column, ...)
    region: Region  # their place in the whole array
    whole: tuple[int, int]  # the rows and the columns of that array
    repeated: bool = False  # whether another rank has the same piece, and writes it


class Model(ABC):
    """The base of the kinetic and the fluid model, for one replica at its field's nodes.

    `comm` holds the ranks that advance it, and all of them must call each method. A method that
    cannot go on raises `Breakdown`.
    """

    state: np.ndarray  # this rank's part of the plasma
    units = np.ones(1)  # of the velocities in `state`, for each component
    # Whether the history at a step is known only once the following step is under way.
    history_lags = False

    def __init__(
        self, case: Case, comm: Communicator, timer: Timer, field: Field | None = None
    ) -> None:
        """Replicas are given the same `field`, so that they share its solver's factors."""
        self.case, self.comm, self.timer = case, comm, timer
        self.field = field or Field(case, comm, timer)
        is_counted = case.settings.driven and not case.settings.open  # An open run has its own.
        self.work = Work(case, self.field) if is_counted else None

    @abstractmethod
    def pieces(self) -> dict[str, Piece]:
        """Return the large arrays that a checkpoint holds, and that reading one fills.

        The piece of `state` has that name.
        """

    def common_state(self) -> dict[str, np.ndarray]:
        """Return the small such arrays, each (..., node). All of its ranks have the same."""
        return {"work": self.work.running} if self.work else {}

    @abstractmethod
    def load(self) -> None:
        """Fill `state` for step 0."""

    @abstractmethod
    def diagnose(self, step: int = 0) -> Diagnostics:
        """Measure `state` at this step, and work out from it whatever the next step needs."""

    @abstractmethod
    def advance(self, step: int, diagnose: bool) -> Diagnostics | None:
        """Go from this step to the next. If `diagnose` is true, return the measurements there.

        If `history_lags`, those are instead the measurements at this step.
        """

    @abstractmethod
    def snapshot(self, step: int) -> Snapshot:
        """Return the plasma in full at this step, without altering the run."""

    @abstractmethod
    def profiles(self, step: int) -> dict[str, np.ndarray]:
        """Return a snapshot's profiles alone, which costs less."""

    def energy_histograms(self, step: int) -> np.ndarray:
        """Return the numbers of physical particles, as (species, node, bin of energy).

        One more bin at the end has all that are outside the others. Only particles have this.
        """
        raise NotImplementedError

    def window_state(self) -> dict[str, np.ndarray]:
        """Return any sums of its own for the time averages, as `common_state` does."""
        return {}

    def counted_averages(self, step: int) -> dict[str, np.ndarray]:
        """Return the datasets that those sums give at this step, each as (node, ...)."""
        return {}

    def checkpoint_rows(self) -> int:
        """Return the rows that a checkpoint needs, if its number of particles changes."""
        return 0

    def stage(self, rows: int, *, to_write: bool) -> None:
        """Make `pieces` for a checkpoint of so many rows, if its number of particles changes."""
        return

    def unstage(self, *, was_read: bool) -> None:
        """Free those pieces, after taking the particles from them if they were read."""
        return

    def on_mesh(self, values: np.ndarray) -> Piece:
        """Return an array (node, x, ...) of this rank's planes, as a checkpoint takes it."""
        share = self.field.share
        return Piece(
            values,
            Region(self.field.nodes, share.planes),
            whole=(self.case.chaos.nodes, share.mesh.x.cells),
            repeated=not (share.divided or self.comm.is_root),
        )

    def compile(self) -> None:
        """Compile each kernel that the model uses, or load it. This does not communicate."""
        return

    def settle(self) -> None:
        """Put `state` in the order that a checkpoint has."""
        return

    def convert(self, units: np.ndarray) -> None:
        """Convert a `state` that was read in these units of velocity. Only particles need it."""
        return

    def work_until(self, step: int, charge: np.ndarray) -> np.ndarray:
        """Return the work done from outside so far, as (node,), or nothing if none is done."""
        return self.work.until(step, charge) if self.work else np.zeros(0)

    def field_profiles(self, field: ElectricField) -> dict[str, np.ndarray]:
        """Return a field's components and its potential, by name."""
        components = self.field.components(field).swapaxes(0, 1)
        named = zip(component_names("field"), components, strict=False)
        return dict(named, potential=field.potential)

    def close(self) -> None:
        """Free what the field solver holds outside Python."""
        self.field.close()
