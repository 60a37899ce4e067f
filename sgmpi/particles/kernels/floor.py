"""The least that a step could do: read and write every number once."""

import numpy as np

from sgmpi.particles.kernels.jit import kernel


@kernel
def touch(values: np.ndarray, zero: float) -> None:
    for i in range(len(values)):
        values[i] += zero
