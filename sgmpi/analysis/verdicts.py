"""What a history says of its own quality: conservation, and whether the order is enough.

`history` maps names to arrays, as an HDF5 group and an xarray Dataset both do.
"""

from typing import Any

import numpy as np
from scipy import ndimage

from sgmpi.chaos.basis import Chaos

MOST_SHARE = 0.02  # of the variance, in an input's highest degree
_FAINT = (
    0.03  # a term below this, against the largest spread so far, is noise or too small to matter
)


def conservation_errors(history: Any) -> dict[str, np.ndarray]:
    """The relative change since t = 0 at the worst node, each (time,).

    Momentum may be zero, so it is measured against sqrt(2 mass energy).
    """
    mass, momentum, energy = (np.asarray(history[k]) for k in ("mass", "momentum", "total_energy"))
    size = np.abs(energy).max(axis=0) if not energy[0].all() else energy[0]
    size = np.where(size > 0, size, 1)
    scales = {
        "mass": (mass, mass[0]),
        "momentum": (momentum, np.sqrt(2 * mass[0] * size)),
        "energy": (energy, size),
    }
    return {name: (abs(q - q[0]) / scale).max(axis=1) for name, (q, scale) in scales.items()}


def order_limits(history: Any, chaos: Chaos) -> dict[str, float]:
    """The inputs whose order stops being enough, each with the time at which it does.

    The share leaps whenever the field passes through zero, so its running median is judged:
    over one plasma period, or a quarter of a shorter run. Below order 2 it tells nothing.
    """
    time, limits = np.asarray(history["time"]), {}
    if not chaos.inputs or not len(time):
        return {}
    span = 2 * min(int(np.searchsorted(time, np.pi)), len(time) // 8) + 1
    spread = np.asarray(history["field_spread"])
    for each, share in zip(chaos.inputs, np.asarray(history["highest_degree_share"]), strict=True):
        large = (share > MOST_SHARE) & (
            spread * share**0.5 > _FAINT * np.maximum.accumulate(spread)
        )
        over = ndimage.uniform_filter1d(large * 1.0, span, mode="mirror") > 0.5
        if each.order >= 2 and over.any():
            limits[each.name] = float(time[over.argmax()])
    return limits
