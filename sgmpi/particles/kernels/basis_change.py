"""The matrix product that takes a tile from coefficients to values at the nodes, or back."""

from collections.abc import Sequence

import numpy as np

from sgmpi.particles.kernels import LANES, TILE
from sgmpi.particles.kernels.simd import Integer, RunningSum, loop, when
from sgmpi.particles.kernels.simd_array import Array
from sgmpi.particles.kernels.tracing import called, traced


@traced
def _multiply_two_rows(
    matrix: Array,
    rows: Sequence[Integer],
    source: Array,
    target: Array,
    span: Sequence[Integer],
    add: Integer,
) -> None:
    """Compute two rows of the product, for the flat indices within `span`.

    Two rows and two vectors are taken together. Each number that is loaded is then used twice,
    and none of the four sums waits for another.
    """
    start, stop = span
    for i in loop(start, stop, 2 * LANES):
        sums = [
            (row, i + half, RunningSum(single=target.single)) for row in rows for half in (0, LANES)
        ]
        with when(add):
            for row, at, total in sums:
                total.add(target.subarray(row)[at])
        for column in loop(0, matrix.shape[1]):
            for row, at, total in sums:
                total.add(matrix.subarray(row).scalar(column) * source.subarray(column)[at])
        for row, at, total in sums:
            target.subarray(row)[at] = total.value


@called
def transform(
    matrix: np.ndarray, source: np.ndarray, target: np.ndarray, first: int, stop: int, add: bool
) -> None:
    """Set target[:, j] to matrix @ source[:, j], for the variables j from `first` up to `stop`.

    `source` and `target` are each indexed by (mode or node, variable, TILE). With `add`, the
    product is added to what the target holds.
    """
    for upper in range(0, len(matrix), 2):
        rows = upper, min(upper + 1, len(matrix) - 1)  # An odd last row is computed twice.
        _multiply_two_rows(matrix, rows, source, target, (first * TILE, stop * TILE), add)
