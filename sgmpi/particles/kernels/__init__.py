"""The compiled kernels, which take arrays and fill arrays.

Terms
-----
node
    One value of the random inputs. A particle has a position and a velocity at each node.
mode
    One basis polynomial in the inputs. A particle is stored as a coefficient for each mode. In the
    Lagrange, or nodal, basis the coefficient of mode k is simply the value at node k.
component
    One `[[plasma]]` table of the case. Parts of a vector are called velocity or field components.
variable
    One of a particle's numbers: its coordinates, then its velocity, then one more for delta-f.
tile
    `TILE` particles of one component, which are stored together and fit in the first-level cache.
block
    A run of consecutive tiles of one component on one rank.
lane
    One of the `LANES` particles that a vector instruction works on at once.

How a kernel is built
---------------------
A kernel has two levels. The outer one is a function under `jit.kernel`, which numba compiles in
the usual way. It loops over blocks, tiles and nodes, and it allocates nothing.

The inner one is a function under `tracing.traced`, which holds the formula for one tile. Python
runs it once, while numba compiles the outer function, and its arithmetic is recorded as vector
instructions. `tracing` has an example and the steps for adding a kernel, and `simd` has the
operations that a formula may use. One formula serves both precisions. Start reading the existing
kernels at `sweep`.
"""

import itertools
from dataclasses import dataclass

import numpy as np

LANES = 8  # The particles in one vector, which is one cache line of float64.
TILE = 256  # The particles in one tile. This number is part of the checkpoint format.
POSITION_BITS = 30  # of a position in single precision, which is also part of that format

# The record of a block: its first tile in its rank's storage, its number of particles, its
# component, the index of its first particle among those of all ranks, and the same index for the
# first particle of its component on its rank.
BLOCK = np.dtype([(name, np.int64) for name in ("tile", "count", "component", "first", "origin")])


@dataclass(frozen=True, kw_only=True)
class KernelSpec:
    """The features of a case that are fixed when a kernel is compiled.

    A kernel is compiled and cached once for each distinct spec. A traced function may branch on
    any of these fields, at no cost when it runs.

    Attributes
    ----------
    mirrored
        For each axis, whether it is followed by its mirror image, as between reflecting walls.
    velocity_dimensions
        The number of velocity components.
    degree
        The degree of the particles' B-spline shape.
    flux_components
        How many velocity components, from the first on, have their stress and heat flux summed
        for the collisions. It is 0 if the collisions need neither.
    delta_f
        Whether particles have delta-f weights. Each then has one more variable: the peak of its
        component's equilibrium f0, divided by the density g from which the particle was drawn.
    non_maxwellian
        Whether, with delta-f, the equilibrium of some component is not a Maxwellian.
    applied_components
        The number of components of the applied electric field.
    magnetised
        Whether there is a magnetic field.
    operator
        The name of the collision operator, or None.
    normals
        How many normal random numbers a collision draws for each particle.
    third_moments
        Whether every third moment is summed, and for each component of the plasma separately.
    sorted
        Whether particles change places in memory. Even the sums within one tile must then be
        independent of the particles' order.
    single
        Whether particles are stored in single precision, with their positions in fixed point.
    bounded
        In an open run, whether each axis ends at walls that particles can pass. No axis is then
        mirrored. It is empty in a closed run.
    """

    mirrored: tuple[bool, ...]
    velocity_dimensions: int
    degree: int
    flux_components: int
    delta_f: bool
    non_maxwellian: bool = False
    applied_components: int = 0
    magnetised: bool = False
    operator: str | None = None
    normals: int = 0
    third_moments: bool = False
    sorted: bool = False
    single: bool = False
    bounded: tuple[bool, ...] = ()

    @property
    def dtype(self) -> type[np.floating]:
        """The type of the particles' numbers, and of the tables that they read."""
        return np.float32 if self.single else np.float64

    @property
    def axes(self) -> int:
        """The number of space dimensions."""
        return len(self.mirrored)

    @property
    def variables(self) -> int:
        """How many numbers a particle has at one node."""
        return self.axes + self.velocity_dimensions + int(self.delta_f)

    @property
    def field_components(self) -> int:
        """The components in a kick's table: those of the plasma's field, then the applied one's."""
        return self.axes + self.applied_components

    @property
    def kicked_components(self) -> int:
        """How many velocity components, from the first on, a kick changes."""
        if self.magnetised:
            return self.velocity_dimensions
        return max(self.axes, self.applied_components)

    @property
    def one_dimensional(self) -> bool:
        """Whether the mesh has one axis. Its tables then spend memory to save arithmetic."""
        return self.axes == 1

    @property
    def buffered(self) -> bool:
        """Whether a block's sums over cells are made in floats, which needs a fixed order."""
        return self.one_dimensional and not self.bounded

    @property
    def guard_cells(self) -> int:
        """How many cells beyond each end of an axis a particle's shape may reach."""
        return (self.degree + 1) // 2

    @property
    def piece_width(self) -> int:
        """The table entries for one polynomial piece of the shape: one for each power, padded."""
        return round_up_to_even(self.degree + 1)

    @property
    def stress_indices(self) -> list[tuple[int, int]]:
        """The pairs (i, j) for which v_i v_j is summed.

        If all velocity components take part, the last square is left out, since |v|^2 gives it.
        """
        pairs = [(i, j) for i in range(self.flux_components) for j in range(i + 1)]
        return pairs[:-1] if self.flux_components == self.velocity_dimensions else pairs

    @property
    def third_moment_indices(self) -> list[tuple[int, ...]]:
        """The triples (i, j, k) for which v_i v_j v_k is summed. With none, v_i |v|^2 is summed."""
        triples = itertools.combinations_with_replacement(range(self.flux_components), 3)
        return list(triples) if self.third_moments else []

    def moment_count(self, fluxes: bool) -> int:
        """Return how many moments are summed in a cell.

        They are 1, each v_i and |v|^2. With `fluxes`, the stresses and third moments follow.
        """
        conserved = 2 + self.velocity_dimensions
        if not fluxes:
            return conserved
        third = len(self.third_moment_indices) or self.flux_components
        return conserved + len(self.stress_indices) + third


def units_in_cell(period: int) -> int:
    """Return the fixed-point units in a cell, along an axis that repeats after so many cells."""
    return 1 << (POSITION_BITS - (period - 1).bit_length())


def round_up_to_even(count: int) -> int:
    """Return the width of a table's row for `count` numbers, since rows are read in pairs."""
    return count + count % 2
