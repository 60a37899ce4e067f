"""All that numba compiles: arrays in, arrays out. This file alone is free of numba."""

import numpy as np

LANES = 8  # particles in one vector: a cache line of float64
TILE = 256  # particles that a kernel works on at once; part of the checkpoint format

# A block's first tile in its rank's storage, its particle count, its component, and the index
# of its first particle among all particles.
BLOCK = np.dtype([(name, np.int64) for name in ("tile", "count", "component", "first")])
