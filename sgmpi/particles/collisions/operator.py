"""The base classes of the collision operators, and the registry that finds one by its name.

An operator has two parts. Its class works on cells, in numpy: it turns their moments into a table.
Its kernel works on particles, as a traced formula: it reads that table and some random numbers,
and changes the velocities of one tile. Afterwards each cell's momentum and energy are restored.
`dougherty` is the shortest example.
"""

import importlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol, TypeVar

import numpy as np

from sgmpi.case import Case
from sgmpi.field.mesh_share import MeshShare
from sgmpi.particles.collisions.cell_moments import Moments
from sgmpi.particles.deposits import CellSums
from sgmpi.particles.kernels import round_up_to_even
from sgmpi.particles.kernels.collide import COLLISION_KERNELS, CollisionKernel
from sgmpi.particles.kernels.sweep import RESCALE, Deposits, Update
from sgmpi.particles.species_constants import SpeciesConstants
from sgmpi.particles.storage import Particles, SnapshotParticles

_MAX_SCALE = 8.0  # A larger scale magnifies the rounding of the sums beyond 1e-13.
_MAX_RESCALINGS = 3


class Colliding(Protocol):
    """What an operator asks of the particles, in a closed run or an open one."""

    def change_velocities(self, update: Update) -> None:
        """Schedule a change of velocity."""

    def deposit(self, wanted: Deposits) -> CellSums:
        """Apply that change, and return the wanted sums over all ranks."""


class Invariants(NamedTuple):
    """What collisions must conserve in each cell. The fields are as in `Moments`."""

    velocity: list[np.ndarray]
    variance: np.ndarray
    rounding: np.ndarray


def invariants_of(cells: Moments) -> Invariants:
    """Return the invariants for species that each keep their own momentum and energy."""
    return Invariants(cells.velocity, cells.variance, cells.rounding)


def cell_table(columns: Sequence[np.ndarray]) -> np.ndarray:
    """Return the table that a kernel reads, from columns that are each (species and node, *cells).

    It is indexed by (species and node, cell, column). A spare cell of zeros comes last, for the
    padding of a last tile to read.
    """
    rows = len(columns[0])
    table = np.zeros((rows, columns[0].size // rows + 1, round_up_to_even(len(columns))))
    for j, column in enumerate(columns):
        table[:, :-1, j] = column.reshape(rows, table.shape[1] - 1)
    return table


def _conserving_table(before: Invariants, after: Invariants) -> np.ndarray:
    """Return the table with which `collide.rescale` restores each cell's momentum and energy."""
    floor = before.rounding
    scale = np.sqrt(np.maximum(before.variance, floor) / np.maximum(after.variance, floor))
    shifts = [old - scale * new for old, new in zip(before.velocity, after.velocity, strict=True)]
    return cell_table([scale, *shifts])


class Operator(ABC):
    """A collision operator. A subclass defines `collide`, and is registered with `implements`.

    Its arrays cover the nodes of `species_constants`, and this rank's `share` of the mesh.
    """

    def __init__(
        self, case: Case, species_constants: SpeciesConstants, share: MeshShare, seed: int
    ) -> None:
        self._share = share
        self._case = case
        self._species_constants = species_constants
        self._seed = seed
        # The frequency may be infinite. The cap gives the same results, and cannot make a NaN.
        nu_dt = np.minimum(case.collisions.frequency * case.schedule.dt, 1e100)
        # This has an entry for each species and node.
        self._nu_dt = np.tile(nu_dt[species_constants.own], species_constants.count)
        self._largest_nu_dt = nu_dt.max()  # at any node of the case

    @abstractmethod
    def collide(self, particles: Colliding, before: CellSums, step: int) -> None:
        """Collide the particles for one step, given their moments where they stand.

        This is collective. The last change of velocity may be left pending.
        """

    def compile(self, particles: Particles) -> None:
        """Compile any kernels that the operator calls by itself. Most call none."""
        return

    def _conserve(
        self,
        particles: Colliding,
        before: Moments,
        invariants: Callable[[Moments], Invariants] = invariants_of,
        after: Moments | None = None,
    ) -> None:
        """Shift and scale the velocities in each cell, to restore the invariants of `before`.

        `invariants` says what is conserved. `after` has the particles' present moments, if those
        are known, and saves a pass.
        """
        wanted = invariants(before)
        species = self._species_constants.count
        settled = self._nu_dt == 0
        for _ in range(_MAX_RESCALINGS):
            now = invariants(after or particles.deposit(Deposits(moments=True)).moments)
            after = None
            table = _conserving_table(wanted, now)
            # A node that needs nothing must not change even by rounding: scale by 1, shift by 0.
            table[settled] = np.eye(1, table.shape[2])
            particles.change_velocities(Update(RESCALE, table))
            # A few draws that fall close together need a large scale, and then another pass.
            large = ~(table[..., 0].max(axis=1) < _MAX_SCALE)
            again = self._share.comm.sum(large.reshape(species, -1).sum(axis=0)) > 0
            if not again.any():
                break
            if self._case.chaos.nodal:  # Otherwise the nodes mix, and all need that pass.
                settled = settled | ~np.tile(again, species)


class SplitOperator(Operator):
    """An operator that is declared to act `AROUND_TRANSPORT`.

    The half that ends a step is merged into the next step. So the output at a whole step must
    apply that half for itself, without altering the run.
    """

    @abstractmethod
    def finish(self, particles: SnapshotParticles, before: Moments, step: int) -> None:
        """Collide copies of the particles for the half that would end the last step."""

    @abstractmethod
    def energies_after_half(self, cells: Moments, energies: np.ndarray) -> np.ndarray:
        """Return the energy that this half would leave in each velocity component, on average.

        `energies` and the result are indexed by (species and node, velocity component).
        """


OperatorClass = TypeVar("OperatorClass", bound=type[Operator])
_CLASSES: dict[str, type[Operator]] = {}


def implements(name: str, kernel: CollisionKernel) -> Callable[[OperatorClass], OperatorClass]:
    """Mark a class as the operator of this name, whose formula for one tile is `kernel`."""

    def register(operator: OperatorClass) -> OperatorClass:
        _CLASSES[name] = operator
        COLLISION_KERNELS[name] = kernel
        return operator

    return register


def operator_class(name: str) -> type[Operator]:
    """Return the class of a declared operator, from the module that has its name."""
    importlib.import_module(f"sgmpi.particles.collisions.{name.replace('-', '_')}")
    return _CLASSES[name]
