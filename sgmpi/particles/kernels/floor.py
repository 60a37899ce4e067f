"""The benchmark's floor, which is the least that a step could do."""

import numpy as np

from sgmpi.particles.kernels.jit import kernel


@kernel
def touch(values: np.ndarray, zero: np.uint64) -> None:
    """Read and write every number once. `zero` is an argument, or the loop could be removed."""
    for i in range(len(values)):
        values[i] += zero
