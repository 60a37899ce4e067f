"""What the operators share: each changes velocities at random, then puts the sums right."""

import importlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from sgmpi.case import Case
from sgmpi.particles.collisions.cell_moments import Moments
from sgmpi.particles.deposits import CellSums
from sgmpi.particles.groups import Groups
from sgmpi.particles.kernels import even
from sgmpi.particles.kernels.collide import COLLISION_KERNELS, CollisionKernel
from sgmpi.particles.kernels.sweep import RESCALE, Deposits, Update
from sgmpi.particles.storage import Particles, Preview

_MOST_GAIN = 8.0  # a larger scale magnifies the sums' rounding beyond 1e-13


class Invariants(NamedTuple):
    """What a cell must keep, for each unit of mass."""

    velocity: list[np.ndarray]
    variance: np.ndarray
    rounding: np.ndarray  # of the variance


def invariants_of(cells: Moments) -> Invariants:
    return Invariants(cells.velocity, cells.variance, cells.rounding)


def table_of(columns: Sequence[np.ndarray]) -> np.ndarray:
    """(group and node, cell, column), with a spare cell."""
    rows = len(columns[0])
    table = np.zeros((rows, columns[0].size // rows + 1, even(len(columns))))
    for j, column in enumerate(columns):
        table[:, :-1, j] = column.reshape(rows, -1)
    return table


def _conserving_table(before: Invariants, after: Invariants) -> np.ndarray:
    """Rows for `collide.rescale` that give each cell its momentum and energy back."""
    floor = before.rounding
    scale = np.sqrt(np.maximum(before.variance, floor) / np.maximum(after.variance, floor))
    shifts = [old - scale * new for old, new in zip(before.velocity, after.velocity, strict=True)]
    return table_of([scale, *shifts])


class Operator(ABC):
    def __init__(self, case: Case, groups: Groups, seed: int) -> None:
        self._case, self._groups, self._seed = case, groups, seed
        # Beyond this the arithmetic has long since reached its limit for infinity.
        stiffness = np.minimum(case.collisions.frequency * case.schedule.dt, 1e100)
        self._stiffness = np.tile(stiffness, groups.count)  # for each group and node

    @abstractmethod
    def collide(self, particles: Particles, before: CellSums, step: int) -> None:
        """For one step, given the moments of the particles where they stand."""

    def compile(self, particles: Particles) -> None:
        """Compile any kernels that the operator calls by itself. Most call none."""
        return

    def _conserve(
        self,
        particles: Particles | Preview,
        before: Moments,
        kept: Callable[[Moments], Invariants] = invariants_of,
        after: Moments | None = None,
    ) -> None:
        """Shift and scale the velocities in each cell, to give it back what it had.

        `after` is their moments now, if those are known.
        """
        wanted = kept(before)
        for _ in range(3):
            now = kept(after or particles.deposit(Deposits(moments=True)).moments)
            table, after = _conserving_table(wanted, now), None
            table[self._stiffness == 0] = np.eye(1, table.shape[2])  # not even by rounding
            particles.change_velocities(Update(RESCALE, table))
            # A few draws that fall close together need a large scale, and then a second look.
            if table[..., 0].max() < _MOST_GAIN:
                break


class SplitOperator(Operator):
    """An operator that is declared to act `AROUND_TRANSPORT`.

    The half that ends a step is merged into the next step. So the output at a whole step must
    apply that half for itself, without altering the run.
    """

    @abstractmethod
    def finish(self, particles: Preview, before: Moments, step: int) -> None:
        """Collide copies of the particles for the half that would end the last step."""

    @abstractmethod
    def energies_after_half(self, cells: Moments, energies: np.ndarray) -> np.ndarray:
        """Return the energy that this half would leave in each velocity component, on average."""


OperatorClass = TypeVar("OperatorClass", bound=type[Operator])
_CLASSES: dict[str, type[Operator]] = {}


def implements(name: str, kernel: CollisionKernel) -> Callable[[OperatorClass], OperatorClass]:
    """Mark a class as the operator of this name, whose formula for one tile is `kernel`."""

    def register(operator: OperatorClass) -> OperatorClass:
        _CLASSES[name], COLLISION_KERNELS[name] = operator, kernel
        return operator

    return register


def operator_class(name: str) -> type[Operator]:
    """Return the class of a declared operator, from the module that has its name."""
    importlib.import_module(f"sgmpi.particles.collisions.{name.replace('-', '_')}")
    return _CLASSES[name]
