"""All that numba compiles: arrays in, arrays out. This file alone is free of numba."""

import itertools
from dataclasses import dataclass

import numpy as np

LANES = 8  # particles in one vector: a cache line of float64
TILE = 256  # particles that a kernel works on at once; part of the checkpoint format

# A block's first tile in its rank's storage, its particle count, its component, and the index
# of its first particle among all particles.
BLOCK = np.dtype([(name, np.int64) for name in ("tile", "count", "component", "first")])


@dataclass(frozen=True, kw_only=True)
class KernelSpec:
    """What a kernel is compiled for. A particle's variables are its position, then its velocity."""

    mirrored: tuple[bool, ...]  # for each axis, as `Boundaries.mirrored` answers
    components: int  # of velocity
    degree: int  # of the shape
    # The first so many components have their stress and heat flux summed, for the collisions.
    resolved: int
    # A last variable then holds the peak of its component's equilibrium f0 over the particle's g.
    delta_f: bool
    shaped: bool = False  # with delta-f, some f0 is not a Maxwellian
    driven: int = 0  # the components of an applied electric field
    magnetised: bool = False
    operator: str | None = None  # the name of the collision operator, if there is one
    normals: int = 0  # the normal random numbers that a collision draws for each particle
    third_moments: bool = False  # all are summed, and for each component of the plasma apart
    sorted: bool = False  # particles change places, so even a tile's sums must not depend on order

    @property
    def axes(self) -> int:
        return len(self.mirrored)

    @property
    def variables(self) -> int:
        return self.axes + self.components + self.delta_f

    @property
    def fields(self) -> int:
        """The components in a kick's table: the plasma's own field, then the applied one."""
        return self.axes + self.driven

    @property
    def kicked(self) -> int:
        """The velocity components that a kick changes."""
        return self.components if self.magnetised else max(self.axes, self.driven)

    @property
    def line(self) -> bool:
        """A line's tables are small, so they can spend room to save arithmetic."""
        return self.axes == 1

    @property
    def guards(self) -> int:
        """The cells beyond each end of an axis that a particle's shape may reach."""
        return (self.degree + 1) // 2

    @property
    def piece_width(self) -> int:
        """Of a polynomial piece of the shape: the powers of the offset, in pairs."""
        return even(self.degree + 1)

    @property
    def stresses(self) -> list[tuple[int, int]]:
        """The products of components that are summed. The sum of all squares gives the last."""
        pairs = [(i, j) for i in range(self.resolved) for j in range(i + 1)]
        return pairs[:-1] if self.resolved == self.components else pairs

    @property
    def cubes(self) -> list[tuple[int, ...]]:
        """Landau's partners need every product of three components. BGK has v |v|^2 instead."""
        triples = itertools.combinations_with_replacement(range(self.resolved), 3)
        return list(triples) if self.third_moments else []

    def moments(self, fluxes: bool) -> int:
        """How many there are: 1, v and |v|^2, and with fluxes the stresses and third moments."""
        third = len(self.cubes) or self.resolved
        return 2 + self.components + (len(self.stresses) + third) * fluxes


def even(count: int) -> int:
    """Tables are read and written two numbers at a time."""
    return count + count % 2
