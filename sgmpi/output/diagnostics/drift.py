"""Whether a plasma was still drifting within the window of an average.

A profile is followed in a few slabs along each axis, and in equal parts of the window. Parts of one
window are too correlated to give an error bar, but they do show a trend.
"""

import math

import numpy as np

from sgmpi.field.mesh_share import MeshShare

PARTS = 16
SLABS = 4
_FEWEST_PARTS = 8
_SIGNIFICANT = 8  # standard errors. Their estimate is rough, and many slabs and nodes are tried.


def _slabs(cells: int) -> list[slice]:
    return [slice(cells * j // SLABS, cells * (j + 1) // SLABS) for j in range(SLABS)]


def in_slabs(values: np.ndarray, share: MeshShare) -> np.ndarray:
    """Return the sums of values (..., *cells) in the slabs of each axis in turn, as (..., slab)."""
    mesh = share.mesh
    before = values.shape[: -mesh.dimensions]
    pieces = [values]
    for a in range(1, mesh.dimensions):
        pieces += [values[mesh.plane(a, each)] for each in _slabs(mesh.shape[a])]
    # Each plane is summed by itself, so that the bits do not depend on how the mesh is divided.
    by_plane = np.zeros((len(pieces), *before, mesh.x.cells))
    for sums, piece in zip(by_plane, pieces, strict=True):
        in_plane = math.prod(piece.shape[len(before) + 1 :])
        flat = np.ascontiguousarray(piece).reshape(*before, len(share.planes), in_plane)
        sums[..., share.planes.start : share.planes.stop] = flat.sum(axis=-1)
    whole, *across = share.comm.sum(by_plane)
    found = [whole[..., each].sum(axis=-1) for each in _slabs(mesh.x.cells)]
    return np.stack([*found, *(each.sum(axis=-1) for each in across)], axis=-1)


def significant_change(sums: np.ndarray, weights: np.ndarray, noise: float) -> float:
    """Return the largest relative change from the window's first half to its second.

    `sums` is (part, slab), and `weights` is (part,). A change counts only if it is far above the
    scatter of the later parts, and in one slab above its particles' relative `noise` too. It is
    NaN if too few parts have a sample.
    """
    filled = weights > 0
    if filled.sum() < _FEWEST_PARTS:
        return math.nan
    means = sums[filled] / weights[filled, None]
    means = np.column_stack([means[:, :SLABS].sum(axis=1) / SLABS, means])
    early, late = np.array_split(means, 2)
    change = late.mean(axis=0) - early.mean(axis=0)
    error = np.sqrt((np.diff(late, axis=0) ** 2).mean(axis=0) / len(late))
    sizes = abs(means.mean(axis=0))
    sizes[1:] = sizes.max()
    floor = np.append(0, 3 * noise * sizes[1:])
    significant = abs(change) > np.maximum(_SIGNIFICANT * error, floor)
    shares = np.where(significant, change / (sizes + 1e-300), 0)
    return float(shares[abs(shares).argmax()])


def relative_noise(sums: np.ndarray, weights: np.ndarray) -> float:
    """Return the error of the slabs' averages over their size, by the scatter of the parts."""
    filled = weights > 0
    if filled.sum() < 2:
        return math.nan
    means = sums[filled] / weights[filled, None]
    error = math.sqrt(means.var(axis=0, ddof=1).sum() / len(means))
    return error / (math.hypot(*sums.sum(axis=0) / weights.sum()) + 1e-300)
