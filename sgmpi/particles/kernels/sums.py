"""Sums that have the same bits in whatever order particles, blocks and ranks are added.

Floating-point addition depends on order, but integers add exactly, in MPI too. So sums are kept in
fixed point, and scaled so that the weights of all particles add up to 1. A sum that needs more
digits than one integer has is split into two words: a coarse one, and a fine one for the remainder.

There are two kinds of accumulator:

- A buffered one sums a block in floating point, and is then flushed into two words. The words are
  integers held as float64, so that NaN shows and nothing overflows. They hold sums up to 2^23
  exactly, in steps of 2^-64. This serves the cells of a 1D mesh. Each tile's momentum and energy
  go into such words too.
- A table in 2D or 3D is too large to flush after each block, and an open run has no fixed blocks.
  There each particle adds its own share directly, as 64-bit integers.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from sgmpi.particles.kernels import LANES, KernelSpec
from sgmpi.particles.kernels.alignment import aligned_zeros
from sgmpi.particles.kernels.simd import (
    ROUNDER,
    Index,
    Lanes,
    Number,
    RunningSum,
    broadcast,
    floor,
    fused_multiply_add,
    in_precision,
    loop,
    maximum,
    power_of_two_below,
    with_last_bit,
)
from sgmpi.particles.kernels.simd_array import Array

COARSE = 2.0**30  # the coarse units in 1, for words that are held as floats
FINE = 2.0**34  # the fine units in one of those coarse units
MAX_SPEED = 2.0**8  # Up to this speed, an integer accumulator has room for the sum of v^3.
# The step of a sorted tile's sum, in double and in single precision, as a share of one particle's
# weight. It leaves room for terms of 2^25 and 2^13.
_STEP_IN_WEIGHTS = 2.0**-20, 2.0**-32
_CACHED_BYTES = 8192  # The copies of one node's table should fit in the first-level cache.


class Accumulator(NamedTuple):
    """A table of sums over the cells. It has a row for each node, or each species and node."""

    # Particles add to this. It is (node being worked on, copy, entry) if buffered, and otherwise
    # (row, copy, entry).
    table: Any
    copy_starts: Any  # (LANES,): the flat index at which each lane's copy starts
    exact: Any  # (row, coarse or fine, entry): the flushed sums; empty unless buffered
    coarse: Any  # the coarse units in 1
    fine: Any  # the fine units in a coarse one


def copies_in_cache(entries: int) -> int:
    """Return how many copies of a table on a 1D mesh the lanes should share.

    Neighbouring particles often share a cell, and would wait for each other's additions. So the
    lanes add to separate copies of the table, as many as fit in the cache.
    """
    return next((n for n in (8, 4, 2) if 8 * n * entries <= _CACHED_BYTES), 1)


def buffered_accumulator(rows: int, entries: int, nodes_at_once: int) -> Accumulator:
    """Return an accumulator that sums each block in floating point, and must then be flushed."""
    entries = -(-entries // LANES) * LANES
    copies = copies_in_cache(entries)
    return Accumulator(
        table=aligned_zeros(nodes_at_once, copies, entries),
        copy_starts=(np.arange(LANES) % copies * entries).astype(float),
        exact=np.zeros((rows, 2, entries)),
        coarse=COARSE,
        fine=FINE,
    )


def integer_accumulator(
    shape: tuple[int, int, int], max_total: float, max_term: float, particles: int, term_bits: int
) -> Accumulator:
    """Return an accumulator of 64-bit integers, with the finest units that cannot overflow.

    So many `particles` may add at most `max_term` each to an entry, and `max_total` together. One
    particle's term must fit in `term_bits` bits.
    """
    _, copies, entries = shape
    return Accumulator(
        table=aligned_zeros(*shape, dtype=np.int64),
        copy_starts=(np.arange(LANES) % copies * entries).astype(float),
        exact=np.zeros((0, 2, 0)),
        coarse=2.0 ** np.floor(np.log2(min(2.0**62 / max_total, 2.0**term_bits / max_term))),
        fine=2.0 ** min(63 - particles.bit_length(), 50),
    )


def join_words(exact: np.ndarray) -> np.ndarray:
    """Return the sums as floats (row, entry), from their words (row, coarse or fine, entry)."""
    return (exact[:, 0] + exact[:, 1] / FINE) / COARSE


def split_into_words(values: Sequence[Lanes], fine: Lanes) -> list[Lanes]:
    """Return each value, which is in coarse units, followed by its remainder in fine units.

    The remainder is what an integer table loses when it rounds the value.
    """
    remainders = [(value - (value + ROUNDER - ROUNDER)) * fine for value in values]
    return [word for pair in zip(values, remainders, strict=True) for word in pair]


def add_exactly(exact: Array, i: Index, value: Lanes) -> None:
    """Add floats to the eight entries from i on, of an array indexed by (coarse or fine, entry)."""
    value = value * COARSE
    whole = floor(value + 0.5)
    coarse, fine = exact.subarray(0), exact.subarray(1)
    remainder = fine[i] + floor((value - whole) * FINE + 0.5)
    carry = floor(remainder * (1 / FINE))
    coarse[i], fine[i] = coarse[i] + (whole + carry), remainder - carry * FINE


class _SumOnGrid:
    """A sum of products, each of which is rounded to a multiple of `step`, a power of two.

    It starts from a number so large that its last digit is the step. So the addition itself does
    the rounding, and is exact. The sum must stay under 2^51 steps.
    """

    def __init__(self, step: Number) -> None:
        self._start = broadcast(step) * ROUNDER
        self._sum = RunningSum(self._start)

    def add(self, term: Lanes, factor: Number) -> Lanes:
        """Add term * factor, and return what the rounding left out."""
        # A tie would be rounded by the sum so far, and so by the order. With its last bit set, the
        # factor gives a product with too many digits to be a tie.
        factor = with_last_bit(factor)
        before = self._sum.value
        after = fused_multiply_add(term, factor, before)
        self._sum.replace(after)
        return fused_multiply_add(term, factor, before - after)

    @property
    def value(self) -> Lanes:
        return self._sum.value - self._start


class TileSum:
    """The sum of a term over a tile's particles, times their common weight, kept lane by lane.

    If the particles are sorted, each one's share is rounded to a fixed step as it is added. The
    total then does not depend on which particles share a tile. Double precision needs a second sum,
    of what that rounding leaves out.
    """

    def __init__(self, spec: KernelSpec, weight: Lanes) -> None:
        self._weight = weight
        self._plain = RunningSum(single=spec.single)
        self._words: list[_SumOnGrid] = []
        if spec.sorted:
            finest = 1 / (COARSE * FINE)
            step = maximum(power_of_two_below(weight) * _STEP_IN_WEIGHTS[spec.single], finest)
            self._words = (
                [_SumOnGrid(step)] if spec.single else [_SumOnGrid(step), _SumOnGrid(finest)]
            )

    def widened(self, value: Lanes) -> Lanes:
        """Return a number in the precision that the sum is made in."""
        return in_precision(value, single=False) if self._words else value

    def add(self, term: Lanes) -> None:
        """Add the terms of eight particles."""
        if not self._words:
            self._plain.add(term)
            return
        left = self._words[0].add(self.widened(term), self._weight)
        for word in self._words[1:]:
            word.add(left, 1.0)

    def add_to(self, exact: Array, i: Index) -> None:
        """Add the lanes' sums to the entries from i on, of an array (coarse or fine, entry)."""
        for word in self._words:
            add_exactly(exact, i, word.value)
        if not self._words:
            add_exactly(exact, i, in_precision(self._plain.value, single=False) * self._weight)


def flush(accumulator: Accumulator, slot: Index, row: Index, weight: Number) -> None:
    """Move a finished block's sums from this slot of the buffer to a row of the exact totals.

    The sums are multiplied by the weight that the block's particles share.
    """
    table = accumulator.table.subarray(slot)
    copies, entries = table.shape
    for i in loop(0, entries, LANES):
        total = RunningSum()
        for copy in loop(0, copies):
            total.add(table.subarray(copy)[i])
            table.subarray(copy)[i] = 0
        add_exactly(accumulator.exact.subarray(row), i, total.value * weight)
